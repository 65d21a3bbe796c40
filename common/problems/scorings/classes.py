"""The scoring of any number of classes, by any of scikit-learn's scorers."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from common.data.dataset import EVERYONE, Dataset
from common.data.given import listing
from common.errors import InputError, suggest, warn
from common.io.columns import read_cells
from common.pipeline import Array
from common.problems.choices import plain_score_name, try_metric
from common.problems.scorings.base import Leaderboard, Scoring, leader, leaders
from common.problems.scorings.over_time import charts_over_time
from common.results.charts import (
    MOST_CURVES,
    Chart,
    ReportTable,
    confusion_table,
    draw_confusion,
    new_figure,
    roc_chart,
)
from common.results.held_out import HeldOut, ScoredRows
from common.results.scorers import (
    MOST_WEIGHTED_GROUPS,
    OWN_METRICS,
    confusion,
    mean_over_folds,
    metric_for,
    range_of,
    weighted,
)

_SPELT_OUT = {"roc_auc": "AUC", "balanced_accuracy": "balanced accuracy"}
_OF_ONE_CLASS = ("recall", "precision", "f1", "jaccard", "average_precision")
_FEWEST_MISTAKEN = 5  # classes, from which they may be numbers that were taken for classes


class Classes(Scoring):
    """A scoring in which each example's class is predicted, and any scorer says how well."""

    takes_scorers = True

    def __init__(self, options: Any) -> None:
        super().__init__(options)
        self.score_range = range_of(options.score or "balanced_accuracy")

    def labelled(self, dataset: Dataset) -> Dataset:
        return dataset.replace(fit_params={**dataset.fit_params, "class_names": dataset.classes})

    def check_training(self, dataset: Dataset) -> None:
        present = np.unique(dataset.labels[dataset.trained])
        if len(present) < 2:
            whose = "" if dataset.target == EVERYONE else f" of {dataset.target}"
            raise InputError(
                f"All labelled examples{whose} have the class '{dataset.classes[present[0]]}', but "
                "a classifier needs at least two classes. Add examples of another."
            )
        if _look_like_numbers(dataset):
            warn(
                f"The labels are {len(dataset.classes):,} different numbers, and each counts as a "
                "class of its own. To predict the number, set label-kind=numbers."
            )

    def check_score(self, dataset: Dataset) -> None:
        classes = dataset.classes
        self._chosen_positive(classes)
        labels = np.arange(4 * len(classes)) % len(classes)
        made_up = np.random.default_rng(0).dirichlet(np.ones(len(classes)), len(labels))
        try_metric(
            self.options.score,
            lambda answers: self._metric(dataset)(labels, answers),
            right=0.9 * np.eye(len(classes))[labels] + 0.1 * made_up,
            wrong=0.9 * np.eye(len(classes))[np.roll(labels, 1)] + 0.1 * made_up,
            on=f"the {len(classes)} classes {listing(classes)}",
            other="balanced_accuracy",
        )

    def scores(self, held_out: HeldOut, weights: Array) -> dict[str, Array]:
        units, classes = self.answers(held_out), held_out.rows.classes
        others = [name for name in OWN_METRICS if name != "roc_auc" or len(classes) == 2]
        return {
            "score": mean_over_folds(self._metric(held_out.rows), units, weights),
            **{name: mean_over_folds(OWN_METRICS[name], units, weights[:1]) for name in others},
        }

    def scores_by_group(self, held_out: HeldOut) -> Array:
        """Score all groups at once, where the score is one of the usual ones."""
        units = self.answers(held_out)
        rows, score = units.rows, self._score(held_out.rows.classes)
        count = len(rows.group_names)
        is_divided = len(np.unique(rows.groups * len(rows.folds) + rows.folds)) > count
        if (
            not (isinstance(score, str) and score in OWN_METRICS)
            or is_divided
            or count > MOST_WEIGHTED_GROUPS
        ):
            return super().scores_by_group(held_out)
        classes = np.bincount(np.unique([rows.groups, rows.labels], axis=1)[0], minlength=count)
        scores = weighted(OWN_METRICS[score], units, [np.arange(len(rows.labels))], np.eye(count))
        return np.where(classes > 1, scores, np.nan)

    def describe(self, rows: ScoredRows) -> str:
        name = plain_score_name(self._score(rows.classes))
        text = self.over_folds(_SPELT_OUT.get(name, name), rows)
        if name in _OF_ONE_CLASS and (positive := self.positive(rows)) is not None:
            return f"{text}, with {rows.classes[positive]} as the positive class"
        return text

    def positive(self, rows: ScoredRows) -> int | None:
        chosen = self._chosen_positive(rows.classes)
        return super().positive(rows) if chosen is None else chosen

    def tables(self, leaderboard: Leaderboard) -> Iterator[ReportTable]:
        units = self.answers(leader(leaderboard)[1])
        title = f"The leader's {self.unit}, class by class"
        yield confusion_table(title, confusion(units), units.rows.classes, "class")

    def charts(self, leaderboard: Leaderboard) -> Iterator[Chart]:
        best = {
            cell: self.answers(each) for cell, each in leaders(leaderboard, MOST_CURVES).items()
        }
        cell, units = next(iter(best.items()))
        classes = units.rows.classes
        figure = new_figure(min(9, 2.6 + 0.3 * len(classes)), is_wide=len(classes) > 8)
        panel = figure.subplots()
        draw_confusion(panel, confusion(units), classes)
        panel.set(xlabel="Predicted class", ylabel="True class")
        caption = f"Held-out {self.unit} of {cell}, shaded by their share of the true class."
        counts = zip(classes, confusion(units).astype(int).tolist(), strict=True)
        numbers = [["true class", *(f"given {c}" for c in classes)], *([c, *n] for c, n in counts)]
        yield Chart("Confusion matrix", caption, figure, numbers=numbers)
        if (at := self.positive(units.rows)) is not None:
            question = f"{classes[at]} against {classes[1 - at]}"
            curves = {c: (u.rows.labels == at, u.probabilities[:, at]) for c, u in best.items()}
            yield roc_chart({cell: {question: curve} for cell, curve in curves.items()})
        if not self.by_recording:
            yield from charts_over_time(*leader(leaderboard))

    def _score(self, classes: Sequence[str]) -> Any:
        return self.options.score or ("roc_auc" if len(classes) == 2 else "balanced_accuracy")

    def _metric(self, rows: Dataset | ScoredRows) -> Any:
        score, positive = self._score(rows.classes), self._chosen_positive(rows.classes)
        return metric_for(score, rows.classes, rows.classes_are_texts, positive)

    def _chosen_positive(self, classes: Sequence[str]) -> int | None:
        if (name := self.options.positive) is None:
            return None
        if len(classes) != 2:
            raise InputError(
                f"The setting 'positive' is for two classes, but there are {len(classes)}: "
                f"{listing(classes)}. Leave it out, or choose two of them."
            )
        for names in (list(classes), [each.casefold() for each in classes]):
            if found := [at for at, each in enumerate(names) if each in (name, name.casefold())]:
                return names.index(name) if name in names else found[0]
        raise InputError(f"There is no class '{name}' to be positive. {suggest(name, classes)}")


class ClassesByRecording(Classes):
    """The scoring of one class for each recording, by the mean probabilities of its windows."""

    by_recording = True


def _look_like_numbers(dataset: Dataset) -> bool:
    """Return whether the classes are many numbers, and not codes that recur evenly."""
    if len(dataset.classes) < _FEWEST_MISTAKEN or str in map(type, read_cells(dataset.classes)):
        return False
    counts = np.bincount(dataset.labels, minlength=len(dataset.classes))
    groups = np.bincount(np.unique([dataset.labels, dataset.groups], axis=1)[0])
    is_uneven = len(counts) > 2 * _FEWEST_MISTAKEN and counts.max() > 3 * counts.min()
    return bool(
        is_uneven or counts.min() <= 2 or np.median(groups) < min(2, len(dataset.group_names))
    )
