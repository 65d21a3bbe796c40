"""Work on many examples a chunk at a time, on several threads and in bounded memory."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import lru_cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Chunk = TypeVar("Chunk")
Result = TypeVar("Result")

# Enough examples to hide Python's overhead; few enough bytes to keep intermediates small.
MOST_EXAMPLES = 64
MOST_BYTES = 16 * 2**20

_budget = threading.local()


def usable_cores() -> int:
    """The cores that this process may use, which a batch system may have limited."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_budget() -> int:
    """How many threads the step or the classifier that is now running may use."""
    return getattr(_budget, "threads", None) or usable_cores()


@contextmanager
def budgeted(threads: int) -> Iterator[None]:
    before, _budget.threads = getattr(_budget, "threads", None), threads
    try:
        yield
    finally:
        _budget.threads = before


def library_threads(most: int) -> AbstractContextManager[object]:
    """Limit the threads of BLAS and OpenMP."""
    limiter: AbstractContextManager[object] = _controller(len(sys.modules)).limit(limits=most)
    return limiter


@lru_cache(maxsize=1)
def _controller(modules_loaded: int) -> ThreadpoolController:
    """Return the controller of the libraries' thread pools, made anew only after an import.

    Finding the libraries takes a while, and only an import can add one.
    """
    return ThreadpoolController()


def split(examples: int, bytes_each: int) -> list[slice]:
    """Split the examples into chunks.

    Their bounds do not depend on the number of cores, so that results do not either.
    """
    size = max(1, min(MOST_EXAMPLES, MOST_BYTES // max(1, bytes_each)))
    return [slice(start, min(start + size, examples)) for start in range(0, examples, size)]


def map_chunks(
    function: Callable[[Chunk], Result], chunks: Sequence[Chunk], threads: int
) -> Iterator[Result]:
    """Map a function over chunks in order, with about two chunks per thread under way at once."""
    if threads == 1 or len(chunks) < 2:
        yield from map(budgeted(threads)(function), chunks)
        return
    pending: deque[Future[Result]] = deque()
    with library_threads(1), ThreadPoolExecutor(threads) as pool:
        for chunk in chunks:
            pending.append(pool.submit(budgeted(1)(function), chunk))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
