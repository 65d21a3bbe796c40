"""Each recording's electrodes, and the montages that a data set declares."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from common.errors import InputError
from common.recordings.derivation import derive, eeg_channels, stored_names
from common.recordings.recording import Recording
from region_pooling.montage import Montage, are_enough, listed, with_places
from region_pooling.montages.subsets import FULL
from region_pooling.positions import (
    FEWEST_ELECTRODES,
    Places,
    electrode_of,
    measured_places,
    montages_with,
    places_by_name,
    standard_places,
)

_USUAL_SHARE = 0.1  # of the recordings


class Cap(NamedTuple):
    """channels: the file's name for each electrode of the montage, which is in order of name.
    left_out: the channels without a position.
    """

    montage: Montage
    channels: list[str]
    left_out: list[str]


def cap_of(recording: Recording, asked: Sequence[str], montage_name: str | None) -> Cap:
    if missing := [name for name in asked if derive(name, recording.header) is None]:
        raise recording.lacking(f"has no channel {', '.join(missing)}")
    places = _places(recording, montage_name)
    kept, unknown = with_places(asked or eeg_channels(recording.header), places)
    if not are_enough(kept, unknown):
        raise InputError(_too_few(recording, kept, unknown, montage_name))
    kept.sort(key=electrode_of)
    return Cap(Montage(kept, [places[electrode_of(name)] for name in kept]), kept, unknown)


def within(montage: Montage, subset: Sequence[str]) -> Montage | None:
    """Those electrodes of the subset that the montage has, if they are most of it."""
    present = [name for name in montage if name in subset]
    is_enough = len(present) >= FEWEST_ELECTRODES and 2 * len(present) > len(subset)
    return montage.pick(present) if is_enough else None


def declared(caps: Sequence[Montage], subsets: Mapping[str, Sequence[str]]) -> dict[str, Montage]:
    """The usual caps, with their mean positions, and each subset of the commonest that holds it.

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
        if found := next(filter(None, (within(cap, subset) for cap in means)), None):
            montages[name] = found
    return montages


def _places(recording: Recording, montage_name: str | None) -> Places:
    """A named montage comes first, then the file's own positions, then the 10–5 names."""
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
