"""What a run lends to a long fit: a progress bar, a checkpoint and a store for arrays."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Mapping

from common.cache.keys import Recipe
from common.pipeline import Array

_lent = threading.local()


class Workbench:
    """This one, which a fit gets outside a run, shows nothing and keeps nothing."""

    _decides_no_result = True

    def report(self, epochs_done: int) -> None:
        pass

    def save(self, state: Mapping[str, Array]) -> None:
        """Keep this state, in place of the last, until the fit's result is stored."""

    def restore(self) -> dict[str, Array]:
        """What an interrupted try at this very fit saved last; empty if there was none."""
        return {}

    def remembered(self, name: str, recipe: Recipe, compute: Callable[[], Array]) -> Array:
        """The array from `compute`, or from any fit that has asked with the same recipe."""
        return compute()


def workbench() -> Workbench:
    return getattr(_lent, "workbench", None) or Workbench()


@contextlib.contextmanager
def lending(bench: Workbench) -> Iterator[None]:
    _lent.workbench = bench
    try:
        yield
    finally:
        _lent.workbench = None
