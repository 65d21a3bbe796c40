"""Lundy and O'Toole's protocol: one channel, short epochs, one subject out at a time."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, Self

import numpy as np

from common.data import intervals
from common.data.dataset import UNKNOWN, Dataset
from common.data.timeline import Timeline
from common.data.windows import PickedRecording, Windows, sliding, stretches_of
from common.errors import InputError
from common.io.atomic import stamped
from common.io.channels import bad_channels, eeg_channels
from common.io.csv_text import to_csv
from common.io.recording import Recording
from common.io.signal import Signal
from common.options import Positive
from common.pipeline import Array, Pipeline
from common.problems.clues import Clues, Fit
from common.problems.decision import Decision, Event, Predictions
from common.problems.loaders.base import Cadence
from common.problems.loaders.events import PRESENT, EventLoader, EventOptions
from common.problems.loaders.truth import Vocabulary
from common.problems.problem import Demo, Problem
from common.problems.scorings.alarm import Alarm
from common.problems.scorings.base import Leaderboard, Scoring, leader, leaders
from common.problems.scorings.events import output_names
from common.problems.splitters import Splitter
from common.problems.writers import Writer
from common.results.charts import Chart, ReportTable, as_png, styled
from common.results.held_out import HeldOut, Rule
from ms_rocket.amplitude import AmplitudeScale
from ms_rocket.bursts import figures
from ms_rocket.bursts.detection import MEASURES, BurstRun, alarm_for, detect, measure
from ms_rocket.bursts.scores import comparisons, confusions, matthews, weighted_median
from ms_rocket.bursts.simulate import write_infants

_MOST_TRACES = 4


class BurstOptions(EventOptions):
    """The settings of `bursts`."""

    resample_to: Positive | None = 64
    epoch_s: Positive = 2
    train_step_s: Positive = 0.5
    test_step_s: Positive = 0.125
    class_weights: Literal["none", "balanced"] = "none"
    scale_amplitude: bool = True


class BurstVocabulary(Vocabulary):
    """A vocabulary in which pauses are annotated too, and either class can be the one to detect."""

    def choosing(self, labels: Sequence[str]) -> Self:
        is_swapped = any(map(self.is_absence, labels))
        return replace(super().choosing(labels), absence=self.event if is_swapped else self.absence)

    def unannotated(self, events: Array, absences: Array) -> Array:
        if not len(absences):
            return super().unannotated(events, absences)
        return intervals.complement(np.vstack([events, absences]))


class BurstLoader(EventLoader):
    """A loader of short epochs of one channel, labelled by whether their centres are in bursts."""

    shares_channels = False
    window_setting = "epoch-s"
    vocabulary = BurstVocabulary(
        event=r"bursts?",
        absence=r"inter[ _-]?bursts?([ _-]intervals?)?|ibi|suppression|background|bckg|other",
    )

    @classmethod
    def fit_for(cls, clues: Clues) -> Fit | None:
        has_bursts = any(map(cls.vocabulary.is_event, clues.annotation_labels))
        return Fit(4, "recordings with annotated bursts") if has_bursts else None

    @property
    def classes(self) -> tuple[str, str]:
        return ("other", self.options.label[0]) if self.options.label else ("inter-burst", "burst")

    def signal(self, recording: Recording, names: tuple[str, ...]) -> Signal:
        eeg = eeg_channels(recording.header)
        good = [name for name in eeg if name not in bad_channels(recording.header, eeg)]
        own = recording.listed.channels or self.options.channel or good or eeg
        if len(own) != 1:
            raise recording.lacking("needs one channel or pair to be chosen, such as F4-C4")
        return recording.signal(own)

    def cadence(self) -> Cadence:
        return Cadence(self.options.test_step_s)

    def windows(self, picked: PickedRecording) -> Dataset:
        """Cut the training epochs and the test epochs as one source, since they mostly coincide."""
        options = self.options
        steps_s = {options.test_step_s, options.train_step_s if picked.is_labelled else None}
        stretches = stretches_of(picked.signal)
        grids = [sliding(stretches, options.epoch_s, step_s) for step_s in steps_s if step_s]
        windows = Windows(picked, np.unique(np.concatenate(grids)), options.epoch_s, names=None)
        # A model serves whichever one channel it is given.
        return Dataset.of(windows, timeline=windows.timeline(), options={"channel": []})

    def roles(self, timeline: Timeline, labels: Array, is_pure: Array) -> tuple[Array, Array]:
        (recording,) = timeline.recordings
        for_training, for_testing = (
            np.isin(
                timeline.onset_s, sliding(np.array(recording.recorded), timeline.window_s, step_s)
            )
            for step_s in (self.options.train_step_s, self.options.test_step_s)
        )
        if not (for_testing & (labels != UNKNOWN)).any():
            raise InputError(f"No epoch of {recording.name} is annotated. Remove its row.")
        return for_training & is_pure, for_testing & (labels != UNKNOWN)

    def adapt(self, pipeline: Pipeline, dataset: Dataset, *, takes_signals: bool) -> Pipeline:
        """Scale amplitudes behind any leading filters, which so keep the continuous signal."""
        steps = pipeline.pipeline
        if not self.options.scale_amplitude or AmplitudeScale() in steps:
            return pipeline
        at = len(list(itertools.takewhile(lambda step: step.is_continuous, steps)))
        return Pipeline(pipeline=[*steps[:at], AmplitudeScale(), *steps[at:]])


class BurstScoring(Scoring):
    """The scoring of each subject's epochs, whose probabilities also give the bursts."""

    score_name = "median over the subjects of Matthews' correlation (MCC)"
    goes_by_labels = False
    score_range = (-1.0, 1.0)
    watched_class = PRESENT

    def scores(self, held_out: HeldOut, weights: Array) -> dict[str, Array]:
        counts = confusions(held_out)
        tn, fp, fn, tp = (weights @ counts).T
        with np.errstate(invalid="ignore"):
            return {
                "score": weighted_median(matthews(counts), weights),
                "pooled_mcc": matthews(weights @ counts),
                "sensitivity": tp / (tp + fn),
                "specificity": tn / (tn + fp),
            }

    def decide(self, predicted: Predictions) -> Decision:
        timeline, label = predicted.examples.required_timeline, predicted.classes[PRESENT]
        ((_, rows),) = timeline.by_recording()
        found = self._detect(timeline, rows, predicted.probabilities[:, PRESENT])
        events = [
            Event(start, end - start, label, confidence)
            for run in found
            for (start, end), confidence in zip(
                run.bursts.tolist(), run.confidences.tolist(), strict=True
            )
        ]
        if BurstLoader.vocabulary.is_absence(label):  # pauses were detected
            found = [
                run._replace(bursts=intervals.without(run.covered, run.bursts)) for run in found
            ]
        return predicted.decision(events=events, measures=measure(found))

    def alarm(self, rule: Rule, step_s: float) -> Alarm:
        return alarm_for(self.options.epoch_s, step_s)

    def tables(self, leaderboard: Leaderboard) -> Iterator[ReportTable]:
        if by_cell := _by_subject(leaderboard):
            yield from comparisons(by_cell)

    def charts(self, leaderboard: Leaderboard) -> Iterator[Chart]:
        if by_cell := _by_subject(leaderboard):
            yield figures.spread_chart(by_cell)
        cell, held_out = leader(leaderboard)
        timeline, probability = held_out.timeline, held_out.probabilities[:, PRESENT]
        traces = [
            (
                recording,
                np.vstack([run.bursts for run in self._detect(timeline, rows, probability)]),
            )
            for recording, rows in itertools.islice(timeline.by_recording(), _MOST_TRACES)
        ]
        yield figures.trace_chart(cell, traces)

    def _detect(self, timeline: Timeline, rows: Array, probability: Array) -> list[BurstRun]:
        options = self.options
        return detect(timeline, rows, probability, options.test_step_s, is_causal=options.causal)


class BurstWriter(Writer):
    """A writer of each recording's bursts, a picture of them, and their clinical measures."""

    def files(self, cell: str, predictions: Sequence[Predictions]) -> dict[str, bytes]:
        folder, files, pictures = stamped("bursts", cell), {}, {}
        table: list[Sequence[object]] = [("recording", *MEASURES)]
        for predicted, name in zip(predictions, output_names(predictions), strict=True):
            (recording,), found = (
                predicted.examples.required_timeline.recordings,
                self.scoring.decide(predicted),
            )
            events = [(f"{e.onset_s:.4f}", f"{e.duration_s:.4f}", e.label) for e in found.events]
            files[f"{folder}/{name}_events.tsv"] = to_csv(
                [("onset", "duration", "trial_type"), *events], "\t"
            )
            bursts = np.reshape([event[:2] for event in found.events], (-1, 2)).cumsum(axis=1)
            with styled():
                picture = as_png(figures.opening_chart(recording, bursts))
            pictures[f"{folder}/{name}.png"] = picture
            table.append((recording.name, *found.measures.values()))
        return files | {f"{folder}/measures.csv": to_csv(table)} | pictures


class Bursts(Problem):
    """One channel with annotated intervals: when are the bursts, and how long are the pauses?"""

    name = "bursts"
    options_class = BurstOptions
    loader_classes = (BurstLoader,)
    splitter_class = Splitter
    scoring_classes = (BurstScoring,)
    writer_class = BurstWriter
    citation = (
        "Lundy, C. and O'Toole, J. M. (2021). Random convolution kernels with multi-scale "
        "decomposition for preterm EEG inter-burst detection. European Signal Processing "
        "Conference."
    )
    default_pipeline = "msrocket10000"
    default_classifier = "unit-ridge"
    auto_cells = (
        *((f"msrocket{n}", "unit-ridge") for n in (300, 2000)),
        ("rocket2000", "unit-ridge"),
        *(
            (pipeline, classifier)
            for pipeline in ("stats", "bandpower_fill-silence", "logspectrum_fill-silence")
            for classifier in ("lrC0.1", "et100", "rf100")
        ),
    )
    demos = {"bursts": Demo(write_infants, is_explained=False)}


def _by_subject(leaderboard: Leaderboard) -> dict[str, Array]:
    """Compute the leading cells' MCC, for the subjects that have both classes."""
    scores = {cell: matthews(confusions(each)) for cell, each in leaders(leaderboard).items()}
    return {cell: s[~np.isnan(s)] for cell, s in scores.items() if not np.isnan(s).all()}
