"""What files beside a recording say of it, as those of BIDS do."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

from common.errors import InputError
from common.io.channels import parse
from common.io.header import Channel, Header, Stretch
from common.units import microvolts_in


@dataclass(frozen=True)
class Sidecar:
    """The channels that are EEG, something else or bad, their units, and an epoch's length.

    names: the user's, for the channels of a file that only numbers them.
    """

    eeg: tuple[str, ...] = ()
    other: tuple[str, ...] = ()
    bad: tuple[str, ...] = ()
    units: tuple[tuple[str, str], ...] = ()
    epoch_s: float | None = None
    names: tuple[str, ...] = ()

    def applied(self, header: Header, path: Path) -> Header:
        if self == Sidecar():
            return header
        if self.names and header.is_unnamed:
            header = self._named(header, path)
        named = dict.fromkeys((*self.eeg, *self.other, *self.bad, *dict(self.units)))
        by_meaning = {parse(name): name for name in named}
        names = [
            c.label if c.label in named else by_meaning.get(parse(c.label)) for c in header.channels
        ]
        notes = header.notes
        if absent := [name for name in (*self.eeg, *self.bad) if name not in names]:
            notes += (f"its channels.tsv names {', '.join(absent[:8])}, which it does not have",)
        channels = tuple(map(self._channel, header.channels, names))
        return replace(header, channels=channels, stretches=self._stretches(header), notes=notes)

    def _named(self, header: Header, path: Path) -> Header:
        """Name all channels, or else those that are not known to be counters or states."""
        channels = list(header.channels)
        signals = [at for at, channel in enumerate(channels) if not channel.is_other]
        places = range(len(channels)) if len(channels) == len(self.names) else signals
        if len(places) != len(self.names):
            raise InputError(
                f"{path} has {len(channels)} channels, but the setting 'channel-names' has "
                f"{len(self.names)} names. Give one for each, in the file's order."
            )
        for at, name in zip(places, self.names, strict=True):
            channels[at] = replace(channels[at], label=name)
        return replace(header, channels=tuple(channels))

    def _channel(self, channel: Channel, name: str | None) -> Channel:
        unit = next((unit for own, unit in self.units if own == name and microvolts_in(unit)), None)
        return replace(
            channel,
            is_declared=name in self.eeg or (channel.is_declared and name not in self.other),
            is_other=name in self.other or (channel.is_other and name not in self.eeg),
            is_bad=channel.is_bad or name in self.bad,
            unit=unit if unit and not channel.has_unit else channel.unit,
        )

    def _stretches(self, header: Header) -> tuple[Stretch, ...]:
        """Put a break after each epoch, unless the file has breaks of its own."""
        if self.epoch_s is None or len(header.recorded) != 1:
            return header.stretches
        rate_hz, samples = header.channels[0].rate_hz or 1, header.channels[0].samples
        # MNE counts an epoch's length from its first sample to its last, which is one sample less.
        lengths = (math.floor(self.epoch_s * rate_hz + 0.5) + more for more in (0, 1))
        if not (length := next((n for n in lengths if n and samples % n == 0), 0)):
            raise InputError(
                f"Its EpochLength of {self.epoch_s:g} s does not divide its {header.duration_s:g} "
                "s. Correct that in its JSON file."
            )
        return tuple(
            Stretch(first / rate_hz, length / rate_hz) for first in range(0, samples, length)
        )
