"""Look through a recording once, for all that planning must know of it."""

import dataclasses
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from common.errors import InputError
from common.hashing import digest
from common.io.channels import parse
from common.io.header import Channel, Header
from common.io.readers import open_recording
from common.io.readers.reader import Reader
from common.io.triggers import with_runs
from common.pipeline import Array

_GLANCE_SAMPLES = 2048  # enough to tell microvolts from volts, and one signal from another
_MOST_HOLES = 10_000
_RATES_HZ = (1e-2, 1e7)  # between which the fastest channel of any recording lies
_LONGEST_S = 400 * 86_400


def describe(path: Path) -> dict[str, Any]:
    """Look for all that can be wrong with a file, and return its facts for the index."""
    return facts_of(open_recording(path))


def describe_whole(path: Path) -> dict[str, Any]:
    """Describe a file, with the standard deviations of all samples and not just of some."""
    reader = open_recording(path)
    return facts_of(reader) | {"spreads": spreads(reader)}


def facts_of(reader: Reader) -> dict[str, Any]:
    """List the header, the other files, and each channel's spread and sketch from its middle."""
    header = examined(reader)
    found, sketches = [0.0] * len(header.channels), [""] * len(header.channels)
    for samples, indices in _by_length(header).items():
        start = max(0, samples - _GLANCE_SAMPLES) // 2
        block = reader.read(indices, start, min(samples, start + _GLANCE_SAMPLES))
        for index, values, spread in zip(indices, block, _spreads([block]), strict=True):
            found[index] = spread
            sketches[index] = digest(np.packbits(values[1:] > values[:-1]).tobytes())[:12]
    companions = [os.path.relpath(companion, reader.path.parent) for companion in reader.companions]
    return {
        "header": header.to_facts(),
        "companions": companions,
        "spreads": found,
        "sketches": sketches,
    }


def examined(reader: Reader) -> Header:
    """Return the header, with the holes, the copies and the codes that only the samples show."""
    _check_sane(reader.path, reader.header)
    channels = _with_holes(reader) if reader.holds_floats else list(reader.header.channels)
    firsts: dict[object, int] = {}
    for index, channel in enumerate(channels):
        first = firsts.setdefault((parse(channel.label), channel.samples, channel.unit), index)
        if first != index and not channel.flaw and not channels[first].flaw:
            pairs = (block for _, block in reader.blocks([first, index]))
            is_copy = all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)
            channels[index] = dataclasses.replace(channel, is_copy=is_copy)
    header = dataclasses.replace(reader.header, channels=tuple(channels))
    return with_runs(reader, header.with_skips())


def spreads(reader: Reader) -> list[float]:
    """Measure each channel's standard deviation, in its own unit and without its holes."""
    found = np.zeros(len(reader.header.channels))
    for indices in _by_length(reader.header).values():
        found[indices] = _spreads(block for _, block in reader.blocks(indices))
    return list(found.tolist())


def _spreads(blocks: Iterable[Array]) -> list[float]:
    origin, sums = None, np.zeros((3, 1))
    with np.errstate(all="ignore"):
        for block in blocks:
            is_finite = np.isfinite(block)
            if origin is None:  # sums about a sample lose less to rounding
                origin = block[np.arange(len(block)), is_finite.argmax(axis=1)][:, np.newaxis]
                origin = np.where(np.isfinite(origin), origin, 0)
            moved = np.where(is_finite, block - origin, 0)
            sums = sums + np.array([is_finite.sum(1), moved.sum(1), (moved * moved).sum(1)])
        count, total, squares = sums
        variances = squares / count - (total / count) ** 2
        return list(np.nan_to_num(np.sqrt(variances.clip(min=0))).tolist())


def _by_length(header: Header) -> dict[int, list[int]]:
    by_length: dict[int, list[int]] = {}
    for index, channel in enumerate(header.channels):
        if channel.samples and not channel.flaw:
            by_length.setdefault(channel.samples, []).append(index)
    return by_length


def _check_sane(path: Path, header: Header) -> None:
    rates_hz = [channel.rate_hz for channel in header.channels if channel.rate_hz is not None]
    if rates_hz and not _RATES_HZ[0] <= max(rates_hz) <= _RATES_HZ[1]:
        raise InputError(
            f"{path} claims a sampling rate of {max(rates_hz):.3g} Hz, which no recording has. "
            "Correct its header."
        )
    if not 0 <= header.duration_s <= _LONGEST_S:
        raise InputError(
            f"{path} claims to last {header.duration_s / 86_400:.3g} days, which no recording "
            "does. Correct its times."
        )


def _with_holes(reader: Reader) -> list[Channel]:
    """Find where each channel is NaN or infinite."""
    channels = list(reader.header.channels)
    edges: dict[int, list[Array]] = {}
    for start, block in reader.blocks(range(len(channels))) if channels else ():
        for index in np.flatnonzero(~np.isfinite(block).all(axis=1)).tolist():
            is_lost = np.r_[False, ~np.isfinite(block[index]), False]
            edges.setdefault(index, []).append(start + np.flatnonzero(np.diff(is_lost)))
    for index, own in edges.items():
        places, counts = np.unique(np.concatenate(own), return_counts=True)
        holes, channel = places[counts == 1].reshape(-1, 2), channels[index]  # joined across blocks
        lost = int(np.diff(holes).sum())
        if 2 * lost > channel.samples or len(holes) > _MOST_HOLES:
            flaw = f"holds NaN or infinite values in {lost:,} of its {channel.samples:,} samples"
            is_empty = lost == channel.samples and len(edges) < len(channels)
            channels[index] = dataclasses.replace(
                channel, flaw=channel.flaw or flaw, is_other=channel.is_other or is_empty
            )
        else:
            channels[index] = dataclasses.replace(
                channel, holes=(*channel.holes, *map(tuple, holes.tolist()))
            )
    return channels
