"""Write features out with their names, and with their examples' labels, groups and columns."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from common.cache.store import Cache
from common.data.column_features import with_columns_of
from common.data.dataset import Dataset
from common.engine.features import Features, load_stored
from common.engine.task import JobContext
from common.errors import InputError, suggest
from common.io.atomic import distinct_names
from common.io.columns import Cell, find_heading, plain_cell, text_of
from common.io.feature_table import WRITERS, FeatureTable
from common.pipeline import Pipeline
from common.pipeline.graph import SIGNAL
from common.pipeline.step import Fitted
from eegrid.actions.action import Action, CellNames
from eegrid.actions.run import Run
from eegrid.outcome import Outcome

_ALIASES = {"hdf5": "h5", "hickle": "hkl"}


class _Planned(NamedTuple):
    """One target's examples, with or without labels, a pipeline for them, and its tasks."""

    dataset: Dataset
    pipeline: Pipeline
    features: tuple[Features, ...]


class Export(Action):
    """The action that writes features out, in one file for each pipeline and target."""

    def __init__(self, run: Run, output: Path, file_format: str | None) -> None:
        super().__init__(run)
        self._pipelines = {
            m.name: m.pipeline
            for cell in run.cells_of_grid(run.settings.grid)
            for m in cell.members
        }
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
        if self._is_file and len(self._pipelines) * len(run.data.targets) > 1:
            raise InputError(
                f"{output.name} can hold one pipeline of one target. Choose them with --pipeline "
                "and --target, or give --output a folder, with --format."
            )
        self._planned: dict[tuple[str, str], _Planned] = {}
        for (name, asked), target in itertools.product(self._pipelines.items(), run.data.targets):
            planned = self._planned[name, target] = self._plan(name, asked, target)
            self.goals.setdefault(CellNames(name, ""), []).extend(planned.features)

    def gather(self, succeeded: Sequence[CellNames], outcome: Outcome) -> None:
        stems = iter(
            distinct_names(f"{t}-{n.pipeline}" for n in succeeded for t in self.run.data.targets)
        )
        for names in succeeded:
            paths = []
            for target in self.run.data.targets:
                name = f"{next(stems)}.{self._format}"
                path = self._output if self._is_file else self._output / name
                WRITERS[self._format](path, self._table(self._planned[names.pipeline, target]))
                paths.append(path)
            outcome.files.extend(paths)
            outcome.results.append({"pipeline": names.pipeline, "files": paths})

    def _plan(self, name: str, asked: Pipeline, target: str) -> _Planned:
        run = self.run
        labelled = run.data.labelled(asked, target)
        dataset = Dataset.concatenate([labelled, *run.data.unlabelled(asked, target)])
        run.used.setdefault(target, dataset)
        pipeline = run.data.adapted(asked, labelled, takes_signals=False)
        if pipeline.attach(SIGNAL).learns:  # perhaps only by what the loader has added
            pipeline = with_columns_of(labelled, asked)
        if (end := pipeline.attach(SIGNAL)).learns:
            raise InputError(
                f"{name} learns from training rows, so its features differ from fold to fold. "
                f"Export what it learns from: {'+'.join(node.name for node in end.stored())}."
            )
        return _Planned(dataset, pipeline, run.planner.features(pipeline, dataset))

    def _table(self, planned: _Planned) -> FeatureTable:
        dataset, pipeline, features = planned
        context = JobContext(Cache(self.run.settings.data_cache_dir), self.run.cores)
        batch = Fitted(pipeline, ()).finish(load_stored(features, np.arange(len(dataset)), context))
        labels = zip(dataset.labels.tolist(), dataset.is_known, strict=True)
        groups = zip(dataset.groups, dataset.predicted, strict=True)
        return FeatureTable(
            features=batch.table(),
            columns=list(batch.column_names()),
            examples=dataset.ids,
            labels=[
                ""
                if not is_known
                else text_of(plain_cell(label))
                if dataset.has_numbers
                else dataset.classes[label]
                for label, is_known in labels
            ],
            groups=["" if is_new else dataset.group_names[group] for group, is_new in groups],
            metadata=_further_columns(dataset),
        )


def _further_columns(dataset: Dataset) -> dict[str, list[Cell]]:
    """List the user's columns, without those that repeat the labels, the groups or the length."""
    groups = [dataset.group_names[number] for number in dataset.groups[~dataset.predicted]]
    return {
        heading: cells.tolist()
        for heading, cells in dataset.columns.items()
        if not find_heading(heading, [dataset.label_column or "", "duration", "subject"])
        and (
            dataset.group_kind != "subjects"
            or list(map(text_of, cells[~dataset.predicted])) != groups
        )
    }


def _canonical(file_format: str) -> str:
    name = file_format.lower().removeprefix(".")
    return _ALIASES.get(name, name)
