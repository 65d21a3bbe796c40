"""Check a stream's chunks, and make the model's channels of them."""

import numpy as np
from numpy.typing import ArrayLike

from common.data.given import check_voltage, listing
from common.errors import InputError, warn
from common.io.signal import Signal
from common.models.amplitude import amplitude_uv, is_odd, relative_amplitude, warn_of_amplitudes
from common.pipeline import Array
from common.units import microvolts_in

_GLANCE_S = 0.25  # of signal, by which the unit is judged
_EVERY_S = 5


class Intake:
    """The way from chunks with some channels, in some unit, to a model's channels in microvolts."""

    def __init__(
        self,
        names: tuple[str, ...],
        mixing: Array,
        unit: str,
        rate_hz: float,
        trained_on_uv: float | None,
    ) -> None:
        """`mixing` is shaped (the model's channels, a chunk's channels)."""
        self._names, self._unit, self._trained_on_uv = names, unit, trained_on_uv
        self._microvolts = microvolts_in(unit) or 0
        self._used = np.flatnonzero(mixing.any(axis=0))  # another channel may well hold NaN
        self._mixing = mixing[:, self._used] * self._microvolts
        self._glance, self._every = max(2, round(_GLANCE_S * rate_hz)), _EVERY_S * rate_hz
        self._dead_for: Array = np.zeros(len(self._used))  # samples
        self._sample: list[Array] = []
        self._since = self._every  # samples, since the unit was last judged
        self._is_first, self._has_warned = True, False

    @classmethod
    def of(
        cls, signal: Signal, names: tuple[str, ...], unit: str, trained_on_uv: float | None
    ) -> "Intake":
        """Mix the channels as they are mixed for a signal whose file has these names and volts."""
        mixing = np.zeros((len(signal.names), len(names)))
        for row, terms in zip(mixing, signal.terms, strict=True):
            for index, factor in terms:
                row[index] += factor / 1e6
        return cls(names, mixing, unit, signal.rate_hz, trained_on_uv)

    def signals(self, chunk: ArrayLike) -> Array:
        try:
            given = np.asarray(chunk)
        except ValueError:
            given = np.array(None)
        if given.ndim != 2 or len(given) != len(self._names) or given.dtype.kind not in "iuf":
            is_swapped = given.shape[1:] == (len(self._names),)
            remedy = "Transpose it." if is_swapped else "For other channels, make another stream."
            raise InputError(
                f"A chunk must hold numbers shaped (channels, samples), for the {len(self._names)} "
                f"channels {listing(self._names)}, but it holds {given.dtype} shaped "
                f"{given.shape}. {remedy}"
            )
        with np.errstate(invalid="ignore"):
            signals = np.asarray(self._mixing @ given[self._used])
        self._judge_unit(signals)
        self._notice_dead(given[self._used])
        return signals

    def _notice_dead(self, used: Array) -> None:
        """Name the channels that have been NaN for so long that the user may not know of it."""
        before = self._dead_for
        self._dead_for = np.where(np.isfinite(used).any(axis=1), 0, before + used.shape[1])
        if len(dead := self._used[(before < self._every) & (self._dead_for >= self._every)]):
            warn(
                f"The stream has had only NaN for {_EVERY_S} s on "
                f"{listing([self._names[n] for n in dead])}. That counts as a gap, so there are "
                "no answers while it lasts."
            )

    def _judge_unit(self, signals: Array) -> None:
        """Refuse first signals that cannot be EEG. Of later ones, which may be artefacts, warn."""
        self._since += signals.shape[-1]
        if self._since < self._every or self._has_warned or not signals.size:
            return
        whole = signals[:, np.isfinite(signals).all(axis=0)]
        self._sample += [whole] if whole.size else []
        if sum(each.shape[-1] for each in self._sample) < self._glance:
            return
        sample, self._sample = np.hstack(self._sample), []
        if not (spread_uv := amplitude_uv(sample[np.newaxis] - sample[:, :1])):
            return
        relative = relative_amplitude(spread_uv, self._trained_on_uv)
        if is_odd(relative) or (self._is_first and not self._trained_on_uv):
            check_voltage(
                spread_uv / self._microvolts, self._unit, "the stream", refuses=self._is_first
            )
            warn_of_amplitudes([("The stream", relative)])
        self._since, self._is_first, self._has_warned = 0, False, is_odd(relative)
