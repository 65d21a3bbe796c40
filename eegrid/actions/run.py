"""What all actions on a grid share: the data, a planner, and workers."""

import contextlib
import logging
import time
import warnings
from collections.abc import Hashable, Sequence
from functools import cached_property
from pathlib import Path
from types import TracebackType
from typing import Any, Literal, Self, TypeAlias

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
from common.engine.scheduler import Progress, Scheduler, Workload
from common.engine.task import Task
from common.engine.termination import ending_cleanly
from common.engine.worker import Failure
from common.errors import InputError, Remarks, gathering_remarks
from common.io.atomic import explaining_failure
from common.model_files.model_file import ModelCard
from common.own_code import check_own_code
from common.pipeline import Pipeline
from common.pipeline.chunks import usable_cores
from common.problems.base import DataRequest, Problem
from common.problems.classification import Classification
from eegrid.actions.guessing import refuse_if_another_problem_fits
from eegrid.grids.auto import AUTO, auto_grid
from eegrid.grids.cells import cells_of, read_grid
from eegrid.grids.grid_file import libraries_of
from eegrid.names import catalogue
from eegrid.outcome import no_tasks
from eegrid.settings import Settings

_PRUNING_INTERVAL_S = 600

Examples: TypeAlias = Literal["labelled", "unlabelled", "all"]


class Run:
    """The problem, the data, the planner and the workers of one command.

    Nothing is written until `execute`, so bad input leaves no trace. `wants` says which examples
    the command is about.
    """

    def __init__(
        self, settings: Settings, progress: Progress | None, *, is_dry: bool, wants: Examples
    ) -> None:
        check_own_code()
        self.settings, self._wants = settings, wants
        self._datasets: dict[Hashable, dict[str, Dataset]] = {}
        self.cores = settings.jobs or usable_cores()
        self.values: dict[str, Any] = {}
        self.task_counts = no_tasks()
        self.tables: list[dict[str, Any]] = []  # for the outcome, about choices that were made
        self.used: dict[str, Dataset] = {}  # by target
        self._remarks = Remarks()
        self._failures: dict[str, Failure] = {}
        self._progress = progress or (lambda stage, done, total: None)
        self._is_dry = is_dry
        self._ending = contextlib.ExitStack()
        self._pruned_at = time.monotonic()
        self._pool: Pool = LocalPool(self.cores)
        self._files = FileIndex(settings.data_cache_dir, self.cores, self._on_read)
        self.set_problem(self._problem())

    def __enter__(self) -> Self:
        self._ending.enter_context(ending_cleanly())
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._pool.close()
        self._ending.__exit__(kind, error, traceback)

    def set_problem(self, problem: Problem) -> None:
        """Set the problem and make its planner. This must come before any data is loaded."""
        self.problem, self.planner = problem, Planner(problem, self.datasets)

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
        is_auto = self.settings.grid == AUTO or self._is_auto_by_default
        grid = auto_grid(self.problem, self._labelled()) if is_auto else self.grid_definition
        return cells_of(self.settings, self.problem, grid)

    @property
    def cells_to_train(self) -> list[Cell]:
        """The cells that get models. Unless `auto` was asked for by name, its ensemble serves."""
        return self.cells[-1:] if self._is_auto_by_default else self.cells

    @property
    def _is_auto_by_default(self) -> bool:
        given = self.settings
        names_cells = given.grid or given.pipeline or given.classifier or given.ensemble
        return isinstance(self.problem, Classification) and not names_cells and self._wants != "all"

    def _labelled(self) -> list[Dataset]:
        return [each.labelled for each in self.datasets(Pipeline()).values() if each.trained.any()]

    @cached_property
    def targets(self) -> list[str]:
        """The targets' names: those of some subjects, or one name for all."""
        return list(self.datasets(self.cells[0].pipeline))

    def datasets(self, pipeline: Pipeline) -> dict[str, Dataset]:
        """Load each target's examples for a pipeline. Most pipelines share the same."""
        if pipeline.gen_ictal and self.problem.name != "seizure":
            raise InputError(
                f"gen_ is for the problem seizure, not {self.problem.name}. Leave it out."
            )
        if (variant := self.problem.variant(pipeline)) not in self._datasets:
            self._datasets[variant] = self.load(self.problem, variant)
            self.used = self._datasets[variant] | self.used
        return self._datasets[variant]

    def load(
        self, problem: Problem, variant: Hashable, *, for_model: str | None = None
    ) -> dict[str, Dataset]:
        """Have a problem load the data, and return each target's Dataset by its name."""
        data, subjects = self.settings.given_data(), self.settings.target
        predicts, only = self._wants != "labelled", self._wants == "unlabelled"
        request = DataRequest(data, self._files, subjects, variant, predicts, for_model, only)
        try:
            with gathering_remarks() as remarks:
                loaded = {dataset.target: dataset for dataset in problem.load(request)}
        except InputError:
            if "problem" not in self.settings.model_fields_set:
                refuse_if_another_problem_fits(request.path)
            raise
        self._remarks.left_out += remarks.left_out
        self._remarks.warnings += remarks.warnings
        return loaded

    @cached_property
    def summary(self) -> DataSummary:
        """What is used of the data. Ask for it once an action has loaded all that it needs."""
        return DataSummary.of(self.used.values(), self._remarks)

    def contents(self, pipeline: Pipeline) -> dict[str, str]:
        """Find the digest of each target's labelled data, as a cross-validation records it."""
        if self._wants == "labelled":
            return {target: each.content for target, each in self.datasets(pipeline).items()}
        data, variant = self.settings.given_data(), self.problem.variant(pipeline)
        request = DataRequest(data, self._files, self.settings.target, variant)
        try:
            with warnings.catch_warnings(action="ignore"):  # the load for the action gives them
                return {each.target: each.content for each in self.problem.load(request)}
        except InputError:  # a target that has nothing to predict may be unfit to train on
            return {target: each.content for target, each in self.datasets(pipeline).items()}

    def problem_of(self, card: ModelCard) -> Problem:
        """Set a problem up as a model was trained, but to read files as this run's settings say."""
        if card.problem != self.problem.name:
            raise InputError(
                f"The model for {card.target} is of the problem {card.problem}, not "
                f"{self.problem.name}. Leave out --problem, and pass models of one problem."
            )
        return catalogue.problem_of_model(card, self.settings.problem_options())

    def workload(self, goal_sets: Sequence[Sequence[Task]]) -> Workload:
        """Sort the tasks behind some goals into cached and missing, and probe the missing ones."""
        logging.getLogger("eegrid").info("\n".join(self.summary.lines()))
        cache = Cache(self.settings.data_cache_dir, is_only_looking=self._is_dry)
        workload = Workload((task for goals in goal_sets for task in goals), cache)
        probe(workload.missing.values())
        return workload

    def execute(self, goal_sets: Sequence[Sequence[Task]]) -> None:
        """Compute the tasks that the cache lacks. A set of goals ends at its first failure."""
        settings, workload = self.settings, self.workload(goal_sets)
        if settings.scheduler and workload.missing:
            self._pool = ClusterPool(settings.scheduler, settings.data_cache_dir)
        with explaining_failure(settings.data_cache_dir):
            settings.data_cache_dir.mkdir(parents=True, exist_ok=True)
        if workload.missing:
            self.keep_cache_within_limit()
        check_own_code()
        self._files.save()
        cache = Cache(settings.data_cache_dir)
        scheduler = Scheduler(
            workload,
            goal_sets,
            cache,
            self._pool,
            timeout_s=settings.timeout,
            progress=self._on_task,
        )
        with cache.scratch() as new_file:
            for source in workload.sources():
                source.share(new_file)
            scheduler.run()
        self.values, self._failures = scheduler.values, scheduler.failures
        self.task_counts = {
            "computed": scheduler.computed,
            "cached": len(scheduler.values) - scheduler.computed,
            "failed": len(scheduler.failures),
        }
        causes = [self.failure(goals) for goals in goal_sets]
        if causes[0] and all(cause and cause.kind == "input" for cause in causes):
            raise InputError(causes[0].message)

    def failure(self, goals: Sequence[Task]) -> Failure | None:
        return next((self._failures[t.key] for t in goals if t.key in self._failures), None)

    def keep_cache_within_limit(self) -> None:
        self._pruned_at = time.monotonic()
        if (limit := self.settings.cache_max_size) is not None:
            prune(self.settings.data_cache_dir, most_bytes=limit, older_than_s=None)

    def _problem(self) -> Problem:
        """Set the problem up. A grid file's `split` and `score` count where no others are given."""
        settings = self.settings
        options, split = settings.problem_options(), settings.split
        if issubclass(catalogue.problem_class(settings.problem), Classification):
            options, split = (
                {"score": self.grid_definition.get("score")} | options,
                split or self.grid_definition.get("split"),
            )
        return catalogue.problem(settings.problem, options, split)

    def _on_task(self, stage: str, done: int, total: int) -> None:
        if time.monotonic() - self._pruned_at > _PRUNING_INTERVAL_S:
            self.keep_cache_within_limit()
        self._progress(stage, done, total)

    def _on_read(self, done: int, total: int) -> None:
        if not done:  # new files mean new work
            cells = (
                () if self._wants == "all" else vars(self).get("cells", ())
            )  # an export fits none
            modules = (member.classifier.module for cell in cells for member in cell.members)
            self._warm_up(list(dict.fromkeys(modules)))
        self._progress("files", done, total)

    def _warm_up(self, imports: Sequence[str]) -> None:
        """Let a worker load its libraries on a core that would idle while the run is planned."""
        if not (self._is_dry or self.settings.scheduler):
            self._pool.warm_up(imports)
