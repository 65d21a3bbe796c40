"""The settings of `trials`, and how the setting `label` turns annotations into classes."""

import difflib
import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from common.data.given import listing
from common.errors import InputError, warn
from common.io.header import BOOKKEEPING
from common.options import Positive, not_a_flag, several
from common.problems.classification import ClassificationOptions
from common.problems.identities import warn_of_lookalikes
from common.problems.recordings import RecordingOptions

Seconds = Annotated[float, BeforeValidator(not_a_flag), Field(allow_inf_nan=False)]


def _spelt_out(value: Any) -> dict[str, list[str]]:
    """Read `T1,T2`, `left=T1,right=T2`, `deep=S3+S4`, or a mapping of classes to annotations."""
    classes: dict[str, list[str]] = {}
    for each in several(value):
        if isinstance(each, Mapping):
            pairs = [(name, several(marks)) for name, marks in each.items()]
        else:
            parts = [part.partition("=") for part in str(each).split(",") if part.strip()]
            pairs = [(name, marks.split("+") if sign else [name]) for name, sign, marks in parts]
        for name, marks in pairs:
            classes.setdefault(str(name).strip(), []).extend(str(mark).strip() for mark in marks)
    if not all(name and marks and all(marks) for name, marks in classes.items()):
        raise ValueError("write names with commas between them, as in T1,T2 or left=T1,right=T2")
    return classes


class TrialOptions(ClassificationOptions):
    """The settings of `trials`.

    label: the classes, each with the annotations that it stands for; by default all annotations.
    start_s, end_s: from an annotation's onset, or an epoch's event; by default its own extent.
    window_s: the length of the examples into which long annotations are cut.
    """

    free_of_model = (*RecordingOptions.free_of_model, "label", "start-s", "end-s")

    label: Annotated[dict[str, list[str]], BeforeValidator(_spelt_out)] = {}
    start_s: Seconds | None = None
    end_s: Seconds | None = None
    window_s: Positive | None = None

    @model_validator(mode="after")
    def _ends_after_its_start(self) -> Self:
        if self.end_s is not None and self.start_s is not None and self.end_s <= self.start_s:
            raise ValueError("end-s must come after start-s")
        return self


class Classes:
    """The classes of a data set, and the annotations among those `found` that belong to each."""

    def __init__(self, wanted: Mapping[str, Sequence[str]], found: Collection[str]) -> None:
        self._found = found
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

    def check_all_found(self, *, one_will_do: bool = False) -> None:
        """Refuse a class that asks for an annotation which the data does not have."""
        if one_will_do and self.numbers:
            return
        if not any(self._found):
            raise InputError(
                "The data has no labelled trials. Give each recording annotations with labels, "
                "or each epoch a label; or train on labelled data, and predict with --model "
                "(in Python, models=)."
            )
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
