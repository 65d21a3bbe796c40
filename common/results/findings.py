"""What a verdict knows beyond the ranking's rows."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from common.io.typed import check_types


@dataclass(frozen=True)
class Findings:
    """The name of a ranking's score, and the outcome of whatever was done to check the leader.

    score_name: what the score is, to follow the word "the".
    cells: how many the leader was chosen among, those that a budget has dropped too.
    rewards_a_constant: whether one answer for all examples gets the highest score that there is.
    diagnostic: with two classes, the `positive` one, and the leader's `sensitivity`, `specificity`
        and `balanced_accuracy`, each with its interval.
    controls, permutation, learning_curve: as an `Outcome` has them.
    curve_of: the `pipeline` and the `classifier` of the learning curve, and the `unit` of its
        sizes.
    unfinished: as an `Outcome` has them.
    """

    score_name: str
    cells: int
    rewards_a_constant: bool = False
    diagnostic: Mapping[str, Any] | None = None
    controls: list[dict[str, Any]] = field(default_factory=list)
    permutation: Mapping[str, Any] | None = None
    learning_curve: list[dict[str, Any]] = field(default_factory=list)
    curve_of: Mapping[str, str] = field(default_factory=dict)
    unfinished: list[dict[str, Any]] = field(default_factory=list)

    def check(self) -> None:
        """Raise an error if the checks' outcomes, as a file has given them, lack a part."""
        check_types(self, Findings)
        for row in (*self.controls, *self.learning_curve):
            check_types([row["score"], row["low"], row["high"]], list[float | None])
        check_types(
            [(r["name"], r["at_chance"]) for r in self.controls], list[tuple[str, bool | None]]
        )
        check_types(
            [(r["size"], self.curve_of["unit"]) for r in self.learning_curve], list[tuple[int, str]]
        )
        if test := self.permutation:
            parts = [test[name] for name in ("scores", "p_value", "score", "cells")]
            check_types(parts, tuple[list[float | None], float, float | None, int])
            if not 0 < test["p_value"] <= 1:
                raise ValueError("its p-value is none")

    @property
    def score_label(self) -> str:
        """The score's name alone, for an axis."""
        name = re.split(r",| of (?:each|all|whole) ", self.score_name)[0].removeprefix("mean ")
        return name[0].upper() + name[1:] if len(name) < 30 else "Score"
