"""Spend a budget of time on a grid's cells, the cheap and the promising first.

The folds are divided into up to three stages. One cell is finished first, so that there is a
ranking. Then untried cells get the first stage, for about half of the time. The rest goes to those
that lead. Nothing is given up for good, so with enough time every cell is finished.
"""

import itertools
import math
import time
from collections.abc import Mapping, Sequence

import numpy as np

from common.engine.cells import Cell
from common.engine.scheduler import Pace, Scheduler
from common.engine.task import Task
from common.pipeline import Array
from common.problems.scorings.base import Scoring
from common.results.ranking import observed_score, rank_cells
from eegrid.actions.checks import Plan

_SHARE_TO_SURVEY = 0.55  # of the time
_CLEARLY = 2  # standard deviations, by which a cell is behind
_AMPLE = 4  # times the time that the rest should take, with which there is no need to race
_LEAST_RESERVE_S = 0.1


class Stages:
    """One cell's folds, target after target, in up to three growing parts."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.folds = [(target, n) for target, own in plan.items() for n in range(len(own.rules))]
        count = len(self.folds)
        self.sizes = sorted({max(1, count // 6), max(1, count // 2), count})
        self.tasks = [
            [task for target, n in self.folds[:size] for task in plan[target].tasks_of_fold(n)]
            for size in self.sizes
        ]

    def score(self, stage: int, scoring: Scoring, scheduler: Scheduler) -> float:
        lasts = dict(self.folds[: self.sizes[stage]])
        whole = {target: self.plan[target].held_out(scheduler.values) for target in lasts}
        parts = {t: h.take(np.flatnonzero(h.rows.folds <= lasts[t])) for t, h in whole.items()}
        return observed_score(scoring, {t: h for t, h in parts.items() if len(h.probabilities)})

    def seconds_of_fold(self, scheduler: Scheduler) -> float:
        target, number = self.folds[0]
        return float(scheduler.values[self.plan[target].fold_tasks[number].key].seconds)


class Kinds:
    """The pipelines and the classifiers of some cells, by which one cell tells of the others."""

    def __init__(self, cells: Sequence[Cell]) -> None:
        names = np.reshape([cell.names for cell in cells], (-1, 2)).T
        self.numbers = [np.unique(each, return_inverse=True)[1] for each in names]
        classifiers = (cell.members[0].classifier for cell in cells)
        # This is all that is known of the costs beforehand.
        self.log_costs = np.log([1 + (c.trees or 0) / 50 + 10 * c.epochs for c in classifiers])

    def guessed(self, known: Array) -> Array:
        """Fill in NaN with the mean, plus what the cell's pipeline and its classifier add."""
        is_known = ~np.isnan(known)
        guess = np.full(len(known), known[is_known].mean() if is_known.any() else 0.0)
        for kinds in self.numbers[::-1]:
            sums = np.bincount(kinds, np.nan_to_num(known - guess))
            guess += (sums / np.bincount(kinds, is_known).clip(min=1))[kinds]
        return np.where(is_known, known, guess)

    def costs(self, seconds: Array) -> Array:
        known = np.log(seconds.clip(min=1e-4)) - self.log_costs
        return np.asarray(np.exp(self.guessed(known) + self.log_costs))

    def novelty(self, is_tried: Array) -> Array:
        """Count, for each cell, which of its two parts no tried cell has."""
        return np.asarray(sum((np.bincount(k, is_tried) == 0)[k] for k in self.numbers))


class Race(Pace):
    """The pace of a run that must end at a given time, with its ranking made.

    `later` has the goals that wait until all these cells are finished. `further_cells` says how
    many more the ranking will be as slow as.
    """

    def __init__(
        self,
        plans: Mapping[Cell, Plan],
        later: Sequence[Sequence[Task]],
        scoring: Scoring,
        end: float,
        further_cells: int = 0,
    ) -> None:
        self._cells, self._kinds = list(map(Stages, plans.values())), Kinds(list(plans))
        self._later, self._scoring = list(later), scoring
        self._start, self._end, self._further_cells = time.monotonic(), end, further_cells
        self._lasts = np.array([len(cell.sizes) for cell in self._cells], dtype=int)
        # These count stages. Every cell is first asked for nothing, to find what is cached.
        self._asked, self._done = np.zeros((2, len(plans)), dtype=int)
        self._watched = set(range(len(plans)))
        self._has_failed = np.zeros(len(plans), dtype=bool)
        self._scores, self._seconds = np.full((len(plans), 3), np.nan), np.full(len(plans), np.nan)
        self._done_before: Array | None = None
        self._ranking_s: tuple[float, float] | None = None  # at least, and for each cell

    @property
    def deadline(self) -> float:  # type: ignore[override]
        least_s, each_s = self._ranking_s or (0, 0)
        cells = np.count_nonzero(self._done) + self._further_cells
        reserve_s = _LEAST_RESERVE_S + 1.2 * (least_s + each_s * cells)
        return self._end - min(reserve_s, (self._end - self._start) / 2)

    def next_goals(self, scheduler: Scheduler) -> Sequence[Task] | None:
        self._take_note(scheduler)
        is_open = ~self._has_failed & (self._asked < self._lasts)
        if not is_open.any():
            self.is_exhausted = len(self._later) < 2
            return self._later.pop(0) if self._later else []
        costs, is_free = self._kinds.costs(self._seconds), is_open & (self._asked == self._done)
        untried, begun = is_free & (self._done == 0), is_free & (self._done > 0)
        if self._has_time_for_all(costs):
            return self._ask(np.flatnonzero(is_open), whole=True)
        if not (self._asked == self._lasts)[~self._has_failed].any() and is_free.any():
            return self._ask(_best(-costs, is_free), whole=True)
        leads, is_behind = self._leads()
        share = (time.monotonic() - self._start) / (self.deadline - self._start)
        if (begun & ~is_behind).any() and (share > _SHARE_TO_SURVEY or not untried.any()):
            return self._ask(_best(leads, begun & ~is_behind))
        if untried.any():
            return self._ask(_best(self._promise() - np.log(costs) / 2, untried))
        return self._ask(_best(leads, begun), whole=True) if begun.any() else None

    def _ask(self, cells: Array, *, whole: bool = False) -> list[Task]:
        self._asked[cells] = self._lasts[cells] if whole else self._done[cells] + 1
        self._watched.update(cells.tolist())
        return [task for at in cells for task in self._cells[at].tasks[self._asked[at] - 1]]

    def _take_note(self, scheduler: Scheduler) -> None:
        """Score the stages that have been finished since the last time."""
        for at in list(self._watched):
            cell = self._cells[at]
            for stage, tasks in itertools.islice(enumerate(cell.tasks), self._done[at], None):
                if not all(task.key in scheduler.values for task in tasks):
                    self._has_failed[at] = any(task.key in scheduler.failures for task in tasks)
                    break
                self._scores[at, stage] = cell.score(stage, self._scoring, scheduler)
                self._done[at], self._seconds[at] = stage + 1, cell.seconds_of_fold(scheduler)
            self._asked[at] = max(self._asked[at], self._done[at])
            if self._has_failed[at] or self._asked[at] == self._done[at]:
                self._watched.remove(at)
            if self._ranking_s is None and self._done[at] == self._lasts[at]:
                self._ranking_s = self._timed_ranking(cell, scheduler)
        if self._done_before is None:
            self._done_before = self._folds_done()

    def _folds_done(self) -> Array:
        return np.array([(0, *c.sizes)[n] for c, n in zip(self._cells, self._done, strict=True)])

    def _has_time_for_all(self, costs: Array) -> bool:
        """Go by the pace so far, once it has met every classifier and some pipelines."""
        pipelines, classifiers = (np.bincount(k, self._done) > 0 for k in self._kinds.numbers)
        if not classifiers.all() or pipelines.sum() < min(3, len(pipelines)):
            return False
        now, done = time.monotonic(), self._folds_done()
        spent, left = (
            costs @ (done - self._done_before),
            costs @ ([len(c.folds) for c in self._cells] - done),
        )
        return bool(_AMPLE * (now - self._start) * left < (self.deadline - now) * spent)

    def _promise(self) -> Array:
        """Guess the first stage's scores, in standard deviations. What is untried gets one more."""
        known = self._scores[:, 0]
        spread = np.nanstd(known) if np.isfinite(known).any() else 0
        return self._kinds.guessed(known) / (spread or math.inf) + self._kinds.novelty(
            self._asked > 0
        )

    def _leads(self) -> tuple[Array, Array]:
        """Compare each cell with the whole ones on the same folds, and mark those clearly behind.

        The whole cells also show by how much the lead after a stage can differ from the last.
        """
        rows, is_whole = np.arange(len(self._cells)), self._done == self._lasts
        scores = np.ma.masked_invalid(self._scores)
        leads = (scores - scores[is_whole if is_whole.any() else rows].mean(axis=0)).filled(0)
        stage = (self._done - 1).clip(min=0)
        latest = leads[rows, stage]
        if is_whole.sum() < 3:
            return latest, np.zeros(len(rows), dtype=bool)
        errors = (leads - latest[:, np.newaxis])[is_whole].std(axis=0, ddof=1)
        return latest, latest + _CLEARLY * errors[stage] < latest[is_whole].max()

    def _timed_ranking(self, cell: Stages, scheduler: Scheduler) -> tuple[float, float]:
        held_out = {target: each.held_out(scheduler.values) for target, each in cell.plan.items()}
        times = []
        for count in 1, 1, 3:  # the first loads libraries
            started = time.monotonic()
            rank_cells(self._scoring, [held_out] * count)
            times.append(time.monotonic() - started)
        return times[1], max(times[1] / 4, (times[2] - times[1]) / 2)


def _best(merits: Array, allowed: Array) -> Array:
    return np.array([np.where(allowed, merits, -np.inf).argmax()])
