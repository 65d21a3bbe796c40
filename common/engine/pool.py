"""Where jobs run."""

import contextlib
from collections.abc import Collection
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Protocol

import psutil

from common.engine.job import Failure, Reply
from common.engine.processes import Worker, idle_workers

_SHARE_OF_MEMORY = 0.8


class Pool(Protocol):
    cores: int  # how many threads may run at once, over all jobs
    threads_per_job: int  # at most
    memory_bytes: float
    epochs: dict[str, int]  # by key, those that running fits have reported

    def warm_up(self, imports: Collection[str]) -> None:
        """Get a worker ready while the caller is still planning."""

    def submit(
        self, job: bytes, imports: Collection[str], timeout_s: float | None
    ) -> Future[Reply | Failure]: ...

    def close(self) -> None:
        """End whatever is still running."""


class LocalPool:
    """This machine's cores."""

    def __init__(self, cores: int) -> None:
        self.cores = self.threads_per_job = cores
        self.memory_bytes = _SHARE_OF_MEMORY * _available_memory()
        self.epochs: dict[str, int] = {}
        self._waiters = ThreadPoolExecutor(cores)
        self._busy: set[Worker] = set()

    def warm_up(self, imports: Collection[str]) -> None:
        idle_workers.give_back(idle_workers.take(imports))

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
    """Within a container or a batch job, its limit counts rather than the machine's."""
    available: float = psutil.virtual_memory().available
    with contextlib.suppress(OSError):
        group = Path(Path("/proc/self/cgroup").read_text().strip().rpartition("::/")[2])
        for folder in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):
                limit = Path("/sys/fs/cgroup", folder, "memory.max").read_text()
                available = min(available, int(limit))
    return available
