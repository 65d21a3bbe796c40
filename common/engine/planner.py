"""Turn the cells of a grid into tasks, each keyed by all that decides its result."""

import contextlib
import copy
import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from common.cache.keys import Recipe, code_of, fingerprint
from common.cache.libraries import build, library_parts, look_again, version
from common.cache.store import DIGEST_LENGTH, Entry
from common.data.column_features import with_columns_of
from common.data.context import beyond_reach, places_of
from common.data.dataset import Dataset
from common.data.folds import Fold, check_folds, folds_within, inner_folds
from common.data.source import Source
from common.engine.cells import Cell, Member, file_label
from common.engine.features import Features, key_of_reading
from common.engine.fit import Fit, FoldPredictions, TrainingSet
from common.engine.permute import FoldImportances, on_one_cap
from common.engine.postprocess import BlendedFold, FitRule, OutOfFold, StackingData
from common.engine.predict import Predict, Train
from common.engine.reading import Reading, has_users_steps
from common.engine.task import ProbabilitiesTask, Task, keys_of
from common.errors import InputError, warn
from common.hashing import digest, digest_of_numbers
from common.io.atomic import safe_name
from common.model_files.model_file import FORMAT, SUFFIX, ModelCard, ModelFile
from common.models.blend import Blending
from common.own_code import closure
from common.pipeline import Array, Pipeline, Step
from common.pipeline.graph import EXAMPLE, SIGNAL, Node, Operation, column_headings, in_order
from common.problems.loading import ProblemData
from common.results.held_out import HeldOut, Rule, ScoredRows

_ENOUGH_OTHER_TARGETS = 3  # to select an ensemble's members on, without any further fit

Examples: TypeAlias = Callable[[Dataset], Dataset]
Folds: TypeAlias = Callable[[Dataset], list[Fold]]


@dataclass(frozen=True, eq=False)
class CheckedFolds:
    """A Dataset's folds, and those of their held-out rows that count."""

    dataset: Dataset
    folds: list[Fold]
    used: tuple[Array, ...]  # for each fold, which of its held-out rows count
    rows: ScoredRows  # those rows

    @classmethod
    def checked(
        cls, dataset: Dataset, folds: list[Fold], outer: Fold | None = None
    ) -> "CheckedFolds":
        """Check some folds. If they are the inner folds of `outer`, its rows do not count."""
        check_folds(folds, dataset)
        used = tuple(~np.isin(fold.test, outer.test if outer else []) for fold in folds)
        rows = [fold.test[own] for fold, own in zip(folds, used, strict=True)]
        leaks = any(fold.shares == "recordings" for fold in folds)
        return cls(
            dataset, folds, used, replace(ScoredRows.of(dataset, rows), is_open_to_leaks=leaks)
        )

    def holds_out_the_same_as(self, other: "CheckedFolds") -> bool:
        mine, theirs = self.rows, other.rows
        windows = [
            rows.timeline and (rows.timeline.window_s, rows.timeline.onset_s.tobytes())
            for rows in (mine, theirs)
        ]
        is_same = mine.ids == theirs.ids and windows[0] == windows[1]
        return is_same and np.array_equal(mine.folds, theirs.folds)


@dataclass(frozen=True)
class Validation:
    """The tasks that cross-validate one cell on one target."""

    rows: ScoredRows
    fold_tasks: Sequence[ProbabilitiesTask]
    rules: Sequence[FitRule | None]  # for each fold

    @property
    def tasks(self) -> list[Task]:
        return [task for task in (*self.fold_tasks, *self.rules) if task]

    def tasks_of_fold(self, number: int) -> list[Task]:
        return [task for task in (self.fold_tasks[number], self.rules[number]) if task]

    def held_out(self, values: Mapping[str, Any]) -> HeldOut:
        """Gather the predictions from the tasks' values. A fold that is not finished gets NaN."""
        sizes, parts = np.bincount(self.rows.folds, minlength=len(self.rules)), []
        for number, task in enumerate(self.fold_tasks):
            is_done = all(each.key in values for each in self.tasks_of_fold(number))
            shape = sizes[number], len(self.rows.classes) or 1
            parts.append(values[task.key].values if is_done else np.full(shape, np.nan))
        rules: tuple[Rule, ...] = tuple(values.get(t.key, {}) if t else {} for t in self.rules)
        return HeldOut(self.rows, np.concatenate(parts), rules)


class Planner:
    """The maker of one run's tasks. It keys each step, set of rows and split only once."""

    def __init__(self, data: ProblemData) -> None:
        if look_again():
            code_of.cache_clear()
        self._data, self._problem = data, data.problem
        self._steps: dict[Operation, Recipe] = {}
        self._nodes: dict[Node, Recipe] = {SIGNAL: Recipe({})}
        self._features: dict[Hashable, Features] = {}
        self._numbers = itertools.count()
        self._vary(None, None, adapts=True)

    def varied(
        self, *, examples: Examples | None = None, folds: Folds | None = None, adapts: bool = True
    ) -> "Planner":
        """Make a planner for the same cached features, with other examples, labels or folds.

        `examples` is given each target's own. Unless it `adapts`, the loader adds no steps.
        """
        other = copy.copy(self)
        other._vary(examples and cache(examples), folds, adapts=adapts)
        return other

    def _vary(self, examples: Examples | None, folds: Folds | None, *, adapts: bool) -> None:
        self._examples, self._folds, self._adapts = examples, folds, adapts
        self._number = next(self._numbers)
        self._splits: dict[Dataset, CheckedFolds] = {}
        self._inner_splits: dict[tuple[Dataset, int | None], CheckedFolds | None] = {}
        # These know a pipeline by its id, since hashing it for every fold of every cell would add
        # up. Each value holds the pipeline, so that its id stays its own.
        self._inputs: dict[Hashable, tuple[Pipeline, Dataset]] = {}
        self._adapted: dict[Hashable, Pipeline] = {}
        self._trainings: dict[Hashable, TrainingSet] = {}
        self._fold_of: dict[Hashable, FoldPredictions] = {}
        self._nested_folds: dict[tuple[Dataset, int], list[Fold]] = {}
        self._features_of: dict[Hashable, tuple[Features, ...]] = {}

    def features(
        self, pipeline: Step, dataset: Dataset, *, by_example: bool = False
    ) -> tuple[Features, ...]:
        """Make the tasks that store a pipeline's features: node by node, for each source.

        A model starts from those that are stored `by_example`, and sees the recording by itself.
        """
        end = pipeline.attach(SIGNAL)
        if (memo := (end, dataset, by_example)) not in self._features_of:
            stored = end.stored(by_example=by_example)
            parts: list[tuple[Source, Reading | None]] = [(s, None) for s in dataset.sources]
            if end.scope != EXAMPLE or has_users_steps(end) or column_headings([end]):
                readings = (_reading(part, end, stored) for part in dataset.by_source())
                parts = [(reading.source, reading) for reading in readings]
            self._features_of[memo] = tuple(
                replace(self._node_features(source, node, reading), reading=reading)
                for node in stored
                for source, reading in parts
            )
        return self._features_of[memo]

    def validation(self, cell: Cell, target: str) -> Validation:
        """Make the tasks that predict each fold of a target."""
        splits = self._outer_splits(cell, target)
        n_folds = len(splits[0].folds)
        if cell.blending and cell.blending.learns and n_folds < 2:
            warn(f"Ensembles get equal weights and no calibration: {self._one_fold}.")
        rules = [self._rule(cell, target, number) for number in range(n_folds)]
        return Validation(splits[0].rows, self._fold_tasks(cell, target, splits), rules)

    def importances(
        self, fold: FoldPredictions, dataset: Dataset, *, is_member: bool
    ) -> FoldImportances:
        """Make the task that finds out what the classifier of a fold depends on."""
        rows = fold.held_out[dataset.is_known[fold.held_out]]
        may_give = dataset.scored
        if fold.training.takes_signals:
            is_on_cap = on_one_cap(dataset, rows)
            rows, may_give = rows[is_on_cap[rows]], may_give & is_on_cap
        labels = dataset.labels[rows]
        donors = None if len(np.unique(labels)) > 1 else np.flatnonzero(may_give)
        asked = f"{digest_of_numbers(dataset.labels, rows, may_give)} {is_member}"
        recipe = Recipe({**fold.entry.recipe.parts, "asked": asked, "engine": self._permuting_code})
        entry = replace(fold.entry, section="importances", recipe=recipe)
        return FoldImportances(
            fold.training, fold.classifier, entry, rows, labels, donors, is_member
        )

    def model(self, cell: Cell, target: str, folder: Path) -> Train:
        """Make the task that trains on all of a target's rows, and writes a file into `folder`."""
        dataset, rule = self._labelled(cell.members[0], target), self._rule(cell, target, None)
        members = tuple(Fit(self._training(m, target, None), m.classifier) for m in cell.members)
        recipes = [
            Recipe({**m.training.recipe.parts, "classifier": m.classifier.recipe}) for m in members
        ]
        follow = bool(dataset.timeline and dataset.timeline.follow_each_other())
        problem = self._problem.name, self._data.splitter.name, dataset.options, dataset.template
        about = repr((cell.names, problem, dataset.classes_are_texts, follow, FORMAT))
        parts = {"about": digest(about), "rule": rule.key if rule else "default"}
        stacking = self._model_stacking(cell, target)
        if cell.blending:
            each = {f"member {number}": own for number, own in enumerate(recipes, start=1)}
            recipe = Recipe({**each, **stacking.recipe_parts, **parts})
        else:
            recipe = Recipe({**recipes[0].parts, **parts})
        trained = () if dataset.has_numbers else members[0].training.classes.tolist()
        card = ModelCard(
            key=recipe.key,
            problem=self._problem.name,
            split=self._data.splitter.name,
            options=dataset.options,
            target=target,
            pipeline=cell.names[0],
            classifier=cell.names[1],
            pipeline_expression="; ".join(repr(m.training.pipeline) for m in members),
            classifier_expression=cell.expressions[1],
            layout=dataset.sources[0].layout,
            classes=dataset.classes,
            classes_are_texts=dataset.classes_are_texts,
            trained_on=" ".join(dataset.signatures),
            trained_classes=tuple(trained),
            libraries=tuple(
                {n: None for m in members for n in m.classifier.recipe.of_kind("library")}
            ),
            preparation=dataset.preparation,
            label_column=dataset.label_column,
            examples_follow=follow,
        )
        label = file_label(cell.names)
        path = folder / f"{safe_name(f'{target}-{label}')}-{recipe.key[:DIGEST_LENGTH]}{SUFFIX}"
        before_context = tuple(
            self.features(fit.training.pipeline, self._labelled(m, target), by_example=True)
            for m, fit in zip(cell.members, members, strict=True)
        )
        entry = Entry("models", target, label, recipe)
        return Train(entry, members, before_context, stacking, path, card, rule)

    def predictions(self, model: Train | ModelFile, examples: Dataset) -> Predict:
        """Make the task that applies a model to the examples of one source."""
        card, (source,) = model.card, examples.sources
        card.check_suits(source)
        features = tuple(self.features(each, examples, by_example=True) for each in model.pipelines)
        identity = card.key
        if isinstance(model, ModelFile):  # its code may have been upgraded since it was trained
            steps = [self._node_recipe(each.attach(SIGNAL)).key for each in model.pipelines]
            libraries = [(version(name), build(name)) for name in ("eegrid", *card.libraries)]
            identity = digest(repr((card, model.checksums, steps, libraries)))
        tasks = [task for own in features for task in own]
        parts = {"model": identity, "features": keys_of(tasks), **key_of_reading(tasks)}
        recipe = Recipe({**parts, "engine": self._fitting_code})
        entry = Entry(
            "predictions", source.name, file_label((card.pipeline, card.classifier)), recipe
        )
        return Predict(entry, model.path if isinstance(model, ModelFile) else model, features)

    # Features

    def _node_features(self, source: Source, node: Node, reading: Reading | None) -> Features:
        seen = reading.recipe_parts(node) if reading else {}
        if (memo := (source.recipe.key, node, *seen.values())) not in self._features:
            joins = [before for before in in_order([node]) if before.is_join]
            needs = joins[-1].stored() if joins else ()
            if node.scope != EXAMPLE:
                needs = node.stored(by_example=True)
            steps = self._node_recipe(node).parts
            recipe = Recipe({**steps, "data": source.recipe, **seen, "engine": self._graph_code})
            self._features[memo] = Features(
                Entry("features", source.name, node.name, recipe),
                source,
                node,
                reading if seen else None,
                tuple(self._node_features(source, need, reading) for need in needs),
            )
        return self._features[memo]

    def _node_recipe(self, node: Node) -> Recipe:
        if node not in self._nodes:
            inputs = [self._node_recipe(before) for before in node.inputs]
            if (step := node.step) is None:
                parts = {f"branch {number}": recipe for number, recipe in enumerate(inputs, 1)}
                self._nodes[node] = Recipe(parts)
            else:
                if step not in self._steps:
                    subject = f"The step {step.get_name()}"
                    self._steps[step] = fingerprint(step.ingredients(), of=subject)
                number = 1 + sum(name.startswith("step") for name in inputs[0].parts)
                self._nodes[node] = Recipe({**inputs[0].parts, f"step {number}": self._steps[step]})
        return self._nodes[node]

    # Fits

    def _labelled(self, member: Member, target: str) -> Dataset:
        if (memo := (id(member.pipeline), target)) not in self._inputs:
            own = self._data.trainable(member.pipeline, target)
            self._inputs[memo] = member.pipeline, self._examples(own) if self._examples else own
        return self._inputs[memo][1]

    def _training(self, member: Member, target: str, fold: Fold | None) -> TrainingSet:
        """Find a member's training set: that of a fold or, without one, all rows."""
        dataset, takes_signals = self._labelled(member, target), member.classifier.takes_signals
        use = id(member.pipeline), target, takes_signals
        if use not in self._adapted and not self._adapts:
            self._adapted[use] = with_columns_of(dataset, member.pipeline)
        elif use not in self._adapted:
            adapted = self._data.adapted(member.pipeline, dataset, takes_signals=takes_signals)
            self._adapted[use] = adapted
        if (memo := (use, fold and fold.name)) not in self._trainings:
            self._trainings[memo] = self._new_training(
                self._adapted[use], dataset, fold, takes_signals
            )
        return self._trainings[memo]

    def _new_training(
        self, pipeline: Pipeline, dataset: Dataset, fold: Fold | None, takes_signals: bool
    ) -> TrainingSet:
        end = pipeline.attach(SIGNAL)
        fold = fold and replace(fold, train=beyond_reach(fold, dataset, end.context_s))
        rows = _training_rows(dataset, fold)
        labels, groups = dataset.labels[rows], dataset.groups[rows]
        features = self.features(pipeline, dataset)
        for step in (node.step for node in in_order([end]) if dataset.has_numbers):
            if step and step.needs_classes:
                raise InputError(
                    f"{step.get_name()} learns what tells classes apart, but with "
                    "label-kind=numbers there are none. Choose another step, such as cov_tangent."
                )
        is_balanced = dataset.options.get("class-weights") == "balanced"
        shares = {} if dataset.shares is None else {"shares": dataset.shares[rows]}
        recipe = Recipe(
            {
                # Stored features have their own recipes; learning steps have only this one.
                "pipeline": self._node_recipe(end) if end.learns else self._node_recipe(end).key,
                "features": keys_of(features),
                **key_of_reading(features),
                "rows": digest_of_numbers(rows, labels, groups),
                "held-out rows": "none" if fold is None else digest_of_numbers(fold.test),
                "classes": repr(dataset.classes),
                "input": "signals" if takes_signals else "table",
                "for the fit": fingerprint(dataset.fit_params | shares, of=self._problem.name),
                "balanced": repr(is_balanced),
                "engine": self._fitting_code,
            }
        )
        params, n_classes = {"groups": groups, **dataset.fit_params, **shares}, len(dataset.classes)
        return TrainingSet(
            recipe, pipeline, features, rows, labels, n_classes, params, is_balanced, takes_signals
        )

    def _member_folds(
        self, member: Member, target: str, folds: Sequence[Fold], *, keeps: bool = True
    ) -> list[FoldPredictions]:
        """Make a member's task for each fold. If it `keeps` their features, later cells gain."""
        is_varied = self._examples or self._folds or not keeps
        tasks, bundle = [], (self._number, target, member.name) if is_varied else None
        for fold in folds:
            training = self._training(member, target, fold)
            if (memo := (training, member.classifier, member.names)) not in self._fold_of:
                recipe = Recipe({**training.recipe.parts, "classifier": member.classifier.recipe})
                entry = Entry("folds", target, f"{fold.name}-{file_label(member.names)}", recipe)
                self._fold_of[memo] = FoldPredictions(
                    training, member.classifier, entry, fold.test, bundle
                )
            tasks.append(self._fold_of[memo])
        return tasks

    def _fold_tasks(
        self, cell: Cell, target: str, splits: Sequence[CheckedFolds]
    ) -> Sequence[ProbabilitiesTask]:
        """Make a cell's task for each fold. `splits` has one for each member."""
        members = self._members_folds(cell, target, splits)
        if cell.blending is None:
            return members[0]
        tasks, others = [], self._of_other_targets(cell, target)
        for fold, *own in zip(splits[0].folds, *members, strict=True):
            dataset, folds = splits[0].dataset, splits[0].folds
            withheld = np.setdiff1d(np.flatnonzero(dataset.trained), fold.train)
            seen = [OutOfFold(members, dataset, folds, np.union1d(fold.test, withheld))]
            if cell.blending.selects:
                is_enough = len(others) >= _ENOUGH_OTHER_TARGETS
                seen = others if is_enough else [self._nested(cell, target, fold, seen[0]), *others]
            stacking = self._stacking(cell.blending, seen)
            recipe = Recipe({"members": keys_of(own), **stacking.recipe_parts})
            entry = Entry("folds", target, f"{fold.name}-{file_label(cell.names)}", recipe)
            tasks.append(BlendedFold(entry, tuple(own), stacking, (self._number, cell.names)))
        return tasks

    def _members_folds(
        self, cell: Cell, target: str, splits: Sequence[CheckedFolds]
    ) -> list[list[FoldPredictions]]:
        pairs = zip(cell.members, splits, strict=True)
        return [self._member_folds(member, target, split.folds) for member, split in pairs]

    def _out_of_fold(self, cell: Cell, target: str) -> OutOfFold:
        first, *_ = splits = self._outer_splits(cell, target)
        return OutOfFold(self._members_folds(cell, target, splits), first.dataset, first.folds)

    def _nested(self, cell: Cell, target: str, outer: Fold, given: OutOfFold) -> OutOfFold:
        """Make predictions for a fold's training rows, by models that never saw its held-out rows.

        The other folds' own models did, and a selection among many members would profit from that.
        """
        members, number = [], list(given.folds).index(outer)
        for member, split in zip(cell.members, self._outer_splits(cell, target), strict=True):
            dataset, own = split.dataset, split.folds[number]
            if (memo := (dataset, number)) not in self._nested_folds:
                self._nested_folds[memo] = inner_folds(split.folds, own, dataset) or folds_within(
                    own, dataset
                )
            members.append(
                self._member_folds(member, target, self._nested_folds[memo], keeps=False)
            )
        return given._replace(members=members, folds=self._nested_folds[given.dataset, number])

    def _of_other_targets(self, cell: Cell, target: str) -> list[OutOfFold]:
        """Gather the other targets' predictions for a selection, since one's own are few."""
        found = []
        if cell.blending and cell.blending.selects and self._data.loader.loads_targets_together:
            for other in (each for each in self._data.targets if each != target):
                with contextlib.suppress(InputError):  # which its own cell reports
                    found.append(self._out_of_fold(cell, other))
        return found

    def _stacking(self, blending: Blending, parts: Sequence[OutOfFold]) -> StackingData:
        return StackingData.of(blending, parts, by_recording=self._problem.scoring.by_recording)

    # Splits, and what is learnt from them

    def _split(self, dataset: Dataset) -> CheckedFolds:
        if dataset not in self._splits:
            self._splits[dataset] = CheckedFolds.checked(
                dataset, (self._folds or self._data.folds)(dataset)
            )
        return self._splits[dataset]

    def _outer_splits(self, cell: Cell, target: str) -> list[CheckedFolds]:
        first, *others = splits = [self._split(self._labelled(m, target)) for m in cell.members]
        if not all(other is first or other.holds_out_the_same_as(first) for other in others):
            raise _unlike_members(cell)
        return splits

    def _inner_split(self, dataset: Dataset, number: int | None) -> CheckedFolds | None:
        if (dataset, number) not in self._inner_splits:
            folds = self._split(dataset).folds if len(dataset.group_names) > 1 else []
            outer = None if number is None else folds[number]
            inner = inner_folds(folds, outer, dataset)
            split = CheckedFolds.checked(dataset, inner, outer) if inner else None
            self._inner_splits[dataset, number] = split
        return self._inner_splits[dataset, number]

    def _rule(self, cell: Cell, target: str, outer: int | None) -> FitRule | None:
        """Make the task that fits the post-processor for an outer fold, or else for a model."""
        if (postprocessor := self._problem.scoring.postprocessor) is None:
            return None
        inner = [self._inner_split(self._labelled(m, target), outer) for m in cell.members]
        if not (splits := list(filter(None, inner))):
            return None
        needs, split = tuple(self._fold_tasks(cell, target, splits)), splits[0]
        recipe = Recipe(
            {
                "folds": keys_of(needs),
                "rows": digest_of_numbers(*split.used),
                "truth": split.dataset.content,
                "problem": self._postprocessor_code,
            }
        )
        name = f"{'model' if outer is None else f'fold{outer + 1}'}-{file_label(cell.names)}"
        entry = Entry("rules", target, name, recipe)
        return FitRule(entry, postprocessor, split.rows, split.used, needs)

    def _model_stacking(self, cell: Cell, target: str) -> StackingData:
        blending = cell.blending or Blending()
        if len({self._labelled(m, target).sources[0].layout for m in cell.members}) > 1:
            raise _unlike_members(cell)
        if not blending.learns:
            return StackingData.empty(blending, len(cell.members))
        try:
            own, cause = self._out_of_fold(cell, target), self._one_fold
            if len(own.folds) > 1:
                return self._stacking(blending, [own, *self._of_other_targets(cell, target)])
        except InputError as error:
            cause = str(error).partition(". ")[0]
        warn(f"The model for {target} gets equal weights and no calibration: {cause}.")
        return StackingData.empty(blending, len(cell.members))

    @property
    def _one_fold(self) -> str:
        return f"the split {self._data.splitter.name} has no second fold to learn from"

    # eegrid's own code, which is a part of the keys too

    @cached_property
    def _graph_code(self) -> str:
        return _engine_code(Features)

    @cached_property
    def _fitting_code(self) -> str:
        return _engine_code(Train)

    @cached_property
    def _permuting_code(self) -> str:
        return _engine_code(FoldImportances)

    @cached_property
    def _postprocessor_code(self) -> Recipe:
        return fingerprint({"settings": self._problem.scoring.postprocessor}, of=self._problem.name)


def _engine_code(task: type[Task]) -> str:
    """Hash a kind of task with all of eegrid that it imports. Sources name their own libraries."""
    return Recipe({"code": closure(task.__module__).key, **library_parts("numpy")}).key


def _reading(part: Dataset, end: Node, stored: tuple[Node, ...]) -> Reading:
    """Plan how the table of one source is read, for a pipeline and its stored nodes."""
    table, rows = part.seen_by(end.scope)
    is_whole = any(node.own_scope != EXAMPLE for node in in_order([end], stored))
    return Reading(table.sources[0], places_of(table, [end]), rows, is_whole)


_ONE_RECORDING = (
    " Each Epochs of a list, and each file of them, counts as a recording. If they are from one, "
    "join them with mne.concatenate_epochs, or give Dataset.from_mne one name as recordings=."
)


def _training_rows(dataset: Dataset, fold: Fold | None) -> Array:
    rows = np.flatnonzero(dataset.trained) if fold is None else fold.train
    if len(present := np.unique(dataset.labels[rows])) < 2:
        where = f" in {fold.name}" if fold else ""
        names = [f"{n:g}" if dataset.has_numbers else f"'{dataset.classes[n]}'" for n in present]
        found = f"only {names[0]}" if names else "nothing"
        needed = "different numbers" if dataset.has_numbers else "whole examples of each class"
        are_lists = dataset.group_kind == "recordings" and dataset.preparation.origin == "epochs"
        raise InputError(
            f"The target '{dataset.target}' has {found} to train on{where}. "
            f"At least two {dataset.group_kind} need {needed}.{_ONE_RECORDING * are_lists}"
        )
    return rows


def _unlike_members(cell: Cell) -> InputError:
    return InputError(
        f"The members of {cell.names[1]} cut the data into different examples, so their "
        "predictions cannot be blended. Give them pipelines that ask for examples of one length."
    )
