"""Cut trials out of continuous recordings, at their annotations."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from common.data import intervals
from common.data.arrays import ArraySource
from common.data.conforming import Extent, conformed
from common.data.dataset import Dataset
from common.data.given import listing
from common.data.source import Source
from common.data.windows import PickedRecording, Windows, sliding, stretches_of
from common.errors import Faults, InputError, leave_out, some, warn
from common.io.annotations.origins import Choices
from common.io.annotations.pairs import paired
from common.io.folders import list_recordings
from common.io.header import BOOKKEEPING, LONGEST_PULSE_S, Annotation
from common.io.manifest import ManifestRow
from common.io.recording import Recording, some_of
from common.io.signal import Signal
from common.pipeline import Array
from common.pipeline.strip import window_samples
from common.problems.clues import Clues, Fit
from common.problems.loaders.base import Cadence, DataRequest
from common.problems.loaders.channel_choice import shared_channels
from common.problems.loaders.label_column import label_heading
from common.problems.loaders.omissions import rate_doubts, warn_of_doubts
from common.problems.loaders.recordings import RecordingLoader
from common.problems.loaders.rows import with_votes
from common.problems.loaders.trial_labels import TrialLabels, labelled_trials
from common.problems.options import TrialOptions

TRIALS = "epochs, or recordings with annotated trials"

_ALIKE_IN_LENGTH = 1.25  # the longest annotation over the shortest


class TrialLoader(RecordingLoader):
    """A loader that cuts a trial at each annotation, or windows out of each."""

    labelled_by = "annotations or a label"
    unlabelled_examples = "a row without annotations to the manifest, or trials whose label is None"
    aligns_to_events = True

    @classmethod
    def fit_for(cls, clues: Clues) -> Fit | None:
        return Fit(1, TRIALS) if clues.names_annotations or clues.annotation_labels else None

    def listed(self, data: Path, faults: Faults) -> list[ManifestRow]:
        options = self.options
        rows = list_recordings(
            data, options.columns, options.encoding, faults, needs_subjects=False
        )
        if any(map(self.is_labelled, with_votes(rows, options, Faults()))):
            return rows
        return [replace(row, annotations=(row.file,)) for row in rows]  # each is cut at its own

    def is_labelled(self, row: ManifestRow) -> bool:
        has_empty_label = row.label is None and row.label_column and "label" in self.options.columns
        return bool(row.annotations and not has_empty_label) or row.label is not None

    def channels(self, offered: Sequence[tuple[str, ...]]) -> tuple[str, ...]:
        return shared_channels(offered)

    def choices(self) -> Choices:
        asked = tuple(name for names in self.options.label.values() for name in names)
        return super().choices()._replace(labels=asked, window_s=self.options.window_s)

    def cadence(self) -> Cadence:
        return Cadence(self.options.window_s, self.options.start_s or 0, is_on_samples=True)

    def conformed(self, given: ArraySource) -> ArraySource:
        assert self.template is not None
        return conformed(given, self.template, extent_of(self.options))

    def cut(
        self, recordings: Sequence[PickedRecording], request: DataRequest
    ) -> dict[PickedRecording, list[Dataset]]:
        """Cut every recording alike, and say once what had to be left out."""
        warn_of_doubts({each.recording: rate_doubts(each) for each in recordings})
        options, annotations = self.options, {}
        for picked in recordings:
            with request.faults.collecting(picked.recording.listed.where):
                annotations[picked] = self._annotations(picked)
        request.faults.check()
        self.annotations.account_for_rows([item.entry.file for item in request.listed])
        labels = labelled_trials(annotations, options, label_heading(self), self.annotations)
        marks = labels.marks
        if bare := [each.recording for each in recordings if each.is_labelled and not marks[each]]:
            warn(f"No trial of any class is in {some_of(bare)}, so those can only be predicted.")
        for picked in (each for each in recordings if not (marks[each] or each.is_labelled)):
            marks[picked] = _unknown_trials(picked, annotations[picked], options)
        if not (every := [mark for own in marks.values() for mark in own]):
            return {}
        length_s = self._template_length_s() or _length_s(options, every)

        parts, left_out = {}, Counter[Recording]()
        for picked in (each for each in recordings if marks[each]):
            onsets_s, origins, left_out[picked.recording] = _onsets_s(
                picked.signal, marks[picked], options, length_s
            )
            is_long = marks[picked][0].duration_s > 2 * ((options.start_s or 0) + length_s)
            if is_long and not (annotations[picked] or options.window_s):
                warn(
                    f"{picked.recording.path} has no annotations, so only one trial at its start "
                    "is predicted. For more, name a table of their onsets in the manifest."
                )
            own = [marks[picked][at] for at in origins]
            if picked.is_labelled:
                kept = _once_each(picked.recording, onsets_s, own, labels)
                onsets_s, own = onsets_s[kept], [own[at] for at in kept]
            parts[picked] = [self._table(picked, onsets_s, length_s, own, labels)] if own else []
        _report(+left_out, length_s, is_any_left=any(parts.values()))
        return parts

    def _table(
        self,
        picked: PickedRecording,
        onsets_s: Array,
        length_s: float,
        marks: Sequence[Annotation],
        labels: TrialLabels,
    ) -> Dataset:
        """Make the table of one recording's trials. `marks` has the annotation of each."""
        options = self.options
        is_of_older_model = self.template is not None and self.template.preparation.length_s is None
        as_mne_counts = not (options.window_s or is_of_older_model)
        windows = Windows(
            picked, onsets_s, length_s, names=picked.names, as_mne_counts=as_mne_counts
        )
        settled: dict[str, object] = {"label": labels.setting}
        if not options.window_s:
            settled["end-s"] = round((options.start_s or 0) + length_s, 9)
        numbers = [labels.numbers[mark.label] for mark in marks] if picked.is_labelled else None
        headings = dict.fromkeys(heading for mark in marks for heading in mark.cells)
        return Dataset.of(
            windows,
            None if numbers is None else np.array(numbers),
            timeline=windows.timeline(),
            wholes=_wholes(windows) if options.window_s else {},
            columns={h: np.array([mark.cells.get(h) for mark in marks], object) for h in headings},
            classes=labels.classes,
            content=repr((labels.classes, onsets_s.tolist(), length_s, numbers or True)),
            options=settled,
            label_column=labels.column,
            training_fault=labels.training_fault,
        )

    def _template_length_s(self) -> float | None:
        """Take a model's length, if it was trained on arrays and so has no setting for it."""
        if self.template is None or self.options.window_s or self.options.end_s is not None:
            return None
        return self.template.layout.samples / self.template.layout.rate_hz

    def _annotations(self, picked: PickedRecording) -> list[Annotation]:
        """Read the annotations that a row names, else take its label for one, else the file's own.

        Marks of a start and an end make one trial, if it is asked for by name or has no other
        length.
        """
        recording, row, options = picked.recording, picked.recording.listed, self.options
        if row.label is not None and not row.annotations:
            return _whole(picked.signal, row.label)
        asked = {name.casefold() for names in options.label.values() for name in names}

        def is_wanted(name: str) -> bool:
            return name.casefold() in asked if asked else options.end_s is None

        by_file = [
            paired(self.annotations.read(recording, path), is_wanted, path)
            for path in row.annotations or [row.file]
        ]
        _warn_of_near_copies(recording, by_file)
        marks = {
            (mark.identity, repr(mark.cells) if picked.is_labelled else ""): mark
            for mark in itertools.chain(*by_file)
        }
        return sorted(marks.values(), key=lambda mark: mark.identity)


def extent_of(options: TrialOptions) -> Extent:
    """Say where a trial lies around its event. Windows lie around none."""
    return Extent() if options.window_s else Extent(options.start_s, options.end_s)


def _wholes(windows: Windows) -> dict[Source, Any]:
    """Lay windows on the time that no class claims, so that no gap tells of the labels."""
    stretches, length_s = stretches_of(windows.signal), windows.window_s
    taken = np.column_stack([windows.onsets_s, windows.onsets_s + length_s])
    free = np.vstack([intervals.without(stretch, taken) for stretch in stretches])
    if not len(fillers_s := sliding(free, length_s, length_s)):
        return {}
    order = np.argsort(onsets_s := np.r_[windows.onsets_s, fillers_s], kind="stable")
    filled = windows.moved(onsets_s[order], length_s)
    whole = Dataset.of(filled, timeline=filled.timeline())
    return {windows: (whole, np.flatnonzero(order < windows.count))}


def _whole(signal: Signal, label: str) -> list[Annotation]:
    return [Annotation(*stretch, label) for stretch in signal.stretches]


def _unknown_trials(
    picked: PickedRecording, annotations: Sequence[Annotation], options: TrialOptions
) -> list[Annotation]:
    """Find the trials to predict in a recording none of whose annotations is of a class."""
    timed = (each for each in annotations if not math.isnan(each.onset_s))
    marks = [each for each in timed if not BOOKKEEPING.fullmatch(each.label)]
    if options.window_s or not marks:
        return _whole(picked.signal, "")
    if len(kinds := dict.fromkeys(each.label for each in marks)) > 1:
        warn(
            f"A recording to predict has no annotation of any class, so it is cut at all of "
            f"{listing(kinds)}. Name a table of its trials in the manifest, and predict "
            "with --model."
        )
    return marks


def _length_s(options: TrialOptions, marks: Sequence[Annotation]) -> float:
    start_s = options.start_s or 0
    if options.window_s:
        return options.window_s
    if options.end_s is not None and options.end_s <= start_s:
        raise InputError(
            f"A trial would end at {options.end_s:g} s, before it starts. Set start-s too."
        )
    if options.end_s is not None:
        return options.end_s - start_s
    shortest_s, longest_s = (f(each.duration_s for each in marks) for f in (min, max))
    if shortest_s <= max(0, start_s) or longest_s > _ALIKE_IN_LENGTH * shortest_s:
        last = (
            f"{shortest_s:g} s"
            if shortest_s == longest_s
            else f"from {shortest_s:g} to {longest_s:g} s"
        )
        raise InputError(
            f"The annotations last {last}, but all trials need one length. Give their end with "
            "--set end-s=SECONDS, cut long ones up with --set window-s=SECONDS, or choose among "
            "the annotations with --set label=NAME,NAME."
        )
    if longest_s - shortest_s > 1e-3:
        warn(
            f"The annotations last from {shortest_s:g} to {longest_s:g} s, so every trial ends "
            f"after {shortest_s:g} s. The setting end-s chooses another end."
        )
    return shortest_s - start_s


def _onsets_s(
    signal: Signal, marks: Sequence[Annotation], options: TrialOptions, length_s: float
) -> tuple[Array, Array, int]:
    """Find each trial's onset and its annotation's number, and count those that do not fit.

    The annotation and the offset from it each go to their nearest sample, as they do in MNE.
    """
    start_s, rate_hz = options.start_s or 0, signal.rate_hz
    counts = np.ones(len(marks), dtype=int)
    if options.window_s:
        ends_s = np.array([m.duration_s if options.end_s is None else options.end_s for m in marks])
        counts = np.floor((ends_s - start_s) / length_s + 1e-7).astype(int).clip(min=0)
    origins = np.repeat(np.arange(len(marks)), counts)
    offsets_s = start_s + length_s * np.concatenate([np.arange(count) for count in counts])
    events_s = np.array([mark.onset_s for mark in marks])[origins]

    stretches = stretches_of(signal)
    within = (np.searchsorted(stretches[:, 0], events_s + offsets_s + 0.5 / rate_hz) - 1).clip(
        min=0
    )
    zeros_s, stops_s = stretches[within].T
    firsts = np.round((events_s - zeros_s) * rate_hz) + np.round(offsets_s * rate_hz)
    lasts = firsts + window_samples(length_s, rate_hz)
    fits = (firsts >= 0) & (lasts <= np.round((stops_s - zeros_s) * rate_hz))
    onsets_s = np.round(zeros_s + firsts / rate_hz, 9)[fits]
    order = np.argsort(onsets_s, kind="stable")
    return onsets_s[order], origins[fits][order], int((~fits).sum() + (counts == 0).sum())


def _warn_of_near_copies(recording: Recording, by_file: Sequence[Sequence[Annotation]]) -> None:
    """Count the events that two annotators have marked a moment apart."""
    marks = sorted((m.label, m.onset_s, at) for at, own in enumerate(by_file) for m in own)
    pairs = ((a, b) for a, b in itertools.pairwise(marks) if a[0] == b[0] and a[2] != b[2])
    if count := sum(0 < b[1] - a[1] < LONGEST_PULSE_S for a, b in pairs):
        warn(
            f"Two files of annotations mark {count:,} event(s) of {recording.path.name} a moment "
            "apart, and each mark becomes a trial. If they mean the same, name only one file."
        )


def _once_each(
    recording: Recording, onsets_s: Array, marks: Sequence[Annotation], labels: TrialLabels
) -> list[int]:
    """List the trials to keep: one of those that have the same signal, if they agree in label."""
    together: dict[float, list[int]] = {}
    for at, onset_s in enumerate(onsets_s.tolist()):
        together.setdefault(onset_s, []).append(at)
    kept, disputed, repeats = [], [], 0
    for own in together.values():
        if len({labels.numbers[marks[at].label] for at in own}) == 1:
            kept.append(own[0])
            repeats += len(own) - 1
        else:
            names = " and ".join(dict.fromkeys(repr(marks[at].label) for at in own))
            disputed.append(f"{marks[own[-1]].onset_s:g} s ({names})")
    if repeats:
        leave_out(f"{repeats:,} trial(s) of {recording.path.name} that repeat another.")
    if disputed:
        warn(
            f"{recording.path} gives {len(disputed):,} trial(s) several labels, so they are left "
            f"out: at {some(list(dict.fromkeys(disputed)))}. Correct them, or choose among the "
            "labels with --set label=NAME,NAME."
        )
    return kept


def _report(left_out: Counter[Recording], length_s: float, *, is_any_left: bool) -> None:
    if not left_out:
        return
    cause = (
        f"{left_out.total()} trial(s) of {length_s:g} s, in {some_of(list(left_out))}, would pass "
        "an end of their recording or of their annotation, or cross a gap"
    )
    if not is_any_left:
        raise InputError(f"No trial is left: {cause}. Check start-s, end-s and window-s.")
    warn(f"{cause}. They are left out.")
