"""What all tasks have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from common.cache.store import Cache, Entry, MissingEntryError
from common.pipeline import Array
from common.results.held_out import Rule

Value = TypeVar("Value")


@dataclass(frozen=True)
class Context:
    """on_epoch: told a task's key, and how many of its epochs are done."""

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
        return f"{self.entry.name} on {self.entry.subject}"

    @property
    def team(self) -> Hashable:
        """Tasks of one team share work, so they run as one job."""
        return self.key

    @property
    def imports(self) -> tuple[str, ...]:
        """Slow imports, which a worker makes before it starts the clock."""
        return ()

    @property
    def is_threaded(self) -> bool:
        """Whether more threads make it faster in proportion."""
        return False

    @property
    def is_brief(self) -> bool:
        """Whether it had better start on the cores that are free than wait for more."""
        return False

    @property
    def epochs(self) -> int:
        """The most that it will report, if it is a fit that reports them."""
        return 0

    def memory_bytes(self, cache: Cache) -> int:
        """Roughly the most that it holds at once, given that its needs are stored."""
        return 0

    @abstractmethod
    def fetch(self, cache: Cache) -> Any:
        """What the caller wants of the stored result. Raises `MissingEntryError`."""

    @classmethod
    @abstractmethod
    def compute(
        cls, team: Sequence[Self], context: Context
    ) -> Iterator[tuple[Self, BaseException | None]]:
        """Store each task's result, under locks that the caller holds, and yield how it went."""

    def obtain(self, context: Context, read: Callable[[Cache], Value]) -> Value:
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
    values: Array  # (examples, classes)
    seconds: float  # what computing them took, whenever that was
    rule: Rule  # of the model that gave them


class ProbabilitiesTask(Task):
    """A warm grid reads thousands of these, so the note says where in the file the array lies."""

    def fetch(self, cache: Cache) -> Probabilities:
        with cache.verified(self.entry) as (file, note):
            file.seek(note["offset"])
            values = np.frombuffer(file.read(8 * math.prod(note["shape"])), "<f8")
        return Probabilities(values.reshape(note["shape"]), note["seconds"], note["rule"])

    def store(self, cache: Cache, values: Array, seconds: float, rule: Rule | None = None) -> None:
        note: dict[str, Any] = {"shape": values.shape, "seconds": seconds, "rule": rule or {}}
        with cache.writing(self.entry, note) as hdf5:
            dataset = hdf5.create_dataset("probabilities", data=values, dtype="<f8")
            note["offset"] = dataset.id.get_offset()
