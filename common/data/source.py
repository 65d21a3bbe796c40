"""Where the signals of a Dataset come from."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from common.cache.keys import Recipe
from common.io.projectors import Projectors
from common.pipeline import Array, Batch, chunks
from common.pipeline.batch import RATE_TOLERANCE
from common.pipeline.strip import window_samples


@dataclass(frozen=True)
class Layout:
    """The shape, the rate and the channels that all examples of a source have in common."""

    channels: int
    samples: int
    rate_hz: float
    channel_names: tuple[str, ...] | None = None
    positions: tuple[tuple[float, ...], ...] | None = None  # as a batch has them

    @classmethod
    def of(
        cls,
        shape: tuple[int, ...],
        rate_hz: float,
        names: Sequence[str] | None,
        positions: Array | None,
    ) -> "Layout":
        """Describe an array shaped (examples, channels, samples)."""
        places = None if positions is None else tuple(map(tuple, positions.tolist()))
        return cls(shape[1], shape[2], rate_hz, tuple(names) if names else None, places)

    def noise(self) -> Batch:
        """Make one example that any step can be tried on."""
        return self.batch(np.random.default_rng(0).normal(size=(1, self.channels, self.samples)))

    def batch(self, data: Array) -> Batch:
        positions = None if self.positions is None else np.array(self.positions)
        return Batch(data, self.rate_hz, self.channel_names, positions=positions)

    def mismatch(self, expected: "Layout") -> tuple[str, str] | None:
        """Find the first difference that matters, as what this has and what was expected."""
        if self.channels != expected.channels:
            return f"{self.channels} channels", str(expected.channels)
        if self.samples != expected.samples:
            return f"{self.samples} samples", str(expected.samples)
        if not math.isclose(self.rate_hz, expected.rate_hz, rel_tol=RATE_TOLERANCE):
            return f"a rate of {self.rate_hz:g} Hz", f"{expected.rate_hz:g} Hz"
        names = zip(self.channel_names or (), expected.channel_names or (), strict=False)
        for number, (found, wanted) in enumerate(names, start=1):
            if found != wanted:
                return f"'{found}' as channel {number}", f"'{wanted}'"
        return None


@dataclass(frozen=True)
class Preparation:
    """How some examples were made of their signals, as far as no setting says so.

    origin: what they were cut from: continuous `recordings`, MNE's `epochs`, or plain `arrays`,
        which do not say what was done to them. It is None for clips, and for an older model that
        does not say.
    rate_hz, length_s: of an example before it was resampled. An older model has None.
    margins_s: how much signal before and after an example of epochs its leading filters see.
    baseline_s: the first and the last sample whose mean was subtracted, from the example's start.
    is_placed: whether each example's place in its recording is known, to the sample.
    is_causal: whether resampling used the past alone.
    """

    origin: Literal["recordings", "epochs", "arrays"] | None = None
    rate_hz: float | None = None
    length_s: float | None = None
    margins_s: tuple[float, float] = (0.0, 0.0)
    baseline_s: tuple[float, float] | None = None
    projectors: Projectors | None = None
    is_placed: bool = False
    is_causal: bool = False

    @property
    def is_complete(self) -> bool:
        """Whether it would name any baseline and any projector."""
        return self.length_s is not None and self.origin != "arrays"

    @property
    def seen_s(self) -> tuple[float, float]:
        """How much signal leading filters see before and after an example, whatever its origin."""
        return (math.inf, math.inf) if self.origin == "recordings" else self.margins_s


@dataclass(frozen=True)
class Template:
    """What a model's training examples were like, and so what new ones must be made like.

    label_column: the heading of the column that their labels were taken from, if any.
    """

    layout: Layout
    preparation: Preparation = Preparation()
    label_column: str | None = None

    @property
    def length_s(self) -> float:
        return self.preparation.length_s or self.layout.samples / self.layout.rate_hz

    def samples_at(self, rate_hz: float) -> int:
        """Count the samples that make one example, at some rate."""
        own_hz = self.preparation.rate_hz
        if own_hz and self.preparation.origin == "epochs":  # from one sample's time to another's
            return 1 + round((self.length_s - 1 / own_hz) * rate_hz)
        return window_samples(self.length_s, rate_hz)


class Source(ABC):
    """The signals of some examples, read a chunk at a time. Their features are cached together.

    A source travels with every job that uses it, so it says where its signals are, and does not
    hold them. Its `recipe` covers their content, and the code and the options that cut them.
    """

    name: str
    layout: Layout
    recipe: Recipe
    preparation = Preparation()

    @property
    @abstractmethod
    def ids(self) -> Sequence[str]:
        """A name for each example."""

    @property
    def count(self) -> int:
        return len(self.ids)

    @abstractmethod
    def read(self, chunk: slice, reach_s: float = 0.0) -> Batch:
        """Read one of `base.chunks()`, with that much signal around it if there is any."""

    def contents(self) -> list[str]:
        """List a digest of each file or trial that the examples are cut from."""
        return list(self.recipe.of_kind("file").values())

    def sketch(self, rows: Array) -> Hashable:
        """Describe some examples cheaply, so that a copy gets the same value. None says nothing."""
        return None

    def chunks(self) -> list[slice]:
        return chunks.split(self.count, 8 * self.layout.channels * self.layout.samples)

    @property
    def base(self) -> "Source":
        """The source from which this one is cut. Sources with one base share its reading."""
        return self

    def cut(self, base_examples: Batch, chunk: slice) -> Batch:
        """Make this source's examples from what the base read for that chunk."""
        return base_examples

    def mismatch(self, trained_on: Layout) -> tuple[str, str] | None:
        """Say why a model cannot take these examples, as `Layout.mismatch` does."""
        return self.layout.mismatch(trained_on)

    def share(self, new_file: Callable[[], Path]) -> None:  # noqa: B027
        """Make the signals readable by other processes, if they are only in this one's memory."""
