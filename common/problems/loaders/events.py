"""What the loaders share whose windows are labelled by annotated events."""

import itertools
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np

from common.data import intervals
from common.data.dataset import UNKNOWN, Dataset
from common.data.timeline import Timeline
from common.data.windows import PickedRecording
from common.errors import warn
from common.io.annotations.origins import Choices
from common.io.manifest import ManifestRow
from common.options import Names
from common.pipeline import Array
from common.problems.loaders.base import DataRequest
from common.problems.loaders.recordings import RecordingLoader
from common.problems.loaders.truth import Truth, TruthReader, Vocabulary
from common.problems.options import RecordingOptions

ABSENT, PRESENT = 0, 1
PURE = 0.9  # a window is trained on only if one class covers more than this share of it

_MOST_LABELS_SHOWN = 8


class EventOptions(RecordingOptions):
    """The settings of the problems that detect events.

    label: the annotations to detect.
    annotators: an event is what any of them marked, or only what all of them did.
    """

    free_of_model = (*RecordingOptions.free_of_model, "annotators")

    label: Names = []
    annotators: Literal["union", "consensus"] = "union"


class EventLoader(RecordingLoader):
    """A loader that slides windows over recordings, and labels each by its centre."""

    labelled_by = "annotations or a label"
    vocabulary: ClassVar[Vocabulary]
    window_setting: ClassVar[str]  # the name of the setting for the windows' length

    @property
    @abstractmethod
    def classes(self) -> tuple[str, str]:
        """The names of the absence, and of the event."""

    @abstractmethod
    def windows(self, picked: PickedRecording) -> Dataset:
        """Cut a recording into unlabelled windows."""

    @abstractmethod
    def roles(self, timeline: Timeline, labels: Array, is_pure: Array) -> tuple[Array, Array]:
        """Say which of a recording's windows are trained on, and which are scored."""

    def choices(self) -> Choices:
        return super().choices()._replace(labels=tuple(self.options.label))

    def is_labelled(self, row: ManifestRow) -> bool:
        return bool(row.annotations) or row.label is not None

    def cut(
        self, recordings: Sequence[PickedRecording], request: DataRequest
    ) -> dict[PickedRecording, list[Dataset]]:
        parts: dict[PickedRecording, Dataset] = {}
        for _, own in itertools.groupby(recordings, lambda each: each.target):
            parts |= self._cut_target(list(own), request)
        return {picked: [part] for picked, part in parts.items()}

    def _cut_target(
        self, recordings: list[PickedRecording], request: DataRequest
    ) -> dict[PickedRecording, Dataset]:
        options, faults = self.options, request.faults
        vocabulary = self.vocabulary.choosing(options.label)
        reader = TruthReader(vocabulary, options.annotators, self.annotations)
        parts, truths = {}, {}
        for picked in recordings:
            with faults.collecting(picked.recording.listed.where):
                parts[picked] = self.windows(picked)
            if picked.is_labelled and picked.recording.header.duration_s:
                with faults.collecting(picked.recording.listed.where):
                    truths[picked] = reader.read(picked.recording, picked.signal.rate_hz)
        with faults.collecting():
            reader.annotations.account_for_rows([item.entry.file for item in request.listed])
        for picked, truth in () if faults else truths.items():
            with faults.collecting(picked.recording.listed.where):
                parts[picked] = self._labelled(parts[picked], truth)
        if faults or not truths:
            return parts
        fault = self._training_fault([parts[each] for each in truths], reader, recordings[0].target)
        return {picked: part.replace(training_fault=fault) for picked, part in parts.items()}

    def _training_fault(
        self, parts: Sequence[Dataset], reader: TruthReader, target: str
    ) -> str | None:
        """Say why a target has no event to train on, and warn of labels that do not count."""
        others = ", ".join(map(repr, sorted(reader.passed_over)[:_MOST_LABELS_SHOWN]))
        event, remedy = self.classes[PRESENT], "Name the labels to detect with --set label=NAME."
        if not any(part.required_timeline.recordings[0].events for part in parts):
            found = f" The labels there are {others}. {remedy}" if others else " Add some."
            return f"No recording of the target '{target}' has a {event}.{found}"
        if others:
            warn(f"These labels do not count as {event}: {others}. {remedy}")
        if any((part.labels[part.trained] == PRESENT).any() for part in parts):
            return None
        return (
            f"No {event} covers over {PURE:.0%} of a window of "
            f"{parts[0].required_timeline.window_s:g} s, so the target '{target}' has none to "
            f"train on. Choose shorter ones with --set {self.window_setting}=…."
        )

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
