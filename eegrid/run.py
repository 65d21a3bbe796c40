"""What all actions on a grid share: the data, a planner, and workers."""

import time
from collections.abc import Sequence
from functools import cached_property
from types import TracebackType
from typing import Any, Self

from common.cache.index import FileIndex
from common.cache.store import Cache
from common.cache.upkeep import prune
from common.engine.cells import AnyCell
from common.engine.cluster import ClusterPool
from common.engine.job import Failure
from common.engine.model_task import ModelTask
from common.engine.plan import Plan
from common.engine.planner import Planner
from common.engine.pool import LocalPool, Pool
from common.engine.probe import probe
from common.engine.scheduler import Progress, Scheduler
from common.engine.task import Task
from common.errors import InputError
from common.io.atomic import explaining_failure
from common.models.model_file import ModelCard
from common.pipeline.chunks import usable_cores
from common.problems.base import Problem, Target
from eegrid import catalogue
from eegrid.cells import cells_of
from eegrid.outcome import no_tasks
from eegrid.settings import Settings

_PRUNING_INTERVAL_S = 600


class Run:
    """One command's work. Nothing is written until `execute`, so bad input leaves no trace."""

    def __init__(self, settings: Settings, progress: Progress | None, *, is_dry: bool) -> None:
        self.settings = settings
        self.take_up(
            catalogue.problem(settings.problem, settings.problem_options(), settings.split)
        )
        self.cores = settings.jobs or usable_cores()
        self.values: dict[str, Any] = {}
        self.tasks = no_tasks()
        self.tables: list[dict[str, Any]] = []  # for the outcome, about choices that were made
        self._failures: dict[str, Failure] = {}
        self._progress = progress or (lambda stage, done, total: None)
        self._is_dry = is_dry
        self._pruned_at = time.monotonic()
        self._pool: Pool = LocalPool(self.cores)
        self._files = FileIndex(settings.data_cache_dir, self.cores, self._on_read)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._pool.close()

    def take_up(self, problem: Problem) -> None:
        """Only before the targets have been asked for."""
        self.problem, self.planner = problem, Planner(problem)

    @cached_property
    def cells(self) -> list[AnyCell]:
        return cells_of(self.settings, self.problem)

    @cached_property
    def targets(self) -> list[Target]:
        return self.targets_of(self.problem)

    def targets_of(self, problem: Problem, *, for_model: str | None = None) -> list[Target]:
        data, subjects = self.settings.data_path(), self.settings.target
        return problem.targets(data, self._files, subjects, for_model=for_model)

    def problem_of(self, card: ModelCard) -> Problem:
        """As the model was trained, but reading new files as this run's settings say."""
        if card.problem != self.problem.name:
            raise InputError(
                f"The model for {card.target} is of the problem {card.problem}, not "
                f"{self.problem.name}. Leave out --problem, and pass models of one problem."
            )
        given = self.settings.problem_options()
        free = self.problem.options_class.free_of_model
        options = card.options | {name: value for name, value in given.items() if name in free}
        return catalogue.problem(card.problem, options, card.split)

    def model_task(self, cell: AnyCell, target: Target) -> ModelTask:
        return self.planner.model(cell, target, self.settings.model_dir)

    def plan(self, goals: Sequence[Sequence[Task]]) -> Plan:
        cache = Cache(self.settings.data_cache_dir, is_only_looking=self._is_dry)
        plan = Plan((task for group in goals for task in group), cache)
        probe(plan.missing.values())
        return plan

    def execute(self, goals: Sequence[Sequence[Task]]) -> None:
        """Bring about each group of goals. A group is given up at its first failure."""
        settings, plan = self.settings, self.plan(goals)
        if settings.scheduler and plan.missing:
            self._pool = ClusterPool(settings.scheduler, settings.data_cache_dir)
        with explaining_failure(settings.data_cache_dir):
            settings.data_cache_dir.mkdir(parents=True, exist_ok=True)
        if plan.missing:
            self.keep_cache_within_limit()
        self._files.save()
        scheduler = Scheduler(
            plan,
            goals,
            Cache(settings.data_cache_dir),
            self._pool,
            timeout_s=settings.timeout,
            progress=self._on_task,
        )
        scheduler.run()
        self.values, self._failures = scheduler.values, scheduler.failures
        self.tasks = {
            "computed": scheduler.computed,
            "cached": len(scheduler.values) - scheduler.computed,
            "failed": len(scheduler.failures),
        }
        causes = [self.failure(group) for group in goals]
        if causes[0] and all(cause and cause.kind == "input" for cause in causes):
            raise InputError(causes[0].message)

    def failure(self, goals: Sequence[Task]) -> Failure | None:
        return next((self._failures[t.key] for t in goals if t.key in self._failures), None)

    def keep_cache_within_limit(self) -> None:
        self._pruned_at = time.monotonic()
        if (limit := self.settings.cache_max_size) is not None:
            prune(self.settings.data_cache_dir, most_bytes=limit, older_than_s=None)

    def _on_task(self, stage: str, done: int, total: int) -> None:
        if time.monotonic() - self._pruned_at > _PRUNING_INTERVAL_S:
            self.keep_cache_within_limit()
        self._progress(stage, done, total)

    def _on_read(self, done: int, total: int) -> None:
        # New files mean new work, so a worker may as well load its libraries meanwhile.
        if not (done or self._is_dry or self.settings.scheduler):
            self._pool.warm_up(["sklearn.ensemble", "scipy.io"])
        self._progress("files", done, total)
