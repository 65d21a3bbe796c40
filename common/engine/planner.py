"""Turn the cells of a grid into keyed tasks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from common.cache.keys import Recipe, fingerprint
from common.cache.libraries import version
from common.cache.store import DIGEST_LENGTH, Entry
from common.data.dataset import Source
from common.engine.blending import BlendedFold, StackingData, TrainEnsemble
from common.engine.cells import AnyCell, Cell, Ensemble, label
from common.engine.feature_planner import FeaturePlanner
from common.engine.fit_planner import FitPlanner, keys_of
from common.engine.fitting import FoldPredictions, Train
from common.engine.model_task import ModelTask
from common.engine.predicting import Predict
from common.engine.splits import Split, Splits
from common.engine.task import ProbabilitiesTask
from common.engine.tuning import Tune
from common.errors import InputError, warn
from common.hashing import digest, digest_of_integers
from common.io.atomic import safe_name
from common.models.model_file import SUFFIX, ModelCard, ModelFile
from common.pipeline import Array
from common.pipeline.graph import SIGNAL
from common.problems.base import Problem, Target
from common.results.held_out import ScoredRows


@dataclass(frozen=True)
class Validation:
    """One cell on one target, fold by fold."""

    rows: ScoredRows
    folds: Sequence[ProbabilitiesTask]
    tunings: Sequence[Tune | None]


class Planner:
    """Makes the tasks of one run."""

    def __init__(self, problem: Problem) -> None:
        self.features = FeaturePlanner()
        self._problem = problem
        self._fits = FitPlanner(problem, self.features)
        self._splits = Splits(problem)

    def validation(self, cell: AnyCell, target: Target) -> Validation:
        splits = self._outer(cell, target)
        if isinstance(cell, Ensemble) and cell.blending.learns and len(splits[0].folds) < 2:
            warn(f"Ensembles get equal weights and no calibration: {self._one_fold}.")
        tunings = [self._tuning(cell, target, number) for number in range(len(splits[0].folds))]
        return Validation(splits[0].rows, self._folds(cell, target, splits), tunings)

    def model(self, cell: AnyCell, target: Target, folder: Path) -> ModelTask:
        examples, tuning = target.labelled(cell.pipeline), self._tuning(cell, target, None)
        members = tuple((self._fits.training(m, target, None), m.classifier) for m in cell.members)
        recipes = [Recipe({**t.recipe.parts, "classifier": c.recipe}) for t, c in members]
        about = repr((cell.names, self._problem.name, self._problem.split, examples.options))
        parts = {"about": digest(about), "rule": tuning.key if tuning else "default"}
        if isinstance(cell, Cell):
            recipe = Recipe({**recipes[0].parts, **parts})
        else:
            lesson = self._lesson_for_model(cell, target)
            each = {f"member {number}": own for number, own in enumerate(recipes, start=1)}
            recipe = Recipe({**each, **_parts_of(lesson), **parts})
        card = ModelCard(
            key=recipe.key,
            problem=self._problem.name,
            split=self._problem.split,
            options=examples.options,
            target=target.name,
            pipeline=cell.names[0],
            classifier=cell.names[1],
            pipeline_expression="; ".join(repr(training.pipeline) for training, _ in members),
            classifier_expression=cell.expressions[1],
            layout=examples.sources[0].layout,
            classes=examples.classes,
            trained_classes=tuple(np.unique(members[0][0].teaching.labels).tolist()),
            libraries=tuple({n: None for _, c in members for n in c.recipe.of_kind("library")}),
        )
        name = f"{safe_name(f'{target.name}-{label(cell)}')}-{recipe.key[:DIGEST_LENGTH]}{SUFFIX}"
        entry = Entry("models", target.name, label(cell), recipe)
        if isinstance(cell, Cell):
            return Train(entry, *members[0], folder / name, card, tuning)
        return TrainEnsemble(entry, members, lesson, folder / name, card, tuning)

    def predictions(self, model: ModelTask | ModelFile, source: Source) -> Predict:
        card = model.card
        if mismatch := source.layout.mismatch(card.layout):
            raise InputError(
                f"{source.name} has {mismatch[0]}, but the model for {card.target} was trained on "
                f"{mismatch[1]}. Use a model that was trained on such data."
            )
        features = tuple(self.features.of(pipeline, [source]) for pipeline in model.pipelines)
        identity = card.key
        if isinstance(model, ModelFile):  # its code may have been upgraded since it was trained
            steps = [self.features.recipe(each.attach(SIGNAL)).key for each in model.pipelines]
            libraries = list(map(version, ("eegrid", *card.libraries)))
            identity = digest(repr((card, model.checksums, steps, libraries)))
        keys = keys_of(task for own in features for task in own)
        recipe = Recipe({"model": identity, "features": keys, "engine": self._fits.engine})
        entry = Entry("predictions", source.name, f"{card.classifier}_{card.pipeline}", recipe)
        return Predict(entry, model.path if isinstance(model, ModelFile) else model, features)

    def _outer(self, cell: AnyCell, target: Target) -> list[Split]:
        """One for each member."""
        first, *others = splits = [
            self._splits.outer(target.name, target.labelled(m.pipeline)) for m in cell.members
        ]
        if not all(other is first or other.holds_out_the_same_as(first) for other in others):
            raise _unlike_members(cell)
        return splits

    def _folds(
        self, cell: AnyCell, target: Target, splits: Sequence[Split]
    ) -> Sequence[ProbabilitiesTask]:
        members = self._members_folds(cell, target, splits)
        if isinstance(cell, Cell):
            return members[0]
        tasks, split = [], splits[0]
        for number, fold in enumerate(split.folds):
            own = tuple(each[number] for each in members)
            lesson = _lesson(cell, members, split, unseen=split.examples.groups[fold.test])
            recipe = Recipe({"members": keys_of(own), **_parts_of(lesson)})
            entry = Entry("folds", target.name, f"{fold.name}-{label(cell)}", recipe)
            tasks.append(BlendedFold(entry, own, lesson))
        return tasks

    def _members_folds(
        self, cell: AnyCell, target: Target, splits: Sequence[Split]
    ) -> list[list[FoldPredictions]]:
        pairs = zip(cell.members, splits, strict=True)
        return [[self._fits.fold(m, target, fold) for fold in split.folds] for m, split in pairs]

    def _lesson_for_model(self, cell: Ensemble, target: Target) -> StackingData:
        if len({target.labelled(m.pipeline).sources[0].layout for m in cell.members}) > 1:
            raise _unlike_members(cell)
        if not cell.blending.learns:
            return StackingData.empty(cell.blending, len(cell.members))
        try:
            splits, cause = self._outer(cell, target), self._one_fold
        except InputError as error:
            splits, cause = [], str(error).partition(". ")[0]
        if splits and len(splits[0].folds) > 1:
            members = self._members_folds(cell, target, splits)
            return _lesson(cell, members, splits[0], unseen=np.empty(0))
        warn(f"The model for {target.name} gets equal weights and no calibration: {cause}.")
        return StackingData.empty(cell.blending, len(cell.members))

    @property
    def _one_fold(self) -> str:
        return f"the split {self._problem.split} has no second fold to learn from"

    def _tuning(self, cell: AnyCell, target: Target, outer: int | None) -> Tune | None:
        """The rule for the rows that an outer fold holds out; without one, the rule of a model."""
        inner = [
            self._splits.inner(target.name, target.labelled(m.pipeline), outer)
            for m in cell.members
        ]
        if not (splits := list(filter(None, inner))):
            return None
        needs, split = tuple(self._folds(cell, target, splits)), splits[0]
        parts = {
            "folds": keys_of(needs),
            "rows": digest_of_integers(*split.used),
            "truth": split.examples.content,
        }
        name = f"{'model' if outer is None else f'fold{outer + 1}'}-{label(cell)}"
        entry = Entry("rules", target.name, name, Recipe({**parts, "problem": self._tuner}))
        return Tune(entry, self._problem, split.rows, split.used, needs)

    @cached_property
    def _tuner(self) -> Recipe:
        parts = {"code": type(self._problem).tune, "options": self._problem.options.described()}
        return fingerprint(parts, of=self._problem.name)


def _unlike_members(cell: AnyCell) -> InputError:
    return InputError(
        f"The members of {cell.names[1]} cut the data into different examples, so their "
        "predictions cannot be blended. Give them one sequence length."
    )


def _lesson(
    cell: Ensemble, members: Sequence[Sequence[FoldPredictions]], split: Split, unseen: Array
) -> StackingData:
    """From the held-out rows of a split, except those of the groups that must stay unseen."""
    examples = split.examples
    used = {
        number: ~np.isin(examples.groups[fold.test], unseen) & (examples.labels[fold.test] >= 0)
        for number, fold in enumerate(split.folds if cell.blending.learns else ())
    }
    if not (used := {number: own for number, own in used.items() if own.any()}):
        return StackingData.empty(cell.blending, len(members))
    rows = np.concatenate([split.folds[number].test[own] for number, own in used.items()])
    folds = tuple(tuple(each[number] for number in used) for each in members)
    return StackingData(
        cell.blending, folds, np.concatenate(list(used.values())), examples.labels[rows]
    )


def _parts_of(lesson: StackingData) -> dict[str, str]:
    taught = f"{keys_of(lesson.needs)} {digest_of_integers(lesson.used, lesson.labels)}"
    return {"blending": repr(lesson.blending), "blend learnt from": digest(taught)}
