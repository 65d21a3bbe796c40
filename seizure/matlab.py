"""Read variables from a small MATLAB file, of version 5 or 7.3, that is already in memory."""

import io
import itertools
import struct
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from common.errors import InputError

_HEADER_BYTES = 128
_VERSION_5 = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}  # the header's end gives the byte order
_PLAIN_CONTAINERS = (b"\x0e\x01", b"\x0e\x02")  # type and class of an uncompressed cell or struct
_MATRIX, _NUMERIC = 14, range(6, 16)  # an uncompressed variable's type, and the classes of numbers
_TYPES = {
    1: "i1",
    2: "u1",
    3: "<i2",
    4: "<u2",
    5: "<i4",
    6: "<u4",
    7: "<f4",
    9: "<f8",
    12: "<i8",
    13: "<u8",
}
_SMALL_BYTES = 2**16
_VERSION_7_3 = (b"\x00\x02IM", b"\x02\x00MI")


def read_variables(path: Path, content: bytes, names: Sequence[str]) -> dict[str, Any]:
    """Read those of the named variables that the file holds, in the shapes that MATLAB shows."""
    version = content[_HEADER_BYTES - 4 : _HEADER_BYTES]
    try:
        if version in _VERSION_5:
            return _read_version_5(content, names, _VERSION_5[version])
        if version in _VERSION_7_3:
            return _read_version_7_3(content, names)
        cause = "it is not a MATLAB 5 or 7.3 file" if content else "it is empty"
    except MemoryError:
        raise
    except Exception as error:  # a damaged file can upset its parser in any way
        cause = f"it is truncated or damaged ({error})"
    raise InputError(f"Cannot read {path}: {cause}. Restore the file from its source.")


def _read_version_5(content: bytes, names: Sequence[str], byte_order: str) -> dict[str, Any]:
    """Read plain matrices directly, which is ten times quicker, and leave the rest to scipy."""
    variables: dict[str, Any] = {}
    others = []
    for start, stop in _variable_spans(content, byte_order):
        if byte_order == "<" and (matrix := _plain_matrix(memoryview(content)[start:stop])):
            variables |= matrix
        else:
            others.append(content[start:stop])
    version = content[_HEADER_BYTES - 4 : _HEADER_BYTES]
    for variable in others:
        if not variables.keys() >= set(names):
            is_shared = len(variable) < _SMALL_BYTES and variable[:17:16] in _PLAIN_CONTAINERS
            variables |= (_container if is_shared else _through_scipy)(
                version + variable, tuple(names)
            )
    return {name: variables[name] for name in names if name in variables}


def _plain_matrix(variable: memoryview) -> dict[str, Any] | None:
    """Read a variable by its name, if it is an uncompressed array of real numbers."""
    if variable[0] != _MATRIX or len(variable) < 24 or variable[16] not in _NUMERIC or variable[17]:
        return None
    fields, at = [], 24  # behind the tag and the flags come the shape, the name and the values
    for _ in range(3):
        kind, small_size, size = struct.unpack_from("<HHI", variable, at)
        start, size = (at + 4, small_size) if small_size else (at + 8, size)
        fields.append(variable[start : start + size])
        at = start + size + -(start + size) % 8
    shape, name, values = fields
    array = np.frombuffer(values, _TYPES[kind]).reshape(np.frombuffer(shape, "<u4"), order="F")
    return {bytes(name).decode("latin-1"): array}


def _variable_spans(content: bytes, byte_order: str) -> list[tuple[int, int]]:
    """Find each variable's range of bytes, and refuse a file that ends within one.

    scipy would not notice a cut behind the last variable that it was asked for.
    """
    edges = [_HEADER_BYTES]
    while (at := edges[-1]) + 8 <= len(content):
        edges.append(at + 8 + struct.unpack_from(f"{byte_order}I", content, at + 4)[0])
    if at > len(content) or content[at:].strip(b"\0"):
        raise ValueError(f"it ends within a variable, after {len(content):,} bytes")
    return list(itertools.pairwise(edges))


def _through_scipy(version_and_variable: bytes, names: tuple[str, ...]) -> dict[str, Any]:
    from scipy.io import loadmat

    file = io.BytesIO(b"MATLAB".ljust(_HEADER_BYTES - 4) + version_and_variable)
    return dict(loadmat(file, variable_names=names))


# Every clip of a subject has the same struct of names, which is slower to parse than its signal.
_container = lru_cache(maxsize=8)(_through_scipy)


def _read_version_7_3(content: bytes, names: Sequence[str]) -> dict[str, Any]:
    # pymatreader would open the file a second time, and squeeze away a single channel's axis.
    import h5py

    def value(item: Any) -> Any:
        if isinstance(item, h5py.Group):
            fields = [b"".join(letters).decode() for letters in item.attrs.get("MATLAB_fields", [])]
            return [value(item[field]) for field in fields or item]
        if item.attrs.get("MATLAB_empty"):
            return np.empty((0, 0))
        array = np.asarray(item[()]).T  # MATLAB stores columns first
        if h5py.check_ref_dtype(item.dtype):
            return [value(item.file[reference]) for reference in array.flat]
        if item.attrs.get("MATLAB_class") == b"char":
            return ["".join(map(chr, row)) for row in np.atleast_2d(array)]
        return array

    with h5py.File(io.BytesIO(content), "r") as file:
        return {name: value(file[name]) for name in names if name in file}
