"""Out-of-fold predictions: all that a score, an interval or a figure is made from."""

import itertools
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from common.data.dataset import Dataset
from common.data.folds import are_scored_together, labels_of_groups
from common.data.timeline import Timeline, rows_by_value
from common.pipeline import Array

Rule: TypeAlias = dict[str, Any]
"""How probabilities become decisions, such as a threshold. Empty for the problem's default."""


@dataclass(frozen=True, eq=False)
class ScoredRows:
    """One target's held-out rows, fold after fold.

    The fields are those of a Dataset, and `folds` holds each row's fold, counted from zero.
    Windows of recordings are told apart by the `timeline`, and other examples by their `ids`.
    """

    labels: Array
    groups: Array
    folds: Array
    classes: tuple[str, ...]
    group_names: tuple[str, ...]
    group_kind: str
    strata: tuple[int, ...]
    ids: tuple[str, ...] = ()
    timeline: Timeline | None = None
    is_open_to_leaks: bool = False  # whether some fold has one recording on both of its sides
    classes_are_texts: bool = False
    shares: Array | None = None

    @classmethod
    def of(cls, dataset: Dataset, rows_by_fold: Sequence[Array]) -> "ScoredRows":
        rows = np.concatenate(rows_by_fold)
        ids = [] if dataset.sources[0].base.preparation.origin == "recordings" else dataset.ids
        return cls(
            dataset.labels[rows],
            dataset.groups[rows],
            np.repeat(range(len(rows_by_fold)), [len(each) for each in rows_by_fold]),
            dataset.classes,
            dataset.group_names,
            dataset.group_kind,
            dataset.strata,
            tuple(ids[row] for row in rows) if ids else (),
            dataset.timeline and dataset.timeline.take(rows),
            classes_are_texts=dataset.classes_are_texts,
            shares=None if dataset.shares is None else dataset.shares[rows],
        )

    def check(self) -> None:
        """Raise an error if the fields, as a file has given them, do not agree."""
        count, timeline = len(self.labels), self.timeline
        numbered = [(self.groups, len(self.group_names)), (self.folds, 100 * count)]
        numbered += [] if self.has_numbers else [(self.labels + 1, len(self.classes) + 1)]
        others = [self.labels, *([timeline.onset_s] if timeline else [])]
        if timeline:
            numbered += [(timeline.recording, len(timeline.recordings))]
            numbered += [(timeline.view, len(timeline.views))]
        agrees = (
            all(own.dtype.kind in "iu" and 0 <= own.min() <= own.max() < n for own, n in numbered)
            and all(own.shape == (count,) for own in (*others, *(own for own, _ in numbered)))
            and len(self.ids) in (0, count)
            and len(self.strata) in (0, len(self.group_names))
            and (self.shares is None or self.shares.shape == (count, len(self.classes)))
            and np.isfinite(self.labels).all()
        )
        if not agrees:
            raise ValueError("its rows do not agree")

    @property
    def has_numbers(self) -> bool:
        """Whether the labels are numbers that were predicted, and not classes."""
        return bool(self.labels.dtype.kind == "f")

    @cached_property
    def scored_folds(self) -> Array:
        """Each row's fold, or zero for all if some fold cannot be scored by itself."""
        by_fold = [self.labels[own] for _, own in rows_by_value(self.folds)]
        return self.folds * (not are_scored_together(by_fold))

    @cached_property
    def group_classes(self) -> Array | None:
        """Each group's class, by the group's number, if groups have one each."""
        return None if self.has_numbers else labels_of_groups(self.labels, self.groups)


@dataclass(frozen=True, eq=False)
class HeldOut:
    """One cell's predictions for some scored rows. `rules` has one for each fold, or is empty."""

    rows: ScoredRows
    probabilities: Array  # (rows, classes); without classes, one column of predicted numbers
    rules: tuple[Rule, ...] = ()

    @property
    def timeline(self) -> Timeline:
        """The rows' timeline. It asserts that there is one, which only clips lack."""
        assert self.rows.timeline is not None
        return self.rows.timeline

    def check(self, *, is_whole: bool) -> None:
        """Do as `ScoredRows.check` does. A cell that is not whole has NaN in some folds."""
        rows, values = self.rows, self.probabilities
        width = 1 if rows.has_numbers else len(rows.classes)
        if values.shape != (len(rows.labels), width) or (
            is_whole and not np.isfinite(values).all()
        ):
            raise ValueError("its predictions are not those of its rows")

    def rule(self, row: int) -> Rule:
        return self.rules[self.rows.folds[row]] if self.rules else {}

    def take(self, kept: Array) -> "HeldOut":
        """Keep some of the rows, under the same numbers for their groups and folds."""
        rows = self.rows
        some = replace(
            rows,
            labels=rows.labels[kept],
            groups=rows.groups[kept],
            folds=rows.folds[kept],
            ids=tuple(rows.ids[row] for row in kept) if rows.ids else (),
            timeline=rows.timeline and rows.timeline.take(kept),
            shares=None if rows.shares is None else rows.shares[kept],
        )
        return HeldOut(some, self.probabilities[kept], self.rules)

    @classmethod
    def pooled(cls, parts: Collection["HeldOut"]) -> "HeldOut":
        """Join several targets into one, in which each keeps its own groups, folds and rules."""
        rows = [part.rows for part in parts]
        n_folds = [int(r.folds.max()) + 1 for r in rows]
        timelines = [r.timeline for r in rows if r.timeline]
        shares = [r.shares for r in rows if r.shares is not None]
        joined = ScoredRows(
            np.concatenate([r.labels for r in rows]),
            _renumbered([r.groups for r in rows], [len(r.group_names) for r in rows]),
            _renumbered([r.folds for r in rows], n_folds),
            rows[0].classes,
            tuple(name for r in rows for name in r.group_names),
            rows[0].group_kind,
            tuple(stratum for r in rows for stratum in r.strata),
            tuple(itertools.chain.from_iterable(r.ids for r in rows)),
            Timeline.concatenate(timelines) if timelines else None,
            classes_are_texts=rows[0].classes_are_texts,
            shares=np.vstack(shares) if shares else None,
        )
        rules = (rule for p, n in zip(parts, n_folds, strict=True) for rule in p.rules or [{}] * n)
        return cls(joined, np.concatenate([part.probabilities for part in parts]), tuple(rules))


def _renumbered(numbers: Sequence[Array], counts: Sequence[int]) -> Array:
    firsts = itertools.accumulate(counts, initial=0)
    return np.concatenate([each + first for each, first in zip(numbers, firsts, strict=False)])


PostProcessor: TypeAlias = Callable[[HeldOut], Rule]
"""A function that chooses a rule from predictions, all of which are for training rows."""
