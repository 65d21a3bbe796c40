"""Read signals and cues from Lab Streaming Layer, and send answers to it."""

import logging
import math
import re
import time
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from common.errors import InputError, warn
from common.extras import require
from common.live.pacing import Piece
from common.pipeline import Array
from common.units import microvolts_in

# LSL has no authentication, and would look for streams on the whole network.
_THIS_MACHINE_ALONE = """[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -3
"""
_BUFFER_S = 60  # what LSL has to drop beyond that shows as a gap
_LEAST_JUMP_S = 0.1  # timestamps jitter by tens of milliseconds from one chunk to the next
_LONGEST_CHUNK_S = 0.25
_SILENCE_S = 2
_RATE_AFTER_S, _RATE_TOLERANCE = 10, 0.02
_OPENING_S = 5
_SEARCH_S = 1.0  # LSL asks the ports of known peers only after half a second
_UNITS_AS_POWERS = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # as MNE-LSL writes them

_log = logging.getLogger("eegrid")


class Description(NamedTuple):
    """What a stream of signals says of itself. It may name neither its channels nor its unit."""

    rate_hz: float
    channels: int
    names: tuple[str, ...] | None
    units: tuple[str | None, ...]


class Lsl:
    """The way to LSL. Its first use in a process settles whether that looks beyond this machine."""

    def __init__(self, *, on_network: bool) -> None:
        require("pylsl", "Lab Streaming Layer")
        import pylsl

        self._pylsl, self._on_network = pylsl, on_network
        self._seen: list[Any] = []  # the streams that the last search has found
        if not on_network:
            pylsl.set_config_content(_THIS_MACHINE_ALONE)

    def inlet(self, name: str, wait_s: float) -> Any:
        """Wait aloud for a stream, and open it. If it does not come in time, return None."""
        pylsl, deadline, has_said = self._pylsl, time.monotonic() + wait_s, False
        while True:
            self._seen = pylsl.resolve_streams(_SEARCH_S)
            found = [each for each in self._seen if each.name() == name]
            if len(found) > 1:
                raise InputError(f"{len(found)} streams are named '{name}'. Rename or stop one.")
            try:
                if found:
                    clock = pylsl.proc_clocksync if self._on_network else 0
                    inlet = pylsl.StreamInlet(found[0], _BUFFER_S, 0, False, clock)
                    inlet.info(_OPENING_S)
                    inlet.open_stream(_OPENING_S)
                    return inlet
            except RuntimeError:  # it has gone again
                pass
            if time.monotonic() > deadline:
                return None
            if not has_said:
                _log.warning(f"Waiting for the stream '{name}'. {self.whereabouts()}")
            has_said = True

    def required_inlet(self, name: str, wait_s: float) -> Any:
        if (inlet := self.inlet(name, wait_s)) is None:
            raise InputError(f"No stream '{name}' has come in {wait_s:g} s. {self.whereabouts()}")
        return inlet

    def whereabouts(self) -> str:
        names = sorted({repr(each.name()) for each in self._seen})
        where = "on the network" if self._on_network else "on this machine"
        beyond = "" if self._on_network else " To look beyond it, add --network."
        return f"The streams {where} are: {', '.join(names) or 'none'}.{beyond}"

    def publisher(self, name: str) -> Callable[[str], None]:
        """Open a stream of markers, and return the function that sends one."""
        pylsl = self._pylsl
        info = pylsl.StreamInfo(
            name, "Markers", 1, pylsl.IRREGULAR_RATE, "string", f"eegrid {name}"
        )
        outlet = pylsl.StreamOutlet(info)
        return lambda text: outlet.push_sample([text])


class Receiver:
    """A stream of signals, and perhaps one of cues. Either is awaited again if it is lost."""

    def __init__(
        self, lsl: Lsl, name: str, cues: str | None, markers: Collection[str], wait_s: float
    ) -> None:
        """Only the `markers` of the stream `cues` count, or all if none is given."""
        self._lsl, self._name, self._wait_s = lsl, name, wait_s
        self._cues, self._markers = cues, markers
        self._cue_inlet: Any = cues and lsl.required_inlet(cues, wait_s)
        self._inlet = lsl.required_inlet(name, wait_s)
        self.description = _described(self._inlet.info(), name)
        self._stamps_of_cues: list[float] = []  # which the signal has not reached yet
        self._last: float | None = None  # the timestamp of the latest sample
        self._time_s = 0.0  # at the end of that sample
        self._since: tuple[float, int] | None = None  # a stretch's first timestamp, and its samples
        self._has_doubted_rate = False

    def pieces(self) -> Iterator[Piece]:
        """Give the signal as it comes, until a lost stream does not come back in time."""
        while True:
            yield from self._until_lost()
            warn(f"The stream '{self._name}' is lost at {self._time_s:.1f} s.")
            yield Piece()
            if (inlet := self._lsl.inlet(self._name, self._wait_s)) is None:
                return
            now, was = _described(inlet.info(), self._name), self.description
            if now != was:
                how = (
                    "other channels or units"
                    if now.rate_hz == was.rate_hz
                    else f"{now.rate_hz:g} Hz, not {was.rate_hz:g}"
                )
                raise InputError(f"The stream '{self._name}' is back with {how}. Start again.")
            _log.warning(f"The stream '{self._name}' is back.")
            self._inlet, self._since = inlet, None

    def _until_lost(self) -> Iterator[Piece]:
        most = math.ceil(_LONGEST_CHUNK_S * self.description.rate_hz)
        heard, has_said = time.monotonic(), False
        while True:
            try:
                first, stamp = self._inlet.pull_sample(timeout=0.2)
                rest, stamps = self._inlet.pull_chunk(max_samples=most)
            except RuntimeError:
                return
            samples, stamps = ([first, *rest], [stamp, *stamps]) if first else (rest, stamps)
            if samples:
                heard, has_said = time.monotonic(), False
                yield from self._divided(np.array(samples, dtype=float).T, np.array(stamps))
                continue
            if self._last is not None:  # a cue may be the last to come
                yield Piece(np.empty((self.description.channels, 0)), self._cues_s())
            if (silent_s := time.monotonic() - heard) > max(self._wait_s, _SILENCE_S):
                return
            if silent_s > _SILENCE_S and not has_said:
                _log.warning(f"Waiting for samples: the stream '{self._name}' has fallen silent.")
                has_said = True

    def _divided(self, chunk: Array, stamps: Array) -> Iterator[Piece]:
        """Put a gap wherever the timestamps jump."""
        rate_hz = self.description.rate_hz
        before = stamps[0] - 1 / rate_hz if self._last is None else self._last
        jumps_s = np.diff(stamps, prepend=before) - 1 / rate_hz
        is_jump = np.abs(jumps_s) > max(_LEAST_JUMP_S, 1.5 / rate_hz)
        for rows in np.split(np.arange(len(stamps)), np.flatnonzero(is_jump[1:]) + 1):
            if is_jump[rows[0]]:
                gap_s = max(0, round(jumps_s[rows[0]] * rate_hz)) / rate_hz
                warn(f"The timestamps jump by {jumps_s[rows[0]]:.3g} s at {self._time_s:.1f} s.")
                self._time_s, self._since = self._time_s + gap_s, None
                yield Piece(gap_s=gap_s)
            self._last, self._time_s = stamps[rows[-1]], self._time_s + len(rows) / rate_hz
            self._judge_rate(stamps[rows])
            yield Piece(chunk[:, rows], self._cues_s())

    def _judge_rate(self, stamps: Array) -> None:
        first, count = self._since or (stamps[0], 0)
        self._since, claimed_hz = (first, count + len(stamps)), self.description.rate_hz
        if (span_s := stamps[-1] - first) > _RATE_AFTER_S and not self._has_doubted_rate:
            found_hz = (count + len(stamps) - 1) / span_s
            if not math.isclose(found_hz, claimed_hz, rel_tol=_RATE_TOLERANCE):
                self._has_doubted_rate = True
                warn(
                    f"The stream '{self._name}' claims a rate of {claimed_hz:g} Hz, but by its "
                    f"timestamps it has {found_hz:.4g} Hz, so the answers may be wrong. If the "
                    "timestamps are right, mend the rate that the sender gives."
                )

    def _cues_s(self) -> list[float] | None:
        """List the times of the new cues that the signal has reached."""
        if not self._cues or self._last is None:
            return None
        try:
            markers, stamps = self._cue_inlet.pull_chunk()
        except RuntimeError:
            warn(f"The stream '{self._cues}' is lost at {self._time_s:.1f} s.")
            self._cue_inlet, markers, stamps = (
                self._lsl.required_inlet(self._cues, self._wait_s),
                [],
                [],
            )
        for (marker, *_), stamp in zip(markers, stamps, strict=True):
            text = marker if isinstance(marker, str) else f"{marker:.15g}"
            if stamp > self._last + _BUFFER_S and not self._stamps_of_cues:
                warn(
                    f"The cues of '{self._cues}' lie far ahead of the signal. Give both one clock."
                )
            self._stamps_of_cues += [stamp] if not self._markers or text in self._markers else []
        last_s = self._time_s - 1 / self.description.rate_hz
        due = [stamp for stamp in self._stamps_of_cues if stamp <= self._last]
        self._stamps_of_cues = [each for each in self._stamps_of_cues[-1000:] if each > self._last]
        return [last_s + stamp - self._last for stamp in due]


def _described(info: Any, name: str) -> Description:
    import pylsl

    if not info.nominal_srate() or info.channel_format() == pylsl.cf_string:
        raise InputError(
            f"The stream '{name}' has no regular rate, or holds texts, so it is no signal. Name "
            "the amplifier's stream with --lsl, and one of markers with --cues."
        )
    names, units, channel = [], [], info.desc().child("channels").child("channel")
    while not channel.empty():
        names.append(channel.child_value("label").strip())
        unit = re.sub(r"\s", "", channel.child_value("unit"))
        unit = _UNITS_AS_POWERS.get(unit, unit)
        units.append(unit if microvolts_in(unit) else None)
        channel = channel.next_sibling("channel")
    count = info.channel_count()
    if len(names) != count:
        return Description(info.nominal_srate(), count, None, (None,) * count)
    return Description(
        info.nominal_srate(), count, tuple(names) if all(names) else None, tuple(units)
    )
