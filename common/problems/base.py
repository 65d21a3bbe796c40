"""The interface between a problem and the engine."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

from common.data.dataset import Examples, Fold, Source
from common.errors import InputError, suggest
from common.io.files import Surveyor
from common.options import Options
from common.pipeline import Array, Pipeline
from common.results.charts import Chart, ReportTable
from common.results.held_out import HeldOut, Rule

Leaderboard: TypeAlias = Mapping[str, Mapping[str, HeldOut]]
"""Each cell's predictions by target, under the cell's name, the best cell first."""


class Target(ABC):
    """What one model is trained for, such as a subject."""

    EVERYONE = "all"  # the name of a target that is not one subject's

    name: str

    @abstractmethod
    def labelled(self, pipeline: Pipeline) -> Examples:
        """Pipelines that ask for the same examples get the same object."""

    @abstractmethod
    def unlabelled(self, pipeline: Pipeline) -> tuple[Source, ...]:
        """The examples to predict; there may be none."""


@dataclass(frozen=True, eq=False)
class Predictions:
    """One model's predictions for unlabelled examples."""

    source: Source
    probabilities: Array  # (examples, classes)
    classes: tuple[str, ...]
    rule: Rule = field(default_factory=dict)


class Problem(ABC):
    """What the examples are, how they are split and scored, and how predictions are written."""

    name: ClassVar[str]
    options_class: ClassVar[type[Options]] = Options
    splits: ClassVar[tuple[str, ...]]  # the first is the default
    default_pipeline: ClassVar[str]
    default_classifier: ClassVar[str]
    unlabelled_examples: ClassVar[str]  # how the user supplies what is to be predicted
    score_name: ClassVar[str]
    lowest_score: ClassVar[float] = 0.0  # the highest is 1

    def __init__(self, options: Mapping[str, Any] | None = None, split: str | None = None) -> None:
        self.options: Any = self.options_class.read(options or {}, of=f"the problem {self.name}")
        self.split = split or self.splits[0]
        if self.split not in self.splits:
            raise InputError(f"There is no split '{split}'. {suggest(self.split, self.splits)}")

    @staticmethod
    @abstractmethod
    def simulate(folder: Path) -> dict[str, Any]:
        """Write the demo's data, the same bytes each time, and return the settings for it."""

    @abstractmethod
    def targets(
        self, data: Path, files: Surveyor, subjects: Sequence[str], *, for_model: str | None = None
    ) -> list[Target]:
        """For these subjects, or for all; at least one.

        `for_model` is the target that a model file serves, in which case nothing will be trained.
        """

    @abstractmethod
    def folds(self, target: str, examples: Examples) -> list[Fold]: ...

    @abstractmethod
    def scores(self, held_out: HeldOut, weights: Array) -> dict[str, Array]:
        """Each measure for each row of `weights`, which says how often each group counts.

        `weights` is shaped (draws, groups). The first measure, `score`, ranks the cells.
        """

    @abstractmethod
    def outputs(self, cell: str, predictions: Sequence[Predictions]) -> dict[str, bytes]:
        """The files that `predict` writes for one cell, by their paths within the output folder."""

    @abstractmethod
    def charts(self, ranked: Leaderboard) -> Iterator[Chart]:
        """The report's figures."""

    def tables(self, ranked: Leaderboard) -> Iterator[ReportTable]:
        """Tables for the terminal and the report."""
        return iter(())

    def adapted(self, pipeline: Pipeline, examples: Examples, *, as_signals: bool) -> Pipeline:
        """The pipeline with whatever the problem's protocol adds to it.

        `as_signals` says that the classifier takes any channels, and not one table.
        """
        return pipeline

    def tuning_folds(self, target: str, examples: Examples, outer: Fold | None) -> list[Fold]:
        """Folds for `tune`. They must not train on the groups that `outer` holds out."""
        return []

    def tune(self, held_out: HeldOut) -> Rule:
        """The rule that does best on these predictions, all of which are for training rows."""
        return {}


def leaders(ranked: Leaderboard, most: int = 12) -> dict[str, HeldOut]:
    """The best cells, each with the predictions for all its targets as one."""
    best = itertools.islice(ranked.items(), most)
    return {cell: HeldOut.pooled(by_target.values()) for cell, by_target in best}


def leader(ranked: Leaderboard) -> tuple[str, HeldOut]:
    return leaders(ranked, 1).popitem()
