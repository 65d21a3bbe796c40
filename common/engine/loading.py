"""Gather rows of stored features from several sources, a block at a time."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from common.engine.features import Features, StoredFeatures
from common.engine.task import Context
from common.errors import InputError
from common.pipeline import Array, Batch
from common.pipeline.graph import Node

_BLOCK_BYTES = 2**25
_BLOCK_ROWS = 2048  # a learning pipeline's tail may widen each row many times over


def stored_blocks(
    features: Sequence[Features], rows: Array, context: Context
) -> Iterator[list[Batch]]:
    """Each node's output for some rows, ascending, of the nodes' sources laid end to end."""
    by_node: dict[Node, list[Features]] = {}
    for task in features:
        by_node.setdefault(task.node, []).append(task)
    start = 0
    for tasks in zip(*by_node.values(), strict=True):
        stop = start + tasks[0].source.count
        own = rows[np.searchsorted(rows, start) : np.searchsorted(rows, stop)] - start
        start = stop
        if len(own):
            with contextlib.ExitStack() as stack:
                yield from _blocks([stack.enter_context(t.opened(context)) for t in tasks], own)


def load_stored(features: Sequence[Features], rows: Array, context: Context) -> list[Batch]:
    """As `stored_blocks`, in one array for each node, which is filled in place."""
    whole: list[Batch] = []
    arrays: list[Array] = []
    filled = 0
    for block in stored_blocks(features, rows, context):
        whole = whole or block
        arrays = arrays or [np.empty((len(rows), *b.data.shape[1:]), b.data.dtype) for b in block]
        for array, first, batch in zip(arrays, whole, block, strict=True):
            _check_alike(features[0].entry.name, first, batch)
            array[filled : filled + len(batch.data)] = batch.data
        filled += len(block[0].data)
    return [dataclasses.replace(b, data=array) for b, array in zip(whole, arrays, strict=True)]


def _check_alike(name: str, first: Batch, other: Batch) -> None:
    shapes = first.data.shape[1:], other.data.shape[1:]
    if shapes[0] != shapes[1]:
        raise InputError(
            f"{name} gives features shaped both {shapes[0]} and {shapes[1]}. All examples need "
            "one shape."
        )
    if first.positions is not None and first.channels != other.channels:
        raise InputError(f"{name} gives other channels for some examples. All need the same.")


def _blocks(entries: Sequence[StoredFeatures], rows: Array) -> Iterator[list[Batch]]:
    span = max(1, min(_BLOCK_ROWS, _BLOCK_BYTES // sum(entry.row_bytes for entry in entries)))
    for some in np.split(rows, np.flatnonzero(np.diff(rows // span)) + 1):
        whole = slice(some[0], some[-1] + 1)
        wanted = slice(None) if len(some) == whole.stop - whole.start else some - whole.start
        yield [entry.read(whole).take(wanted) for entry in entries]
