"""The UPenn and Mayo Clinic's Seizure Detection Challenge, as a problem for the engine."""

from collections.abc import Iterator, Sequence

from common.data.dataset import Dataset
from common.data.folds import Fold
from common.io.atomic import stamped
from common.io.csv_text import to_csv
from common.pipeline import Array
from common.problems.decision import Predictions
from common.problems.problem import Demo, Problem
from common.problems.scorings.base import Leaderboard, Scoring, leaders
from common.problems.splitters import Splitter
from common.problems.writers import Writer
from common.results.auc import weighted_auc
from common.results.charts import MOST_CURVES, Chart, roc_chart
from common.results.held_out import HeldOut
from seizure import folds
from seizure.simulate import write_subjects
from seizure.subject import EARLY, INTERICTAL, LATE, ClipLoader

_SPLITS = {"seizures": folds.whole_seizures, "hills": folds.hills}


class SeizureSplitter(Splitter):
    """A splitter with a model for each subject, which holds out whole seizures."""

    splits = tuple(_SPLITS)

    def target_of(self, subject: str) -> str:
        return subject

    def grouped(self, dataset: Dataset) -> Dataset:
        return dataset  # the loader has grouped the clips, since only it knows their latencies

    def folds(self, dataset: Dataset) -> list[Fold]:
        return _SPLITS[self.name](dataset)


class ChallengeScoring(Scoring):
    """The challenge's score: the mean of two AUCs."""

    score_name = "mean of the seizure and the early AUC"
    goes_by_labels = False

    def scores(self, held_out: HeldOut, weights: Array) -> dict[str, Array]:
        seizure, early = (
            weighted_auc(is_positive, probability, held_out.rows.groups, weights)
            for is_positive, probability in _questions(held_out).values()
        )
        return {"score": (seizure + early) / 2, "seizure_auc": seizure, "early_auc": early}

    def charts(self, leaderboard: Leaderboard) -> Iterator[Chart]:
        yield roc_chart(
            {c: _questions(each) for c, each in leaders(leaderboard, MOST_CURVES).items()}
        )


class SubmissionWriter(Writer):
    """A writer of the challenge's submission."""

    def files(self, cell: str, predictions: Sequence[Predictions]) -> dict[str, bytes]:
        rows: list[Sequence[object]] = [("clip", "seizure", "early")]
        for predicted in predictions:
            answers = zip(predicted.examples.ids, *_answers(predicted.probabilities), strict=True)
            rows += [(clip, f"{seizure:.15f}", f"{early:.15f}") for clip, seizure, early in answers]
        return {f"{stamped('submission', cell)}.csv": to_csv(rows)}


class SeizureProblem(Problem):
    """One-second clips: is it a seizure, and is it within the first 15 seconds of one?"""

    name = "seizure"
    loader_classes = (ClipLoader,)
    splitter_class = SeizureSplitter
    scoring_classes = (ChallengeScoring,)
    writer_class = SubmissionWriter
    citation = (
        "Hills, M. (2014). Seizure detection using FFT, temporal and spectral correlation "
        "coefficients, eigenvalues and Random Forest."
    )
    default_pipeline = "fft-with-time-freq-corr-1-48-r400-usf"
    default_classifier = "rf3000mss2Bfrs0"
    demos = {"seizure": Demo(write_subjects)}


def _answers(probabilities: Array) -> tuple[Array, Array]:
    early = probabilities[:, EARLY]
    return (early + probabilities[:, LATE]).clip(max=1), early


def _questions(held_out: HeldOut) -> dict[str, tuple[Array, Array]]:
    seizure, early = _answers(held_out.probabilities)
    return {
        "Seizure against the rest": (held_out.rows.labels != INTERICTAL, seizure),
        "Early against the rest": (held_out.rows.labels == EARLY, early),
    }
