"""The AUC of whole recordings, for each montage."""

from typing import NamedTuple

import numpy as np

from common.pipeline import Array
from common.problems.scorings.base import mean_by_recording
from common.results.held_out import HeldOut
from region_pooling.auc import macro_auc


class Recordings(NamedTuple):
    """The held-out recordings on one montage, each with the mean probabilities of its windows."""

    labels: Array
    probabilities: Array
    groups: Array
    folds: Array

    def auc(self, weights: Array) -> Array:
        """Compute the AUC over pairs of recordings that lie within one fold.

        Two folds' models need not be calibrated alike.
        If no fold holds two classes, as with very few subjects, all pairs count.
        """
        fold_of = np.full(weights.shape[1], -1)
        fold_of[self.groups] = self.folds
        is_mixed = any(len(set(self.labels[self.folds == fold])) > 1 for fold in set(self.folds))
        is_compared = np.equal.outer(fold_of, fold_of) if is_mixed else True
        return macro_auc(self.labels, self.probabilities, self.groups, weights, is_compared)


def by_montage(held_out: HeldOut) -> dict[str, Recordings]:
    means, found = mean_by_recording(held_out), {}
    for number, name in enumerate(held_out.timeline.views):
        own = means.take(np.flatnonzero(means.timeline.view == number))
        found[name] = Recordings(
            own.rows.labels, own.probabilities, own.rows.groups, own.rows.folds
        )
    return found


def aucs(held_out: HeldOut) -> dict[str, float]:
    as_observed = np.ones((1, len(held_out.rows.group_names)))
    return {name: float(each.auc(as_observed)[0]) for name, each in by_montage(held_out).items()}
