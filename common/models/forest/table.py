"""The training examples, laid out once for all trees of a forest."""

from typing import NamedTuple

import numpy as np

from common.compiled.jit import compiled, inlined
from common.compiled.lanes import LANES, new_rows
from common.models.forest.sorting import sort_lanes
from common.pipeline import Array
from common.pipeline.chunks import map_chunks

LEAST_GAP = np.float32(1e-7)  # values that differ by no more are never split apart

_BLOCK_CELLS = 2**16  # at least, to hide Python's overhead
_SMALL_CELLS = 2**23  # up to here, a third array of the table's size is worth its speed


class Table(NamedTuple):
    """Features as float32 values, or as each value's rank among the distinct ones of its column."""

    cells: Array  # (rows, features)
    by_feature: Array  # (features, rows): the same, or empty to save memory
    levels: Array  # (features, ranks): the value of each rank; empty if the cells are values
    margins: Array  # for each feature, a difference of cells beyond which values are surely apart
    labels: Array  # numbered from zero

    @classmethod
    def of_values(cls, features: Array, labels: Array, threads: int) -> "Table":
        cells = np.array(features, np.float32, order="C")
        by_feature = np.empty(cells.shape[::-1], np.float32)

        def transpose(columns: slice) -> None:
            by_feature[columns] = np.ascontiguousarray(cells[:, columns]).T

        list(map_chunks(transpose, _blocks(*cells.shape), threads))
        margins = np.full(len(by_feature), 3 * LEAST_GAP)  # adding the gap may round up to twice it
        return cls(cells, by_feature, np.empty((0, 0), np.float32), margins, labels)

    @classmethod
    def of_ranks(cls, features: Array, labels: Array, threads: int) -> "Table":
        shape = features.shape[::-1]
        cells, levels = np.empty(features.shape, np.int32), np.empty(shape, np.float32)
        by_feature = np.empty(shape if features.size <= _SMALL_CELLS else (0, 0), np.int32)
        margins = np.empty(len(levels), np.int32)

        def rank(columns: slice) -> None:
            values = np.array(features[:, columns], np.float32, order="C")
            ranks = (
                by_feature[columns] if by_feature.size else np.empty(values.shape[::-1], np.int32)
            )
            keys = new_rows(len(values) + 1, np.int64)
            _rank(values.view(np.int32), keys, ranks, levels[columns], margins[columns])
            cells[:, columns] = ranks.T

        list(map_chunks(rank, _blocks(*features.shape), threads))
        return cls(cells, by_feature, levels, margins, labels)


def _blocks(rows: int, features: int) -> list[slice]:
    size = LANES * max(1, _BLOCK_CELLS // (LANES * rows))
    return [slice(start, start + size) for start in range(0, features, size)]


@compiled(allocates=False)
def _rank(bits: Array, keys: Array, ranks: Array, levels: Array, margins: Array) -> None:
    """Rank some columns of float32 values, which are given by their bits.

    Each value becomes the upper half of a key, with its row as the lower half. No values that are
    close span more ranks than their column has close neighbours, so that count is its margin.
    """
    rows, features = bits.shape
    for first in range(0, features, LANES):
        lanes = min(LANES, features - first)
        for row in range(rows):
            for lane in range(lanes):
                keys[row, lane] = np.int64(_in_order(bits[row, first + lane])) << 32 | row
        sort_lanes(keys, rows, np.int64(2**63 - 1))
        for feature in range(first, first + lanes):
            rank, close, last = -1, 0, np.float32(-np.inf)
            for key in keys[:rows, feature - first]:
                value = np.int32(_in_order(np.int32(key >> 32))).view(np.float32)
                rank += value > last
                close += (value > last) & (value <= last + LEAST_GAP)
                ranks[feature, np.uint32(key)], levels[feature, np.uint64(rank)] = rank, value
                last = value
            margins[feature] = close


@inlined
def _in_order(bits: np.int32) -> np.int32:
    """Turn a float's bits into an integer that sorts as the float does, or turn that back."""
    return np.int32(bits ^ (bits >> 31 & 0x7FFFFFFF))
