"""The area under the ROC curve, for many weightings of groups at once."""

import numpy as np

from common.pipeline import Array


def weighted_auc(is_positive: Array, scores: Array, groups: Array, weights: Array) -> Array:
    """Compute the AUC for each row of `weights`, shaped (draws, groups); NaN if a class is absent.

    The AUC is the share of (positive, negative) pairs that are ranked correctly, ties counting
    half. Those pairs are counted once for each two groups, so a draw costs nothing per example.
    """
    return share_won(ranked_pairs(is_positive, scores, groups, weights.shape[1]), weights)


def ranked_pairs(is_positive: Array, scores: Array, groups: Array, n_groups: int) -> Array:
    """Count the correctly ranked pairs and all pairs, shaped (2, positives' group, negatives')."""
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
    return np.array([wins, pairs])


def share_won(pairs: Array, weights: Array) -> Array:
    """Turn the counts of `ranked_pairs` into an AUC for each row of `weights`."""
    won, played = (((weights @ each) * weights).sum(axis=1) for each in pairs)
    with np.errstate(invalid="ignore"):
        return np.asarray(won / played)
