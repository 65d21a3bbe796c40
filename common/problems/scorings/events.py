"""What the scorings and the writers of detected events share."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from common.data import intervals
from common.data.timeline import Timeline
from common.errors import warn
from common.io.atomic import distinct_names, safe_name
from common.pipeline import Array
from common.problems.decision import Predictions


def unbroken_runs(timeline: Timeline, rows: Array) -> list[Array]:
    """Divide a recording's rows at each break, and wherever windows are missing."""
    onsets_s, recording = timeline.onset_s[rows], timeline.recordings[timeline.recording[rows[0]]]
    stretches = np.searchsorted([start for start, _ in recording.recorded], onsets_s + 1e-6)
    steps_s, is_across = np.diff(onsets_s), np.diff(stretches) != 0
    is_skip = steps_s > 1.001 * steps_s[~is_across].min(initial=np.inf)
    return np.split(rows, np.flatnonzero(is_across | is_skip) + 1)


def spans(timeline: Timeline, run: Array, is_on: Array, step_s: float) -> Array:
    """Find the time for which some windows of a run stand: a step's length around each centre."""
    centres_s = timeline.centre_s[run][is_on]
    return intervals.united(np.round(centres_s[:, np.newaxis] + [-step_s / 2, step_s / 2], 6))


def output_names(predictions: Sequence[Predictions]) -> list[str]:
    """Name each recording's outputs, as BIDS names those of `sub-01_task-x_eeg.edf`.

    Recordings that would get one name keep more of their own, and are numbered if need be.
    """
    names = [each.examples.required_timeline.recordings[0].name for each in predictions]
    short = [name.removesuffix("_eeg").removesuffix("_ieeg") for name in names]
    counts = Counter(safe_name(name).casefold() for name in short)
    wanted = [
        s if counts[safe_name(s).casefold()] == 1 else n for s, n in zip(short, names, strict=True)
    ]
    distinct = distinct_names(wanted)
    for name, plain, own in zip(names, wanted, distinct, strict=True):
        if own != safe_name(plain):
            warn(f"The outputs for '{name}' go by {own}, since another recording has its name.")
    return distinct
