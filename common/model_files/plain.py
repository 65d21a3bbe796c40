"""Put what was fitted into the plain form in which a model file keeps it.

Composite steps become the steps that they stand for, so that a model does not change when a name's
definition does. scikit-learn's forests and linear maps become arrays, so that a model does not
need its private pickles. Such a copy is used only if it answers as the original does.
"""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from common.cache.libraries import is_built_in
from common.models.forest.parameters import KINDS, REGRESSORS
from common.models.forest.trees import LEAF, Forest, RegressionForest
from common.models.linear import LinearModel, LinearRegression, Projected, Scaled
from common.models.probabilities import probabilities
from common.pipeline import Array, Batch, Step
from common.pipeline.step import Fitted, ReadyTransformer, expanded

_LINEAR = (
    "sklearn.linear_model.",
    "sklearn.svm.",
    "sklearn.discriminant_analysis",
    "common.models.unscaled",
)
_TRIAL_ROWS = 16


def plain_features(fitted: Fitted) -> Fitted:
    learnt = tuple(map(_plain_step, fitted.learnt))
    return Fitted(expanded(fitted.pipeline, is_built_in), learnt, fitted.usual)


def plain_estimator(estimator: Any) -> Any:
    """Copy a fitted classifier or regressor into arrays, or return it as it is."""
    return _if_alike(estimator, _copied_estimator, _answer) or estimator


def is_scikit_learns(value: Any, *kinds: str) -> bool:
    return type(value).__module__.startswith("sklearn.") and type(value).__name__ in kinds


def _plain_step(step: Step) -> Step:
    copy = _if_alike(step, _copied_step, lambda each, rows: each.process(Batch(rows)).data)
    return copy or step


def _if_alike(
    original: Any, copied: Callable[[Any], tuple[Any, Array] | None], answer: Callable[..., Array]
) -> Any:
    """Make a copy and some rows to try it on, and return the copy if both answer alike."""
    # An option, or a later scikit-learn, may lack any attribute that a copy is made of.
    with contextlib.suppress(AttributeError, LookupError, TypeError, ValueError):
        if made := copied(original):
            copy, rows = made
            with warnings.catch_warnings(action="ignore"):
                if np.allclose(answer(copy, rows), answer(original, rows), rtol=1e-6, atol=1e-6):
                    return copy
    return None


def _answer(estimator: Any, rows: Array) -> Array:
    if (classes := getattr(estimator, "classes_", None)) is None:
        return np.asarray(estimator.predict(rows))
    return probabilities(estimator, rows, classes, classes.max() + 1)


def _copied_step(step: Step) -> tuple[Step, Array] | None:
    wrapped: Any = step.wrapped if type(step) is ReadyTransformer else None
    copy: Scaled | Projected
    if is_scikit_learns(wrapped, "StandardScaler"):
        copy = _scaled(wrapped)
    elif is_scikit_learns(wrapped, "PCA"):
        spread = np.sqrt(wrapped.explained_variance_)
        spread = spread.clip(min=np.finfo(spread.dtype).eps) if wrapped.whiten else spread * 0 + 1
        copy = Projected(wrapped.mean_, wrapped.components_, spread)
    else:
        return None
    return copy, _noise(len(copy.mean))


def _copied_estimator(estimator: Any) -> tuple[Any, Array] | None:
    if is_scikit_learns(estimator, *KINDS, *REGRESSORS):
        forest = Forest.of_scikit_learn(estimator)
        rows, cuts = _noise(forest.n_features), np.flatnonzero(forest.feature != LEAF)
        for row in rows if len(cuts) else ():  # each feature lies at one of its thresholds
            cuts = np.random.default_rng(cuts[0]).choice(
                cuts, min(len(cuts), 10_000), replace=False
            )
            row[forest.feature[cuts]] = forest.threshold[cuts].clip(-1e30, 1e30)
        return RegressionForest(forest) if is_scikit_learns(
            estimator, *REGRESSORS
        ) else forest, rows
    *before, last = (
        [s for _, s in estimator.steps] if is_scikit_learns(estimator, "Pipeline") else [estimator]
    )
    is_scaled = len(before) == 1 and is_scikit_learns(before[0], "StandardScaler")
    if not type(last).__module__.startswith(_LINEAR) or (before and not is_scaled):
        return None
    coefficients, scaling = np.atleast_2d(last.coef_), _scaled(before[0]) if before else None
    fields = scaling, coefficients, np.atleast_1d(last.intercept_)
    model = (
        LinearModel(*fields, last.classes_)
        if hasattr(last, "classes_")
        else LinearRegression(*fields)
    )
    # Where the decision values are small, any other way to make probabilities of them would show.
    rows = (_noise(len(coefficients)) - model.intercepts) @ np.linalg.pinv(coefficients, 1e-6).T
    return model, rows * scaling.scale + scaling.mean if scaling else rows


def _scaled(scaler: Any) -> Scaled:
    zeros = np.zeros(scaler.n_features_in_)
    return Scaled(
        scaler.mean_ if scaler.with_mean else zeros, scaler.scale_ if scaler.with_std else zeros + 1
    )


def _noise(columns: int) -> Array:
    return np.random.default_rng(0).normal(size=(_TRIAL_ROWS, columns))
