"""Annotations from EDF+, from tables of onsets, and from CHB-MIT's summaries."""

import itertools
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from common.errors import InputError, warn
from common.io import manifest
from common.io.header import Annotation
from common.io.numbers import NumberReader
from common.io.readers import READERS, open_recording
from common.io.readers.text import TextReader
from common.io.recording import Recording
from common.io.tables import MOST_TITLE_ROWS, Row, Sheet, Table, is_blank
from common.io.text import format_suffix

_ONSET = (
    "onset",
    "start",
    "start time",
    "onset time",
    "begin",
    "begin time",
    "seizure start",
    "from",
)
_DURATION = ("duration", "length", "dur")
_END = ("end", "end time", "stop", "stop time", "offset", "seizure end", "to")
_LABEL = (
    "eventtype",
    "event type",
    "trial type",
    "label",
    "description",
    "annotation",
    "event",
    "type",
    "class",
    "value",
    "text",
)
_FILE = ("file", "filename", "file name", "recording", "record", "path")
_UNITS_S = {
    "s": 1,
    "sec": 1,
    "secs": 1,
    "seconds": 1,
    "ms": 1e-3,
    "milliseconds": 1e-3,
    "min": 60,
    "minutes": 60,
    "h": 3600,
    "hours": 3600,
    "hh:mm:ss": 1,
}
_WITH_UNIT = re.compile(rf"(.+?) ?(?:[(\[](?:in )?(.*)[)\]]| (?:in )?({'|'.join(_UNITS_S)}))")
_FILE_NAME = re.compile(r"^[ \t]*File\sName:", re.MULTILINE | re.IGNORECASE)


@dataclass(frozen=True)
class AnnotationFile:
    """The annotations that one file holds, by recording.

    `by_recording` has the names of recordings as its keys, or the one key None for any.
    """

    path: Path
    by_recording: dict[str | None, list[Annotation]]
    lists_every_recording: bool = False

    def unmatched(self, recordings: Sequence[Path]) -> list[str]:
        """The names in it that are none of these recordings', if one of those has no rows."""
        names = [name for name in self.by_recording if name is not None]
        if all(any(_is_named(path, name) for name in names) for path in recordings):
            return []
        return [name for name in names if not any(_is_named(path, name) for path in recordings)]

    def of(self, recording: Path) -> list[Annotation]:
        own = [name for name in self.by_recording if name is None or _is_named(recording, name)]
        if not own and self.lists_every_recording:
            raise InputError(
                f"{self.path} does not list {recording.name}. Check the manifest's row."
            )
        return sorted(annotation for name in own for annotation in self.by_recording[name])


def read_annotation_table(path: Path, encoding: str | None = None) -> AnnotationFile:
    sheet = Sheet(path, encoding)
    if _is_summary(sheet.text):
        return _chb_mit_summary(path, sheet.text.replace("\u00a0", " "))
    table = sheet.table(_known_columns) or _without_header(sheet)
    if table is None:
        raise InputError(
            f"{path} needs a header with 'onset' and either 'duration' or 'end', but begins with "
            f"'{sheet.first_line()}'."
        )
    return AnnotationFile(path, _annotations(table))


def holds_annotations(path: Path, encoding: str | None = None) -> bool:
    """Tell whether a table of unknown purpose holds annotations.

    Without a header, its onsets must rise, and unevenly.
    """
    try:
        sheet = Sheet(path, encoding)
    except InputError:
        return False  # too large for a table, or else the next reader will say what is wrong
    if _is_summary(sheet.text) or sheet.table(_known_columns):
        return True
    pairs = re.findall(r"^[ \t]*([\d.]+)[ \t,;]+[\d.]+[ \t]*$", sheet.text, re.MULTILINE)
    if not pairs or len(sheet.text.split("\n")) - len(pairs) > 5 or "time" in sheet.text.lower():
        return False
    steps_s = [float(b) - float(a) for a, b in itertools.pairwise(pairs)]
    return not steps_s or 0 < 2 * min(steps_s) < max(steps_s)


def _is_summary(text: str) -> bool:
    return bool(_FILE_NAME.search(text) and re.search(r"(?i)Number\sof\sSeizures", text))


def _is_named(recording: Path, name: str) -> bool:
    """Tell whether a name in a table refers to this recording.

    The name may lack the file's ending. If it gives folders, the recording must lie in those.
    """
    if os.path.isabs(name) and os.path.exists(name):
        return os.path.realpath(name) == os.path.realpath(recording)
    *folders, file = (part.casefold() for part in PureWindowsPath(name).parts if part != "..")
    *own_folders, own = (part.casefold() for part in recording.parts)
    is_elsewhere = (
        folders and not PureWindowsPath(name).anchor and own_folders[-len(folders) :] != folders
    )
    return not is_elsewhere and (own == file or own.startswith(f"{file}."))


def _bare(heading: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(heading)
    return (match[1], match[2] or match[3] or "s") if match else (heading, "s")


def _known_columns(header: list[str]) -> int:
    names = {_bare(heading)[0] for heading in header}
    is_complete = names & set(_ONSET) and names & {*_DURATION, *_END}
    return len(names & {*_ONSET, *_DURATION, *_END, *_LABEL, *_FILE}) if is_complete else 0


def _annotations(table: Table) -> dict[str | None, list[Annotation]]:
    bare = [_bare(heading) for heading in table.header]
    named = Table(table.path, [name for name, _ in bare], table.rows, table.delimiter)
    onset, duration, end, label, file = map(named.find, (_ONSET, _DURATION, _END, _LABEL, _FILE))
    timed = [column for column in (onset, duration, end) if column is not None]
    for column in timed:
        if bare[column][1] not in _UNITS_S:
            raise InputError(
                f"{table.path} has '{table.header[column]}'. Give its times in seconds."
            )
    numbers = NumberReader((row.cells[c] for row in table.rows for c in timed), table.delimiter)

    def seconds(row: Row, column: int | None) -> float | None:
        if column is None or is_blank(row.cells[column]):
            return None
        return numbers.seconds(row.cells[column], _UNITS_S[bare[column][1]])

    subject = named.find(manifest.COLUMNS["subject"])
    if file is None and subject is not None and len({r.cells[subject] for r in table.rows}) > 1:
        raise InputError(
            f"{table.path} holds several subjects, but does not say which recording each row is "
            "of. Add a column 'file'."
        )
    others = [c for c in range(len(bare)) if c not in (*timed, file)]
    worded = [c for c in others if any(re.search(r"[^\W\d_]{2}", r.cells[c]) for r in table.rows)]
    if label is None and worded:
        warn(
            f"{table.path} has no column 'label', so every row counts as an event. If "
            f"'{table.header[worded[0]]}' says what each row is, rename it."
        )
    found: dict[str | None, list[Annotation]] = {}
    for row in table.rows:
        try:
            times = _onset_and_duration(
                *(seconds(row, column) for column in (onset, duration, end))
            )
            if file is not None and is_blank(row.cells[file]):
                raise ValueError("the file's name is missing")
        except ValueError as error:
            raise InputError(f"Line {row.line} of {table.path}: {error}. Correct it.") from None
        text = "" if label is None else row.cells[label] or "n/a"
        found.setdefault(None if file is None else row.cells[file], []).append(
            Annotation(*times, text)
        )
    return found


def _onset_and_duration(
    onset_s: float | None, duration_s: float | None, end_s: float | None
) -> tuple[float, float]:
    if onset_s is None:
        raise ValueError("the onset is missing")
    if end_s is not None:
        if duration_s is not None and abs(onset_s + duration_s - end_s) > 1:
            raise ValueError("its duration and its end disagree")
        duration_s = round(end_s - onset_s, 9) if duration_s is None else duration_s
    if duration_s is not None and duration_s < 0:
        raise ValueError("it ends before it begins")
    return onset_s, duration_s or 0.0


def _without_header(sheet: Sheet) -> Table | None:
    """Read a table of two bare columns of times, under a title at most, as DREAMS has them."""
    for delimiter, reading in sheet.readings():
        rows = list(reading)
        first = next(
            (n for n, row in enumerate(rows[:MOST_TITLE_ROWS]) if _is_pair(row.cells)), None
        )
        titles = rows[:first]
        if (
            first is None
            or any(len(r.cells) == 2 for r in titles)
            or not all(_is_pair(r.cells) for r in rows[first:])
        ):
            continue
        table = Table(sheet.path, ["onset", "duration"], rows[first:], delimiter)
        pairs = _annotations(table)[None]
        if sum(second < onset for onset, second, _ in pairs) <= len(pairs) / 2:
            raise InputError(
                f"The second column of {sheet.path} could hold durations or ends. Add a header: "
                "'onset' and either 'duration' or 'end'."
            )
        return table
    return None


def _is_pair(cells: Sequence[str]) -> bool:
    return len(cells) == 2 and all(re.fullmatch(r"[\d.,:]+([eE][+-]?\d+)?", cell) for cell in cells)


def _chb_mit_summary(path: Path, text: str) -> AnnotationFile:
    found: dict[str | None, list[Annotation]] = {}
    for block in _FILE_NAME.split(text)[1:]:
        name = block.partition("\n")[0].strip()
        claimed = re.findall(r"Number of Seizures in File:\s*(\d+)", block, re.IGNORECASE)
        starts, ends = (
            [
                float(s)
                for s in re.findall(
                    rf"Seizure\s*\d*\s*{edge} Time:\s*(\d+\.?\d*)\s*sec", block, re.IGNORECASE
                )
            ]
            for edge in ("Start", "End")
        )
        is_whole = list(map(int, claimed)) == [len(starts)] == [len(ends)]
        if not is_whole or any(end < start for start, end in zip(starts, ends, strict=True)):
            raise InputError(
                f"{path} does not give a start and a later end for each seizure that it counts "
                f"in {name}. Restore it from its source."
            )
        found[name] = [Annotation(a, b - a, "seizure") for a, b in zip(starts, ends, strict=True)]
    return AnnotationFile(path, found, lists_every_recording=True)


class AnnotationReader:
    """A reader of the annotations that a manifest names, which reads each table only once."""

    def __init__(self, encoding: str | None) -> None:
        self._encoding = encoding
        self._tables: dict[Path, AnnotationFile] = {}
        self._users: dict[Path, list[Path]] = {}

    def read(self, recording: Recording, path: Path) -> Sequence[Annotation]:
        """Read what a table, another recording or the recording itself says of it."""
        if path == recording.path:
            return recording.header.annotations
        if READERS.get(format_suffix(path), TextReader) is TextReader:
            if path not in self._tables:
                self._tables[path] = read_annotation_table(path, self._encoding)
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

    def warn_of_doubtful_sharing(self) -> None:
        for path, users in self._users.items():
            table = self._tables[path]
            if None in table.by_recording and len(set(users)) > 1:
                warn(f"{path} has no column 'file', so its rows go to several recordings.")
            elif strays := table.unmatched(users):
                warn(f"{path} has rows for '{strays[0]}', but no such recording names it.")
