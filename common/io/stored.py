"""The form in which model files and result files keep steps and classifiers."""

from collections.abc import Sequence
from dataclasses import dataclass

from common.pipeline import Array

WHOLE_PICKLE = '{"tag": "pickle"}'  # the text of a value of format 1


@dataclass(frozen=True, eq=False)
class Stored:
    """A value as JSON, plain arrays and perhaps a pickle; see `common.model_files.tagging`."""

    text: str  # JSON, which refers to the arrays and to the pickle's entries by number
    arrays: Sequence[Array] = ()
    pickle: bytes = b""  # of a list
    pickled: tuple[str, ...] = ()  # what is in that list, for people
    holds_code: bool = False  # whether the pickle does, and so needs this minor version of Python
