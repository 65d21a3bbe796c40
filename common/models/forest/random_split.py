"""An extra tree's split, where rows have whole weights: the best of one random cut per feature.

Sixteen features are tried at once, one to a lane.
"""

from typing import Any, NamedTuple

import numpy as np

from common.compiled.jit import helper, inlined
from common.compiled.lanes import (
    LANES,
    converted,
    gather,
    larger,
    load,
    new_rows,
    smaller,
    spread,
    store,
    where,
)
from common.models.forest.node import (
    CONSTANT,
    LARGEST_DRAW,
    Node,
    Split,
    gain,
    gini,
    lane_offsets,
    layout_for,
    no_split,
    partition,
    private,
)
from common.models.forest.table import Table
from common.pipeline import Array

_THRESHOLD, _N_LEFT, _GAIN = range(3)


class Scratch(NamedTuple):
    """A thread's working memory."""

    values: Array  # (rows, LANES)
    left: Array  # (classes, LANES)
    cuts: Array  # (3, LANES): each lane's threshold, rows on the left, and gain
    offsets: Array  # (1, LANES)
    spare_rows: Array

    @classmethod
    def make(cls, rows: int, classes: int) -> "Scratch":
        values, left = new_rows(rows, np.float32), new_rows(classes, np.int32)
        cuts, offsets = new_rows(3, np.float64), new_rows(1, np.int64)
        return cls(values, left, cuts, offsets, private(rows, np.uint32))


@helper
def random_split(table: Table, node: Node, scratch: Scratch) -> Split:
    """Find the best random split, the first among equals, and reorder the node's rows by it."""
    cuts, best = scratch.cuts, no_split()
    for first in range(0, len(node.features), LANES):
        features, draws = node.features[first : first + LANES], node.draws[first : first + LANES]
        _draw_thresholds(table, node, scratch, features, draws)
        _gains(table, node, scratch)
        for lane, feature in enumerate(features):
            n_left = int(cuts[_N_LEFT, lane])
            is_allowed = min(n_left, len(node.rows) - n_left) >= node.min_samples_leaf
            if cuts[_GAIN, lane] > best.gain and is_allowed and draws[lane] != CONSTANT:
                best = Split(cuts[_GAIN, lane], np.int64(feature), cuts[_THRESHOLD, lane], n_left)
        if best.gain == 0:  # both children are pure
            break
    if best.n_left:
        partition(table, node.rows, best.feature, best.threshold, scratch.spare_rows)
    return best


@inlined
def random_threshold(lowest: Any, highest: Any, draw: Any) -> Any:
    return (highest - lowest) * draw / LARGEST_DRAW + lowest


@inlined
def _draw_thresholds(
    table: Table, node: Node, scratch: Scratch, features: Array, draws: Array
) -> None:
    """Read the node's values of some features, and place a threshold within the range of each."""
    cells, row_step, feature_step = layout_for(table, len(node.rows))
    offsets = lane_offsets(features, feature_step, scratch.offsets)
    lowest, highest = spread(np.float32(np.inf)), spread(np.float32(-np.inf))
    for at, row in enumerate(node.rows):
        values = gather(cells, row * row_step, offsets)
        lowest, highest = smaller(lowest, values), larger(highest, values)
        store(scratch.values, at, values)
    for lane, draw in enumerate(draws):
        scratch.cuts[_THRESHOLD, lane] = draw
    low, high = converted(lowest, np.float64), converted(highest, np.float64)
    thresholds = random_threshold(low, high, load(scratch.cuts, _THRESHOLD))
    store(scratch.cuts, _THRESHOLD, where(thresholds == high, low, thresholds))


@inlined
def _gains(table: Table, node: Node, scratch: Scratch) -> None:
    """Count the rows on the left of each lane's threshold, and compute its gain."""
    left, thresholds, zeros = scratch.left, load(scratch.cuts, _THRESHOLD), spread(np.int32(0))
    for label in range(len(left)):
        store(left, label, zeros)
    n_left = zeros
    for at, row in enumerate(node.rows):
        is_left = converted(load(scratch.values, at), np.float64) <= thresholds
        label, weight = table.labels[row], np.int32(node.weights[row])
        store(left, label, load(left, label) + where(is_left, weight, 0))
        n_left += where(is_left, np.int32(1), 0)
    weight_left = squares_left = squares_right = spread(np.float64(0))
    for label, total in enumerate(node.totals):
        own = converted(load(left, label), np.float64)
        weight_left += own
        squares_left += own * own
        squares_right += (total - own) * (total - own)
    impurity_left = gini(squares_left, weight_left)
    impurity_right = gini(squares_right, node.weight - weight_left)
    store(scratch.cuts, _N_LEFT, converted(n_left, np.float64))
    store(scratch.cuts, _GAIN, gain(impurity_left, impurity_right, weight_left, node.weight))
