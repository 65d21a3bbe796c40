"""Run jobs on a Dask cluster whose workers share the data and the cache with this machine."""

import logging
import math
import os
import platform
from collections.abc import Collection
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from common.engine.pool import idle_workers
from common.engine.worker import Failure, Reply
from common.errors import InputError
from common.extras import require
from common.own_code import changed_file, key_of_all

_CONNECT_TIMEOUT_S = 15
_BACKLOG = 64  # jobs beyond the cluster's threads, by which an adaptive cluster knows to grow


class ClusterPool:
    """A pool with one job per thread of a Dask worker. Dask reruns the jobs of a lost worker."""

    threads_per_job = 1
    memory_bytes = math.inf

    def __init__(self, address: str, cache_folder: Path) -> None:
        require("distributed", "--scheduler")
        import distributed

        try:
            self._client: Any = distributed.Client(  # type: ignore[no-untyped-call]
                address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {address} ({error}). Check --scheduler."
            ) from None
        self._address, self._cache_folder = address, cache_folder
        self._submitted = 0
        self.epochs: dict[str, int] = {}  # here they count only once their fit has ended
        self.cores, self.slots = _BACKLOG, 1

    def warm_up(self, imports: Collection[str]) -> None:
        pass

    def submit(
        self, job: bytes, imports: Collection[str], timeout_s: float | None
    ) -> Future[Reply | Failure]:
        local: Future[Reply | Failure] = Future()
        arguments = (job, list(imports), timeout_s, _installation(), str(self._cache_folder))
        try:
            if not self._submitted % _BACKLOG:  # workers come and go
                self.cores = _BACKLOG + sum(self._client.nthreads().values())
                self.slots = max(1, self.cores - _BACKLOG)
                if self.cores == _BACKLOG:
                    logging.getLogger("eegrid").warning(
                        f"The Dask scheduler at {self._address} has no workers. Waiting for some."
                    )
            remote = self._client.submit(_run_in_subprocess, *arguments, pure=False)
        except Exception as error:
            raise InputError(self._lost(error).message) from None
        self._submitted += 1
        remote.add_done_callback(lambda _: local.set_result(self._result(remote)))
        return local

    def close(self) -> None:
        self._client.close()

    def _result(self, remote: Any) -> Reply | Failure:
        from distributed import KilledWorker

        try:
            reply: Reply | Failure = remote.result()
        except KilledWorker as error:
            return Failure("crash", f"Dask lost several workers to it: {error}")
        except BaseException as error:
            return self._lost(error)
        return reply

    def _lost(self, error: BaseException) -> Failure:
        return Failure(
            "fatal",
            f"The cluster at {self._address} cannot run jobs ({type(error).__name__}: {error}). "
            "Check that it is up and has eegrid installed; finished work is kept.",
        )


def _run_in_subprocess(
    job: bytes, imports: list[str], timeout_s: float | None, installation: str, cache_folder: str
) -> Reply | Failure:
    """Run a job on a Dask worker. A crash or a timeout ends only its subprocess."""
    if installation != _installation():
        cause = f"has {_installation()}, but this run has {installation}. Install the same there"
    elif not os.path.isdir(cache_folder):
        cause = f"cannot see {cache_folder}. Put the data and the cache on a shared file system"
    else:
        worker = idle_workers.take(imports)
        try:
            return worker.run(job, timeout_s, {})
        finally:
            idle_workers.give_back(worker)
    return Failure("fatal", f"The Dask worker on {platform.node()} {cause}.")


def _installation() -> str:
    code = "changed files" if changed_file() else f"code {key_of_all()[:8]}"
    return f"Python {'.'.join(platform.python_version_tuple()[:2])} and eegrid's {code}"
