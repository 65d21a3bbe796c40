"""Pipelines as one graph, in which equal prefixes are one node and so are computed once."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np

from common.errors import InputError
from common.pipeline.batch import Batch

Value = TypeVar("Value")


class Operation(Protocol):
    """What the graph needs of a step."""

    learns: ClassVar[bool]
    is_continuous: ClassVar[bool]
    splits_its_work: ClassVar[bool]
    needs_classes: ClassVar[bool]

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
    def name(self) -> str:
        if self.step is None:
            return "+".join(node.name for node in self.inputs) or "raw"
        (before,) = self.inputs
        if before == SIGNAL:
            return self.step.get_name()
        return f"{f'({before.name})' if before.is_join else before.name}_{self.step.get_name()}"

    def stored(self) -> tuple[Node, ...]:
        """List the nodes to cache, from which this one follows by joining and learning alone."""
        if not (self.is_join or self.learns):
            return (self,)
        return tuple(dict.fromkeys(end for node in self.inputs for end in node.stored()))

    def compute(self, inputs: Sequence[Batch], step: Operation | None = None) -> Batch:
        """This node's output. `step` stands in for a learning step that has been fitted."""
        step = step or self.step
        if step is None:
            names = (
                f"{node.name}:{column}"
                for node, batch in zip(self.inputs, inputs, strict=True)
                for column in batch.column_names()
            )
            return Batch(np.hstack([batch.table() for batch in inputs]), columns=tuple(names))
        output = step.process(inputs[0])
        if not isinstance(output, Batch):
            raise InputError(
                f"{step!r}.process returned {type(output).__name__}, not a Batch. "
                "Return batch.with_data(array)."
            )
        if output.data.shape[:1] != inputs[0].data.shape[:1]:
            raise InputError(
                f"{step!r} turned {len(inputs[0].data)} examples into an array shaped "
                f"{output.data.shape}. A step keeps one example per entry of the first axis."
            )
        output = output.placed_like(inputs[0])
        return output if step.is_continuous or output.strip is None else output.take(slice(None))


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
    return list(dict.fromkeys(heading for step in steps for heading in step.column_headings))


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
