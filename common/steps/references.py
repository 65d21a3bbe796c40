"""Steps that make new channels: against a reference, in pairs, or with a delay."""

import dataclasses

import numpy as np

from common.errors import InputError
from common.io.channels import combined, derive_all, header_of
from common.pipeline import Array, Batch, Step, checks
from common.pipeline.continuous import ContinuousStep
from common.pipeline.strip import Strip


class Mixing(ContinuousStep):
    """A step that mixes channels sample by sample, and so needs no rate."""

    def mixed(
        self, signals: Array, names: tuple[str, ...] | None
    ) -> tuple[Array, tuple[str, ...] | None]:
        raise NotImplementedError

    def continued(self, strip: Strip) -> Strip:
        signals, names = self.mixed(strip.signals, strip.channels)
        return dataclasses.replace(strip, signals=signals, channels=names)

    def process(self, batch: Batch) -> Batch:
        if batch.strip is not None:
            return super().process(batch)
        signals = checks.real_signals(self, batch, needs_channels=True)
        mixed, names = self.mixed(signals, batch.channels)
        return Batch(mixed, batch.rate_hz, names, batch.columns)

    def _derived(
        self, signals: Array, names: tuple[str, ...] | None, wanted: tuple[str, ...]
    ) -> Array:
        if names is None:
            raise InputError(f"{self!r} needs the channels' names. Pass channels=.")
        derivations = derive_all(wanted, header_of(names))
        if None in derivations:
            missing = wanted[derivations.index(None)]
            raise InputError(f"{self!r} finds no {missing} among {', '.join(names)}.")
        return combined(list(filter(None, derivations)), signals)


class Rereference(Mixing):
    """Subtract the mean of some reference channels, by default of all, from each channel.

    Input and output are shaped (examples, channels, samples).

    Parameters
    ----------
    to : str or sequence of str, default ()
        The names of the reference channels, for which the input must have named channels. Empty,
        or "average", gives the common average reference.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Rereference
    >>> clips = np.array([[[1], [2], [6]]])
    >>> Rereference().transform(clips)
    array([[-2., -1.,  3.]])
    >>> Rereference("Cz").transform(clips, channels=["C3", "Cz", "C4"])
    array([[-1.,  0.,  4.]])
    """

    to: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if vars(self)["to"] == "average":
            vars(self)["to"] = ()
        checks.names(self, "to")

    def get_name(self) -> str:
        return f"reref-{'.'.join(self.to) or 'average'}"

    def mixed(
        self, signals: Array, names: tuple[str, ...] | None
    ) -> tuple[Array, tuple[str, ...] | None]:
        reference = self._derived(signals, names, self.to) if self.to else signals
        return signals - reference.mean(axis=-2, keepdims=True), names


class Bipolar(Mixing):
    """Derive bipolar channels such as "F4-C4", the first electrode minus the second.

    A pair that the input holds already is taken as it is. Any other is a stored pair reversed, the
    difference of two electrodes, or the sum along a chain of pairs. The input must have named
    channels, and the output is shaped (examples, pairs, samples).

    Parameters
    ----------
    pairs : str or sequence of str
        One or more pairs, in the order of the output.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Bipolar
    >>> clips = np.array([[[5], [2], [1]]])
    >>> Bipolar(["F4-C4", "C4-O2"]).transform(clips, channels=["F4", "C4", "O2"])
    array([[3., 1.]])
    """

    pairs: tuple[str, ...]

    def __post_init__(self) -> None:
        checks.names(self, "pairs", least=1)

    def get_name(self) -> str:
        return f"bipolar-{'.'.join(self.pairs)}"

    def mixed(
        self, signals: Array, names: tuple[str, ...] | None
    ) -> tuple[Array, tuple[str, ...] | None]:
        return self._derived(signals, names, self.pairs), self.pairs


class Delays(Step):
    """Add delayed copies of each channel, as further channels.

    Their covariance matrix then holds each channel's spectrum and the lags between channels, which
    helps most where channels are few. The step needs the rate. Its output is shaped (examples,
    copies × channels, samples), and is shorter by the longest delay.

    Parameters
    ----------
    copies : int, default 6
        How many of each channel there are, with the undelayed one.
    step_ms : float, default 16
        The delay from one copy to the next, in milliseconds. It is rounded to one sample or more.

    References
    ----------
    Carrara and Papadopoulo (2024).

    Examples
    --------
    >>> from eegrid import Delays
    >>> Delays(2, 10).transform([[[1, 2, 3, 4]]], rate=100).reshape(2, 3)
    array([[2., 3., 4.],
           [1., 2., 3.]])
    """

    copies: int = 6
    step_ms: float = 16

    def __post_init__(self) -> None:
        checks.whole_number(self, "copies", least=1, most=100)
        checks.number(self, "step_ms", above=0)

    def get_name(self) -> str:
        step = "" if self.step_ms == Delays().step_ms else f"by{self.step_ms}ms"
        return "delays" + ("" if self == Delays() else f"{self.copies}{step}")

    def process(self, batch: Batch) -> Batch:
        signals, rate_hz = (
            checks.real_signals(self, batch, needs_channels=True),
            checks.rate_hz(self, batch),
        )
        step = max(1, round(self.step_ms * rate_hz / 1000))
        if (kept := signals.shape[-1] - step * (self.copies - 1)) < 2:
            raise InputError(
                f"{self!r} leaves nothing of {signals.shape[-1]} samples at {rate_hz:g} Hz. Choose "
                "fewer copies."
            )
        lags = range(0, step * self.copies, step)
        delayed = np.concatenate(
            [signals[..., lags[-1] - lag :][..., :kept] for lag in lags], axis=1
        )
        names = batch.channels or range(1, 1 + signals.shape[1])
        return Batch(
            delayed, rate_hz, tuple(f"{n}@{lag}" if lag else str(n) for lag in lags for n in names)
        )
