"""Score predicted numbers as scikit-learn's scorers do. They come as a table of one column."""

import math
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from common.pipeline import Array
from common.results.scorers import Metric, answers_parameter


def r2(truth: Array, predicted: Array) -> float:
    """Compute the share of the truth's variance that is explained; NaN if it has none."""
    spread = np.sum((truth - truth.mean()) ** 2) if np.ptp(truth) else math.nan
    return float(1 - np.sum((predicted[:, 0] - truth) ** 2) / spread)


def mean_absolute_error(truth: Array, predicted: Array) -> float:
    return float(np.abs(predicted[:, 0] - truth).mean())


def metric_of_numbers(score: str | Callable[..., float]) -> Metric:
    """Turn a scorer's name, a scorer `f(estimator, X, y)` or a function `f(y, …)` into a metric."""
    if score == "r2":
        return r2  # so that a cached ranking need not import scikit-learn
    from sklearn.metrics import get_scorer

    function = get_scorer(score) if isinstance(score, str) else score
    is_scorer = answers_parameter(function) is None

    def metric(truth: Array, predicted: Array) -> float:
        with warnings.catch_warnings(action="ignore"):  # about a constant
            if is_scorer:
                return float(function(_stand_in(), predicted, truth))
            return float(function(truth, predicted[:, 0]))

    return metric


@cache
def _stand_in() -> Any:
    """Make a regressor for a scorer to call, whose input is the predictions themselves."""
    from sklearn.base import BaseEstimator, RegressorMixin

    class StoredPredictions(RegressorMixin, BaseEstimator):  # type: ignore[misc]
        def predict(self, predicted: Array) -> Array:
            return predicted[:, 0]

    return StoredPredictions()
