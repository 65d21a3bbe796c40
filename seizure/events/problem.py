"""Find the seizures in continuous recordings."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from common.data.dataset import Examples, Fold
from common.data.folds import MOST_FOLDS, by_groups, inner_folds
from common.data.timeline import RecordingInfo
from common.io.atomic import stamped
from common.io.csv_text import to_csv
from common.pipeline import Array
from common.problems.base import Leaderboard, Predictions, leader
from common.problems.events import PRESENT, IntervalProblem, events_name, timeline_of
from common.problems.truth import Vocabulary
from common.results.charts import Chart, ReportTable
from common.results.held_out import HeldOut, Rule
from seizure.events.detection import DEFAULT_RULE, Detection, count, detect, measures
from seizure.events.figures import timeline_chart
from seizure.events.simulate import write_recordings
from seizure.events.target import EventOptions, EventTarget

SMOOTHINGS_S = (1, 3, 5, 9, 15)
THRESHOLDS = (0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8, 0.1, 0.9)  # the earlier wins a tie

_COLUMNS = (
    "onset",
    "duration",
    "eventType",
    "confidence",
    "channels",
    "dateTime",
    "recordingDuration",
)


class SeizureEvents(IntervalProblem):
    """Continuous recordings with annotated intervals: when are the seizures?"""

    name = "seizure-events"
    options_class = EventOptions
    target_class = EventTarget
    splits = ("subjects", "recordings")
    default_pipeline = "bandpower+time-correlation-r400-us"
    default_classifier = "et100"
    score_name = "event F1 of SzCORE"
    vocabulary = Vocabulary(
        event=r"sz([_-].*)?|(?!ne)[a-z]{2}sz|seiz|seizures?( ?\d+|[_:].*)?|ictal",
        absence=r"bckg|background|none|interictal|no(n-?| )seizures?",
    )

    @staticmethod
    def simulate(folder: Path) -> dict[str, Any]:
        write_recordings(folder)
        return {}

    def folds(self, target: str, examples: Examples) -> list[Fold]:
        return by_groups(target, examples, MOST_FOLDS)

    def tuning_folds(self, target: str, examples: Examples, outer: Fold | None) -> list[Fold]:
        if len(examples.group_names) < 2:
            return []
        folds = self.folds(target, examples)
        candidates = folds if outer is None else inner_folds(folds, outer, examples)
        usable = [fold for fold in candidates if len(np.unique(examples.labels[fold.train])) == 2]
        seen = (np.setdiff1d(fold.test, outer.test if outer else []) for fold in usable)
        return usable if any((examples.labels[rows] == PRESENT).any() for rows in seen) else []

    def tune(self, held_out: HeldOut) -> Rule:
        """The best event F1. Many rules tie on few seizures; the best F1 by windows decides."""
        is_seizure = held_out.rows.labels == PRESENT

        def merit(rule: Rule) -> tuple[float, float]:
            counts, is_on = [], np.zeros(len(is_seizure), dtype=bool)
            for scene, rows, detection in _detections(held_out, self.options.step_s, rule):
                counts.append(count(scene, detection.events))
                is_on[rows] = detection.is_on
            by_events = np.nan_to_num(measures(np.sum(counts, axis=0))["score"])
            return float(by_events), 2 * (is_on & is_seizure).sum() / (
                is_on.sum() + is_seizure.sum()
            )

        pairs = itertools.product(THRESHOLDS, SMOOTHINGS_S)
        return max(({"smoothing_s": s, "threshold": t} for t, s in pairs), key=merit)

    def scores(self, held_out: HeldOut, weights: Array) -> dict[str, Array]:
        by_group = np.zeros((weights.shape[1], 4))
        for scene, rows, detection in _detections(held_out, self.options.step_s):
            by_group[held_out.rows.groups[rows[0]]] += count(scene, detection.events)
        return measures(weights @ by_group)

    def outputs(self, cell: str, predictions: Sequence[Predictions]) -> dict[str, bytes]:
        folder, files = stamped("events", cell), {}
        for predicted in predictions:
            timeline = timeline_of(predicted)
            ((scene, rows),) = timeline.by_scene()
            probability = predicted.probabilities[:, PRESENT]
            detection = detect(timeline, rows, probability, predicted.rule, self.options.step_s)
            files[f"{folder}/{events_name(scene.name)}"] = to_csv(_szcore(scene, detection), "\t")
        return files

    def charts(self, ranked: Leaderboard) -> Iterator[Chart]:
        cell, held_out = leader(ranked)
        detections = _detections(held_out, self.options.step_s)
        yield timeline_chart(
            cell,
            [
                (s.name, np.array(s.recorded), np.reshape(s.events, (-1, 2)), d.events)
                for s, _, d in detections
            ],
        )

    def tables(self, ranked: Leaderboard) -> Iterator[ReportTable]:
        rows = []
        for target, held_out in next(iter(ranked.values())).items():
            counts: dict[int, Array] = {}
            for scene, own, detection in _detections(held_out, self.options.step_s):
                fold = int(held_out.rows.folds[own[0]])
                counts[fold] = counts.get(fold, 0) + np.array(count(scene, detection.events))
            for fold, (annotated, found, false_alarms, days) in sorted(counts.items()):
                rule = held_out.rules[fold] or DEFAULT_RULE
                chosen = f"{rule['threshold']}, {rule['smoothing_s']} s" + " (default)" * (
                    rule is DEFAULT_RULE
                )
                tally = f"{24 * days:.2f}", f"{found:.0f} of {annotated:.0f}", f"{false_alarms:.0f}"
                rows.append([f"{target}, fold {fold + 1}", *tally, chosen])
        headers = ["held out", "hours", "seizures found", "false alarms", "threshold, smoothing"]
        yield ReportTable("The leader, fold by fold", headers, rows)


def _detections(
    held_out: HeldOut, step_s: float, rule: Rule | None = None
) -> Iterator[tuple[RecordingInfo, Array, Detection]]:
    timeline, probability = held_out.timeline, held_out.probabilities[:, PRESENT]
    for scene, rows in timeline.by_scene():
        yield (
            scene,
            rows,
            detect(timeline, rows, probability, rule or held_out.rule(rows[0]), step_s),
        )


def _szcore(scene: RecordingInfo, detection: Detection) -> list[Sequence[str]]:
    """A recording without a seizure gets one row of background, as the format asks."""
    about = "n/a", (scene.start or "n/a")[:19].replace("T", " "), f"{scene.duration_s:.2f}"
    rows = [
        (
            f"{start:.2f}",
            f"{min(end, scene.duration_s) - start:.2f}",
            "sz",
            f"{confidence:.2f}",
            *about,
        )
        for (start, end), confidence in zip(detection.events, detection.confidences, strict=True)
    ]
    return [_COLUMNS, *(rows or [("0.00", f"{scene.duration_s:.2f}", "bckg", "n/a", *about)])]
