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


def stored_names(header: Header) -> list[str]:
    """Each channel's name. A repeated one is numbered: `F1`, `F1#2`."""
    seen = Counter[Name]()
    names = []
    for name in _parsed(tuple(channel.label for channel in header.channels))[1]:
        seen[name] += 1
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


def derive(wanted: str, header: Header) -> Derivation | None:
    """Find how to get a channel from the stored ones; None if there is no way.

    A stored channel is taken as it is. Otherwise a pair is reversed, or made a difference or a
    chain of others.
    """
    renames, stored = _parsed(tuple(channel.label for channel in header.channels))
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
