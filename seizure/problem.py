"""The UPenn and Mayo Clinic's Seizure Detection Challenge, as a problem for the engine."""

from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any

from common.data.dataset import Dataset
from common.data.folds import Fold
from common.io.atomic import stamped
from common.io.csv_text import to_csv
from common.pipeline import Array, Pipeline
from common.problems.base import (
    DataRequest,
    Leaderboard,
    Predictions,
    Problem,
    leaders,
    select_subjects,
)
from common.results.auc import weighted_auc
from common.results.charts import MOST_CURVES, Chart, roc_chart
from common.results.held_out import HeldOut
from seizure import folds
from seizure.folders import find_subjects
from seizure.simulate import write_subjects
from seizure.subject import EARLY, INTERICTAL, LATE, load_subject

_SPLITS = {"seizures": folds.whole_seizures, "hills": folds.hills}


class SeizureProblem(Problem):
    """One-second clips: is it a seizure, and is it within the first 15 seconds of one?"""

    name = "seizure"
    score_name = "mean of the seizure and the early AUC"
    splits = tuple(_SPLITS)
    default_pipeline = "fft-with-time-freq-corr-1-48-r400-usf"
    default_classifier = "rf3000mss2Bfrs0"
    unlabelled_examples = "clips named <subject>_test_segment_<n>.mat"

    @staticmethod
    def simulate(folder: Path) -> dict[str, Any]:
        write_subjects(folder)
        return {}

    def variant(self, pipeline: Pipeline) -> Hashable:
        return pipeline.gen_ictal

    def load(self, request: DataRequest) -> list[Dataset]:
        folders = {folder.path.name: folder for folder in find_subjects(request.path)}
        names = select_subjects(list(folders), request.subjects, request.data)
        names = [name for name in names if name == request.for_model] or names
        return [load_subject(folders[name], request) for name in names]

    def folds(self, dataset: Dataset) -> list[Fold]:
        return _SPLITS[self.split](dataset)

    def scores(self, held_out: HeldOut, weights: Array) -> dict[str, Array]:
        seizure, early = (
            weighted_auc(is_positive, probability, held_out.rows.groups, weights)
            for is_positive, probability in _questions(held_out).values()
        )
        return {"score": (seizure + early) / 2, "seizure_auc": seizure, "early_auc": early}

    def outputs(self, cell: str, predictions: Sequence[Predictions]) -> dict[str, bytes]:
        rows: list[Sequence[object]] = [("clip", "seizure", "early")]
        for predicted in predictions:
            answers = zip(predicted.examples.ids, *_answers(predicted.probabilities), strict=True)
            rows += [(clip, f"{seizure:.15f}", f"{early:.15f}") for clip, seizure, early in answers]
        return {f"{stamped('submission', cell)}.csv": to_csv(rows)}

    def charts(self, leaderboard: Leaderboard) -> Iterator[Chart]:
        yield roc_chart(
            {c: _questions(each) for c, each in leaders(leaderboard, MOST_CURVES).items()}
        )


def _answers(probabilities: Array) -> tuple[Array, Array]:
    early = probabilities[:, EARLY]
    return (early + probabilities[:, LATE]).clip(max=1), early


def _questions(held_out: HeldOut) -> dict[str, tuple[Array, Array]]:
    seizure, early = _answers(held_out.probabilities)
    return {
        "Seizure against the rest": (held_out.rows.labels != INTERICTAL, seizure),
        "Early against the rest": (held_out.rows.labels == EARLY, early),
    }
