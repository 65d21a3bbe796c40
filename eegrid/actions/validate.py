"""Cross-validate every cell, rank them, and keep the result."""

import dataclasses
import datetime
import math
from collections.abc import Sequence

from common.cache.libraries import version
from common.data.dataset import Dataset
from common.engine.task import Task, keys_of
from common.errors import InputError
from common.io.stored import Stored
from common.model_files import pickles
from common.model_files.tagging import store
from common.results.result_file import CellRecord, RunRecord, write_result
from eegrid.actions.action import Action, CellNames
from eegrid.actions.checks import Checks, tasks_of
from eegrid.actions.run import Run
from eegrid.experiments.experiment import Experiment, RankedCell
from eegrid.grids.auto import AUTO
from eegrid.outcome import Outcome
from eegrid.reporting.mistakes import examples_of


class CrossValidation(Action):
    """The action that scores every cell on held-out folds, and stores the ranking."""

    def __init__(
        self,
        run: Run,
        controls: bool | None = None,
        permutations: int = 0,
        learning_curve: bool = False,
    ) -> None:
        super().__init__(run)
        self._permutations, self._has_curve = permutations, learning_curve
        covariates = getattr(run.problem.options, "covariates", None)
        if controls is False and covariates and "covariates" in run.settings.explicit_options:
            raise InputError(
                "The covariates are for the controls. Leave out one of the two options."
            )
        run.data.account_for_unlabelled()
        self._cells = {CellNames(*cell.names): cell for cell in run.cells}
        self._parts: dict[int, tuple[object, Stored]] = {}  # so that ids stay unique
        self._datasets = [run.trainable(cell.pipeline) for cell in run.cells][-1]
        self._validations = {
            names: {target: run.planner.validation(cell, target) for target in self._datasets}
            for names, cell in self._cells.items()
        }
        for names, by_target in self._validations.items():
            self.goals[names] = tasks_of(by_target)
        self._checks = Checks(run, self._datasets)
        if controls or (controls is None and (covariates or run.grid_name == AUTO)):
            self.side_goals = self._checks.plan_controls(were_asked_for=bool(controls))

    def gather(self, succeeded: Sequence[CellNames], outcome: Outcome) -> None:
        run, cells = self.run, list(map(self._cell_record, succeeded))
        if cells:
            self._checks.score_controls()
        outcome.data["warnings"] += self._checks.warnings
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
        record = RunRecord(
            finished=datetime.datetime.now(datetime.UTC).isoformat(),
            problem=run.problem.name,
            split=run.data.splitter.name,
            options=run.problem.options.described(),
            settings=run.settings.described(),
            versions=_versions([tasks[0] for tasks in self.goals.values()]),
            contents={t: d.content for t, d in self._datasets.items()},
            holds_code=any(part.holds_code for part in parts),
            cells=cells,
            failures=outcome.failures,
            summary=outcome.data,
            checks=self._checks.found,
            pickles={name: pickled.content for name, pickled in own.items()},
        )
        experiment = Experiment(run.problem, [record])
        self._experiment = experiment
        if experiment.ranked and isinstance(run.settings.given_data(), Dataset):
            # Signals in memory will be gone when a report wants to show the worst errors.
            leader = experiment.ranked[0].cell
            record.signals.update(examples_of(run.problem.scoring, leader.held_out, run.used))
        outcome.results.extend(experiment.rows())
        outcome.tables.extend(map(dataclasses.asdict, experiment.tables()))
        path = write_result(run.settings.results_dir, record, outcome.results)
        outcome.files.append(path)
        if cells and (self._permutations or self._has_curve):
            # These may take long, so the ranking is stored first, and then again with them.
            self._check_leader(experiment.ranked[0], succeeded, outcome)
            write_result(run.settings.results_dir, record, outcome.results, path)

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
        cell, by_target, values = self._cells[names], self._validations[names], self.run.values
        pipeline, classifier = cell.as_stored()
        searched = {
            target: [values[task.key].best_params for task in each.fold_tasks]
            for target, each in by_target.items()
        }
        return CellRecord(
            key=keys_of(self.goals[names]),
            pipeline=names.pipeline,
            classifier=names.classifier,
            pipeline_expression=cell.expressions[0],
            classifier_expression=cell.expressions[1],
            seconds=sum(
                values[t.key].seconds for each in by_target.values() for t in each.fold_tasks
            ),
            members=[list(member.names) for member in cell.members] if cell.blending else [],
            stored_pipeline=self._stored(pipeline),
            stored_classifier=self._stored(classifier),
            held_out={target: each.held_out(values) for target, each in by_target.items()},
            best_params={target: own for target, own in searched.items() if any(own)},
            scope=cell.scope,
        )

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
