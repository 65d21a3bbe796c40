"""A worker process: its main loop, the job that it runs, and its messages to its parent."""

import contextlib
import faulthandler
import functools
import gc
import os
import pickle
import pkgutil
import queue
import struct
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

from common.cache.store import Cache, MissingEntryError
from common.engine.task import JobContext, Task
from common.engine.vouching import assumed, differs_from, is_outdated
from common.errors import InputError, StorageError
from common.model_files import pickles
from common.pipeline.chunks import budgeted, library_threads

# A library that a job loads late must not start a thread for every core.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# These hold unless the user's environment says otherwise.
DEFAULTS = {
    "MNE_LOGGING_LEVEL": "WARNING",  # it need not narrate each fit of a CSP
    # glibc would give each large temporary array back at once, and fault its pages in again.
    "MALLOC_MMAP_THRESHOLD_": str(2**24),
    "MALLOC_TRIM_THRESHOLD_": str(2**25),
}
_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # at Python's 700, collecting is a sixth of a long import
_MOST_OPEN_FILES = 10_240  # macOS allows no more
# A dying worker writes its traceback into the same pipe. No text starts with a NUL.
_HEADER = struct.Struct("<xQ")


@dataclass(frozen=True)
class Failure:
    """Why a task failed. A `fatal` cause would strike every other task too, so it ends the run.

    An `outdated` worker has other code than the task's key says, and a new one may do better.
    """

    kind: Literal["error", "input", "fatal", "crash", "timeout", "outdated"]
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
    """A job's results, by key.

    A task that is in none of the three tables was being computed by another run.
    """

    computed: dict[str, Any] = field(default_factory=dict)
    found: dict[str, Any] = field(default_factory=dict)
    failed: dict[str, Failure] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0  # that computing took, times the threads


@dataclass(frozen=True)
class Job:
    """One team of tasks, as a worker runs it."""

    team: Sequence[Task]
    cache: Path
    threads: int
    variables: dict[str, str] = field(init=False)

    def __post_init__(self) -> None:
        names = assumed([task.entry.recipe for task in self.team], "environment variable")
        vars(self)["variables"] = {name: os.environ.get(name, "") for name in names}

    def run(
        self, restart_clock: Callable[[], None], report: Callable[[Tick], None]
    ) -> Reply | Failure:
        """Lock the team's tasks, compute those that no other run has taken, and reply."""
        os.environ.update(self.variables)
        if difference := differs_from([task.entry.recipe for task in self.team]):
            return Failure("outdated", difference)
        reply = Reply()
        context = JobContext(Cache(self.cache), self.threads, lambda *tick: report(Tick(*tick)))
        for task in self.team:
            for module in task.imports:
                _load(module)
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
                started = time.perf_counter()
                _compute(own, context, reply, restart_clock)
                reply.seconds = self.threads * (time.perf_counter() - started)
        reply.warnings = list(dict.fromkeys(f"{warning.message}".strip() for warning in caught))
        return reply


@functools.cache
def _load(name: str) -> None:
    """Import a module or a name in one. `module:function` is called too, to load compiled code."""
    found = pkgutil.resolve_name(name)
    if ":" in name:
        found()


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
    team: Sequence[Task], context: JobContext, reply: Reply, restart_clock: Callable[[], None]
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


@dataclass(frozen=True)
class Request:
    """A pickled job, with the parent's surroundings at the time."""

    job: bytes
    timeout_s: float | None
    environment: dict[str, str]
    folder: str
    path: list[str]  # where to import from


def serve(*modules_to_import: str) -> None:
    """Answer the requests on standard input, for as long as the parent lives."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a user's step prints must not end up in a reply, or in --json
    faulthandler.enable(replies)
    _allow_many_files()
    is_outdated()  # from here on, it notices a library that changes
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    inbox: queue.SimpleQueue[Request] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    for module in modules_to_import:
        with contextlib.suppress(Exception):  # the job that needs it will say so
            _load(module)
    while True:
        reply = _answer(inbox.get(), replies)
        sys.stdout.flush()
        send(replies, reply)
        gc.collect(0)


def _listen(requests: IO[bytes], inbox: "queue.SimpleQueue[Request]") -> None:
    """Pass requests on, and end this process, and so its locks, the moment its parent ends."""
    try:
        while True:
            inbox.put(receive(requests))
    finally:
        os._exit(0)


def _answer(request: Request, replies: IO[bytes]) -> Reply | Failure:
    def restart_clock() -> None:
        # Unlike a signal handler, this fires even while compiled code holds Python's lock.
        if request.timeout_s is not None:
            faulthandler.dump_traceback_later(request.timeout_s, file=replies, exit=True)

    os.environ.clear()
    os.environ.update(DEFAULTS | request.environment | ONE_THREAD)
    with contextlib.suppress(OSError):
        os.chdir(request.folder)
    sys.path[:] = request.path
    if is_outdated():
        return Failure("outdated", "A worker's code or libraries changed as it started.")
    try:
        reply: Reply | Failure = pickles.loads(request.job).run(
            restart_clock, functools.partial(send, replies)
        )
    except Exception as error:
        return Failure.of(error)
    finally:
        faulthandler.cancel_dump_traceback_later()
    return reply


def _allow_many_files() -> None:
    """Raise the limit on open files, since a pass holds a lock and an entry for each pipeline."""
    with contextlib.suppress(ImportError, OSError, ValueError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _MOST_OPEN_FILES if hard == resource.RLIM_INFINITY else hard
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


class HungUpError(Exception):
    """The other side has ended. The exception's text is whatever it wrote last."""


def send(pipe: IO[bytes], message: object) -> None:
    content = pickle.dumps(message, protocol=5)
    pipe.write(_HEADER.pack(len(content)) + content)
    pipe.flush()


def receive(pipe: IO[bytes]) -> Any:
    header = pipe.read(_HEADER.size)
    if len(header) < _HEADER.size or header[0]:
        raise HungUpError((header + pipe.read()).decode(errors="replace"))
    (size,) = _HEADER.unpack(header)
    content = pipe.read(size)
    if len(content) < size:
        raise HungUpError
    return pickle.loads(content)
