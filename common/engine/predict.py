"""The task that writes a model file, and the task that applies one to unlabelled examples."""

import contextlib
import dataclasses
import time
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from common.cache.hidden_reads import allowed, refusing_reads
from common.cache.store import Cache, Entry, MissingEntryError
from common.engine.features import Features, stored_amplitude_uv, stored_blocks
from common.engine.fit import CachedFitContext, Fit, attempt, fit_together
from common.engine.postprocess import FitRule, StackingData, reader_of_folds
from common.engine.probe import outputs_for_noise
from common.engine.task import JobContext, ProbabilitiesTask, Task
from common.errors import InputError, warn
from common.io.atomic import remove_leftovers
from common.model_files.model_file import FittedMember, ModelCard, ModelFile, write_model
from common.models.amplitude import relative_amplitude
from common.models.blend import Blend
from common.models.fitting import best_params_of
from common.own_code import check_own_code
from common.pipeline import Pipeline
from common.pipeline.graph import widest
from common.pipeline.recording_step import with_usual


@dataclass(frozen=True, eq=False)
class Train(Task):
    """The task that fits a cell's members on all rows, and writes the model file.

    That is the user's data, so it lives outside the cache.
    """

    stage = "models"

    entry: Entry
    members: tuple[Fit, ...]
    before_context: tuple[tuple[Features, ...], ...]  # each member's, as stored by example
    stacking: StackingData
    path: Path
    card: ModelCard
    rule: FitRule | None

    @property
    def pipelines(self) -> list[Pipeline]:
        return [member.training.pipeline for member in self.members]

    @property
    def needs(self) -> tuple[Task, ...]:  # type: ignore[override]
        features = (task for member in self.members for task in member.training.features)
        return (*features, *self.stacking.needs, *filter(None, [self.rule]))

    @property
    def team(self) -> Hashable:
        return tuple(member.team for member in self.members)

    @property
    def imports(self) -> tuple[str, ...]:
        return tuple(member.classifier.module for member in self.members)

    @property
    def is_threaded(self) -> bool:
        return any(member.is_threaded for member in self.members)

    @property
    def epochs(self) -> int:
        return sum(member.classifier.epochs for member in self.members)

    def memory_bytes(self, cache: Cache) -> int:
        return max(member.training.memory_bytes(cache) for member in self.members)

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

    @classmethod
    def compute(
        cls, team: Sequence[Self], context: JobContext
    ) -> Iterator[tuple[Self, BaseException | None]]:
        """Fit the first members of all models together, then the second ones, and so on.

        A member that its selection has dropped is not fitted.
        """
        blends = {task: task.stacking.learn(reader_of_folds(context)) for task in team}
        kept = {
            task: [
                n for n, w in enumerate(blend.weights) if w or not task.stacking.blending.selects
            ]
            for task, blend in blends.items()
        }
        done: dict[Self, dict[int, FittedMember]] = {task: {} for task in team}
        for number in range(len(team[0].members)):
            if not (tasks := [task for task in done if number in kept[task]]):
                continue
            fitted, batches = tasks[0].members[number].training.load(context)
            classifiers = [task.members[number].classifier for task in tasks]
            contexts = [task._context_of(number, context) for task in tasks]
            for at, estimator, _ in fit_together(classifiers, contexts, batches):
                task = tasks[at]
                done[task][number] = FittedMember(fitted, estimator)
                if isinstance(estimator, BaseException):
                    del done[task]
                    yield task, estimator
                elif number == kept[task][-1]:
                    yield task, attempt(task._write, done.pop(task), blends[task], context)

    def _context_of(self, number: int, job: JobContext) -> CachedFitContext:
        epochs_before = sum(member.classifier.epochs for member in self.members[:number])
        member = number if len(self.members) > 1 else None
        return CachedFitContext(
            self, self.members[number].training, job, member=member, epochs_before=epochs_before
        )

    def _write(
        self, by_number: Mapping[int, FittedMember], blend: Blend, context: JobContext
    ) -> None:
        remove_leftovers(self.path)
        members = [self._with_usual(*each, context) for each in by_number.items()]
        # The stored features came from other processes. One run here leaves in the steps whatever
        # they prepare on first use, such as random kernels, and so puts it into the file.
        for fitted, _ in members:
            ends = fitted.end.stored(by_example=True)
            outputs_for_noise(ends, self.card.layout, self.card.target)
        card = dataclasses.replace(
            self.card,
            rule=self.rule.obtain(context, self.rule.fetch) if self.rule else {},
            best_params=tuple(best_params_of(member.estimator) for member in members),
            blend=dataclasses.replace(blend, weights=tuple(blend.weights[n] for n in by_number)),
            members=tuple(by_number),
            scope=widest(member.fitted.scope for member in members),
            amplitude_uv=stored_amplitude_uv(self.members[0].training.features, context),
        )
        check_own_code()
        write_model(self.path, card, members)
        for number in by_number:
            self._context_of(number, context).discard_checkpoint()

    def _with_usual(self, number: int, member: FittedMember, context: JobContext) -> FittedMember:
        rows = self.members[number].training.rows
        blocks = stored_blocks(self.before_context[number], rows, context)
        return member._replace(fitted=with_usual(member.fitted, blocks))


@dataclass(frozen=True, eq=False)
class Predict(ProbabilitiesTask):
    """The task that stores one source's probabilities, from a model file or a task for one."""

    stage = "predictions"

    entry: Entry
    model: Train | Path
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
            card, rows = model.card, np.arange(task.features[0][0].count)
            kept = (
                task.features
                if isinstance(path, Path)
                else [task.features[n] for n in card.members]
            )
            model.members()  # which reads the file, as a step may not
            with refusing_reads(f"{card.pipeline} with {card.classifier}"):
                values = model.predict([allowed(stored_blocks(own, rows, context)) for own in kept])
            given_uv = stored_amplitude_uv(task.features[0], context)
            relative = relative_amplitude(given_uv, card.amplitude_uv)
            task.store(context.cache, values, time.perf_counter() - started, card.rule, relative)
            yield task, None
