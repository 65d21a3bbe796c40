"""Trials in an array, as a source of examples. The array is in memory, mapped, or in a file."""

import contextlib
import dataclasses
import math
import mmap
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from common.cache.keys import Recipe, code_of, fingerprint
from common.data.source import Layout, Preparation, Source
from common.data.windows import Windows
from common.hashing import digest, digest_of_numbers
from common.io.atomic import explaining_failure
from common.io.channels import Derivation, combined
from common.io.epochs import read_epochs
from common.io.files import InputFile
from common.io.projectors import Projectors
from common.io.signal import check_unchanged, stamp_of
from common.pipeline import Array, Batch, chunks
from common.pipeline.strip import EpochStrip, window_samples
from common.steps.causal import resampling_to

IN_MEMORY = "arrays"  # the name of a source that no file holds

_opening_lock = threading.Lock()


class TrialArray(ABC):
    """An array shaped (trials, channels, samples), wherever it is kept."""

    shape: tuple[int, ...]
    repeats: Sequence[Sequence[int]] = ()  # the pairs of trials that are copies

    @abstractmethod
    def read(self, rows: slice | Array) -> Array: ...

    def digest(self, rows: Array) -> str:
        """Hash some trials, with the same result wherever the array is kept."""
        blocks = (
            self.read(rows[c]) for c in chunks.split(len(rows), 8 * math.prod(self.shape[1:]))
        )
        return digest(repr([(b.dtype.str, b.shape, digest(b.tobytes())) for b in blocks]))

    def sketch(self, rows: Array) -> str:
        """Describe some trials cheaply, so that a copy of them gets the same text."""
        return self.digest(rows[[0, len(rows) // 2, -1]])

    def as_now(self) -> "TrialArray":
        """Return the array as one run is to see it. It may have changed since the last."""
        return self

    def share(self, new_file: Callable[[], Path]) -> None:  # noqa: B027
        """Make the array readable by other processes, if it is only in this one's memory."""


class InMemory(TrialArray):
    """The user's own array, which is never copied whole. Workers map it from a file."""

    def __init__(self, array: Array) -> None:
        self.shape, self._array = array.shape, array
        self._shared: Mapped | None = None

    def read(self, rows: slice | Array) -> Array:
        return np.asarray(self._array[rows])

    def as_now(self) -> TrialArray:
        return Mapped.behind(self._array) or InMemory(self._array)

    def share(self, new_file: Callable[[], Path]) -> None:
        if self._shared is None:
            path, dtype = new_file(), self._array.dtype
            with explaining_failure(path), path.open("wb") as file:
                for chunk in chunks.split(len(self._array), self._array[0].nbytes):
                    file.write(self._array[chunk].tobytes())
            self._shared = Mapped(path, stamp_of(path), self.shape, dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._shared is None:
            return InMemory, (self._array,)
        return Mapped, dataclasses.astuple(self._shared)


@dataclass(eq=False)
class Mapped(TrialArray):
    """An array in a file. It is mapped anew for each read, so that read pages are given back."""

    path: Path
    stamp: tuple[int, int]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offset: int = 0
    strides: tuple[int, ...] | None = None

    @classmethod
    def behind(cls, array: Array) -> "Mapped | None":
        """Find the file behind a memory-mapped array or a view of one, if it still holds that."""
        whole: Any = array
        while isinstance(whole.base, np.ndarray):
            whole = whole.base
        is_mapped = isinstance(whole, np.memmap) and isinstance(whole.base, mmap.mmap)
        if not is_mapped or not whole.filename or whole.mode == "c":
            return None
        whole.flush()
        path, offset = Path(whole.filename), whole.offset + array.ctypes.data - whole.ctypes.data
        ends = np.array([0, len(array) // 2, len(array) - 1])
        with contextlib.suppress(OSError, TypeError, ValueError):  # the file is gone, or shorter
            mapped = cls(path, stamp_of(path), array.shape, array.dtype, offset, array.strides)
            if mapped.read(ends).tobytes() == array[ends].tobytes():
                return mapped
        return None

    def read(self, rows: slice | Array) -> Array:
        content = np.memmap(self.path, mode="r")
        block = np.array(
            np.ndarray(self.shape, self.dtype, content, self.offset, self.strides)[rows]
        )
        check_unchanged(self.path, self.stamp)
        return block


class InEpochFile(TrialArray):
    """The array of a file of epochs, which a job reads whole when it first needs it."""

    def __init__(self, file: InputFile) -> None:
        self.shape, self._path = tuple(file.facts["shape"]), file.path
        self._digest, self._stamp = file.digest, stamp_of(file.path)
        self._spread, self.repeats = file.facts["spread"], file.facts["repeats"]
        self._array: Array | None = None

    def read(self, rows: slice | Array) -> Array:
        with _opening_lock:
            if self._array is None:
                self._array = read_epochs(self._path)[0]
                check_unchanged(self._path, self._stamp)
        return np.asarray(self._array[rows])

    def digest(self, rows: Array) -> str:
        return digest(f"{self._digest} {digest_of_numbers(rows)}")

    def sketch(self, rows: Array) -> str:
        return f"{self.shape} {self._spread!r} {digest_of_numbers(rows)}"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_array": None}


class InRecording(TrialArray):
    """Epochs that are read from a recording. Past an end of their stretch, that end serves."""

    def __init__(self, windows: Windows, before: int, samples: int) -> None:
        """Each epoch has so many `samples`, and begins so many `before` its window."""
        stretches, firsts = windows.places()
        self.shape = windows.count, len(windows.signal.names), samples
        self.windows, self._places = windows, np.column_stack([stretches, firsts - before])

    def read(self, rows: slice | Array) -> Array:
        epochs, rate_hz, samples = [], self.windows.signal.rate_hz, self.shape[-1]
        for stretch, first in self._places[rows].tolist():
            strip = self.windows.signal.strip(stretch, first / rate_hz, (first + samples) / rate_hz)
            epochs.append(
                strip.signals.take(first - strip.first + np.arange(samples), 1, mode="clip")
            )
        return np.array(epochs)

    def digest(self, rows: Array) -> str:
        return digest(
            f"{self.windows.recipe.key} {self.shape} {digest_of_numbers(self._places[rows])}"
        )


@dataclass(frozen=True)
class Cutting:
    """How stored trials become examples. All places count the stored samples.

    derivations: the channels that are made of the stored ones, unless those serve as they are.
    baseline: the samples whose mean is subtracted.
    seen: the samples that are kept, for leading filters to see.
    first: the example's first sample.
    rate_hz: the rate at which the stored samples are taken to be.
    keeps_strip: whether the example is cut out only after a pipeline's leading filters.
    """

    derivations: tuple[Derivation, ...] | None
    baseline: slice | None
    seen: slice
    first: int
    rate_hz: float
    length_s: float
    keeps_strip: bool
    is_causal: bool = False

    def examples(self, signals: Array, layout: Layout, firsts: Array | None) -> Batch:
        """Cut trials, which begin at the samples `firsts` of their recording if that is known."""
        signals = combined(self.derivations, signals) if self.derivations else signals
        if self.baseline:
            signals = signals - signals[..., self.baseline].mean(axis=-1, keepdims=True)
        firsts = np.full(len(signals), -self.first) if firsts is None else firsts
        onsets_s = np.round((firsts + self.first) / self.rate_hz, 9)
        clock = self.rate_hz, self.rate_hz, layout.channel_names, firsts + self.seen.start
        strip = EpochStrip(signals[..., self.seen], *clock, onsets_s, self.length_s)
        batch = Batch.of(resampling_to(layout.rate_hz, is_causal=self.is_causal).continued(strip))
        return dataclasses.replace(
            layout.batch(batch.data), strip=batch.strip if self.keeps_strip else None
        )


@dataclass(eq=False)
class ArraySource(Source):
    """Some trials of an array, as they are stored or as `common.data.conforming` has cut them."""

    name: str
    trials: TrialArray
    rows: Array
    stored: Layout  # of the array as it is
    layout: Layout  # of the examples
    microvolts: float  # in one of the array's units
    names: Sequence[str] | None = None  # of all its trials; by default their numbers from zero
    # What MNE's epochs say of themselves:
    start_s: float | None = None  # of the first sample, from the trial's event
    firsts: Array | None = None  # the first sample of each of all its trials, in their recording
    baseline_s: Sequence[float] | None = None  # from the event
    projectors: Projectors | None = None
    # What has been made of them:
    cutting: Cutting | None = None
    preparation: Preparation = field(default_factory=Preparation)

    @cached_property
    def digest(self) -> str:
        """A hash of these trials' content, which is read for it once in each run."""
        return self.trials.digest(self.rows)

    @cached_property
    def recipe(self) -> Recipe:  # type: ignore[override]
        reading = {
            "layout": self.stored,
            "unit": self.microvolts,
            "examples": self.layout,
            "cutting": digest(repr(self.cutting)),
            "places": self._firsts(slice(None)),
        }
        code = code_of(__name__)
        return Recipe(
            {"trials": self.digest, "reader": code, **fingerprint(reading, of=self.name).parts}
        )

    @property
    def count(self) -> int:
        return len(self.rows)

    @property
    def ids(self) -> list[str]:
        return [self.names[row] if self.names else str(row) for row in self.rows.tolist()]

    def read(self, chunk: slice, reach_s: float = 0.0) -> Batch:
        signals = np.multiply(
            self.trials.read(self.rows[chunk]), self.microvolts, dtype=float, order="C"
        )
        if self.cutting is None:
            return self.layout.batch(signals)
        return self.cutting.examples(signals, self.layout, self._firsts(chunk))

    def before_events(self, length_s: float, rate_hz: float) -> "ArraySource":
        """Take from each epoch the stretch that ends at its event, at some rate."""
        own_hz, derivations = (
            self.stored.rate_hz,
            self.cutting.derivations if self.cutting else None,
        )
        stop = round(-(self.start_s or 0) * own_hz)
        seen = slice(max(0, stop - round(length_s * own_hz)), stop)
        cutting = Cutting(derivations, None, seen, seen.start, own_hz, length_s, False)
        layout = dataclasses.replace(self.layout, samples=window_samples(length_s, rate_hz))
        return dataclasses.replace(self, layout=layout, cutting=cutting, preparation=Preparation())

    def sketch(self, rows: Array) -> str:
        return self.trials.sketch(self.rows[rows])

    def contents(self) -> list[str]:
        trials = (trial for chunk in self.chunks() for trial in self.trials.read(self.rows[chunk]))
        return [digest(np.packbits(np.diff(trial) > 0).tobytes()) for trial in trials]

    def share(self, new_file: Callable[[], Path]) -> None:
        self.trials.share(new_file)

    def _firsts(self, chunk: slice) -> Array | None:
        is_placed = self.firsts is not None and self.preparation.is_placed
        return np.asarray(self.firsts)[self.rows[chunk]] if is_placed else None
