"""Parse the rows of a signal in text, a block at a time."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from common.errors import InputError
from common.io.header import Annotation
from common.io.readers.text_layout import COMMENT_MARKS, NUMBER, TextLayout, cells_of
from common.io.readers.time_column import seconds_of
from common.io.tables import is_blank
from common.pipeline import Array


class TextRows:
    """The samples and the markers of a text, as far as it has been read.

    A block of plain rows goes through numpy. Any other is read line by line.

    blocks: each is shaped (samples, columns), with NaN for an empty cell and for words. A time in
        words is there as seconds.
    """

    def __init__(
        self,
        path: Path,
        layout: TextLayout,
        time: int | None,
        markers: Sequence[int],
        only: int | None = None,
    ) -> None:
        self._path, self._delimiter, self._width = path, layout.delimiter, len(layout.columns)
        self._time, self._marker_columns = time, markers
        self._marking = markers if only is None else [only]  # the columns whose words are kept
        self.worded = set(layout.worded)
        self._numeric: set[int] = set()  # the columns that have had a number
        self.blocks: list[Array] = []
        self.markers: list[Annotation] = []
        self.notes: dict[str, None] = {}
        self.count = 0
        self._line, self._marks = layout.first, set[str]()
        self._empty_rows, self._cut_short = 0, ""

    def add(self, text: str) -> None:
        lines = self._with_points(text).removesuffix("\n").split("\n")
        block = self._plain(lines)
        if block is None:
            rows = [
                row
                for number, line in enumerate(lines, self._line + 1)
                for row in self._rows(number, line)
            ]
            block = np.reshape(np.array(rows, dtype=float), (-1, self._width))
        else:
            self.count += len(block)
        self.blocks.append(block)
        self._line += len(lines)

    def close(self) -> None:
        if self._cut_short and self.count < 2:
            raise InputError(self._cut_short)
        if self._cut_short:
            self.notes["its last line is cut short, and was left out"] = None

    def _with_points(self, text: str) -> str:
        if self._delimiter == ",":
            return (
                re.sub(r'"([+-]?\d*),(\d+(?:[eE][+-]?\d+)?)"', r"\1.\2", text)
                if '"' in text
                else text
            )
        if not self.worded:
            body = re.sub(r"(?m)^\s*[#%/].*", "", text) if re.search("[#%/]", text) else text
            self._marks |= {mark for mark in ".," if mark in body}
        if len(self._marks) > 1:
            raise InputError(
                f"{self._path} has numbers with commas and with points. Use one decimal mark."
            )
        return re.sub(r"(?<=\d),(?=\d)", ".", text) if self.worded else text.replace(",", ".")

    def _plain(self, lines: list[str]) -> Array | None:
        """Read a block in which every line has a number in each column of numbers, if it is one."""
        if self._empty_rows or self._cut_short or self.worded & set(self._marker_columns):
            return None
        lines = list(filter(str.strip, lines))
        numeric = [column for column in range(self._width) if column not in self.worded]
        delimiter = self._delimiter
        if self.worded and not (
            delimiter and all(line.count(delimiter) == self._width - 1 for line in lines)
        ):
            return None
        try:
            used = numeric if self.worded else None
            values = (
                np.loadtxt(
                    lines, delimiter=delimiter, quotechar='"', comments=None, usecols=used, ndmin=2
                )
                if lines
                else np.empty((0, len(numeric)))
            )
            if values.shape[1] != len(numeric):
                return None
            if self.worded:
                values, numbers = np.full((len(values), self._width), np.nan), values
                values[:, numeric] = numbers
            if self._time in self.worded:
                values[:, self._time] = [
                    seconds_of(line.split(delimiter)[self._time]) for line in lines
                ]
        except ValueError:
            return None
        self._numeric.update(numeric)
        return values

    def _rows(self, number: int, line: str) -> list[list[float]]:
        """Read one line. It gives one row, or none, or the empty ones before it as well."""
        if not line.strip() or line.lstrip().startswith(COMMENT_MARKS):
            return []
        if self._cut_short:
            raise InputError(self._cut_short)
        cells = cells_of(line, self._delimiter, keeps_empty=True)
        if not any(cells):
            self._empty_rows += 1
            return []
        needed = 1 + max(
            (c for c in range(self._width) if c not in (*self._marker_columns, *self.worded)),
            default=0,
        )
        if any(cells[self._width :]) or len(cells) < needed:
            self._cut_short = (
                f"Line {number} of {self._path} has {len(cells)} values where there are "
                f"{self._width} columns; it may be truncated. Correct or restore the file."
            )
            if len(cells) > needed:
                raise InputError(self._cut_short)
            return []
        cells = [*cells, *[""] * self._width][: self._width]
        row = [self._value(number, column, cell) for column, cell in enumerate(cells)]
        labels = [cells[c] for c in self._marker_columns if not is_blank(cells[c]) and row[c] != 0]
        has_signal = any(
            c not in (self._time, *self._marker_columns) and cells[c] and c not in self.worded
            for c in range(self._width)
        )
        if labels and not has_signal:  # the marker belongs to the sample that follows
            self.markers.append(Annotation(self.count, 1, labels[0]))
            return []
        # One empty row is a spreadsheet's spacing. Several are samples that were lost.
        lost = [[math.nan] * self._width] * self._empty_rows if self._empty_rows > 1 else []
        self.count, self._empty_rows = self.count + len(lost), 0
        if words := [
            cells[c] for c in self._marking if c in self.worded and not is_blank(cells[c])
        ]:
            self._mark(words[0])
        self.count += 1
        return [*lost, row]

    def _value(self, number: int, column: int, cell: str) -> float:
        if is_blank(cell):
            return math.nan
        is_number = NUMBER.fullmatch(cell) and cell.count(".") < 2 and "," not in cell
        if is_number and column not in self.worded:
            self._numeric.add(column)
            return float(cell)
        if column in self._numeric and column not in self._marker_columns:
            raise InputError(
                f"Line {number} of {self._path} has '{cell[:40]}' where a number belongs. Correct "
                "or restore the file."
            )
        self.worded.add(column)
        if column == self._time:
            return seconds_of(cell, math.nan)
        return float(cell) if is_number else math.nan

    def _mark(self, label: str) -> None:
        """Note a label of the present sample. A run of one label is one marker."""
        last = self.markers[-1] if self.markers else None
        if last and last.label == label and last.onset_s + last.duration_s == self.count:
            self.markers[-1] = last._replace(duration_s=last.duration_s + 1)
        elif label != "0":
            self.markers.append(Annotation(self.count, 1, label))
