"""The sampling rate and the gaps that a column of times implies."""

import itertools
from pathlib import Path

import numpy as np

from common.errors import InputError
from common.io.header import Stretch
from common.pipeline import Array

TIME_UNITS_S = {"": 1.0, "s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "ms": 1e-3}

# A column that implies less than this counts samples or milliseconds, and says nothing of the rate.
_SLOWEST_RATE_HZ = 10


def read_clock(
    path: Path, times: Array, unit_s: float | None
) -> tuple[float | None, tuple[Stretch, ...]]:
    """Infer the sampling rate and the unbroken stretches from a column of times.

    The times may have been rounded to a few decimals, which must not pass for gaps.
    """
    times_s = times * (unit_s or 1)
    steps_s = np.diff(times_s)
    if not np.isfinite(times_s).all() or (steps_s < 0).any():
        row = np.flatnonzero(~(steps_s >= 0))[0] + 2
        raise InputError(
            f"The time in {path} is missing or runs backwards at sample {row}. Correct it."
        )
    if not len(steps_s) or not steps_s.any():
        return None, ()
    rounding_s = _rounding(times_s)
    is_gap = steps_s > 1.5 * np.median(steps_s) + 1.1 * rounding_s
    edges = [0, *(np.flatnonzero(is_gap) + 1), len(times_s)]
    pieces = [times_s[start:stop] for start, stop in itertools.pairwise(edges)]
    longest = max(pieces, key=len)
    span_s = longest[-1] - longest[0]
    rate_hz = float((len(longest) - 1) / span_s) if span_s else 0.0
    if unit_s is None or rate_hz < _SLOWEST_RATE_HZ:
        if is_gap.any():
            raise InputError(
                f"The time column of {path} has gaps, but its unit is unclear. Head it "
                "'time (s)' or 'time (ms)'."
            )
        return None, ()
    if abs((len(longest) - 1) / round(rate_hz) - span_s) <= rounding_s + 1e-7 * span_s:
        rate_hz = float(round(rate_hz))
    for piece in pieces:
        if (
            np.abs(piece - piece[0] - np.arange(len(piece)) / rate_hz).max()
            > rounding_s + 1 / rate_hz
        ):
            raise InputError(
                f"The samples of {path} are not evenly spaced in time. Resample them, or remove "
                "the time column and give the rate."
            )
    return rate_hz, tuple(Stretch(float(p[0] - times_s[0]), len(p) / rate_hz) for p in pieces)


def _rounding(times_s: Array) -> float:
    some = times_s[:10_000]
    return next(
        (10.0**-d for d in range(9) if np.array_equal(np.round(some, d), np.round(some, 9))), 1e-9
    )
