"""Read XDF, in which Lab Streaming Layer records streams that each have a clock of their own.

pyxdf brings the clocks together. The gaps are found here, because it would spread any of under
500 samples over the whole recording.
"""

import contextlib
import itertools
import logging.handlers
import math
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from common.errors import InputError, some
from common.io.header import TRIGGER_UNIT, Annotation, Channel, Header
from common.io.readers.reader import Reader
from common.io.readers.through_mne import EEG_TYPES, mne_lock
from common.io.readers.time_column import read_clock
from common.pipeline import Array
from common.pipeline.batch import RATE_TOLERANCE

Stream = dict[str, Any]

_OF_MARKERS = ("trig", "stim", "mark", "event")  # how the type of a stream or a channel begins


class XdfReader(Reader):
    """A reader of an XDF file's stream of EEG, with the events of all its streams of markers."""

    def __init__(self, path: Path) -> None:
        import pyxdf

        super().__init__(path)
        with _complaints() as complaints, path.open("rb") as file:
            streams, _ = pyxdf.load_xdf(file, dejitter_timestamps=False)
        notes = [f"it is damaged, and was read in part ({text})" for text in complaints[:1]]
        filled = [each for each in streams if len(each["time_stamps"])]
        marking = [each for each in filled if _has_markers(each)]
        signals = [each for each in filled if not _has_markers(each)]
        if not signals:
            found = f", only {_names(streams)}" if streams else ""
            raise InputError(
                f"{path} has no stream of numbers at a regular rate{found}. Record the "
                "amplifier's stream too."
            )
        eeg, *others = sorted(
            signals,
            key=lambda s: (_field(s, "type").lower() not in EEG_TYPES, -s["time_series"].shape[1]),
        )
        if others:
            notes.append(f"its stream {_names([eeg])} was read, and not {_names(others)}")
        self._samples, stamps_s = eeg["time_series"], eeg["time_stamps"]
        header = _header(path, eeg, notes)
        events = _events(marking)
        markers = list(_placed(events, stamps_s, header))
        if lost := len(events) - len(markers):
            notes.append(f"{lost:,} marker(s) lie where there is no signal, and were left out")
        self.header = replace(header, markers=tuple(sorted(markers)), notes=tuple(notes))

    def _read(self, indices: Sequence[int], start: int, stop: int) -> Array:
        return np.asarray(self._samples[start:stop, list(indices)].T, float)


@contextlib.contextmanager
def _complaints() -> Iterator[list[str]]:
    """Collect the errors of pyxdf, which only logs the damage that it skips."""
    logger, handler = logging.getLogger("pyxdf"), logging.handlers.BufferingHandler(10**6)
    errors: list[str] = []
    with mne_lock, warnings.catch_warnings(action="ignore"):
        logger.addHandler(handler)
        try:
            yield errors
        finally:
            logger.removeHandler(handler)
    errors += [r.getMessage()[:100] for r in handler.buffer if r.levelno >= logging.ERROR]


def _field(node: Any, *path: str) -> Any:
    """Descend into a description, in which every element is a list. A stream's is its `info`."""
    node = node.get("info", node)
    for name in path:
        node = (node.get(name) or [""])[0] if isinstance(node, dict) else ""
    return node or ""


def _names(streams: Sequence[Stream]) -> str:
    return some([repr(_field(each, "name")) for each in streams])


def _has_markers(stream: Stream) -> bool:
    is_irregular = not float(_field(stream, "nominal_srate"))
    is_named_so = _field(stream, "type").lower().startswith(_OF_MARKERS)
    return is_irregular or is_named_so or _field(stream, "channel_format") == "string"


def _events(streams: Sequence[Stream]) -> list[tuple[float, str]]:
    """List the times and labels of markers. One that two streams send is tagged with its stream."""
    found = []
    for stream in streams:
        values, times_s = stream["time_series"], stream["time_stamps"]
        kept = np.arange(len(values))
        expected = np.ptp(times_s) * float(_field(stream, "nominal_srate"))
        if isinstance(values, np.ndarray) and len(values) > expected / 2 > 0:  # a trigger channel
            kept = np.flatnonzero(
                values.any(axis=1) & np.diff(values, axis=0, prepend=0).any(axis=1)
            )
        for at in kept:
            label = "/".join(v.strip() if isinstance(v, str) else f"{v:.10g}" for v in values[at])
            found.append((times_s[at], _field(stream, "name"), label))
    senders = Counter(label for _, label in {each[1:] for each in found})
    return [(s, f"{name}/{label}" if senders[label] > 1 else label) for s, name, label in found]


def _header(path: Path, stream: Stream, notes: list[str]) -> Header:
    """Describe the channels and the gaps. The nominal rate holds unless the times contradict it."""
    samples, width = stream["time_series"].shape
    nominal_hz = float(_field(stream, "nominal_srate"))
    clock = read_clock(path, stream["time_stamps"], 1.0, None)
    described = (_field(stream, "desc", "channels") or {}).get("channel", [])
    described = described if len(described) == width else [{}] * width
    channels = []
    for number, about in enumerate(described, 1):
        label, unit, kind = (_field(about or {}, name) for name in ("label", "unit", "type"))
        is_trigger = kind.lower().startswith(_OF_MARKERS)
        channels.append(
            Channel(
                label or str(number),
                clock.rate_hz or nominal_hz,
                samples,
                TRIGGER_UNIT if is_trigger else unit,
                is_other=kind.lower() not in ("", *EEG_TYPES),
            )
        )
    header = Header(tuple(channels), clock.stretches, start=clock.start, is_rate_guessed=True)
    if math.isclose(clock.rate_hz or nominal_hz, nominal_hz, rel_tol=5 * RATE_TOLERANCE):
        return header.at_rate(nominal_hz)
    notes.append(f"it states {nominal_hz:g} Hz, but its times show {clock.rate_hz:.4g} Hz")
    return header


def _placed(
    events: Sequence[tuple[float, str]], stamps_s: Array, header: Header
) -> Iterator[Annotation]:
    """Place markers among the samples, along a line through the times of each stretch."""
    rate_hz, times_s = header.channels[0].rate_hz or 1, np.array([s for s, _ in events])
    edges = np.cumsum([0, *(round(each.duration_s * rate_hz) for each in header.recorded)])
    for first, stop in itertools.pairwise(edges):
        own_s = stamps_s[first:stop] - stamps_s[first]
        step_s, zero_s = (
            np.polyfit(range(len(own_s)), own_s, 1) if own_s.any() else (1 / rate_hz, 0)
        )
        places = np.round((times_s - stamps_s[first] - zero_s) / step_s, 4)
        for at in np.flatnonzero((places >= -0.5) & (places < len(own_s) - 0.5)).tolist():
            yield Annotation(float(first + max(0, places[at])), 0, events[at][1])
