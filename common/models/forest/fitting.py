"""Fit a forest: give each tree its seed and its sample of the rows, and grow them on threads."""

import threading
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from common.models.forest.best_split import heaviest_weight
from common.models.forest.growing import GROWERS, Workspace
from common.models.forest.node import LARGEST_DRAW
from common.models.forest.parameters import ForestParameters
from common.models.forest.table import Table
from common.models.forest.trees import Forest, Tree
from common.pipeline import Array
from common.pipeline.chunks import map_chunks

_CHUNKS_PER_THREAD = 16  # so that a thread that is held up does not hold up the rest


def fit_forest(
    parameters: ForestParameters,
    features: Array,
    labels: Array,
    threads: int,
    weights: Array | None = None,
) -> Forest:
    """Fit a forest on a table of finite features. The result does not depend on `threads`.

    The rows' `weights` count unless the parameters have a `class_weight`.
    """
    classes, numbers, counts = np.unique(labels, return_inverse=True, return_counts=True)
    (rows, width), labels = features.shape, numbers.astype(np.uint32)
    limits, local = parameters.limits(rows, width), threading.local()
    if parameters.class_weight:
        weights = (rows / (len(classes) * counts))[numbers]
    sample = _sampler(rows, parameters.bootstrap, weights)
    heaviest = np.inf if parameters.is_extra else heaviest_weight(rows, len(classes))
    is_whole = parameters.bootstrap or weights is None or bool((weights == 1).all())

    @cache
    def table(is_fast: bool) -> Table:
        make = Table.of_ranks if is_fast and not parameters.is_extra else Table.of_values
        return make(features, labels, threads)

    def grow_trees(seeds: Sequence[int]) -> list[Tree]:
        if not vars(local):
            local.space, local.generator = (
                Workspace.make(rows, width, len(classes)),
                np.random.RandomState(0),
            )
            local.scratch = cache(lambda make: make(rows, len(classes)))
        trees, space, generator = [], local.space, local.generator
        for seed in seeds:
            own = sample(generator, seed)
            is_fast = is_whole and bool(own.max() <= heaviest)
            grow, make_scratch = GROWERS[parameters.is_extra, is_fast]
            generator.seed(seed)
            state, scratch = generator.randint(LARGEST_DRAW), local.scratch(make_scratch)
            n_nodes, n_mixed = grow(table(is_fast), own, state, limits, space, scratch)
            trees.append(space.tree(n_nodes, n_mixed))
        return trees

    table(is_whole and heaviest > 0)
    seeds = np.random.RandomState(parameters.random_state).randint(
        LARGEST_DRAW, size=parameters.n_estimators
    )
    chunks = np.array_split(seeds, min(len(seeds), _CHUNKS_PER_THREAD * threads))
    grown = list(map_chunks(grow_trees, [each.tolist() for each in chunks], threads))
    table.cache_clear()
    return Forest.of([tree for trees in grown for tree in trees], classes, width)


def _sampler(
    rows: int, bootstrap: bool, weights: Array | None
) -> Callable[[np.random.RandomState, int], Array]:
    """Make the function that gives a tree, by its seed, the weight of each row.

    A bootstrap draws rows in proportion to their weights, and each then weighs as often as it came.
    """
    fixed = np.ones(rows) if weights is None else weights
    chances = None if weights is None else weights / weights.sum()

    def drawn(generator: np.random.RandomState, seed: int) -> Array:
        generator.seed(seed)
        is_even = chances is None
        picks = (
            generator.randint(rows, size=rows)
            if is_even
            else generator.choice(rows, rows, p=chances)
        )
        return np.bincount(picks, minlength=rows).astype(float)

    return drawn if bootstrap else lambda generator, seed: fixed


def _warm_up(is_extra: bool, bootstrap: bool, class_weight: str | None) -> None:
    """Compile or load the code for one kind of forest, so that no fit's clock runs meanwhile."""
    parameters = ForestParameters(is_extra, bootstrap, 1, class_weight=class_weight)
    fit_forest(parameters, np.eye(3), np.array([0, 0, 1]), 1).predict_proba(np.eye(3))


warm_up_random_forest: Callable[[], Any] = partial(_warm_up, False, True, None)
warm_up_extra_trees: Callable[[], Any] = partial(_warm_up, True, False, None)
