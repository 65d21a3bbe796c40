"""Lundy and O'Toole's protocol: one channel, short epochs, one subject out at a time."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from common.data import intervals
from common.data.dataset import UNKNOWN, Dataset
from common.data.folds import Fold, group_folds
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
from common.problems.base import Leaderboard, Predictions, leader, leaders
from common.problems.decision import Decision, Event
from common.problems.events import PRESENT, EventOptions, EventProblem, output_names
from common.problems.truth import Vocabulary
from common.results.charts import Chart, ReportTable, as_png, styled
from common.results.held_out import HeldOut
from ms_rocket.amplitude import AmplitudeScale
from ms_rocket.bursts import figures
from ms_rocket.bursts.detection import MEASURES, detect, measure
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


class Bursts(EventProblem):
    """One channel with annotated intervals: when are the bursts, and how long are the pauses?"""

    name = "bursts"
    options_class = BurstOptions
    shares_channels = False
    window_setting = "epoch-s"
    default_pipeline = "msrocket10000"
    auto_cells = (
        *((f"msrocket{n}", "unit-ridge") for n in (300, 2000)),
        ("rocket2000", "unit-ridge"),
        *(
            (pipeline, classifier)
            for pipeline in ("stats", "bandpower_fill-silence", "logspectrum_fill-silence")
            for classifier in ("lrC0.1", "et100", "rf100")
        ),
    )
    default_classifier = "unit-ridge"
    score_name = "median over the subjects of Matthews' correlation (MCC)"
    lowest_score = -1.0
    vocabulary = BurstVocabulary(
        event=r"bursts?",
        absence=r"inter[ _-]?bursts?([ _-]intervals?)?|ibi|suppression|background|bckg|other",
    )

    def __init__(self, options: Mapping[str, Any] | None = None, split: str | None = None) -> None:
        super().__init__(options, split)
        labels = self.options.label
        self.classes = ("other", labels[0]) if labels else ("inter-burst", "burst")

    @staticmethod
    def simulate(folder: Path) -> dict[str, Any]:
        write_infants(folder)
        return {}

    def signal(self, recording: Recording, names: tuple[str, ...]) -> Signal:
        eeg = eeg_channels(recording.header)
        good = [name for name in eeg if name not in bad_channels(recording.header, eeg)]
        own = recording.listed.channels or self.options.channel or good or eeg
        if len(own) != 1:
            raise recording.lacking("needs one channel or pair to be chosen, such as F4-C4")
        return recording.signal(own)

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

    def folds(self, dataset: Dataset) -> list[Fold]:
        return group_folds(dataset)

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
        probability = predicted.probabilities[:, PRESENT]
        runs = detect(timeline, rows, probability, self.options.test_step_s)
        bursts = np.vstack([found for _, found in runs])
        within = np.searchsorted(timeline.centre_s, bursts)
        events = [
            Event(start, end - start, label, float(probability[first:stop].mean()))
            for (start, end), (first, stop) in zip(bursts.tolist(), within, strict=True)
        ]
        if self.vocabulary.is_absence(label):  # pauses were detected
            runs = [(covered, intervals.without(covered, found)) for covered, found in runs]
        return predicted.decision(events=events, measures=measure(runs))

    def outputs(self, cell: str, predictions: Sequence[Predictions]) -> dict[str, bytes]:
        folder, files, pictures = stamped("bursts", cell), {}, {}
        table: list[Sequence[object]] = [("recording", *MEASURES)]
        for predicted, name in zip(predictions, output_names(predictions), strict=True):
            (recording,), found = (
                predicted.examples.required_timeline.recordings,
                self.decide(predicted),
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
                np.vstack(
                    [b for _, b in detect(timeline, rows, probability, self.options.test_step_s)]
                ),
            )
            for recording, rows in itertools.islice(timeline.by_recording(), _MOST_TRACES)
        ]
        yield figures.trace_chart(cell, traces)


def _by_subject(leaderboard: Leaderboard) -> dict[str, Array]:
    """Compute the leading cells' MCC, for the subjects that have both classes."""
    scores = {cell: matthews(confusions(each)) for cell, each in leaders(leaderboard).items()}
    return {cell: s[~np.isnan(s)] for cell, s in scores.items() if not np.isnan(s).all()}
