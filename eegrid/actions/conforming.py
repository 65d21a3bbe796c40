"""Bring what a loaded model is given into the form of the examples that it was trained on."""

import contextlib
import dataclasses
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from common.data.arrays import ArraySource
from common.data.dataset import Dataset
from common.data.given import channel_names, check_voltage, checked_rate, listing
from common.data.source import Layout, Source
from common.errors import InputError, warn
from common.io.channels import derive
from common.io.epochs import check_signals, typical_spread
from common.io.header import Channel, Header
from common.io.readers.held import HeldPath
from common.io.readers.through_mne import MneReader
from common.pipeline import Batch
from common.pipeline.batch import RATE_TOLERANCE
from common.problems.base import Problem
from common.steps import Bipolar, ResampleTo
from common.units import checked_unit, microvolts_in


def is_recording(given: Any) -> bool:
    return isinstance(given, str | os.PathLike) or hasattr(given, "first_samp")


def array_sources(
    given: Any, trained_on: Layout, rate: float | None, unit: str | None, channels: Any
) -> list[ArraySource]:
    """Take an array, `Epochs` or a Dataset. By default an array has the model's rate."""
    if is_recording(given):
        raise InputError("This is a whole recording. Give it to the model's predict_recording.")
    first = given[0] if isinstance(given, list | tuple) and given else given
    if hasattr(first, "event_id"):
        listed = given if first is not given else [given]
        sources = [_of_epochs(epochs, trained_on) for epochs in listed]
    else:
        if not isinstance(given, Dataset):
            rate = trained_on.rate_hz if rate is None else rate
            given = Dataset(given, rate=rate, unit=unit or "uV", channels=channels)
        sources = [each for each in given.sources if isinstance(each, ArraySource)]
    for source in sources:
        _check_agrees(source, rate, unit, channels)
    return sources


class Conformed(Source):
    """Arrays on a model's channels and at its rate. Making one refuses what cannot be so."""

    def __init__(self, given: ArraySource, trained_on: Layout, problem: Problem) -> None:
        self.name, self._given, stored = given.name, given, given.stored
        self._samples, self.layout = problem.for_model(given, trained_on)
        self._picking = _picking(stored, self.layout)
        self._resampling = _resampling(
            len(range(stored.samples)[self._samples]), stored.rate_hz, self.layout
        )

    @property
    def count(self) -> int:
        return self._given.count

    @property
    def ids(self) -> Sequence[str]:
        return self._given.ids

    def read(self, chunk: slice, reach_s: float = 0.0) -> Batch:
        batch = self._given.read(chunk).cut(self._samples)
        for step in filter(None, [self._picking, self._resampling]):
            batch = step.process(batch)
        signals = batch.data[..., : self.layout.samples]
        if lacking := self.layout.samples - signals.shape[-1]:  # less than one given sample
            signals = np.pad(signals, [(0, 0), (0, 0), (0, lacking)], mode="edge")
        return self.layout.batch(np.ascontiguousarray(signals))


def _picking(given: Layout, wanted: Layout) -> Bipolar | None:
    """Make the step that picks channels by name, unless they are to be taken as they come."""
    names, wanted_names = given.channel_names, wanted.channel_names
    if names is None or wanted_names is None or names == wanted_names:
        if given.channels != wanted.channels:
            remedy = (
                f"Pass channels= with their names, so that it can find {listing(wanted_names)}."
                if wanted_names
                else "It knows no names to pick them by, so give it those channels alone."
            )
            raise InputError(
                f"The examples have {given.channels} channels, but the model was trained on "
                f"{wanted.channels}. {remedy}"
            )
        return None
    header = Header(tuple(Channel(name, None, 0) for name in names))
    if missing := [name for name in wanted_names if derive(name, header) is None]:
        raise InputError(
            f"The model needs the channel(s) {listing(missing)}, but the examples have only "
            f"{listing(names)}. Channels that MNE marks as bad do not count."
        )
    return Bipolar(wanted_names)  # which takes a single electrode as it is


def _resampling(samples: int, rate_hz: float, wanted: Layout) -> ResampleTo | None:
    """Make the step that changes the rate, if that brings the examples to the model's length."""
    is_same_rate = math.isclose(rate_hz, wanted.rate_hz, rel_tol=RATE_TOLERANCE)
    if is_same_rate and samples == wanted.samples:
        return None
    seconds, wanted_s = samples / rate_hz, wanted.samples / wanted.rate_hz
    if rate_hz == wanted.rate_hz or abs(seconds - wanted_s) >= 1 / min(rate_hz, wanted.rate_hz):
        raise InputError(
            f"The examples have {samples} samples, or {seconds:g} s at {rate_hz:g} Hz, but the "
            f"model was trained on {wanted.samples}, or {wanted_s:g} s at {wanted.rate_hz:g} Hz. "
            "Cut them to that length or, if their rate is another, pass rate=."
        )
    if rate_hz < wanted.rate_hz and not is_same_rate:
        warn(f"{rate_hz:g} Hz is upsampled to {wanted.rate_hz:g} Hz, without high frequencies.")
    return ResampleTo(wanted.rate_hz)


def _of_epochs(epochs: Any, trained_on: Layout) -> ArraySource:
    """Take the EEG of `Epochs`, with its electrodes' positions if the model goes by positions."""
    (source,) = Dataset.from_mne(epochs).sources
    assert isinstance(source, ArraySource)
    if trained_on.positions is not None:
        from region_pooling import Montage

        names = source.stored.channel_names or ()
        with contextlib.suppress(InputError):  # without positions, the names must do
            own = Montage.from_mne(
                {"chs": [c for c in epochs.info["chs"] if c["ch_name"] in names]}
            )
            placed = Layout.of(source.trials.shape, source.stored.rate_hz, names, own.positions)
            return dataclasses.replace(source, stored=placed)
    return source


def _check_agrees(source: ArraySource, rate: float | None, unit: str | None, channels: Any) -> None:
    names = [channels] if isinstance(channels, str) else channels
    conflicts = {
        "rate": rate is not None and rate != source.stored.rate_hz,
        "unit": unit is not None and microvolts_in(unit) != source.microvolts,
        "channels": names is not None and tuple(map(str, names)) != source.stored.channel_names,
    }
    for name in (name for name, conflicts in conflicts.items() if conflicts):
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
