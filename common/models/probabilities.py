"""Class probabilities from any fitted estimator."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from common.errors import InputError
from common.models.blend import softmax
from common.models.classifier import Input
from common.pipeline import Array, Batch
from common.pipeline.step import Fitted

_BLOCK_BYTES = 2**24


def predicted(
    features: Fitted,
    estimator: Any,
    blocks: Iterable[Sequence[Batch]],
    trained_on: Array,
    n_classes: int,
) -> Array:
    """From blocks of stored features, so that a long recording is never in memory whole."""
    batches = map(features.finish, blocks)
    inputs: Iterable[Input] = (
        ([batch] for batch in batches)
        if getattr(estimator, "takes_signals", False)
        else _merged(batch.table() for batch in batches)
    )
    return np.vstack([probabilities(estimator, each, trained_on, n_classes) for each in inputs])


def _merged(tables: Iterable[Array]) -> Iterator[Array]:
    """Each call of a large forest costs much, however few the rows."""
    waiting: list[Array] = []
    for table in tables:
        waiting.append(table)
        if sum(each.nbytes for each in waiting) >= _BLOCK_BYTES:
            yield np.concatenate(waiting)
            waiting = []
    if waiting:
        yield np.concatenate(waiting)


def probabilities(estimator: Any, features: Input, trained_on: Array, n_classes: int) -> Array:
    """(examples, classes), with zeros for the classes that are not among those `trained_on`.

    An estimator without probabilities gives the softmax of its decision values. That ranks
    examples as the estimator does, but is not calibrated.
    """
    if hasattr(estimator, "predict_proba"):
        known = np.asarray(estimator.predict_proba(features))
    elif hasattr(estimator, "decision_function"):
        decisions = np.asarray(estimator.decision_function(features), dtype=float)
        known = softmax(np.outer(decisions, [0, 1]) if decisions.ndim == 1 else decisions)
    else:
        known = np.equal.outer(estimator.predict(features), trained_on)
    rows = sum(len(b.data) for b in features) if isinstance(features, list) else len(features)
    if known.shape != (rows, len(trained_on)) or not np.isfinite(known).all():
        raise InputError(
            f"{type(estimator).__name__} must give a finite value for each of {rows} "
            f"examples and {len(trained_on)} classes, but gave NaN or the shape {known.shape}."
        )
    complete = np.zeros((rows, n_classes))
    complete[:, getattr(estimator, "classes_", trained_on)] = known
    return complete
