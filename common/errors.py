"""What eegrid raises and warns of when the cause lies with the input, not with a bug."""

import contextlib
import difflib
import warnings
from collections.abc import Iterable, Iterator


class InputError(ValueError):
    """An error in the data, the settings or the usage, as opposed to a bug.

    It is a `ValueError`, and its message names the cause and the remedy.

    Examples
    --------
    >>> from eegrid import InputError, Resample
    >>> try:
    ...     Resample(0)
    ... except InputError as error:
    ...     print(error)
    Resample's samples must be a whole number of at least 1, but it is 0.
    """


class StorageError(InputError):
    """The error for a file that could not be written, so that no further work could be kept."""


class EegridWarning(UserWarning):
    """A warning that something was left out or repaired, and that the work went on.

    It is a `UserWarning`, so Python's warning filters can hide it or turn it into an error.

    Examples
    --------
    >>> import warnings
    >>> from eegrid import EegridWarning
    >>> with warnings.catch_warnings(action="ignore", category=EegridWarning):
    ...     warnings.warn("A flat channel was left out.", EegridWarning)
    """


def warn(message: str) -> None:
    warnings.warn(message, EegridWarning, stacklevel=2)


def suggest(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a mistyped name, or else lists the choices."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    if nearest := difflib.get_close_matches(name.lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"Choose from: {', '.join(by_lower_case.values())}."


class Faults:
    """Gathers the faults of many files, so that the user can mend them all in one go."""

    _MOST_SHOWN = 50

    def __init__(self) -> None:
        self._messages: dict[str, None] = {}

    @contextlib.contextmanager
    def collecting(self, where: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._messages[f"{where}: {error}" if where else str(error)] = None

    def __bool__(self) -> bool:
        return bool(self._messages)

    def check(self) -> None:
        messages = list(self._messages)
        if len(messages) == 1:
            raise InputError(messages[0])
        if messages:
            shown, hidden = messages[: self._MOST_SHOWN], len(messages) - self._MOST_SHOWN
            lines = [f"- {message}" for message in shown] + [f"… and {hidden} more."] * (hidden > 0)
            raise InputError("\n".join([f"There are {len(messages)} faults.", *lines]))
