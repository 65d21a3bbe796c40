"""A random forest's split, where rows have whole weights: the best cut of any drawn feature.

Sixteen features are searched at once, one to a lane. A row's *key* in a lane is its rank in that
feature, with its weight and its label in the low bits. Sorting the keys puts the rows in order.
Every cut then gets a rough gain in single precision, and those near the best get the exact one.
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
    spread,
    store,
    where,
)
from common.models.forest.node import (
    Node,
    Split,
    clear,
    gain,
    impurities,
    lane_offsets,
    layout_for,
    no_split,
    partition,
    private,
)
from common.models.forest.sorting import sort_lanes
from common.models.forest.table import LEAST_GAP, Table
from common.pipeline import Array

_NO_CUT = -1.0  # in place of a rough gain, which is never negative


class Scratch(NamedTuple):
    """A thread's working memory, and how the keys are packed."""

    keys: Array  # (rows + 1, LANES)
    rough: Array  # (rows + 1, LANES): the gain of the cut behind each row, then each lane's highest
    offsets: Array  # (1, LANES)
    left: Array  # (classes,)
    spare_rows: Array
    label_bits: int
    rank_shift: int  # the bits of the label and the weight

    @classmethod
    def make(cls, rows: int, classes: int) -> "Scratch":
        keys, rough = new_rows(rows + 1, np.int32), new_rows(rows + 1, np.float32)
        spare_rows, offsets = private(rows, np.uint32), new_rows(1, np.int64)
        return cls(keys, rough, offsets, private(classes), spare_rows, *_packing(rows, classes))


def heaviest_weight(rows: int, classes: int) -> int:
    """The highest weight for which a key has room."""
    label_bits, rank_shift = _packing(rows, classes)
    return (1 << max(0, rank_shift - label_bits)) - 1


def _packing(rows: int, classes: int) -> tuple[int, int]:
    return (classes - 1).bit_length(), 31 - rows.bit_length()


@helper
def best_split(table: Table, node: Node, scratch: Scratch) -> Split:
    """Find the best split, the first among equals, and reorder the node's rows by it."""
    keys, count = scratch.keys, len(node.rows)
    cells, row_step, feature_step = layout_for(table, count)
    best, highest_left = no_split(), 0
    for first in range(0, len(node.features), LANES):
        features = node.features[first : first + LANES]
        offsets = lane_offsets(features, feature_step, scratch.offsets)
        for at, row in enumerate(node.rows):
            low_bits = int(node.weights[row]) << scratch.label_bits | table.labels[row]
            store(keys, at, gather(cells, row * row_step, offsets) << scratch.rank_shift | low_bits)
        sort_lanes(keys, count, np.int32(2**31 - 1))
        _rough_gains(node, scratch)
        best, highest_left = _refine(table, node, scratch, features, best, highest_left)
        if best.gain == 0:  # both children are pure
            break
    if best.n_left:
        partition(table, node.rows, best.feature, highest_left, scratch.spare_rows)
    return best


@inlined
def _rough_gains(node: Node, scratch: Scratch) -> None:
    """Estimate by how much each cut lowers the weighted impurity: N Σ (l − L p)² / (L R).

    A class has the weight l on the left and the share p of the node. L and R are the children's
    weights, and N is their sum.
    """
    keys, rough, count = scratch.keys, scratch.rough, len(node.rows)
    label_mask, low_mask = (1 << scratch.label_bits) - 1, (1 << scratch.rank_shift) - 1
    present = 0
    for total in node.totals:
        present += total > 0
    done = 0
    for label, total in enumerate(node.totals):
        if total == 0 or (present == 2 and done):  # two classes give the same square
            continue
        own = both = spread(np.int32(0))
        for at in range(count - 1):
            key = load(keys, at)
            weight = (key & low_mask) >> scratch.label_bits
            own += where(key & label_mask == label, weight, 0)
            both += weight
            excess = converted(own, np.float32) - converted(both, np.float32) * (
                total / node.weight
            )
            store(rough, at, load(rough, at) + excess * excess if done else excess * excess)
        done += 1
    scale = node.weight * (2 if present == 2 else 1)
    left, highest = spread(np.int32(0)), spread(np.float32(_NO_CUT))
    for at in range(count - node.min_samples_leaf):
        key = load(keys, at)
        left += (key & low_mask) >> scratch.label_bits
        both_sides = converted(left, np.float32) * converted(int(node.weight) - left, np.float32)
        is_cut = key | low_mask < load(keys, at + 1)
        estimate = where(is_cut, load(rough, at) * scale / both_sides, _NO_CUT)
        store(rough, at, estimate)
        if at + 1 >= node.min_samples_leaf:
            highest = larger(highest, estimate)
    store(rough, count, highest)


@inlined
def _refine(
    table: Table, node: Node, scratch: Scratch, features: Array, best: Split, highest_left: int
) -> Any:
    """Compute the exact gain of every cut that may be the best, in the order of the features."""
    keys, rough, left, count = scratch.keys, scratch.rough, scratch.left, len(node.rows)
    label_mask, low_mask = (1 << scratch.label_bits) - 1, (1 << scratch.rank_shift) - 1
    error = node.weight * (2e-6 + 1e-7 * len(left))  # the most by which a rough gain is off
    unsplit = -node.weight
    for total in node.totals:
        unsplit += total * total / node.weight
    top = 0.0
    for lane in range(len(features)):
        top = max(top, rough[count, lane])
    # The highest cut may lie between values that are too close. Then all cuts get a second look.
    before = best, highest_left
    for least in (max(0.0, top - 2 * error), 0.0):
        best, highest_left = before
        for lane, feature in enumerate(features):
            floor = max(least, best.gain - unsplit - error)
            if rough[count, lane] < floor or best.gain == 0:
                continue
            clear(left)
            weight_left = 0.0
            for at in range(count - node.min_samples_leaf):
                key = keys[at, lane]
                weight = (key & low_mask) >> scratch.label_bits
                left[np.uint32(key & label_mask)] += weight
                weight_left += weight
                if rough[at, lane] < floor or at + 1 < node.min_samples_leaf:
                    continue
                impurity_left, impurity_right = impurities(
                    left, weight_left, node.totals, node.weight
                )
                exact = gain(impurity_left, impurity_right, weight_left, node.weight)
                if exact > best.gain:
                    rank = key >> scratch.rank_shift
                    below = table.levels[feature, rank]
                    above = table.levels[feature, keys[at + 1, lane] >> scratch.rank_shift]
                    if above > below + LEAST_GAP:
                        threshold = np.float64(below) / 2 + np.float64(above) / 2
                        best, highest_left = (
                            Split(exact, np.int64(feature), threshold, at + 1),
                            rank,
                        )
                        floor = max(floor, exact - unsplit - error)
        if best.gain - unsplit >= least + error or least == 0:
            break
    return best, highest_left
