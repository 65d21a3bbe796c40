"""Lundy and O'Toole's protocol: one channel, short epochs, one subject out at a time."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from common.data import intervals
from common.data.dataset import Examples, Fold
from common.data.folds import by_groups
from common.io.atomic import safe_name, stamped
from common.io.csv_text import to_csv
from common.pipeline import Array, Pipeline
from common.problems.base import Leaderboard, Predictions, leader, leaders
from common.problems.events import PRESENT, IntervalProblem, events_name, timeline_of
from common.problems.truth import Vocabulary
from common.results.charts import Chart, ReportTable, as_png, styled
from common.results.held_out import HeldOut
from ms_rocket.amplitude import AmplitudeScale
from ms_rocket.bursts import figures
from ms_rocket.bursts.detection import MEASURES, detect, measure
from ms_rocket.bursts.scores import comparisons, confusions, matthews, weighted_median
from ms_rocket.bursts.simulate import write_infants
from ms_rocket.bursts.target import BurstOptions, BurstTarget

_MOST_TRACES = 4


class Bursts(IntervalProblem):
    """One channel with annotated intervals: when are the bursts, and how long are the pauses?"""

    name = "bursts"
    options_class = BurstOptions
    target_class = BurstTarget
    default_pipeline = "msrocket10000"
    default_classifier = "unit-ridge"
    score_name = "median over the subjects of Matthews' correlation (MCC)"
    lowest_score = -1.0
    vocabulary = Vocabulary(
        event=r"bursts?",
        absence=r"inter[ _-]?bursts?([ _-]intervals?)?|ibi|suppression|background|bckg|other",
        marks_both=True,
    )

    @staticmethod
    def simulate(folder: Path) -> dict[str, Any]:
        write_infants(folder)
        return {}

    def adapted(self, pipeline: Pipeline, examples: Examples, *, as_signals: bool) -> Pipeline:
        """Amplitudes are scaled behind any leading filters, which so keep the continuous signal."""
        steps = pipeline.pipeline
        if not self.options.scale_amplitude or AmplitudeScale() in steps:
            return pipeline
        at = len(list(itertools.takewhile(lambda step: step.is_continuous, steps)))
        return Pipeline(pipeline=[*steps[:at], AmplitudeScale(), *steps[at:]])

    def folds(self, target: str, examples: Examples) -> list[Fold]:
        return by_groups(target, examples)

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

    def outputs(self, cell: str, predictions: Sequence[Predictions]) -> dict[str, bytes]:
        folder, files, pictures = stamped("bursts", cell), {}, {}
        table: list[Sequence[object]] = [("recording", *MEASURES)]
        for predicted in predictions:
            timeline = timeline_of(predicted)
            ((scene, rows),) = timeline.by_scene()
            runs = detect(
                timeline, rows, predicted.probabilities[:, PRESENT], self.options.test_step_s
            )
            bursts = np.vstack([found for _, found in runs])
            events = [(f"{a:.4f}", f"{b - a:.4f}", predicted.classes[PRESENT]) for a, b in bursts]
            files[f"{folder}/{events_name(scene.name)}"] = to_csv(
                [("onset", "duration", "trial_type"), *events], "\t"
            )
            with styled():
                picture = as_png(figures.opening_chart(scene, bursts))
            pictures[f"{folder}/{safe_name(scene.name)}.png"] = picture
            if self.vocabulary.is_absence(predicted.classes[PRESENT]):  # pauses were detected
                runs = [(covered, intervals.without(covered, found)) for covered, found in runs]
            table.append((scene.name, *measure(runs).values()))
        return files | {f"{folder}/measures.csv": to_csv(table)} | pictures

    def tables(self, ranked: Leaderboard) -> Iterator[ReportTable]:
        if by_cell := _by_subject(ranked):
            yield from comparisons(by_cell)

    def charts(self, ranked: Leaderboard) -> Iterator[Chart]:
        if by_cell := _by_subject(ranked):
            yield figures.spread_chart(by_cell)
        cell, held_out = leader(ranked)
        timeline, probability = held_out.timeline, held_out.probabilities[:, PRESENT]
        traces = [
            (
                scene,
                np.vstack(
                    [b for _, b in detect(timeline, rows, probability, self.options.test_step_s)]
                ),
            )
            for scene, rows in itertools.islice(timeline.by_scene(), _MOST_TRACES)
        ]
        yield figures.trace_chart(cell, traces)


def _by_subject(ranked: Leaderboard) -> dict[str, Array]:
    """The leading cells' MCC, for the subjects that have both classes."""
    scores = {cell: matthews(confusions(each)) for cell, each in leaders(ranked).items()}
    return {cell: s[~np.isnan(s)] for cell, s in scores.items() if not np.isnan(s).all()}
