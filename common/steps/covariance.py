"""Covariance matrices, and their coordinates in a tangent space (Barachant et al., 2012)."""

import contextlib
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache

import numpy as np

from common.errors import InputError
from common.numerics.matrices import (
    NotDefiniteError,
    closed_form_mean,
    in_blocks,
    inverse_roots,
    logarithms,
    riemannian_mean,
)
from common.pipeline import Array, Batch, LearningStep, Step, checks
from common.steps.bands import bins_of_bands, check_edges

_LEAST_VARIANCE = 1e-30  # in any unit of voltage, only silence has less
_OF_SILENCE = 1e-12
_USUAL_SHRINKAGE = 0.01
_MEANS = {"riemann": riemannian_mean, "closed-form": closed_form_mean}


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
        spectra = spectra_by_band(self, batch, self.edges_hz)
        parts = [band.view(float) for band in spectra.values()]  # real and imaginary, in turn
        bands, each = list(spectra), [part @ part.mT for part in parts]
        matrices = shrunk(np.stack(each, axis=1), _USUAL_SHRINKAGE)
        return Batch(matrices, None, tuple(bands), batch.channels)


class TangentSpace(LearningStep):
    """Map covariance matrices to the tangent space at the training rows' mean.

    With M that mean, a matrix C becomes the upper triangle of log(M^(−1/2) C M^(−1/2)), diagonal
    included, with the entries off the diagonal multiplied by √2. An example without any signal has
    no part in the mean, and lies at the origin.

    The step must be fitted. It takes symmetric, positive definite matrices shaped (examples, n, n),
    as `Covariance` gives them, and its output is shaped (examples, n (n + 1) / 2). The bands of a
    `FilterBank` each get a mean of their own, and their vectors are joined.

    Parameters
    ----------
    mean : {"riemann", "closed-form"}, default "riemann"
        The Riemannian mean, which takes several passes; or the geometric mean of the arithmetic and
        the harmonic mean, which lies close to it and takes one.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Covariance, TangentSpace
    >>> clips = np.random.default_rng(0).normal(size=(10, 4, 100))
    >>> (Covariance() | TangentSpace()).fit(clips[:8]).transform(clips[8:]).shape
    (2, 10)
    """

    mean: str = "riemann"
    splits_its_work = True

    def __post_init__(self) -> None:
        checks.one_of(self, "mean", _MEANS)

    def get_name(self) -> str:
        return "tangent" if self.mean == "riemann" else f"tangent-{self.mean}"

    def learn(self, batch: Batch, labels: Array | None) -> Step:
        means = []
        with covariances_by_band("TangentSpace", batch) as bands:
            for matrices in bands:
                is_live = ~is_silent(matrices)
                means.append(_MEANS[self.mean](matrices, np.flatnonzero(is_live | ~is_live.any())))
        return Tangents(np.reshape(means, batch.data.shape[1:]))


class Tangents(Step):
    """A fitted TangentSpace, which holds the training rows' mean."""

    reference: Array
    _notes = (*Step._notes, "_whitening")

    @cached_property
    def _whitening(self) -> Array:
        return inverse_roots(self.reference)

    def process(self, batch: Batch) -> Batch:
        checks.shaped_as_fitted("TangentSpace", batch, self.reference.shape)
        return _tangents("TangentSpace", batch, self._whitening)


class TangentAtIdentity(Step):
    """Map covariance matrices to the tangent space at the identity, as their logarithms.

    It is `TangentSpace` with M = I, and suits matrices that `Recentre` has brought near there. It
    learns nothing, so a grid computes it once for all folds.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import TangentAtIdentity
    >>> TangentAtIdentity().transform([np.diag([np.e, 1])])
    array([[1., 0., 0.]])
    """

    def get_name(self) -> str:
        return "tangent-identity"

    def process(self, batch: Batch) -> Batch:
        return _tangents("TangentAtIdentity", batch, None)


def _tangents(name: str, batch: Batch, whitening: Array | None) -> Batch:
    with covariances_by_band(name, batch) as bands:
        count, size = len(batch.data), bands.shape[-1]
        places, factors = _upper_triangle(size)
        vectors = np.empty((count, len(bands), len(places)))
        for band, matrices in enumerate(bands):
            own = None if whitening is None else whitening.reshape(-1, size, size)[band]

            def of_block(rows: slice, c: Array = matrices, w: Array | None = own) -> Array:
                found = logarithms(c[rows] if w is None else w @ c[rows] @ w)
                return np.asarray(found.reshape(len(found), -1)[:, places] * factors)

            np.concatenate(
                list(in_blocks(of_block, count, matrices[0].nbytes)), out=vectors[:, band]
            )
            vectors[is_silent(matrices), band] = 0
    names = (batch.channels if batch.data.ndim == 3 else batch.columns) or range(size)
    return Batch(vectors.reshape(count, -1), columns=named_by_band(batch, pairs_of(names, 0)))


@lru_cache(maxsize=8)
def _upper_triangle(size: int) -> tuple[Array, Array]:
    """Give the places of a matrix's upper triangle, and the factors that keep its norm."""
    rows, columns = np.triu_indices(size)
    return rows * size + columns, np.where(rows == columns, 1, np.sqrt(2))


@lru_cache(maxsize=8)
def pairs_of(names: Sequence[object], skipped: int) -> tuple[str, ...]:
    """Name the entries of an upper triangle, with the diagonal unless one entry is `skipped`."""
    return tuple(f"{a}~{b}" for at, a in enumerate(names) for b in names[at + skipped :])


def spectra_by_band(step: Step, batch: Batch, edges_hz: Sequence[float]) -> dict[str, Array]:
    """Detrend, taper and transform each example, and cut out each band that holds any bin.

    A band's squared magnitudes add up to its power.
    """
    signals = checks.real_signals(step, batch, needs_channels=True)
    samples = signals.shape[-1]
    bands = bins_of_bands(step, edges_hz, samples, checks.rate_hz(step, batch))
    ramp = np.linspace(-1, 1, samples)
    centred = signals - signals.mean(axis=-1, keepdims=True)
    centred -= np.multiply.outer(centred @ ramp / (ramp @ ramp), ramp)
    taper = np.sin(np.pi / 2 * np.minimum(1, 5 * (1 + 1 / samples - np.abs(ramp)))) ** 2
    centred *= taper * np.sqrt(2 / samples / (taper @ taper))
    spectra = np.asarray(np.fft.rfft(centred), complex)
    return {name: spectra[..., bins] for name, bins in bands.items()}


def shrunk(matrices: Array, shrinkage: float) -> Array:
    size = matrices.shape[-1]
    level = shrinkage * np.trace(matrices, axis1=-2, axis2=-1) / size
    level[level < _LEAST_VARIANCE] = _OF_SILENCE
    result = (1 - shrinkage) * matrices
    result[..., range(size), range(size)] += level[..., np.newaxis]
    return np.asarray(result)


def named_by_band(batch: Batch, names: Sequence[str]) -> tuple[str, ...]:
    """Name the features that each band of some matrices gives."""
    if batch.data.ndim == 3:
        return tuple(names)
    bands = batch.channels or range(batch.data.shape[1])
    return _by_band(bands, tuple(names))


@lru_cache(maxsize=8)
def _by_band(bands: Sequence[object], names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"{band}:{name}" for band in bands for name in names)


def is_silent(matrices: Array) -> Array:
    """Tell for each of some covariance matrices whether it is that of flat channels alone."""
    variances = matrices.diagonal(axis1=-2, axis2=-1)
    return np.asarray((np.abs(variances - _OF_SILENCE) <= 2e-9 * _OF_SILENCE).all(axis=-1))


@contextlib.contextmanager
def covariances_by_band(name: str, batch: Batch) -> Iterator[Array]:
    """View covariance matrices as (bands, examples, n, n), and refuse any other for a named step.

    Work on them within the block, since only that work can show a matrix to be indefinite.
    """
    data = batch.data

    def is_symmetric(rows: slice) -> bool:
        asymmetry = np.abs(data[rows] - data[rows].mT).max(axis=(-2, -1))
        return bool((asymmetry <= 1e-5 * data[rows].diagonal(0, -2, -1).max(axis=-1)).all())

    is_square = data.ndim in (3, 4) and data.shape[-2] == data.shape[-1]
    try:
        if not (is_square and all(in_blocks(is_symmetric, len(data), data[0].nbytes))):
            raise NotDefiniteError
        yield data.swapaxes(0, 1) if data.ndim == 4 else data[np.newaxis]
    except NotDefiniteError:
        raise InputError(
            f"{name} needs symmetric, positive definite matrices. Put Covariance() before it."
        ) from None
