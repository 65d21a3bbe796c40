"""One-against-one linear SVMs, with C chosen on groups that the fit has not seen."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin

from common.errors import InputError
from common.pipeline import Array

_WIDEST_FOR_NEWTON = 2000  # features; its steps cost their square
_MOST_NEWTON_STEPS = 100


class VotingSVM(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """A classifier in which linear SVMs, one for each pair of classes, vote.

    The class with the most votes wins, and a tie goes to the later one in `classes_`. Each SVM
    minimises ½ |w|² + C Σ max(0, 1 − y w·x)², for labels y of ±1. Features are centred but not
    scaled, since scaling would change the supervectors' kernel.

    It is a scikit-learn classifier of tables shaped (examples, features), with `decision_function`
    and `predict`. `fit` chooses C on two folds, which keep whole any `groups` given to it; without
    groups, they are the halves of each class.

    Parameters
    ----------
    cs : sequence of float, default (0.001, 0.01, 0.1, 1, 10, 100)
        The candidates for C, each above 0. The one with the best mean recall wins, and on a tie the
        largest. Plain accuracy would favour a C so small that every row gets the commonest class.

    Attributes
    ----------
    classes_ : ndarray
        The labels, sorted.
    C_ : float
        The chosen C.

    References
    ----------
    Ahmed, Temko, Marnane, Boylan and Lightbody (2014).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import VotingSVM
    >>> features = np.array([[0.0], [1], [10], [11], [20], [21]])
    >>> VotingSVM().fit(features, [1, 1, 2, 2, 3, 3]).predict([[2], [9], [25]])
    array([1, 2, 3])
    """

    def __init__(self, cs: Sequence[float] = (1e-3, 1e-2, 1e-1, 1, 10, 100)) -> None:
        self.cs = cs

    def fit(self, features: Array, labels: Array, groups: Array | None = None) -> Self:
        self.classes_, numbers = np.unique(labels, return_inverse=True)
        cs = sorted(np.atleast_1d(self.cs).tolist())
        if len(self.classes_) < 2 or not cs or cs[0] <= 0:
            raise InputError("VotingSVM needs two classes, and values of C above zero.")
        self.mean_ = np.mean(features, axis=0, dtype=float)
        x = self._augmented(features)
        best = self._search(x, numbers, groups, cs) if len(cs) > 1 else 0
        self.C_ = cs[best]
        machines = _pairwise(x, numbers, cs[: best + 1])
        self.machines_ = {pair: path[-1] for pair, path in machines.items()}
        self.n_features_in_ = len(self.mean_)
        return self

    def decision_function(self, features: Array) -> Array:
        """Return each class's votes or, for two classes, the decision value of the one SVM."""
        x = self._augmented(features)
        return (
            np.asarray(x @ self.machines_[0, 1])
            if len(self.classes_) == 2
            else self._votes(self.machines_, x)
        )

    def predict(self, features: Array) -> Array:
        votes = self._votes(self.machines_, self._augmented(features))
        return np.asarray(self.classes_[votes.argmax(axis=1)])

    def _search(self, x: Array, numbers: Array, groups: Array | None, cs: list[float]) -> int:
        side, worth, recalls = (
            _two_sides(numbers, groups),
            1 / np.bincount(numbers)[numbers],
            np.zeros(len(cs)),
        )
        for is_known in (side == 0, side == 1):
            machines = _pairwise(x[is_known], numbers[is_known], cs)
            for at in range(len(cs)):
                votes = self._votes(
                    {pair: path[at] for pair, path in machines.items()}, x[~is_known]
                )
                recalls[at] += worth[~is_known] @ (votes.argmax(axis=1) == numbers[~is_known])
        return int(np.flatnonzero(recalls >= recalls.max() - 1e-9)[-1])

    def _augmented(self, features: Array) -> Array:
        """Centre the features, and append a column of ones for the intercept.

        Centring keeps the intercept small, so that its penalty does no harm.
        """
        return np.column_stack([np.asarray(features) - self.mean_, np.ones(len(features))])

    def _votes(self, machines: dict[tuple[int, int], Array], x: Array) -> Array:
        count = len(self.classes_)
        votes = np.tile(np.arange(count) / (1000 * count), (len(x), 1))  # which only breaks ties
        for (earlier, later), weights in machines.items():
            votes[np.arange(len(x)), np.where(x @ weights >= 0, later, earlier)] += 1
        return votes


def _two_sides(numbers: Array, groups: Array | None) -> Array:
    """Assign each row to fold 0 or 1. Groups are sorted by mean class, then dealt out in turn."""
    if groups is None:
        side = np.zeros(len(numbers), dtype=int)
        for rows in (np.flatnonzero(numbers == number) for number in np.unique(numbers)):
            side[rows[len(rows) // 2 :]] = 1
        return side
    _, group = np.unique(groups, return_inverse=True)
    order = np.argsort(np.bincount(group, numbers) / np.bincount(group), kind="stable")
    return np.asarray(np.argsort(order)[group] % 2)


def _pairwise(x: Array, numbers: Array, cs: Sequence[float]) -> dict[tuple[int, int], list[Array]]:
    machines = {}
    for earlier, later in itertools.combinations(np.unique(numbers).tolist(), 2):
        rows = (numbers == earlier) | (numbers == later)
        machines[earlier, later] = list(
            svm_path(x[rows], np.where(numbers[rows] == later, 1, -1), cs)
        )
    return machines


def svm_path(x: Array, signs: Array, cs: Sequence[float]) -> Iterator[Array]:
    """Yield the weights of a linear SVM for each C in turn.

    They minimise ½ |w|² + C Σ max(0, 1 − sign × w·x)², as those of `LinearSVC` do. Newton's method,
    started from the last C's solution, needs only a few steps. Each is linear in the number of
    rows, and many times quicker than a fresh `LinearSVC`.
    """
    weights = np.zeros(x.shape[1])
    for c in cs:
        if x.shape[1] > _WIDEST_FOR_NEWTON:
            from sklearn.svm import LinearSVC

            yield LinearSVC(C=c, fit_intercept=False, dual=False).fit(x, signs).coef_[0]
        else:
            yield (weights := _newton(x, signs, c, weights))


def _newton(x: Array, signs: Array, c: float, weights: Array) -> Array:
    def objective(w: Array) -> tuple[float, Array]:
        shortfall = (1 - signs * (x @ w)).clip(min=0)
        return float(w @ w / 2 + c * shortfall @ shortfall), shortfall > 0

    value, is_active = objective(weights)
    for _ in range(_MOST_NEWTON_STEPS):
        active = x[is_active]
        system = active.T @ active + np.eye(len(weights)) / (2 * c)
        step = np.linalg.solve(system, signs[is_active] @ active) - weights
        while (tried := objective(weights + step))[0] > value and np.abs(step).max() > 1e-12:
            step /= 2
        weights, gain = weights + step, value - tried[0]
        value, is_active = tried
        if gain <= 1e-6 * value:
            break
    return weights
