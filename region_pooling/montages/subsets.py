"""Smaller montages on which a model is scored too, each a list of electrodes."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from common.errors import suggest
from common.options import CommaNames, several
from region_pooling.montage import Montage
from region_pooling.positions import FEWEST_ELECTRODES, electrode_of, places_by_name

FULL = "full"  # the name of a recording's own montage

_HYDROCEL_65 = """1 3 4 6 9 11 13 16 19 22 23 24 27 28 29 30 32 33 34 36 37 41 44 45 46 47 51 52 57
58 60 62 64 67 70 72 75 77 83 85 87 92 95 96 97 98 100 102 103 104 105 108 111 112 114 116 117 122
123 124 125 126 127 128"""
_HYDROCEL_32 = """6 9 11 15 22 24 33 36 43 45 52 56 58 62 68 70 75 83 92 94 96 104 107 108 120 122
124 125 126 127 128"""
_TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
_NEONATAL = "F3 F4 T7 C3 Cz C4 T8 O1 O2"

NAMED = {
    "hydrocel65": ["Cz", *(f"E{number}" for number in _HYDROCEL_65.split())],
    "hydrocel32": ["Cz", *(f"E{number}" for number in _HYDROCEL_32.split())],
    "10-20": _TEN_TWENTY.split(),
    "neonatal": _NEONATAL.split(),
}


def as_intended(name: str, electrodes: list[str]) -> Montage | None:
    """Place a subset's electrodes at their standard positions, if those are known."""
    if sorted(NAMED.get(name, ())) == electrodes and name.startswith("hydrocel"):
        return Montage.standard("GSN-HydroCel-129").pick(electrodes)
    return Montage.of(electrodes) if places_by_name().keys() >= set(electrodes) else None


def _spelt_out(value: Any) -> Any:
    """Read subsets from names, from a mapping of your own names to electrodes, or from both."""
    subsets: dict[str, Any] = {}
    for each in several(value):
        if isinstance(each, dict):
            subsets |= each
            continue
        for name in filter(None, (part.strip().lower() for part in str(each).split(","))):
            if name not in NAMED:
                raise ValueError(
                    f"there is no subset '{name}'. {suggest(name, NAMED)} Your own is written "
                    '{"clinic": ["F3", "F4", "O1", "O2"]}'
                )
            subsets[name] = NAMED[name]
    return subsets


def _checked(subsets: dict[str, list[str]]) -> dict[str, list[str]]:
    electrodes = {name: sorted(set(map(electrode_of, labels))) for name, labels in subsets.items()}
    for name, own in electrodes.items():
        if name in (FULL, ""):
            raise ValueError(f"a subset needs a name other than '{name}'")
        if len(own) < FEWEST_ELECTRODES:
            raise ValueError(f"'{name}' needs at least {FEWEST_ELECTRODES} electrodes")
    return electrodes


Subsets = Annotated[dict[str, CommaNames], BeforeValidator(_spelt_out), AfterValidator(_checked)]
