"""Decide which annotations are trials, and what the label of each is."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from common.data.windows import PickedRecording, sliding, stretches_of
from common.errors import InputError, leave_out, warn
from common.io.annotations.reader import AnnotationReader
from common.io.columns import cell_under, find_heading, read_cells, text_of
from common.io.header import BOOKKEEPING, Annotation
from common.io.numbers import natural_order
from common.problems.loaders.label_choice import NO_LABELS, LabelChoice, picks_events
from common.problems.options import TrialOptions

Marks: TypeAlias = dict[PickedRecording, list[Annotation]]


@dataclass(frozen=True)
class TrialLabels:
    """Each recording's trials, and how their labels are numbered.

    numbers: by a trial's label, its index among the `classes`.
    setting: the value of the setting `label` that finds the same trials again.
    column: the heading that the labels are from, if they are from a table.
    """

    marks: Marks
    classes: tuple[str, ...]
    numbers: Mapping[str, int]
    setting: Mapping[str, Sequence[str]]
    column: str | None
    training_fault: str | None


def labelled_trials(
    annotations: Marks, options: TrialOptions, heading: str | None, reader: AnnotationReader
) -> TrialLabels:
    """Label annotations by the named column, or else by their own names, and choose among them."""
    are_labelled = any(each.is_labelled for each in annotations)
    paths = [path for each in annotations for path in each.recording.listed.annotations]
    usual = next(filter(None, map(reader.label_column, paths)), None)
    if not (heading and any(_has(heading, each, own) for each, own in annotations.items())):
        heading = _column_with_asked_labels(annotations, options.label)
    named = {reader.label_column(path) or "" for path in paths}
    if heading and all(find_heading(heading, [each]) for each in named):
        heading = None  # the annotations have their names from it already
    marks = _relabelled(annotations, heading) if heading else annotations
    wanted, faults = options.label, []
    are_numbers = options.predicts_numbers
    if (heading or are_numbers) and picks_events(
        wanted, _labels_of(marks), are_numbers=are_numbers
    ):
        picking = _choice(wanted, annotations)
        faults.append(picking.training_fault() if are_labelled else None)
        picked = {
            p: [m for m in own if m.label in picking.numbers] for p, own in annotations.items()
        }
        marks, wanted = _relabelled(picked, heading) if heading else picked, {}

    if options.predicts_numbers:
        marks = {
            picked: _with_numbers(picked, own, options, heading) for picked, own in marks.items()
        }
        classes = tuple(_labels_of(marks))
        numbers, setting = {label: number for number, label in enumerate(classes)}, options.label
        if are_labelled and not classes:
            raise InputError(NO_LABELS)
    else:
        choice = _choice(wanted, marks)
        faults.append(choice.training_fault() if are_labelled else None)
        classes, numbers, setting = choice.names, choice.numbers, options.label or choice.wanted
        if (
            heading
            and are_labelled
            and (count := sum(not m.label for own in marks.values() for m in own))
        ):
            warn(f"{count:,} event(s) have no value under '{heading}', and are left out.")
    marks = {p: _timed(p, [m for m in own if m.label in numbers]) for p, own in marks.items()}
    fault = next(filter(None, faults), None)
    return TrialLabels(marks, classes, numbers, setting, heading or usual, fault)


def _has(heading: str, picked: PickedRecording, marks: Sequence[Annotation]) -> bool:
    tables = (picked.recording.listed.cells, *(mark.cells for mark in marks))
    return any(find_heading(heading, headings) for headings in set(map(tuple, tables)))


def _labels_of(marks: Marks) -> list[str]:
    return sorted({mark.label for own in marks.values() for mark in own}, key=natural_order)


def _choice(wanted: Mapping[str, Sequence[str]], marks: Marks) -> LabelChoice:
    choice = LabelChoice(wanted, found := _labels_of(marks))
    counts = Counter(mark.label for own in marks.values() for mark in own)
    choice.account_for_others({label: counts[label] for label in found}, "Annotations")
    return choice


def _column_with_asked_labels(
    annotations: Marks, wanted: Mapping[str, Sequence[str]]
) -> str | None:
    """Find the one column of the events that holds the asked labels, if their names hold none."""
    if not wanted or LabelChoice(wanted, _labels_of(annotations)).numbers:
        return None
    values: dict[str, set[str]] = {}
    for mark in (mark for own in annotations.values() for mark in own):
        for heading, cell in mark.cells.items():
            values.setdefault(heading, set()).add(text_of(cell))
    asked = {name for names in wanted.values() for name in names}
    holding = [heading for heading, own in values.items() if asked <= own and heading != "duration"]
    if len(holding) != 1:
        return None
    leave_out(
        f"The events' names: the labels that were asked for are in the column '{holding[0]}'."
    )
    return holding[0]


def _relabelled(annotations: Marks, heading: str) -> Marks:
    """Give each event its cell under a heading for a label, or else its recording's cell."""
    relabelled = {}
    for picked, marks in annotations.items():
        row = picked.recording.listed
        if not row.annotations and row.label is not None:
            relabelled[picked] = marks
            continue
        relabelled[picked] = [
            mark._replace(label=text_of(cell_under(heading, {**row.cells, **mark.cells})))
            for mark in marks
            if not BOOKKEEPING.fullmatch(mark.label) or mark.cells.keys() == {heading}
        ]
    return relabelled


def _with_numbers(
    picked: PickedRecording, marks: list[Annotation], options: TrialOptions, heading: str | None
) -> list[Annotation]:
    """Keep the events that are to have a number. The scoring refuses one that has none."""
    if not heading:
        marks = [mark for mark in marks if not BOOKKEEPING.fullmatch(mark.label)]
    if not (picked.is_labelled or options.label):
        cells = read_cells([mark.label for mark in marks])
        marks = [m for m, cell in zip(marks, cells, strict=True) if isinstance(cell, int | float)]
    is_own_column = (
        heading and marks and marks[0] in picked.recording.header.annotations[:1] and marks[0].cells
    )
    if heading and is_own_column and options.window_s:
        return _means(picked, marks, heading, options.window_s)
    return marks


def _means(
    picked: PickedRecording, runs: Sequence[Annotation], heading: str, window_s: float
) -> list[Annotation]:
    """Make windows of a column that has a number for each sample, each with the mean of its own."""
    values = [run.cells[heading] for run in runs]
    if any(isinstance(value, str) for value in values):
        return list(runs)
    starts_s, durations_s = np.array([run[:2] for run in runs]).T
    edges_s = np.column_stack([starts_s, starts_s + durations_s]).ravel()
    onsets_s = sliding(stretches_of(picked.signal), window_s, window_s)

    def mean_of(heights: object) -> list[float]:
        areas = np.column_stack([0 * durations_s, durations_s * heights]).cumsum()
        before, after = np.interp(
            [onsets_s, onsets_s + window_s], np.maximum.accumulate(edges_s), areas
        )
        return list(np.round((after - before) / window_s, 9).tolist())

    each = zip(onsets_s.tolist(), mean_of(np.array(values, float)), mean_of(1), strict=True)
    return [
        Annotation(onset_s, window_s, str(mean), {heading: mean})
        for onset_s, mean, covered in each
        if covered > 1 - 1e-6
    ]


def _timed(picked: PickedRecording, marks: Sequence[Annotation]) -> list[Annotation]:
    if untimed := sum(math.isnan(mark.onset_s) for mark in marks):
        warn(
            f"{picked.recording.path} has {untimed} trial(s) without an onset, which are left out."
        )
    return [mark for mark in marks if not math.isnan(mark.onset_s)]
