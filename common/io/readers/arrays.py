"""Plain arrays in `.npy` and MATLAB files, and FieldTrip's structures."""

import dataclasses
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from common.errors import InputError
from common.io.header import Channel, Header, Stretch
from common.io.readers.reader import Reader
from common.pipeline import Array

RATE = re.compile(r"fs|freq|srate|sfreq|fsample|rate|sampl(e|ing)_?(rate|freq(uency)?)")
_LABELS = re.compile(r"labels?|chan(nel)?s|ch(an(nel)?)?_?(names|labels)")
_UNIT = re.compile(r"units?")
_TIMES = re.compile(r"t|times?")
SIGNALS = ("data", "eeg", "signal", "signals")
_LARGE = 10_000  # values


class ArrayReader(Reader):
    """The base of readers of one array.

    The longer axis is time, unless the channels' names say otherwise.
    """

    def _describe(
        self,
        shape: tuple[int, ...],
        dtype: Any,
        labels: Sequence[str] = (),
        rate_hz: float | None = None,
        unit: str = "",
    ) -> None:
        if len(shape) > 2:
            raise InputError(
                f"{self.path} holds an array shaped {shape}, which looks like trials. Use it with "
                "--problem trials, as a variable of its own or as X in an .npz file, beside y. "
                "They need the three axes (trials, channels, samples)."
            )
        if len(shape) not in (1, 2) or 0 in shape or np.dtype(dtype).kind not in "iuf":
            raise InputError(
                f"{self.path} holds {dtype} shaped {shape}. Save real numbers, as channels × "
                "samples."
            )
        shape = shape if len(shape) == 2 else (1, *shape)
        if labels and len(labels) not in shape:
            raise InputError(
                f"{self.path} names {len(labels)} channels for an array shaped {shape}."
            )
        self._is_transposed = len(labels) != shape[0] if labels else shape[0] > shape[1]
        n_channels, samples = shape[::-1] if self._is_transposed else shape
        labels = labels or [str(number) for number in range(1, n_channels + 1)]
        self.header = Header(tuple(Channel(label, rate_hz, samples, unit) for label in labels))

    def _cut(self, array: Any, indices: Sequence[int], start: int, stop: int) -> Array:
        if array.ndim == 1:
            block = array[start:stop][np.newaxis]
        else:
            block = array[start:stop].T if self._is_transposed else array[:, start:stop]
        return np.array(block[list(indices)], dtype=float)


class NumpyReader(ArrayReader):
    """A reader of `.npy` files."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        array = mapped_array(path)
        self._describe(array.shape, array.dtype)

    def _read(self, indices: Sequence[int], start: int, stop: int) -> Array:
        # Mapped anew each time, so that the pages already read do not count as our memory.
        return self._cut(np.load(self.path, mmap_mode="r"), indices, start, stop)


def mapped_array(path: Path) -> Array:
    try:
        return np.asarray(np.load(path, mmap_mode="r"))
    except ValueError as error:
        if "Python objects" not in str(error):
            raise
        raise InputError(
            f"{path} is pickled, which eegrid does not load. Save it as numbers or with "
            "astype(str)."
        ) from None


class MatlabReader(ArrayReader):
    """A reader of MATLAB files that hold a plain array or a FieldTrip structure."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        variables = matlab_variables(path)
        structures = [v for v in variables.values() if isinstance(v, dict)]
        trips = [s for s in (variables, *structures) if {"trial", "label"} <= s.keys()]
        if len(trips) > 1:
            raise InputError(f"{path} holds {len(trips)} FieldTrip structures. Save one to a file.")
        if trips:
            self._read_fieldtrip(trips[0])
            return
        if len(structures) == len(variables) == 1:
            variables = structures[0]
        self._name = _signal_variable(path, variables)
        self._array = variables[self._name]
        labels = matlab_texts(_named(variables, _LABELS))
        rate_hz, units = _named(variables, RATE), matlab_texts(_named(variables, _UNIT))
        unit = units[0] if len(set(units)) == 1 else ""
        self._describe(self._array.shape, self._array.dtype, labels, _checked_rate(rate_hz), unit)

    def _read(self, indices: Sequence[int], start: int, stop: int) -> Array:
        if not isinstance(self._array, _OnDisk):
            return self._cut(self._array, indices, start, stop)
        import h5py

        with h5py.File(self.path, "r", locking=False) as file:
            return self._cut(file[self._name], indices, start, stop)

    def _read_fieldtrip(self, structure: Mapping[str, Any]) -> None:
        labels = matlab_texts(structure["label"])
        listed = (
            structure["trial"] if isinstance(structure["trial"], list) else [structure["trial"]]
        )
        trials = [np.atleast_2d(trial) for trial in listed]
        if any(trial.ndim != 2 or len(trial) != len(labels) for trial in trials):
            raise InputError(
                f"{self.path} has trials that are not {len(labels)} channels × samples."
            )
        self._array = np.hstack(trials)
        rate_hz = _checked_rate(structure.get("fsample"))
        if rate_hz is None:
            times = structure["time"]
            rate_hz = float(
                round(1 / np.diff(times[0] if isinstance(times, list) else times).mean(), 6)
            )
        self._describe(self._array.shape, self._array.dtype, labels, rate_hz)
        lengths = np.array([trial.shape[1] for trial in trials])
        firsts = np.reshape(structure.get("sampleinfo", []), (-1, 2))[:, 0].astype(float)
        if len(firsts) != len(trials) or (np.diff(firsts) < lengths[:-1]).any():
            firsts = np.cumsum(lengths) - lengths  # overlapping trials have no common timeline
        about = structure.get("hdr", {})
        units = dict(
            zip(*(matlab_texts(about.get(n)) for n in ("label", "chanunit")), strict=False)
        )
        self.header = Header(
            tuple(
                dataclasses.replace(c, unit=units.get(c.label, "")) for c in self.header.channels
            ),
            tuple(
                Stretch(float(first - firsts[0]) / rate_hz, int(length) / rate_hz)
                for first, length in zip(firsts, lengths, strict=True)
            ),
        )


class _OnDisk(NamedTuple):
    """A large array of a version 7.3 file, which is read only as needed."""

    shape: tuple[int, ...]
    dtype: Any


def matlab_variables(path: Path, *, whole: bool = False) -> dict[str, Any]:
    """Read a MATLAB file. Unless they are wanted `whole`, the large arrays stay on the disk."""
    import h5py
    from pymatreader import read_mat

    on_disk, names = {}, None
    if h5py.is_hdf5(path) and not whole:
        with h5py.File(path, "r", locking=False) as file:
            for name, item in file.items():
                is_numeric = (
                    isinstance(item, h5py.Dataset) and item.attrs.get("MATLAB_class") != b"char"
                )
                if (
                    is_numeric
                    and item.size > _LARGE
                    and item.dtype.kind in "iuf"
                    and name != "trial"
                ):
                    on_disk[name] = _OnDisk(item.shape, item.dtype)
            names = [name for name in file if name not in on_disk and not name.startswith("#")]
    with warnings.catch_warnings(action="ignore"):  # about MATLAB objects, which hold no signal
        loaded = read_mat(path, variable_names=names) if names != [] else {}
    return {name: value for name, value in loaded.items() if not name.startswith("__")} | on_disk


def _signal_variable(path: Path, variables: Mapping[str, Any]) -> str:
    arrays = [
        name
        for name, value in variables.items()
        if isinstance(value, np.ndarray | _OnDisk) and value.dtype.kind in "iufc"
        if math.prod(value.shape) > 1 and not _TIMES.fullmatch(name.lower())
    ]
    named = [name for name in arrays if name.lower() in SIGNALS]
    if len(named or arrays) != 1:
        raise InputError(
            f"{path} holds {f'the arrays {arrays}' if arrays else 'no array'}. Save the signal as "
            "a variable named 'data', or as a FieldTrip structure."
        )
    return (named or arrays)[0]


def _named(variables: Mapping[str, Any], pattern: re.Pattern[str]) -> Any:
    value = next((v for name, v in variables.items() if pattern.fullmatch(name.lower())), None)
    return list(value.values()) if isinstance(value, dict) else value


def _checked_rate(value: Any) -> float | None:
    if value is None:
        return None
    if not 0 < (rate_hz := float(np.asarray(value).item())) < math.inf:
        raise ValueError(f"its sampling rate is {value}")
    return rate_hz


def matlab_texts(value: Any) -> list[str]:
    """The strings in a struct, a cell array or a character matrix, in order."""
    if isinstance(value, str):
        return [value.strip()]
    if isinstance(value, np.ndarray):
        return matlab_texts(value.tolist())
    if isinstance(value, list | tuple):
        return [text for item in value for text in matlab_texts(item)]
    return []
