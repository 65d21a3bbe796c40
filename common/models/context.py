"""All that a classifier can be told of its fit, besides the examples and their labels."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from common.cache.keys import Recipe
from common.pipeline import Array

_current = threading.local()


@dataclass(eq=False)
class FitContext:
    """Further arguments for a fit, a progress report, a checkpoint and a store for arrays.

    This base class serves a fit outside a run, and so shows nothing and keeps nothing.
    """

    params: Mapping[str, Any] = field(default_factory=dict)  # `fit` gets those that it names
    is_balanced: bool = False  # whether each class weighs the same, however many rows it has
    weights: Array | None = None  # of the rows, which the fit must heed

    _decides_no_result = True  # so this class's own code stays out of cache keys

    def report(self, epochs_done: int) -> None:
        """Say how far the fit has come."""

    def save(self, state: Mapping[str, Array]) -> None:
        """Keep this state, in place of the last, until the fit's result is stored."""

    def restore(self) -> dict[str, Array]:
        """Return what an interrupted try at this very fit saved last, which may be nothing."""
        return {}

    def remembered(self, name: str, recipe: Recipe, compute: Callable[[], Array]) -> Array:
        """Return the array from `compute`, or from any fit that asked with the same recipe."""
        return compute()

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        """Make this the `fit_context()` of the present thread."""
        before, _current.context = getattr(_current, "context", None), self
        try:
            yield
        finally:
            _current.context = before


def fit_context() -> FitContext:
    """Return the context of the fit that is running."""
    return getattr(_current, "context", None) or FitContext()
