"""A fitted forest as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from common.errors import InputError
from common.pipeline import Array
from common.pipeline.chunks import map_chunks, thread_budget

LEAF = -1  # in place of a feature

_NODE_TYPES = {"feature": np.int32, "threshold": float, "target": np.int32, "missing_left": bool}
_BLOCK_ROWS = 128  # they stay in the cache while the trees pass by


class Tree(NamedTuple):
    """One tree, as `Forest` has it, but with only its own mixed leaves in `shares`."""

    feature: Array
    threshold: Array
    target: Array
    missing_left: Array
    shares: Array


@dataclass(frozen=True, eq=False)
class Forest:
    """A classifier that averages the classes' shares in the leaves that an example reaches.

    Each tree's nodes lie depth first, so a node's left child comes right after it. An example goes
    left if its `feature`, as a float32, is at most the `threshold`.
    """

    roots: Array  # each tree's first node
    feature: Array  # of each node, or LEAF
    threshold: Array
    target: Array  # how many nodes later the right child comes; for a leaf, its row of `shares`
    missing_left: Array  # whether NaN goes left
    shares: Array  # (kinds of leaf, classes): first one pure leaf for each class, then the mixed
    classes_: Array
    n_features: int

    def __post_init__(self) -> None:
        """Check every index, since compiled code will follow them blindly."""
        for name, kind in {**_NODE_TYPES, "roots": np.int64, "shares": float}.items():
            vars(self)[name] = np.require(getattr(self, name), kind, ["C", "A", "W"])
        count, is_leaf = len(self.feature), self.feature == LEAF
        ends = np.where(is_leaf, len(self.shares), count - np.arange(count, dtype=np.int32))
        if not (
            all(getattr(self, name).shape == (count,) for name in _NODE_TYPES)
            and self.shares.shape[1:] == self.classes_.shape
            and 0 <= self.roots.min() <= self.roots.max() < count
            and LEAF <= self.feature.min() <= self.feature.max() < self.n_features
            and ((self.target >= ~is_leaf) & (self.target < ends)).all()
        ):
            raise ValueError("its forest has nodes that lead nowhere")

    @classmethod
    def of(cls, trees: Sequence[Tree], classes: Array, n_features: int) -> "Forest":
        nodes = {n: np.concatenate([getattr(tree, n) for tree in trees]) for n in _NODE_TYPES}
        sizes, mixed = np.array([(len(tree.feature), len(tree.shares)) for tree in trees]).T
        is_mixed = (nodes["feature"] == LEAF) & (nodes["target"] >= len(classes))
        nodes["target"][is_mixed] += np.repeat(mixed.cumsum() - mixed, mixed)
        shares = np.vstack([np.eye(len(classes)), *(tree.shares for tree in trees)])
        return cls(
            sizes.cumsum() - sizes, **nodes, shares=shares, classes_=classes, n_features=n_features
        )

    @classmethod
    def of_scikit_learn(cls, forest: Any) -> "Forest":
        """Copy a fitted forest of scikit-learn's, or a stand-in with the same state."""
        trees = [_converted(each.tree_.__getstate__()) for each in forest.estimators_]
        classes = getattr(forest, "classes_", np.zeros(1, dtype=int))  # a regressor has one column
        return cls.of(trees, classes, int(forest.n_features_in_))

    def first(self, trees: int) -> "Forest":
        """Keep the first trees. They are the forest of that size, since seeds come in order."""
        if trees >= len(self.roots):
            return self
        nodes = {name: getattr(self, name)[: self.roots[trees]] for name in _NODE_TYPES}
        used = max(len(self.classes_), nodes["target"][nodes["feature"] == LEAF].max() + 1)
        return replace(self, roots=self.roots[:trees], shares=self.shares[:used], **nodes)

    def predict_proba(self, features: Array) -> Array:
        from common.models.forest.walking import add_leaves

        with np.errstate(over="ignore"):
            values = np.array(features, np.float32, order="C")
        if values.shape[1:] != (self.n_features,):
            raise InputError(
                f"The forest was trained on {self.n_features} features, but is given "
                f"{values.shape[-1]}. Give it examples like those that it was trained on."
            )
        if np.isinf(values).any():
            raise InputError("A forest was given features that are infinite or beyond 3e38.")
        sums = np.zeros((len(values), len(self.classes_)))
        nodes = self.roots, self.feature, self.threshold, self.target, self.missing_left
        blocks = [slice(at, at + _BLOCK_ROWS) for at in range(0, len(values), _BLOCK_ROWS)]

        def add(rows: slice) -> None:
            add_leaves(*nodes, self.shares, values[rows], sums[rows])

        list(map_chunks(add, blocks, thread_budget()))
        return sums / len(self.roots)


@dataclass(frozen=True, eq=False)
class RegressionForest:
    """A regressor that averages the numbers in its leaves. Its `forest` keeps each as a share."""

    forest: Forest

    def predict(self, features: Array) -> Array:
        return self.forest.predict_proba(features)[:, 0]


def _converted(state: dict[str, Any]) -> Tree:
    nodes, shares = state["nodes"], state["values"][:, 0]
    order = np.arange(len(nodes))
    if not ((nodes["left_child"] == order + 1) | (nodes["left_child"] < 0)).all():
        order = _depth_first(nodes)  # as `max_leaf_nodes` grows them, best first
    nodes, shares, places = nodes[order], shares[order], order.argsort()
    is_leaf = nodes["left_child"] < 0
    is_mixed = is_leaf & ((np.count_nonzero(shares, axis=1) > 1) | (shares.max(axis=1) != 1))
    target = np.where(is_leaf, shares.argmax(axis=1), places[nodes["right_child"]] - places[order])
    target[is_mixed] = shares.shape[1] + np.arange(is_mixed.sum())
    return Tree(
        np.where(is_leaf, LEAF, nodes["feature"]),
        np.where(is_leaf, 0, nodes["threshold"]),
        target,
        ~is_leaf & (nodes["missing_go_to_left"] != 0),
        shares[is_mixed],
    )


def _depth_first(nodes: Array) -> Array:
    order, waiting = [], [0]
    while waiting:
        order.append(at := waiting.pop())
        waiting += [
            child for child in (nodes["right_child"][at], nodes["left_child"][at]) if child > at
        ]
    return np.array(order)
