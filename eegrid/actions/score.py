"""Score trained models on labelled data."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from common.data.dataset import EVERYONE, Dataset
from common.data.folds import grouped_widely
from common.engine.predict import Predict
from common.errors import InputError, some, warn
from common.model_files.model_file import ModelFile
from common.results.held_out import HeldOut, ScoredRows
from common.results.ranking import Ranking, rank_cells
from eegrid.actions.action import Action, CellNames
from eegrid.actions.run import Run
from eegrid.outcome import Outcome


class _Test(NamedTuple):
    """One model, one target's labelled examples under the model's classes, and their tasks."""

    model: ModelFile
    dataset: Dataset
    tasks: list[Predict]
    is_familiar: bool  # whether the model was trained on any of them


class Scoring(Action):
    """The action that applies model files to labelled data, and scores and ranks them."""

    def __init__(self, run: Run, models: Sequence[ModelFile]) -> None:
        super().__init__(run)
        self.ranking: Ranking | None = None
        self._tests: dict[CellNames, dict[str, _Test]] = {}
        for model in models:
            model.check_pickles()
            self._problem = run.problem_of(model.card)
            self._problem.is_only_scoring = True
            names = CellNames(model.card.pipeline, model.card.classifier)
            for dataset in self._datasets(model, is_alone=len(models) == 1):
                tasks = [run.planner.predictions(model, source) for source in dataset.sources]
                test = _Test(model, dataset, tasks, _warn_if_familiar(model, dataset))
                own = self._tests.setdefault(names, {})
                if (rival := own.setdefault(dataset.target, test).model) is not model:
                    raise InputError(
                        f"{rival.path} and {model.path} are of one cell and target. Pass one."
                    )
                run.used.setdefault(dataset.target, dataset)
                self.goals.setdefault(names, []).extend(tasks)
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
        self.ranking = rank_cells(self._problem, cells)
        rows = []
        for names, own, rank in zip(succeeded, tests, self.ranking.ranks, strict=True):
            is_familiar = any(test.is_familiar for test in own.values())
            caution = (
                "too good: the model was trained on some of this data" if is_familiar else None
            )
            rows.append(names._asdict() | asdict(rank) | {"caution": caution, "chosen": None})
        order = self.ranking.order
        rows[order[0]]["chosen"] = self.ranking.chosen
        outcome.results.extend(rows[at] for at in order)
        leaderboard = {", ".join(succeeded[at]): cells[at] for at in order}
        outcome.tables.extend(map(asdict, self._problem.tables(leaderboard)))

    def completed(self, outcome: Outcome) -> Outcome:
        if self.ranking is None:
            return outcome
        return replace(outcome, chance=self.ranking.chance, chosen=self.ranking.chosen)

    def _datasets(self, model: ModelFile, *, is_alone: bool) -> list[Dataset]:
        """Load the target that a model was trained for, unless --target gives it another."""
        card, run = model.card, self.run
        found = run.load(self._problem, self._problem.variant(model.pipelines[0]))
        serves_any = card.target == EVERYONE or (is_alone and run.settings.target)
        own = [d for target, d in found.items() if serves_any or target in (card.target, EVERYONE)]
        if not own:
            raise InputError(
                f"{model.path} was trained for {card.target}, but {run.settings.given_data()} "
                f"holds {some(list(found))}. To score it on one of those, pass --target."
            )
        return [self._regrouped(_under_classes_of(model, each.labelled)) for each in own]

    def _regrouped(self, dataset: Dataset) -> Dataset:
        """Let one subject's recordings or blocks give the interval, where there is only one."""
        if len(dataset.group_names) > 1 or not dataset.timeline:
            return dataset
        if "blocks" in self._problem.splits:
            return grouped_widely(dataset, ("recordings", "blocks"))
        return grouped_widely(dataset, ("recordings",))

    def _held_out(self, test: _Test) -> HeldOut:
        probabilities = np.concatenate([self.run.values[task.key].values for task in test.tasks])
        rows = np.flatnonzero(test.dataset.scored)
        scored = ScoredRows.of(test.dataset, [rows])
        return HeldOut(scored, probabilities[rows], (test.model.card.rule,))


def _under_classes_of(model: ModelFile, dataset: Dataset) -> Dataset:
    known = [name.casefold() for name in model.card.classes]
    used = [
        dataset.classes[number]
        for number in np.unique(dataset.labels[dataset.scored])
        if number >= 0
    ]
    if strangers := [repr(name) for name in used if name.casefold() not in known]:
        raise InputError(
            f"The data has the label {some(strangers)}, but {model.path} knows only "
            f"{some(model.card.classes)}. Rename the labels, or leave those examples out."
        )
    numbers = np.array([known.index(n.casefold()) if n in used else 0 for n in dataset.classes])
    labels = np.where(dataset.labels < 0, dataset.labels, numbers[dataset.labels])
    return dataset.replace(labels=labels, classes=model.card.classes)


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
