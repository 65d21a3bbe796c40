"""The correlation structure between channels (Schindler et al., 2007)."""

from functools import cache

import numpy as np

from common.errors import InputError
from common.pipeline import Array, Batch, Step, checks
from seizure.transforms.statistics import z_score


class CorrelationMatrix(Step):
    """Compute the Pearson correlation between each pair of channels.

    The input is shaped (examples, channels, samples) and the output (examples, channels, channels).
    A constant channel correlates 0 with all others, and 1 with itself.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import CorrelationMatrix
    >>> CorrelationMatrix().apply(np.array([[1, 2, 3], [1, 3, 2]])).round(2)
    array([[1. , 0.5],
           [0.5, 1. ]])
    """

    def get_name(self) -> str:
        return "corr-mat"

    def process(self, batch: Batch) -> Batch:
        signals = checks.real_signals(self, batch, needs_channels=True)
        return Batch(correlation(signals), None, batch.channels, batch.channels)


class UpperTriangle(Step):
    """Keep the entries above the diagonal of a square matrix, row by row.

    The input is shaped (examples, n, n) and the output (examples, n (n − 1) / 2).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import UpperTriangle
    >>> UpperTriangle().apply(np.arange(9).reshape(3, 3))
    array([1., 2., 5.])
    """

    def get_name(self) -> str:
        return "upper"

    def process(self, batch: Batch) -> Batch:
        matrices = _square(self, batch)
        rows, columns, names = _pairs(matrices.shape[-1], batch.channels)
        return Batch(matrices[:, rows, columns], columns=names)


class Eigenvalues(Step):
    """Compute the absolute eigenvalues of a square matrix, in ascending order.

    The input is shaped (examples, n, n) and the output (examples, n).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Eigenvalues
    >>> Eigenvalues().apply(np.array([[1, 0.5], [0.5, 1]])).round(2)
    array([0.5, 1.5])
    """

    def get_name(self) -> str:
        return "eigenvalues"

    def process(self, batch: Batch) -> Batch:
        matrices = _square(self, batch)
        is_symmetric = np.array_equal(matrices, matrices.conj().mT)
        values = np.linalg.eigvalsh(matrices) if is_symmetric else np.linalg.eigvals(matrices)
        return Batch(np.sort(np.abs(values)))


def correlation(signals: Array) -> Array:
    """Correlate the channels: (examples, channels, samples) to (examples, channels, channels)."""
    z = z_score(signals, axis=-1)
    matrices: Array = np.clip(z @ z.mT / z.shape[-1], -1, 1)
    diagonal = np.arange(signals.shape[1])
    matrices[:, diagonal, diagonal] = 1
    return matrices


def _square(step: Step, batch: Batch) -> Array:
    shape = batch.data.shape[1:]
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"{step!r} needs a square matrix, but examples are shaped {shape}. "
            "Put CorrelationMatrix() before it."
        )
    return batch.data


@cache
def _pairs(size: int, channels: tuple[str, ...] | None) -> tuple[Array, Array, tuple[str, ...]]:
    rows, columns = np.triu_indices(size, k=1)
    names = channels or range(size)
    return (
        rows,
        columns,
        tuple(f"{names[i]}~{names[j]}" for i, j in zip(rows, columns, strict=True)),
    )
