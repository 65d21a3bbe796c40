"""Controls: small fixed cells on something that is not the brain's answer to the question."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from common.cache.keys import Recipe
from common.data.arrays import ArraySource
from common.data.column_features import with_columns_of
from common.data.dataset import Dataset
from common.data.folds import has_one_label_each
from common.data.source import Layout, Source
from common.data.timeline import rows_by_value
from common.data.windows import Windows
from common.io.columns import find_heading, no_such_column
from common.pipeline import Array, Batch, Pipeline
from common.pipeline.step import in_sequence
from common.problems.loading import ProblemData
from common.steps.bands import BandPower
from common.steps.columns import Columns
from common.steps.controls import Level, MainsHum

MAINS, LENGTH, TIME, BEFORE = BUILT_IN = "mains", "length", "time", "before"

_SHORTEST_S, _LONGEST_S = 0.15, 2  # of the stretch before an event
_WITHOUT_ROOM = 0.1  # the share of trials that may lack such a stretch
_WAVES = 4  # cosines over a recording: enough for its phases, too few to learn a fixed order


class Control(NamedTuple):
    """A control's name, its pipeline, and how it makes its examples of a target's own.

    One that `reads_signals` gets whatever steps the loader adds to a pipeline.
    """

    name: str
    pipeline: Pipeline
    examples: Callable[[Dataset], Dataset] = lambda dataset: dataset
    reads_signals: bool = True


def controls_for(data: ProblemData, datasets: Collection[Dataset]) -> Iterator[Control]:
    """List the controls that apply to all targets' labelled examples."""
    options = data.problem.options
    layouts = {source.layout for each in datasets for source in each.sources}
    hum = MainsHum(data.top_hz(datasets))
    if all(hum.bins(each.samples, each.rate_hz) for each in layouts):
        yield Control(MAINS, in_sequence(hum))
    if not all(each.timeline for each in datasets):
        return
    if not all(
        has_one_label_each(each.required_timeline.recording, each.labels) for each in datasets
    ):
        yield _of_columns(TIME, _places, list(_places(next(iter(datasets)))))
    elif any(np.ptp(column) for each in datasets for column in _lengths(each).values()):
        yield _of_columns(LENGTH, _lengths, ["duration", "rate"])
    if data.loader.aligns_to_events and (length_s := min(map(_room_s, datasets))) >= _SHORTEST_S:
        pipeline = in_sequence(BandPower((0.5, 4, 8, 13, 30, 45)) + Level())
        yield Control(BEFORE, pipeline, lambda dataset: _before(dataset, length_s))
    covariates = list(dict.fromkeys(options.covariates))
    for dataset in datasets:
        for heading in (each for each in covariates if not find_heading(each, dataset.columns)):
            raise no_such_column(heading, dataset.columns, "among the covariates")
    for own in [[each] for each in covariates] + [covariates] * (len(covariates) > 1):
        name = " + ".join(own)
        yield _of_columns(f"column {name}" if name in BUILT_IN else name, lambda _: {}, own)


def _of_columns(
    name: str, columns: Callable[[Dataset], Mapping[str, Array]], headings: Sequence[str]
) -> Control:
    pipeline = in_sequence(Columns(tuple(headings)))

    def examples(dataset: Dataset) -> Dataset:
        own = {heading: cells.astype(object) for heading, cells in columns(dataset).items()}
        table = dataset.replace(columns=own, label_column=None) if own else dataset
        with_columns_of(table, pipeline)  # so that an error can still name the example
        return table.replace(sources=(_NoSignal(len(dataset)),))

    return Control(name, pipeline, examples, reads_signals=False)


class _NoSignal(Source):
    """Examples of which only the columns are used, so that no file is read for them."""

    name, layout = "table", Layout(1, 1, 1.0)

    def __init__(self, count: int) -> None:
        self._count, self.recipe = count, Recipe({"rows": str(count)})

    @property
    def ids(self) -> list[str]:
        return list(map(str, range(self._count)))

    def read(self, chunk: slice, reach_s: float = 0.0) -> Batch:
        return self.layout.batch(np.zeros((self._count, 1, 1))[chunk])


def _lengths(dataset: Dataset) -> dict[str, Array]:
    timeline, sources = dataset.required_timeline, dataset.sources
    durations_s = np.array([each.duration_s for each in timeline.recordings])
    if not durations_s.all():  # an array's recording lasts as long as its examples do
        durations_s = np.bincount(timeline.recording) * timeline.window_s
    rates_hz = [each.base.preparation.rate_hz or each.layout.rate_hz for each in sources]
    return {
        "duration": np.log(durations_s)[timeline.recording],
        "rate": np.log(np.repeat(rates_hz, [each.count for each in sources])),
    }


def _places(dataset: Dataset) -> dict[str, Array]:
    """Describe each example's place in its recording. An array's order counts as its time."""
    timeline, shares = dataset.required_timeline, np.zeros(len(dataset))
    times = timeline.onset_s.copy()
    for _, rows in timeline.by_recording():
        if np.isnan(times[rows]).any():
            times[rows] = np.arange(len(rows))
        shares[rows] = (times[rows] - times[rows].min()) / (np.ptp(times[rows]) or 1)
    waves = {f"wave {k}": np.cos(k * np.pi * shares) for k in range(1, _WAVES + 1)}
    return {"time": np.sqrt(times.clip(min=0)), **waves}


def _room_s(dataset: Dataset) -> float:
    """Find how much time nearly all trials have between the previous one and their own event."""
    if dataset.options.get("window-s") or dataset.options.get("end-s") is None:
        return 0
    rooms_s = [_rooms_s(part) for part in dataset.by_source()]
    usual_s = np.quantile(np.concatenate(rooms_s), _WITHOUT_ROOM, method="higher")
    return float(min(_LONGEST_S, usual_s, *map(np.max, rooms_s)))


def _rooms_s(part: Dataset) -> Array:
    (source,), timeline = part.sources, part.required_timeline
    if isinstance(source, Windows):
        since_s = source.places()[1] / source.signal.rate_hz
        rooms_s = since_s - (part.options.get("start-s") or 0)
    else:
        rooms_s = np.full(len(part), -(getattr(source, "start_s", None) or 0.0))
    for _, rows in rows_by_value(timeline.recording):
        gaps_s = np.diff(timeline.onset_s[rows]) - part.options["end-s"]
        rooms_s[rows[1:]] = np.fmin(rooms_s[rows[1:]], gaps_s)
    return np.round(rooms_s, 6)


def _before(dataset: Dataset, length_s: float) -> Dataset:
    sources: list[Source] = []
    for part in dataset.by_source():
        if isinstance(source := part.sources[0], ArraySource):
            sources.append(source.before_events(length_s, dataset.sources[0].layout.rate_hz))
            continue
        assert isinstance(source, Windows)
        # A trial without room gets the stretch of the next one, which says nothing about it.
        roomy = np.flatnonzero(_rooms_s(part) >= length_s)
        rows = roomy[np.searchsorted(roomy, np.arange(len(part))).clip(max=len(roomy) - 1)]
        events_s = source.onsets_s[rows] - (part.options.get("start-s") or 0)
        sources.append(source.moved(np.round(events_s - length_s, 9), length_s))
    return dataset.replace(sources=tuple(sources))
