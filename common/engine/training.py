"""A pipeline and the rows to fit it on."""

import contextlib
import dataclasses
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from common.cache.hidden_reads import refusing_reads
from common.cache.keys import Recipe
from common.cache.store import Cache
from common.engine.features import Features
from common.engine.loading import load_stored, stored_blocks
from common.engine.task import Context
from common.errors import InputError
from common.models.classifier import Input, Teaching
from common.pipeline import Array, Batch, Pipeline
from common.pipeline.graph import SIGNAL, Operation, in_order
from common.pipeline.step import Fitted, fit

_COPIES_OF_INPUT = 3  # as loaded, as joined or scaled, and as the classifier converts it


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """What the classifiers of one fold share.

    features: of each stored node, for each source.
    teaching: of those rows.
    as_signals: whether the classifiers take batches, and not a table.
    """

    recipe: Recipe
    pipeline: Pipeline
    features: tuple[Features, ...]
    rows: Array
    teaching: Teaching
    n_classes: int
    as_signals: bool

    @property
    def learns(self) -> bool:
        return self.pipeline.attach(SIGNAL).learns

    @property
    def tail(self) -> list[Operation]:
        """The steps that run with the fit, behind the stored features."""
        end = self.pipeline.attach(SIGNAL)
        return [node.step for node in in_order([end], end.stored()) if node.step]

    def memory_bytes(self, cache: Cache) -> int:
        stored = sum(_size(cache.path(task.entry)) for task in self.features)
        rows = sum(source.count for source in {task.source for task in self.features})
        widened = sum(step.extra_bytes(stored // rows) for step in self.tail)
        return (_COPIES_OF_INPUT * stored // rows + widened) * len(self.rows)

    def inputs(self, context: Context) -> tuple[Fitted, Input]:
        """The fitted pipeline, and what it gives for the training rows."""
        if self.as_signals and not self.learns:
            features = Fitted(self.pipeline, ())
            batches = map(features.finish, stored_blocks(self.features, self.rows, context))
            return features, list(map(in_single_precision, batches))
        stored = load_stored(self.features, self.rows, context)
        with refusing_reads(self.pipeline.get_name()):
            features, batch = fit(self.pipeline, stored, self.teaching.labels)
        if not batch.data.size:
            raise InputError(f"{self.pipeline.get_name()} gives no features. Check its steps.")
        return features, [batch] if self.as_signals else batch.table()


def in_single_precision(batch: Batch) -> Batch:
    """Networks compute in it, and whole signals are what fills the memory."""
    return dataclasses.replace(batch, data=batch.data.astype(np.float32))


def _size(path: Path) -> int:
    with contextlib.suppress(OSError):
        return path.stat().st_size
    return 0
