"""Sizes, durations and dates as people write them."""

import re
from collections.abc import Mapping

from common.errors import InputError

_BYTES = {"": 1, "b": 1} | {
    prefix + ending: base**power
    for power, prefix in enumerate("kmgt", start=1)
    for ending, base in (("", 1000), ("b", 1000), ("ib", 1024))
}
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_LONGEST_S = 100 * 365 * 86_400


def read_size(value: object) -> int:
    """Read a size such as "20GB" as a number of bytes."""
    if re.fullmatch(r"[1-9]\d{0,2}(\.\d*)?", str(value).strip()):  # hardly meant as bytes
        raise InputError(f"'{value}' needs a unit, as in {value}GB.")
    return int(_read(value, _BYTES, "a size such as 500MB or 20GB"))


def read_seconds(value: object, bare_unit: str = "s") -> float:
    units = {"": _SECONDS[bare_unit], **_SECONDS}
    is_sum = re.fullmatch(r"(\d+ ?[a-z]+ ?){2,4}", text := str(value).strip().lower())
    parts = re.findall(r"\d+ ?[a-z]+", text) if is_sum else [value]  # as in 1h30m
    expected = "a time such as 90s, 30m, 12h or 7d"
    return min(_LONGEST_S, sum(_read(part, units, expected) for part in parts))


def size_text(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"


def time_text(seconds: float) -> str:
    unit = next((unit for unit in ("d", "h", "min") if seconds >= 2 * _SECONDS[unit]), "s")
    return f"{float(f'{seconds / _SECONDS[unit]:.2g}'):g} {unit}"


def as_of(moment: str) -> str:
    """Give the words that follow a name to tell its versions apart, from a time in UTC."""
    return f" (as of {moment[:19].replace('T', ' ')} UTC)"


def _read(value: object, units: Mapping[str, int], expected: str) -> float:
    match = re.fullmatch(r"(\d{1,18}(?:\.\d*)?|\.\d+) ?([a-z]*)", str(value).strip().lower())
    if match is None or match[2] not in units:
        raise InputError(f"'{value}' is not {expected}.")
    return float(match[1]) * units[match[2]]
