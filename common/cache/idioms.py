"""What counts, in Python's and its libraries' usual objects, and what is only their bookkeeping.

A key must be the same in every process and before and after a first use. So memos, serial numbers
and addresses stay out of it.
"""

import enum
import functools
import io
import logging
import sys
import types
from collections.abc import ItemsView, Iterator, KeysView, ValuesView
from typing import Any

import numpy as np

_COMPILER_TYPES = ("numba.core.types.abstract", "llvmlite.ir.types")
_OF_CLASSES = {
    *("__doc__", "__module__", "__qualname__", "__firstlineno__", "__static_attributes__"),
    *("__dict__", "__weakref__", "__slotnames__", "__repr__", "__orig_bases__", "__parameters__"),
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "_abc_impl"),
    *("__dataclass_fields__", "__dataclass_params__", "_value2member_map_", "__signature__"),
    *("__pydantic_core_schema__", "__pydantic_validator__", "__pydantic_serializer__"),
    *("__pydantic_parent_namespace__", "__pydantic_setattr_handlers__", "__pydantic_decorators__"),
    *("__attrs_attrs__", "__attrs_props__"),
}
_OF_MEMBERS = ("__objclass__", "_sort_order_", "_inverted_")


def essence(value: Any) -> tuple[object, ...] | None:
    """Return what a wrapper or a view holds, or None for any other object."""
    kind = type(value)
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, staticmethod | classmethod):
        return (value.__func__,)
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, functools.cached_property):
        return (value.func,)
    if isinstance(value, functools.singledispatchmethod):
        return (value.dispatcher,)
    if is_dispatching(value):
        return tuple(value.registry.items())
    if isinstance(value, KeysView | ValuesView | ItemsView):
        return tuple(value)
    if isinstance(value, enum.Enum):
        return kind, attributes_of_member(value)
    if hasattr(kind, "cache_info"):
        return (value.__wrapped__,)
    if kind.__module__.startswith("numba.") and hasattr(value, "__wrapped__"):
        return value.__wrapped__, getattr(value, "targetoptions", None), kind
    if any(base.__module__ in _COMPILER_TYPES for base in kind.__mro__):
        return (str(value),)  # its state holds serial numbers and memos
    if (torch := sys.modules.get("torch")) and isinstance(value, torch.Tensor):
        return str(value.dtype), value.requires_grad, value.detach().to_dense().cpu().tolist()
    return None


def is_dispatching(value: object) -> bool:
    """Whether it is a function that `functools.singledispatch` has made."""
    return isinstance(value, types.FunctionType) and {"registry", "dispatch"} <= vars(value).keys()


def attributes_of_member(member: enum.Enum) -> dict[str, Any]:
    return {name: value for name, value in vars(member).items() if name not in _OF_MEMBERS}


def is_output(value: object) -> bool:
    """Whether it only shows what it is given: a logger, a console or a standard stream."""
    if isinstance(value, logging.Logger | logging.Handler) or is_console(value):
        return True
    streams = sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__
    is_named_so = isinstance(value, io.TextIOBase) and getattr(value, "name", None) in (
        *("<stdout>", "<stderr>", "stdout", "stderr"),
    )
    return value is not None and (is_named_so or any(value is stream for stream in streams))


def is_console(value: object) -> bool:
    return (type(value).__module__, type(value).__name__) == ("rich.console", "Console")


def deciding_members(kind: type) -> Iterator[tuple[str, Any]]:
    for name, value in sorted(vars(kind).items()):
        is_slot = isinstance(value, types.MemberDescriptorType)
        is_added_by_sklearn = name.startswith("set_") and name.endswith("_request")
        if not (name in _OF_CLASSES or is_slot or is_added_by_sklearn):
            yield name, value


def deciding_state(state: dict[str, Any]) -> dict[str, Any]:
    """Leave out an object's number of workers, and a generator that nobody gave it.

    Each of scipy's distributions holds numpy's global generator, or a copy of that.
    """
    return {
        name: item
        for name, item in state.items()
        if name != "n_jobs" and not (name == "_random_state" and is_numpys_generator(item))
    }


def is_numpys_generator(value: object) -> bool:
    return isinstance(value, np.random.RandomState) and (
        repr(value.get_state(legacy=False)) == repr(np.random.mtrand._rand.get_state(legacy=False))
    )
