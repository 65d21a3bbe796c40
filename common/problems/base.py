"""The interface between a problem and the engine."""

import itertools
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

import numpy as np

from common.cache.index import FileIndex
from common.data.arrays import ArraySource
from common.data.dataset import Dataset
from common.data.folds import Fold
from common.data.source import Layout
from common.data.timeline import rows_by_value
from common.errors import InputError, leave_out, some, suggest
from common.options import Options
from common.pipeline import Array, Pipeline
from common.problems.decision import Decision
from common.results.charts import Chart, ReportTable
from common.results.held_out import HeldOut, PostProcessor, Rule
from common.results.mistakes import Mistake, confident_mistakes

Leaderboard: TypeAlias = Mapping[str, Mapping[str, HeldOut]]
"""Each cell's held-out predictions by target, under the cell's name, the best cell first."""


@dataclass(frozen=True)
class DataRequest:
    """What a command asks a problem to load."""

    data: Path | Dataset
    files: FileIndex
    subjects: Sequence[str] = ()  # only these; by default all
    variant: Hashable = None  # as `Problem.variant` gave it
    predicts: bool = False  # whether the examples to predict are wanted too
    for_model: str | None = None  # the target of a model file, if only that model will predict
    only_predicts: bool = False  # whether a target with nothing to predict is of no use
    listed: Sequence[Path] = ()  # all of the data's recordings, once a problem has listed them

    @property
    def path(self) -> Path:
        """The data, for a problem that reads files."""
        if isinstance(self.data, Dataset):
            raise InputError("A Dataset's problem is trials. Leave out problem=.")
        return self.data


@dataclass(frozen=True, eq=False)
class Predictions:
    """One model's probabilities for the examples of one source."""

    examples: Dataset
    probabilities: Array  # (examples, classes)
    classes: tuple[str, ...]
    rule: Rule = field(default_factory=dict)

    def decision(self, **found: Any) -> Decision:
        return Decision(self.probabilities, self.examples.required_timeline.onset_s, **found)


class Problem(ABC):
    """How to load a Dataset, fold it and score it, and how to write and draw predictions."""

    name: ClassVar[str]
    options_class: ClassVar[type[Options]] = Options
    splits: ClassVar[tuple[str, ...]]  # the first is the default
    default_pipeline: ClassVar[str]
    default_classifier: ClassVar[str]
    auto_cells: ClassVar[tuple[tuple[str, str], ...]] = ()  # if the general ones do not suit it
    unlabelled_examples: ClassVar[str]  # how the user supplies what is to be predicted

    score_name: ClassVar[str]
    lowest_score = 0.0  # the highest is 1
    is_only_scoring = False  # a trained model, whose data need not have every class
    postprocessor: PostProcessor | None = None  # fitted by a cross-validation within each fold

    def __init__(self, options: Mapping[str, Any] | None = None, split: str | None = None) -> None:
        self.options: Any = self.options_class.read(options or {}, of=f"the problem {self.name}")
        self.split = split or self.splits[0]  # `load` may choose a default that suits the data
        if not isinstance(self.split, str):
            raise InputError(
                f"Only the problems trials and labels take a splitter. For {self.name}, choose "
                f"from: {', '.join(self.splits)}."
            )
        if self.split not in self.splits:
            raise InputError(f"There is no split '{split}'. {suggest(self.split, self.splits)}")

    @abstractmethod
    def load(self, request: DataRequest) -> list[Dataset]:
        """Check the data, and make a Dataset for each target: what one model is trained for."""

    @abstractmethod
    def folds(self, dataset: Dataset) -> list[Fold]:
        """Divide a target's labelled examples for cross-validation."""

    @abstractmethod
    def scores(self, held_out: HeldOut, weights: Array) -> dict[str, Array]:
        """Compute each measure for each row of `weights`, which says how often each group counts.

        `weights` is shaped (draws, groups). The first measure, `score`, ranks the cells. Where that
        is a mean over subjects, the measure `pooled` may give it for all of them together.
        """

    @abstractmethod
    def outputs(self, cell: str, predictions: Sequence[Predictions]) -> dict[str, bytes]:
        """Make the files that `predict` writes for one cell, by their paths in its folder."""

    @staticmethod
    @abstractmethod
    def simulate(folder: Path) -> dict[str, Any]:
        """Write the demo's data, the same bytes each time, and return the settings for it."""

    def scores_by_group(self, held_out: HeldOut) -> Array:
        """Score each group on its own. One that has no rows, or no defined score, gets NaN."""
        scores = np.full(len(held_out.rows.group_names), np.nan)
        for group, rows in rows_by_value(held_out.rows.groups):
            name, own = held_out.rows.group_names[group], held_out.take(rows)
            alone = replace(own.rows, groups=0 * own.rows.groups, group_names=(name,), strata=(0,))
            scores[group] = self.scores(replace(own, rows=alone), np.ones((1, 1)))["score"][0]
        return scores

    def count_answers(self, held_out: HeldOut) -> int:
        """Count the answers that a score is made of: by default, one for each example."""
        return len(held_out.rows.labels)

    def describe_score(self, classes: Sequence[str]) -> str:
        """Say what the score is, to complete the report's sentence "The score is the …"."""
        return self.score_name

    def variant(self, pipeline: Pipeline) -> Hashable:
        """Return a key for the version of the data that a pipeline needs. Each is loaded once."""
        return None

    def adapt(self, pipeline: Pipeline, dataset: Dataset, *, takes_signals: bool) -> Pipeline:
        """Add to a pipeline whatever the problem's protocol asks for.

        `takes_signals` says that the classifier takes any channels, and not one table.
        """
        return pipeline

    def for_model(self, given: ArraySource, trained_on: Layout) -> tuple[slice, Layout]:
        """Say which samples of some arrays a model takes, and with which channels and rate."""
        return slice(None), trained_on

    def mistakes(self, held_out: HeldOut) -> Iterator[Mistake]:
        """Find a cell's errors on one target: by default, the worst of each recording or group."""
        timeline = held_out.rows.timeline
        units = rows_by_value(timeline.recording if timeline else held_out.rows.groups)
        return confident_mistakes(held_out, (rows for _, rows in units), are_averaged=False)

    def charts(self, leaderboard: Leaderboard) -> Iterator[Chart]:
        """Draw the report's figures."""
        return iter(())

    def tables(self, leaderboard: Leaderboard) -> Iterator[ReportTable]:
        """Make tables for the terminal and the report."""
        return iter(())


def leaders(leaderboard: Leaderboard, most: int = 12) -> dict[str, HeldOut]:
    """List the best cells, each with the predictions for all its targets as one."""
    best = itertools.islice(leaderboard.items(), most)
    return {cell: HeldOut.pooled(by_target.values()) for cell, by_target in best}


def leader(leaderboard: Leaderboard) -> tuple[str, HeldOut]:
    return leaders(leaderboard, 1).popitem()


def select_subjects(names: Sequence[str], wanted: Collection[str], data: object) -> list[str]:
    """List the subjects that --target asks for, in the data's order; by default all."""
    composed = {unicodedata.normalize("NFC", name): name for name in names}
    asked = {unicodedata.normalize("NFC", name) for name in wanted}
    if unknown := asked - composed.keys():
        raise InputError(
            f"There is no target '{min(unknown)}' in {data}. {suggest(min(unknown), names)}"
        )
    if others := [name for key, name in composed.items() if asked and key not in asked]:
        leave_out(f"The subject{'s' if len(others) > 1 else ''} {some(others)}: not asked for.")
    return [name for key, name in composed.items() if not asked or key in asked]
