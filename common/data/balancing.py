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
    """Leave some training rows out, if pooled folds hold out groups or examples of one label."""
    rows, held_out = np.flatnonzero(dataset.trained), [dataset.labels[f.test] for f in folds]
    if not are_scored_together(held_out):
        return list(folds)
    labels, each_row = (
        labels_of_groups(dataset.labels[rows], dataset.groups[rows]),
        np.arange(len(dataset)),
    )
    if labels is None and np.median([len(np.unique(each)) for each in held_out]) > 1:
        return list(folds)
    trains, rng = [fold.train for fold in folds], np.random.default_rng(0)
    if dataset.has_numbers:
        units = each_row if labels is None or folds[0].shares != "nothing" else dataset.groups
        deviations = dataset.labels - dataset.labels[rows].mean()
        trains = [_about_the_mean(train, units, deviations) for train in trains]
    else:
        if labels is not None:
            of_rows = labels[dataset.groups.clip(max=len(labels) - 1)]
            trains = _equally_many(trains, dataset.groups, of_rows, rng)
        trains = _equally_many(trains, each_row, dataset.labels, rng)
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


def _about_the_mean(train: Array, units: Array, deviations: Array) -> Array:
    """Leave out up to three units, and at most a third, so that the deviations cancel."""
    for _ in range(min(3, len(np.unique(units[train])) // 3)):
        own, total = units[train], deviations[train].sum()
        rest = len(train) - np.bincount(own)
        shifts = np.abs(total - np.bincount(own, deviations[train])) / rest
        if shifts.min() > 0.9 * abs(total) / len(train):
            break
        train = train[own != shifts.argmin()]
    return train
