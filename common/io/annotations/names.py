"""Which annotations are events, and which of them a name that is asked for means."""

from collections.abc import Collection

from common.io.header import BOOKKEEPING

_MISSING = ("", "n/a", "?")


def is_missing(label: str) -> bool:
    return label.lower() in _MISSING


def is_trial(label: str) -> bool:
    return not (is_missing(label) or BOOKKEEPING.fullmatch(label))


def matching(name: str, labels: Collection[str]) -> list[str]:
    """List the labels that have all the tags of a name, as MNE selects epochs.

    So `left` means `left/fast` too. Case and spaces count only if the name itself is a label.
    """

    def tags(label: str) -> set[str]:
        parts = label.split("/")
        return {*parts} if name in labels else {" ".join(p.casefold().split()) for p in parts}

    wanted = tags(name)
    likely = (each for each in labels if "/" in each or each == name or name not in labels)
    return [
        each for each in likely if tags(each) == wanted or (tags(each) > wanted and is_trial(each))
    ]
