"""Divide a Dataset into groups, and the groups into folds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from common.data.dataset import Dataset
from common.data.timeline import Timeline
from common.errors import InputError
from common.pipeline import Array

MOST_FOLDS = 5


@dataclass(frozen=True, eq=False)
class Fold:
    """The rows to train on and the rows to score, each ascending.

    `shares` says what a split knowingly puts on both sides. Examples of one recording are alike,
    so a fold that shares recordings is open to leaks.
    """

    name: str
    train: Array
    test: Array
    shares: Literal["nothing", "groups", "recordings"] = "nothing"

    @classmethod
    def holding_out(cls, name: str, is_held_out: Array, dataset: Dataset) -> "Fold":
        train = np.flatnonzero(~is_held_out & dataset.trained)
        return cls(name, train, np.flatnonzero(is_held_out & dataset.scored))


def grouped(dataset: Dataset, kind: str) -> Dataset:
    """Make the labelled rows' `subjects` or `recordings` the groups."""
    timeline = dataset.located
    names = (
        timeline.column(lambda each: each.subject)
        if kind == "subjects"
        else recording_names(timeline)
    )
    numbers = {name: n for n, name in enumerate(dict.fromkeys(names[~dataset.predicted].tolist()))}
    return dataset.replace(
        groups=np.array([numbers.get(name, 0) for name in names.tolist()]),
        group_kind=kind,
        group_names=tuple(numbers),
        strata=(0,) * len(numbers),
    )


def recording_names(timeline: Timeline) -> Array:
    """Name each example's recording. Copies of one file all go by the name of the first."""
    firsts: dict[str, str] = {}
    return timeline.column(lambda r: firsts.setdefault(r.origin.get("digest", r.name), r.name))


def group_folds(dataset: Dataset, most_folds: int | None = None) -> list[Fold]:
    """Hold out one group at a time; or make so many folds, dealing out each class's groups."""
    groups = np.unique(dataset.groups[dataset.scored])
    if len(groups) < 2:
        raise InputError(
            f"Cross-validation holds out whole {dataset.group_kind}, and needs at least two, but "
            f"the target '{dataset.target}' has {len(groups)} with labels. Add more; training "
            "needs only one."
        )
    n_folds = min(len(groups), most_folds or len(groups))
    if n_folds < len(groups):
        has_class = np.zeros((len(dataset.classes), len(dataset.group_names)), dtype=bool)
        has_class[dataset.labels[dataset.trained], dataset.groups[dataset.trained]] = True
        groups = groups[np.lexsort(has_class[:, groups])]
    return [
        Fold.holding_out(f"fold{k + 1}", np.isin(dataset.groups, groups[k::n_folds]), dataset)
        for k in range(n_folds)
    ]


def inner_folds(folds: Sequence[Fold], outer: Fold | None, dataset: Dataset) -> list[Fold]:
    """Make the folds of a cross-validation within `outer`'s training rows, or within all rows.

    Each other fold is held out together with `outer`, so that two outer folds share one fit.
    Folds that could not learn every class are dropped, and all are if a class cannot be scored.
    """

    def has_every_class(rows: Array) -> bool:
        return bool(np.isin(range(len(dataset.classes)), dataset.labels[rows]).all())

    inner = list(folds)
    if outer is not None:
        inner = [
            Fold.holding_out(
                "-".join(sorted([outer.name, other.name])),
                np.isin(dataset.groups, dataset.groups[np.r_[outer.test, other.test]]),
                dataset,
            )
            for other in folds
            if other.name != outer.name
        ]
    usable = [fold for fold in inner if has_every_class(fold.train)]
    seen = [np.setdiff1d(fold.test, outer.test if outer else []) for fold in usable]
    return usable if seen and has_every_class(np.concatenate(seen)) else []


def check_folds(folds: Sequence[Fold], dataset: Dataset) -> None:
    """Refuse folds whose scores would flatter a model."""
    for fold in folds:
        where = f"{fold.name} of {dataset.target}"
        shared = np.intersect1d(dataset.groups[fold.train], dataset.groups[fold.test])
        if len(shared) and fold.shares == "nothing":
            raise InputError(
                f"{where} has '{dataset.group_names[shared[0]]}' among both its training and "
                "its held-out rows. Put each group wholly on one side."
            )
        if np.isin(fold.test, fold.train).any():
            raise InputError(f"{where} holds out rows that it trains on. Keep the two apart.")
        if not dataset.scored[fold.test].all():
            raise InputError(f"{where} holds out examples that are for training only.")
