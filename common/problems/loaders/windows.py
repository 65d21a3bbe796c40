"""Loaders of recordings that have one label each, which all of their windows take."""

import difflib
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path

import numpy as np

from common.data.dataset import Dataset
from common.data.given import listing
from common.data.windows import PickedRecording, Windows, sliding, stretches_of
from common.errors import Faults, InputError, leave_out, warn
from common.io.columns import Cell, cell_under, text_of
from common.io.labelled import list_labelled
from common.io.manifest import ManifestRow
from common.io.numbers import natural_order
from common.pipeline import Array
from common.problems.clues import Clues, Fit
from common.problems.loaders.base import Cadence, DataRequest
from common.problems.loaders.channel_choice import shared_channels
from common.problems.loaders.label_column import label_heading
from common.problems.loaders.omissions import rate_doubts, warn_of_doubts
from common.problems.loaders.recordings import RecordingLoader

_ALIKE = 0.88  # by difflib's measure
_MANY = 10  # recordings


class WindowLoader(RecordingLoader):
    """A loader that gives every window the label of its recording."""

    def cut(
        self, recordings: Sequence[PickedRecording], request: DataRequest
    ) -> dict[PickedRecording, list[Dataset]]:
        labels, parts = {}, {}
        for picked in recordings:
            with request.faults.collecting(picked.recording.listed.where):
                if picked.is_labelled:
                    labels[picked] = self._label(picked)
                parts[picked] = self.windows(picked, request.variant)
        classes = self.classes(Counter(map(str, labels.values())))
        numbers = {name.casefold(): number for number, name in enumerate(classes)}
        for picked in (each for each in parts if each in labels):
            label = str(labels[picked])
            part = parts[picked].with_labels(np.full(len(parts[picked]), numbers[label.casefold()]))
            parts[picked] = part.replace(classes=classes, content=label)
            if picked.recording.listed.label is None and (heading := label_heading(self)):
                parts[picked] = (
                    parts[picked]
                    .with_cells({heading: labels[picked]})
                    .replace(label_column=heading)
                )
        self._account_for_time(parts)
        return {picked: [part] for picked, part in parts.items()}

    def classes(self, counts: Counter[str]) -> tuple[str, ...]:
        """Put the labels in order, given how many recordings have each."""
        if self.options.predicts_numbers or self.options.predicts_shares:
            return tuple(counts)
        return classes_of(counts, "label")

    def windows(self, picked: PickedRecording, variant: Hashable) -> Dataset:
        """Cut a recording into unlabelled windows."""
        windows = Windows(picked, self.onsets_s(picked), self.options.window_s, names=picked.names)
        return Dataset.of(windows, timeline=windows.timeline())

    def onsets_s(self, picked: PickedRecording) -> Array:
        """Lay windows side by side, as `WindowOptions` say."""
        options = self.options
        start_s = (picked.recording.listed.offset_s or 0) + options.start_s
        stretches = stretches_of(picked.signal).clip(min=start_s)
        onsets_s = sliding(stretches, options.window_s, options.window_s)[: options.most_windows]
        if options.start_s and not len(onsets_s):
            raise InputError(
                f"{picked.recording.path} has no {options.window_s:g} s of unbroken signal after "
                f"the first {options.start_s:g} s. Leave it out, or lower start-s."
            )
        return onsets_s

    def _account_for_time(self, parts: Mapping[PickedRecording, Dataset]) -> None:
        """Say how much of the signal the settings leave unused."""
        given = {name: getattr(self.options, name, None) for name in ("start_s", "most_windows")}
        total_s = sum(np.diff(stretches_of(picked.signal)).sum() for picked in parts)
        lost_s = total_s - sum(len(p) * p.required_timeline.window_s for p in parts.values())
        settings = [f"{name.replace('_', '-')}={v:g}" for name, v in given.items() if v]
        if settings and lost_s > 0.5:
            leave_out(
                f"{lost_s:,.0f} of {total_s:,.0f} s of signal ({lost_s / total_s:.0%}), since "
                f"{' and '.join(settings)}."
            )

    def _label(self, picked: PickedRecording) -> Cell:
        """Take a recording's label from its row, or else from the named column within its files."""
        recording, heading = picked.recording, label_heading(self) or ""
        if recording.listed.label is not None:
            return recording.listed.label
        marks = (
            m
            for path in recording.listed.annotations
            for m in self.annotations.read(recording, path)
        )
        values = list(
            dict.fromkeys(cell_under(heading, mark.cells) for mark in marks).keys() - {None}
        )
        if len(values) != 1:
            raise InputError(
                f"{recording.path} needs one label, but its column '{heading}' has "
                f"{listing(sorted(map(text_of, values))) or 'none'}. For labels that change "
                "within a recording, use --problem trials."
            )
        return values[0]


class LabelLoader(WindowLoader):
    """The loader of `labels`: manifests, class folders and competitions, on the shared channels."""

    unlabelled_examples = "a row without a label to the manifest, or a folder named test"

    @classmethod
    def fit_for(cls, clues: Clues) -> Fit | None:
        return Fit(6, "recordings with one label each") if clues.labels_recordings else None

    def listed(self, data: Path, faults: Faults) -> list[ManifestRow]:
        return list_labelled(data, self.options.headings, self.options.encoding, faults)

    def channels(self, offered: Sequence[tuple[str, ...]]) -> tuple[str, ...]:
        return shared_channels(offered)

    def cadence(self) -> Cadence:
        return Cadence(self.options.window_s, earliest_s=self.options.start_s)

    def cut(
        self, recordings: Sequence[PickedRecording], request: DataRequest
    ) -> dict[PickedRecording, list[Dataset]]:
        warn_of_doubts({each.recording: rate_doubts(each) for each in recordings})
        return super().cut(recordings, request)


def classes_of(counts: Counter[str], noun: str) -> tuple[str, ...]:
    """Put labels in their natural order, and warn of any that looks misspelt."""
    for label in (label for label, count in counts.items() if count == 1):
        alike = difflib.get_close_matches(label, counts.keys() - {label}, 1, _ALIKE)
        if len(label) > 3 and alike:
            warn(f"One recording has the {noun} '{label}'. Did you mean '{alike[0]}'?")
        elif counts.total() >= _MANY:
            warn(f"Only one recording has the {noun} '{label}', which makes it a class.")
    return tuple(sorted(counts, key=natural_order))
