"""Compiled loops over samples, for features that numpy could compute only through large arrays."""

from common.compiled.jit import compiled
from common.pipeline import Array

_FAST = {"reassoc", "contract"}


@compiled(allocates=False)
def count_patterns(series: Array, order: int, delay: int, counts: Array) -> None:
    """Count how often each order of so many samples occurs. Of equal ones the earlier is lower.

    An order's number has as its digits, for each sample, how many later ones lie below it.
    """
    for row in range(len(series)):
        x = series[row]
        for start in range(len(x) - (order - 1) * delay):
            number = 0
            for i in range(order - 1):
                number *= order - i
                for j in range(i + 1, order):
                    number += x[start + j * delay] < x[start + i * delay]
            counts[row, number] += 1


@compiled(allocates=False)
def count_matches(series: Array, radii: Array, counts: Array) -> None:
    """Count the pairs of places at which two samples in a row match, and those at which three do.

    Two samples match if they differ by less than their series' radius.
    """
    for row in range(len(series)):
        x, radius, twos, threes = series[row], radii[row], 0, 0
        for first in range(len(x) - 3):
            a, b, c = x[first], x[first + 1], x[first + 2]
            later = x[first + 1 :]
            for at in range(len(later) - 2):
                match = (abs(later[at] - a) < radius) & (abs(later[at + 1] - b) < radius)
                twos += match
                threes += match & (abs(later[at + 2] - c) < radius)
        counts[row, 0], counts[row, 1] = twos, threes


@compiled(allocates=False, fastmath=_FAST)
def higuchi_lengths(series: Array, lengths: Array) -> None:
    """Measure each curve with every kth sample, for k from 1, as the mean over its k beginnings."""
    samples = series.shape[1]
    for row in range(len(series)):
        for k in range(1, lengths.shape[1] + 1):
            # The first `longer` beginnings have one step more, which are the last steps of all.
            steps, longer = divmod(samples - k, k)
            x, on, total = series[row], series[row, k:], 0.0
            for at in range(samples - k):
                total += abs(on[at] - x[at])
            of_longer = 0.0
            for beginning in range(longer):
                for at in range(beginning, samples - k, k):
                    of_longer += abs(on[at] - x[at])
            mean = of_longer / (steps + 1) + (total - of_longer) / steps
            lengths[row, k - 1] = mean * (samples - 1) / k**3


@compiled(allocates=False, fastmath=_FAST)
def weighted_lags(real: Array, imaginary: Array, found: Array) -> None:
    """Compute |Σ Im(a b*)| / Σ |Im(a b*)| over time, for each pair of analytic signals a and b.

    The parts are shaped (examples, channels, samples), and `found` (examples, pairs).
    """
    for row in range(len(real)):
        x, y, pair = real[row], imaginary[row], 0
        for a in range(len(x)):
            for b in range(a + 1, len(x)):
                signed = unsigned = size = 0.0
                for at in range(x.shape[1]):
                    lag = y[a, at] * x[b, at] - x[a, at] * y[b, at]
                    signed += lag
                    unsigned += abs(lag)
                    size += abs(y[a, at] * x[b, at])
                # Without any lag, the two sums are rounding errors.
                found[row, pair] = abs(signed) / unsigned if unsigned > 1e-9 * size else 0.0
                pair += 1


@compiled(allocates=False, fastmath=_FAST)
def phase_locking(real: Array, imaginary: Array, found: Array) -> None:
    """Compute |mean(a b* / |a b*|)|, shaped as in `weighted_lags`. It overwrites the parts."""
    for row in range(len(real)):
        x, y, pair = real[row], imaginary[row], 0
        for a in range(len(x)):
            for at in range(x.shape[1]):
                scale = 1 / max(1e-300, x[a, at] ** 2 + y[a, at] ** 2) ** 0.5
                x[a, at] *= scale
                y[a, at] *= scale
        for a in range(len(x)):
            for b in range(a + 1, len(x)):
                along = across = 0.0
                for at in range(x.shape[1]):
                    along += x[a, at] * x[b, at] + y[a, at] * y[b, at]
                    across += y[a, at] * x[b, at] - x[a, at] * y[b, at]
                found[row, pair] = (along**2 + across**2) ** 0.5 / x.shape[1]
                pair += 1
