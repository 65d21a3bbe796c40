"""Examples, where they come from, and how they are divided."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from common.cache.keys import Recipe
from common.data.timeline import Timeline
from common.pipeline import Array, Batch, chunks
from common.pipeline.batch import RATE_TOLERANCE


@dataclass(frozen=True)
class Layout:
    """What all examples of a source have in common.

    positions: as a batch has them. A problem that gives them lets its sources differ in channels.
    """

    channels: int
    samples: int
    rate_hz: float
    channel_names: tuple[str, ...] | None = None
    positions: tuple[tuple[float, ...], ...] | None = None

    def noise(self) -> Batch:
        """One example that any step can be tried on."""
        return self.batch(np.random.default_rng(0).normal(size=(1, self.channels, self.samples)))

    def batch(self, data: Array) -> Batch:
        positions = None if self.positions is None else np.array(self.positions)
        return Batch(data, self.rate_hz, self.channel_names, positions=positions)

    def mismatch(self, expected: "Layout") -> tuple[str, str] | None:
        """The first difference that matters, as what this layout has and what was expected."""
        is_any_cap = expected.positions is not None
        if self.channels != expected.channels and not is_any_cap:
            return f"{self.channels} channels", str(expected.channels)
        if self.samples != expected.samples:
            return f"{self.samples} samples", str(expected.samples)
        if not math.isclose(self.rate_hz, expected.rate_hz, rel_tol=RATE_TOLERANCE):
            return f"a rate of {self.rate_hz:g} Hz", f"{expected.rate_hz:g} Hz"
        names = zip(self.channel_names or (), expected.channel_names or (), strict=False)
        for number, (found, wanted) in enumerate(names, start=1):
            if found != wanted and not is_any_cap:
                return f"'{found}' as channel {number}", f"'{wanted}'"
        return None


class Source(ABC):
    """Examples whose features are cached together, such as one subject's test clips.

    `recipe` has a part `file <name>` with each file's digest, and covers the code and the options
    that turn the files into examples.
    """

    name: str
    layout: Layout
    recipe: Recipe

    @property
    @abstractmethod
    def ids(self) -> Sequence[str]:
        """A name for each example."""

    @property
    def count(self) -> int:
        return len(self.ids)

    @abstractmethod
    def read(self, chunk: slice, reach_s: float = 0.0) -> Batch:
        """The examples of one of `base.chunks()`, and if it has more, that much signal around."""

    def chunks(self) -> list[slice]:
        return chunks.split(self.count, 8 * self.layout.channels * self.layout.samples)

    @property
    def base(self) -> "Source":
        """The source from which this one is cut. Sources with one base share its reading."""
        return self

    def cut(self, base_examples: Batch, chunk: slice) -> Batch:
        """As `read`, given what the base read for that chunk."""
        return base_examples


@dataclass(frozen=True, eq=False)
class Examples:
    """The labelled examples of one target. Rows run through the sources in order.

    labels: indices into `classes`.
    groups: indices into `group_names`. A group, such as a seizure, is never divided by a fold.
    group_kind: what the groups are, in the plural.
    strata: for each group, its sort. Resampling draws groups only from their own sort.
    trainable, scored: whether a row may be trained on, and whether it may be scored.
    content: a digest of the files and their labels, which outlasts any change of code or path.
    options: the problem's, with which a model can make such examples of new data.
    is_balanced: whether training weighs each class alike, however many rows it has.
    for_fit: further arguments, for the classifiers whose `fit` takes them.
    """

    sources: tuple[Source, ...]
    classes: tuple[str, ...]
    labels: Array
    groups: Array
    group_names: tuple[str, ...]
    group_kind: str
    strata: tuple[int, ...]
    trainable: Array
    scored: Array
    content: str
    options: dict[str, Any] = field(default_factory=dict)
    is_balanced: bool = False
    timeline: Timeline | None = None
    for_fit: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Fold:
    """Rows to train on and rows to score, each ascending.

    `divided` lists groups that a published split deliberately puts on both sides.
    """

    name: str
    train: Array
    test: Array
    divided: tuple[int, ...] = ()
