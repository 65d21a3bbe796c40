"""The base class of cv, train, predict and export."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict
from typing import NamedTuple

from common.engine.predict import Predict
from common.engine.scheduler import Workload
from common.engine.task import Task
from common.models.amplitude import warn_of_amplitudes
from eegrid.actions.run import Run
from eegrid.outcome import Outcome


class CellNames(NamedTuple):
    """The two names by which a cell is known."""

    pipeline: str
    classifier: str


class Action(ABC):
    """What a command does: it names its goals, has them computed, and gathers an outcome.

    A subclass fills `goals` when it is made, without computing or writing anything.
    """

    def __init__(self, run: Run) -> None:
        self.run = run
        self.goals: dict[CellNames, list[Task]] = {}
        self.side_goals: list[list[Task]] = []  # whose failure fails no cell

    def perform(self) -> Outcome:
        """Have the goals computed, and gather the outcome."""
        self.run.execute(self.goal_sets(), self.side_goals)
        return self.outcome()

    def outcome(self) -> Outcome:
        """Gather the outcome of the cells that have succeeded, and list those that have failed."""
        outcome = Outcome(
            [], self.run.task_counts, tables=self.run.tables, data=asdict(self.run.summary)
        )
        succeeded = []
        for names, tasks in self.goals.items():
            if failure := self.run.failure(tasks):
                details = {"error": failure.message, "traceback": failure.traceback}
                outcome.failures.append({**names._asdict(), "kind": failure.kind, **details})
            elif self.run.has_reached(tasks):
                succeeded.append(names)
        self.gather(succeeded, outcome)
        self.run.keep_cache_within_limit()
        return self.completed(outcome)

    def check_amplitudes(self, cells: Sequence[CellNames]) -> None:
        """Warn if these cells' models have predicted signals unlike those of their training."""
        tasks = (task for names in cells for task in self.goals[names] if isinstance(task, Predict))
        values = self.run.values
        warn_of_amplitudes([(t.entry.folder, values[t.key].relative_amplitude) for t in tasks])

    def completed(self, outcome: Outcome) -> Outcome:
        """Give the outcome what holds for all of its rows, once they are gathered."""
        return outcome

    def add_to_preview(self, outcome: Outcome, workload: Workload) -> None:  # noqa: B027
        """Add to a dry run's outcome what only this action can say."""

    def goal_sets(self) -> list[list[Task]]:
        """List the sets of goals that are of no use unless all in a set are reached."""
        return list(self.goals.values())

    @abstractmethod
    def gather(self, succeeded: Sequence[CellNames], outcome: Outcome) -> None:
        """Write the output, and add the rows and the files to the outcome."""
