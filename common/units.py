"""Units of voltage, and how large EEG is."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from common.errors import InputError

_MICROVOLTS = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
_SPELLINGS = {
    "micro": "u",
    "milli": "m",
    "nano": "n",
    "volts": "v",
    "volt": "v",
    "µ": "u",
    "μ": "u",
}
_PLAUSIBLE_UV = (0.1, 3000)  # as a typical channel's standard deviation


def microvolts_in(unit: str) -> float | None:
    """Say how many microvolts one unit is, if the unit is a voltage."""
    spelt = re.sub("|".join(_SPELLINGS), lambda word: _SPELLINGS[word[0]], unit.strip().lower())
    return _MICROVOLTS.get(spelt)


def checked_unit(unit: str) -> str:
    if microvolts_in(unit) is None:
        raise InputError(f"'{unit}' is not a unit of voltage. Write V, mV or uV.")
    return unit


def is_plausible(spread_uv: float) -> bool:
    """Whether the channels of any EEG could typically have this standard deviation."""
    return _PLAUSIBLE_UV[0] <= spread_uv <= _PLAUSIBLE_UV[1]


def some_spreads(examples: NDArray[Any]) -> NDArray[Any]:
    """List the standard deviations of the channels of up to four examples, evenly spaced."""
    return np.ravel(examples[:: -(-len(examples) // 4)].std(axis=-1, dtype=float))


def median_spread(spreads: Iterable[ArrayLike]) -> float:
    """Find the median of some standard deviations, without flat channels. It is 0 if all are."""
    varying = np.extract(every := np.hstack(list(spreads)), every)
    return float(np.median(varying)) if len(varying) else 0.0
