"""Annotations in tables that have a row for each event."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from common.errors import InputError, warn
from common.io import manifest
from common.io.annotations.origins import AnnotationFile, Unit
from common.io.annotations.steps import STAGE_HEADINGS, runs_of
from common.io.columns import cells_of
from common.io.header import Annotation
from common.io.numbers import CLOCK, DATE, DAY_S, NumberReader, seconds_of_date
from common.io.tables import MOST_TITLE_ROWS, Row, Sheet, Table, is_blank

# fmt: off
_ONSET = (
    "onset", "start", "start time", "onset time", "begin", "begin time", "seizure start",
    "seizure onset", "from",
)
_MOMENT = (
    "time", "timestamp", "clock time", "time of day", "datetime", "second", "seconds", "sample",
    "latency",
)
_DURATION = ("duration", "length", "dur")
_END = ("end", "end time", "stop", "stop time", "offset", "seizure end", "to")
_LABEL = (
    "trial type", "eventtype", "event type", "label", "description", "annotation", "event",
    *STAGE_HEADINGS, "type", "class", "marker", "code", "value", "text", "title",
)
_FILE = ("file", "filename", "file name", "recording", "record", "path")
_DATE = ("date", "start date", "onset date")
_UNITS_S = {
    **dict.fromkeys(("s", "sec", "secs", "seconds", "hh:mm:ss", "elapsed", "relative", "clock"), 1),
    **dict.fromkeys(("ms", "milliseconds"), 1e-3), **dict.fromkeys(("min", "minutes"), 60),
    **dict.fromkeys(("h", "hours"), 3600), **dict.fromkeys(("sample", "samples"), 1),
    "mm:ss": 1,
}
# fmt: on
_KNOWN = {*_ONSET, *_MOMENT, *_DURATION, *_END, *_LABEL, *_FILE, *_DATE}
_WITH_UNIT = re.compile(rf"(.+?) ?(?:[(\[](?:in )?(.*)[)\]]| (?:in )?({'|'.join(_UNITS_S)}))")
_FEWEST_STEPS = 10
_UNIX_S = 1e9


def known_columns(header: list[str]) -> int:
    """Count the known headings, if they are enough to give each event a time."""
    names = {_bare(heading)[0] for heading in header}
    is_complete = names & {*_ONSET, *_MOMENT} and names & {*_DURATION, *_END, *_LABEL}
    return len(names & _KNOWN) if is_complete else 0


def could_be_a_signal(table: Table) -> bool:
    """Whether its times could be those of samples, with channels beside a column of labels."""
    names = {_bare(heading)[0] for heading in table.header}
    return not names & {*_ONSET, *_DURATION} and bool(names - _KNOWN or "value" in names)


def read_events(table: Table) -> AnnotationFile:
    names, units = zip(*map(_bare, table.header), strict=True)
    is_bids = table.path.name.endswith("_events.tsv") and table.header[:2] == ["onset", "duration"]
    if is_bids:  # there, further columns mean whatever their author likes
        names = (*names[:2], *(n if n in _LABEL else f"further {n}" for n in table.header[2:]))
    named = replace(table, header=list(names))
    onset = named.find((*_ONSET, *_MOMENT))
    assert onset is not None
    duration, end, file, date = map(named.find, (_DURATION, _END, _FILE, _DATE))
    label = _label_column(named, besides=(onset, duration, end, file, date))
    _check_one_subject(named, file)
    times = _Times(table, names, units, onset, duration, end, date)
    found: dict[str | None, list[Annotation]] = {}
    brought = cells_of(table, besides=(onset, end, file, date))
    for row, cells in zip(table.rows, brought, strict=True):
        text = "" if label is None else row.cells[label] or "n/a"
        try:
            onset_s, duration_s = times.of(row)
            if math.isnan(onset_s) and label is None:
                raise ValueError("the onset is missing")
            if file is not None and is_blank(row.cells[file]):
                raise ValueError("the file's name is missing")
        except ValueError as error:
            raise InputError(f"Line {row.line} of {table.path}: {error}. Correct it.") from None
        found.setdefault(None if file is None else row.cells[file], []).append(
            Annotation(onset_s, duration_s, text, cells)
        )
    headings = table.headings or table.header
    read = AnnotationFile(
        table.path,
        found,
        unit=times.unit,
        lead_s=times.lead_s,
        has_stages=label is not None and names[label] in STAGE_HEADINGS,
        label_column=None if label is None else headings[label],
        other_columns=[h for at, h in enumerate(headings) if names[at] in _LABEL and at != label],
        has_durations_in_samples=times.unit == "samples"
        and (duration is None or units[duration] in ("", "sample", "samples")),
    )
    if duration is None and end is None and label is not None:
        return _lasting(read)
    return read


class _Times:
    """A parser for the onsets and the durations of one table, which finds out what they count."""

    def __init__(
        self,
        table: Table,
        names: Sequence[str],
        units: Sequence[str],
        onset: int,
        duration: int | None,
        end: int | None,
        date: int | None,
    ) -> None:
        self._columns, self._units, self._date = (onset, duration, end), units, date
        timed = [column for column in self._columns if column is not None]
        for column in (column for column in timed if units[column] not in ("", *_UNITS_S)):
            raise InputError(
                f"{table.path} has '{table.header[column]}'. Give its times in seconds."
            )
        cells = (row.cells[column] for row in table.rows for column in timed)
        self._numbers = NumberReader((c for c in cells if ":" not in c), table.delimiter)
        self._first = int(names[onset] == "latency")  # EEGLAB counts samples from 1
        self.lead_s, self.unit = 0.0, self._unit(table, names[onset], units[onset])
        counted = "samples" if self.unit == "samples" and not self._first else units[onset]
        is_unclear = (
            (counted == "samples" or _UNITS_S.get(counted, 1) != 1)
            and duration is not None
            and not units[duration]
        )
        if end is not None and not units[end]:  # an end counts what its onset does
            self._units = [units[onset] if c == end else unit for c, unit in enumerate(units)]
        if is_unclear and any(re.search("[1-9]", row.cells[duration or 0]) for row in table.rows):
            raise InputError(
                f"{table.path} has onsets in {counted}, but does not say what its durations count. "
                f"Head them 'duration (s)' or 'duration ({counted})'."
            )

    def of(self, row: Row) -> tuple[float, float]:
        onset, duration, end = self._columns
        onset_s, end_s = self._moment(row, onset), self._moment(row, end)
        duration_s = math.nan if duration is None else self._number(row.cells[duration], duration)
        is_overnight = self.unit in ("hh:mm:ss", "clock") or (
            self.unit == "date" and self._date is not None
        )
        if is_overnight and end_s < onset_s - DAY_S / 2:
            end_s += DAY_S
        if abs(onset_s + duration_s - end_s) > 1 and self.unit != "samples":
            raise ValueError("its duration and its end disagree")
        duration_s = (
            round(end_s - onset_s, 6 if self.unit == "date" else 9)
            if math.isnan(duration_s)
            else duration_s
        )
        if duration_s < 0:
            raise ValueError("it ends before it begins")
        if max(abs(onset_s), duration_s) > 1e15:
            raise ValueError("its time is beyond any recording")
        return onset_s, 0.0 if math.isnan(duration_s) else duration_s

    def _unit(self, table: Table, name: str, unit: str) -> Unit:
        cells = [c for row in table.rows if not is_blank(c := row.cells[self._columns[0]])]
        clocks = list(map(CLOCK.fullmatch, cells))
        if (name in ("sample", "latency") and not unit) or unit.startswith("sample"):
            return "samples"
        if cells and all(clocks):
            if self._date is not None:
                return "date"
            if re.search("clock|of day", f"{name} {unit}") or any(m and m[4] for m in clocks):
                return "clock"
            return "seconds" if unit in ("elapsed", "relative") else "hh:mm:ss"
        is_unix = cells and all(re.fullmatch(r"\d{10}(\d{3})?([.,]\d*)?", cell) for cell in cells)
        return "date" if is_unix or any(map(DATE.fullmatch, cells)) else "seconds"

    def _moment(self, row: Row, column: int | None) -> float:
        if column is None or is_blank(cell := row.cells[column]):
            return math.nan
        if self.unit != "date":
            return self._number(cell, column) - self._first * (self.unit == "samples")
        if ":" not in cell and (number := self._numbers.number(cell)) > _UNIX_S:
            return number / 1000 if number > 1000 * _UNIX_S else number
        day = "" if self._date is None else f"{row.cells[self._date].partition(' ')[0]} "
        seconds, self.lead_s = seconds_of_date(day + cell if CLOCK.fullmatch(cell) else cell)
        return seconds

    def _number(self, cell: str, column: int) -> float:
        if is_blank(cell):
            return math.nan
        if self._units[column] == "mm:ss" and (parts := re.fullmatch(r"(\d{1,6}):([^:]+)", cell)):
            return 60 * int(parts[1]) + self._numbers.number(parts[2])
        return self._numbers.seconds(cell, _UNITS_S.get(self._units[column], 1))


def _lasting(read: AnnotationFile) -> AnnotationFile:
    """Let stages, and flags at even steps, last until the next row. Other rows mark moments."""
    period = DAY_S if read.unit in ("hh:mm:ss", "clock") else math.inf
    onsets = {name: [mark.onset_s for mark in own] for name, own in read.by_recording.items()}
    steps = np.concatenate([[], *map(np.diff, onsets.values())]) % period
    if not (len(steps) and (steps > 0).all() and np.isfinite(steps).all()):
        return read
    labels = {mark.label for marks in read.by_recording.values() for mark in marks}
    has_flags = labels <= {"0", "1"} and len(steps) >= _FEWEST_STEPS and bool(np.ptp(steps) < 1e-3)
    if not (read.has_stages or has_flags):
        return read
    lasting, each_row = {}, {}
    for name, own in read.by_recording.items():
        edges = [*onsets[name], onsets[name][-1] + float(np.median(steps))]
        lasting[name] = [
            own[int(at)]._replace(duration_s=(edges[int(at + count)] - edges[int(at)]) % period)
            for at, count, *_ in runs_of([mark.label for mark in own])
        ]
        each_row[name] = [
            mark._replace(duration_s=(end - mark.onset_s) % period)
            for mark, end in zip(own, edges[1:], strict=True)
        ]
    return replace(read, by_recording=lasting, has_flags=has_flags, rows_by_recording=each_row)


def _label_column(table: Table, besides: Sequence[int | None]) -> int | None:
    """Find the first column of labels that holds any, and warn of words under another heading."""
    headed = [column for name in _LABEL if (column := table.find([name])) is not None]
    filled = (c for c in headed if not all(is_blank(row.cells[c]) for row in table.rows))
    if headed:
        return next(filled, headed[0])
    for column in (c for c in range(len(table.header)) if c not in besides):
        if any(re.search(r"[^\W\d_]{2}", row.cells[column]) for row in table.rows):
            warn(
                f"{table.path} has no column 'label', so every row counts as an event. If "
                f"'{(table.headings or table.header)[column]}' says what each row is, rename it."
            )
            break
    return None


def _check_one_subject(table: Table, file: int | None) -> None:
    subject = table.find(manifest.COLUMNS["subject"])
    if file is None and subject is not None and len({r.cells[subject] for r in table.rows}) > 1:
        raise InputError(
            f"{table.path} holds several subjects, but does not say which recording each row is "
            "of. Add a column 'file'."
        )


def _bare(heading: str) -> tuple[str, str]:
    """Divide a heading into its name and its unit, which may be empty."""
    match = _WITH_UNIT.fullmatch(re.sub("(?<=.) (idx|index)$", " samples", heading[:100]))
    return (match[1], match[2] or match[3] or "") if match else (heading, "")


def without_header(sheet: Sheet) -> Table | None:
    """Read a table that has a title at most, if its cells show what the columns are.

    DREAMS has onsets and durations, Audacity has starts, ends and labels, and sleep laboratories
    export a time of day and a stage.
    """
    for delimiter, reading in sheet.readings():
        rows = list(reading)
        if table := _with_labels(sheet, rows, delimiter):
            return table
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
        pairs = read_events(table).by_recording[None]
        if sum(second < onset for onset, second, *_ in pairs) <= len(pairs) / 2:
            raise InputError(
                f"The second column of {sheet.path} could hold durations or ends. Add a header: "
                "'onset' and either 'duration' or 'end'."
            )
        return table
    return None


def _with_labels(sheet: Sheet, rows: Sequence[Row], delimiter: str) -> Table | None:
    timed = [row for row in rows if CLOCK.fullmatch(row.cells[0]) and len(row.cells) == 2]
    is_staged = len(timed) >= _FEWEST_STEPS and not any(
        _is_pair(row.cells[1:] * 2) for row in timed
    )
    if is_staged and timed == rows[-len(timed) :] and len({r.cells[1] for r in timed}) < len(timed):
        return Table(sheet.path, ["time", "stage"], timed, delimiter)
    is_labelled = (
        len(r.cells) == 3 and _is_pair(r.cells[:2]) and r.cells[2][:1].isalpha() for r in rows
    )
    if sheet.path.suffix.lower() == ".txt" and delimiter == "\t" and rows and all(is_labelled):
        table = Table(sheet.path, ["onset", "duration", "label"], list(rows), delimiter)
        ends = all(second >= onset for onset, second, *_ in read_events(table).by_recording[None])
        is_audacitys = all(re.search(r"[.,]\d{6}$", cell) for r in rows for cell in r.cells[:2])
        if ends and is_audacitys:
            return replace(table, header=["start", "end", "label"])
    return None


def _is_pair(cells: Sequence[str]) -> bool:
    return len(cells) == 2 and all(re.fullmatch(r"[\d.,:]+([eE][+-]?\d+)?", cell) for cell in cells)
