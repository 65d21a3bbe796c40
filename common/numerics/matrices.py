"""The geometry of covariance matrices: their roots, logarithms and means.

Matrices are shaped (..., n, n). Where there are many, the work goes a block at a time over all
threads, so that it needs little memory beside its result.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from common.pipeline import Array
from common.pipeline.chunks import map_chunks, thread_budget

_FEWEST_IN_LANES, _LARGEST_IN_LANES = 12, 128  # for fewer or larger matrices, LAPACK is faster
_BLOCK_BYTES = 2**19  # so that a block's intermediates stay in the processor's cache
_ROUNDING = 2.0**-52  # an eigenvalue that is no more, beside the largest, is zero
_TOLERANCE, _MOST_PASSES = 1e-5, 50  # of the Riemannian mean


class NotDefiniteError(ValueError):
    """The error for a matrix that is not positive definite."""


def eigen(matrices: Array) -> tuple[Array, Array]:
    """Find the eigenvalues of symmetric matrices, in any order, and their eigenvectors as rows."""
    n = matrices.shape[-1]
    if not _suit_lanes(matrices):
        values, vectors = np.linalg.eigh(matrices)
        return values, vectors.mT
    from common.compiled.lanes import new_rows
    from common.numerics.decompositions import decompose

    flat = _flat(matrices)
    values, vectors = np.empty((len(flat), n)), np.empty_like(flat)
    decompose(flat, values, vectors, new_rows(2 * n * n + 4 * n, float))
    return values.reshape(matrices.shape[:-1]), vectors.reshape(matrices.shape)


def inverses(matrices: Array) -> Array:
    n = matrices.shape[-1]
    if not _suit_lanes(matrices):
        try:
            roots = np.linalg.inv(np.linalg.cholesky(matrices))
        except np.linalg.LinAlgError:
            raise NotDefiniteError from None
        return np.asarray(roots.mT @ roots)
    from common.compiled.lanes import new_rows
    from common.numerics.decompositions import invert

    flat = _flat(matrices)
    invert(flat, n, found := np.empty_like(flat), new_rows(n * n + n, float))
    if np.isnan(found[:, 0]).any():
        raise NotDefiniteError
    return found.reshape(matrices.shape)


def applied(function: Callable[[Array], Array], matrices: Array) -> Array:
    """Apply a function to symmetric matrices, which is to apply it to their eigenvalues."""
    values, vectors = eigen(matrices)
    return np.asarray(vectors.mT @ (function(values)[..., np.newaxis] * vectors))


def logarithms(matrices: Array) -> Array:
    def checked(values: Array) -> Array:
        if not (values.min(axis=-1) > _ROUNDING * values.max(axis=-1)).all():
            raise NotDefiniteError
        return np.asarray(np.log(values))

    return applied(checked, matrices)


def inverse_roots(matrices: Array) -> Array:
    """Compute M^(−1/2). A direction without any variance stays finite."""

    def of(values: Array) -> Array:
        least = 1e-14 * values.max(axis=-1, keepdims=True) + 1e-300
        return np.asarray(np.maximum(values, least) ** -0.5)

    return applied(of, matrices)


def closed_form_mean(matrices: Array, rows: Array) -> Array:
    """Find the geometric mean of the arithmetic mean A and the harmonic mean H of some rows.

    It is A^(1/2) (A^(−1/2) H A^(−1/2))^(1/2) A^(1/2). Like the Riemannian mean, which it lies close
    to, it does not depend on how the channels are mixed.
    """
    arithmetic, of_inverses = _mean_of(
        lambda b: np.stack([b.sum(0), inverses(b).sum(0)]), matrices, rows
    )
    root = applied(np.sqrt, arithmetic)
    return np.asarray(root @ inverse_roots(root @ of_inverses @ root) @ root)


def riemannian_mean(matrices: Array, rows: Array) -> Array:
    """Find the matrix M at which the mean of log(M^(−1/2) C M^(−1/2)) over some rows is zero.

    It descends from the closed form, with the step sizes of Barzilai and Borwein.
    """
    whitening, size, before = inverse_roots(closed_form_mean(matrices, rows)), 1.0, None
    for _ in range(_MOST_PASSES):
        slope = _mean_of(lambda b, w=whitening: logarithms(w @ b @ w.T).sum(0), matrices, rows)  # type: ignore[misc]
        if before is not None:
            curvature = np.vdot(before, before - slope) / (size * np.vdot(before, before))
            size = 1 / max(1.0, float(curvature))
        whitening, before = applied(np.exp, -size / 2 * slope) @ whitening, slope
        if np.linalg.norm(slope) <= _TOLERANCE:  # and the step just taken gains a digit more
            break
    unwhitening = np.linalg.inv(whitening)
    return np.asarray(unwhitening @ unwhitening.T)


def in_blocks(function: Callable[[slice], Any], count: int, bytes_each: int) -> Iterator[Array]:
    """Map a function over blocks of so many matrices, whose bounds do not depend on the threads."""
    size = 16 * max(1, _BLOCK_BYTES // (16 * bytes_each))
    blocks = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    return map_chunks(function, blocks, thread_budget())


def _mean_of(total: Callable[[Array], Array], matrices: Array, rows: Array) -> Array:
    totals = in_blocks(lambda block: total(matrices[rows[block]]), len(rows), matrices[0].nbytes)
    return np.asarray(sum(totals) / len(rows))


def _suit_lanes(matrices: Array) -> bool:
    n = matrices.shape[-1]
    return bool(n <= _LARGEST_IN_LANES and matrices.size >= _FEWEST_IN_LANES * n * n)


def _flat(matrices: Array) -> Array:
    return np.require(matrices, float, ["C", "W"]).reshape(-1, matrices.shape[-1] ** 2)
