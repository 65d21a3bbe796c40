"""Tasks of an ensemble: a fold's blend of cached predictions, and its model file."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from common.cache.hidden_reads import refusing_reads
from common.cache.store import Cache, Entry
from common.engine.fitting import FoldPredictions
from common.engine.model_task import ModelTask
from common.engine.task import Context, ProbabilitiesTask, Task
from common.engine.training import TrainingSet
from common.engine.tuning import Tune
from common.engine.workbench import TaskWorkbench
from common.models.blend import Blend, Blending
from common.models.classifier import Classifier, fit_family
from common.models.model_file import Member, ModelCard
from common.models.workbench import lending
from common.pipeline import Array


@dataclass(frozen=True, eq=False)
class StackingData:
    """The out-of-fold predictions from which a blend is learnt.

    folds: for each member, those folds' tasks.
    used: which rows of those folds, laid end to end, it may see; `labels` are theirs.
    """

    blending: Blending
    folds: tuple[tuple[FoldPredictions, ...], ...]
    used: Array
    labels: Array

    @classmethod
    def empty(cls, blending: Blending, members: int) -> "StackingData":
        return cls(blending, ((),) * members, np.empty(0, dtype=bool), np.empty(0, dtype=int))

    @property
    def needs(self) -> tuple[Task, ...]:
        return tuple(task for own in self.folds for task in own)

    def learn(self, context: Context) -> Blend:
        members = [
            np.concatenate([task.obtain(context, task.fetch).values for task in own])[self.used]
            if own
            else np.empty((0, 0))
            for own in self.folds
        ]
        return self.blending.learn(np.array(members), self.labels)


@dataclass(frozen=True, eq=False)
class BlendedFold(ProbabilitiesTask):
    """An ensemble's probabilities for one fold. No classifier is fitted for them."""

    stage = "blends"

    entry: Entry
    members: tuple[FoldPredictions, ...]
    lesson: StackingData

    @property
    def needs(self) -> tuple[Task, ...]:  # type: ignore[override]
        return (*self.members, *self.lesson.needs)

    @classmethod
    def compute(cls, team: Sequence[Self], context: Context) -> Iterator[tuple[Self, None]]:
        for task in team:
            members = [member.obtain(context, member.fetch) for member in task.members]
            started = time.perf_counter()
            values = task.lesson.learn(context).apply(np.array([each.values for each in members]))
            seconds = sum(each.seconds for each in members) + time.perf_counter() - started
            task.store(context.cache, values, seconds)
            yield task, None


@dataclass(frozen=True, eq=False)
class TrainEnsemble(ModelTask):
    """One model file with all members, each fitted on all rows."""

    entry: Entry
    members: tuple[tuple[TrainingSet, Classifier], ...]
    lesson: StackingData
    path: Path
    card: ModelCard
    tuning: Tune | None

    @property
    def trainings(self) -> tuple[TrainingSet, ...]:
        return tuple(training for training, _ in self.members)

    @property
    def needs(self) -> tuple[Task, ...]:  # type: ignore[override]
        features = (task for training in self.trainings for task in training.features)
        return (*features, *self.lesson.needs, *filter(None, [self.tuning]))

    @property
    def imports(self) -> tuple[str, ...]:
        return tuple(classifier.module for _, classifier in self.members)

    @property
    def is_threaded(self) -> bool:
        return any(classifier.is_threaded for _, classifier in self.members)

    @property
    def epochs(self) -> int:
        return sum(classifier.epochs for _, classifier in self.members)

    def memory_bytes(self, cache: Cache) -> int:
        return max(training.memory_bytes(cache) for training in self.trainings)

    @classmethod
    def compute(cls, team: Sequence[Self], context: Context) -> Iterator[tuple[Self, None]]:
        for task in team:
            fitted, benches, epochs = [], [], 0
            for number, (training, classifier) in enumerate(task.members):
                benches.append(TaskWorkbench(task, context, member=number, epochs_before=epochs))
                features, examples = training.inputs(context)
                with lending(benches[-1]), refusing_reads(classifier.name):
                    (estimator,) = fit_family(
                        [classifier], examples, training.teaching, context.threads
                    )
                fitted.append(Member(features, estimator))
                epochs += classifier.epochs
            task.write(fitted, task.lesson.learn(context), context)
            for bench in benches:
                bench.discard_checkpoint()
            yield task, None
