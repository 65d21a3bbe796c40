"""A pipeline's leading filters, run on a signal that arrives piece by piece."""

import math
from dataclasses import replace

from common.pipeline import Array
from common.pipeline.continuous import ContinuousStep
from common.pipeline.strip import Strip
from common.pipeline.tail import Tail
from common.steps.causal import Forwards
from common.steps.filters import ResampleTo


class Flow:
    """One continuous step on one unbroken stretch.

    A causal recursive filter carries its state on. Any other step runs again over as much of its
    earlier input as it reaches, and holds back the output that later samples could still change.
    """

    def __init__(self, step: ContinuousStep, rate_hz: float) -> None:
        is_idle = isinstance(step, ResampleTo) and not step.changes(rate_hz)
        self._step, self._reach_s = step, 0 if is_idle else step.reach_s(rate_hz)
        self.delay_s = 0.0 if step.is_causal else self._reach_s
        self.rate_hz = step.rate_after(rate_hz)
        self._state: Array | None = None
        self._input: Tail | None = None
        self._latest: Strip | None = None
        self._given = 0  # the number of the first sample that has not been passed on

    def feed(self, new: Strip | None, *, is_last: bool) -> Strip | None:
        """Take the next samples, if there are any, and return those that are now final."""
        step = self._step
        if isinstance(step, Forwards) and new:
            signals, self._state = step.filtered(new, self._state)
            return replace(new, signals=signals)
        if isinstance(step, Forwards) or not self._reach_s:
            return new and step.continued(new)
        if new:
            self._input = Tail(new.first) if self._input is None else self._input
            self._input.extend(new.signals)
            self._latest = new
        if self._input is None or self._latest is None or not (new or is_last):
            return None
        kept, rate_hz = self._input, self._latest.rate_hz
        output = step.continued(replace(self._latest, signals=kept.values, first=kept.first))
        kept.drop_before(
            kept.first + len(kept) - math.ceil((self._reach_s + self.delay_s) * rate_hz)
        )
        start = max(0, self._given - output.first)
        stop = output.signals.shape[-1] - (0 if is_last else math.ceil(self.delay_s * self.rate_hz))
        if stop <= start:
            return None
        self._given = output.first + stop
        return replace(output, signals=output.signals[:, start:stop], first=output.first + start)
