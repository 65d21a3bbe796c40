"""Events that are marked twice: once where they start, and once where they end."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from common.errors import InputError
from common.io.header import Annotation

_STARTS = "onset|start(?:ed|s)?|begin(?:ning|s)?|on"
_ENDS = "end(?:ed|s)?|stop(?:ped|s)?|offset|off"
_APART = r"[\s_:./-]+"
_EDGE = re.compile(
    rf"(?i)(?P<a>.+?){_APART}(?P<after>{_STARTS}|{_ENDS})"
    rf"|(?P<before>{_STARTS}|{_ENDS}){_APART}(?:of )?(?P<b>.+)"
)
_LONGEST_MARK_S = 1.0  # a mark may last a sample or a second, as its program has it


def edge_of(label: str) -> tuple[str, bool | None]:
    """Say what a label is an edge of, and whether it is its start. None is for no edge."""
    if (match := _EDGE.fullmatch(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label.strip())[:200])) is None:
        return label, None
    is_start = re.fullmatch(f"(?i){_STARTS}", match["after"] or match["before"]) is not None
    return match["a"] or match["b"], is_start


def paired(
    marks: Sequence[Annotation], is_wanted: Callable[[str], bool], path: Path
) -> list[Annotation]:
    """Join each wanted start with its end, under the name of what they mark.

    A start may also be just that name. Only what has at least one end is paired.
    """
    edges = [edge_of(m.label) if m.duration_s <= _LONGEST_MARK_S else ("", None) for m in marks]
    ended = {name.casefold() for name, is_start in edges if is_start is False and is_wanted(name)}
    joined, begun = [], dict[str, Annotation]()
    for mark, (name, is_start) in zip(marks, edges, strict=True):
        if name.casefold() not in ended:
            joined.append(mark)
        elif is_start is not False:
            if (open_one := begun.setdefault(name.casefold(), mark)) is not mark:
                raise _unpaired(path, open_one, "end")
        elif start := begun.pop(name.casefold(), None):
            duration_s = round(mark.onset_s - start.onset_s, 9)
            joined.append(Annotation(start.onset_s, duration_s, edge_of(start.label)[0]))
        else:
            raise _unpaired(path, mark, "start")
    for start in begun.values():
        raise _unpaired(path, start, "end")
    return sorted(joined)


def _unpaired(path: Path, mark: Annotation, lacking: str) -> InputError:
    return InputError(
        f"{path} has '{mark.label}' at {mark.onset_s:g} s without its {lacking}. Add that, or "
        "remove it."
    )
