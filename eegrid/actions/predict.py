"""Predict the unlabelled examples, with a grid's models or with model files."""

import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from common.data.dataset import Source
from common.engine.cells import AnyCell
from common.engine.model_task import ModelTask
from common.engine.predicting import Predict
from common.errors import InputError, warn
from common.io.atomic import write_bytes
from common.models.model_file import ModelFile
from common.pipeline import Pipeline
from common.problems.base import Predictions, Problem, Target
from eegrid.actions.action import Action, CellNames
from eegrid.outcome import Outcome
from eegrid.run import Run


class _Use(NamedTuple):
    model: ModelTask | ModelFile
    target: Target
    problem: Problem


class Prediction(Action):
    def __init__(self, run: Run, uses: Iterable[_Use]) -> None:
        super().__init__(run)
        self._tasks: dict[CellNames, list[tuple[Predict, Source, _Use]]] = {}
        for use in uses:
            names = CellNames(use.model.card.pipeline, use.model.card.classifier)
            for source in use.target.unlabelled(use.model.pipelines[0]):
                task = run.planner.predictions(use.model, source)
                self._tasks.setdefault(names, []).append((task, source, use))
                self.goals.setdefault(names, []).append(task)

    @classmethod
    def of_cells(cls, run: Run, cells: Sequence[AnyCell]) -> "Prediction":
        targets = _with_unlabelled(run, run.targets, cells[0].pipeline)
        pairs = itertools.product(cells, targets)
        return cls(
            run, [_Use(run.model_task(c, target), target, run.problem) for c, target in pairs]
        )

    @classmethod
    def of_files(cls, run: Run, models: Sequence[ModelFile]) -> "Prediction":
        """Each model brings the options with which its examples were made."""
        uses: dict[tuple[str, str, str], _Use] = {}
        paths: dict[tuple[str, str, str], Path] = {}
        for model in models:
            model.check_versions()
            problem = run.problem_of(model.card)
            for target in _targets_of(run, problem, model, is_alone=len(models) == 1):
                names = model.card.pipeline, model.card.classifier, target.name
                if (rival := paths.setdefault(names, model.path)) != model.path:
                    raise InputError(
                        f"{rival} and {model.path} both predict {target.name}. Pass one."
                    )
                uses[names] = _Use(model, target, problem)
        if not uses:
            raise InputError("None of the models was trained for a chosen target. Check --target.")
        return cls(run, uses.values())

    def gather(self, succeeded: Sequence[CellNames], outcome: Outcome) -> None:
        run = self.run
        for names in succeeded:
            predictions = []
            for task, source, use in self._tasks[names]:
                found = run.values[task.key]
                predictions.append(
                    Predictions(source, found.values, use.model.card.classes, found.rule)
                )
            problem = self._tasks[names][0][-1].problem
            outputs = problem.outputs(f"{names.classifier}_{names.pipeline}", predictions)
            paths = [_write_new(run.settings.submission_dir / n, c) for n, c in outputs.items()]
            outcome.files.extend(paths)
            outcome.results.append({**names._asdict(), "files": paths})


def _targets_of(run: Run, problem: Problem, model: ModelFile, *, is_alone: bool) -> list[Target]:
    """A model serves the target that it was trained for, unless --target says otherwise."""
    is_chosen = bool(run.settings.target)
    served = Target.EVERYONE if is_alone and is_chosen else model.card.target
    targets = run.targets_of(problem, for_model=served)
    if not (is_alone and is_chosen):
        names = [target.name for target in targets]
        targets = [t for t in targets if t.name in (model.card.target, Target.EVERYONE)]
        if not targets and not is_chosen:
            raise InputError(
                f"{model.path} was trained for {model.card.target}, but {run.settings.data_path()} "
                f"holds {', '.join(names)}. To apply it to one of those, pass --target."
            )
    return _with_unlabelled(run, targets, model.pipelines[0]) if targets else []


def _with_unlabelled(run: Run, targets: Sequence[Target], pipeline: Pipeline) -> list[Target]:
    empty = [target.name for target in targets if not target.unlabelled(pipeline)]
    if len(empty) == len(targets):
        whose = "" if empty == [Target.EVERYONE] else f" for {', '.join(empty)}"
        raise InputError(
            f"{run.settings.data_path()} holds nothing to predict{whose}. "
            f"Add {run.problem.unlabelled_examples}."
        )
    if empty:
        warn(f"There is nothing to predict for {', '.join(empty)}.")
    return [target for target in targets if target.name not in empty]


def _write_new(wanted: Path, content: bytes) -> Path:
    """Long names that differ only past their cut must not overwrite each other."""
    numbered = (wanted.with_stem(f"{wanted.stem}-{number}") for number in itertools.count(2))
    path = next(path for path in itertools.chain([wanted], numbered) if not path.exists())
    write_bytes(path, content)
    return path
