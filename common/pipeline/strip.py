"""Continuous signal with windows laid on it."""

from dataclasses import dataclass
from typing import Any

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
    first: int = 0
    onsets_s: NDArray[Any] | None = None
    window_s: float = 0.0

    def windows(self) -> tuple[NDArray[Any], tuple[str, ...] | None]:
        """Cut the windows out, shaped (windows, channels, samples), with their channels' names."""
        assert self.onsets_s is not None, "this strip has no windows"
        length = min(window_samples(self.window_s, self.rate_hz), self.signals.shape[-1])
        starts = np.floor(self.onsets_s * self.clock_hz + 0.5).astype(int) - self.first
        views = sliding_window_view(self.signals, length, axis=-1).swapaxes(0, 1)
        starts = starts.clip(0, len(views) - 1)  # rounding can push the last one a sample too far
        return np.asarray(views[starts]), self.channels


def window_samples(window_s: float, rate_hz: float) -> int:
    return max(1, round(window_s * rate_hz))
