"""The training examples, laid out once for all trees of a forest."""

from typing import NamedTuple

import numpy as np

from common.pipeline import Array
from common.pipeline.chunks import map_chunks

LEAST_GAP = np.float32(1e-7)  # values that differ by no more are never split apart

_BLOCK_COLUMNS = 16  # a cache line of each row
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
            ranks, margins[columns] = _ranks(features[:, columns], levels[columns])
            cells[:, columns] = ranks.T
            if by_feature.size:
                by_feature[columns] = ranks

        list(map_chunks(rank, _blocks(*features.shape), threads))
        return cls(cells, by_feature, levels, margins, labels)


def _blocks(rows: int, features: int) -> list[slice]:
    size = _BLOCK_COLUMNS * max(1, _BLOCK_CELLS // (_BLOCK_COLUMNS * rows))
    return [slice(start, start + size) for start in range(0, features, size)]


def _ranks(columns: Array, levels: Array) -> tuple[Array, Array]:
    """Rank each column and fill its `levels`. Also count its neighbours that are too close."""
    levels[:] = columns.astype(np.float32).T
    ranks, close = np.empty(levels.shape, np.int32), np.empty(len(levels), np.int32)
    size = max(1, _BLOCK_CELLS // levels.shape[1])
    for some in (slice(start, start + size) for start in range(0, len(levels), size)):
        starts = np.arange(0, levels[some].size, levels.shape[1])[:, np.newaxis]
        order = levels[some].argsort() + starts
        ordered, places = levels[some].take(order), np.zeros(order.shape, np.int32)
        rises = ordered[:, 1:] > ordered[:, :-1]
        close[some] = (rises & (ordered[:, 1:] <= ordered[:, :-1] + LEAST_GAP)).sum(axis=1)
        rises.cumsum(axis=1, out=places[:, 1:])
        ranks[some].ravel()[order] = places
        levels[some].ravel()[places + starts] = ordered
    return ranks, close
