"""What the ways to split a node share: their inputs, Gini's impurity, and moving rows."""

import math
from typing import Any, NamedTuple

import numpy as np

from common.compiled.jit import helper, inlined
from common.compiled.lanes import LANES, load
from common.models.forest.table import Table
from common.pipeline import Array

LARGEST_DRAW = 2**31 - 1
CONSTANT = -1  # in place of a draw, for a feature that is constant in the node
_CELLS_IN_A_CACHE_LINE = 16


class Node(NamedTuple):
    """A node that is to be split, and the features that were drawn for it."""

    rows: Array  # which the split reorders, so that the left child's come first
    weights: Array  # of all rows of the table
    totals: Array  # the weight of each class
    weight: float  # of all classes
    features: Array
    draws: Array  # for each of the features, a random number for its threshold, or CONSTANT
    min_samples_leaf: int


class Split(NamedTuple):
    """A split, which sends `n_left` rows left. If that is zero, none was found."""

    gain: float
    feature: int
    threshold: float
    n_left: int


def private(shape: int | tuple[int, int], dtype: Any = float) -> Array:
    """Allocate a thread's own array. Sharing a cache line with another's would slow both."""
    size, margin = math.prod(np.atleast_1d(shape).tolist()), 128 // np.dtype(dtype).itemsize
    return np.empty(size + 2 * margin, dtype)[margin:-margin].reshape(shape)


@inlined
def no_split() -> Split:
    return Split(-np.inf, 0, 0.0, 0)


@inlined
def gini(squares: Any, weight: Any) -> Any:
    """Gini's impurity, from the sum of the classes' squared weights and their total."""
    return 1.0 - squares / (weight * weight)


@inlined
def impurities(left: Array, weight_left: float, totals: Array, weight: float) -> Any:
    """The impurity of either child, given the weight of each class on the left."""
    squares_left = squares_right = 0.0
    for label in range(len(totals)):
        squares_left += left[label] * left[label]
        squares_right += (totals[label] - left[label]) * (totals[label] - left[label])
    return gini(squares_left, weight_left), gini(squares_right, weight - weight_left)


@inlined
def gain(impurity_left: Any, impurity_right: Any, weight_left: Any, weight: float) -> Any:
    """What a split is chosen by. Ties are common, so it must round as scikit-learn's does."""
    return 0.0 - (weight - weight_left) * impurity_right - weight_left * impurity_left


@inlined
def move_left(
    labels: Array, node: Node, start: int, stop: int, left: Array, weight_left: float
) -> float:
    """Add the node's rows from `start` to `stop` to the left child's weights, and give their sum.

    If fewer rows lie beyond, those are taken from the totals instead, as scikit-learn does it.
    """
    if stop - start <= len(node.rows) - stop:
        for row in node.rows[start:stop]:
            left[labels[row]] += node.weights[row]
            weight_left += node.weights[row]
        return weight_left
    for label in range(len(left)):
        left[label] = node.totals[label]
    weight_left = node.weight
    for at in range(len(node.rows) - 1, stop - 1, -1):
        left[labels[node.rows[at]]] -= node.weights[node.rows[at]]
        weight_left -= node.weights[node.rows[at]]
    return weight_left


@inlined
def clear(values: Array) -> None:
    for at in range(len(values)):
        values[at] = 0


@inlined
def layout_for(table: Table, n_rows: int) -> Any:
    """Choose the copy of the table to read a node from: its cells, and both steps between them.

    A large node uses every cache line of a column. A small one's rows stay in the cache whole.
    """
    rows, features = table.cells.shape
    if n_rows * _CELLS_IN_A_CACHE_LINE > rows and table.by_feature.size:
        return table.by_feature, 1, rows
    return table.cells, features, 1


@inlined
def lane_offsets(features: Array, step: int, offsets: Array) -> Any:
    """Give each lane one of some features, as an offset in the table. Spare lanes repeat one."""
    for lane in range(LANES):
        offsets[0, lane] = features[min(lane, len(features) - 1)] * step
    return load(offsets, 0)


@helper
def partition(table: Table, rows: Array, feature: int, highest_left: float, spare: Array) -> None:
    """Put the rows whose cell is at most `highest_left` first. Both sides keep their order."""
    n_left = n_right = 0
    cells, row_step, feature_step = layout_for(table, len(rows))
    for row in rows:
        is_left = cells.flat[row * row_step + feature * feature_step] <= highest_left
        rows[np.uint64(n_left)] = spare[np.uint64(n_right)] = row
        n_left += is_left
        n_right += not is_left
    for at in range(n_right):
        rows[n_left + at] = spare[at]
