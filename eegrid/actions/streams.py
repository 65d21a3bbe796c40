"""Set a stream up for a model, as its loader would cut a recording of the same kind."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from common.data.context import check_streams
from common.data.given import checked_rate
from common.data.windows import stretches_of
from common.errors import InputError
from common.io.signal import Signal
from common.live.cutters import windows_of
from common.live.intake import Intake
from common.live.pacing import Piece
from common.live.stream import Stream
from common.model_files.model_file import ModelFile
from common.problems.loaders.base import Cadence
from common.problems.problem import Problem
from common.units import checked_unit
from eegrid.actions.model_inputs import examples_of, names_of, problem_of, recording_path


def open_stream(
    model: ModelFile,
    rate: float | None,
    channels: Sequence[str] | None,
    unit: str,
    step_s: float | None,
    options: Mapping[str, Any] | None,
    columns: Mapping[str, Any] | None,
) -> Stream:
    """Make a stream for chunks of some kind. The loader is shown a recording of noise like them."""
    import mne

    card, problem = model.card, problem_of(model, options)
    cadence, takes_cues = _cadence(model, problem, step_s)
    rate_hz = checked_rate(card.layout.rate_hz if rate is None else rate, "The stream")
    given = names_of(card.layout) if channels is None else channels
    names = tuple(map(str, given if np.ndim(given) else [given]))
    if not names or len(set(names)) < len(names):
        raise InputError(f"Each channel of a stream needs a name of its own, but they are {names}.")
    own = problem.loaders[-1].cadence() or cadence
    cue_s = 1 - min(0, own.offset_s)
    duration_s = cue_s + max(own.offset_s, own.earliest_s, 0) + card.template.length_s + 1
    volts = np.random.default_rng(0).normal(0, 2e-5, (len(names), round(duration_s * rate_hz)))
    raw = mne.io.RawArray(volts, mne.create_info(list(names), rate_hz, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([cue_s], [0], ["trial"]))
    path = recording_path(raw, card.layout, None, None, None, name="The stream")
    examples = examples_of(model, problem, path, None, None, columns)
    signal = windows_of(examples.sources[0]).signal
    intake = Intake.of(signal, names, checked_unit(unit), card.amplitude_uv)
    return Stream(model, examples, problem.scoring, cadence, intake, takes_cues=takes_cues)


def open_replay(
    model: ModelFile,
    path: Path,
    rate: float | None,
    unit: str | None,
    step_s: float | None,
    options: Mapping[str, Any],
    columns: Mapping[str, Any],
    piece_s: float,
) -> tuple[Stream, Iterator[Piece]]:
    """Make a stream for a file, and the pieces to feed it. Its trials are those of `predict`."""
    problem = problem_of(model, options)
    cadence, takes_cues = _cadence(model, problem, step_s)
    with warnings.catch_warnings():
        if cadence.step_s:
            warnings.filterwarnings("ignore", ".* has no annotations, so only one trial")
        examples = examples_of(model, problem, path, rate, unit, columns)
    windows = windows_of(examples.sources[0])
    signal, cues_s = windows.signal, None
    if takes_cues and (cadence.step_s is None or windows.count > 1):
        cues_s = windows.onsets_s - round(cadence.offset_s * signal.rate_hz) / signal.rate_hz
    same = np.eye(len(signal.names))
    intake = Intake(signal.names, same, "uV", signal.rate_hz, model.card.amplitude_uv)
    stream = Stream(model, examples, problem.scoring, cadence, intake, takes_cues=takes_cues)
    if cues_s is not None:
        stream.push(same[:, :0], cues_s)
    return stream, _pieces(signal, piece_s)


def _pieces(signal: Signal, piece_s: float) -> Iterator[Piece]:
    """Read a signal piece by piece."""
    rate_hz, time_s, stored = signal.rate_hz, 0.0, 0
    size = max(1, round(piece_s * rate_hz))
    for number, (start_s, end_s) in enumerate(stretches_of(signal).tolist()):
        unusable, count = signal.first(number) - stored, round((end_s - start_s) * rate_hz)
        yield Piece(gap_s=start_s - time_s, stored=unusable)
        for first in range(0, count, size):
            strip = signal.strip(number, first / rate_hz, (first + size) / rate_hz)
            yield Piece(strip.signals[:, first - strip.first :][:, :size])
        time_s, stored = start_s + count / rate_hz, stored + unusable + count


def _cadence(model: ModelFile, problem: Problem, step_s: Any) -> tuple[Cadence, bool]:
    """Settle when a stream answers and whether it takes cues, unless the model cannot stream."""
    card = model.card
    if (cadence := problem.loaders[-1].cadence()) is None:
        raise InputError(
            f"A model of the problem {card.problem} cannot stream. Those of trials, labels, "
            "seizure-events and bursts can."
        )
    check_streams(model.pipelines)
    if step_s is not None:
        if isinstance(step_s, bool) or not (
            isinstance(step_s, Real) and 0 < float(step_s) < math.inf
        ):
            raise InputError(f"The step must be a number of seconds above 0, but it is {step_s!r}.")
        offset_s = cadence.offset_s if cadence.step_s else 0
        return cadence._replace(
            step_s=float(step_s), offset_s=offset_s, is_chosen=step_s != cadence.step_s
        ), False
    if cadence.step_s is None and (card.examples_follow or card.preparation.origin == "arrays"):
        return cadence._replace(step_s=card.template.length_s), True
    return cadence, cadence.step_s is None
