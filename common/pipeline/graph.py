"""Pipelines as one graph, in which equal prefixes are one node and so are computed once."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np

from common.errors import InputError
from common.pipeline.batch import Array, Batch

Value = TypeVar("Value")

EXAMPLE, PAST, RECORDING = SCOPES = "example", "past", "recording"  # from narrow to wide


class Operation(Protocol):
    """What the graph needs of a step."""

    learns: ClassVar[bool]
    is_continuous: ClassVar[bool]
    splits_its_work: ClassVar[bool]
    needs_classes: ClassVar[bool]

    @property
    def scope(self) -> str: ...

    @property
    def context_s(self) -> float: ...

    @property
    def column_headings(self) -> tuple[str, ...]: ...

    def process(self, batch: Batch) -> Batch: ...

    def get_name(self) -> str: ...

    def ingredients(self) -> dict[str, Any]: ...

    def extra_bytes(self, input_bytes: int) -> int: ...


@dataclass(frozen=True)
class Node:
    """A point in the graph of pipelines: a step on one input, or several inputs joined."""

    step: Operation | None
    inputs: tuple[Node, ...]

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        return Node, (self.step, self.inputs)  # a hash does not hold in another process

    @cached_property
    def _hash(self) -> int:
        return hash((self.step, self.inputs))

    @property
    def is_join(self) -> bool:
        return self.step is None and bool(self.inputs)

    @cached_property
    def learns(self) -> bool:
        """Whether the output depends on which rows are the training rows."""
        return (self.step is not None and self.step.learns) or any(n.learns for n in self.inputs)

    @cached_property
    def own_scope(self) -> str:
        """What this node's step sees of a recording."""
        return scope_of(self.step) if self.step else EXAMPLE

    @cached_property
    def scope(self) -> str:
        """What the output for one example may depend on: the widest scope up to here."""
        return widest([self.own_scope, *(node.scope for node in self.inputs)])

    @cached_property
    def context_s(self) -> float:
        """How far apart two examples can lie and still share some of what they depend on."""
        own_s = self.step.context_s if self.step and self.own_scope != EXAMPLE else 0
        if not (isinstance(own_s, Real) and float(own_s) >= 0):
            raise InputError(
                f"The context_s of {self.step!r} must be seconds, but it is {own_s!r}."
            )
        return float(own_s) + max((node.context_s for node in self.inputs), default=0)

    @cached_property
    def name(self) -> str:
        if self.step is None:
            return "+".join(node.name for node in self.inputs) or "raw"
        (before,) = self.inputs
        if before == SIGNAL:
            return self.step.get_name()
        return f"{f'({before.name})' if before.is_join else before.name}_{self.step.get_name()}"

    def stored(self, *, by_example: bool = False) -> tuple[Node, ...]:
        """List the nodes to cache, from which this one follows by joining and learning alone.

        With `by_example`, they also lie before every step that sees more than its example.
        """
        if not (self.is_join or self.learns or (by_example and self.scope != EXAMPLE)):
            return (self,)
        ends = (end for node in self.inputs for end in node.stored(by_example=by_example))
        return tuple(dict.fromkeys(ends))

    def compute(self, inputs: Sequence[Batch], step: Operation | None = None) -> Batch:
        """This node's output. `step` stands in for its own, as a fitted one does."""
        step, places = step or self.step, inputs[0].places
        if step is None:
            names = (
                f"{node.name}:{column}"
                for node, batch in zip(self.inputs, inputs, strict=True)
                for column in batch.column_names()
            )
            table = np.hstack([batch.table() for batch in inputs])
            return Batch(table, columns=tuple(names), places=places)
        if self.own_scope == EXAMPLE:
            return _processed(step, inputs[0]).at(places)
        batch = inputs[0].at(replace(inputs[0].placed, wanted=None))  # which might tell of labels
        series = batch.placed.by_series()
        parts = [_processed(step, _in_order(batch, rows)).at(None) for rows in series]
        if len(shapes := {part.data.shape[1:] for part in parts}) > 1:
            raise InputError(
                f"{step!r} gives features shaped {' and '.join(map(str, sorted(shapes)))} for "
                "different recordings. All examples need one shape."
            )
        return _in_order(Batch.concatenate(parts), np.concatenate(series).argsort()).at(places)


def scope_of(step: Operation) -> str:
    """Read a step's scope. A parameter of that name that means something else is not one."""
    if isinstance(step.scope, str) and step.scope in SCOPES:
        return step.scope
    if "scope" in vars(step):
        return EXAMPLE
    raise InputError(
        f"{type(step).__name__}'s scope must be 'example', 'past' or 'recording', but it is "
        f"{step.scope!r}."
    )


def widest(scopes: Iterable[str]) -> str:
    return max(scopes, key=SCOPES.index)


def _in_order(batch: Batch, rows: Array) -> Batch:
    """Take some rows, without a copy if they are all rows in their present order."""
    is_same = len(rows) == len(batch.data) and bool((rows[1:] > rows[:-1]).all())
    return batch if is_same else batch.take(rows)


def _processed(step: Operation, batch: Batch) -> Batch:
    output = step.process(batch)
    if not isinstance(output, Batch):
        raise InputError(
            f"{step!r}.process returned {type(output).__name__}, not a Batch. "
            "Return batch.with_data(array)."
        )
    if output.data.shape[:1] != batch.data.shape[:1]:
        raise InputError(
            f"{step!r} turned {len(batch.data)} examples into an array shaped "
            f"{output.data.shape}. A step keeps one example per entry of the first axis."
        )
    output = output.positioned_like(batch)
    return output if step.is_continuous or output.strip is None else replace(output, strip=None)


SIGNAL = Node(None, ())


def in_order(ends: Collection[Node], given: Collection[Node] = (SIGNAL,)) -> list[Node]:
    """The nodes between `given` and `ends`, each once and after its inputs."""
    order: dict[Node, None] = {}
    pending = list(reversed(list(ends)))
    while pending:
        node = pending.pop()
        if node not in order and node not in given:
            if unmet := [n for n in node.inputs if n not in order and n not in given]:
                pending += [node, *reversed(unmet)]
            else:
                order[node] = None
    return list(order)


def column_headings(ends: Collection[Node]) -> list[str]:
    """List the columns of the data that the steps before some nodes read."""
    steps = (node.step for node in in_order(ends) if node.step)
    listed = (step.column_headings for step in steps)
    return list(
        dict.fromkeys(h for own in listed for h in ([own] if isinstance(own, str) else own))
    )


def scoped_nodes(ends: Collection[Node]) -> list[Node]:
    """List the nodes before some ends whose own steps see more than one example."""
    return [node for node in in_order(ends) if node.own_scope != EXAMPLE]


def evaluate(
    ends: Collection[Node],
    given: Mapping[Node, Value],
    compute: Callable[[Node, list[Value]], Value],
) -> Iterator[tuple[Node, Value]]:
    """Yield the value of each end. An intermediate is dropped after its last use."""
    order = in_order(ends, given)
    uses = Counter(before for node in order for before in node.inputs)
    values = dict(given)
    yield from ((end, values[end]) for end in ends if end in given)
    for node in order:
        values[node] = compute(node, [values[before] for before in node.inputs])
        if node in ends:
            yield node, values[node]
        uses.subtract(node.inputs)
        for used in {node, *node.inputs}:
            if not uses[used]:
                del values[used]


def output_of(
    end: Node,
    given: Mapping[Node, Batch],
    compute: Callable[[Node, list[Batch]], Batch] = Node.compute,
) -> Batch:
    return dict(evaluate([end], given, compute))[end]
