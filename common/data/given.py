"""Check what a user says of an array of trials, and put it into the form of a Dataset's columns."""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from numbers import Real
from typing import Any

import numpy as np

from common.errors import InputError, some, warn
from common.io.columns import plain_cell
from common.io.epochs import check_signals
from common.pipeline import Array
from common.units import is_plausible, microvolts_in

_MOST_DRIFT_UV = 20_000


def as_array(signals: Any) -> Array:
    """Take X as an array of trials, without copying one that already is."""
    if hasattr(signals, "get_data") and hasattr(signals, "info"):
        raise InputError("X is one of MNE's objects. For Epochs, use Dataset.from_mne(epochs).")
    if np.ma.is_masked(signals):
        raise InputError("X has masked samples. Repair or drop those examples.")
    try:
        array = np.asarray(signals)
    except ValueError:
        raise InputError(
            "The examples of X differ in shape. Cut them all to the same channels and samples."
        ) from None
    check_signals(array, "X")
    return array


def checked_rate(rate_hz: Any, name: str) -> float:
    if (
        isinstance(rate_hz, bool)
        or not isinstance(rate_hz, Real)
        or not 0 < float(rate_hz) < math.inf
    ):
        raise InputError(
            f"{name} needs its sampling rate, in hertz and above zero, not {rate_hz!r}."
        )
    return float(rate_hz)


def check_voltage(spread: float, unit: str, name: str, *, refuses: bool = True) -> None:
    """Point out channels whose typical standard deviation is not that of EEG in this unit.

    A drifting baseline can explain some millivolts, so those only give a warning.
    """
    spread_uv = spread * (microvolts_in(unit) or 0)
    if not spread or is_plausible(spread_uv):
        return
    likely = [u for u in ("uV", "V", "mV") if is_plausible(spread * (microvolts_in(u) or 0))]
    remedy = f"Is the unit '{likely[0]}'?" if likely else "Rescale them, and give their true unit."
    message = (
        f"The values of {name} cannot be EEG in the unit '{unit}': the channels vary by about "
        f"{spread_uv:.0e} µV, where EEG has tens. {remedy}"
    )
    if refuses and not 1 < spread_uv <= _MOST_DRIFT_UV:
        raise InputError(message)
    warn(message)


def channel_names(channels: Any, shape: tuple[int, ...], name: str) -> tuple[str, ...] | None:
    if channels is None:
        if shape[1] > shape[2]:
            warn(
                f"{name} is read as {shape[1]} channels of {shape[2]} samples. If it is the other "
                "way round, swap its last two axes."
            )
        return None
    names = tuple(map(str, [channels] if isinstance(channels, str) else channels))
    if len(names) != shape[1]:
        is_swapped = len(names) == shape[2]
        remedy = "Swap its last two axes." if is_swapped else "Name each channel once."
        raise InputError(
            f"{name} has {shape[1]} channels on its second axis, but {len(names)} names. {remedy}"
        )
    if repeated := [each for each, count in Counter(names).items() if count > 1]:
        raise InputError(f"Two channels of {name} are named '{repeated[0]}'. Rename one of them.")
    return names


def numbered(values: Any, count: int, what: str, name: str) -> tuple[tuple[str, ...], Array]:
    """List a column's distinct values in order, and give each row the number of its own, or −1.

    `what` is the column's name in the plural. Only a label may be missing, as None.
    """
    column = np.asarray(values, dtype=object)
    if not column.ndim and what != "labels":
        column = np.full(count, column.item(), dtype=object)
    if column.shape != (count,):
        found = f"{len(column)} {what}" if column.ndim == 1 else f"{what} shaped {column.shape}"
        how = ", with ravel() or, if they are one-hot, argmax(1)" if column.ndim == 2 else ""
        raise InputError(
            f"{name} has {count} examples, but {found}. Give one for each example{how}."
        )
    cells = [_plain(cell, row, what) for row, cell in enumerate(column.tolist())]
    distinct = {cell for cell in cells if cell is not None}
    is_mixed = len({isinstance(cell, str) for cell in distinct}) > 1
    names = tuple(dict.fromkeys(map(str, sorted(distinct, key=str if is_mixed else lambda v: v))))
    numbers = {each: number for number, each in enumerate(names)}
    return names, np.array([-1 if cell is None else numbers[str(cell)] for cell in cells])


def as_columns(columns: Any, count: int, name: str) -> dict[str, Array]:
    """Take a mapping or a data frame as columns of cells. A single value serves for all rows."""
    if columns is None:
        return {}
    if not hasattr(columns, "items") or not all(isinstance(h, str) for h, _ in columns.items()):
        raise InputError('columns must map headings to values, as in columns={"age": ages}.')
    found = {}
    for heading, values in columns.items():
        given = np.asarray(values, dtype=object)
        if given.shape not in ((), (count,)):
            raise InputError(
                f"{name} has {count} examples, but the column '{heading}' is shaped {given.shape}. "
                "Give one value for each example."
            )
        cells = list(map(plain_cell, np.broadcast_to(given, count)))
        if getattr(getattr(values, "dtype", None), "name", "") == "category":
            cells = [None if cell is None else str(cell) for cell in cells]
        found[heading] = np.array(cells, dtype=object)
    return found


def as_values(names: Sequence[str], are_texts: bool = False) -> Array:
    """Turn names back into what scikit-learn would have been given: numbers, flags or texts."""
    if are_texts:
        return np.array(names)
    if set(names) <= {"False", "True"}:
        return np.array([name == "True" for name in names])
    is_whole = all(re.fullmatch(r"0|-?[1-9]\d{0,17}", name) for name in names)
    return np.array(list(map(int, names)) if is_whole else names)


def listing(names: Collection[str]) -> str:
    """Quote the first few of some names."""
    return some(list(map(repr, names)))


def _plain(cell: Any, row: int, what: str) -> Any:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    cell = cell.decode(errors="replace") if isinstance(cell, bytes) else cell
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    if (
        isinstance(cell, int)
        or (isinstance(cell, str) and cell)
        or (cell is None and what == "labels")
    ):
        return cell
    if isinstance(cell, float) and math.isfinite(cell):
        return cell
    remedy = "Give each example a number or a text"
    remedy += ", and None if it is one to predict" if what == "labels" else ""
    shown = "NaN" if isinstance(cell, float) and math.isnan(cell) else repr(cell)
    raise InputError(f"Example {row} has {shown} among the {what}. {remedy}.")
