"""The task that computes features in one pass over a source, and the reading of them."""

import contextlib
import dataclasses
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

import h5py
import numpy as np

from common.cache.hidden_reads import refusing_reads
from common.cache.libraries import is_built_in
from common.cache.store import Cache, Entry
from common.data.source import Source
from common.engine.reading import Reading
from common.engine.task import JobContext, Task
from common.errors import InputError
from common.hashing import digest
from common.io.sealed import get_texts, put_texts
from common.models.amplitude import amplitude_uv
from common.pipeline import Array, Batch, chunks
from common.pipeline.continuous import reach_of, steps_to
from common.pipeline.graph import EXAMPLE, SIGNAL, Node, Operation, column_headings, evaluate
from common.pipeline.outputs import non_finite, stored_type, unusable
from common.pipeline.places import Places
from common.pipeline.scope_check import check_scope
from common.pipeline.step import ClipStep
from common.units import median_spread

Output: TypeAlias = Batch | BaseException

_BRIEF_SAMPLES = 2**24
_AXIS_ARRAYS = ("bins_hz", "positions")
_BLOCK_BYTES = 2**25
_BLOCK_ROWS = 2048  # a learning pipeline's tail may widen each row many times over
_RECENT_BYTES = 2**25

_recent: "dict[tuple[Path, str], StoredFeatures]" = {}  # the oldest first


@dataclass(frozen=True, eq=False)
class Features(Task):
    """The task that stores one node's output for one source.

    Behind a `+` it starts from the stored branches, and at a step that sees its recording from
    what is stored before that. Otherwise it starts from the signal.
    """

    stage = "features"

    entry: Entry
    source: Source
    node: Node
    reading: Reading | None  # if its pipeline needs the examples' places
    needs: "tuple[Features, ...]"

    @property
    def team(self) -> Hashable:
        needs = ((need.key, need.node) for need in self.needs)
        return (
            self.source.base.recipe.key,
            self.entry.recipe.parts.get("times") if self.is_scoped else None,
            *needs,
        )

    @property
    def is_scoped(self) -> bool:
        """Whether it is computed a whole recording at a time."""
        return self.node.scope != EXAMPLE

    @property
    def count(self) -> int:
        """How many rows of its Dataset it serves."""
        return len(self.reading.rows) if self.reading else self.source.count

    @property
    def is_threaded(self) -> bool:
        return True

    @property
    def is_brief(self) -> bool:
        layout = self.source.layout
        return self.source.count * layout.channels * layout.samples < _BRIEF_SAMPLES

    def fetch(self, cache: Cache) -> None:
        with cache.verified(self.entry):
            pass

    @contextlib.contextmanager
    def opened(self, context: JobContext) -> "Iterator[StoredFeatures]":
        """Open the entry. A small one stays in memory, since the next fold will want it too."""
        name = context.cache.root, self.key
        if name not in _recent:
            with contextlib.ExitStack() as stack:
                hdf5 = self.obtain(context, lambda c: stack.enter_context(c.reading(self.entry)))
                stored = StoredFeatures(hdf5)
                if stored.nbytes > _RECENT_BYTES // 2:
                    yield stored
                    return
                while sum(each.nbytes for each in _recent.values()) + stored.nbytes > _RECENT_BYTES:
                    del _recent[next(iter(_recent))]
                _recent[name] = stored.in_memory()
        yield _recent[name]

    @classmethod
    def compute(
        cls, team: Sequence[Self], context: JobContext
    ) -> Iterator[tuple[Self, BaseException | None]]:
        """Read the source chunk by chunk, and stream each task's output into its entry."""
        with contextlib.ExitStack() as unfinished:
            writers = {
                task: unfinished.enter_context(_Writer(task, context.cache)) for task in team
            }
            branches = {n.node: unfinished.enter_context(n.opened(context)) for n in team[0].needs}
            for outputs in _outputs(team, branches, context.threads):
                for task, output, signal_uv in outputs:
                    if task in writers and (error := writers[task].append(output, signal_uv)):
                        writers.pop(task).abandon(error)
                        yield task, error
                if not writers:
                    return
            for task, writer in writers.items():
                writer.finish()
                yield task, None


class StoredFeatures:
    """An open cache entry of features."""

    def __init__(self, hdf5: h5py.File) -> None:
        self._dataset = hdf5["features"]
        self.nbytes: int = self._dataset.nbytes
        self.row_bytes: int = max(1, self.nbytes // len(self._dataset))
        self.amplitude_uv = float(hdf5.attrs.get("amplitude_uv", 0))  # of the signals behind them
        self._arrays = {name: hdf5[name][()] for name in _AXIS_ARRAYS if name in hdf5}
        names = get_texts(hdf5, "channels"), get_texts(hdf5, "columns")
        self._about = hdf5.attrs.get("rate_hz"), *names

    def in_memory(self) -> Self:
        """Read all of it, so that the file may be closed."""
        self._dataset = self._dataset[()]
        self._dataset.flags.writeable = False
        return self

    def read(self, rows: slice) -> Batch:
        return Batch(self._dataset[rows], *self._about, **self._arrays)


class _Piece(NamedTuple):
    """One task's output for one chunk, and the amplitude of the signals behind it."""

    task: Features
    output: Output
    amplitude_uv: float


def _outputs(
    team: Sequence[Features], branches: Mapping[Node, StoredFeatures], threads: int
) -> Iterator[list[_Piece]]:
    """Yield each task's output for one chunk after another. A step's failure is its output."""
    base, places = team[0].source.base, team[0].reading and team[0].reading.places
    reach_s = 0 if branches else max(reach_of(steps_to(t.node), base.layout.rate_hz) for t in team)
    bounds = base.chunks()
    if places and team[0].is_scoped:
        bounds = places.blocks()
    elif branches:
        bounds = chunks.split(team[0].source.count, sum(b.row_bytes for b in branches.values()))
    checked, alike = next((c for c in bounds if c.stop - c.start > 1), None), _with_same_input(team)

    def compute(chunk: slice) -> list[_Piece]:
        signal = None if branches else base.read(chunk, reach_s)
        outputs: list[_Piece] = []
        for first, tasks in alike.items():
            given = {node: b.read(chunk) for node, b in branches.items()}
            if signal is None:
                signal_uv = next(iter(branches.values())).amplitude_uv
            elif len((examples := first.source.cut(signal, chunk)).data):
                given, signal_uv = {SIGNAL: examples}, amplitude_uv(examples.data)
            else:
                continue
            if first.reading and first.source.count == base.count:
                own = first.reading.places.with_only(column_headings([first.node])).take(chunk)
                given = {node: batch.at(own) for node, batch in given.items()}
            computed = partial(_compute_or_fail, checks=chunk is checked)
            for node, output in evaluate(tasks, dict[Node, Output](given), computed):
                outputs += [_Piece(task, output, signal_uv) for task in tasks[node]]
        return outputs

    return chunks.map_chunks(compute, bounds, threads)


def _with_same_input(team: Sequence[Features]) -> dict[Features, dict[Node, list[Features]]]:
    """Group the tasks that can share their steps' work, under one whose places serve them all."""
    groups: dict[Features, dict[Node, list[Features]]] = {}

    def asked(task: Features) -> tuple[str, Any, Any]:
        parts = task.entry.recipe.parts
        names = parts.get("subjects and recordings")
        return task.source.recipe.key, parts.get("columns"), names and (names, parts["times"])

    for task in sorted(team, key=lambda each: not asked(each)[2]):
        *inputs, names = asked(task)
        serving = (each for each in groups if asked(each) == (*inputs, names or asked(each)[2]))
        groups.setdefault(next(serving, task), {}).setdefault(task.node, []).append(task)
    return groups


def compute_checked(node: Node, inputs: list[Batch], step: Operation | None = None) -> Batch:
    """Compute a node's output, and check the scope of a step that is not eegrid's own."""
    output, running = node.compute(inputs, step), step or node.step
    is_bare = isinstance(running, ClipStep) and getattr(running.wrapped, "__dict__", None) == {}
    if running and not (is_built_in(running) or is_bare):  # a bare one sees single clips
        check_scope(node, inputs[0], output, step)
    return output


def _compute_or_fail(node: Node, inputs: list[Output], *, checks: bool) -> Output:
    batches = [batch for batch in inputs if isinstance(batch, Batch)]
    if len(batches) < len(inputs):
        return next(error for error in inputs if not isinstance(error, Batch))
    try:
        with refusing_reads(node.name):
            return compute_checked(node, batches) if checks else node.compute(batches)
    except (Exception, SystemExit) as error:
        return error


class _Writer(contextlib.ExitStack):
    """A writer that streams one task's chunks into its entry."""

    def __init__(self, task: Features, cache: Cache) -> None:
        super().__init__()
        self._task = task
        self._ids = task.source.ids
        self._hdf5 = self.enter_context(cache.writing(task.entry))
        self._dataset: h5py.Dataset | None = None
        self._rows = 0
        self._amplitudes_uv: list[float] = []

    def append(self, output: Output, signal_uv: float) -> BaseException | None:
        if not isinstance(output, Batch):
            return output
        if fault := self._fault(output.data):
            return InputError(f"{self._task.label} {fault}")
        if self._dataset is None:
            self._dataset = self._begin(output)
        self._dataset[self._rows : self._rows + len(output.data)] = output.data
        self._rows += len(output.data)
        self._amplitudes_uv.append(signal_uv)
        return None

    def finish(self) -> None:
        self._hdf5.attrs["amplitude_uv"] = median_spread([self._amplitudes_uv])
        self.close()

    def abandon(self, error: BaseException) -> None:
        self.__exit__(type(error), error, error.__traceback__)

    def _begin(self, first: Batch) -> h5py.Dataset:
        put_texts(self._hdf5, "examples", self._ids)
        put_texts(self._hdf5, "channels", first.channels)
        put_texts(self._hdf5, "columns", first.columns)
        self._hdf5.update({n: v for n in _AXIS_ARRAYS if (v := getattr(first, n)) is not None})
        if first.rate_hz is not None:
            self._hdf5.attrs["rate_hz"] = first.rate_hz
        shape = len(self._ids), *first.data.shape[1:]
        return self._hdf5.create_dataset("features", shape, stored_type(first.data))

    def _fault(self, data: Array) -> str | None:
        if fault := unusable(data):
            return fault
        if self._dataset is not None and data.shape[1:] != self._dataset.shape[1:]:
            shapes = f"{self._dataset.shape[1:]} and {data.shape[1:]}"
            return f"gives features shaped both {shapes}. All examples need one shape."
        return non_finite(data, lambda row: self._ids[self._rows + row])


def stored_blocks(
    features: Sequence[Features], rows: Array, context: JobContext
) -> Iterator[list[Batch]]:
    """Yield each node's stored output for some rows of a Dataset, a block of rows at a time.

    Where the rest of the pipeline needs them, a block holds whole recordings instead, in which
    those rows are marked as wanted.
    """
    by_node: dict[Node, list[Features]] = {}
    for task in features:
        by_node.setdefault(task.node, []).append(task)
    start = series = 0
    for tasks in zip(*by_node.values(), strict=True):
        stop, reading = start + tasks[0].count, tasks[0].reading
        own = rows[np.searchsorted(rows, start) : np.searchsorted(rows, stop)] - start
        start = stop
        if len(own):
            with contextlib.ExitStack() as stack:
                entries = [stack.enter_context(task.opened(context)) for task in tasks]
                if reading is None:
                    yield from _blocks(entries, own, None)
                    continue
                places = dataclasses.replace(reading.places, series=reading.places.series + series)
                series, own = places.series.max() + 1, reading.rows[own]
                if reading.is_whole:
                    yield from _whole_blocks(entries, places.wanting(own))
                else:
                    yield from _blocks(entries, own, places)


def stored_amplitude_uv(features: Sequence[Features], context: JobContext) -> float:
    """Find the median amplitude of the sources behind some features, without reading a signal."""
    amplitudes_uv = []
    for task in {task.source: task for task in features}.values():
        with task.opened(context) as stored:
            amplitudes_uv.append(stored.amplitude_uv)
    return median_spread(amplitudes_uv)


def load_stored(features: Sequence[Features], rows: Array, context: JobContext) -> list[Batch]:
    """Load each node's stored output for some rows of a Dataset, as one batch for each node."""
    blocks: Iterable[list[Batch]] = stored_blocks(features, rows, context)
    count, filled = len(rows), 0
    if features[0].reading and features[0].reading.is_whole:
        blocks = list(blocks)
        count = sum(len(block[0].data) for block in blocks)
    whole: list[Batch] = []
    arrays: list[Array] = []
    places: list[Places] = []
    for block in blocks:
        whole = whole or block
        arrays = arrays or [np.empty((count, *b.data.shape[1:]), b.data.dtype) for b in block]
        for array, first, batch in zip(arrays, whole, block, strict=True):
            _check_alike(features[0].entry.name, first, batch)
            array[filled : filled + len(batch.data)] = batch.data
        filled += len(block[0].data)
        places += filter(None, [block[0].places])
    joined = Places.concatenate(places) if places else None
    pairs = zip(whole, arrays, strict=True)
    return [dataclasses.replace(batch, data=array, places=joined) for batch, array in pairs]


def _check_alike(name: str, first: Batch, other: Batch) -> None:
    shapes = first.data.shape[1:], other.data.shape[1:]
    if shapes[0] != shapes[1]:
        raise InputError(
            f"{name} gives features shaped both {shapes[0]} and {shapes[1]}. All examples need "
            "one shape."
        )
    if first.positions is not None and first.channels != other.channels:
        raise InputError(f"{name} gives other channels for some examples. All need the same.")


def _blocks(
    entries: Sequence[StoredFeatures], rows: Array, places: Places | None
) -> Iterator[list[Batch]]:
    span = max(1, min(_BLOCK_ROWS, _BLOCK_BYTES // sum(entry.row_bytes for entry in entries)))
    for some in np.split(rows, np.flatnonzero(np.diff(rows // span)) + 1):
        whole, own = slice(some[0], some[-1] + 1), places and places.take(some)
        wanted = slice(None) if len(some) == whole.stop - whole.start else some - whole.start
        yield [entry.read(whole).take(wanted).at(own) for entry in entries]


def _whole_blocks(entries: Sequence[StoredFeatures], places: Places) -> Iterator[list[Batch]]:
    for block in places.blocks():
        if np.any((own := places.take(block)).wanted):
            yield [entry.read(block).at(own) for entry in entries]


def key_of_reading(features: Sequence[Features]) -> dict[str, str]:
    """Key the places that come with some features when they are read, as a part of a recipe."""
    keys = [task.reading.key for task in features if task.reading]
    return {"places": digest(" ".join(keys))} if keys else {}
