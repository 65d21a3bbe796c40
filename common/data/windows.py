"""Windows of a recording as a source of examples. No window spans a break."""

import dataclasses
from collections.abc import Sequence
from functools import cache

import numpy as np

from common.cache.keys import Recipe, fingerprint
from common.data.dataset import Layout, Source
from common.data.timeline import RecordingInfo, Timeline
from common.errors import InputError
from common.io.readers import reader_for
from common.io.readers.reader import Reader
from common.io.recording import Recording, stem_of
from common.io.signal import Signal
from common.pipeline import Array, Batch, chunks
from common.pipeline.continuous import ContinuousStep, reach_of
from common.pipeline.strip import Strip, window_samples

_MOST_WINDOWS = 256  # in a chunk


class Windows(Source):
    """onsets_s: ascending, in the recording's own time.
    preparation: steps that the problem applies to the continuous signal first.
    picks: for each window, the one channel that it holds; None if each holds all.
    names: what the steps and the model call the channels.
    """

    def __init__(
        self,
        recording: Recording,
        signal: Signal,
        onsets_s: Array,
        window_s: float,
        preparation: Sequence[ContinuousStep],
        *,
        names: tuple[str, ...] | None,
        picks: Array | None = None,
    ) -> None:
        if not len(onsets_s):
            longest_s = max(stretch.duration_s for stretch in signal.stretches)
            raise InputError(
                f"{recording.path} has at most {longest_s:g} s of usable, unbroken signal, but one "
                f"example takes {window_s:g} s. Leave it out, or choose shorter examples."
            )
        self.name = stem_of(recording.path)
        self.onsets_s, self.window_s, self.picks = onsets_s, window_s, picks
        self._signal, self._preparation = signal, tuple(preparation)
        rate_hz = signal.rate_hz
        for step in preparation:
            rate_hz = step.rate_after(rate_hz)
        channels = len(signal.names) if picks is None else 1
        self.layout = Layout(channels, window_samples(window_s, rate_hz), rate_hz, names)
        try:
            self._reach_s = reach_of(preparation, signal.rate_hz)
        except InputError as error:
            raise InputError(f"{recording.path} cannot be prepared. {error}") from None
        header = recording.header
        recorded = [[s.onset_s, s.onset_s + s.duration_s] for s in signal.stretches]
        self.scene = RecordingInfo(
            recording.name, header.duration_s, header.start, recorded, [], signal.described()
        )
        cutting = {"window": window_s, "onsets": onsets_s, "picks": picks, "names": names}
        steps = {
            f"preparation {n}": _step_recipe(step) for n, step in enumerate(preparation, start=1)
        }
        cut = fingerprint(cutting, of=self.name).parts
        self.recipe = Recipe({**_signal_parts(signal), **cut, **steps, "cutting": _code()})

    @property
    def count(self) -> int:
        return len(self.onsets_s)

    @property
    def ids(self) -> list[str]:
        names = self._signal.names
        picked = [""] * self.count if self.picks is None else [f":{names[i]}" for i in self.picks]
        return [
            f"{self.scene.name}{c}@{s:.10g}s" for c, s in zip(picked, self.onsets_s, strict=True)
        ]

    def timeline(self, events: Array | None = None, view: str = "") -> Timeline:
        scene = (
            self.scene
            if events is None
            else dataclasses.replace(self.scene, events=events.tolist())
        )
        zeros = np.zeros(self.count, dtype=np.int32)
        views, picks = ((view,), zeros) if self.picks is None else (self._signal.names, self.picks)
        return Timeline((scene,), views, self.window_s, zeros, picks, self.onsets_s)

    def chunks(self) -> list[slice]:
        """Each lies within one stretch, and neither it nor the signal under it is large."""
        layout, signal = self.layout, self._signal
        most = min(_MOST_WINDOWS, chunks.MOST_BYTES // (8 * layout.channels * layout.samples))
        span_s = chunks.MOST_BYTES / (8 * len(signal.names) * signal.rate_hz)
        stretches = self._stretch_of(self.onsets_s)
        bounds, start = [], 0
        while start < self.count:
            in_span = np.searchsorted(self.onsets_s, self.onsets_s[start] + span_s, "right")
            in_stretch = np.searchsorted(stretches, stretches[start], "right")
            bounds.append(
                slice(start, start := int(min(start + max(1, most), in_span, in_stretch)))
            )
        return bounds

    def read(self, chunk: slice, reach_s: float = 0.0) -> Batch:
        stretch = int(self._stretch_of(self.onsets_s[chunk.start]))
        onsets_s = self.onsets_s[chunk] - self._signal.stretches[stretch].onset_s
        margin_s = reach_s + self._reach_s + 2 / self.layout.rate_hz
        strip = self._signal.strip(
            stretch, onsets_s[0] - margin_s, onsets_s[-1] + self.window_s + margin_s
        )
        for step in self._preparation:
            strip = step.continued(strip)
        picks = None if self.picks is None else self.picks[chunk]
        channels = self.layout.channel_names if picks is None else strip.channels
        return Batch.of(
            dataclasses.replace(
                strip, channels=channels, onsets_s=onsets_s, window_s=self.window_s, picks=picks
            )
        )

    def _stretch_of(self, onsets_s: Array) -> Array:
        starts_s = [stretch.onset_s for stretch in self._signal.stretches]
        return np.searchsorted(starts_s, onsets_s + 1e-7, "right") - 1


def sliding(usable: Array, window_s: float, step_s: float) -> Array:
    """The onsets of windows that lie within some intervals, starting anew in each."""
    counts = np.floor((usable[:, 1] - usable[:, 0] - window_s) / step_s + 1e-7).astype(int) + 1
    onsets = [
        start + step_s * np.arange(max(0, n)) for start, n in zip(usable[:, 0], counts, strict=True)
    ]
    return np.round(np.concatenate([[], *onsets]), 9)


def stretches_of(signal: Signal) -> Array:
    """Rows (start, end). Those that touch stay apart, since a break lies between them."""
    return np.cumsum(np.reshape(signal.stretches, (-1, 2)), axis=1)


@cache
def _code() -> Recipe:
    return fingerprint({"code": (Windows.read, Strip)}, of="eegrid")


@cache
def _step_recipe(step: ContinuousStep) -> Recipe:
    return fingerprint(step.ingredients(), of=step.get_name())


def _signal_parts(signal: Signal) -> dict[str, str | Recipe]:
    mixing = {"channels": ", ".join(signal.names), "terms": signal.terms, "rate": signal.rate_hz}
    return {
        f"file {signal.path.name}": signal.digest,
        "reader": _reader_code(reader_for(signal.path)),
        **fingerprint(mixing, of=signal.path.name).parts,
    }


@cache
def _reader_code(reader: type[Reader]) -> Recipe:
    return fingerprint({"format": reader, "mixing": Signal.strip}, of=reader.__name__)
