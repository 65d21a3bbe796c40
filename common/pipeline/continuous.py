"""Steps that work on the continuous signal before it is cut into windows."""

from collections.abc import Collection, Iterable
from typing import ClassVar

from common.pipeline import checks
from common.pipeline.batch import Batch
from common.pipeline.graph import SIGNAL, Node, Operation, in_order
from common.pipeline.step import Step
from common.pipeline.strip import Strip


class ContinuousStep(Step):
    """A step that can work on the continuous signal, before it is cut into windows.

    At the head of a pipeline on recordings, it sees past the edges of the windows. Anywhere else,
    and on clips, each example is a signal of its own.
    """

    is_continuous = True
    is_causal: ClassVar[bool] = False  # whether a sample's output needs no later sample

    def continued(self, strip: Strip) -> Strip:
        """Transform a strip of continuous signal, which may have examples along a first axis."""
        raise NotImplementedError

    def reach_s(self, rate_hz: float) -> float:
        """How far before and after a sample the input still matters."""
        return 0.0

    def rate_after(self, rate_hz: float) -> float:
        return rate_hz

    def process(self, batch: Batch) -> Batch:
        if batch.strip is not None:
            return Batch.of(self.continued(batch.strip))
        rate_hz = checks.rate_hz(self, batch)
        signals = checks.real_signals(self, batch, needs_channels=True)
        strip = self.continued(Strip(signals, rate_hz, rate_hz, batch.channels))
        return Batch(strip.signals, strip.rate_hz, strip.channels)


def reach_of(steps: Iterable[Operation], rate_hz: float) -> float:
    """Add up the reach, in seconds, of the continuous steps at the head of a sequence."""
    reach_s = 0.0
    for step in steps:
        if not isinstance(step, ContinuousStep):
            break
        reach_s, rate_hz = reach_s + step.reach_s(rate_hz), step.rate_after(rate_hz)
    return reach_s


def leading_steps(ends: Collection[Node]) -> set[tuple[ContinuousStep, ...]]:
    """List the continuous steps with which each way to some nodes begins, which may be none."""
    heads: dict[Node, tuple[ContinuousStep, ...]] = {SIGNAL: ()}
    found = set()
    for node in in_order(ends):
        if isinstance(node.step, ContinuousStep) and node.inputs[0] in heads:
            heads[node] = (*heads[node.inputs[0]], node.step)
        else:
            found |= {heads[before] for before in node.inputs if before in heads}
    return found | {heads[end] for end in ends if end in heads}


def steps_to(node: Node) -> list[Operation]:
    """List the steps that lead to a node with no join before it, first to last."""
    return [] if node.step is None else [*steps_to(node.inputs[0]), node.step]
