"""The task that finds out what a fold's classifier depends on, by permuting held-out features."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from common.cache.hidden_reads import refusing_reads
from common.cache.store import Cache
from common.data.dataset import Dataset
from common.engine.features import load_stored
from common.engine.fit import FitInputs, FoldTask, finished
from common.engine.task import JobContext
from common.models.context import FitContext
from common.models.probabilities import predict_batches
from common.pipeline import Array, Batch
from common.pipeline.graph import SIGNAL
from common.pipeline.parts import Part, parts_of, swapped

_FEWEST_ROWS, _MOST_ROWS = 30, 1000  # of each class, if it has so many
_MOST_BYTES = 2**26  # of each class's rows, where they are whole signals or as large
_ENOUGH_ROWS = 60  # over all repeats


@dataclass(frozen=True, eq=False)
class FoldImportances(FoldTask):
    """The task that stores each part's importance in one fold.

    That is the fall in the probability of the true class when the part is taken from another row:
    the mean over each class's rows, and then over the classes. For numbers it is the fall in R²,
    with the variance of the training labels as its scale.

    donors: the rows that parts are taken from. None stands for the held-out ones, which serve
        unless they all have one class, so that a swap among them would change nothing.
    """

    stage = "importances"

    held_out: Array
    labels: Array  # of those rows
    donors: Array | None
    is_member: bool  # of an ensemble

    def fetch(self, cache: Cache) -> dict[Part, float]:
        with cache.reading(self.entry) as hdf5:
            return {Part(kind, name): value for kind, name, value in json.loads(hdf5["parts"][()])}

    def keep(self, inputs: FitInputs, estimator: Any, seconds: float, context: JobContext) -> None:
        training, fitted, rng = self.training, inputs.fitted, np.random.default_rng(0)
        assert fitted is not None
        classes = self.labels if training.n_classes else np.zeros(len(self.labels))
        by_class = (np.flatnonzero(classes == each) for each in np.unique(classes))
        one_row = load_stored(training.features, self.held_out[:1], context)
        row_bytes = sum(batch.data[0].nbytes for batch in one_row)
        most = np.clip(_MOST_BYTES // row_bytes, _FEWEST_ROWS, _MOST_ROWS)
        kept = np.sort(np.concatenate([rng.permutation(own)[:most] for own in by_class]))
        repeats = -(-_ENOUGH_ROWS // len(kept))
        receivers = np.tile(np.arange(len(kept)), repeats)
        pool = self.held_out[kept] if self.donors is None else self.donors
        givers = np.concatenate(
            [rng.permutation(np.resize(rng.permutation(pool), len(kept))) for _ in range(repeats)]
        )
        needed, place = np.unique(
            np.r_[self.held_out[kept][receivers], givers], return_inverse=True
        )
        loaded = load_stored(training.features, needed, context)
        own, donors = (
            [batch.wanted().take(rows) for batch in loaded] for rows in np.split(place, 2)
        )
        labels = self.labels[kept][receivers]
        if (reading := training.features[0].reading) and reading.is_whole:
            # The classifier needs whole recordings, so all of their rows get another row's part.
            own, labels = load_stored(training.features, self.held_out, context), self.labels
            taken = rng.integers(len(givers), size=len(own[0].data))
            donors = [batch.take(taken) for batch in donors]

        def merit(stored: list[Batch]) -> float:
            learnt = np.unique(training.labels), training.n_classes
            # A context that keeps nothing, since no other fit will see these examples.
            with FitContext().active(), refusing_reads(self.entry.name):
                probabilities = predict_batches(estimator, finished(fitted, [stored]), *learnt)
            if not training.n_classes:
                return float(-np.mean((probabilities[:, 0] - labels) ** 2) / training.labels.var())
            of_truth = probabilities[np.arange(len(labels)), labels]
            return float(np.mean([of_truth[labels == label].mean() for label in np.unique(labels)]))

        branches = [node.name for node in training.pipeline.attach(SIGNAL).stored()]
        layout, whole = training.features[0].source.layout, merit(own)
        parts = parts_of(
            branches, own, layout.channel_names or (), layout.channels, is_member=self.is_member
        )
        found = [
            (*part, whole - merit(swapped(own, donors, swaps))) for part, swaps in parts.items()
        ]
        with context.cache.writing(self.entry) as hdf5:
            hdf5["parts"] = json.dumps(found)


def on_one_cap(dataset: Dataset, rows: Array) -> Array:
    """Mark the rows of a Dataset that have the commonest layout among some of its rows.

    A network takes any cap, but a channel can only be swapped between examples of the same one.
    """
    layouts = [source.layout for source in dataset.sources]
    caps = np.repeat(list(map(layouts.index, layouts)), [s.count for s in dataset.sources])
    return np.asarray(caps == np.bincount(caps[rows], dataset.trained[rows]).argmax())
