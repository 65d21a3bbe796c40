"""Turn what a loaded model is given into the data that a command would be given."""

import contextlib
import dataclasses
import itertools
import os
from pathlib import Path
from typing import Any

import numpy as np

from common.data.arrays import ArraySource
from common.data.dataset import Dataset
from common.data.given import as_columns, channel_names, check_voltage, checked_rate
from common.data.source import Layout
from common.errors import InputError
from common.io.columns import find_heading
from common.io.epochs import check_signals, typical_spread
from common.io.readers.held import HeldPath
from common.io.readers.through_mne import MneReader
from common.problems.loaders.arrays import source_of
from common.units import checked_unit, microvolts_in


def is_recording(given: Any) -> bool:
    return isinstance(given, str | os.PathLike) or hasattr(given, "first_samp")


def tables_of(
    given: Any,
    trained_on: Layout,
    rate: float | None,
    unit: str | None,
    channels: Any,
    columns: Any,
) -> list[Dataset]:
    """Take an array, `Epochs` or a Dataset, as tables of one source each.

    By default an array has the model's rate.
    """
    if is_recording(given):
        raise InputError("This is a whole recording. Give it to the model's predict_recording.")
    first = given[0] if isinstance(given, list | tuple) and given else given
    if hasattr(first, "event_id"):
        listed = given if first is not given else [given]
        parts = [_of_epochs(epochs, trained_on) for epochs in listed]
    else:
        if not isinstance(given, Dataset):
            rate = trained_on.rate_hz if rate is None else rate
            given = Dataset(given, rate=rate, unit=unit or "uV", channels=channels)
        parts = given.by_source()
    for part in parts:
        _check_agrees(source_of(part), rate, unit, channels)
    further = as_columns(columns, sum(map(len, parts)), "X")
    edges = itertools.pairwise(itertools.accumulate(map(len, parts), initial=0))
    return [
        part.replace(
            columns=part.columns
            | {find_heading(h, part.columns) or h: cells[a:b] for h, cells in further.items()}
        )
        for part, (a, b) in zip(parts, edges, strict=True)
    ]


def _of_epochs(epochs: Any, trained_on: Layout) -> Dataset:
    """Take the EEG of `Epochs`, with its electrodes' positions if the model goes by positions."""
    table = Dataset.from_mne(epochs)
    source = source_of(table)
    if trained_on.positions is not None:
        from region_pooling import Montage

        names = source.stored.channel_names or ()
        with contextlib.suppress(InputError):  # without positions, the names must do
            own = Montage.from_mne(
                {"chs": [c for c in epochs.info["chs"] if c["ch_name"] in names]}
            )
            placed = Layout.of(source.trials.shape, source.stored.rate_hz, names, own.positions)
            return table.replace(sources=(dataclasses.replace(source, stored=placed),))
    return table


def _check_agrees(source: ArraySource, rate: float | None, unit: str | None, channels: Any) -> None:
    names = [channels] if isinstance(channels, str) else channels
    conflicts = {
        "rate": rate is not None and rate != source.stored.rate_hz,
        "unit": unit is not None and microvolts_in(unit) != source.microvolts,
        "channels": names is not None and tuple(map(str, names)) != source.stored.channel_names,
    }
    if name := next(filter(conflicts.get, conflicts), None):
        raise InputError(
            f"These examples know their {name}, and {name}= says otherwise. Leave it out."
        )


def recording_path(
    given: Any, trained_on: Layout, rate: float | None, unit: str | None, channels: Any
) -> Path:
    """Take a file, a `Raw`, or an array shaped (channels, samples), as something to be opened."""
    if is_recording(given) and channels is not None:
        raise InputError(
            "channels= names the rows of an array. To choose among a recording's channels, pass "
            "options={'channel': [...]}."
        )
    if isinstance(given, str | os.PathLike):
        return Path(given).expanduser().absolute()
    path = HeldPath("The recording")
    path.reader = MneReader(
        path,
        given if is_recording(given) else _as_raw(given, trained_on, rate, unit or "uV", channels),
    )
    return path


def _as_raw(given: Any, trained_on: Layout, rate: float | None, unit: str, channels: Any) -> Any:
    import mne

    signals = np.asarray(
        None if hasattr(given, "event_id") or isinstance(given, Dataset) else given
    )
    if signals.ndim != 2:
        raise InputError(
            "A recording is a file, an mne.io.Raw, or an array shaped (channels, samples). Give "
            "examples that are already cut to the model's predict."
        )
    examples = signals[np.newaxis]
    check_signals(examples, "The recording")
    spread = typical_spread(examples.__getitem__, examples.shape, "The recording")
    check_voltage(spread, checked_unit(unit), "the recording")
    if channels is None and len(signals) == trained_on.channels:
        channels = trained_on.channel_names or [f"EEG {n + 1}" for n in range(len(signals))]
    if (names := channel_names(channels, examples.shape, "The recording")) is None:
        raise InputError(
            f"Pass channels= with the names of the recording's {len(signals)} channels."
        )
    rate_hz = checked_rate(rate, "The recording")  # a wrong guess would fit any length
    volts = np.multiply(signals, 1e-6 * (microvolts_in(unit) or 0), dtype=float)
    return mne.io.RawArray(volts, mne.create_info(list(names), rate_hz, "eeg"), verbose="error")
