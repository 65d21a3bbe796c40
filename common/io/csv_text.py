"""CSV that a spreadsheet can open without running anything."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

_FORMULA = re.compile(r"\s*(?![+-]?\d+(\.\d+)?$)[=+@-]")  # a signed number is none


def to_csv(rows: Iterable[Sequence[object]], delimiter: str = ",") -> bytes:
    """Write rows as UTF-8. A text that would be read as a formula gets an apostrophe in front."""
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(
        map(as_text, row) for row in rows
    )
    return text.getvalue().encode(errors="replace")


def as_text(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\r", " ")  # unquoted, it would start a new row
    return f"'{cell}" if _FORMULA.match(cell) else cell
