"""A check that what was read from a file has the types that its record declares."""

import dataclasses
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, Literal

_hints: Callable[[Any], dict[str, Any]] = cache(typing.get_type_hints)


def check_types(value: Any, hint: Any) -> None:
    """Raise a `TypeError` unless a value, and all within it, is of a type.

    As JSON has it, lists and tuples are alike, and a whole number is a float too.
    """
    if not _conforms(value, hint, set()):
        raise TypeError(f"a part of its {getattr(hint, '__name__', 'record')} is of another type")


def _conforms(value: Any, hint: Any, seen: set[int]) -> bool:
    kind, inner = typing.get_origin(hint) or hint, typing.get_args(hint)
    if hint is Any or (dataclasses.is_dataclass(hint) and id(value) in seen):
        return True
    if kind in (typing.Union, types.UnionType):
        return any(_conforms(value, each, seen) for each in inner)
    if kind is Literal:
        return value in inner
    if kind in (list, tuple, Sequence):
        if not isinstance(value, list | tuple):
            return False
        if kind is tuple and inner[-1] is not ...:
            pairs = zip(value, inner, strict=False)
            return len(value) == len(inner) and all(_conforms(*pair, seen) for pair in pairs)
        are_plain = inner[0] in (str, int, float)  # of those, one of each type tells for all
        each = {type(item): item for item in value}.values() if are_plain else value
        return all(_conforms(item, inner[0], seen) for item in each)
    if kind in (dict, Mapping):
        return isinstance(value, dict) and all(
            _conforms(key, inner[0], seen) and _conforms(item, inner[1], seen)
            for key, item in value.items()
        )
    if not isinstance(value, (int, float) if kind is float else kind):
        return False
    if not dataclasses.is_dataclass(kind):
        return True
    seen.add(id(value))
    fields = (field.name for field in dataclasses.fields(kind))
    return all(_conforms(getattr(value, name), _hints(hint)[name], seen) for name in fields)
