"""Steps that compute means and spreads, as features or for scaling."""

import numpy as np

from common.pipeline import Array, Batch, Step, checks

# Resampling a constant leaves it constant only to within rounding.
_ROUNDING = 1e-13


class UnitScale(Step):
    """Z-score each channel along the last axis.

    The standard deviation divides by the count, and a constant channel becomes zeros. Each example
    is scaled on its own, and its shape does not change.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import UnitScale
    >>> UnitScale().apply(np.array([[1, 3], [5, 5]]))
    array([[-1.,  1.],
           [ 0.,  0.]])
    """

    def get_name(self) -> str:
        return "unit-scale"

    def process(self, batch: Batch) -> Batch:
        return batch.with_data(z_score(checks.real_signals(self, batch), axis=-1))


class UnitScaleFeat(Step):
    """Z-score each sample or frequency bin across the channels.

    The standard deviation divides by the count, and a sample that is equal in all channels becomes
    zeros. Input and output are shaped (examples, channels, samples).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import UnitScaleFeat
    >>> UnitScaleFeat().apply(np.array([[1, 5], [3, 5]]))
    array([[-1.,  0.],
           [ 1.,  0.]])
    """

    def get_name(self) -> str:
        return "unit-scale-feat"

    def process(self, batch: Batch) -> Batch:
        signals = checks.real_signals(self, batch, needs_channels=True)
        return batch.with_data(z_score(signals, axis=-2))


class Stats(Step):
    """Compute each channel's standard deviation, minimum and maximum, with its mean removed.

    The output is shaped (examples, channels, 3). The standard deviation divides by the count.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Stats
    >>> Stats().apply(np.array([[1, 2, 6]])).round(2)
    array([[ 2.16, -2.  ,  3.  ]])
    """

    def get_name(self) -> str:
        return "stats"

    def process(self, batch: Batch) -> Batch:
        signals = checks.real_signals(self, batch)
        centred = signals - signals.mean(axis=-1, keepdims=True)
        stats = [root_mean_square(centred), centred.min(axis=-1), centred.max(axis=-1)]
        return batch.with_data(np.stack(stats, axis=-1), columns=("std", "min", "max"))


class DaubWaveletStats(Step):
    """Compute four statistics of each band of a Daubechies wavelet transform.

    The transform has 2n levels and symmetric edges. Each of its 2n + 1 bands, coarsest first, gives
    the mean, standard deviation, minimum and maximum of its coefficients. The output is shaped
    (examples, channels, 4 × (2n + 1)).

    Parameters
    ----------
    n : int
        The wavelet's order, from 1 to 38: 4 is `db4`.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import DaubWaveletStats
    >>> DaubWaveletStats(4).apply(np.ones((16, 400))).shape
    (16, 36)
    """

    n: int

    def __post_init__(self) -> None:
        checks.whole_number(self, "n", least=1, most=38)

    def get_name(self) -> str:
        return f"dwtdb{self.n}stats"

    def process(self, batch: Batch) -> Batch:
        stats, columns = [], []
        for name, band in wavelet_bands(checks.real_signals(self, batch), self.n).items():
            mean = band.mean(axis=-1)
            spread = root_mean_square(band - mean[..., np.newaxis])
            stats += [mean, spread, band.min(axis=-1), band.max(axis=-1)]
            columns += [f"{name}:{stat}" for stat in ("mean", "std", "min", "max")]
        return batch.with_data(np.stack(stats, axis=-1), columns=columns)


def wavelet_bands(signals: Array, n: int) -> dict[str, Array]:
    """Decompose signals into the 2n + 1 bands of a Daubechies-n transform, coarsest first.

    `pywt.wavedec` is not used, since it would warn that short clips are short.
    """
    import pywt

    details = {}
    approximation = np.array(signals)  # PyWavelets refuses a read-only array
    for level in range(1, 2 * n + 1):
        approximation, details[f"D{level}"] = pywt.dwt(approximation, f"db{n}", mode="symmetric")
    return {f"A{2 * n}": approximation, **dict(reversed(details.items()))}


def z_score(values: Array, axis: int) -> Array:
    """Scale to zero mean and unit standard deviation along an axis. A constant becomes zeros."""
    mean = values.mean(axis=axis, keepdims=True)
    centred: Array = values - mean
    spread = np.expand_dims(root_mean_square(np.moveaxis(centred, axis, -1)), axis)
    centred /= np.where(spread > _ROUNDING * np.abs(mean), spread, np.inf)
    return centred


def root_mean_square(values: Array) -> Array:
    """Compute the root mean square along the last axis, even where the squares would overflow."""
    squares = np.einsum("...i,...i->...", values, values)
    if np.isinf(squares).any():
        return np.asarray(np.hypot.reduce(values / np.sqrt(values.shape[-1]), axis=-1))
    return np.asarray(np.sqrt(squares / values.shape[-1]))
