"""Frequency bands in hertz, whatever the rate and the window's length."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from common.errors import InputError
from common.numerics.series import FLOOR, floored_log10, periodogram, shares
from common.pipeline import Array, Batch, LearningStep, Step, checks

_OF_SILENCE = float(np.log10(FLOOR))
_CLOCK_ERROR = 2e-3


class Band(Step):
    """Keep the bins of a spectrum from low_hz up to, but not including, high_hz.

    It follows `FFT`, which must know the sampling rate, and shortens the last axis. To allow for a
    slow clock, a bin just below an edge, by at most 0.2% and half a bin, counts as on it.

    Parameters
    ----------
    low_hz : float
        The lower edge in hertz, at least 0.
    high_hz : float
        The upper edge in hertz, above `low_hz`. The band must hold a bin, and may end at most one
        and a half bins above the spectrum's last.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import FFT, Band
    >>> clips = np.ones((10, 1, 512))  # two seconds, so the bins are 0.5 Hz apart
    >>> (FFT() | Band(8, 13)).transform(clips, rate=256).shape
    (10, 10)
    """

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
    """Compute the log10 of each channel's power in each frequency band.

    The power is summed over a one-sided periodogram, with the mean removed and a Hann window. It is
    in the signal's unit squared and at least 1e-12, so a flat channel gives −12; see `FillSilence`.

    The step needs the rate. Its output is shaped (examples, channels, bands). A band that holds no
    bin, such as one above half the rate, is left out.

    Parameters
    ----------
    edges_hz : sequence of float, default (0.5, 4, 8, 13, 30, 70, 180)
        Two or more edges in hertz, ascending and not negative. A band runs from one edge up to, but
        not including, the next.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import BandPower
    >>> alpha = 10 * np.sin(2 * np.pi * 10 * np.arange(256) / 256)  # its power is 50
    >>> BandPower((4, 8, 13, 30)).transform([[alpha]], rate=256).round(1)
    array([[-12. ,   1.7, -12. ]])
    """

    edges_hz: tuple[float, ...] = (0.5, 4, 8, 13, 30, 70, 180)

    def __post_init__(self) -> None:
        check_edges(self)

    def get_name(self) -> str:
        return "bandpower" + ("" if self == BandPower() else "-".join(map(str, self.edges_hz)))

    def process(self, batch: Batch) -> Batch:
        powers = _band_powers(self, batch, self.edges_hz)
        return replace(powers, data=floored_log10(powers.data))


class RelativeBandPower(Step):
    """Compute each band's share of a channel's power in all the bands.

    The powers are those of `BandPower`. The shares do not depend on the amplitude, in which heads
    and caps differ most. A flat channel gives zeros. The output is shaped (examples, channels,
    bands).

    Parameters
    ----------
    edges_hz : sequence of float, default (0.5, 4, 8, 13, 30, 45)
        As for `BandPower`.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import RelativeBandPower
    >>> theta, alpha = np.sin(2 * np.pi * np.outer([6, 10], np.arange(256) / 128))
    >>> RelativeBandPower((4, 8, 13)).transform([[theta + 2 * alpha]], rate=128).round(2)
    array([[0.2, 0.8]])
    """

    edges_hz: tuple[float, ...] = (0.5, 4, 8, 13, 30, 45)

    def __post_init__(self) -> None:
        check_edges(self)

    def get_name(self) -> str:
        edges = "" if self == RelativeBandPower() else "-".join(map(str, self.edges_hz))
        return f"relative-bandpower{edges}"

    def process(self, batch: Batch) -> Batch:
        powers = _band_powers(self, batch, self.edges_hz)
        return replace(powers, data=shares(powers.data))


class LogSpectrum(Step):
    """Compute the log10 of each channel's power spectral density, by Welch's method.

    Segments of one second, or the whole example if that is shorter, overlap by at least half and
    cover all of it. Each has its mean removed and a Hann window. The density is in the signal's
    unit squared per hertz and at least 1e-12, as in `BandPower`.

    The step needs the rate. Its output is shaped (examples, channels, frequencies).

    Parameters
    ----------
    low_hz : float, default 1
        The lowest frequency, at least 0.
    high_hz : float, default 45
        The frequencies lie below this one, and below half the rate.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import LogSpectrum
    >>> alpha = np.sin(2 * np.pi * 10 * np.arange(512) / 128)
    >>> int(LogSpectrum(1, 45).transform([[alpha]], rate=128).argmax()) + 1
    10
    """

    low_hz: float = 1
    high_hz: float = 45

    def __post_init__(self) -> None:
        checks.number(self, "low_hz", least=0)
        checks.number(self, "high_hz", above=self.low_hz)

    def get_name(self) -> str:
        return "logspectrum" + ("" if self == LogSpectrum() else f"{self.low_hz}-{self.high_hz}")

    def process(self, batch: Batch) -> Batch:
        density, bins_hz = welch(self, batch, 1, self.low_hz, self.high_hz)
        names = tuple(f"{hz:.4g}Hz" for hz in bins_hz)
        return Batch(floored_log10(density), None, batch.channels, names, bins_hz)


class FillSilence(LearningStep):
    """Replace the −12 that BandPower gives for a flat channel with the training median.

    A few such values would set the scale of their feature, and hide the rest from a linear model.
    Each feature's median is taken over the training rows in which it is not −12; if there are none,
    it stays −12. The step must be fitted, and does not change the shape.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import FillSilence
    >>> powers = np.array([1, 2, 6, -12]).reshape(4, 1, 1)
    >>> FillSilence().fit(powers).transform(powers).ravel()
    array([1., 2., 6., 2.])
    """

    def get_name(self) -> str:
        return "fill-silence"

    def learn(self, batch: Batch, labels: Array | None) -> Step:
        is_silent = batch.data == _OF_SILENCE
        is_left_out = is_silent & ~is_silent.all(axis=0)
        return SilenceFilled(np.nanmedian(np.where(is_left_out, np.nan, batch.data), axis=0))


class SilenceFilled(Step):
    """A fitted FillSilence, which holds each feature's training median."""

    medians: Array

    def process(self, batch: Batch) -> Batch:
        checks.shaped_as_fitted("FillSilence", batch, self.medians.shape)
        return replace(batch, data=np.where(batch.data == _OF_SILENCE, self.medians, batch.data))


def _band_powers(step: Step, batch: Batch, edges_hz: Sequence[float]) -> Batch:
    signals = checks.real_signals(step, batch)
    bands = bins_of_bands(step, edges_hz, signals.shape[-1], checks.rate_hz(step, batch))
    power = periodogram(signals)
    powers = np.stack([power[..., bins].sum(axis=-1) for bins in bands.values()], axis=-1)
    return Batch(powers, None, batch.channels, tuple(bands))


def welch(
    step: Step, batch: Batch, segment_s: float, low_hz: float, high_hz: float
) -> tuple[Array, Array]:
    """Estimate the spectral density within a band, as `LogSpectrum` says, with its frequencies."""
    signals, rate_hz = checks.real_signals(step, batch), checks.rate_hz(step, batch)
    samples = signals.shape[-1]
    length = max(1, min(samples, round(segment_s * rate_hz)))
    (bins,) = bins_of_bands(step, (low_hz, high_hz), length, rate_hz).values()
    starts = np.linspace(0, samples - length, math.ceil(2 * samples / length) - 1).round()
    segments = sliding_window_view(signals, length, axis=-1)[..., starts.astype(int), :]
    density = periodogram(segments)[..., bins].mean(axis=-2) * length / rate_hz
    return density, np.fft.rfftfreq(length, 1 / rate_hz)[bins]


def check_edges(step: Step) -> None:
    """Check a step's `edges_hz`, and make a tuple of them."""
    given = vars(step)["edges_hz"]
    try:
        edges = tuple(map(checks.plain, given))
    except (TypeError, ValueError):
        edges = ()
    if len(edges) < 2 or not all(0 <= a < b for a, b in itertools.pairwise(edges)):
        raise InputError(f"{type(step).__name__}'s edges_hz must ascend, but they are {given!r}.")
    vars(step)["edges_hz"] = edges


def bins_of_bands(
    step: Step, edges_hz: Sequence[float], samples: int, rate_hz: float
) -> dict[str, slice]:
    """Find each band's bins in the spectrum of so many samples, unless it has none."""
    bins = _bin_edges(np.fft.rfftfreq(samples, 1 / rate_hz), list(edges_hz))
    bands = {
        f"{low:g}-{high:g}Hz": slice(start, stop)
        for (low, start), (high, stop) in itertools.pairwise(zip(edges_hz, bins, strict=True))
        if start < stop
    }
    if not bands:
        raise InputError(f"{step!r} has no band within {samples} samples at {rate_hz:g} Hz.")
    return bands


def _bin_edges(bins_hz: Array, edges_hz: list[float]) -> list[int]:
    """Find the index of the first bin at or above each edge.

    A bin that a slow clock has put just below an edge is on it: 399.6 Hz acts as 400 Hz does.
    """
    edges = np.array(edges_hz, dtype=float)
    slack_hz = np.minimum(_CLOCK_ERROR * edges, np.diff(bins_hz).max(initial=0) / 2)
    return [int(edge) for edge in np.searchsorted(bins_hz, edges - slack_hz)]
