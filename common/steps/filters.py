"""Zero-phase filters, and resampling to a rate."""

import dataclasses
import math
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from common.errors import InputError
from common.pipeline import Array, Step, checks
from common.pipeline.continuous import ContinuousStep
from common.pipeline.step import Composite
from common.pipeline.strip import Strip

_SETTLED = 1e-12  # of a filter's first response
_LARGEST_FACTOR = 5000
_TAPS_PER_SIDE = 10  # of scipy's polyphase filter, at the lower of the two rates


class Recursive(ContinuousStep):
    """An IIR filter that runs forwards and backwards, for no delay and twice the attenuation."""

    def sections(self, rate_hz: float) -> Array:
        raise NotImplementedError

    def reach_s(self, rate_hz: float) -> float:
        return designed(self, rate_hz).reach_s

    def continued(self, strip: Strip) -> Strip:
        from scipy.signal import sosfiltfilt

        sections = designed(self, strip.rate_hz).sections
        padding = min(3 * (2 * len(sections) + 1), strip.signals.shape[-1] - 1)
        return dataclasses.replace(
            strip, signals=sosfiltfilt(sections, strip.signals, padlen=padding)
        )

    def _check_below_nyquist(self, frequency_hz: float, rate_hz: float) -> None:
        if frequency_hz >= rate_hz / 2:
            raise InputError(
                f"{self!r} needs a sampling rate above {2 * frequency_hz:g} Hz, but it is "
                f"{rate_hz:g} Hz. Choose a frequency below {rate_hz / 2:g} Hz."
            )


class Design(NamedTuple):
    """A recursive filter at one rate: its sections, their state after ones, and its reach."""

    sections: Array
    settled: Array
    reach_s: float


@lru_cache(maxsize=64)
def designed(step: Recursive, rate_hz: float) -> Design:
    from scipy.signal import sosfilt_zi

    sections = step.sections(rate_hz)
    slowest = max(np.abs(np.roots(section[3:])).max() for section in sections)
    reach_s = (math.log(_SETTLED) / math.log(max(slowest, 0.5)) + 100) / rate_hz
    return Design(sections, sosfilt_zi(sections), reach_s)


class BandPass(Recursive):
    """Apply a zero-phase Butterworth filter: band-pass, low-pass or high-pass.

    The filter runs forwards and backwards, so the amplitude at an edge is halved (−6 dB). It needs
    the rate, and keeps the shape (examples, channels, samples). At the head of a pipeline on
    recordings it filters the continuous signal; anywhere else, each example on its own.

    Parameters
    ----------
    low_hz : float or None
        The lower edge in hertz, below half the rate. 0 or None makes a low-pass filter.
    high_hz : float or None
        The upper edge in hertz, above `low_hz` and below half the rate. None makes a high-pass
        filter. At least one edge must be given.
    order : int, default 4
        The order of one pass, as `scipy.signal.butter` takes it: from 1 to 16.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import BandPass
    >>> sines = np.sin(2 * np.pi * np.outer([10, 40, 100], np.arange(2560) / 256))
    >>> filtered = BandPass(1, 40).transform(sines[:, np.newaxis], rate=256)
    >>> (filtered[:, 768:-768].std(axis=1) * 2**0.5).round(2)  # the gains at 10, 40 and 100 Hz
    array([1. , 0.5, 0. ])
    """

    low_hz: float
    high_hz: float | None
    order: int = 4

    def __post_init__(self) -> None:
        vars(self)["low_hz"] = self.low_hz or 0
        checks.number(self, "low_hz", least=0)
        if self.high_hz is not None or not self.low_hz:
            checks.number(self, "high_hz", above=self.low_hz)
        checks.whole_number(self, "order", least=1, most=16)

    def get_name(self) -> str:
        order = "" if self.order == 4 else f"-o{self.order}"
        return f"bandpass{self.low_hz}-{self.high_hz or 'up'}{order}"

    def sections(self, rate_hz: float) -> Array:
        from scipy.signal import butter

        edges_hz = [edge for edge in (self.low_hz, self.high_hz) if edge]
        self._check_below_nyquist(edges_hz[-1], rate_hz)
        kind = "bandpass" if len(edges_hz) == 2 else "highpass" if self.low_hz else "lowpass"
        return np.asarray(butter(self.order, np.squeeze(edges_hz), kind, fs=rate_hz, output="sos"))


class Notch(Recursive):
    """Remove one frequency, such as that of the mains, with a zero-phase notch filter.

    A second-order IIR notch runs forwards and backwards. It needs the rate, and keeps the shape
    (examples, channels, samples). At the head of a pipeline on recordings it filters the continuous
    signal; anywhere else, each example on its own.

    Parameters
    ----------
    frequency_hz : float
        The frequency to remove, in hertz: above 0 and below half the rate.
    quality : float, default 30
        The quality factor, at least 1. One pass has a −3 dB width of `frequency_hz / quality`.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Notch
    >>> sines = np.sin(2 * np.pi * np.outer([10, 50], np.arange(2560) / 256))
    >>> filtered = Notch(50).transform(sines[:, np.newaxis], rate=256)
    >>> (filtered[:, 768:-768].std(axis=1) * 2**0.5).round(2)  # the gains at 10 and 50 Hz
    array([1., 0.])
    """

    frequency_hz: float
    quality: float = 30

    def __post_init__(self) -> None:
        checks.number(self, "frequency_hz", above=0)
        checks.number(self, "quality", least=1)

    def get_name(self) -> str:
        return f"notch{self.frequency_hz}{'' if self.quality == 30 else f'-q{self.quality}'}"

    def sections(self, rate_hz: float) -> Array:
        from scipy.signal import iirnotch

        self._check_below_nyquist(self.frequency_hz, rate_hz)
        return np.concatenate(iirnotch(self.frequency_hz, self.quality, rate_hz))[np.newaxis]


class ResampleTo(ContinuousStep):
    """Resample to a rate in hertz, with a polyphase filter against aliasing.

    The step needs the input's rate, and changes only the last axis of
    (examples, channels, samples). At the head of a pipeline on recordings it resamples the
    continuous signal; anywhere else, each example on its own.

    Parameters
    ----------
    rate_hz : float
        The new rate in hertz. Its ratio to the input's rate must lie between 1/5000 and 100, and is
        rounded to a fraction whose denominator is at most 5000.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import ResampleTo
    >>> ResampleTo(128).transform(np.ones((10, 1, 1000)), rate=500).shape
    (10, 256)
    """

    rate_hz: float

    def __post_init__(self) -> None:
        checks.number(self, "rate_hz", above=0)

    def get_name(self) -> str:
        return f"resample{self.rate_hz}hz"

    def rate_after(self, rate_hz: float) -> float:
        return self.rate_hz

    def reach_s(self, rate_hz: float) -> float:
        down = self._ratio(rate_hz).denominator
        return (_TAPS_PER_SIDE + 2) / min(rate_hz, self.rate_hz) + down / rate_hz

    def continued(self, strip: Strip) -> Strip:
        up, down = self._ratio(strip.rate_hz).as_integer_ratio()
        strip = strip.on_grid(down)  # so that its new samples are those of the whole recording
        return dataclasses.replace(
            strip,
            signals=strip.signals if up == down else self.resampled(strip.signals, up, down),
            rate_hz=self.rate_hz,
            clock_hz=strip.clock_hz * up / down,
            first=strip.first * up // down,
        )

    def resampled(self, signals: Array, up: int, down: int) -> Array:
        from scipy.signal import resample_poly

        taps = anti_aliasing(up, down).copy()  # which scipy scales in place
        return np.asarray(resample_poly(signals, up, down, -1, taps, padtype="edge"))

    def changes(self, rate_hz: float) -> bool:
        """Return whether a signal at this rate would get new samples."""
        return self._ratio(rate_hz) != 1

    def _ratio(self, rate_hz: float) -> Fraction:
        ratio = Fraction(self.rate_hz / rate_hz).limit_denominator(_LARGEST_FACTOR)
        if not 1 / _LARGEST_FACTOR < ratio < 100:
            raise InputError(
                f"{self!r} is too far from the signal's {rate_hz:g} Hz. Check both rates."
            )
        return ratio


@lru_cache(maxsize=16)
def anti_aliasing(up: int, down: int) -> Array:
    """Design the low-pass filter for resampling by up / down. It is scipy's, with even phases."""
    from scipy.signal import firwin

    taps = firwin(2 * _TAPS_PER_SIDE * max(up, down) + 1, 1 / max(up, down), window=("kaiser", 5.0))
    return with_even_phases(taps, up)


def with_even_phases(taps: Array, up: int) -> Array:
    """Make each phase of a polyphase filter sum to 1 / up, so that an offset leaves no ripple."""
    phases = np.arange(len(taps)) % up
    return np.asarray(taps / (up * np.bincount(phases, taps))[phases])


class Waveform(Composite):
    """Keep the slow waveform, as for event-related potentials: filter it, and take fewer samples.

    It is `BandPass(1, rate_hz / 2) | ResampleTo(rate_hz)`, so the signal's own rate must be higher.

    Parameters
    ----------
    rate_hz : float, default 32
        The rate of the output, above 2.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Waveform
    >>> Waveform(32).transform(np.ones((5, 2, 256)), rate=256).shape
    (5, 64)
    """

    rate_hz: float = 32

    def __post_init__(self) -> None:
        checks.number(self, "rate_hz", above=2)

    def get_name(self) -> str:
        return "waveform" + ("" if self == Waveform() else f"{self.rate_hz}hz")

    def definition(self) -> Step:
        return BandPass(1, self.rate_hz / 2) | ResampleTo(self.rate_hz)
