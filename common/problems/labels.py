"""The problem `labels`, and what it shares with all problems that have one label per recording."""

import difflib
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from common.data.dataset import Dataset
from common.data.windows import PickedRecording, Windows, sliding, stretches_of
from common.errors import Faults, InputError, warn
from common.io.labelled import list_labelled
from common.io.manifest import ManifestRow
from common.io.numbers import natural_order
from common.options import Count, Positive, not_a_flag
from common.pipeline import Array
from common.problems.base import DataRequest, Predictions
from common.problems.classification import (
    Classification,
    ClassificationOptions,
    OutputRow,
    names_of,
)
from common.problems.decision import Decision
from common.problems.demos import write_labelled_recordings
from common.problems.omissions import rate_doubts, warn_of_doubts
from common.problems.recordings import RecordingOptions, RecordingsProblem
from common.results.held_out import HeldOut
from common.results.mistakes import Mistake, confident_mistakes

_ALIKE = 0.88  # by difflib's measure
_MANY = 10  # recordings


class WindowOptions(RecordingOptions):
    """The settings that choose a recording's windows.

    start_s: the time at the start of each recording that is passed over.
    most_windows: only so many of each recording's windows are used, from the first on.
    """

    window_s: Positive = 4
    start_s: Annotated[float, BeforeValidator(not_a_flag), Field(ge=0, allow_inf_nan=False)] = 0
    most_windows: Count | None = None


class LabelledRecordings(RecordingsProblem):
    """A problem in which every window has the label of its recording."""

    def cut(
        self, recordings: Sequence[PickedRecording], request: DataRequest, faults: Faults
    ) -> dict[PickedRecording, list[Dataset]]:
        counts = Counter(
            str(each.recording.listed.label) for each in recordings if each.is_labelled
        )
        classes, parts = self.classes(counts), {}
        for picked in recordings:
            with faults.collecting(picked.recording.listed.where):
                part = self.windows(picked, request.variant)
                parts[picked] = [
                    self._labelled(part, picked, classes) if picked.is_labelled else part
                ]
        return parts

    def decide(self, predicted: Predictions) -> Decision:
        mean = predicted.probabilities.mean(axis=0)
        return predicted.decision(
            label=predicted.classes[mean.argmax()], confidence=float(mean.max())
        )

    def mistakes(self, held_out: HeldOut) -> Iterator[Mistake]:
        units = (rows for _, rows in held_out.timeline.by_recording())
        return confident_mistakes(held_out, units, are_averaged=True)

    def count_answers(self, held_out: HeldOut) -> int:
        return len(held_out.timeline.recordings)

    def classes(self, counts: Counter[str]) -> tuple[str, ...]:
        """Put the labels in order, given how many recordings have each."""
        return classes_of(counts, "label")

    def windows(self, picked: PickedRecording, variant: Hashable) -> Dataset:
        """Cut a recording into unlabelled windows."""
        windows = Windows(picked, self.onsets_s(picked), self.options.window_s, names=picked.names)
        settled = {"channel": list(picked.names), "resample-to": picked.rate_hz}
        return Dataset.of(windows, timeline=windows.timeline(), options=settled)

    def onsets_s(self, picked: PickedRecording) -> Array:
        """Lay windows side by side, as `WindowOptions` say."""
        options = self.options
        stretches = stretches_of(picked.signal).clip(min=options.start_s)
        onsets_s = sliding(stretches, options.window_s, options.window_s)[: options.most_windows]
        if options.start_s and not len(onsets_s):
            raise InputError(
                f"{picked.recording.path} has no {options.window_s:g} s of unbroken signal after "
                f"the first {options.start_s:g} s. Leave it out, or lower start-s."
            )
        return onsets_s

    def _labelled(
        self, windows: Dataset, picked: PickedRecording, classes: tuple[str, ...]
    ) -> Dataset:
        label, names = str(picked.recording.listed.label), [name.casefold() for name in classes]
        return Dataset.of(
            windows.sources[0],
            np.full(len(windows), names.index(label.casefold())),
            timeline=windows.timeline,
            classes=classes,
            content=label,
            options=windows.options,
        )


class LabelOptions(ClassificationOptions, WindowOptions):
    """The settings of `labels`."""

    free_of_model = (*RecordingOptions.free_of_model, "start-s", "most-windows")


class Labels(Classification, LabelledRecordings):
    """Recordings with one label each, of any channels and any length: which class is it?"""

    name = "labels"
    options_class = LabelOptions
    splits = ("subjects", "recordings")
    scored_by = "recordings"
    unlabelled_examples = "a row without a label to the manifest, or a folder named test"

    @staticmethod
    def simulate(folder: Path) -> dict[str, Any]:
        write_labelled_recordings(folder)
        return {}

    def listed(self, data: Path, faults: Faults) -> list[ManifestRow]:
        return list_labelled(data, self.options.columns, self.options.encoding, faults)

    def cut(
        self, recordings: Sequence[PickedRecording], request: DataRequest, faults: Faults
    ) -> dict[PickedRecording, list[Dataset]]:
        warn_of_doubts({each.recording: rate_doubts(each) for each in recordings})
        return super().cut(recordings, request, faults)

    def scored_predictions(self, held_out: HeldOut) -> HeldOut:
        return mean_by_recording(held_out)

    def output_rows(self, examples: Dataset) -> list[OutputRow]:
        (recording,) = examples.required_timeline.recordings
        return [
            OutputRow(
                {"recording": recording.name, "subject": recording.subject}, names_of(recording)
            )
        ]

    def output_probabilities(self, predictions: Predictions) -> Array:
        return np.asarray(predictions.probabilities.mean(axis=0, keepdims=True))


def mean_by_recording(held_out: HeldOut) -> HeldOut:
    """Average the probabilities of each recording's windows, within each fold and view."""
    timeline = held_out.timeline
    keys = np.column_stack([timeline.recording, held_out.rows.folds, timeline.view])
    _, firsts, unit, counts = np.unique(keys, True, True, True, axis=0)
    sums = np.zeros((len(counts), len(held_out.rows.classes)))
    np.add.at(sums, unit.ravel(), held_out.probabilities)
    return replace(held_out.take(firsts), probabilities=sums / counts[:, np.newaxis])


def classes_of(counts: Counter[str], noun: str) -> tuple[str, ...]:
    """Put labels in their natural order, and warn of any that looks misspelt."""
    for label in (label for label, count in counts.items() if count == 1):
        alike = difflib.get_close_matches(label, counts.keys() - {label}, 1, _ALIKE)
        if len(label) > 3 and alike:
            warn(f"One recording has the {noun} '{label}'. Did you mean '{alike[0]}'?")
        elif counts.total() >= _MANY:
            warn(f"Only one recording has the {noun} '{label}', which makes it a class.")
    return tuple(sorted(counts, key=natural_order))
