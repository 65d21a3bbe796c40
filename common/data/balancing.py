"""Make folds train on like labels, where their predictions must be scored together.

Holding a subject out lowers that subject's class among the training rows, and so lowers the
probability that the model gives that very class. Within one fold the shift is the same for all
rows. Across folds it is not, and a score of all rows together would mostly measure the shift.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from common.data.dataset import Dataset
from common.data.folds import Fold, are_scored_together, labels_of_groups
from common.pipeline import Array


def balanced(folds: Sequence[Fold], dataset: Dataset) -> list[Fold]:
    """Leave some training rows out, if groups have one label each and the folds are pooled."""
    rows = np.flatnonzero(dataset.trained)
    labels = labels_of_groups(dataset.labels[rows], dataset.groups[rows])
    if labels is None or not are_scored_together([dataset.labels[f.test] for f in folds]):
        return list(folds)
    if dataset.has_numbers:
        trains = [_about_the_mean(fold, dataset, dataset.labels[rows].mean()) for fold in folds]
    else:
        rng, label_of_row = (
            np.random.default_rng(0),
            labels[dataset.groups.clip(max=len(labels) - 1)],
        )
        trains = _equally_many([fold.train for fold in folds], dataset.groups, label_of_row, rng)
        trains = _equally_many(trains, np.arange(len(dataset)), dataset.labels, rng)
    return [replace(fold, train=train) for fold, train in zip(folds, trains, strict=True)]


def _equally_many(
    trains: Sequence[Array], units: Array, labels: Array, rng: np.random.Generator
) -> list[Array]:
    """Keep in each fold as many units of each label as the fold with the fewest has."""
    kept: list[list[Array]] = [[] for _ in trains]
    for label in np.unique(labels):
        offered = [np.unique(units[train[labels[train] == label]]) for train in trains]
        fewest = min((len(each) for each in offered if len(each)), default=0)
        for own, each in zip(kept, offered, strict=True):
            own.append(rng.permutation(each)[:fewest])
    pairs = zip(trains, kept, strict=True)
    return [train[np.isin(units[train], np.concatenate(own))] for train, own in pairs]


def _about_the_mean(fold: Fold, dataset: Dataset, mean: float) -> Array:
    """Leave out the groups that bring the training mean nearest to that of all, up to a third."""
    train = fold.train
    for _ in range(min(3, len(np.unique(dataset.groups[train])) // 3)):
        groups, deviations = dataset.groups[train], dataset.labels[train] - mean
        rest = len(train) - np.bincount(groups)
        shifts = np.abs(deviations.sum() - np.bincount(groups, deviations)) / rest
        if shifts.min() > 0.9 * abs(deviations.mean()):
            break
        train = train[groups != shifts.argmin()]
    return train
