"""Events from the probabilities of windows, decided by the past alone."""

from dataclasses import dataclass, field

import numpy as np

from common.pipeline import Array


@dataclass(eq=False)
class Alarm:
    """A switch that follows one unbroken run of windows, any number of them at a time.

    A window is high if the mean probability of the last `smoothing` windows reaches the threshold.
    The alarm goes on after `rise` high windows in a row, and off after `fall` low ones.
    """

    threshold: float
    smoothing: int = 1
    rise: int = 1
    fall: int = 1
    is_on: bool = False
    _latest: Array = field(default_factory=lambda: np.empty(0))

    def follow(self, probabilities: Array) -> Array:
        """Say for each of the next windows whether the alarm is on when it ends."""
        values, count = np.r_[self._latest, probabilities], len(probabilities)
        self._latest = values[-(self.smoothing + max(self.rise, self.fall)) :]
        counts = np.minimum(1 + np.arange(len(values)), self.smoothing)
        is_high = np.round(_trailing_sums(values, self.smoothing) / counts, 9) >= self.threshold
        rises = (_trailing_sums(is_high, self.rise) == self.rise)[-count:]
        falls = (_trailing_sums(~is_high, self.fall) == self.fall)[-count:]
        deciding = np.maximum.accumulate(np.where(rises | falls, np.arange(count), -1))
        states = np.where(deciding < 0, self.is_on, rises[deciding])
        self.is_on = bool(states[-1])
        return states


def events_of(
    states: Array, ends_s: Array, probability: Array, step_s: float
) -> tuple[Array, Array]:
    """Find the events in one run's states, as rows (start, end), and their mean probabilities.

    An event begins and ends when the alarm changes, which is at the end of a window. One that is on
    at the end of the run lasts a step longer.
    """
    firsts, stops = np.flatnonzero(np.diff(np.r_[False, states, False])).reshape(-1, 2).T
    times_s = np.append(ends_s, ends_s[-1] + step_s).round(6)
    totals = np.append(0, probability.cumsum())
    means = (totals[stops] - totals[firsts]) / (stops - firsts)
    return np.column_stack([times_s[firsts], times_s[stops]]), means


def _trailing_sums(values: Array, count: int) -> Array:
    return np.asarray(np.convolve(values.astype(float), np.ones(count)))[: len(values)]
