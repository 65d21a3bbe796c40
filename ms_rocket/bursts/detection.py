"""From the probabilities of epochs to bursts, and to the measures that clinicians read."""

import numpy as np

from common.data import intervals
from common.data.timeline import Timeline
from common.pipeline import Array
from common.problems.scorings.events import spans, unbroken_runs

MEASURES = ("longest_ibi_s", "median_ibi_s", "bursts_per_minute", "burst_share")


def detect(
    timeline: Timeline, rows: Array, probability: Array, step_s: float
) -> list[tuple[Array, Array]]:
    """Find, for each unbroken run of a recording's rows, the time that it covers and its bursts.

    The detector cannot resolve less than half an epoch, so shorter pauses are closed and shorter
    bursts dropped. Flicker would otherwise swamp the median interval.
    """
    shortest_s = timeline.window_s / 2 - 1e-6
    found = []
    for run in unbroken_runs(timeline, rows):
        covered = spans(timeline, run, np.ones(len(run), dtype=bool), step_s)
        raw = spans(timeline, run, probability[run] > 0.5, step_s)
        bursts = intervals.bridged(raw, shortest_s)
        found.append((covered, bursts[bursts[:, 1] - bursts[:, 0] >= shortest_s]))
    return found


def measure(runs: list[tuple[Array, Array]]) -> dict[str, float | None]:
    """Compute the clinical measures of one recording.

    An interval that an end or a gap cuts off counts towards the longest, but not the median.
    """
    total_s = sum(np.diff(covered).sum() for covered, _ in runs)
    bursts = np.vstack([found for _, found in runs])
    whole_s = np.concatenate([found[1:, 0] - found[:-1, 1] for _, found in runs])
    pauses_s = np.concatenate([np.diff(intervals.without(*run)).ravel() for run in runs])
    values = (
        pauses_s.max(initial=0),
        np.median(whole_s) if len(whole_s) else None,
        60 * len(bursts) / total_s,
        np.diff(bursts).sum() / total_s,
    )
    return {
        n: None if v is None else round(float(v), 3) for n, v in zip(MEASURES, values, strict=True)
    }
