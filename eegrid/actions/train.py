"""Train a model for every cell and target."""

from collections.abc import Sequence

from common.engine.cells import Cell
from common.engine.task import Task
from eegrid.actions.action import Action, CellNames
from eegrid.actions.run import Run
from eegrid.outcome import Outcome


class Training(Action):
    """The action that writes a model file for each cell and target."""

    def __init__(self, run: Run, cells: Sequence[Cell]) -> None:
        super().__init__(run)
        run.data.account_for_unlabelled()
        for cell in cells:
            self.goals[CellNames(*cell.names)] = [
                run.planner.model(cell, target, run.settings.model_dir)
                for target in run.trainable(cell.pipeline)
            ]

    def goal_sets(self) -> list[list[Task]]:
        return [[task] for tasks in self.goals.values() for task in tasks]  # each model is of use

    def gather(self, succeeded: Sequence[CellNames], outcome: Outcome) -> None:
        values = self.run.values
        for names, tasks in self.goals.items():
            paths = {task.entry.folder: values[task.key] for task in tasks if task.key in values}
            outcome.files.extend(paths.values())
            if names in succeeded:
                outcome.results.append({**names._asdict(), "models": paths})
