"""Where electrodes lie: directions from the centre of the head, in MNE's head frame.

x points to the right ear, y to the nose and z up. That frame's origin lies between the ears, some
4 cm below the centre, so a sphere is fitted to each whole cap to find the centre.
"""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from common.errors import InputError, suggest
from common.io.channels import EARS, REFERENCES, parse
from common.pipeline import Array

Places: TypeAlias = Mapping[str, Array]
"""Each electrode's direction, by the name that `electrode_of` gives it."""

FEWEST_ELECTRODES = 4

_TEN_FIVE = "colin27_1005"
# A sphere is fitted only to a cap that is this thick for its width, and has this many electrodes.
_FLATTEST, _FEWEST_FOR_SPHERE = 0.3, 8
_USUAL_CENTRE_M = (0, 0.01, 0.04)
_USUAL_RADII_M = (0.06, 0.13)
_MOST_DISAGREEMENT_DEGREES = 35  # MNE's own templates differ by up to 26


def electrode_of(label: str) -> str:
    """The one electrode whose voltage a channel holds. A bipolar pair keeps its whole name."""
    name = parse(label)
    is_between_ears = name.electrode in EARS and name.reference in EARS
    if name.reference not in REFERENCES or is_between_ears:
        return str(name)
    return "Cz" if name.electrode == "VREF" else name.electrode  # as EGI calls its vertex


def montage_names() -> list[str]:
    from mne.channels import get_builtin_montages

    return list(get_builtin_montages())


@cache
def standard_places(name: str) -> Places:
    """Return the electrodes' directions in one of MNE's montages, named in any letter case."""
    from mne.channels import make_standard_montage, transform_to_head

    # MNE 1.13 renamed its standard_ montages. Either name serves under either version.
    known = {_plain(each): each for each in montage_names()}
    if (found := known.get(_plain(name))) is None:
        raise InputError(f"MNE has no montage '{name}'. {suggest(name, known.values())}")
    positions = transform_to_head(make_standard_montage(found)).get_positions()["ch_pos"]
    directions = from_centre(np.array(list(positions.values())))
    if directions is None:
        raise InputError(f"The montage {found} does not cover a head. Choose another.")
    places = dict(zip(map(electrode_of, positions), directions, strict=True))
    if found.startswith("GSN") and "Cz" in places:
        places[f"E{len(places)}"] = places["Cz"]
    return places


@cache
def places_by_name() -> Places:
    """Return the electrodes' directions in the 10–5 system, which holds 10–20 and 10–10."""
    places = standard_places(_TEN_FIVE)
    return {"O9": places["I1"], "O10": places["I2"], **places}  # as some caps call those two


def measured_places(positions: Mapping[str, ArrayLike]) -> Places:
    """Find the electrodes' directions from one cap's positions in the head frame, in metres.

    A ring or a patch of electrodes shows no centre. Then those with 10–5 names go by their names,
    and the others are seen from an adult's centre, if they lie on an adult's head.
    """
    points = np.array(list(positions.values()), dtype=float).reshape(-1, 3)
    names, usual = list(map(electrode_of, positions)), places_by_name()
    if (directions := from_centre(points)) is None:
        least_m, most_m = _USUAL_RADII_M
        offsets = dict(zip(names, points - _USUAL_CENTRE_M, strict=True))
        seen = {n: unit(o) for n, o in offsets.items() if least_m < np.linalg.norm(o) < most_m}
        return seen | {name: usual[name] for name in names if name in usual}
    places = dict(zip(names, directions, strict=True))
    named = [name for name in places if name in usual]
    if 2 * len(named) > len(places):  # else they only look like 10–5 names, as BioSemi's C3 does
        off = np.median([degrees_between(places[name], usual[name]) for name in named])
        if off > _MOST_DISAGREEMENT_DEGREES:
            raise InputError(
                f"Its electrodes lie about {off:.0f}° from where their names put them, so the "
                "positions' axes are probably swapped. Correct them, or replace them with "
                f"--set montage={_TEN_FIVE}."
            )
    return places


def montages_with(electrodes: Iterable[str]) -> list[str]:
    """The names of MNE's montages that have all of these, the smallest first."""
    wanted = set(electrodes)
    caps = (name for name in montage_names() if not name.startswith("artinis"))  # those are fNIRS
    fitting = (name for name in caps if wanted <= standard_places(name).keys())
    return sorted(fitting, key=lambda name: len(standard_places(name)))


def from_centre(points: Array) -> Array | None:
    """Unit vectors from the centre of the sphere that fits best; None if there is no such fit."""
    if len(points) < _FEWEST_FOR_SPHERE:
        return None
    centred = points - points.mean(axis=0)
    widest, _, thinnest = np.linalg.svd(centred, compute_uv=False)
    if thinnest <= _FLATTEST * widest:
        return None
    # |p|² = 2 p·centre + constant, and centring the points has dealt with the constant.
    centre = np.linalg.lstsq(2 * centred, (centred**2).sum(axis=1), rcond=None)[0]
    return unit(centred - centre)


def unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def degrees_between(a: Array, b: Array) -> Array:
    """Compute the angle in degrees between each direction of `a` and each of `b`."""
    return np.asarray(np.degrees(np.arccos(np.clip(a @ b.T, -1, 1))))


def projected(directions: Array) -> Array:
    """Project directions onto a plane, as (2θ/π)(cos φ, sin φ).

    The vertex lies at the origin, and the equator on the unit circle.
    """
    x, y, z = directions.T
    theta, phi = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    return np.column_stack([2 * theta / np.pi * side for side in (np.cos(phi), np.sin(phi))])


def _plain(montage_name: str) -> str:
    return montage_name.strip().casefold().replace("standard_", "colin27_")
