"""The main loop of a worker process."""

import contextlib
import faulthandler
import functools
import importlib
import os
import queue
import sys
import threading
from dataclasses import dataclass
from typing import IO

from common.engine import frames
from common.engine.job import Failure, Reply
from common.models import pickles

# A library that a job loads late must not start a thread for every core.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_MOST_OPEN_FILES = 10_240  # macOS allows no more


@dataclass(frozen=True)
class Request:
    job: bytes
    timeout_s: float | None
    environment: dict[str, str]
    folder: str


def serve(*modules_to_import: str) -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a user's step prints must not end up in a reply, or in --json
    faulthandler.enable(replies)
    _allow_many_files()
    inbox: queue.SimpleQueue[Request] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    for module in modules_to_import:
        with contextlib.suppress(ImportError):  # the job that needs it will say so
            importlib.import_module(module)
    while True:
        reply = _answer(inbox.get(), replies)
        sys.stdout.flush()
        frames.send(replies, reply)


def _listen(requests: IO[bytes], inbox: "queue.SimpleQueue[Request]") -> None:
    """Also ends this process the moment its parent ends, and so releases its locks."""
    try:
        while True:
            inbox.put(frames.receive(requests))
    finally:
        os._exit(0)


def _answer(request: Request, replies: IO[bytes]) -> Reply | Failure:
    def restart_clock() -> None:
        # Unlike a signal handler, this fires even while compiled code holds Python's lock.
        if request.timeout_s is not None:
            faulthandler.dump_traceback_later(request.timeout_s, file=replies, exit=True)

    os.environ.clear()
    os.environ.update(request.environment | ONE_THREAD)
    with contextlib.suppress(OSError):
        os.chdir(request.folder)
    try:
        reply: Reply | Failure = pickles.loads(request.job).run(
            restart_clock, functools.partial(frames.send, replies)
        )
    except Exception as error:
        return Failure.of(error)
    finally:
        faulthandler.cancel_dump_traceback_later()
    return reply


def _allow_many_files() -> None:
    """A pass over a source holds a lock and an entry open for each pipeline."""
    with contextlib.suppress(ImportError, OSError, ValueError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _MOST_OPEN_FILES if hard == resource.RLIM_INFINITY else hard
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
