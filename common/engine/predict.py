"""Tasks that write a model file, and the task that applies one to unlabelled examples."""

import contextlib
import dataclasses
import time
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from common.cache.hidden_reads import refusing_reads
from common.cache.store import Cache, Entry, MissingEntryError
from common.engine.features import Features, stored_amplitude_uv, stored_blocks
from common.engine.fit import CachedFitContext, Fit, FitInputs, TrainingSet, finished
from common.engine.postprocess import FitRule, StackingData
from common.engine.probe import outputs_for_noise
from common.engine.task import JobContext, ProbabilitiesTask, Task
from common.errors import InputError, warn
from common.io.atomic import remove_leftovers
from common.model_files.model_file import FittedMember, ModelCard, ModelFile, write_model
from common.models.amplitude import relative_amplitude
from common.models.blend import Blend
from common.models.classifier import Classifier, fit_family
from common.models.probabilities import predict_batches
from common.own_code import check_own_code
from common.pipeline import Pipeline
from common.pipeline.graph import SIGNAL


class ModelTask(Task):
    """A task that writes a model file. That is the user's data, so it lives outside the cache."""

    stage = "models"

    path: Path
    card: ModelCard
    rule: FitRule | None

    @property
    @abstractmethod
    def trainings(self) -> tuple[TrainingSet, ...]:
        """Each member's training set."""

    @property
    def pipelines(self) -> list[Pipeline]:
        return [training.pipeline for training in self.trainings]

    def file(self, cache: Cache) -> Path:
        return self.path

    def fetch(self, cache: Cache) -> Path:
        if not self.path.exists():
            raise MissingEntryError(self.label)
        with contextlib.suppress(InputError):
            if ModelFile(self.path).card.key == self.key:
                return self.path
        warn(f"The model {self.path} is damaged, and will be trained again.")
        raise MissingEntryError(self.label)

    def write(self, members: Sequence[FittedMember], blend: Blend, context: JobContext) -> None:
        remove_leftovers(self.path)
        # The stored features came from other processes. One run here leaves in the steps whatever
        # they prepare on first use, such as random kernels, and so puts it into the file.
        for fitted, _ in members:
            ends = fitted.pipeline.attach(SIGNAL).stored()
            outputs_for_noise(ends, self.card.layout, self.card.target)
        rule = self.rule.obtain(context, self.rule.fetch) if self.rule else {}
        amplitude_uv = stored_amplitude_uv(self.trainings[0].features, context)
        card = dataclasses.replace(self.card, rule=rule, blend=blend, amplitude_uv=amplitude_uv)
        check_own_code()
        write_model(self.path, card, members)


@dataclass(frozen=True, eq=False)
class Train(Fit, ModelTask):
    """The task that writes a plain cell's model. It shares work with others, as a fold does."""

    path: Path
    card: ModelCard
    rule: FitRule | None

    @property
    def trainings(self) -> tuple[TrainingSet, ...]:
        return (self.training,)

    @property
    def needs(self) -> tuple[Task, ...]:  # type: ignore[override]
        return (*self.training.features, *filter(None, [self.rule]))

    def keep(self, inputs: FitInputs, estimator: Any, seconds: float, context: JobContext) -> None:
        assert inputs.fitted is not None
        self.write([FittedMember(inputs.fitted, estimator)], Blend(), context)


@dataclass(frozen=True, eq=False)
class TrainEnsemble(ModelTask):
    """The task that writes one model with all members of an ensemble, each fitted on all rows."""

    entry: Entry
    members: tuple[tuple[TrainingSet, Classifier], ...]
    stacking: StackingData
    path: Path
    card: ModelCard
    rule: FitRule | None

    @property
    def trainings(self) -> tuple[TrainingSet, ...]:
        return tuple(training for training, _ in self.members)

    @property
    def needs(self) -> tuple[Task, ...]:  # type: ignore[override]
        features = (task for training in self.trainings for task in training.features)
        return (*features, *self.stacking.needs, *filter(None, [self.rule]))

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
    def compute(cls, team: Sequence[Self], context: JobContext) -> Iterator[tuple[Self, None]]:
        for task in team:
            members, fits, epochs = [], [], 0
            for number, (training, classifier) in enumerate(task.members):
                own = CachedFitContext(task, training, context, member=number, epochs_before=epochs)
                fitted, batches = training.load(context)
                with own.active(), refusing_reads(classifier.name):
                    (estimator,) = fit_family(
                        [classifier], batches, training.labels, own, context.threads
                    )
                members.append(FittedMember(fitted, estimator))
                fits.append(own)
                epochs += classifier.epochs
            task.write(members, task.stacking.learn(context), context)
            for own in fits:
                own.discard_checkpoint()
            yield task, None


@dataclass(frozen=True, eq=False)
class Predict(ProbabilitiesTask):
    """The task that stores one source's probabilities, from a model file or a task for one."""

    stage = "predictions"

    entry: Entry
    model: ModelTask | Path
    features: tuple[tuple[Features, ...], ...]  # for each member

    @property
    def needs(self) -> tuple[Task, ...]:  # type: ignore[override]
        features = tuple(task for own in self.features for task in own)
        return features if isinstance(self.model, Path) else (*features, self.model)

    @property
    def imports(self) -> tuple[str, ...]:
        return () if isinstance(self.model, Path) else self.model.imports

    @classmethod
    def compute(cls, team: Sequence[Self], context: JobContext) -> Iterator[tuple[Self, None]]:
        for task in team:
            started, path = time.perf_counter(), task.model
            model = ModelFile(path if isinstance(path, Path) else path.obtain(context, path.fetch))
            card, rows = model.card, np.arange(task.features[0][0].source.count)
            classes = np.array(card.trained_classes), len(card.classes)
            members = []
            for (fitted, estimator), own in zip(model.members(), task.features, strict=True):
                batches = finished(fitted, stored_blocks(own, rows, context))
                with refusing_reads(card.classifier):
                    members.append(predict_batches(estimator, batches, *classes))
            values = card.blend.apply(np.array(members))
            given_uv = stored_amplitude_uv(task.features[0], context)
            relative = relative_amplitude(given_uv, card.amplitude_uv)
            task.store(context.cache, values, time.perf_counter() - started, card.rule, relative)
            yield task, None
