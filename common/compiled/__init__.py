"""Tools for the loops that numba compiles. Importing the package itself does not import numba."""

import contextlib
from collections.abc import Iterator

_not_saving: list[object] = []  # one entry for each block that is running, in any thread


@contextlib.contextmanager
def saving_no_code() -> Iterator[None]:
    """Write no file within the block. What has to be compiled there is kept in memory alone."""
    _not_saving.append(None)
    try:
        yield
    finally:
        _not_saving.pop()


def may_save_code() -> bool:
    return not _not_saving
