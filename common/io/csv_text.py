"""CSV that a spreadsheet can open without running anything."""

import csv
import io
from collections.abc import Iterable, Sequence

_FORMULA_STARTS = ("=", "+", "-", "@")


def to_csv(rows: Iterable[Sequence[object]], delimiter: str = ",") -> bytes:
    """UTF-8 lines. A text that would be read as a formula gets an apostrophe in front."""
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(
        map(_as_text, row) for row in rows
    )
    return text.getvalue().encode(errors="replace")


def _as_text(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\r", " ")  # unquoted, it would start a new row
    return f"'{cell}" if cell.lstrip().startswith(_FORMULA_STARTS) else cell
