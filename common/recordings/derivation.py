"""Make the channels that were asked for out of those that a file stores."""

import math
from collections import Counter, deque
from collections.abc import Sequence
from functools import lru_cache
from typing import TypeAlias

from common.recordings.header import Channel, Header
from common.recordings.names import COMMON_REFERENCE, Name, follow_one_system, looks_like_eeg, parse

Derivation: TypeAlias = tuple[tuple[int, int], ...]
"""Stored channels by their index, each with the sign with which it is added."""

# Against one of these, a channel still goes by its electrode's name alone.
EARS = ("A1", "A2", "M1", "M2")
REFERENCES = (COMMON_REFERENCE, "LE", "AR", "AV", "AVG", "AVE", "CAR", *EARS)


def stored_names(header: Header) -> list[str]:
    """Each channel's name. A repeated one is numbered: `F1`, `F1#2`."""
    seen = Counter[Name]()
    names = []
    renames = follow_one_system(channel.label for channel in header.channels)
    for channel in header.channels:
        seen[name := parse(channel.label, renames)] += 1
        names.append(f"{name}#{seen[name]}" if seen[name] > 1 else str(name))
    return names


def eeg_channels(header: Header) -> list[str]:
    """The EEG, in the file's order. Only channels at its usual rate count, and no copies."""
    found = [
        (n, c) for n, c in zip(stored_names(header), header.channels, strict=True) if _is_eeg(c)
    ]
    if any(channel.has_unit for _, channel in found):
        found = [(name, channel) for name, channel in found if channel.has_unit]
    rates = Counter(channel.rate_hz for _, channel in found)
    usual = max(rates, key=lambda rate: (rates[rate], rate or 0), default=None)
    return [name for name, channel in found if channel.rate_hz == usual]


def derive(wanted: str, header: Header) -> Derivation | None:
    """As stored, if it is; else a pair is reversed, or made a difference or a chain of others."""
    renames, stored = _parsed(tuple(channel.label for channel in header.channels))
    label, _, number = wanted.rpartition("#") if wanted[-2:-1] == "#" else (wanted, "", "1")
    name = parse(label, renames)
    if matches := [index for index, each in enumerate(stored) if each == name]:
        is_there = number.isdigit() and 1 <= int(number) <= len(matches)
        return ((matches[int(number) - 1], 1),) if is_there else None
    if name.reference == COMMON_REFERENCE:
        own = (
            i
            for i, s in enumerate(stored)
            if s.electrode == name.electrode and s.reference in REFERENCES
        )
        return next((((index, 1),) for index in own), None)
    rates = dict.fromkeys(channel.rate_hz for channel in header.channels)
    for rate_hz in sorted(rates, key=lambda rate: -(rate or math.inf)):
        links = [(i, s) for i, s in enumerate(stored) if header.channels[i].rate_hz == rate_hz]
        if path := _shortest_path(name, links):
            return path
    return None


@lru_cache(maxsize=16)
def _parsed(labels: tuple[str, ...]) -> tuple[bool, tuple[Name, ...]]:
    renames = follow_one_system(labels)
    return renames, tuple(parse(label, renames) for label in labels)


def _shortest_path(pair: Name, links: Sequence[tuple[int, Name]]) -> Derivation:
    """Voltages add up along any path from the electrode to its reference."""
    paths: dict[str, Derivation] = {pair.electrode: ()}
    pending = deque([pair.electrode])
    while pending:
        here = pending.popleft()
        for index, link in links:
            for start, end, sign in ((*link, 1), (link.reference, link.electrode, -1)):
                if start == here and end not in paths:
                    paths[end] = (*paths[here], (index, sign))
                    pending.append(end)
    return paths.get(pair.reference, ())


def _is_eeg(channel: Channel) -> bool:
    is_voltage = channel.microvolts is not None or not channel.has_unit
    return (
        is_voltage and not (channel.is_other or channel.is_copy) and looks_like_eeg(channel.label)
    )
