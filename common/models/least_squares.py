"""Ridges and the shrunk linear discriminant, with scikit-learn's results but shared work.

All penalties of a ridge come from one Gram matrix. Where rows outnumber features, that matrix is a
sum over the groups, whose terms a process remembers for its next folds. They are known by their
content, so a fit never depends on a row that it is not given, nor on an earlier fit.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from common.hashing import digest
from common.models.linear import LinearModel, LinearRegression, Scaled
from common.pipeline import Array

RIDGES = ("Ridge", "RidgeClassifier")

_DISCRIMINANT = "LinearDiscriminantAnalysis", {"shrinkage": "auto", "solver": "lsqr"}
_MOST_BYTES = 2**29  # of remembered terms
_FEWEST_FEATURES = 128  # with which remembering is worth hashing the rows
_MOST_SOLVES = 6  # for more penalties, one eigendecomposition is quicker


class Moments(NamedTuple):
    """How many some rows are, their mean, and the sum of their centred outer products."""

    rows: float
    mean: Array
    scatter: Array

    @classmethod
    def of(cls, rows: Array) -> "Moments":
        centred = rows - (mean := rows.mean(axis=0, dtype=float))
        return cls(len(rows), mean, centred.T @ centred)

    @classmethod
    def pooled(cls, parts: Iterator[tuple[float, "Moments"]]) -> "Moments":
        """Join the moments of several sets of rows, each with a weight for its rows."""
        counts, means, scatter = [], [], np.zeros(())
        for weight, part in parts:
            counts.append(weight * part.rows)
            means.append(part.mean)
            scatter = scatter + weight * part.scatter
        apart = means - (mean := np.average(means, 0, counts))
        return cls(sum(counts), mean, scatter + apart.T * counts @ apart)


_remembered: dict[str, Moments] = {}  # the least recently used first


def is_covered(kind: str, parameters: Mapping[str, Any]) -> bool:
    """Return whether one of scikit-learn's estimators, with these parameters, is fitted here."""
    if kind not in RIDGES:
        return (kind, parameters) == _DISCRIMINANT
    alpha, weights = parameters.get("alpha", 1.0), parameters.get("class_weight", "balanced")
    is_plain = parameters.keys() <= {"alpha", "class_weight"} and weights == "balanced"
    return is_plain and isinstance(alpha, int | float) and 0 < alpha < np.inf


def fit_ridges(
    table: Array, labels: Array, groups: Array, alphas: Sequence[float], *, is_balanced: bool
) -> Iterator[LinearModel | LinearRegression]:
    """Fit a ridge on standardised features for each penalty: to numbers, or to classes as ±1."""
    are_numbers, (count, width) = labels.dtype.kind == "f", table.shape
    classes, numbers, sizes = np.unique(0 * labels if are_numbers else labels, False, True, True)
    of_class = count / len(classes) / sizes if is_balanced else np.ones(len(classes))
    weights, targets = of_class[numbers], labels[:, np.newaxis]
    if not are_numbers:
        targets = np.where(targets == (classes[1:] if len(classes) == 2 else classes), 1.0, -1.0)
    scaling, level = _standardising(table), np.average(targets, 0, weights)
    centre, roots = weights @ table / count, np.sqrt(weights)[:, np.newaxis]
    solutions: Iterator[Array]
    if width > count:
        rows = (table - centre) / scaling.scale * roots
        solutions = (
            rows.T @ each for each in _solved(rows @ rows.T, roots * (targets - level), alphas)
        )
    else:
        parts = ((w, _moments(table, numbers == n, groups)) for n, w in enumerate(of_class))
        gram = Moments.pooled(parts).scatter / np.outer(scaling.scale, scaling.scale)
        products = (table - centre).T @ (weights[:, np.newaxis] * (targets - level))
        solutions = _solved(gram, products / scaling.scale[:, np.newaxis], alphas)
    for solution in solutions:
        fields = scaling, solution.T, level - (centre - scaling.mean) / scaling.scale @ solution
        yield LinearRegression(*fields) if are_numbers else LinearModel(*fields, classes)


def fit_discriminant(
    table: Array, labels: Array, groups: Array, *, is_balanced: bool
) -> LinearModel | None:
    """Fit the discriminant, with each class's covariance shrunk as Ledoit and Wolf (2004) say.

    That is done on the class's standardised features. The result is None if nothing is shrunk, as
    with two rows of each class, since the covariance may then have no inverse.
    """
    classes, sizes = np.unique(labels, return_counts=True)
    priors = np.full(len(classes), 1 / len(classes)) if is_balanced else sizes / len(labels)
    is_wide, width = table.shape[1] > len(table), table.shape[1]
    means, diagonal, factors, scatter = [], np.zeros(width), [], np.zeros(())
    for label, size, prior in zip(classes, sizes, priors, strict=True):
        scaling = _standardising(own := table[labels == label])
        rows = (own - scaling.mean) / scaling.scale
        products = rows @ rows.T if is_wide else _moments(table, labels == label, groups).scatter
        scaled = products if is_wide else products / np.outer(scaling.scale, scaling.scale)
        lengths, norm = np.einsum("ij,ij->i", rows, rows), np.vdot(scaled, scaled) / size**2
        level = lengths.mean() / width
        distance = norm - width * level**2  # from the target, a multiple of the identity
        error = ((lengths**2).mean() - norm) / size
        shrinkage = float(np.clip(error / distance, 0, 1)) if distance > 1e-12 * norm else 0
        means.append(scaling.mean)
        diagonal += prior * shrinkage * level * scaling.scale**2
        if is_wide:
            factors.append(np.sqrt(prior * (1 - shrinkage) / size) * (own - scaling.mean))
        else:
            scatter = scatter + prior * (1 - shrinkage) / size * products
    if not (diagonal > 1e-9 * table.var(axis=0)).all():
        return None
    scale = np.sqrt(diagonal)
    wanted = (np.array(means) / scale).T
    if is_wide:  # by Woodbury's identity
        rows = np.vstack(factors) / scale
        solution = wanted - rows.T @ next(_solved(rows @ rows.T, rows @ wanted, [1]))
    else:
        solution = next(_solved(scatter / np.outer(scale, scale), wanted, [1]))
    slopes, offsets = solution.T / scale, np.log(priors) - (solution * wanted).sum(axis=0) / 2
    if len(classes) == 2:
        slopes, offsets = np.diff(slopes, axis=0), np.diff(offsets)
    return LinearModel(None, slopes, offsets, classes)


def _standardising(table: Array) -> Scaled:
    """Fit a StandardScaler. As there, a feature that varies by rounding alone keeps its scale."""
    mean, variance = table.mean(axis=0, dtype=float), table.var(axis=0, dtype=float)
    is_constant = variance <= (len(table) * mean * np.finfo(float).eps) ** 2
    return Scaled(mean, np.where(is_constant, 1, np.sqrt(variance)))


def _solved(gram: Array, right: Array, alphas: Sequence[float]) -> Iterator[Array]:
    """Solve (gram + alpha I) x = right for each alpha."""
    from scipy.linalg import LinAlgError, cho_factor, cho_solve

    spectrum = None
    for alpha in alphas:
        if len(alphas) <= _MOST_SOLVES:
            try:
                factor = cho_factor(gram + alpha * np.eye(len(gram)), check_finite=False)
                yield cho_solve(factor, right, check_finite=False)
                continue
            except LinAlgError:  # the penalty is lost in rounding
                pass
        values, vectors = spectrum = spectrum or np.linalg.eigh(gram)
        yield vectors @ (vectors.T @ right / (values.clip(min=0) + alpha)[:, np.newaxis])


def _moments(table: Array, is_chosen: Array, groups: Array) -> Moments:
    """Find the moments of some rows, group by group if those are large enough to gain by that."""
    own, width = np.unique(groups[is_chosen]), table.shape[1]
    fits = 2 * len(own) * 8 * width**2 < _MOST_BYTES
    if not (fits and width >= _FEWEST_FEATURES and is_chosen.sum() >= 100 * len(own)):
        return Moments.of(table[is_chosen])
    return Moments.pooled((1, _remembering(table[is_chosen & (groups == each)])) for each in own)


def _remembering(rows: Array) -> Moments:
    key = f"{rows.shape} {rows.dtype} {digest(rows.tobytes())}"
    moments = _remembered.pop(key) if key in _remembered else Moments.of(rows)
    _remembered[key] = moments
    while sum(each.scatter.nbytes for each in _remembered.values()) > _MOST_BYTES:
        del _remembered[next(iter(_remembered))]
    return moments
