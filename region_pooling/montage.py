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
    """A set of electrodes with their positions, in the order of a signal's channels.

    It is a hashable sequence of names, so it can be passed as `channels=` to a step's `fit` and
    `transform`. `Montage.of`, `Montage.standard` and `Montage.from_mne` look the positions up.

    Parameters
    ----------
    names : iterable of str
        The channels' labels, with no electrode twice. Spellings are unified: "EEG T3-Ref" is "T7".
    positions : array_like, shaped (electrodes, 3)
        Where each lies, seen from the centre of the head: x to the right, y to the nose and z up.
        Only the direction counts, so any unit serves. Each must be finite, and not the centre.

    Attributes
    ----------
    names : tuple of str
        The electrodes' unified names.
    positions : ndarray, shaped (electrodes, 3)
        Their directions, as read-only unit vectors.

    Examples
    --------
    >>> from eegrid import Montage
    >>> montage = Montage(["EEG T3-Ref", "cz"], [[-9, 0, 0], [0, 0, 9]])
    >>> montage.names
    ('T7', 'Cz')
    >>> montage.positions
    array([[-1.,  0.,  0.],
           [ 0.,  0.,  1.]])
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
        """Make a montage from names of the 10–20, 10–10 or 10–5 system.

        Parameters
        ----------
        names : iterable of str
            The channels' labels, in order. One without a known position is an `InputError`.

        Examples
        --------
        >>> from eegrid import Montage
        >>> Montage.of(["F3", "F4", "T3", "T4"]).names
        ('F3', 'F4', 'T7', 'T8')
        """
        return _placed(list(names), places_by_name(), "The 10–5 system")

    @classmethod
    def standard(cls, name: str) -> "Montage":
        """Load one of MNE's built-in montages, with its electrodes in MNE's order.

        Where several names share a position, only the first is kept.

        Parameters
        ----------
        name : str
            A name from `mne.channels.get_builtin_montages()`, in any letter case.

        Examples
        --------
        >>> from eegrid import Montage
        >>> Montage.standard("GSN-HydroCel-129")
        <Montage of 129 electrodes>
        """
        places = standard_places(name)
        distinct = {tuple(place): electrode for electrode, place in reversed(list(places.items()))}
        return _placed(
            [e for e, place in places.items() if distinct[tuple(place)] == e], places, name
        )

    @classmethod
    def from_mne(cls, info: Any) -> "Montage":
        """Make a montage from the measured positions of all channels of an `mne.Info`.

        The centre of the head is that of the sphere that fits the positions. Fewer than eight
        electrodes, a ring or a patch show no centre. Then those with 10–5 names go by their names,
        and the others are seen from an adult's centre.

        Parameters
        ----------
        info : mne.Info
            A channel without a position is an `InputError`, so pick the EEG channels first.

        Examples
        --------
        >>> import mne
        >>> from eegrid import Montage
        >>> cap = mne.channels.make_standard_montage("biosemi32")
        >>> Montage.from_mne(mne.create_info(cap.ch_names, 256, "eeg").set_montage(cap))
        <Montage of 32 electrodes>
        """
        found = {ch["ch_name"]: ch["loc"][:3] for ch in info["chs"]}
        known = {name: xyz for name, xyz in found.items() if np.isfinite(xyz).all() and xyz.any()}
        return _placed(list(found), measured_places(known), "The recording")

    def pick(self, names: Iterable[str]) -> "Montage":
        """Return a new montage of some of these electrodes.

        Parameters
        ----------
        names : iterable of str
            The electrodes, in the new order. One that this montage lacks is an `InputError`.

        Examples
        --------
        >>> from eegrid import Montage
        >>> Montage.of(["F3", "F4", "C3", "C4"]).pick(["C4", "F3"]).names
        ('C4', 'F3')
        """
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
    """Divide labels into those that have a position of their own and those that have none."""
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
    """Tell whether enough channels have a position: at least four, and at least half.

    Where most are unknown, the rest may only look like 10–5 names, as BioSemi's C3 does.
    """
    return len(kept) >= max(FEWEST_ELECTRODES, len(unknown))


def listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMES_SHOWN
    return (", ".join(names[:_MOST_NAMES_SHOWN]) or "none") + f" and {more} more" * (more > 0)


def _placed(labels: Sequence[str], places: Places, source: str) -> Montage:
    if unknown := [label for label in labels if electrode_of(label) not in places]:
        raise InputError(f"{source} has no position for {listed(unknown)}. Leave those out.")
    return Montage(labels, np.reshape([places[electrode_of(label)] for label in labels], (-1, 3)))
