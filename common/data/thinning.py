"""Smaller and smaller training sets for the same held-out rows, as a learning curve needs them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from common.data.dataset import Dataset
from common.data.folds import Fold, labels_of_groups
from common.data.timeline import rows_by_value
from common.pipeline import Array


class Thinning:
    """The order in which each fold takes on its training units: whole groups, or else examples.

    Groups come in a seeded order, and examples in their own. Either way the classes take turns in
    proportion, so that each size has all of them.
    """

    def __init__(self, dataset: Dataset, folds: Sequence[Fold], *, by_groups: bool) -> None:
        units = dataset.groups if by_groups else np.arange(len(dataset))
        rng, self._folds, self._places = np.random.default_rng(0), folds, list[Array]()
        for fold in folds:
            _, own = np.unique(units[fold.train], return_inverse=True)
            labels = (
                None if dataset.has_numbers else labels_of_groups(dataset.labels[fold.train], own)
            )
            kinds = np.zeros(own.max() + 1) if labels is None else labels
            turns = np.zeros(len(kinds))
            for _, alike in rows_by_value(kinds):
                turns[rng.permutation(alike) if by_groups else alike] = np.arange(len(alike)) / len(
                    alike
                )
            self._places.append(np.argsort(np.argsort(turns, kind="stable"))[own])
        n_classes = max(2, len(dataset.classes))
        self.fewest = (1 if labels is None and not dataset.has_numbers else n_classes) * (
            1 if by_groups else 2
        )
        self.most = min(int(places.max()) + 1 for places in self._places)

    def folds(self, size: int) -> list[Fold]:
        """Keep so many units in each fold."""
        pairs = zip(self._folds, self._places, strict=True)
        return [replace(fold, train=fold.train[places < size]) for fold, places in pairs]
