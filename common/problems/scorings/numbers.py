"""The scoring of predicted numbers."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from common.data.column_features import check_numbers
from common.data.dataset import EVERYONE, Dataset
from common.data.timeline import rows_by_value
from common.errors import InputError
from common.io.columns import find_heading, read_cells
from common.pipeline import Array
from common.problems.choices import plain_score_name, try_metric
from common.problems.scorings.base import Leaderboard, Scoring, leader
from common.problems.scorings.over_time import charts_over_time
from common.results.charts import COLOURS, Chart, ReportTable, new_figure
from common.results.held_out import HeldOut, ScoredRows
from common.results.mistakes import Mistake
from common.results.regression import mean_absolute_error, metric_of_numbers, r2
from common.results.scorers import mean_over_folds, range_of

_MOST_DOTS = 2000  # more are drawn as a density


class NumberScoring(Scoring):
    """A scoring of numbers. They are the rows' `labels`, and the one column of `probabilities`."""

    label_kind = "numbers"

    def labelled(self, dataset: Dataset) -> Dataset:
        """Read each label as a number. A table's column has them with its decimal mark resolved."""
        heading = find_heading(dataset.label_column or "", dataset.columns)
        cells = (
            dataset.columns[heading]
            if heading
            else np.array(read_cells(dataset.classes), object)[dataset.labels]
        )
        cells = np.array(
            [int(c) if isinstance(c, str) and c.isdecimal() else c for c in cells], object
        )
        what = f"With label-kind=numbers, the {f'column {heading!r}' if heading else 'labels'}"
        check_numbers(cells, dataset, what, "Or name another column with --column label=HEADING.")
        return dataset.replace(labels=cells.astype(float), classes=(), classes_are_texts=False)

    def check_training(self, dataset: Dataset) -> None:
        if not np.ptp(dataset.labels):
            whose = "" if dataset.target == EVERYONE else f" of {dataset.target}"
            raise InputError(
                f"All labelled examples{whose} have the number {dataset.labels[0]:g}, so there is "
                "nothing to learn. Add examples with others, or choose the split subjects."
            )

    def blind_answers(self, rows: ScoredRows) -> list[Array]:
        truth = self.answers(HeldOut(rows, rows.labels[:, np.newaxis])).rows.labels
        return [np.array([truth.mean()]), np.array([np.median(truth)])]

    def mistakes(self, held_out: HeldOut) -> Iterator[Mistake]:
        truth, given = held_out.rows.labels, held_out.probabilities[:, 0]
        for _, rows in rows_by_value(held_out.timeline.recording):
            row = int(rows[np.abs(given[rows] - truth[rows]).argmax()])
            answer = given[rows].mean() if self.by_recording else given[row]
            if error := answer - truth[row]:
                kind = "too high" if error > 0 else "too low"
                yield Mistake(kind, f"{truth[row]:.4g}, taken for {answer:.4g}", abs(error), row, 0)

    def tables(self, leaderboard: Leaderboard) -> Iterator[ReportTable]:
        units = self.answers(leader(leaderboard)[1])
        truth, given = units.rows.labels, units.probabilities[:, 0]
        rows = [
            [name, *(f"{figure:.4g}" for figure in (own.mean(), own.std(), own.min(), own.max()))]
            for name, own in {"true": truth, "predicted": given, "error": given - truth}.items()
        ]
        yield ReportTable(
            f"The leader's {len(truth):,} {self.unit}", ["", "mean", "SD", "least", "most"], rows
        )

    def charts(self, leaderboard: Leaderboard) -> Iterator[Chart]:
        cell, held_out = leader(leaderboard)
        units = self.answers(held_out)
        truth, given = units.rows.labels, units.probabilities[:, 0]
        figure = new_figure(5, is_wide=False)
        panel = figure.subplots()
        if len(truth) > _MOST_DOTS:
            cells = panel.hexbin(
                truth, given, gridsize=40, cmap="Blues", bins="log", linewidths=0.2
            )
            bar = figure.colorbar(cells, ax=panel, shrink=0.7, format="{x:g}")
            bar.set_label(self.unit.capitalize())
            bar.minorticks_off()
        else:
            panel.scatter(
                truth,
                given,
                16,
                COLOURS[0],
                alpha=max(0.25, min(0.8, 100 / len(truth))),
                linewidths=0,
            )
        least, most = min(truth.min(), given.min()), max(truth.max(), given.max())
        limits = least - 0.04 * (most - least), most + 0.04 * (most - least)
        panel.plot(limits, limits, color="0.4", linestyle=":", linewidth=1)
        panel.set(xlabel="True", ylabel="Predicted", xlim=limits, ylim=limits, aspect="equal")
        caption = f"Held-out {self.unit} of {cell}. Perfect answers would lie on the dotted line."
        yield Chart("Predicted against true", caption, figure)
        yield from charts_over_time(cell, held_out)


class Numbers(NumberScoring):
    """A scoring in which each example's number is predicted, and any scorer says how well."""

    takes_scorers = True

    def __init__(self, options: Any) -> None:
        super().__init__(options)
        self._score = options.score or "r2"
        self.score_range = range_of(self._score)

    def check_score(self, dataset: Dataset) -> None:
        truth = np.linspace(dataset.labels.min(), dataset.labels.max(), 12)
        truth += 0.01 * np.ptp(truth) * np.sqrt(np.arange(12) % 3)  # so that no scorer sees classes
        try_metric(
            self.options.score,
            lambda answers: metric_of_numbers(self._score)(truth, answers[:, np.newaxis]),
            right=0.9 * truth + 0.1 * truth.mean(),
            wrong=0.9 * truth[::-1] + 0.1 * truth.mean(),
            on="numbers",
            other="r2 or neg_mean_absolute_error",
        )

    def scores(self, held_out: HeldOut, weights: Array) -> dict[str, Array]:
        units = self.answers(held_out)
        return {
            "score": mean_over_folds(metric_of_numbers(self._score), units, weights),
            "r2": mean_over_folds(r2, units, weights[:1]),
            "mean_absolute_error": mean_over_folds(mean_absolute_error, units, weights[:1]),
        }

    def describe(self, rows: ScoredRows) -> str:
        name = "R²" if self._score == "r2" else plain_score_name(self._score)
        return self.over_folds(name, rows)


class NumbersByRecording(Numbers):
    """The scoring of one number for each recording, which is the mean of its windows' numbers."""

    by_recording = True
