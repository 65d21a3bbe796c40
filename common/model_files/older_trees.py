"""Open trees that scikit-learn pickled before 1.10, which gave its trees categorical splits."""

from functools import cache
from typing import Any

import numpy as np

from common.model_files.pickles import Unpickler
from common.pipeline import Array

_NOT_CATEGORICAL = -1
_NO_CHILD = -1
_LEAF, _NUMERIC_SPLIT = -1, 0
_MODULES_OF_ESTIMATORS = ("sklearn.tree._classes", "sklearn.ensemble._forest")
_NEW_ATTRIBUTES = ("categorical_features", "is_categorical_", "_preprocessor")


def lack_categories(trained_with: str, running: str) -> bool:
    """Whether trees of the first version need this module under the second."""
    then, now = ([int(n) for n in v.split(".")[:2] if n.isdigit()] for v in (trained_with, running))
    return bool(then) and then < [1, 10] <= now


class OlderTreesUnpickler(Unpickler):
    """An unpickler that gives older trees the fields that scikit-learn 1.10 expects."""

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if (module, name) == ("sklearn.tree._tree", "Tree"):
            return _older_tree(found)
        return _without_categories(found) if module in _MODULES_OF_ESTIMATORS else found


def widened(nodes: Array, dtype: np.dtype[np.void]) -> Array:
    """The same nodes with the fields of `dtype`, each a leaf or a split at a threshold."""
    wide = np.zeros(len(nodes), dtype)
    for field in nodes.dtype.names or ():
        wide[field] = nodes[field]
    wide["split_kind"] = np.where(nodes["left_child"] == _NO_CHILD, _LEAF, _NUMERIC_SPLIT)
    return wide


@cache
def _without_categories(estimator: type) -> type:
    return type(estimator.__name__, (estimator,), dict.fromkeys(_NEW_ATTRIBUTES))


@cache
def _older_tree(tree: Any) -> type:
    from sklearn.tree._tree import NODE_DTYPE

    class OlderTree(tree):  # type: ignore[misc]
        """A tree that is restored from a pickle without categorical splits."""

        def __new__(cls, n_features: int, n_classes: Array, n_outputs: int) -> Any:
            categories = np.full(n_features, _NOT_CATEGORICAL)
            return super().__new__(cls, n_features, n_classes, n_outputs, categories)

        def __setstate__(self, state: dict[str, Any]) -> None:
            super().__setstate__({**state, "nodes": widened(state["nodes"], NODE_DTYPE)})

    return OlderTree
