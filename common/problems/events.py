"""What the problems that detect annotated events share."""

from collections.abc import Hashable, Iterator
from typing import ClassVar

import numpy as np

from common.data import intervals
from common.data.dataset import Examples
from common.data.timeline import Timeline
from common.data.windows import Windows
from common.errors import Faults, InputError, warn
from common.io.atomic import safe_name
from common.io.manifest import Listed
from common.io.recording import Recording
from common.pipeline import Array, Pipeline
from common.problems.base import Predictions
from common.problems.recordings import Labelled, RecordingsProblem, RecordingsTarget
from common.problems.truth import Truth, TruthReader, Vocabulary

ABSENT, PRESENT, UNKNOWN = 0, 1, -1
PURE = 0.9  # a window is trained on only if one class covers more than this share of it

_MOST_LABELS_SHOWN = 8


class IntervalProblem(RecordingsProblem):
    labelled_by = "annotations or a label"
    vocabulary: ClassVar[Vocabulary]

    def is_labelled(self, row: Listed) -> bool:
        return bool(row.annotations) or row.label is not None


class IntervalTarget(RecordingsTarget):
    """A window's label is the annotation at its centre."""

    problem: IntervalProblem

    def check(self, faults: Faults) -> None:
        """Read all annotations and lay out all windows, so that every fault shows at once."""
        reader = TruthReader(self.problem.vocabulary, self.options)
        self.truths: dict[Recording, Truth] = {}
        for recording in self.recordings:
            with faults.collecting(recording.listed.where):
                self.windows(recording, None)
            if recording in self.known and recording.header.duration_s:
                with faults.collecting(recording.listed.where):
                    self.truths[recording] = reader.read(recording)
        reader.warn_of_doubtful_sharing()
        others = ", ".join(map(repr, sorted(reader.passed_over)[:_MOST_LABELS_SHOWN]))
        event = self.classes()[PRESENT]
        remedy = "Name the labels to detect with --set label=NAME."
        is_whole = self.known and len(self.truths) == len(self.known)
        if is_whole and not any(len(truth.events) for truth in self.truths.values()):
            with faults.collecting():
                found = f" The labels there are {others}. {remedy}" if others else " Add some."
                raise InputError(f"No recording of the target '{self.name}' has a {event}.{found}")
        elif others:
            warn(f"These labels do not count as {event}: {others}. {remedy}")

    def label(self, recording: Recording, variant: Hashable) -> Iterator[Labelled]:
        windows, truth = self.windows(recording, variant), self.truths[recording]
        timeline = windows.timeline(truth.events)
        labels = intervals.contains(truth.events, timeline.centre_s).astype(int)
        labels[intervals.contains(truth.unknown, timeline.centre_s)] = UNKNOWN
        present, unknown = (
            intervals.share_covered(each, windows.onsets_s, windows.window_s)
            for each in (truth.events, truth.unknown)
        )
        is_pure = (present > PURE) | (np.round(1 - present - unknown, 9) > PURE)
        trainable, scored = self.roles(windows, labels, is_pure & (labels != UNKNOWN))
        said = repr((truth.events.tolist(), truth.unknown.tolist()))
        yield Labelled(windows, labels, trainable, scored, timeline, said)

    def labelled(self, pipeline: Pipeline) -> Examples:
        examples = super().labelled(pipeline)
        if examples.timeline and not (examples.labels[examples.trainable] == PRESENT).any():
            raise InputError(
                f"No {self.classes()[PRESENT]} covers over {PURE:.0%} of a window of "
                f"{examples.timeline.window_s:g} s, so there is none to train on. Choose shorter "
                "ones with --set window-s=… or, for bursts, --set epoch-s=…."
            )
        return examples

    def roles(self, windows: Windows, labels: Array, is_pure: Array) -> tuple[Array, Array]:
        """Which windows are trained on, and which are scored."""
        raise NotImplementedError


def unbroken_runs(timeline: Timeline, rows: Array) -> list[Array]:
    """One scene's rows, divided wherever a window does not follow the last by the usual step."""
    steps_s = np.diff(timeline.onset_s[rows])
    return np.split(rows, np.flatnonzero(steps_s > 1.001 * steps_s.min(initial=np.inf)) + 1)


def spans(timeline: Timeline, run: Array, is_on: Array, step_s: float) -> Array:
    """The time for which some windows of a run stand: a step's length around each centre."""
    centres_s = timeline.centre_s[run][is_on]
    return intervals.united(np.round(centres_s[:, np.newaxis] + [-step_s / 2, step_s / 2], 6))


def events_name(recording: str) -> str:
    """As BIDS names the events of `sub-01_task-x_eeg.edf`."""
    return f"{safe_name(recording.removesuffix('_eeg').removesuffix('_ieeg'))}_events.tsv"


def timeline_of(predicted: Predictions) -> Timeline:
    assert isinstance(predicted.source, Windows), "a problem is given back its own sources"
    return predicted.source.timeline()
