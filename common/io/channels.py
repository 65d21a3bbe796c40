"""Channels by name, whatever the spelling, and how to derive one from those that a file stores."""

import math
import re
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from common.errors import InputError
from common.io.header import Channel, Header
from common.pipeline import Array

COMMON_REFERENCE = ""

_RENAMED = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_TEN_FIVE = re.compile(
    r"(FP|AFP?|AFF|FF[CT]|FCC|FTT|CCP|TTP|CPP|TPP|PPO|POO|F[CT]?|CP?|TP?|PO?|OI?|I|N)(\d{1,2}H?|Z)"
)
_NOT_EEG = re.compile(
    r"\W*$|\$|.*(E[CK]G|EMG|EOG|S[AP]O2)|POL\b|[LR]OC$|[LR]E$|HR$|IBI$|STI[ M]|DC ?\d|EXG\d"
    r"|RESP|TEMP\b|TEMPERATURE|PULSE|PLETH|HEART|EFFORT|THOR|ABD|CHEST|CHIN|(AIR)?FLOW|NASAL|SNOR"
    r"|STATUS|TRIG|EVENT|MARK|PHOTIC|BURSTS|SUPPR|VNS|GSR|AUX|GYRO|MISC|ACC(EL|[ _]?[XYZ])"
    r"|(LABELS?|CLASS|TARGET|Y|SEIZURES?|SZ|GRADE|STAGE|ANNOTATIONS?|SUBJECT|EPOCH|TRIAL)$"
    # Counters, clocks, markers, contact quality, motion, other sensors and derived values:
    r"|.*(COUNTER|TIMESTAMP|MARKER|TRIGGER|BATTERY|QUALITY|IMPEDANCE|GYRO|ACCEL|MAGNETO|INTERPOLATED)"
    r"|(.*[^A-Z])?(TIME|CLOCK|INDEX|IDX|SAMPLES?|PACKET|PACKAGE|SEQUENCE|COUNT|OTHER|AUX|SYNC|TTL"
    r"|STIM(ULUS)?|MOTION|MEMS|QUAT[A-Z]*|MAG[ _]?[XYZ]|ERG|PLET|PPG|EDA|E?T?CO2|LIGHT|POSITION"
    r"|PRESSURE|VALIDATION|ANALOG|DIGITAL|DELTA|THETA|ALPHA|BETA|GAMMA|ATTENTION|MEDITATION|HEADBANDON"
    r"|HORSESHOE|CONTACT[ _]?Q[A-Z]*|BLINK)([^A-Z]|$)"
    r"|.*(RAWCQ|POORSIGNAL|BLINK|EVENT|STATUS|DETECTION|FLOW|CHIN|CANNULA|(LOW|HIGH|MID)(ALPHA|BETA|GAMMA))"
    r"|(ALPHA|BETA|GAMMA)(LOW|HIGH|MID)|SAMPLING"
    # What sleep laboratories and clinical amplifiers record beside the EEG:
    r"|(MKR|PULS|BEAT|PNG|XYZ)\d?[+-]?$|(OSAT|PR|H\.R|PTAF|[XYZ]_DIR)$|THERM|SOUND|AUDIO|PHOTO|DIODE|CPAP"
    r"|(.*[^A-Z])?LEGS?([^A-Z]|$)|[LR]LEG"
    # Short words could name a depth electrode, so they count only beside another word.
    r"|(CQ|EQ|HSI|IMP|MOT|POW|PM|FW|ACC)[ _.][A-Z]|.*[A-Z\d][ _.](CQ|EQ|IMP)$|SEQ$"
)
_CONTACT = re.compile(r"POL ([A-Z]+'?) ?\d+")
_AUXILIARY_INPUTS = {"X", "PG", "BP", "E"}  # of Nihon Kohden's scalp recordings

Derivation: TypeAlias = tuple[tuple[int, float], ...]
"""Stored channels by their index, each with the factor with which it is added."""

_MOST_ADDED = 8  # channels, one by one; more are quicker as a product of matrices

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
    text = re.sub(r"^(EEG|ECOG|SEEG)([ _:.-]+(?=\S)|(?=[A-Z]))", "", _bare(label).upper())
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


def is_scalp_name(label: str) -> bool:
    return bool(_TEN_FIVE.fullmatch(parse(label).electrode.upper()))


def names_another_signal(label: str) -> bool:
    """Whether a name is one that no electrode in or on a head would have."""
    return bool(
        re.search(r"E[CK]G|EMG|EOG|S[AP]O2|STATUS|TRIG|MARKER|COUNTER|GYRO|TIME", label.upper())
    )


def looks_like_eeg(label: str) -> bool:
    electrode, reference = parse(label)
    is_eye = electrode in ("E1", "E2") and reference in (*EARS, "Fpz")  # as the AASM names them
    return not (is_eye or _NOT_EEG.match(electrode.upper()))


def _bare(label: str) -> str:
    return label.strip().removeprefix("[").removesuffix("]").strip()


def _electrode(name: str, renames: bool) -> str:
    name = _RENAMED.get(name, name) if renames else name
    if _TEN_FIVE.fullmatch(name):
        return name.replace("FP", "Fp").replace("Z", "z").replace("H", "h")
    return name


def header_of(labels: Iterable[str]) -> Header:
    """Make the header of channels of which only the names are known."""
    return Header(tuple(Channel(label, None, 0) for label in labels))


def stored_names(header: Header) -> list[str]:
    """List each channel's name.

    Channels whose labels differ, but would give one name, go by their labels: `EEG 001` and
    `ECOG 001`. A label that is repeated is numbered: `F1`, `F1#2`.
    """
    labels = tuple(channel.label for channel in header.channels)
    parsed, spellings = _parsed(labels)[1], defaultdict[Name, list[str]](list)
    for name, channel in zip(parsed, header.channels, strict=True):
        spellings[name] += [] if channel.is_copy else [channel.label]
    seen, names = Counter[Name](), []
    for name, label in zip(parsed, labels, strict=True):
        seen[name] += 1
        if len(set(spellings[name])) > 1 and labels.count(label) == 1:
            names.append(label)
        else:
            names.append(f"{name}#{seen[name]}" if seen[name] > 1 else str(name))
    return names


def eeg_channels(header: Header) -> list[str]:
    """List the EEG channels in the file's order, with those that are marked as bad."""
    reasons = why_not_eeg(header)
    return [name for name, reason in zip(stored_names(header), reasons, strict=True) if not reason]


def bad_channels(header: Header, names: Iterable[str]) -> list[str]:
    """List those of some channels or pairs that need a channel which is marked as bad."""
    marked = {index for index, channel in enumerate(header.channels) if channel.is_bad}
    return [n for n in names if marked and any(i in marked for i, _ in derive(n, header) or ())]


def why_not_eeg(header: Header) -> list[str]:
    """Say for each channel why it does not count as EEG. For one that does, the text is empty."""
    channels = header.channels
    reasons = list(map(_why_not_eeg, channels, stored_names(header)))
    if any(c.has_unit and not reason for c, reason in zip(channels, reasons, strict=True)):
        reasons = [
            r or ("" if c.has_unit else "without a unit")
            for c, r in zip(channels, reasons, strict=True)
        ]
    rates = Counter(c.rate_hz for c, reason in zip(channels, reasons, strict=True) if not reason)
    usual = max(rates, key=lambda rate: (rates[rate], rate or 0), default=None)
    return [
        reason or ("" if channel.rate_hz == usual else "at another rate than most of the EEG")
        for channel, reason in zip(channels, reasons, strict=True)
    ]


def _why_not_eeg(channel: Channel, name: str) -> str:
    if channel.is_other:
        return "not EEG by type or content"
    if not (channel.is_declared or looks_like_eeg(name.partition("#")[0])):
        return "not EEG by name"
    if channel.has_unit and channel.microvolts is None:
        return "not in a unit of voltage"
    return "a copy of another channel" if channel.is_copy else ""


def derive_all(names: Sequence[str], header: Header) -> list[Derivation | None]:
    """Derive each of some channels, and refuse two names that lead to the same one."""
    # Beside `A1#2`, the name `A1` means the first of that kind, however that is spelt.
    found = [derive(f"{name}#1" if f"{name}#2" in names else name, header) for name in names]
    firsts: dict[Derivation, str] = {}
    for name, derivation in zip(names, found, strict=True):
        if derivation and (first := firsts.setdefault(derivation, name)) != name:
            raise InputError(
                f"Both '{first}' and '{name}' would be read from the channel "
                f"'{header.channels[derivation[0][0]].label}'. Give the data a channel for each, "
                "under exactly that name, or leave one of them out."
            )
    return found


def projected(derivations: Sequence[Derivation], header: Header) -> list[Derivation]:
    """Make some derivations go through the header's projectors, if it has any."""
    if (projectors := header.projectors) is None:
        return list(derivations)
    stored = [found[0][0] for found in derive_all(projectors.channels, header) if found]
    matrix = np.eye(len(header.channels))
    matrix[np.ix_(stored, stored)] = projectors.matrix()
    rows = (sum(factor * matrix[index] for index, factor in each) for each in derivations)
    return [tuple((i, w) for i, w in enumerate(np.asarray(row).tolist()) if w) for row in rows]


def combined(derivations: Sequence[Derivation], signals: Array) -> Array:
    """Compute derived channels from stored ones, which lie along the last axis but one."""
    if max(map(len, derivations)) <= _MOST_ADDED:
        rows = [sum(factor * signals[..., i, :] for i, factor in each) for each in derivations]
        return np.stack(rows, axis=-2)
    matrix = np.zeros((len(derivations), signals.shape[-2]))
    for row, derivation in zip(matrix, derivations, strict=True):
        for index, factor in derivation:
            row[index] += factor
    return np.asarray(matrix @ signals)


def derive(wanted: str, header: Header) -> Derivation | None:
    """Find how to get a channel from the stored ones; None if there is no way.

    A stored channel is taken as it is, and one with exactly that label comes first. Otherwise a
    pair is reversed, or made a difference or a chain of others.
    """
    labels = tuple(channel.label for channel in header.channels)
    if wanted in labels:
        return ((labels.index(wanted), 1),)
    renames, stored = _parsed(labels)
    label, _, number = wanted.rpartition("#") if wanted[-2:-1] == "#" else (wanted, "", "1")
    name = parse(label, renames)
    name = name if name in stored else _without_pol(name)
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
    """Read a file's labels together, since some mean one thing or another by their company.

    Nihon Kohden's exporter puts POL before every name that is not one of the scalp's, be it a depth
    contact or an auxiliary input.
    """
    renames = follow_one_system(label.removeprefix("POL ") for label in labels)
    names = [parse(label, renames) for label in labels]
    shafts = {
        m[1] for n in names if (m := _CONTACT.fullmatch(n.electrode)) and looks_like_eeg(m[0][4:])
    }
    if not shafts - _AUXILIARY_INPUTS - {"T"}:
        shafts -= _AUXILIARY_INPUTS
    taken = {name.electrode for name in names}

    def is_contact(name: Name) -> bool:
        match = _CONTACT.fullmatch(name.electrode)
        return match is not None and match[1] in shafts and name.electrode[4:] not in taken

    return renames, tuple(_without_pol(name) if is_contact(name) else name for name in names)


def _without_pol(name: Name) -> Name:
    return name._replace(electrode=name.electrode.removeprefix("POL "))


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
