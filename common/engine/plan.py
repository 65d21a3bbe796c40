"""What is cached already, and what must still run."""

from collections.abc import Iterable
from typing import Any

from common.cache.store import Cache, MissingEntryError
from common.engine.task import Task


class Plan:
    """Looks from the goals backwards, so the inputs of a finished task are never even opened."""

    def __init__(self, goals: Iterable[Task], cache: Cache) -> None:
        self.values: dict[str, Any] = {}  # of the finished tasks, by key
        self.cached: list[Task] = []
        self.missing: dict[str, Task] = {}  # each after its needs
        for goal in goals:
            self._visit(goal, cache)

    def _visit(self, task: Task, cache: Cache) -> None:
        if task.key in self.values or task.key in self.missing:
            return
        try:
            self.values[task.key] = task.fetch(cache)
            self.cached.append(task)
        except MissingEntryError:
            for need in task.needs:
                self._visit(need, cache)
            self.missing[task.key] = task

    def involved(self, goals: Iterable[Task]) -> list[Task]:
        """The goals, and whatever the missing ones among them need."""
        found: dict[str, Task] = {}
        pending = list(goals)
        for task in pending:
            if task.key not in found:
                found[task.key] = task
                pending += task.needs if task.key in self.missing else ()
        return list(found.values())
