"""The checks of a ranking: controls, permutations and a learning curve.

Each is the ordinary cross-validation of some cells, with other examples, labels or training rows.
One that cannot be made says why, and the ranking stands.
"""

import contextlib
import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any, TypeAlias

import numpy as np

from common.data.dataset import EVERYONE, Dataset
from common.data.folds import Fold
from common.data.shuffling import Shuffler
from common.data.thinning import Thinning
from common.engine.cells import Cell, Member
from common.engine.planner import Planner, Validation
from common.engine.probe import probe
from common.engine.task import Task
from common.errors import InputError, gathering_remarks, warn
from common.pipeline import Pipeline
from common.problems.controls import Control, controls_for
from common.results.held_out import HeldOut
from common.results.ranking import observed_score, rank_cells
from eegrid.actions.run import Run
from eegrid.names.specs import as_classifier

Plan: TypeAlias = Mapping[str, Validation]
"""One cell's tasks, by target."""

_FEWEST_WAYS = 20  # to label the data; with fewer, no p-value can be as low as 0.05
_TASKS_IN_A_ROUND = 250
_TRIES = 20  # to find a shuffle whose folds can all be trained
_SIZES = 6


def tasks_of(plan: Plan) -> list[Task]:
    return [task for each in plan.values() for task in each.tasks]


class Checks:
    """The checks of one cross-validation. `found` has the fields of `Findings` that they fill."""

    def __init__(self, run: Run, datasets: Mapping[str, Dataset]) -> None:
        self._run, self._datasets, self._scoring = run, datasets, run.problem.scoring
        self._controls: dict[str, Plan] = {}
        self.found: dict[str, Any] = {}
        self.warnings: list[str] = []

    def plan_controls(self, *, were_asked_for: bool) -> list[list[Task]]:
        """Make the controls' tasks, which run with the cells' and share their reading of files."""
        plain = [self._run.data.trainable(Pipeline(), target) for target in self._datasets]
        controls = list(controls_for(self._run.data, plain))
        if were_asked_for and not controls:
            self._warn(
                "No control applies to this data: it has no mains frequency, no differences in "
                "length, no labels that change over time, and no covariates."
            )
        for control in controls:
            with self._attempting(f"The control '{control.name}'"):
                plan = self._plan_control(control, len(plain[0].classes))
                probe(need for task in tasks_of(plan) for need in task.needs)
                self._controls[control.name] = plan
        return list(map(tasks_of, self._controls.values()))

    def score_controls(self) -> None:
        cells = {}
        for name, plan in self._controls.items():
            with self._attempting(f"The control '{name}'"):
                cells[name] = self._held_out(plan)
        for name, cell in cells.items():
            rank = vars(rank_cells(self._scoring, [cell], tests=len(cells)).ranks[0])
            figures = {each: rank[each] for each in ("score", "low", "high", "at_chance")}
            self.found.setdefault("controls", []).append({"name": name, **figures})

    def permute(self, cells: Sequence[Cell], score: float, count: int) -> None:
        """Compare the leader's score with that of the best cell in each of some shuffles."""
        with self._attempting("The permutation test"):
            if not self._scoring.goes_by_labels:
                raise InputError(
                    f"The score of {self._run.problem.name} rests on whole events, which a shuffle "
                    "of the examples' labels would not move."
                )
            if math.isnan(score):
                raise InputError("The leader has no score to compare.")
            shuffler = cache(Shuffler)
            shufflers = list(map(shuffler, self._datasets.values()))
            ways = round(math.exp(min(20, sum(each.log_of_ways for each in shufflers))))
            if ways < _FEWEST_WAYS:
                raise InputError(
                    f"There are too few {shufflers[0].unit} to shuffle: their labels can be "
                    f"arranged in only {ways} way(s), so no p-value could reach 0.05."
                )
            shuffles = (self._plan_shuffle(cells, shuffler, number) for number in range(count))
            scores = [
                np.fmax.reduce([observed_score(self._scoring, each) for each in own]).item()
                for own in self._in_rounds(shuffles, "permutations", count)
            ]
            as_good = sum(not each < score - 1e-12 for each in scores)
            self.found["permutation"] = {
                "p_value": (1 + as_good) / (1 + count),
                "scores": [None if math.isnan(each) else each for each in scores],
                "score": score,
                "cells": len(cells),
                "among": shufflers[0].unit,
            }

    def learning_curve(self, leader: Cell) -> None:
        """Train the leader on growing parts of each fold's training rows."""
        with self._attempting("The learning curve"):
            data, first = self._run.data, next(iter(self._datasets.values()))
            is_shared = first.target == EVERYONE and first.group_kind not in (
                "recordings",
                "blocks",
            )
            by_groups = is_shared or self._scoring.by_recording
            thinning = cache(lambda each: Thinning(each, data.folds(each), by_groups=by_groups))

            def thinned(size: int, dataset: Dataset) -> list[Fold]:
                return thinning(dataset).folds(size)

            with _quietly():
                own = [thinning(data.trainable(leader.pipeline, each)) for each in self._datasets]
            fewest, most = max(each.fewest for each in own), min(each.most for each in own)
            fewest, plans = max(fewest, round(most / 16)), {}
            for size in np.unique(np.geomspace(min(fewest, most), most, _SIZES).round()).tolist():
                planner = self._run.planner.varied(folds=partial(thinned, size))
                with contextlib.suppress(InputError):  # so few units may lack a class
                    plans[int(size)] = self._plan(planner, leader)
            unit = first.group_kind if by_groups else "examples"
            if len(plans) < 2:
                raise InputError(f"A fold trains on only {most} {unit}, so none can be spared.")
            sized = self._in_rounds(([plan] for plan in plans.values()), "sizes", len(plans))
            ranks = rank_cells(self._scoring, [cell for (cell,) in sized]).ranks
            self.found["learning_curve"] = [
                {"size": size, "score": rank.score, "low": rank.low, "high": rank.high}
                for size, rank in zip(plans, ranks, strict=True)
            ]
            pipeline, classifier = leader.names
            self.found["curve_of"] = {"pipeline": pipeline, "classifier": classifier, "unit": unit}

    def _plan_control(self, control: Control, n_classes: int) -> Plan:
        data, originals = self._run.data, dict[Dataset, Dataset]()

        def examples(dataset: Dataset) -> Dataset:
            originals[own := control.examples(dataset)] = dataset
            return own

        planner = self._run.planner.varied(
            examples=examples,
            folds=lambda own: data.folds(originals[own]),
            adapts=control.reads_signals,
        )
        # The AUC of two classes needs no weights; more classes are scored by balanced accuracy.
        name = "ridge" if not n_classes else "lr" if n_classes == 2 else "lr-balanced"
        classifier = as_classifier(name, for_numbers=not n_classes)
        return self._plan(planner, Cell.plain(Member(control.name, control.pipeline, classifier)))

    def _plan_shuffle(
        self, cells: Sequence[Cell], shuffler: Callable[[Dataset], Shuffler], number: int
    ) -> list[Plan]:
        """Plan all cells on one shuffle. Its folds are made for it as they were for the truth."""
        splitter, targets = self._run.data.splitter, list(self._datasets)

        def plans(attempt: int) -> list[Plan]:
            def examples(dataset: Dataset) -> Dataset:
                rng = np.random.default_rng([number, attempt, targets.index(dataset.target)])
                return splitter.grouped(shuffler(dataset).shuffled(rng))

            planner = self._run.planner.varied(examples=examples)
            return [self._plan(planner, cell) for cell in cells]

        for attempt in range(_TRIES - 1):
            with contextlib.suppress(InputError):
                return plans(attempt)
        return plans(_TRIES)

    def _plan(self, planner: Planner, cell: Cell) -> Plan:
        with _quietly():
            return {target: planner.validation(cell, target) for target in self._datasets}

    def _in_rounds(
        self, each: Iterator[list[Plan]], stage: str, total: int
    ) -> Iterator[list[dict[str, HeldOut]]]:
        """Compute some lists of plans a few at a time, so that their tasks never fill memory."""
        done = 0
        self._run.progress(stage, done, total)
        for first in each:
            more = _TASKS_IN_A_ROUND // sum(len(tasks_of(plan)) for plan in first)
            lists = [first, *itertools.islice(each, more)]
            self._run.execute_more([tasks_of(plan) for own in lists for plan in own])
            yield from (list(map(self._held_out, own)) for own in lists)
            self._run.progress(stage, done := done + len(lists), total)

    def _held_out(self, plan: Plan) -> dict[str, HeldOut]:
        if failure := self._run.failure(tasks_of(plan)):
            raise InputError(failure.message)
        if not self._run.has_reached(tasks_of(plan)):
            raise InputError("The run ended before that.")
        return {target: each.held_out(self._run.values) for target, each in plan.items()}

    @contextlib.contextmanager
    def _attempting(self, what: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._warn(f"{what} could not be made. {error}")

    def _warn(self, message: str) -> None:
        self.warnings.append(message)
        warn(message)


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Hold back what has been said already, when the ranking itself was planned."""
    with warnings.catch_warnings(action="ignore"), gathering_remarks():
        yield
