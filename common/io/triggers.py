"""Events from a channel that holds codes: a trigger channel, or a column of markers or labels.

A file's runs of one code are among its facts. Its events follow from those and from the user's
mask, by the rules of `mne.find_events`.
"""

import re
from dataclasses import replace

import numpy as np

from common.io.header import LONGEST_PULSE_S, TRIGGER_UNIT, Annotation, Header, Runs, Triggers
from common.io.readers.reader import Reader
from common.io.readers.text import TextReader
from common.pipeline import Array

_PULSES = re.compile(
    r"status|sti ?\d+|ttl|(stim|trig|mark|event)(?!.*(index|type|hardware|date|duration)).*"
)
_STATES = re.compile(r"labels?|class|target|y|stage|annotations?")  # where 0 is a label too
_FLAGS = re.compile(r"seizures?|sz|bursts?")  # where 1 means the column's name
_SUMMARY = re.compile(r".*(value.*|014|101)")  # among several, this one has all events
_MOST_CODES = 4096
_MOST_CHANGES = 200_000

# BioSemi's Status has 16 inputs. Its higher bits report the amplifier's state.
_INPUTS, _UPPER_INPUTS, _RESUMED = 0xFFFF, 0xFF00, 1 << 16


def with_runs(reader: Reader, header: Header) -> Header:
    """Add the runs of each channel of codes, and a break wherever a BioSemi was paused."""
    found = []
    for index in sorted(_coded(header), key=lambda i: not _SUMMARY.fullmatch(_name(header, i))):
        if (changes := _changes(reader, index)) is None:
            continue
        firsts, codes = changes
        channel, name = header.channels[index], _name(header, index)
        if name == "status" and channel.unit == TRIGGER_UNIT:
            resumed = firsts[1:][np.diff(codes & _RESUMED) > 0]
            header = header.broken_at(resumed / (channel.rate_hz or 1))
        firsts, codes = _joined(firsts, codes & (_INPUTS if name == "status" else -1))
        if codes.any() or _STATES.fullmatch(name):
            found.append(
                Runs(index, firsts.tolist(), codes.tolist(), isinstance(reader, TextReader))
            )
            if _SUMMARY.fullmatch(name):
                break
    return replace(header, runs=tuple(found))


def with_triggers(header: Header, mask: int | None) -> Header:
    """Find the events of a completed header's runs. The first serve a file that has no others."""
    found = [own for runs in header.runs if (own := _triggers(header, runs, mask))]
    if found and not header.has_events:
        are_timed = header.channels[0].rate_hz  # without a rate, they stay in samples
        annotations = (*header.annotations, *(found[0].events if are_timed else ()))
        header = replace(header, annotations=annotations)
        found[0] = found[0]._replace(are_annotations=True)
    return replace(header, triggers=tuple(found))


def _name(header: Header, index: int) -> str:
    return header.channels[index].label.strip().casefold()


def _coded(header: Header) -> list[int]:
    return [
        index
        for index, c in enumerate(header.channels)
        if c.unit == TRIGGER_UNIT
        or any(kind.fullmatch(_name(header, index)) for kind in (_PULSES, _STATES, _FLAGS))
        if not (c.is_declared or c.flaw)
    ]


def _triggers(header: Header, runs: Runs, mask: int | None) -> Triggers | None:
    channel, name = header.channels[runs.channel], _name(header, runs.channel)
    firsts, codes = np.array(runs.firsts), np.array(runs.codes)
    is_flag = _FLAGS.fullmatch(name) and codes.max() == 1
    if is_flag or _STATES.fullmatch(name):
        pulses = _Pulses(firsts, codes, channel.samples)
        is_event = codes != 0 if is_flag else np.full(len(codes), True)
    elif runs.is_written and (pulses := _Pulses(firsts, codes, channel.samples)).rests_at(-1):
        is_event = codes != -1  # so 0 is a code too
    else:
        pulses = _Pulses(*_joined(firsts, codes & (mask or -1)), channel.samples)
        longest = max(1, LONGEST_PULSE_S * (channel.rate_hz or 0))
        pulses.clear_idle_level(longest, is_status=name == "status" and not mask)
        pulses.drop_transitions()
        is_event = pulses.onsets(is_written=runs.is_written)
    each = (own[is_event].tolist() for own in (pulses.firsts, pulses.lengths, pulses.codes))
    markers = [
        Annotation(first, length, name if is_flag else str(code))
        for first, length, code in zip(*each, strict=True)
    ]
    events = header.timed(markers, channel.rate_hz) if channel.rate_hz else tuple(markers)
    return Triggers(channel.label, events, (*pulses.omissions,), pulses.sums) if events else None


class _Pulses:
    """A trigger channel as runs of one code, with an account of those that are no events."""

    def __init__(self, firsts: Array, codes: Array, samples: int) -> None:
        self.firsts, self.codes, self._samples = firsts, codes, samples
        self.omissions: list[str] = []
        self.sums = 0

    @property
    def lengths(self) -> Array:
        return np.diff(self.firsts, append=self._samples)

    def rests_at(self, level: int) -> bool:
        return bool(2 * self.lengths[self.codes == level].sum() > self._samples)

    def clear_idle_level(self, longest_pulse: float, *, is_status: bool) -> None:
        """Make zero of the level at which the channel rests, if it has one.

        It fills most of the time. Unlike a code that is held, it lies between short pulses, or
        before and between all others of several codes. A channel that returns to zero rests there.
        """
        levels, which = np.unique(self.codes, return_inverse=True)
        times = np.bincount(which, self.lengths)
        level = int(levels[times.argmax()])
        is_other = self.codes != level
        is_idle = (
            self.rests_at(level)
            and is_other.any()
            and (not level or np.count_nonzero(self.codes[1:-1] == 0) < 2)
            and (
                np.median(self.lengths[is_other]) <= longest_pulse
                or (len(levels) > 2 and not (is_other & np.r_[True, is_other[:-1]]).any())
            )
        )
        if level and is_idle and self.codes[is_other].any():
            self.codes = np.where(is_other, self.codes, 0)
            self.omissions.append(f"the idle level, {level}")
        upper = level & _UPPER_INPUTS
        if is_status and (is_idle or upper == _UPPER_INPUTS):  # unconnected inputs stay high
            self.codes = np.where(self.codes, self.codes ^ upper, 0)
        self.firsts, self.codes = _joined(self.firsts, self.codes)

    def drop_transitions(self) -> None:
        """Pass over the single samples in which a port's lines switch, beside a longer code."""
        is_single = self.lengths == 1
        is_code = np.r_[False, (self.codes != 0) & ~is_single, False]
        before, after = is_code[:-2], is_code[2:]
        is_stray = is_single & np.where(self.codes, before | after, before & after)
        is_stray[0] = False
        if count := int((is_stray & (self.codes != 0)).sum()):
            self.omissions.append(f"{count:,} transition(s) of one sample")
        self.firsts, self.codes = _joined(self.firsts[~is_stray], self.codes[~is_stray])

    def onsets(self, *, is_written: bool) -> Array:
        """Flag the runs that are events: those that rise or, where codes are held, all changes.

        What a program has written into a column is an event unless it is a return to the last code.
        """
        codes, is_on = np.abs(self.codes), self.codes != 0
        before, earlier = np.r_[0, codes[:-1]], np.r_[0, 0, codes[:-2]][: len(codes)]
        are_held = is_on[1:-1].all() and 2 * self.lengths[is_on].sum() > self._samples
        is_event = is_on & (are_held | (codes > before) | (is_written & (codes != earlier)))
        if count := int((is_on & ~is_event).sum()):
            self.omissions.append(f"{count:,} fall(s) to a lower code")
        if not (are_held or is_written):
            self.sums = int((is_event & (before != 0) & (codes & before == before)).sum())
        if is_event[0] and not is_written:
            is_event[0] = False
            self.omissions.append(f"the code {self.codes[0]}, which is on from the first sample")
        return np.asarray(is_event)


def _joined(firsts: Array, codes: Array) -> tuple[Array, Array]:
    """Make one run of neighbours that have the same code."""
    is_new = np.r_[True, codes[1:] != codes[:-1]]
    return firsts[is_new], codes[is_new]


def _changes(reader: Reader, index: int) -> tuple[Array, Array] | None:
    """Find each run's first sample and its code, unless the channel holds a measurement."""
    firsts, codes, last = [], [], np.int64(-(2**62))
    is_status = _name(reader.header, index) == "status"
    for start, (block,) in reader.blocks([index]):
        values = np.nan_to_num(block, posinf=0, neginf=0).clip(-(2**31), 2**31)
        own = np.round(values).astype(np.int64)
        if np.abs(values - own).max() > 0.1:  # EDF's 16 bits leave a code a little off
            return None
        own &= _INPUTS | _RESUMED if is_status else -1
        changes = np.flatnonzero(np.diff(own, prepend=last))
        firsts.append(start + changes)
        codes.append(own[changes])
        last = own[-1]
        if sum(map(len, firsts)) > min(
            _MOST_CHANGES, 2 + reader.header.channels[index].samples / 4
        ):
            return None
    if not codes or len(np.unique(np.concatenate(codes))) > _MOST_CODES:
        return None
    return np.concatenate(firsts), np.concatenate(codes)
