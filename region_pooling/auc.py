"""The AUC for any number of classes, by which montages are scored and epochs are chosen."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from common.pipeline import Array
from common.results.auc import ranked_pairs, share_won


def macro_auc(
    labels: Array,
    probabilities: Array,
    groups: Array,
    weights: Array,
    is_compared: ArrayLike = True,
) -> Array:
    """Average each class's AUC against the rest, for each row of `weights` over the groups.

    `is_compared` says for each two groups whether their pairs count; by default all do.
    """
    classes = range(probabilities.shape[1]) if probabilities.shape[1] > 2 else [1]
    pairs = (
        ranked_pairs(labels == c, probabilities[:, c], groups, weights.shape[1]) for c in classes
    )
    return mean_of_known([share_won(each * np.asarray(is_compared), weights) for each in pairs])


def mean_of_known(aucs: Sequence[Array]) -> Array:
    """Average, for each draw, those AUCs that are not NaN. It is NaN where all are."""
    return np.asarray(np.ma.masked_invalid(aucs).mean(axis=0).filled(np.nan))
