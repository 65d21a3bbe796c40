"""Find the seizures in continuous recordings."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from common.data import intervals
from common.data.dataset import Dataset
from common.data.folds import MOST_FOLDS, Fold, group_folds, grouped_widely
from common.data.timeline import RecordingInfo, Timeline
from common.data.windows import PickedRecording, Windows, sliding, stretches_of
from common.errors import warn
from common.io.atomic import safe_name, stamped
from common.io.csv_text import to_csv
from common.options import Count, Positive
from common.pipeline import Array
from common.problems.clues import Clues, Fit
from common.problems.decision import Decision, Event, Predictions
from common.problems.loaders.base import Cadence
from common.problems.loaders.events import ABSENT, PRESENT, EventLoader, EventOptions
from common.problems.loaders.truth import Vocabulary
from common.problems.problem import Demo, Problem
from common.problems.scorings.alarm import Alarm
from common.problems.scorings.base import Leaderboard, Scoring, leader
from common.problems.scorings.events import output_names
from common.problems.splitters import Splitter
from common.problems.writers import Writer
from common.results.charts import Chart, ReportTable
from common.results.held_out import HeldOut, Rule
from common.results.mistakes import Mistake
from seizure.events.detection import (
    DEFAULT_RULE,
    MERGED_WITHIN_S,
    Counts,
    Detection,
    alarm_for,
    count,
    detect,
    measures_of_groups,
    meets,
)
from seizure.events.figures import timeline_chart
from seizure.events.simulate import write_recordings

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


class SeizureEventOptions(EventOptions):
    """The settings of `seizure-events`.

    background_per_hour: at most this many windows without a seizure are trained on.
    """

    window_s: Positive = 2
    step_s: Positive = 1
    background_per_hour: Count = 600


class SeizureLoader(EventLoader):
    """A loader of sliding windows, each labelled by whether its centre lies in a seizure."""

    window_setting = "window-s"
    classes = "background", "seizure"
    vocabulary = Vocabulary(
        # A word behind `seizure` names its kind, unless it takes the seizure back.
        event=r"(?!.*(?<![a-z])(free|no[nt]?|none|without|absent|negative|false|rejected|arte?i?fact|pre|post)(?![a-z]))"
        r"(sz([_-].*)?|(?!ne)[a-z]{2}sz|seiz|seizures?( ?\d+|[_:].*)?|ictal)",
        absence=r"bckg|background|none|interictal|no(n-?|[ _-])seizures?|(sz|seizure)[ _-]?free",
    )

    @classmethod
    def fit_for(cls, clues: Clues) -> Fit | None:
        labels = clues.annotation_labels  # intervals without labels are events of one kind
        is_fit = any(map(cls.vocabulary.is_event, labels)) or labels == {""}
        return Fit(5, "recordings with annotated seizures") if is_fit else None

    def cadence(self) -> Cadence:
        return Cadence(self.options.step_s)

    def windows(self, picked: PickedRecording) -> Dataset:
        window_s = self.options.window_s
        onsets_s = sliding(stretches_of(picked.signal), window_s, self.options.step_s)
        windows = Windows(picked, onsets_s, window_s, names=picked.names)
        return Dataset.of(windows, timeline=windows.timeline())

    def roles(self, timeline: Timeline, labels: Array, is_pure: Array) -> tuple[Array, Array]:
        """Score every window, and train on the pure ones.

        The background is thinned evenly, since days of it would drown minutes of seizure.
        """
        hours = max(1, len(labels) * self.options.step_s / 3600)
        background = np.flatnonzero(is_pure & (labels == ABSENT))
        every = max(1, math.ceil(len(background) / (self.options.background_per_hour * hours)))
        trained = is_pure & (labels != ABSENT)
        trained[background[::every]] = True
        return trained, np.ones(len(labels), dtype=bool)


class EventSplitter(Splitter):
    """A splitter into five folds of subjects, or of one subject's recordings."""

    splits = ("subjects", "recordings")

    def grouped(self, dataset: Dataset) -> Dataset:
        return grouped_widely(dataset, self.splits)

    def folds(self, dataset: Dataset) -> list[Fold]:
        return group_folds(dataset, MOST_FOLDS)


class SeizureScoring(Scoring):
    """SzCORE's scoring of the seizures that a threshold finds in the smoothed probabilities."""

    score_name = "event F1 of SzCORE, as the mean over the subjects"
    goes_by_labels = False

    def __init__(self, options: SeizureEventOptions) -> None:
        super().__init__(options)
        self.postprocessor = functools.partial(
            best_rule, step_s=options.step_s, is_causal=options.causal
        )

    def labelled(self, dataset: Dataset) -> Dataset:
        _warn_of_merging(dataset.required_timeline)
        return dataset

    def scores(self, held_out: HeldOut, weights: Array) -> dict[str, Array]:
        return _measures(held_out, self._detections(held_out), weights)

    def decide(self, predicted: Predictions) -> Decision:
        timeline = predicted.examples.required_timeline
        ((recording, rows),) = timeline.by_recording()
        probability = predicted.probabilities[:, PRESENT]
        step_s, is_causal = self.options.step_s, self.options.causal
        found = detect(timeline, rows, probability, predicted.rule, step_s, is_causal=is_causal)
        events = [
            Event(
                start,
                min(end, recording.duration_s) - start,
                predicted.classes[PRESENT],
                confidence,
            )
            for (start, end), confidence in zip(
                found.events.tolist(), found.confidences.tolist(), strict=True
            )
        ]
        return predicted.decision(events=events)

    def alarm(self, rule: Rule, step_s: float) -> Alarm:
        return alarm_for(rule or DEFAULT_RULE, step_s)

    def mistakes(self, held_out: HeldOut) -> Iterator[Mistake]:
        """Find the missed seizures, the longest first, and the false alarms, the surest first."""
        for recording, rows, detection in self._detections(held_out):
            centres_s = held_out.timeline.centre_s[rows]
            annotated, detected = (
                intervals.bridged(intervals.united(each), MERGED_WITHIN_S)
                for each in (recording.events, detection.events)
            )
            is_met = meets(annotated, detected)
            errors = [
                *(
                    ("missed seizure", span, span[1] - span[0])
                    for span in annotated[~is_met.any(axis=1)]
                ),
                *(
                    (
                        "false alarm",
                        span,
                        detection.confidences[meets(span[None], detection.events)[0]].max(),
                    )
                    for span in detected[~is_met.any(axis=0)]
                ),
            ]
            for kind, (start_s, end_s), gravity in errors:
                row = int(rows[np.abs(centres_s - start_s).argmin()])
                text = f"a {kind} of {end_s - start_s:.0f} s"
                yield Mistake(kind, text, gravity, row, PRESENT, (start_s, end_s))

    def charts(self, leaderboard: Leaderboard) -> Iterator[Chart]:
        cell, held_out = leader(leaderboard)
        detections = self._detections(held_out)
        yield timeline_chart(
            cell,
            [
                (s.name, np.array(s.recorded), np.reshape(s.events, (-1, 2)), d.events)
                for s, _, d in detections
            ],
        )

    def tables(self, leaderboard: Leaderboard) -> Iterator[ReportTable]:
        rows = []
        for target, held_out in next(iter(leaderboard.values())).items():
            counts: dict[int, Array] = {}
            for recording, own, detection in self._detections(held_out):
                fold = int(held_out.rows.folds[own[0]])
                counts[fold] = counts.get(fold, 0) + np.array(count(recording, detection.events))
            for fold, (annotated, found, false_alarms, days) in sorted(counts.items()):
                rule = held_out.rules[fold] or DEFAULT_RULE
                chosen = f"{rule['threshold']}, {rule['smoothing_s']} s" + " (default)" * (
                    rule is DEFAULT_RULE
                )
                tally = f"{24 * days:.2f}", f"{found:.0f} of {annotated:.0f}", f"{false_alarms:.0f}"
                rows.append([f"{target}, fold {fold + 1}", *tally, chosen])
        headers = ["held out", "hours", "seizures found", "false alarms", "threshold, smoothing"]
        yield ReportTable("The leader, fold by fold", headers, rows)

    def _detections(self, held_out: HeldOut) -> Iterator[tuple[RecordingInfo, Array, Detection]]:
        return _detections(held_out, self.options.step_s, self.options.causal)


class SzcoreWriter(Writer):
    """A writer of SzCORE's table of events for each recording."""

    def files(self, cell: str, predictions: Sequence[Predictions]) -> dict[str, bytes]:
        folder, files = stamped("events", cell), {}
        for predicted, name in zip(predictions, output_names(predictions), strict=True):
            (recording,) = predicted.examples.required_timeline.recordings
            table = _szcore(recording, self.scoring.decide(predicted).events)
            files[f"{folder}/{_place_in_bids(recording)}{name}_events.tsv"] = to_csv(table, "\t")
        return files


class SeizureEvents(Problem):
    """Continuous recordings with annotated intervals: when are the seizures?"""

    name = "seizure-events"
    options_class = SeizureEventOptions
    loader_classes = (SeizureLoader,)
    splitter_class = EventSplitter
    scoring_classes = (SeizureScoring,)
    writer_class = SzcoreWriter
    citation = (
        "Dan, J. et al. (2024). SzCORE: seizure community open-source research evaluation "
        "framework. Epilepsia."
    )
    default_pipeline = "bandpower+time-correlation-r400-us"
    default_classifier = "et100"
    demos = {"seizure-events": Demo(write_recordings)}


def _warn_of_merging(timeline: Timeline) -> None:
    events = [intervals.united(recording.events) for recording in timeline.recordings]
    annotated = sum(map(len, events))
    merged = sum(len(intervals.bridged(each, MERGED_WITHIN_S)) for each in events)
    if 3 * merged <= 2 * annotated and annotated - merged > 1:
        warn(
            f"SzCORE merges events that are less than {MERGED_WITHIN_S} s apart, which leaves "
            f"{merged} of the {annotated} that were annotated. One detection finds all that were "
            "merged, so the score flatters. For events that follow closely, use --problem bursts."
        )


def best_rule(held_out: HeldOut, step_s: float, is_causal: bool = False) -> Rule:
    """Choose the threshold and the smoothing with the best event F1.

    Many rules tie on few seizures, and the best F1 by windows then decides.
    """
    is_seizure = held_out.rows.labels == PRESENT

    def merit(rule: Rule) -> tuple[float, float]:
        detections, is_on = (
            list(_detections(held_out, step_s, is_causal, rule)),
            np.zeros_like(is_seizure),
        )
        for _, rows, detection in detections:
            is_on[rows] = detection.is_on
        as_observed = np.ones((1, len(held_out.rows.group_names)))
        by_events = np.nan_to_num(_measures(held_out, detections, as_observed)["score"][0])
        return float(by_events), 2 * (is_on & is_seizure).sum() / (is_on.sum() + is_seizure.sum())

    pairs = itertools.product(THRESHOLDS, SMOOTHINGS_S)
    return max(({"smoothing_s": s, "threshold": t} for t, s in pairs), key=merit)


def _measures(
    held_out: HeldOut, detections: Iterable[tuple[RecordingInfo, Array, Detection]], weights: Array
) -> dict[str, Array]:
    by_group = np.zeros((weights.shape[1], len(Counts._fields)))
    for recording, rows, detection in detections:
        by_group[held_out.rows.groups[rows[0]]] += count(recording, detection.events)
    return measures_of_groups(by_group, weights, held_out.rows.group_kind)


def _place_in_bids(recording: RecordingInfo) -> str:
    """Give a recording's folders from its subject's down, if it lies in a BIDS tree."""
    *folders, file = Path(recording.origin["path"]).parts
    subject = file.partition("_")[0]
    is_bids = subject.startswith("sub-") and subject in folders[-3:]
    own = folders[-3:][folders[-3:].index(subject) :] if is_bids else []
    return "".join(f"{safe_name(folder)}/" for folder in own)


def _detections(
    held_out: HeldOut, step_s: float, is_causal: bool, rule: Rule | None = None
) -> Iterator[tuple[RecordingInfo, Array, Detection]]:
    timeline, probability = held_out.timeline, held_out.probabilities[:, PRESENT]
    for recording, rows in timeline.by_recording():
        own = rule or held_out.rule(rows[0])
        yield recording, rows, detect(timeline, rows, probability, own, step_s, is_causal=is_causal)


def _szcore(recording: RecordingInfo, events: Sequence[Event]) -> list[Sequence[str]]:
    """Lay out SzCORE's table, which has one row of background where there is no seizure."""
    about = "n/a", (recording.start or "n/a")[:19].replace("T", " "), f"{recording.duration_s:.2f}"
    rows = [
        (f"{e.onset_s:.2f}", f"{e.duration_s:.2f}", "sz", f"{e.confidence:.2f}", *about)
        for e in events
    ]
    return [_COLUMNS, *(rows or [("0.00", f"{recording.duration_s:.2f}", "bckg", "n/a", *about)])]
