"""The course that every action takes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from common.engine.task import Task
from eegrid.outcome import Outcome
from eegrid.run import Run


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

    def perform(self) -> Outcome:
        self.run.execute(self.groups())
        outcome = Outcome([], self.run.tasks, tables=self.run.tables)
        succeeded = []
        for names, tasks in self.goals.items():
            if failure := self.run.failure(tasks):
                details = {"error": failure.message, "traceback": failure.traceback}
                outcome.failures.append({**names._asdict(), "kind": failure.kind, **details})
            else:
                succeeded.append(names)
        self.gather(succeeded, outcome)
        self.run.keep_cache_within_limit()
        return outcome

    def groups(self) -> list[list[Task]]:
        """Group the goals that are of no use unless all of them are reached."""
        return list(self.goals.values())

    @abstractmethod
    def gather(self, succeeded: Sequence[CellNames], outcome: Outcome) -> None:
        """Write the output, and add the rows and the files to the outcome."""
