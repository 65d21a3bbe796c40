"""eegrid's own code as a part of cache keys, and whether it still is what this process imported.

Python keeps a module as it first read it, while a new worker reads it again. So a process may vouch
for its code only as long as no source file has changed since the process began to import them.
"""

import hashlib
import itertools
import opcode
import os
import sys
from collections.abc import Iterator
from functools import cache, lru_cache
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import NamedTuple

from common.errors import InputError

PROJECT = ("common", "eegrid", "seizure", "ms_rocket", "grading", "region_pooling")
ROOT = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))

_STORE_NAME, _IMPORT_NAME, _IMPORT_FROM = (
    opcode.opmap[name] for name in ("STORE_NAME", "IMPORT_NAME", "IMPORT_FROM")
)
_LOADING_CONSTANTS = frozenset(opcode.hasconst)
_BOOKKEEPING = ("__doc__", "__firstlineno__")


class Closure(NamedTuple):
    """Some of eegrid's modules, with all that they import, be it at their top or in a function."""

    modules: frozenset[str]
    foreign: frozenset[str]  # the top-level names of what they import from elsewhere

    @property
    def key(self) -> str:
        return _digest([(name, _read(name).digest) for name in sorted(self.modules)])


@cache
def closure(*roots: str) -> Closure:
    found, foreign, pending = set[str](), set[str](), list(roots)
    for name in pending:
        if name in _FILES and name not in found:
            found.add(name)
            pending += _read(name).imports
        elif (top := name.partition(".")[0]) not in PROJECT:
            foreign.add(top)
    return Closure(frozenset(found), frozenset(foreign))


@cache
def key_of_package(package: str) -> str:
    """Hash the modules of one package without importing any."""
    names = (name for name in _FILES if name.startswith(f"{package}."))
    return Closure(frozenset(names), frozenset()).key


@cache
def key_of_all() -> str:
    """Hash all sources as they are written, which is quicker than leaving their comments out."""
    return _digest([_digest(Path(_FILES[name]).read_bytes()) for name in sorted(_FILES)])


def changed_file() -> str | None:
    """Name a source file that has been written since this process first imported eegrid."""
    return next((path for path, stamp in _STAMPS.items() if stamp_of(path) != stamp), None)


def check_own_code() -> None:
    if path := changed_file():
        raise InputError(
            f"{path} has changed since this program imported eegrid, so it has other code than its "
            "workers would. Restart Python, or the notebook's kernel; finished work is kept."
        )


def check_imported_code() -> None:
    """Check the code if any module has been imported since the last check, and so may be newer."""
    _check_with(len(sys.modules))


@lru_cache(maxsize=1)
def _check_with(modules: int) -> None:
    check_own_code()


def stamp_of(path: str) -> tuple[int, ...]:
    """Describe a file or a folder by what any write to it changes."""
    try:
        status = os.stat(path)
    except OSError:
        return ()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


class _Module(NamedTuple):
    digest: str
    imports: list[str]


@cache
def _read(name: str) -> _Module:
    """Read the bytecode that an import would run, which holds neither comments nor layout."""
    code = SourceFileLoader(name, _FILES[name]).get_code(name)
    assert code is not None
    parts, imports = [], list[str]()
    for each in _nested(code):
        operations = _operations(each)
        parts.append((each.co_names, each.co_varnames, list(_behaviour(each, operations))))
        imports += _imports(each, operations)
    return _Module(_digest(parts), imports)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _behaviour(code: CodeType, operations: list[tuple[int, int]]) -> Iterator[object]:
    """List the operations, with constants in place of the indices that a docstring shifts."""
    yield code.co_argcount, code.co_kwonlyargcount, code.co_exceptiontable
    for (operation, argument), (after, target) in itertools.pairwise([*operations, (0, 0)]):
        if after == _STORE_NAME and code.co_names[target] in _BOOKKEEPING:
            continue
        value = code.co_consts[argument] if operation in _LOADING_CONSTANTS else argument
        if isinstance(value, CodeType):
            value = value.co_name
        yield operation, sorted(map(repr, value)) if isinstance(value, frozenset) else value


def _imports(code: CodeType, operations: list[tuple[int, int]]) -> Iterator[str]:
    """List the modules that the code imports. In `from a import b`, `a.b` may be one too."""
    module = ""
    for operation, argument in operations:
        if operation == _IMPORT_NAME:
            yield (module := code.co_names[argument])
        elif operation == _IMPORT_FROM:
            yield f"{module}.{code.co_names[argument]}"


def _operations(code: CodeType) -> list[tuple[int, int]]:
    """Split bytecode into operations and arguments. `dis` takes twenty times as long."""
    operations, high, content = [], 0, code.co_code
    for operation, low in zip(content[::2], content[1::2], strict=True):
        if operation == opcode.EXTENDED_ARG:
            high = (high | low) << 8
        elif operation:  # and not the room that the interpreter keeps for its notes
            operations.append((operation, high | low))
            high = 0
    return operations


def _digest(value: object) -> str:
    return hashlib.blake2b(ascii(value).encode(), digest_size=16).hexdigest()


def _source_files() -> Iterator[tuple[str, str]]:
    for package in PROJECT:
        for folder, folders, files in os.walk(os.path.join(ROOT, package)):
            folders[:] = [name for name in folders if name != "__pycache__"]
            prefix = os.path.relpath(folder, ROOT).replace(os.sep, ".")
            for file in (name for name in files if name.endswith(".py")):
                name = f"{prefix}.{file.removesuffix('.py')}".removesuffix(".__init__")
                yield name, os.path.join(folder, file)


_FILES = dict(_source_files())  # by the module's name
_STAMPS = {path: stamp_of(path) for path in _FILES.values()}
