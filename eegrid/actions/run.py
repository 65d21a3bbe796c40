"""What all actions on a grid share: the data, a planner, and workers."""

import contextlib
import logging
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from common.cache.index import FileIndex
from common.cache.store import Cache
from common.cache.upkeep import prune
from common.data.dataset import Dataset
from common.data.summary import DataSummary
from common.engine.cells import Cell
from common.engine.cluster import ClusterPool
from common.engine.planner import Planner
from common.engine.pool import LocalPool, Pool
from common.engine.probe import probe
from common.engine.scheduler import Pace, Progress, Scheduler, Workload
from common.engine.task import Task
from common.engine.termination import ending_cleanly
from common.engine.worker import Failure
from common.errors import InputError
from common.io.atomic import explaining_failure
from common.model_files.model_file import ModelFile
from common.own_code import check_own_code
from common.pipeline import Pipeline
from common.pipeline.chunks import usable_cores
from common.problems.loaders.base import DataRequest
from common.problems.loading import ProblemData
from common.problems.problem import Problem
from common.results.result_file import RunRecord
from eegrid.experiments.best import best_of, latest_experiment
from eegrid.experiments.experiment import design_of, runs_like
from eegrid.experiments.selection import Selector
from eegrid.grids.auto import AUTO, auto_grid
from eegrid.grids.cells import as_set, cells_of, only_selects, read_grid, selections_of
from eegrid.grids.ensembles import Greedy, Selection
from eegrid.grids.grid_file import libraries_of
from eegrid.names import catalogue
from eegrid.names.guessing import refuse_if_another_problem_fits
from eegrid.outcome import no_tasks
from eegrid.settings import Settings

_PRUNING_INTERVAL_S = 600
_BALANCED = (
    "A seeded choice of each fold's training rows, so that all folds train on like labels, since "
    "they are too small to be scored apart."
)


class Run:
    """The problem, the data, the planner and the workers of one command.

    Nothing is written until `execute`, so bad input leaves no trace.
    """

    def __init__(self, settings: Settings, progress: Progress | None, *, is_dry: bool) -> None:
        self.started = time.monotonic()
        check_own_code()
        self.settings = settings
        self.cores = settings.jobs or usable_cores()
        self.values: dict[str, Any] = {}
        self.task_counts = no_tasks()
        self.tables: list[dict[str, Any]] = []  # for the outcome, about choices that were made
        self.used: dict[str, Dataset] = {}  # by target, the examples that the action is about
        self._models_data: dict[str, ProblemData] = {}
        self._failures: dict[str, Failure] = {}
        self.progress = progress or _silent
        self._is_dry = is_dry
        self._ending = contextlib.ExitStack()
        self._pruned_at = time.monotonic()
        self._pool: Pool = LocalPool(self.cores)
        self._files = FileIndex(settings.data_cache_dir, self.cores, self._on_read)
        self.problem = self._problem()
        if only_selects(settings):
            _ = self._resumed

    def __enter__(self) -> Self:
        self._ending.enter_context(ending_cleanly())
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._pool.close()
        self._ending.__exit__(kind, error, traceback)
        is_unnamed = "problem" not in self.settings.model_fields_set and "data" in vars(self)
        if isinstance(error, InputError) and is_unnamed and not self.used:
            refuse_if_another_problem_fits(self.problem, self.data.request.path)

    @cached_property
    def data(self) -> ProblemData:
        """The data, as the run's problem sees it."""
        return self.data_of(self.problem)

    @cached_property
    def planner(self) -> Planner:
        return Planner(self.data)

    def data_of(self, problem: Problem) -> ProblemData:
        settings = self.settings
        request = DataRequest(settings.given_data(), self._files, settings.explicit_options)
        return ProblemData(problem, request, settings.target)

    def best_cell(self) -> Cell:
        """Find the best stored cell, and go on with the problem as that was scored."""
        cell, table = best_of(self._resumed, self.settings, self.problem)
        self.tables.append(table)
        return cell

    @cached_property
    def _resumed(self) -> list[RunRecord]:
        """The runs of the latest experiment on this data, whose settings this run takes over."""
        runs, self.data = latest_experiment(self.settings, self.problem, self.data_of)
        self.problem = self.data.problem
        return runs

    def earlier_runs(self, contents: Mapping[str, str]) -> list[RunRecord]:
        """Read the stored runs that this one can be ranked with. `contents` is of its targets."""
        about = self.problem.name, self.data.splitter.name, self.problem.options.described()
        return runs_like(self.settings.results_dir, design_of(*about, contents))

    @cached_property
    def selections(self) -> list[Selection]:
        """The ensembles whose members are to be chosen from the whole experiment."""
        return selections_of(self.settings, self.grid_definition)

    @cached_property
    def grid_definition(self) -> dict[str, Any]:
        """What the built-in grid or the grid file defines, if one is named."""
        name = self.settings.grid or ""
        if (
            name.lower().endswith(".py")
            and (libraries := libraries_of(Path(name)))
            and self.cores > 1
        ):
            self._warm_up(libraries)
        return read_grid(name)

    @cached_property
    def cells(self) -> list[Cell]:
        return self.cells_of_grid(self.grid_name)

    @property
    def grid_name(self) -> str | None:
        return self.settings.grid or self._default_grid

    @cached_property
    def cells_to_train(self) -> list[Cell]:
        """The cells that get models. Of the problem's default grid, only the ensemble does."""
        cells = self.cells[-1:] if self._default_grid else self.cells
        if not self.selections:
            return cells
        runs = self._resumed if only_selects(self.settings) else None
        contents = (
            {t: d.content for t, d in self.trainable(cells[0].pipeline).items()} if cells else {}
        )
        runs = runs or self.earlier_runs(contents)
        selectors = [Selector(each, self.problem.scoring, runs) for each in self.selections]
        chosen = [each.cell() for each in selectors]
        self.tables += [each.table() for each in selectors]
        return [*cells, *as_set(chosen, self.settings, self.problem)]

    def cells_of_grid(self, name: str | None) -> list[Cell]:
        """List the cells that the settings name, laid over those of the grid with this name."""
        grid = self.grid_definition
        further = list(self.settings.further_cells or grid.get("further_cells", ()))
        if name == AUTO or AUTO in further:
            auto = auto_grid(self.data, list(self.data.all_labelled(Pipeline()).values()))
            grid = auto if name == AUTO else {"ensembles": [Greedy(*auto["cells"])], **grid}
            further = (
                auto["cells"] + [each for each in further if each != AUTO]
                if AUTO in further
                else further
            )
        grid = {**grid, "further_cells": further}
        classifiers = self.settings.classifier or grid.get("classifiers") or ()
        if self.cores > 1 and any(isinstance(c, str) and "(" in c for c in classifiers):
            self._warm_up(["sklearn.linear_model"])  # to read an expression, this process does too
        return cells_of(self.settings, self.problem, grid)

    def trainable(self, pipeline: Pipeline) -> dict[str, Dataset]:
        """Load every target's labelled examples to train on, and note them for the summary."""
        datasets = {target: self.data.trainable(pipeline, target) for target in self.data.targets}
        self.used = datasets | self.used
        return datasets

    def data_for(self, model: ModelFile) -> ProblemData:
        """View the data as a model does, but read its files as this run's settings say."""
        card, options = model.card, self.problem.options
        if card.problem != self.problem.name:
            raise InputError(
                f"The model for {card.target} is of the problem {card.problem}, not "
                f"{self.problem.name}. Leave out --problem, and pass models of one problem."
            )
        if (key := repr((card.options, card.split, card.template))) not in self._models_data:
            self._models_data[key] = self.data.for_model(card.options, card.split, card.template)
        asked, kept = options.described(), self._models_data[key].problem.options.described()
        for name in self.settings.explicit_options:
            if asked[name] != kept[name]:
                raise InputError(
                    f"The setting '{name}' has no effect on a trained model, which keeps its own, "
                    f"{kept[name]!r}. Leave it out, or train again with it."
                )
        return self._models_data[key]

    @cached_property
    def summary(self) -> DataSummary:
        """What is used of the data. Ask for it once an action has loaded all that it needs."""
        summary = DataSummary.of(self.used.values(), self.data.remarks)
        return replace(
            summary, left_out=[*summary.left_out, *[_BALANCED] * self.data.has_balanced_folds]
        )

    def workload(self, goal_sets: Sequence[Sequence[Task]]) -> Workload:
        """Sort the tasks behind some goals into cached and missing, and probe the missing ones."""
        logging.getLogger("eegrid").info("\n".join(self.summary.lines()))
        cache = Cache(self.settings.data_cache_dir, is_only_looking=self._is_dry)
        workload = Workload((task for goals in goal_sets for task in goals), cache)
        probe(workload.missing.values())
        return workload

    def execute(
        self,
        goal_sets: Sequence[Sequence[Task]],
        beside: Sequence[Sequence[Task]] = (),
        pace: Pace | None = None,
        watch: Callable[[], None] = lambda: None,
    ) -> None:
        """Compute the tasks that the cache lacks. A set of goals ends at its first failure.

        Those `beside` them are welcome, but their success does not make up for a bad input.
        `values` grows as tasks end, and `watch` is called meanwhile.
        """
        self.task_counts = no_tasks()
        every = [*goal_sets, *beside]
        self._compute(self.workload(every), every, self._on_task, pace, watch)
        causes = [self.failure(goals) for goals in goal_sets]
        if causes and causes[0] and all(cause and cause.kind == "input" for cause in causes):
            raise InputError(causes[0].message)

    def execute_more(self, goal_sets: Sequence[Sequence[Task]]) -> None:
        """Compute further tasks, and add to the counts. The caller reports the progress."""
        goals = (task for own in goal_sets for task in own)
        workload = Workload(goals, Cache(self.settings.data_cache_dir))
        self._compute(workload, goal_sets, lambda *_: self._prune_if_due())

    def rehearse(self, goal_sets: Sequence[Sequence[Task]], pace: Pace) -> Scheduler:
        """Compute some tasks in a cache that is then thrown away, to learn what they take."""
        with (
            tempfile.TemporaryDirectory() as folder,
            contextlib.closing(LocalPool(self.cores)) as pool,
        ):
            cache = Cache(Path(folder))
            workload = Workload((task for goals in goal_sets for task in goals), cache)
            scheduler = Scheduler(
                workload, goal_sets, cache, pool, timeout_s=None, progress=_silent
            )
            with cache.scratch() as new_file:
                for source in workload.sources():
                    source.share(new_file)
                scheduler.run(pace, lambda: None)
        return scheduler

    def _compute(
        self,
        workload: Workload,
        goal_sets: Sequence[Sequence[Task]],
        progress: Progress,
        pace: Pace | None = None,
        watch: Callable[[], None] = lambda: None,
    ) -> None:
        settings = self.settings
        if settings.scheduler and workload.missing and isinstance(self._pool, LocalPool):
            self._pool = ClusterPool(settings.scheduler, settings.data_cache_dir)
        with explaining_failure(settings.data_cache_dir):
            settings.data_cache_dir.mkdir(parents=True, exist_ok=True)
        if workload.missing:
            self.keep_cache_within_limit()
        check_own_code()
        self._files.save()
        cache = Cache(settings.data_cache_dir)
        scheduler = Scheduler(
            workload, goal_sets, cache, self._pool, timeout_s=settings.timeout, progress=progress
        )
        new_file = self._ending.enter_context(cache.scratch())  # later tasks may read it too
        for source in workload.sources():
            source.share(new_file)
        self.values, self._failures = scheduler.values, scheduler.failures
        try:
            scheduler.run(pace or Pace(), watch)
        finally:
            self.task_counts["computed"] += (
                len(scheduler.values) - len(workload.values) - scheduler.found
            )
            self.task_counts["cached"] += len(workload.values) + scheduler.found
            self.task_counts["failed"] += len(scheduler.failures)

    def has_reached(self, goals: Sequence[Task]) -> bool:
        return all(task.key in self.values for task in goals)

    def failure(self, goals: Sequence[Task]) -> Failure | None:
        return next((self._failures[t.key] for t in goals if t.key in self._failures), None)

    def keep_cache_within_limit(self) -> None:
        self._pruned_at = time.monotonic()
        if (limit := self.settings.cache_max_size) is not None:
            prune(self.settings.data_cache_dir, most_bytes=limit, older_than_s=None)

    @property
    def _default_grid(self) -> str | None:
        """The problem's own grid, if the settings name no cell."""
        given = self.settings
        names_cells = (
            given.grid
            or given.pipeline
            or given.classifier
            or given.ensemble
            or given.further_cells
        )
        return None if names_cells else self.problem.default_grid

    def _problem(self) -> Problem:
        """Set the problem up. If it takes a score, a grid file may give that and the split."""
        settings = self.settings
        options, split = settings.problem_options(), settings.split
        kind = catalogue.problem_class(settings.problem)
        if "score" in kind.options_class.names():
            options = {"score": self.grid_definition.get("score")} | options
            split = split or self.grid_definition.get("split")
        return kind(options, split)

    def _prune_if_due(self) -> None:
        if time.monotonic() - self._pruned_at > _PRUNING_INTERVAL_S:
            self.keep_cache_within_limit()

    def _on_task(self, stage: str, done: int, total: int) -> None:
        self._prune_if_due()
        self.progress(stage, done, total)

    def _on_read(self, done: int, total: int) -> None:
        if not done:  # new files mean new work
            cells = vars(self).get("cells", ())
            modules = (member.classifier.module for cell in cells for member in cell.members)
            self._warm_up(list(dict.fromkeys(modules)))
        self.progress("files", done, total)

    def _warm_up(self, imports: Sequence[str]) -> None:
        """Let a worker load its libraries on a core that would idle while the run is planned."""
        if not (self._is_dry or self.settings.scheduler):
            self._pool.warm_up(imports)


def _silent(stage: str, done: int, total: int) -> None:
    pass
