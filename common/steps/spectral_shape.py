"""Features of the shape of each channel's spectrum."""

import numpy as np

from common.errors import InputError
from common.numerics.series import entropy, floored_log10, shares
from common.pipeline import Array, Batch, Step, checks
from common.steps.bands import welch

_ALPHA_HZ = 7, 14
_SEGMENT_S = 2


class _OfSpectrum(Step):
    """A step that describes Welch's spectrum between two frequencies, from segments of 2 s."""

    low_hz: float = 2
    high_hz: float = 40

    def __post_init__(self) -> None:
        checks.number(self, "low_hz", above=0)
        checks.number(self, "high_hz", above=self.low_hz)

    def _named(self, name: str) -> str:
        return name + ("" if self == type(self)() else f"{self.low_hz}-{self.high_hz}")

    def _density(self, batch: Batch) -> tuple[Array, Array]:
        return welch(self, batch, _SEGMENT_S, self.low_hz, self.high_hz)

    def _line(self, logs: Array, bins_hz: Array) -> Array:
        """Fit offset − exponent × log10 f outside the alpha band, and stack those two."""
        is_fitted = (bins_hz < _ALPHA_HZ[0]) | (bins_hz > _ALPHA_HZ[1])
        if is_fitted.sum() < 2:
            raise InputError(
                f"{self!r} needs two frequencies outside 7 to 14 Hz, which these examples are too "
                "short for, or their rate is too low."
            )
        return np.asarray(logs[..., is_fitted] @ np.linalg.pinv(_terms(bins_hz[is_fitted])))


class Aperiodic(_OfSpectrum):
    """Fit a power law to each channel's spectrum, and give its offset and its exponent.

    The model is log10 P(f) = offset − exponent × log10 f. It is fitted by least squares to Welch's
    spectrum, from segments of 2 s, without the alpha band of 7 to 14 Hz, whose peak would tilt it.
    The output is shaped (examples, channels, 2).

    Parameters
    ----------
    low_hz, high_hz : float, default 2 and 40
        The frequencies that are fitted.

    References
    ----------
    Donoghue et al. (2020).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Aperiodic
    >>> walk = np.random.default_rng(0).normal(size=(1, 1, 60_000)).cumsum(axis=-1)
    >>> float(Aperiodic().transform(walk, rate=500)[0, 1].round(1))
    2.0
    """

    def get_name(self) -> str:
        return self._named("aperiodic")

    def process(self, batch: Batch) -> Batch:
        density, bins_hz = self._density(batch)
        line = self._line(floored_log10(density), bins_hz)
        return Batch(line, None, batch.channels, ("offset", "exponent"))


class AlphaPeak(_OfSpectrum):
    """Find the frequency and the height of each channel's alpha peak, from 7 to 14 Hz.

    The peak is where the spectrum lies highest above the line of `Aperiodic`, and its height is
    that distance in log10 of power. A parabola through three bins places it between them. The
    output is shaped (examples, channels, 2).

    Parameters
    ----------
    low_hz, high_hz : float, default 2 and 40
        As for `Aperiodic`.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import AlphaPeak
    >>> noise = np.random.default_rng(0).normal(size=(1, 1, 1280))
    >>> alpha = 5 * np.sin(2 * np.pi * 9.7 * np.arange(1280) / 128)
    >>> float(AlphaPeak().transform(noise + alpha, rate=128)[0, 0].round(1))
    9.7
    """

    def get_name(self) -> str:
        return self._named("alpha-peak")

    def process(self, batch: Batch) -> Batch:
        density, bins_hz = self._density(batch)
        is_alpha = (bins_hz >= _ALPHA_HZ[0]) & (bins_hz <= _ALPHA_HZ[1])
        if not is_alpha.any():
            raise InputError(f"{self!r} finds no frequency from 7 to 14 Hz in these examples.")
        logs = floored_log10(density)
        excess = np.round(logs - self._line(logs, bins_hz) @ _terms(bins_hz), 10)
        peaks = np.where(is_alpha, excess, -np.inf).argmax(axis=-1, keepdims=True)
        around = (peaks + np.arange(-1, 2)).clip(0, len(bins_hz) - 1)
        below, top, above = np.moveaxis(np.take_along_axis(excess, around, -1), -1, 0)
        shift = ((above - below) / 2 / np.maximum(2 * top - below - above, 1e-9)).clip(-0.5, 0.5)
        found_hz = bins_hz[peaks[..., 0]] + shift * (bins_hz[1] - bins_hz[0])
        names = "peak_7-14Hz", "height_7-14Hz"
        return Batch(np.stack([found_hz, top], axis=-1), None, batch.channels, names)


class SpectralEntropy(_OfSpectrum):
    """Compute how evenly each channel's power is spread over the frequencies, from 0 to 1.

    It is the Shannon entropy of the shares of Welch's spectrum, from segments of 2 s, over the
    logarithm of the number of bins. The output is shaped (examples, channels, 1).

    Parameters
    ----------
    low_hz, high_hz : float, default 2 and 40
        The frequencies that count.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import SpectralEntropy
    >>> noise = np.random.default_rng(0).normal(size=(1, 1, 12_800))
    >>> SpectralEntropy().transform(noise, rate=128).round(2)
    array([[1.]])
    """

    def get_name(self) -> str:
        return self._named("spectral-entropy")

    def process(self, batch: Batch) -> Batch:
        density, bins_hz = self._density(batch)
        found = entropy(shares(density)) / np.log(max(2, len(bins_hz)))
        return Batch(found[..., np.newaxis], None, batch.channels, ("spectral_entropy",))


def _terms(bins_hz: Array) -> Array:
    return np.stack([np.ones(len(bins_hz)), -np.log10(bins_hz)])
