"""The steps that only the controls use."""

import numpy as np

from common.numerics.series import floored_log10, periodogram
from common.pipeline import Array, Batch, Step, checks
from common.steps.cut_off import MAINS_HZ


class MainsHum(Step):
    """Compute the log10 of each channel's power at 50 and 60 Hz, over that of their neighbours."""

    highest_hz: float  # above which the signal holds nothing

    def get_name(self) -> str:
        return "mains"

    def process(self, batch: Batch) -> Batch:
        signals, samples = checks.real_signals(self, batch), batch.data.shape[-1]
        power = periodogram(signals)
        logs = [
            [floored_log10(power[..., bins].mean(axis=-1)) for bins in pair]
            for pair in self.bins(samples, checks.rate_hz(self, batch))
        ]
        return Batch(np.stack([line - around for line, around in logs], axis=-1))

    def bins(self, samples: int, rate_hz: float) -> list[tuple[Array, Array]]:
        """Pick the bins of each line that the spectrum shows, and those on its two sides."""
        hz, bin_hz, found = np.fft.rfftfreq(samples, 1 / rate_hz), rate_hz / samples, []
        for mains_hz in MAINS_HZ if bin_hz <= 5 else ():
            off_hz, first_hz = np.abs(hz - mains_hz), max(2, 2 * bin_hz)
            around = (off_hz >= first_hz) & (off_hz <= first_hz + max(3, bin_hz))
            if mains_hz + 1 < self.highest_hz:
                found.append((off_hz <= max(0.5, bin_hz / 2), around & (hz < self.highest_hz)))
        return found


class Level(Step):
    """Compute each channel's mean."""

    def process(self, batch: Batch) -> Batch:
        return Batch(batch.data.mean(axis=-1))
