"""Fit a pipeline's learning steps and some classifiers on training rows, and predict a fold."""

import contextlib
import dataclasses
import time
from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from common.cache.hidden_reads import allowed, allowing_reads, refusing_reads
from common.cache.keys import Recipe
from common.cache.store import Cache, Entry, MissingEntryError
from common.engine.features import Features, compute_checked, load_stored, stored_blocks
from common.engine.task import JobContext, ProbabilitiesTask, Task
from common.errors import InputError, StorageError
from common.models.classifier import Classifier, fit_family
from common.models.context import FitContext
from common.models.fitting import best_params_of
from common.models.probabilities import predict_batches
from common.pipeline import Array, Batch, Pipeline
from common.pipeline.graph import SIGNAL, Operation, in_order
from common.pipeline.outputs import unusable
from common.pipeline.step import Fitted, fit

_COPIES_OF_INPUT = 3  # as loaded, as joined or scaled, and as the classifier converts it
_MOST_KEPT_BYTES = 2**23  # of what a fold's learning steps give; more is computed again


class FitInputs(NamedTuple):
    """What a pipeline gives for the training rows, and how other rows get their features."""

    batches: list[Batch]
    fitted: Fitted | None  # the pipeline, unless the held-out rows have been through it already
    held_out: Batch | None = None


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """A pipeline and the rows to fit it on. All classifiers of a fold share one."""

    recipe: Recipe
    pipeline: Pipeline
    features: tuple[Features, ...]  # of each stored node, for each source of the Dataset
    rows: Array
    labels: Array  # of those rows
    n_classes: int  # 0, if the labels are numbers
    fit_params: dict[str, Any]
    is_balanced: bool
    takes_signals: bool  # whether the classifiers take batches whose channels may differ

    @property
    def learns(self) -> bool:
        return self.pipeline.attach(SIGNAL).learns

    @property
    def classes(self) -> Array:
        """The classes that a fit learns of, which with shares are those that have any vote."""
        shares = self.fit_params.get("shares")
        return np.unique(self.labels) if shares is None else np.flatnonzero(shares.any(axis=0))

    @property
    def tail(self) -> list[Operation]:
        """The steps that run with the fit, behind the stored features."""
        end = self.pipeline.attach(SIGNAL)
        return [node.step for node in in_order([end], end.stored()) if node.step]

    def memory_bytes(self, cache: Cache) -> int:
        stored = sum(_size(cache.path(task.entry)) for task in self.features)
        row_bytes = stored // sum(source.count for source in {t.source for t in self.features})
        widened = sum(step.extra_bytes(row_bytes) for step in self.tail)
        return (_COPIES_OF_INPUT * row_bytes + widened) * len(self.rows)

    def load(self, context: JobContext) -> tuple[Fitted, list[Batch]]:
        """Fit the pipeline, and return it with what it gives for the training rows."""
        if self.takes_signals and not self.learns:
            fitted = Fitted(self.pipeline, ())
            batches = finished(fitted, stored_blocks(self.features, self.rows, context))
            return fitted, list(map(in_single_precision, batches))
        stored = load_stored(self.features, self.rows, context)
        given = dict(zip(self.pipeline.attach(SIGNAL).stored(), stored, strict=True))
        with refusing_reads(self.pipeline.get_name()):
            fitted, batch = fit(self.pipeline, given, self.labels, compute_checked)
        if not batch.data.size:
            raise InputError(f"{self.pipeline.get_name()} gives no features. Check its steps.")
        return fitted, [batch]


@dataclass(frozen=True, eq=False)
class Fit:
    """One classifier, and what it is to be fitted on."""

    training: TrainingSet
    classifier: Classifier

    @property
    def team(self) -> Hashable:
        # What learning steps give may be too large to store, so all classifiers use it at once.
        return self.training.recipe.key, None if self.training.learns else self.classifier.family

    @property
    def is_threaded(self) -> bool:
        return self.classifier.is_threaded or any(s.splits_its_work for s in self.training.tail)


@dataclass(frozen=True, eq=False)
class FoldTask(Fit, Task):
    """A task that fits one classifier in one fold. A subclass says what to `keep` of it."""

    entry: Entry

    @property
    def needs(self) -> tuple[Task, ...]:  # type: ignore[override]
        return self.training.features

    @property
    def imports(self) -> tuple[str, ...]:
        return (self.classifier.module,)

    @property
    def epochs(self) -> int:
        return self.classifier.epochs

    def memory_bytes(self, cache: Cache) -> int:
        return self.training.memory_bytes(cache)

    def inputs(self, context: JobContext) -> FitInputs:
        """Prepare what all classifiers of the team are fitted on."""
        fitted, batches = self.training.load(context)
        return FitInputs(batches, fitted)

    @abstractmethod
    def keep(self, inputs: FitInputs, estimator: Any, seconds: float, context: JobContext) -> None:
        """Store what this task wants of a fit."""

    @classmethod
    def compute(
        cls, team: Sequence[Self], context: JobContext
    ) -> Iterator[tuple[Self, BaseException | None]]:
        """Prepare the team's inputs once, then fit each family of classifiers on them."""
        inputs = team[0].inputs(context)
        contexts = [CachedFitContext(task, task.training, context) for task in team]
        classifiers = [task.classifier for task in team]
        for at, estimator, seconds in fit_together(classifiers, contexts, inputs.batches):
            if isinstance(estimator, BaseException):
                yield team[at], estimator
            elif error := attempt(team[at].keep, inputs, estimator, seconds, context):
                yield team[at], error
            else:
                contexts[at].discard_checkpoint()
                yield team[at], None


@dataclass(frozen=True, eq=False)
class FoldPredictions(FoldTask, ProbabilitiesTask):
    """The task that stores a classifier's probabilities for the held-out rows of one fold."""

    stage = "folds"

    held_out: Array
    # Equal for the folds of one control or one shuffle. They are many, and no later classifier will
    # want their features, so they travel as one job, and keep nothing but their predictions.
    bundle: Hashable = None

    @property
    def team(self) -> Hashable:
        if self.bundle is None:
            return super().team
        return self.bundle, None if self.training.learns else self.classifier.family

    @classmethod
    def compute(
        cls, team: Sequence[Self], context: JobContext
    ) -> Iterator[tuple[Self, BaseException | None]]:
        for key in dict.fromkeys(task.training.recipe.key for task in team):
            yield from super().compute([t for t in team if t.training.recipe.key == key], context)

    def inputs(self, context: JobContext) -> FitInputs:
        """Return the fold's training and held-out features, from behind any learning steps.

        If they are small, they are kept under `fold-features`, for classifiers that come later.
        """
        training, cache = self.training, context.cache
        if training.takes_signals or not training.learns or self.bundle:
            return super().inputs(context)
        entry = Entry(
            "fold-features", self.entry.folder, training.pipeline.get_name(), training.recipe
        )
        with contextlib.suppress(MissingEntryError), cache.reading(entry) as hdf5:
            return FitInputs([Batch(hdf5["training"][()])], None, Batch(hdf5["held_out"][()]))
        fitted, (batch,) = training.load(context)
        all_bytes = batch.data[0].nbytes * (len(training.rows) + len(self.held_out))
        if all_bytes > _MOST_KEPT_BYTES or unusable(batch.data):
            return FitInputs([batch], fitted)
        held_out = np.concatenate([each.data for each in self._held_out_batches(fitted, context)])
        arrays = np.ascontiguousarray(batch.data), np.ascontiguousarray(held_out)  # as when stored
        with cache.try_lock(entry.recipe.key) as is_ours:
            if is_ours:
                with cache.writing(entry) as hdf5:
                    hdf5["training"], hdf5["held_out"] = arrays
        return FitInputs([Batch(arrays[0])], None, Batch(arrays[1]))

    def keep(self, inputs: FitInputs, estimator: Any, seconds: float, context: JobContext) -> None:
        started, training = time.perf_counter(), self.training
        batches: Iterable[Batch] = filter(None, [inputs.held_out])
        if inputs.fitted is not None:
            batches = self._held_out_batches(inputs.fitted, context)
        with refusing_reads(self.entry.name):
            classes = training.classes, training.n_classes
            values = predict_batches(estimator, batches, *classes)
        seconds += time.perf_counter() - started
        self.store(context.cache, values, seconds, best_params=best_params_of(estimator))

    def _held_out_batches(self, fitted: Fitted, context: JobContext) -> Iterator[Batch]:
        return finished(fitted, stored_blocks(self.training.features, self.held_out, context))


class CachedFitContext(FitContext):
    """The context of a fit within a run, which keeps checkpoints and arrays in the cache.

    `member` numbers the fits of an ensemble's model, which run one after the other. A lone fit's
    checkpoint has the task's own key, so the task's lock guards it against pruning.
    """

    def __init__(
        self,
        task: Task,
        training: TrainingSet,
        job: JobContext,
        *,
        member: int | None = None,
        epochs_before: int = 0,
    ) -> None:
        super().__init__(training.fit_params, training.is_balanced)
        self.job, self._cache, self.labels = job, job.cache, training.labels
        self._task, self._epochs_before = task, epochs_before
        recipe = task.entry.recipe if member is None else Recipe({f"member {member}": task.key})
        self._checkpoint = dataclasses.replace(task.entry, section="checkpoints", recipe=recipe)

    def report(self, epochs_done: int) -> None:
        self.job.on_epoch(self._task.key, self._epochs_before + epochs_done)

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


def fit_together(
    classifiers: Sequence[Classifier], contexts: Sequence[CachedFitContext], batches: list[Batch]
) -> Iterator[tuple[int, Any, float]]:
    """Fit classifiers on the same rows, with one fit for each family of them.

    Yield each one's number, its estimator or else its error, and its share of the seconds. Its
    context stays active until the next is asked for.
    """
    families: dict[str, list[int]] = {}
    for number, classifier in enumerate(classifiers):
        families.setdefault(classifier.family, []).append(number)
    for numbers in families.values():
        family, context = [classifiers[number] for number in numbers], contexts[numbers[0]]
        started = time.perf_counter()
        with context.active():
            try:
                with refusing_reads(family[0].name):
                    estimators = list(
                        fit_family(family, batches, context.labels, context, context.job.threads)
                    )
            except (Exception, SystemExit) as error:
                estimators = [error] * len(family)
            most = max(c.trees or len(family) for c in family)  # a path's ridges share equally
            seconds_per_tree = (time.perf_counter() - started) / most
            for number, classifier, estimator in zip(numbers, family, estimators, strict=True):
                yield number, estimator, seconds_per_tree * (classifier.trees or 1)


def attempt(function: Callable[..., None], *arguments: Any) -> Exception | None:
    """Call a function, and return its error, unless that is one after which nothing can be kept."""
    try:
        function(*arguments)
    except StorageError:
        raise
    except Exception as error:
        return error
    return None


def finished(fitted: Fitted, blocks: Iterable[Sequence[Batch]]) -> Iterator[Batch]:
    """Put blocks of stored features through the rest of their pipeline."""
    for block in allowed(blocks):
        with refusing_reads(fitted.get_name()):
            batch = fitted.finish(block)
        yield batch


def in_single_precision(batch: Batch) -> Batch:
    """Halve a batch's size. Networks compute so, and whole signals are what fills the memory."""
    return dataclasses.replace(batch, data=batch.data.astype(np.float32))


def _size(path: Path) -> int:
    with contextlib.suppress(OSError):
        return path.stat().st_size
    return 0
