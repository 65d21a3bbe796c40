"""Features of the steady response to a flickering light."""

from functools import lru_cache

import numpy as np

from common.errors import InputError
from common.numerics.matrices import eigen, inverse_roots
from common.pipeline import Array, Batch, Step, checks

_USUAL_HZ = tuple(np.arange(6, 32.25, 0.5).tolist())
_HARMONICS = 3
_BAND_STARTS_HZ, _BAND_END_HZ = (8, 22, 36), 100
_ORDER = 8  # of the fall of a band's gain below its start
_RIDGE = 1e-9  # beside the channels' mean power


class CanonicalCorrelation(Step):
    """Compute how well a mixture of the channels follows the sines of each of some frequencies.

    For a frequency, it is the largest canonical correlation of the channels with its sine and
    cosine and those of two more harmonics. That is found in three bands, which begin at 8, 22 and
    36 Hz and end at 100 Hz, as far as the rate has them. The step needs the rate, and its output is
    shaped (examples, bands × frequencies).

    Parameters
    ----------
    frequencies_hz : sequence of float, optional
        Those of the lights. By default every 0.5 Hz from 6 to 32, among which `SelectFeatures`
        should then choose. Those from half the rate on are left out.

    References
    ----------
    Chen, Wang, Gao, Jung and Gao (2015).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import CanonicalCorrelation
    >>> noise = np.random.default_rng(0).normal(size=(1, 4, 512))
    >>> flicker = np.sin(2 * np.pi * 17 * np.arange(512) / 256)
    >>> int(CanonicalCorrelation((13, 17, 21)).transform(noise + flicker, rate=256).argmax())
    1
    """

    frequencies_hz: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        checks.positive_numbers(self, "frequencies_hz", least=0)

    def get_name(self) -> str:
        return "cca" + "-".join(map(str, self.frequencies_hz))

    def process(self, batch: Batch) -> Batch:
        signals = checks.real_signals(self, batch, needs_channels=True)
        rate_hz, samples = checks.rate_hz(self, batch), signals.shape[-1]
        frequencies_hz = tuple(hz for hz in self.frequencies_hz or _USUAL_HZ if 2 * hz < rate_hz)
        starts_hz = [hz for hz in _BAND_STARTS_HZ if 2 * (hz + 4) < rate_hz]
        if not (frequencies_hz and starts_hz):
            raise InputError(f"{self!r} has no frequency or no band at a rate of {rate_hz:g} Hz.")
        # Mirrored, a signal has no jump at its ends, which would ring in every band.
        mirrored = np.concatenate([signals, signals[..., ::-1]], axis=-1)
        spectra, bins_hz = np.fft.rfft(mirrored), np.fft.rfftfreq(2 * samples, 1 / rate_hz)
        sines, found = _sines(frequencies_hz, samples, rate_hz), []
        for start_hz in starts_hz:
            rise = (bins_hz / start_hz) ** _ORDER
            band = np.fft.irfft(spectra * (rise / (1 + rise) * (bins_hz < _BAND_END_HZ)))
            band = np.ascontiguousarray(band[..., :samples])
            products = band @ band.mT
            level = np.trace(products, axis1=1, axis2=2) / products.shape[-1]
            products += np.multiply.outer(_RIDGE * level + 1e-20, np.eye(products.shape[-1]))
            whitened = inverse_roots(products) @ (band.reshape(-1, samples) @ sines).reshape(
                *band.shape[:2], -1
            )
            each = whitened.reshape(*band.shape[:2], len(frequencies_hz), -1).swapaxes(1, 2)
            found.append(np.sqrt(eigen(each.mT @ each)[0].max(axis=-1).clip(0, 1)))
        names = (f"from{start}:{hz:g}Hz" for start in starts_hz for hz in frequencies_hz)
        return Batch(np.hstack(found), columns=tuple(names))


@lru_cache(maxsize=4)
def _sines(frequencies_hz: tuple[float, ...], samples: int, rate_hz: float) -> Array:
    """Make an orthonormal basis of each frequency's sines, shaped (samples, frequencies × 6).

    A harmonic from half the rate on has columns of zeros.
    """
    harmonics_hz = np.outer(frequencies_hz, 1 + np.arange(_HARMONICS))[:, np.newaxis]
    phases = 2 * np.pi * harmonics_hz * np.arange(samples)[:, np.newaxis] / rate_hz
    waves = np.concatenate(
        [wave(phases) * (2 * harmonics_hz < rate_hz) for wave in (np.sin, np.cos)], axis=-1
    )
    waves -= waves.mean(axis=1, keepdims=True)
    bases = waves @ inverse_roots(waves.mT @ waves + 1e-9 * np.eye(2 * _HARMONICS))
    return np.ascontiguousarray(bases.swapaxes(0, 1).reshape(samples, -1))
