"""Trials as one array of three axes, in an `.npz`, `.npy` or MATLAB file, and lists of labels."""

import contextlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from common.errors import InputError, some
from common.io.columns import Cell, plain_cell
from common.io.readers.arrays import RATE, SIGNALS, mapped_array, matlab_variables
from common.io.readers.reader import Reader
from common.pipeline import Array

ARRAY_SUFFIXES = (".npz", ".npy", ".mat")

_TRIALS = ("x", "data", "epochs", "signals", "trials", "eeg")
_LABELS = ("y", "labels", "label")
_ROLES = {
    "labels": _LABELS,
    "rate_hz": ("rate", "rate_hz", "sfreq", "fs", "srate"),
    "unit": ("unit", "units"),
    "channels": ("channels", "ch_names", "channel_names"),
    "subjects": ("subjects", "subject", "groups"),
    "recordings": ("recordings", "recording", "runs"),
    "ids": ("ids", "id"),
}
_LIKE_LABELS = re.compile(r"(true_?)?y|(class_?)?labels?|class(es)?|targets?|hypno(gram)?|stages?")
_WORD_FOR_TRIALS = re.compile(rf"(?i)(?<![a-z])({'|'.join(_TRIALS)})(?![a-z])")
_MOST_LABELS = 1000  # distinct ones; a vector with more is a signal


def holds_trials(path: Path) -> bool:
    """Tell by the shapes alone whether an `.npy` or MATLAB file has trials, and no recording."""
    with contextlib.suppress(InputError):  # the reader of recordings will say what is wrong
        shapes = _shapes(path)
        is_recording = any(len(s) == 2 and n.lower() in SIGNALS for n, s in shapes.items())
        return not is_recording and any(len(s) == 3 and s[0] > 1 < s[2] for s in shapes.values())
    return False


def label_files(path: Path) -> list[Path]:
    """List where the labels of a file of trials could be: `y_train.npy` for `X_train.npy`."""
    stems = _names_of_labels(path.stem)
    stems += [stem.replace("y", "Y", 1) for stem in stems if stem.startswith("y")]
    return [path.with_name(stem + end) for stem in stems for end in (".npy", ".mat")]


def read_labels(path: Path) -> list[Cell]:
    """Read the one list of labels in an `.npy` or MATLAB file."""
    with Reader.explaining_damage(path):
        arrays = _arrays(path)
    vectors = {name: array for name, array in arrays.items() if array.ndim == 1}
    named = [name for name in vectors if _LIKE_LABELS.fullmatch(name.lower())] or list(vectors)
    if len(named) != 1 or len(np.unique(vectors[named[0]])) > _MOST_LABELS:
        raise InputError(
            f"{path} holds {_described(arrays)}, which is not one list of labels. Save that alone "
            "or as 'labels', or give a table with an onset and a label for each event."
        )
    return list(map(plain_cell, vectors[named[0]]))


def read_trials(path: Path) -> tuple[Array, dict[str, Any]]:
    """Read the trials, shaped (trials, channels, samples), and the fields of an `EpochHeader`."""
    arrays, is_npz = _arrays(path), path.suffix.lower() == ".npz"
    stored = {name.lower(): name for name in arrays}
    name, notes = _name_of_trials(path, arrays, stored)
    signals = arrays.pop(name)
    roles = _ROLES | {"labels": (*_names_of_labels(name.lower()), *_LABELS)}
    if not is_npz:
        roles["labels"] += tuple(filter(_LIKE_LABELS.fullmatch, stored))
        roles["rate_hz"] += tuple(filter(RATE.fullmatch, stored))
    fields: dict[str, Any] = {"rate_hz": None, "unit": None}
    for role, names in roles.items():
        for own in (stored[each] for each in dict.fromkeys(names) if stored.get(each) in arrays):
            are_names = (
                arrays[own].dtype.kind == "U" and len({*arrays[own].flat}) == arrays[own].size
            )
            taken = "channels" if role == "labels" and are_names and not is_npz else role
            if fields.get(taken) is None:
                array = _unpickled(path, own, arrays.pop(own))
                fields[taken] = array.item() if role in ("rate_hz", "unit") else array.tolist()
            elif taken == "labels" and not is_npz:
                notes.append(
                    f"its labels are not those of '{own}'; --column label={own} takes them"
                )
    if not is_npz and np.ndim(fields.get("labels", 0)) == 1:
        fields["labels"] = list(map(plain_cell, fields["labels"]))
    if not is_npz:
        if "labels" not in fields and (beside := list(filter(Path.is_file, label_files(path)))):
            fields["labels"] = read_labels(beside[0])
        signals = _in_order(path, signals, fields, notes)
    columns = {
        n: list(map(plain_cell, a))
        for n, a in arrays.items()
        if a.shape == signals.shape[:1] and a.dtype != object
    }
    return _unpickled(path, name, signals), fields | {"columns": columns, "notes": notes}


def _names_of_labels(name: str) -> list[str]:
    swapped = (_WORD_FOR_TRIALS.sub(word, name, 1) for word in _LABELS)
    return [*(each for each in swapped if each != name), f"{name}_labels", f"{name}_y"]


def _name_of_trials(
    path: Path, arrays: Mapping[str, Array], stored: Mapping[str, str]
) -> tuple[str, list[str]]:
    """Choose the array of the trials: by its name, or as the only one that has labels."""
    cubes = [name for name, array in arrays.items() if array.ndim == 3]
    named = [stored[name] for name in _TRIALS if name in stored]
    labelled = [name for name in cubes if stored.keys() & {*_names_of_labels(name.lower())}]
    found = named[:1] or (labelled or cubes if path.suffix.lower() != ".npz" else [])
    if len(found) != 1:
        raise InputError(
            f"{path} has no array 'X', but {_described(arrays)}. Save the trials as X, shaped "
            "(examples, channels, samples), and their labels as y."
        )
    others = [repr(name) for name in cubes if name != found[0] and not named]
    return found[0], [f"its array '{found[0]}' was read, and not {some(others)}"] * bool(others)


def _in_order(path: Path, signals: Array, fields: Mapping[str, Any], notes: list[str]) -> Array:
    """Find the axes by the numbers of labels and of names. Without names, time is the longer."""
    if signals.ndim != 3:
        return signals
    shape, labels, names = signals.shape, fields.get("labels"), fields.get("channels")
    trials = next((a for a in (0, 2, 1) if not labels or shape[a] == len(labels)), 0)
    rest = sorted(
        {0, 1, 2} - {trials}, key=lambda axis: (shape[axis] != len(names or ()), shape[axis])
    )
    if (order := (trials, *rest)) != (0, 1, 2):
        count, channels, samples = (shape[axis] for axis in order)
        notes.append(
            f"its array shaped {shape} was taken for {count:,} trials of {channels:,} channels and "
            f"{samples:,} samples; if it is not, save it in that order as X in an .npz file"
        )
    return np.ascontiguousarray(signals.transpose(order))


def _shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """Read the shapes of a file's arrays, and not their values."""
    with Reader.explaining_damage(path):
        if path.suffix.lower() == ".npy":
            return {"": mapped_array(path).shape}
        import h5py
        from scipy.io import whosmat

        if not h5py.is_hdf5(path):
            return {n: shape for n, shape, kind in whosmat(path) if kind not in ("cell", "struct")}
        with h5py.File(path, "r", locking=False) as file:
            return {n: each.shape[::-1] for n, each in file.items() if hasattr(each, "shape")}


def _arrays(path: Path) -> dict[str, Array]:
    """Read a file's arrays by name. One that is pickled stays unread, as an empty object."""
    if path.suffix.lower() == ".npy":
        array = mapped_array(path)
        return {"X": np.array(array if array.ndim == 3 else array.squeeze())}
    if path.suffix.lower() == ".mat":
        shapes, arrays = _shapes(path), {}
        for name, value in matlab_variables(path, whole=True).items():
            with contextlib.suppress(ValueError):  # a cell array that is ragged
                array = np.asarray(value)
                array = np.char.strip(array) if array.dtype.kind == "U" else array
                if array.dtype != object:
                    is_cube = len(shapes.get(name, ())) == 3
                    arrays[name] = array.reshape(shapes[name]) if is_cube else array.squeeze()
        return arrays
    with np.load(path) as archive:
        arrays = dict.fromkeys(archive.files, np.array(None))
        for name in archive.files:
            try:
                arrays[name] = archive[name]
            except ValueError as error:
                if "pickle" not in str(error):
                    raise
    return {n: a.astype(str) if a.dtype.kind == "S" else a for n, a in arrays.items()}


def _unpickled(path: Path, name: str, array: Array) -> Array:
    if array.dtype == object:
        raise InputError(
            f"'{name}' in {path} is pickled, which eegrid does not load. Save it as numbers or "
            "with astype(str)."
        )
    return array


def _described(arrays: Mapping[str, Array]) -> str:
    return some([f"{name} shaped {array.shape}" for name, array in arrays.items()]) or "nothing"
