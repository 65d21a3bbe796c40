"""What the annotators of a recording say, as intervals."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from common.data import intervals
from common.errors import InputError, warn
from common.io.annotations import AnnotationFile, read_annotation_table
from common.io.header import Annotation
from common.io.readers import READERS, open_recording
from common.io.readers.text import TextReader
from common.io.recording import Recording
from common.io.text import format_suffix
from common.pipeline import Array
from common.problems.recordings import IntervalOptions

_ROUNDING_S = 1.0  # by which an annotation may overrun its recording
_NOTHING = np.empty((0, 2))


@dataclass(frozen=True)
class Vocabulary:
    """Patterns, in lower case, of the labels for an event and for its absence.

    marks_both: once absence is annotated too, time without annotation is unknown.
    """

    event: str
    absence: str
    marks_both: bool = False

    def is_absence(self, label: str) -> bool:
        return bool(re.fullmatch(self.absence, _plain(label)))


@dataclass(frozen=True, eq=False)
class Truth:
    events: Array
    unknown: Array  # unannotated, or disputed


class TruthReader:
    """Reads each file once, and keeps the labels that it passed over."""

    def __init__(self, vocabulary: Vocabulary, options: IntervalOptions) -> None:
        if vocabulary.marks_both and any(map(vocabulary.is_absence, options.label)):
            vocabulary = Vocabulary(vocabulary.absence, vocabulary.event, marks_both=True)
        self._vocabulary, self._options = vocabulary, options
        self._event = (
            "|".join(re.escape(_plain(label)) for label in options.label) or vocabulary.event
        )
        self._tables: dict[Path, AnnotationFile] = {}
        self._users: dict[Path, list[Path]] = {}
        self.passed_over: set[str] = set()

    def read(self, recording: Recording) -> Truth:
        listed = recording.listed
        if not listed.annotations:
            return self._of_whole(recording)
        each = [self._of_annotator(recording, path) for path in listed.annotations]
        by_any = intervals.union(*(truth.events for truth in each))
        if self._options.annotators == "union":
            unknown = intervals.intersection(*(truth.unknown for truth in each))
            return Truth(by_any, intervals.without(unknown, by_any))
        by_all = intervals.intersection(*(truth.events for truth in each))
        disputed = intervals.without(by_any, by_all)
        return Truth(by_all, intervals.union(disputed, *(truth.unknown for truth in each)))

    def warn_of_doubtful_sharing(self) -> None:
        for path, users in self._users.items():
            table = self._tables[path]
            if None in table.by_recording and len(set(users)) > 1:
                warn(f"{path} has no column 'file', so its rows go to several recordings.")
            elif strays := table.unmatched(users):
                warn(f"{path} has rows for '{strays[0]}', but no such recording names it.")

    def _of_whole(self, recording: Recording) -> Truth:
        label = recording.listed.label or ""
        if re.fullmatch(self._event, _plain(label)):
            return Truth(np.array([[0, recording.header.duration_s]]), _NOTHING)
        if not self._vocabulary.is_absence(label):
            self.passed_over.add(label)
        return Truth(_NOTHING, _NOTHING)

    def _of_annotator(self, recording: Recording, path: Path) -> Truth:
        events: list[tuple[float, float]] = []
        absences: list[tuple[float, float]] = []
        end_s = recording.header.duration_s
        for onset_s, duration_s, label in self._annotations(recording, path):
            is_event = not label or re.fullmatch(self._event, _plain(label))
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
        is_complete = not (self._vocabulary.marks_both and len(intervals.united(absences)))
        unknown = _NOTHING if is_complete else intervals.complement(np.array(events + absences))
        return Truth(intervals.united(events), unknown)

    def _annotations(self, recording: Recording, path: Path) -> Sequence[Annotation]:
        if path == recording.path:
            return recording.header.annotations
        if READERS.get(format_suffix(path), TextReader) is TextReader:
            if path not in self._tables:
                self._tables[path] = read_annotation_table(path, self._options.encoding)
            self._users.setdefault(path, []).append(recording.path)
            return self._tables[path].of(recording.path)
        header = open_recording(path).header
        if (
            header.start
            and recording.header.start
            and header.start[:19] != recording.header.start[:19]
        ):
            warn(
                f"{path} starts at {header.start}, but {recording.path.name} at "
                f"{recording.header.start}. Its onsets are counted from the recording's start."
            )
        return header.annotations


def _plain(label: str) -> str:
    return " ".join(label.casefold().split())
