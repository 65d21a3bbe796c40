"""What the tasks that write a model file share."""

import dataclasses
from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path

from common.cache.store import Cache, MissingEntryError
from common.engine.task import Context, Task
from common.engine.training import TrainingSet
from common.engine.tuning import Tune
from common.errors import InputError, warn
from common.io.atomic import remove_leftovers
from common.models.blend import Blend
from common.models.model_file import Member, ModelCard, ModelFile, write_model
from common.pipeline import Pipeline
from common.pipeline.graph import SIGNAL, in_order


class ModelTask(Task):
    """A model file is the user's data, so it lives outside the cache."""

    stage = "models"

    path: Path
    card: ModelCard
    tuning: Tune | None

    @property
    @abstractmethod
    def trainings(self) -> tuple[TrainingSet, ...]:
        """One for each member."""

    @property
    def pipelines(self) -> list[Pipeline]:
        return [training.pipeline for training in self.trainings]

    def fetch(self, cache: Cache) -> Path:
        if not self.path.exists():
            raise MissingEntryError(self.label)
        try:
            if ModelFile(self.path).card.key == self.key:
                return self.path
        except InputError:
            pass
        warn(f"The model {self.path} is damaged, and will be trained again.")
        raise MissingEntryError(self.label)

    def write(self, members: Sequence[Member], blend: Blend, context: Context) -> None:
        remove_leftovers(self.path)
        for features, _ in members:
            if any(
                getattr(n.step, "draws", False)
                for n in in_order([features.pipeline.attach(SIGNAL)])
            ):
                features.process(self.card.layout.noise())  # so that the file holds what was drawn
        rule = self.tuning.obtain(context, self.tuning.fetch) if self.tuning else {}
        write_model(self.path, dataclasses.replace(self.card, rule=rule, blend=blend), members)
