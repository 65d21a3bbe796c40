"""A problem's folds, made and checked once for each set of examples."""

from dataclasses import dataclass

import numpy as np

from common.data.dataset import Examples, Fold
from common.data.folds import check_folds
from common.errors import InputError
from common.pipeline import Array
from common.problems.base import Problem
from common.results.held_out import ScoredRows


@dataclass(frozen=True, eq=False)
class Split:
    """used: for each fold, which of its held-out rows count; `rows` are those."""

    examples: Examples
    folds: list[Fold]
    used: tuple[Array, ...]
    rows: ScoredRows

    def holds_out_the_same_as(self, other: "Split") -> bool:
        mine, theirs = self.rows, other.rows
        windows = [
            r.timeline and (r.timeline.window_s, r.timeline.onset_s.tolist())
            for r in (mine, theirs)
        ]
        return (
            mine.ids == theirs.ids
            and windows[0] == windows[1]
            and np.array_equal(mine.folds, theirs.folds)
        )


class Splits:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._outer: dict[Examples, Split] = {}
        self._inner: dict[tuple[Examples, int | None], Split | None] = {}

    def outer(self, target: str, examples: Examples) -> Split:
        """The folds that are scored."""
        if examples not in self._outer:
            self._outer[examples] = _split(target, examples, self._problem.folds(target, examples))
        return self._outer[examples]

    def inner(self, target: str, examples: Examples, number: int | None) -> Split | None:
        """The folds that choose a rule for that outer fold or, without one, for a model."""
        if (examples, number) not in self._inner:
            outer = None if number is None else self.outer(target, examples).folds[number]
            folds = self._problem.tuning_folds(target, examples, outer)
            self._inner[examples, number] = (
                _split(target, examples, folds, outer) if folds else None
            )
        return self._inner[examples, number]


def _split(target: str, examples: Examples, folds: list[Fold], outer: Fold | None = None) -> Split:
    check_folds(folds, examples, target)
    unseen = np.unique(examples.groups[outer.test]) if outer else np.empty(0)
    if any(np.isin(examples.groups[fold.train], unseen).any() for fold in folds):
        raise InputError(f"The tuning folds of {target} train on held-out groups.")
    used = tuple(~np.isin(examples.groups[fold.test], unseen) for fold in folds)
    rows = ScoredRows.of(examples, [fold.test[own] for fold, own in zip(folds, used, strict=True)])
    return Split(examples, folds, used, rows)
