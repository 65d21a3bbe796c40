"""Write features out with their column names, labels and groups."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from common.cache.store import Cache
from common.data.dataset import UNKNOWN, Dataset
from common.engine.features import load_stored
from common.engine.task import JobContext
from common.errors import InputError, suggest
from common.io.atomic import distinct_names
from common.io.feature_table import WRITERS, FeatureTable
from common.pipeline import Pipeline
from common.pipeline.graph import SIGNAL
from common.pipeline.step import Fitted
from eegrid.actions.action import Action, CellNames
from eegrid.actions.run import Run
from eegrid.outcome import Outcome

_ALIASES = {"hdf5": "h5", "hickle": "hkl"}


class Export(Action):
    """The action that writes features out, in one file for each pipeline and target."""

    def __init__(self, run: Run, output: Path, file_format: str | None) -> None:
        super().__init__(run)
        self._pipelines = {m.name: m.pipeline for cell in run.cells for m in cell.members}
        self._output = output
        suffix = _canonical(output.suffix)
        self._is_file = suffix in WRITERS
        self._format = _canonical(file_format or (suffix if self._is_file else "h5"))
        if self._format not in WRITERS:
            raise InputError(
                f"There is no format '{file_format}'. {suggest(self._format, WRITERS)}"
            )
        if self._is_file and self._format != suffix:
            raise InputError(f"--format {file_format} contradicts {output.name}. Give only one.")
        if self._is_file and len(self._pipelines) * len(run.targets) > 1:
            raise InputError(
                f"{output.name} can hold one pipeline of one target. Choose them with --pipeline "
                "and --target, or give --output a folder, with --format."
            )
        for name, pipeline in self._pipelines.items():
            datasets = list(run.datasets(pipeline).values())
            if empty := [each.target for each in datasets if not each.sources]:
                raise InputError(
                    f"{empty[0]} has too little to export. Choose others with --target."
                )
            if (end := self._as_run(datasets[0], pipeline).attach(SIGNAL)).learns:
                raise InputError(
                    f"{name} learns from training rows, so its features differ from fold to fold. "
                    f"Export what it learns from: {'+'.join(node.name for node in end.stored())}."
                )
            self.goals[CellNames(name, "")] = [
                task
                for dataset in datasets
                for task in run.planner.features(self._as_run(dataset, pipeline), dataset.sources)
            ]

    def gather(self, succeeded: Sequence[CellNames], outcome: Outcome) -> None:
        stems = iter(
            distinct_names(f"{t}-{n.pipeline}" for n in succeeded for t in self.run.targets)
        )
        for names in succeeded:
            paths = []
            for target in self.run.targets:
                name = f"{next(stems)}.{self._format}"
                path = self._output if self._is_file else self._output / name
                WRITERS[self._format](path, self._table(target, self._pipelines[names.pipeline]))
                paths.append(path)
            outcome.files.extend(paths)
            outcome.results.append({"pipeline": names.pipeline, "files": paths})

    def _as_run(self, dataset: Dataset, pipeline: Pipeline) -> Pipeline:
        """Add what the problem adds to a pipeline, unless that learns."""
        adapted = self.run.problem.adapt(pipeline, dataset.labelled, takes_signals=False)
        return pipeline if adapted.attach(SIGNAL).learns else adapted

    def _table(self, target: str, asked: Pipeline) -> FeatureTable:
        run = self.run
        dataset = run.datasets(asked)[target]
        pipeline = self._as_run(dataset, asked)
        context = JobContext(Cache(run.settings.data_cache_dir), run.cores)
        features = run.planner.features(pipeline, dataset.sources)
        batch = Fitted(pipeline, ()).finish(load_stored(features, np.arange(len(dataset)), context))
        groups = zip(dataset.groups, dataset.predicted, strict=True)
        return FeatureTable(
            features=batch.table(),
            columns=list(batch.column_names()),
            examples=dataset.ids,
            labels=["" if label == UNKNOWN else dataset.classes[label] for label in dataset.labels],
            groups=["" if is_new else dataset.group_names[group] for group, is_new in groups],
        )


def _canonical(file_format: str) -> str:
    name = file_format.lower().removeprefix(".")
    return _ALIASES.get(name, name)
