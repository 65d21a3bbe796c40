"""How the setting `label` turns the labels that some data has into classes."""

import re
from collections.abc import Collection, Mapping, Sequence

from common.data.given import listing
from common.errors import InputError, leave_out, nearest, some, warn
from common.io.annotations.names import is_missing, is_trial, matching
from common.problems.loaders.identities import warn_of_lookalikes

NO_LABELS = (
    "The data has no labelled trials. Give each recording annotations with labels, as by naming "
    "its table of events under 'annotations' in a manifest, or each epoch a label; or train on "
    "labelled data, and predict with --model (in Python, models=)."
)


class LabelChoice:
    """The classes of a data set, and the annotations among those `found` that belong to each."""

    def __init__(self, wanted: Mapping[str, Sequence[str]], found: Collection[str]) -> None:
        self._found = dict.fromkeys(found)
        self.wanted = {name: list(marks) for name, marks in wanted.items()} or {
            name: [name] for name in found if is_trial(name)
        }
        self.names = tuple(self.wanted)
        claims: dict[str, dict[int, str]] = {}  # by annotation, the classes whose names match it
        for number, marks in enumerate(self.wanted.values()):
            for mark in marks:
                for annotation in matching(mark, self._found):
                    own = claims.setdefault(annotation, {})
                    own[number] = mark if annotation == mark else own.get(number, mark)
        self.numbers: dict[str, int] = {}  # by annotation
        for annotation, own in claims.items():
            first, *others = [n for n, mark in own.items() if mark == annotation] or own
            if not others:
                self.numbers[annotation] = first
            elif annotation in own.values() or not any(m in found for m in own.values()):
                raise InputError(
                    f"'{annotation}' would belong to both '{self.names[first]}' and "
                    f"'{self.names[others[0]]}'. Give it to one class in the setting 'label'."
                )

    def account_for_others(self, counts: Mapping[str, int], what: str) -> None:
        """Say in the summary how many of the events, or epochs, are of no class."""
        others = {label: n for label, n in counts.items() if label not in self.numbers}
        if missing := sum(n for label, n in others.items() if is_missing(label)):
            leave_out(f"{missing:,} {what.lower()} without a label.")
        if named := [f"{label!r} ({n:,})" for label, n in others.items() if not is_missing(label)]:
            leave_out(f"{what} of no class: {some(named)}.")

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
            for mark in (mark for mark in marks if not matching(mark, self._found)):
                raise InputError(
                    f"No recording has the label '{mark}', only {listing(self._found)}. "
                    + self._hint(name, mark)
                )

    def _hint(self, name: str, mark: str) -> str:
        codes = (int(each) for each in self._found if re.fullmatch("[0-9]{1,10}", each))
        if name in self._found:
            return f"The class comes first: {mark}={name}."
        if any(str(code & 255) == mark for code in codes):
            return (
                "If those are triggers with further bits, drop these with --set trigger-mask=255."
            )
        found = nearest(mark, self._found)
        return f"Did you mean '{found}'?" if found else "Correct the setting 'label'."


def picks_events(
    wanted: Mapping[str, Sequence[str]], values: Collection[str], *, are_numbers: bool
) -> bool:
    """Return whether the setting `label` picks events by their names, while a column labels them.

    It does unless it names classes among that column's `values`.
    """
    return bool(wanted) and (are_numbers or not LabelChoice(wanted, values).numbers)
