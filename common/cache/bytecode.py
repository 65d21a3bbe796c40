"""What a function does, and what it refers to, read from its bytecode.

Bytecode is what runs, whereas a source file may have changed since its import or, in a notebook,
not exist. It also holds no comments.
"""

import bisect
import dis
import importlib.util
import inspect
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

from common.hashing import digest

_LAYOUT_ONLY = {"NOP", "EXTENDED_ARG"}
_CLASS_BOOKKEEPING = {"__doc__", "__firstlineno__", "__module__"}
_JUMPS = {*dis.hasjrel, *dis.hasjabs}
_NAMING = {*dis.hasname, *dis.haslocal, *dis.hasfree}
_CALLING_FLAGS = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS | inspect.CO_GENERATOR


@dataclass(frozen=True)
class Import:
    """An import statement inside a function."""

    module: str
    level: int
    names: tuple[str, ...]

    def absolute(self, function: FunctionType) -> str:
        package = function.__globals__.get("__package__")
        return importlib.util.resolve_name("." * self.level + self.module, package)


@dataclass(frozen=True)
class Reading:
    """The digest and the references of a function's code, together with the code nested in it."""

    digest: str
    references: tuple[tuple[str, ...], ...]  # a global name, then the attributes taken of it
    imports: tuple[Import, ...]
    names: frozenset[str]
    strings: frozenset[str]


def imported(function: FunctionType, module: str, names: tuple[str, ...]) -> ModuleType:
    """Import as a function would. One from a pickle has its own copies of the user's modules."""
    return importer_of(function)(module, function.__globals__, None, names, 0)


def importer_of(function: Any) -> Callable[..., ModuleType]:
    importer: Callable[..., ModuleType] = function.__builtins__["__import__"]
    return importer


@cache
def read(code: CodeType) -> Reading:
    instructions = _instructions(code)
    constants = [code.co_consts[i.arg or 0] for i in instructions if i.opcode in dis.hasconst]
    nested = [read(constant) for constant in constants if isinstance(constant, CodeType)]
    return Reading(
        digest(repr(list(_behaviour(code, instructions)))),
        tuple(
            dict.fromkeys([*_references(instructions), *(r for n in nested for r in n.references)])
        ),
        tuple(dict.fromkeys([*_imports(instructions), *(i for n in nested for i in n.imports)])),
        frozenset(code.co_names).union(*(n.names for n in nested)),
        frozenset(c for c in constants if isinstance(c, str)).union(*(n.strings for n in nested)),
    )


def _instructions(code: CodeType) -> list[dis.Instruction]:
    kept: list[dis.Instruction] = []
    for instruction in dis.get_instructions(code):
        if instruction.opname == "STORE_NAME" and instruction.argval in _CLASS_BOOKKEEPING:
            kept.pop()  # the load of the value
        elif instruction.opname not in _LAYOUT_ONLY:
            kept.append(instruction)
    return kept


def _behaviour(code: CodeType, instructions: list[dis.Instruction]) -> Iterator[object]:
    """The instructions, with values in place of the indices and offsets that a docstring shifts."""
    offsets = [instruction.offset for instruction in instructions]
    yield code.co_varnames, code.co_argcount, code.co_kwonlyargcount
    yield code.co_flags & _CALLING_FLAGS
    for i in instructions:
        if i.opcode in dis.hasconst:
            yield i.opname, _constant(code.co_consts[i.arg or 0])
        elif i.opcode in _JUMPS:
            yield i.opname, bisect.bisect_left(offsets, i.argval)
        else:
            yield i.opname, i.argrepr if i.opcode in _NAMING else i.arg
    for handler in dis.Bytecode(code).exception_entries:  # type: ignore[attr-defined]
        yield [
            bisect.bisect_left(offsets, at) for at in (handler.start, handler.end, handler.target)
        ]


def _constant(value: object) -> object:
    if isinstance(value, CodeType):
        return read(value).digest
    if isinstance(value, frozenset):
        return sorted(map(repr, value))  # its own order changes from process to process
    return repr(value)


def _references(instructions: list[dis.Instruction]) -> Iterator[tuple[str, ...]]:
    for at, instruction in enumerate(instructions):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            attributes = itertools.takewhile(
                lambda i: i.opname in ("LOAD_ATTR", "LOAD_METHOD"), instructions[at + 1 :]
            )
            yield instruction.argval, *(attribute.argval for attribute in attributes)


def _imports(instructions: list[dis.Instruction]) -> Iterator[Import]:
    for at, instruction in enumerate(instructions):
        if instruction.opname == "IMPORT_NAME":
            level, names = instructions[at - 2].argval, instructions[at - 1].argval
            yield Import(instruction.argval, level, tuple(names or ()))
