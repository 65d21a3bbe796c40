"""Turn the cells of a grid into keyed tasks."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from common.cache import Entry
from common.cache.store import DIGEST_LENGTH
from common.errors import InputError
from common.formats.atomic import safe_name
from common.keys import Recipe, digest, fingerprint
from common.keys.libraries import version
from common.models import Classifier, ModelCard, ModelFile
from common.models.classifier import Teaching, fit_family
from common.models.model_file import SUFFIX
from common.models.probabilities import predicted
from common.pipeline import Array, Pipeline
from common.pipeline.fitted import Fitted, fit
from common.pipeline.graph import SIGNAL
from common.problem import Examples, Fold, Problem, ScoredRows, Source
from common.problem.folds import check_folds
from common.tasks.feature_planner import FeaturePlanner
from common.tasks.fitting import FoldPredictions, Train, Training
from common.tasks.predicting import Predict
from common.tasks.task import Task
from common.tasks.tuning import Tune


@dataclass(frozen=True, eq=False)
class Cell:
    """One pipeline with one classifier. `name` is the pipeline's, made unique within its grid."""

    name: str
    pipeline: Pipeline
    classifier: Classifier

    @property
    def label(self) -> str:
        return f"{self.classifier.name}_{self.name}"

    @property
    def names(self) -> tuple[str, str]:
        return self.name, self.classifier.name


class Planner:
    """Makes tasks for one run, so that each set of rows is keyed only once."""

    def __init__(self, problem: Problem) -> None:
        self.features = FeaturePlanner()
        self._problem = problem
        self._trainings: dict[Hashable, tuple[Pipeline, Training, Recipe]] = {}
        self._tuning_folds: dict[tuple[Examples, Fold | None], list[Fold]] = {}

    def fold(self, cell: Cell, target: str, examples: Examples, fold: Fold) -> FoldPredictions:
        training, recipe = self._training(cell, target, examples, fold)
        recipe = Recipe({**recipe.parts, "classifier": cell.classifier.recipe})
        entry = Entry("folds", target, f"{fold.name}-{cell.label}", recipe)
        return FoldPredictions(entry, training, cell.classifier, fold.test)

    def tuning(
        self, cell: Cell, target: str, examples: Examples, outer: Fold | None
    ) -> Tune | None:
        """The rule for the rows that `outer` holds out; without it, the rule of a model."""
        if (examples, outer) not in self._tuning_folds:
            folds = self._problem.tuning_folds(target, examples, outer)
            check_folds(folds, examples, target)
            self._tuning_folds[examples, outer] = folds
        if not (folds := self._tuning_folds[examples, outer]):
            return None
        unseen = np.unique(examples.groups[outer.test]) if outer else np.empty(0)
        if any(np.isin(examples.groups[fold.train], unseen).any() for fold in folds):
            raise InputError(f"The tuning folds of {target} train on held-out groups.")
        used = tuple(~np.isin(examples.groups[fold.test], unseen) for fold in folds)
        needs = tuple(self.fold(cell, target, examples, fold) for fold in folds)
        rows = ScoredRows.of(examples, [f.test[u] for f, u in zip(folds, used, strict=True)])
        parts = {"folds": _keys(needs), "rows": _digest_of(*used), "truth": examples.content}
        name = f"{outer.name if outer else 'model'}-{cell.label}"
        entry = Entry("rules", target, name, Recipe({**parts, "problem": self._tuner}))
        return Tune(entry, self._problem, rows, used, needs)

    def model(self, cell: Cell, target: str, examples: Examples, folder: Path) -> Train:
        training, recipe = self._training(cell, target, examples, None)
        tuning = self.tuning(cell, target, examples, None)
        about = repr((cell.label, self._problem.name, self._problem.split, examples.options))
        parts = {"about": digest(about), "rule": tuning.key if tuning else "default"}
        recipe = Recipe({**recipe.parts, "classifier": cell.classifier.recipe, **parts})
        card = ModelCard(
            key=recipe.key,
            problem=self._problem.name,
            split=self._problem.split,
            options=examples.options,
            target=target,
            pipeline=cell.name,
            classifier=cell.classifier.name,
            pipeline_expression=repr(training.pipeline),
            classifier_expression=cell.classifier.expression,
            layout=examples.sources[0].layout,
            classes=examples.classes,
            trained_classes=tuple(np.unique(training.labels).tolist()),
            libraries=tuple(cell.classifier.recipe.of_kind("library")),
            rule={},
        )
        file_name = f"{safe_name(f'{target}-{cell.label}')}-{recipe.key[:DIGEST_LENGTH]}{SUFFIX}"
        entry = Entry("models", target, cell.label, recipe)
        return Train(entry, training, cell.classifier, folder / file_name, card, tuning)

    def predictions(self, model: Train | ModelFile, source: Source) -> Predict:
        card = model.card
        if mismatch := source.layout.mismatch(card.layout):
            raise InputError(
                f"{source.name} has {mismatch[0]}, but the model for {card.target} was trained on "
                f"{mismatch[1]}. Use a model that was trained on such data."
            )
        features = self.features.of(model.pipeline, [source])
        identity = card.key
        if isinstance(model, ModelFile):  # its code may have been upgraded since it was trained
            steps = self.features.recipe(model.pipeline.attach(SIGNAL)).key
            libraries = list(map(version, ("eegrid", *card.libraries)))
            identity = digest(repr((card.key, model.checksums, steps, libraries)))
        recipe = Recipe({"model": identity, "features": _keys(features), "engine": self._engine})
        entry = Entry("predictions", source.name, f"{card.classifier}_{card.pipeline}", recipe)
        return Predict(entry, model if isinstance(model, Train) else model.path, features)

    @cached_property
    def _engine(self) -> str:
        return fingerprint(
            {"code": (fit, Fitted, fit_family, Teaching, predicted)}, of="eegrid"
        ).key

    @cached_property
    def _tuner(self) -> Recipe:
        parts = {"code": type(self._problem).tune, "options": self._problem.options.described()}
        return fingerprint(parts, of=self._problem.name)

    def _training(
        self, cell: Cell, target: str, examples: Examples, fold: Fold | None
    ) -> tuple[Training, Recipe]:
        asked, as_signals = cell.pipeline, cell.classifier.takes_signals
        # Hashing the pipelines themselves would add up.
        memo = id(asked), as_signals, examples, fold.name if fold else ""
        if memo not in self._trainings:
            rows = np.flatnonzero(examples.trainable) if fold is None else fold.train
            labels, groups = examples.labels[rows], examples.groups[rows]
            if len(present := np.unique(labels)) < 2:
                where = f" in {fold.name}" if fold else ""
                found = f"only '{examples.classes[present[0]]}'" if len(present) else "nothing"
                raise InputError(
                    f"The target '{target}' has {found} to train on{where}. "
                    f"At least two {examples.group_kind} need whole examples of each class."
                )
            pipeline = self._problem.adapted(asked, examples, as_signals=as_signals)
            features = self.features.of(pipeline, examples.sources)
            end = pipeline.attach(SIGNAL)
            steps = self.features.recipe(end)
            recipe = Recipe(
                {
                    # Stored features have their own recipes; learning steps have only this one.
                    "pipeline": steps if end.learns else steps.key,
                    "features": _keys(features),
                    "rows": _digest_of(rows, labels, groups),
                    "held-out rows": "none" if fold is None else _digest_of(fold.test),
                    "classes": repr(examples.classes),
                    "input": "signals" if as_signals else "table",
                    "for the fit": fingerprint(examples.for_fit, of=self._problem.name),
                    "balanced": repr(examples.is_balanced),
                    "engine": self._engine,
                }
            )
            teaching = Teaching(
                labels, {"groups": groups, **examples.for_fit}, examples.is_balanced
            )
            training = Training(
                recipe.key, pipeline, features, rows, teaching, len(examples.classes)
            )
            self._trainings[memo] = asked, training, recipe
        return self._trainings[memo][1:]


def _keys(tasks: Sequence[Task]) -> str:
    return digest(" ".join(task.key for task in tasks))


def _digest_of(*arrays: Array) -> str:
    return digest(b"".join(array.astype("<i8").tobytes() for array in arrays))
