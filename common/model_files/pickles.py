"""Pickles that carry the user's own code with them.

A worker then runs exactly the code that was keyed, and a model needs no grid file beside it.
"""

import builtins
import enum
import functools
import importlib.util
import io
import logging
import marshal
import pickle
import pkgutil
import sys
import threading
import types
import warnings
from collections.abc import Iterable
from typing import IO, Any, NamedTuple

import cloudpickle
import numpy as np

from common.cache import bytecode, idioms
from common.cache.keys import key_of_code
from common.cache.libraries import owner
from common.errors import EegridWarning, InputError

_registry_lock = threading.Lock()  # cloudpickle's list of modules to pickle by value is global


# A pickle names each class by its module. These have moved or been renamed since a release wrote
# such a name. A module stands for all that it held, unless the name has a line of its own.
FORMER_NAMES = {
    "common.formats.pickles": "common.model_files.pickles",
    "common.models.pickles": "common.model_files.pickles",
    "common.models.classifier:Blueprint": "common.models.classifier:EstimatorSpec",
    "common.pipeline.compose": "common.pipeline.step",
    "common.pipeline.fitted": "common.pipeline.step",
    "common.pipeline.foreign": "common.pipeline.step",
}


class Unpickler(pickle.Unpickler):
    """An unpickler that finds eegrid's classes under their former names too.

    The user's code in a pickle is a copy, and changes no class or module of the running program.
    cloudpickle would write into a class that it has seen before, and so is not told which that is.
    """

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file)
        self.modules: dict[str, types.ModuleType] = {}  # which its functions import when they run
        self._builtins = vars(builtins) | {"__import__": _Importer(self.modules)}

    def find_class(self, module: str, name: str) -> Any:
        found, own_builtins = super().find_class(*present_name(module, name)), self._builtins

        def make_class(*arguments: Any) -> Any:
            return found(*arguments[:-2], None, arguments[-1])

        def make_function(code: types.CodeType, names: dict[str, Any], *rest: Any) -> Any:
            names["__builtins__"] = own_builtins
            return types.FunctionType(code, names, *rest)

        def fill_function(function: types.FunctionType, state: Any) -> None:
            found(function, state)
            function.__globals__["__builtins__"] = own_builtins

        replacements = {
            "_make_skeleton_class": make_class,
            "_make_skeleton_enum": make_class,
            "_make_function": make_function,
            "_function_setstate": fill_function,
        }
        return replacements.get(name, found) if module.startswith("cloudpickle") else found


class _Importer(NamedTuple):
    """A stand-in for `__import__`, which prefers the modules that came in a pickle."""

    modules: dict[str, types.ModuleType]

    def __call__(
        self, name: str, names: Any = None, local: Any = None, fromlist: Any = (), level: int = 0
    ) -> types.ModuleType:
        package = (names or {}).get("__package__")
        absolute = importlib.util.resolve_name("." * level + name, package)
        if absolute not in self.modules:
            return __import__(name, names, local, fromlist, level)
        return self.modules[absolute if fromlist else absolute.partition(".")[0]]


def present_name(module: str, name: str) -> tuple[str, str]:
    present = FORMER_NAMES.get(f"{module}:{name}") or FORMER_NAMES.get(module, module)
    module, _, renamed = present.partition(":")
    return module, renamed or name


class Pickled(NamedTuple):
    content: bytes
    holds_code: bool  # and so is bound to this minor version of Python


def dump(value: object) -> Pickled:
    buffer = io.BytesIO()
    pickler = _Pickler(buffer)
    with _registry_lock:
        try:
            pickler.dump(value)
            # A function that imports a module of the user's when it runs needs that module too.
            while pickler.imported:
                pickler.dump(pickler.imported.pop(0))
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(
                f"{pickler.latest or 'A step or a classifier'} cannot be sent to a worker: "
                f"{error}. Make that object inside the method that uses it, or pass plain values."
            ) from error
        finally:
            for module in pickler.registered:
                cloudpickle.unregister_pickle_by_value(module)
    return Pickled(buffer.getvalue(), pickler.holds_code)


def warn_of_pickle(holder: object, contents: Iterable[str]) -> None:
    """Warn before a stored pickle is loaded. This warning is never held back."""
    warnings.warn(
        f"{holder} holds a pickle of {', '.join(dict.fromkeys(contents))}. Loading a pickle can "
        "run any code, so use only a file that you trust.",
        EegridWarning,
        stacklevel=2,
    )


def loads(content: bytes, reader: type[Unpickler] = Unpickler) -> Any:
    buffer = io.BytesIO(content)
    unpickler = reader(buffer)
    value = unpickler.load()
    while buffer.tell() < len(content):
        name, module = unpickler.load()
        unpickler.modules[name] = module
    return value


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, protocol=5)
        self.holds_code = False
        self.registered: list[types.ModuleType] = []
        self.imported: list[tuple[str, types.ModuleType]] = []
        self.latest = ""  # the user's class or function that was met last, for an error
        self._seen_imports: set[str] = set()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.CodeType):
            return marshal.loads, (marshal.dumps(value),)  # keeps the file's name for tracebacks
        if isinstance(value, types.ModuleType):
            self._carry(value.__name__)
        elif isinstance(value, type | types.FunctionType):
            if self._carry(value.__module__):
                return self._of_the_users(value)
        elif idioms.is_output(value) and not isinstance(value, logging.Logger):
            return _output, ("console" if idioms.is_console(value) else _kind_of_output(value),)
        elif value is np.random.mtrand._rand:
            return pkgutil.resolve_name, ("numpy.random.mtrand:_rand",)
        elif isinstance(value, functools.singledispatchmethod):
            return _dispatching_method, (value.func, value.dispatcher)
        elif type(value).__module__ == "numba.core.registry" and hasattr(value, "py_func"):
            # numba would reuse what it compiled for this object, whatever its globals now are.
            states = value._reduce_states() | {"uuid": key_of_code(value)}
            return importlib.import_module("numba.core.serialize").custom_reduce(
                type(value), states
            )
        elif hasattr(type(value), "cache_info") and self._carry(value.__module__):
            return _memoised, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)

    def _of_the_users(self, value: Any) -> Any:
        self.latest = f"Something that {value.__qualname__} uses"
        if idioms.is_dispatching(value):
            return _dispatching, (value.__wrapped__,), dict(value.registry), None, None, _register
        if isinstance(value, types.FunctionType):
            self._note_imports(value)
        reduced = super().reducer_override(value)
        if isinstance(value, enum.EnumType) and reduced is not NotImplemented:
            members: Any = value.__members__
            attributes = {name: idioms.attributes_of_member(m) for name, m in members.items()}
            return (*reduced[:2], (reduced[5], reduced[2], attributes), None, None, _fill_enum)
        return reduced

    def _carry(self, name: str | None) -> bool:
        """Whether a module is the user's; if so, its contents are pickled by value from now on."""
        if name is not None and owner(name) != "user":
            return False
        self.holds_code = True
        module = sys.modules.get(name or "")
        is_python = str(getattr(module, "__file__", ".py")).endswith(".py")
        if module and is_python and name not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self.registered.append(module)
        return True

    def _note_imports(self, function: types.FunctionType) -> None:
        carried = getattr(bytecode.importer_of(function), "modules", {})
        for statement in bytecode.read(function.__code__).imports:
            module = statement.absolute(function)
            parents = [module.rsplit(".", depth)[0] for depth in range(module.count("."), -1, -1)]
            for name in [*parents, *(f"{module}.{inner}" for inner in statement.names)]:
                found = carried.get(name) or sys.modules.get(name)
                if found and name not in self._seen_imports and owner(name) == "user":
                    self._seen_imports.add(name)
                    self.imported.append((name, found))


def _kind_of_output(value: object) -> str:
    return "handler" if isinstance(value, logging.Handler) else "stream"


# Stored pickles call the following by name.


def _output(kind: str) -> Any:
    if kind == "console":
        return importlib.import_module("rich.console").Console(stderr=True)
    return logging.StreamHandler() if kind == "handler" else sys.stderr


def _dispatching(function: Any) -> Any:
    return functools.singledispatch(function)


def _register(dispatching: Any, registry: dict[type, Any]) -> None:
    for kind, function in registry.items():
        dispatching.register(kind, function)


def _dispatching_method(function: Any, dispatcher: Any) -> Any:
    method = functools.singledispatchmethod(function)
    method.dispatcher = dispatcher
    return method


def _fill_enum(kind: Any, state: tuple[Any, Any, dict[str, dict[str, Any]]]) -> None:
    fill, own, attributes = state
    fill(kind, own)
    for name, each in attributes.items():
        vars(kind[name]).update(each)


def _memoised(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
