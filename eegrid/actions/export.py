"""Write features out with their column names, labels and groups."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from common.cache.store import Cache
from common.data.dataset import Source
from common.engine.loading import load_stored
from common.engine.task import Context
from common.errors import InputError, suggest
from common.io.atomic import safe_name
from common.io.feature_table import WRITERS, FeatureTable
from common.pipeline import Pipeline
from common.pipeline.graph import SIGNAL
from common.pipeline.step import Fitted
from common.problems.base import Target
from eegrid.actions.action import Action, CellNames
from eegrid.outcome import Outcome
from eegrid.run import Run

_ALIASES = {"hdf5": "h5", "hickle": "hkl"}


class Export(Action):
    """One file for each pipeline and target, since each has columns of its own."""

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
            if (end := self._as_run(run.targets[0], pipeline).attach(SIGNAL)).learns:
                raise InputError(
                    f"{name} learns from training rows, so its features differ from fold to fold. "
                    f"Export what it learns from: {'+'.join(node.name for node in end.stored())}."
                )
            self.goals[CellNames(name, "")] = [
                task
                for target in run.targets
                for task in run.planner.features.of(
                    self._as_run(target, pipeline), _sources(target, pipeline)
                )
            ]

    def gather(self, succeeded: Sequence[CellNames], outcome: Outcome) -> None:
        taken: set[Path] = set()
        for names in succeeded:
            paths = []
            for target in self.run.targets:
                path = self._output
                if not self._is_file:
                    stem = safe_name(f"{target.name}-{names.pipeline}")
                    path = self._output / f"{stem}.{self._format}"
                    path = path.with_stem(f"{stem}-{len(taken)}") if path in taken else path
                WRITERS[self._format](path, self._table(target, self._pipelines[names.pipeline]))
                taken.add(path)
                paths.append(path)
            outcome.files.extend(paths)
            outcome.results.append({"pipeline": names.pipeline, "files": paths})

    def _as_run(self, target: Target, pipeline: Pipeline) -> Pipeline:
        """With what the problem adds, unless that learns."""
        adapted = self.run.problem.adapted(pipeline, target.labelled(pipeline), as_signals=False)
        return pipeline if adapted.attach(SIGNAL).learns else adapted

    def _table(self, target: Target, asked: Pipeline) -> FeatureTable:
        run, sources = self.run, _sources(target, asked)
        examples, pipeline = target.labelled(asked), self._as_run(target, asked)
        ids = [name for source in sources for name in source.ids]
        context = Context(Cache(run.settings.data_cache_dir), run.cores)
        stored = load_stored(
            run.planner.features.of(pipeline, sources), np.arange(len(ids)), context
        )
        batch = Fitted(pipeline, ()).finish(stored)
        unlabelled = [""] * (len(ids) - len(examples.labels))
        return FeatureTable(
            features=batch.table(),
            columns=list(batch.column_names()),
            examples=ids,
            labels=[examples.classes[n] if n >= 0 else "" for n in examples.labels] + unlabelled,
            groups=[examples.group_names[group] for group in examples.groups] + unlabelled,
        )


def _sources(target: Target, pipeline: Pipeline) -> list[Source]:
    return [*target.labelled(pipeline).sources, *target.unlabelled(pipeline)]


def _canonical(file_format: str) -> str:
    name = file_format.lower().removeprefix(".")
    return _ALIASES.get(name, name)
