"""Steps and classifiers as JSON and plain arrays, so that a file outlives the code that wrote it.

An object is stored as its constructor's arguments and what it has learnt, under a *tag* such as
`seizure.fft/1`. That is a package, a name that never changes, and the version of the fields. Each
package lists its tags in its module `tags`. Whatever has no tag goes into one pickle on the side.
"""

import importlib
import inspect
import json
import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from common.cache.libraries import owner
from common.io.stored import Stored
from common.model_files import pickles
from common.models.classifier import EstimatorSpec
from common.own_code import PROJECT
from common.pipeline import Array
from common.pipeline.estimators import given_parameters

_COLLECTIONS: dict[str, Callable[[Any], Any]] = {"tuple": tuple, "dict": dict}


class UnknownTagError(Exception):
    """The error for a tag, or a version of one, that only a later release knows."""


def store(value: Any) -> Stored:
    encoder = _Encoder()
    text = json.dumps(encoder.encode(value), allow_nan=False)
    if not encoder.foreign:
        return Stored(text, encoder.arrays)
    content, holds_code = pickles.dump(encoder.foreign)
    names = tuple(dict.fromkeys(map(_described, encoder.foreign)))
    return Stored(text, encoder.arrays, content, names, holds_code)


def restore(stored: Stored, unpickler: type[pickles.Unpickler] = pickles.Unpickler) -> Any:
    foreign = pickles.loads(stored.pickle, unpickler) if stored.pickle else []

    def decode(fields: dict[str, Any]) -> Any:
        match tag := fields.pop("tag"):
            case "array":
                return stored.arrays[fields["number"]]
            case "scalar":
                return stored.arrays[fields["number"]][()]
            case "pickle":
                return foreign[fields["number"]] if fields else foreign
            case "float":
                return float(fields["value"])
            case "tuple" | "dict":
                return _COLLECTIONS[tag](fields["items"])
            case "unfitted":
                return _spec(**fields)
        return _built(tag, fields)

    return json.loads(stored.text, object_hook=decode)


class _Encoder:
    """A walk over a value that makes JSON of it, and collects its arrays and its foreign parts."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self.foreign: list[Any] = []

    def encode(self, value: Any) -> Any:
        kind = type(value)
        if kind is float and not math.isfinite(value):
            return {"tag": "float", "value": repr(value)}
        if value is None or kind in (bool, int, float, str):
            return value
        if kind is list:
            return list(map(self.encode, value))
        if kind is tuple:
            return {"tag": "tuple", "items": self.encode(list(value))}
        if kind is dict:
            return {"tag": "dict", "items": self.encode(list(map(list, value.items())))}
        if kind is np.str_:
            return str(value)
        if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biufc":
            self.arrays.append(np.asarray(value))
            return {
                "tag": "array" if kind is np.ndarray else "scalar",
                "number": len(self.arrays) - 1,
            }
        if kind is EstimatorSpec and (name := _name_of(value)):
            return {"tag": "unfitted", "kind": name, "parameters": self.encode(value.parameters)}
        if (tag := tag_of(kind.__module__, kind.__qualname__)) and (
            fields := _fields(value)
        ) is not None:
            return {"tag": tag, **{name: self.encode(each) for name, each in fields.items()}}
        self.foreign.append(value)
        return {"tag": "pickle", "number": len(self.foreign) - 1}


@cache
def _tags(package: str) -> dict[str, str]:
    """List a package's tags, each with the `module:class` that it stands for."""
    if package not in PROJECT or package == "eegrid":
        return {}
    own = importlib.import_module(f"{package}.tags").TAGS
    return {f"{package}.{name}": place for name, place in own.items()}


@cache
def tag_of(module: str, name: str) -> str | None:
    package = module.partition(".")[0]
    tags = _tags(package if package in PROJECT else "common")
    return next((tag for tag, place in tags.items() if place == f"{_public(module)}:{name}"), None)


def _place(tag: str) -> list[str]:
    if (place := _tags(tag.partition(".")[0]).get(tag)) is None:
        raise UnknownTagError(tag)
    return place.split(":")


def _fields(value: Any) -> dict[str, Any] | None:
    """List an object's arguments, then what it has learnt. None says that it needs a pickle."""
    kind: type = type(value)
    learnt = {n: v for n, v in getattr(value, "__dict__", {}).items() if _is_learnt(kind, n)}
    if owner(kind.__module__) != "project":
        return (
            None if learnt or "_sklearn_output_config" in vars(value) else given_parameters(value)
        )
    return {name: getattr(value, name) for name in _parameters(kind)} | learnt


def _built(tag: str, fields: dict[str, Any]) -> Any:
    module, name = _place(tag)
    kind = getattr(importlib.import_module(module), name)
    learnt = {n: v for n, v in fields.items() if n not in _parameters(kind) and _is_learnt(kind, n)}
    made = kind(**{name: value for name, value in fields.items() if name not in learnt})
    if learnt:
        vars(made).update(learnt)
    return made


@cache
def _parameters(kind: type) -> tuple[str, ...]:
    return tuple(inspect.signature(kind).parameters)


def _is_learnt(kind: type, attribute: str) -> bool:
    """Such an attribute ends in an underscore, as in scikit-learn, or its class names it."""
    return attribute.endswith("_") or attribute in getattr(kind, "_stored_notes", ())


def _name_of(spec: EstimatorSpec) -> str | None:
    """Name an unfitted classifier by its tag or, if it is scikit-learn's, as that library does."""
    is_scikit_learns = spec.module.startswith("sklearn.")
    return f"{spec.module}.{spec.kind}" if is_scikit_learns else tag_of(spec.module, spec.kind)


def _spec(kind: str, parameters: dict[str, Any]) -> EstimatorSpec:
    module, name = kind.rsplit(".", 1) if kind.startswith("sklearn.") else _place(kind)
    (spec := EstimatorSpec(module, name, parameters)).estimator_class()
    return spec


def _public(module: str) -> str:
    return module.partition("._")[0]


def _described(value: Any) -> str:
    if isinstance(steps := getattr(value, "steps", None), list):  # scikit-learn's Pipeline
        return " | ".join(_described(step[-1]) for step in steps)
    named = value if hasattr(value, "__qualname__") else type(value)
    module = str(getattr(named, "__module__", ""))
    is_users = owner(module) == "user"
    return (
        f"your own {named.__qualname__}" if is_users else f"{_public(module)}.{named.__qualname__}"
    )
