"""Find, before any work starts, the pipelines that cannot suit their data."""

from collections.abc import Iterable

from common.cache.libraries import owner
from common.data.dataset import Layout
from common.engine.features import Features, unusable
from common.engine.task import Task
from common.errors import InputError
from common.pipeline import Batch
from common.pipeline.graph import SIGNAL, Node, evaluate


def probe(tasks: Iterable[Task]) -> None:
    """Run eegrid's own steps on one example of noise.

    The user's steps wait for a worker, where a crash or an endless loop costs only their cells.
    """
    by_layout: dict[Layout, dict[Node, Features]] = {}
    for task in tasks:
        if isinstance(task, Features):
            by_layout.setdefault(task.source.layout, {}).setdefault(task.node, task)
    for layout, ends in by_layout.items():
        _probe_layout(layout, ends)


def _probe_layout(layout: Layout, ends: dict[Node, Features]) -> None:
    source = next(iter(ends.values())).source.name

    def compute(node: Node, inputs: list[Batch | None]) -> Batch | None:
        batches = [batch for batch in inputs if batch is not None]
        if len(batches) < len(inputs) or not _is_built_in(node):
            return None
        try:
            return node.compute(batches)
        except InputError as error:
            raise InputError(f"{node.name} does not suit {source}. {error}") from None

    given: dict[Node, Batch | None] = {SIGNAL: layout.noise()}
    for node, output in evaluate(ends, given, compute):
        if output is not None and (fault := unusable(output.data)):
            raise InputError(f"{ends[node].label} {fault}")


def _is_built_in(node: Node) -> bool:
    module = type(node.step).__module__
    is_adapter = module.startswith("common.pipeline.")
    return node.is_join or (owner(module) == "project" and not is_adapter)
