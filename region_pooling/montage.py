"""A set of electrodes with their positions."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from common.errors import InputError, warn
from common.pipeline import Array, Batch
from region_pooling.positions import (
    FEWEST_ELECTRODES,
    Places,
    degrees_between,
    electrode_of,
    measured_places,
    places_by_name,
    standard_places,
    unit,
)

SAME_PLACE_DEGREES = 30
_MOST_NAMES_SHOWN = 12


class Montage(Sequence[str]):
    """Electrodes in the order of a signal's channels. It serves wherever `channels=` are asked for.

    positions: (electrodes, 3), from the centre of the head: x to the right, y to the nose, z up.
    """

    def __init__(self, names: Iterable[str], positions: ArrayLike) -> None:
        self.names = tuple(map(electrode_of, names))
        points = np.array(positions, dtype=float)
        is_whole = points.shape == (len(self.names), 3) and np.isfinite(points).all()
        if not (is_whole and points.any(axis=1).all()):
            raise InputError(
                f"A montage of {len(self.names)} electrodes needs a finite x, y and z for each, "
                f"not all zero, but got an array shaped {points.shape}."
            )
        if repeated := [name for name, count in Counter(self.names).items() if count > 1]:
            raise InputError(f"A montage has {listed(repeated)} twice. Keep one of each.")
        # Rounded, so that no last bit of one machine's arithmetic makes another montage of it.
        is_unit = np.allclose(np.linalg.norm(points, axis=1), 1, rtol=0, atol=1e-8)
        self.positions: Array = np.round(points if is_unit else unit(points), 9) + 0.0
        self.positions.flags.writeable = False

    @classmethod
    def of(cls, names: Iterable[str]) -> "Montage":
        """From names of the 10–20, 10–10 or 10–5 system."""
        return _placed(list(names), places_by_name(), "The 10–5 system")

    @classmethod
    def standard(cls, name: str) -> "Montage":
        """One of MNE's, such as `GSN-HydroCel-129`."""
        places = standard_places(name)
        distinct = {tuple(place): electrode for electrode, place in reversed(list(places.items()))}
        return _placed(
            [e for e, place in places.items() if distinct[tuple(place)] == e], places, name
        )

    @classmethod
    def from_mne(cls, info: Any) -> "Montage":
        """From the measured positions of all channels of an `mne.Info`."""
        found = {ch["ch_name"]: ch["loc"][:3] for ch in info["chs"]}
        known = {name: xyz for name, xyz in found.items() if np.isfinite(xyz).all() and xyz.any()}
        return _placed(list(found), measured_places(known), "The recording")

    def pick(self, names: Iterable[str]) -> "Montage":
        """These of its electrodes, in this order."""
        return _placed(list(names), dict(zip(self.names, self.positions, strict=True)), repr(self))

    def __getitem__(self, index: Any) -> Any:
        return self.names[index]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Montage) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        return f"<Montage of {len(self)} electrodes>"

    def _identity(self) -> tuple[tuple[str, ...], bytes]:
        return self.names, self.positions.tobytes()


def in_name_order(montage: Montage) -> Montage:
    return montage.pick(sorted(montage))


def strays(montage: Montage, expected: Montage) -> list[str]:
    """The electrodes that lie far from their namesakes: E22 of one net is not E22 of another."""
    shared = [name for name in montage if name in expected]
    degrees = degrees_between(montage.pick(shared).positions, expected.pick(shared).positions)
    return [n for n, off in zip(shared, np.diag(degrees), strict=True) if off > SAME_PLACE_DEGREES]


def check_same_places(batch: Batch, expected: Montage) -> None:
    if elsewhere := strays(located(batch, "This model")[1], expected):
        raise InputError(
            f"{listed(elsewhere)} lie elsewhere on this cap than on the one that is trained on. "
            "Use region pooling or interpolation, which go by position."
        )


def located(batch: Batch, user: str) -> tuple[Array, Montage]:
    """The signals of a batch's channels that have a position, and their montage."""
    if batch.channels is None or batch.data.ndim != 3:
        raise InputError(
            f"{user} needs examples shaped (channels, samples), and the channels' names. Pass "
            "channels=, and put it before any step that flattens or mixes them."
        )
    if isinstance(batch.channels, Montage):
        return batch.data, batch.channels
    if batch.positions is not None:
        return batch.data, Montage(batch.channels, batch.positions)
    places = places_by_name()
    kept, unknown = with_places(batch.channels, places)
    if not are_enough(kept, unknown):
        raise InputError(
            f"{user} knows the positions of only {len(kept)} of {len(batch.channels)} channels, "
            f"and none for {listed(unknown)}. It needs {FEWEST_ELECTRODES} single electrodes, and "
            "most of those given. Pass a Montage as channels=, or use the problem montages. If "
            "the pipeline has pooled them already, follow it with a classifier such as lr."
        )
    if unknown:
        warn(f"Left out for want of a known position: {listed(unknown)}.")
    rows = [batch.channels.index(name) for name in kept]
    return batch.data[:, rows] if unknown else batch.data, Montage.of(kept)


def with_places(labels: Iterable[str], places: Places) -> tuple[list[str], list[str]]:
    """The labels that have a place of their own, and those that have none."""
    kept: dict[tuple[float, ...], str] = {}
    unknown = []
    for label in labels:
        place = places.get(electrode_of(label))
        if place is None or tuple(place) in kept:
            unknown.append(label)
        else:
            kept[tuple(place)] = label
    return list(kept.values()), unknown


def are_enough(kept: Sequence[str], unknown: Sequence[str]) -> bool:
    """Where most are unknown, the rest may only look like 10–5 names, as BioSemi's C3 does."""
    return len(kept) >= max(FEWEST_ELECTRODES, len(unknown))


def listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMES_SHOWN
    return (", ".join(names[:_MOST_NAMES_SHOWN]) or "none") + f" and {more} more" * (more > 0)


def _placed(labels: Sequence[str], places: Places, source: str) -> Montage:
    if unknown := [label for label in labels if electrode_of(label) not in places]:
        raise InputError(f"{source} has no position for {listed(unknown)}. Leave those out.")
    return Montage(labels, np.reshape([places[electrode_of(label)] for label in labels], (-1, 3)))
