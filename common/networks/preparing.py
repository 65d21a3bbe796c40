"""What every network settles before it is trained. None of it needs torch."""

from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from common.errors import InputError, warn
from common.pipeline import Array, Batch

_ONE_IN = 4  # with five folds: three to train on, one to validate and one to test


def validation_rows(labels: Array, groups: Array | None, seed: int) -> Array:
    """Mark the validation rows: those of a quarter of the groups, dealt out class by class."""
    if groups is not None:
        _, group = np.unique(groups, return_inverse=True)
        shuffled = np.random.RandomState(seed).permutation(group.max() + 1)
        mean_class = np.bincount(group, labels) / np.bincount(group)
        order = shuffled[np.argsort(mean_class[shuffled], kind="stable")]
        for every in range(_ONE_IN, 1, -1):  # a larger share, where a quarter misses a class
            is_chosen = np.isin(group, order[::every])
            sides = (labels[is_chosen], labels[~is_chosen])
            if all(len(y) and (y.dtype.kind == "f" or set(y) == set(labels)) for y in sides):
                return is_chosen
    warn(
        "There are too few subjects to set some of each class aside for validation, so the "
        "network keeps its last epoch."
    )
    return np.zeros(len(labels), dtype=bool)


def check_numbers(network: Any, least: Mapping[str, int]) -> None:
    """Check a network's learning rate, and the whole numbers that have these lower bounds."""
    kind, rate = type(network).__name__, network.learning_rate
    for name, bound in least.items():
        if not (
            isinstance(value := getattr(network, name), Integral) and bound <= int(value) < 2**32
        ):
            raise InputError(
                f"{kind}'s {name} must be a whole number of at least {bound}, but it is {value!r}."
            )
    if not (isinstance(rate, Real) and 0 < float(rate) < np.inf):
        raise InputError(f"{kind}'s learning_rate must be above 0, but it is {rate!r}.")


def check_signals(network: Any, batches: Sequence[Batch]) -> None:
    kind = type(network).__name__
    if not (isinstance(batches, Sequence) and all(isinstance(each, Batch) for each in batches)):
        raise InputError(f"{kind} takes a list of Batch(signals, rate, channels), not a table.")
    if shapes := [each.data.shape[1:] for each in batches if each.data.ndim != 3]:
        raise InputError(
            f"{kind} needs examples shaped (channels, samples), but they are shaped {shapes[0]}. "
            "Give it a pipeline that keeps the signal, such as raw."
        )
