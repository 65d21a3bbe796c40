"""The steps behind the setting `causal`: filters and resampling that use the past alone."""

import dataclasses
from functools import cache

import numpy as np

from common.pipeline import Array, Pipeline, Step
from common.pipeline.continuous import ContinuousStep
from common.pipeline.step import expanded, in_sequence, with_steps
from common.pipeline.strip import Strip
from common.steps.cut_off import CutOff
from common.steps.filters import Recursive, ResampleTo, anti_aliasing, designed, with_even_phases

_LEAST_GAIN = 1e-8  # stands in for a filter's zeros, which have no logarithm


class Forwards(ContinuousStep):
    """Run a recursive filter forwards only. It starts as if its first sample had always been."""

    filter: Recursive
    is_causal = True

    def get_name(self) -> str:
        return f"causal-{self.filter.get_name()}"

    def reach_s(self, rate_hz: float) -> float:
        return self.filter.reach_s(rate_hz)

    def continued(self, strip: Strip) -> Strip:
        return dataclasses.replace(strip, signals=self.filtered(strip, None)[0])

    def filtered(self, strip: Strip, state: Array | None) -> tuple[Array, Array]:
        """Filter on from a state, and return the signals with the state after them."""
        from scipy.signal import sosfilt

        sections, settled, _ = designed(self.filter, strip.rate_hz)
        if state is None:
            state = np.moveaxis(np.multiply.outer(strip.signals[..., 0], settled), -2, 0)
        signals, after = sosfilt(sections, strip.signals, zi=state)
        return signals, after


class CausalResampleTo(ResampleTo):
    """Resample with a filter of minimum phase, which has the usual gain and the least delay."""

    is_causal = True

    def get_name(self) -> str:
        return f"causal-{super().get_name()}"

    def reach_s(self, rate_hz: float) -> float:
        return 2 * super().reach_s(rate_hz)  # all of the filter lies on one side

    def resampled(self, signals: Array, up: int, down: int) -> Array:
        from scipy.signal import upfirdn

        resampled = upfirdn(_early_anti_aliasing(up, down), signals, up, down, mode="edge")
        return np.asarray(resampled[..., : -(-signals.shape[-1] * up // down)])


class CausalCutOff(CutOff):
    """Remove all above a frequency as `CutOff` does, with filters of minimum phase."""

    is_causal = True

    def get_name(self) -> str:
        return f"causal-{super().get_name()}"

    def reach_s(self, rate_hz: float) -> float:
        return 2 * super().reach_s(rate_hz)

    def continued(self, strip: Strip) -> Strip:
        from scipy.signal import oaconvolve

        signals, taps = strip.signals, _early_low_pass(self, strip.rate_hz)
        lead = signals[..., :1]
        if signals.ndim > 2:  # cut examples, each of which is known whole when it is answered
            lead = self.continuation(signals[..., ::-1], strip.rate_hz)[..., ::-1]
        held = np.repeat(lead[..., :1], len(taps) - 1 - lead.shape[-1], axis=-1)
        extended = np.concatenate([held, lead, signals], axis=-1)
        filtered = oaconvolve(extended, taps.reshape(*[1] * (signals.ndim - 1), -1), "valid", -1)
        resampling = CausalResampleTo(2 * self.highest_hz)
        return resampling.continued(dataclasses.replace(strip, signals=filtered))


def resampling_to(rate_hz: float, *, is_causal: bool) -> ResampleTo:
    return CausalResampleTo(rate_hz) if is_causal else ResampleTo(rate_hz)


def causal(pipeline: Pipeline) -> Pipeline:
    """Put their causal kinds in the place of a pipeline's filters and resampling."""

    def changed(step: Step, _: int) -> Step:
        if isinstance(step, Recursive):
            return Forwards(step)
        if isinstance(step, CutOff):
            return CausalCutOff(step.highest_hz)
        return CausalResampleTo(step.rate_hz) if isinstance(step, ResampleTo) else step

    return with_steps(in_sequence(expanded(pipeline, lambda _: True)), changed)


def minimum_phase(taps: Array) -> Array:
    """Find the filter of the same length and gain that answers soonest, by folding its cepstrum."""
    size = 2 ** (int(np.log2(len(taps))) + 7)
    gain = np.abs(np.fft.rfft(taps, size))
    cepstrum = np.fft.irfft(np.log(np.maximum(gain, _LEAST_GAIN * gain.max())))
    cepstrum[1 : size // 2] *= 2
    cepstrum[size // 2 + 1 :] = 0
    early = np.fft.irfft(np.exp(np.fft.rfft(cepstrum)))[: len(taps)]
    return np.asarray(early * taps.sum() / early.sum())


@cache
def _early_anti_aliasing(up: int, down: int) -> Array:
    return up * with_even_phases(minimum_phase(anti_aliasing(up, down)), up)


@cache
def _early_low_pass(step: CutOff, rate_hz: float) -> Array:
    return minimum_phase(step.taps(rate_hz))
