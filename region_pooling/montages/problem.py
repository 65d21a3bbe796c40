"""Train on each recording's own cap, and score on that and on smaller ones."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from common.data.dataset import Examples, Fold
from common.data.folds import MOST_FOLDS, by_groups
from common.io.atomic import stamped
from common.io.csv_text import to_csv
from common.io.files import Examine
from common.io.manifest import Listed
from common.pipeline import Array, Pipeline, Step
from common.pipeline.step import SideBySide
from common.problems.base import Leaderboard, Predictions, leader, leaders
from common.problems.events import timeline_of
from common.problems.recordings import RecordingsProblem
from common.results.auc import mean_of_known
from common.results.charts import Chart, ReportTable
from common.results.held_out import HeldOut
from region_pooling.montage import Montage
from region_pooling.montages import figures, health
from region_pooling.montages.caps import declared
from region_pooling.montages.scores import aucs, by_montage
from region_pooling.montages.simulate import write_subjects
from region_pooling.montages.target import MontageOptions, MontageTarget
from region_pooling.steps import MontageStep, SameElectrodes, fullest


class Montages(RecordingsProblem):
    """Recordings with one label each, from any caps: does a model hold on other electrodes?"""

    name = "montages"
    options_class = MontageOptions
    target_class = MontageTarget
    default_pipeline = "bandpass1-45_reref-average"
    default_classifier = "inception-rocket"
    score_name = "AUC of whole recordings, averaged over the montages"

    @staticmethod
    def simulate(folder: Path) -> dict[str, Any]:
        return write_subjects(folder)

    def examiner(self, row: Listed) -> Examine:
        return health.examine

    def adapted(self, pipeline: Pipeline, examples: Examples, *, as_signals: bool) -> Pipeline:
        """The caps are known, so steps that need only those are settled once, for all folds."""
        montages = examples.for_fit["montages"]
        settled = _settled(pipeline, montages)
        if as_signals or _serves_any_montage(pipeline):
            return settled
        return SameElectrodes(fullest(montages)) | settled

    def folds(self, target: str, examples: Examples) -> list[Fold]:
        """Fewer than five if need be, so that each holds every class."""
        subjects = (np.unique(examples.groups[examples.labels == c]) for c in set(examples.labels))
        return by_groups(target, examples, max(2, min(MOST_FOLDS, *map(len, subjects))))

    def scores(self, held_out: HeldOut, weights: Array) -> dict[str, Array]:
        each = {f"auc_{name}": found.auc(weights) for name, found in by_montage(held_out).items()}
        return {"score": mean_of_known(list(each.values())), **each}

    def outputs(self, cell: str, predictions: Sequence[Predictions]) -> dict[str, bytes]:
        classes = predictions[0].classes
        rows: list[list[object]] = [
            ["recording", "label", *(f"probability_{name}" for name in classes), "electrodes"]
        ]
        for predicted in predictions:
            (scene,), mean = timeline_of(predicted).scenes, predicted.probabilities.mean(axis=0)
            electrodes = predicted.source.layout.channels
            rows.append([scene.name, classes[mean.argmax()], *mean.round(6).tolist(), electrodes])
        return {f"{stamped('labels', cell)}/labels.csv": to_csv(rows)}

    def tables(self, ranked: Leaderboard) -> Iterator[ReportTable]:
        by_cell = _leading_aucs(ranked)
        if len(montages := list(next(iter(by_cell.values())))) > 1:
            rows = [
                [cell, *(f"{auc:.3f}" for auc in own.values())] for cell, own in by_cell.items()
            ]
            yield ReportTable("AUC on each montage", ["cell", *montages], rows)

    def charts(self, ranked: Leaderboard) -> Iterator[Chart]:
        yield figures.auc_chart(_leading_aucs(ranked))
        timeline = leader(ranked)[1].timeline
        caps = [Montage(scene.places, list(scene.places.values())) for scene in timeline.scenes]
        yield figures.regions_chart(declared(caps, self.options.subsets))


def _leading_aucs(ranked: Leaderboard) -> dict[str, dict[str, float]]:
    return {cell: aucs(held_out) for cell, held_out in leaders(ranked).items()}


def _settled(pipeline: Pipeline, montages: Sequence[Montage]) -> Pipeline:
    def settled(step: Step) -> Step:
        if isinstance(step, SideBySide):
            return SideBySide(tuple(_settled(branch, montages) for branch in step.branches))
        return step.settled(montages) if isinstance(step, MontageStep) else step

    return Pipeline(pipeline.gen_ictal, map(settled, pipeline.pipeline))


def _serves_any_montage(pipeline: Pipeline) -> bool:
    return any(
        all(map(_serves_any_montage, step.branches))
        if isinstance(step, SideBySide)
        else isinstance(step, MontageStep)
        for step in pipeline.pipeline
    )
