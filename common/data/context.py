"""What a Dataset owes to the steps that see more than their example, and what it must refuse."""

import copy
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from common.data.column_features import metadata_for
from common.data.dataset import Dataset
from common.data.folds import Fold, has_one_label_each, rows_near
from common.data.timeline import rows_by_value
from common.errors import InputError, some, warn
from common.pipeline import Array, Pipeline
from common.pipeline.graph import RECORDING, SIGNAL, Node, scoped_nodes
from common.pipeline.places import Places, are_apart
from common.pipeline.recording_step import FEWEST_EXAMPLES, Normalising, RecordingStep

_MOST_GAPS = 0.1  # for each example


def places_of(table: Dataset, ends: Collection[Node] = ()) -> Places:
    """Place the examples of one source, with the columns that the steps before some nodes read."""
    metadata = metadata_for(ends, table)
    if (timeline := table.timeline) is None:
        layout = table.sources[0].layout
        in_a_row = Places.in_a_row(len(table), layout.samples / layout.rate_hz)
        return replace(in_a_row, metadata=metadata)
    series = timeline.recording.astype(int) * len(timeline.views) + timeline.view
    onsets_s, runs = timeline.onset_s.astype(float), np.zeros(len(table), dtype=int)
    for _, rows in rows_by_value(series):
        if np.isnan(onsets_s[rows]).any():  # an array's order counts as its time
            onsets_s[rows] = timeline.window_s * np.arange(len(rows))
        rows = rows[np.argsort(onsets_s[rows], kind="stable")]
        starts_s = [start for start, _ in timeline.recordings[timeline.recording[rows[0]]].recorded]
        is_across = np.diff(np.searchsorted(starts_s, onsets_s[rows] + 1e-6)) != 0
        runs[rows[1:]] = np.cumsum(
            is_across | are_apart(np.diff(onsets_s[rows]), timeline.window_s)
        )
    subjects, names = timeline.column(lambda r: r.subject), timeline.column(lambda r: r.name)
    return Places(subjects, names, onsets_s, series, runs, metadata)


def check_context(pipeline: Pipeline, dataset: Dataset, *, is_causal: bool) -> None:
    """Refuse the steps whose scope the examples cannot serve, and warn of those that do harm."""
    for node in scoped_nodes([pipeline.attach(SIGNAL)]):
        name = node.step.get_name() if node.step else ""
        if (timeline := dataset.timeline) is None:
            raise InputError(
                f"{name} sees more of a recording than its example, but clips lie in no known "
                "recording, and the contest's test clips are shuffled. Leave it out, or give "
                "continuous recordings to --problem seizure-events."
            )
        if is_causal and node.own_scope == RECORDING:
            raise InputError(
                f"{name} sees all of a recording, but the setting causal allows only the past. Use "
                f"a step whose scope is 'past'{_past_kind(node)}, or leave causal out."
            )
        _check_undivided(name, dataset)
        rows = dataset.trained
        if isinstance(node.step, Normalising) and has_one_label_each(
            timeline.recording[rows], dataset.labels[rows]
        ):
            warn(
                f"Each recording has one label, and {name} makes all recordings alike, so it "
                "removes the very signal that tells the labels apart."
            )
        elif node.step and node.step.context_s < np.inf and (doubt := _doubt_about_order(dataset)):
            warn(
                f"{name} looks at an example's neighbours, but {doubt}. Its score may be too good."
            )


def check_streams(pipelines: Iterable[Pipeline]) -> None:
    for node in scoped_nodes([each.attach(SIGNAL) for each in pipelines]):
        if node.step and node.own_scope == RECORDING:
            raise InputError(
                f"This model cannot stream, since {node.step.get_name()} needs the whole "
                "recording. Train one with --set causal=true and a step whose scope is "
                f"'past'{_past_kind(node)}."
            )


def beyond_reach(fold: Fold, dataset: Dataset, context_s: float) -> Array:
    """List a fold's training rows, without those whose context overlaps that of a held-out row.

    A context without a limit would leave none, so it drops none, and the ranking cautions.
    """
    if fold.shares != "recordings" or not 0 < context_s < np.inf:
        return fold.train
    wholes = [part.seen_by(RECORDING) for part in dataset.by_source()]
    onsets_s = np.concatenate([places_of(whole).onsets_s[rows] for whole, rows in wholes])
    timeline = dataset.required_timeline
    is_near = rows_near(fold, timeline.recording, onsets_s, context_s + timeline.window_s - 1e-6)
    if is_near.all():
        raise InputError(
            f"In {fold.name}, every training example lies within {context_s:g} s of a held-out one "
            "of its recording, so their contexts would overlap. Hold out whole recordings or "
            "longer blocks, or shorten the spans."
        )
    return np.asarray(fold.train[~is_near])


def warn_of_few_examples(tables: Sequence[Dataset], pipelines: Iterable[Pipeline]) -> None:
    """Name the recordings that are too short for a model's steps to see them whole."""
    nodes = scoped_nodes([each.attach(SIGNAL) for each in pipelines])
    steps = [node.step for node in nodes if node.step and node.own_scope == RECORDING]
    short = [
        recording.name or "The data"
        for table in (tables if steps else ())
        for part in table.by_source()
        for recording, rows in part.seen_by(RECORDING)[0].required_timeline.by_recording()
        if len(rows) < FEWEST_EXAMPLES
    ]
    for step in dict.fromkeys(steps) if short else ():
        falls_back = (
            " It falls back on the average of its training recordings, if those were longer."
        )
        warn(
            f"{some(list(dict.fromkeys(short)))}: fewer than {FEWEST_EXAMPLES} examples are given "
            f"together, but {step.get_name()} needs a whole recording, so predictions may be worse "
            f"than its score.{falls_back if isinstance(step, Normalising) else ''} Give all of a "
            "recording's examples at once."
        )


def _doubt_about_order(dataset: Dataset) -> str | None:
    """Say how the examples' neighbours could tell their labels in this data, but not in use."""
    timeline = dataset.required_timeline
    if np.isnan(timeline.onset_s).any():
        labels = [dataset.labels[rows] for _, rows in timeline.by_recording()]
        changes = sum(np.count_nonzero(np.diff(each)) for each in labels)
        kinds = sum(len(set(each)) - 1 for each in labels)
        return "these are sorted by their labels, and not by time" if 0 < kinds == changes else None
    parts = (part.seen_by(RECORDING)[0] for part in dataset.by_source())
    gaps = sum(
        np.count_nonzero(np.diff(p.runs[rows]))
        for p in map(places_of, parts)
        for rows in p.by_series()
    )
    if gaps > _MOST_GAPS * len(dataset):
        return (
            "many of these trials come after a pause, where it sees none. That shows the protocol"
        )
    return None


def _past_kind(node: Node) -> str:
    """Suggest the kind of one of eegrid's steps that sees the past alone."""
    if not isinstance(node.step, RecordingStep):
        return ""
    return f", such as {copy.copy(node.step).set_params(past=True).get_name()}"


def _check_undivided(name: str, dataset: Dataset) -> None:
    """Refuse a recording whose examples are spread over several arrays, as by their classes."""
    timelines = (part.required_timeline for part in dataset.by_source())
    counts = Counter(
        (r.name, each.views[each.view[0]]) for each in timelines for r in each.recordings
    )
    if divided := [recording for (recording, _), count in counts.items() if count > 1]:
        raise InputError(
            f"{name} sees each recording's examples together, but those of '{divided[0]}' lie in "
            "several arrays or Epochs. Give each recording as one, in order of time."
        )
