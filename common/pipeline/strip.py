"""Continuous signal with windows laid on it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Strip:
    """A piece of one unbroken stretch, long enough that filters have settled before its windows.

    signals: (channels, samples).
    clock_hz: the exact rate, which resampling by a fraction can leave a hair off `rate_hz`.
    first: the number of its first sample, counted from the start of the stretch.
    onsets_s: of the windows, from the start of the stretch.
    """

    signals: NDArray[Any]
    rate_hz: float
    clock_hz: float
    channels: tuple[str, ...] | None
    first: Any = 0
    onsets_s: NDArray[Any] | None = None
    window_s: float = 0.0

    def windows(self) -> tuple[NDArray[Any], tuple[str, ...] | None]:
        """Cut the windows out, shaped (windows, channels, samples), with their channels' names."""
        length = min(window_samples(self.window_s, self.rate_hz), self.signals.shape[-1])
        views = sliding_window_view(self.signals, length, axis=-1).swapaxes(0, 1)
        starts = self._starts().clip(0, len(views) - 1)  # rounding can push the last one too far
        return np.asarray(views[starts]), self.channels

    def on_grid(self, step: int) -> Self:
        """Repeat the first sample until the strip begins at a multiple of `step`."""
        lead = self.first % step
        if not np.any(lead):
            return self
        places = np.arange(self.signals.shape[-1] + np.max(lead)) - np.expand_dims(lead, -1)
        return replace(self, signals=self._at(places), first=self.first - lead)

    def _starts(self) -> NDArray[Any]:
        assert self.onsets_s is not None, "this strip has no windows"
        return np.asarray(np.floor(self.onsets_s * self.clock_hz + 0.5).astype(int) - self.first)

    def _at(self, places: NDArray[Any]) -> NDArray[Any]:
        """Pick samples by their places, which may differ by epoch. An end is repeated beyond it."""
        within = places.clip(0, self.signals.shape[-1] - 1)
        if within.ndim == 1:
            return np.take(self.signals, within, axis=-1)
        return np.take_along_axis(self.signals, within[:, np.newaxis], -1)


class EpochStrip(Strip):
    """Epochs with one window in each, so that filters see whatever time they have to spare.

    `signals` is shaped (epochs, channels, samples), and `first` has a number for each epoch.
    """

    def windows(self) -> tuple[NDArray[Any], tuple[str, ...] | None]:
        length = window_samples(self.window_s, self.rate_hz)
        return self._at(self._starts()[:, np.newaxis] + np.arange(length)), self.channels


def window_samples(window_s: float, rate_hz: float) -> int:
    return max(1, round(window_s * rate_hz))
