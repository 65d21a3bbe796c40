"""Spatial filters that are learnt from the labels. pyRiemann fits them; arrays keep them."""

import numpy as np

from common.errors import InputError
from common.pipeline import Array, Batch, LearningStep, Step, checks
from common.steps.covariance import Covariance, covariances_by_band, named_by_band, shrunk

_SHRINKAGE = 0.01


class CommonSpatialPatterns(LearningStep):
    """Compute the log variance along common spatial patterns, from covariance matrices.

    The patterns are the mixtures of channels whose variance differs most between the classes. The
    step must be fitted with labels. It follows `Covariance` or, for patterns in each band,
    `FilterBank`. Its output is shaped (examples, bands × filters).

    Parameters
    ----------
    filters : int, default 6
        How many patterns to keep in each band, if there are that many channels.

    References
    ----------
    Ramoser, Müller-Gerking and Pfurtscheller (2000); Ang, Chin, Zhang and Guan (2008).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import CommonSpatialPatterns, Covariance
    >>> clips = np.random.default_rng(0).normal(size=(10, 8, 100))
    >>> (Covariance() | CommonSpatialPatterns(4)).fit_transform(clips, [0, 1] * 5).shape
    (10, 4)
    """

    filters: int = 6
    needs_classes = True

    def __post_init__(self) -> None:
        checks.whole_number(self, "filters", least=1)

    def get_name(self) -> str:
        return "csp" + ("" if self == type(self)() else str(self.filters))

    def learn(self, batch: Batch, labels: Array | None) -> Step:
        from pyriemann import spatialfilters

        bands, known = covariances_by_band(self, batch), _with_two_classes(self, labels)
        count = min(self.filters, bands.shape[-1])
        fits = (spatialfilters.CSP(count).fit(each / each.mean(0).trace(), known) for each in bands)
        return SpatialVariances(np.array([fit.filters_ for fit in fits]))


class SpatialVariances(Step):
    """A fitted CommonSpatialPatterns, with filters shaped (bands, filters, channels)."""

    filters: Array

    def process(self, batch: Batch) -> Batch:
        bands, count, channels = self.filters.shape
        shape = (channels, channels) if batch.data.ndim == 3 else (bands, channels, channels)
        checks.shaped_as_fitted("CommonSpatialPatterns", batch, shape)
        matrices = batch.data.reshape(-1, bands, channels, channels)
        variances = ((self.filters @ matrices) * self.filters).sum(axis=-1)
        names = named_by_band(batch, [f"csp{number + 1}" for number in range(count)])
        return Batch(np.log(variances).reshape(len(matrices), -1), columns=names)


class ErpCovariance(LearningStep):
    """Compute covariance matrices that tell how much a trial resembles each class's mean response.

    xDAWN finds the mixtures of channels that bring out each class's event-related potential. A
    trial's matrix is that of those mean responses, stacked on its own filtered signal. The step
    must be fitted with labels, on trials that are locked to an event. Its output is shaped
    (examples, n, n), where n is 2 × classes × filters, and suits `TangentSpace`.

    Parameters
    ----------
    filters : int, default 4
        How many mixtures to keep for each class, if there are that many channels.

    References
    ----------
    Rivet, Souloumiac, Attina and Gibert (2009); Barachant and Congedo (2014).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import ErpCovariance
    >>> clips = np.random.default_rng(0).normal(size=(10, 8, 50))
    >>> ErpCovariance(2).fit(clips, [0, 1] * 5).apply(clips[0]).shape
    (8, 8)
    """

    filters: int = 4
    needs_classes = True

    def __post_init__(self) -> None:
        checks.whole_number(self, "filters", least=1)

    def get_name(self) -> str:
        return "erpcov" + ("" if self == ErpCovariance() else str(self.filters))

    def learn(self, batch: Batch, labels: Array | None) -> Step:
        from pyriemann.spatialfilters import Xdawn

        signals = checks.real_signals(self, batch, needs_channels=True)
        signals = signals - signals.mean(axis=-1, keepdims=True)
        noise = shrunk((signals @ signals.mT).mean(axis=0, keepdims=True), _SHRINKAGE)[0]
        xdawn = Xdawn(min(self.filters, signals.shape[1]), baseline_cov=noise)
        xdawn.fit(signals, _with_two_classes(self, labels))
        return ErpTemplates(xdawn.filters_.real, xdawn.evokeds_.real)


class ErpTemplates(Step):
    """A fitted ErpCovariance, which holds its filters and the classes' filtered mean responses."""

    filters: Array
    responses: Array

    def process(self, batch: Batch) -> Batch:
        shape = self.filters.shape[1], self.responses.shape[1]
        checks.shaped_as_fitted("ErpCovariance", batch, shape)
        responses = np.broadcast_to(self.responses, (len(batch.data), *self.responses.shape))
        stacked = np.concatenate([responses, self.filters @ batch.data], axis=1)
        return Covariance(_SHRINKAGE).process(Batch(stacked))


def _with_two_classes(step: Step, labels: Array | None) -> Array:
    if labels is None or len(np.unique(labels)) < 2:
        raise InputError(f"{step!r} learns from labels. Fit it on at least two classes.")
    return labels
