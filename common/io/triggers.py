"""Events from a channel that holds codes: a trigger channel, or a column of markers or labels."""

import dataclasses
import re

import numpy as np

from common.io.header import TRIGGER_UNIT, Annotation, Channel, Header
from common.io.readers.reader import Reader
from common.pipeline import Array

_PULSES = re.compile(
    r"status|sti ?\d+|ttl|(stim|trig|mark|event)(?!.*(index|type|hardware|date|duration)).*"
)
_STATES = re.compile(r"labels?|class|target|y|stage|annotations?")  # where 0 is a label too
_FLAGS = re.compile(r"seizures?|sz|bursts?")  # where 1 means the column's name
_SUMMARY = re.compile(r".*(value.*|014|101)")  # among several, this one has all events
_MOST_CODES = 4096
_MOST_CHANGES = 200_000


def holds_codes(label: str) -> bool:
    name = label.strip().casefold()
    return any(kind.fullmatch(name) for kind in (_PULSES, _STATES, _FLAGS))


def with_markers(reader: Reader, header: Header) -> Header:
    """Add the events of the first channel that has any."""
    found = [
        index
        for index, c in enumerate(header.channels)
        if (c.unit == TRIGGER_UNIT or holds_codes(c.label)) and not (c.is_declared or c.flaw)
    ]
    found.sort(key=lambda index: not _SUMMARY.fullmatch(header.channels[index].label.casefold()))
    for index in found:
        if markers := _markers(reader, index, header.channels[index]):
            return dataclasses.replace(header, markers=markers, marker_channel=index)
    return header


def _markers(reader: Reader, index: int, channel: Channel) -> tuple[Annotation, ...]:
    name = channel.label.strip().casefold()
    if (changes := _changes(reader, index, is_status=name == "status")) is None:
        return ()
    firsts, codes = changes
    if name == "status":  # BioSemi's unconnected inputs stay high
        codes &= ~np.bitwise_and.reduce(codes)
    is_flag, has_zero = _FLAGS.fullmatch(name) and codes.max() == 1, _STATES.fullmatch(name)
    lengths = np.diff(firsts, append=channel.samples)
    return tuple(
        Annotation(first, length, name if is_flag else str(code))
        for first, length, code in zip(
            firsts.tolist(), lengths.tolist(), codes.tolist(), strict=True
        )
        if code or has_zero
    )


def _changes(reader: Reader, index: int, *, is_status: bool) -> tuple[Array, Array] | None:
    """Find each run's first sample and its code, unless the channel holds a measurement."""
    firsts, codes, last = [], [], np.int64(-(2**62))
    for start, (block,) in reader.blocks([index]):
        values = np.nan_to_num(block, posinf=0, neginf=0).clip(-(2**31), 2**31)
        own = np.round(values).astype(np.int64)
        if np.abs(values - own).max() > 0.1:  # EDF's 16 bits leave a code a little off
            return None
        own &= 0xFFFF if is_status else -1  # the higher bits report the amplifier's state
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
