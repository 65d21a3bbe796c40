"""Covariance matrices, and their coordinates in a tangent space (Barachant et al., 2012)."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from common.errors import InputError
from common.pipeline import Array, Batch, LearningStep, Step, checks
from common.steps.bands import bins_of_bands, check_edges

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
        matrices = shrunk(centred @ centred.mT / signals.shape[-1], self.shrinkage)
        return Batch(matrices, None, batch.channels, batch.channels)


class FilterBank(Step):
    """Compute the channels' covariance matrix in each band of a bank of filters.

    The filters are ideal ones: each example is detrended, tapered over its first and last tenth and
    transformed once, and a band's matrix is the sum over its bins. So bands may be as narrow as a
    bin. One that holds none, such as one above half the rate, is left out. Each matrix is shrunk as
    by `Covariance`.

    The step needs the rate. Its output is shaped (examples, bands, channels, channels), which
    `TangentSpace` and `CommonSpatialPatterns` take band by band.

    Parameters
    ----------
    edges_hz : sequence of float, default (1, 4, 8, 13, 20, 30, 45)
        Two or more edges in hertz, ascending and not negative.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import FilterBank, TangentSpace
    >>> clips = np.random.default_rng(0).normal(size=(10, 4, 256))
    >>> (FilterBank((8, 13, 30)) | TangentSpace()).fit_transform(clips, rate=128).shape
    (10, 20)
    """

    edges_hz: tuple[float, ...] = (1, 4, 8, 13, 20, 30, 45)

    def __post_init__(self) -> None:
        check_edges(self)

    def get_name(self) -> str:
        edges, steps = self.edges_hz, set(np.diff(self.edges_hz).tolist())
        if len(edges) > 3 and len(steps) == 1:
            return f"filterbank{edges[0]}-{edges[-1]}by{edges[1] - edges[0]:g}"
        return "filterbank" + ("" if self == FilterBank() else "-".join(map(str, edges)))

    def process(self, batch: Batch) -> Batch:
        signals = checks.real_signals(self, batch, needs_channels=True)
        samples = signals.shape[-1]
        bands = bins_of_bands(self, self.edges_hz, samples, checks.rate_hz(self, batch))
        ramp = np.linspace(-1, 1, samples)
        centred = signals - signals.mean(axis=-1, keepdims=True)
        centred -= np.multiply.outer(centred @ ramp / (ramp @ ramp), ramp)
        taper = np.sin(np.pi / 2 * np.minimum(1, 5 * (1 + 1 / samples - np.abs(ramp)))) ** 2
        spectra = np.fft.rfft(centred * taper) * np.sqrt(2 / samples / (taper @ taper))
        each = [(spectra[..., bins] @ spectra[..., bins].conj().mT).real for bins in bands.values()]
        matrices = shrunk(np.stack(each, axis=1), _USUAL_SHRINKAGE)
        return Batch(matrices, None, tuple(bands), batch.channels)


class TangentSpace(LearningStep):
    """Map covariance matrices to the tangent space at the training rows' Riemannian mean.

    With M that mean, pyRiemann maps a matrix C to the upper triangle of log(M^(−1/2) C M^(−1/2)),
    diagonal included, and multiplies the entries off the diagonal by √2. An example without any
    signal has no part in the mean, and lies at the origin.

    The step must be fitted. It takes symmetric, positive definite matrices shaped (examples, n, n),
    as `Covariance` gives them, and its output is shaped (examples, n (n + 1) / 2). The bands of a
    `FilterBank` each get a mean of their own, and their vectors are joined.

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

        means = []
        for matrices in covariances_by_band(self, batch):
            live = matrices[~is_silent(matrices)]
            means.append(mean_riemann(live if len(live) else matrices, tol=1e-5))
        return Tangents(np.reshape(means, batch.data.shape[1:]))


class Tangents(Step):
    """A fitted TangentSpace, which holds the training rows' Riemannian mean."""

    reference: Array
    _notes = (*Step._notes, "_whitening")

    @cached_property
    def _whitening(self) -> Array:
        return inverse_roots(self.reference)

    def process(self, batch: Batch) -> Batch:
        checks.shaped_as_fitted("TangentSpace", batch, self.reference.shape)
        matrices, size = batch.data, self.reference.shape[-1]
        values, vectors = np.linalg.eigh(self._whitening @ matrices @ self._whitening)
        if not (values.min() > 0 and np.allclose(matrices, matrices.mT)):
            raise _no_covariances("TangentSpace")
        logarithms = vectors * np.log(values)[..., np.newaxis, :] @ vectors.mT
        logarithms[is_silent(matrices)] = 0
        rows, columns = np.triu_indices(size)
        upper = logarithms[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2))
        names = (batch.channels if matrices.ndim == 3 else batch.columns) or range(size)
        return Batch(upper.reshape(len(upper), -1), columns=named_by_band(batch, _pairs(names)))


@lru_cache(maxsize=8)
def _pairs(names: Sequence[object]) -> tuple[str, ...]:
    return tuple(f"{one}~{other}" for at, one in enumerate(names) for other in names[at:])


def _no_covariances(name: str) -> InputError:
    return InputError(
        f"{name} needs symmetric, positive definite matrices. Put Covariance() before it."
    )


def shrunk(matrices: Array, shrinkage: float) -> Array:
    size = matrices.shape[-1]
    level = shrinkage * np.trace(matrices, axis1=-2, axis2=-1) / size
    level[level < _LEAST_VARIANCE] = _OF_SILENCE
    return np.asarray((1 - shrinkage) * matrices + np.multiply.outer(level, np.eye(size)))


def named_by_band(batch: Batch, names: Sequence[str]) -> tuple[str, ...]:
    """Name the features that each band of some matrices gives."""
    if batch.data.ndim == 3:
        return tuple(names)
    bands = batch.channels or range(batch.data.shape[1])
    return tuple(f"{band}:{name}" for band in bands for name in names)


def is_silent(matrices: Array) -> Array:
    """Tell for each of some covariance matrices whether it is that of flat channels alone."""
    variances = matrices.diagonal(axis1=-2, axis2=-1)
    return np.asarray((np.abs(variances - _OF_SILENCE) <= 2e-9 * _OF_SILENCE).all(axis=-1))


def inverse_roots(matrices: Array) -> Array:
    """Compute M^(−1/2) of some covariance matrices. A direction without variance stays finite."""
    values, vectors = np.linalg.eigh(matrices)
    values = np.maximum(values, 1e-14 * values[..., -1:]).clip(min=_LEAST_VARIANCE)
    return np.asarray(vectors / np.sqrt(values)[..., np.newaxis, :] @ vectors.mT)


def covariances_by_band(step: Step, batch: Batch) -> Array:
    """Check some covariance matrices, and return a copy shaped (bands, examples, n, n)."""
    matrices = np.array(batch.data)
    is_square = matrices.ndim in (3, 4) and matrices.shape[-2] == matrices.shape[-1]
    if not (
        is_square and np.allclose(matrices, matrices.mT) and np.linalg.eigvalsh(matrices).min() > 0
    ):
        raise _no_covariances(type(step).__name__)
    return matrices.swapaxes(0, 1) if matrices.ndim == 4 else matrices[np.newaxis]
