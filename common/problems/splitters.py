"""Splitters answer one question: what is held out together?"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from common.data.dataset import EVERYONE, Dataset
from common.data.folds import (
    MOST_FOLDS,
    Fold,
    declaring_shares,
    group_folds,
    grouped,
    grouped_by,
    grouped_widely,
    splitter_folds,
    without_overlap,
)
from common.data.given import listing
from common.errors import InputError, suggest, warn
from common.problems.choices import checked_split, split_name
from common.problems.loaders.base import Item, select_subjects

_WITHIN_SUBJECT = ("recordings", "blocks")


@dataclass(frozen=True)
class Splitter:
    """The part of a problem that says who shares a model, and what a fold keeps whole.

    This one has one model for all, and holds out one subject at a time.
    """

    options: Any
    split: Any = None  # as the user gave it

    splits: ClassVar[tuple[str, ...]] = ("subjects",)  # the first is the default

    def __post_init__(self) -> None:
        if not isinstance(self.split, str | None):
            raise InputError(
                "Only the problems trials and labels take a splitter. For this one, choose from: "
                f"{', '.join(self.splits)}."
            )
        if self.name not in self.splits:
            raise InputError(f"There is no split '{self.name}'. {suggest(self.name, self.splits)}")

    @property
    def name(self) -> str:
        return split_name(self.split) or self.splits[0]

    def divide(
        self, items: Sequence[Item], subjects: Collection[str], data: object
    ) -> tuple[Self, list[Item]]:
        """Keep the items of some subjects, or of all, and give each its target.

        The splitter that comes with them has its split settled, if the default depends on the data.
        """
        kept = select_subjects(items, subjects, data)
        return self, [replace(item, target=self.target_of(item.subject)) for item in kept]

    def target_of(self, subject: str) -> str:
        """Name the model that serves a subject: the subject's own, or the one for all."""
        return subject if subject and self.name in _WITHIN_SUBJECT else EVERYONE

    def grouped(self, dataset: Dataset) -> Dataset:
        """Form the groups that folds keep whole and the bootstrap draws."""
        return grouped(dataset, "subjects")

    def folds(self, dataset: Dataset) -> list[Fold]:
        """Divide a target's labelled examples for cross-validation."""
        return group_folds(dataset)


@dataclass(frozen=True)
class GeneralSplitter(Splitter):
    """A splitter by subjects, recordings, blocks or a column, or by any of scikit-learn's."""

    has_model_per_subject: bool = False

    splits: ClassVar[tuple[str, ...]] = ("subjects", "recordings", "blocks")

    def __post_init__(self) -> None:
        vars(self)["split"] = checked_split(self.split)
        if "(" not in self.name:  # which marks a splitter or a column, also where a card names one
            super().__post_init__()
        if self.options.fold_by and self.split in ("subjects", "blocks"):
            raise InputError(
                f"fold-by holds out the values of '{self.options.fold_by}', so the split "
                f"{self.split} would have no effect. Give only one of the two."
            )

    @property
    def name(self) -> str:
        if self.split is None and self.options.fold_by:
            return f"column({self.options.fold_by})"
        return super().name

    def divide(
        self, items: Sequence[Item], subjects: Collection[str], data: object
    ) -> tuple[Self, list[Item]]:
        items = select_subjects(self._with_subjects(items), subjects, data)
        labelled = list({item.name: item.subject for item in items if item.is_labelled}.values())
        known, split = set(labelled), self.split
        if split is None and not self.options.fold_by:
            within = "recordings" if len(labelled) > 1 else self.splits[-1]
            split = "subjects" if len(known) > 1 else within
        # A lone labelled subject's model serves any others, who could have none of their own.
        are_known = "" not in known and (len(known) > 1 or known == {i.subject for i in items})
        settled = replace(
            self, split=split, has_model_per_subject=split in _WITHIN_SUBJECT and are_known
        )
        return settled, [replace(item, target=settled.target_of(item.subject)) for item in items]

    def target_of(self, subject: str) -> str:
        return subject if subject and self.has_model_per_subject else EVERYONE

    def grouped(self, dataset: Dataset) -> Dataset:
        if heading := self.options.fold_by:
            cells = dataset.column(heading, "for fold-by to hold out")
            return grouped_by(dataset, list(map(str, cells)), f"values of {heading}")
        if self.name in self.splits:
            return grouped(dataset, self.name)
        return grouped_widely(dataset, ("subjects", "recordings", "blocks"))

    def folds(self, dataset: Dataset) -> list[Fold]:
        whole = self._whole_folds(dataset)
        folds = [declaring_shares(without_overlap(fold, dataset), dataset) for fold in whole]
        if any(len(a.train) < len(b.train) for a, b in zip(folds, whole, strict=True)):
            warn("Examples that overlap a held-out one in time are not trained on in its fold.")
        if self.options.fold_by and not self.has_model_per_subject:
            self._warn_of_divided_subjects(dataset, folds)
        if any(fold.shares == "recordings" for fold in folds):
            warn(
                f"The split {self.name} puts examples of one recording on both sides of a fold. "
                "They are alike, so the result is marked as open to leaks. Hold out whole "
                "recordings or subjects if you have several."
            )
        return folds

    def _with_subjects(self, items: Sequence[Item]) -> Sequence[Item]:
        """Let each file count as a subject, where several are labelled and none names one."""
        labelled = [item for item in items if item.is_labelled]
        files = {item.file for item in labelled}
        if any(item.subject for item in labelled) or len(files) < 2 or self.name in _WITHIN_SUBJECT:
            return items
        warn(
            f"No subjects are given, so each of the {len(files)} labelled files counts as its "
            "own subject. If a person has several files, scores will be too good: add a column "
            "'subject' to a manifest."
        )
        return [replace(item, subject=item.file) for item in items]

    def _whole_folds(self, dataset: Dataset) -> list[Fold]:
        if not isinstance(self.split, str | None):
            return splitter_folds(self.split, dataset)
        heading = self.options.fold_by
        if self.name not in (*self.splits, f"column({heading})"):
            raise InputError(
                f"The splitter {self.name} can be given only in Python or in a grid file, as "
                f"`split`. By name there are: {', '.join(self.splits)}."
            )
        if len(dataset.group_names) > 1:
            return group_folds(dataset, MOST_FOLDS)
        whose = "the data" if dataset.target == EVERYONE else dataset.target
        if heading:
            raise InputError(
                f"fold-by needs at least two values of '{heading}', but {whose} has only "
                f"'{dataset.group_names[0]}'. Choose another column."
            )
        others = " or ".join(self.splits[self.splits.index(self.name) + 1 :])
        raise InputError(
            f"The split {self.name} needs at least two labelled {self.name}, but {whose} has "
            f"one. Say which examples belong to which {self.name[:-1]}, add more"
            + (f", or choose the split {others}." if others else ", or only train.")
        )

    def _warn_of_divided_subjects(self, dataset: Dataset, folds: Sequence[Fold]) -> None:
        subjects = dataset.required_timeline.column(lambda each: each.subject)
        both = [np.intersect1d(subjects[fold.train], subjects[fold.test]) for fold in folds]
        if divided := [name for name in np.unique(np.concatenate(both)).tolist() if name]:
            warn(
                f"fold-by={self.options.fold_by} divides the subject(s) {listing(divided)}, who "
                "are then trained on and held out in one fold. The score says nothing about new "
                "subjects; for that, hold out subjects."
            )


class RecordingSplitter(GeneralSplitter):
    """A general splitter without blocks, for labels that hold for whole recordings."""

    splits = ("subjects", "recordings")
