"""What the grid `auto` knows of some data: the examples' shape and order, but no signal."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from common.data.dataset import Dataset
from common.problems.loading import ProblemData

_MOST_UNEVEN = 1.5  # the largest class over the smallest, before they are weighed
_SCORES_OF_ALL_ROWS = ("accuracy", "neg_log_loss", "neg_brier_score")
_FEWEST_TO_RECENTRE = 12  # examples in a recording
_USUALLY = 0.75  # the share of recordings for which something must hold


@dataclass(frozen=True)
class Traits:
    """The traits of all targets' labelled examples.

    examples, all_examples: those of the largest target, and those of all.
    classes: 0 if the labels are numbers.
    top_hz: the highest frequency that a cell can see.
    is_continuous: whether the examples follow each other, and each is scored by itself.
    has_events: whether they are trials that may be locked to an event.
    has_sessions: whether there are several recordings, each with many examples of several classes.
    """

    channels: int
    samples: int
    length_s: float
    top_hz: float
    examples: int
    all_examples: int
    classes: int
    is_uneven: bool
    is_continuous: bool
    has_events: bool
    has_sessions: bool
    is_causal: bool
    has_shares: bool

    @classmethod
    def of(cls, data: ProblemData, datasets: Collection[Dataset]) -> "Traits":
        options, scoring = data.problem.options, data.problem.scoring
        layouts = [source.layout for each in datasets for source in each.sources]
        keeps_recordings = all(_keeps_recordings(data, each) for each in datasets)
        cadence = data.problem.loaders[-1].cadence()
        slides = bool(cadence and cadence.step_s) and data.loader.takes_recordings
        follow = slides or all(
            each.timeline and each.timeline.follow_each_other() for each in datasets
        )
        weighs = (
            getattr(options, "score", None) not in _SCORES_OF_ALL_ROWS and scoring.goes_by_labels
        )
        return cls(
            channels=max(each.channels for each in layouts),
            samples=max(each.samples for each in layouts),
            length_s=min(each.samples / each.rate_hz for each in layouts),
            top_hz=data.top_hz(datasets),
            examples=max(int(each.trained.sum()) for each in datasets),
            all_examples=sum(map(len, datasets)),
            classes=max(len(each.classes) for each in datasets),
            has_shares=scoring.label_kind == "shares",
            is_uneven=weighs and scoring.label_kind == "classes" and any(map(_is_uneven, datasets)),
            is_continuous=follow
            and keeps_recordings
            and not scoring.by_recording
            and any(map(_has_runs, datasets)),
            has_events=data.loader.aligns_to_events
            and not slides
            and not (follow and all(map(_has_runs, datasets))),
            has_sessions=keeps_recordings
            and scoring.goes_by_labels
            and all(map(_has_sessions, datasets)),
            is_causal=getattr(options, "causal", False),
        )


def _keeps_recordings(data: ProblemData, dataset: Dataset) -> bool:
    """Return whether each recording lies in one source, and on one side of every fold."""
    if (timeline := dataset.timeline) is None or not isinstance(data.splitter.split, str | None):
        return False
    in_sources = sum(len(part.required_timeline.recordings) for part in dataset.by_source())
    in_one_group = not any(np.ptp(dataset.groups[rows]) for _, rows in timeline.by_recording())
    return in_one_group and in_sources == len(timeline.recordings)


def _is_uneven(dataset: Dataset) -> bool:
    counts = np.unique(dataset.labels[dataset.trained], return_counts=True)[1]
    return not dataset.has_numbers and bool(counts.max() > _MOST_UNEVEN * counts.min())


def _has_runs(dataset: Dataset) -> bool:
    """Return whether labels last over several examples, as states do and shuffled trials do not."""
    labels = dataset.labels[dataset.trained]
    if dataset.has_numbers:
        return bool(np.diff(labels).var() < labels.var())
    by_chance = 1 - ((np.unique(labels, return_counts=True)[1] / len(labels)) ** 2).sum()
    return bool(np.mean(np.diff(labels) != 0) < 2 / 3 * by_chance)


def _has_sessions(dataset: Dataset) -> bool:
    recordings = [dataset.labels[rows] for _, rows in dataset.required_timeline.by_recording()]
    is_mixed = [len(each) >= _FEWEST_TO_RECENTRE and np.ptp(each) > 0 for each in recordings]
    return len(recordings) > 1 and bool(np.mean(is_mixed) >= _USUALLY)
