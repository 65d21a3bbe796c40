"""Apply a model file to unlabelled examples."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from common.cache.store import Entry
from common.engine.features import Features
from common.engine.loading import stored_blocks
from common.engine.model_task import ModelTask
from common.engine.task import Context, ProbabilitiesTask, Task
from common.models.model_file import ModelFile
from common.models.probabilities import predicted


@dataclass(frozen=True, eq=False)
class Predict(ProbabilitiesTask):
    """The probabilities for one source, from a model that is yet to be trained or from a file."""

    stage = "predictions"

    entry: Entry
    model: ModelTask | Path
    features: tuple[tuple[Features, ...], ...]  # for each member

    @property
    def needs(self) -> tuple[Task, ...]:  # type: ignore[override]
        features = tuple(task for own in self.features for task in own)
        return features if isinstance(self.model, Path) else (*features, self.model)

    @property
    def imports(self) -> tuple[str, ...]:
        return ("sklearn.base",) if isinstance(self.model, Path) else self.model.imports

    @classmethod
    def compute(cls, team: Sequence[Self], context: Context) -> Iterator[tuple[Self, None]]:
        for task in team:
            started, path = time.perf_counter(), task.model
            model = ModelFile(path if isinstance(path, Path) else path.obtain(context, path.fetch))
            card, rows = model.card, np.arange(task.features[0][0].source.count)
            trained_on = np.array(card.trained_classes)
            members = [
                predicted(*member, stored_blocks(own, rows, context), trained_on, len(card.classes))
                for member, own in zip(model.members(), task.features, strict=True)
            ]
            values = card.blend.apply(np.array(members))
            task.store(context.cache, values, time.perf_counter() - started, card.rule)
            yield task, None
