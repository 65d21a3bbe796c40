"""Shuffle the labels of a Dataset among the units that could have had each other's."""

import math

import numpy as np

from common.data.dataset import Dataset
from common.data.folds import has_one_label_each
from common.data.timeline import rows_by_value
from common.pipeline import Array


class Shuffler:
    """The ways in which a Dataset's labels can move.

    They move among the subjects if each has one label, and otherwise within each subject, by runs
    of one label within a recording. Numbers that change within a recording are moved along it in a
    circle, since neighbours resemble each other.
    """

    def __init__(self, dataset: Dataset) -> None:
        self._dataset, self._rows = dataset, np.flatnonzero(dataset.scored | dataset.trained)
        timeline, labels = dataset.required_timeline, dataset.labels[self._rows]
        subjects = timeline.column(lambda each: each.subject)[self._rows]
        recordings = timeline.recording[self._rows]
        self._circles: list[Array] = []
        if has_one_label_each(subjects, labels):
            self.unit, units, owners = "subjects", subjects, np.zeros(len(labels))
        elif has_one_label_each(recordings, labels):
            self.unit, units, owners = "recordings within each subject", recordings, subjects
        else:
            self.unit, owners = "runs of one label within each subject", subjects
            units = _runs(recordings, labels)
            if dataset.has_numbers:
                self.unit = "places in a circle within each recording"
                self._circles = [rows for _, rows in rows_by_value(recordings)]
        _, firsts, self._unit_of_row = np.unique(units, return_index=True, return_inverse=True)
        self._firsts, self._labels = self._rows[firsts], labels[firsts]
        self._pools = [own for _, own in rows_by_value(owners[firsts])]

    @property
    def log_of_ways(self) -> float:
        """The natural logarithm of the number of different labellings."""
        if self._circles:
            return sum(math.log(len(rows)) for rows in self._circles)
        return sum(_logs_of_orders(self._labels[pool]) for pool in self._pools)

    def shuffled(self, rng: np.random.Generator) -> Dataset:
        dataset, moved = self._dataset, self._firsts.copy()
        donors = np.arange(len(dataset))  # the row whose label each row gets
        for rows in (self._rows[circle] for circle in self._circles):
            donors[rows] = np.roll(rows, rng.integers(len(rows)))
        if not self._circles:
            for pool in self._pools:
                moved[pool] = rng.permutation(moved[pool])
            donors[self._rows] = moved[self._unit_of_row]
        votes = {heading: dataset.columns[heading][donors] for heading in dataset.votes}
        return dataset.replace(labels=dataset.labels[donors], columns=dataset.columns | votes)


def _runs(recordings: Array, labels: Array) -> Array:
    order, runs = np.argsort(recordings, kind="stable"), np.zeros(len(labels), dtype=int)
    runs[order[1:]] = np.cumsum((np.diff(recordings[order]) != 0) | (np.diff(labels[order]) != 0))
    return runs


def _logs_of_orders(labels: Array) -> float:
    repeats = np.unique(labels, return_counts=True)[1].tolist()
    return math.lgamma(len(labels) + 1) - sum(math.lgamma(count + 1) for count in repeats)
