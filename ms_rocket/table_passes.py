"""Products with a large table as if it were centred and scaled, each in one pass over memory."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from common.compiled.jit import compiled
from common.errors import InputError
from common.pipeline import Array

_BLOCK_ROWS = 512  # sums are formed block by block, so threads cannot change their order
_FAST = {"reassoc", "contract"}


class CentredTable:
    """A table X that acts as Z = (X − mean) × scale, with a weight for each row.

    A constant column has the scale zero.
    """

    def __init__(self, features: Array, weights: Array, threads: int) -> None:
        features = np.asarray(features)
        dtype = np.float32 if features.dtype == np.float32 else np.float64
        self._x = np.ascontiguousarray(features, dtype=dtype).view()
        self._x.flags.writeable = False
        self._weights, self._threads, self.rows = weights, threads, len(features)
        origin = self._x[0].astype(float)
        plain, squared, weighted = self._summed(
            lambda rows: _moments(self._x[rows], origin, weights[rows])
        )
        if not np.isfinite(squared).all():
            raise InputError("The features hold NaN or infinite values. Repair them.")
        norms = np.sqrt((squared - plain**2 / self.rows).clip(min=0))
        self.scale: Array = 1 / np.where(norms > 1e-7 * np.abs(origin), norms, np.inf)
        self._centre = (origin + weighted / weights.sum()).astype(dtype)
        self.mean: Array = origin + weighted / weights.sum()

    def scaled(self, rows: Array) -> Array:
        """Return these rows of Z, times the square roots of their weights."""
        sample = (self._x[rows] - self._centre) * self.scale.astype(self._x.dtype)
        sample *= np.sqrt(self._weights[rows, np.newaxis])
        return np.asarray(sample, dtype=np.float32)

    def transposed_times(self, values: Array) -> Array:
        """Return Zᵀ W values, where the diagonal matrix W holds the rows' weights."""
        return self._product(np.zeros(len(self.scale)), values)

    def gram_times(self, vector: Array) -> Array:
        """Return Zᵀ W Z vector, where the diagonal matrix W holds the rows' weights."""
        return self._product(vector, np.zeros(self.rows))

    def _product(self, vector: Array, values: Array) -> Array:
        scaled = (vector * self.scale).astype(self._x.dtype)

        def block(rows: slice) -> Array:
            x, weights = self._x[rows], self._weights[rows]
            return np.asarray(_there_and_back(x, self._centre, scaled, values[rows], weights))

        return np.asarray(self._summed(block) * self.scale)

    def _summed(self, of_block: Callable[[slice], Array]) -> Array:
        blocks = [slice(at, at + _BLOCK_ROWS) for at in range(0, self.rows, _BLOCK_ROWS)]
        with ThreadPoolExecutor(self._threads) as pool:
            return np.asarray(sum(part.astype(float) for part in pool.map(of_block, blocks)))


@compiled()
def _moments(x: Array, origin: Array, weights: Array) -> Array:
    plain, squared, weighted = sums = np.zeros((3, x.shape[1]))
    for i in range(len(x)):
        for j in range(x.shape[1]):
            value = x[i, j] - origin[j]
            plain[j] += value
            squared[j] += value * value
            weighted[j] += weights[i] * value
    return sums


@compiled(fastmath=_FAST)
def _there_and_back(x: Array, centre: Array, vector: Array, values: Array, weights: Array) -> Array:
    """Compute Cᵀ W (C vector + values), where C = x − centre, in one pass over the rows.

    Each row serves both products while it is still in the processor's cache.
    """
    total = np.zeros_like(centre)
    for i in range(len(x)):
        row, inner = x[i], x.dtype.type(0)
        for j in range(len(row)):
            inner += (row[j] - centre[j]) * vector[j]
        factor = x.dtype.type(weights[i] * (inner + values[i]))
        for j in range(len(row)):
            total[j] += (row[j] - centre[j]) * factor
    return total
