"""Columns of votes, of which each says how many raters chose one class."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from common.errors import Faults, InputError
from common.io.columns import Cells, find_heading, no_such_column

_VOTES = re.compile(r"(?i)(.+?)[ _.-]votes?|votes?[ _.-](.+)")


def vote_headings(named: Sequence[str], headings: Iterable[str]) -> tuple[str, ...]:
    """Find the named columns, or else any that are headed like `seizure_vote`."""
    offered = list(dict.fromkeys(headings))
    found = [find_heading(name, offered) for name in named]
    if any(found) and not all(found):
        raise no_such_column(named[found.index(None)], offered, "to take votes from")
    return tuple(dict.fromkeys(filter(None, found if named else filter(_VOTES.fullmatch, offered))))


def no_votes(headings: Iterable[str]) -> InputError:
    return InputError(
        "label-kind=shares needs a column of votes for each of two or more classes, headed like "
        f"seizure_vote. The data has: {', '.join(dict.fromkeys(headings)) or 'no columns'}. Name "
        "yours with --set votes=HEADING,HEADING."
    )


def class_of(heading: str) -> str:
    match = _VOTES.fullmatch(heading)
    return (match[1] or match[2]) if match else heading


def leading_class(cells: Cells, headings: Sequence[str]) -> str | None:
    """Check one row's votes, and name the class with the most. Empty cells give None."""
    votes = {}
    for heading in (each for each in headings if cells.get(each) is not None):
        if not (isinstance(cell := cells[heading], int | float) and 0 <= cell < math.inf):
            raise InputError(
                f"'{heading}' has {cell!r}, but votes are numbers from 0 on. Correct it."
            )
        votes[heading] = cell
    if votes and not any(votes.values()):
        raise InputError(
            "Its votes sum to nothing. Remove it or, to have it predicted, empty those cells."
        )
    return class_of(max(votes, key=votes.__getitem__)) if votes else None


def leading_classes(
    ids: Sequence[str], columns: Mapping[str, Iterable[Any]], headings: Sequence[str]
) -> list[str | None]:
    """Do as `leading_class` does for each example of a table, and name all faulty ones."""
    found, faults = [], Faults()
    for name, *own in zip(ids, *(columns[each] for each in headings), strict=True):
        with faults.collecting(f"The example {name}"):
            found.append(leading_class(dict(zip(headings, own, strict=True)), headings))
    faults.check()
    return found
