"""Scaling, PCA, a background model and its adaptation, as one learning step."""

import re

import numpy as np

from common.errors import InputError
from common.pipeline import Array, Batch, LearningStep, Step, checks
from grading.mixture import Mixture, adapted_means, fit_mixture, responsibilities, supervectors

# These of the 55 features span orders of magnitude.
_LOGGED = re.compile(
    r"total_power|power_\d.*Hz|wavelet_energy|curve_length|rms|hjorth_activity|variance_d\d"
)
_SIGNED = "nonlinear_energy"


class Supervector(LearningStep):
    """Describe each sequence of epochs by the adapted means of a Gaussian mixture.

    Fitting z-scores the features, reduces them by PCA, and fits one mixture with diagonal
    covariances to all training epochs of all channels, without the labels. Before that, those of
    the 55 neonatal features that span orders of magnitude are compressed by a logarithm, or for the
    nonlinear energy by asinh.

    Each Gaussian, of weight w, mean m and standard deviations s, is then adapted to the epochs x of
    a sequence, with responsibilities γ. The supervector joins, Gaussian after Gaussian,

        √w μ / s,   where μ = (Σ γ x + relevance × m) / (Σ γ + relevance).

    The input is shaped (examples, channels, epochs, features), as `NeonatalFeatures` gives it. The
    output is shaped (examples, channels, sequences, components × principal axes).

    Parameters
    ----------
    components : int, default 8
        The number of Gaussians: at least 1, and at most the number of training epochs.
    relevance : float, default 16
        The relevance factor, at least 0. The unadapted mean weighs as much as this many epochs.
    variance_kept : float, default 0.98
        The share of the variance that PCA keeps: above 0 and at most 1.
    sequence_length : int, optional
        The epochs in a sequence, from 1 to those of an example. Sequences do not overlap, and an
        incomplete one is dropped. By default all epochs of an example are one sequence.
    seed : int, default 0
        The seed of the k-means that starts the mixture, from 0 to 2**32 − 1.
    occupancy : int, default 0
        The number of Gaussians in a second mixture. Each one's share of the sequence's epochs
        follows the supervector. Classes that lie far apart each get Gaussians of their own, whose
        means then have nothing to adapt to; the shares still tell such classes apart.

    References
    ----------
    Campbell et al. (2006); Ahmed, Temko, Marnane, Boylan and Lightbody (2014).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import EpochFeatures, Supervector
    >>> signals = np.random.default_rng(0).normal(size=(4, 1, 84 * 32))  # 20 epochs each
    >>> pipeline = EpochFeatures() | Supervector(components=2, variance_kept=0.5)
    >>> pipeline.fit(signals, rate=32).transform(signals, rate=32).shape  # 2 Gaussians × 4 axes
    (4, 8)
    """

    components: int = 8
    relevance: float = 16
    variance_kept: float = 0.98
    sequence_length: int | None = None
    seed: int = 0
    occupancy: int = 0

    def __post_init__(self) -> None:
        checks.whole_number(self, "components", least=1)
        checks.number(self, "relevance", least=0)
        checks.whole_number(self, "occupancy", least=0)
        checks.number(self, "variance_kept", above=0, most=1)
        checks.whole_number(self, "seed", least=0, most=2**32 - 1)
        if self.sequence_length is not None:
            checks.whole_number(self, "sequence_length", least=1)

    def get_name(self) -> str:
        usual = Supervector().parameters()
        letters = dict(zip(usual, ("g", "r", "v", "n", "seed", "o"), strict=True))
        changed = (f"-{letters[n]}{v}" for n, v in self.parameters().items() if v != usual[n])
        return f"supervector{''.join(changed)}"

    def learn(self, batch: Batch, labels: Array | None) -> Step:
        from sklearn.cluster import KMeans

        _sequences(batch, self.sequence_length)
        x = compressed(batch.data, batch.columns).reshape(-1, batch.data.shape[-1])
        if len(x) < max(self.components, self.occupancy):
            raise InputError(
                f"{self!r} has only {len(x)} epochs to learn from. Use fewer components."
            )
        mean, spread = x.mean(axis=0), x.std(axis=0)
        spread[spread <= 1e-12 * np.abs(mean)] = np.inf  # a constant feature counts for nothing
        x -= mean
        x /= spread
        axes = principal_axes(x, self.variance_kept)
        reduced = x @ axes

        def fitted(count: int) -> Mixture:
            clusters = KMeans(count, n_init=1, random_state=self.seed).fit_predict(reduced)
            return fit_mixture(reduced, clusters, count)

        occupied = tuple(fitted(self.occupancy)) if self.occupancy else ()
        rest = self.relevance, self.sequence_length, occupied
        return Adaptation(mean, axes / spread[:, np.newaxis], *fitted(self.components), *rest)


class Adaptation(Step):
    """A fitted Supervector, which holds the scaling, the principal axes and the mixture."""

    mean: Array
    projection: Array
    weights: Array
    means: Array
    deviations: Array
    relevance: float
    sequence_length: int | None
    occupied: tuple[Array, ...] = ()  # the second mixture, if there is one

    def process(self, batch: Batch) -> Batch:
        sequences = _sequences(batch, self.sequence_length)
        reduced = (compressed(sequences, batch.columns) - self.mean) @ self.projection
        mixture = Mixture(self.weights, self.means, self.deviations)
        means = adapted_means(mixture, reduced.reshape(-1, *reduced.shape[-2:]), self.relevance)
        names = [f"gaussian{g}:pc{d}" for g, d in np.ndindex(self.means.shape)]
        vectors = supervectors(mixture, means).reshape(*sequences.shape[:3], -1)
        if self.occupied:
            gamma = responsibilities(
                Mixture(*self.occupied), reduced.reshape(-1, reduced.shape[-1])
            )
            shares = gamma.reshape(*reduced.shape[:-1], -1).mean(axis=-2)
            vectors = np.concatenate([vectors, shares], axis=-1)
            names += [f"share{g}" for g in range(shares.shape[-1])]
        return Batch(vectors, None, batch.channels, tuple(names))


def compressed(features: Array, names: tuple[str, ...] | None) -> Array:
    """Return a copy of the features, with the logarithm or asinh of those that need one."""
    result = np.array(features, dtype=float)
    for column, name in enumerate(names or ()):
        if _LOGGED.fullmatch(name):
            result[..., column] = np.log(result[..., column] + 1e-6)
        elif name == _SIGNED:
            result[..., column] = np.arcsinh(result[..., column])
    return result


def principal_axes(centred: Array, variance_kept: float) -> Array:
    """Find the fewest principal axes that keep a share of the variance, as (features, axes)."""
    variances, axes = np.linalg.eigh(centred.T @ centred)
    running = np.cumsum(variances[::-1].clip(min=0))
    kept = axes[:, ::-1][:, : np.searchsorted(running, (variance_kept - 1e-12) * running[-1]) + 1]
    return np.asarray(kept * np.sign(kept[np.abs(kept).argmax(axis=0), range(kept.shape[1])]))


def _sequences(batch: Batch, length: int | None) -> Array:
    """Cut the epochs into sequences, shaped (examples, channels, sequences, epochs, features)."""
    shape = batch.data.shape
    if len(shape) != 4:
        raise InputError(
            f"Supervector needs examples shaped (channels, epochs, features), not {shape[1:]}. "
            "Put NeonatalFeatures() before it."
        )
    length = length or shape[2]
    if shape[2] < length:
        raise InputError(
            f"One sequence takes {length} epochs, but an example has only {shape[2]}. "
            "Choose a smaller sequence_length."
        )
    whole = shape[2] // length
    return batch.data[:, :, : whole * length].reshape(*shape[:2], whole, length, shape[3])
