"""Spatial filters that are learnt from the labels."""

import numpy as np

from common.errors import InputError
from common.numerics.matrices import in_blocks, inverses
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
        is_of_class, filters = _memberships(self, labels), []
        counts = is_of_class.sum(axis=1)
        with covariances_by_band("CommonSpatialPatterns", batch) as bands:
            for matrices in bands:
                means = np.array(
                    [np.mean(matrices, 0, where=own[:, None, None]) for own in is_of_class]
                )
                inverses(means)  # which refuses indefinite ones
                level = np.trace(np.average(means, 0, counts))
                filters.append(
                    _common_patterns(means / level, counts / counts.sum())[: self.filters]
                )
        return SpatialVariances(np.array(filters))


def _common_patterns(means: Array, shares: Array) -> Array:
    """Order the filters that diagonalise the classes' mean covariances, the most telling first.

    With more than two classes, that is by their information about the class, as Grosse-Wentrup and
    Buss (2008) approximate it.
    """
    if len(means) == 2:
        ratios, filters = _best_mixtures(means[1], means.sum(axis=0))
        return np.asarray(filters[np.argsort(-np.abs(ratios - 0.5), kind="stable")])
    from common.numerics.joint import jointly_diagonalise

    filters = jointly_diagonalise(np.ascontiguousarray(means.transpose(1, 2, 0)))
    variances = ((filters @ means) * filters).sum(axis=-1)
    filters /= np.sqrt(variances.mean(axis=0))[:, np.newaxis]
    variances /= variances.mean(axis=0)
    information = -shares @ np.log(variances) / 2 - 3 / 16 * (shares @ (variances**2 - 1)) ** 2
    return np.asarray(filters[np.argsort(-information, kind="stable")])


def _best_mixtures(wanted: Array, total: Array) -> tuple[Array, Array]:
    """Find the mixtures of channels, as rows, by the share of their variance that is `wanted`.

    The largest share comes first, and each has a `total` variance of 1.
    """
    from scipy.linalg import eigh

    shares, mixtures = eigh(wanted, total)
    return shares[::-1], mixtures.T[::-1]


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
        means, total, _ = _responses(self, batch, labels)
        filters = []
        for mean in means:
            _, mixtures = _best_mixtures(mean @ mean.T, shrunk(total[np.newaxis], _SHRINKAGE)[0])
            filters.append(_of_unit_length(mixtures[: self.filters]))
        return ErpTemplates(np.vstack(filters), np.vstack(np.array(filters) @ means))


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


class Templates(LearningStep):
    """Correlate each trial with each class's mean response, along a few spatial filters.

    The filters are the mixtures of channels in which the classes' means have the largest share of
    the variance. Each counts by how far that share exceeds what noise would give. The step keeps
    the full rate, so it suits responses to codes and to flicker of a known phase. It must be fitted
    with labels, on trials that are locked to an event. Its output is shaped (examples, classes).

    Parameters
    ----------
    filters : int, default 3
        How many mixtures to use, if there are that many channels.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Templates
    >>> rng = np.random.default_rng(0)
    >>> clips = np.tile(rng.normal(size=(3, 1, 200)), (5, 1, 1)) + rng.normal(size=(15, 4, 200))
    >>> Templates().fit(clips[:12], [0, 1, 2] * 4).transform(clips[12:]).argmax(axis=1)
    array([0, 1, 2])
    """

    filters: int = 3
    needs_classes = True

    def __post_init__(self) -> None:
        checks.whole_number(self, "filters", least=1)

    def get_name(self) -> str:
        return "templates" + ("" if self == Templates() else str(self.filters))

    def learn(self, batch: Batch, labels: Array | None) -> Step:
        means, total, counts = _responses(self, batch, labels)
        common = np.average(means, 0, counts)  # which tells no class from another
        apart = means - common
        between = np.average(apart @ apart.mT, 0, counts)
        rest = shrunk((total - common @ common.T)[np.newaxis], 1e-4)[0]
        shares, mixtures = _best_mixtures(between, rest)
        excess = (shares - (len(counts) - 1) / (counts.sum() - 1))[: self.filters].clip(min=1e-9)
        filters = mixtures[: self.filters] * np.sqrt(excess / excess[0])[:, np.newaxis]
        templates = _of_unit_length((filters @ apart).reshape(len(means), -1))
        return Matching(filters, filters @ common, templates)


class Matching(Step):
    """A fitted Templates: its filters, the response that all classes share, and each one's own."""

    filters: Array
    common: Array
    templates: Array  # (classes, filters × samples), each of unit length

    def process(self, batch: Batch) -> Batch:
        checks.shaped_as_fitted("Templates", batch, (self.filters.shape[1], self.common.shape[1]))
        mixed = self.filters @ batch.data
        own = (mixed - mixed.mean(axis=-1, keepdims=True) - self.common).reshape(len(mixed), -1)
        names = tuple(f"template{number + 1}" for number in range(len(self.templates)))
        return Batch(_of_unit_length(own) @ self.templates.T, columns=names)


def _responses(step: Step, batch: Batch, labels: Array | None) -> tuple[Array, Array, Array]:
    """Find each class's mean response, the trials' mean of X Xᵀ, and the classes' sizes.

    Each channel of a trial has its mean removed first.
    """
    signals, is_of_class = (
        checks.real_signals(step, batch, needs_channels=True),
        _memberships(step, labels),
    )
    counts = is_of_class.sum(axis=1)

    def products(rows: slice) -> Array:
        centred = signals[rows] - signals[rows].mean(axis=-1, keepdims=True)
        return np.asarray((centred @ centred.mT).sum(axis=0))

    total = sum(in_blocks(products, len(signals), signals[0].nbytes)) / len(signals)
    means = np.tensordot(is_of_class / counts[:, np.newaxis], signals, 1)
    return means - means.mean(axis=-1, keepdims=True), np.asarray(total), counts


def _memberships(step: Step, labels: Array | None) -> Array:
    """Flag each class's examples, in an array shaped (classes, examples)."""
    if labels is None or len(classes := np.unique(labels)) < 2:
        raise InputError(f"{step!r} learns from labels. Fit it on at least two classes.")
    return np.asarray(classes[:, np.newaxis] == labels)


def _of_unit_length(rows: Array) -> Array:
    return np.asarray(rows / np.linalg.norm(rows, axis=-1, keepdims=True).clip(min=1e-150))
