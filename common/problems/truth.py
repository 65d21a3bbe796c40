"""What the annotators of a recording say, as intervals."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from common.data import intervals
from common.errors import InputError
from common.io.annotations import AnnotationReader
from common.io.recording import Recording
from common.pipeline import Array

_ROUNDING_S = 1.0  # by which an annotation may overrun its recording
_NOTHING = np.empty((0, 2))


@dataclass(frozen=True)
class Vocabulary:
    """The labels for an event and for its absence, as patterns in lower case."""

    event: str
    absence: str

    def is_absence(self, label: str) -> bool:
        return bool(re.fullmatch(self.absence, _plain(label)))

    def choosing(self, labels: Sequence[str]) -> Self:
        """Make these labels the events, if there are any."""
        return replace(
            self, event="|".join(re.escape(_plain(each)) for each in labels) or self.event
        )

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

    def __init__(self, vocabulary: Vocabulary, annotators: str, encoding: str | None) -> None:
        self._vocabulary, self._annotators = vocabulary, annotators
        self.annotations = AnnotationReader(encoding)
        self.passed_over: set[str] = set()

    def read(self, recording: Recording) -> Truth:
        listed = recording.listed
        if not listed.annotations:
            return self._of_whole(recording)
        each = [self._of_annotator(recording, path) for path in listed.annotations]
        by_any = intervals.union(*(truth.events for truth in each))
        if self._annotators == "union":
            unknown = intervals.intersection(*(truth.unknown for truth in each))
            return Truth(by_any, intervals.without(unknown, by_any))
        by_all = intervals.intersection(*(truth.events for truth in each))
        disputed = intervals.without(by_any, by_all)
        return Truth(by_all, intervals.union(disputed, *(truth.unknown for truth in each)))

    def _of_whole(self, recording: Recording) -> Truth:
        label = recording.listed.label or ""
        if re.fullmatch(self._vocabulary.event, _plain(label)):
            return Truth(np.array([[0, recording.header.duration_s]]), _NOTHING)
        if not self._vocabulary.is_absence(label):
            self.passed_over.add(label)
        return Truth(_NOTHING, _NOTHING)

    def _of_annotator(self, recording: Recording, path: Path) -> Truth:
        events: list[tuple[float, float]] = []
        absences: list[tuple[float, float]] = []
        end_s = recording.header.duration_s
        for onset_s, duration_s, label in self.annotations.read(recording, path):
            is_event = not label or re.fullmatch(self._vocabulary.event, _plain(label))
            if not is_event and not self._vocabulary.is_absence(label):
                self.passed_over.add(label)
                continue
            what = f"{path} has {f'{label!r}' if label else 'an annotation'} at {onset_s:g} s"
            if onset_s >= end_s or onset_s + duration_s > end_s + _ROUNDING_S:
                raise InputError(
                    f"{what}, ending at {onset_s + duration_s:g} s, past the end of "
                    f"{recording.path.name} at {end_s:g} s. Check the file, its unit and the rate."
                )
            if onset_s < -_ROUNDING_S:
                raise InputError(f"{what}, before the start of {recording.path.name}. Correct it.")
            if is_event and not duration_s:
                raise InputError(
                    f"{what} without a duration. Give each event a duration or an end."
                )
            (events if is_event else absences).append(
                (max(0, onset_s), min(end_s, onset_s + duration_s))
            )
        unknown = self._vocabulary.unannotated(*map(intervals.united, (events, absences)))
        return Truth(intervals.united(events), unknown)


def _plain(label: str) -> str:
    return " ".join(label.casefold().split())
