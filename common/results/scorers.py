"""Score class probabilities as scikit-learn's scorers do, fold by fold.

The usual scores are computed here, so that a cached ranking need not import scikit-learn.
"""

import inspect
import math
import re
import statistics
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from common.data.given import as_values
from common.data.timeline import rows_by_value
from common.pipeline import Array
from common.results.auc import weighted_auc
from common.results.held_out import HeldOut

Metric: TypeAlias = Callable[[Array, Array], float]
"""A score of labels, and of probabilities shaped (examples, classes)."""

_MOST_JACKKNIFE_BLOCKS = 100
MOST_WEIGHTED_GROUPS = 500
_FROM_ZERO_TO_ONE = re.compile(
    r"(balanced_|top_k_)?accuracy|(average_)?precision|recall|f1|jaccard|roc_auc"
)
_OF_NUMBERS = re.compile(r"error|deviance|variance|^r2")  # scorers that measure distances
_ASKS_FOR_PROBABILITIES = re.compile(r"prob|score|^p$", re.IGNORECASE)


def accuracy(labels: Array, probabilities: Array) -> float:
    return float(np.mean(probabilities.argmax(axis=1) == labels))


def balanced_accuracy(labels: Array, probabilities: Array) -> float:
    """Average the recall of the classes that are present."""
    counts, hits = np.bincount(labels), np.bincount(labels, probabilities.argmax(axis=1) == labels)
    return float(np.mean(hits[counts > 0] / counts[counts > 0]))


def roc_auc(labels: Array, probabilities: Array) -> float:
    if probabilities.shape[1] > 2:
        raise ValueError("it takes two classes; for more there are roc_auc_ovr and roc_auc_ovo")
    one_group = np.zeros(len(labels), dtype=int)
    return float(weighted_auc(labels == 1, probabilities[:, 1], one_group, np.ones((1, 1)))[0])


OWN_METRICS: dict[str, Metric] = {f.__name__: f for f in (accuracy, balanced_accuracy, roc_auc)}


def usual_positive(classes: Sequence[str]) -> int:
    """Find which of two classes scikit-learn's scorers take for positive: 1, or else the second."""
    return int(as_values(classes).tolist()[0] != 1)


def range_of(score: str | Callable[..., float]) -> tuple[float, float]:
    """Give the lowest and the highest value of a score, as far as its name tells them."""
    name = score if isinstance(score, str) else ""
    if _FROM_ZERO_TO_ONE.match(name):
        return 0.0, 1.0
    if name == "matthews_corrcoef":
        return -1.0, 1.0
    if name.startswith(("r2", "d2_", "explained_variance")):
        return -math.inf, 1.0
    return -math.inf, 0.0 if re.match("neg_.*(error|loss|deviance|brier)", name) else math.inf


def answers_parameter(function: Callable[..., float]) -> str | None:
    """Name the second parameter of a function `f(y, answers)`. A scorer has none such."""
    parameters = inspect.signature(function).parameters.values()
    positional = [each for each in parameters if each.kind < each.VAR_POSITIONAL]
    needed = sum(each.default is each.empty for each in positional)
    if needed == 1 and len(positional) > 1 and positional[0].name == "y_true":
        needed = 2  # scikit-learn gives the second a default while it renames it
    return positional[1].name if needed == 2 else None


def metric_for(
    score: str | Callable[..., float],
    classes: Sequence[str],
    are_texts: bool = False,
    positive: int | None = None,
) -> Metric:
    """Turn a scorer's name, a scorer `f(estimator, X, y)` or a function `f(y, …)` into a metric.

    It gets the classes as the user gave them: texts if they `are_texts`, or else numbers if they
    can be. `positive` is the number of the class that the user has called so.
    """
    if isinstance(score, str) and score in OWN_METRICS:
        return OWN_METRICS[score]
    if isinstance(score, str):
        from sklearn.metrics import get_scorer

        # A named scorer takes the label 1 for the positive one. Without it, the second class is.
        values = as_values(classes)
        if positive is not None and not _OF_NUMBERS.search(score):
            values = (np.arange(len(classes)) == positive).astype(int)
        elif not (1 in values.tolist() or _OF_NUMBERS.search(score)):
            values = np.arange(len(classes))
        score = get_scorer(score)
    else:
        values = as_values(classes, are_texts)
    assert callable(score)
    parameters, answers = inspect.signature(score).parameters.values(), answers_parameter(score)
    name = getattr(getattr(score, "func", score), "__name__", "")
    takes_probabilities = answers and (
        _ASKS_FOR_PROBABILITIES.search(answers) or re.search("log_loss|brier", name)
    )
    order = np.argsort(values)  # scikit-learn keeps classes, and their columns, sorted

    own = next((p.default for p in parameters if p.name == "pos_label"), None)
    column = 0 if values[order][0].item() == own else 1  # of two, whose probability counts

    def metric(labels: Array, probabilities: Array) -> float:
        truth, columns = values[labels], probabilities[:, order]
        with warnings.catch_warnings(action="ignore"):  # about a class that is never predicted
            if not answers:
                return float(score(_stand_in(values[order]), columns, truth))
            if takes_probabilities:
                return float(score(truth, columns[:, column] if len(classes) == 2 else columns))
            return float(score(truth, values[probabilities.argmax(axis=1)]))

    return metric


def mean_over_folds(metric: Metric, held_out: HeldOut, weights: Array) -> Array:
    """Average a metric over the folds, for each row of `weights` over the groups.

    Where a fold lacks a class, or has too few different numbers, the folds are scored together. The
    usual scores of classes are computed for all draws at once. Calling any other scorer for each
    draw would take too long, so a draw is estimated from each group's influence, which the
    jackknife finds by leaving it out of its fold.
    """
    rows = held_out.rows
    n_classes = len(np.unique(rows.labels))
    folds = [own for _, own in rows_by_value(rows.scored_folds)]

    def score(own: Array) -> float:
        has_one_class = not rows.has_numbers and len(np.unique(rows.labels[own])) < 2
        if not len(own) or (has_one_class and not (n_classes == 1 and metric is accuracy)):
            return math.nan
        try:
            value = metric(rows.labels[own], held_out.probabilities[own])
        except ValueError:  # it is undefined on these rows, as where a class is absent
            return math.nan
        return value if math.isfinite(value) else math.nan

    by_fold = [score(own) for own in folds]
    observed = _mean_of_known(by_fold)
    if (weights == 1).all():
        return np.full(len(weights), observed)

    groups = np.unique(rows.groups)
    if metric in OWN_METRICS.values() and len(groups) <= MOST_WEIGHTED_GROUPS:
        scored = [own for own, whole in zip(folds, by_fold, strict=True) if not math.isnan(whole)]
        return np.where(
            (weights == 1).all(axis=1), observed, weighted(metric, held_out, scored, weights)
        )
    n_blocks = min(len(groups), _MOST_JACKKNIFE_BLOCKS)
    blocks = [groups[first::n_blocks] for first in range(n_blocks)]
    block_of_row = np.searchsorted(groups, rows.groups) % n_blocks
    known = [
        (own, whole) for own, whole in zip(folds, by_fold, strict=True) if not math.isnan(whole)
    ]
    influence = np.zeros(n_blocks)
    for own, whole in known:
        present = np.unique(block_of_row[own])
        count = len(present)
        without = np.array([score(own[block_of_row[own] != block]) for block in present])
        if not np.isnan(without).any():
            influence[present] += (
                whole - observed + (count - 1) * (without.mean() - without)
            ) / count
        elif len(known) > 1:  # a group holds all of a class in this fold, so the fold counts as one
            influence[present] += (whole - observed) / math.sqrt(count)
        else:
            return np.where((weights == 1).all(axis=1), observed, np.nan)
    influence /= max(1, len(known))
    shifts = np.array([(weights[:, b] - 1).sum(axis=1) / math.sqrt(len(b)) for b in blocks])
    return np.asarray(observed + influence @ shifts)


def weighted(metric: Metric, held_out: HeldOut, folds: Sequence[Array], weights: Array) -> Array:
    """Compute one of `OWN_METRICS` for each row of weights. A fold weighs as its groups do."""
    totals, shares = np.zeros((2, len(weights)))
    for own in folds:
        present, groups = np.unique(held_out.rows.groups[own], return_inverse=True)
        labels, probabilities = held_out.rows.labels[own], held_out.probabilities[own]
        counted = weights[:, present]
        with np.errstate(invalid="ignore"):
            if metric is roc_auc:
                scores = weighted_auc(labels == 1, probabilities[:, 1], groups, counted)
            else:
                hits, counts = np.zeros((2, len(present), probabilities.shape[1]))
                kinds = labels if metric is balanced_accuracy else 0 * labels
                np.add.at(hits, (groups, kinds), probabilities.argmax(axis=1) == labels)
                np.add.at(counts, (groups, kinds), 1)
                recalls = counted @ hits / (counted @ counts)
                scores = np.nansum(recalls, axis=1) / np.isfinite(recalls).sum(axis=1)
        share = counted.mean(axis=1) * np.isfinite(scores)
        totals, shares = totals + share * np.nan_to_num(scores), shares + share
    return np.where(shares > 0, totals / shares.clip(1e-300), np.nan)


def confusion(held_out: HeldOut) -> Array:
    """Count the rows by their true class and their likeliest one."""
    counts = np.zeros((len(held_out.rows.classes),) * 2)
    np.add.at(counts, (held_out.rows.labels, held_out.probabilities.argmax(axis=1)), 1)
    return counts


def _mean_of_known(values: Iterable[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return statistics.fmean(known) if known else math.nan


def _stand_in(classes: Array) -> Any:
    """Make a classifier for a scorer to call, whose input is the probabilities themselves."""
    estimator = _stand_in_class()()
    estimator.classes_ = classes
    return estimator


@cache
def _stand_in_class() -> Any:
    from sklearn.base import BaseEstimator, ClassifierMixin

    class StoredPredictions(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
        def predict_proba(self, probabilities: Array) -> Array:
            return probabilities

        def predict(self, probabilities: Array) -> Array:
            return np.asarray(self.classes_[probabilities.argmax(axis=1)])

    return StoredPredictions
