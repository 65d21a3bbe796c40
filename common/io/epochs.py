"""Trials that are already cut: MNE's Epochs, and files of epochs from MNE, EEGLAB or numpy."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from common.errors import InputError
from common.hashing import digest
from common.io.columns import Cell, plain_cell
from common.io.header import Annotation, Channel, Header, Stretch
from common.io.projectors import Projectors
from common.io.readers.reader import Reader
from common.io.readers.through_mne import (
    EPOCHS_ENDING,
    eeg_names,
    eeglab_fields,
    eeglab_labels,
    mne_lock,
    read_mne_epochs,
)
from common.io.trial_arrays import ARRAY_SUFFIXES, holds_trials, label_files, read_trials
from common.pipeline import Array, chunks
from common.units import median_spread, some_spreads

_FEWEST_SHARED_SAMPLES = 4  # fewer cannot show whether two epochs hold the same signal
_MOST_PAIRS_COMPARED = 20


@dataclass(frozen=True)
class EpochHeader:
    """What is known of an array shaped (trials, channels, samples). A list has one per trial."""

    rate_hz: float | None
    unit: str | None
    channels: list[str] | None = None
    labels: list[Any] | None = None
    subjects: list[Any] | None = None
    recordings: list[Any] | None = None
    ids: list[Any] | None = None
    onsets_s: list[float] | None = None  # of each first sample, in the recording's time
    start_s: float | None = None  # of the first sample, from the trial's event, if that is known
    columns: Any = None  # whatever else is known of the trials, by its heading
    baseline_s: list[float] | None = None  # the stretch whose mean was subtracted, from the event
    projectors: dict[str, Any] | None = None  # the fields of `Projectors`
    notes: Sequence[str] = ()  # what the reader had to guess or leave out


def may_hold_epochs(path: Path) -> bool:
    """Whether a file's ending allows for epochs. Only .npz and MNE's never hold a recording."""
    return bool(EPOCHS_ENDING.fullmatch(path.name)) or path.suffix.lower() in (
        *ARRAY_SUFFIXES,
        ".set",
    )


def read_epochs(path: Path) -> tuple[Array, EpochHeader]:
    """Read a file of epochs whole."""
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check its path.")
    with Reader.explaining_damage(path):
        if path.suffix.lower() in ARRAY_SUFFIXES:
            signals, fields = read_trials(path)
            return signals, EpochHeader(**fields)
        with mne_lock, warnings.catch_warnings(action="ignore"):
            volts, header = of_mne(read_mne_epochs(path), str(path))
        if path.suffix.lower() != ".set":
            return volts, header
        # EEGLAB stores no unit. MNE takes its values for microvolts, and turns them into volts.
        labels = eeglab_labels(eeglab_fields(path))
        return 1e6 * volts, dataclasses.replace(header, unit=None, labels=labels, onsets_s=None)


def examine_epochs(path: Path) -> dict[str, Any]:
    """Return the facts of a file of epochs for the index. A continuous recording has none."""
    companions = []
    if path.suffix.lower() in (".mat", ".npy"):
        if not holds_trials(path):
            return {"digest": "unused"}
        companions = [each.name for each in label_files(path)]
    if path.suffix.lower() == ".set" and path.is_file():
        with Reader.explaining_damage(path):
            fields = eeglab_fields(path)
        if fields.get("trials", 1) < 2:
            return {"digest": "unused"}
        stored = (fields.get("data"), path.with_suffix(".fdt").name)
        companions = [n for n in stored if isinstance(n, str) and (path.parent / n).is_file()]
    signals, header = read_epochs(path)
    check_signals(signals, f"The array in {path}")
    spread, repeats = survey_trials(signals.__getitem__, signals.shape, str(path))
    return {
        "epochs": vars(header),
        "shape": signals.shape,
        "spread": spread,
        "repeats": repeats,
        "companions": companions,
    }


def of_mne(epochs: Any, name: str) -> tuple[Array, EpochHeader]:
    """Take the EEG of an `mne.Epochs`, in volts, without the channels that it marks as bad."""
    if "BaseEpochs" not in (kind.__name__ for kind in type(epochs).__mro__):
        raise InputError(
            f"{name} is of the type {type(epochs).__name__}, which holds no signals over time. "
            "Give the Epochs that it was computed from."
        )
    channels = [each for each in eeg_names(epochs) if each not in epochs.info["bads"]]
    if not channels:
        raise InputError(
            f"{name} has no good channel of the type eeg, ecog, seeg or dbs. Give its channels "
            "their types with set_channel_types."
        )
    # Reading drops the epochs that MNE rejects, so it comes before any look at the events.
    signals = epochs.get_data(picks=channels, verbose="error") if len(epochs.events) else None
    if signals is None or not len(signals):
        raise InputError(
            f"{name} holds no epochs: all were dropped or rejected. Its drop_log says why. "
            "Loosen the limits of the rejection, or leave it out."
        )
    names = {code: int(n) if n == str(code) else n for n, code in epochs.event_id.items()}
    labels = [names.get(code, code) for code in epochs.events[:, 2].tolist()]
    rate_hz = float(epochs.info["sfreq"])
    event_rate_hz = np.ravel(getattr(epochs, "_raw_sfreq", rate_hz))[0]  # before any decimation
    onsets_s = epochs.events[:, 0] / event_rate_hz + epochs.tmin
    projectors = Projectors.of_mne(epochs.info, channels)
    return signals, EpochHeader(
        rate_hz,
        "V",
        channels,
        labels if len(set(map(type, labels))) == 1 else list(map(str, labels)),
        onsets_s=onsets_s.tolist() if _overlap_as_claimed(signals, onsets_s * rate_hz) else None,
        start_s=float(epochs.tmin),
        columns=_metadata(epochs.metadata),
        baseline_s=epochs.baseline and list(map(float, epochs.baseline)),
        projectors=vars(projectors) if projectors else None,
    )


def _metadata(table: Any) -> dict[str, list[Cell]]:
    """Read the metadata of epochs. Without pandas, MNE keeps it as a list of rows."""
    if table is None:
        return {}
    if isinstance(table, list):
        return {str(h): [plain_cell(row[h]) for row in table] for h in table[0]}
    columns = {}
    for heading, values in table.items():
        cells = list(map(plain_cell, values))
        are_categories = values.dtype.name == "category"
        columns[str(heading)] = [str(c) if are_categories and c is not None else c for c in cells]
    return columns


def check_signals(signals: Array, name: str) -> None:
    """Refuse an array that is not one of real numbers, shaped (examples, channels, samples)."""
    if signals.ndim != 3 or 0 in signals.shape:
        remedy = {
            2: "For one channel, pass X[:, np.newaxis]; for one example, X[np.newaxis].",
            3: "No axis may be empty.",
        }.get(signals.ndim, "Reshape it to those three axes.")
        raise InputError(
            f"{name} must be shaped (examples, channels, samples), but its shape is "
            f"{signals.shape}. {remedy}"
        )
    if signals.dtype.kind not in "iuf":
        raise InputError(
            f"{name} must hold real numbers, but it holds {signals.dtype}. Convert it."
        )


def survey_trials(
    read: Callable[[slice], Array], shape: tuple[int, ...], name: str
) -> tuple[float, list[tuple[int, int]]]:
    """Find the typical standard deviation, and the pairs of trials that are copies. Refuse NaN."""
    spreads, repeats, firsts = [], [], dict[str, int]()
    for chunk in chunks.split(shape[0], 8 * shape[1] * shape[2]):
        block = read(chunk)
        if not (finite := np.isfinite(block)).all():
            example, channel, _ = np.argwhere(~finite)[0]
            raise InputError(
                f"{name} holds NaN or infinite samples, the first in example "
                f"{chunk.start + example}, channel {channel}. Repair or drop such examples."
            )
        spreads.append(some_spreads(block))
        for at, trial in enumerate(block if shape[0] > 1 else (), chunk.start):
            first = firsts.setdefault(digest(trial.tobytes()), at)
            repeats += [(first, at)] if first != at and np.ptp(trial, axis=-1).any() else []
    return median_spread(spreads), repeats


def _overlap_as_claimed(signals: Array, firsts: Array) -> bool:
    """Whether epochs that overlap by their events share their signal. Made-up events do not."""
    order = np.argsort(firsts, kind="stable")
    shifts, samples = np.diff(firsts[order]).round().astype(int), signals.shape[-1]
    likenesses = []
    for at in np.flatnonzero(shifts <= samples - _FEWEST_SHARED_SAMPLES)[:_MOST_PAIRS_COMPARED]:
        end, start = (
            signals[order[at], :, shifts[at] :],
            signals[order[at + 1], :, : samples - shifts[at]],
        )
        end, start = (each - each.mean(axis=-1, keepdims=True) for each in (end, start))
        if norm := np.linalg.norm(end) * np.linalg.norm(start):
            likenesses.append(np.vdot(end, start) / norm)
    return not likenesses or bool(np.median(likenesses) > 0.5)


class EpochsReader(Reader):
    """A file of epochs as one recording, with a break after each epoch, for a look at it."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        signals, about = read_epochs(path)
        check_signals(signals, f"The array in {path}")
        count, width, samples = signals.shape
        self._signals = np.hstack(list(signals))
        names = map(str, about.channels or range(1, width + 1))
        length_s = samples / about.rate_hz if about.rate_hz else 0
        self.header = Header(
            tuple(
                Channel(name, about.rate_hz, count * samples, about.unit or "") for name in names
            ),
            tuple(Stretch(n * length_s, length_s) for n in range(count if length_s else 0)),
            notes=tuple(about.notes),
            markers=tuple(
                Annotation(n * samples, samples, str(y)) for n, y in enumerate(about.labels or ())
            ),
        )

    def _read(self, indices: Sequence[int], start: int, stop: int) -> Array:
        return np.asarray(self._signals[list(indices), start:stop], float)
