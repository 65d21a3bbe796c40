"""Pickles that carry the user's own code with them.

A worker then runs exactly the code that was keyed, and a model needs no grid file beside it.
"""

import functools
import io
import marshal
import pickle
import sys
import threading
import types
from typing import Any, NamedTuple

import cloudpickle

from common.cache import bytecode
from common.cache.libraries import owner

_registry_lock = threading.Lock()  # cloudpickle's list of modules to pickle by value is global


# A pickle names each class by its module. These have moved or been renamed since a release wrote
# such a name. A module stands for all that it held, unless the name has a line of its own.
FORMER_NAMES = {
    "common.formats.pickles": "common.models.pickles",
    "common.models.classifier:Blueprint": "common.models.classifier:EstimatorSpec",
    "common.pipeline.compose": "common.pipeline.step",
    "common.pipeline.fitted": "common.pipeline.step",
    "common.pipeline.foreign": "common.pipeline.step",
}


class Unpickler(pickle.Unpickler):
    """An unpickler that finds eegrid's classes under their former names too."""

    def find_class(self, module: str, name: str) -> Any:
        return super().find_class(*present_name(module, name))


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
                name = pickler.imported.pop(0)
                pickler.dump((name, sys.modules[name]))
        finally:
            for module in pickler.registered:
                cloudpickle.unregister_pickle_by_value(module)
    return Pickled(buffer.getvalue(), pickler.holds_code)


def loads(content: bytes, reader: type[Unpickler] = Unpickler) -> Any:
    buffer = io.BytesIO(content)
    unpickler = reader(buffer)
    value = unpickler.load()
    while buffer.tell() < len(content):
        name, module = unpickler.load()
        sys.modules[name] = module  # a worker may hold an older version from an earlier job
    return value


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, protocol=5)
        self.holds_code = False
        self.registered: list[types.ModuleType] = []
        self.imported: list[str] = []
        self._seen_imports: set[str] = set()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.CodeType):
            return marshal.loads, (marshal.dumps(value),)  # keeps the file's name for tracebacks
        if isinstance(value, types.ModuleType):
            self._carry(value.__name__)
        elif isinstance(value, type):
            self._carry(value.__module__)
        elif isinstance(value, types.FunctionType):
            if self._carry(value.__module__):
                self._note_imports(value)
        elif hasattr(type(value), "cache_info") and self._carry(value.__module__):
            return _memoised, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)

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
        for statement in bytecode.read(function.__code__).imports:
            module = statement.absolute(function)
            parents = [module.rsplit(".", depth)[0] for depth in range(module.count("."), -1, -1)]
            for name in [*parents, *(f"{module}.{inner}" for inner in statement.names)]:
                if name in sys.modules and name not in self._seen_imports and owner(name) == "user":
                    self._seen_imports.add(name)
                    self.imported.append(name)


def _memoised(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
