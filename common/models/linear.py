"""Fitted linear maps as plain arrays. They compute as scikit-learn's do, in the same precision."""

from dataclasses import dataclass

import numpy as np

from common.errors import InputError
from common.pipeline import Array, Batch, Step


class Scaled(Step):
    """A fitted StandardScaler: (x − mean) / scale, for each feature of the flattened examples."""

    mean: Array
    scale: Array

    def get_name(self) -> str:
        return "standardscaler"

    def process(self, batch: Batch) -> Batch:
        table = _floats(batch.table(), len(self.mean))
        return batch.with_data(
            (table - self.mean.astype(table.dtype)) / self.scale.astype(table.dtype)
        )


class Projected(Step):
    """A fitted PCA: the flattened examples' coordinates along some components, each divided."""

    mean: Array
    components: Array  # (components, features)
    scale: Array

    def get_name(self) -> str:
        return "pca"

    def process(self, batch: Batch) -> Batch:
        table, axes = _floats(batch.table(), len(self.mean)), self.components.T
        return batch.with_data((table @ axes - self.mean[np.newaxis] @ axes) / self.scale)


@dataclass(frozen=True, eq=False)
class LinearModel:
    """A linear classifier, whose probabilities are the softmax of its decision values."""

    scaling: Scaled | None
    coefficients: Array  # (classes, features), or (1, features) for two classes
    intercepts: Array
    classes_: Array

    def decision_function(self, features: Array) -> Array:
        decisions = _mapped(features, self.scaling, self.coefficients, self.intercepts)
        return np.asarray(decisions[:, 0] if len(self.coefficients) == 1 else decisions)


@dataclass(frozen=True, eq=False)
class LinearRegression:
    """A linear regressor."""

    scaling: Scaled | None
    coefficients: Array  # (1, features)
    intercepts: Array

    def predict(self, features: Array) -> Array:
        return _mapped(features, self.scaling, self.coefficients, self.intercepts)[:, 0]


def _mapped(
    features: Array, scaling: Scaled | None, coefficients: Array, intercepts: Array
) -> Array:
    table = scaling.process(Batch(features)).data if scaling else features
    return np.asarray(_floats(table, coefficients.shape[1]) @ coefficients.T + intercepts)


def _floats(table: Array, expected: int) -> Array:
    if table.shape[1] != expected:
        raise InputError(
            f"The model was trained on {expected} features, but is given {table.shape[1]}. Give it "
            "examples like those that it was trained on."
        )
    return table if table.dtype == np.float32 else np.asarray(table, float)
