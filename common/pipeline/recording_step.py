"""What eegrid's own steps share that see their recording, and what a model keeps for them."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeAlias, cast

import numpy as np

from common.pipeline import checks
from common.pipeline.batch import Array, Batch
from common.pipeline.graph import PAST, RECORDING, Node, evaluate, scoped_nodes
from common.pipeline.step import Fitted, Step

Follower: TypeAlias = Callable[[Batch], Batch]
"""A function that transforms a recording's next examples, and remembers the earlier ones."""

FEWEST_EXAMPLES = 10  # of a recording, for its own statistics to serve
MOST_REMEMBERED = 2000  # examples, where a step needs each of them and not just their sum


class RecordingStep(Step):
    """A step whose parameter `past` chooses its scope, and which can follow a stream."""

    @property
    def scope(self) -> str:  # type: ignore[override]
        return PAST if vars(self)["past"] else RECORDING

    def __post_init__(self) -> None:
        checks.one_of(self, "past", (False, True))
        vars(self)["past"] = self.scope == PAST

    def process(self, batch: Batch) -> Batch:
        return self.follower()(batch)

    @abstractmethod
    def follower(self) -> Follower:
        """Begin a recording."""


class Normalising(RecordingStep):
    """A step that measures each example against some statistics of its recording."""

    past: bool = False

    @abstractmethod
    def statistics(self, batch: Batch) -> Array:
        """Compute the statistics of a whole recording."""

    @abstractmethod
    def running_statistics(self) -> Callable[[Batch], Array]:
        """Begin a recording. The function gives the statistics up to each of its next examples."""

    @abstractmethod
    def normalised(self, batch: Batch, statistics: Array) -> Array:
        """Apply statistics, of which the first axis has one set, or one for each example."""

    def follower(self) -> Follower:
        running, seen, usual = self.running_statistics(), 0, self._usual

        def follow(batch: Batch) -> Batch:
            nonlocal seen
            counts = seen + 1 + np.arange(len(batch.data))
            if not self.past:
                falls_back = usual is not None and counts[-1] < FEWEST_EXAMPLES
                found = np.array([usual if falls_back else self.statistics(batch)])
            else:
                found = running(batch)
                for row, count in enumerate(counts[counts < FEWEST_EXAMPLES]):
                    start = found[row] if usual is None else usual
                    found[row] = start + (count - 1) / (FEWEST_EXAMPLES - 1) * (found[row] - start)
            seen += len(counts)
            return replace(batch, data=self.normalised(batch, found))

        return follow


def with_usual(fitted: Fitted, recordings: Iterable[Sequence[Batch]]) -> Fitted:
    """Let a model keep the average statistics of its training recordings, for short ones later.

    `recordings` has blocks of whole ones, as they are stored by example. If most are short too, the
    model keeps nothing, and so does what was cross-validated.
    """
    nodes = scoped_nodes([fitted.end])
    found: dict[Node, list[Array]] = {n: [] for n in nodes if isinstance(n.step, Normalising)}
    counts: list[int] = []
    for block in recordings if found else ():
        given = dict(zip(fitted.end.stored(by_example=True), block, strict=True))
        inputs = dict(evaluate({node.inputs[0] for node in found}, given, fitted.compute))
        for rows in block[0].placed.by_series():
            counts.append(len(rows))
            for node, own in found.items():
                own.append(
                    cast(Normalising, node.step).statistics(inputs[node.inputs[0]].take(rows))
                )
    if not counts or np.median(counts) < FEWEST_EXAMPLES:
        return fitted
    usual = (np.mean(found[node], axis=0) if node in found else None for node in nodes)
    return Fitted(fitted.pipeline, fitted.learnt, tuple(usual))
