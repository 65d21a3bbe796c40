"""Cut examples out of one unbroken stretch of a stream, as a model's loader cuts a recording."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from common.data.arrays import ArraySource, InRecording
from common.data.source import Source
from common.data.windows import Windows
from common.live.flows import Flow
from common.pipeline import Array, Batch
from common.pipeline.continuous import ContinuousStep
from common.pipeline.graph import SIGNAL, Node, in_order
from common.pipeline.strip import Strip, window_samples
from common.pipeline.tail import Tail


class Cutter(ABC):
    """The latest signal of a stretch. Its times count from the start of that."""

    delay_s: float  # how much signal after its end an example needs

    @abstractmethod
    def feed(self, signals: Array | None, *, is_last: bool) -> None:
        """Take the next samples of the model's channels, in microvolts, at the stream's rate."""

    @abstractmethod
    def holds(self, onset_s: float) -> bool:
        """Return whether all signal is there that an example needs."""

    @abstractmethod
    def cut(self, onsets_s: Array) -> dict[Node, Batch]:
        """Cut examples, and return them as the outputs of the nodes that have been run so far."""

    @abstractmethod
    def forget_before(self, onset_s: float) -> None:
        """Drop the signal that only earlier examples would need."""


def windows_of(source: Source) -> Windows:
    """Find the windows of a recording that a source is, or has cut as epochs."""
    if isinstance(source, ArraySource) and isinstance(source.trials, InRecording):
        return source.trials.windows
    assert isinstance(source, Windows)
    return source


def cutter_for(source: Source, ends: Collection[Node], stored_before: int) -> Cutter:
    """Begin a stretch, after so many samples of earlier ones."""
    if isinstance(source, ArraySource):
        return _Epochs(source)
    return _Filtered(windows_of(source), ends, stored_before)


class _Filtered(Cutter):
    """A cutter for a model of recordings, whose leading filters run on the continuous signal."""

    def __init__(self, windows: Windows, ends: Collection[Node], stored_before: int) -> None:
        self._windows, self._stored_before = windows, stored_before
        self._next = windows.counted(stored_before, np.empty(0))[0]
        self._flows = {SIGNAL: Flow(windows.resampling, windows.signal.rate_hz)}
        delays_s, heads = {SIGNAL: self._flows[SIGNAL].delay_s}, set(ends)
        for node in in_order(ends):
            if isinstance(node.step, ContinuousStep) and (before := node.inputs[0]) in self._flows:
                flow = self._flows[node] = Flow(node.step, self._flows[before].rate_hz)
                delays_s[node] = delays_s[before] + flow.delay_s
            else:
                heads.update(node.inputs)
        self.delay_s = max(delays_s.values())
        self._heads = heads & self._flows.keys()  # whose output is cut into windows
        self._kept: dict[Node, tuple[Strip, Tail]] = {}

    def feed(self, signals: Array | None, *, is_last: bool) -> None:
        rate_hz, names, given = (
            self._windows.signal.rate_hz,
            self._windows.layout.channel_names,
            None,
        )
        if signals is not None:
            given = Strip(signals, rate_hz, rate_hz, names, self._next)
            self._next += signals.shape[-1]
        outputs: dict[Node, Strip | None] = {}
        for node, flow in self._flows.items():
            new = flow.feed(outputs[node.inputs[0]] if node.inputs else given, is_last=is_last)
            if new and node in self._heads:
                self._kept.setdefault(node, (new, Tail(new.first)))[1].extend(new.signals)
            outputs[node] = new

    def holds(self, onset_s: float) -> bool:
        window_s = self._windows.window_s
        return len(self._kept) == len(self._heads) and all(
            self._first(strip, onset_s) + window_samples(window_s, strip.rate_hz)
            <= tail.first + len(tail)
            for strip, tail in self._kept.values()
        )

    def cut(self, onsets_s: Array) -> dict[Node, Batch]:
        onsets_s, window_s = self._counted(onsets_s), self._windows.window_s
        return {
            node: Batch.of(
                replace(
                    strip,
                    signals=tail.values,
                    first=tail.first,
                    onsets_s=onsets_s,
                    window_s=window_s,
                )
            )
            for node, (strip, tail) in self._kept.items()
        }

    def forget_before(self, onset_s: float) -> None:
        for strip, tail in self._kept.values():
            tail.drop_before(self._first(strip, onset_s) - 2)

    def _counted(self, onsets_s: Array) -> Array:
        return self._windows.counted(self._stored_before, onsets_s)[1]

    def _first(self, strip: Strip, onset_s: float) -> int:
        return math.floor(self._counted(np.asarray(onset_s)) * strip.clock_hz + 0.5)


class _Epochs(Cutter):
    """A cutter for a model of epochs or arrays, whose filters see each example on its own."""

    def __init__(self, source: ArraySource) -> None:
        assert source.cutting is not None
        self._source, self._cutting, self._kept = source, source.cutting, Tail()
        cutting, self._rate_hz = source.cutting, source.stored.rate_hz
        self._before = round(-(source.start_s or 0) * self._rate_hz)
        last = max(cutting.seen.stop, cutting.baseline.stop if cutting.baseline else 0)
        self._after = min(last, source.stored.samples) - self._before
        length = window_samples(windows_of(source).window_s, self._rate_hz)
        self.delay_s = max(0, self._after - length) / self._rate_hz

    def feed(self, signals: Array | None, *, is_last: bool) -> None:
        if signals is not None:
            self._kept.extend(signals)

    def holds(self, onset_s: float) -> bool:
        return bool(self._firsts(onset_s) + self._after <= len(self._kept))

    def cut(self, onsets_s: Array) -> dict[Node, Batch]:
        offsets = np.arange(self._source.stored.samples) - self._before
        places = np.add.outer(self._firsts(onsets_s), offsets).clip(0, len(self._kept) - 1)
        epochs = np.ascontiguousarray(self._kept.values[:, places].swapaxes(0, 1))
        return {SIGNAL: self._cutting.examples(epochs, self._source.layout, None)}

    def forget_before(self, onset_s: float) -> None:
        self._kept.drop_before(self._kept.first + int(self._firsts(onset_s)) - self._before - 1)

    def _firsts(self, onsets_s: Array | float) -> Array:
        """Find where examples begin among the samples that are kept."""
        firsts = np.floor(np.multiply(onsets_s, self._rate_hz) + 0.5).astype(int)
        return np.asarray(firsts - self._kept.first)
