"""Steps along the last axis: Fourier transforms and what usually follows them."""

from functools import cache

import numpy as np

from common.errors import InputError
from common.pipeline import Array, Batch, Step, checks

LOG10_OF_SILENCE = -12.0  # for an example without any positive value


class FFT(Step):
    """Take the Fourier transform of each channel.

    The output is complex and not normalised, as from `numpy.fft.rfft`. It is shaped
    (examples, channels, samples // 2 + 1), and bin k lies at k × rate / samples hertz.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import FFT
    >>> FFT().apply(np.ones((16, 400))).shape
    (16, 201)
    """

    def get_name(self) -> str:
        return "fft"

    def process(self, batch: Batch) -> Batch:
        signals = checks.real_signals(self, batch)
        samples, rate_hz = signals.shape[-1], batch.rate_hz
        bins_hz = np.fft.rfftfreq(samples, 1 / rate_hz) if rate_hz else None
        return Batch(
            np.fft.rfft(signals), None, batch.channels, _bin_names(samples, rate_hz), bins_hz
        )


class Slice(Step):
    """Keep the indices from start to end − 1 of the last axis.

    After `FFT`, the indices are hertz only for one-second clips. `Band` selects by hertz.

    Parameters
    ----------
    start : int
        The first index to keep, at least 0.
    end : int
        The first index to leave out: above `start`, and at most the length of the axis.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import FFT, Slice
    >>> (FFT() | Slice(1, 48)).apply(np.ones((16, 400))).shape
    (16, 47)
    """

    start: int
    end: int

    def __post_init__(self) -> None:
        checks.whole_number(self, "start", least=0)
        checks.whole_number(self, "end", least=self.start + 1)

    def get_name(self) -> str:
        return f"slice{self.start}-{self.end}"

    def process(self, batch: Batch) -> Batch:
        length = batch.data.shape[-1]
        if self.end > length:
            raise InputError(
                f"{self!r} reaches past the {length} values of the last axis. "
                f"Choose an end of at most {length}."
            )
        return batch.cut(slice(self.start, self.end))


class Magnitude(Step):
    """Take the absolute value of each real or complex number.

    The shape does not change.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Magnitude
    >>> Magnitude().apply(np.array([[3 + 4j, -2]]))
    array([[5., 2.]])
    """

    def get_name(self) -> str:
        return "mag"

    def process(self, batch: Batch) -> Batch:
        return batch.with_data(np.abs(batch.data))


class MagnitudeAndPhase(Step):
    """Replace complex numbers with their magnitudes, followed by their phases.

    The last axis doubles in length. Phases are in radians, from −π to π.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import MagnitudeAndPhase
    >>> MagnitudeAndPhase().apply(np.array([[2j, 3]])).round(2)
    array([[2.  , 3.  , 1.57, 0.  ]])
    """

    def get_name(self) -> str:
        return "magphase"

    def process(self, batch: Batch) -> Batch:
        both = np.concatenate([np.abs(batch.data), np.angle(batch.data)], axis=-1)
        bins = batch.columns or range(batch.data.shape[-1])
        return batch.with_data(both, columns=[f"{b}:{p}" for p in ("mag", "phase") for b in bins])


class Log10(Step):
    """Take the base-10 logarithm of each value.

    Values ≤ 0 count as a tenth of the smallest positive value in any channel of the example. An
    example without any positive value becomes −12 throughout. The input must be real, and its
    shape does not change.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Log10
    >>> Log10().apply(np.array([[1000, 100, 0]])).round(2)
    array([[3., 2., 1.]])
    """

    def get_name(self) -> str:
        return "log10"

    def process(self, batch: Batch) -> Batch:
        return batch.with_data(floored_log10(checks.real_signals(self, batch)))


class Resample(Step):
    """Resample each channel down to a number of samples, by the Fourier method.

    A clip that is no longer than that passes unchanged. `ResampleTo` resamples to a rate.

    Parameters
    ----------
    samples : int
        The greatest length of the output's last axis, at least 1.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Resample
    >>> Resample(400).apply(np.ones((16, 5000))).shape
    (16, 400)
    >>> Resample(400).apply(np.ones((16, 256))).shape
    (16, 256)
    """

    samples: int

    def __post_init__(self) -> None:
        checks.whole_number(self, "samples", least=1)

    def get_name(self) -> str:
        return f"resample{self.samples}"

    def process(self, batch: Batch) -> Batch:
        length = batch.data.shape[-1]
        if length <= self.samples:
            return batch
        from scipy.signal import resample

        rate_hz = batch.rate_hz and batch.rate_hz * self.samples / length
        return batch.with_data(resample(batch.data, self.samples, axis=-1), rate_hz=rate_hz)


def floored_log10(values: Array) -> Array:
    is_positive = values > 0
    if is_positive.all():
        return np.asarray(np.log10(values))
    logs = np.log10(values, where=is_positive, out=np.full(values.shape, np.inf))
    floor = logs.min(axis=tuple(range(1, values.ndim)), keepdims=True) - 1
    return np.where(is_positive, logs, np.where(np.isinf(floor), LOG10_OF_SILENCE, floor))


@cache
def _bin_names(samples: int, rate_hz: float | None) -> tuple[str, ...]:
    bins = range(samples // 2 + 1)
    return tuple(f"{k * rate_hz / samples:.5g}Hz" if rate_hz else f"bin{k}" for k in bins)
