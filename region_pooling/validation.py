"""Score a network's epochs on its validation subjects, on each montage that it must serve."""

from collections.abc import Sequence

import numpy as np

from common.pipeline import Array
from region_pooling.auc import macro_auc
from region_pooling.design import Example
from region_pooling.montage import Montage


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
