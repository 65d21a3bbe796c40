"""What a recording's file says of itself."""

import dataclasses
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from common.errors import InputError

_MICROVOLTS = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
_SPELLINGS = {
    "micro": "u",
    "milli": "m",
    "nano": "n",
    "volts": "v",
    "volt": "v",
    "µ": "u",
    "μ": "u",
}
_PLAUSIBLE_UV = (0.1, 20_000)  # as a typical channel's standard deviation
_NO_UNIT = ("", "n/a", "unknown", "?", "-")


class Annotation(NamedTuple):
    """A labelled event, with its onset and duration in seconds."""

    onset_s: float
    duration_s: float
    label: str


class Stretch(NamedTuple):
    """Signal without a break. A file holds its stretches end to end, whatever their true times."""

    onset_s: float
    duration_s: float


@dataclass(frozen=True)
class Channel:
    """One channel of a recording, as its file describes it.

    unit: as the file spells it; empty where it gives none.
    is_other: the file marks it as something other than EEG.
    flaw: why its samples cannot be used, if they cannot.
    is_copy: an earlier channel has the same label and the same samples.
    is_bad: the file marks it as a bad channel.
    position: in metres, in MNE's head frame.
    """

    label: str
    rate_hz: float | None
    samples: int
    unit: str = ""
    is_other: bool = False
    flaw: str = ""
    is_copy: bool = False
    is_bad: bool = False
    position: tuple[float, ...] | None = None

    @property
    def has_unit(self) -> bool:
        return self.unit.lower() not in _NO_UNIT

    @property
    def microvolts(self) -> float | None:
        """How many microvolts one unit is, if the unit is a voltage."""
        return microvolts_in(self.unit)


@dataclass(frozen=True)
class Header:
    """A recording's channels, timing and annotations, as its file gives them.

    stretches: empty for a file that is one stretch from time zero.
    start: the date and time of time zero, in ISO 8601.
    customary_unit: what the format's users take for granted where a file names none.
    notes: repairs that the reader made, of which the user is warned.
    """

    channels: tuple[Channel, ...]
    stretches: tuple[Stretch, ...] = ()
    annotations: tuple[Annotation, ...] = ()
    start: str | None = None
    notes: tuple[str, ...] = ()
    customary_unit: str = ""

    @property
    def recorded(self) -> tuple[Stretch, ...]:
        first = self.channels[0] if self.channels else None
        if self.stretches or first is None or first.rate_hz is None:
            return self.stretches
        return (Stretch(0.0, first.samples / first.rate_hz),)

    @property
    def duration_s(self) -> float:
        """The time in seconds up to the end of the last stretch, with any gaps."""
        return sum(self.recorded[-1]) if self.recorded else 0.0

    def completed(self, rate_hz: float | None, unit: str | None) -> "Header":
        """Return a copy with this rate and this unit wherever the file gives none."""
        unit = unit or self.customary_unit
        channels = (
            dataclasses.replace(
                c, rate_hz=c.rate_hz or rate_hz, unit=c.unit if c.has_unit else unit
            )
            for c in self.channels
        )
        return dataclasses.replace(self, channels=tuple(channels))

    def to_facts(self) -> dict[str, Any]:
        return vars(self) | {"channels": [vars(channel) for channel in self.channels]}

    @classmethod
    def from_facts(cls, facts: dict[str, Any]) -> "Header":
        return cls(
            tuple(
                Channel(**c | {"position": c["position"] and tuple(c["position"])})
                for c in facts["channels"]
            ),
            tuple(Stretch(*stretch) for stretch in facts["stretches"]),
            tuple(Annotation(*annotation) for annotation in facts["annotations"]),
            facts["start"],
            tuple(facts["notes"]),
            facts["customary_unit"],
        )


def microvolts_in(unit: str) -> float | None:
    spelt = re.sub("|".join(_SPELLINGS), lambda word: _SPELLINGS[word[0]], unit.strip().lower())
    return _MICROVOLTS.get(spelt)


def checked_unit(unit: str) -> str:
    if microvolts_in(unit) is None:
        raise InputError(f"'{unit}' is not a unit of voltage. Write V, mV or uV.")
    return unit


def is_plausible(spread_uv: float) -> bool:
    """Whether the channels of any EEG could typically have this standard deviation."""
    return _PLAUSIBLE_UV[0] <= spread_uv <= _PLAUSIBLE_UV[1]
