"""Small tables as people save them: CSV, TSV, spaced columns or xlsx, under any title."""

import csv
import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from common.errors import InputError
from common.io.text import format_suffix, read_text

MOST_BYTES = 64 * 2**20
MOST_ROWS = 500_000
MOST_COLUMNS = 1000
MOST_TITLE_ROWS = 50

SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_BLANKS = {"", "n/a", "na", "nan", "#n/a", "null"}


class Row(NamedTuple):
    """A row's cells, with the number of its line in the file."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """The header and the rows of a table that was found in a file."""

    path: Path
    header: list[str]  # as `column_name` spells them
    rows: list[Row]  # each as long as the header
    delimiter: str
    headings: Sequence[str] = ()  # as the file spells them

    def find(self, names: Sequence[str]) -> int | None:
        """The column with the first of these names that the table has."""
        name = next((name for name in names if name in self.header), None)
        if name is not None and self.header.count(name) > 1:
            raise InputError(f"{self.path} has two columns named '{name}'. Rename one of them.")
        return None if name is None else self.header.index(name)


def column_name(text: str) -> str:
    """Normalise a heading, so that `Start Time`, `start_time` and `# start-time` are one name."""
    return re.sub(r"[\s_-]+", " ", text.casefold()).strip(" #")


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS


class Sheet:
    """A file's rows, as each possible delimiter would split them."""

    def __init__(self, path: Path, encoding: str | None = None, *, text: str | None = None) -> None:
        """Read a file, unless its `text`, or the start of it, is given."""
        self.path = path
        if format_suffix(path) in (".xls", ".ods"):
            raise InputError(f"eegrid cannot read {path}. Save it as .xlsx or as CSV.")
        self._sheets = _xlsx_sheets(path) if format_suffix(path) in (".xlsx", ".xlsm") else []
        if text is None:
            text = "" if self._sheets else read_text(path, most_bytes=MOST_BYTES, encoding=encoding)
        self.text = text
        if self.text.count("\n") > MOST_ROWS + 1:
            raise _too_large(path)

    def table(
        self, known_columns: Callable[[list[str]], int], *, with_rows: bool = True
    ) -> Table | None:
        """Find the table under the first row that has known columns; None if there is none.

        The rows are split by the delimiter that gives the most known columns.
        """
        best: tuple[int, int, Table] | None = None
        for delimiter, rows in self.readings():
            if delimiter == SPACES and best:
                break  # it would find more columns within headings such as "event type"
            for _, (line, cells) in zip(range(MOST_TITLE_ROWS + 1), rows, strict=False):
                header = list(map(column_name, cells))
                if count := known_columns(header):
                    if best and self._sheets:
                        raise InputError(
                            f"Several sheets of {self.path} have such a table. Keep only one."
                        )
                    if best is None or count > best[0]:
                        best = count, line, Table(self.path, header, [], delimiter, cells)
                        rest = rows
                    break
        if best is None:
            return None
        table = best[2]
        for row in rest if with_rows else ():
            is_header_again = list(map(column_name, row.cells)) == table.header
            if not is_header_again and row.cells[0].partition(" ")[0] != "#":
                table.rows.append(_fitted(row, table))
        return table

    def readings(self) -> Iterator[tuple[str, Iterator[Row]]]:
        for rows in self._sheets:
            yield "", iter(rows)
        for delimiter in _DELIMITERS if self.text else ():
            yield delimiter, self._split(delimiter)

    def first_line(self) -> str:
        rows = next(self.readings(), ("", iter(())))[1]
        return ", ".join(next(rows, Row(0, [])).cells)[:120]

    def no_header(self) -> str:
        """Say, to complete an error, what stands where a header was looked for."""
        if not self.first_line():
            return "or any other text"
        return f"in its first {MOST_TITLE_ROWS + 1} rows, and begins with '{self.first_line()}'"

    def _split(self, delimiter: str) -> Iterator[Row]:
        text = self.text.replace("\t", " ") if delimiter == SPACES else self.text
        text = re.sub(r"\A# +", "", text)  # as numpy writes a header
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        line = 1
        try:
            for cells in reader:
                if row := _row(self.path, line, cells):
                    if delimiter != SPACES and any(delimiter in c and "\n" in c for c in cells):
                        raise csv.Error("a quotation mark is not closed")
                    yield row
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"Cannot read line {line} of {self.path}: {error}.") from None


def _row(path: Path, line: int, cells: Sequence[str]) -> Row | None:
    cleaned = [unicodedata.normalize("NFC", cell).strip().strip("\u200b\ufeff") for cell in cells]
    while cleaned and not cleaned[-1]:
        cleaned.pop()
    if len(cleaned) > MOST_COLUMNS:
        raise _too_large(path)
    return Row(line, cleaned) if cleaned else None


def _fitted(row: Row, table: Table) -> Row:
    spare = len(table.header) - len(row.cells)
    if spare < 0:
        raise InputError(
            f"Line {row.line} of {table.path} has {len(row.cells)} values under "
            f"{len(table.header)} headings. Put quotation marks around a value that holds "
            f"{'a space' if table.delimiter == SPACES else repr(table.delimiter)}."
        )
    return Row(row.line, row.cells + [""] * spare)


def _xlsx_sheets(path: Path) -> list[list[Row]]:
    import openpyxl

    try:
        with path.open("rb") as file:
            with zipfile.ZipFile(file) as archive:
                if sum(part.file_size for part in archive.infolist()) > 4 * MOST_BYTES:
                    raise _too_large(path)
            with warnings.catch_warnings(action="ignore"):  # about styles, which play no part
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
                return [_xlsx_rows(path, sheet) for sheet in book.worksheets]
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its path.") from None
    except Exception as error:  # a damaged file can upset its parser in any way
        raise InputError(
            f"{path} is damaged, or is no xlsx file ({error}). Save it again."
        ) from None


def _xlsx_rows(path: Path, sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # some programs record a wrong size, which would hide rows
    rows = []
    for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        if row := _row(path, line, list(map(_cell_text, values))):
            rows.append(row)
        if len(rows) > MOST_ROWS:
            raise _too_large(path)
    return rows


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        return str(value.total_seconds())
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path} is past the limits of a table: {MOST_ROWS:,} rows, {MOST_COLUMNS:,} columns "
        f"and {MOST_BYTES // 2**20} MiB. Split it, or check that it is the right file."
    )
