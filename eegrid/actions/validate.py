"""Cross-validate every cell, rank them, and keep the result."""

import dataclasses
import datetime
import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from common.cache.libraries import version
from common.data.dataset import Dataset
from common.engine.cells import Cell
from common.engine.scheduler import Workload
from common.engine.task import Task, keys_of
from common.errors import InputError, warn
from common.io.stored import Stored
from common.model_files import pickles
from common.model_files.tagging import store
from common.pipeline import Pipeline
from common.quantities import time_text
from common.results.held_out import HeldOut
from common.results.result_file import CellRecord, RunRecord, name_of, write_result
from eegrid.actions.action import Action, CellNames
from eegrid.actions.checks import Checks, Plan, tasks_of
from eegrid.actions.estimate import estimate
from eegrid.actions.race import Race, Stages
from eegrid.actions.run import Run
from eegrid.experiments.experiment import Experiment, RankedCell
from eegrid.experiments.selection import Selector, TooFewCellsError
from eegrid.grids.auto import AUTO
from eegrid.outcome import Outcome
from eegrid.reporting.mistakes import examples_of

_KEEPING_S, _SHARE_FOR_KEEPING = 1.0, 0.05  # how often finished cells are written, at the most
_CELLS_FOR_A_SELECTION = 60  # whose ranking takes about as long


class StoppedError(Exception):
    """The cause of a KeyboardInterrupt that has left a ranking, which is its `outcome`."""

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(f"The finished cells are ranked in {outcome.files[0]}.")
        self.outcome = outcome


class CrossValidation(Action):
    """The action that scores every cell on held-out folds, and stores the ranking.

    The result's file is there from the first finished cell on, so that no stop loses any.
    """

    def __init__(
        self,
        run: Run,
        controls: bool | None = None,
        permutations: int = 0,
        learning_curve: bool = False,
        budget_s: float | None = None,
        note: str = "",
    ) -> None:
        super().__init__(run)
        self._permutations, self._has_curve = permutations, learning_curve
        self._budget_s, self._note, self._state = budget_s, note, "running"
        if (permutations or learning_curve) and (
            run.selections or math.isfinite(budget_s or math.inf)
        ):
            raise InputError(
                "Permutations and a learning curve fit cells again, so they go with neither a "
                "budget nor an ensemble of stored cells. Run them on their own."
            )
        covariates = getattr(run.problem.options, "covariates", None)
        if controls is False and covariates and "covariates" in run.settings.explicit_options:
            raise InputError(
                "The covariates are for the controls. Leave out one of the two options."
            )
        run.data.account_for_unlabelled()
        self._cells = {CellNames(*cell.names): cell for cell in run.cells}
        self._parts: dict[int, tuple[object, Stored]] = {}  # so that ids stay unique
        self._records: dict[CellNames, CellRecord] = {}
        self._path: Path | None = None
        self._next_keeping = time.monotonic() + _KEEPING_S
        self._datasets = [
            run.trainable(each) for each in [c.pipeline for c in run.cells] or [Pipeline()]
        ][-1]
        self._validations = {
            names: {target: run.planner.validation(cell, target) for target in self._datasets}
            for names, cell in self._cells.items()
        }
        for names, by_target in self._validations.items():
            self.goals[names] = tasks_of(by_target)
        self._checks = Checks(run, self._datasets)
        if controls or (controls is None and (covariates or run.grid_name == AUTO)):
            self.side_goals = self._checks.plan_controls(were_asked_for=bool(controls))

    def perform(self) -> Outcome:
        try:
            self.run.execute(self.goal_sets(), self.side_goals, self._race(), self._keep)
        except KeyboardInterrupt as stop:
            self._state, self._permutations, self._has_curve = "stopped", 0, False
            if any(map(self.run.has_reached, self.goals.values())):
                raise stop from StoppedError(self.outcome())
            raise
        is_left = [
            not (self.run.has_reached(g) or self.run.failure(g)) for g in self.goals.values()
        ]
        self._state = "out of time" if any(is_left) else "whole"
        if any(is_left) and not any(map(self.run.has_reached, self.goals.values())):
            raise InputError(
                f"The budget of {time_text(self._budget_s or 0)} ended before any cell was "
                f"finished. The {self.run.task_counts['computed']:,} finished task(s) are kept: "
                "run the same command again, or give it a larger --budget."
            )
        return self.outcome()

    def add_to_preview(self, outcome: Outcome, workload: Workload) -> None:
        if self._budget_s and workload.missing:
            outcome.estimate.update(estimate(self.run, self._plans, workload))

    def gather(self, succeeded: Sequence[CellNames], outcome: Outcome) -> None:
        run = self.run
        if succeeded:
            self._checks.score_controls()
        outcome.data["warnings"] += self._checks.warnings
        record = self._record(succeeded, outcome.data, outcome.failures)
        self._list_unfinished(record)
        runs = [record]
        if run.selections and self._state != "stopped":
            if succeeded:  # they are kept even if no selection can be made
                self._path = write_result(run.settings.results_dir, record, [], self._path)
            own = self._path and name_of(self._path)
            runs = [*(r for r in run.earlier_runs(record.contents) if r.name != own), record]
            runs[-1] = record = self._with_selections(runs, outcome)
        self._experiment = experiment = Experiment(run.problem, runs)
        if experiment.ranked and isinstance(run.settings.given_data(), Dataset):
            # Signals in memory will be gone when a report wants to show the worst errors.
            leader = experiment.ranked[0].cell
            record.signals.update(examples_of(run.problem.scoring, leader.held_out, run.used))
        outcome.results.extend(experiment.rows())
        outcome.tables.extend(map(dataclasses.asdict, experiment.tables()))
        path = write_result(run.settings.results_dir, record, outcome.results, self._path)
        outcome.files.append(path)
        if succeeded and (self._permutations or self._has_curve):
            # These may take long, so the ranking is stored first, and then again with them.
            self._check_leader(experiment.ranked[0], succeeded, outcome)
            write_result(run.settings.results_dir, record, outcome.results, path)

    @property
    def _plans(self) -> dict[Cell, Plan]:
        return {self._cells[names]: plan for names, plan in self._validations.items()}

    def _race(self) -> Race | None:
        """Race the cells if there is a budget. An ensemble needs its members, and so waits."""
        if self._budget_s is None:
            return None
        alone = {cell: plan for cell, plan in self._plans.items() if len(cell.members) == 1}
        later = [tasks_of(plan) for cell, plan in self._plans.items() if cell not in alone]
        further = _CELLS_FOR_A_SELECTION * len(self.run.selections)
        end = self.run.started + self._budget_s
        return Race(alone, [*later, *self.side_goals], self.run.problem.scoring, end, further)

    def _keep(self) -> None:
        """Write the cells that are finished so far, without spending much of the time on that."""
        if (now := time.monotonic()) < self._next_keeping:
            return
        run = self.run
        finished = [
            n for n, goals in self.goals.items() if n in self._records or run.has_reached(goals)
        ]
        if len(finished) > len(self._records):
            record = self._record(finished, dataclasses.asdict(run.summary), [])
            self._list_unfinished(record)
            self._path = write_result(run.settings.results_dir, record, [], self._path)
        self._next_keeping = now + max(_KEEPING_S, (time.monotonic() - now) / _SHARE_FOR_KEEPING)

    def _list_unfinished(self, record: RunRecord) -> None:
        """Add the other cells. Only under a budget do their first folds decide anything."""
        for names, goals in self.goals.items():
            if names in self._records or self.run.failure(goals):
                continue
            if (
                self._budget_s
                and len(self._cells[names].members) == 1
                and self.run.has_reached(Stages(self._validations[names]).tasks[0])
            ):
                record.dropped.append(self._cell_record(names))
            else:
                record.untried.append(list(names))

    def _with_selections(self, runs: list[RunRecord], outcome: Outcome) -> RunRecord:
        *_, record = runs
        cells, versions = [], {n: v for each in runs for n, v in each.versions.items()}
        for selection in self.run.selections:
            try:
                selector = Selector(selection, self.run.problem.scoring, runs)
            except TooFewCellsError:
                if self._state != "out of time":
                    raise
                warn(f"The budget ended before {selection.name} had two cells to choose from.")
                continue
            cell, (held_out, price) = selector.cell(), selector.scored()
            own = self._record_of(cell, selector.key, held_out, selector.seconds)
            cells.append(dataclasses.replace(own, price=price))
            outcome.tables.append(selector.table())
        holds_code = record.holds_code or any(part.holds_code for _, part in self._parts.values())
        return dataclasses.replace(
            record, cells=record.cells + cells, versions=versions, holds_code=holds_code
        )

    def _record(
        self, finished: Sequence[CellNames], summary: dict[str, Any], failures: list[Any]
    ) -> RunRecord:
        run = self.run
        self._records |= {n: self._cell_record(n) for n in finished if n not in self._records}
        # A name cannot bring back a splitter or a function.
        objects = {
            "split": run.problem.splitter.split,
            "score": getattr(run.problem.options, "score", None),
        }
        own = {n: pickles.dump(v) for n, v in objects.items() if not isinstance(v, str | None)}
        parts: list[Stored | pickles.Pickled] = [
            *own.values(),
            *(stored for _, stored in self._parts.values()),
        ]
        return RunRecord(
            finished=datetime.datetime.now(datetime.UTC).isoformat(),
            problem=run.problem.name,
            split=run.data.splitter.name,
            options=run.problem.options.described(),
            settings=run.settings.described(),
            versions=_versions([tasks[0] for tasks in self.goals.values()]),
            contents={t: d.content for t, d in self._datasets.items()},
            holds_code=any(part.holds_code for part in parts),
            cells=[self._records[names] for names in finished],
            failures=failures,
            summary=summary,
            checks=self._checks.found,
            pickles={name: pickled.content for name, pickled in own.items()},
            note=self._note,
            state=self._state,
        )

    def _check_leader(
        self, leader: RankedCell, succeeded: Sequence[CellNames], outcome: Outcome
    ) -> None:
        said, score = len(self._checks.warnings), leader.rank.score
        if self._permutations:
            cells = [self._cells[names] for names in succeeded]
            self._checks.permute(cells, math.nan if score is None else score, self._permutations)
        if self._has_curve:
            names = CellNames(leader.cell.pipeline, leader.cell.classifier)
            self._checks.learning_curve(self._cells[names])
        outcome.data["warnings"] += self._checks.warnings[said:]

    def completed(self, outcome: Outcome) -> Outcome:
        return outcome.ranked_as(self._experiment)

    def _cell_record(self, names: CellNames) -> CellRecord:
        by_target, values = self._validations[names], self.run.values
        folds = {
            target: [values[task.key] for task in each.fold_tasks if task.key in values]
            for target, each in by_target.items()
        }
        searched = {target: [fold.best_params for fold in own] for target, own in folds.items()}
        record = self._record_of(
            self._cells[names],
            keys_of(self.goals[names]),
            {target: each.held_out(values) for target, each in by_target.items()},
            sum(fold.seconds for own in folds.values() for fold in own),
        )
        record.best_params.update({target: own for target, own in searched.items() if any(own)})
        return record

    def _record_of(
        self, cell: Cell, key: str, held_out: dict[str, HeldOut], seconds: float
    ) -> CellRecord:
        pipeline, classifier = map(self._stored, cell.as_stored())
        members = [list(member.names) for member in cell.members] if cell.blending else []
        about = *cell.names, *cell.expressions, seconds, pipeline, classifier
        return CellRecord(key, *about, held_out, members, scope=cell.scope)

    def _stored(self, value: object) -> Stored:
        if id(value) not in self._parts:
            self._parts[id(value)] = value, store(value)
        return self._parts[id(value)][1]


def _versions(tasks: Sequence[Task]) -> dict[str, str]:
    """List the versions of eegrid, of Python, and of the libraries in these tasks' keys."""
    needs = [need for task in tasks for need in task.needs]
    deeper = [below for need in needs for below in need.needs]  # under an ensemble's members
    recipes = {task.key: task.entry.recipe for task in (*tasks, *needs, *deeper)}
    found = {n: v for recipe in recipes.values() for n, v in recipe.of_kind("library").items()}
    return {"eegrid": version("eegrid"), "python": version("python"), **dict(sorted(found.items()))}
