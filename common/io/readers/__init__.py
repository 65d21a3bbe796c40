"""One reader for each family of formats."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import numpy as np

from common.errors import InputError
from common.io.channels import parse
from common.io.header import Header
from common.io.readers.arrays import MatlabReader, NumpyReader
from common.io.readers.edf import EdfReader
from common.io.readers.held import HeldPath
from common.io.readers.reader import Reader
from common.io.readers.text import TextReader
from common.io.readers.through_mne import MneReader
from common.io.text import format_suffix

READERS: dict[str, type[Reader]] = {
    **dict.fromkeys((".edf", ".bdf"), EdfReader),
    **dict.fromkeys((".vhdr", ".set", ".fif"), MneReader),
    ".mat": MatlabReader,
    ".npy": NumpyReader,
    **dict.fromkeys((".csv", ".tsv", ".txt", ".asc"), TextReader),
}
_HEADERS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}


def reader_for(path: Path) -> type[Reader]:
    if isinstance(path, HeldPath):
        return type(path.reader)
    suffix = format_suffix(path)
    if suffix in _HEADERS:
        raise InputError(f"{path} is only a part of a recording. Name its {_HEADERS[suffix]} file.")
    if suffix == ".npz" or path.name.lower().endswith(("-epo.fif", "_epo.fif")):
        raise InputError(f"{path} holds epochs, not one recording. Use it with --problem trials.")
    if suffix not in READERS:
        raise InputError(f"{path} is in no known format. The endings are {', '.join(READERS)}.")
    is_compressed = path.suffix.lower() != suffix
    if is_compressed and READERS[suffix] is not TextReader and not path.name.endswith(".fif.gz"):
        raise InputError(f"{path} is compressed, which only text may be. Unpack it first.")
    return READERS[suffix]


def open_recording(path: Path) -> Reader:
    if isinstance(path, HeldPath):
        return path.reader
    kind = reader_for(path)
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check its path.")
    with kind.explaining_damage(path):
        return kind(path)


def describe(path: Path) -> dict[str, Any]:
    """Look for all that can be wrong with a file, and return its header as facts for the index."""
    return facts_of(open_recording(path))


def facts_of(reader: Reader) -> dict[str, Any]:
    companions = [os.path.relpath(companion, reader.path.parent) for companion in reader.companions]
    return {"header": examined(reader).to_facts(), "companions": companions}


def examined(reader: Reader) -> Header:
    """Return the header, with the flaws and the copies that only the samples show."""
    channels = list(reader.header.channels)
    if reader.holds_floats and channels:
        for start, block in reader.blocks(range(len(channels))):
            for index in np.flatnonzero(~np.isfinite(block).all(axis=1)).tolist():
                sample = start + np.isfinite(block[index]).argmin() + 1
                flaw = (
                    channels[index].flaw
                    or f"holds NaN or infinite values, first at sample {sample}"
                )
                channels[index] = dataclasses.replace(channels[index], flaw=flaw)
    firsts: dict[object, int] = {}
    for index, channel in enumerate(channels):
        first = firsts.setdefault((parse(channel.label), channel.samples, channel.unit), index)
        if first != index and not channel.flaw and not channels[first].flaw:
            is_copy = all(np.array_equal(*block) for _, block in reader.blocks([first, index]))
            channels[index] = dataclasses.replace(channel, is_copy=is_copy)
    return dataclasses.replace(reader.header, channels=tuple(channels))


def describe_with_spreads(path: Path, most_samples: int | None = None) -> dict[str, Any]:
    """Describe a file, and add each channel's standard deviation in the file's own unit."""
    reader = open_recording(path)
    return facts_of(reader) | {"spreads": np.nan_to_num(spreads(reader, most_samples)).tolist()}


def spreads(reader: Reader, most_samples: int | None = None) -> list[float]:
    """Measure each channel's standard deviation, over all samples or so many from the middle."""
    by_length: dict[int, list[int]] = {}
    for index, channel in enumerate(reader.header.channels):
        if channel.samples and not channel.flaw:
            by_length.setdefault(channel.samples, []).append(index)
    found = np.full(len(reader.header.channels), np.nan)
    for samples, indices in by_length.items():
        if most_samples and samples > most_samples:
            start = (samples - most_samples) // 2
            found[indices] = reader.read(indices, start, start + most_samples).std(axis=1)
            continue
        origin, sums = reader.read(indices, 0, 1), np.zeros((2, len(indices)))
        with np.errstate(invalid="ignore"):
            for _, block in reader.blocks(indices):
                sums += [(block - origin).sum(axis=1), ((block - origin) ** 2).sum(axis=1)]
            found[indices] = np.sqrt((sums[1] / samples - (sums[0] / samples) ** 2).clip(min=0))
    return list(found.tolist())
