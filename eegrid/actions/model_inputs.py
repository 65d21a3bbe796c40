"""Turn what a loaded model is given into the data that a command would be given."""

import contextlib
import dataclasses
import itertools
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from common.cache.index import NoIndex
from common.data.arrays import ArraySource
from common.data.dataset import Dataset
from common.data.given import as_columns, channel_names, check_voltage, checked_rate
from common.data.source import Layout
from common.errors import InputError, gathering_remarks, suggest
from common.io.columns import find_heading, plain_cell
from common.io.epochs import check_signals, survey_trials
from common.io.manifest import ManifestRow
from common.io.readers.held import HeldPath
from common.io.readers.through_mne import MneReader
from common.io.recording import stem_of
from common.model_files.model_file import ModelFile
from common.problems.loaders.arrays import source_of
from common.problems.loaders.base import DataRequest, Item
from common.problems.problem import Problem
from common.units import checked_unit, microvolts_in
from eegrid.names import catalogue

_ARGUMENTS = {"--channel": "options={'channel': [...]}", "--rate": "rate=", "--unit": "unit="}


def problem_of(model: ModelFile, options: Mapping[str, Any] | None) -> Problem:
    """Set a model's problem up, with those settings of the user's that the model leaves free."""
    card = model.card
    free = catalogue.problem_class(card.problem).options_class.free_of_model
    given = {name.replace("_", "-"): value for name, value in (options or {}).items()}
    if fixed := sorted(given.keys() - free):
        raise InputError(
            f"A trained model has no free setting '{fixed[0]}'. {suggest(fixed[0], free)}"
        )
    return catalogue.problem(card.problem, given).for_model(card.options, card.split, card.template)


def examples_of(
    model: ModelFile,
    problem: Problem,
    path: Path,
    rate: float | None,
    unit: str | None,
    columns: Mapping[str, Any] | None,
) -> Dataset:
    """Cut one recording as the model's examples were cut."""
    cells = {heading: plain_cell(value) for heading, value in (columns or {}).items()}
    row = ManifestRow(path, None, rate_hz=rate, unit=unit and checked_unit(unit), cells=cells)
    loader, item = problem.loaders[-1], Item(stem_of(path), "", False, row)
    request = DataRequest(
        path, NoIndex(), listed=[item], variant=loader.variant(model.pipelines[0])
    )
    with gathering_remarks():
        (examples,) = loader.load([item], request)[item]
    model.card.check_suits(examples.sources[0])
    return examples


@contextlib.contextmanager
def naming_arguments() -> Iterator[None]:
    """Have an error name the arguments of a model's methods, in place of the command's flags."""
    try:
        yield
    except InputError as error:
        flags = rf"(?<= )({'|'.join(_ARGUMENTS)})\b"
        raise InputError(re.sub(flags, lambda flag: _ARGUMENTS[flag[0]], str(error))) from None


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
    given: Any,
    trained_on: Layout,
    rate: float | None,
    unit: str | None,
    channels: Any,
    name: str = "The recording",
) -> Path:
    """Take a file, a `Raw`, or an array shaped (channels, samples), as something to be opened."""
    if is_recording(given) and channels is not None:
        raise InputError(
            "channels= names the rows of an array. To choose among a recording's channels, pass "
            "options={'channel': [...]}."
        )
    if isinstance(given, str | os.PathLike):
        return Path(given).expanduser().absolute()
    path = HeldPath(name)
    path.reader = MneReader(
        path,
        given if is_recording(given) else _as_raw(given, trained_on, rate, unit or "uV", channels),
    )
    return path


def names_of(layout: Layout) -> tuple[str, ...]:
    """Give a model's channels their names, or numbers if it knows none."""
    return layout.channel_names or tuple(f"EEG {n + 1}" for n in range(layout.channels))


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
    is_whole = np.isfinite(signals).all(axis=0)  # the rest is a gap, as in a file
    whole = examples[..., is_whole] if is_whole.any() and not is_whole.all() else examples
    spread, _ = survey_trials(whole.__getitem__, whole.shape, "The recording")
    check_voltage(spread, checked_unit(unit), "the recording")
    if channels is None and len(signals) == trained_on.channels:
        channels = names_of(trained_on)
    if (names := channel_names(channels, examples.shape, "The recording")) is None:
        raise InputError(
            f"Pass channels= with the names of the recording's {len(signals)} channels."
        )
    rate_hz = checked_rate(rate, "The recording")  # a wrong guess would fit any length
    volts = np.multiply(signals, 1e-6 * (microvolts_in(unit) or 0), dtype=float)
    return mne.io.RawArray(volts, mne.create_info(list(names), rate_hz, "eeg"), verbose="error")
