"""Class probabilities, or predicted numbers, from any fitted estimator."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from common.errors import InputError
from common.models.blend import softmax
from common.models.fitting import Input, Renumbered, input_for
from common.pipeline import Array, Batch

_BLOCK_BYTES = 2**24
_LINEAR_UP_TO = 20.0  # a lead at which the probability is within 2e-9 of 1


def predict_batches(
    estimator: Any, batches: Iterable[Batch], trained_on: Array, n_classes: int
) -> Array:
    """Predict a few batches at a time, so that a long recording is never in memory whole."""
    inputs = (input_for(estimator, some) for some in _bundled(batches, estimator))
    return np.vstack([probabilities(estimator, each, trained_on, n_classes) for each in inputs])


def _bundled(batches: Iterable[Batch], estimator: Any) -> Iterator[list[Batch]]:
    """Gather small batches, since each call of a large forest costs much, however few the rows."""
    enough_bytes = 0 if getattr(estimator, "takes_signals", False) else _BLOCK_BYTES
    waiting: list[Batch] = []
    for batch in batches:
        waiting.append(batch)
        if sum(each.data.nbytes for each in waiting) >= enough_bytes:
            yield waiting
            waiting = []
    if waiting:
        yield waiting


def probabilities(estimator: Any, features: Input, trained_on: Array, n_classes: int) -> Array:
    """Predict an array shaped (examples, classes), with zeros for classes not `trained_on`.

    An estimator without probabilities gives the softmax of its decision values. That ranks
    examples as the estimator does, but is not calibrated. Without classes, it is a regressor, and
    its numbers are the array's one column.
    """
    rows = sum(len(b.data) for b in features) if isinstance(features, list) else len(features)
    if not n_classes:
        return _numbers(estimator, features, rows)
    classes = getattr(estimator, "classes_", trained_on)
    if isinstance(estimator, Renumbered):
        estimator, trained_on = estimator.estimator, estimator.estimator.classes_
    if hasattr(estimator, "predict_proba"):
        known = np.asarray(estimator.predict_proba(features))
    elif hasattr(estimator, "decision_function"):
        decisions = np.asarray(estimator.decision_function(features), dtype=float)
        known = _unsaturated(np.outer(decisions, [0, 1]) if decisions.ndim == 1 else decisions)
    else:
        known = np.equal.outer(estimator.predict(features), trained_on)
    if known.shape != (rows, len(trained_on)) or not np.isfinite(known).all():
        raise InputError(
            f"{type(estimator).__name__} must give a finite value for each of {rows} "
            f"examples and {len(trained_on)} classes, but gave NaN or the shape {known.shape}."
        )
    complete = np.zeros((rows, n_classes))
    complete[:, classes] = known
    return complete


def _numbers(estimator: Any, features: Input, rows: int) -> Array:
    numbers = np.asarray(estimator.predict(features), dtype=float)
    if numbers.shape not in ((rows,), (rows, 1)) or not np.isfinite(numbers).all():
        raise InputError(
            f"{type(estimator).__name__} must give a finite number for each of {rows} examples, "
            f"but gave NaN or the shape {numbers.shape}."
        )
    return numbers.reshape(rows, 1)


def _unsaturated(decisions: Array) -> Array:
    """Take a softmax in which large leads are compressed, so that they stay in order."""
    behind = decisions.max(axis=1, keepdims=True) - decisions
    beyond = np.maximum(behind - _LINEAR_UP_TO, 0)
    return softmax(np.where(beyond > 0, -_LINEAR_UP_TO - np.log1p(np.log1p(beyond)), -behind))
