"""Frequency bands in hertz, whatever the rate and the window's length."""

import itertools
from dataclasses import replace

import numpy as np

from common.errors import InputError
from common.pipeline import Array, Batch, LearningStep, Step, checks

_LEAST_POWER = 1e-12
_OF_SILENCE = float(np.log10(_LEAST_POWER))
_CLOCK_ERROR = 2e-3


class Band(Step):
    """The bins of a spectrum from low_hz up to, but not including, high_hz."""

    low_hz: float
    high_hz: float

    def __post_init__(self) -> None:
        checks.number(self, "low_hz", least=0)
        checks.number(self, "high_hz", above=self.low_hz)

    def get_name(self) -> str:
        return f"band{self.low_hz}-{self.high_hz}hz"

    def process(self, batch: Batch) -> Batch:
        bins_hz = batch.bins_hz
        if bins_hz is None:
            raise InputError(f"{self!r} needs a spectrum. Put FFT() before it, and pass rate=.")
        start, stop = _bin_edges(bins_hz, [self.low_hz, self.high_hz])
        width_hz = np.diff(bins_hz).max(initial=0)
        if start == stop or self.high_hz > bins_hz[-1] + 1.5 * width_hz:
            raise InputError(
                f"{self!r} does not fit a spectrum from {bins_hz[0]:g} to {bins_hz[-1]:g} Hz in "
                f"steps of {width_hz:g} Hz. Choose a band within it."
            )
        return batch.cut(slice(start, stop))


class BandPower(Step):
    """Log10 of the power between neighbouring edges. Bands above half the rate are left out."""

    edges_hz: tuple[float, ...] = (0.5, 4, 8, 13, 30, 70, 180)

    def __post_init__(self) -> None:
        try:
            edges = tuple(map(checks.plain, self.edges_hz))
        except (TypeError, ValueError):
            edges = ()
        if len(edges) < 2 or not all(0 <= a < b for a, b in itertools.pairwise(edges)):
            raise InputError(f"BandPower's edges_hz must ascend, but they are {self.edges_hz!r}.")
        vars(self)["edges_hz"] = edges

    def get_name(self) -> str:
        return "bandpower" + ("" if self == BandPower() else "-".join(map(str, self.edges_hz)))

    def process(self, batch: Batch) -> Batch:
        signals, rate_hz = checks.real_signals(self, batch), checks.rate_hz(self, batch)
        samples = signals.shape[-1]
        taper = np.hanning(samples + 1)[:-1] if samples > 1 else np.ones(1)
        spectrum = np.fft.rfft((signals - signals.mean(axis=-1, keepdims=True)) * taper)
        power = (spectrum.real**2 + spectrum.imag**2) * 2 / (samples * (taper**2).sum())
        bins = _bin_edges(np.fft.rfftfreq(samples, 1 / rate_hz), list(self.edges_hz))
        bands = {
            f"{low:g}-{high:g}Hz": power[..., start:stop].sum(axis=-1)
            for (low, start), (high, stop) in itertools.pairwise(
                zip(self.edges_hz, bins, strict=True)
            )
            if start < stop
        }
        if not bands:
            raise InputError(f"{self!r} has no band within {samples} samples at {rate_hz:g} Hz.")
        powers = np.stack(list(bands.values()), axis=-1)
        return Batch(np.log10(np.maximum(powers, _LEAST_POWER)), None, batch.channels, tuple(bands))


class FillSilence(LearningStep):
    """The training rows' median in place of −12, which BandPower gives for a flat channel.

    A few such values would set the scale of their feature, and hide the rest from a linear model.
    """

    def get_name(self) -> str:
        return "fill-silence"

    def learn(self, batch: Batch, labels: Array | None) -> Step:
        is_silent = batch.data == _OF_SILENCE
        is_left_out = is_silent & ~is_silent.all(axis=0)
        return SilenceFilled(np.nanmedian(np.where(is_left_out, np.nan, batch.data), axis=0))


class SilenceFilled(Step):
    """What a FillSilence has learnt."""

    medians: Array

    def process(self, batch: Batch) -> Batch:
        checks.shaped_as_fitted("FillSilence", batch, self.medians.shape)
        return replace(batch, data=np.where(batch.data == _OF_SILENCE, self.medians, batch.data))


def _bin_edges(bins_hz: Array, edges_hz: list[float]) -> list[int]:
    """A bin that a slow clock has put just below an edge is on it: 399.6 Hz acts as 400 Hz does."""
    edges = np.array(edges_hz, dtype=float)
    slack_hz = np.minimum(_CLOCK_ERROR * edges, np.diff(bins_hz).max(initial=0) / 2)
    return [int(edge) for edge in np.searchsorted(bins_hz, edges - slack_hz)]
