"""Grow one tree, depth first, drawing features and thresholds as scikit-learn does."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from common.compiled.jit import compiled, inlined
from common.models.forest import best_split, random_split, weighted_split
from common.models.forest.node import (
    CONSTANT,
    LARGEST_DRAW,
    Node,
    clear,
    gini,
    impurities,
    move_left,
    no_split,
    private,
)
from common.models.forest.parameters import Limits
from common.models.forest.table import LEAST_GAP, Table
from common.models.forest.trees import LEAF, Tree
from common.pipeline import Array

_EPSILON = np.finfo(float).eps


class Workspace(NamedTuple):
    """A thread's memory for growing trees, and the last tree that it grew."""

    rows: Array
    totals: Array  # (classes,)
    left: Array  # (classes,)
    order: Array  # a permutation of the features, with those first that are known to be constant
    constants: Array  # those, in the order in which they were found
    features: Array  # that were drawn for the present node
    draws: Array
    waiting: Array  # (rows, 5): the right children that are yet to be grown
    waiting_impurity: Array
    feature: Array  # this and the rest are as in `Forest`
    threshold: Array
    target: Array
    missing_left: Array
    shares: Array

    @classmethod
    def make(cls, rows: int, features: int, classes: int) -> "Workspace":
        return cls(
            rows=private(rows, np.uint32),
            totals=private(classes),
            left=private(classes),
            order=private(features, np.uint32),
            constants=private(features, np.uint32),
            features=private(features, np.uint32),
            draws=private(features, np.int64),
            waiting=private((rows, 5), np.int64),
            waiting_impurity=private(rows),
            feature=private(2 * rows, np.int32),
            threshold=private(2 * rows),
            target=private(2 * rows, np.int32),
            missing_left=private(2 * rows, bool),
            shares=private((rows, classes)),
        )

    def tree(self, n_nodes: int, n_mixed: int) -> Tree:
        """Copy the last tree out."""
        nodes = self.feature, self.threshold, self.target, self.missing_left
        return Tree._make(
            [*(each[:n_nodes].copy() for each in nodes), self.shares[:n_mixed].copy()]
        )


def _grower(find_split: Callable[..., Any], draws_thresholds: bool) -> Callable[..., Any]:
    """Make the function that grows a tree with one way of finding splits."""

    def grow(
        table: Table, weights: Array, seed: int, limits: Limits, space: Workspace, scratch: Any
    ) -> tuple[int, int]:
        """Grow a tree into `space`, and return its numbers of nodes and of mixed leaves."""
        stop, whole_weight = 0, 0.0
        for row, weight in enumerate(weights):
            space.rows[stop] = row
            stop += weight != 0
            whole_weight += weight
        for feature in range(len(space.order)):
            space.order[feature] = feature
        start = depth = n_constant = n_waiting = n_nodes = n_mixed = 0
        state, impurity, totals = max(seed, 1), 0.0, space.totals
        while True:
            rows = space.rows[start:stop]
            weight, squares = _weigh(table.labels, weights, rows, totals)
            impurity = impurity if n_nodes else gini(squares, weight)
            split = no_split()
            may_split = depth < limits.max_depth and len(rows) >= limits.min_samples_split
            if may_split and impurity > _EPSILON:
                n_drawn, n_constant, state = _draw_features(
                    table, rows, space, limits.max_features, n_constant, state, draws_thresholds
                )
                features, draws = space.features[:n_drawn], space.draws[:n_drawn]
                node = Node(rows, weights, totals, weight, features, draws, limits.min_samples_leaf)
                split = find_split(table, node, scratch)
                if split.n_left:
                    clear(space.left)
                    left = move_left(table.labels, node, np.int64(0), split.n_left, space.left, 0.0)
                    on_left, on_right = impurities(space.left, left, totals, weight)
                    drop = impurity - (weight - left) / weight * on_right - left / weight * on_left
                    if weight / whole_weight * drop + _EPSILON >= 0:
                        space.feature[n_nodes] = split.feature
                        space.threshold[n_nodes] = split.threshold
                        space.missing_left[n_nodes] = 2 * split.n_left > len(rows)
                        right = start + split.n_left, stop, depth + 1, n_constant, n_nodes
                        for at in range(len(right)):
                            space.waiting[n_waiting, at] = right[at]
                        space.waiting_impurity[n_waiting] = on_right
                        n_waiting, n_nodes = n_waiting + 1, n_nodes + 1
                        stop, depth, impurity = start + split.n_left, depth + 1, on_left
                        continue
            n_mixed += _add_leaf(space, n_nodes, weight, n_mixed)
            n_nodes += 1
            if not n_waiting:
                return n_nodes, n_mixed
            n_waiting -= 1
            start, stop, depth, n_constant, parent = space.waiting[n_waiting]
            impurity = space.waiting_impurity[n_waiting]
            space.target[parent] = n_nodes - parent

    grow.__qualname__ = f"grow_by_{find_split.__name__}"
    return compiled("the forests", allocates=False)(grow)


# Each is compiled when it is first called. They are keyed by (is extra trees, has whole weights).
GROWERS = {
    (False, True): (_grower(best_split.best_split, False), best_split.Scratch.make),
    (True, True): (_grower(random_split.random_split, True), random_split.Scratch.make),
    (False, False): (
        _grower(weighted_split.weighted_best_split, False),
        weighted_split.Scratch.make,
    ),
    (True, False): (
        _grower(weighted_split.weighted_random_split, True),
        weighted_split.Scratch.make,
    ),
}


@inlined
def _weigh(labels: Array, weights: Array, rows: Array, totals: Array) -> tuple[float, float]:
    """Add up each class's weight, and return the sum of these and of their squares."""
    clear(totals)
    weight = squares = 0.0
    for row in rows:
        totals[labels[row]] += weights[row]
        weight += weights[row]
    for total in totals:
        squares += total * total
    return weight, squares


@inlined
def _add_leaf(space: Workspace, at: int, weight: float, n_mixed: int) -> bool:
    """Record a leaf, and return whether it holds more than one class."""
    present = 0
    for label, total in enumerate(space.totals):
        space.shares[n_mixed, label] = total / weight
        if total:
            present, space.target[at] = present + 1, label
    if present > 1:
        space.target[at] = len(space.totals) + n_mixed
    space.feature[at], space.threshold[at], space.missing_left[at] = LEAF, 0, False
    return present > 1


@inlined
def _draw_features(
    table: Table,
    rows: Array,
    space: Workspace,
    max_features: int,
    n_known: int,
    state: int,
    draws_thresholds: bool,
) -> tuple[int, int, int]:
    """Draw `max_features` features without replacement, and more until one is not constant.

    `order` falls into five parts: known constants that have been drawn again, the other known
    constants, constants found here, features not yet drawn, and drawn ones that vary. Returns the
    number of new features, the number of constants now known, and the generator's state.
    """
    order, undrawn_end = space.order, len(space.order)
    n_redrawn = n_found = n_new = 0
    while undrawn_end > n_known + n_found and (
        n_redrawn + n_new < max_features or n_new == n_found
    ):
        state = _next_state(state)
        choices = np.uint32(undrawn_end - n_found - n_redrawn)
        at = n_redrawn + np.int64(np.uint32(state & LARGEST_DRAW) % choices)
        if at < n_known:
            _swap(order, at, n_redrawn)
            n_redrawn += 1
            continue
        at += n_found
        feature, draw = order[np.uint64(at)], 0
        if _is_constant(table, rows, feature):
            space.constants[n_known + n_found], draw = feature, CONSTANT
            _swap(order, at, n_known + n_found)
            n_found += 1
        else:
            undrawn_end -= 1
            _swap(order, at, undrawn_end)
            if draws_thresholds:
                state = _next_state(state)
                draw = state & LARGEST_DRAW
        space.features[np.uint64(n_new)], space.draws[np.uint64(n_new)] = feature, draw
        n_new += 1
    for at in range(n_known):
        order[at] = space.constants[at]
    return n_new, n_known + n_found, state


@inlined
def _next_state(state: int) -> int:
    """Advance Marsaglia's 32-bit xorshift generator."""
    state ^= state << 13 & 0xFFFFFFFF
    state ^= state >> 17
    return state ^ state << 5 & 0xFFFFFFFF


@inlined
def _swap(order: Array, first: int, second: int) -> None:
    a, b = np.uint64(first), np.uint64(second)
    order[a], order[b] = order[b], order[a]


@inlined
def _is_constant(table: Table, rows: Array, feature: int) -> bool:
    lowest = highest = table.cells[rows[0], feature]
    for row in rows[1:]:  # the second row nearly always settles it
        cell = table.cells[row, feature]
        lowest, highest = min(lowest, cell), max(highest, cell)
        if highest - lowest > table.margins[feature]:
            return False
    if table.levels.size:
        return table.levels[feature, int(highest)] <= table.levels[feature, int(lowest)] + LEAST_GAP
    return highest <= lowest + LEAST_GAP
