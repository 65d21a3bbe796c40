"""Tasks that fit classifiers: for one fold, or on all rows for a model file."""

import time
from abc import abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from common.cache.hidden_reads import refusing_reads
from common.cache.store import Cache, Entry
from common.engine.loading import stored_blocks
from common.engine.model_task import ModelTask
from common.engine.task import Context, ProbabilitiesTask, Task
from common.engine.training import TrainingSet
from common.engine.tuning import Tune
from common.engine.workbench import TaskWorkbench
from common.errors import StorageError
from common.models.blend import Blend
from common.models.classifier import Classifier, Input, fit_family
from common.models.model_file import Member, ModelCard
from common.models.probabilities import predicted
from common.models.workbench import lending
from common.pipeline import Array
from common.pipeline.step import Fitted

SomeFit = TypeVar("SomeFit", bound="Fit")


@dataclass(frozen=True, eq=False)
class Fit(Task):
    entry: Entry
    training: TrainingSet
    classifier: Classifier

    @property
    def needs(self) -> tuple[Task, ...]:  # type: ignore[override]
        return self.training.features

    @property
    def team(self) -> Hashable:
        # What learning steps give is not stored, so all classifiers use it while it is in memory.
        return self.training.recipe.key, None if self.training.learns else self.classifier.family

    @property
    def imports(self) -> tuple[str, ...]:
        return (self.classifier.module,)

    @property
    def is_threaded(self) -> bool:
        return self.classifier.is_threaded or any(s.splits_its_work for s in self.training.tail)

    @property
    def epochs(self) -> int:
        return self.classifier.epochs

    def memory_bytes(self, cache: Cache) -> int:
        return self.training.memory_bytes(cache)

    @abstractmethod
    def keep(self, features: Fitted, estimator: Any, seconds: float, context: Context) -> None:
        """Store what this task wants of a fit."""

    @classmethod
    def compute(
        cls, team: Sequence[Self], context: Context
    ) -> Iterator[tuple[Self, BaseException | None]]:
        features, examples = team[0].training.inputs(context)
        families: dict[str, list[Self]] = {}
        for task in team:
            families.setdefault(task.classifier.family, []).append(task)
        for family in families.values():
            bench = TaskWorkbench(family[0], context)
            with lending(bench):
                for task, error in _fit_and_keep(family, features, examples, context):
                    if error is None:
                        bench.discard_checkpoint()
                    yield task, error


def _fit_and_keep(
    family: Sequence[SomeFit], features: Fitted, examples: Input, context: Context
) -> Iterator[tuple[SomeFit, BaseException | None]]:
    classifiers = [task.classifier for task in family]
    started = time.perf_counter()
    try:
        with refusing_reads(classifiers[0].name):
            estimators = list(
                fit_family(classifiers, examples, family[0].training.teaching, context.threads)
            )
    except (Exception, SystemExit) as error:
        yield from ((task, error) for task in family)
        return
    seconds_per_tree = (time.perf_counter() - started) / max(c.trees or 1 for c in classifiers)
    for task, estimator in zip(family, estimators, strict=True):
        try:
            task.keep(features, estimator, seconds_per_tree * (task.classifier.trees or 1), context)
        except StorageError:
            raise
        except Exception as error:
            yield task, error
        else:
            yield task, None


@dataclass(frozen=True, eq=False)
class FoldPredictions(Fit, ProbabilitiesTask):
    """A classifier's probabilities for the held-out rows of one fold."""

    stage = "folds"

    held_out: Array

    def keep(self, features: Fitted, estimator: Any, seconds: float, context: Context) -> None:
        started = time.perf_counter()
        training = self.training
        blocks = stored_blocks(training.features, self.held_out, context)
        values = predicted(
            features, estimator, blocks, np.unique(training.teaching.labels), training.n_classes
        )
        self.store(context.cache, values, seconds + time.perf_counter() - started)


@dataclass(frozen=True, eq=False)
class Train(Fit, ModelTask):
    """The model file of one pipeline and one classifier."""

    path: Path
    card: ModelCard
    tuning: Tune | None

    @property
    def trainings(self) -> tuple[TrainingSet, ...]:
        return (self.training,)

    @property
    def needs(self) -> tuple[Task, ...]:  # type: ignore[override]
        return (*self.training.features, *filter(None, [self.tuning]))

    def keep(self, features: Fitted, estimator: Any, seconds: float, context: Context) -> None:
        self.write([Member(features, estimator)], Blend(), context)
