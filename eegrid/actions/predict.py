"""Predict the unlabelled examples, with a grid's models or with model files."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from common.data.dataset import EVERYONE, Dataset
from common.engine.cells import Cell, file_label
from common.engine.predict import ModelTask, Predict
from common.errors import InputError, warn
from common.io.atomic import stamped, write_bytes
from common.io.submission import SampleSubmission
from common.model_files.model_file import ModelFile
from common.problems.base import Predictions, Problem
from common.problems.classification import Classification
from eegrid.actions.action import Action, CellNames
from eegrid.actions.run import Run
from eegrid.outcome import Outcome

_Writer: TypeAlias = Callable[[str, Sequence[Predictions]], dict[str, bytes]]


class _Use(NamedTuple):
    """A model, with the examples that it is to predict and the problem that cut them."""

    model: ModelTask | ModelFile
    dataset: Dataset
    problem: Problem


class Prediction(Action):
    """The action that applies models to the unlabelled examples, and writes their predictions."""

    def __init__(self, run: Run, uses: Iterable[_Use]) -> None:
        super().__init__(run)
        self._tasks: dict[CellNames, list[tuple[Predict, Dataset, _Use]]] = {}
        for use in uses:
            run.used.setdefault(use.dataset.target, use.dataset)
            names = CellNames(use.model.card.pipeline, use.model.card.classifier)
            for examples in use.dataset.unlabelled:
                task = run.planner.predictions(use.model, examples.sources[0])
                self._tasks.setdefault(names, []).append((task, examples, use))
                self.goals.setdefault(names, []).append(task)
        sample = run.settings.sample_submission
        self._submissions = {
            names: self._submission(names, sample) for names in self._tasks if sample
        }

    @classmethod
    def of_cells(cls, run: Run, cells: Sequence[Cell]) -> "Prediction":
        """Predict with the models of some cells, which are trained first if need be."""
        datasets = _with_unlabelled(run, list(run.datasets(cells[0].pipeline).values()))
        folder, uses = run.settings.model_dir, []
        for cell, target in itertools.product(cells, [each.target for each in datasets]):
            dataset = run.datasets(cell.pipeline)[target]
            uses.append(_Use(run.planner.model(cell, target, folder), dataset, run.problem))
        return cls(run, uses)

    @classmethod
    def of_files(cls, run: Run, models: Sequence[ModelFile]) -> "Prediction":
        """Predict with model files. Each brings the options with which its examples were cut."""
        uses: dict[tuple[str, str, str], _Use] = {}
        paths: dict[tuple[str, str, str], Path] = {}
        for model in models:
            model.check_pickles()
            problem = run.problem_of(model.card)
            for dataset in _datasets_for(run, problem, model, is_alone=len(models) == 1):
                names = model.card.pipeline, model.card.classifier, dataset.target
                if (rival := paths.setdefault(names, model.path)) != model.path:
                    raise InputError(
                        f"{rival} and {model.path} both predict {dataset.target}. Pass one."
                    )
                uses[names] = _Use(model, dataset, problem)
        if not uses:
            raise InputError("None of the models was trained for a chosen target. Check --target.")
        return cls(run, uses.values())

    def gather(self, succeeded: Sequence[CellNames], outcome: Outcome) -> None:
        run = self.run
        self.check_amplitudes(succeeded)
        for names in succeeded:
            predictions = []
            for task, examples, use in self._tasks[names]:
                found = run.values[task.key]
                predictions.append(
                    Predictions(examples, found.values, use.model.card.classes, found.rule)
                )
            problem = self._tasks[names][0][-1].problem
            write = self._submissions.get(names, problem.outputs)
            outputs = write(file_label(names), predictions)
            paths = [_write_new(run.settings.submission_dir / n, c) for n, c in outputs.items()]
            outcome.files.extend(paths)
            outcome.results.append({**names._asdict(), "files": paths})

    def _submission(self, names: CellNames, path: Path) -> _Writer:
        """Match a sample submission to what will be predicted, before any work is spent on it."""
        model, _, problem = self._tasks[names][0][-1]
        if not isinstance(problem, Classification):
            raise InputError(
                f"--sample-submission is for the problems trials and labels, not {problem.name}. "
                "Leave it out."
            )
        sample, classes = SampleSubmission(path, problem.options.encoding), model.card.classes
        answers = [
            each for _, examples, _ in self._tasks[names] for each in problem.output_rows(examples)
        ]
        rows, columns = (
            sample.rows_of([each.names for each in answers]),
            sample.columns_for(classes),
        )
        if unasked := len(answers) - len(set(rows)):
            warn(f"{path} does not ask for {unasked} of the predictions, so they are left out.")

        def write(cell: str, predictions: Sequence[Predictions]) -> dict[str, bytes]:
            probabilities = np.vstack(list(map(problem.output_probabilities, predictions)))[rows]
            return {
                f"{stamped('submission', cell)}.csv": sample.filled(columns, probabilities, classes)
            }

        return write


def _datasets_for(run: Run, problem: Problem, model: ModelFile, *, is_alone: bool) -> list[Dataset]:
    """Load the target that a model was trained for, unless --target gives it another."""
    is_chosen = bool(run.settings.target)
    served = EVERYONE if is_alone and is_chosen else model.card.target
    found = run.load(problem, problem.variant(model.pipelines[0]), for_model=served)
    datasets = list(found.values())
    if not (is_alone and is_chosen):
        datasets = [each for each in datasets if each.target in (model.card.target, EVERYONE)]
        if not datasets and not is_chosen:
            raise InputError(
                f"{model.path} was trained for {model.card.target}, but "
                f"{run.settings.given_data()} holds {', '.join(found)}. To apply it to one of "
                "those, pass --target."
            )
    return _with_unlabelled(run, datasets) if datasets else []


def _with_unlabelled(run: Run, datasets: Sequence[Dataset]) -> list[Dataset]:
    empty = [each.target for each in datasets if not each.unlabelled]
    if len(empty) == len(datasets):
        whose = "" if empty == [EVERYONE] else f" for {', '.join(empty)}"
        raise InputError(
            f"{run.settings.given_data()} holds nothing to predict{whose}. "
            f"Add {run.problem.unlabelled_examples}."
        )
    if empty:
        warn(f"There is nothing to predict for {', '.join(empty)}.")
    return [each for each in datasets if each.unlabelled]


def _write_new(wanted: Path, content: bytes) -> Path:
    """Write a file under a free name, since long names may differ only past their cut."""
    numbered = (wanted.with_stem(f"{wanted.stem}-{number}") for number in itertools.count(2))
    path = next(path for path in itertools.chain([wanted], numbered) if not path.exists())
    write_bytes(path, content)
    return path
