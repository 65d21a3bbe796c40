"""The area under the ROC curve, for many weightings of groups at once."""

from collections.abc import Sequence

import numpy as np

from common.pipeline import Array


def weighted_auc(
    is_positive: Array,
    scores: Array,
    groups: Array,
    weights: Array,
    is_compared: Array | None = None,
) -> Array:
    """The AUC for each row of `weights`, shaped (draws, groups); NaN where a class is absent.

    The AUC is the share of (positive, negative) pairs that are ranked correctly, ties counting
    half. Those pairs are counted once for each two groups, so a draw costs nothing per example.
    `is_compared` says for each two groups whether their pairs count; by default all do.
    """
    n_groups = weights.shape[1]
    wins = np.zeros((n_groups, n_groups))
    positive_scores, positive_groups = scores[is_positive], groups[is_positive]
    for group in np.unique(groups[~is_positive]):
        negatives = np.sort(scores[~is_positive & (groups == group)])
        below = np.searchsorted(negatives, positive_scores, "left")
        not_above = np.searchsorted(negatives, positive_scores, "right")
        wins[:, group] = np.bincount(positive_groups, (below + not_above) / 2, n_groups)
    pairs = np.outer(
        *(np.bincount(groups[side], minlength=n_groups) for side in (is_positive, ~is_positive))
    )
    counted = 1 if is_compared is None else is_compared
    won, played = (((weights @ (each * counted)) * weights).sum(axis=1) for each in (wins, pairs))
    with np.errstate(invalid="ignore"):
        return np.asarray(won / played)


def macro_auc(
    labels: Array,
    probabilities: Array,
    groups: Array,
    weights: Array,
    is_compared: Array | None = None,
) -> Array:
    """As `weighted_auc`: the mean over the classes, each against the rest."""
    classes = range(probabilities.shape[1]) if probabilities.shape[1] > 2 else [1]
    each = [
        weighted_auc(labels == c, probabilities[:, c], groups, weights, is_compared)
        for c in classes
    ]
    return mean_of_known(each)


def mean_of_known(aucs: Sequence[Array]) -> Array:
    """For each draw, the mean of those that are not NaN; NaN where all are."""
    return np.asarray(np.ma.masked_invalid(aucs).mean(axis=0).filled(np.nan))
