"""Turn pipelines into keyed tasks for their stored features."""

from collections.abc import Sequence

from common.cache.keys import Recipe, fingerprint
from common.cache.store import Entry
from common.data.dataset import Source
from common.engine.features import Features
from common.pipeline import Step
from common.pipeline.graph import SIGNAL, Node, Operation, in_order


class FeaturePlanner:
    """For one run, so that each step and each node is keyed only once."""

    def __init__(self) -> None:
        self._steps: dict[Operation, Recipe] = {}
        self._nodes: dict[Node, Recipe] = {SIGNAL: Recipe({})}
        self._tasks: dict[tuple[str, Node], Features] = {}
        self._engine = fingerprint({"graph": Node}, of="eegrid").key

    def of(self, pipeline: Step, sources: Sequence[Source]) -> tuple[Features, ...]:
        nodes = pipeline.attach(SIGNAL).stored()
        return tuple(self._task(source, node) for node in nodes for source in sources)

    def recipe(self, node: Node) -> Recipe:
        if node not in self._nodes:
            inputs = [self.recipe(before) for before in node.inputs]
            if node.step is None:
                parts = {f"branch {number}": recipe for number, recipe in enumerate(inputs, 1)}
                self._nodes[node] = Recipe(parts)
            else:
                number = 1 + sum(name.startswith("step") for name in inputs[0].parts)
                step = {f"step {number}": self._step(node.step)}
                self._nodes[node] = Recipe({**inputs[0].parts, **step})
        return self._nodes[node]

    def _task(self, source: Source, node: Node) -> Features:
        if (source.recipe.key, node) not in self._tasks:
            joins = [before for before in in_order([node]) if before.is_join]
            branches = joins[-1].stored() if joins else ()
            parts = {**self.recipe(node).parts, "data": source.recipe, "engine": self._engine}
            self._tasks[source.recipe.key, node] = Features(
                Entry("features", source.name, node.name, Recipe(parts)),
                source,
                node,
                tuple(self._task(source, branch) for branch in branches),
            )
        return self._tasks[source.recipe.key, node]

    def _step(self, step: Operation) -> Recipe:
        if step not in self._steps:
            self._steps[step] = fingerprint(step.ingredients(), of=f"The step {step.get_name()}")
        return self._steps[step]
