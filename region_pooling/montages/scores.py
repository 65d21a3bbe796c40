"""The AUC of whole recordings, for each montage."""

from typing import NamedTuple

import numpy as np

from common.pipeline import Array
from common.results.auc import macro_auc
from common.results.held_out import HeldOut


class Recordings(NamedTuple):
    """On one montage. A recording's probabilities are the mean of its windows'."""

    labels: Array
    probabilities: Array
    groups: Array
    folds: Array

    def auc(self, weights: Array) -> Array:
        """Only pairs within a fold count, since two folds' models need not be calibrated alike.

        If no fold holds two classes, as with very few subjects, all pairs count.
        """
        fold_of = np.full(weights.shape[1], -1)
        fold_of[self.groups] = self.folds
        is_mixed = any(len(set(self.labels[self.folds == fold])) > 1 for fold in set(self.folds))
        is_compared = np.equal.outer(fold_of, fold_of) if is_mixed else None
        return macro_auc(self.labels, self.probabilities, self.groups, weights, is_compared)


def by_montage(held_out: HeldOut) -> dict[str, Recordings]:
    rows, found = held_out.rows, {}
    for number, name in enumerate(held_out.timeline.views):
        own = np.flatnonzero(held_out.timeline.view == number)
        _, firsts, recording, counts = np.unique_all(held_out.timeline.scene[own])
        sums = np.zeros((len(counts), len(rows.classes)))
        np.add.at(sums, recording, held_out.probabilities[own])
        first = own[firsts]
        found[name] = Recordings(
            rows.labels[first], sums / counts[:, np.newaxis], rows.groups[first], rows.folds[first]
        )
    return found


def aucs(held_out: HeldOut) -> dict[str, float]:
    as_observed = np.ones((1, len(held_out.rows.group_names)))
    return {name: float(each.auc(as_observed)[0]) for name, each in by_montage(held_out).items()}
