"""One grade for each recording, by the vote of all its sequences and channels."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from common.data.dataset import Dataset
from common.data.folds import Fold, group_folds
from common.data.windows import PickedRecording, stretches_of
from common.errors import Faults, InputError, warn
from common.io.atomic import stamped
from common.io.channels import bad_channels
from common.io.csv_text import to_csv
from common.io.files import Examine
from common.io.manifest import ManifestRow
from common.io.recording import Recording
from common.io.signal import Signal
from common.options import CommaNames, Count
from common.pipeline import Array, Pipeline
from common.pipeline.graph import SIGNAL, in_order
from common.problems.clues import Clues, Fit
from common.problems.decision import Decision, Predictions
from common.problems.loaders.windows import WindowLoader, classes_of
from common.problems.options import RecordingOptions
from common.problems.problem import Demo, Problem
from common.problems.scorings.base import Leaderboard, Scoring, leader
from common.problems.splitters import Splitter
from common.problems.writers import Writer
from common.results.charts import Chart, ReportTable, confusion_table
from common.results.held_out import HeldOut
from grading import figures
from grading.comparing import comparing_step
from grading.cork import cork_recordings
from grading.flat import FlatFinder, channels_for
from grading.sequences import Sequences, live_time
from grading.simulate import write_infants
from grading.steps import PAIRS
from grading.supervector import Supervector
from grading.voting import Verdict, accuracy, confusions, kappa

_HOUR_S = 3600
_MANY_HOURS_S = 1.5 * _HOUR_S


class GradingOptions(RecordingOptions):
    """The settings of `grading`.

    grades: the labels from the mildest to the severest; by default in natural order.
    sequence_length: in epochs, for pipelines whose Supervector does not say.
    confidence: the share of votes below which a recording is uncertain.
    """

    free_of_model = (*RecordingOptions.free_of_model, "confidence")

    grades: CommaNames = []
    sequence_length: Count = 20
    confidence: Annotated[float, Field(ge=0, le=1)] = 2 / 3


class SequenceLoader(WindowLoader):
    """A loader of sequences of epochs, each from one channel, with the grade of their recording."""

    shares_channels = False
    judges_channels = True

    @classmethod
    def fit_for(cls, clues: Clues) -> Fit | None:
        is_corks = cork_recordings(clues.path, None, Faults())
        return Fit(8, "graded neonatal recordings") if is_corks else None

    def listed(self, data: Path, faults: Faults) -> list[ManifestRow]:
        cork = (
            None if self.options.columns else cork_recordings(data, self.options.encoding, faults)
        )
        return super().listed(data, faults) if cork is None else cork

    def examiner(self, row: ManifestRow) -> Examine:
        options = self.options
        channels = tuple(row.channels or options.channel)
        return FlatFinder(
            channels, row.rate_hz or options.rate, row.unit or options.unit, row.sidecar
        )

    def signal(self, recording: Recording, names: tuple[str, ...]) -> Signal:
        asked = recording.listed.channels or self.options.channel
        found, missing = channels_for(recording.header, asked)
        bad = [] if asked else bad_channels(recording.header, found)
        if bad and len(bad) < len(found):
            warn(f"{recording.path}: left out as marked as bad: {', '.join(bad)}.")
            found = [name for name in found if name not in bad]
        signal = recording.signal(found or missing)
        lost, used = ", ".join(missing), ", ".join(found)
        if missing and (asked or len(missing) < len(PAIRS)):
            warn(f"{recording.path} lacks an electrode, so it is graded without {lost}.")
        elif missing:
            warn(f"{recording.path} has none of the paper's pairs, so it is graded on {used}.")
        total_s = np.diff(stretches_of(signal)).sum()
        lost_s = [total_s - np.diff(live).sum() for live in live_time(recording, signal)]
        if flat := [f"{n} for {s:.0f} s" for n, s in zip(found, lost_s, strict=True) if s > 0.5]:
            warn(f"Left out of {recording.path} as flat or disconnected: {', '.join(flat)}.")
        return signal

    def classes(self, counts: Counter[str]) -> tuple[str, ...]:
        found = classes_of(counts, "grade")
        return tuple(self.options.grades) or found

    def variant(self, pipeline: Pipeline) -> Hashable:
        """Return the length of the sequences that the pipeline needs, in epochs."""
        steps = (node.step for node in in_order([pipeline.attach(SIGNAL)]))
        lengths = [step.sequence_length or 0 for step in steps if isinstance(step, Supervector)]
        return max(lengths, default=0) or self.options.sequence_length

    def windows(self, picked: PickedRecording, variant: Hashable) -> Dataset:
        label, grades = str(picked.recording.listed.label), self.options.grades
        if picked.is_labelled and grades and label.casefold() not in map(str.casefold, grades):
            raise InputError(f"'{label}' is not among the grades {', '.join(grades)}. Correct it.")
        sequences = Sequences(picked, variant or self.options.sequence_length)  # type: ignore[arg-type]
        settled = {"resample-to": picked.rate_hz}
        return Dataset.of(sequences, timeline=sequences.timeline(), options=settled)

    def adapt(self, pipeline: Pipeline, dataset: Dataset, *, takes_signals: bool) -> Pipeline:
        if step := comparing_step(pipeline, dataset.sources[0].layout.rate_hz):
            warn(
                f"{step} compares channels, but grading hands them over one at a time, so it has "
                "nothing to compare. For such features, use --problem labels."
            )
        return pipeline


class InfantSplitter(Splitter):
    """A splitter that holds out one infant at a time, and needs two of each grade."""

    def folds(self, dataset: Dataset) -> list[Fold]:
        folds, faults = group_folds(dataset), Faults()
        for number, grade in enumerate(dataset.classes):
            if len(infants := np.unique(dataset.groups[dataset.labels == number])) == 1:
                with faults.collecting():
                    raise InputError(
                        f"Only {dataset.group_names[infants[0]]} has the grade {grade}, so no "
                        "model could learn it while that infant is held out. Check its spelling, "
                        "add another infant of that grade, or merge the grade with a neighbour."
                    )
        faults.check()
        return folds


class VoteScoring(Scoring):
    """The scoring of the grade for which most of a recording's sequences vote."""

    score_name = "share of recordings graded correctly"
    by_recording = True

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

    def recall(self, held_out: HeldOut, label: int, weights: Array) -> Array:
        given = np.tensordot(weights, confusions(held_out)[:, label], 1)
        with np.errstate(invalid="ignore"):
            return np.asarray(given[:, label] / given.sum(axis=1))

    def tables(self, leaderboard: Leaderboard) -> Iterator[ReportTable]:
        _, held_out = leader(leaderboard)
        counts, grades = confusions(held_out).sum(axis=0), held_out.rows.classes
        yield confusion_table("The leader, grade by grade", counts, grades, "grade")

    def charts(self, leaderboard: Leaderboard) -> Iterator[Chart]:
        cell, held_out = leader(leaderboard)
        yield figures.decision_chart(cell, held_out, self.options.confidence)
        yield figures.votes_chart(held_out)

    def decide(self, predicted: Predictions) -> Decision:
        verdict = Verdict.of(predicted.probabilities)
        return predicted.decision(
            label=predicted.classes[verdict.grade],
            confidence=verdict.confidence,
            is_certain=verdict.is_certain(self.options.confidence),
        )


class GradeWriter(Writer):
    """A writer of each recording's grade, and of each hour's in a long one."""

    def files(self, cell: str, predictions: Sequence[Predictions]) -> dict[str, bytes]:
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
            timeline = predicted.examples.required_timeline
            (recording,), hours = timeline.recordings, (timeline.centre_s // _HOUR_S).astype(int)
            whole.append([recording.name, *self._row(predicted.probabilities, grades)])
            for hour in np.unique(hours).tolist() if recording.duration_s > _MANY_HOURS_S else ():
                hourly.append(
                    [
                        recording.name,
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


class Grading(Problem):
    """Recordings with one label each, from an ordered set: how severe is the background EEG?"""

    name = "grading"
    options_class = GradingOptions
    loader_classes = (SequenceLoader,)
    splitter_class = InfantSplitter
    scoring_classes = (VoteScoring,)
    writer_class = GradeWriter
    citation = (
        "Ahmed, R. et al. (2014). Grading brain injury in neonatal EEG using SVM and supervector "
        "kernel. IEEE International Conference on Acoustics, Speech and Signal Processing."
    )
    default_pipeline = "neonatal55_supervector-g1-o8"
    default_classifier = "voting-svm"
    auto_cells = tuple(
        (f"neonatal55_supervector{options}", classifier)
        for options in ("-g1-o8", "-g1", "-g2-o8", "", "-o8", "-r4-o8")
        for classifier in ("voting-svm", "lrC0.1")
    )
    demos = {"grading": Demo(write_infants, is_explained=False)}
