"""The step behind the setting `highest-hz`, which leaves nothing of the frequencies above it."""

import dataclasses
import math
from functools import cache

import numpy as np

from common.pipeline import Array, Pipeline, Step
from common.pipeline.continuous import ContinuousStep
from common.pipeline.step import with_steps
from common.pipeline.strip import Strip
from common.steps.filters import BandPass, Notch, ResampleTo

MAINS_HZ = (50, 60)
_ATTENUATION_DB = 100
_TRANSITION = 0.09  # of the highest frequency; the gain falls over this much below it
_MOST_EDGE_SAMPLES = 2048


class CutOff(ContinuousStep):
    """Filter out all above a frequency, and resample to twice that frequency.

    The filter alone would not do, since a logarithm turns its attenuation into a mere offset. After
    resampling, the little that is left lies buried under the signal of lower frequencies.
    """

    highest_hz: float

    def get_name(self) -> str:
        return f"below{self.highest_hz:g}hz"

    def rate_after(self, rate_hz: float) -> float:
        return 2 * self.highest_hz

    def reach_s(self, rate_hz: float) -> float:
        half = len(self.taps(rate_hz)) // 2
        return (half + 1) / rate_hz + ResampleTo(2 * self.highest_hz).reach_s(rate_hz)

    def continued(self, strip: Strip) -> Strip:
        from scipy.signal import oaconvolve

        signals, taps = strip.signals, self.taps(strip.rate_hz)
        before = self.continuation(signals[..., ::-1], strip.rate_hz)[..., ::-1]
        extended = np.concatenate([before, signals, self.continuation(signals, strip.rate_hz)], -1)
        filtered = oaconvolve(extended, taps.reshape(*[1] * (signals.ndim - 1), -1), "valid", -1)
        resampling = ResampleTo(2 * self.highest_hz)
        return resampling.continued(dataclasses.replace(strip, signals=filtered))

    def taps(self, rate_hz: float) -> Array:
        return _low_pass(self.highest_hz, rate_hz)

    def continuation(self, signals: Array, rate_hz: float) -> Array:
        """Predict the samples after some signals, for half of the filter's length."""
        known = min(signals.shape[-1], round(rate_hz), _MOST_EDGE_SAMPLES)
        last = np.ascontiguousarray(signals[..., -known:])
        return np.asarray(last @ _continuation(self.highest_hz, rate_hz, known))


def cut_off(pipeline: Pipeline, highest_hz: float) -> Pipeline:
    """Put a `CutOff` before a pipeline, and take out of its filters what that leaves nothing of."""

    def suited(step: Step, _: int) -> Step:
        if isinstance(step, BandPass) and (step.high_hz or 0) >= highest_hz > step.low_hz:
            return BandPass(step.low_hz, None, step.order) if step.low_hz else Pipeline()
        return Pipeline() if isinstance(step, Notch) and step.frequency_hz >= highest_hz else step

    return CutOff(highest_hz) | with_steps(pipeline, suited)


@cache
def _low_pass(highest_hz: float, rate_hz: float) -> Array:
    from scipy.signal import firwin, kaiserord

    width_hz = _TRANSITION * highest_hz
    count, beta = kaiserord(_ATTENUATION_DB, 2 * width_hz / rate_hz)
    edge_hz = highest_hz - width_hz / 2
    return np.asarray(firwin(count | 1, edge_hz, window=("kaiser", beta), fs=rate_hz))


@cache
def _continuation(highest_hz: float, rate_hz: float, known: int) -> Array:
    """Make the matrix that continues a signal from its last samples, as far as the filter reaches.

    A hum that breaks off, or is mirrored, spreads over all frequencies, and so would pass the
    filter at every edge. This is Wiener's prediction for a spectrum in which whatever is to be
    removed is far the strongest, so that it is continued smoothly.
    """
    from scipy.linalg import solve, toeplitz

    total = known + len(_low_pass(highest_hz, rate_hz)) // 2
    hz = np.fft.rfftfreq(2 ** math.ceil(math.log2(16 * max(total, rate_hz))), 1 / rate_hz)
    power = np.where(hz > highest_hz, 1e3, 1 + (10 / hz.clip(min=0.2)) ** 2)
    for mains_hz in MAINS_HZ:
        harmonic = np.round(hz / mains_hz).clip(min=1)
        power[(hz > highest_hz) & (np.abs(hz / harmonic - mains_hz) < 0.5)] = 1e8
    covariances = toeplitz(np.fft.irfft(power)[:total])
    onwards = solve(covariances[:known, :known], covariances[:known, known:], assume_a="pos")
    mean = np.kaiser(known, 12) / np.kaiser(known, 12).sum()  # so that an offset stays what it is
    return np.asarray(onwards + np.outer(mean, 1 - onwards.sum(axis=0)))
