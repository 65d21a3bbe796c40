"""Divide a Dataset into groups, and the groups into folds."""

import functools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from common.data.dataset import UNKNOWN, Dataset
from common.data.given import as_values
from common.data.timeline import Timeline, rows_by_value
from common.errors import InputError, warn
from common.hashing import digest
from common.pipeline import Array

MOST_FOLDS = 5
_FOLDS_WITHIN = 3
_FEWEST_NUMBERS = 5  # different ones in a fold; the R² of fewer can be far below zero by accident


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
    """Make the rows' `subjects`, `recordings` or `blocks` the groups."""
    timeline = dataset.required_timeline
    if kind == "blocks":
        labels = np.zeros(len(dataset), dtype=int) if dataset.has_numbers else dataset.labels
        names = np.char.add("block ", (1 + _blocks(labels)).astype(str))
    elif kind == "subjects":
        names = timeline.column(lambda each: each.subject)
    else:
        names = recording_names(timeline)
    return grouped_by(dataset, names.tolist(), kind)


def grouped_by(dataset: Dataset, names: Sequence[str], kind: str) -> Dataset:
    """Make a group of the rows that share a name. `kind` says what those are, in the plural."""
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    return dataset.replace(
        groups=np.array([numbers[name] for name in names]),
        group_kind=kind,
        group_names=tuple(numbers),
        strata=(0,) * len(numbers),
    )


def grouped_widely(dataset: Dataset, kinds: Sequence[str]) -> Dataset:
    """Group by the first of some kinds that gives several groups, or else by the last."""
    for kind in kinds:
        if len((found := grouped(dataset, kind)).group_names) > 1:
            break
    return found


def recording_names(timeline: Timeline) -> Array:
    """Name each example's recording. Copies of one file all go by the name of the first."""
    firsts: dict[str, str] = {}
    return timeline.column(lambda r: firsts.setdefault(r.origin.get("digest", r.name), r.name))


def group_folds(dataset: Dataset, most_folds: int | None = None) -> list[Fold]:
    """Hold out one group at a time; or make so many folds, dealing out each class's groups.

    There are then no more folds than the rarest class has groups, so that each can be scored by
    itself. Where the labels are numbers, the groups are dealt in the order of their means.
    """
    groups = np.unique(dataset.groups[dataset.scored])
    if len(groups) < 2:
        raise InputError(
            f"Cross-validation holds out whole {dataset.group_kind}, and needs at least two, but "
            f"the target '{dataset.target}' has {len(groups)} with labels. Add more; training "
            "needs only one."
        )
    n_folds = min(len(groups), most_folds or len(groups))
    if n_folds < len(groups) and dataset.has_numbers:
        means = np.bincount(dataset.groups, dataset.labels) / np.bincount(dataset.groups).clip(1)
        groups = groups[np.argsort(means[groups], kind="stable")]
    elif most_folds and not dataset.has_numbers:
        has_class = np.zeros((len(dataset.classes), len(dataset.group_names)), dtype=bool)
        has_class[dataset.labels[dataset.trained], dataset.groups[dataset.trained]] = True
        # A class in a single group is missing from some fold, however few there are.
        n_folds = min([n_folds, *(int(count) for count in has_class.sum(axis=1) if count > 1)])
        groups = groups[np.lexsort(has_class[:, groups])] if n_folds < len(groups) else groups
    return [
        Fold.holding_out(f"fold{k + 1}", np.isin(dataset.groups, groups[k::n_folds]), dataset)
        for k in range(n_folds)
    ]


def splitter_folds(splitter: Any, dataset: Dataset) -> list[Fold]:
    """Ask a scikit-learn splitter for folds. It is told the groups, unless they are mere blocks."""
    rows = np.flatnonzero(~dataset.rejected)
    name, count = type(splitter).__name__, len(rows)
    is_in_blocks = dataset.group_kind == "blocks"
    groups = None if is_in_blocks else as_values(dataset.group_names)[dataset.groups[rows]]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The groups parameter is ignored")
            labels = dataset.labels[rows]
            if not dataset.has_numbers:
                labels = as_values(dataset.classes, dataset.classes_are_texts)[labels]
            sides = [
                tuple(np.unique(rows[side]) for side in pair)
                for pair in splitter.split(np.zeros((count, 1)), labels, groups)
            ]
    except (IndexError, TypeError, ValueError) as error:
        have = (
            "no subjects or recordings"
            if groups is None
            else f"{len(dataset.group_names)} {dataset.group_kind}"
        )
        raise InputError(
            f"{name} cannot split these {count} examples, which have {have}: "
            f"{str(error).rstrip('.')}. Choose another splitter, or give the data its groups."
        ) from None
    if not sides or not all(len(test) for _, test in sides):
        raise InputError(f"{name} holds out no examples in one of its folds. Choose fewer folds.")
    if unused := count - len(np.unique(np.concatenate([side for pair in sides for side in pair]))):
        warn(f"{name} leaves {unused} of the {count} examples out of every fold.")
    return [Fold(f"fold{k}", train, test) for k, (train, test) in enumerate(sides, start=1)]


def without_overlap(fold: Fold, dataset: Dataset) -> Fold:
    """Drop the training examples that overlap a held-out one in time, by more than one sample."""
    timeline = dataset.required_timeline
    reach_s = timeline.window_s - 1.01 / dataset.sources[0].layout.rate_hz
    is_near = rows_near(fold, timeline.column(lambda each: each.clock), timeline.onset_s, reach_s)
    return replace(fold, train=fold.train[~is_near])


def rows_near(fold: Fold, clocks: Array, onsets_s: Array, reach_s: float) -> Array:
    """Flag the training rows that begin less than `reach_s` from a held-out one, on their clock."""
    held_out, is_near = (
        dict(rows_by_value(clocks[fold.test])),
        np.zeros(len(fold.train), dtype=bool),
    )
    for clock, own in rows_by_value(clocks[fold.train]):
        if clock in held_out:
            tests_s, own_s = (
                np.sort(onsets_s[fold.test[held_out[clock]]]),
                onsets_s[fold.train[own]],
            )
            before = np.searchsorted(tests_s, own_s - reach_s, "right")
            is_near[own] = before < np.searchsorted(tests_s, own_s + reach_s, "left")
    return is_near


def declaring_shares(fold: Fold, dataset: Dataset) -> Fold:
    """Note in a fold whether it puts a recording, or else a group, on both sides."""

    def is_shared(column: Array) -> bool:
        return not set(column[fold.train].tolist()).isdisjoint(column[fold.test].tolist())

    if is_shared(recording_names(dataset.required_timeline)):
        return replace(fold, shares="recordings")
    return replace(fold, shares="groups") if is_shared(dataset.groups) else fold


def inner_folds(folds: Sequence[Fold], outer: Fold | None, dataset: Dataset) -> list[Fold]:
    """Make the folds of a cross-validation within `outer`'s training rows, or within all rows.

    Each other fold is held out together with `outer`, so that two outer folds share one fit. More
    than five folds are first dealt into five sets, which bounds the fits at ten. Folds that could
    not learn every class are dropped, and all are if a class cannot be scored.
    """
    inner = list(folds)
    if outer is not None:
        sets = [folds[k::MOST_FOLDS] for k in range(min(MOST_FOLDS, len(folds)))]
        (own,) = (each for each in sets if outer in each)
        inner = [_together([*own, *other]) for other in sets if other is not own]
    usable = [fold for fold in inner if _can_learn(fold.train, dataset)]
    seen = [np.setdiff1d(fold.test, outer.test if outer else []) for fold in usable]
    return usable if seen and _can_learn(np.concatenate(seen), dataset) else []


def folds_within(outer: Fold, dataset: Dataset) -> list[Fold]:
    """Divide one fold's training rows: by their groups, or else into runs of each class's rows.

    It serves where there are too few other folds for `inner_folds`.
    """
    is_own = np.isin(np.arange(len(dataset)), outer.train)
    own = dataset.replace(trained=is_own, scored=is_own & dataset.scored)
    if is_one_group := len(np.unique(own.groups[own.scored])) < 2:
        labels = 0 * dataset.groups if dataset.has_numbers else dataset.labels
        own = own.replace(groups=_blocks(np.where(is_own, labels, UNKNOWN)))
    return [
        Fold(
            f"{outer.name}-{fold.name}",
            fold.train,
            fold.test,
            "groups" if is_one_group else "nothing",
        )
        for fold in group_folds(
            own.replace(group_names=("",) * (1 + own.groups.max())), _FOLDS_WITHIN
        )
        if _can_learn(fold.train, dataset)
    ]


def _together(folds: Sequence[Fold]) -> Fold:
    """Hold out the rows of several folds at once."""
    names = sorted(fold.name for fold in folds)
    return Fold(
        "-".join(names) if len(names) < 3 else f"{names[0]}-{digest(repr(names))[:6]}",
        functools.reduce(np.intersect1d, (fold.train for fold in folds)),
        functools.reduce(np.union1d, (fold.test for fold in folds)),
        max((fold.shares for fold in folds), key=("nothing", "groups", "recordings").index),
    )


def _can_learn(rows: Array, dataset: Dataset) -> bool:
    """Return whether some rows have every class, or different numbers."""
    return len(np.unique(dataset.labels[rows])) >= max(2, len(dataset.classes))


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


def are_scored_together(labels_by_fold: Sequence[Array]) -> bool:
    """Return whether some fold lacks a class, or has too few numbers to be scored by itself."""
    labels = np.unique(np.concatenate(labels_by_fold))
    needed = min(len(labels), _FEWEST_NUMBERS) if labels.dtype.kind == "f" else len(labels)
    return any(len(np.unique(own)) < needed for own in labels_by_fold)


def has_one_label_each(units: Array, labels: Array) -> bool:
    return not any(np.ptp(labels[rows]) for _, rows in rows_by_value(units))


def independent_units(dataset: Dataset, rows: Array, blocks: int) -> Array:
    """Give rows that share their luck one number, which is that of the first of them.

    Those of a recording with one label do. Any other recording is cut into runs of neighbours, so
    that all rows make about so many `blocks`.
    """
    of_rows = dataset.timeline.recording[rows] if dataset.timeline else dataset.groups[rows]
    units, size = np.empty(len(rows), dtype=int), -(-len(rows) // blocks)
    for _, own in rows_by_value(of_rows):
        length = size if np.ptp(dataset.labels[rows[own]]) else len(own)
        units[own] = rows[own[np.arange(len(own)) // length * length]]
    return units


def labels_of_groups(labels: Array, groups: Array) -> Array | None:
    """Give each group's commonest label, by the group's number, if most groups have only one."""
    values, codes = np.unique(labels, return_inverse=True)
    pairs, counts = np.unique(groups * len(values) + codes, return_counts=True)
    pairs = pairs[np.argsort(counts, kind="stable")]
    kinds = np.bincount(pairs // len(values))
    if 2 * (kinds == 1).sum() <= (kinds > 0).sum():
        return None
    found = np.full(len(kinds), UNKNOWN, dtype=labels.dtype)
    found[pairs // len(values)] = values[pairs % len(values)]  # the last assignment counts
    return found


def _blocks(labels: Array) -> Array:
    """Number up to five runs of each class's neighbouring rows, as `StratifiedKFold` does."""
    in_order = [label for label in dict.fromkeys(labels.tolist()) if label != UNKNOWN]
    rows = [np.flatnonzero(labels == label) for label in in_order]
    n_blocks = max(2, min(MOST_FOLDS, *map(len, rows)))
    blocks, dealt = np.zeros(len(labels), dtype=int), 0
    for own in rows:
        blocks[own] = np.sort((dealt + np.arange(len(own))) % n_blocks)
        dealt += len(own)
    return blocks
