"""Predict the unlabelled examples, with a grid's models or with model files."""

import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from common.data.context import warn_of_few_examples
from common.data.dataset import EVERYONE, Dataset
from common.data.differences import warn_of_differences
from common.engine.cells import Cell, file_label
from common.engine.predict import Predict, Train
from common.errors import InputError, warn
from common.io.atomic import write_bytes
from common.model_files.model_file import ModelFile
from common.problems.decision import Predictions
from common.problems.writers import Write, Writer
from eegrid.actions.action import Action, CellNames
from eegrid.actions.matching import matched
from eegrid.actions.run import Run
from eegrid.experiments.submissions import record_submission, stored_runs
from eegrid.outcome import Outcome


class _Use(NamedTuple):
    """A model, the tables of the sources that it is to predict, and the writer of its answers."""

    model: Train | ModelFile
    examples: Sequence[Dataset]
    writer: Writer


class Prediction(Action):
    """The action that applies models to the unlabelled examples, and writes their predictions."""

    def __init__(self, run: Run, uses: Iterable[_Use]) -> None:
        super().__init__(run)
        self._tasks: dict[CellNames, list[tuple[Predict, Dataset, _Use]]] = {}
        for use in uses:
            card, sources = use.model.card, [each.sources[0] for each in use.examples]
            warn_of_differences(sources, card.template, use.model.pipelines)
            warn_of_few_examples(use.examples, use.model.pipelines)
            names = CellNames(card.pipeline, card.classifier)
            for examples in use.examples:
                task = run.planner.predictions(use.model, examples)
                self._tasks.setdefault(names, []).append((task, examples, use))
                self.goals.setdefault(names, []).append(task)
        self._writers = {names: self._writer(names) for names in self._tasks}

    @classmethod
    def of_cells(cls, run: Run, cells: Sequence[Cell]) -> "Prediction":
        """Predict with the models of some cells, which are trained first if need be."""
        data, uses = run.data, []
        targets = [each for each in data.targets if data.has_unlabelled(cells[0].pipeline, each)]
        _check_any(run, targets, data.targets)
        for cell, target in itertools.product(cells, targets):
            labelled = data.trainable(cell.pipeline, target)
            examples = data.unlabelled(cell.pipeline, target)
            run.used.setdefault(target, Dataset.concatenate([labelled, *examples]))
            model = run.planner.model(cell, target, run.settings.model_dir)
            uses.append(_Use(model, examples, run.problem.writer))
        return cls(run, uses)

    @classmethod
    def of_files(cls, run: Run, models: Sequence[ModelFile]) -> "Prediction":
        """Predict with model files: the data without labels, or all of it if there is none such."""
        offered, uses, answered = {}, [], {}
        for model in models:
            model.check_pickles()
            by_subject = run.data_for(model).items_by_subject()
            every = [item for items in by_subject.values() for item in items]
            offered[model] = {EVERYONE: every} if model.card.target == EVERYONE else by_subject
        for model, target in matched(run, models, list(offered.values())):
            data, items = run.data_for(model), offered[model][target]
            items = [item for item in items if not item.is_labelled] or items
            examples = data.examples(
                model.pipelines[0], [replace(item, target=target) for item in items]
            )
            answered[target] = bool(examples)
            if examples:
                run.used.setdefault(target, Dataset.concatenate(examples))
                uses.append(_Use(model, examples, data.problem.writer))
        _check_any(run, [target for target, has_any in answered.items() if has_any], answered)
        return cls(run, uses)

    def gather(self, succeeded: Sequence[CellNames], outcome: Outcome) -> None:
        run, folder = self.run, self.run.settings.submission_dir
        self.check_amplitudes(succeeded)
        runs = stored_runs(run.settings.results_dir)
        for names in succeeded:
            predictions = []
            for task, examples, use in self._tasks[names]:
                found = run.values[task.key]
                predictions.append(
                    Predictions(examples, found.values, use.model.card.classes, found.rule)
                )
            paths, pictures = (
                [_write_new(folder / n, c) for n, c in make(file_label(names), predictions).items()]
                for make in (self._writers[names], use.writer.pictures)
            )
            outcome.files.extend(paths)
            drawn = {"pictures": pictures} if pictures else {}
            scored_in = record_submission(run.settings.results_dir, runs, use.model.card, paths)
            outcome.results.append({**names._asdict(), "files": paths, "run": scored_in, **drawn})

    def _writer(self, names: CellNames) -> Write:
        model, _, writer = self._tasks[names][0][-1]
        if (sample := self.run.settings.sample_submission) is None:
            return writer.files
        examples = [each for _, each, _ in self._tasks[names]]
        return writer.submission(sample, examples, model.card.classes)


def _check_any(run: Run, with_examples: Collection[str], targets: Iterable[str]) -> None:
    """Refuse data that has nothing to predict, and name the targets that have nothing."""
    empty = [target for target in targets if target not in with_examples]
    if not with_examples:
        whose = "" if empty == [EVERYONE] else f" for {', '.join(empty)}"
        raise InputError(
            f"{run.settings.given_data()} holds nothing to predict{whose}. "
            f"Add {run.data.loader.unlabelled_examples}."
        )
    if empty:
        warn(f"There is nothing to predict for {', '.join(empty)}.")


def _write_new(wanted: Path, content: bytes) -> Path:
    """Write a file under a free name, since long names may differ only past their cut."""
    numbered = (wanted.with_stem(f"{wanted.stem}-{number}") for number in itertools.count(2))
    path = next(path for path in itertools.chain([wanted], numbered) if not path.exists())
    write_bytes(path, content)
    return path
