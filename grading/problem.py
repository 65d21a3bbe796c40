"""One grade for each recording, by the vote of all its sequences and channels."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from common.data.dataset import Examples, Fold
from common.data.folds import by_groups
from common.errors import Faults, InputError
from common.io.atomic import stamped
from common.io.csv_text import to_csv
from common.io.files import Examine
from common.io.manifest import Listed
from common.pipeline import Array
from common.problems.base import Leaderboard, Predictions, leader
from common.problems.events import timeline_of
from common.problems.recordings import RecordingsProblem
from common.results.charts import Chart, ReportTable
from common.results.held_out import HeldOut
from grading import figures
from grading.cork import cork_recordings
from grading.flat import FlatFinder
from grading.simulate import write_infants
from grading.target import GradingOptions, GradingTarget
from grading.voting import Verdict, accuracy, confusions, kappa

_HOUR_S = 3600
_MANY_HOURS_S = 1.5 * _HOUR_S


class Grading(RecordingsProblem):
    """Recordings with one label each, from an ordered set: how severe is the background EEG?"""

    name = "grading"
    options_class = GradingOptions
    target_class = GradingTarget
    default_pipeline = "neonatal55_supervector"
    default_classifier = "voting-svm"
    score_name = "share of recordings graded correctly"

    @staticmethod
    def simulate(folder: Path) -> dict[str, Any]:
        write_infants(folder)
        return {}

    def listed(self, data: Path, faults: Faults) -> list[Listed]:
        cork = (
            None if self.options.columns else cork_recordings(data, self.options.encoding, faults)
        )
        return super().listed(data, faults) if cork is None else cork

    def examiner(self, row: Listed) -> Examine:
        options = self.options
        channels = tuple(row.channels or options.channel)
        return FlatFinder(channels, row.rate_hz or options.rate, row.unit or options.unit)

    def folds(self, target: str, examples: Examples) -> list[Fold]:
        folds, faults = by_groups(target, examples), Faults()
        for number, grade in enumerate(examples.classes):
            if len(infants := np.unique(examples.groups[examples.labels == number])) == 1:
                with faults.collecting():
                    raise InputError(
                        f"Only {examples.group_names[infants[0]]} has the grade {grade}, so no "
                        "model could learn it while that infant is held out. Check its spelling, "
                        "add another infant of that grade, or merge the grade with a neighbour."
                    )
        faults.check()
        return folds

    def scores(self, held_out: HeldOut, weights: Array) -> dict[str, Array]:
        everything, certain = (
            np.tensordot(weights, confusions(held_out, threshold), 1)
            for threshold in (0, self.options.confidence)
        )
        with np.errstate(invalid="ignore"):
            uncertain = 1 - certain.sum(axis=(1, 2)) / everything.sum(axis=(1, 2))
        return {
            "score": accuracy(everything),
            "kappa": kappa(everything),
            "share_uncertain": uncertain,
            "accuracy_when_certain": accuracy(certain),
        }

    def tables(self, ranked: Leaderboard) -> Iterator[ReportTable]:
        _, held_out = leader(ranked)
        confusion, rows = confusions(held_out).sum(axis=0), []
        for at, grade in enumerate(held_out.rows.classes):
            totals = confusion[:, at].sum(), confusion[at].sum()
            shares = (f"{confusion[at, at] / total:.3f}" if total else "–" for total in totals)
            rows.append([grade, *shares, *(f"{count:.0f}" for count in confusion[at])])
        given = (f"given {grade}" for grade in held_out.rows.classes)
        yield ReportTable(
            "The leader, grade by grade", ["grade", "precision", "recall", *given], rows
        )

    def charts(self, ranked: Leaderboard) -> Iterator[Chart]:
        cell, held_out = leader(ranked)
        yield figures.decision_chart(cell, held_out, self.options.confidence)
        yield figures.votes_chart(held_out)

    def outputs(self, cell: str, predictions: Sequence[Predictions]) -> dict[str, bytes]:
        grades = predictions[0].classes
        columns = [
            "grade",
            "confidence",
            "first_choice",
            "second_choice",
            *(f"share_{g}" for g in grades),
        ]
        whole: list[list[object]] = [["recording", *columns]]
        hourly: list[list[object]] = [["recording", "hour", *columns]]
        for predicted in predictions:
            timeline = timeline_of(predicted)
            (scene,), hours = timeline.scenes, (timeline.centre_s // _HOUR_S).astype(int)
            whole.append([scene.name, *self._row(predicted.probabilities, grades)])
            for hour in np.unique(hours).tolist() if scene.duration_s > _MANY_HOURS_S else ():
                hourly.append(
                    [
                        scene.name,
                        hour + 1,
                        *self._row(predicted.probabilities[hours == hour], grades),
                    ]
                )
        folder = stamped("grades", cell)
        tables = {"grades": whole, "hourly": hourly}
        return {
            f"{folder}/{name}.csv": to_csv(rows) for name, rows in tables.items() if len(rows) > 1
        }

    def _row(self, probabilities: Array, grades: Sequence[str]) -> list[object]:
        verdict = Verdict.of(probabilities)
        first, second = (
            grades[verdict.grade],
            "" if verdict.second is None else grades[verdict.second],
        )
        grade = first if verdict.is_certain(self.options.confidence) else "uncertain"
        return [
            grade,
            round(verdict.confidence, 4),
            first,
            second,
            *verdict.shares.round(4).tolist(),
        ]
