"""The compiled loop: each kernel's share of positive outputs and its maximum, 16 epochs at a time.

A lane never looks at another, so an epoch's features depend on nothing else in the batch.
"""

from typing import Any

import numba
import numpy as np

from common.compiled.jit import compiled
from common.compiled.lanes import (
    LANES,
    bits,
    converted,
    larger,
    load,
    multiply_add,
    spread,
    store,
    where,
)
from common.pipeline import Array
from ms_rocket.program import LONGEST, ZERO

_SET = LONGEST // 2  # weights in each of a kernel's three sets
_ALIGNMENT = 64


@compiled("ROCKET's kernels")
def fill_features(epochs: Array, program: Any, features: Array) -> None:
    """Write the features of (epochs, channels, samples) into an array (epochs, 2 × kernels)."""
    components, groups, rows, starts, order, taps = program
    most_rows = (components[:, 4] - components[:, 3]).max()
    first, second = _aligned(most_rows + LONGEST), _aligned(most_rows)  # `_scan` reads ahead
    by_feature = _aligned(features.shape[1])
    signal = np.zeros((epochs.shape[2], LANES))
    sums = np.zeros((epochs.shape[2] + 1, LANES))
    filtered = np.zeros((most_rows, LANES))
    for start in range(0, len(epochs), LANES):
        block, loaded = epochs[start : start + LANES], -1
        for component in components:
            channel, width, is_high, row_from, row_to, group_from, group_to = component
            if channel != loaded:
                _load_channel(block, channel, signal, sums)
                loaded = channel
            _filter(signal, sums, width, is_high, rows[row_from:row_to], filtered)
            _differences(filtered, row_to - row_from, first, second)
            for group in groups[group_from:group_to]:
                # With the length a constant, the loops over the taps unroll.
                if group[0] == 3:
                    _scan(3, first, second, group, starts, order, taps, by_feature)
                elif group[0] == 4:
                    _scan(4, first, second, group, starts, order, taps, by_feature)
                else:
                    _scan(5, first, second, group, starts, order, taps, by_feature)
        _transpose(by_feature, features[start : start + LANES])


@numba.njit(inline="always")
def _scan(
    half: int,
    first: Array,
    second: Array,
    group: Array,
    starts: Array,
    order: Array,
    taps: Array,
    out: Array,
) -> None:
    """Slide a group's kernels over a component, and store the two features of each.

    The formulas are those of `program._taps`.
    """
    pairs, singles = starts[group[1] : group[2]], starts[group[2] : group[3]]
    outputs = spread(np.float32(2 * len(pairs) + len(singles)))
    for kernel in range(group[4], group[5]):
        w = taps[kernel]
        count, highest = spread(np.int32(0)), spread(np.float32(-np.inf))
        # Each pair's shared sum is begun one round early, so that its latency is hidden.
        ahead = _shared(half, w, first, starts[group[1]])
        for at in range(len(pairs)):
            p, this, following = pairs[at], ahead, ahead
            ahead = _shared(half, w, first, starts[group[1] + at + 1])
            for j in range(half):
                this = multiply_add(spread(w[1 + _SET + j]), load(second, p + 2 * j), this)
                following = multiply_add(
                    spread(w[1 + 2 * _SET + j]), load(second, p + 2 * j + 1), following
                )
            count = _tally(_tally(count, this), following)
            highest = larger(highest, larger(this, following))
        for p in singles:
            this = _shared(half, w, first, p)
            for j in range(half):
                this = multiply_add(spread(w[1 + _SET + j]), load(second, p + 2 * j), this)
            count, highest = _tally(count, this), larger(highest, this)
        store(out, 2 * order[kernel], converted(count, np.float32) / outputs)
        store(out, 2 * order[kernel] + 1, highest)


@numba.njit(inline="always")
def _shared(half: int, w: Array, first: Array, p: int) -> Any:
    total = spread(w[0])
    for j in range(half):
        total = multiply_add(spread(w[1 + j]), load(first, p + 2 * j + 1), total)
    return total


@numba.njit(inline="always")
def _tally(count: Any, outputs: Any) -> Any:
    """Add one to `count` in each lane whose output is above zero.

    A float is above zero when its bits are, and integers do not compete for the multipliers.
    """
    return count - where(bits(outputs) > 0, np.int32(-1), 0)


@numba.njit
def _aligned(rows: int) -> Array:
    """Allocate rows of zeros such that no vector straddles two lines of the processor's cache."""
    memory = np.zeros((rows + 1) * LANES, np.float32)
    skipped = (_ALIGNMENT - np.int64(memory.ctypes.data) % _ALIGNMENT) % _ALIGNMENT // 4
    return memory[skipped : skipped + rows * LANES].reshape(rows, LANES)


@numba.njit
def _load_channel(block: Array, channel: int, signal: Array, sums: Array) -> None:
    for lane in range(len(block)):
        for n in range(len(signal)):
            signal[n, lane] = block[lane, channel, n]
    for n in range(len(signal)):
        for lane in range(LANES):
            sums[n + 1, lane] = sums[n, lane] + signal[n, lane]


@numba.njit(error_model="numpy")
def _filter(signal: Array, sums: Array, width: int, is_high: int, rows: Array, out: Array) -> None:
    """Fill a component's rows with the signal, its moving mean, or the signal minus that mean.

    It works in double precision, where a moving mean from running sums loses nothing that matters.
    """
    for row, n in enumerate(rows):
        stop = n + width // 2 + 1
        late, early = min(stop, len(signal)), max(stop - width, 0)
        own, mean = (1.0, 0.0) if width == 1 else (1.0, -1 / width) if is_high else (0.0, 1 / width)
        for lane in range(LANES):
            value = own * signal[n, lane] + mean * (sums[late, lane] - sums[early, lane])
            out[row, lane] = 0 if n == ZERO else value


@numba.njit
def _differences(y: Array, rows: int, first: Array, second: Array) -> None:
    for row in range(rows - 1):
        for lane in range(LANES):
            first[row, lane] = y[row, lane] - y[row + 1, lane]
    for row in range(rows - 2):
        for lane in range(LANES):
            second[row, lane] = first[row, lane] - first[row + 1, lane]


@numba.njit
def _transpose(by_feature: Array, out: Array) -> None:
    """Copy (features, lanes) into (epochs, features), in pieces that fit the first-level cache."""
    for start in range(0, len(by_feature), 256):
        for lane in range(len(out)):
            piece, row = by_feature[start : start + 256], out[lane, start : start + 256]
            for feature in range(len(piece)):
                row[feature] = piece[feature, lane]
