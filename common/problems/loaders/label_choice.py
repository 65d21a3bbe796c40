"""How the setting `label` turns the labels that some data has into classes."""

import difflib
import itertools
from collections.abc import Collection, Mapping, Sequence

from common.data.given import listing
from common.errors import InputError, warn
from common.io.header import BOOKKEEPING
from common.problems.loaders.identities import warn_of_lookalikes

NO_LABELS = (
    "The data has no labelled trials. Give each recording annotations with labels, or each epoch a "
    "label; or train on labelled data, and predict with --model (in Python, models=)."
)


class LabelChoice:
    """The classes of a data set, and the annotations among those `found` that belong to each."""

    def __init__(self, wanted: Mapping[str, Sequence[str]], found: Collection[str]) -> None:
        self._found = dict.fromkeys(found)
        self.wanted = {name: list(marks) for name, marks in wanted.items()} or {
            name: [name] for name in found if is_trial(name)
        }
        self.names = tuple(self.wanted)
        self.numbers: dict[str, int] = {}  # by annotation
        for number, marks in enumerate(self.wanted.values()):
            for annotation in itertools.chain.from_iterable(map(self._matches, marks)):
                if (first := self.numbers.setdefault(annotation, number)) != number:
                    raise InputError(
                        f"'{annotation}' would belong to both '{self.names[first]}' and "
                        f"'{self.names[number]}'. Give it to one class in the setting 'label'."
                    )

    def training_fault(self) -> str | None:
        """Say which class asks for a label that the data does not have. If all do, refuse it."""
        try:
            self._check_all_found()
        except InputError as error:
            if not self.numbers:
                raise
            return str(error)
        return None

    def _check_all_found(self) -> None:
        if not any(self._found):
            raise InputError(NO_LABELS)
        warn_of_lookalikes(
            self.wanted, "labels", "They are different classes; the setting 'label' can merge them."
        )
        spellings: dict[str, str] = {}
        for name, marks in self.wanted.items():
            if (first := spellings.setdefault(name.casefold(), name)) != name:
                warn(f"'{first}' and '{name}' are two classes. The setting 'label' can merge them.")
            for mark in (mark for mark in marks if not self._matches(mark)):
                nearest = difflib.get_close_matches(mark, self._found, 1)
                hint = (
                    f"Did you mean '{nearest[0]}'?" if nearest else "Correct the setting 'label'."
                )
                hint = f"The class comes first: {mark}={name}." if name in self._found else hint
                raise InputError(
                    f"No recording has the label '{mark}', only {listing(self._found)}. {hint}"
                )

    def _matches(self, mark: str) -> list[str]:
        """Match exactly; else whatever the case and the spaces; else as one of MNE's tags."""
        if mark in self._found:
            return [mark]
        same = [each for each in self._found if _tags(each) == _tags(mark)]
        return same or [each for each in self._found if _tags(each) > _tags(mark)]


def is_trial(annotation: str) -> bool:
    return bool(annotation) and not BOOKKEEPING.fullmatch(annotation)


def _tags(annotation: str) -> set[str]:
    return {" ".join(tag.casefold().split()) for tag in annotation.split("/")}


def picks_events(
    wanted: Mapping[str, Sequence[str]], values: Collection[str], *, are_numbers: bool
) -> bool:
    """Return whether the setting `label` picks events by their names, while a column labels them.

    It does unless it names classes among that column's `values`.
    """
    return bool(wanted) and (are_numbers or not LabelChoice(wanted, values).numbers)
