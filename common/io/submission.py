"""A competition's sample submission, filled in with predictions."""

import csv
import io
import re
from collections.abc import Collection, Sequence
from pathlib import Path

from common.errors import InputError, warn
from common.io.csv_text import as_text
from common.io.labelled import ID_HEADING, plain_id
from common.io.manifest import COLUMNS
from common.io.tables import Sheet
from common.pipeline import Array

_ABOUT_PROBABILITY = re.compile(r"prob|score|confidence|^p$")
_DECORATION = re.compile(
    r"^(prob(ability)?|p|class|label|target|is)[ _-]?|[ _-](prob(ability)?|vote)$"
)


class SampleSubmission:
    """The ids, the order and the headings that a competition asks for."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        table = Sheet(path, encoding).table(lambda header: len(header) * (len(header) > 1))
        if table is None or not table.rows:
            raise InputError(
                f"{path} is no sample submission. It needs headings, and then a row for each id "
                "with at least one further column."
            )
        self._path, self._table = path, table
        likely = (
            n for n, h in enumerate(table.header) if ID_HEADING.fullmatch(h) or h in COLUMNS["file"]
        )
        self._id = next(likely, 0)
        self.id_heading = table.headings[self._id]
        self._answers = [column for column in range(len(table.header)) if column != self._id]

    def rows_of(self, names: Sequence[Collection[str]]) -> list[int]:
        """Find the prediction for each id, given the names by which each prediction may go."""
        by_name: dict[str, list[int]] = {}
        for number, own in enumerate(names):
            for name in set(map(plain_id, own)):
                by_name.setdefault(name, []).append(number)
        ids = [row.cells[self._id] for row in self._table.rows]
        found = [by_name.get(plain_id(each), []) for each in ids]
        if lacking := [each for each, own in zip(ids, found, strict=True) if not own]:
            raise InputError(
                f"{self._path} asks for '{lacking[0]}', which is not among the {len(names)} to "
                f"predict. Those go by ids such as '{next(iter(names[0]))}'. In all, "
                f"{len(lacking)} of its ids are unknown. Add them to the data, without a label."
            )
        if vague := [each for each, own in zip(ids, found, strict=True) if len(own) > 1]:
            raise InputError(
                f"'{vague[0]}' in {self._path} fits several of the examples to predict. Give them "
                "names of their own."
            )
        return [own[0] for own in found]

    def columns_for(self, classes: Sequence[str]) -> list[int | None]:
        """Say whose probability each answer is. None stands for the predicted class itself.

        Without classes, the one answer is the predicted number.
        """
        if not classes:
            if len(self._answers) > 1:
                raise InputError(
                    f"{self._path} has {len(self._answers)} columns beside its ids, but the model "
                    "predicts one number. Keep only the column for that."
                )
            return [0]
        numbers = {_plain(name): number for number, name in enumerate(classes)}
        headings = [_plain(self._table.headings[column]) for column in self._answers]
        named = [numbers.get(h, numbers.get(_DECORATION.sub("", h))) for h in headings]
        if len(named) == 1:
            return [self._only_answer(named[0], classes)]
        unnamed = [c for c, number in zip(self._answers, named, strict=True) if number is None]
        if odd := [c for c in unnamed if len(unnamed) > 1 or not self._holds_classes(c, classes)]:
            raise InputError(
                f"'{self._table.headings[odd[-1]]}' in {self._path} names none of the classes "
                f"{', '.join(classes)}. Head each probability with its class, and remove the rest."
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
            cells = [
                as_text(classes[own.argmax()]) if c is None else repr(float(own[c]))
                for c in columns
            ]
            cells.insert(self._id, row.cells[self._id])
            writer.writerow(cells)
        return text.getvalue().encode(errors="replace")

    def _only_answer(self, named: int | None, classes: Sequence[str]) -> int | None:
        """Decide between a probability and a class, by the heading and the sample's own values."""
        (column,) = self._answers
        heading, cells = self._table.headings[column], self._cells(column)
        holds_classes = self._holds_classes(column, classes)
        if holds_classes and any(re.search(r"[^\W\d]", cell) for cell in cells):
            return None
        if named is not None:
            return named
        fractions = {cell for cell in cells if re.fullmatch(r"[01]?[.,]\d+", cell)}
        if len(classes) > 2:
            fractions -= {"0.0", "1.0"}
        if _ABOUT_PROBABILITY.search(heading.casefold()) or (fractions and not holds_classes):
            if len(classes) > 2:
                raise InputError(
                    f"{self._path} has one column of probabilities, but there are {len(classes)} "
                    "classes. Give it a column for each, headed with the class."
                )
            if classes[1] not in ("1", "True"):
                warn(
                    f"'{heading}' in {self._path} gets the probability of '{classes[1]}'. If that "
                    f"of '{classes[0]}' is wanted, head the column so, and rename it afterwards."
                )
            return 1
        if len(classes) == 2 and cells <= {"0", "1"}:
            warn(
                f"'{heading}' in {self._path} gets the predicted class. For the probability of "
                f"'{classes[1]}', write 0.5 in that column of the sample."
            )
        return None

    def _holds_classes(self, column: int, classes: Sequence[str]) -> bool:
        return self._cells(column) <= {"", *(name.casefold() for name in classes)}

    def _cells(self, column: int) -> set[str]:
        return {row.cells[column].casefold() for row in self._table.rows}


def _plain(name: str) -> str:
    return name.casefold().replace("_", " ")
