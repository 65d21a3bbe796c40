"""The channels, bands and branches among stored features, and how to swap one between examples."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Callable, Iterator, Sequence, Set
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from common.pipeline.batch import Array, Batch

Swap: TypeAlias = Callable[[Array, Array], Array]
"""A function of some examples' data and as many donors', which gives the former a donor's part."""

_USUAL_EDGES_HZ = (0, 4, 8, 13, 30, 70)
_BAND = re.compile(r"(?:\w+_)?(?P<name>(?P<low>[\d.]+)(?:-(?P<high>[\d.]+))?Hz)")


class Part(NamedTuple):
    """Something that a classifier may depend on."""

    kind: Literal["channel", "band", "branch"]
    name: str


def parts_of(
    branches: Sequence[str],
    stored: Sequence[Batch],
    channels: Sequence[str],
    count: int,
    *,
    is_member: bool,
) -> dict[Part, dict[int, Swap]]:
    """Find each part, with a swap for each of the stored batches that holds it.

    Features are known by their names, such as `C3:8-13Hz`, `power_1-3Hz` or `C3~C4`. The signal
    has `count` channels, which are numbered if it gives no names. A member of an ensemble goes by
    the usual bands, since those of the others may have other edges.
    """
    found: dict[Part, dict[int, Swap]] = {}
    for number, (branch, batch) in enumerate(zip(branches, stored, strict=True)):
        if is_member or len(stored) > 1:
            found[Part("branch", branch)] = {number: lambda own, donors: donors}
        for part, swap in _swaps(batch, channels, count, is_member=is_member):
            if part.kind != "channel" or count > 1:
                found.setdefault(part, {})[number] = swap
    return found


def swapped(
    stored: Sequence[Batch], donors: Sequence[Batch], swaps: dict[int, Swap]
) -> list[Batch]:
    return [
        dataclasses.replace(own, data=swaps[at](own.data, other.data)) if at in swaps else own
        for at, (own, other) in enumerate(zip(stored, donors, strict=True))
    ]


def _swaps(
    batch: Batch, channels: Sequence[str], count: int, *, is_member: bool
) -> Iterator[tuple[Part, Swap]]:
    shape = batch.data.shape[1:]
    if batch.bins_hz is not None and not batch.columns:
        batch = dataclasses.replace(batch, columns=tuple(f"{hz:.6f}Hz" for hz in batch.bins_hz))
    batch = dataclasses.replace(
        batch, channels=_undelayed(batch.channels), columns=_undelayed(batch.columns)
    )
    own = [name for name in batch.channels or () if not _BAND.fullmatch(name)]
    is_covariance = (
        len(shape) > 1 and shape[-1] == shape[-2] > 1 and np.allclose(batch.data, batch.data.mT)
    )
    if not (own or is_covariance or channels) and len(shape) > 1 and shape[0] == count:
        own = [str(number + 1) for number in range(count)]
        batch = dataclasses.replace(batch, channels=tuple(own))
    known, columns = {*own, *channels}, dict[Part, list[int]]()
    for column, words in enumerate(_words(batch, known)):
        for word in words:
            if word not in known and (band := _BAND.fullmatch(word)):
                centre_hz = (float(band["low"]) + float(band["high"] or band["low"])) / 2
                named = band["name"] if band["high"] and not is_member else _usual_band(centre_hz)
                columns.setdefault(Part("band", named), []).append(column)
            elif word in known and not is_covariance:
                columns.setdefault(Part("channel", word), []).append(column)
    if batch.rate_hz and not (is_covariance or any(part.kind == "band" for part in columns)):
        yield from _bands_of_signals(batch, batch.rate_hz)
    for part, chosen in columns.items():
        yield part, _of_columns(np.isin(np.arange(np.prod(shape)), chosen).reshape(shape))
    numbered = (str(number + 1) for number in range(shape[-1]))
    rows: dict[str, list[Swap]] = {}
    for number, name in enumerate(batch.columns or numbered if is_covariance else ()):
        rows.setdefault(name, []).append(_of_covariances(number))
    for name, swaps in rows.items():
        yield Part("channel", name), _in_turn(swaps)


def _undelayed(names: tuple[str, ...] | None) -> tuple[str, ...] | None:
    """Let the delayed copies of a channel, such as `C3@4`, go by the channel's name."""
    return names and tuple(re.sub(r"@\d+\b", "", name) for name in names)


def _in_turn(swaps: Sequence[Swap]) -> Swap:
    return lambda own, donors: functools.reduce(lambda done, swap: swap(done, donors), swaps, own)


def _words(batch: Batch, channels: Set[str]) -> Iterator[list[str]]:
    """Yield what the step has said of each feature. A mere index says nothing, whatever it spells.

    The name of a column gives a channel only as one of a pair, as in `C3~C4`, or in front, as in
    `C3:alpha`, if every such column of the batch begins with a channel.
    """
    names = batch.columns or ()
    fronts = {name.partition(":")[0] for name in names if ":" in name and "~" not in name}
    has_fronts = not any(each.isdigit() for each in fronts - channels)

    def of_column(name: str) -> list[str]:
        words = name.split(":")
        pairs = [word.split("~") for word in words if "~" in word]
        paired = [each for pair in pairs if channels >= set(pair) for each in pair]
        front = words[:1] if has_fronts and (len(words) > 1 or not name.isdigit()) else []
        front = [] if batch.channels else front
        return [*paired, *front, *(word for word in words if word not in channels)]

    axes: list[list[list[str]]] = [[[]] * length for length in batch.data.shape[1:]]
    if batch.channels:
        axes[0] = [[name] for name in batch.channels]
    if names:
        axes[-1] = list(map(of_column, names))
    return (list(dict.fromkeys(itertools.chain(*each))) for each in itertools.product(*axes))


def _bands_of_signals(batch: Batch, rate_hz: float) -> Iterator[tuple[Part, Swap]]:
    if np.iscomplexobj(batch.data):
        return
    bands = np.array(list(map(_usual_band, np.fft.rfftfreq(batch.data.shape[-1], 1 / rate_hz))))
    for band in dict.fromkeys(bands.tolist()):
        yield Part("band", band), _of_frequencies(bands == band)


def _usual_band(hz: float) -> str:
    above = int(np.searchsorted(_USUAL_EDGES_HZ, hz + 0.01))
    if above == len(_USUAL_EDGES_HZ):
        return f"above {_USUAL_EDGES_HZ[-1]}Hz"
    return f"{_USUAL_EDGES_HZ[above - 1]}-{_USUAL_EDGES_HZ[above]}Hz"


def _of_columns(mask: Array) -> Swap:
    return lambda own, donors: np.where(mask, donors, own)


def _of_frequencies(mask: Array) -> Swap:
    """Swap the part of each signal that some bins of its Fourier transform hold."""
    return lambda own, donors: own + np.fft.irfft(mask * np.fft.rfft(donors - own), own.shape[-1])


def _of_covariances(channel: int) -> Swap:
    """Swap a channel so that each matrix stays a covariance, as with a donor's row it would not.

    The channel becomes the mixture of the other channels that it is in the donor, plus as much
    signal of its own as it has there.
    """

    def swap(own: Array, donors: Array) -> Array:
        unit = np.eye(own.shape[-1])[:, [channel]]
        ridge = 1e-9 * np.eye(own.shape[-1]) * donors.diagonal(0, -2, -1).max(-1)[..., None, None]
        precision = np.linalg.solve(donors + ridge, unit)[..., 0]
        residual = 1 / precision[..., channel]
        weights = unit[:, 0] - precision * residual[..., np.newaxis]
        row = (own @ weights[..., np.newaxis])[..., 0]
        result = np.array(own)
        result[..., channel, :] = result[..., :, channel] = row
        result[..., channel, channel] = (row * weights).sum(axis=-1) + residual
        return result

    return swap
