"""Tasks that fit classifiers: for one fold, or on all rows for a model file."""

import contextlib
import dataclasses
import time
from abc import abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from common.cache import Cache, Entry, MissingEntryError
from common.errors import InputError, StorageError, warn
from common.formats.atomic import remove_leftovers
from common.keys.hidden_reads import refusing_reads
from common.models import Classifier, ModelCard, ModelFile
from common.models.classifier import Input, Teaching, fit_family
from common.models.model_file import write_model
from common.models.probabilities import predicted
from common.models.workbench import lending
from common.pipeline import Array, Pipeline, Step
from common.pipeline.fitted import Fitted, fit
from common.pipeline.graph import SIGNAL, in_order
from common.tasks.features import Features
from common.tasks.loading import load_stored, stored_blocks
from common.tasks.task import Context, ProbabilitiesTask, Task
from common.tasks.tuning import Tune
from common.tasks.workbench import TaskWorkbench

SomeFit = TypeVar("SomeFit", bound="Fit")

_COPIES_OF_INPUT = 3  # as loaded, as joined or scaled, and as the classifier converts it


@dataclass(frozen=True, eq=False)
class Training:
    """A pipeline and the rows to fit it on: what the classifiers of one fold share."""

    key: str
    pipeline: Pipeline
    features: tuple[Features, ...]  # of each stored node, for each source
    rows: Array
    teaching: Teaching  # of those rows
    n_classes: int

    @property
    def labels(self) -> Array:
        return self.teaching.labels


@dataclass(frozen=True, eq=False)
class Fit(Task):
    entry: Entry
    training: Training
    classifier: Classifier

    @property
    def needs(self) -> tuple[Task, ...]:  # type: ignore[override]
        return self.training.features

    @property
    def team(self) -> Hashable:
        # What learning steps give is not stored, so all classifiers use it while it is in memory.
        learns = self.training.pipeline.attach(SIGNAL).learns
        return self.training.key, None if learns else self.classifier.family

    @property
    def imports(self) -> tuple[str, ...]:
        return (self.classifier.module,)

    @property
    def is_threaded(self) -> bool:
        return self.classifier.is_threaded or any(s.splits_its_work for s in self._tail())

    @property
    def epochs(self) -> int:
        return self.classifier.epochs

    def _tail(self) -> list[Step]:
        """The steps that run in this task, behind the stored features."""
        end = self.training.pipeline.attach(SIGNAL)
        return [node.step for node in in_order([end], end.stored()) if node.step]

    def memory_bytes(self, cache: Cache) -> int:
        training = self.training
        stored = sum(_size(cache.path(task.entry)) for task in training.features)
        rows = sum(source.count for source in {task.source for task in training.features})
        widened = sum(step.row_bytes for step in self._tail())
        return (_COPIES_OF_INPUT * stored // rows + widened) * len(training.rows)

    @abstractmethod
    def keep(self, features: Fitted, estimator: Any, seconds: float, context: Context) -> None:
        """Store what this task wants of a fit."""

    @classmethod
    def compute(
        cls, team: Sequence[Self], context: Context
    ) -> Iterator[tuple[Self, BaseException | None]]:
        training = team[0].training
        features, examples = _inputs(training, team[0].classifier.takes_signals, context)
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


def _inputs(training: Training, as_signals: bool, context: Context) -> tuple[Fitted, Input]:
    """The fitted pipeline, and what it gives for the training rows."""
    pipeline = training.pipeline
    if as_signals and not pipeline.attach(SIGNAL).learns:
        features = Fitted(pipeline, ())
        batches = map(features.finish, stored_blocks(training.features, training.rows, context))
        return features, [dataclasses.replace(b, data=b.data.astype(np.float32)) for b in batches]
    stored = load_stored(training.features, training.rows, context)
    with refusing_reads(pipeline.get_name()):
        features, batch = fit(pipeline, stored, training.labels)
    if not batch.data.size:
        raise InputError(f"{pipeline.get_name()} gives no features. Check its steps.")
    return features, [batch] if as_signals else batch.table()


def _size(path: Path) -> int:
    with contextlib.suppress(OSError):
        return path.stat().st_size
    return 0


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
            features, estimator, blocks, np.unique(training.labels), training.n_classes
        )
        self.store(context.cache, values, seconds + time.perf_counter() - started)


@dataclass(frozen=True, eq=False)
class Train(Fit):
    """A model file. It is the user's data, so it lives outside the cache."""

    stage = "models"

    path: Path
    card: ModelCard
    tuning: Tune | None

    @property
    def pipeline(self) -> Pipeline:
        return self.training.pipeline

    @property
    def needs(self) -> tuple[Task, ...]:  # type: ignore[override]
        return (*self.training.features, *filter(None, [self.tuning]))

    def fetch(self, cache: Cache) -> Path:
        if not self.path.exists():
            raise MissingEntryError(self.label)
        try:
            if ModelFile(self.path).card.key == self.key:
                return self.path
        except InputError:
            pass
        warn(f"The model {self.path} is damaged, and will be trained again.")
        raise MissingEntryError(self.label)

    def keep(self, features: Fitted, estimator: Any, seconds: float, context: Context) -> None:
        remove_leftovers(self.path)
        if any(node.step and node.step.draws for node in in_order([self.pipeline.attach(SIGNAL)])):
            features.process(self.card.layout.noise())  # so that the file holds what was drawn
        rule = self.tuning.obtain(context, self.tuning.fetch) if self.tuning else {}
        write_model(self.path, dataclasses.replace(self.card, rule=rule), features, estimator)
