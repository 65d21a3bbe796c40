"""Each recording's electrodes, and the montages that a data set declares."""

import statistics
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from common.errors import InputError, warn
from common.io.channels import REFERENCES, derive, eeg_channels, parse, stored_names
from common.io.recording import Recording, some_of
from region_pooling.montage import Montage, are_enough, listed, strays, with_places
from region_pooling.montages.subsets import FULL, as_intended
from region_pooling.positions import (
    FEWEST_ELECTRODES,
    Places,
    electrode_of,
    measured_places,
    montages_with,
    places_by_name,
    standard_places,
)

_FLAT_UV = 1e-6
_USUAL_REFERENCES = ("Cz", "FCz", "CPz", "E65", "E129", "E257")
_USUAL_SHARE = 0.1  # of the recordings
_SHARED = 0.8  # of the channels


class Cap(NamedTuple):
    """A recording's usable electrodes, in order of name.

    channels: the file's name for each electrode of the montage.
    unplaced, dead: the channels that are left out.
    """

    montage: Montage
    channels: list[str]
    unplaced: list[str]
    dead: list[str]


def cap_of(recording: Recording, asked: Sequence[str], montage_name: str | None) -> Cap:
    if missing := [name for name in asked if derive(name, recording.header) is None]:
        raise recording.lacking(f"has no channel {', '.join(missing)}")
    places, channels = (
        _places(recording, montage_name),
        _by_label(asked or eeg_channels(recording.header)),
    )
    kept, unknown = with_places(channels, places)
    if not are_enough(kept, unknown):
        raise InputError(_too_few(recording, kept, unknown, montage_name))
    dead = dead_channels(recording, [channels[label] for label in kept])
    if len(kept) - len(dead) < FEWEST_ELECTRODES:
        raise InputError(
            f"{recording.path} has fewer than {FEWEST_ELECTRODES} usable electrodes, since "
            f"{listed(dead)} are flat or marked as bad. Leave it out."
        )
    live = {electrode_of(label): channels[label] for label in kept if channels[label] not in dead}
    # A net's vertex goes by Cz, even where the file gives it a number.
    named = sorted(("Cz" if places[e] is places.get("Cz") else e, c) for e, c in live.items())
    montage = Montage([name for name, _ in named], [places[name] for name, _ in named])
    return Cap(montage, [channel for _, channel in named], unknown, dead)


def within(montage: Montage, subset: Sequence[str]) -> Montage | None:
    """Pick those electrodes of a subset that the montage has, if they are most of it."""
    present = [name for name in montage if name in subset]
    is_enough = len(present) >= FEWEST_ELECTRODES and 2 * len(present) > len(subset)
    return montage.pick(present) if is_enough else None


def declared(caps: Sequence[Montage], subsets: Mapping[str, Sequence[str]]) -> dict[str, Montage]:
    """List the montages that a model must serve: the usual caps, and the named subsets.

    A cap has its mean positions, and a subset those of the commonest cap that holds it.
    A subset that none holds gets its standard positions.
    A rare cap, as one bad channel makes, is not declared: it would remove regions for everyone.
    """
    by_names: dict[tuple[str, ...], list[Montage]] = {}
    for cap in caps:
        by_names.setdefault(cap.names, []).append(cap)
    kinds = sorted(by_names.values(), key=lambda own: (-len(own), -len(own[0]), own[0].names))
    means = [Montage(own[0], np.mean([cap.positions for cap in own], axis=0)) for own in kinds]
    usual = max(1, sum(len(own) >= _USUAL_SHARE * len(caps) for own in kinds))
    names = [FULL] if usual == 1 else [f"cap {number}" for number in range(1, usual + 1)]
    montages = dict(zip(names, means, strict=False))
    for name, subset in subsets.items():
        held = (within(cap, subset) for cap in means)
        if found := next(filter(None, held), None) or as_intended(name, list(subset)):
            montages[name] = found
    return montages


def _by_label(channels: Sequence[str]) -> dict[str, str]:
    """Take pairs that nearly all share one reference, as Fp1-Cz and F3-Cz do, as electrodes."""
    references = [parse(channel).reference for channel in channels]
    usual = statistics.mode(references or [""])
    is_shared = usual not in REFERENCES and references.count(usual) >= _SHARED * len(channels)
    return {
        parse(c).electrode if is_shared and reference == usual else c: c
        for c, reference in zip(channels, references, strict=True)
    }


def _places(recording: Recording, montage_name: str | None) -> Places:
    """Find the positions: a named montage's, else the file's own, else those of the 10–5 names."""
    if montage_name:
        return standard_places(montage_name)
    channels = zip(stored_names(recording.header), recording.header.channels, strict=True)
    measured = measured_places({name: c.position for name, c in channels if c.position})
    return ChainMap(dict(measured), dict(places_by_name()))


def _too_few(
    recording: Recording, kept: list[str], unknown: list[str], montage_name: str | None
) -> str:
    cause = (
        f"{recording.path} has a known position for only {len(kept)} of its "
        f"{len(kept) + len(unknown)} channels, but needs one for at least {FEWEST_ELECTRODES}, "
        "and for half of them."
    )
    if not unknown:
        return f"{cause} Leave it out."
    where = f" in {montage_name}" if montage_name else ""
    if fitting := montages_with(map(electrode_of, kept + unknown)):
        remedy = f"Name its cap with --set montage=NAME. These would fit: {', '.join(fitting)}."
    else:
        remedy = (
            "A bipolar pair has none. Name the cap with --set montage=NAME, or choose the "
            "electrodes with --channel."
        )
    return f"{cause} There is none{where} for {listed(unknown)}. {remedy}"


def check_subset(name: str, subset: list[str], caps: Mapping[Recording, Montage]) -> None:
    """Refuse a subset that does not fit the labelled recordings, and warn of a partial fit."""
    found = {each: within(montage, subset) for each, montage in caps.items()}
    intended = as_intended(name, subset)
    if intended is None and not any(found.values()):
        cap = next(iter(caps.values()))
        raise InputError(
            f"No recording has most electrodes of the subset '{name}'; the first lacks "
            f"{listed([e for e in subset if e not in cap])}. Check their names."
        )
    for recording, montage in found.items():
        if montage and intended and 2 * len(strays(montage, intended)) > len(montage):
            raise InputError(
                f"The subset '{name}' is of another cap than {recording.path.name}'s, whose "
                "electrodes of those names lie elsewhere. List a subset of your own."
            )
    if without := [each for each, montage in found.items() if montage is None]:
        warn(
            f"Models will serve the subset '{name}', but it cannot be scored on "
            f"{some_of(without)}, for want of its electrodes."
        )
    if partial := {each: m for each, m in found.items() if m and len(m) < len(subset)}:
        lacking = [e for e in subset if any(e not in montage for montage in partial.values())]
        warn(f"The subset '{name}' lacks {listed(lacking)} in {some_of(list(partial))}.")


def cap_doubts(cap: Cap) -> Iterator[str]:
    """Say which of a recording's channels were left out, and why."""
    if cap.unplaced:
        yield f"left out for want of a position: {listed(cap.unplaced)}"
    if cap.dead:
        yield f"left out as flat or marked as bad: {listed(cap.dead)}"


def dead_channels(recording: Recording, channels: list[str]) -> list[str]:
    """List the channels that are flat or marked as bad. One flat vertex is the reference."""
    spread_uv = recording.spreads_uv()
    flat = [name for name in channels if spread_uv.get(name, np.inf) < _FLAT_UV]
    reference = next((name for name in flat if electrode_of(name) in _USUAL_REFERENCES), None)
    stored = zip(stored_names(recording.header), recording.header.channels, strict=True)
    marked = [name for name, channel in stored if channel.is_bad]
    return [name for name in channels if name in marked or (name in flat and name != reference)]
