"""The cells of a grid, from options, a built-in grid or the user's grid file."""

import traceback
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from common.errors import InputError, suggest
from common.models import Classifier
from common.problem import Problem
from common.tasks import AnyCell, Cell, Ensemble
from common.tasks.cells import calibrated
from eegrid.ensembles import EnsembleSpec, Stack
from eegrid.grid_file import LISTS, read_grid_file
from eegrid.grids import GRIDS
from eegrid.settings import Settings
from eegrid.specs import as_classifier, as_ensemble, as_pipeline


def cells_of(settings: Settings, problem: Problem) -> list[AnyCell]:
    """Pipelines × classifiers, then ensembles. Options come before the grid and the problem."""
    try:
        return _cells(settings, problem)
    except InputError:
        raise
    except Exception as error:  # naming or copying an object runs the user's own code
        place = traceback.extract_tb(error.__traceback__)[-1]
        raise InputError(
            f"A step or a classifier of the grid fails in {place.name}, at line {place.lineno} of "
            f"{place.filename}. {type(error).__name__}: {error}"
        ) from error


def _cells(settings: Settings, problem: Problem) -> list[AnyCell]:
    grid = _grid(settings.grid) if settings.grid else {}
    pipelines = settings.pipeline or grid.get("pipelines")
    classifiers = settings.classifier or grid.get("classifiers")
    asked = list(map(as_ensemble, settings.ensemble or grid.get("ensembles") or ()))
    product = []
    if pipelines or classifiers or not (asked and all(each.members for each in asked)):
        product = _product(
            pipelines or [problem.default_pipeline], classifiers or [problem.default_classifier]
        )
    ensembles = [_ensemble(each, product) for each in asked]
    names = _numbered([" ".join(each.names) for each in ensembles])
    cells: list[AnyCell] = [*product]
    for name, each in zip(names, ensembles, strict=True):
        cells.append(replace(each, names=(each.names[0], name[len(each.names[0]) + 1 :])))
    return list(map(calibrated, cells)) if settings.calibrate else cells


def _ensemble(asked: EnsembleSpec, product: Sequence[Cell]) -> Ensemble:
    members = [cell for p, c in asked.members for cell in _product([p], [c])] or product
    if len(members) < 2:
        raise InputError(
            f"{asked!r} has only one member. Give it two, or give the grid another --pipeline or "
            "--classifier."
        )
    return Ensemble.of(members, stacks=isinstance(asked, Stack))


def _product(pipeline_specs: Sequence[Any], classifier_specs: Sequence[Any]) -> list[Cell]:
    pipelines = list(dict.fromkeys(map(as_pipeline, pipeline_specs)))
    distinct = {(c.name, c.recipe.key): c for c in map(as_classifier, classifier_specs)}.values()
    classifiers = [
        Classifier(name, classifier.prototype)
        for name, classifier in zip(_numbered([c.name for c in distinct]), distinct, strict=True)
    ]
    names = _numbered([pipeline.get_name() for pipeline in pipelines])
    return [
        Cell(name, pipeline, classifier)
        for name, pipeline in zip(names, pipelines, strict=True)
        for classifier in classifiers
    ]


def _numbered(names: Sequence[str]) -> list[str]:
    """Different things with one name become `name`, `name#2` and so on."""
    seen = Counter[str]()
    unique = []
    for name in names:
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return unique


def _grid(name: str) -> dict[str, list[Any]]:
    if name.lower().endswith(".py"):
        return read_grid_file(Path(name))
    if name not in GRIDS:
        raise InputError(f"There is no grid '{name}'. {suggest(name, GRIDS)} Your own ends in .py.")
    return {each: list(getattr(GRIDS[name], each)) for each in LISTS}
