"""HDF5 files that open with a checksum of all that follows.

The checksum stands in the block that HDF5 leaves to its user, so any HDF5 reader opens the file.
It is checked before the HDF5 library sees a byte, as damaged metadata can crash that library.
The block's second line is a note in JSON, which spares small readers that library altogether.
"""

import contextlib
import io
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
import xxhash

from common.io import atomic

_SEAL_BYTES = 512
_BLOCK_BYTES = 2**16
_SEAL = re.compile(rb"eegrid \w+, format (\d+), xxh3-128 \w+\n(.*)\n")


class DamagedFileError(Exception):
    """The error for a file that is not as it was written."""


class NewerFormatError(Exception):
    """The error for a file that is whole, but in the format of a later release."""


@contextlib.contextmanager
def writing(
    path: Path, kind: str, version: int, note: Mapping[str, Any] | None = None
) -> Iterator[h5py.File]:
    """Open a new HDF5 file for writing, and seal it with its checksum when the block ends.

    The note is read only then, so the block may still add to it.
    """
    with atomic.writing(path) as file:
        with h5py.File(file, "w", userblock_size=_SEAL_BYTES) as hdf5:
            hdf5.attrs["format"] = version
            yield hdf5
        seal = _seal(kind, version, json.dumps(note or {}).encode(), file)
        file.seek(0)
        file.write(seal)


@contextlib.contextmanager
def verified(
    path: Path, kind: str, newest_version: int
) -> Iterator[tuple[IO[bytes], dict[str, Any]]]:
    """Check a file's checksum and format, and yield the open file and its note.

    The file stays readable even if it is pruned meanwhile.
    """
    with path.open("rb") as file:
        seal = file.read(_SEAL_BYTES)
        claimed = _SEAL.match(seal)
        if claimed is None or seal != _seal(kind, int(claimed[1]), claimed[2], file):
            raise DamagedFileError(path)
        if int(claimed[1]) > newest_version:
            raise NewerFormatError(path)
        yield file, json.loads(claimed[2])


@contextlib.contextmanager
def reading(path: Path, kind: str, newest_version: int) -> Iterator[h5py.File]:
    with verified(path, kind, newest_version) as (file, _), h5py.File(file, "r") as hdf5:
        yield hdf5


def storable(text: str) -> str:
    """Replace the characters that HDF5 cannot store in a text.

    It takes neither a NUL nor the stand-ins for a file name's undecodable bytes.
    """
    return text.replace("\0", " ").encode(errors="replace").decode()


def put_texts(group: h5py.Group, name: str, texts: Iterable[str] | None) -> None:
    """Store some texts. They are padded to one length, since HDF5 is slow with any other kind."""
    if texts is not None:
        group[name] = _encoded(tuple(texts))


def get_texts(group: h5py.Group, name: str) -> tuple[str, ...] | None:
    if name not in group:
        return None
    stored = group[name][()].astype(bytes)
    return _decoded(stored.tobytes(), stored.itemsize)


@lru_cache(maxsize=16)  # each file of a target has the same thousands of names of features
def _encoded(texts: tuple[str, ...]) -> Any:
    padded = np.array([storable(text).encode() for text in texts], dtype=bytes)
    return padded.astype(h5py.string_dtype(length=padded.itemsize))


@lru_cache(maxsize=16)
def _decoded(content: bytes, length: int) -> tuple[str, ...]:
    return tuple(text.decode() for text in np.frombuffer(content, f"S{length}").tolist())


def _seal(kind: str, version: int, note: bytes, file: IO[bytes] | io.FileIO) -> bytes:
    opening = f"eegrid {kind}, format {version}, xxh3-128 ".encode()
    checksum = xxhash.xxh3_128(opening + note)
    file.seek(_SEAL_BYTES)
    while block := file.read(_BLOCK_BYTES):
        checksum.update(block)
    seal = b"%s%s\n%s\n" % (opening, checksum.hexdigest().encode(), note)
    assert len(seal) <= _SEAL_BYTES, "a note holds only a few short values"
    return seal.ljust(_SEAL_BYTES, b"\0")
