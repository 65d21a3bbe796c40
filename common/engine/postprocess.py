"""Tasks that learn from stored out-of-fold predictions: an ensemble's blend, a decision rule."""

import json
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from common.cache.store import Cache, Entry
from common.engine.fit import FoldPredictions
from common.engine.task import JobContext, ProbabilitiesTask, Task, keys_of
from common.hashing import digest, digest_of_numbers
from common.models.blend import Blend, Blending
from common.pipeline import Array
from common.results.held_out import HeldOut, PostProcessor, Rule, ScoredRows


@dataclass(frozen=True, eq=False)
class StackingData:
    """The out-of-fold predictions from which an ensemble learns its blend."""

    blending: Blending
    folds: tuple[tuple[FoldPredictions, ...], ...]  # for each member
    used: Array  # which rows of those folds, laid end to end, it may see
    labels: Array  # of the rows that it may see

    @classmethod
    def empty(cls, blending: Blending, members: int) -> "StackingData":
        return cls(blending, ((),) * members, np.empty(0, dtype=bool), np.empty(0, dtype=int))

    @property
    def needs(self) -> tuple[Task, ...]:
        return tuple(task for own in self.folds for task in own)

    @property
    def recipe_parts(self) -> dict[str, str]:
        seen = f"{keys_of(self.needs)} {digest_of_numbers(self.used, self.labels)}"
        return {"blending": repr(self.blending), "blend learnt from": digest(seen)}

    def learn(self, context: JobContext) -> Blend:
        members = [
            np.concatenate([task.obtain(context, task.fetch).values for task in own])[self.used]
            if own
            else np.empty((0, 0))
            for own in self.folds
        ]
        return self.blending.learn(np.array(members), self.labels)


@dataclass(frozen=True, eq=False)
class BlendedFold(ProbabilitiesTask):
    """The task that stores an ensemble's probabilities for one fold. It fits no classifier."""

    stage = "blends"

    entry: Entry
    members: tuple[FoldPredictions, ...]
    stacking: StackingData

    @property
    def needs(self) -> tuple[Task, ...]:  # type: ignore[override]
        return (*self.members, *self.stacking.needs)

    @classmethod
    def compute(cls, team: Sequence[Self], context: JobContext) -> Iterator[tuple[Self, None]]:
        for task in team:
            members = [member.obtain(context, member.fetch) for member in task.members]
            started = time.perf_counter()
            values = task.stacking.learn(context).apply(np.array([each.values for each in members]))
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
