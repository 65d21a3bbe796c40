"""Choose a decision rule, such as a threshold, from predictions within the training rows."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from common.cache.store import Cache, Entry
from common.engine.task import Context, ProbabilitiesTask, Task
from common.pipeline import Array
from common.problems.base import Problem
from common.results.held_out import HeldOut, Rule, ScoredRows


@dataclass(frozen=True, eq=False)
class Tune(Task):
    """`used` says, for each of the folds that it needs, which of that fold's rows it may see."""

    stage = "rules"

    entry: Entry
    problem: Problem
    rows: ScoredRows
    used: tuple[Array, ...]
    needs: tuple[ProbabilitiesTask, ...]

    def fetch(self, cache: Cache) -> Rule:
        with cache.reading(self.entry) as hdf5:
            return dict(json.loads(hdf5.attrs["rule"]))

    @classmethod
    def compute(cls, team: Sequence[Self], context: Context) -> Iterator[tuple[Self, None]]:
        for task in team:
            values = [
                fold.obtain(context, fold.fetch).values[used]
                for fold, used in zip(task.needs, task.used, strict=True)
            ]
            rule = task.problem.tune(HeldOut(task.rows, np.concatenate(values)))
            with context.cache.writing(task.entry) as hdf5:
                hdf5.attrs["rule"] = json.dumps(rule)
            yield task, None
