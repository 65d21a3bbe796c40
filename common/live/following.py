"""Let the steps that see the past of their recording follow a stream, in bounded memory."""

from typing import Any

import numpy as np

from common.errors import warn
from common.model_files.model_file import FittedMember, ModelFile
from common.pipeline import Batch, Step
from common.pipeline.graph import Node, scoped_nodes
from common.pipeline.recording_step import MOST_REMEMBERED, RecordingStep
from common.pipeline.step import Fitted

_MOST_BYTES = 2**28  # of what one step is shown again


class _Following(Step):
    """A step that stands in for one with the scope `past`, and is given only the new examples."""

    follow: Any

    def process(self, batch: Batch) -> Batch:
        followed: Batch = self.follow(batch)
        return followed


class _Replaying:
    """A follower for any step: it shows the step the earlier examples again with each new one."""

    def __init__(self, node: Node, step: Step) -> None:
        self._node, self._step = node, step
        self._earlier: list[Batch] = []
        self._has_warned = False

    def __call__(self, batch: Batch) -> Batch:
        every = Batch.concatenate([*self._earlier, batch])
        output = self._node.compute([every], self._step)
        is_kept = every.onsets_s >= every.onsets_s[-1] - self._step.context_s - 1e-6
        most = max(1, min(MOST_REMEMBERED, _MOST_BYTES // max(1, every.data[0].nbytes)))
        if is_kept.sum() > most and not self._has_warned:
            self._has_warned = True
            warn(
                f"A stream shows {self._step.get_name()} only the last {most:,} examples, so from "
                "here on its answers may differ from those for a whole recording."
            )
        self._earlier = [every.take(np.flatnonzero(is_kept)[-most:])]
        return output.take(slice(-len(batch.data), None))


def following(model: ModelFile) -> ModelFile:
    """Copy a model for one stream. Its `predict` then takes a recording's examples as they come."""
    members = []
    for fitted, estimator in model.members():
        own = Fitted(fitted.pipeline, fitted.learnt, fitted.usual)
        for node in scoped_nodes([own.end]):
            step: Any = own.stand_ins.get(node, node.step)
            follow = step.follower() if isinstance(step, RecordingStep) else _Replaying(node, step)
            own.stand_ins[node] = _Following(follow)
        members.append(FittedMember(own, estimator))
    return model.with_members(members)
