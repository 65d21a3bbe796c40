"""Check on real data that a step sees no more of the other examples than its scope allows."""

import contextlib
from dataclasses import replace

import numpy as np

from common.errors import InputError
from common.pipeline.batch import Array, Batch
from common.pipeline.graph import EXAMPLE, PAST, Node, Operation

_TOLERANCE = 1e-4  # single precision rounds otherwise in products of another size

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

    for rows in tries if len(company) > 1 else ():
        with contextlib.suppress(Exception):  # a step may rely on there being several examples
            if _are_alike(computed(given.take(rows)), output.data[rows]):
                continue
        # Noise or a squeezed axis can explain that too, so try with as many, but other, examples.
        others = np.full(len(given.data), rows[0])
        others[rows] = rows
        expected = computed(given)[rows]
        is_repeatable = _are_alike(computed(given)[rows], expected)
        swapped = replace(given, data=given.data[others])
        if is_repeatable and not _are_alike(computed(swapped)[rows], expected):
            raise InputError(f"In {node.step!r}, {_FAULTS[node.own_scope]}")


def _are_alike(actual: Array, expected: Array) -> bool:
    slack = _TOLERANCE / 10 * np.abs(1.0 * expected[np.isfinite(expected)]).max(initial=0)
    has_shape = actual.shape == expected.shape
    return has_shape and np.allclose(actual, expected, _TOLERANCE, slack, equal_nan=True)
