"""The approximate joint diagonalisation of several covariance matrices (Pham, 2001)."""

import math

import numpy as np

from common.compiled.jit import compiled, inlined
from common.pipeline import Array

# With these two limits, it stops where pyRiemann's does.
_MOST_SWEEPS, _TOLERANCE = 20, 1e-6


@compiled()
def jointly_diagonalise(matrices: Array) -> Array:
    """Find the filters, as rows, whose outputs are the least correlated in all of the matrices.

    `matrices` is shaped (n, n, count), and is changed. Each sweep takes a step of Newton's kind for
    each pair of filters, which lowers Σ log det diag(C) − log det C.
    """
    n, _, count = matrices.shape
    filters = np.eye(n)
    for _ in range(_MOST_SWEEPS):
        gain = 0.0
        for i in range(1, n):
            for j in range(i):
                g_ij = g_ji = w_ij = w_ji = 0.0
                for k in range(count):
                    own, other = matrices[i, i, k], matrices[j, j, k]
                    g_ij += matrices[i, j, k] / own / count
                    g_ji += matrices[i, j, k] / other / count
                    w_ij += other / own / count
                    w_ji += own / other / count
                # This solves w_ij h_ij + h_ji = 2 g_ij and h_ij + w_ji h_ji = 2 g_ji.
                level, tilt = math.sqrt(w_ij * w_ji), math.sqrt(w_ji / w_ij)
                shared = (tilt * g_ij + g_ji) / (level + 1)
                opposed = (tilt * g_ij - g_ji) / max(level - 1, 1e-9)
                h_ij, h_ji = shared + opposed, (shared - opposed) / tilt
                gain += count * (g_ij * h_ij + g_ji * h_ji) / 2
                damping = 1 + math.sqrt(max(0.0, 1 - h_ij * h_ji))
                _mix(filters[i], filters[j], h_ij / damping, h_ji / damping)
                for at in range(n):
                    _mix(matrices[i, at], matrices[j, at], h_ij / damping, h_ji / damping)
                for at in range(n):
                    _mix(matrices[at, i], matrices[at, j], h_ij / damping, h_ji / damping)
        if gain < n * (n - 1) * _TOLERANCE:
            break
    return filters


@inlined
def _mix(first: Array, second: Array, of_second: float, of_first: float) -> None:
    for at in range(len(first)):
        first[at], second[at] = (
            first[at] - of_second * second[at],
            second[at] - of_first * first[at],
        )
