"""Start, reuse and end this machine's worker processes.

They are plain subprocesses. In the pools of joblib and multiprocessing, one crash fails every
running task, no single task can be ended, and a Dask worker may not start such a pool at all.
"""

import atexit
import contextlib
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Protocol

import psutil

from common.cache.libraries import holds_libraries
from common.engine.worker import (
    DEFAULTS,
    ONE_THREAD,
    Failure,
    HungUpError,
    Reply,
    Request,
    Tick,
    receive,
    send,
)
from common.own_code import ROOT

_SHARE_OF_MEMORY = 0.8
# Ctrl-C reaches the whole process group, but it is for the parent to act on.
_BOOTSTRAP = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = {path!r}; "
    "from common.engine.worker import serve; serve(*sys.argv[1:])"
)


class Pool(Protocol):
    """Where jobs run: on this machine, or on a cluster."""

    cores: int  # how many threads may run at once, over all jobs
    slots: int  # how many of those work, where the others only queue
    threads_per_job: int  # at most
    memory_bytes: float
    epochs: dict[str, int]  # by key, those that running fits have reported

    def warm_up(self, imports: Collection[str]) -> None:
        """Get one more worker ready while the caller is still planning."""

    def submit(
        self, job: bytes, imports: Collection[str], timeout_s: float | None
    ) -> Future[Reply | Failure]: ...

    def close(self) -> None:
        """End whatever is still running."""


class LocalPool:
    """A pool of this machine's cores."""

    def __init__(self, cores: int) -> None:
        self.cores = self.slots = self.threads_per_job = cores
        self.memory_bytes = _SHARE_OF_MEMORY * _available_memory()
        self.epochs: dict[str, int] = {}
        self._waiters = ThreadPoolExecutor(cores)
        self._busy: set[Worker] = set()
        self._warmed = 0

    def warm_up(self, imports: Collection[str]) -> None:
        self._warmed = min(self._warmed + 1, self.cores)
        for worker in [idle_workers.take(imports) for _ in range(self._warmed)]:
            idle_workers.give_back(worker)

    def submit(
        self, job: bytes, imports: Collection[str], timeout_s: float | None
    ) -> Future[Reply | Failure]:
        worker = idle_workers.take(imports)
        self._busy.add(worker)

        def wait() -> Reply | Failure:
            try:
                return worker.run(job, timeout_s, self.epochs)
            finally:
                self._busy.discard(worker)
                idle_workers.give_back(worker)

        return self._waiters.submit(wait)

    def close(self) -> None:
        for worker in list(self._busy):
            worker.kill()
        self._waiters.shutdown()


def _available_memory() -> float:
    """Find the free memory. Within a container or a batch job, its limit counts."""
    available: float = psutil.virtual_memory().available
    with contextlib.suppress(OSError):
        available = min(
            [available, *memory_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))]
        )
    return available


def memory_limits(listing: Path, root: Path) -> Iterator[int]:
    """Read the limits of this process's control groups and their parents, in version 1 or 2."""
    for line in listing.read_text().splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            group = Path(name.lstrip("/"))
            file = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (group, *group.parents):
                with contextlib.suppress(OSError, ValueError):
                    yield int((root / controllers / folder / file).read_text())


class Worker:
    """The parent's handle on one worker process."""

    def __init__(self, imports: Collection[str] = ()) -> None:
        self.imported = set(imports)
        self._is_ended = False
        self._turn = threading.Lock()  # a process must not start just after it was to be ended
        self._start(imports)

    def _start(self, imports: Collection[str]) -> None:
        # Python would import from this variable's folders before it runs the first line.
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOTSTRAP.format(path=_search_path()), *imports],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**DEFAULTS, **environment, **ONE_THREAD},
        )

    @property
    def is_alive(self) -> bool:
        return not self._is_ended and self._process.poll() is None

    def run(self, job: bytes, timeout_s: float | None, epochs: dict[str, int]) -> Reply | Failure:
        """Run a job and wait for it. Meanwhile `epochs` shows, by key, how far its fits are.

        A process that cannot vouch for its code is replaced. If the new one cannot, nor will any.
        """
        reply = self._ask(job, timeout_s, epochs)
        if isinstance(reply, Failure) and reply.kind == "outdated":
            with self._turn:
                self._end_process()
                if self._is_ended:
                    return reply
                self._start(())
            reply = self._ask(job, timeout_s, epochs)
            if isinstance(reply, Failure) and reply.kind == "outdated":
                return Failure("fatal", reply.message)
        return reply

    def _ask(self, job: bytes, timeout_s: float | None, epochs: dict[str, int]) -> Reply | Failure:
        requests, replies = self._process.stdin, self._process.stdout
        assert requests is not None
        assert replies is not None
        with contextlib.suppress(OSError):  # if it has died, its last words say why
            send(requests, Request(job, timeout_s, dict(os.environ), os.getcwd(), _search_path()))
        try:
            while isinstance(message := receive(replies), Tick):
                epochs[message.key] = message.epochs
            reply: Reply | Failure = message
        except HungUpError as last_words:
            return _cause_of_death(self._process.wait(), str(last_words), timeout_s)
        return reply

    def kill(self) -> None:
        with self._turn:
            self._is_ended = True
            self._process.kill()

    def close(self) -> None:
        self.kill()
        self._end_process()

    def _end_process(self) -> None:
        self._process.kill()
        with contextlib.suppress(OSError):
            self._process.__exit__(None, None, None)


def _search_path() -> list[str]:
    """List where a worker imports from. The user's folders come last, so that they hide nothing."""
    folders = list(dict.fromkeys(map(os.path.abspath, sys.path)))
    libraries = [folder for folder in folders if holds_libraries(folder)]
    own = [] if ROOT in libraries else [ROOT]
    return list(dict.fromkeys([*libraries, *own, *folders]))


class _IdleWorkers:
    """Workers that are kept between runs, since a new one needs seconds to import scikit-learn."""

    def __init__(self) -> None:
        self._workers: list[Worker] = []
        self._lock = threading.Lock()
        atexit.register(self.close)

    def take(self, imports: Collection[str]) -> Worker:
        with self._lock:
            self._workers.sort(key=lambda worker: len(worker.imported.intersection(imports)))
            worker = self._workers.pop() if self._workers else Worker(imports)
        if not worker.is_alive:
            worker.close()
            return self.take(imports)
        worker.imported.update(imports)
        return worker

    def give_back(self, worker: Worker) -> None:
        with self._lock:
            self._workers.append(worker)

    def close(self) -> None:
        with self._lock:
            for worker in self._workers:
                worker.kill()
            while self._workers:
                self._workers.pop().close()


idle_workers = _IdleWorkers()


def _cause_of_death(status: int, last_words: str, timeout_s: float | None) -> Failure:
    if last_words.startswith("Timeout"):
        return Failure("timeout", f"It ran past the timeout of {timeout_s:g} s.", last_words)
    if status >= 0:
        return Failure("crash", f"Its worker process exited with status {status}.", last_words)
    name = signal.Signals(-status).name
    hint = " The system may have run out of memory; try fewer --jobs." if name == "SIGKILL" else ""
    return Failure("crash", f"Its worker process was ended by {name}.{hint}", last_words)
