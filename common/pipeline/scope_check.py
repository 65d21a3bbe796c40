"""Check on real data that a step sees no more of the other examples than its scope allows."""

import contextlib
from dataclasses import replace

import numpy as np

from common.errors import InputError
from common.pipeline.batch import Array, Batch
from common.pipeline.graph import EXAMPLE, PAST, Node, Operation

_TOLERANCE = 1e-4  # single precision rounds otherwise in products of another size
_ABOVE_NOISE = 10  # times the largest difference between two tries of a random step
_ENOUGH_ROWS = 8  # to tell how large that is

_FAULTS = {
    EXAMPLE: "an example's output depends on the other examples of its batch. A batch is any chunk "
    "of rows, so that would mix held-out rows into training, and a model would answer otherwise "
    'for one example than for many. To see one recording at a time, set scope = "recording" in the '
    'class, or scope = "past" for the earlier examples alone. To learn from the training rows, '
    "make it a LearningStep.",
    PAST: 'an example\'s output depends on later examples, though its scope is "past". Use only '
    'the earlier ones, or set scope = "recording".',
}


def check_scope(node: Node, given: Batch, output: Batch, step: Operation | None = None) -> None:
    """Compare some rows' output with what they get alone, or without the rows after them.

    `step` stands in for the node's own, as in `Node.compute`.
    """
    if node.own_scope not in _FAULTS or output.data.dtype.kind not in "biufc":
        return
    company = np.arange(len(given.data))
    tries = [company[:1], company[-1:]]
    if node.own_scope == PAST:
        company = max(given.placed.by_series(), key=len)
        tries = [company[: len(company) // 2]]

    def computed(batch: Batch) -> Array:
        return node.compute([replace(batch, strip=None)], step).data

    scale = np.abs(np.nan_to_num(1.0 * output.data, posinf=0, neginf=0)).max(axis=0)
    slack = _TOLERANCE * scale + 1e-12 * scale.max(initial=0)
    for rows in tries if len(company) > 1 else ():
        found = None
        with contextlib.suppress(Exception):  # a step may rely on there being several examples
            if _are_alike(found := computed(given.take(rows)), output.data[rows], slack):
                continue
        # Noise or a squeezed axis can explain that too, so try with as many, but other, examples.
        if node.own_scope != PAST or found is None:
            others = np.full(len(given.data), rows[0])
            others[rows] = rows
            found = computed(replace(given, data=given.data[others]))[rows]
        expected = computed(given)
        noise = np.nan_to_num(np.abs(1.0 * computed(given) - expected))
        noise = (
            noise.max(axis=0) if len(noise) >= _ENOUGH_ROWS else np.where(noise.any(), np.inf, 0)
        )
        if not _are_alike(found, expected[rows], slack + _ABOVE_NOISE * noise):
            raise InputError(f"In {node.step!r}, {_FAULTS[node.own_scope]}")


def _are_alike(actual: Array, expected: Array, slack: Array) -> bool:
    return actual.shape == expected.shape and np.allclose(
        actual, expected, 0, slack, equal_nan=True
    )
