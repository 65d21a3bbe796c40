"""Run a pipeline on an array in memory, without the cache."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from common.errors import InputError, warn
from common.pipeline.batch import Array, Batch
from common.pipeline.chunks import budgeted, map_chunks, split, thread_budget
from common.pipeline.graph import SIGNAL, Node, evaluate, in_order, output_of
from common.units import microvolts_in

_LEAST_SPREAD_UV = 0.005  # EEG in volts lies far below, and standardised signals far above


def as_batch(clips: ArrayLike, rate_hz: float | None, channels: Sequence[str] | None) -> Batch:
    data = np.asarray(clips)
    if data.ndim != 3 or data.dtype.kind not in "iufc" or 0 in data.shape:
        raise InputError(
            "Expected numbers shaped (examples, channels, samples), but got "
            f"{data.dtype} shaped {data.shape}."
        )
    if channels is not None and len(channels) != data.shape[1]:
        raise InputError(f"Got {len(channels)} channel names for {data.shape[1]} channels.")
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise InputError(f"The rate must be a positive number of hertz, but it is {rate_hz}.")
    names = None if channels is None else tuple(channels)
    return Batch(data, rate_hz, names, positions=getattr(channels, "positions", None))


def in_microvolts(
    clips: ArrayLike, rate_hz: float | None, channels: Sequence[str] | None, unit: str | None
) -> Batch:
    batch = as_batch(clips, rate_hz, channels)
    if unit is None:
        some = batch.data[:: max(1, len(batch.data) // 8), :, :2048]
        with np.errstate(all="ignore"):
            spread = float(np.median(some.std(axis=-1)))
        if 1e-13 < spread < _LEAST_SPREAD_UV and np.abs(some).max() < 1:
            warn(
                f"The signals have a standard deviation of {spread:.2g}, which is too small for "
                "microvolts. If they are in volts, as MNE gives them, pass unit='V'."
            )
        return batch
    if (factor := microvolts_in(str(unit))) is None:
        raise InputError(f"The unit must be V, mV, uV or nV, but it is {unit!r}.")
    return (
        batch if factor == 1 else dataclasses.replace(batch, data=batch.data * np.float64(factor))
    )


def widened(batch: Batch, first_example: int = 0) -> Batch:
    """Convert a batch to double precision, which is what steps get. All of it must be finite."""
    finite = np.isfinite(batch.data)
    if not finite.all():
        example, channel, _ = np.argwhere(~finite)[0]
        raise InputError(
            f"Example {first_example + example}, channel {channel} holds NaN or infinite "
            "samples. Repair or drop it."
        )
    wide = np.result_type(batch.data.dtype, np.float64)
    return dataclasses.replace(batch, data=np.ascontiguousarray(batch.data, dtype=wide))


def compute_stored(end: Node, signal: Batch, jobs: int | None) -> dict[Node, Batch]:
    """Compute the outputs of the nodes that are stored by example, chunk by chunk."""
    nodes, signal = end.stored(by_example=True), signal.at(signal.placed)
    examples = len(signal.data)

    def compute(rows: slice) -> dict[Node, Batch]:
        return dict(evaluate(nodes, {SIGNAL: widened(signal.take(rows), rows.start)}, Node.compute))

    steps = [node.step for node in in_order(nodes) if node.step]
    is_one_chunk = bool(steps) and all(step.splits_its_work for step in steps)
    chunks = [slice(0, examples)] if is_one_chunk else split(examples, signal.data[0].size * 8)
    results = list(map_chunks(compute, chunks, jobs or thread_budget()))
    return {node: Batch.concatenate([result.pop(node) for result in results]) for node in nodes}


def transform(end: Node, signal: Batch, jobs: int | None) -> Array:
    with budgeted(jobs or thread_budget()):
        table = output_of(end, compute_stored(end, signal, jobs)).table()
    # A batch is read-only, but the caller expects an array of their own.
    if end.step is not None and end.step.splits_its_work:
        table.flags.writeable = (
            True  # such a step fills a new array, which may be too large to copy
        )
        return table
    return np.array(table)
