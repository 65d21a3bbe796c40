"""Steps, and the pipelines that `|` and `+` make of them.

A pipeline is a step, every step can make pipelines, and a pipeline adapts whatever else it is
given into a step. So the base class, composition, fitting and the adapters stand together here.
"""

from __future__ import annotations

import copy
import dataclasses
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, reduce
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np
from numpy.typing import ArrayLike

from common.errors import InputError, suggest
from common.pipeline import arrays
from common.pipeline.arrays import compute_stored
from common.pipeline.batch import Array, Batch
from common.pipeline.equality import frozen
from common.pipeline.estimators import (
    expression,
    fresh_copy,
    short_name,
    takes_arrays,
    took_arrays_in_format_1,
)
from common.pipeline.graph import (
    EXAMPLE,
    SIGNAL,
    Node,
    in_order,
    output_of,
    scope_of,
    scoped_nodes,
    widest,
)


@dataclass_transform(frozen_default=True, eq_default=False)
class Step:
    """An immutable, hashable transform of a batch of examples.

    A subclass declares its parameters as annotations, as a dataclass does, and defines `process`.
    `a | b` runs two steps in sequence, and `a + b` lays their flattened outputs side by side. A
    step is also a scikit-learn transformer.

    Attributes
    ----------
    scope : {"example", "past", "recording"}
        What an example's output may depend on: that example, which is the default; also the earlier
        examples of its recording; or all of them. With the last two, `process` gets one recording's
        examples in order of time. A grid checks the scope on the data.
    context_s : float
        For those two scopes, the length of time around an example that the step looks at, if that
        is limited.
    column_headings : tuple of str
        The columns of the data that the step wants in its batch's `metadata`.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Step
    >>> class LineLength(Step):
    ...     lag: int = 1
    ...     def process(self, batch):
    ...         steps = batch.data[..., self.lag :] - batch.data[..., : -self.lag]
    ...         return batch.with_data(np.abs(steps).mean(axis=-1))
    >>> LineLength(2).transform(np.ones((5, 3, 100))).shape
    (5, 3)
    """

    scope = EXAMPLE
    context_s = math.inf
    learns: ClassVar[bool] = False
    is_continuous: ClassVar[bool] = False
    splits_its_work: ClassVar[bool] = False  # over `thread_budget()` threads, so it needs no chunks
    needs_classes: ClassVar[bool] = False  # to learn from, so that numbers will not do
    _notes: ClassVar[tuple[str, ...]] = (
        "_fitted",
        "_usual",
    )  # what it may keep beside its parameters
    _usual = None  # in a model, what the step found in the training recordings on average
    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]
    _decides_no_result = True  # so this class's own code stays out of cache keys

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        # The inherited guard serves, and a subclass stays free to add @dataclass(frozen=True).
        del cls.__setattr__, cls.__delattr__

    def process(self, batch: Batch) -> Batch:
        """Transform each example, independently of the others unless the `scope` allows more.

        Parameters
        ----------
        batch : Batch
            Some examples, which are read-only.

        Returns
        -------
        Batch
            As many examples, usually from `batch.with_data(array)`.
        """
        raise InputError(f"{type(self).__name__} must define process(self, batch).")

    def get_name(self) -> str:
        """Name the step for tables and file names.

        Returns
        -------
        str
            By default the class's name and its plain parameters' values, as in `line-length-2`.
        """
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
        unit: str | None = None,
    ) -> Array:
        """Compute the features of an array, in memory and without the cache.

        Parameters
        ----------
        clips : array-like, shape (examples, channels, samples)
            The signals, in microvolts unless `unit` says otherwise.
        rate : float, optional
            The sampling rate in hertz, for steps that need it.
        channels : sequence of str, or Montage, optional
            The channels' names, for steps that need them.
        jobs : int, optional
            How many cores to use. By default, all.
        unit : {"V", "mV", "uV", "nV"}, optional
            The signals' unit. MNE gives volts. Without it, values too small for microvolts get a
            warning.

        Returns
        -------
        ndarray, shape (examples, features)
        """
        end = as_step(vars(self).get("_fitted", self)).attach(SIGNAL)
        return arrays.transform(end, arrays.in_microvolts(clips, rate, channels, unit), jobs)

    def apply(self, clip: ArrayLike) -> Array:
        """Transform one clip of one second, as a step of Hills' framework does.

        Parameters
        ----------
        clip : array-like, shape (channels, samples)

        Returns
        -------
        ndarray
            The clip's output, not flattened.
        """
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
        unit: str | None = None,
    ) -> Step:
        """Fit the learning steps on some examples.

        The result is a value of its own, which no later fit changes. This step also remembers it
        for its own `transform`, as scikit-learn expects; a grid ignores that.

        Parameters
        ----------
        clips : array-like, shape (examples, channels, samples)
            The signals.
        labels : array-like, shape (examples,), optional
        rate, channels, unit
            As for `transform`.

        Returns
        -------
        Step
            One that applies what was learnt; this very step, if it has nothing to learn.
        """
        if not self.attach(SIGNAL).learns:
            return self
        signal = arrays.in_microvolts(clips, rate, channels, unit)
        self._fitted = fit_on_signal(self.__sklearn_clone__(), signal, labels)
        return self._fitted

    def fit_transform(
        self,
        clips: ArrayLike,
        labels: ArrayLike | None = None,
        *,
        rate: float | None = None,
        channels: Sequence[str] | None = None,
        unit: str | None = None,
    ) -> Array:
        """Fit on some examples, and transform them. The parameters are those of `fit`."""
        fitted = self.fit(clips, labels, rate=rate, channels=channels, unit=unit)
        return fitted.transform(clips, rate=rate, channels=channels, unit=unit)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """List the parameters, as scikit-learn's searches expect.

        Parameters
        ----------
        deep : bool
            Whether to add the steps within a pipeline, and their parameters. They are named as
            `make_pipeline` names them, as in `bandpass__low_hz`.

        Returns
        -------
        dict
        """
        params = {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.init}
        for name, inner in self._named_parts().items() if deep else ():
            params[name] = inner
            if hasattr(inner, "get_params"):
                params |= {f"{name}__{key}": value for key, value in inner.get_params().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Change parameters in place, as scikit-learn's searches do to their own copies.

        This is the one way to change a step, and it changes the step's hash too. The steps within
        a pipeline are replaced, so others that hold them are not affected.

        Parameters
        ----------
        **params
            New values, under the names of `get_params`.

        Returns
        -------
        Step
            This step, with nothing fitted.
        """
        if unknown := params.keys() - (known := self.get_params()).keys():
            hint = suggest(min(unknown), known) if known else "It has none."
            raise InputError(f"{self!r} has no parameter '{min(unknown)}'. {hint}")
        own = self.get_params(deep=False)
        made = type(self)(**own | {name: v for name, v in params.items() if name in own})
        parts = {name: params.get(name, part) for name, part in made._named_parts().items()}
        for name, part in parts.items():
            inner = {
                k.partition("__")[2]: v for k, v in params.items() if k.startswith(f"{name}__")
            }
            parts[name] = copy.deepcopy(part).set_params(**inner) if inner else part
        made = made._with_parts(iter(parts.values())) if parts else made
        for note in self._notes:
            vars(self).pop(note, None)
        vars(self).update(made.parameters())
        return self

    def _parts(self) -> list[Any]:
        """List the steps that this one is made of, with foreign ones as their user wrote them."""
        return []

    def _with_parts(self, parts: Iterator[Any]) -> Self:
        """Make the same arrangement of other steps, taking as many as `_parts` lists."""
        return self

    def _named_parts(self) -> dict[str, Any]:
        parts = self._parts()
        kinds = [type(part).__name__.lower() for part in parts]
        return {
            kind if kinds.count(kind) == 1 else f"{kind}-{kinds[: at + 1].count(kind)}": part
            for at, (kind, part) in enumerate(zip(kinds, parts, strict=True))
        }

    @property
    def column_headings(self) -> tuple[str, ...]:
        return ()

    def extra_bytes(self, input_bytes: int) -> int:
        """Estimate by how much one example grows in this step, for the scheduler's memory plan."""
        return 0

    def attach(self, node: Node) -> Node:
        """Make the node that results from applying this step to `node`."""
        return Node(self, (node,))

    def parameters(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in self._notes}

    def ingredients(self) -> dict[str, Any]:
        """List all that decides this step's output, by the names that its recipe uses."""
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

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags

        return Tags(
            estimator_type=None,
            target_tags=TargetTags(required=False),
            transformer_tags=TransformerTags(),
            requires_fit=self.attach(SIGNAL).learns,
            input_tags=InputTags(two_d_array=False, three_d_array=True),
        )

    def __sklearn_is_fitted__(self) -> bool:
        return "_fitted" in vars(self) or not self.attach(SIGNAL).learns

    def __sklearn_clone__(self) -> Step:
        clone = object.__new__(type(self))
        vars(clone).update(self.parameters())
        return clone


class LearningStep(Step):
    """A step that is fitted on training rows only.

    A subclass defines `learn` in place of `process`. In a grid, it sees each fold's training rows.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import LearningStep, Step
    >>> class Subtract(Step):
    ...     values: np.ndarray
    ...     def process(self, batch):
    ...         return batch.with_data(batch.data - self.values)
    >>> class Centre(LearningStep):
    ...     def learn(self, batch, labels):
    ...         return Subtract(batch.data.mean(axis=0))
    >>> Centre().fit(np.ones((4, 1, 2))).transform(np.zeros((1, 1, 2)))
    array([[-1., -1.]])
    """

    learns = True
    _decides_no_result = True

    def learn(self, batch: Batch, labels: Array | None) -> Step:
        """Learn from the training examples.

        Parameters
        ----------
        batch : Batch
            All training examples, as the steps before this one left them.
        labels : ndarray, shape (examples,), or None
            Their classes, which a grid numbers from zero; or the numbers to predict, as floats.

        Returns
        -------
        Step
            The plain step that applies what was learnt.
        """
        raise InputError(f"{type(self).__name__} must define learn(self, batch, labels).")

    def process(self, batch: Batch) -> Batch:
        raise InputError(
            f"{self!r} learns from training rows. "
            "Call pipeline.fit(clips, labels) and use the step that it returns."
        )


class Composite(Step):
    """A step that is defined as a pipeline of other steps, and shares their work."""

    _decides_no_result = True

    @property
    def scope(self) -> str:  # type: ignore[override]
        return self.attach(SIGNAL).scope

    def definition(self) -> Step:
        raise NotImplementedError

    def attach(self, node: Node) -> Node:
        return self.definition().attach(node)

    def process(self, batch: Batch) -> Batch:
        return output_of(self.attach(SIGNAL), {SIGNAL: batch.at(batch.placed)})


class SideBySide(Composite):
    """Branches whose outputs are flattened and laid one after the other: `a + b`."""

    branches: tuple[Pipeline, ...]
    _decides_no_result = True

    def attach(self, node: Node) -> Node:
        ends = [branch.attach(node) for branch in self.branches]
        return Node(None, tuple(n for end in ends for n in (end.inputs if end.is_join else [end])))

    def _parts(self) -> list[Any]:
        return [part for branch in self.branches for part in branch._parts()]

    def _with_parts(self, parts: Iterator[Any]) -> Self:
        return type(self)(tuple(branch._with_parts(parts) for branch in self.branches))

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

    Parameters
    ----------
    gen_ictal : bool, default False
        For the problem `seizure`: whether training also uses clips that are made from the halves
        of neighbouring ictal clips.
    pipeline : iterable
        The steps. Each is a `Step`, a scikit-learn transformer, or an object with Hills' methods
        `get_name()` and `apply(clip)`. Without any, the signal passes as it is.

    Examples
    --------
    >>> from eegrid import FFT, Magnitude, Pipeline
    >>> Pipeline(pipeline=[FFT(), Magnitude()]) == FFT() | Magnitude()
    True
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

    def _parts(self) -> list[Any]:
        return [
            p for step in self.pipeline for p in step._parts() or [getattr(step, "wrapped", step)]
        ]

    def _with_parts(self, parts: Iterator[Any]) -> Self:
        steps = [s._with_parts(parts) if s._parts() else next(parts) for s in self.pipeline]
        return type(self)(self.gen_ictal, steps)

    def _bracketed(self, step: Step, text: str) -> str:
        return f"({text})" if isinstance(step, SideBySide) and len(self.pipeline) > 1 else text


def in_sequence(*steps: object) -> Pipeline:
    return Pipeline(pipeline=steps)


def with_steps(pipeline: Pipeline, change: Callable[[Step, int], Step]) -> Pipeline:
    """Change each step of a pipeline and of its branches. `change` is told the step's place too."""
    steps = (
        SideBySide(tuple(with_steps(branch, change) for branch in step.branches))
        if isinstance(step, SideBySide)
        else change(step, place)
        for place, step in enumerate(pipeline.pipeline)
    )
    return Pipeline(pipeline.gen_ictal, steps)


def expanded(step: Step, opens: Callable[[Step], bool]) -> Step:
    """Put their definitions in the place of those composite steps that `opens` picks."""
    if type(step) is Pipeline:
        return Pipeline(step.gen_ictal, (expanded(each, opens) for each in step.pipeline))
    if type(step) is SideBySide:
        return SideBySide(tuple(in_sequence(expanded(each, opens)) for each in step.branches))
    is_opened = isinstance(step, Composite) and opens(step)
    return expanded(step.definition(), opens) if is_opened else step  # type: ignore[attr-defined]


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
    """A pipeline with the plain steps that its learning steps became, in the order of its graph.

    In a model, `usual` has an entry for each step that sees more than its example: what that step
    found in the training recordings on average, or None.
    """

    pipeline: Step
    learnt: tuple[Step, ...]
    usual: tuple[Array | None, ...] = ()
    _notes = (*Step._notes, "end", "stand_ins")

    @property
    def scope(self) -> str:  # type: ignore[override]
        return self.end.scope

    @cached_property
    def end(self) -> Node:
        return self.pipeline.attach(SIGNAL)

    @cached_property
    def stand_ins(self) -> dict[Node, Any]:
        """The steps that run in the place of some nodes' own."""
        steps: dict[Node, Any] = dict(zip(_learning_nodes(self.end), self.learnt, strict=True))
        for node, usual in zip(scoped_nodes([self.end]), self.usual, strict=False):
            if usual is not None:
                steps[node] = copy.copy(node.step)
                steps[node]._usual = usual
        return steps

    def get_name(self) -> str:
        return self.pipeline.get_name()

    def process(self, batch: Batch) -> Batch:
        return output_of(self.end, {SIGNAL: batch.at(batch.placed)}, self.compute)

    def finish(self, stored: Sequence[Batch], *, by_example: bool = False) -> Batch:
        """Compute the pipeline's output from the outputs of its stored nodes, in their order.

        Order is what holds: a user's step in a model file does not equal its twin in a grid.
        """
        given = dict(zip(self.end.stored(by_example=by_example), stored, strict=True))
        return output_of(self.end, given, self.compute).wanted()

    def compute(self, node: Node, inputs: list[Batch]) -> Batch:
        return node.compute(inputs, self.stand_ins.get(node))


def fit(
    pipeline: Step,
    given: Mapping[Node, Batch],
    labels: Array | None,
    compute: Callable[[Node, list[Batch], Any], Batch] = Node.compute,
) -> tuple[Fitted, Batch]:
    """Fit on the training rows of some nodes' outputs; also return those rows' features."""
    learnt: dict[Node, Step] = {}

    def learn_and_compute(node: Node, inputs: list[Batch]) -> Batch:
        if isinstance(node.step, LearningStep):
            step = learnt[node] = node.step.learn(inputs[0].wanted(), labels)
            if not isinstance(step, Step):
                raise InputError(f"{node.step!r}.learn must return a Step, not {step!r}.")
            if widest([scope_of(step), node.own_scope]) != node.own_scope:
                raise InputError(
                    f"{node.step!r}.learn returns a step with the scope '{step.scope}'. Give "
                    f"{type(node.step).__name__} that scope too."
                )
        return compute(node, inputs, learnt.get(node))

    end = pipeline.attach(SIGNAL)
    features = output_of(end, given, learn_and_compute).wanted()
    return Fitted(pipeline, tuple(learnt[node] for node in _learning_nodes(end))), features


def fit_on_signal(pipeline: Step, signal: Batch, labels: ArrayLike | None) -> Fitted:
    known = None if labels is None else np.asarray(labels)
    if known is not None and len(known) != len(signal.data):
        raise InputError(f"Got {len(known)} labels for {len(signal.data)} examples.")
    return fit(pipeline, compute_stored(pipeline.attach(SIGNAL), signal, None), known)[0]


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
        if _needs_fit(candidate):
            return Transformer(candidate)
        return ReadyTransformer(candidate, takes_arrays(candidate))
    raise InputError(
        f"{candidate!r} is not a step. A step is an eegrid.Step, a scikit-learn transformer, "
        "or an object with get_name() and apply(clip)."
    )


class ClipStep(Step):
    """An adapter for an object with Hills' methods `get_name()` and `apply(clip)`."""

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
    """An adapter for a scikit-learn transformer that is fitted, or needs no fit."""

    wrapped: Any
    takes_arrays: bool | None = None  # as it was fitted; a model of format 1 may not say

    def get_name(self) -> str:
        return short_name(self.wrapped)

    def process(self, batch: Batch) -> Batch:
        is_recorded = self.takes_arrays is not None
        keeps_axes = self.takes_arrays if is_recorded else took_arrays_in_format_1(self.wrapped)
        output = self.wrapped.transform(_copy_of(batch, bool(keeps_axes)))
        return batch.with_data(output.toarray() if hasattr(output, "toarray") else output)

    def __repr__(self) -> str:
        return expression(self.wrapped)


class Transformer(LearningStep):
    """An adapter for a scikit-learn transformer. Each set of training rows fits a fresh copy."""

    wrapped: Any

    def get_name(self) -> str:
        return short_name(self.wrapped)

    def learn(self, batch: Batch, labels: Array | None) -> Step:
        transformer = fresh_copy(self.wrapped)
        ready = ReadyTransformer(transformer, takes_arrays(transformer))
        transformer.fit(_copy_of(batch, bool(ready.takes_arrays)), labels)
        return ready

    def ingredients(self) -> dict[str, Any]:
        return {"adapter": Transformer, **_ingredients(self.wrapped)}

    def __repr__(self) -> str:
        return expression(self.wrapped)


def _needs_fit(transformer: Any) -> bool:
    """Whether it may learn. pyRiemann's Covariances says so, but its `fit` only returns self."""
    code = getattr(transformer.fit, "__code__", None)
    is_pyriemanns = type(transformer).__module__.startswith("pyriemann.")
    if is_pyriemanns and code and code.co_code == (lambda self: self).__code__.co_code:
        return False
    try:
        return bool(transformer.__sklearn_tags__().requires_fit)
    except AttributeError:
        return True


def _copy_of(batch: Batch, keeps_axes: bool) -> Array:
    """Copy the examples for a transformer, since one made with copy=False works in place."""
    return np.array(batch.data if keeps_axes else batch.table())


def _ingredients(wrapped: Any) -> dict[str, Any]:
    has_slots = any(vars(base).get("__slots__") for base in type(wrapped).__mro__)
    if has_slots or isinstance(wrapped, tuple | list | dict):
        return {"parameters": wrapped}
    state = getattr(wrapped, "__dict__", {})
    return {"class": type(wrapped), **{f"parameter {name}": v for name, v in state.items()}}
