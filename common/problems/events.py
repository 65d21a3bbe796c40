"""What the problems that detect annotated events share."""

import itertools
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np

from common.data import intervals
from common.data.dataset import UNKNOWN, Dataset
from common.data.timeline import Timeline
from common.data.windows import PickedRecording
from common.errors import Faults, InputError, warn
from common.io.atomic import distinct_names, safe_name
from common.io.manifest import ManifestRow
from common.options import Names
from common.pipeline import Array
from common.problems.base import DataRequest, Predictions
from common.problems.recordings import RecordingOptions, RecordingsProblem
from common.problems.truth import Truth, TruthReader, Vocabulary
from common.results.held_out import HeldOut
from common.results.mistakes import Mistake

ABSENT, PRESENT = 0, 1
PURE = 0.9  # a window is trained on only if one class covers more than this share of it

_MOST_LABELS_SHOWN = 8


class EventOptions(RecordingOptions):
    """The settings of the problems that detect events.

    label: the annotations to detect.
    annotators: an event is what any of them marked, or only what all of them did.
    """

    label: Names = []
    annotators: Literal["union", "consensus"] = "union"


class EventProblem(RecordingsProblem):
    """A problem that slides windows over recordings, and labels each by its centre."""

    labelled_by = "annotations or a label"
    vocabulary: ClassVar[Vocabulary]
    window_setting: ClassVar[str]  # the name of the setting for the windows' length
    classes: tuple[str, str]  # absence, then the event

    @abstractmethod
    def windows(self, picked: PickedRecording) -> Dataset:
        """Cut a recording into unlabelled windows."""

    @abstractmethod
    def roles(self, timeline: Timeline, labels: Array, is_pure: Array) -> tuple[Array, Array]:
        """Say which of a recording's windows are trained on, and which are scored."""

    def mistakes(self, held_out: HeldOut) -> Iterator[Mistake]:
        return (replace(each, watched=PRESENT) for each in super().mistakes(held_out))

    def is_labelled(self, row: ManifestRow) -> bool:
        return bool(row.annotations) or row.label is not None

    def cut(
        self, recordings: Sequence[PickedRecording], request: DataRequest, faults: Faults
    ) -> dict[PickedRecording, list[Dataset]]:
        parts: dict[PickedRecording, Dataset] = {}
        for _, own in itertools.groupby(recordings, lambda each: each.target):
            parts |= self._cut_target(list(own), request, faults)
        return {picked: [part] for picked, part in parts.items()}

    def _cut_target(
        self, recordings: list[PickedRecording], request: DataRequest, faults: Faults
    ) -> dict[PickedRecording, Dataset]:
        options = self.options
        vocabulary = self.vocabulary.choosing(options.label)
        reader = TruthReader(vocabulary, options.annotators, options.annotation_reader())
        parts, truths = {}, {}
        for picked in recordings:
            with faults.collecting(picked.recording.listed.where):
                parts[picked] = self.windows(picked)
            if picked.is_labelled and picked.recording.header.duration_s:
                with faults.collecting(picked.recording.listed.where):
                    truths[picked] = reader.read(picked.recording, picked.signal.rate_hz)
        with faults.collecting():
            reader.annotations.account_for_rows(request.listed)
            self._check_events(
                [] if faults else list(truths.values()), reader, recordings[0].target
            )
        if faults or not truths:
            return parts
        for picked, truth in truths.items():
            with faults.collecting(picked.recording.listed.where):
                parts[picked] = self._labelled(parts[picked], truth)
        trains_nothing = request.only_predicts and all(each.is_labelled for each in recordings)
        if faults or trains_nothing or self.is_only_scoring:
            return parts
        if not any((part.labels[part.trained] == PRESENT).any() for part in parts.values()):
            window_s = parts[recordings[0]].required_timeline.window_s
            raise InputError(
                f"No {self.classes[PRESENT]} covers over {PURE:.0%} of a window of {window_s:g} s, "
                f"so the target '{recordings[0].target}' has none to train on. Choose shorter "
                f"ones with --set {self.window_setting}=…."
            )
        return parts

    def _check_events(self, truths: Sequence[Truth], reader: TruthReader, target: str) -> None:
        others = ", ".join(map(repr, sorted(reader.passed_over)[:_MOST_LABELS_SHOWN]))
        event, remedy = self.classes[PRESENT], "Name the labels to detect with --set label=NAME."
        if truths and not (self.is_only_scoring or any(len(truth.events) for truth in truths)):
            found = f" The labels there are {others}. {remedy}" if others else " Add some."
            raise InputError(f"No recording of the target '{target}' has a {event}.{found}")
        if others:
            warn(f"These labels do not count as {event}: {others}. {remedy}")

    def _labelled(self, windows: Dataset, truth: Truth) -> Dataset:
        info = replace(windows.required_timeline.recordings[0], events=truth.events.tolist())
        timeline = replace(windows.required_timeline, recordings=(info,))
        labels = intervals.contains(truth.events, timeline.centre_s).astype(int)
        labels[intervals.contains(truth.unknown, timeline.centre_s)] = UNKNOWN
        present, unknown = (
            intervals.share_covered(each, timeline.onset_s, timeline.window_s)
            for each in (truth.events, truth.unknown)
        )
        is_pure = (present > PURE) | (np.round(1 - present - unknown, 9) > PURE)
        trained, scored = self.roles(timeline, labels, is_pure & (labels != UNKNOWN))
        return Dataset.of(
            windows.sources[0],
            labels,
            trained=trained,
            scored=scored,
            timeline=timeline,
            classes=self.classes,
            content=repr((truth.events.tolist(), truth.unknown.tolist())),
            options=windows.options,
        )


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
