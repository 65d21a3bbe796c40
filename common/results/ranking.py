"""Rank cells, and say which of the differences are real."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, TypedDict

import numpy as np

from common.data.timeline import rows_by_value
from common.pipeline import Array
from common.pipeline.chunks import library_threads
from common.results.findings import Findings
from common.results.held_out import HeldOut, ScoredRows
from common.results.resampling import CONFIDENCE, Resampling, resampling_for, standard_error
from common.results.stand_ins import StandIns

OPEN_TO_LEAKS = "open to leaks: a fold has examples of one recording on both of its sides"
_NO_LUCK = 1e-12
_NEAR_CHANCE = 3  # standard errors
_FEWEST_TURNS, _CLEARLY = 5, 0.1  # with which uneven turns cannot make up so large a lead


class Scorer(Protocol):
    """What a ranking needs of a problem's scoring."""

    @property
    def goes_by_labels(self) -> bool: ...

    @property
    def score_range(self) -> tuple[float, float]: ...

    def scores(self, held_out: HeldOut, weights: Array) -> dict[str, Array]: ...

    def scores_by_group(self, held_out: HeldOut) -> Array: ...

    def answers(self, held_out: HeldOut) -> HeldOut: ...

    def count_answers(self, held_out: HeldOut) -> int: ...

    def blind_answers(self, rows: ScoredRows) -> list[Array]: ...

    def describe(self, rows: ScoredRows) -> str: ...

    def positive(self, rows: ScoredRows) -> int | None: ...

    def recall(self, held_out: HeldOut, label: int, weights: Array) -> Array: ...


@dataclass(frozen=True)
class Rank:
    """One cell's score, its interval and its comparison with the leader.

    A figure that the data cannot give is None.

    score: the mean of the targets' scores; `low` to `high` is its confidence interval.
    p_value: of the paired difference from the leader, corrected for the number of cells.
    tied: whether the cell cannot be told from the leader.
    pooled: the score of all targets' or subjects' predictions together.
    measures: the problem's other measures, each a mean over the targets.
    subjects: the score of each subject, where one target holds several.
    caution: why the score may be too good, if the folds give a reason.
    chance: the score of the best rule that ignores the signal, which is the same for all cells.
    at_chance: whether the cell cannot be told from that rule, once its score is corrected as the
        leader's is for having been picked.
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
    chance: float | None
    at_chance: bool | None


class Estimate(TypedDict):
    """A score with its confidence interval."""

    score: float | None
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Ranking:
    """The cells' ranks, in the order in which the cells were given, and what holds for all.

    chance: what the best rule that ignores the signal gets.
    chosen: what to expect of the leader on new data, given that it was picked for being highest.
    """

    ranks: list[Rank]
    resampling: Resampling
    chance: Estimate
    chosen: Estimate
    findings: Findings

    @property
    def order(self) -> list[int]:
        """The cells' numbers, the best first. Those without a score come last."""
        scores = [-math.inf if rank.score is None else rank.score for rank in self.ranks]
        return sorted(range(len(scores)), key=scores.__getitem__, reverse=True)


def rank_cells(
    scoring: Scorer,
    cells: Sequence[Mapping[str, HeldOut]],
    *,
    tests: int = 1,
    dropped: Sequence[Mapping[str, HeldOut]] = (),
    prices: Sequence[float] = (),
) -> Ranking:
    """Rank cells that all hold the same targets and groups.

    `tests` counts the comparisons with chance that are made side by side, and corrects for them.
    The choice of the leader also pays for the cells that were `dropped` after their first folds.
    `prices` are taken off the cells' scores.
    """
    targets = [held_out.rows for held_out in cells[0].values()]
    resampling = resampling_for(targets, by_class=scoring.goes_by_labels)
    blind = {target: _best_blind(scoring, held_out) for target, held_out in cells[0].items()}
    with library_threads(1):  # thousands of small products, for which threads only wait
        *measured, _ = each_row = [
            list(map(scoring.scores, cell.values(), resampling.group_weights))
            for cell in (*cells, blind)
        ]
        others = StandIns(cells, dropped)
        of_others = draws_of(scoring, resampling, others.cells)
        subjects = [_by_subject(scoring, cell) for cell in cells]
    every = np.array([resampling.mean([m["score"] for m in each]) for each in each_row])
    draws, chance = every[:-1] - np.reshape(prices or 0, (-1, 1)), every[-1]
    count = len(cells) + len(dropped)
    leader = int(np.nan_to_num(draws[:, 0], nan=-np.inf).argmax())
    lows = highs = p_values = p_of_chance = np.full(len(cells), np.nan)
    optimism = 0.0 if count == 1 else math.nan
    if resampling.degrees_of_freedom:
        lows, highs = resampling.interval(draws, *scoring.score_range)
        # Bonferroni's correction: whichever cell leads, the truly best one stays tied with it.
        rivals = max(1, count - 1)
        p_values = np.minimum(1, resampling.p_values(draws[leader] - draws) * rivals)
        luck = _luck(scoring, cells[0], chance[0])
        shared = _shared_luck(cells[0], draws[leader] - chance, luck)
        looked_at = others.beside(draws, of_others, shared)
        optimism = optimism if count == 1 else resampling.optimism(looked_at, leader, shared)
        leads = draws - np.nan_to_num(optimism) - chance
        tested = resampling.p_values(leads, luck)
        p_of_chance = np.where(leads[:, 0] > 1e-12, tested * tests, 1)
    ranks = [
        Rank(
            score=_defined(score := draws[at, 0]),
            low=_defined(lows[at]),
            high=_defined(highs[at]),
            p_value=_defined(p_values[at]),
            tied=not p_values[at] < 1 - CONFIDENCE,
            pooled=_defined(_pooled(scoring, cell) if len(cell) > 1 else _together(each[0])),
            measures={
                name: _mean(name, each) for name in each[0] if name not in ("score", "pooled")
            },
            targets={name: _defined(m["score"][0]) for name, m in zip(cell, each, strict=True)},
            subjects=subjects[at],
            caution=OPEN_TO_LEAKS if any(h.rows.is_open_to_leaks for h in cell.values()) else None,
            chance=_defined(chance[0]),
            at_chance=_is_at_chance(score, chance[0], p_of_chance[at]),
        )
        for at, (cell, each) in enumerate(zip(cells, measured, strict=True))
    ]
    of_chance = _estimate(scoring.score_range, resampling, chance)
    if resampling.degrees_of_freedom and standard_error(chance[np.newaxis])[0] < 1e-12:
        of_chance["low"] = of_chance["high"] = of_chance["score"]  # as the AUC's is, by definition
    chosen = _estimate(scoring.score_range, resampling, draws[leader] - optimism)
    if chosen["high"] is not None:  # the leader may need no correction at all
        chosen["high"] = max(chosen["high"], float(draws[leader, 0]))
    findings = Findings(
        scoring.describe(targets[0]),
        count,
        bool(chance[0] >= scoring.score_range[1]),
        _diagnostic(scoring, resampling, cells[leader]),
    )
    return Ranking(ranks, resampling, of_chance, chosen, findings)


def draws_of(
    scoring: Scorer, resampling: Resampling, cells: Sequence[Mapping[str, HeldOut]]
) -> Array:
    """Score cells as they are and in each draw, shaped (cells, rows of the resampling)."""
    measured = (map(scoring.scores, cell.values(), resampling.group_weights) for cell in cells)
    found = [resampling.mean([each["score"] for each in own]) for own in measured]
    return np.array(found) if found else np.empty((0, 1))


def shared_luck(scoring: Scorer, resampling: Resampling, leader: Mapping[str, HeldOut]) -> float:
    """Judge how far the models rest on noise: wholly near chance, and not at all far above it."""
    blind = {target: _best_blind(scoring, held_out) for target, held_out in leader.items()}
    own, chance = draws_of(scoring, resampling, [leader, blind])
    return _shared_luck(leader, own - chance, _luck(scoring, leader, chance[0]))


def observed_score(scoring: Scorer, cell: Mapping[str, HeldOut]) -> float:
    """Compute a cell's score alone, as `rank_cells` does."""
    known = [score for each in cell.values() if not math.isnan(score := _observed(scoring, each))]
    return float(np.mean(known)) if known else math.nan


def _diagnostic(
    scoring: Scorer, resampling: Resampling, cell: Mapping[str, HeldOut]
) -> dict[str, object] | None:
    """Estimate how many of each of two classes a cell finds."""
    rows = next(iter(cell.values())).rows
    if (positive := scoring.positive(rows)) is None:
        return None
    each = list(zip(cell.values(), resampling.group_weights, strict=True))
    found, spared = (
        resampling.mean([scoring.recall(held_out, label, weights) for held_out, weights in each])
        for label in (positive, 1 - positive)
    )
    draws = {"sensitivity": found, "specificity": spared, "balanced_accuracy": (found + spared) / 2}
    estimates = {name: _estimate((0, 1), resampling, own) for name, own in draws.items()}
    return {"positive": rows.classes[positive], **estimates}


def _best_blind(scoring: Scorer, held_out: HeldOut) -> HeldOut:
    """Find the best answer that is the same for all rows, unless a die does clearly better."""
    rows = held_out.rows
    answers = scoring.blind_answers(rows)
    blind = (HeldOut(rows, np.tile(answer, (len(rows.labels), 1))) for answer in answers)
    best = max(blind, key=lambda each: np.nan_to_num(_observed(scoring, each), nan=-np.inf))
    die = _as_by_a_die(scoring.answers(best)) if scoring.goes_by_labels and rows.classes else None
    return die if die and _observed(scoring, die) > _observed(scoring, best) + _CLEARLY else best


def _as_by_a_die(held_out: HeldOut) -> HeldOut | None:
    """Give the rows of each class all answers in turn, if they are enough for even shares.

    A score such as the macro F1 punishes a constant, and would take mere guessing for skill.
    """
    rows, count = held_out.rows, len(held_out.rows.classes)
    turns = np.zeros(len(rows.labels), dtype=int)
    for _, own in rows_by_value(rows.labels):
        if len(own) < _FEWEST_TURNS * count:
            return None
        turns[own] = np.arange(len(own)) % count
    return HeldOut(rows, np.eye(count)[turns])


def _luck(scoring: Scorer, cell: Mapping[str, HeldOut], chance: float) -> float:
    """Give the standard error of guessing. A few lucky answers have no spread to show it by."""
    lowest, highest = scoring.score_range
    variance = (chance - lowest) * (highest - chance) if math.isfinite(highest - lowest) else 0
    answers = sum(_independent_answers(scoring, each) for each in cell.values())
    return max(_NO_LUCK, math.sqrt(max(0, variance) / answers))


def _shared_luck(cell: Mapping[str, HeldOut], lead: Array, luck: float) -> float:
    is_bounded = luck > _NO_LUCK  # or else the leader's own error must stand in for a guess's
    errors = lead[0] / (luck if is_bounded else max(luck, standard_error(lead[np.newaxis])[0]))
    has_folds = any(np.ptp(each.rows.folds) for each in cell.values())
    return has_folds * float(np.nan_to_num(np.clip(2 - errors / _NEAR_CHANCE, 0, 1)))


def _independent_answers(scoring: Scorer, held_out: HeldOut) -> float:
    """Count the answers that guessing would have to get right.

    Where each group has one class, it counts once, and the rarest class matters most. In a
    cross-validation each two groups also judge each other, so one lucky pair scores twice.
    """
    rows, count = held_out.rows, float(scoring.count_answers(held_out))
    if not scoring.goes_by_labels:
        return count
    if rows.group_classes is not None:
        _, sizes = np.unique(rows.group_classes[np.unique(rows.groups)], return_counts=True)
        count = len(sizes) ** 2 / (1 / sizes).sum()
    return count / 2 if np.ptp(rows.folds) else count


def _is_at_chance(score: float, chance: float, p_value: float) -> bool | None:
    if score <= chance:
        return True
    return None if math.isnan(p_value) else bool(p_value >= 1 - CONFIDENCE)


def _estimate(bounds: tuple[float, float], resampling: Resampling, draws: Array) -> Estimate:
    low = high = math.nan
    if resampling.degrees_of_freedom:
        (low,), (high,) = resampling.interval(draws[np.newaxis], *bounds)
    return Estimate(score=_defined(draws[0]), low=_defined(low), high=_defined(high))


def _by_subject(scoring: Scorer, cell: Mapping[str, HeldOut]) -> dict[str, float | None]:
    held_out, *others = cell.values()
    if others or held_out.rows.group_kind != "subjects":
        return {}
    scores = scoring.scores_by_group(held_out).tolist()
    return dict(zip(held_out.rows.group_names, map(_defined, scores), strict=True))


def _pooled(scoring: Scorer, cell: Mapping[str, HeldOut]) -> float:
    held_out = HeldOut.pooled(cell.values())
    if not any(held_out.rules):  # then nothing needs the folds, and all are scored together
        held_out = replace(held_out, rows=replace(held_out.rows, folds=0 * held_out.rows.folds))
    return _together(scoring.scores(held_out, np.ones((1, len(held_out.rows.group_names)))))


def _together(measures: Mapping[str, Array]) -> float:
    return float(measures.get("pooled", measures["score"])[0])


def _observed(scoring: Scorer, held_out: HeldOut) -> float:
    return float(scoring.scores(held_out, np.ones((1, len(held_out.rows.group_names))))["score"][0])


def _mean(name: str, by_target: Sequence[Mapping[str, Array]]) -> float | None:
    values = [value for m in by_target if not math.isnan(value := m[name][0])]
    return float(np.mean(values)) if values else None


def _defined(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
