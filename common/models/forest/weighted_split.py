"""Both kinds of split where rows have fractional weights, as balanced classes without bootstrap do.

A sum of fractions depends on the order of its terms, and its last digit decides between equal
gains. To grow scikit-learn's trees, the rows must therefore pass through the same orders as they
do there, feature after feature. That rules out lanes, so this is the slow way.
"""

from typing import NamedTuple

import numpy as np

from common.compiled.jit import helper, inlined
from common.models.forest.node import (
    CONSTANT,
    Node,
    Split,
    clear,
    gain,
    impurities,
    layout_for,
    move_left,
    no_split,
    private,
)
from common.models.forest.random_split import random_threshold
from common.models.forest.table import LEAST_GAP, Table
from common.pipeline import Array

_SHORT = 15  # a range of no more rows is sorted by insertion


class Scratch(NamedTuple):
    """A thread's working memory."""

    values: Array  # of one feature, in the order of the node's rows
    left: Array  # (classes,)
    ranges: Array  # those that remain to be sorted: start, stop, and the partitions still allowed

    @classmethod
    def make(cls, rows: int, classes: int) -> "Scratch":
        ranges = private((2 * rows.bit_length(), 3), np.int64)
        return cls(private(rows, np.float32), private(classes), ranges)


@helper
def weighted_best_split(table: Table, node: Node, scratch: Scratch) -> Split:
    """Find the best cut of any drawn feature, and reorder the node's rows by it."""
    values, left, best = scratch.values[: len(node.rows)], scratch.left, no_split()
    for feature in node.features:
        _read(table, node.rows, feature, values)
        _sort(values, node.rows, scratch.ranges)
        clear(left)
        moved, weight_left = 0, 0.0
        for at in range(node.min_samples_leaf, len(values) - node.min_samples_leaf + 1):
            if values[at] > values[at - 1] + LEAST_GAP:
                weight_left = move_left(table.labels, node, moved, at, left, weight_left)
                moved = at
                own = _gain(node, left, weight_left)
                if own > best.gain:
                    threshold = np.float64(values[at - 1]) / 2 + np.float64(values[at]) / 2
                    best = Split(own, np.int64(feature), threshold, at)
    if best.n_left:
        _read(table, node.rows, best.feature, values)
        _divide(values, node.rows, best.threshold)
    return best


@helper
def weighted_random_split(table: Table, node: Node, scratch: Scratch) -> Split:
    """Find the best of one random cut for each drawn feature, and reorder the rows by it."""
    values, left, best = scratch.values[: len(node.rows)], scratch.left, no_split()
    for at, feature in enumerate(node.features):
        if node.draws[at] == CONSTANT:
            continue
        lowest, highest = _read(table, node.rows, feature, values)
        threshold = random_threshold(lowest, highest, node.draws[at])
        threshold = lowest if threshold == highest else threshold
        n_left = _divide(values, node.rows, threshold)
        if min(n_left, len(values) - n_left) >= node.min_samples_leaf:
            clear(left)
            weight_left = move_left(table.labels, node, 0, n_left, left, 0.0)
            own = _gain(node, left, weight_left)
            if own > best.gain:
                best = Split(own, np.int64(feature), threshold, n_left)
    if best.n_left and best.feature != node.features[-1]:
        _read(table, node.rows, best.feature, values)
        _divide(values, node.rows, best.threshold)
    return best


@inlined
def _gain(node: Node, left: Array, weight_left: float) -> float:
    impurity_left, impurity_right = impurities(left, weight_left, node.totals, node.weight)
    return gain(impurity_left, impurity_right, weight_left, node.weight)


@inlined
def _read(table: Table, rows: Array, feature: int, values: Array) -> tuple[float, float]:
    """Read one feature's values, and return the lowest and the highest."""
    cells, row_step, feature_step = layout_for(table, len(rows))
    lowest, highest = np.float32(np.inf), np.float32(-np.inf)
    for at, row in enumerate(rows):
        value = values[at] = cells.flat[row * row_step + feature * feature_step]
        lowest, highest = value if value < lowest else lowest, value if value > highest else highest
    return np.float64(lowest), np.float64(highest)


@inlined
def _swap(values: Array, rows: Array, first: int, second: int) -> None:
    a, b = np.uint64(first), np.uint64(second)
    values[a], values[b], rows[a], rows[b] = values[b], values[a], rows[b], rows[a]


@inlined
def _divide(values: Array, rows: Array, threshold: float) -> int:
    """Put the rows above a threshold last, and count the others."""
    return _in_three(values, rows, -np.inf, threshold)[1]


@helper
def _in_three(values: Array, rows: Array, low: float, high: float) -> tuple[int, int]:
    """Put the rows below `low` first and those above `high` last, and say where the rest lie.

    This is Dijkstra's three-way partition: a low row is swapped with the first of the middle ones,
    and a high row with the last unseen one. The row in hand stays in a register.
    """
    one = np.uint64(1)
    middle, at, end = np.uint64(0), np.uint64(0), np.uint64(len(values))
    value, row = values[0], rows[0]
    while at < end:
        is_low, is_high = np.uint64(value < low), np.uint64(value > high)
        end -= is_high
        following = min(at + one - is_high * (at + one - end), np.uint64(len(values) - 1))
        place = at - is_low * (at - middle) + is_high * (end - at)
        next_value, next_row = values[following], rows[following]
        values[at], rows[at] = values[place], rows[place]
        values[place], rows[place] = value, row
        value, row, middle, at = next_value, next_row, middle + is_low, at + one - is_high
    return np.int64(middle), np.int64(end)


@helper
def _sort(values: Array, rows: Array, ranges: Array) -> None:
    """Sort by Musser's introsort, with three-way partitions around the median of three values."""
    start, stop, tries, waiting = 0, len(values), 2 * int(np.log2(len(values))), 0
    while True:
        if stop - start > _SHORT and tries:
            a, b, c = values[start], values[(start + stop) // 2], values[stop - 1]
            pivot = np.float64(max(min(a, b), min(max(a, b), c)))
            equal, above = _in_three(values[start:stop], rows[start:stop], pivot, pivot)
            equal, above = start + equal, start + above
            tries -= 1
            ranges[waiting, 0], ranges[waiting, 1], ranges[waiting, 2] = above, stop, tries
            stop, waiting = equal, waiting + 1
            continue
        if stop - start > _SHORT:
            _sort_by_heap(values[start:stop], rows[start:stop])
        else:
            _sort_by_insertion(values[start:stop], rows[start:stop])
        if not waiting:
            return
        waiting -= 1
        start, stop, tries = ranges[waiting, 0], ranges[waiting, 1], ranges[waiting, 2]


@inlined
def _sort_by_insertion(values: Array, rows: Array) -> None:
    one = np.uint64(1)
    for new in range(1, len(values)):
        at, value, row = np.uint64(new), values[new], rows[new]
        while at and values[at - one] > value:
            values[at], rows[at] = values[at - one], rows[at - one]
            at -= one
        values[at], rows[at] = value, row


@helper
def _sort_by_heap(values: Array, rows: Array) -> None:
    for parent in range(len(values) // 2 - 1, -1, -1):
        _sink(values, rows, parent)
    for size in range(len(values) - 1, 0, -1):
        _swap(values, rows, 0, size)
        _sink(values[:size], rows, np.int64(0))


@helper
def _sink(heap: Array, rows: Array, at: int) -> None:
    while 2 * at + 1 < len(heap):
        left = 2 * at + 1
        child = left + 1 if left + 1 < len(heap) and heap[left + 1] > heap[left] else left
        if heap[child] <= heap[at]:
            return
        _swap(heap, rows, at, child)
        at = child
