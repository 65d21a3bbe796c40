"""Find the steps that compare channels, which cannot do so when they get one at a time."""

import contextlib
from dataclasses import replace

import numpy as np

from common.cache.libraries import is_built_in
from common.errors import InputError
from common.pipeline import Batch, Pipeline
from common.pipeline.continuous import ContinuousStep
from common.pipeline.estimators import takes_arrays
from common.pipeline.graph import SIGNAL, in_order

_SECONDS = 8


def comparing_step(pipeline: Pipeline, rate_hz: float) -> str | None:
    """Name a step whose output depends on two channels together, if one can be found.

    Leading filters see all channels, and so do not count. eegrid's other steps are tried on noise:
    where f(a, b) + f(c, d) differs from f(a, d) + f(c, b), f compares its two channels. The
    user's own steps are not run here.
    """
    a, b, c, d = np.random.default_rng(0).normal(0, 20, (4, round(_SECONDS * rate_hz)))
    outputs = {SIGNAL: Batch(np.array([[a, b], [c, d], [a, d], [c, b]]), rate_hz)}
    leading = {SIGNAL}
    for node in in_order([pipeline.attach(SIGNAL)]):
        step, inputs = node.step, [outputs[each] for each in node.inputs if each in outputs]
        if step is not None and takes_arrays(getattr(step, "wrapped", None)):
            return step.get_name()  # what MNE and pyRiemann learn is spatial
        if len(inputs) < len(node.inputs) or node.learns or not (step is None or is_built_in(step)):
            continue
        if isinstance(step, ContinuousStep) and node.inputs[0] in leading:
            leading.add(node)
            outputs[node] = replace(
                inputs[0], rate_hz=step.rate_after(inputs[0].rate_hz or rate_hz)
            )
            continue
        with contextlib.suppress(InputError):  # the run itself will report it
            outputs[node] = node.compute(inputs)
            ab, cd, ad, cb = outputs[node].table()
            if not np.allclose(ab + cd, ad + cb, rtol=1e-4):
                return node.name
    return None
