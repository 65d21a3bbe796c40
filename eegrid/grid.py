"""The Python interface: whatever the command line does to a grid is one call on a `Grid`."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from common.engine.cells import Cell
from common.engine.scheduler import Progress
from common.errors import InputError, suggest
from common.models.model_file import ModelFile
from common.options import several
from eegrid.actions.action import Action
from eegrid.actions.best import best_cell
from eegrid.actions.export import Export
from eegrid.actions.predict import Prediction
from eegrid.actions.preview import preview
from eegrid.actions.train import Training
from eegrid.actions.validate import CrossValidation
from eegrid.outcome import Outcome
from eegrid.run import Run
from eegrid.settings import SettingsSource, StrPath, load_settings

_ACTIONS: dict[str, Callable[[Run], Action]] = {
    "cv": CrossValidation,
    "train": lambda run: Training(run, run.cells),
    "predict": lambda run: Prediction.of_cells(run, run.cells),
}


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Targets × pipelines × classifiers. What is not given here comes from the settings.

    settings: a settings file, or its contents as a mapping. Default: SETTINGS.json, if it exists.
    pipelines: steps, names or expressions.
    classifiers: estimators, (estimator, name) pairs, names or expressions.
    ensembles: further cells, each a `Mean`, a `Stack`, its name or its expression.
    calibrate: whether each cell's probabilities are calibrated, for each target.
    grid: a built-in grid, or a .py file that defines some of those three lists.
    options: the problem's own settings, such as `rate` and `channel`.
    progress: called with a stage's name, its finished tasks and its total.

    The other fields are the command line's options. Bad input raises `InputError`; a cell that
    fails is listed in the outcome's `failures`. With `dry_run`, a method only counts its tasks.
    """

    settings: SettingsSource = None
    data: StrPath | None = None
    problem: str | None = None
    targets: Sequence[str] = ()
    pipelines: Sequence[Any] = ()
    classifiers: Sequence[Any] = ()
    ensembles: Sequence[Any] = ()
    calibrate: bool | None = None
    grid: StrPath | None = None
    split: str | None = None
    jobs: int | None = None
    timeout: float | str | None = None
    scheduler: str | None = None
    options: Mapping[str, Any] | None = None
    progress: Progress | None = None

    def cross_validate(self, *, dry_run: bool = False) -> Outcome:
        """Score every cell on held-out rows, rank the cells, and keep the result."""
        return self._perform(CrossValidation, dry_run)

    def train(self, *, best: bool = False, dry_run: bool = False) -> Outcome:
        """Write a model file for every target, for every cell or for the `best` one so far."""
        return self._perform(lambda run: Training(run, self._cells(run, best)), dry_run)

    def predict(
        self, *, best: bool = False, models: StrPath | Sequence[StrPath] = (), dry_run: bool = False
    ) -> Outcome:
        """Write predictions, training first if need be; or else use these model files."""
        if not models:
            return self._perform(
                lambda run: Prediction.of_cells(run, self._cells(run, best)), dry_run, predicts=True
            )
        self._check_no_cells("--model", also=best)
        if self.calibrate:
            raise InputError("A model file cannot be calibrated. Train it with --calibrate.")
        paths = dict.fromkeys(Path(path).expanduser().absolute() for path in several(models))
        files = [ModelFile(path) for path in paths]
        grid = dataclasses.replace(
            self, problem=self.problem or files[0].card.problem, split=files[0].card.split
        )
        return grid._perform(lambda run: Prediction.of_files(run, files), dry_run, predicts=True)

    def export(self, output: StrPath = "exports", *, format: str | None = None) -> Outcome:
        """Write each pipeline's features for each target, as `h5`, `hkl` or `csv`.

        `output` is a folder or, for one pipeline and one target, a file with one of those endings.
        """
        path = Path(output).expanduser().absolute()
        return self._perform(lambda run: Export(run, path, format), dry_run=False, predicts=True)

    def why(self, command: str = "cv") -> Outcome:
        """A dry run of `cv`, `train` or `predict`, with each cell's `reasons`: what has changed."""
        if command not in _ACTIONS:
            raise InputError(f"There is no command '{command}'. {suggest(command, _ACTIONS)}")
        with self._run(is_dry=True, predicts=command == "predict") as run:
            return preview(_ACTIONS[command](run), with_reasons=True)

    def _perform(
        self, make: Callable[[Run], Action], dry_run: bool, *, predicts: bool = False
    ) -> Outcome:
        with self._run(is_dry=dry_run, predicts=predicts) as run:
            return preview(make(run)) if dry_run else make(run).perform()

    def _cells(self, run: Run, best: bool) -> list[Cell]:
        if not best:
            return run.cells
        self._check_no_cells("--best")
        return [best_cell(run)]

    def _check_no_cells(self, option: str, *, also: bool = False) -> None:
        if self.pipelines or self.classifiers or self.ensembles or self.grid or also:
            raise InputError(
                f"{option} brings its own pipeline and classifier. Leave out either it or "
                "--pipeline, --classifier, --ensemble, --grid and the like."
            )

    def _run(self, *, is_dry: bool, predicts: bool) -> Run:
        settings = load_settings(
            self.settings,
            self.options,
            data=self.data,
            problem=self.problem,
            target=self.targets,
            pipeline=self.pipelines,
            classifier=self.classifiers,
            ensemble=self.ensembles,
            calibrate=self.calibrate,
            grid=self.grid,
            split=self.split,
            jobs=self.jobs,
            timeout=self.timeout,
            scheduler=self.scheduler,
        )
        return Run(settings, self.progress, is_dry=is_dry, predicts=predicts)
