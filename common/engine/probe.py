"""Try pipelines on one example of noise.

Only eegrid's own steps are run. The user's wait for the real data in a worker, where a crash or
an endless loop costs only their cells.
"""

from collections.abc import Collection, Iterable

from common.cache.libraries import is_built_in
from common.data.source import Layout
from common.engine.features import Features
from common.engine.task import Task
from common.errors import InputError
from common.pipeline import Batch
from common.pipeline.graph import SIGNAL, Node, evaluate
from common.pipeline.outputs import unusable


def probe(tasks: Iterable[Task]) -> None:
    """Find, before any work starts, the pipelines that cannot suit their data."""
    by_layout: dict[Layout, dict[Node, Features]] = {}
    for task in tasks:
        if isinstance(task, Features):
            by_layout.setdefault(task.source.layout, {}).setdefault(task.node, task)
    for layout, ends in by_layout.items():
        source = next(iter(ends.values())).source.name
        for node, output in outputs_for_noise(ends, layout, source).items():
            if output is not None and (fault := unusable(output.data)):
                raise InputError(f"{ends[node].label} {fault}")


def outputs_for_noise(
    ends: Collection[Node], layout: Layout, data: str
) -> dict[Node, Batch | None]:
    """Compute each node's output, or None behind a user's step or a column. Errors name `data`."""

    def compute(node: Node, inputs: list[Batch | None]) -> Batch | None:
        batches = [batch for batch in inputs if batch is not None]
        is_plain = node.step is None or (is_built_in(node.step) and not node.step.column_headings)
        if len(batches) < len(inputs) or not is_plain:
            return None
        try:
            return node.compute(batches)
        except InputError as error:
            raise InputError(f"{node.name} does not suit {data}. {error}") from None

    given: dict[Node, Batch | None] = {SIGNAL: layout.noise()}
    return dict(evaluate(ends, given, compute))
