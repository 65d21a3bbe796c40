"""Sets of time, each an array of rows (start, end) in seconds."""

import numpy as np
from numpy.typing import ArrayLike

from common.pipeline import Array


def united(intervals: ArrayLike) -> Array:
    """Sort intervals, merge those that overlap, nest or touch, and drop empty ones."""
    rows = np.asarray(intervals, dtype=float).reshape(-1, 2)
    rows = rows[rows[:, 1] > rows[:, 0]]
    starts, ends = rows[np.argsort(rows[:, 0])].T
    ends = np.maximum.accumulate(ends)
    is_first = np.r_[True, starts[1:] > ends[:-1] + 1e-9][: len(starts)]
    return np.column_stack([starts[is_first], ends[np.roll(is_first, -1)]])


def bridged(intervals: Array, pause_s: float) -> Array:
    """Merge intervals as `united` does, and also close pauses of up to `pause_s`."""
    reach = np.array([0, pause_s])
    return np.asarray(united(intervals + reach) - reach)


def union(*sets: Array) -> Array:
    return united(np.vstack(sets))


def complement(intervals: Array) -> Array:
    return united(np.r_[-np.inf, united(intervals).ravel(), np.inf])


def intersection(*sets: Array) -> Array:
    return complement(union(*map(complement, sets)))


def without(intervals: Array, removed: Array) -> Array:
    return intersection(intervals, complement(removed))


def share_covered(intervals: Array, onsets_s: Array, length_s: float) -> Array:
    """Return the share of each window that lies within the intervals."""
    edges = united(np.clip(intervals, onsets_s.min(), onsets_s.max() + length_s)).ravel()
    if not len(edges):
        return np.zeros(len(onsets_s))
    covered_s = np.cumsum(np.r_[0, np.diff(edges) * (np.arange(len(edges) - 1) % 2 == 0)])
    before, after = (
        np.interp(time_s, edges, covered_s) for time_s in (onsets_s, onsets_s + length_s)
    )
    return np.asarray(np.round((after - before) / length_s, 9))


def contains(intervals: Array, times_s: Array) -> Array:
    """Tell whether each time lies in an interval. An interval holds its start but not its end."""
    return np.asarray(np.searchsorted(united(intervals).ravel(), times_s, "right") % 2 == 1)
