"""Choose a network's epoch on some of the training subjects, which it then does not train on."""

from collections.abc import Sequence

import numpy as np

from common.errors import warn
from common.pipeline import Array
from region_pooling.auc import macro_auc
from region_pooling.design import Example
from region_pooling.montage import Montage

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
            if all(set(labels[side]) == set(labels) for side in (is_chosen, ~is_chosen)):
                return is_chosen
    warn(
        "There are too few subjects to set some of each class aside for validation, so the "
        "network keeps its last epoch."
    )
    return np.zeros(len(labels), dtype=bool)


def views(
    examples: Sequence[Example], labels: Array, montages: Sequence[Montage]
) -> list[tuple[list[Example], Array]]:
    """The examples as they are, and cut down to each smaller montage that they hold."""
    found = [(list(examples), labels)]
    for montage in montages:
        rows = [n for n, each in enumerate(examples) if set(montage) < set(each.montage or ())]
        found.append(([examples[row].on(montage) for row in rows], labels[rows]))
    return [(some, own) for some, own in found if len(set(own)) > 1]


def merit(predictions: Sequence[tuple[Array, Array]]) -> tuple[float, float]:
    """Score an epoch from each view's probabilities and labels.

    The score is the mean AUC, and then the mean log likelihood, which breaks a tie.
    """
    if not predictions:
        return 0.0, 0.0
    one = np.ones((1, 1))
    aucs = [macro_auc(y, p, np.zeros(len(y), dtype=int), one)[0] for p, y in predictions]
    logs = [np.log(p[np.arange(len(y)), y].clip(min=1e-30)).mean() for p, y in predictions]
    return float(np.mean(aucs)), float(np.mean(logs))
