"""The columns that a user brings beside the signals: their cells, and their headings."""

import contextlib
import difflib
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from common.errors import InputError, some
from common.io.numbers import NumberReader
from common.io.tables import Table, column_name, is_blank

Cell: TypeAlias = str | float | None
"""One value of a column: a text, a number, or None where it is missing."""

Cells: TypeAlias = Mapping[str, Cell]
"""One row's values, by their headings."""

_LIKE_A_NUMBER = re.compile(r"[+−-]?[.,]?\d[\d.,eE+ '’\u00a0\u202f-]*")
_MOST_HEADINGS_SHOWN = 40


class Spellings:
    """A register that maps each spelling of a name, as `rest` or `2.0`, to the first one seen."""

    def __init__(self) -> None:
        self._seen: dict[str, str] = {}

    def first(self, name: str) -> str:
        name = re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(name.split()))
        return self._seen.setdefault(name.casefold(), name)


def cells_of(table: Table, besides: Collection[int | None] = ()) -> list[dict[str, Cell]]:
    """Read each row's cells, as numbers where they are that, without the columns `besides`."""
    texts = {cell for row in table.rows for cell in row.cells}
    numbers = NumberReader(filter(_LIKE_A_NUMBER.fullmatch, texts), table.delimiter)
    rows: list[dict[str, Cell]] = [{} for _ in table.rows]
    taken: list[str] = []
    for at, heading in enumerate(table.headings or table.header):
        if heading and at not in besides:
            taken.append(heading)
            unique = heading if taken.count(heading) == 1 else f"{heading}#{taken.count(heading)}"
            column = read_cells([row.cells[at] for row in table.rows], numbers)
            for row, cell in zip(rows, column, strict=True):
                row[unique] = cell
    return rows


def read_cells(texts: Sequence[str], numbers: NumberReader | None = None) -> list[Cell]:
    """Read one column. Codes of one width with leading zeros, such as 007, stay texts."""
    reader = numbers or NumberReader(filter(_LIKE_A_NUMBER.fullmatch, texts), "")
    filled, spellings = {text for text in texts if not is_blank(text)}, Spellings()
    are_codes = len(set(map(len, filled))) == 1 and any(re.fullmatch(r"0\d+", t) for t in filled)

    @cache
    def read(text: str) -> Cell:
        if text not in filled:
            return None
        if _LIKE_A_NUMBER.fullmatch(text) and not (are_codes or re.fullmatch(r"\d{16,}", text)):
            with contextlib.suppress(ValueError):
                return plain_cell(reader.number(text))
            return text
        return spellings.first(text)

    return list(map(read, texts))


def plain_cell(value: Any) -> Cell:
    """Turn a value of numpy's or pandas' into a cell. A whole number becomes an int."""
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(value, float):
        if math.isnan(value):
            return None
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    if value is None or isinstance(value, int):
        return value
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return None if text in ("", "<NA>", "NaT") else text


def text_of(cell: Cell) -> str:
    return "" if cell is None else str(cell)


def find_heading(wanted: str, headings: Iterable[str]) -> str | None:
    """Find a heading as it is spelt, or else whatever its case, spaces, hyphens and underscores."""
    if wanted in (offered := list(headings)):
        return wanted
    return next((each for each in offered if column_name(each) == column_name(wanted)), None)


def cell_under(wanted: str, cells: Cells) -> Cell:
    return cells.get(find_heading(wanted, cells) or "")


def no_such_column(wanted: str, headings: Iterable[str], purpose: str) -> InputError:
    """Make the error for an unknown column. `purpose` completes "The data has no column 'x' …"."""
    known = list(map(repr, dict.fromkeys(headings)))
    shown = ", ".join(known) if len(known) <= _MOST_HEADINGS_SHOWN else some(known)
    remedy = (
        f"The columns are {shown}. Name one of those, or add it."
        if known
        else "It has no columns. Add them to a manifest or, in Python, pass columns=."
    )
    nearest = difflib.get_close_matches(repr(wanted.casefold()), known, 1, 0.8)
    hint = f"Did you mean {nearest[0]}? " if nearest else ""
    return InputError(f"The data has no column '{wanted}' {purpose}. {hint}{remedy}")
