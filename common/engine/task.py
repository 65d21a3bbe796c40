"""The Task: one unit of work whose result is stored under a key."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from common.cache.store import Cache, Entry, MissingEntryError
from common.hashing import digest
from common.pipeline import Array
from common.results.held_out import Rule

Value = TypeVar("Value")


@dataclass(frozen=True)
class JobContext:
    """What a running task may use: the cache, some threads, and a way to report its epochs."""

    cache: Cache
    threads: int
    on_epoch: Callable[[str, int], None] = lambda key, done: None


class Task(ABC):
    """One result that is stored under a key, and the tasks whose results it needs."""

    stage: ClassVar[str]
    entry: Entry
    needs: "tuple[Task, ...]" = ()

    @property
    def key(self) -> str:
        return self.entry.recipe.key

    @property
    def label(self) -> str:
        return f"{self.entry.name} on {self.entry.folder}"

    @property
    def team(self) -> Hashable:
        """A value that is equal for tasks that share work, and so run as one job."""
        return self.key

    @property
    def imports(self) -> tuple[str, ...]:
        """The slow imports, which a worker makes before it starts the clock."""
        return ()

    @property
    def is_threaded(self) -> bool:
        """Whether more threads make it faster in proportion."""
        return False

    @property
    def is_brief(self) -> bool:
        """Whether it is short, and so had better start on the free cores than wait for more."""
        return False

    @property
    def epochs(self) -> int:
        """The most epochs that it will report, if it is a fit that reports them."""
        return 0

    def memory_bytes(self, cache: Cache) -> int:
        """Estimate the most that it holds at once, given that its needs are stored."""
        return 0

    def file(self, cache: Cache) -> Path:
        """Say where the result is written."""
        return cache.path(self.entry)

    @abstractmethod
    def fetch(self, cache: Cache) -> Any:
        """Read what the caller wants of the stored result, or raise `MissingEntryError`."""

    @classmethod
    @abstractmethod
    def compute(
        cls, team: Sequence[Self], context: JobContext
    ) -> Iterator[tuple[Self, BaseException | None]]:
        """Store each task's result, under locks that the caller holds, and yield how it went."""

    def obtain(self, context: JobContext, read: Callable[[Cache], Value]) -> Value:
        """Read the stored result, computing it first if it has been pruned or damaged."""
        try:
            return read(context.cache)
        except MissingEntryError:
            pass
        with context.cache.lock(self.key):
            try:
                return read(context.cache)
            except MissingEntryError:
                pass
            for _, error in self.compute([self], context):
                if error is not None:
                    raise error
            return read(context.cache)


@dataclass(frozen=True, eq=False)
class Probabilities:
    """A task's stored probabilities."""

    values: Array  # (examples, classes)
    seconds: float  # what computing them took, whenever that was
    rule: Rule  # of the model that gave them
    relative_amplitude: float  # of their signals, against those that the model was trained on
    best_params: dict[str, Any]  # that a search has chosen in the fit


class ProbabilitiesTask(Task):
    """A task whose result is an array of probabilities.

    A warm grid reads thousands of them, so the entry's note says where in the file the array
    lies, and HDF5 need not open it.
    """

    def fetch(self, cache: Cache) -> Probabilities:
        with cache.verified(self.entry) as (file, note):
            file.seek(note["offset"])
            values = np.frombuffer(file.read(8 * math.prod(note["shape"])), "<f8")
        about = note["seconds"], note["rule"], note.get("relative_amplitude", 1.0)
        return Probabilities(values.reshape(note["shape"]), *about, note.get("best", {}))

    def store(
        self,
        cache: Cache,
        values: Array,
        seconds: float,
        rule: Rule | None = None,
        relative_amplitude: float = 1.0,
        best_params: dict[str, Any] | None = None,
    ) -> None:
        note: dict[str, Any] = {"shape": values.shape, "seconds": seconds, "rule": rule or {}}
        note |= {"relative_amplitude": relative_amplitude, "best": best_params or {}}
        with cache.writing(self.entry, note) as hdf5:
            dataset = hdf5.create_dataset("probabilities", data=values, dtype="<f8")
            note["offset"] = dataset.id.get_offset()


def keys_of(tasks: Iterable[Task]) -> str:
    """Hash the keys of some tasks, as one part of another task's recipe."""
    return digest(" ".join(task.key for task in tasks))
