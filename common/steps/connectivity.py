"""How the channels' phases and amplitudes go together within an example, band by band."""

import numpy as np

from common.errors import InputError
from common.pipeline import Array, Batch, Step, checks
from common.steps.bands import check_edges
from common.steps.covariance import pairs_of, spectra_by_band

_MEASURES = ("coherence", "imcoh", "plv", "wpli")
_OVERSAMPLING = 4  # of a band's analytic signal, since its phase alone has a wider spectrum
_EXAMPLES_AT_ONCE = 4  # whose analytic signals stay in the processor's cache
_TINY = 1e-150


class Connectivity(Step):
    """Compute a measure of connectivity for each pair of channels, in each band.

    The bands are cut out as by `FilterBank`. With a and b the analytic signals of two channels in a
    band, and means that run over the example's time, the measures are:

        coherence   |mean(a b*)| / sqrt(mean |a|² × mean |b|²)
        imcoh       the same with the imaginary part in place of the magnitude, so with a sign
        plv         |mean(a b* / |a b*|)|, the phase-locking value
        wpli        |mean Im(a b*)| / mean |Im(a b*)|, the weighted phase lag index

    A source that both channels pick up raises coherence and plv, but not the other two. All need
    a band's width times the example's length to be well above 1. The step needs the rate, and its
    output is shaped (examples, bands, pairs).

    Parameters
    ----------
    measure : {"coherence", "imcoh", "plv", "wpli"}, default "coherence"
    edges_hz : sequence of float, default (1, 4, 8, 13, 30, 45)
        As for `BandPower`.

    References
    ----------
    Lachaux et al. (1999); Nolte et al. (2004); Vinck et al. (2011).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Connectivity
    >>> phases = 2 * np.pi * 10 * np.arange(512) / 128
    >>> clips = [[np.cos(phases), np.sin(phases)]]
    >>> Connectivity("imcoh", (8, 13)).transform(clips, rate=128).round(2)
    array([[1.]])
    """

    measure: str = "coherence"
    edges_hz: tuple[float, ...] = (1, 4, 8, 13, 30, 45)

    def __post_init__(self) -> None:
        checks.one_of(self, "measure", _MEASURES)
        check_edges(self)

    def get_name(self) -> str:
        is_usual = self.edges_hz == Connectivity().edges_hz
        return self.measure + ("" if is_usual else "-".join(map(str, self.edges_hz)))

    def process(self, batch: Batch) -> Batch:
        spectra, channels = spectra_by_band(self, batch, self.edges_hz), batch.data.shape[1]
        if channels < 2:
            raise InputError(f"{self!r} compares channels, but there is only one.")
        found = np.stack(list(map(self._measured, spectra.values())), axis=1)
        return Batch(found, None, tuple(spectra), pairs_of(batch.channels or range(channels), 1))

    def _measured(self, spectra: Array) -> Array:
        """Compute the measure of each pair. A mean of products over time equals that over bins."""
        rows, columns = np.triu_indices(spectra.shape[1], 1)
        if self.measure in ("plv", "wpli"):
            from common.numerics.counting import phase_locking, weighted_lags

            measure = phase_locking if self.measure == "plv" else weighted_lags
            samples = 2 ** (_OVERSAMPLING * spectra.shape[-1] - 1).bit_length()
            found = np.empty((len(spectra), len(rows)))
            for at in range(0, len(spectra), _EXAMPLES_AT_ONCE):
                block = slice(at, at + _EXAMPLES_AT_ONCE)
                signals = np.fft.ifft(spectra[block], samples)
                measure(signals.real.copy(), signals.imag.copy(), found[block])
            return found
        spectra = spectra / np.linalg.norm(spectra, axis=-1, keepdims=True).clip(min=_TINY)
        coherency = (spectra @ spectra.conj().mT)[:, rows, columns]
        return np.asarray(coherency.imag if self.measure == "imcoh" else np.abs(coherency))
