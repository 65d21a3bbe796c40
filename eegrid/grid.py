"""The Python interface: whatever the command line does to a grid is one call on a `Grid`."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from common.data.dataset import Dataset
from common.engine.cells import Cell
from common.engine.scheduler import Progress
from common.errors import InputError, suggest
from common.model_files.model_file import ModelFile
from common.options import several
from common.problems.choices import checked_split, split_name
from common.quantities import read_seconds
from eegrid.actions.action import Action
from eegrid.actions.explain import Explanation
from eegrid.actions.export import Export
from eegrid.actions.predict import Prediction
from eegrid.actions.preview import preview
from eegrid.actions.run import Run
from eegrid.actions.score import ModelScoring
from eegrid.actions.train import Training
from eegrid.actions.validate import CrossValidation
from eegrid.experiments.best import left_unsaid
from eegrid.grids.cells import only_selects
from eegrid.outcome import Outcome
from eegrid.reporting.notebook import notebook_progress
from eegrid.settings import Settings, SettingsSource, StrPath, load_settings

_ACTIONS: dict[str, Callable[[Run], Action]] = {
    "cv": CrossValidation,
    "train": lambda run: Training(run, run.cells_to_train),
    "predict": lambda run: Prediction.of_cells(run, run.cells_to_train),
}


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Pipelines × classifiers on some data, to cross-validate, train, predict or export.

    What is not given here comes from the settings. Bad input raises `InputError`, and a cell that
    fails is listed in the outcome's `failures`.

    Parameters
    ----------
    settings : path or mapping, optional
        A settings file, or its contents. By default SETTINGS.json, if there is one.
    data : path, Dataset or mne.Epochs, optional
        Clips, a manifest, a folder or a file; or trials in memory.
    problem : str, optional
        A problem of `list_names()`. By default `trials` for a Dataset, and otherwise `seizure`.
    targets : sequence of str, optional
        The subjects to use. By default all.
    pipelines : sequence, optional
        Steps, their names, or expressions. By default the problem's own.
    classifiers : sequence, optional
        Estimators, pairs (estimator, name), names or expressions. By default the problem's own.
        With the setting `label-kind` at "numbers", they are regressors.
    ensembles : sequence, optional
        Further cells, each a `Mean`, `Stack`, `Ranks` or `Greedy`, its name or its expression; or
        "top5", "top5-ranks" or "greedy", which choose among all cells that have been scored.
    further_cells : sequence, optional
        Pairs (pipeline, classifier) to add, which are not crossed with the others.
    calibrate : bool, optional
        Whether each cell's probabilities are calibrated, for each target.
    grid : str or path, optional
        A built-in grid, or a .py file that defines some of those three lists.
    split : str or splitter, optional
        One of the problem's splits. `trials` and `labels` also take a scikit-learn splitter.
    score : str or callable, optional
        For `trials` and `labels`: a scikit-learn scorer or its name, or a function of the true
        labels and the predictions. Higher is better.
    forests : {"eegrid", "scikit-learn"}, optional
        Whose code grows random forests and extra trees. By default eegrid's, which is faster and
        grows the same trees.
    jobs : int, optional
        How many cores to use. By default all.
    timeout : float or str, optional
        The seconds, or a time such as "30m", after which one task fails its cell.
    scheduler : str, optional
        The address of a Dask scheduler to run on.
    options : mapping, optional
        The problem's own settings, such as `label` and `channel`.
    progress : callable, optional
        It is called with a stage's name, its finished tasks and its total.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Dataset, Grid
    >>> y = np.arange(40) % 2
    >>> X = np.random.default_rng(0).normal(0, 10, (40, 2, 128)) * (1 + y[:, None, None])
    >>> data = Dataset(X, y, rate=128, unit="uV", subjects=np.arange(40) // 10)
    >>> grid = Grid(data=data, pipelines=["bandpower"], classifiers=["lr"])
    >>> grid.cross_validate().results[0]["score"]
    1.0
    """

    settings: SettingsSource = None
    data: StrPath | Dataset | None = None
    problem: str | None = None
    targets: Sequence[str] = ()
    pipelines: Sequence[Any] = ()
    classifiers: Sequence[Any] = ()
    ensembles: Sequence[Any] = ()
    further_cells: Sequence[Any] = ()
    calibrate: bool | None = None
    grid: StrPath | None = None
    split: Any = None
    score: str | Callable[..., float] | None = None
    forests: str | None = None
    jobs: int | None = None
    timeout: float | str | None = None
    scheduler: str | None = None
    options: Mapping[str, Any] | None = None
    progress: Progress | None = None

    def cross_validate(
        self,
        *,
        controls: bool | None = None,
        permutations: int = 0,
        learning_curve: bool = False,
        budget: float | str | None = None,
        note: str = "",
        dry_run: bool = False,
    ) -> Outcome:
        """Score every cell on held-out rows, rank the cells, and keep the result.

        Parameters
        ----------
        controls : bool, optional
            Whether to score the controls too, such as the mains hum alone. By default they run with
            the grid `auto`, and whenever there are `covariates`.
        permutations : int, default 0
            How many times to repeat all cells with shuffled labels, for a p-value.
        learning_curve : bool, default False
            Whether to score the leader on growing parts of the training rows too.
        budget : float or str, optional
            The seconds, or a time such as "8h", within which the run ends with a ranking. Cells
            that are not finished by then are listed in the outcome's `unfinished`.
        note : str, optional
            A text by which to know this run in `runs`.
        dry_run : bool, default False
            Only count the tasks that are cached and those that are pending. With a budget, also
            `estimate` their time, by trying a few for up to 15 seconds.

        Returns
        -------
        Outcome
            Its `results` are the ranking, the best first, and its one file is the stored result.
        """
        if (
            isinstance(permutations, bool)
            or not isinstance(permutations, Integral)
            or permutations < 0
        ):
            raise InputError(
                f"permutations must be a number of shuffles, such as 100, and not {permutations!r}."
            )
        budget_s = (
            None if budget is None else math.inf if budget == math.inf else read_seconds(budget)
        )
        if budget_s == 0:
            raise InputError("The budget must be above zero, as in 90s, 30m or 8h.")
        checks = controls, int(permutations), learning_curve, budget_s, str(note or "")
        return self._perform(lambda run: CrossValidation(run, *checks), dry_run)

    def train(self, *, best: bool = False, dry_run: bool = False) -> Outcome:
        """Train on all labelled rows, and write a model file for each cell and target.

        Parameters
        ----------
        best : bool, default False
            Take the leader of the results so far, in place of the grid's cells.
        dry_run : bool, default False
            Only count the tasks that are cached and those that are pending.

        Returns
        -------
        Outcome
            Its `files` are the models.
        """
        return self._for_cells(Training, best, dry_run)

    def predict(
        self,
        *,
        best: bool = False,
        models: StrPath | Sequence[StrPath] = (),
        sample_submission: StrPath | None = None,
        dry_run: bool = False,
    ) -> Outcome:
        """Write predictions for the unlabelled data, training first if need be.

        Parameters
        ----------
        best : bool, default False
            Take the leader of the results so far, in place of the grid's cells.
        models : path or sequence of paths, optional
            Use these model files instead. If all of the data has labels, all of it is predicted.
        sample_submission : path, optional
            For `trials` and `labels`: a table whose ids, order and headings the output gets.
        dry_run : bool, default False
            Only count the tasks that are cached and those that are pending.

        Returns
        -------
        Outcome
            Its `files` hold the predictions. A row of its `results` also lists the `pictures` of
            windows that follow each other.
        """
        if not models:
            return self._for_cells(
                Prediction.of_cells,
                best,
                dry_run,
                sample_submission=sample_submission,
            )
        return self._with_models(
            models,
            Prediction.of_files,
            dry_run,
            best,
            sample_submission=sample_submission,
        )

    def score_models(self, models: StrPath | Sequence[StrPath]) -> Outcome:
        """Score trained models on labelled data, as `eegrid score` does.

        The data is cut as each model's was. A warning says if any of it took part in training.

        Parameters
        ----------
        models : path or sequence of paths
            Model files: one for all subjects, or one for each. Those of several cells are ranked.

        Returns
        -------
        Outcome
            Its `results` have a row for each cell, with a `score` and its `low` and `high`.
        """
        return self._with_models(models, ModelScoring, False, False)

    def explain(self, *, best: bool = False) -> Outcome:
        """Find which channels, bands and branches of its pipeline matter to each cell.

        In each fold, one part of the held-out features at a time is taken from other examples. Its
        importance is by how much the probability of the true class then falls, or for numbers R².

        Parameters
        ----------
        best : bool, default False
            Take the leader of the results so far, in place of the grid's cells.

        Returns
        -------
        Outcome
            Its `results` have a row for each cell and part, with its `kind` and `name`, its mean
            `importance`, the `std` and the values of the `folds`, and whether it `matters` beyond
            doubt. Its `files` hold those and a picture, which later reports show too.
        """
        return self._for_cells(Explanation, best, False)

    def export(self, output: StrPath = "exports", *, format: str | None = None) -> Outcome:
        """Write each pipeline's features for each target, with their names and the data's table.

        Parameters
        ----------
        output : path, default "exports"
            A folder or, for one pipeline and one target, a file that ends in its format.
        format : {"h5", "hkl", "csv"}, optional
            For a folder; by default h5.

        Returns
        -------
        Outcome
            Its `files` hold the features.
        """
        path = Path(output).expanduser().absolute()
        return self._perform(lambda run: Export(run, path, format), dry_run=False)

    def why(self, command: str = "cv") -> Outcome:
        """Say why a command would compute anything: which parameter, function or file changed.

        Parameters
        ----------
        command : {"cv", "train", "predict"}, default "cv"

        Returns
        -------
        Outcome
            That of a dry run, in which each cell's row also has its `reasons`.
        """
        if command not in _ACTIONS:
            raise InputError(f"There is no command '{command}'. {suggest(command, _ACTIONS)}")
        with self._run(is_dry=True) as run:
            return preview(_ACTIONS[command](run), with_reasons=True)

    def _with_models(
        self,
        models: StrPath | Sequence[StrPath],
        make: Callable[[Run, list[ModelFile]], Action],
        dry_run: bool,
        best: bool,
        **options: Any,
    ) -> Outcome:
        self._check_no_cells("--model", also=best)
        if self.calibrate:
            raise InputError("A model file cannot be calibrated. Train it with --calibrate.")
        paths = dict.fromkeys(Path(path).expanduser().absolute() for path in several(models))
        if not (files := [ModelFile(path) for path in paths]):
            raise InputError(
                "No model is given. Pass the file that `eegrid train` wrote as --model."
            )
        if self.split is not None and split_name(checked_split(self.split)) != files[0].card.split:
            raise InputError(
                "A model file is not cross-validated, so a split has no effect. Leave it out."
            )
        grid = dataclasses.replace(
            self, problem=self.problem or files[0].card.problem, split=files[0].card.split
        )
        return grid._perform(lambda run: make(run, files), dry_run, **options)

    def _perform(
        self,
        make: Callable[[Run], Action],
        dry_run: bool,
        *,
        sample_submission: StrPath | None = None,
    ) -> Outcome:
        with self._run(is_dry=dry_run, sample_submission=sample_submission) as run:
            return preview(make(run)) if dry_run else make(run).perform()

    def _for_cells(
        self, make: Callable[[Run, list[Cell]], Action], best: bool, dry_run: bool, **options: Any
    ) -> Outcome:
        if not best:
            return self._perform(lambda run: make(run, run.cells_to_train), dry_run, **options)
        self._check_no_cells("--best")
        grid = dataclasses.replace(self, **left_unsaid(self._settings()))
        return grid._perform(lambda run: make(run, [run.best_cell()]), dry_run, **options)

    def _check_no_cells(self, option: str, *, also: bool = False) -> None:
        if (
            self.pipelines
            or self.classifiers
            or self.ensembles
            or self.further_cells
            or self.grid
            or also
        ):
            raise InputError(
                f"{option} brings its own pipeline and classifier. Leave out either it or "
                "--pipeline, --classifier, --ensemble, --grid and the like. In Python, use a Grid "
                "without those, such as Grid(data=data)."
            )

    def _run(self, *, is_dry: bool, sample_submission: StrPath | None = None) -> Run:
        progress = self.progress or notebook_progress()
        settings = self._settings(sample_submission)
        if only_selects(settings):
            settings = dataclasses.replace(self, **left_unsaid(settings))._settings(
                sample_submission
            )
        return Run(settings, progress, is_dry=is_dry)

    def _settings(self, sample_submission: StrPath | None = None) -> Settings:
        return load_settings(
            self.settings,
            {**(self.options or {}), **({} if self.score is None else {"score": self.score})},
            data=_as_data(self.data),
            problem=self.problem,
            target=self.targets,
            pipeline=self.pipelines,
            classifier=self.classifiers,
            ensemble=self.ensembles,
            further_cells=self.further_cells,
            calibrate=self.calibrate,
            grid=self.grid,
            split=self.split,
            forests=self.forests,
            jobs=self.jobs,
            timeout=self.timeout,
            scheduler=self.scheduler,
            sample_submission=sample_submission,
        )


def _as_data(data: Any) -> Any:
    """Take MNE's epochs for a Dataset, and tell a user with a bare array how to make one."""
    if hasattr(data[0] if isinstance(data, list | tuple) and data else data, "event_id"):
        return Dataset.from_mne(data)
    if isinstance(data, np.ndarray | list | tuple):
        raise InputError(
            "An array does not say its labels, rate or unit. Pass "
            'data=Dataset(X, y, rate=HERTZ, unit="uV").'
        )
    return data
