"""How a signal in text is laid out, as its first lines show: the comments, headings and columns."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from common.errors import InputError
from common.io.readers.time_column import TIME_UNITS_S
from common.io.tables import MOST_COLUMNS, MOST_TITLE_ROWS, is_blank
from common.units import microvolts_in

LINES_LOOKED_AT = 400
COMMENT_MARKS = ("#", "%", "//")
NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)(e[+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_LONGEST_LINE = 100 * MOST_COLUMNS
_NAME_AND_UNIT = re.compile(r"(.+?)\s*(?:[(\[](.*)[)\]]|[_ ](s|ms|[uµμm]V))")
_IS = r"[ \t]*[:=,;\t][ \t]*"
_RATE = re.compile(
    rf"(?i)(?<![a-z])(?:sampl\w*(?:[ _-]?(?:rate|freq\w*))?|rate|fs|s(?:rate|freq)|time(?=:\d+hz))"
    rf"(?: ?[(\[]hz[)\]])?{_IS}(?:eeg_)?"
    rf"(\d{{1,3}},000(?= ?hz)|\d{{1,7}}(?:\.\d+|,\d+(?= ?k?hz))?) ?(khz)?"
)
_INTERVAL = re.compile(rf"(?i)sampl\w*[ _-]?(?:interval|period){_IS}(\d{{1,7}}\.?\d*) ?([mu]?s)\b")
_COUNT = re.compile(rf"(?i)number of (?:eeg )?channels{_IS}(\d{{1,4}})")
_UNIT = re.compile(rf"(?i)(?<![a-z])units?{_IS},?([^\s,;]+)")
_NAMES = re.compile(
    r"(?i)\b(?:labels|channels|columns|channel names)[ \t]*[:=]([^:=]*?)(?:,\s*[\w ]+[:=]|$)"
)


@dataclass(frozen=True)
class TextLayout:
    """The form of a signal's text.

    first: the index of the first line of samples.
    delimiter: None for spaces.
    columns: each one's name and unit.
    worded: the columns that hold text.
    rate_hz, n_channels: what the lines above the samples state, if they do.
    """

    first: int
    delimiter: str | None
    columns: list[tuple[str, str]]
    worded: frozenset[int]
    rate_hz: float | None
    n_channels: int | None
    has_names: bool


def layout_of(path: Path, lines: Sequence[str]) -> TextLayout:
    first, delimiter, worded = _first_row(path, lines)
    above = [line for line in lines[:first] if line.strip(" \t,;|")]
    body = [line for line in lines[first:] if _is_content(line)]
    if delimiter == "," and all(re.fullmatch(r"\s*[+-]?\d+(,\d+)?\s*", line) for line in body):
        if not above:
            raise InputError(
                f"{path} could be one channel with decimal commas or two of whole numbers. "
                "Add a first line with the channels' names."
            )
        delimiter = "," if "," in above[-1] else None
    width = max(len(cells_of(line, delimiter)) for line in body[: 1 if not above else None])
    columns = _columns(path, above, delimiter, len(cells_of(body[0], delimiter)), width)
    stated = "\n".join(line[:2000] for line in above)
    count, unit = _COUNT.search(stated), _UNIT.search(stated)
    everywhere = unit[1] if unit and microvolts_in(unit[1]) else ""
    return TextLayout(
        first,
        delimiter,
        [(name or "", own or everywhere) for name, own in columns],
        worded,
        _stated_rate_hz(stated),
        int(count[1]) if count else None,
        columns[0][0] is not None,
    )


def _stated_rate_hz(text: str) -> float | None:
    """Find the rate in a title. Of several, it is the one that no other sensor's name precedes."""
    for rate in _RATE.finditer(text):
        before = re.split(r"[\n,;]", text[: rate.start()])[-1]
        if not re.search(r"(?i)acc|gyro|aux|motion|imu|ppg|mems|baud|refresh|frame|heart", before):
            number = re.sub(r",(?=000$)", "", rate[1]).replace(",", ".")
            return float(number) * (1000 if rate[2] else 1) or None
    if (interval := _INTERVAL.search(text)) and float(interval[1]):
        return round(1 / (float(interval[1]) * TIME_UNITS_S[interval[2].lower()]), 9)
    return None


def cells_of(line: str, delimiter: str | None, *, keeps_empty: bool = False) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    split = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        if '"' in line
        else line.split(delimiter)
    )
    cells = [cell.strip() for cell in split]
    while cells and not cells[-1] and not keeps_empty:
        cells.pop()
    return cells


def _is_content(line: str) -> bool:
    return bool(line.strip(" \t,;|")) and not line.lstrip().startswith(COMMENT_MARKS)


def _first_row(path: Path, lines: Sequence[str]) -> tuple[int, str | None, frozenset[int]]:
    """Find the first line whose numbers and words stand where the later lines have theirs."""
    content = [at for at, line in enumerate(lines) if _is_content(line)]
    for place, at in enumerate(content[: MOST_TITLE_ROWS + 2]):
        delimiter = _delimiter(lines[at])
        if (
            len(lines[at]) >= _LONGEST_LINE
            or len(cells := cells_of(lines[at], delimiter)) > MOST_COLUMNS
        ):
            raise InputError(
                f"Line {at + 1} of {path} has more than {MOST_COLUMNS:,} columns. Save a row for "
                "each sample and a column for each channel."
            )
        numeric = {c for c, cell in enumerate(cells) if NUMBER.fullmatch(cell)}
        worded = {c for c, cell in enumerate(cells) if c not in numeric and not is_blank(cell)}
        named = [cell for cell in cells if cell]  # pandas heads its index with nothing
        counts_columns = any(named == [str(n + k) for n in range(len(named))] for k in (0, 1))
        if not numeric or (counts_columns and len(named) > 1 and not place):
            continue
        later = [cells_of(lines[n][:_LONGEST_LINE], delimiter) for n in content[place + 1 :][:60]]
        numbers = [{c for c, cell in enumerate(row) if NUMBER.fullmatch(cell)} for row in later]
        is_alike = 2 * sum(own >= numeric for own in numbers) >= max(1, len(later))
        if not worded or (is_alike and not any(own & worded for own in numbers)):
            return at, delimiter, frozenset(worded)
        if place and _is_flawed_row(cells, later):
            raise InputError(
                f"Line {at + 1} of {path} has '{cells[min(worded)][:40]}' where a number belongs. "
                "Correct or restore the file."
            )
    raise InputError(
        f"{path} has no row of numbers within its first {MOST_TITLE_ROWS} lines, comments aside. A "
        "recording as text has a row for each sample, and a column of numbers for each channel."
    )


def _is_flawed_row(cells: list[str], later: list[list[str]]) -> bool:
    """Whether a line is the first of the samples, and must not pass for names."""
    is_above_numbers = (
        bool(later) and len(later[0]) == len(cells) and all(map(NUMBER.fullmatch, later[0]))
    )
    return is_above_numbers and not _are_names(cells)


def _are_names(cells: list[str]) -> bool:
    numeric = [cell for cell in cells if NUMBER.fullmatch(cell)]
    return not numeric or (
        len(numeric) > 1 and all(map(str.isdigit, numeric)) and numeric[0] in "01"
    )


def _delimiter(line: str) -> str | None:
    """Find a line's delimiter. None stands for spaces."""
    has_decimal_commas = bool(re.search(r"\d +[+-]?\d+(?![\d:])", line))
    return next((d for d in "\t;|," if d in line and not (d == "," and has_decimal_commas)), None)


def _columns(
    path: Path, above: list[str], delimiter: str | None, least: int, width: int
) -> list[tuple[str | None, str]]:
    """Find each column's name and unit. The first row has `least` values, the longest `width`."""
    rows = [_heading_cells(line.lstrip("#%/ "), delimiter, least) for line in above]
    for listed in (m[1] for line in above if (m := _NAMES.search(line[:_LONGEST_LINE]))):
        if len(names := re.findall(r"[^\s,;]+", listed)) == width > 1:
            rows = [names]
    units: list[str] = []
    if rows and len(rows[-1]) >= least and all(map(_is_unit, rows[-1])):
        units = [cell.strip("()[]") for cell in rows.pop()]
    is_remark = bool(rows) and bool(
        re.search(r"(?i)\s=|=\s|:(?!\d+hz$)", rows[-1][0] if rows[-1] else ":")
    )
    if not rows or len(rows[-1]) == 1 < least or is_remark:  # nothing but a title
        return [(None, unit) for unit in units or [""] * least]
    names = rows[-1]
    if not _are_names(names):
        raise InputError(
            f"The line above the samples of {path} has both words and numbers: "
            f"{', '.join(names)[:60]}. Correct it."
        )
    is_second_row = (
        len(rows) > 1
        and len(rows[-2]) == len(names) > 1
        and not above[len(rows) - 2].lstrip().startswith(COMMENT_MARKS)
    )
    if is_second_row and not any(map(NUMBER.fullmatch, rows[-2])):
        raise InputError(
            f"{path} has two rows of headings, and the second is not one of units. Keep one row."
        )
    if len(names) < least or not all(_is_optional(name) for name in names[width:]):
        raise InputError(
            f"{path} has {len(names)} headings over {width} columns. Put one name over each, "
            "in quotation marks if it holds a space."
        )
    matches = map(_NAME_AND_UNIT.fullmatch, (name[:200] for name in names))
    return [
        (m[1], m[2] or m[3] or "") if m else (name.strip("[]"), unit)
        for m, name, unit in zip(matches, names, [*units, *[""] * len(names)], strict=False)
    ]


def _is_optional(name: str) -> bool:
    """Whether rows may end before this column, since it is seldom filled."""
    return bool(
        re.search(r"(?i)mark|event|trig|stim|element|remark|comment|note|label|annot|rate", name)
    )


def _heading_cells(line: str, delimiter: str | None, width: int) -> list[str]:
    if width == 1 and delimiter is None:
        return [line.strip(' \t"')]
    cells = cells_of(line[:_LONGEST_LINE], delimiter)
    if delimiter is None and len(cells) != width:
        return re.split(r"\s{2,}|\t", line.strip())
    return cells


def _is_unit(cell: str) -> bool:
    unit = cell.strip("()[]")
    return unit.lower() in ("-", *TIME_UNITS_S) or microvolts_in(unit) is not None
