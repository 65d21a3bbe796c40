"""Cache keys: everything that decides a result, named part by part and then hashed.

A *recipe* is those named parts. `fingerprint` makes one from values, and from all the code and
the constants that they reach.
"""

import copyreg
import importlib
import json
import os
import random
import sys
import threading
import types
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from common.cache import bytecode, idioms
from common.cache.libraries import leaving_no_bytecode, library_parts, owner
from common.errors import InputError
from common.hashing import digest
from common.own_code import PROJECT, closure, key_of_package

_LONGEST_TEXT = 100
_LITERALS = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice)
_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState, np.random.BitGenerator)
_THREAD_TOOLS = (type(threading.Lock()), threading.local)
# These are keyed by their whole source, so that a run which only reads the cache needs no numba.
_KEYED_BY_SOURCE = ("common.compiled", "common.models.forest")
_MAKING_KEYS = ("common.cache.", "common.own_code")  # their memos differ from process to process
_UNSEEN_READERS = {"h5py", "hickle", "tables", "netCDF4", "pyarrow", "sqlite3"}
_DYNAMIC_LOOKUPS = {"eval", "exec", "globals", "__import__"}


@dataclass(frozen=True, eq=False)
class Recipe:
    """The named parts that decide a result, from which its cache key is hashed.

    Equal recipes give equal results. The order of the parts does not count. `borrowed` has the
    classes and functions of eegrid's that the values name, each with the key of its code. A worker
    imports those for itself, and so must show that it has the same.
    """

    parts: "Mapping[str, str | Recipe]"
    borrowed: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def key(self) -> str:
        parts = {n: p if isinstance(p, str) else [p.key] for n, p in self.parts.items()}
        return digest(json.dumps(parts, sort_keys=True))

    def of_kind(self, kind: str) -> dict[str, str]:
        """The parts named `<kind> <name>` at any depth, such as each `library`, by name."""
        found: dict[str, str] = {}
        for name, part in self.parts.items():
            if not isinstance(part, str):
                found |= part.of_kind(kind)
            elif name.startswith(f"{kind} "):
                found[name.removeprefix(f"{kind} ")] = part
        return found

    @cached_property
    def all_borrowed(self) -> dict[str, str]:
        inner = (part.all_borrowed for part in self.parts.values() if not isinstance(part, str))
        return {name: key for each in (self.borrowed, *inner) for name, key in each.items()}

    def flat(self) -> dict[str, str]:
        """Return all parts, with nested ones under names such as `step 2 › parameter end`."""
        flat = {}
        for name, part in self.parts.items():
            if isinstance(part, str):
                flat[name] = part
            else:
                flat |= {f"{name} › {inner}": text for inner, text in part.flat().items()}
        return flat


def fingerprint(values: Mapping[str, object], *, of: str) -> Recipe:
    """Make the recipe of some values, and of all the code that they reach.

    It has one part for each value, and one for each function, constant and library reached. `of`
    names their owner in the error for a value that cannot be keyed soundly.
    """
    walk = _Walk(of)
    for name, value in values.items():
        if name != "parameter n_jobs":
            walk.parts[name] = _shortened(walk.describe(value, name))
    borrowed = {name: key_of_code(value) for name, value in walk.borrowed.items()}
    return Recipe(walk.parts | walk.environment(), borrowed)


def key_of_code(value: object) -> str:
    """Hash one class or function, with all that it reaches, as it is in this process."""
    walk = _Walk("eegrid")
    walk.describe(value, "its code")
    return Recipe(walk.parts).key


@cache
def code_of(*modules: str) -> Recipe:
    """Make the recipe of some of eegrid's modules, with all that they import.

    What is reached through an object's methods escapes a walk along names, but its class has to be
    imported somewhere. The libraries of pipelines are left to the recipes of their steps.
    """
    code = closure(*modules)
    names = code.foreign - closure("common.pipeline").foreign | {"numpy"}
    parts = {name: part for module in sorted(names) for name, part in library_parts(module).items()}
    return Recipe({"code": code.key, **parts})


class _Walk:
    """A traversal of values and the code that they reach, which collects a recipe's parts."""

    def __init__(self, subject: str) -> None:
        self.subject = subject
        self.parts: dict[str, str] = {}
        self.borrowed: dict[str, object] = {}
        self._depth_in_own_code = 0
        self._labels: dict[int, tuple[str, object]] = {}  # holds each object, so ids stay unique
        self._within: list[int] = []
        self._strings: set[str] = set()
        self._reads_environment = False

    def environment(self) -> dict[str, str]:
        """Return a part for each environment variable whose name the code may have put together.

        There are none unless the code reads the environment.
        """
        pieces = [text for text in self._strings if self._reads_environment and text]
        return {
            f"environment variable {name}": digest(value)
            for name, value in os.environ.items()
            if any(
                name == piece or (piece.endswith("_") and name.startswith(piece))
                for piece in pieces
            )
        }

    def describe(self, value: Any, where: str) -> str:
        """A text that differs whenever the value could behave differently."""
        if type(value) in _LITERALS:
            self._strings.update([value] if isinstance(value, str) else ())
            return repr(value)
        if id(value) in self._labels:
            return self._labels[id(value)][0]
        if id(value) in self._within:
            return f"<cycle {self._within.index(id(value))}>"
        own_name = _own_name(value)
        if own_name and not self._depth_in_own_code:
            self.borrowed[own_name] = value
        self._within.append(id(value))
        self._depth_in_own_code += bool(own_name)
        try:
            return self._describe(value, where)
        finally:
            self._depth_in_own_code -= bool(own_name)
            self._within.pop()

    def _describe(self, value: Any, where: str) -> str:
        kind = type(value)
        if kind in (list, tuple):
            items = ", ".join(self.describe(item, where) for item in value)
            return f"[{items}]" if kind is list else f"({items})"
        if kind in (set, frozenset):
            return f"{{{', '.join(sorted(self.describe(item, where) for item in value))}}}"
        if kind in (dict, types.MappingProxyType):
            pairs = (
                f"{self.describe(k, where)}: {self.describe(v, where)}" for k, v in value.items()
            )
            return f"{{{', '.join(pairs)}}}"
        if kind in (np.ndarray, np.memmap) and not value.dtype.hasobject:
            return f"array({value.dtype}, {value.shape}, {digest(value.tobytes())})"
        if isinstance(value, np.generic | PurePath):
            return repr(value)
        if isinstance(value, types.ModuleType):
            return self._module(value)
        if isinstance(value, type):
            return self._class(value)
        if idioms.is_output(value):
            return "an output"
        if (inner := idioms.essence(value)) is not None:
            return f"{kind.__name__}{self.describe(inner, where)}"
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if value is os.environ:
            return "os.environ"  # the variables that a function names are parts of their own
        if isinstance(value, np.ufunc) and "vectorized" in value.__name__:
            raise self._refusal(
                f"{where} comes from numpy.frompyfunc, which hides its function",
                "Use numpy.vectorize",
            )
        if isinstance(value, _GENERATORS):
            raise self._refusal(
                f"{where} is a random generator, whose draws depend on the order of calls",
                "Keep an integer seed instead, and make the generator where it is used",
            )
        return self._instance(value, where)

    def _instance(self, value: Any, where: str) -> str:
        """Describe an object by what pickle would store: how to make it, and its state."""
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:
            reduced = self._reduced_by_registry(value, where)
        if isinstance(reduced, str):
            return self._library(
                getattr(value, "__module__", None) or type(value).__module__, reduced
            )
        make, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
        if isinstance(state, dict):
            state = idioms.deciding_state(state)
        contents = (arguments, state, list(items or ()), list(pairs or ()))
        return f"{self.describe(make, where)}{self.describe(contents, where)}"

    def _reduced_by_registry(self, value: Any, where: str) -> Any:
        if (reduce := copyreg.dispatch_table.get(type(value))) is None:
            raise self._refusal(
                f"{where} holds a {type(value).__name__}, whose state cannot be read",
                "Make it inside the method that uses it, or pass plain values",
            ) from None
        return reduce(value)

    def _function(self, function: types.FunctionType) -> str:
        module = function.__globals__.get("__name__")
        if str(module).startswith(_MAKING_KEYS) or self._is_keyed_by_source(str(module)):
            return f"{module}.{function.__qualname__}"
        whose = owner(module)
        cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
        closure = {name: _contents(cell) for name, cell in cells.items()}
        if whose == "library":
            name = self._library(str(module), function.__qualname__)
            # A decorator's or a factory's product can hold the user's functions and values.
            is_made_for_user = owner(function.__module__) != whose or "<locals>" in name
            return name + (self.describe(closure, name) if is_made_for_user else "")
        label = self._label(f"function {function.__qualname__}", function)
        reading = bytecode.read(function.__code__)
        if whose == "user":
            self._check_lookups(reading, label)
        reached = [self._reference(function, path) for path in reading.references]
        reached += [self._import(function, statement, reading) for statement in reading.imports]
        if whose == "user" and (
            readers := {r.partition(".")[0] for r in reached} & _UNSEEN_READERS
        ):
            raise self._refusal(
                f"{label} uses {min(readers)}, whose reading of files the cache cannot see",
                "Read the file where the step is made, and keep its contents as a parameter",
            )
        attributes = {n: v for n, v in vars(function).items() if n != "__wrapped__"}
        bound = (function.__defaults__, function.__kwdefaults__, closure, attributes)
        self.parts[label] = digest(repr((reading.digest, reached, self.describe(bound, label))))
        return label

    def _check_lookups(self, reading: bytecode.Reading, label: str) -> None:
        # Only a global counts: a method named eval, as torch's modules have, looks nothing up.
        globals_used = {path[0] for path in reading.references}
        if found := (globals_used & _DYNAMIC_LOOKUPS) | (reading.names & {"import_module"}):
            raise self._refusal(
                f"{label} uses {min(found)}(), which hides the code that it reaches",
                "Refer to functions and modules by their names",
            )
        self._strings |= reading.strings
        self._reads_environment |= bool(reading.names & {"environ", "getenv"})

    def _reference(self, function: types.FunctionType, path: tuple[str, ...]) -> str:
        name, *attributes = path
        if name not in function.__globals__:
            return name  # a built-in
        value = function.__globals__[name]
        for attribute in attributes:
            is_ours = isinstance(value, types.ModuleType) and owner(value.__name__) != "library"
            if not is_ours or not hasattr(value, attribute):
                break
            name, value = f"{name}.{attribute}", getattr(value, attribute)
        if (
            isinstance(value, _THREAD_TOOLS)
            and owner(function.__globals__["__name__"]) == "project"
        ):
            return name
        return self._constant(name, value)

    def _constant(self, name: str, value: object) -> str:
        text = self.describe(value, f"the global {name}")
        if callable(value) or isinstance(value, types.ModuleType):
            return text
        label = f"constant {name}"
        while self.parts.setdefault(label, _shortened(text)) != _shortened(text):
            label += "'"  # the same name in another module
        return label

    def _import(
        self, function: types.FunctionType, statement: bytecode.Import, reading: bytecode.Reading
    ) -> str:
        name = statement.absolute(function)
        if self._is_keyed_by_source(name):
            return name
        if owner(name) == "library":
            return self._library(name, "")
        try:
            with leaving_no_bytecode():
                bound = bytecode.imported(function, name, statement.names)
                module = bytecode.imported(function, name, ("__name__",))
        except ImportError:
            return f"{name} (absent)"
        except Exception as error:
            raise self._refusal(f"importing {name} fails ({error!r})", "Mend that module") from None
        if not statement.names and owner(name) == "user":
            return self._module(bound)  # what `import a.b` binds
        names = statement.names or sorted(reading.names)
        return repr([self._constant(n, getattr(module, n)) for n in names if hasattr(module, n)])

    def _module(self, module: types.ModuleType) -> str:
        """Describe a module that is used as a whole, so that any of its contents may count."""
        if owner(module.__name__) == "library":
            return self._library(module.__name__, "")
        label = self._label(f"module {module.__name__}", module)
        names = sorted(name for name in vars(module) if not name.startswith("__"))
        self.parts[label] = digest(repr([(n, self._constant(n, vars(module)[n])) for n in names]))
        return label

    def _class(self, kind: type) -> str:
        if owner(kind.__module__) == "library":
            return self._library(kind.__module__, kind.__qualname__)
        if vars(kind).get("_decides_no_result") or self._is_keyed_by_source(kind.__module__):
            return kind.__qualname__
        label = self._label(f"class {kind.__qualname__}", kind)
        contents: list[object] = [self.describe(kind.__bases__, label)]
        for name, value in idioms.deciding_members(kind):
            contents.append((name, self._constant(f"{kind.__qualname__}.{name}", value)))
        self.parts[label] = digest(repr(contents))
        return label

    def _library(self, module: str, name: str) -> str:
        if owner(module) == "library":
            self.parts |= library_parts(module)
        elif file := getattr(importlib.import_module(module), "__file__", None):
            self.parts[f"extension {module}"] = digest(Path(file).read_bytes())
        return f"{module}.{name}".rstrip(".")

    def _is_keyed_by_source(self, module: str) -> bool:
        packages = [each for each in _KEYED_BY_SOURCE if f"{module}.".startswith(f"{each}.")]
        self.parts |= {f"package {each}": key_of_package(each) for each in packages}
        return bool(packages)

    def _label(self, label: str, value: object) -> str:
        while label in self.parts:
            label += "'"  # the same name elsewhere, as all lambdas have
        self.parts[label] = ""
        self._labels[id(value)] = label, value
        return label

    def _refusal(self, cause: str, remedy: str) -> InputError:
        return InputError(f"{self.subject} cannot be cached safely: {cause}. {remedy}.")


def _own_name(value: object) -> str | None:
    """Give the name by which a worker imports a class or a function of eegrid's."""
    if not isinstance(value, type | types.FunctionType):
        return None
    module, name = str(value.__module__), value.__qualname__
    is_importable = getattr(sys.modules.get(module), name, None) is value
    return f"{module}:{name}" if is_importable and module.partition(".")[0] in PROJECT else None


def _contents(cell: types.CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:  # not assigned yet
        return ...


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_TEXT else f"{text[:60]}… {digest(text)}"
