"""The command `eegrid live`: a model's answers for a stream, as lines of JSON and on a display."""

import contextlib
import json
import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

from rich.console import Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table

from common.errors import InputError
from common.live.answers import Answer
from common.live.lsl import Lsl, Receiver
from common.live.pacing import Piece, answers_to, in_real_time
from common.live.stream import Stream
from common.model_files.model_file import ModelFile
from common.units import microvolts_in
from eegrid.actions.streams import open_replay, open_stream
from eegrid.cli.terminal import Terminal, printable

_PIECE_S, _FAST_PIECE_S = 0.04, 30  # of a replay in real time, and of one as fast as possible
_LEVELS, _SHOWN = "▁▂▃▄▅▆▇█", 40


@dataclass(frozen=True)
class Request:
    """The command's options."""

    model: Path
    replay: Path | None
    real_time: bool
    lsl: str | None
    cues: str | None
    markers: Sequence[str]
    publish: str | None
    network: bool
    wait_s: float | None
    step_s: float | None
    rate: float | None
    unit: str | None
    options: Mapping[str, Any]
    columns: Mapping[str, Any]

    def __post_init__(self) -> None:
        if (self.replay is None) == (self.lsl is None):
            raise InputError("Give one of --replay RECORDING and --lsl NAME.")
        idle = {
            "--real-time is for --replay": self.real_time and not self.replay,
            "--cues is for --lsl; a replay has its file's": self.cues and not self.lsl,
            "--marker is for --cues": self.markers and not self.cues,
            "--wait is for --lsl": self.wait_s is not None and not self.lsl,
            "--network is for --lsl and --publish": self.network and not (self.lsl or self.publish),
            "--step answers without cues": self.step_s is not None and self.cues,
        }
        if reason := next(filter(idle.get, idle), None):
            raise InputError(f"{reason}. Leave it out.")


def run(terminal: Terminal, request: Request) -> None:
    """Answer until the file or the stream ends."""
    terminal.when_stopped = "Stopped."
    model = ModelFile(request.model.expanduser().absolute())
    model.check_pickles()
    lsl = Lsl(on_network=request.network) if request.lsl or request.publish else None
    publish = lsl.publisher(request.publish) if lsl and request.publish else None
    stream, pieces = (
        _received(model, request, lsl) if lsl and request.lsl else _replayed(model, request)
    )
    terminal.note(_introduction(stream, model))
    classes, count = model.card.classes, 0
    with _display(terminal, classes) as show, terminal.lines() as output:
        for answer in answers_to(stream, pieces, is_live=bool(request.lsl or request.real_time)):
            line, count = json.dumps(_fields(answer, classes)), count + 1
            if publish:
                publish(line)
            show(answer, line, output)
    terminal.note(f"{count:,} answers in {stream.time_s:,.1f} s of signal.")


def _replayed(model: ModelFile, request: Request) -> tuple[Stream, Iterator[Piece]]:
    assert request.replay is not None
    path, piece_s = (
        request.replay.expanduser().absolute(),
        _PIECE_S if request.real_time else _FAST_PIECE_S,
    )
    asked = request.rate, request.unit, request.step_s, request.options, request.columns
    stream, pieces = open_replay(model, path, *asked, piece_s)
    return stream, in_real_time(pieces, stream.rate) if request.real_time else pieces


def _received(model: ModelFile, request: Request, lsl: Lsl) -> tuple[Stream, Iterator[Piece]]:
    name, layout, asked = request.lsl or "", model.card.layout, (request.options, request.columns)
    own = open_stream(
        model, None, None, "uV", request.step_s, None, request.columns
    )  # before any wait
    if own.step_s is None and not request.cues:
        raise InputError(
            "This model answers at cues. Name their stream with --cues, or give a --step in "
            "seconds."
        )
    if request.cues:
        own.push([[]] * layout.channels, [0])  # which a model of windows refuses
    wait_s = math.inf if request.wait_s is None else request.wait_s
    receiver = Receiver(lsl, name, request.cues, request.markers, wait_s)
    found = receiver.description
    if request.rate not in (None, found.rate_hz):
        raise InputError(
            f"The stream '{name}' has a rate of {found.rate_hz:g} Hz. Leave --rate out."
        )
    if found.names is None and found.channels != layout.channels:
        raise InputError(
            f"The stream '{name}' has {found.channels} channels without names, but the model takes "
            f"{layout.channels}. Let the sender label its channels."
        )
    units = {microvolts_in(unit): unit for unit in found.units if unit}
    if len(units) != 1 and not request.unit:
        says = f"the units {', '.join(units.values())}" if units else "no unit"
        raise InputError(f"The stream '{name}' gives {says}. Give that of its EEG with --unit.")
    unit = request.unit or next(iter(units.values()))
    return open_stream(
        model, found.rate_hz, found.names, unit, request.step_s, *asked
    ), receiver.pieces()


def _introduction(stream: Stream, model: ModelFile) -> str:
    card = model.card
    when = f"every {stream.step_s:g} s" if stream.step_s else "at each cue"
    said = f"{card.pipeline} with {card.classifier} answers {when}."
    if not math.isclose(stream.rate, card.layout.rate_hz):
        said += f" The signal is resampled from {stream.rate:g} to {card.layout.rate_hz:g} Hz."
    if stream.delay_s >= 0.01:
        said += f" Its filters look ahead, so each answer comes {stream.delay_s:.3g} s late."
        said += (
            "" if card.options.get("causal") else " To avoid that, train with --set causal=true."
        )
    return said


def _fields(answer: Answer, classes: Sequence[str]) -> dict[str, Any]:
    fields = {"onset_s": answer.onset_s, "duration_s": answer.duration_s, "label": answer.label}
    if classes:
        fields["probabilities"] = dict(zip(classes, answer.probabilities.tolist(), strict=True))
    if answer.in_event is not None:
        fields |= {"in_event": answer.in_event, "event": answer.event}
    return fields


@contextlib.contextmanager
def _display(
    terminal: Terminal, classes: Sequence[str]
) -> Iterator[Callable[[Answer, str, TextIO], None]]:
    """Give the function that prints an answer's line and, on a terminal, redraws the display."""
    console, latest = terminal.console, deque[Answer](maxlen=_SHOWN)

    def show(answer: Answer, line: str, output: TextIO) -> None:
        latest.append(answer)
        if console.is_terminal and output.isatty():
            console.out(line, highlight=False)  # above the display
        else:
            print(line, file=output, flush=True)

    def drawn() -> Group:
        return _drawn(list(latest), classes) if latest else Group("Waiting for the first answer.")

    display = Live(
        console=console, get_renderable=drawn, redirect_stdout=False, refresh_per_second=8
    )
    with display if console.is_terminal else contextlib.nullcontext():
        yield show


def _drawn(answers: Sequence[Answer], classes: Sequence[str]) -> Group:
    """Draw the last answer, and the course of each probability, or of the number, up to it."""
    last, table = answers[-1], Table.grid(padding=(0, 1))
    label = printable(str(last.label)) if classes else f"{last.label:.4g}"
    heading = (
        f"{last.onset_s + last.duration_s:,.1f} s: {label}{', EVENT' if last.in_event else ''}"
    )
    for number, name in enumerate(classes):
        course = [answer.probabilities[number] for answer in answers]
        bar = ProgressBar(1, course[-1], width=16)
        table.add_row(printable(name), f"{course[-1]:.2f}", bar, _sparkline(course, 0, 1))
    if not classes:
        course = [answer.label for answer in answers]
        low, high = min(course), max(course)
        table.add_row(f"{low:.4g} to {high:.4g}", _sparkline(course, low, high))
    return Group(heading, table)


def _sparkline(values: Sequence[float], low: float, high: float) -> str:
    top = len(_LEVELS) - 1
    return "".join(_LEVELS[round(top * (value - low) / (high - low or 1))] for value in values)
