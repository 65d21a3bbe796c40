"""Channels by name, whatever the spelling, and how to derive one from those that a file stores."""

import math
import re
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from typing import NamedTuple, TypeAlias

from common.io.header import Channel, Header

COMMON_REFERENCE = ""

_RENAMED = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_TEN_FIVE = re.compile(
    r"(FP|AFP?|AFF|FF[CT]|FCC|FTT|CCP|TTP|CPP|TPP|PPO|POO|F[CT]?|CP?|TP?|PO?|OI?|I|N)(\d{1,2}H?|Z)"
)
_NOT_EEG = re.compile(
    r"\W*$|.*(E[CK]G|EMG|EOG|S[AP]O2)|POL\b|[LR]OC$|[LR]E$|HR$|IBI$|STI[ M]|DC ?\d|EXG\d"
    r"|RESP|TEMP\b|TEMPERATURE|PULSE|PLETH|HEART|EFFORT|THOR|ABD|CHEST|CHIN|(AIR)?FLOW|NASAL|SNOR"
    r"|STATUS|TRIG|EVENT|MARK|PHOTIC|BURSTS|SUPPR|VNS|GSR|AUX|GYRO|MISC|ACC(EL|[ _]?[XYZ])"
    r"|(LABELS?|CLASS|TARGET|Y|SEIZURES?|SZ|GRADE|STAGE|ANNOTATIONS?|SUBJECT|EPOCH|TRIAL)$"
)
Derivation: TypeAlias = tuple[tuple[int, int], ...]
"""Stored channels by their index, each with the sign with which it is added."""

# Against one of these, a channel still goes by its electrode's name alone.
EARS = ("A1", "A2", "M1", "M2")
REFERENCES = (COMMON_REFERENCE, "LE", "AR", "AV", "AVG", "AVE", "CAR", *EARS)


class Name(NamedTuple):
    """An electrode, and what it was measured against."""

    electrode: str
    reference: str = COMMON_REFERENCE

    def __str__(self) -> str:
        return f"{self.electrode}-{self.reference}" if self.reference else self.electrode


@cache
def parse(label: str, renames: bool = True) -> Name:
    """Read a channel's label as an electrode and its reference.

    `EEG T3-Ref`, `t7` and `T7..` are one name; `Fp1-F7` is a pair.
    """
    text = re.sub(r"^(EEG|ECOG|SEEG)([ _:-]+(?=\S)|(?=[A-Z]))", "", _bare(label).upper())
    parts = [part.strip(" .") for part in re.split(r"\s*[-–−:/]\s*", text)]
    if len(parts) == 3 and parts[2].isdigit():  # as MNE numbers a repeated label
        parts.pop()
    if len(parts) != 2 or not all(parts) or parts[1].isdigit():
        return Name(_electrode(re.sub(r"[ _]REF$", "", text).strip(" ."), renames))
    reference = (
        COMMON_REFERENCE if re.fullmatch(r"REF\d*|ORG", parts[1]) else _electrode(parts[1], renames)
    )
    return Name(_electrode(parts[0], renames), reference)


def follow_one_system(labels: Iterable[str]) -> bool:
    """Tell whether old and new names, such as T3 and T7, can be taken for one electrode.

    They cannot where both are there, as on a strip of contacts.
    """
    electrodes = {electrode for label in labels for electrode in parse(label, False)}
    return not any({old, new} <= electrodes for old, new in _RENAMED.items())


def looks_like_eeg(label: str) -> bool:
    return not _NOT_EEG.match(parse(label).electrode.upper())


def _bare(label: str) -> str:
    return label.strip().removeprefix("[").removesuffix("]").strip()


def _electrode(name: str, renames: bool) -> str:
    name = _RENAMED.get(name, name) if renames else name
    if _TEN_FIVE.fullmatch(name):
        return name.replace("FP", "Fp").replace("Z", "z").replace("H", "h")
    return name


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
    """List the EEG channels in the file's order: those at the commonest rate, without copies."""
    found = [
        (n, c) for n, c in zip(stored_names(header), header.channels, strict=True) if _is_eeg(c)
    ]
    if any(channel.has_unit for _, channel in found):
        found = [(name, channel) for name, channel in found if channel.has_unit]
    rates = Counter(channel.rate_hz for _, channel in found)
    usual = max(rates, key=lambda rate: (rates[rate], rate or 0), default=None)
    return [name for name, channel in found if channel.rate_hz == usual]


def derive(wanted: str, header: Header) -> Derivation | None:
    """Find how to get a channel from the stored ones; None if there is no way.

    A stored channel is taken as it is. Otherwise a pair is reversed, or made a difference or a
    chain of others.
    """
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
    """Find the shortest chain of stored channels from a pair's electrode to its reference.

    Voltages add up along any such path.
    """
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
