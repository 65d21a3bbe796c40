"""The one table that everything becomes: arrays, epochs, clips and recordings."""

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from common.data.source import Source
from common.data.timeline import Timeline
from common.pipeline import Array

EVERYONE = "all"  # the name of a target that is not one subject's
UNKNOWN = -1  # the label of an example whose class nobody has given

_COLUMNS = ("labels", "groups", "trained", "scored", "predicted")


@dataclass(init=False, eq=False, repr=False)
class Dataset:
    """Signals, and a table with one row for each example."""

    # The signals. The rows run through the sources in order.
    sources: tuple[Source, ...]

    # The table. A source is either wholly predicted, or not at all.
    labels: Array  # indices into `classes`, or UNKNOWN
    groups: Array  # indices into `group_names`; a fold never divides a group
    trained: Array  # whether a row may be trained on
    scored: Array  # whether it is scored when it is held out
    predicted: Array  # whether `predict` answers for it
    timeline: Timeline | None = None  # each row's recording, subject and onset

    # What holds for all rows.
    target: str = EVERYONE  # whom a model of these rows is for
    classes: tuple[str, ...] = ()
    group_kind: str = ""  # what the groups are, in the plural
    group_names: tuple[str, ...] = ()
    strata: tuple[int, ...] = ()  # each group's sort; the bootstrap draws within each sort
    content: str = ""  # a digest of the signals and labels, which no change of code or path alters
    options: dict[str, Any] = field(default_factory=dict)  # with which a model cuts new data alike
    fit_params: dict[str, Any] = field(
        default_factory=dict
    )  # for classifiers whose `fit` takes them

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

    def by_source(self) -> list["Dataset"]:
        """Divide the table into one for each source."""
        edges = itertools.accumulate((source.count for source in self.sources), initial=0)
        return [
            self._rows(slice(*bounds), source)
            for source, bounds in zip(self.sources, itertools.pairwise(edges), strict=True)
        ]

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
    def located(self) -> Timeline:
        """The timeline, for code that knows that there is one."""
        assert self.timeline is not None, "these examples lie in no recording"
        return self.timeline

    def __len__(self) -> int:
        return len(self.labels)

    def _rows(self, rows: slice | Array, source: Source) -> "Dataset":
        columns = {name: getattr(self, name)[rows] for name in _COLUMNS}
        timeline = self.timeline and self.timeline.take(rows)
        return self.replace(sources=(source,), timeline=timeline, **columns)

    @classmethod
    def _with_fields(cls, **fields: Any) -> "Dataset":
        dataset = object.__new__(cls)
        vars(dataset).update({"options": {}, "fit_params": {}} | fields)
        return dataset
