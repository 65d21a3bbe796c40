"""Signals as text: a row for each sample, a column for each channel, and perhaps one for time."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from common.errors import InputError
from common.io.header import Channel, Header, Stretch, microvolts_in
from common.io.readers.reader import Reader
from common.io.readers.time_column import TIME_UNITS_S, read_clock
from common.io.tables import MOST_COLUMNS, MOST_TITLE_ROWS, is_blank
from common.io.text import read_text
from common.pipeline import Array

MOST_BYTES = 2 * 2**30
_LONGEST_LINE = 100 * MOST_COLUMNS
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)(e[+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_NAME_AND_UNIT = re.compile(r"(.+?)\s*(?:[(\[](.*)[)\]]|[_ ](s|ms|[uµμm]V))")
_TIME = re.compile(r"t|seconds|secs?|(elapsed[ _]?)?time.*")
_COUNTER = re.compile(r"|index|samples?|sample index|unnamed: 0|row|n")


class TextReader(Reader):
    """A reader of signals as text. It holds the whole recording, as text is not read in pieces."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        text = read_text(path, most_bytes=MOST_BYTES)
        headings, body, first_line, delimiter = _divided(path, text)
        del text
        values = _values(path, body, first_line, delimiter, headings)
        columns = _columns(path, headings, delimiter, values.shape[1])
        times = [i for i, (name, _) in enumerate(columns) if _TIME.fullmatch(name.lower())]
        counters = [i for i, (name, _) in enumerate(columns) if _COUNTER.fullmatch(name.lower())]
        signals = [i for i in range(len(columns)) if i not in (*times, *counters)]
        rate_hz: float | None = None
        stretches: tuple[Stretch, ...] = ()
        if times:
            heading, unit = (text.lower() for text in columns[times[0]])
            unit = unit or re.sub(r"^(t$|(elapsed)?[ _]*time(stamp)?s?[ _]*(in )?)", "", heading)
            rate_hz, stretches = read_clock(path, values[:, times[0]], TIME_UNITS_S.get(unit))
        self._values = values.T[signals]
        channels = (Channel(columns[i][0], rate_hz, len(values), columns[i][1]) for i in signals)
        self.header = Header(tuple(channels), stretches)

    def _read(self, indices: Sequence[int], start: int, stop: int) -> Array:
        return np.asarray(self._values[list(indices), start:stop])


def _divided(path: Path, text: str) -> tuple[list[str], str, int, str | None]:
    """The lines above the numbers, the numbers, their first line's number, and their delimiter."""
    headings: list[str] = []
    numbers: list[int] = []
    at = 0
    for number in range(1, MOST_TITLE_ROWS + 2):
        line = text[at : at + _LONGEST_LINE].partition("\n")[0]
        delimiter = _delimiter(line)
        cells = _cells(line, delimiter)
        if len(line) == _LONGEST_LINE or len(cells) > MOST_COLUMNS:
            raise InputError(
                f"Line {number} of {path} has more than {MOST_COLUMNS:,} columns. Save a row for "
                "each sample and a column for each channel."
            )
        counts_columns = cells in ([str(n + k) for n in range(len(cells))] for k in (0, 1))
        is_heading = counts_columns and len(cells) > 1 and not headings
        if cells and all(map(_NUMBER.fullmatch, cells)) and not is_heading:
            if headings and _is_flawed_row(_cells(headings[-1], delimiter), len(cells)):
                raise _first_fault(path, headings[-1], numbers[-1], delimiter) or InputError(
                    f"Line {numbers[-1]} of {path} lacks a value. Correct or restore the file."
                )
            return headings, text[at:], number, delimiter
        headings += [line] if cells else []
        numbers += [number] if cells else []
        at += len(line) + 1
    raise InputError(
        f"{path} has no row of numbers within its first {MOST_TITLE_ROWS} lines. A recording as "
        "text has a row for each sample, and nothing but numbers in its columns."
    )


def _is_flawed_row(cells: list[str], width: int) -> bool:
    """Whether the line above the first sound row is data too, and must not pass for names."""
    numeric = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    are_channel_numbers = len(numeric) > 1 and all(map(str.isdigit, numeric)) and numeric[0] in "01"
    return len(cells) == width and (
        all(map(is_blank, cells)) or (bool(numeric) and not are_channel_numbers)
    )


def _delimiter(line: str) -> str | None:
    """Find a line's delimiter. None stands for spaces."""
    has_decimal_commas = bool(re.search(r"\d +[+-]?\d", line))
    return next((d for d in "\t;|," if d in line and not (d == "," and has_decimal_commas)), None)


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    cells = [
        c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _values(
    path: Path, body: str, first_line: int, delimiter: str | None, headings: list[str]
) -> Array:
    if delimiter == "," and re.fullmatch(
        r"(\s*[+-]?\d+(,\d+)?[ \t]*\n)+", f"{body[:4000]}".rpartition("\n")[0] + "\n"
    ):
        if not headings:
            raise InputError(
                f"{path} could be one channel with decimal commas or two of whole numbers. "
                "Add a first line with the channels' names."
            )
        delimiter = "," if "," in headings[-1] else None
    if delimiter == ",":
        body = (
            re.sub(r'"([+-]?\d*),(\d+(?:[eE][+-]?\d+)?)"', r"\1.\2", body) if '"' in body else body
        )
    elif "," in body:
        if "." in body:
            raise InputError(
                f"{path} has numbers with commas and with points. Use one decimal mark."
            )
        body = body.replace(",", ".")
    if delimiter and (f"{delimiter}\n" in body or body.endswith(delimiter)):
        body = re.sub(rf"[{delimiter} ]+$", "", body, flags=re.MULTILINE)
    try:
        lines = filter(str.strip, io.StringIO(body))
        return np.loadtxt(lines, delimiter=delimiter, quotechar='"', ndmin=2)
    except ValueError as error:
        raise _first_fault(path, body, first_line, delimiter) or error from None


def _first_fault(
    path: Path, body: str, first_line: int, delimiter: str | None
) -> InputError | None:
    width = 0
    for number, line in enumerate(io.StringIO(body), start=first_line):
        cells = [] if line.startswith("#") else _cells(line.rstrip("\n"), delimiter)
        width = width or len(cells)
        if cells and len(cells) != width:
            cause = f"{len(cells)} values where the first row has {width}; it may be truncated"
        elif bad := [cell for cell in cells if not _NUMBER.fullmatch(cell) or cell.count(".") > 1]:
            cause = f"'{bad[0][:40]}' where a number belongs"
        else:
            continue
        return InputError(f"Line {number} of {path} has {cause}. Correct or restore the file.")
    return None


def _columns(
    path: Path, headings: list[str], delimiter: str | None, width: int
) -> list[tuple[str, str]]:
    """Each column's name and unit."""
    rows = [_heading_cells(line.lstrip("#% "), delimiter, width) for line in headings]
    units = [""] * width
    if rows and len(rows[-1]) == width and all(map(_is_unit, rows[-1])):
        units = [cell.strip("()[]") for cell in rows.pop()]
    if not rows or len(rows[-1]) == 1 < width:  # nothing but a title
        return [(str(number), unit) for number, unit in enumerate(units, start=1)]
    if (
        len(rows) > 1
        and len(rows[-2]) == len(rows[-1]) == width > 1
        and not any(map(_NUMBER.fullmatch, rows[-2]))
    ):
        raise InputError(
            f"{path} has two rows of headings, and the second is not one of units. Keep one row."
        )
    if len(rows[-1]) != width:
        raise InputError(
            f"{path} has {len(rows[-1])} headings over {width} columns. Put one name over each, "
            "in quotation marks if it holds a space."
        )
    named = [
        (_NAME_AND_UNIT.fullmatch(cell), cell, unit)
        for cell, unit in zip(rows[-1], units, strict=True)
    ]
    return [
        (m[1], m[2] or m[3] or "") if m else (cell.strip("[]"), unit) for m, cell, unit in named
    ]


def _heading_cells(line: str, delimiter: str | None, width: int) -> list[str]:
    if width == 1:
        return [line.strip(' \t"')]
    cells = _cells(line, delimiter)
    if delimiter is None and len(cells) != width:
        return re.split(r"\s{2,}|\t", line.strip())
    return cells


def _is_unit(cell: str) -> bool:
    unit = cell.strip("()[]")
    return unit.lower() in ("-", *TIME_UNITS_S) or microvolts_in(unit) is not None
