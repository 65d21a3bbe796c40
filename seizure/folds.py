"""Two ways to hold out whole seizures."""

import math
from dataclasses import replace

import numpy as np

from common.data.dataset import Dataset
from common.data.folds import Fold
from common.errors import InputError
from common.pipeline import Array
from seizure.subject import INTERICTAL

HILLS_RATIO = 0.5


def whole_seizures(dataset: Dataset) -> list[Fold]:
    """Make up to five folds, each with neighbouring seizures and a block of interictal clips."""
    n_seizures = len(_seizure_lengths(dataset))
    n_folds = len(dataset.group_names) - n_seizures
    fold_of_group = np.concatenate([np.arange(n_seizures) * n_folds // n_seizures, range(n_folds)])
    fold_of_row = fold_of_group[dataset.groups]
    return [Fold.holding_out(f"fold{k + 1}", fold_of_row == k, dataset) for k in range(n_folds)]


def hills(dataset: Dataset) -> list[Fold]:
    """Make Hills' single fold: seizures of middling length, and interictal clips at random."""
    lengths = _seizure_lengths(dataset)
    n = len(lengths)
    m = max(1, math.floor(n * HILLS_RATIO))
    first = n // 2 - m // 2
    is_held_out = np.isin(dataset.groups, np.argsort(-lengths, kind="stable")[first : first + m])
    interictal = np.flatnonzero(dataset.labels == INTERICTAL)
    # The rows that scikit-learn's train_test_split(random_state=0) picks, without its slow import.
    shuffled = np.random.RandomState(0).permutation(interictal)
    is_held_out[shuffled[: math.ceil(len(interictal) * HILLS_RATIO)]] = True
    return [replace(Fold.holding_out("hills", is_held_out, dataset), shares="recordings")]


def _seizure_lengths(dataset: Dataset) -> Array:
    is_interictal = dataset.labels == INTERICTAL
    lengths = np.bincount(dataset.groups[~is_interictal & dataset.scored])
    for count, what in [(len(lengths), "seizure"), (is_interictal.sum(), "interictal clip")]:
        if count < 2:
            raise InputError(
                f"{dataset.target} has only one {what}, and cross-validation needs at least two. "
                "Add more, or choose other subjects with --target; training needs only one."
            )
    return lengths
