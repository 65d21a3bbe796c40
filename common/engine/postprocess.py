"""Tasks that learn from stored out-of-fold predictions: an ensemble's blend, a decision rule."""

import functools
import json
import math
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from common.cache.store import Cache, Entry
from common.data.dataset import Dataset
from common.data.folds import Fold, independent_units
from common.data.timeline import rows_by_value
from common.engine.fit import FoldPredictions
from common.engine.task import JobContext, Probabilities, ProbabilitiesTask, Task, keys_of
from common.hashing import digest, digest_of_numbers
from common.models.blend import Blend, Blending
from common.pipeline import Array
from common.results.held_out import HeldOut, PostProcessor, Rule, ScoredRows

_ENOUGH_UNITS = 60


class OutOfFold(NamedTuple):
    """One target's folds, each member's task for each, and the rows that must stay unseen."""

    members: Sequence[Sequence[FoldPredictions]]
    dataset: Dataset
    folds: Sequence[Fold]
    unseen: Array = np.empty(0, dtype=int)


@dataclass(frozen=True, eq=False)
class StackingData:
    """The out-of-fold predictions from which an ensemble learns its blend."""

    blending: Blending
    folds: tuple[tuple[FoldPredictions, ...], ...]  # for each member
    used: Array  # which rows of those folds, laid end to end, it may see
    labels: Array  # of the rows that it may see
    units: Array  # equal for those of them that are not independent of each other
    averages: bool = False  # whether a unit's rows give one answer together

    @classmethod
    def empty(cls, blending: Blending, members: int) -> "StackingData":
        none = np.empty(0, dtype=int)
        return cls(blending, ((),) * members, none.astype(bool), none, none)

    @classmethod
    def of(
        cls, blending: Blending, parts: Sequence[OutOfFold], *, by_recording: bool
    ) -> "StackingData":
        """Gather what a blend may learn from: the labelled held-out rows that may be seen."""
        tasks, used, labels, units = [], [], [], []
        for place, (members, dataset, folds, unseen) in enumerate(parts if blending.learns else ()):
            is_seen = dataset.is_known.copy()
            is_seen[unseen] = False
            for fold, *own in zip(folds, *members, strict=True):
                if len(rows := fold.test[is_seen[fold.test]]):
                    tasks.append(own)
                    used.append(is_seen[fold.test])
                    labels.append(dataset.labels[rows])
                    blocks = math.ceil(_ENOUGH_UNITS / len(parts) / len(folds))
                    units.append(independent_units(dataset, rows, blocks) * len(parts) + place)
        if not tasks:
            return cls.empty(blending, len(parts[0].members))
        by_member, averages = tuple(zip(*tasks, strict=True)), by_recording and blending.selects
        joined = np.concatenate(used), np.concatenate(labels), np.concatenate(units)
        return cls(blending, by_member, *joined, averages)

    @property
    def needs(self) -> tuple[Task, ...]:
        return tuple(task for own in self.folds for task in own)

    @property
    def recipe_parts(self) -> dict[str, str]:
        seen = f"{keys_of(self.needs)} {digest_of_numbers(self.used, self.labels, self.units)}"
        return {"blending": repr((self.blending, self.averages)), "blend learnt from": digest(seen)}

    def learn(self, read: Callable[[FoldPredictions], Probabilities]) -> Blend:
        labels, units = self.labels, self.units
        if not len(labels):
            return self.blending.learn(np.empty((len(self.folds), 0, 0)), labels, units)
        members = np.array(
            [np.concatenate([read(task).values for task in own])[self.used] for own in self.folds]
        )
        if self.averages:
            rows = [own for _, own in rows_by_value(units)]
            members = np.stack([members[:, own].mean(axis=1) for own in rows], axis=1)
            labels, units = labels[[own[0] for own in rows]], np.arange(len(rows))
        return self.blending.learn(members, labels, units)


def reader_of_folds(context: JobContext) -> Callable[[FoldPredictions], Probabilities]:
    """Make a function that reads a fold's predictions, and each of them only once."""
    return functools.cache(lambda task: task.obtain(context, task.fetch))


@dataclass(frozen=True, eq=False)
class BlendedFold(ProbabilitiesTask):
    """The task that stores an ensemble's probabilities for one fold. It fits no classifier."""

    stage = "blends"

    entry: Entry
    members: tuple[FoldPredictions, ...]
    stacking: StackingData
    bundle: Hashable  # equal for the folds of one ensemble, which read the same predictions

    @property
    def team(self) -> Hashable:
        return self.bundle

    @property
    def needs(self) -> tuple[Task, ...]:  # type: ignore[override]
        return (*self.members, *self.stacking.needs)

    @classmethod
    def compute(cls, team: Sequence[Self], context: JobContext) -> Iterator[tuple[Self, None]]:
        read = reader_of_folds(context)
        for task in team:
            members = list(map(read, task.members))
            started = time.perf_counter()
            values = task.stacking.learn(read).apply(np.array([each.values for each in members]))
            seconds = sum(each.seconds for each in members) + time.perf_counter() - started
            task.store(context.cache, values, seconds)
            yield task, None


@dataclass(frozen=True, eq=False)
class FitRule(Task):
    """The task that fits a problem's post-processor on predictions within the training rows."""

    stage = "rules"

    entry: Entry
    postprocessor: PostProcessor
    rows: ScoredRows
    used: tuple[Array, ...]  # for each fold that it needs, which of that fold's rows it may see
    needs: tuple[ProbabilitiesTask, ...]

    def fetch(self, cache: Cache) -> Rule:
        with cache.reading(self.entry) as hdf5:
            return dict(json.loads(hdf5.attrs["rule"]))

    @classmethod
    def compute(cls, team: Sequence[Self], context: JobContext) -> Iterator[tuple[Self, None]]:
        for task in team:
            values = [
                fold.obtain(context, fold.fetch).values[used]
                for fold, used in zip(task.needs, task.used, strict=True)
            ]
            rule = task.postprocessor(HeldOut(task.rows, np.concatenate(values)))
            with context.cache.writing(task.entry) as hdf5:
                hdf5.attrs["rule"] = json.dumps(rule)
            yield task, None
