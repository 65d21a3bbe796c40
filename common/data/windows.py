"""Windows of a recording, as a source of examples. No window spans a break."""

import copy
import dataclasses
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from common.cache.keys import Recipe, code_of, fingerprint
from common.data.source import Layout, Preparation, Source
from common.data.timeline import RecordingInfo, Timeline
from common.errors import InputError
from common.hashing import digest
from common.io.projectors import Projectors
from common.io.recording import Recording, stem_of
from common.io.signal import Signal
from common.pipeline import Array, Batch, chunks
from common.pipeline.strip import Strip, window_samples
from common.steps.causal import resampling_to

_MOST_WINDOWS = 256  # in a chunk


@dataclass(frozen=True, eq=False)
class PickedRecording:
    """A recording, with the channels and the rate that were picked for its target."""

    recording: Recording
    signal: Signal
    names: tuple[str, ...]  # of the channels that most of the target's recordings have
    rate_hz: float
    target: str
    is_labelled: bool  # whether its examples are to get labels
    projectors: Projectors | None = None  # those of all of the target's recordings, summed up
    is_causal: bool = False  # whether resampling is to use the past alone


class Windows(Source):
    """Windows of one recording, as a source of examples.

    `onsets_s` ascend, in the recording's own time. `names` are what the steps and the model call
    the channels. With `as_mne_counts`, resampling lays its new samples from where MNE begins to
    count, so that it can do the same with epochs of the recording.
    """

    def __init__(
        self,
        picked: PickedRecording,
        onsets_s: Array,
        window_s: float,
        *,
        names: tuple[str, ...] | None,
        as_mne_counts: bool = False,
    ) -> None:
        recording, signal = picked.recording, picked.signal
        if not len(onsets_s):
            longest_s = max((stretch.duration_s for stretch in signal.stretches), default=0)
            raise InputError(
                f"{recording.path} has at most {longest_s:g} s of usable, unbroken signal, but one "
                f"example takes {window_s:g} s. Leave it out, or choose shorter examples."
            )
        self.name, self.onsets_s, self.window_s = stem_of(recording.path), onsets_s, window_s
        self.signal = signal
        self.resampling = resampling_to(picked.rate_hz, is_causal=picked.is_causal)
        rate_hz = self.resampling.rate_hz
        self.layout = Layout(len(signal.names), window_samples(window_s, rate_hz), rate_hz, names)
        try:
            self._reach_s = self.resampling.reach_s(signal.rate_hz)
        except InputError as error:
            raise InputError(f"{recording.path} cannot be prepared. {error}") from None
        self.origin = recording.header.first_sample if as_mne_counts else None
        self._sketch = recording.sketch(signal)
        self.preparation = Preparation(
            "recordings", signal.rate_hz, window_s, is_causal=picked.is_causal
        )
        self.info = RecordingInfo(
            recording.name,
            recording.header.duration_s,
            recording.header.start,
            stretches_of(signal).tolist(),
            origin=signal.described(),
            subject=recording.listed.subject or "",
            clock=recording.digest,
        )
        cutting = {"window": window_s, "onsets": onsets_s, "names": names, "new rate": rate_hz}
        cut = fingerprint(
            cutting | {"origin": self.origin, "causal": picked.is_causal}, of=self.name
        ).parts
        self.recipe = Recipe(
            {**_signal_parts(signal), **cut, "cutting": code_of(type(self).__module__)}
        )

    @property
    def count(self) -> int:
        return len(self.onsets_s)

    @property
    def ids(self) -> list[str]:
        return [f"{self.info.name}@{onset_s:.10g}s" for onset_s in self.onsets_s]

    def timeline(self, view: str = "") -> Timeline:
        zeros = np.zeros(self.count, dtype=np.int32)
        return Timeline((self.info,), (view,), self.window_s, zeros, zeros, self.onsets_s)

    def moved(self, onsets_s: Array, window_s: float) -> "Windows":
        """Lay other windows on the same signal."""
        other, samples = copy.copy(self), window_samples(window_s, self.layout.rate_hz)
        other.onsets_s, other.window_s = onsets_s, window_s
        other.layout = dataclasses.replace(self.layout, samples=samples)
        where = fingerprint({"moved to": (onsets_s, window_s)}, of=self.name).parts
        other.recipe = Recipe({**self.recipe.parts, **where})
        return other

    def sketch(self, rows: Array) -> Hashable:
        return self._sketch

    def places(self) -> tuple[Array, Array]:
        """Find each window's stretch, and its first stored sample from the start of that."""
        stretches = self._stretch_of(self.onsets_s)
        since_s = self.onsets_s - stretches_of(self.signal)[stretches, 0]
        return stretches, np.floor(since_s * self.signal.rate_hz + 0.5).astype(int)

    def chunks(self) -> list[slice]:
        """Divide the windows so that each chunk lies in one stretch and covers little signal."""
        layout, signal = self.layout, self.signal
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
        return Batch.of(self.strip(chunk, reach_s))

    def strip(self, chunk: slice, reach_s: float) -> Strip:
        """Read the continuous signal under a chunk of windows, with that much around it."""
        stretch = int(self._stretch_of(self.onsets_s[chunk.start]))
        onsets_s = self.onsets_s[chunk] - self.signal.stretches[stretch].onset_s
        margin_s = reach_s + self._reach_s + 2 / self.layout.rate_hz
        strip = self.signal.strip(
            stretch, onsets_s[0] - margin_s, onsets_s[-1] + self.window_s + margin_s
        )
        earlier, onsets_s = self.counted(self.signal.first(stretch), onsets_s)
        strip = dataclasses.replace(strip, first=strip.first + earlier)
        return dataclasses.replace(
            self.resampling.continued(strip),
            channels=self.layout.channel_names,
            onsets_s=onsets_s,
            window_s=self.window_s,
        )

    def counted(self, stored_before: int, onsets_s: Array) -> tuple[int, Array]:
        """Number a stretch's first sample for resampling, and move some onsets along with it."""
        if self.origin is None:
            return 0, onsets_s
        earlier, rate_hz = self.origin + stored_before, self.signal.rate_hz
        return earlier, np.round((np.round(onsets_s * rate_hz) + earlier) / rate_hz, 9)

    def _stretch_of(self, onsets_s: Array) -> Array:
        starts_s = [stretch.onset_s for stretch in self.signal.stretches]
        return np.searchsorted(starts_s, onsets_s + 1e-7, "right") - 1


def sliding(usable: Array, window_s: float, step_s: float) -> Array:
    """List the onsets of windows that lie within some intervals, starting anew in each."""
    counts = np.floor((usable[:, 1] - usable[:, 0] - window_s) / step_s + 1e-7).astype(int) + 1
    onsets = [
        start + step_s * np.arange(max(0, n)) for start, n in zip(usable[:, 0], counts, strict=True)
    ]
    return np.round(np.concatenate([[], *onsets]), 9)


def stretches_of(signal: Signal) -> Array:
    """List the stretches as rows (start, end). Those that touch stay apart, across a break."""
    return np.cumsum(np.reshape(signal.stretches, (-1, 2)), axis=1)


def _signal_parts(signal: Signal) -> dict[str, str | Recipe]:
    mixing = {"channels": ", ".join(signal.names), "terms": signal.terms, "rate": signal.rate_hz}
    mixing["stretches"] = digest(repr((signal.stretches, signal.firsts)))
    return {
        f"file {signal.path.name}": signal.digest,
        **fingerprint(mixing, of=signal.path.name).parts,
    }
