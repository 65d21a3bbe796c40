"""Features of how irregular each channel's course in time is. They need no rate."""

import math

import numpy as np

from common.errors import InputError
from common.numerics.series import (
    curve_length,
    entropy,
    floored_log10,
    hjorth,
    ratio,
    shares,
    variance,
)
from common.pipeline import Array, Batch, Step, checks


class _OfEachSeries(Step):
    """A step that gives a few named numbers for each channel."""

    def features(self, series: Array) -> dict[str, Array]:
        """Compute each feature of series shaped (count, samples)."""
        raise NotImplementedError

    def fewest_samples(self) -> int:
        return 4

    def process(self, batch: Batch) -> Batch:
        signals = checks.real_signals(self, batch)
        if signals.ndim < 2 or signals.shape[-1] < self.fewest_samples():
            raise InputError(
                f"{self!r} needs at least {self.fewest_samples()} samples, but the examples are "
                f"shaped {signals.shape[1:]}."
            )
        named = self.features(np.array(signals.reshape(-1, signals.shape[-1]), float, order="C"))
        values = np.stack(list(named.values()), axis=-1).reshape(*signals.shape[:-1], -1)
        return Batch(values, None, batch.channels, tuple(named))


class Hjorth(_OfEachSeries):
    """Compute Hjorth's three parameters of each channel: activity, mobility and complexity.

    The activity is the variance, and is given as its log10, which is at least −12. The mobility is
    the standard deviation of the differences between samples, over that of the signal. The
    complexity is the mobility of those differences, over that of the signal. The output is shaped
    (examples, channels, 3).

    References
    ----------
    Hjorth (1970).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Hjorth
    >>> Hjorth().transform([[2**0.5 * 10 * np.sin(0.1 * np.arange(6283))]]).round(2)
    array([[2. , 0.1, 1. ]])
    """

    def features(self, series: Array) -> dict[str, Array]:
        activity, mobility, complexity = hjorth(series)
        return {"activity": floored_log10(activity), "mobility": mobility, "complexity": complexity}


class LineLength(_OfEachSeries):
    """Compute each channel's mean absolute difference between neighbouring samples.

    The output is shaped (examples, channels, 1).

    References
    ----------
    Esteller, Echauz, Tcheng, Litt and Pless (2001).

    Examples
    --------
    >>> from eegrid import LineLength
    >>> LineLength().transform([[[0, 3, 1, 2]]])
    array([[2.]])
    """

    def features(self, series: Array) -> dict[str, Array]:
        return {"line_length": curve_length(series) / (series.shape[-1] - 1)}


class PermutationEntropy(_OfEachSeries):
    """Compute how evenly the possible orders of a few samples occur in each channel, from 0 to 1.

    It is the Shannon entropy of the orders' shares, over the logarithm of their number. Of equal
    samples the earlier counts as lower. The output is shaped (examples, channels, 1).

    Parameters
    ----------
    order : int, default 3
        How many samples are compared, from 2 to 7.
    delay : int, default 1
        How many samples apart they lie.

    References
    ----------
    Bandt and Pompe (2002).

    Examples
    --------
    >>> from eegrid import PermutationEntropy
    >>> PermutationEntropy(2).transform([[[1, 2, 3, 4, 5]], [[1, 2, 1, 2, 1]]]).round(2) + 0
    array([[0.],
           [1.]])
    """

    order: int = 3
    delay: int = 1

    def __post_init__(self) -> None:
        checks.whole_number(self, "order", least=2, most=7)
        checks.whole_number(self, "delay", least=1)

    def get_name(self) -> str:
        return "permutation-entropy" + (
            "" if self == type(self)() else f"{self.order}-{self.delay}"
        )

    def fewest_samples(self) -> int:
        return (self.order - 1) * self.delay + 2

    def features(self, series: Array) -> dict[str, Array]:
        from common.numerics.counting import count_patterns

        counts = np.zeros((len(series), math.factorial(self.order)))
        count_patterns(series, self.order, self.delay, counts)
        return {"permutation_entropy": entropy(shares(counts)) / np.log(counts.shape[1])}


class SampleEntropy(_OfEachSeries):
    """Compute how rarely two stretches that match for two samples also match for a third.

    It is −log(A / B), where B counts the pairs of places at which two samples in a row differ by
    less than a tolerance, and A those at which three do. A count of 0 is taken for 1. Its time
    grows with the square of the examples' length. The output is shaped (examples, channels, 1).

    Parameters
    ----------
    tolerance : float, default 0.2
        In standard deviations of the channel within the example.

    References
    ----------
    Richman and Moorman (2000).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import SampleEntropy
    >>> noise = np.random.default_rng(0).normal(size=3000)
    >>> SampleEntropy().transform([[noise], [np.arange(3000) % 3]]).round(1)
    array([[2.2],
           [0. ]])
    """

    tolerance: float = 0.2

    def __post_init__(self) -> None:
        checks.number(self, "tolerance", above=0)

    def get_name(self) -> str:
        return "sample-entropy" + ("" if self == type(self)() else str(self.tolerance))

    def features(self, series: Array) -> dict[str, Array]:
        from common.numerics.counting import count_matches

        counts = np.zeros((len(series), 2))
        count_matches(series, self.tolerance * np.sqrt(variance(series)), counts)
        twos, threes = counts.clip(min=1).T
        return {"sample_entropy": np.log(twos / threes)}


class FractalDimension(_OfEachSeries):
    """Estimate each channel's fractal dimension as Higuchi, as Katz and as Petrosian do.

    Higuchi's is how steeply the curve's length falls, in logarithms, when only every kth sample is
    taken. Katz's compares the sum of the steps with the largest distance from the first sample.
    Petrosian's counts how often the slope changes its sign. The output is shaped (examples,
    channels, 3).

    Parameters
    ----------
    largest_step : int, default 10
        The largest k for Higuchi's, from 2 to half the number of samples.

    References
    ----------
    Higuchi (1988); Katz (1988); Petrosian (1995).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import FractalDimension
    >>> FractalDimension().transform([[np.arange(100)]]).round(2)
    array([[1., 1., 1.]])
    """

    largest_step: int = 10

    def __post_init__(self) -> None:
        checks.whole_number(self, "largest_step", least=2)

    def get_name(self) -> str:
        return "fractal" + ("" if self == type(self)() else str(self.largest_step))

    def fewest_samples(self) -> int:
        return 2 * self.largest_step

    def features(self, series: Array) -> dict[str, Array]:
        from common.numerics.counting import higuchi_lengths

        samples, lengths = series.shape[1], np.empty((len(series), self.largest_step))
        higuchi_lengths(series, lengths)
        scales = -np.log10(np.arange(1, self.largest_step + 1))
        scales -= scales.mean()
        extent = np.maximum(series.max(axis=1) - series[:, 0], series[:, 0] - series.min(axis=1))
        in_steps = ratio(extent, lengths[:, 0] / (samples - 1))
        falls = series[:, 1:] < series[:, :-1]
        turns = np.count_nonzero(falls[:, 1:] != falls[:, :-1], axis=1)
        return {
            "higuchi": floored_log10(lengths) @ scales / (scales @ scales),
            # It has no bound where the extent is one step, so at least a tenth more is assumed.
            "katz": np.log(samples - 1) / np.log(in_steps.clip(min=1.1)),
            "petrosian": np.log(samples) / np.log(samples**2 / (samples + 0.4 * turns)),
        }
