"""Loaders of examples that are already cut: a user's Dataset, or files of epochs."""

import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from common.data.arrays import ArraySource
from common.data.conforming import Extent, conformed, template_for
from common.data.dataset import UNKNOWN, Dataset, labelled_as, with_same_classes
from common.data.given import as_values
from common.data.source import Layout, Source, Template
from common.data.timeline import rows_by_value
from common.errors import Faults, InputError, leave_out, some, warn
from common.hashing import digest, digest_of_numbers
from common.io.annotations.names import is_missing
from common.io.columns import find_heading, no_such_column
from common.io.epochs import may_hold_epochs
from common.io.folders import list_recordings
from common.io.labelled import list_labelled
from common.io.manifest import ManifestRow
from common.io.trial_arrays import ARRAY_SUFFIXES
from common.io.votes import leading_classes, vote_headings
from common.pipeline import Array
from common.pipeline.strip import window_samples
from common.problems.clues import Clues, Fit
from common.problems.loaders.base import DataRequest, Item, Loader
from common.problems.loaders.channel_choice import shared_channels
from common.problems.loaders.epoch_files import read_epoch_files
from common.problems.loaders.identities import warn_of_lookalikes
from common.problems.loaders.label_choice import LabelChoice, picks_events
from common.problems.loaders.label_column import PURPOSE, label_heading
from common.problems.loaders.trials import TRIALS, extent_of
from common.units import microvolts_in

_EVENT = "event"  # the column that keeps the events' names, when another gives the labels


class ArrayLoader(Loader):
    """A loader of arrays shaped (examples, channels, samples), which `arrays` reads."""

    unlabelled_examples = "examples whose label is None, or a file of them without labels"
    _files: Sequence[str] = ()  # their names, once they have been read

    @property
    def extent(self) -> Extent:
        """The part of each array's examples that is used. By default they are taken whole."""
        return Extent()

    def arrays(self, request: DataRequest) -> dict[str, Dataset]:
        """Read the data as Datasets, by the names of their files. Other data gives none."""
        if isinstance(request.data, Dataset):
            self._refuse_settings_of_files(request.data, request)
            return {"": request.data}
        rows = self.listed(request.data, request.faults)
        tables = read_epoch_files(rows, self.options, request, self.may_hold_arrays)
        self._files = [row.file.name for row in rows] if tables else []
        return tables

    def listed(self, data: Path, faults: Faults) -> list[ManifestRow]:
        options = self.options
        return list_recordings(
            data, options.columns, options.encoding, faults, needs_subjects=False
        )

    def may_hold_arrays(self, path: Path) -> bool:
        return may_hold_epochs(path)

    def items(self, request: DataRequest) -> list[Item]:
        """List each recording's labelled examples, and those that it has to predict."""
        parts = [
            (file, part)
            for file, given in self.arrays(request).items()
            for part in given.by_source()
        ]
        if not parts:
            return []
        for name in ("times", "label-step-s", "cues", "trigger-mask", "bad-marks"):
            request.refuse_setting(name, "examples that are already cut have no annotations")
        items = []
        for (file, _), part in zip(parts, self._labelled([part for _, part in parts]), strict=True):
            _warn_of_repeats(part)
            part, timeline = _as_now(part, file), part.required_timeline
            for key, rows in rows_by_value(2 * timeline.recording + part.predicted):
                recording = part.required_timeline.recordings[key // 2]
                items.append(
                    Item(recording.name, recording.subject, not key % 2, (part, rows), file)
                )
        warn_of_lookalikes(
            (item.subject for item in items),
            "subjects",
            "If a set is one person, spell it one way: scores are too good otherwise.",
        )
        return items

    def load(self, items: Sequence[Item], request: DataRequest) -> dict[Item, list[Dataset]]:
        """Make one table of each array's rows for each target, in which they keep their order."""
        together: dict[tuple[Dataset, str], list[Item]] = {}
        for item in items:
            together.setdefault((item.entry[0], item.target), []).append(item)
        parts = {own[0]: _rows_of_items(own) for own in together.values()}
        if labelled := [item for item in parts if item.is_labelled]:
            parts |= zip(labelled, self.classified([parts[item] for item in labelled]), strict=True)
        loaded: dict[Item, list[Dataset]] = {item: [] for item in items}
        for target in dict.fromkeys(item.target for item in parts):
            if own := {
                item: part for item, part in parts.items() if item.target == target and len(part)
            }:
                alike = self._alike(list(own.values()), [item.entry[0] for item in own])
                loaded |= zip(own, ([part] for part in alike), strict=True)
        return loaded

    def account_for_unlabelled(self, items: Sequence[Item]) -> None:
        if count := sum(len(item.entry[1]) for item in items if not item.is_labelled):
            leave_out(f"{count:,} example(s) without a label, which are only to predict.")

    def lacking_labels(self, whose: str) -> str:
        if whose or not self._files:
            return super().lacking_labels(whose)
        return (
            f"There are trials in {some(self._files)}, but no labels. Save those in the file as y, "
            "or beside X.npy as y.npy, or name their file in a manifest under 'annotations'. To "
            "predict these trials, pass --model (in Python, models=)."
        )

    def classified(self, parts: Sequence[Dataset]) -> list[Dataset]:
        """Give labelled tables the same classes, which are those that their rows have."""
        parts = with_same_classes(parts)
        present = np.unique(np.concatenate([part.labels for part in parts]))
        classes = tuple(parts[0].classes[number] for number in present)
        if not (self.options.predicts_numbers or parts[0].classes_are_texts):
            fraction = next((name for name in classes if as_values([name]).dtype.kind == "U"), None)
            if fraction and fraction[-1].isdigit():
                raise InputError(
                    f"The labels hold {fraction}, but a class is a whole number or a text. To "
                    "predict numbers, set label-kind=numbers (in Python, in options=)."
                )
        return [
            part.replace(labels=np.searchsorted(present, part.labels), classes=classes)
            for part in parts
        ]

    def settled(self, sources: Sequence[ArraySource], template: Template) -> dict[str, Any]:
        """List the settings that the arrays have settled, by which a model cuts a recording."""
        return {
            "channel": list(template.layout.channel_names or ()),
            "resample-to": template.layout.rate_hz,
        }

    def conformed(self, given: ArraySource) -> ArraySource:
        assert self.template is not None
        return conformed(given, self._on_chosen_channels(self.template), self.extent)

    def content(self, dataset: Dataset, parts: Sequence[Dataset]) -> str:
        sources = list(map(source_of, parts))
        signals = [source.digest for source in sources]
        units = [(source.stored.rate_hz, source.stored.channel_names) for source in sources]
        rows = digest_of_numbers(dataset.labels, dataset.groups)
        return digest(repr((signals, rows, units, dataset.classes, dataset.group_names)))

    def _on_chosen_channels(self, template: Template) -> Template:
        """Let the setting `channel` pick the channels for a model that knows no names."""
        names = tuple(self.options.channel)
        if template.layout.channel_names or len(names) != template.layout.channels:
            return template
        return replace(template, layout=replace(template.layout, channel_names=names))

    def _labelled(self, parts: list[Dataset]) -> list[Dataset]:
        """Take the labels from the named column. A table that lacks it is to be predicted."""
        if self.options.predicts_shares:
            return list(map(self._voted, parts))
        heading = label_heading(self)
        if not (heading and any(find_heading(heading, part.columns) for part in parts)):
            if heading and "label" in self.options.columns:
                raise no_such_column(heading, (h for part in parts for h in part.columns), PURPOSE)
            return parts
        relabelled = []
        for part in parts:
            found = find_heading(heading, part.columns)
            cells = part.columns[found] if found else np.full(len(part), None)
            if 0 < (missing := sum(cell is None for cell in cells)) < len(part):
                warn(
                    f"{missing:,} examples have no value under '{found}', so they can only be "
                    "predicted."
                )
            events = (
                {_EVENT: np.array([*part.classes, None], object)[part.labels]}
                if part.classes
                else {}
            )
            part = part.replace(columns=events | part.columns, label_column=found)
            relabelled.append(labelled_as(part, cells, source_of(part).name))
        return relabelled

    def _voted(self, part: Dataset) -> Dataset:
        """Label each example that has votes with their leading class."""
        if not (votes := vote_headings(self.options.votes, part.columns)):
            return part
        labels = leading_classes(part.ids, part.columns, votes)
        return labelled_as(part, np.array(labels, object), source_of(part).name)

    def _alike(self, parts: Sequence[Dataset], arrays: Sequence[Dataset]) -> list[Dataset]:
        """Bring one target's tables to the model's template, or else to one that suits them all.

        `arrays` has, for each, the table of the whole array that it is taken from.
        """
        given = list(map(source_of, parts))
        template = self.template or self._template_for(given)
        sources = [
            self.conformed(each) if self.template else conformed(each, template, self.extent)
            for each in given
        ]
        settled = self.settled(sources, template)
        alike = []
        for part, source, array in zip(parts, sources, arrays, strict=True):
            alike.append(
                _cut_as(part, source).replace(
                    options=part.options | settled,
                    preparation=template.preparation,
                    wholes=_wholes(part, source, array),
                )
            )
        return alike

    def _template_for(self, sources: Sequence[ArraySource]) -> Template:
        layouts = [source.stored for source in sources]
        if self.options.channel and not layouts[0].channel_names:
            raise InputError(
                "The setting 'channel' needs the channels' names. Give the data those."
            )
        channels = tuple(self.options.channel) or shared_channels(
            [each.channel_names or () for each in layouts]
        )
        rate_hz = self.options.resample_to or statistics.mode(each.rate_hz for each in layouts)
        return template_for(sources, channels, rate_hz, self.extent, is_causal=self.options.causal)

    def _refuse_settings_of_files(self, data: Dataset, request: DataRequest) -> None:
        options, source = self.options, source_of(data.by_source()[0])
        if options.rate not in (None, source.stored.rate_hz):
            request.refuse_setting("rate", "a Dataset has its own, which resample-to can change")
        if options.unit and microvolts_in(options.unit) != source.microvolts:
            request.refuse_setting("unit", "a Dataset has its own")
        request.refuse_setting("channel-names", "a Dataset takes them as channels=")
        if options.columns.keys() - {"label"}:
            request.refuse_setting("columns", "of a Dataset's, it can name only the label")


class TrialArrays(ArrayLoader):
    """The loader of the epochs of `trials`, which can be cropped and chosen by their events."""

    aligns_to_events = True

    @classmethod
    def fit_for(cls, clues: Clues) -> Fit | None:
        return Fit(7, TRIALS) if clues.has_epochs else None

    @property
    def extent(self) -> Extent:
        return extent_of(self.options)

    def classified(self, parts: Sequence[Dataset]) -> list[Dataset]:
        """Rename and merge the labels as the setting `label` says, and drop trials of no class."""
        wanted, are_numbers = self.options.label, self.options.predicts_numbers
        labels = {name for part in parts for name in part.classes}
        has_events = all(part.label_column and _EVENT in part.columns for part in parts)
        fault = None
        if has_events and picks_events(wanted, labels, are_numbers=are_numbers):
            picking = LabelChoice(
                wanted, {str(name) for part in parts for name in part.columns[_EVENT]}
            )
            events = Counter(str(name) for part in parts for name in part.columns[_EVENT])
            picking.account_for_others(events, "Epochs")
            parts = [
                rows_of(part, np.isin(part.columns[_EVENT].astype(str), list(picking.numbers)))
                for part in parts
            ]
            wanted, fault = {}, picking.training_fault()
        elif wanted and are_numbers and not self.template:
            raise InputError(
                "The setting 'label' chooses classes, but these labels are numbers. Leave it out."
            )
        parts = super().classified(parts)
        if are_numbers:
            return [part.replace(training_fault=fault) for part in parts]
        found = parts[0].classes
        choice = LabelChoice(wanted or {n: [n] for n in found if not is_missing(n)}, found)
        counts = np.bincount(np.concatenate([part.labels for part in parts]))
        choice.account_for_others(dict(zip(found, counts.tolist(), strict=True)), "Epochs")
        about = {
            "options": {"label": self.options.label or choice.wanted},
            "training_fault": fault or choice.training_fault(),
        }
        numbers = np.array([choice.numbers.get(name, UNKNOWN) for name in found])
        renamed = (
            part.replace(labels=numbers[part.labels], classes=choice.names, **about)
            for part in parts
        )
        return [rows_of(part, part.labels != UNKNOWN) for part in renamed]

    def settled(self, sources: Sequence[ArraySource], template: Template) -> dict[str, Any]:
        """Add the start-s and the end-s of epochs that know when their event was."""
        settled, layout = super().settled(sources, template), template.layout
        for source in sources if self.options.window_s and not self.template else ():
            _check_window(self.options.window_s, source.stored)
        timed = [source for source in sources if source.start_s is not None]
        if not timed or self.options.window_s:
            return settled
        starts_s = [
            (s.start_s or 0) + (s.cutting.first if s.cutting else 0) / s.stored.rate_hz
            for s in timed
        ]
        if max(starts_s) - min(starts_s) > 1 / min(source.stored.rate_hz for source in timed):
            raise InputError(
                f"Some epochs start {min(starts_s):g} s from their event, and others "
                f"{max(starts_s):g} s. Cut them alike, or set start-s and end-s."
            )
        end_s = starts_s[0] + layout.samples / layout.rate_hz
        return settled | {"start-s": round(starts_s[0], 9), "end-s": round(end_s, 9)}


class WindowArrays(ArrayLoader):
    """The loader of the arrays of `labels`, in which each example is a window of its recording."""

    def listed(self, data: Path, faults: Faults) -> list[ManifestRow]:
        return list_labelled(data, self.options.headings, self.options.encoding, faults)

    def may_hold_arrays(self, path: Path) -> bool:
        return (
            path.suffix.lower() in ARRAY_SUFFIXES
        )  # other epochs are read as recordings with breaks

    def items(self, request: DataRequest) -> list[Item]:
        items = super().items(request)
        for name in ("start-s", "most-windows") if items else ():
            request.refuse_setting(name, "the windows are already cut")
        if items and "window-s" in request.explicit:
            _check_window(self.options.window_s, source_of(items[0].entry[0]).stored)
        labels: dict[str, set[str]] = {}
        for item in items:
            part, rows = item.entry
            names = [*part.classes, "None"]
            labels.setdefault(item.name, set()).update(
                names[n] for n in np.unique(part.labels[rows])
            )
        if mixed := [name for name, own in labels.items() if len(own) > 1]:
            first, second, *_ = sorted(labels[mixed[0]])
            raise InputError(
                f"The problem labels takes one label for each recording, but "
                f"{repr(mixed[0]) if mixed[0] else 'the only one'} has both {first} and {second}. "
                "Say which examples belong to which with recordings=, or use the problem trials."
            )
        return items

    def settled(self, sources: Sequence[ArraySource], template: Template) -> dict[str, Any]:
        window_s = template.layout.samples / template.layout.rate_hz
        return super().settled(sources, template) | {"window-s": window_s}


def source_of(part: Dataset) -> ArraySource:
    (source,) = part.sources
    assert isinstance(source, ArraySource)
    return source


def rows_of(part: Dataset, kept: Array) -> Dataset:
    """Keep some rows of a table that has one source, by their numbers or by a flag for each."""
    source = source_of(part)
    return part.take(kept, replace(source, rows=source.rows[kept]))


def _cut_as(part: Dataset, source: ArraySource) -> Dataset:
    """Give a table the source that has conformed its examples, and the times that go with that."""
    timeline = part.required_timeline
    later_s = source.cutting.first / source.stored.rate_hz if source.cutting else 0
    window_s = source.layout.samples / source.layout.rate_hz
    timeline = replace(timeline, window_s=window_s, onset_s=timeline.onset_s + later_s)
    return part.replace(sources=(source,), timeline=timeline)


def _wholes(part: Dataset, source: ArraySource, array: Dataset) -> dict[Source, Any]:
    """Add the examples of its recordings that a table lacks: those of no class or no label."""
    own = {each.name: each for each in part.required_timeline.recordings}
    is_of_own = np.array([each.name in own for each in array.required_timeline.recordings])
    if (kept := is_of_own[array.required_timeline.recording]).sum() == len(part):
        return {}
    whole = rows_of(array, kept)
    timeline, rows = whole.required_timeline, source_of(whole).rows
    named = replace(timeline, recordings=tuple(own[each.name] for each in timeline.recordings))
    whole = _cut_as(whole.replace(timeline=named), replace(source, rows=rows))
    return {source: (whole, np.searchsorted(rows, source.rows))}


def _warn_of_repeats(part: Dataset) -> None:
    source = source_of(part)
    labelled = set(source.rows[~part.predicted].tolist())
    if pairs := [f"{a} and {b}" for a, b in source.trials.repeats if {a, b} <= labelled]:
        warn(
            f"{len(pairs):,} example(s) of {source.name} have the same signal as an earlier one, "
            f"and count twice: {some(pairs)}. Scores are too good if copies lie in different "
            "folds, so remove them."
        )


def _as_now(part: Dataset, file: str) -> Dataset:
    """Take an array as it is now, and let its recordings and examples go by its file's name."""
    source, timeline = source_of(part), part.required_timeline
    source = replace(source, trials=source.trials.as_now())
    if file and source.name != file:  # a subclass has made it, with `Dataset`
        source = replace(
            source, name=file, names=[f"{file}:{row}" for row in range(source.trials.shape[0])]
        )
        named = (
            replace(r, name=f"{file}/{r.name}".rstrip("/"), clock=file) for r in timeline.recordings
        )
        timeline = replace(timeline, recordings=tuple(named))
    return part.replace(sources=(source,), timeline=timeline)


def _rows_of_items(items: Sequence[Item]) -> Dataset:
    """Gather some items of one array, under the subjects that the splitter may have given them."""
    part = rows_of(items[0].entry[0], np.sort(np.concatenate([item.entry[1] for item in items])))
    subjects, timeline = {item.name: item.subject for item in items}, part.required_timeline
    recordings = tuple(replace(each, subject=subjects[each.name]) for each in timeline.recordings)
    part = part.replace(timeline=replace(timeline, recordings=recordings))
    return part if items[0].is_labelled else part.with_labels(np.full(len(part), UNKNOWN))


def _check_window(window_s: float, layout: Layout) -> None:
    if window_samples(window_s, layout.rate_hz) != layout.samples:
        raise InputError(
            f"The data holds epochs of {layout.samples / layout.rate_hz:g} s, which window-s does "
            "not cut further. Give the continuous recordings, or leave that setting out."
        )
