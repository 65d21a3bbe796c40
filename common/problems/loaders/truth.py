"""What the annotators of a recording say, as intervals."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from common.data import intervals
from common.errors import InputError, warn
from common.io.annotations.pairs import edge_of, paired
from common.io.annotations.reader import AnnotationReader
from common.io.header import Annotation
from common.io.recording import Recording
from common.pipeline import Array

_ROUNDING_S = 1.0  # by which an annotation may overrun its recording
_NOTHING = np.empty((0, 2))


@dataclass(frozen=True)
class Vocabulary:
    """The labels for an event and for its absence, as patterns in lower case."""

    event: str
    absence: str

    def is_event(self, label: str) -> bool:
        return bool(re.fullmatch(self.event, _plain(label)))

    def is_absence(self, label: str) -> bool:
        return bool(re.fullmatch(self.absence, _plain(label)))

    def choosing(self, labels: Sequence[str]) -> Self:
        """Make these labels the events, if there are any. A start stands for what it begins."""
        names = (name for label in labels for name in (label, edge_of(label)[0]))
        return replace(self, event="|".join(re.escape(_plain(n)) for n in names) or self.event)

    def unannotated(self, events: Array, absences: Array) -> Array:
        """Find the time that an annotator has not judged. What is no event counts as absence."""
        return _NOTHING


@dataclass(frozen=True, eq=False)
class Truth:
    """The time of the events in one recording, and the time of which nothing is known."""

    events: Array
    unknown: Array  # unannotated, or disputed


class TruthReader:
    """A reader that combines a recording's annotators, and keeps the labels that it passed over."""

    def __init__(
        self, vocabulary: Vocabulary, annotators: str, annotations: AnnotationReader
    ) -> None:
        self._vocabulary, self._annotators = vocabulary, annotators
        self.annotations = annotations
        self.passed_over: set[str] = set()

    def read(self, recording: Recording, rate_hz: float) -> Truth:
        listed = recording.listed
        if not listed.annotations:
            return self._of_whole(recording)
        each = [self._of_annotator(recording, path, rate_hz) for path in listed.annotations]
        by_any = intervals.union(*(truth.events for truth in each))
        if self._annotators == "union":
            unknown = intervals.intersection(*(truth.unknown for truth in each))
            return Truth(by_any, intervals.without(unknown, by_any))
        by_all = intervals.intersection(*(truth.events for truth in each))
        disputed = intervals.without(by_any, by_all)
        return Truth(by_all, intervals.union(disputed, *(truth.unknown for truth in each)))

    def _of_whole(self, recording: Recording) -> Truth:
        label = recording.listed.label or ""
        if self._vocabulary.is_event(label):
            return Truth(np.array([[0, recording.header.duration_s]]), _NOTHING)
        if not self._vocabulary.is_absence(label):
            self.passed_over.add(label)
        return Truth(_NOTHING, _NOTHING)

    def _of_annotator(self, recording: Recording, path: Path, rate_hz: float) -> Truth:
        events: list[tuple[float, float]] = []
        absences: list[tuple[float, float]] = []
        vocabulary = self._vocabulary
        read = self.annotations.labelled(recording, path)
        marks = paired(read, vocabulary.is_event, path, are_events=True)
        flags = {"0": "background", "1": ""} if self.annotations.has_flags(path) else {}
        for mark in marks:
            label = mark.label if vocabulary.is_event("0") else flags.get(mark.label, mark.label)
            is_event = not label or vocabulary.is_event(label)
            if not is_event and not vocabulary.is_absence(label):
                self.passed_over.add(label)
            elif is_event or not math.isnan(mark.onset_s):
                span = _span(mark, path, recording, 1 / rate_hz if is_event else 0)
                (events if is_event else absences).append(span)
        unknown = vocabulary.unannotated(*map(intervals.united, (events, absences)))
        return Truth(intervals.united(events), unknown)


def _span(
    mark: Annotation, path: Path, recording: Recording, shortest_s: float
) -> tuple[float, float]:
    """Check an annotation against its recording, and return the part that lies in it."""
    onset_s, duration_s, label = mark.identity
    end_s = recording.header.duration_s
    what = f"{path} has {f'{label!r}' if label else 'an annotation'}"
    if math.isnan(onset_s):
        raise InputError(f"{what} without an onset. Give it one.")
    what += f" at {onset_s:g} s"
    if onset_s >= end_s or onset_s + duration_s > end_s + _ROUNDING_S:
        raise InputError(
            f"{what}, ending at {onset_s + duration_s:g} s, past the end of "
            f"{recording.path.name} at {end_s:g} s. Check the file, its unit and the rate."
        )
    if shortest_s and not duration_s:
        raise InputError(f"{what} without a duration. Give each event a duration or an end.")
    if duration_s < shortest_s * 0.999:
        raise InputError(
            f"{what} that lasts {duration_s:.2g} s, less than one sample. If a spreadsheet has "
            "turned its times into fractions of a day, format them as hh:mm:ss again."
        )
    if shortest_s and onset_s + duration_s <= 0:
        warn(f"{what}, wholly before the start of {recording.path.name}, so it is left out.")
    return max(0, onset_s), min(end_s, onset_s + duration_s)


def _plain(label: str) -> str:
    """Spell a label without case, and without the type that BrainVision gives a note."""
    return " ".join(label.casefold().split()).removeprefix("comment/")
