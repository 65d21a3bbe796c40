"""Rank cells, and say which of the differences are real."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from common.data.timeline import rows_by_value
from common.pipeline import Array
from common.results.held_out import HeldOut
from common.results.resampling import CONFIDENCE, Resampling, resampling_for

OPEN_TO_LEAKS = "open to leaks: a fold has examples of one recording on both of its sides"


class Scoring(Protocol):
    """What a ranking needs of a problem."""

    @property
    def lowest_score(self) -> float: ...

    def scores(self, held_out: HeldOut, weights: Array) -> dict[str, Array]: ...


@dataclass(frozen=True)
class Rank:
    """One cell's score, its interval and its comparison with the leader.

    A figure that the data cannot give is None.

    score: the mean of the targets' scores; `low` to `high` is its confidence interval.
    p_value: of the paired difference from the leader, corrected for the number of cells.
    tied: whether the cell cannot be told from the leader.
    pooled: the score of all targets' predictions together.
    measures: the problem's other measures, each a mean over the targets.
    subjects: the score of each subject, where one target holds several.
    caution: why the score may be too good, if the folds give a reason.
    """

    score: float | None
    low: float | None
    high: float | None
    p_value: float | None
    tied: bool
    pooled: float | None
    measures: dict[str, float | None]
    targets: dict[str, float | None]
    subjects: dict[str, float | None]
    caution: str | None


def rank_cells(
    problem: Scoring, cells: Sequence[Mapping[str, HeldOut]]
) -> tuple[list[Rank], Resampling]:
    """Rank cells that all hold the same targets and groups. The ranks are in the order given."""
    resampling = resampling_for([held_out.rows for held_out in cells[0].values()])
    measured = [
        list(map(problem.scores, cell.values(), resampling.group_weights)) for cell in cells
    ]
    draws = np.array([resampling.mean([m["score"] for m in each]) for each in measured])
    lows = highs = p_values = np.full(len(cells), np.nan)
    if resampling.degrees_of_freedom:
        leader = draws[np.nan_to_num(draws[:, 0], nan=-np.inf).argmax()]
        lows, highs = resampling.interval(draws, problem.lowest_score)
        # Bonferroni's correction: whichever cell leads, the truly best one stays tied with it.
        p_values = np.minimum(1, resampling.p_values(leader - draws) * max(1, len(cells) - 1))
    return [
        Rank(
            score=_defined(score),
            low=_defined(low),
            high=_defined(high),
            p_value=_defined(p_value),
            tied=not p_value < 1 - CONFIDENCE,
            pooled=_defined(_pooled(problem, cell) if len(cell) > 1 else score),
            measures={name: _mean(name, each) for name in each[0] if name != "score"},
            targets={name: _defined(m["score"][0]) for name, m in zip(cell, each, strict=True)},
            subjects=_by_subject(problem, cell),
            caution=OPEN_TO_LEAKS if any(h.rows.is_open_to_leaks for h in cell.values()) else None,
        )
        for cell, each, score, low, high, p_value in zip(
            cells, measured, draws[:, 0], lows, highs, p_values, strict=True
        )
    ], resampling


def _by_subject(problem: Scoring, cell: Mapping[str, HeldOut]) -> dict[str, float | None]:
    held_out, *others = cell.values()
    if others or held_out.rows.group_kind != "subjects":
        return {}
    scores: dict[str, float | None] = dict.fromkeys(held_out.rows.group_names)
    for group, rows in rows_by_value(held_out.rows.groups):
        name, own = held_out.rows.group_names[group], held_out.take(rows)
        alone = replace(own.rows, groups=0 * own.rows.groups, group_names=(name,), strata=(0,))
        scores[name] = _defined(_observed(problem, replace(own, rows=alone)))
    return scores


def _pooled(problem: Scoring, cell: Mapping[str, HeldOut]) -> float:
    held_out = HeldOut.pooled(cell.values())
    if not any(held_out.rules):  # then nothing needs the folds, and all are scored together
        held_out = replace(held_out, rows=replace(held_out.rows, folds=0 * held_out.rows.folds))
    return _observed(problem, held_out)


def _observed(problem: Scoring, held_out: HeldOut) -> float:
    return float(problem.scores(held_out, np.ones((1, len(held_out.rows.group_names))))["score"][0])


def _mean(name: str, by_target: Sequence[Mapping[str, Array]]) -> float | None:
    values = [value for m in by_target if not math.isnan(value := m[name][0])]
    return float(np.mean(values)) if values else None


def _defined(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
