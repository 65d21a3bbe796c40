"""What every scoring offers. Only `scores` has no default."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar, TypeAlias

import numpy as np

from common.data.dataset import Dataset
from common.data.timeline import rows_by_value
from common.pipeline import Array
from common.problems.decision import Decision, Event, Predictions
from common.problems.scorings.alarm import Alarm
from common.results.charts import Chart, ReportTable
from common.results.held_out import HeldOut, PostProcessor, Rule, ScoredRows
from common.results.mistakes import Mistake, confident_mistakes
from common.results.scorers import accuracy, mean_over_folds, usual_positive

Leaderboard: TypeAlias = Mapping[str, Mapping[str, HeldOut]]
"""Each cell's held-out predictions by target, under the cell's name, the best cell first."""


class Scoring(ABC):
    """The part of a problem that says what is predicted, and what a prediction is worth."""

    score_name: ClassVar[str]  # to complete the report's sentence "The score is the …"
    label_kind: ClassVar[str] = "classes"  # for numbers, subclass `NumberScoring`
    takes_scorers: ClassVar[bool] = False  # whether it heeds the setting `score`
    # Whether it compares each answer with its label. A scoring of whole events does not.
    goes_by_labels: ClassVar[bool] = True
    by_recording: ClassVar[bool] = False  # whether a recording's examples give one answer together
    # The class whose probability the report plots for a mistake; by default the true one.
    watched_class: ClassVar[int | None] = None

    score_range = (0.0, 1.0)  # the lowest and the highest score, either of which may be infinite
    postprocessor: PostProcessor | None = None  # fitted by a cross-validation within each fold

    def __init__(self, options: Any) -> None:
        self.options = options

    @property
    def unit(self) -> str:
        """What gets one answer each, in the plural."""
        return "recordings" if self.by_recording else "trials"

    @abstractmethod
    def scores(self, held_out: HeldOut, weights: Array) -> dict[str, Array]:
        """Compute each measure for each row of `weights`, which says how often each group counts.

        `weights` is shaped (draws, groups). The measure `score` ranks the cells, the highest first.
        Where that is a mean over subjects, the measure `pooled` may give it for all of them
        together.

        `held_out` has a row for each example, and `answers` makes those one for each recording. It
        may be a single group's, which gets NaN if it has no score. To find the level of chance, it
        may give all rows the same answer, which must get a number.
        """

    def labelled(self, dataset: Dataset) -> Dataset:
        """Turn the labels that a loader has found into those that a model learns."""
        return dataset

    def check_training(self, dataset: Dataset) -> None:  # noqa: B027
        """Refuse labels from which nothing can be learnt, and warn of those that look mistaken."""

    def check_score(self, dataset: Dataset) -> None:  # noqa: B027
        """Refuse a score that does not suit the labels, before any work is spent."""

    def answers(self, held_out: HeldOut) -> HeldOut:
        """Give the held-out rows as they are scored: by example, or averaged by recording."""
        return mean_by_recording(held_out) if self.by_recording else held_out

    def count_answers(self, held_out: HeldOut) -> int:
        """Count the answers that a score is made of."""
        return len(held_out.timeline.recordings if self.by_recording else held_out.rows.labels)

    def blind_answers(self, rows: ScoredRows) -> list[Array]:
        """List the answers that ignore the signal. The best of them gives the level of chance."""
        shares = np.bincount(rows.labels[rows.labels >= 0], minlength=len(rows.classes))
        return [shares / max(1, shares.sum()), *np.eye(len(shares))[shares > 0]]

    def scores_by_group(self, held_out: HeldOut) -> Array:
        """Score each group on its own. One that has no rows, or no defined score, gets NaN."""
        scores = np.full(len(held_out.rows.group_names), np.nan)
        for group, rows in rows_by_value(held_out.rows.groups):
            name, own = held_out.rows.group_names[group], held_out.take(rows)
            alone = replace(own.rows, groups=0 * own.rows.groups, group_names=(name,), strata=(0,))
            scores[group] = self.scores(replace(own, rows=alone), np.ones((1, 1)))["score"][0]
        return scores

    def describe(self, rows: ScoredRows) -> str:
        """Say what the score is, as `score_name` does, where that depends on the labels."""
        return self.score_name

    def positive(self, rows: ScoredRows) -> int | None:
        """Find which of two classes sensitivity is about. With more classes, there is none."""
        if len(rows.classes) != 2 or not self.goes_by_labels:
            return None
        return usual_positive(rows.classes)

    def recall(self, held_out: HeldOut, label: int, weights: Array) -> Array:
        """Compute the share of one class that gets its label, for each row of `weights`."""
        units = self.answers(held_out)
        if not len(own := np.flatnonzero(units.rows.labels == label)):
            return np.full(len(weights), np.nan)
        units = replace(units, rows=replace(units.rows, folds=units.rows.scored_folds))
        return mean_over_folds(accuracy, units.take(own), weights)

    def over_folds(self, name: str, rows: ScoredRows) -> str:
        """Describe a score that `mean_over_folds` computes."""
        if np.ptp(rows.scored_folds):
            return f"mean {name} of each fold's held-out {self.unit}"
        return f"{name} of all held-out {self.unit} together"

    def decide(self, predicted: Predictions) -> Decision:
        """Turn the probabilities of one recording's examples into its label, or into its events."""
        rows, timeline = predicted.probabilities, predicted.examples.required_timeline
        rows = predicted.mean(np.arange(len(rows)))[np.newaxis] if self.by_recording else rows
        labels = predicted.answers(rows)
        confidences = rows.max(axis=1).tolist() if predicted.classes else [None] * len(rows)
        if self.by_recording:
            return predicted.decision(label=labels[0], confidence=confidences[0])
        each = zip(timeline.onset_s.tolist(), labels, confidences, strict=True)
        return predicted.decision(
            events=[Event(onset_s, timeline.window_s, *answer) for onset_s, *answer in each]
        )

    def alarm(self, rule: Rule, step_s: float) -> Alarm | None:
        """Make the switch that finds events in a stream's windows, if there are any to find."""
        return None

    def mistakes(self, held_out: HeldOut) -> Iterator[Mistake]:
        """Find a cell's errors on one target: the worst of each recording, or of each group."""
        timeline = held_out.rows.timeline
        units = rows_by_value(timeline.recording if timeline else held_out.rows.groups)
        rows = (own for _, own in units)
        found = confident_mistakes(held_out, rows, are_averaged=self.by_recording)
        watched = self.watched_class
        return found if watched is None else (replace(each, watched=watched) for each in found)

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


def mean_by_recording(held_out: HeldOut) -> HeldOut:
    """Average each recording's windows, apart for each fold and each choice of its channels."""
    timeline = held_out.timeline
    keys = np.column_stack([timeline.recording, held_out.rows.folds, timeline.view])
    _, firsts, unit, counts = np.unique(keys, True, True, True, axis=0)
    sums = np.zeros((len(counts), held_out.probabilities.shape[1]))
    np.add.at(sums, unit.ravel(), held_out.probabilities)
    return replace(held_out.take(firsts), probabilities=sums / counts[:, np.newaxis])
