"""The base classes of all steps."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, dataclass_transform

import numpy as np
from numpy.typing import ArrayLike

from common.errors import InputError
from common.pipeline import arrays
from common.pipeline.batch import Array, Batch
from common.pipeline.equality import frozen
from common.pipeline.graph import SIGNAL, Node, output_of

if TYPE_CHECKING:
    from common.pipeline.compose import Pipeline

_NOTES = ("_fitted", "_drawn")  # what a step may keep beside its parameters


@dataclass_transform(frozen_default=True, eq_default=False)
class Step:
    """An immutable, hashable transform of a batch.

    A subclass declares its parameters as annotations, as a dataclass does, and defines `process`.
    """

    learns: ClassVar[bool] = False
    is_continuous: ClassVar[bool] = False
    splits_its_work: ClassVar[bool] = False  # over `thread_budget()` threads, so it needs no chunks
    draws: ClassVar[bool] = False  # random values, which it keeps in `_drawn` once it has run
    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]
    _decides_no_result = True  # so this class's own code stays out of cache keys

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        # The inherited guard serves, and a subclass stays free to add @dataclass(frozen=True).
        del cls.__setattr__, cls.__delattr__

    def process(self, batch: Batch) -> Batch:
        """Transform each example, independently of the others in the batch."""
        raise InputError(f"{type(self).__name__} must define process(self, batch).")

    def get_name(self) -> str:
        """The name in tables and file names: by default the class and its parameters' values."""
        words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", type(self).__name__).lower()
        values = (v for v in self.parameters().values() if isinstance(v, str | int | float))
        return "-".join([words, *map(str, values)])

    def transform(
        self,
        clips: ArrayLike,
        *,
        rate: float | None = None,
        channels: Sequence[str] | None = None,
        jobs: int | None = None,
    ) -> Array:
        """Features shaped (examples, features) of clips shaped (examples, channels, samples).

        `rate` is in hertz, and `channels` are names or a `Montage`. The work runs in chunks on
        `jobs` cores, by default all of them.
        """
        from common.pipeline.foreign import as_step

        end = as_step(vars(self).get("_fitted", self)).attach(SIGNAL)
        return arrays.transform(end, arrays.as_batch(clips, rate, channels), jobs)

    def apply(self, clip: ArrayLike) -> Array:
        """The output, not flattened, for one clip of one second shaped (channels, samples)."""
        data = np.asarray(clip)
        batch = arrays.as_batch(data[np.newaxis], data.shape[-1], None)
        return np.array(output_of(self.attach(SIGNAL), {SIGNAL: arrays.widened(batch)}).data[0])

    def fit(
        self,
        clips: ArrayLike,
        labels: ArrayLike | None = None,
        *,
        rate: float | None = None,
        channels: Sequence[str] | None = None,
    ) -> Step:
        """A new step that holds what the learning steps learnt from these clips."""
        from common.pipeline.fitted import fit_on_signal

        if not self.attach(SIGNAL).learns:
            return self
        return fit_on_signal(self, arrays.as_batch(clips, rate, channels), labels)

    def fit_transform(self, clips: ArrayLike, labels: ArrayLike | None = None) -> Array:
        """For scikit-learn's pipelines, which expect a later `transform` to use this fit."""
        if (fitted := self.fit(clips, labels)) is not self:
            self._fitted = fitted
        return self.transform(clips)

    @property
    def row_bytes(self) -> int:
        """The size of one example's output, if that can dwarf the input's."""
        return 0

    def attach(self, node: Node) -> Node:
        """The node that results from applying this step to `node`."""
        return Node(self, (node,))

    def parameters(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _NOTES}

    def ingredients(self) -> dict[str, Any]:
        """Everything that decides this step's output, by the names that its recipe uses."""
        named = {f"parameter {name}": value for name, value in self.parameters().items()}
        return {"class": type(self), **named}

    def __or__(self, other: object) -> Pipeline:
        from common.pipeline.compose import in_sequence

        return in_sequence(self, other)

    def __ror__(self, other: object) -> Pipeline:
        from common.pipeline.compose import in_sequence

        return in_sequence(other, self)

    def __add__(self, other: object) -> Pipeline:
        from common.pipeline.compose import side_by_side

        return side_by_side(self, other)

    def __radd__(self, other: object) -> Pipeline:
        from common.pipeline.compose import side_by_side

        return side_by_side(other, self)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Step) or type(other) is not type(self):
            return NotImplemented
        return frozen(self.parameters()) == frozen(other.parameters())

    def __hash__(self) -> int:
        return hash((type(self), frozen(self.parameters())))

    def __repr__(self) -> str:
        arguments = []
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            required = field.default is field.default_factory is dataclasses.MISSING
            if required and not field.kw_only:
                arguments.append(repr(value))
            elif frozen(value) != frozen(field.default):
                arguments.append(f"{field.name}={value!r}")
        return f"{type(self).__name__}({', '.join(arguments)})"

    def __setattr__(self, name: str, value: object) -> None:
        self._guard(name)
        vars(self)[name] = value

    def __delattr__(self, name: str) -> None:
        self._guard(name)
        del vars(self)[name]

    def _guard(self, name: str) -> None:
        # scikit-learn keeps private notes on the members of its pipelines.
        if not name.startswith("_"):
            raise dataclasses.FrozenInstanceError(
                f"{type(self).__name__} is immutable, so '{name}' cannot be changed. "
                "Declare a step's parameters as annotations of its class."
            )

    def __sklearn_clone__(self) -> Step:
        clone = object.__new__(type(self))
        vars(clone).update(self.parameters())
        return clone


class LearningStep(Step):
    """A step that is fitted on training rows only. A subclass defines `learn`."""

    learns = True
    _decides_no_result = True

    def learn(self, batch: Batch, labels: Array | None) -> Step:
        """The plain step that applies what these training examples teach."""
        raise InputError(f"{type(self).__name__} must define learn(self, batch, labels).")

    def process(self, batch: Batch) -> Batch:
        raise InputError(
            f"{self!r} learns from training rows. "
            "Call pipeline.fit(clips, labels) and use the step that it returns."
        )
