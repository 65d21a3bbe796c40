"""Two ways to hold out whole seizures."""

import math

import numpy as np

from common.data.dataset import Examples, Fold
from common.data.folds import holding_out
from common.errors import InputError
from common.pipeline import Array
from seizure.subject import INTERICTAL

HILLS_RATIO = 0.5


def whole_seizures(target: str, examples: Examples) -> list[Fold]:
    """Up to five folds, each with neighbouring seizures and one block of interictal clips."""
    n_seizures = len(_seizure_lengths(target, examples))
    n_folds = len(examples.group_names) - n_seizures
    fold_of_group = np.concatenate([np.arange(n_seizures) * n_folds // n_seizures, range(n_folds)])
    fold_of_row = fold_of_group[examples.groups]
    return [holding_out(f"fold{k + 1}", fold_of_row == k, examples) for k in range(n_folds)]


def hills(target: str, examples: Examples) -> list[Fold]:
    """The original single split: seizures of middling length, and interictal clips at random."""
    lengths = _seizure_lengths(target, examples)
    n = len(lengths)
    m = max(1, math.floor(n * HILLS_RATIO))
    first = n // 2 - m // 2
    is_held_out = np.isin(examples.groups, np.argsort(-lengths, kind="stable")[first : first + m])
    interictal = np.flatnonzero(examples.labels == INTERICTAL)
    # The rows that scikit-learn's train_test_split(random_state=0) picks, without its slow import.
    shuffled = np.random.RandomState(0).permutation(interictal)
    is_held_out[shuffled[: math.ceil(len(interictal) * HILLS_RATIO)]] = True
    return [
        holding_out("hills", is_held_out, examples, divided=range(n, len(examples.group_names)))
    ]


def _seizure_lengths(target: str, examples: Examples) -> Array:
    is_interictal = examples.labels == INTERICTAL
    lengths = np.bincount(examples.groups[~is_interictal & examples.scored])
    for count, what in [(len(lengths), "seizure"), (is_interictal.sum(), "interictal clip")]:
        if count < 2:
            raise InputError(
                f"{target} has only one {what}, and cross-validation needs at least two. Add "
                "more, or choose other subjects with --target; training needs only one."
            )
    return lengths
