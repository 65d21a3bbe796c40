"""One team of tasks, as a worker runs it."""

import contextlib
import importlib
import os
import traceback
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

from common.cache import libraries
from common.cache.store import Cache, MissingEntryError
from common.engine.task import Context, Task
from common.errors import InputError, StorageError
from common.pipeline.chunks import budgeted, library_threads


@dataclass(frozen=True)
class Failure:
    """A `fatal` one would strike every other task too, so it ends the run."""

    kind: Literal["error", "input", "fatal", "crash", "timeout"]
    message: str
    traceback: str = ""

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        text = "".join(traceback.format_exception(error))
        if isinstance(error, InputError):
            return cls("fatal" if isinstance(error, StorageError) else "input", str(error), text)
        return cls("error", f"{type(error).__name__}: {error}", text)


class Tick(NamedTuple):
    """A running task's word that it has done so many epochs."""

    key: str
    epochs: int


@dataclass
class Reply:
    """By key. A task that is in none of the three was being computed by another run."""

    computed: dict[str, Any] = field(default_factory=dict)
    found: dict[str, Any] = field(default_factory=dict)
    failed: dict[str, Failure] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Job:
    team: Sequence[Task]
    cache: Path
    threads: int
    variables: dict[str, str] = field(init=False)

    def __post_init__(self) -> None:
        names = self._assumed("environment variable")
        vars(self)["variables"] = {name: os.environ.get(name, "") for name in names}

    def _assumed(self, kind: str) -> dict[str, str]:
        return {n: v for task in self.team for n, v in task.entry.recipe.of_kind(kind).items()}

    def run(
        self, restart_clock: Callable[[], None], send: Callable[[Tick], None]
    ) -> Reply | Failure:
        # The keys were made elsewhere or earlier, and must be true of this process too.
        os.environ.update(self.variables)
        for library, keyed in self._assumed("library").items():
            if (found := libraries.version(library)) != keyed:
                return Failure(
                    "fatal",
                    f"A worker has {library} {found}, but this run has {keyed}. Give all of them "
                    "the same environment, and start again.",
                )
        reply = Reply()
        context = Context(Cache(self.cache), self.threads, lambda *tick: send(Tick(*tick)))
        for task in self.team:
            for module in task.imports:
                importlib.import_module(module)
        with (
            warnings.catch_warnings(record=True) as caught,
            library_threads(self.threads),
            budgeted(self.threads),
            contextlib.ExitStack() as locks,
        ):
            try:
                own = [task for task in self.team if _claim(task, context.cache, locks, reply)]
            except StorageError as error:
                return Failure.of(error)
            caught.clear()  # the plan has reported any damaged entries
            if own:
                _compute(own, context, reply, restart_clock)
        reply.warnings = list(dict.fromkeys(f"{warning.message}".strip() for warning in caught))
        return reply


def _claim(task: Task, cache: Cache, locks: contextlib.ExitStack, reply: Reply) -> bool:
    """Whether the task is this job's to compute: nobody holds its lock, and it is not done."""
    if not locks.enter_context(cache.try_lock(task.key)):
        return False
    try:
        reply.found[task.key] = task.fetch(cache)
    except MissingEntryError:
        return True
    return False


def _compute(
    team: Sequence[Task], context: Context, reply: Reply, restart_clock: Callable[[], None]
) -> None:
    try:
        restart_clock()
        for task, error in type(team[0]).compute(team, context):
            if error is None:
                reply.computed[task.key] = task.fetch(context.cache)
            else:
                reply.failed[task.key] = Failure.of(error)
            restart_clock()
    except (Exception, SystemExit) as error:
        failure = Failure.of(error)
        for task in team:
            if task.key not in reply.computed:
                reply.failed.setdefault(task.key, failure)
