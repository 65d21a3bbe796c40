"""Hills' named pipelines."""

import operator
from functools import reduce

from common.errors import InputError
from common.pipeline import Composite, Pipeline, Step, checks
from seizure.transforms.correlation import CorrelationMatrix, Eigenvalues, UpperTriangle
from seizure.transforms.spectrum import FFT, Log10, Magnitude, Resample, Slice
from seizure.transforms.statistics import UnitScale, UnitScaleFeat

_SCALINGS = {"us": UnitScale(), "usf": UnitScaleFeat(), "none": Pipeline()}


class TimeCorrelation(Composite):
    """Compute the correlations between the channels' signals, and their eigenvalues.

    Each clip is resampled, scaled and correlated. With n channels, the output holds the
    n (n − 1) / 2 correlations above the diagonal, then the n absolute eigenvalues, ascending.

    Parameters
    ----------
    max_hz : int
        Longer clips are resampled to this many samples, at least 1. It is a rate in hertz only for
        one-second clips.
    scale_option : {"us", "usf", "none"}
        The scaling before the correlation: `UnitScale`, `UnitScaleFeat` or none.
    with_corr : bool, default True
        Whether to include the correlations.
    with_eigen : bool, default True
        Whether to include the eigenvalues. At least one of the two flags must be true.

    References
    ----------
    Hills (2014).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import TimeCorrelation
    >>> clips = np.random.default_rng(0).normal(size=(10, 16, 400))
    >>> TimeCorrelation(400, "usf").transform(clips).shape  # 120 pairs and 16 eigenvalues
    (10, 136)
    """

    max_hz: int
    scale_option: str
    with_corr: bool = True
    with_eigen: bool = True

    def __post_init__(self) -> None:
        _check(self)

    def get_name(self) -> str:
        return f"time-correlation-r{self.max_hz}-{self.scale_option}{_omissions(self)}"

    def definition(self) -> Step:
        return Resample(self.max_hz) | _side_by_side(_correlations(self))


class FreqCorrelation(Composite):
    """Compute the correlations between the channels' log spectra, and their eigenvalues.

    The log spectra are `FFT() | Slice(start, end) | Magnitude() | Log10()`. With n channels, the
    output holds the n (n − 1) / 2 correlations above the diagonal, then the n absolute eigenvalues,
    ascending, and then, if asked for, the n × (end − start) values of the unscaled log spectra.

    Parameters
    ----------
    start, end : int
        Bins `start` to `end` − 1 are used, where 0 ≤ start < end ≤ samples // 2 + 1. Bins are hertz
        only for one-second clips.
    scale_option : {"us", "usf", "none"}
        The scaling before the correlation: `UnitScale`, `UnitScaleFeat` or none.
    with_fft : bool, default False
        Whether to include the log spectra.
    with_corr : bool, default True
        Whether to include the correlations.
    with_eigen : bool, default True
        Whether to include the eigenvalues. At least one of the three flags must be true.

    References
    ----------
    Hills (2014).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import FreqCorrelation
    >>> clips = np.random.default_rng(0).normal(size=(10, 16, 400))
    >>> FreqCorrelation(1, 48, "us").transform(clips).shape  # 120 pairs and 16 eigenvalues
    (10, 136)
    """

    start: int
    end: int
    scale_option: str
    with_fft: bool = False
    with_corr: bool = True
    with_eigen: bool = True

    def __post_init__(self) -> None:
        _check(self)

    def get_name(self) -> str:
        fft = "withfft" if self.with_fft else "nofft"
        return (
            f"freq-correlation-{self.start}-{self.end}-{fft}-{self.scale_option}{_omissions(self)}"
        )

    def definition(self) -> Step:
        spectrum = FFT() | Slice(self.start, self.end) | Magnitude() | Log10()
        return spectrum | _side_by_side(_correlations(self) + [Pipeline()] * self.with_fft)


class TimeFreqCorrelation(Composite):
    """Compute the channels' correlations and their eigenvalues, in time and in frequency.

    It equals `TimeCorrelation(max_hz, scale_option) + FreqCorrelation(start, end, scale_option)`.
    With n channels, the output is shaped (examples, n (n + 1)).

    Parameters
    ----------
    start, end : int
        Bins `start` to `end` − 1 of the spectra are used, where 0 ≤ start < end ≤ samples // 2 + 1.
        Bins are hertz only for one-second clips.
    max_hz : int
        For the correlation in time, longer clips are resampled to this many samples, at least 1.
    scale_option : {"us", "usf", "none"}
        The scaling before both correlations: `UnitScale`, `UnitScaleFeat` or none.

    References
    ----------
    Hills (2014).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import TimeFreqCorrelation
    >>> clips = np.random.default_rng(0).normal(size=(10, 16, 400))
    >>> TimeFreqCorrelation(1, 48, 400, "us").transform(clips).shape
    (10, 272)
    """

    start: int
    end: int
    max_hz: int
    scale_option: str

    def __post_init__(self) -> None:
        _check(self)

    def get_name(self) -> str:
        return f"time-freq-correlation-{self.start}-{self.end}-r{self.max_hz}-{self.scale_option}"

    def definition(self) -> Step:
        in_time = TimeCorrelation(self.max_hz, self.scale_option)
        return in_time + FreqCorrelation(self.start, self.end, self.scale_option)


class FFTWithTimeFreqCorrelation(TimeFreqCorrelation):
    """Compute Hills' winning features: correlations in time and frequency, and log spectra.

    The output is that of `TimeFreqCorrelation`, followed by the unscaled log spectra. With n
    channels, it is shaped (examples, n (n + 1) + n (end − start)). Hills won the competition with
    the parameters (1, 48, 400, "usf").

    Parameters
    ----------
    start, end : int
        Bins `start` to `end` − 1 of the spectra are used, where 0 ≤ start < end ≤ samples // 2 + 1.
        Bins are hertz only for one-second clips.
    max_hz : int
        For the correlation in time, longer clips are resampled to this many samples, at least 1.
    scale_option : {"us", "usf", "none"}
        The scaling before both correlations: `UnitScale`, `UnitScaleFeat` or none.

    References
    ----------
    Hills (2014).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import FFTWithTimeFreqCorrelation
    >>> clips = np.random.default_rng(0).normal(size=(10, 16, 400))
    >>> FFTWithTimeFreqCorrelation(1, 48, 400, "usf").transform(clips).shape
    (10, 1024)
    """

    def get_name(self) -> str:
        return f"fft-with-time-freq-corr-{self.start}-{self.end}-r{self.max_hz}-{self.scale_option}"

    def definition(self) -> Step:
        in_time = TimeCorrelation(self.max_hz, self.scale_option)
        return in_time + FreqCorrelation(self.start, self.end, self.scale_option, with_fft=True)


def _correlations(step: TimeCorrelation | FreqCorrelation) -> list[Pipeline]:
    matrix = _SCALINGS[step.scale_option] | CorrelationMatrix()
    return [matrix | UpperTriangle()] * step.with_corr + [matrix | Eigenvalues()] * step.with_eigen


def _side_by_side(branches: list[Pipeline]) -> Pipeline:
    return reduce(operator.add, branches)


def _omissions(step: TimeCorrelation | FreqCorrelation) -> str:
    return ("" if step.with_corr else "-nocorr") + ("" if step.with_eigen else "-noeig")


def _check(step: Composite) -> None:
    parameters = step.parameters()
    checks.one_of(step, "scale_option", _SCALINGS)
    if "max_hz" in parameters:
        checks.whole_number(step, "max_hz", least=1)
    if "start" in parameters:
        checks.whole_number(step, "start", least=0)
        checks.whole_number(step, "end", least=parameters["start"] + 1)
    flags = [name for name in parameters if name.startswith("with_")]
    for flag in flags:
        checks.one_of(step, flag, (True, False))
    if flags and not any(parameters[flag] for flag in flags):
        raise InputError(f"{step!r} would give no features. Turn on one of {', '.join(flags)}.")
