"""The Dataset: a table of examples, and the sources of their signals."""

import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from common.data.arrays import ArraySource, InMemory, TrialArray
from common.data.given import (
    as_array,
    as_values,
    channel_names,
    check_voltage,
    checked_rate,
    numbered,
)
from common.data.source import Layout, Source
from common.data.timeline import RecordingInfo, Timeline
from common.errors import InputError
from common.io.epochs import EpochHeader, of_mne, typical_spread
from common.pipeline import Array
from common.units import checked_unit, microvolts_in

EVERYONE = "all"  # the name of a target that is not one subject's
UNKNOWN = -1  # the label of an example whose class nobody has given

_COLUMNS = ("labels", "groups", "trained", "scored", "predicted")


@dataclass(init=False, eq=False, repr=False)
class Dataset:
    """Labelled EEG: signals, and a table with one row for each example.

    Give it to a `Grid` as its `data`. The problem is then `trials`. Every other problem makes a
    Dataset of its files, and the engine knows nothing else.

    Parameters
    ----------
    X : array-like, shape (examples, channels, samples)
        The signals. They are not copied, and a memory-mapped array may be larger than memory.
    y : array-like, shape (examples,), optional
        Each example's class, as a whole number or a text. An example with None is to be
        predicted, and without `y` all are.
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

    # The table. In what a problem loads, a source is either wholly predicted or not at all.
    labels: Array  # indices into `classes`, or UNKNOWN
    groups: Array  # indices into `group_names`; a fold never divides a group
    trained: Array  # whether a row may be trained on
    scored: Array  # whether it is scored when it is held out
    predicted: Array  # whether `predict` answers for it
    timeline: Timeline | None = None  # each row's recording, subject and onset

    # What holds for all rows.
    target: str = EVERYONE  # whom a model of these rows is for
    classes: tuple[str, ...] = ()
    classes_are_texts: bool = False  # whether they were given so; in a file, "1" may be a number
    group_kind: str = ""  # what the groups are, in the plural
    group_names: tuple[str, ...] = ()
    strata: tuple[int, ...] = ()  # each group's stratum; the bootstrap draws within each
    content: str = ""  # a digest of the signals and labels, which no change of code or path alters
    options: dict[str, Any] = field(default_factory=dict)  # with which a model cuts new data alike
    fit_params: dict[str, Any] = field(
        default_factory=dict
    )  # for classifiers whose `fit` takes them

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
    ) -> None:
        columns: Any = channels, y, subjects, recordings
        vars(self).update(vars(self._of_array(as_array(X), EpochHeader(rate, unit, *columns), "X")))

    @classmethod
    def from_mne(
        cls, epochs: Any, *, subjects: ArrayLike | None = None, recordings: ArrayLike | None = None
    ) -> "Dataset":
        """Make a Dataset of MNE's epochs, with their events' names as the classes.

        It takes the channels of the types eeg, ecog, seeg and dbs that are not marked as bad.

        Parameters
        ----------
        epochs : mne.Epochs, or a list of them
            All must have one rate and one length.
        subjects : array-like, optional
            Whose they are: one value for each `Epochs` of the list, or for each epoch; or the
            heading of a column of their metadata.
        recordings : array-like, optional
            Their runs or sessions, given in the same way. By default each `Epochs` is one.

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
        runs = range(1, len(listed) + 1) if recordings is None else recordings
        subjects, runs = (_from_metadata(values, listed) for values in (subjects, runs))
        whose, runs = _for_each(subjects, counts, "subjects"), _for_each(runs, counts, "recordings")
        firsts, parts = itertools.accumulate(counts, initial=0), []
        for array, header, name, who, run, first in zip(
            arrays, headers, names, whose, runs, firsts, strict=False
        ):
            ids = list(range(first, first + len(array)))
            header = dataclasses.replace(header, subjects=who, recordings=run, ids=ids)
            parts.append(cls._of_array(array, header, name))
        return cls.concatenate(with_same_classes(parts))

    # All that follows serves the problems and the engine, and is no part of the public interface.

    @classmethod
    def of_trials(
        cls, trials: TrialArray, header: EpochHeader, name: str, *, prefix: str = ""
    ) -> "Dataset":
        """Make the table of an array of trials. `prefix` sets its recordings apart from others'."""
        count, rate_hz = trials.shape[0], checked_rate(header.rate_hz, name)
        channels = channel_names(header.channels, trials.shape, name)
        layout = Layout.of(
            trials.shape, rate_hz, channels, getattr(header.channels, "positions", None)
        )
        columns = {
            what: numbered([None] * count if values is None else values, count, what, name)
            for what, values in vars(header).items()
            if what == "labels"
            or (what in ("subjects", "recordings", "ids") and values is not None)
        }
        unnamed = ("",), np.zeros(count, dtype=int)
        (subjects, subject), (runs, run) = (
            columns.get(n, unnamed) for n in ("subjects", "recordings")
        )
        pairs, recording = np.unique(np.column_stack([subject, run]), axis=0, return_inverse=True)
        recordings = tuple(
            RecordingInfo(
                "/".join(filter(None, [prefix, subjects[s], runs[r]])),
                subject=subjects[s],
                clock=name,
            )
            for s, r in pairs
        )
        onsets_s = np.full(count, np.nan) if header.onsets_s is None else np.array(header.onsets_s)
        ids = [columns["ids"][0][n] for n in columns["ids"][1]] if "ids" in columns else None
        if prefix and ids is None:
            ids = [f"{prefix}:{number}" for number in range(count)]
        microvolts = microvolts_in(checked_unit(str(header.unit))) or 0
        classes, labels = columns["labels"]
        return cls.of(
            ArraySource(
                prefix or "arrays",
                trials,
                np.arange(count),
                layout,
                microvolts,
                header.start_s,
                ids,
            ),
            labels,
            classes=classes,
            classes_are_texts=any(
                isinstance(each, str) for each in np.asarray(header.labels, object).flat
            ),
            timeline=Timeline(
                recordings, ("",), layout.samples / rate_hz, recording.ravel(), unnamed[1], onsets_s
            ),
        ).with_labels(labels)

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
        ).replace(**fields)

    @classmethod
    def concatenate(cls, parts: Sequence["Dataset"]) -> "Dataset":
        """Lay tables end to end. What holds for all rows is taken from the first."""
        if not parts:
            return cls._with_fields(sources=(), **dict.fromkeys(_COLUMNS, np.empty(0, dtype=bool)))
        timelines = [part.timeline for part in parts if part.timeline]
        return parts[0].replace(
            sources=tuple(source for part in parts for source in part.sources),
            timeline=Timeline.concatenate(timelines) if timelines else None,
            **{name: np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS},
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

    def take(self, rows: slice | Array, source: Source) -> "Dataset":
        """Keep some rows, whose signals are those of this source."""
        columns = {name: getattr(self, name)[rows] for name in _COLUMNS}
        timeline = self.timeline and self.timeline.take(rows)
        return self.replace(sources=(source,), timeline=timeline, **columns)

    def by_source(self) -> list["Dataset"]:
        """Divide the table into one for each source."""
        edges = itertools.accumulate((source.count for source in self.sources), initial=0)
        return [
            self.take(slice(*bounds), source)
            for source, bounds in zip(self.sources, itertools.pairwise(edges), strict=True)
        ]

    @cached_property
    def signatures(self) -> list[str]:
        """A short digest of each file or trial, by which a model knows what it was trained on."""
        return sorted({each[:12] for source in self.sources for each in source.contents()})

    @cached_property
    def labelled(self) -> "Dataset":
        """The sources to train on and to score."""
        if not self.predicted.any():
            return self
        return self.concatenate([part for part in self.by_source() if not part.predicted.any()])

    @cached_property
    def unlabelled(self) -> list["Dataset"]:
        """The sources to predict, each with its own table."""
        return [part for part in self.by_source() if part.predicted.any()]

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
        if self.classes:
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
    def _of_array(cls, array: Array, header: EpochHeader, name: str) -> "Dataset":
        trials = InMemory(array)
        dataset = cls.of_trials(trials, header, name)
        spread = typical_spread(trials.as_now().read, array.shape, name)
        check_voltage(spread, str(header.unit), name)
        return dataset

    @classmethod
    def _with_fields(cls, **fields: Any) -> "Dataset":
        dataset = object.__new__(cls)
        vars(dataset).update({"options": {}, "fit_params": {}} | fields)
        return dataset


def with_same_classes(parts: Sequence[Dataset], classes: Sequence[str] = ()) -> list[Dataset]:
    """Number several tables' labels alike: by these classes, or by all of theirs in order."""
    if not classes:
        found = list(dict.fromkeys(name for part in parts for name in part.classes))
        classes = [found[at] for at in np.argsort(as_values(found), kind="stable")]
    numbers = [np.array([*map(classes.index, part.classes), UNKNOWN]) for part in parts]
    return [
        part.replace(labels=own[part.labels], classes=tuple(classes))
        for part, own in zip(parts, numbers, strict=True)
    ]


def _from_metadata(values: Any, epochs: Sequence[Any]) -> Any:
    """Take a text that heads a column of all the epochs' metadata for that column."""
    tables = [getattr(each, "metadata", None) for each in epochs]
    if isinstance(values, str) and all(t is not None and values in t for t in tables):
        return [cell for table in tables if table is not None for cell in table[values]]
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
