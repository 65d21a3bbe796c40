"""What eegrid raises and warns of when the cause lies with the input, not with a bug."""

import contextlib
import difflib
import re
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

ASSUMED = "Assumed: "

_FILE = re.compile(r"(?<!\S)/[^\n]*?\.[A-Za-z]\w{1,6}\b(?![/\w]|\.\w)|[^\s']+\.[A-Za-z]\w{1,6}\b")
_NUMBER = re.compile(r"(?<![\w'-])\d[\d.,]*(e[+-]?\d+)?")
_FEWEST_GROUPED = 4
_MOST_NAMED = 8
_CLOSE = 0.7  # one wrong letter in three is too many

_loading = threading.local()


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


@dataclass
class Remarks:
    """What was said while data was loaded: what was left out as usual, and the warnings."""

    left_out: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def warn(message: str) -> None:
    if remarks := getattr(_loading, "remarks", None):
        remarks.warnings.append(message)
    else:
        warnings.warn(message, EegridWarning, stacklevel=2)


def leave_out(what: str) -> None:
    """Note for the run's summary something that is left out, and that needs no warning."""
    if remarks := getattr(_loading, "remarks", None):
        remarks.left_out.append(what)


def assume(what: str) -> None:
    """Note for the run's summary a guess that was made, and that needs no warning."""
    leave_out(ASSUMED + what)


def headed(remark: str) -> str:
    """Begin a line of `left_out` with what kind of remark it is."""
    return remark if remark.startswith(ASSUMED) else f"Left out: {remark}"


@contextlib.contextmanager
def gathering_remarks() -> Iterator[Remarks]:
    """Hold this thread's warnings back until the block ends, and give like ones as one."""
    before, _loading.remarks = getattr(_loading, "remarks", None), (remarks := Remarks())
    try:
        yield remarks
    finally:
        _loading.remarks = before
        remarks.left_out, remarks.warnings = grouped(remarks.left_out), grouped(remarks.warnings)
        for message in remarks.warnings:
            warn(message)


@contextlib.contextmanager
def blaming(files: str, remedy: str) -> Iterator[None]:
    """Put any unforeseen error down to files whose parts, though each is whole, do not agree."""
    try:
        yield
    except (InputError, EegridWarning, OSError):
        raise
    except MemoryError:
        raise InputError(f"{files} needs more memory than there is, or is damaged.") from None
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200].rstrip(".: ")
        raise InputError(
            f"{files} is damaged: its parts do not agree ({cause}). {remedy}"
        ) from error


def grouped(messages: Iterable[str]) -> list[str]:
    """Make one message of several that differ only in their files and their numbers."""
    by_kind: dict[str, list[str]] = {}
    for message in dict.fromkeys(messages):
        by_kind.setdefault(_NUMBER.sub("#", _FILE.sub("FILE", message)), []).append(message)
    lines = []
    for first, *others in by_kind.values():
        if 1 + len(others) < _FEWEST_GROUPED:
            lines += [first, *others]
        else:
            named = some([_subject(message, first) for message in others])
            lines.append(f"{first} The same holds for {len(others):,} more: {named}.")
    return lines


def _subject(message: str, first: str) -> str:
    """Name what a message is about: a file that the first does not name, or else its line."""
    usual = _FILE.findall(first)
    own = (re.split(r"[/\\]", file)[-1] for file in _FILE.findall(message) if file not in usual)
    line = re.search(r"(?i)\bline [\d,]+", message)
    return next(own, line[0].lower() if line else message[:40] + "…")


def some(names: Sequence[str]) -> str:
    """List the first few of some names, and count the rest."""
    hidden = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {hidden:,} more" if hidden > 0 else "")


def nearest(name: str, choices: Iterable[str]) -> str | None:
    """Find the choice that a name could be a mistyping of, whatever the case."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    found = difflib.get_close_matches(name.lower(), by_lower_case, 1, _CLOSE)
    return by_lower_case[found[0]] if found else None


def suggest(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a mistyped name, or else lists the choices."""
    names = list(dict.fromkeys(choices))
    found = nearest(name, names)
    return f"Did you mean '{found}'?" if found else f"Choose from: {', '.join(names)}."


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
        messages = grouped(self._messages)
        if len(messages) == 1:
            raise InputError(messages[0])
        if messages:
            shown, hidden = messages[: self._MOST_SHOWN], len(messages) - self._MOST_SHOWN
            lines = [f"- {message}" for message in shown] + [f"… and {hidden} more."] * (hidden > 0)
            raise InputError("\n".join([f"There are {len(self._messages):,} faults.", *lines]))
