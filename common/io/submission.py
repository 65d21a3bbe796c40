"""A competition's sample submission, filled in with predictions."""

import csv
import io
import re
from collections.abc import Collection, Sequence
from pathlib import Path

from common.errors import InputError, warn
from common.io.labelled import plain_id
from common.io.tables import Sheet
from common.pipeline import Array

_ABOUT_PROBABILITY = re.compile(r"prob|score|confidence|^p$")
_DECORATION = re.compile(
    r"^(prob(ability)?|p|class|label|target|is)[ _-]?|[ _-](prob(ability)?|vote)$"
)


class SampleSubmission:
    """The ids, the order and the headings that a competition asks for. The ids come first."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        table = Sheet(path, encoding).table(lambda header: len(header) * (len(header) > 1))
        if table is None or not table.rows:
            raise InputError(
                f"{path} is no sample submission. It needs headings, and then a row for each id "
                "with at least one further column."
            )
        self._path, self._table = path, table

    def rows_of(self, names: Sequence[Collection[str]]) -> list[int]:
        """Find the prediction for each id, given the names by which each prediction may go."""
        by_name: dict[str, list[int]] = {}
        for number, own in enumerate(names):
            for name in set(map(plain_id, own)):
                by_name.setdefault(name, []).append(number)
        ids = [row.cells[0] for row in self._table.rows]
        found = [by_name.get(plain_id(each), []) for each in ids]
        if lacking := [each for each, own in zip(ids, found, strict=True) if not own]:
            raise InputError(
                f"{self._path} asks for '{lacking[0]}', and in all for {len(lacking)} that are not "
                f"among the {len(names)} to predict, such as '{next(iter(names[0]))}'. Add them to "
                "the data, without a label."
            )
        if vague := [each for each, own in zip(ids, found, strict=True) if len(own) > 1]:
            raise InputError(
                f"'{vague[0]}' in {self._path} fits several of the examples to predict. Give them "
                "names of their own."
            )
        return [own[0] for own in found]

    def columns_for(self, classes: Sequence[str]) -> list[int | None]:
        """Say whose probability each column holds. None stands for the predicted class itself."""
        headings = [_plain(heading) for heading in self._table.headings[1:]]
        numbers = {_plain(name): number for number, name in enumerate(classes)}
        named = [numbers.get(h, numbers.get(_DECORATION.sub("", h))) for h in headings]
        if len(headings) == 1:
            return [self._only_column(named[0], classes)]
        if named.count(None) > 1 or (
            None in named and not self._holds_classes(named.index(None), classes)
        ):
            raise InputError(
                f"'{self._table.headings[1 + named.index(None)]}' in {self._path} names none of "
                f"the classes {', '.join(classes)}. Head each probability with its class."
            )
        return named

    def filled(
        self, columns: Sequence[int | None], probabilities: Array, classes: Sequence[str]
    ) -> bytes:
        """Write the sample again with predictions, and with its ids exactly as it spells them."""
        text = io.StringIO()
        writer = csv.writer(text, delimiter=self._table.delimiter or ",", lineterminator="\n")
        writer.writerow(self._table.headings)
        for row, own in zip(self._table.rows, probabilities, strict=True):
            answers = (classes[own.argmax()] if c is None else float(own[c]) for c in columns)
            writer.writerow([row.cells[0], *answers])
        return text.getvalue().encode(errors="replace")

    def _only_column(self, named: int | None, classes: Sequence[str]) -> int | None:
        """Decide by the heading, and then by the sample's own values."""
        heading, cells = self._table.header[1], self._cells(0)
        if not all(re.fullmatch(r"[-+\d.,e]*", cell) for cell in cells):
            return None
        if named is not None:
            return named
        is_fractional = any(re.fullmatch(r"[01]?[.,]\d+", cell) for cell in cells)
        if _ABOUT_PROBABILITY.search(heading) or (
            is_fractional and not self._holds_classes(0, classes)
        ):
            if len(classes) == 2:
                return 1
            if not cells <= {"0.0", "1.0"}:
                raise InputError(
                    f"{self._path} has one column of probabilities, but there are {len(classes)} "
                    "classes. Give it a column for each, headed with the class."
                )
        elif len(classes) == 2 and cells <= {"0", "1"}:
            warn(
                f"'{self._table.headings[1]}' in {self._path} gets the predicted class. For the "
                f"probability of '{classes[1]}', write 0.5 in that column of the sample."
            )
        return None

    def _holds_classes(self, column: int, classes: Sequence[str]) -> bool:
        return self._cells(column) <= {"", *(name.casefold() for name in classes)}

    def _cells(self, column: int) -> set[str]:
        return {row.cells[1 + column].casefold() for row in self._table.rows}


def _plain(name: str) -> str:
    return name.casefold().replace("_", " ")
