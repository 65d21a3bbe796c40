"""The paper's ridge classifier, for tables that fill most of memory."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin

from common.errors import InputError, warn
from common.pipeline import Array
from common.pipeline.chunks import thread_budget

_SAMPLED_ROWS = 2048
_DAMPING = 0.1  # anything from 0.02 to 0.5 does as well
_MOST_ITERATIONS = 1000


class UnitRidge(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """A ridge classifier on features that are centred and scaled to unit Euclidean norm.

    With Z the scaled training table and y the labels as ±1, it minimises
    |y − Z w − b|² + alpha |w|². With more than two classes, each is fitted against the rest.

    It is a scikit-learn classifier of tables shaped (examples, features), with `decision_function`
    and `predict`; `fit` also takes `sample_weight`. It is solved by conjugate gradients, which only
    multiply by the table. So the table is never changed, nor copied if it is C-contiguous float32
    or float64.

    Parameters
    ----------
    alpha : float, default 1.0
        The penalty, above 0. It equals a penalty of alpha × rows on standardised features.
    tolerance : float, default 1e-5
        The relative residual at which the solver stops. After 1,000 iterations it stops with a
        warning.

    Attributes
    ----------
    classes_ : ndarray
        The labels, sorted.
    coef_ : ndarray
        The weights of the unscaled features, shaped (classes, features), or (1, features) for two
        classes.
    intercept_ : ndarray
        The intercept for each row of `coef_`.

    References
    ----------
    Lundy and O'Toole (2021).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import UnitRidge
    >>> features = np.array([[0.0, 1], [1, 0], [4, 1], [5, 0]])
    >>> UnitRidge().fit(features, [0, 0, 1, 1]).predict([[0.5, 0], [4.5, 1]])
    array([0, 1])
    """

    def __init__(self, alpha: float = 1.0, tolerance: float = 1e-5) -> None:
        self.alpha = alpha
        self.tolerance = tolerance

    def fit(self, features: Array, labels: Array, sample_weight: Array | None = None) -> Self:
        from ms_rocket.table_passes import CentredTable

        self.classes_, numbers = np.unique(labels, return_inverse=True)
        if not self.alpha > 0 or len(self.classes_) < 2 or len(features) != len(numbers):
            raise InputError(
                "UnitRidge needs an alpha above zero, a label per row, and two classes."
            )
        weights = (
            np.ones(len(numbers)) if sample_weight is None else np.asarray(sample_weight, float)
        )
        table = CentredTable(features, weights, thread_budget())
        precondition = _preconditioner(table, self.alpha)
        positives = range(len(self.classes_)) if len(self.classes_) > 2 else [1]
        self.coef_, self.intercept_ = (
            np.empty((len(positives), len(table.scale))),
            np.empty(len(positives)),
        )
        for row, positive in enumerate(positives):
            signs = np.where(numbers == positive, 1.0, -1.0)
            level = np.average(signs, weights=weights)
            solution = self._solve(table, precondition, table.transposed_times(signs - level))
            self.coef_[row] = solution * table.scale
            self.intercept_[row] = level - self.coef_[row] @ table.mean
        self.n_features_in_ = len(table.scale)
        return self

    def decision_function(self, features: Array) -> Array:
        features = np.asarray(features)
        blocks = (features[at : at + 256].astype(float) for at in range(0, len(features), 256))
        decisions = np.vstack([block @ self.coef_.T for block in blocks]) + self.intercept_
        return np.asarray(decisions[:, 0] if len(self.classes_) == 2 else decisions)

    def predict(self, features: Array) -> Array:
        decisions = self.decision_function(features)
        return np.asarray(
            self.classes_[decisions.argmax(1) if decisions.ndim > 1 else 1 * (decisions > 0)]
        )

    def _solve(self, table: Any, precondition: Callable[[Array], Array], right: Array) -> Array:
        from scipy.sparse.linalg import LinearOperator, cg

        def operator(times: Callable[[Array], Array]) -> LinearOperator:
            return LinearOperator((len(right),) * 2, times, dtype=float)

        normal = operator(lambda vector: table.gram_times(vector) + self.alpha * vector)
        solution, unfinished = cg(
            normal, right, rtol=self.tolerance, maxiter=_MOST_ITERATIONS, M=operator(precondition)
        )
        if unfinished:
            warn(f"UnitRidge stopped after {_MOST_ITERATIONS} iterations. Choose a larger alpha.")
        return np.asarray(solution)


def _preconditioner(table: Any, alpha: float) -> Callable[[Array], Array]:
    """Return a preconditioner: the inverse of the same system on evenly sampled rows.

    It is found by Woodbury's identity, and removes the few large eigenvalues that otherwise cost
    most of the iterations. A sample misjudges the small ones, so it is damped in proportion to the
    trace per sampled row.
    """
    from scipy.linalg import cho_factor, cho_solve

    rows = np.linspace(0, table.rows - 1, min(table.rows, _SAMPLED_ROWS)).astype(int)
    sample = table.scaled(rows) * np.float32(np.sqrt(table.rows / len(rows)))
    gram = (sample @ sample.T).astype(float)
    trace = np.trace(gram)
    damping = alpha + _DAMPING * trace * (1 / len(rows) - 1 / table.rows) + 1e-5 * trace
    factor = cho_factor(gram + damping * np.eye(len(rows)))

    def precondition(vector: Array) -> Array:
        inner = cho_solve(factor, sample @ vector.astype(np.float32), check_finite=False)
        return np.asarray((vector - inner.astype(np.float32) @ sample) / damping)

    return precondition
