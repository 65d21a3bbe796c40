"""Find which channels, bands and branches matter to each cell."""

import json
from collections.abc import Sequence
from typing import NamedTuple

from common.cache.store import Cache
from common.engine.cells import Cell, file_label
from common.engine.fit import FoldPredictions
from common.engine.permute import FoldImportances
from common.engine.postprocess import BlendedFold, reader_of_folds
from common.engine.task import JobContext, ProbabilitiesTask, keys_of
from common.errors import InputError, warn
from common.io.atomic import safe_name, write_bytes
from common.pipeline.parts import Part
from common.results.charts import as_png, styled
from eegrid.actions.action import Action, CellNames
from eegrid.actions.run import Run
from eegrid.outcome import Outcome
from eegrid.reporting import importance

_LEAST_WEIGHT = 0.02  # of a member that is worth fitting again


class _Weighed(NamedTuple):
    """One member's task in one fold, and its weight in that fold's blend."""

    task: FoldImportances
    weight: float


class Explanation(Action):
    """The action that permutes each part of the held-out features, and stores what that costs."""

    def __init__(self, run: Run, cells: Sequence[Cell]) -> None:
        super().__init__(run)
        self._read = reader_of_folds(JobContext(Cache(run.settings.data_cache_dir), 1))
        validations = {
            cell: [run.planner.validation(cell, t) for t in run.trainable(cell.pipeline)]
            for cell in cells
        }
        blends = [
            t
            for each in validations.values()
            for v in each
            for t in v.fold_tasks
            if isinstance(t, BlendedFold)
        ]
        if blends:  # their weights say which members count
            run.execute([[task] for task in blends])
        self._folds: dict[CellNames, list[list[_Weighed]]] = {}
        self._keys: dict[CellNames, str] = {}
        for cell, by_target in validations.items():
            names = CellNames(*cell.names)
            self._folds[names] = [
                self._members(cell, target, task)
                for target, each in zip(run.data.targets, by_target, strict=True)
                for task in each.fold_tasks
            ]
            self.goals[names] = [member.task for fold in self._folds[names] for member in fold]
            self._keys[names] = keys_of(task for each in by_target for task in each.tasks)
        self._explained: list[importance.Explained] = []

    def gather(self, succeeded: Sequence[CellNames], outcome: Outcome) -> None:
        places = importance.places_of(self.run.used.values())
        label_kind = self.run.problem.scoring.label_kind
        for names in succeeded:
            by_fold: list[dict[Part, float]] = [{} for _ in self._folds[names]]
            for totals, members in zip(by_fold, self._folds[names], strict=True):
                for task, weight in members:
                    for part, value in self.run.values[task.key].items():
                        totals[part] = totals.get(part, 0) + weight * value
            explained = importance.Explained(
                *names, importance.summarised(by_fold), places, label_kind
            )
            if not explained.rows:
                warn(
                    f"The features of {names.pipeline} cannot be traced to channels: they name no "
                    "channel and no band to permute. A step keeps the channels if it returns "
                    "(examples, channels, features)."
                )
            self._explained.append(explained)
            path = importance.path_of(self.run.settings.results_dir, self._keys[names])
            picture = path.with_name(f"{safe_name(file_label(names))}-{path.stem[:8]}.png")
            write_bytes(path, json.dumps(explained._asdict()).encode())
            with styled():
                write_bytes(picture, as_png(importance.chart(explained)))
            outcome.results.extend(names._asdict() | row for row in explained.rows)
            outcome.tables.append(importance.table(explained))
            outcome.files.extend([path, picture])

    def completed(self, outcome: Outcome) -> Outcome:
        return outcome.holding(explained=self._explained)

    def _members(self, cell: Cell, target: str, fold: ProbabilitiesTask) -> list[_Weighed]:
        run = self.run
        weights: tuple[float, ...] = (1.0,)
        if isinstance(fold, BlendedFold):
            if failure := run.failure([fold]):
                raise InputError(f"A member of {cell.names[1]} fails: {failure.message}")
            weights = fold.stacking.learn(self._read).weights
        tasks = fold.members if isinstance(fold, BlendedFold) else (fold,)
        weighed = []
        for member, task, weight in zip(cell.members, tasks, weights, strict=True):
            assert isinstance(task, FoldPredictions)
            if weight >= min(_LEAST_WEIGHT, max(weights)):
                dataset = run.data.labelled(member.pipeline, target)
                asked = run.planner.importances(task, dataset, is_member=len(tasks) > 1)
                weighed.append(_Weighed(asked, weight))
        return weighed
