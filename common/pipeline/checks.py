"""What a step may demand of its parameters and of its input."""

import math
from collections.abc import Collection
from numbers import Real
from typing import Any

from common.errors import InputError
from common.pipeline.batch import Array, Batch
from common.pipeline.step import Step


def whole_number(step: Step, name: str, *, least: int, most: float = math.inf) -> None:
    """Check that a step's parameter is a whole number within bounds.

    It is also stored as an `int`, so that a sweep by numpy gives the same step and the same key.
    """
    value = getattr(step, name)
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and least <= value <= most and float(value).is_integer()):
        allowed = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(
            f"{type(step).__name__}'s {name} must be a whole number {allowed}, but it is {value!r}."
        )
    vars(step)[name] = int(value)


def number(
    step: Step,
    name: str,
    *,
    least: float = -math.inf,
    above: float = -math.inf,
    most: float = math.inf,
) -> None:
    value = getattr(step, name)
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and least <= value < math.inf and above < value <= most):
        allowed = f"above {above}" if above > least else f"of at least {least}"
        allowed += f" and at most {most}" * (most < math.inf)
        raise InputError(
            f"{type(step).__name__}'s {name} must be a number {allowed}, but it is {value!r}."
        )
    vars(step)[name] = plain(value)


def positive_numbers(step: Step, name: str, *, least: int) -> None:
    """Check that a step's parameter is one number above 0, or different ones; store a tuple."""
    value = getattr(step, name)
    try:
        listed = tuple(map(plain, [value] if isinstance(value, Real | str) else value))
    except (TypeError, ValueError):
        listed = (0,)
    if not (
        all(0 < each < math.inf for each in listed) and len(set(listed)) == len(listed) >= least
    ):
        raise InputError(
            f"{type(step).__name__}'s {name} must be different numbers above 0, but it is "
            f"{value!r}."
        )
    vars(step)[name] = listed


def plain(value: Any) -> float:
    """Convert a number to an `int` if it is whole, and otherwise to a `float`.

    50, 50.0 and numpy's 50 all become 50, and so give one name and one key.
    """
    return int(value) if float(value).is_integer() else float(value)


def names(step: Step, name: str, *, least: int = 0) -> None:
    """Check that a step's parameter is one name or several, and store it as a tuple."""
    value = getattr(step, name)
    listed = (value,) if isinstance(value, str) else value
    is_list = isinstance(listed, list | tuple) and all(isinstance(item, str) for item in listed)
    if not is_list or len(listed) < least:
        raise InputError(f"{type(step).__name__}'s {name} must be names, but it is {value!r}.")
    vars(step)[name] = tuple(listed)


def one_of(step: Step, name: str, choices: Collection[object]) -> None:
    if not any((value := getattr(step, name)) == choice for choice in choices):
        raise InputError(
            f"{type(step).__name__}'s {name} must be one of {', '.join(map(repr, choices))}, "
            f"but it is {value!r}."
        )


def real_signals(step: Step, batch: Batch, *, needs_channels: bool = False) -> Array:
    if batch.data.dtype.kind == "c":
        raise InputError(f"{step!r} needs real numbers. Put Magnitude() after FFT().")
    if needs_channels and batch.data.ndim != 3:
        raise InputError(
            f"{step!r} needs examples shaped (channels, samples), but they are shaped "
            f"{batch.data.shape[1:]}. Put it before the step that flattens them."
        )
    return batch.data


def shaped_as_fitted(name: str, batch: Batch, shape: tuple[int, ...]) -> None:
    if batch.data.shape[1:] != shape:
        raise InputError(
            f"{name} was fitted on examples shaped {shape}, but got {batch.data.shape[1:]}."
        )


def rate_hz(step: Step, batch: Batch) -> float:
    if batch.rate_hz is None:
        raise InputError(
            f"{step!r} needs a signal in time with its sampling rate. Pass rate=, or begin with "
            "WithRate(hertz); and put the step before any that changes the last axis."
        )
    return batch.rate_hz
