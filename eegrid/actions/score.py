"""Score trained models on labelled data."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from common.data.context import warn_of_few_examples
from common.data.dataset import UNKNOWN, Dataset
from common.data.differences import warn_of_differences
from common.data.folds import grouped_widely
from common.engine.predict import Predict
from common.errors import InputError, some, warn
from common.model_files.model_file import ModelFile
from common.pipeline.graph import widest
from common.results.held_out import HeldOut, ScoredRows
from common.results.ranking import Ranking, rank_cells
from eegrid.actions.action import Action, CellNames
from eegrid.actions.matching import matched
from eegrid.actions.run import Run
from eegrid.outcome import Outcome


class _Test(NamedTuple):
    """One model, one target's labelled examples under the model's classes, and their tasks."""

    model: ModelFile
    dataset: Dataset
    tasks: list[Predict]
    is_familiar: bool  # whether the model was trained on any of them


class ModelScoring(Action):
    """The action that applies model files to labelled data, and scores and ranks them."""

    def __init__(self, run: Run, models: Sequence[ModelFile]) -> None:
        super().__init__(run)
        self.ranking: Ranking | None = None
        self._tests: dict[CellNames, dict[str, _Test]] = {}
        for model in models:
            model.check_pickles()
        for model, target in matched(run, models, [run.data_for(each).targets for each in models]):
            data, card = run.data_for(model), model.card
            dataset = _under_classes_of(model, data.labelled(model.pipelines[0], target))
            dataset, self._scoring = _regrouped(dataset, data.splitter.splits), data.problem.scoring
            self._scoring.check_score(dataset)
            warn_of_differences(dataset.sources, card.template, model.pipelines)
            warn_of_few_examples([dataset], model.pipelines)
            tasks = [run.planner.predictions(model, part) for part in dataset.by_source()]
            names = CellNames(card.pipeline, card.classifier)
            test = _Test(model, dataset, tasks, _warn_if_familiar(model, dataset))
            self._tests.setdefault(names, {})[target] = test
            run.used.setdefault(target, dataset)
            self.goals.setdefault(names, []).extend(tasks)
        data.account_for_unlabelled()
        designs = {
            tuple(sorted((target, each.dataset.content) for target, each in own.items()))
            for own in self._tests.values()
        }
        if len(designs) > 1:
            raise InputError(
                "These cells' models serve different examples. Score one cell at a time."
            )

    def gather(self, succeeded: Sequence[CellNames], outcome: Outcome) -> None:
        if not succeeded:
            return
        self.check_amplitudes(succeeded)
        tests = [dict(sorted(self._tests[names].items())) for names in succeeded]
        cells = [{target: self._held_out(test) for target, test in own.items()} for own in tests]
        self.ranking = rank_cells(self._scoring, cells)
        rows = []
        for names, own, rank in zip(succeeded, tests, self.ranking.ranks, strict=True):
            is_familiar = any(test.is_familiar for test in own.values())
            caution = (
                "too good: the model was trained on some of this data" if is_familiar else None
            )
            scope = widest(test.model.card.scope for test in own.values())
            about = {"caution": caution, "scope": scope, "chosen": None}
            rows.append(names._asdict() | asdict(rank) | about)
        order = self.ranking.order
        rows[order[0]]["chosen"] = self.ranking.chosen
        outcome.results.extend(rows[at] for at in order)
        leaderboard = {", ".join(succeeded[at]): cells[at] for at in order}
        outcome.tables.extend(map(asdict, self._scoring.tables(leaderboard)))

    def completed(self, outcome: Outcome) -> Outcome:
        return (
            outcome if self.ranking is None else outcome.judged(self.ranking, self.ranking.findings)
        )

    def _held_out(self, test: _Test) -> HeldOut:
        probabilities = np.concatenate([self.run.values[task.key].values for task in test.tasks])
        rows = np.flatnonzero(test.dataset.scored)
        scored = ScoredRows.of(test.dataset, [rows])
        return HeldOut(scored, probabilities[rows], (test.model.card.rule,))


def _regrouped(dataset: Dataset, splits: Sequence[str]) -> Dataset:
    """Let one subject's recordings or blocks give the interval, where there is only one."""
    if len(dataset.group_names) > 1 or not dataset.timeline:
        return dataset
    return grouped_widely(
        dataset, ("recordings", "blocks") if "blocks" in splits else ("recordings",)
    )


def _under_classes_of(model: ModelFile, dataset: Dataset) -> Dataset:
    """Number the labels as a model does. Case counts only where its classes differ in that."""
    if dataset.has_numbers:
        return dataset
    card = model.card
    known = {name.casefold(): number for number, name in reversed(list(enumerate(card.classes)))}
    known |= {name: number for number, name in enumerate(card.classes)}
    numbers = np.array(
        [known.get(name, known.get(name.casefold(), UNKNOWN)) for name in dataset.classes]
    )
    used = np.unique(dataset.labels[dataset.scored & dataset.is_known])
    if strangers := [repr(dataset.classes[at]) for at in used if numbers[at] == UNKNOWN]:
        raise InputError(
            f"The data has the label {some(strangers)}, but {model.path} knows only "
            f"{some(card.classes)}. Rename the labels, or leave those examples out."
        )
    labels = np.where(dataset.is_known, numbers[dataset.labels], UNKNOWN)
    return dataset.replace(
        labels=labels, classes=card.classes, classes_are_texts=card.classes_are_texts
    )


def _warn_if_familiar(model: ModelFile, dataset: Dataset) -> bool:
    if model.card.trained_on is None:
        warn(f"{model.path} does not say what it was trained on. Make sure that this is new data.")
        return False
    if shared := len(set(model.card.trained_on.split()) & set(dataset.signatures)):
        warn(
            f"{model.path} was trained on {shared:,} of these {len(dataset.signatures):,} files or "
            "trials, so its score is too good. Score it on data that took no part in training."
        )
    return bool(shared)
