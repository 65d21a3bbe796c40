"""Divide examples by their groups."""

from collections.abc import Sequence

import numpy as np

from common.data.dataset import Examples, Fold
from common.errors import InputError
from common.pipeline import Array

MOST_FOLDS = 5


def holding_out(
    name: str, is_held_out: Array, examples: Examples, divided: Sequence[int] = ()
) -> Fold:
    train = np.flatnonzero(~is_held_out & examples.trainable)
    return Fold(name, train, np.flatnonzero(is_held_out & examples.scored), tuple(divided))


def by_groups(target: str, examples: Examples, most_folds: int | None = None) -> list[Fold]:
    """One group out at a time; or so many folds, each dealt groups of each class in turn."""
    groups = np.unique(examples.groups[examples.scored])
    if len(groups) < 2:
        raise InputError(
            f"Cross-validation holds out whole {examples.group_kind}, and needs at least two, but "
            f"the target '{target}' has {len(groups)} with labels. Add more; training needs "
            "only one."
        )
    n_folds = min(len(groups), most_folds or len(groups))
    if n_folds < len(groups):
        has_class = np.zeros((len(examples.classes), len(examples.group_names)), dtype=bool)
        has_class[examples.labels[examples.trainable], examples.groups[examples.trainable]] = True
        groups = groups[np.lexsort(has_class[:, groups])]
    return [
        holding_out(f"fold{k + 1}", np.isin(examples.groups, groups[k::n_folds]), examples)
        for k in range(n_folds)
    ]


def inner_folds(folds: Sequence[Fold], outer: Fold, examples: Examples) -> list[Fold]:
    """Each other fold, held out together with `outer`. Two outer folds can then share one fit."""
    inner = []
    for other in folds:
        if other.name != outer.name:
            name = "-".join(sorted([outer.name, other.name]))
            groups = examples.groups[np.r_[outer.test, other.test]]
            inner.append(holding_out(name, np.isin(examples.groups, groups), examples))
    return inner


def check_folds(folds: Sequence[Fold], examples: Examples, target: str) -> None:
    """Refuse folds whose scores would flatter a model."""
    for fold in folds:
        where = f"{fold.name} of {target}"
        shared = np.intersect1d(examples.groups[fold.train], examples.groups[fold.test])
        if leaked := np.setdiff1d(shared, fold.divided).tolist():
            raise InputError(
                f"{where} has '{examples.group_names[leaked[0]]}' among both its training and "
                "its held-out rows. Put each group wholly on one side."
            )
        if np.isin(fold.test, fold.train).any():
            raise InputError(f"{where} holds out rows that it trains on.")
        if not examples.scored[fold.test].all():
            raise InputError(f"{where} holds out examples that are for training only.")
