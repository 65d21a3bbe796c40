"""Cross-validate every cell, rank them, and keep the result."""

import dataclasses
import datetime
from collections.abc import Sequence

import numpy as np

from common.cache.libraries import version
from common.data.dataset import Dataset
from common.engine.task import Task, keys_of
from common.io.stored import Stored
from common.model_files import pickles
from common.model_files.tagging import store
from common.results.held_out import HeldOut
from common.results.result_file import CellRecord, RunRecord, write_result
from eegrid.actions.action import Action, CellNames
from eegrid.actions.run import Run
from eegrid.experiments.experiment import Experiment
from eegrid.outcome import Outcome
from eegrid.reporting.mistakes import examples_of


class CrossValidation(Action):
    """The action that scores every cell on held-out folds, and stores the ranking."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        run.data.account_for_unlabelled()
        self._cells = {CellNames(*cell.names): cell for cell in run.cells}
        self._parts: dict[int, tuple[object, Stored]] = {}  # so that ids stay unique
        self._datasets = [run.trainable(cell.pipeline) for cell in run.cells][-1]
        self._validations = {
            names: {target: run.planner.validation(cell, target) for target in self._datasets}
            for names, cell in self._cells.items()
        }
        for names, by_target in self._validations.items():
            self.goals[names] = [task for each in by_target.values() for task in each.tasks]

    def gather(self, succeeded: Sequence[CellNames], outcome: Outcome) -> None:
        run, cells = self.run, list(map(self._cell_record, succeeded))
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
        outcome.files.append(write_result(run.settings.results_dir, record, outcome.results))

    def completed(self, outcome: Outcome) -> Outcome:
        return outcome.ranked_as(self._experiment)

    def _cell_record(self, names: CellNames) -> CellRecord:
        cell, by_target, values = self._cells[names], self._validations[names], self.run.values
        pipeline, classifier = cell.as_stored()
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
            held_out={
                target: HeldOut(
                    each.rows,
                    np.concatenate([values[task.key].values for task in each.fold_tasks]),
                    tuple(values[task.key] if task else {} for task in each.rules),
                )
                for target, each in by_target.items()
            },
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
