"""Numbers and times in a table, whichever decimal mark it uses."""

import datetime
import math
import re
from collections.abc import Iterable

DAY_S = 86_400
EPOCH = datetime.datetime(1970, 1, 1)

CLOCK = re.compile(
    r"(\d{1,6}):([0-5]?\d):([0-5]?\d(?:[.,]\d+)?)(?: ?([ap])\.?m\.?)?", re.IGNORECASE
)
DATE = re.compile(r"(\d{1,4})([./-])(\d\d?)\2(\d{1,4})[ T]+(.+?) ?(Z|UTC|[+-]\d\d:?\d\d)?")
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
        if CLOCK.fullmatch(cell):
            return seconds_of_clock(cell)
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


def seconds_of_clock(text: str) -> float:
    """Read hh:mm:ss, perhaps with AM or PM."""
    if (clock := CLOCK.fullmatch(text)) is None:
        raise ValueError(f"'{text}' is not a time; write hh:mm:ss")
    hours = int(clock[1]) % 12 + 12 * (clock[4].lower() == "p") if clock[4] else int(clock[1])
    return 3600 * hours + 60 * int(clock[2]) + float(clock[3].replace(",", "."))


def seconds_of_date(text: str, *, is_day_first: bool | None = None) -> tuple[float, float]:
    """Read a date and a time as seconds since 1970 by its own clock, and that clock's lead on UTC.

    With slashes, either the day or the month may come first. Without `is_day_first`, a date that
    could be both is refused.
    """
    if (date := DATE.fullmatch(text)) is None:
        raise ValueError(f"'{text}' is not a date with a time")
    first, mark, second, third, clock, zone = date.groups()
    year, month, day = int(first), int(second), int(third)
    if len(first) < 4:
        year, day = (day - 70) % 100 + 1970 if len(third) < 4 else day, year
        if mark == "/" and is_day_first is None and day != month and max(day, month) <= 12:
            raise ValueError(
                f"in '{text}', the day or the month could come first; write YYYY-MM-DD"
            )
        if month > 12 or (mark == "/" and is_day_first is False):
            day, month = month, day
    try:
        midnight_s = (datetime.datetime(year, month, day) - EPOCH).total_seconds()
    except ValueError:
        raise ValueError(f"'{text}' is not a date") from None
    lead_s = 60 * (60 * int(zone[1:3]) + int(zone[-2:])) if zone and zone[0] in "+-" else 0
    return midnight_s + seconds_of_clock(clock), -lead_s if zone and zone[0] == "-" else lead_s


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
