"""Numbers and times in a table, whichever decimal mark it uses."""

import math
import re
from collections.abc import Iterable

_CLOCK = re.compile(r"(\d+):([0-5]?\d):([0-5]?\d(?:[.,]\d+)?)")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPS = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPACED_GROUPS = re.compile(r"(?<=\d)[ '’\u00a0\u202f](?=\d{3}(?!\d))")
_OTHER = {".": ",", ",": "."}


class NumberReader:
    """A parser for the numbers and times in one table.

    It learns the decimal mark from all of the table's numbers, since `1,234` alone does not say.
    """

    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        self._marks = {mark for cell in cells if (mark := _evident_mark(cell))}
        self._is_semicolon_table = delimiter == ";"

    def number(self, cell: str) -> float:
        """Read a cell as a finite number, or raise `ValueError` with the cause."""
        text = _SPACED_GROUPS.sub("", cell.replace("−", "-"))
        if _GROUPS["."].fullmatch(text) or _GROUPS[","].fullmatch(text):
            text = self._with_groups_resolved(text)
        elif mark := _evident_mark(text):
            whole, _, fraction = text.rpartition(mark)
            if _GROUPS[_OTHER[mark]].fullmatch(whole):
                whole = whole.replace(_OTHER[mark], "")
            text = f"{whole}.{fraction}"
        if not _PLAIN.fullmatch(text) or not math.isfinite(float(text)):
            raise ValueError(f"'{cell}' is not a number" if cell else "a number is missing")
        return float(text)

    def seconds(self, cell: str, unit_s: float = 1) -> float:
        """Read a time in seconds from a number in the column's unit, one with `s`, or hh:mm:ss."""
        if clock := _CLOCK.fullmatch(cell):
            return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
        if re.fullmatch(r"\d+:\d+([.,]\d+)?", cell):
            raise ValueError(f"'{cell}' could be hh:mm or mm:ss; write hh:mm:ss")
        if with_unit := re.fullmatch(r"(.*\d) ?(s|secs?|seconds?)", cell, re.IGNORECASE):
            return self.number(with_unit[1])
        return unit_s * self.number(cell)

    def _with_groups_resolved(self, text: str) -> str:
        mark = "," if "," in text else "."
        if text.count(mark) > 1:
            return text.replace(mark, "")
        usual = {","} if self._is_semicolon_table else {"."}
        if (self._marks or usual) != {mark}:
            raise ValueError(
                f"'{text}' could be {text.replace(mark, '')} or {text.replace(mark, '.')}; use one "
                "decimal mark throughout, and no thousands separator"
            )
        return text.replace(mark, ".")


def natural_order(name: str) -> tuple[float, str]:
    """A key that sorts numbers by their value, and `Dog_2` before `Dog_10`."""
    if _PLAIN.fullmatch(number := name.replace(",", ".")):
        return float(number), ""
    return math.inf, re.sub(r"\d+", lambda digits: digits[0].zfill(12), name.casefold())


def _evident_mark(cell: str) -> str | None:
    """The decimal mark, if the cell shows which it is."""
    marks = re.findall(r"[.,]", cell)
    if not marks or _GROUPS["."].fullmatch(cell) or _GROUPS[","].fullmatch(cell):
        return None
    return str(marks[-1])
