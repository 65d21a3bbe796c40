"""Find the tasks that the cache lacks, keep all cores busy with them, and outlive any failure."""

import contextlib
import math
import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any, TypeAlias

from common.cache.store import Cache, MissingEntryError
from common.cache.upkeep import remove_abandoned
from common.data.source import Source
from common.engine.features import Features
from common.engine.pool import Pool
from common.engine.task import Task
from common.engine.worker import Failure, Job, Reply
from common.errors import InputError, StorageError, warn
from common.io.atomic import remove_leftovers
from common.model_files import pickles
from common.own_code import check_own_code

Progress: TypeAlias = Callable[[str, int, int], None]
"""A function that is told a stage's name, how many of its tasks have ended, and how many it has."""

_STAGES = ("features", "folds", "blends", "rules", "importances", "models", "predictions")
_POLL_S = 0.2
_PATIENCE_S = 3.0  # how long a core may idle so that the last jobs can share out all cores
_LARGE_JOB_BYTES = 2**31  # such jobs take turns, each on all cores, rather than fill memory


class Workload:
    """The tasks behind some goals, sorted into those that are cached and those that are missing.

    It looks from the goals backwards, so the inputs of a finished task are never even opened.
    """

    def __init__(self, goals: Iterable[Task], cache: Cache) -> None:
        self.values: dict[str, Any] = {}  # of the finished tasks, by key
        self.cached: list[Task] = []
        self.missing: dict[str, Task] = {}  # each after its needs
        for goal in goals:
            self._visit(goal, cache)

    def _visit(self, task: Task, cache: Cache) -> None:
        if task.key in self.values or task.key in self.missing:
            return
        try:
            self.values[task.key] = task.fetch(cache)
            self.cached.append(task)
        except MissingEntryError:
            for need in task.needs:
                self._visit(need, cache)
            self.missing[task.key] = task

    def sources(self) -> set[Source]:
        """Find the sources that a worker may read, if only because an entry is pruned meanwhile."""
        seen, pending = set(self.missing.values()), list(self.missing.values())
        for task in pending:
            pending += [need for need in task.needs if need not in seen]
            seen.update(task.needs)
        return {task.source for task in seen if isinstance(task, Features)}

    def involved(self, goals: Iterable[Task]) -> list[Task]:
        """List the goals, and whatever the missing ones among them need."""
        found: dict[str, Task] = {}
        pending = list(goals)
        for task in pending:
            if task.key not in found:
                found[task.key] = task
                pending += task.needs if task.key in self.missing else ()
        return list(found.values())


@dataclass(eq=False)
class _Team:
    """Tasks that run as one job, with the threads and the memory that they were given."""

    tasks: list[Task]
    key: Hashable = None  # under which further tasks may join it while it waits
    not_before: float = 0.0
    threads: int = 1
    memory_bytes: int = 0


class Pace:
    """The order in which a run takes up its goals, and its end. This one takes all at once."""

    deadline = math.inf  # by `time.monotonic`
    is_exhausted = False  # whether it has named all goals

    def next_goals(self, scheduler: "Scheduler") -> Sequence[Task] | None:
        """Name some goals for the free cores, or None if that must wait for further results."""
        self.is_exhausted = True
        return list(scheduler.workload.missing.values())


class Scheduler:
    """The loop that sends a workload's missing tasks to a pool of workers.

    A set of goals, such as one cell's folds, is given up once anything that it needs fails.
    """

    def __init__(
        self,
        workload: Workload,
        goal_sets: Sequence[Sequence[Task]],
        cache: Cache,
        pool: Pool,
        *,
        timeout_s: float | None,
        progress: Progress,
    ) -> None:
        self.values = dict(workload.values)
        self.failures: dict[str, Failure] = {}
        self.workload, self.found = workload, 0  # how many of its tasks other runs have computed
        self.seconds: dict[str, float] = {}  # of one core, for each computed task
        self._cache, self._pool, self._timeout_s, self._progress = cache, pool, timeout_s, progress
        self._sets_of: dict[str, list[int]] = {}
        for number, goals in enumerate(goal_sets):
            for task in workload.involved(goals):
                self._sets_of.setdefault(task.key, []).append(number)
        self._failed_sets: dict[int, Failure] = {}
        self._unasked = {key: place for place, key in enumerate(workload.missing)}
        self._waiting: list[_Team] = []
        self._running: dict[Future[Reply | Failure], _Team] = {}
        self._totals = Counter(task.stage for task in workload.missing.values())
        self._ended: Counter[str] = Counter()
        self._epochs = {key: task.epochs for key, task in workload.missing.items() if task.epochs}
        self._epochs_done: int | None = None
        self._idle_since: float | None = None
        self._cut_short: list[Task] = []  # whose workers may have left something behind

    def run(self, pace: Pace, watch: Callable[[], None]) -> None:
        """Start jobs as cores come free, until all goals are done or failed, or the time is up.

        `watch` is called several times a second.
        """
        for stage in sorted(self._totals, key=_STAGES.index):
            self._progress(stage, 0, self._totals[stage])
        self._report_epochs()
        try:
            while self._take_up(pace) and (left_s := pace.deadline - time.monotonic()) > 0:
                self._start_what_fits()
                if not self._running and self._waiting:
                    time.sleep(_POLL_S)  # other runs hold all that is left
                for future in wait(self._running, min(_POLL_S, left_s), FIRST_COMPLETED).done:
                    self._receive(self._running.pop(future), future.result())
                self._report_epochs()
                watch()
        finally:
            self._stop_running_jobs()

    def _take_up(self, pace: Pace) -> bool:
        """Queue goals until each core has a job to go on with. Return whether any work is left."""
        while not pace.is_exhausted and pace.deadline > time.monotonic():
            is_busy = (
                len(self._running) + sum(map(self._is_ready, self._waiting)) > 2 * self._pool.slots
            )
            if is_busy or (goals := pace.next_goals(self)) is None:
                break
            new = [
                self.workload.missing[t.key]
                for t in self.workload.involved(goals)
                if t.key in self._unasked
            ]
            new.sort(key=lambda task: (_STAGES.index(task.stage), self._unasked.pop(task.key)))
            teams = {team.key: team for team in self._waiting}
            for task in new:
                if (key := (task.stage, task.team)) not in teams:
                    self._waiting.append(teams.setdefault(key, _Team([], key)))
                teams[key].tasks.append(task)
        return bool(self._waiting or self._running)

    def _stop_running_jobs(self) -> None:
        """End the jobs that an error, Ctrl-C or the clock cuts short, and tidy up after them."""
        if self._running:
            self._pool.close()
        self._cut_short += [task for team in self._running.values() for task in team.tasks]
        for task in self._cut_short:  # a model's file lies outside the cache
            with contextlib.suppress(MissingEntryError):  # its job may have got that far
                self.values[task.key] = task.fetch(self._cache)
            with contextlib.suppress(StorageError), self._cache.try_lock(task.key) as is_free:
                if is_free:
                    remove_leftovers(task.file(self._cache))
        if self._cut_short:
            with contextlib.suppress(StorageError):
                remove_abandoned(self._cache)

    def _report_epochs(self) -> None:
        done = sum(
            most if key in self.values or key in self.failures else self._pool.epochs.get(key, 0)
            for key, most in self._epochs.items()
        )
        if self._epochs and done != self._epochs_done:
            self._epochs_done = done
            self._progress("epochs", done, sum(self._epochs.values()))

    def _start_what_fits(self) -> None:
        for team in list(self._waiting):
            free = self._pool.cores - sum(running.threads for running in self._running.values())
            if free < 1:
                return
            self._drop_hopeless(team)
            if not team.tasks:
                self._waiting.remove(team)
            elif self._is_ready(team):
                if not self._allot(team, free):
                    return
                self._waiting.remove(team)
                self._start(team)

    def _drop_hopeless(self, team: _Team) -> None:
        for task in list(team.tasks):
            causes = [self.failures[need.key] for need in task.needs if need.key in self.failures]
            sets = self._sets_of.get(task.key, [])
            if sets and all(number in self._failed_sets for number in sets):
                causes.append(self._failed_sets[sets[0]])
            if causes:
                team.tasks.remove(task)
                self._fail(task, causes[0])

    def _is_ready(self, team: _Team) -> bool:
        needs = (need.key for task in team.tasks for need in task.needs)
        return team.not_before <= time.monotonic() and all(key in self.values for key in needs)

    def _allot(self, team: _Team, free: int) -> bool:
        """Give the team its memory and threads, and return whether it can start now."""
        team.memory_bytes = team.memory_bytes or team.tasks[0].memory_bytes(self._cache)
        in_use = sum(running.memory_bytes for running in self._running.values())
        if self._running and in_use + team.memory_bytes > self._pool.memory_bytes:
            return False
        share = 1
        if any(task.is_threaded for task in team.tasks):
            stage = team.tasks[0].stage
            peers = sum(other.tasks[0].stage == stage for other in self._waiting)
            side_by_side = min(peers, self._pool.memory_bytes // max(1, team.memory_bytes))
            side_by_side = 1 if team.memory_bytes > _LARGE_JOB_BYTES else side_by_side
            share = int(self._pool.cores // max(1, side_by_side))
            share = max(1, min(share, self._pool.threads_per_job))
        if share > free and not team.tasks[0].is_brief:
            self._idle_since = self._idle_since or time.monotonic()
            if time.monotonic() - self._idle_since < _PATIENCE_S:
                return False
        self._idle_since = None
        team.threads = min(share, free)
        return True

    def _start(self, team: _Team) -> None:
        check_own_code()
        imports = {module for task in team.tasks for module in task.imports}
        try:
            job = pickles.dump(Job(team.tasks, self._cache.root, team.threads)).content
        except Exception as error:
            self._receive(team, Failure.of(error))
        else:
            self._running[self._pool.submit(job, imports, self._timeout_s)] = team

    def _receive(self, team: _Team, reply: Reply | Failure) -> None:
        if isinstance(reply, Failure):
            self._cut_short += team.tasks
            check_own_code()
            # Nothing says which member of a team brought its worker down, so each tries alone.
            if len(team.tasks) > 1 and reply.kind != "fatal":
                self._waiting[:0] = [_Team([task]) for task in team.tasks]
            else:
                self._fail(team.tasks[0], reply)
            return
        for message in reply.warnings:
            warn(message)
        self.found += len(reply.found)
        self.values |= reply.computed | reply.found
        self.seconds |= {key: reply.seconds / len(reply.computed) for key in reply.computed}
        taken = []
        for task in team.tasks:
            if task.key in reply.failed:
                self._fail(task, reply.failed[task.key])
            elif task.key in self.values:
                self._end(task)
            else:
                taken.append(task)
        if taken:
            self._waiting.insert(0, _Team(taken, not_before=time.monotonic() + 2 * _POLL_S))

    def _fail(self, task: Task, failure: Failure) -> None:
        if failure.kind == "fatal":
            raise InputError(failure.message)
        self.failures[task.key] = failure
        for number in self._sets_of.get(task.key, []):
            self._failed_sets.setdefault(number, failure)
        self._end(task)

    def _end(self, task: Task) -> None:
        self._ended[task.stage] += 1
        self._progress(task.stage, self._ended[task.stage], self._totals[task.stage])
