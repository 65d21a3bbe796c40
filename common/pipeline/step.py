"""Steps, and the pipelines that `|` and `+` make of them."""

from __future__ import annotations

import copy
import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any, ClassVar, dataclass_transform

import numpy as np
from numpy.typing import ArrayLike

from common.errors import InputError
from common.pipeline import arrays
from common.pipeline.arrays import compute_stored
from common.pipeline.batch import Array, Batch
from common.pipeline.equality import frozen
from common.pipeline.estimators import expression, fresh_copy, short_name
from common.pipeline.graph import SIGNAL, Node, in_order, output_of

# Their transformers take (examples, channels, samples); all others take a table.
_LIBRARIES_OF_SIGNALS = ("mne", "pyriemann")


@dataclass_transform(frozen_default=True, eq_default=False)
class Step:
    """An immutable, hashable transform of a batch.

    A subclass declares its parameters as annotations, as a dataclass does, and defines `process`.
    """

    learns: ClassVar[bool] = False
    is_continuous: ClassVar[bool] = False
    splits_its_work: ClassVar[bool] = False  # over `thread_budget()` threads, so it needs no chunks
    _notes: ClassVar[tuple[str, ...]] = ("_fitted",)  # what it may keep beside its parameters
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
        if not self.attach(SIGNAL).learns:
            return self
        return fit_on_signal(self, arrays.as_batch(clips, rate, channels), labels)

    def fit_transform(self, clips: ArrayLike, labels: ArrayLike | None = None) -> Array:
        """For scikit-learn's pipelines, which expect a later `transform` to use this fit."""
        if (fitted := self.fit(clips, labels)) is not self:
            self._fitted = fitted
        return self.transform(clips)

    def extra_bytes(self, input_bytes: int) -> int:
        """Estimate by how much one example grows in this step, for the scheduler's memory plan."""
        return 0

    def attach(self, node: Node) -> Node:
        """The node that results from applying this step to `node`."""
        return Node(self, (node,))

    def parameters(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in self._notes}

    def ingredients(self) -> dict[str, Any]:
        """Everything that decides this step's output, by the names that its recipe uses."""
        named = {f"parameter {name}": value for name, value in self.parameters().items()}
        return {"class": type(self), **named}

    def __or__(self, other: object) -> Pipeline:
        return in_sequence(self, other)

    def __ror__(self, other: object) -> Pipeline:
        return in_sequence(other, self)

    def __add__(self, other: object) -> Pipeline:
        return side_by_side(self, other)

    def __radd__(self, other: object) -> Pipeline:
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


class Composite(Step):
    """A name for a pipeline of other steps, whose work it shares. A subclass gives `definition`."""

    _decides_no_result = True

    def definition(self) -> Step:
        raise NotImplementedError

    def attach(self, node: Node) -> Node:
        return self.definition().attach(node)

    def process(self, batch: Batch) -> Batch:
        return output_of(self.attach(SIGNAL), {SIGNAL: batch})


class SideBySide(Composite):
    """Each branch's output, flattened, one after the other: `a + b`."""

    branches: tuple[Pipeline, ...]
    _decides_no_result = True

    def attach(self, node: Node) -> Node:
        ends = [branch.attach(node) for branch in self.branches]
        return Node(None, tuple(n for end in ends for n in (end.inputs if end.is_join else [end])))

    def get_name(self) -> str:
        return "+".join(branch.get_name() for branch in self.branches)

    def __repr__(self) -> str:
        def operand(branch: Pipeline) -> str:
            is_plain = len(branch.pipeline) == 1 and _has_operators(branch.pipeline)
            text = repr(branch.pipeline[0] if is_plain else branch)
            return f"({text})" if len(branch.pipeline) > 1 else text

        return " + ".join(map(operand, self.branches))


class Pipeline(Composite):
    """Steps in sequence: `a | b`, or in Hills' spelling `Pipeline(pipeline=[a, b])`.

    With `gen_ictal`, training also uses clips made from the halves of neighbouring ictal clips.
    """

    gen_ictal: bool
    pipeline: tuple[Step, ...]
    _decides_no_result = True

    def __init__(self, gen_ictal: bool = False, pipeline: Iterable[Any] = ()) -> None:
        if not isinstance(gen_ictal, bool):
            raise InputError(
                f"Pipeline's gen_ictal must be True or False, but it is {gen_ictal!r}. "
                "Give the steps as Pipeline(pipeline=[...]), or join them with |."
            )
        steps: list[Step] = []
        for step in map(as_step, [pipeline] if isinstance(pipeline, Step) else pipeline):
            if isinstance(step, Pipeline):
                gen_ictal |= step.gen_ictal
                steps += step.pipeline
            else:
                steps.append(step)
        vars(self).update(gen_ictal=gen_ictal, pipeline=tuple(steps))

    def attach(self, node: Node) -> Node:
        return reduce(lambda before, step: step.attach(before), self.pipeline, node)

    def get_name(self) -> str:
        names = (self._bracketed(step, step.get_name()) for step in self.pipeline)
        return ("gen_" if self.gen_ictal else "") + ("_".join(names) or "raw")

    def __repr__(self) -> str:
        steps = self.pipeline
        is_operation = len(steps) > 1 or any(isinstance(step, SideBySide) for step in steps)
        if is_operation and not self.gen_ictal and _has_operators(steps[:2]):
            return " | ".join(self._bracketed(step, repr(step)) for step in steps)
        flag = "gen_ictal=True, " if self.gen_ictal else ""
        return f"Pipeline({flag}pipeline=[{', '.join(map(repr, steps))}])"

    def _bracketed(self, step: Step, text: str) -> str:
        return f"({text})" if isinstance(step, SideBySide) and len(self.pipeline) > 1 else text


def in_sequence(*steps: object) -> Pipeline:
    return Pipeline(pipeline=steps)


def side_by_side(*steps: object) -> Pipeline:
    pipelines = [in_sequence(step) for step in steps]
    branches: list[Pipeline] = []
    for pipeline in pipelines:
        match pipeline.pipeline:
            case (SideBySide() as inner,):
                branches += inner.branches
            case inner_steps:
                branches.append(in_sequence(*inner_steps))
    return Pipeline(any(p.gen_ictal for p in pipelines), [SideBySide(tuple(branches))])


def _has_operators(steps: tuple[Step, ...]) -> bool:
    """Whether Python could apply `|` or `+` to these steps as their users wrote them."""
    return any(not hasattr(step, "wrapped") for step in steps)


class Fitted(Step):
    """A pipeline with the plain steps that its learning steps became, in the order of its graph."""

    pipeline: Step
    learnt: tuple[Step, ...]

    def get_name(self) -> str:
        return self.pipeline.get_name()

    def process(self, batch: Batch) -> Batch:
        return self._output({SIGNAL: batch})

    def finish(self, stored: Sequence[Batch]) -> Batch:
        """The pipeline's output, from the outputs of its stored nodes in their order.

        Order is what holds: a user's step in a model file does not equal its twin in a grid.
        """
        return self._output(dict(zip(self.pipeline.attach(SIGNAL).stored(), stored, strict=True)))

    def _output(self, given: Mapping[Node, Batch]) -> Batch:
        end = self.pipeline.attach(SIGNAL)
        learnt = dict(zip(_learning_nodes(end), self.learnt, strict=True))
        return output_of(end, given, lambda node, inputs: node.compute(inputs, learnt.get(node)))


def fit(pipeline: Step, stored: Sequence[Batch], labels: Array | None) -> tuple[Fitted, Batch]:
    """Fit on the training rows of the pipeline's stored nodes; also return those rows' features."""
    learnt: dict[Node, Step] = {}

    def learn_and_compute(node: Node, inputs: list[Batch]) -> Batch:
        if isinstance(node.step, LearningStep):
            learnt[node] = node.step.learn(inputs[0], labels)
            if not isinstance(learnt[node], Step):
                raise InputError(f"{node.step!r}.learn must return a Step, not {learnt[node]!r}.")
        return node.compute(inputs, learnt.get(node))

    end = pipeline.attach(SIGNAL)
    features = output_of(end, dict(zip(end.stored(), stored, strict=True)), learn_and_compute)
    return Fitted(pipeline, tuple(learnt[node] for node in _learning_nodes(end))), features


def fit_on_signal(pipeline: Step, signal: Batch, labels: ArrayLike | None) -> Fitted:
    known = None if labels is None else np.asarray(labels)
    if known is not None and len(known) != len(signal.data):
        raise InputError(f"Got {len(known)} labels for {len(signal.data)} examples.")
    stored = compute_stored(pipeline.attach(SIGNAL), signal, None)
    return fit(pipeline, list(stored.values()), known)[0]


def _learning_nodes(end: Node) -> list[Node]:
    return [node for node in in_order([end]) if isinstance(node.step, LearningStep)]


def as_step(candidate: Any) -> Step:
    if isinstance(candidate, Step):
        # Written for Hills' framework, a subclass of one of his steps overrides `apply`.
        return candidate if type(candidate).apply is Step.apply else ClipStep(candidate)
    if isinstance(candidate, type):
        name = candidate.__name__
        raise InputError(f"{name} is a class, not a step. Write {name}().")
    if hasattr(candidate, "apply") and hasattr(candidate, "get_name"):
        return ClipStep(candidate)
    if hasattr(candidate, "fit") and hasattr(candidate, "transform"):
        return Transformer(candidate) if _needs_fit(candidate) else ReadyTransformer(candidate)
    raise InputError(
        f"{candidate!r} is not a step. A step is an eegrid.Step, a scikit-learn transformer, "
        "or an object with get_name() and apply(clip)."
    )


class ClipStep(Step):
    """An object with `get_name()` and `apply(clip)`."""

    wrapped: Any

    def get_name(self) -> str:
        return str(self.wrapped.get_name())

    def process(self, batch: Batch) -> Batch:
        # Such code may write to its input and to itself, and other threads are using both.
        step = copy.deepcopy(self.wrapped)
        outputs = [np.array(step.apply(clip.copy())) for clip in batch.data]
        if outputs[0].dtype.kind not in "biufc":
            raise InputError(f"{self!r}.apply must return numbers, but returned {outputs[0]!r}.")
        if len(shapes := {output.shape for output in outputs}) > 1:
            raise InputError(
                f"{self!r}.apply must return one shape for all clips, but returned "
                f"{' and '.join(map(str, sorted(shapes)))}."
            )
        return batch.with_data(np.stack([np.atleast_1d(output) for output in outputs]))

    def ingredients(self) -> dict[str, Any]:
        return {"adapter": ClipStep, **_ingredients(self.wrapped)}

    def __repr__(self) -> str:
        if any("__repr__" in vars(base) for base in type(self.wrapped).__mro__[:-1]):
            return repr(self.wrapped)
        state = getattr(self.wrapped, "__dict__", {})
        arguments = ", ".join(f"{name}={value!r}" for name, value in state.items())
        return f"{type(self.wrapped).__name__}({arguments})"


class ReadyTransformer(Step):
    """A scikit-learn transformer that is fitted, or needs no fit."""

    wrapped: Any

    def get_name(self) -> str:
        return short_name(self.wrapped)

    def process(self, batch: Batch) -> Batch:
        output = self.wrapped.transform(_input_for(self.wrapped, batch))
        return batch.with_data(output.toarray() if hasattr(output, "toarray") else output)

    def __repr__(self) -> str:
        return expression(self.wrapped)


class Transformer(LearningStep):
    """A scikit-learn transformer, of which each set of training rows fits a fresh copy."""

    wrapped: Any

    def get_name(self) -> str:
        return short_name(self.wrapped)

    def learn(self, batch: Batch, labels: Array | None) -> Step:
        transformer = fresh_copy(self.wrapped)
        transformer.fit(_input_for(transformer, batch), labels)
        return ReadyTransformer(transformer)

    def ingredients(self) -> dict[str, Any]:
        return {"adapter": Transformer, **_ingredients(self.wrapped)}

    def __repr__(self) -> str:
        return expression(self.wrapped)


def _needs_fit(transformer: Any) -> bool:
    try:
        return bool(transformer.__sklearn_tags__().requires_fit)
    except AttributeError:
        return True


def _input_for(transformer: Any, batch: Batch) -> Array:
    """A copy, since a transformer made with copy=False works in place."""
    first = transformer.steps[0][1] if hasattr(transformer, "steps") else transformer
    takes_signals = type(first).__module__.partition(".")[0] in _LIBRARIES_OF_SIGNALS
    return np.array(batch.data if takes_signals else batch.table())


def _ingredients(wrapped: Any) -> dict[str, Any]:
    has_slots = any(vars(base).get("__slots__") for base in type(wrapped).__mro__)
    if has_slots or isinstance(wrapped, tuple | list | dict):
        return {"parameters": wrapped}
    state = getattr(wrapped, "__dict__", {})
    return {"class": type(wrapped), **{f"parameter {name}": v for name, v in state.items()}}
