"""The Dataset: a table of examples, and the sources of their signals."""

import dataclasses
import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from common.data.arrays import IN_MEMORY, ArraySource, InMemory, TrialArray
from common.data.given import (
    as_array,
    as_columns,
    as_values,
    channel_names,
    check_voltage,
    checked_rate,
    numbered,
)
from common.data.source import Layout, Preparation, Source, Template
from common.data.timeline import RecordingInfo, Timeline
from common.errors import InputError, warn
from common.io.columns import Cells, find_heading, no_such_column
from common.io.epochs import EpochHeader, of_mne, survey_trials
from common.io.projectors import Projectors
from common.pipeline import Array
from common.pipeline.graph import EXAMPLE
from common.units import checked_unit, microvolts_in

EVERYONE = "all"  # the name of a target that is not one subject's
UNKNOWN = -1  # the label of an example whose class nobody has given

_MOST_CLASSES_SHOWN = 12
_ROW_FIELDS = ("labels", "groups", "trained", "scored", "predicted", "marked", "rejected")


@dataclass(init=False, eq=False, repr=False)
class Dataset:
    """Labelled EEG: signals, and a table with one row for each example.

    Give it to a `Grid` as its `data`. The problem is then `trials`, unless it names `labels`. Every
    loader makes a Dataset of its files, and the engine knows nothing else.

    Parameters
    ----------
    X : array-like, shape (examples, channels, samples)
        The signals. They are not copied, and a memory-mapped array may be larger than memory.
    y : array-like, shape (examples,), optional
        Each example's class, as a whole number or a text; or, with the setting `label-kind`, its
        number. An example with None is to be predicted, and without `y` all are.
    rate : float
        The sampling rate, in hertz.
    unit : {"V", "mV", "uV"}
        The unit of `X`. MNE's arrays are in volts. Steps always get microvolts.
    channels : sequence of str, or Montage, optional
        The channels' names.
    subjects : array-like, shape (examples,), optional
        Whose each example is. By default all are one subject's.
    recordings : array-like, shape (examples,), optional
        The run or the session of each example. A name need only be unique within its subject.
    columns : mapping or pandas.DataFrame, optional
        Whatever else is known of the examples, by heading: numbers or texts, one for each example.
        A column can be the label, a feature for `Columns`, or what `fold-by` holds out.

    Raises
    ------
    InputError
        If the shapes do not agree, a sample is NaN, or the values cannot be EEG in that unit.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Dataset
    >>> X = np.random.default_rng(0).normal(0, 20, size=(6, 2, 160))
    >>> Dataset(X, ["left", "right"] * 3, rate=160, unit="uV", subjects=[1, 1, 1, 2, 2, 2])
    <Dataset: 6 examples of 2 channels × 160 samples at 160 Hz; classes left, right; 2 subjects>
    """

    # The signals. The rows run through the sources in order.
    sources: tuple[Source, ...]

    # The table.
    labels: Array  # indices into `classes`, or UNKNOWN; or else the numbers to predict, as floats
    groups: Array  # indices into `group_names`; a fold never divides a group
    trained: Array  # whether a row may be trained on
    scored: Array  # whether it is scored when it is held out
    predicted: Array  # whether `predict` answers for it
    marked: Array  # whether it lies under a BAD mark
    rejected: Array  # whether cleaning has taken it out of training and scoring
    timeline: Timeline | None = None  # each row's recording, subject and onset
    columns: dict[str, Array] = field(default_factory=dict)  # the user's cells, by their heading
    # For a source that lacks examples of its recordings: all of them, and its rows among those.
    wholes: "dict[Source, tuple[Dataset, Array]]" = field(default_factory=dict)

    # What holds for all rows.
    target: str = EVERYONE  # whom a model of these rows is for
    classes: tuple[str, ...] = ()
    classes_are_texts: bool = False  # whether they were given so; in a file, "1" may be a number
    group_kind: str = ""  # what the groups are, in the plural
    group_names: tuple[str, ...] = ()
    strata: tuple[int, ...] = ()  # each group's stratum; the bootstrap draws within each
    content: str = ""  # a digest of the signals and labels, which no change of code or path alters
    options: dict[str, Any] = field(default_factory=dict)  # with which a model cuts new data alike
    fit_params: dict[str, Any] = field(default_factory=dict)  # for a `fit` that takes them
    label_column: str | None = None  # the heading of the column that the labels are from
    votes: tuple[str, ...] = ()  # the heading of each class's votes, if their shares are learnt
    preparation: Preparation = field(default_factory=Preparation)  # of its sources' examples
    is_cleaned: bool = False  # whether `bad-marks` or `reject-uv` has been applied
    training_fault: str | None = None  # why no model can be trained on it, if its loader can tell

    def __init__(
        self,
        X: ArrayLike,
        y: ArrayLike | None = None,
        *,
        rate: float,
        unit: str,
        channels: Sequence[str] | None = None,
        subjects: ArrayLike | None = None,
        recordings: ArrayLike | None = None,
        columns: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        given: Any = channels, y, subjects, recordings
        header = dataclasses.replace(EpochHeader(rate, unit, *given), columns=columns)
        vars(self).update(vars(_of_array(as_array(X), header, "X")))

    @classmethod
    def from_mne(
        cls,
        epochs: Any,
        *,
        subjects: ArrayLike | None = None,
        recordings: ArrayLike | None = None,
        labels: ArrayLike | None = None,
        columns: Mapping[str, ArrayLike] | None = None,
    ) -> "Dataset":
        """Make a Dataset of MNE's epochs, with their events' names as the classes.

        It takes the channels of the types eeg, ecog, seeg and dbs that are not marked as bad. The
        columns of the metadata become its own.

        Parameters
        ----------
        epochs : mne.Epochs, or a list of them
            All must have one rate and one length.
        subjects : array-like, optional
            Whose they are: one value for each `Epochs` of the list, or for each epoch; or the
            heading of a column of their metadata.
        recordings : array-like, optional
            Their runs or sessions, given in the same way. By default each `Epochs` is one.
        labels : array-like, optional
            Their classes or numbers, given in the same way, in place of the events' names.
        columns : mapping, optional
            Further columns, each with one value for each `Epochs` or for each epoch.

        Returns
        -------
        Dataset

        Examples
        --------
        >>> import mne, numpy as np
        >>> from eegrid import Dataset
        >>> volts = np.random.default_rng(0).normal(0, 2e-5, size=(4, 2, 100))
        >>> info = mne.create_info(["C3", "C4"], 100, "eeg")
        >>> epochs = mne.EpochsArray(volts, info, verbose=False)
        >>> len(Dataset.from_mne([epochs, epochs], subjects=["Ann", "Bob"]))
        8
        """
        listed = list(epochs) if isinstance(epochs, list | tuple) else [epochs]
        if not listed or not all(hasattr(each, "event_id") for each in listed):
            raise InputError(
                "Dataset.from_mne takes Epochs, or a list of them. Cut a Raw into epochs first, "
                "with mne.Epochs."
            )
        names = [f"epochs[{n}]" for n in range(len(listed))] if len(listed) > 1 else ["epochs"]
        arrays, headers = zip(*map(of_mne, listed, names), strict=True)
        if len({(a.shape[-1], h.rate_hz) for a, h in zip(arrays, headers, strict=True)}) > 1:
            raise InputError("The Epochs differ in rate or in length. Resample or crop them alike.")
        counts = list(map(len, arrays))
        if labels is not None and isinstance(labels, str):
            headings = [heading for header in headers for heading in header.columns or ()]
            if not all(find_heading(labels, header.columns or ()) for header in headers):
                raise no_such_column(labels, headings, "to take the labels from")
        runs = range(1, len(listed) + 1) if recordings is None else recordings
        given = {"subjects": subjects, "recordings": runs, "labels": labels}
        shared_out = {
            what: _for_each(_from_metadata(values, headers, what), counts, what)
            for what, values in given.items()
            if values is not None
        }
        further = {
            h: _for_each(values, counts, f"values of {h}")
            for h, values in ({} if columns is None else columns).items()
        }
        parts, first = [], 0
        for number, (array, header, name) in enumerate(zip(arrays, headers, names, strict=True)):
            own = {what: values[number] for what, values in shared_out.items()}
            if not np.ndim(own.get("labels", ())):
                own["labels"] = [own["labels"]] * len(array)
            own["columns"] = {
                **(header.columns or {}),
                **{h: v[number] for h, v in further.items()},
            }
            own["ids"] = list(range(first, first + len(array)))
            parts.append(_of_array(array, dataclasses.replace(header, **own), name))
            first += len(array)
        label_column = find_heading(labels, parts[0].columns) if isinstance(labels, str) else None
        return cls.concatenate(with_same_classes(parts)).replace(label_column=label_column)

    # A loader makes and changes its tables with the following; see docs/contributing.md.

    @classmethod
    def of(cls, source: Source, labels: Array | None = None, **fields: Any) -> "Dataset":
        """Make the table of one source. Without labels, its examples are to be predicted."""
        is_labelled = np.full(source.count, labels is not None)
        return cls._with_fields(
            sources=(source,),
            labels=np.full(source.count, UNKNOWN) if labels is None else labels,
            groups=np.zeros(source.count, dtype=int),
            trained=is_labelled,
            scored=is_labelled,
            predicted=~is_labelled,
            marked=np.zeros(source.count, dtype=bool),
            rejected=np.zeros(source.count, dtype=bool),
        ).replace(**fields)

    @classmethod
    def concatenate(cls, parts: Sequence["Dataset"]) -> "Dataset":
        """Lay tables end to end. What holds for all rows is taken from the first."""
        if not parts:
            return cls._with_fields(
                sources=(), **dict.fromkeys(_ROW_FIELDS, np.empty(0, dtype=bool))
            )
        timelines = [part.timeline for part in parts if part.timeline]
        return parts[0].replace(
            sources=tuple(source for part in parts for source in part.sources),
            timeline=Timeline.concatenate(timelines) if timelines else None,
            columns=_joined_columns(parts),
            wholes={source: whole for part in parts for source, whole in part.wholes.items()},
            **{
                name: np.concatenate([getattr(part, name) for part in parts])
                for name in _ROW_FIELDS
            },
        )

    def replace(self, **changes: Any) -> "Dataset":
        """Make a copy with other values for some fields."""
        fields = {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}
        assert changes.keys() <= fields.keys(), changes.keys()
        return self._with_fields(**fields | changes)

    def with_labels(self, labels: Array) -> "Dataset":
        """Give the rows other labels. Those that are UNKNOWN are then to be predicted."""
        is_known = labels != UNKNOWN
        return self.replace(labels=labels, trained=is_known, scored=is_known, predicted=~is_known)

    def with_cells(self, cells: Cells) -> "Dataset":
        """Add columns that have one value for all rows. A column that it has already stays."""
        new = {h: cell for h, cell in cells.items() if not find_heading(h, self.columns)}
        return self.replace(columns=as_columns(new, len(self), "") | self.columns)

    def take(self, rows: slice | Array, source: Source) -> "Dataset":
        """Keep some rows, whose signals are those of this source."""
        fields = {name: getattr(self, name)[rows] for name in _ROW_FIELDS}
        columns = {heading: cells[rows] for heading, cells in self.columns.items()}
        timeline = self.timeline and self.timeline.take(rows)
        return self.replace(sources=(source,), timeline=timeline, columns=columns, **fields)

    def by_source(self) -> list["Dataset"]:
        """Divide the table into one for each source."""
        edges = itertools.accumulate((source.count for source in self.sources), initial=0)
        return [
            self.take(slice(*bounds), source)
            for source, bounds in zip(self.sources, itertools.pairwise(edges), strict=True)
        ]

    def seen_by(self, scope: str) -> "tuple[Dataset, Array]":
        """Give the examples that steps of a scope see for one source, and its rows among them."""
        (source,) = self.sources
        whole = None if scope == EXAMPLE else self.wholes.get(source)
        return whole or (self, np.arange(len(self)))

    @cached_property
    def signatures(self) -> list[str]:
        """A short digest of each file or trial, by which a model knows what it was trained on."""
        return sorted({each[:12] for source in self.sources for each in source.contents()})

    @cached_property
    def shares(self) -> Array | None:
        """Each class's share of each row's votes, if those are what is learnt."""
        if not self.votes:
            return None
        counts = np.nan_to_num(np.array([self.columns[each] for each in self.votes], float).T)
        return np.asarray(counts / counts.sum(axis=1, keepdims=True))

    def column(self, heading: str, purpose: str) -> Array:
        """Find a column's cells, none of which may be missing. An error names the `purpose`."""
        offered = dict(self.columns)
        if self.timeline and not find_heading(heading, offered):
            offered.setdefault("subject", self.timeline.column(lambda r: r.subject).astype(object))
            offered.setdefault("recording", self.timeline.column(lambda r: r.name).astype(object))
        if (found := find_heading(heading, offered)) is None:
            raise no_such_column(heading, self.columns, purpose)
        if missing := [
            row for row, cell in enumerate(offered[found]) if cell is None or cell == ""
        ]:
            raise InputError(
                f"The column '{found}', {purpose}, has no value for {self.place_of(missing[0])}"
                f"{f' and {len(missing) - 1:,} more' if len(missing) > 1 else ''}. Fill it in, or "
                "leave those examples out."
            )
        return offered[found]

    def place_of(self, row: int) -> str:
        """Name an example, for a message."""
        name = self.ids[row]
        return f"example {name}" if name.isdigit() else name

    @property
    def has_numbers(self) -> bool:
        """Whether its labels are numbers to predict, and not classes."""
        return bool(self.labels.dtype.kind == "f")

    @property
    def is_known(self) -> Array:
        """Whether each row has a label."""
        return ~self.predicted if self.has_numbers else np.asarray(self.labels != UNKNOWN)

    @property
    def template(self) -> Template:
        """What its examples are like, for a model to make new ones alike."""
        return Template(self.sources[0].layout, self.preparation, self.label_column)

    @property
    def ids(self) -> list[str]:
        """A name for each example."""
        return [name for source in self.sources for name in source.ids]

    @property
    def required_timeline(self) -> Timeline:
        """The timeline. It asserts that there is one, which only clips lack."""
        assert self.timeline is not None, "these examples lie in no recording"
        return self.timeline

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        parts = [f"{len(self):,} examples"]
        if self.sources:
            layout = self.sources[0].layout
            shape = f"{layout.channels} channels × {layout.samples} samples"
            parts[0] += f" of {shape} at {layout.rate_hz:g} Hz"
        if len(self.classes) > _MOST_CLASSES_SHOWN:
            parts.append(
                f"{len(self.classes):,} labels from {self.classes[0]} to {self.classes[-1]}"
            )
        elif self.classes:
            parts.append(f"classes {', '.join(self.classes)}")
        if (
            len(subjects := {r.subject for r in self.timeline.recordings} if self.timeline else ())
            > 1
        ):
            parts.append(f"{len(subjects)} subjects")
        if self.predicted.any():
            parts.append(f"{self.predicted.sum():,} to predict")
        return f"<Dataset: {'; '.join(parts)}>"

    @classmethod
    def _with_fields(cls, **fields: Any) -> "Dataset":
        dataset = object.__new__(cls)
        empty: dict[str, Any] = {
            name: {} for name in ("columns", "wholes", "options", "fit_params")
        }
        vars(dataset).update({**empty, "preparation": Preparation(), **fields})
        return dataset


def dataset_of_trials(
    trials: TrialArray, header: EpochHeader, name: str, *, prefix: str = ""
) -> Dataset:
    """Make the table of an array of trials. `prefix` sets its recordings apart from others'."""
    count, rate_hz = trials.shape[0], checked_rate(header.rate_hz, name)
    channels = channel_names(header.channels, trials.shape, name)
    layout = Layout.of(trials.shape, rate_hz, channels, getattr(header.channels, "positions", None))
    zeros = np.zeros(count, dtype=int)

    def column(values: Any, what: str) -> tuple[tuple[str, ...], Array]:
        return (("",), zeros) if values is None else numbered(values, count, what, name)

    subjects, subject = column(header.subjects, "subjects")
    runs, run = column(header.recordings, "recordings")
    pairs, recording = np.unique(np.column_stack([subject, run]), axis=0, return_inverse=True)
    recordings = tuple(
        RecordingInfo(
            "/".join(filter(None, [prefix, subjects[s], runs[r]])), subject=subjects[s], clock=name
        )
        for s, r in pairs
    )
    onsets_s = np.full(count, np.nan) if header.onsets_s is None else np.array(header.onsets_s)
    firsts = np.round(onsets_s * rate_hz)
    ids = [f"{prefix}:{number}" for number in range(count)] if prefix else None
    if header.ids is not None:
        names, numbers = column(header.ids, "ids")
        ids = [names[number] for number in numbers]
    source = ArraySource(
        prefix or IN_MEMORY,
        trials,
        np.arange(count),
        layout,
        layout,
        microvolts_in(checked_unit(str(header.unit))) or 0,
        ids,
        header.start_s,
        firsts.astype(int) if np.allclose(firsts, onsets_s * rate_hz, rtol=0, atol=1e-3) else None,
        header.baseline_s,
        Projectors.from_json(header.projectors),
    )
    dataset = Dataset.of(
        source,
        timeline=Timeline(
            recordings, ("",), layout.samples / rate_hz, recording.ravel(), zeros, onsets_s
        ),
        columns=as_columns(header.columns, count, name),
    )
    return dataset if header.labels is None else labelled_as(dataset, header.labels, name)


def labelled_as(dataset: Dataset, labels: Any, name: str) -> Dataset:
    """Give a table's rows these labels: texts, numbers, or None for a row to predict."""
    classes, numbers = numbered(labels, len(dataset), "labels", name)
    are_texts = any(isinstance(each, str) for each in np.asarray(labels, object).flat)
    return dataset.with_labels(numbers).replace(classes=classes, classes_are_texts=are_texts)


def with_same_classes(parts: Sequence[Dataset]) -> list[Dataset]:
    """Number several tables' labels alike, by all of their classes in order."""
    found = list(dict.fromkeys(name for part in parts for name in part.classes))
    numbers = {found[at]: n for n, at in enumerate(np.argsort(as_values(found), kind="stable"))}
    renumbered = []
    for part in parts:
        own = np.array([*(numbers[name] for name in part.classes), UNKNOWN])
        renumbered.append(part.replace(labels=own[part.labels], classes=tuple(numbers)))
    return renumbered


def _of_array(array: Array, header: EpochHeader, name: str) -> Dataset:
    trials = InMemory(array)
    dataset = dataset_of_trials(trials, header, name)
    spread, trials.repeats = survey_trials(trials.as_now().read, array.shape, name)
    check_voltage(spread, str(header.unit), name)
    return dataset


def _joined_columns(parts: Sequence[Dataset]) -> dict[str, Array]:
    """Lay tables' columns end to end, however each spells them. One that a table lacks is empty."""
    total, joined = sum(map(len, parts)), dict[str, Array]()
    for part, stop in zip(parts, itertools.accumulate(map(len, parts)), strict=True):
        for heading, cells in part.columns.items():
            others = (each for each in joined if each == heading or each not in part.columns)
            name = heading if heading in joined else find_heading(heading, others) or heading
            if name not in joined:
                joined[name] = np.full(total, None)
            joined[name][stop - len(part) : stop] = cells
    return joined


def _from_metadata(values: Any, headers: Sequence[EpochHeader], what: str) -> Any:
    """Take a text that heads a column of all the epochs' metadata for that column."""
    if not isinstance(values, str):
        return values
    tables = [header.columns or {} for header in headers]
    if all(headings := [find_heading(values, table) for table in tables]):
        return [cell for table, h in zip(tables, headings, strict=True) for cell in table[h or ""]]
    if any(tables) or values.casefold() in ("subject", "session", "run"):
        warn(
            f"Not all of the epochs' metadata has a column '{values}', so that is taken for the "
            f"name of their one {what[:-1]}. To say that it is, pass {what}=[{values!r}]."
        )
    return values


def _for_each(values: Any, counts: Sequence[int], what: str) -> list[Any]:
    """Share a column out among several Epochs. It may have one value for each, or one."""
    if values is None or isinstance(values, str) or not isinstance(values, Iterable):
        return [values] * len(counts)
    if len(listed := list(values)) == len(counts):
        return listed
    if len(listed) != sum(counts):
        raise InputError(
            f"There are {sum(counts)} epochs in {len(counts)} Epochs, but {len(listed)} {what}. "
            "Give one for each Epochs, or one for each epoch that has not been dropped."
        )
    edges = itertools.accumulate(counts, initial=0)
    return [listed[start:stop] for start, stop in itertools.pairwise(edges)]
