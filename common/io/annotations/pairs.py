"""Events that are marked twice: once where they start, and once where they end."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from common.errors import InputError
from common.io.header import Annotation

_STARTS = "onset|start(?:ed|s)?|begin(?:ning|s|n)?|on|d[eé]but|anfang|ini[cz]io"
_ENDS = "end(?:ed|s|e)?|stop(?:ped|s)?|offset|off|termination|fine?"
_APART = r"[\s_:./-]+"
_EDGE = re.compile(
    rf"(?i)(?P<a>.+?){_APART}(?P<after>{_STARTS}|{_ENDS})"
    rf"|(?P<before>{_STARTS}|{_ENDS}){_APART}(?:of |de )?(?P<b>.+)"
)
_REMARK = re.compile(r" ?(\(.*\)|\[.*\]|#\d+)$|(?<=[a-z]) \d+$")
_BARE = {"onset": True, "offset": False}
_SYNONYMS = {"sz": "seizure", "ictal": "seizure"}
_LONGEST_MARK_S = 1.0  # a mark may last a sample or a second, as its program has it


def edge_of(label: str) -> tuple[str, bool | None]:
    """Say what a label is an edge of, and whether it is its start. None is for no edge."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label.strip())[:200]
    if words.casefold() in _BARE:
        return "event", _BARE[words.casefold()]
    if (match := _EDGE.fullmatch(words) or _EDGE.fullmatch(_REMARK.sub("", words))) is None:
        return label, None
    is_start = re.fullmatch(f"(?i){_STARTS}", match["after"] or match["before"]) is not None
    return match["a"] or match["b"], is_start


def paired(
    marks: Sequence[Annotation],
    is_wanted: Callable[[str], bool],
    path: Path,
    *,
    are_events: bool = False,
) -> list[Annotation]:
    """Join each wanted start with its end, under the name of what they mark.

    A start may also be just that name. Only what has at least one end is paired. Among trials, a
    number is part of a name, and `light on` with a length of its own is a class. Among events,
    neither holds.
    """
    edges = [_edge(mark, are_events=are_events) for mark in marks]
    ended = {_kind(name) for name, is_start in edges if is_start is False and is_wanted(name)}
    joined, begun = [], dict[str, Annotation]()
    for mark, (name, is_start) in zip(marks, edges, strict=True):
        if _kind(name) not in ended:
            joined.append(mark)
        elif is_start is not False:
            if (open_one := begun.setdefault(_kind(name), mark)) is not mark:
                raise _unpaired(path, open_one, "end")
        elif start := begun.pop(_kind(name), None):
            duration_s = round(mark.onset_s - start.onset_s, 9)
            name = name if are_events else edge_of(start.label)[0]
            joined.append(start._replace(duration_s=duration_s, label=name))
        else:
            raise _unpaired(path, mark, "start")
    for start in begun.values():
        raise _unpaired(path, start, "end")
    return sorted(joined, key=lambda mark: mark.identity)


def _edge(mark: Annotation, *, are_events: bool) -> tuple[str, bool | None]:
    name, is_start = edge_of(mark.label)
    if are_events and is_start is not None:
        return re.sub(r"(?<=[^\W\d]{2})[ _#]*\d+$", "", name), is_start
    return (name, is_start) if mark.duration_s <= _LONGEST_MARK_S else ("", None)


def _kind(name: str) -> str:
    return _SYNONYMS.get(name.casefold(), name.casefold())


def _unpaired(path: Path, mark: Annotation, lacking: str) -> InputError:
    return InputError(
        f"{path} has '{mark.label}' at {mark.onset_s:g} s without its {lacking}. Add that, or "
        "remove it."
    )
