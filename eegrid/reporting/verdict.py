"""What a ranking comes to, in the sentences that the terminal, the report and a notebook share."""

from collections.abc import Mapping, Sequence
from typing import Any

from common.errors import some


def headline(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Say which figure to report, and how far the leader is from chance and from its rivals."""
    leader, *others = rows
    chosen, sentences = leader["chosen"], []
    if leader["at_chance"]:
        who = "The leader" if others else "It"
        sentences.append(
            f"{who} cannot be told from chance, which scores {figure(leader['chance'])}."
        )
    if not others:
        sentences.append(f"The score is {_with_interval(leader)}.")
    elif chosen["score"] is None:
        sentences.append(
            f"The leader's {figure(leader['score'])} is optimistic, and too little is held out to "
            "correct it, or to say whether any difference is real."
        )
    else:
        sentences.append(
            f"Report {_with_interval(chosen)}: that is the leader's {figure(leader['score'])}, "
            f"corrected for its having been chosen among {len(rows)}."
        )
    if not leader["at_chance"]:
        sentences.append(f"Chance is {figure(leader['chance'])}.")
    if others and leader["low"] is not None:
        tied = sum(row["tied"] for row in others)
        rivals = "any other cell" if tied == len(others) else f"{tied} of the other {len(others)}"
        sentences.append(
            f"This data cannot tell {rivals} from the leader."
            if tied
            else "The leader is clearly ahead of all others."
        )
    return sentences


def cautions(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Say which scores may be too good, and why."""
    sentences = []
    for caution in dict.fromkeys(row["caution"] for row in rows if row["caution"]):
        own = [row["classifier"] for row in rows if row["caution"] == caution]
        which = "These scores" if len(own) == len(rows) else f"The scores of {some(own)}"
        sentences.append(f"{which} are {caution}.")
    return sentences


def mark(row: Mapping[str, Any], *, has_rivals: bool) -> str:
    """Mark a cell that cannot be told from the leader with ≈, and from chance with ?."""
    return ("≈" if has_rivals and row["tied"] and row["low"] is not None else "") + (
        "?" if row["at_chance"] else ""
    )


def figure(value: float | None, digits: int = 3) -> str:
    return "–" if value is None else f"{value:.{digits}f}"


def _with_interval(estimate: Mapping[str, Any]) -> str:
    score, low, high = (figure(estimate[name]) for name in ("score", "low", "high"))
    return score if estimate["low"] is None else f"{score} (95% interval {low} to {high})"
