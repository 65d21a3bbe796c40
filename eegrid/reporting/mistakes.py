"""Pick a cell's worst errors over all targets, and find the signal behind each."""

import itertools
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from common.cache.index import FileIndex
from common.data.dataset import Dataset
from common.errors import InputError
from common.io.signal import Signal
from common.pipeline import Array, Batch, Pipeline
from common.problems.loaders.base import DataRequest
from common.problems.loading import ProblemData
from common.problems.problem import Problem
from common.problems.scorings.base import Scoring
from common.results.held_out import HeldOut
from common.results.mistakes import Mistake
from common.results.result_file import RunRecord

MOST_MISTAKES = 4

_LONGEST_S = 30.0
_SHORTEST_S = 6


class Trace(NamedTuple):
    """Some seconds of signal, in microvolts, shaped (channels, samples)."""

    signals: Array
    times_s: Array
    channels: tuple[str, ...]


def worst(scoring: Scoring, cell: Mapping[str, HeldOut]) -> list[tuple[str, Mistake]]:
    """List the worst errors with their targets, taking each kind of error in turn."""
    found = [(target, each) for target, own in cell.items() for each in scoring.mistakes(own)]
    by_kind: dict[str, list[tuple[str, Mistake]]] = {}
    for pair in sorted(found, key=lambda pair: -pair[1].gravity):
        by_kind.setdefault(pair[1].kind, []).append(pair)
    in_turn = itertools.chain.from_iterable(itertools.zip_longest(*by_kind.values()))
    return list(itertools.islice(filter(None, in_turn), MOST_MISTAKES))


def examples_of(
    scoring: Scoring, cell: Mapping[str, HeldOut], datasets: Mapping[str, Dataset]
) -> dict[tuple[str, int], Batch]:
    """Read the examples of the worst errors, by target and row, where examples have ids."""
    examples = {}
    for target, mistake in worst(scoring, cell):
        name = cell[target].rows.ids[mistake.row]
        for source in datasets[target].sources:
            if name in source.ids:
                at = list(source.ids).index(name)
                examples[target, mistake.row] = source.read(slice(at, at + 1))
    return examples


def traces_of(
    problem: Problem, cell: Mapping[str, HeldOut], run: RunRecord
) -> list[tuple[str, Mistake, Trace | None]]:
    """List the worst errors, each with its signal unless that has moved or changed."""
    mistakes = worst(problem.scoring, cell)
    has_ids = any(cell[target].rows.ids for target, _ in mistakes)
    examples = run.signals or (_read_again(problem, cell, run) if has_ids else {})
    traces = []
    for target, mistake in mistakes:
        if not has_ids:
            trace = _around(cell[target], mistake)
        elif (batch := examples.get((target, mistake.row))) is not None:
            channels, samples = batch.data.shape[1:]
            names = batch.channels or tuple(str(number + 1) for number in range(channels))
            trace = Trace(batch.data[0], np.arange(samples) / (batch.rate_hz or 1), names)
        else:
            trace = None
        traces.append((target, mistake, trace))
    return traces


def _read_again(
    problem: Problem, cell: Mapping[str, HeldOut], run: RunRecord
) -> dict[tuple[str, int], Batch]:
    """Load clips or files of epochs as the run did, if they still are what it scored."""
    if not Path(run.data).exists():
        return {}
    files = FileIndex(Path(run.settings["data-cache-dir"]), 1, lambda done, total: None)
    try:
        with warnings.catch_warnings(action="ignore"):  # the report lists the run's own
            data = ProblemData(
                problem, DataRequest(Path(run.data), files), run.settings.get("target") or ()
            )
            datasets = data.all_labelled(Pipeline())
        is_same = {target: each.content for target, each in datasets.items()} == run.contents
        return examples_of(problem.scoring, cell, datasets) if is_same else {}
    except InputError:
        return {}


def _around(held_out: HeldOut, mistake: Mistake) -> Trace | None:
    """Read a window with a little of its surroundings, or the beginning of an event."""
    timeline = held_out.timeline
    onset_s = float(timeline.onset_s[mistake.row])
    if mistake.span_s:
        start_s, length_s = mistake.span_s[0] - _LONGEST_S / 3, _LONGEST_S
    else:
        length_s = min(_LONGEST_S, max(_SHORTEST_S, 1.5 * timeline.window_s))
        start_s = onset_s + min(0, timeline.window_s - length_s) / 2
    signal = Signal.from_description(timeline.recordings[timeline.recording[mistake.row]].origin)
    stretch = max(0, int(np.searchsorted([s for s, _ in signal.stretches], onset_s + 1e-6)) - 1)
    zero_s = signal.stretches[stretch].onset_s
    try:
        strip = signal.strip(stretch, start_s - zero_s, start_s + length_s - zero_s)
    except InputError:
        return None
    times_s = zero_s + (strip.first + np.arange(strip.signals.shape[1])) / strip.rate_hz
    return Trace(strip.signals, times_s, signal.names)
