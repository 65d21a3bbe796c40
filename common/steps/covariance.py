"""Covariance matrices, and their coordinates in a tangent space (Barachant et al., 2012)."""

import numpy as np

from common.errors import InputError
from common.pipeline import Array, Batch, LearningStep, Step, checks

_LEAST_VARIANCE = 1e-30  # in any unit of voltage, only silence has less
_OF_SILENCE = 1e-12
_USUAL_SHRINKAGE = 0.01


class Covariance(Step):
    """Compute the channels' covariance matrix, with shrinkage so that it has an inverse.

    With C the covariance of n channels, divided by the number of samples, the result is

        (1 − shrinkage) C + shrinkage × (trace(C) / n) I.

    An example in which all channels are flat gives 1e-12 I. The input is shaped
    (examples, channels, samples) and the output (examples, channels, channels).

    Parameters
    ----------
    shrinkage : float, default 0.01
        How far to shrink towards the channels' mean variance: above 0 and at most 1.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Covariance
    >>> Covariance(0.1).apply(np.array([[1, -1], [1, -1]])).round(2)
    array([[1. , 0.9],
           [0.9, 1. ]])
    """

    shrinkage: float = _USUAL_SHRINKAGE

    def __post_init__(self) -> None:
        checks.number(self, "shrinkage", above=0, most=1)

    def get_name(self) -> str:
        return "cov" + str(self.shrinkage) * (self.shrinkage != _USUAL_SHRINKAGE)

    def process(self, batch: Batch) -> Batch:
        signals = checks.real_signals(self, batch, needs_channels=True)
        centred = signals - signals.mean(axis=-1, keepdims=True)
        matrices, channels = centred @ centred.mT / signals.shape[-1], signals.shape[1]
        level = self.shrinkage * np.trace(matrices, axis1=1, axis2=2) / channels
        level[level < _LEAST_VARIANCE] = _OF_SILENCE
        shrunk = (1 - self.shrinkage) * matrices + np.multiply.outer(level, np.eye(channels))
        return Batch(shrunk, None, batch.channels, batch.channels)


class TangentSpace(LearningStep):
    """Map covariance matrices to the tangent space at the training rows' Riemannian mean.

    With M that mean, pyRiemann maps a matrix C to the upper triangle of log(M^(−1/2) C M^(−1/2)),
    diagonal included, and multiplies the entries off the diagonal by √2. An example without any
    signal has no part in the mean, and lies at the origin.

    The step must be fitted. It takes symmetric, positive definite matrices shaped (examples, n, n),
    as `Covariance` gives them, and its output is shaped (examples, n (n + 1) / 2).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Covariance, TangentSpace
    >>> clips = np.random.default_rng(0).normal(size=(10, 4, 100))
    >>> (Covariance() | TangentSpace()).fit(clips[:8]).transform(clips[8:]).shape
    (2, 10)
    """

    def get_name(self) -> str:
        return "tangent"

    def learn(self, batch: Batch, labels: Array | None) -> Step:
        from pyriemann.geometry.mean import mean_riemann

        matrices = _covariances(batch)
        live = matrices[~_is_silent(matrices)]
        return Tangents(mean_riemann(live if len(live) else matrices, tol=1e-5))


class Tangents(Step):
    """A fitted TangentSpace, which holds the training rows' Riemannian mean."""

    reference: Array

    def process(self, batch: Batch) -> Batch:
        from pyriemann.geometry.tangentspace import tangent_space

        checks.shaped_as_fitted("TangentSpace", batch, self.reference.shape)
        names = batch.channels or range(len(self.reference))
        pairs = zip(*np.triu_indices(len(names)), strict=True)
        vectors = tangent_space(_covariances(batch), self.reference)
        vectors[_is_silent(batch.data)] = 0
        return Batch(vectors, columns=tuple(f"{names[i]}~{names[j]}" for i, j in pairs))


def _is_silent(matrices: Array) -> Array:
    silence = _OF_SILENCE * np.eye(matrices.shape[1])
    return np.asarray(np.isclose(matrices, silence, rtol=1e-9, atol=1e-21).all(axis=(1, 2)))


def _covariances(batch: Batch) -> Array:
    matrices = np.array(batch.data)
    is_square = matrices.ndim == 3 and matrices.shape[1] == matrices.shape[2]
    if not (
        is_square and np.allclose(matrices, matrices.mT) and np.linalg.eigvalsh(matrices).min() > 0
    ):
        raise InputError(
            "TangentSpace needs symmetric, positive definite matrices. Put Covariance() before it."
        )
    return matrices
