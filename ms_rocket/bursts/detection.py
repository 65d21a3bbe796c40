"""From the probabilities of epochs to bursts, and to the measures that clinicians read."""

import math
from typing import NamedTuple

import numpy as np

from common.data import intervals
from common.data.timeline import Timeline
from common.pipeline import Array
from common.problems.scorings.alarm import Alarm, events_of
from common.problems.scorings.events import spans, unbroken_runs

MEASURES = ("longest_ibi_s", "median_ibi_s", "bursts_per_minute", "burst_share")


class BurstRun(NamedTuple):
    """The time that an unbroken run of epochs covers, its bursts, and their mean probabilities."""

    covered: Array
    bursts: Array
    confidences: Array


def detect(
    timeline: Timeline, rows: Array, probability: Array, step_s: float, *, is_causal: bool = False
) -> list[BurstRun]:
    """Find the bursts in each unbroken run of a recording's rows.

    The detector cannot resolve less than half an epoch, so shorter pauses are closed and shorter
    bursts dropped. Flicker would otherwise swamp the median interval.
    """
    shortest_s = timeline.window_s / 2 - 1e-6
    found = []
    for run in unbroken_runs(timeline, rows):
        own, ends_s = probability[run], timeline.onset_s[run] + timeline.window_s
        if is_causal:
            states = alarm_for(timeline.window_s, step_s).follow(own)
            covered, _ = events_of(np.ones(len(run), dtype=bool), ends_s, own, step_s)
            found.append(BurstRun(covered, *events_of(states, ends_s, own, step_s)))
            continue
        covered = spans(timeline, run, np.ones(len(run), dtype=bool), step_s)
        bursts = intervals.bridged(spans(timeline, run, own > 0.5, step_s), shortest_s)
        bursts = bursts[bursts[:, 1] - bursts[:, 0] >= shortest_s]
        means = [own[a:b].mean() for a, b in np.searchsorted(timeline.centre_s[run], bursts)]
        found.append(BurstRun(covered, bursts, np.array(means)))
    return found


def alarm_for(epoch_s: float, step_s: float) -> Alarm:
    """Make the causal detector, which waits for half an epoch before it believes a change."""
    waiting = math.ceil(epoch_s / 2 / step_s - 1e-6)
    return Alarm(0.5 + 1e-9, rise=waiting, fall=waiting)


def measure(runs: list[BurstRun]) -> dict[str, float | None]:
    """Compute the clinical measures of one recording.

    An interval that an end or a gap cuts off counts towards the longest, but not the median.
    """
    total_s = sum(np.diff(covered).sum() for covered, *_ in runs)
    bursts = np.vstack([run.bursts for run in runs])
    whole_s = np.concatenate([run.bursts[1:, 0] - run.bursts[:-1, 1] for run in runs])
    pauses_s = np.concatenate([np.diff(intervals.without(*run[:2])).ravel() for run in runs])
    values = (
        pauses_s.max(initial=0),
        np.median(whole_s) if len(whole_s) else None,
        60 * len(bursts) / total_s,
        np.diff(bursts).sum() / total_s,
    )
    return {
        n: None if v is None else round(float(v), 3) for n, v in zip(MEASURES, values, strict=True)
    }
