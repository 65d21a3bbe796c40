"""From the probabilities of windows to events, and from events to counts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from common.data import intervals
from common.data.timeline import RecordingInfo, Timeline
from common.pipeline import Array
from common.problems.scorings.alarm import Alarm, events_of
from common.problems.scorings.events import spans, unbroken_runs
from common.results.held_out import Rule

DEFAULT_RULE: Rule = {"smoothing_s": 5, "threshold": 0.5}
SHORTEST_PAUSE_S = 10  # detections closer than this are one event

MERGED_WITHIN_S = 90  # SzCORE counts events that are closer than this as one

_TOLERANCE_S = (-30, 60)
_SCORING_RATE_HZ = 10  # timescoring's own resolution


@dataclass(frozen=True, eq=False)
class Detection:
    """The events that were detected in one recording."""

    events: Array  # rows (start, end)
    confidences: Array  # the mean probability over each event
    is_on: Array  # for each window


class Counts(NamedTuple):
    """The counts from which event scores are computed."""

    annotated: int
    found: int
    false_alarms: int
    days: float


def detect(
    timeline: Timeline,
    rows: Array,
    probability: Array,
    rule: Rule,
    step_s: float,
    *,
    is_causal: bool = False,
) -> Detection:
    """Detect the events in one recording's rows. No smoothing and no event crosses a gap."""
    find = _from_the_past if is_causal else _from_both_sides
    runs = [
        find(timeline, run, probability[run], rule or DEFAULT_RULE, step_s)
        for run in unbroken_runs(timeline, rows)
    ]
    return Detection(*map(np.concatenate, zip(*runs, strict=True)))


def alarm_for(rule: Rule, step_s: float) -> Alarm:
    """Make the causal detector. It cannot close a pause afterwards, so it stays on through one."""
    smoothing = 2 * _each_side(rule, step_s) + 1
    return Alarm(rule["threshold"], smoothing, fall=1 + int(SHORTEST_PAUSE_S / step_s + 1e-9))


def _from_the_past(
    timeline: Timeline, run: Array, probability: Array, rule: Rule, step_s: float
) -> tuple[Array, Array, Array]:
    states = alarm_for(rule, step_s).follow(probability)
    ends_s = timeline.onset_s[run] + timeline.window_s
    return *events_of(states, ends_s, probability, step_s), states


def _from_both_sides(
    timeline: Timeline, run: Array, probability: Array, rule: Rule, step_s: float
) -> tuple[Array, Array, Array]:
    is_on = smoothed(probability, _each_side(rule, step_s)) >= rule["threshold"]
    found = intervals.bridged(spans(timeline, run, is_on, step_s), SHORTEST_PAUSE_S).clip(0)
    totals = np.r_[0, np.cumsum(probability)]
    firsts, stops = np.searchsorted(timeline.centre_s[run], found).T
    return found, (totals[stops] - totals[firsts]) / (stops - firsts), is_on


def _each_side(rule: Rule, step_s: float) -> int:
    return round(float(rule["smoothing_s"]) / step_s / 2 - 0.25)


def smoothed(values: Array, each_side: int) -> Array:
    """Take a centred moving mean, over fewer values at the ends."""
    totals, at = np.r_[0, np.cumsum(values)], np.arange(len(values))
    firsts, stops = (at - each_side).clip(0), (at + each_side + 1).clip(max=len(values))
    return np.asarray(np.round((totals[stops] - totals[firsts]) / (stops - firsts), 9))


def count(recording: RecordingInfo, detected: Array) -> Counts:
    """Count hits and false alarms as SzCORE's evaluator does: by timescoring, in whole seconds.

    Where that would lose an annotated event, tenths of a second count. timescoring mis-scores
    unsorted or nested events, so it is given none.
    """
    from timescoring.annotations import Annotation
    from timescoring.scoring import EventScoring

    annotated, duration_s = intervals.united(recording.events), recording.duration_s
    if np.diff(annotated // 1).all():
        onsets_s = detected[:, 0].round(2)  # as the file of predictions has them
        ends_s = onsets_s + (detected[:, 1].clip(max=duration_s) - detected[:, 0]).round(2)
        duration_s, detected = round(duration_s, 2) // 1, np.column_stack([onsets_s, ends_s]) // 1
        annotated, detected = annotated // 1, detected[np.diff(detected)[:, 0] > 0]
    samples = max(1, round(duration_s * _SCORING_RATE_HZ))
    reference, hypothesis = (
        Annotation(list(map(tuple, intervals.united(each).tolist())), _SCORING_RATE_HZ, samples)
        for each in (annotated, detected)
    )
    scoring = EventScoring(reference, hypothesis)
    return Counts(
        scoring.refTrue, scoring.tp, scoring.fp, float(np.diff(recording.recorded).sum()) / 86_400
    )


def meets(annotated: Array, detected: Array) -> Array:
    """Say whether each annotated event meets each detection, within SzCORE's tolerance."""
    starts_s, ends_s = (annotated + np.array(_TOLERANCE_S)).T[:, :, np.newaxis]
    return np.asarray((detected[:, 0] < ends_s) & (detected[:, 1] > starts_s))


def measures(counts: Array) -> dict[str, Array]:
    """Compute the scores from `Counts` along the last axis. An undefined one is NaN."""
    annotated, found, false_alarms, days = np.moveaxis(counts, -1, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        return {
            "score": 2 * found / (annotated + found + false_alarms),
            "sensitivity": found / annotated,
            "precision": found / (found + false_alarms),
            "false_alarms_per_day": false_alarms / days,
        }


def measures_of_groups(by_group: Array, weights: Array, group_kind: str) -> dict[str, Array]:
    """Average each measure over the subjects that have it. One subject's recordings are pooled."""
    pooled = measures(weights @ by_group)
    means = dict(pooled)
    for name, values in measures(by_group).items() if group_kind == "subjects" else ():
        is_known = np.isfinite(values)
        with np.errstate(invalid="ignore"):
            means[name] = weights[:, is_known] @ values[is_known] / weights[:, is_known].sum(axis=1)
    return {**means, "pooled": pooled["score"]}
