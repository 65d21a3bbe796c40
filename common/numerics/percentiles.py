"""Percentiles of the latest values of a sequence, kept up value by value."""

from common.compiled.jit import compiled
from common.pipeline import Array


@compiled(allocates=False)
def running_percentiles(
    values: Array, seen: int, latest: Array, ranked: Array, shares: Array, found: Array
) -> None:
    """Take in `values`, shaped (examples, features), and write into `found` the percentiles so far.

    `latest` and `ranked`, shaped (features, most), keep the last of the values that were `seen`
    before: as a ring, and sorted. `found` is shaped (shares, examples, features).
    """
    most = latest.shape[1]
    for feature in range(values.shape[1]):
        own = ranked[feature]
        for row in range(len(values)):
            value, number = values[row, feature], seen + row
            count = min(number + 1, most)
            free = count - 1
            if number >= most:  # the oldest value makes room
                oldest, low = latest[feature, number % most], 0
                while low < free:
                    middle = (low + free) // 2
                    low, free = (middle + 1, free) if own[middle] < oldest else (low, middle)
            while free > 0 and own[free - 1] > value:
                own[free] = own[free - 1]
                free -= 1
            while free < count - 1 and own[free + 1] < value:
                own[free] = own[free + 1]
                free += 1
            own[free] = latest[feature, number % most] = value
            for at in range(len(shares)):
                place = shares[at] * (count - 1)
                below = int(place)
                rise = own[min(below + 1, count - 1)] - own[below]
                found[at, row, feature] = own[below] + (place - below) * rise
