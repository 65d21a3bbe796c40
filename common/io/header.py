"""What a recording's file says of itself."""

import dataclasses
import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from common.io.projectors import Projectors
from common.pipeline import Array
from common.units import microvolts_in

# MNE, BrainVision and EDF+ hypnograms keep these among a file's events, but they are no events.
BOOKKEEPING = re.compile(r"(?i)(bad|edge).*|boundary|-99|new segment/.*|sleep stage \?")
SKIP = "BAD_ACQ_SKIP"  # MNE's mark of samples that only fill a gap
TRIGGER_UNIT = "trigger"  # a reader gives it to a channel that its file declares to be one
_NO_UNIT = re.compile(r"|n/a|unknown|\?|-|[^a-z]{1,3}v", re.IGNORECASE)  # or a garbled µV
LONGEST_PULSE_S = 0.25  # a trigger that is held no longer marks a moment


class Annotation(NamedTuple):
    """A labelled event, with its onset and duration in seconds, and the rest of its table's row."""

    onset_s: float
    duration_s: float
    label: str
    cells: dict[str, Any] = {}

    @property
    def identity(self) -> tuple[float, float, str]:
        """What events are sorted and told apart by."""
        return self.onset_s, self.duration_s, self.label


class Runs(NamedTuple):
    """The first sample and the code of each run in a channel, which `is_written` if it is text."""

    channel: int
    firsts: list[int]
    codes: list[int]
    is_written: bool


class Triggers(NamedTuple):
    """The events of one channel of codes.

    omissions: what it holds that is no event.
    sums: how many events began while another code was on.
    are_annotations: whether the header has them among its annotations.
    """

    channel: str
    events: tuple[Annotation, ...]
    omissions: tuple[str, ...]
    sums: int
    are_annotations: bool = False


class Stretch(NamedTuple):
    """Signal without a break. A file holds its stretches end to end, whatever their true times."""

    onset_s: float
    duration_s: float


@dataclass(frozen=True)
class Channel:
    """One channel of a recording, as its file describes it.

    unit: as the file spells it; empty where it gives none.
    is_other: the file marks it as something other than EEG.
    is_declared: the file marks it as EEG, whatever its name.
    flaw: why its samples cannot be used, if they cannot.
    is_copy: an earlier channel has the same label and the same samples.
    is_bad: the file marks it as a bad channel.
    position: in metres, in MNE's head frame.
    holes: the runs [from, to) of stored samples that are NaN, or that the recorder skipped.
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
    is_declared: bool = False
    holes: tuple[tuple[int, ...], ...] = ()

    @property
    def has_unit(self) -> bool:
        return self.microvolts is not None or not _NO_UNIT.fullmatch(self.unit)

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
    markers: events that are counted in stored samples, as those of a column of words.
    runs: what its channels of codes hold.
    triggers: the events in those, once the header is complete.
    time_of_day_s: of time zero, where the file gives that but no date.
    first_sample: the number that MNE's event files give the first sample.
    is_rate_guessed: whether the rate is an estimate from uneven times, so that a stated one wins.
    projectors: those that its signals go through when they are read.
    """

    channels: tuple[Channel, ...]
    stretches: tuple[Stretch, ...] = ()
    annotations: tuple[Annotation, ...] = ()
    start: str | None = None
    notes: tuple[str, ...] = ()
    customary_unit: str = ""
    markers: tuple[Annotation, ...] = ()
    runs: tuple[Runs, ...] = ()
    triggers: tuple[Triggers, ...] = ()
    time_of_day_s: float | None = None
    first_sample: int = 0
    is_rate_guessed: bool = False
    projectors: Projectors | None = None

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

    @property
    def is_unnamed(self) -> bool:
        """Whether the channels have only numbers."""
        return all(channel.label.isdigit() for channel in self.channels)

    @property
    def has_events(self) -> bool:
        return any(not BOOKKEEPING.fullmatch(a.label) for a in (*self.annotations, *self.markers))

    def broken_at(self, stored_s: Iterable[float]) -> "Header":
        """Add breaks at some times, which are counted without the gaps."""
        breaks_s, stretches, first_s = sorted(stored_s), list[Stretch](), 0.0
        for onset_s, duration_s in self.recorded if breaks_s else ():
            within_s = (s - first_s for s in breaks_s if 1e-9 < s - first_s < duration_s - 1e-9)
            edges_s = itertools.pairwise([0.0, *map(float, within_s), duration_s])
            stretches += [Stretch(onset_s + start_s, end_s - start_s) for start_s, end_s in edges_s]
            first_s += duration_s
        return dataclasses.replace(self, stretches=tuple(stretches) or self.stretches)

    def with_skips(self) -> "Header":
        """Make a hole in every channel wherever an annotation says that nothing was acquired."""
        skips_s = [
            (a.onset_s, a.onset_s + a.duration_s) for a in self.annotations if a.label == SKIP
        ]
        if not (skips_s and self.recorded):
            return self
        true_s = np.cumsum(self.recorded, axis=1).ravel()
        passed_s = np.cumsum([(0, each.duration_s) for each in self.recorded])
        stored_s = np.interp(skips_s, true_s, passed_s)
        channels = []
        for channel in self.channels:
            edges = np.round(stored_s * (channel.rate_hz or 0)).astype(int).tolist()
            holes = (*channel.holes, *((start, stop) for start, stop in edges))
            channels.append(dataclasses.replace(channel, holes=holes))
        return dataclasses.replace(self, channels=tuple(channels))

    def usable(self, channels: Sequence[Channel]) -> list[tuple[Stretch, int]]:
        """List the stretches in which all these channels have signal, with their first samples."""
        rate_hz, found, first = channels[0].rate_hz or 1, [], 0
        holes = sorted({hole for channel in channels for hole in channel.holes})
        for stretch in self.recorded:
            at, stop = first, first + round(stretch.duration_s * rate_hz)
            within = [(start, end) for start, end in holes if start < stop and end > first]
            for start, end in [*within, (stop, stop)] if within else ():
                if start > at:
                    onset_s = stretch.onset_s + (at - first) / rate_hz
                    found.append((Stretch(onset_s, (start - at) / rate_hz), at))
                at = max(at, end)
            found += [] if within else [(stretch, first)]
            first = stop
        return found

    def times_s(self, samples: Array, rate_hz: float) -> Array:
        """Find the true times of stored samples, which pass over the gaps."""
        onsets_s, durations_s = np.reshape(self.recorded or [(0, 0)], (-1, 2)).T
        firsts = np.round((np.cumsum(durations_s) - durations_s) * rate_hz)
        within = (np.searchsorted(firsts, samples, "right") - 1).clip(min=0)
        return np.asarray(np.round(onsets_s[within] + (samples - firsts[within]) / rate_hz, 9))

    def completed(self, rate_hz: float | None, unit: str | None) -> "Header":
        """Return a copy with this rate and this unit wherever the file gives none that holds."""
        header = self.at_rate(rate_hz) if rate_hz and self.is_rate_guessed else self
        unit, has_voltage = unit or self.customary_unit, any(c.microvolts for c in self.channels)
        channels = (
            dataclasses.replace(
                c,
                rate_hz=c.rate_hz or rate_hz,
                unit=unit if unit and not (c.has_unit and has_voltage) else c.unit,
            )
            for c in header.channels
        )
        return dataclasses.replace(header, channels=tuple(channels))._with_markers()

    def at_rate(self, rate_hz: float) -> "Header":
        """Replace a guessed rate. A stretch keeps its onset, unless the one before runs longer."""
        longer = (self.channels[0].rate_hz or rate_hz) / rate_hz if self.channels else 1
        stretches = itertools.accumulate(
            (Stretch(onset_s, duration_s * longer) for onset_s, duration_s in self.stretches),
            lambda before, own: own._replace(onset_s=max(own.onset_s, sum(before))),
        )
        channels = tuple(dataclasses.replace(c, rate_hz=rate_hz) for c in self.channels)
        return dataclasses.replace(
            self, channels=channels, stretches=tuple(stretches), is_rate_guessed=False
        )

    def timed(self, markers: Sequence[Annotation], rate_hz: float) -> tuple[Annotation, ...]:
        """Give events that are counted in samples their times. A pulse marks a moment."""
        onsets_s = self.times_s(np.array([each.onset_s for each in markers]), rate_hz)
        longest = max(1, LONGEST_PULSE_S * rate_hz)
        return tuple(
            Annotation(onset_s, 0.0 if samples <= longest else samples / rate_hz, label)
            for onset_s, (_, samples, label, _) in zip(onsets_s.tolist(), markers, strict=True)
        )

    def _with_markers(self) -> "Header":
        """Turn the markers into annotations, once there is a rate."""
        if not (self.markers and (rate_hz := self.channels[0].rate_hz)):
            return self
        annotations = (*self.annotations, *self.timed(self.markers, rate_hz))
        return dataclasses.replace(self, annotations=annotations, markers=())

    def to_facts(self) -> dict[str, Any]:
        channels = [vars(channel) for channel in self.channels]
        projectors = self.projectors and vars(self.projectors)
        return vars(self) | {"channels": channels, "projectors": projectors}

    @classmethod
    def from_facts(cls, facts: dict[str, Any]) -> "Header":
        def channel(fields: dict[str, Any]) -> Channel:
            position, holes = fields["position"], tuple(map(tuple, fields["holes"]))
            place = position and tuple(position)
            return dataclasses.replace(Channel(**fields), position=place, holes=holes)

        return dataclasses.replace(
            cls(**facts),
            channels=tuple(map(channel, facts["channels"])),
            stretches=tuple(map(Stretch._make, facts["stretches"])),
            annotations=tuple(map(Annotation._make, facts["annotations"])),
            markers=tuple(map(Annotation._make, facts["markers"])),
            runs=tuple(map(Runs._make, facts["runs"])),
            triggers=(),
            notes=tuple(facts["notes"]),
            projectors=Projectors.from_json(facts["projectors"]),
        )
