"""Turn one pipeline with one classifier into keyed fits."""

from collections.abc import Hashable, Iterable
from functools import cached_property

import numpy as np

from common.cache.keys import Recipe, fingerprint
from common.cache.store import Entry
from common.data.dataset import Examples, Fold
from common.engine.blending import StackingData
from common.engine.cells import Cell, label
from common.engine.feature_planner import FeaturePlanner
from common.engine.fitting import FoldPredictions
from common.engine.task import Task
from common.engine.training import TrainingSet, in_single_precision
from common.errors import InputError
from common.hashing import digest, digest_of_integers
from common.models.blend import Blend, Blending
from common.models.classifier import Teaching, fit_family
from common.models.probabilities import predicted
from common.pipeline import Array, Pipeline
from common.pipeline.graph import SIGNAL
from common.pipeline.step import Fitted, fit
from common.problems.base import Problem, Target


class FitPlanner:
    """For one run, so that each set of rows is keyed only once."""

    def __init__(self, problem: Problem, features: FeaturePlanner) -> None:
        self._problem, self._features = problem, features
        # With each goes the pipeline that was asked for, so that its id stays its own.
        self._trainings: dict[Hashable, tuple[Pipeline, TrainingSet]] = {}

    @cached_property
    def engine(self) -> str:
        """The key of eegrid's own code between stored features and probabilities."""
        fitting = fit, Fitted, in_single_precision, Teaching, fit_family, predicted
        return fingerprint(
            {"code": (*fitting, Blend, Blending, StackingData.learn)}, of="eegrid"
        ).key

    def fold(self, cell: Cell, target: Target, fold: Fold) -> FoldPredictions:
        training = self.training(cell, target, fold)
        recipe = Recipe({**training.recipe.parts, "classifier": cell.classifier.recipe})
        entry = Entry("folds", target.name, f"{fold.name}-{label(cell)}", recipe)
        return FoldPredictions(entry, training, cell.classifier, fold.test)

    def training(self, cell: Cell, target: Target, fold: Fold | None) -> TrainingSet:
        """Without a fold, on all rows."""
        examples, as_signals = target.labelled(cell.pipeline), cell.classifier.takes_signals
        memo = id(cell.pipeline), as_signals, examples, fold and fold.name  # hashing would add up
        if memo not in self._trainings:
            _check_classes(target, examples, fold)
            pipeline = self._problem.adapted(cell.pipeline, examples, as_signals=as_signals)
            self._trainings[memo] = cell.pipeline, self._keyed(pipeline, examples, fold, as_signals)
        return self._trainings[memo][1]

    def _keyed(
        self, pipeline: Pipeline, examples: Examples, fold: Fold | None, as_signals: bool
    ) -> TrainingSet:
        rows = _training_rows(examples, fold)
        labels, groups = examples.labels[rows], examples.groups[rows]
        features, end = self._features.of(pipeline, examples.sources), pipeline.attach(SIGNAL)
        steps = self._features.recipe(end)
        recipe = Recipe(
            {
                # Stored features have their own recipes; learning steps have only this one.
                "pipeline": steps if end.learns else steps.key,
                "features": keys_of(features),
                "rows": digest_of_integers(rows, labels, groups),
                "held-out rows": "none" if fold is None else digest_of_integers(fold.test),
                "classes": repr(examples.classes),
                "input": "signals" if as_signals else "table",
                "for the fit": fingerprint(examples.for_fit, of=self._problem.name),
                "balanced": repr(examples.is_balanced),
                "engine": self.engine,
            }
        )
        teaching = Teaching(labels, {"groups": groups, **examples.for_fit}, examples.is_balanced)
        return TrainingSet(
            recipe, pipeline, features, rows, teaching, len(examples.classes), as_signals
        )


def keys_of(tasks: Iterable[Task]) -> str:
    return digest(" ".join(task.key for task in tasks))


def _training_rows(examples: Examples, fold: Fold | None) -> Array:
    return np.flatnonzero(examples.trainable) if fold is None else fold.train


def _check_classes(target: Target, examples: Examples, fold: Fold | None) -> None:
    if len(present := np.unique(examples.labels[_training_rows(examples, fold)])) < 2:
        where = f" in {fold.name}" if fold else ""
        found = f"only '{examples.classes[present[0]]}'" if len(present) else "nothing"
        raise InputError(
            f"The target '{target.name}' has {found} to train on{where}. "
            f"At least two {examples.group_kind} need whole examples of each class."
        )
