"""What the tasks that write a model file share."""

import dataclasses
from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path

from common.cache import Cache, MissingEntryError
from common.errors import InputError, warn
from common.formats.atomic import remove_leftovers
from common.models import ModelCard, ModelFile
from common.models.blend import Blend
from common.models.model_file import Member, write_model
from common.pipeline import Pipeline
from common.pipeline.graph import SIGNAL, in_order
from common.tasks.task import Context, Task
from common.tasks.training import Training
from common.tasks.tuning import Tune


class ModelTask(Task):
    """A model file is the user's data, so it lives outside the cache."""

    stage = "models"

    path: Path
    card: ModelCard
    tuning: Tune | None

    @property
    @abstractmethod
    def trainings(self) -> tuple[Training, ...]:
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
            if any(n.step and n.step.draws for n in in_order([features.pipeline.attach(SIGNAL)])):
                features.process(self.card.layout.noise())  # so that the file holds what was drawn
        rule = self.tuning.obtain(context, self.tuning.fetch) if self.tuning else {}
        write_model(self.path, dataclasses.replace(self.card, rule=rule, blend=blend), members)
