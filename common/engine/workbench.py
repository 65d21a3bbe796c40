"""A task's workbench, which keeps things in the cache."""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping

import numpy as np

from common.cache.hidden_reads import allowing_reads
from common.cache.keys import Recipe
from common.cache.store import Entry, MissingEntryError
from common.engine.task import Context, Task
from common.models.workbench import Workbench
from common.pipeline import Array


class TaskWorkbench(Workbench):
    """member: of an ensemble's model, whose members are fitted one after the other.

    A lone fit's checkpoint has the task's own key, so the task's lock guards it against pruning.
    """

    def __init__(
        self, task: Task, context: Context, *, member: int | None = None, epochs_before: int = 0
    ) -> None:
        self._task, self._context, self._cache = task, context, context.cache
        self._epochs_before = epochs_before
        recipe = task.entry.recipe if member is None else Recipe({f"member {member}": task.key})
        self._checkpoint = dataclasses.replace(task.entry, section="checkpoints", recipe=recipe)

    def report(self, epochs_done: int) -> None:
        self._context.on_epoch(self._task.key, self._epochs_before + epochs_done)

    def save(self, state: Mapping[str, Array]) -> None:
        with allowing_reads(), self._cache.writing(self._checkpoint) as hdf5:
            hdf5.update(state)

    def restore(self) -> dict[str, Array]:
        with contextlib.suppress(MissingEntryError):
            return self._read(self._checkpoint)
        return {}

    def remembered(self, name: str, recipe: Recipe, compute: Callable[[], Array]) -> Array:
        entry = Entry("features", "by-content", name, recipe)
        with allowing_reads(), self._cache.lock(recipe.key):
            with contextlib.suppress(MissingEntryError):
                return self._read(entry)["features"]
            features = compute()
            with self._cache.writing(entry) as hdf5:
                hdf5["features"] = features
        return features

    def discard_checkpoint(self) -> None:
        with contextlib.suppress(OSError):
            self._cache.path(self._checkpoint).unlink()

    def _read(self, entry: Entry) -> dict[str, Array]:
        with allowing_reads(), self._cache.reading(entry) as hdf5:
            return {name: np.asarray(dataset[()]) for name, dataset in hdf5.items()}
