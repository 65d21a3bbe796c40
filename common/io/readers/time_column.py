"""The sampling rate and the gaps that a column of times implies."""

import datetime
import itertools
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from common.errors import InputError
from common.io.header import Stretch
from common.io.numbers import DAY_S, EPOCH, seconds_of_date
from common.pipeline import Array
from common.pipeline.batch import RATE_TOLERANCE

TIME_UNITS_S = {"": 1.0, "s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6}

# A column that implies less than this counts samples or milliseconds, and says nothing of the rate.
_SLOWEST_RATE_HZ = 10
_UNIX_S = (1e9, 4e9)  # the years 2001 to 2096
_FEWEST_JITTERING = 64  # samples, from which uneven arrivals can be averaged out
_MOST_JITTER_S = 1.0
_CLOCK = re.compile(r"(\d\d?):(\d\d):(\d\d(?:\.\d+)?)")


class Clock(NamedTuple):
    """What a column of times says. The fields are those of a `Header`."""

    rate_hz: float | None
    stretches: tuple[Stretch, ...] = ()
    is_guessed: bool = False
    start: str | None = None
    notes: tuple[str, ...] = ()


def seconds_of(text: str, otherwise: float | None = None) -> float:
    """Read a time of day, or a date and a time as seconds since 1970."""
    text = text.strip(' "')
    if clock := _CLOCK.fullmatch(text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
    try:
        return seconds_of_date(text, is_day_first=True)[0]
    except ValueError:
        if otherwise is None:
            raise
        return otherwise


def read_clock(path: Path, times: Array, unit_s: float | None, stated_hz: float | None) -> Clock:
    """Infer the sampling rate and the unbroken stretches. A rate that the file states wins."""
    times = _filled(path, times)
    unit_s = next((u for u in (1, 1e-3, 1e-6) if _UNIX_S[0] < u * times[0] < _UNIX_S[1]), unit_s)
    first_s, times_s = float(times[0] * (unit_s or 1)), (times - times[0]) * (unit_s or 1)
    midnights = np.diff(times_s, prepend=0) < -DAY_S / 2
    times_s += DAY_S * np.cumsum(midnights) * (first_s < DAY_S)
    if not times_s.any():
        return Clock(stated_hz)
    rounding_s = _rounding(times, unit_s or 1)
    found = _even(times_s, rounding_s)
    is_exact = found is not None and rounding_s * found[0] < 4
    found = found or _jittering(path, times_s)
    rate_hz, edges = found
    if unit_s is None or rate_hz < _SLOWEST_RATE_HZ:
        if len(edges) > 2:
            raise InputError(
                f"The time column of {path} has gaps, but its unit is unclear. Head it "
                "'time (s)' or 'time (ms)'."
            )
        return Clock(stated_hz)
    notes: tuple[str, ...] = ()
    if stated_hz and not math.isclose(stated_hz, rate_hz, rel_tol=5 * RATE_TOLERANCE):
        notes = (
            f"it states {stated_hz:g} Hz, which was used, but its times suggest {rate_hz:.4g} Hz",
        )
    rate_hz, stretches = stated_hz or rate_hz, [Stretch(0.0, 0.0)]
    for start, stop in itertools.pairwise(edges):
        onset_s = max(round(float(times_s[start]), 6), sum(stretches[-1]))
        stretches.append(Stretch(onset_s, (stop - start) / rate_hz))
    is_unix = _UNIX_S[0] < first_s < _UNIX_S[1]
    start_iso = (EPOCH + datetime.timedelta(seconds=first_s)).isoformat() if is_unix else None
    # Even times of a computer's clock are still an estimate of the amplifier's rate.
    is_guessed = not stated_hz and (not is_exact or (is_unix and not rate_hz.is_integer()))
    return Clock(rate_hz, tuple(stretches[1:]), is_guessed, start_iso, notes)


def _filled(path: Path, times: Array) -> Array:
    """Give samples that were lost with their times the times between their neighbours'."""
    is_known = np.abs(times) < 1e19
    if not (is_known[0] and is_known[-1]):
        row = 1 if not is_known[0] else len(times)
        raise InputError(f"The time in {path} is missing at sample {row}. Correct it.")
    numbers = np.arange(len(times))
    return times if is_known.all() else np.interp(numbers, numbers[is_known], times[is_known])


def _even(times_s: Array, rounding_s: float) -> tuple[float, list[int]] | None:
    """Find the rate and each stretch's edges, if the times are even but for their rounding."""
    steps_s = np.diff(times_s)
    if (steps_s < 0).any():
        return None
    is_gap = steps_s > 1.5 * np.median(steps_s) + 1.1 * rounding_s
    edges = [0, *(np.flatnonzero(is_gap) + 1).tolist(), len(times_s)]
    pieces = [times_s[start:stop] for start, stop in itertools.pairwise(edges)]
    longest = max(pieces, key=len)
    ticks = np.flatnonzero(np.diff(longest)) + 1
    if 2 < len(ticks) < len(longest) / 4:  # a coarse clock is exact only where it moves on
        longest, rounding = (
            longest[ticks[0] : ticks[-1] + 1],
            rounding_s * len(ticks) / len(longest),
        )
    else:
        rounding = rounding_s
    span_s = float(longest[-1] - longest[0])
    are_packets = len(pieces) > 4 and np.median([p[-1] - p[0] for p in pieces]) < _MOST_JITTER_S / 4
    if (are_packets and len(times_s) >= _FEWEST_JITTERING) or not span_s:
        return None
    rate_hz = _rounded(len(longest) - 1, span_s, rounding + 1e-7 * span_s)
    errors_s = (np.abs(p - p[0] - np.arange(len(p)) / rate_hz).max() for p in pieces)
    return (rate_hz, edges) if max(errors_s) <= rounding_s + 1 / rate_hz else None


def _jittering(path: Path, times_s: Array) -> tuple[float, list[int]]:
    """Find the same from the times at which samples arrived, late by varying amounts.

    A late packet is followed by early ones. Only after a gap do all samples stay late.
    """
    steps_s, count = np.diff(times_s), len(times_s)
    if (is_backwards := steps_s < (-_MOST_JITTER_S if count >= _FEWEST_JITTERING else 0)).any():
        row = is_backwards.argmax() + 2
        raise InputError(f"The time in {path} runs backwards at sample {row}. Correct it.")
    uneven = InputError(
        f"The samples of {path} are not evenly spaced in time. Resample them, or remove the time "
        "column and give the rate."
    )
    lag = min(count // 8, 256)
    step_s = float(np.median(times_s[lag:] - times_s[:-lag])) / lag if lag else 0
    if count < _FEWEST_JITTERING or step_s <= 0:
        raise uneven
    edges, jitter_s = [0, count], 0.0
    for _ in range(3):
        late_s = times_s - step_s * np.arange(count)
        runs = late_s[: count // lag * lag].reshape(-1, lag)
        jitter_s = float(np.median(np.ptp(runs, axis=1)))
        edges = _edges(late_s, max(3 * step_s, jitter_s), 2 * lag)
        pieces = [times_s[start:stop] for start, stop in itertools.pairwise(edges)]
        numbers = [np.arange(len(p)) - (len(p) - 1) / 2 for p in pieces]
        step_s = float(
            sum(n @ p for n, p in zip(numbers, pieces, strict=True))
            / max(1, sum(n @ n for n in numbers))
        )
    if (
        step_s <= 0
        or max(np.ptp(p - step_s * n) for n, p in zip(numbers, pieces, strict=True))
        > 2 * _MOST_JITTER_S
    ):
        raise uneven
    longest = max(map(len, pieces)) - 1
    return _rounded(longest, longest * step_s, jitter_s / 2), edges


def _edges(late_s: Array, least_s: float, reach: int) -> list[int]:
    """Find where the least delay of the samples that follow exceeds that of those before."""
    edges = [0]
    for at in (np.flatnonzero(np.diff(late_s) > least_s) + 1).tolist():
        before = late_s[max(edges[-1], at - reach) : at]
        if late_s[at : at + reach].min() - before.min() > least_s and len(late_s) - at > 1:
            edges.append(at)
    return [*edges, len(late_s)]


def _rounded(steps: int, span_s: float, tolerance_s: float) -> float:
    """Give the rate as a whole number, if the times cannot tell it from one."""
    whole = max(1, round(min(steps / span_s, 1e15)))
    return float(whole) if abs(steps / whole - span_s) <= tolerance_s else steps / span_s


def _rounding(times: Array, unit_s: float) -> float:
    """Find the seconds to which the times were rounded, by their decimals or by their size."""
    some, least = times[:10_000], max(1e-9, 4 * float(np.spacing(np.abs(times).max())))
    steps = (10.0**-d for d in range(9) if np.abs(np.round(some, d) - some).max() <= least / 2)
    return unit_s * (next(steps, 0) + least)
