"""Decorators that compile a function on its first use, and keep the machine code for later ones.

numba's own cache notices an edit only in the file of the function that was called, and not in the
files of its helpers. It also fails on a full disk or a damaged file. This one does neither.
"""

import contextlib
import logging
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import BaseFileLock, FileLock
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from common.compiled import may_save_code
from common.errors import StorageError
from common.hashing import digest
from common.io.atomic import write_bytes
from common.own_code import changed_file, key_of_package

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy"}
_INNER = {**_OPTIONS, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_SUFFIX = ".nbc"  # numba's own, which a running step is allowed to read
_CHECKSUM_BYTES = len(digest(""))
_PATIENCE_S = 120  # for another process that is compiling the same

_log = logging.getLogger("eegrid")


def compiled(
    what: str = "", *, allocates: bool = True, **options: Any
) -> Callable[[Function], Function]:
    """Compile a function that Python calls. Its helpers must lie in the same package, or in this.

    `what` names it for the user, if compiling takes long enough to be worth a word. A function that
    `allocates` no array need not count references to any.
    """

    def decorate(function: Function) -> Function:
        dispatcher = numba.njit(**_OPTIONS, **options, _nrt=allocates)(function)
        if not numba.config.DISABLE_JIT:
            dispatcher._cache = _MachineCode(function, what, allocates)
        return cast(Function, dispatcher)

    return decorate


def helper(function: Function) -> Function:
    """Compile a function that only compiled code calls, and that allocates no array."""
    return cast(Function, numba.njit(**_INNER)(function))


def inlined(function: Function) -> Function:
    """Compile a helper into the body of each of its callers."""
    return cast(Function, numba.njit(**_INNER, forceinline=True)(function))


class _MachineCode(NullCache):
    """The stored code of one function, with a file for each signature, processor and source."""

    def __init__(self, function: Callable[..., Any], what: str, allocates: bool) -> None:
        self._name, self._what, self._allocates = function.__qualname__, what, allocates
        packages = function.__module__.rpartition(".")[0], __name__.rpartition(".")[0]
        self._sources = digest(repr(list(map(key_of_package, packages))))[:16]
        self._folders = _folders(Path(function.__code__.co_filename).parent)
        self._lock: BaseFileLock | None = None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the stored code, or None, after which numba compiles and calls `save_overload`."""
        name = self._file_name(sig, target_context.codegen())
        found = self._read(name, target_context)
        if found is None and may_save_code():
            self._take_turn(name)
            found = self._read(name, target_context)
        if found is not None:
            self._end_turn()
        elif self._what:
            again = (
                "Later runs will not need to."
                if may_save_code()
                else "`eegrid train` would keep the result."
            )
            _log.warning(
                f"Compiling {self._what} for this machine, which takes some seconds. {again}"
            )
        return found

    def save_overload(self, sig: Any, cres: Any) -> None:
        if self._lock is not None and not changed_file():
            path = Path(self._lock.lock_file).with_suffix(_SUFFIX)
            content = serialize.dumps(cres._reduce())
            with contextlib.suppress(OSError, StorageError):
                write_bytes(path, digest(content).encode() + content)
                for other in path.parent.glob(f"{self._name}-*"):
                    if self._sources not in other.name:
                        other.unlink()
        self._end_turn()

    def _file_name(self, signature: Any, codegen: Any) -> str:
        machine = str(signature), codegen.magic_tuple(), numba.__version__, sys.version
        return f"{self._name}-{self._sources}-{digest(repr(machine))[:16]}{_SUFFIX}"

    def _read(self, name: str, context: Any) -> Any:
        for folder in self._folders:
            with contextlib.suppress(Exception):  # whatever is amiss, compiling again mends it
                stored = (folder / name).read_bytes()
                checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if checksum == digest(content).encode():
                    if self._allocates:  # the others call nothing of numba's, which loads slowly
                        context.refresh()
                    return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def _take_turn(self, name: str) -> None:
        """Lock the file in the first folder that can be written, so that one process compiles."""
        self._end_turn()
        for folder in self._folders:
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                lock = FileLock(
                    (folder / name).with_suffix(".lock"), thread_local=False, fallback_to_soft=False
                )
                lock.acquire(timeout=_PATIENCE_S)
                self._lock = lock
                return

    def _end_turn(self) -> None:
        if self._lock is not None:
            self._lock.release()
            self._lock = None


def _folders(package: Path) -> list[Path]:
    """List where code may be kept: where numba is told to, or else by the source or by the user."""
    own = f"eegrid-{digest(str(package))[:16]}"
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, own)]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [package / "__pycache__", Path(home, "numba", own)]
