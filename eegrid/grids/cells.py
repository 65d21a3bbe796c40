"""The cells of a grid, from options, a built-in grid or the user's grid file."""

import traceback
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from common.engine.cells import Cell, Member
from common.errors import InputError, suggest, warn
from common.models.classifier import Classifier
from common.pipeline import Pipeline
from common.pipeline.estimators import takes_arrays
from common.problems.problem import Problem
from eegrid.grids.auto import AUTO
from eegrid.grids.built_in import GRIDS
from eegrid.grids.ensembles import EnsembleSpec, Selection, as_ensemble
from eegrid.grids.grid_file import LISTS, read_grid_file
from eegrid.names.specs import as_classifier, as_pipeline
from eegrid.settings import Settings


def cells_of(settings: Settings, problem: Problem, grid: Mapping[str, Any]) -> list[Cell]:
    """List pipelines × classifiers, then the ensembles. Options win over the grid and defaults."""
    try:
        return _cells(settings, problem, grid)
    except InputError:
        raise
    except Exception as error:  # naming or copying an object runs the user's own code
        place = traceback.extract_tb(error.__traceback__)[-1]
        raise InputError(
            f"A step or a classifier of the grid fails in {place.name}, at line {place.lineno} of "
            f"{place.filename}. {type(error).__name__}: {error}"
        ) from error


def _cells(settings: Settings, problem: Problem, grid: Mapping[str, Any]) -> list[Cell]:
    pipelines = settings.pipeline or grid.get("pipelines")
    classifiers = settings.classifier or grid.get("classifiers")
    every = list(map(as_ensemble, settings.ensemble or grid.get("ensembles") or ()))
    asked = [each for each in every if not isinstance(each, Selection)]
    further = grid.get("further_cells", ())
    is_complete = (every or further) and all(each.members for each in asked)
    for_numbers = problem.scoring.label_kind == "numbers"
    naming, product = _Naming(for_numbers), list[Member]()
    if pairs := grid.get("cells"):  # where not every pipeline goes with every classifier
        pairs = [
            (p, c)
            for own_p, own_c in pairs
            for p in pipelines or [own_p]
            for c in classifiers or [own_c]
        ]
        members = (each for p, c in pairs for each in _product([p], [c], naming))
        product = list({each.names: each for each in members}.values())
        asked = asked if len(product) > 1 else []
    elif pipelines or classifiers or not is_complete:
        if not pipelines and (
            own := {getattr(c, "default_pipeline", "") for c in classifiers or ()} - {""}
        ):
            pipelines = sorted(own)
        if not pipelines and any(map(_takes_signals_whole, classifiers or ())):
            warn(
                "No pipeline is given, so a classifier of signals or matrices gets the features "
                f"of {problem.default_pipeline}. Give it one such as bandpass8-30."
            )
        pipelines = pipelines or [problem.default_pipeline]
        default = problem.default_regressor if for_numbers else problem.default_classifier
        product = _product(pipelines, classifiers or [default], naming)
    added = (m for each in further for m in _product(*_paired(each), naming))
    plain = {member.names: Cell.plain(member) for member in (*product, *added)}
    cells = [*plain.values(), *(_ensemble(each, product, naming) for each in asked)]
    if for_numbers and any(each.blending.ranks for each in every):
        raise InputError(
            "Only probabilities have a mean of ranks. Choose mean, or top5 or the like."
        )
    return as_set(cells, settings, problem)


def selections_of(settings: Settings, grid: Mapping[str, Any]) -> list[Selection]:
    every = map(as_ensemble, settings.ensemble or grid.get("ensembles") or ())
    found = {each.name: each for each in every if isinstance(each, Selection)}
    if found and settings.calibrate:
        raise InputError(f"{min(found)} fits nothing, and so is not calibrated. Leave one out.")
    return list(found.values())


def only_selects(settings: Settings) -> bool:
    """Return whether the settings name no cell but ensembles of stored ones."""
    names_cells = (
        settings.grid or settings.pipeline or settings.classifier or settings.further_cells
    )
    kinds = {type(as_ensemble(each)) for each in settings.ensemble}
    return not names_cells and kinds == {Selection}


def _paired(cell: Any) -> tuple[list[Any], list[Any]]:
    if not (isinstance(cell, tuple | list) and len(cell) == 2):
        raise InputError(
            "A further cell is a pair of a pipeline and a classifier, or 'auto', and not "
            f"{cell!r}. Write further_cells=[('stats', 'et100')]."
        )
    return [cell[0]], [cell[1]]


def as_set(cells: list[Cell], settings: Settings, problem: Problem) -> list[Cell]:
    """Apply the settings that concern every cell: whose forests to grow, and calibration."""
    if settings.calibrate and problem.scoring.label_kind == "numbers":
        raise InputError(
            "Only probabilities can be calibrated, and not numbers. Leave --calibrate out."
        )
    if settings.forests != "eegrid":
        twin = cache(lambda classifier: replace(classifier, forests=settings.forests))
        cells = [
            replace(
                cell, members=tuple(replace(m, classifier=twin(m.classifier)) for m in cell.members)
            )
            for cell in cells
        ]
    return list(map(Cell.calibrated, cells)) if settings.calibrate else cells


def _takes_signals_whole(given: Any) -> bool:
    return takes_arrays(given[0] if isinstance(given, tuple) else given)


class _Naming:
    """What the names within one grid stand for. Namesakes become `name`, `name#2` and so on."""

    def __init__(self, for_numbers: bool) -> None:
        self.for_numbers = for_numbers  # whether a classifier's name stands for its regressor
        self._numbers: dict[Hashable, dict[Hashable, int]] = {}

    def name(self, name: str, thing: Hashable, *, among: Hashable) -> str:
        numbers = self._numbers.setdefault((among, name), {})
        number = numbers.setdefault(thing, len(numbers) + 1)
        return name if number == 1 else f"{name}#{number}"


def _product(
    pipeline_specs: Sequence[Any], classifier_specs: Sequence[Any], naming: _Naming
) -> list[Member]:
    pipelines = {
        naming.name(pipeline.get_name(), pipeline, among=Pipeline): pipeline
        for pipeline in map(as_pipeline, pipeline_specs)
    }
    prototypes = {
        naming.name(each.name, each.recipe.key, among=Classifier): each.prototype
        for each in (
            as_classifier(spec, for_numbers=naming.for_numbers) for spec in classifier_specs
        )
    }
    classifiers = [Classifier(name, prototype) for name, prototype in prototypes.items()]
    return [
        Member(name, pipeline, classifier)
        for name, pipeline in pipelines.items()
        for classifier in classifiers
    ]


def _ensemble(asked: EnsembleSpec, product: Sequence[Member], naming: _Naming) -> Cell:
    members = [each for p, c in asked.members for each in _product([p], [c], naming)] or product
    if len(members) < 2:
        raise InputError(
            f"{asked!r} has only one member. Give it two, or give the grid another --pipeline or "
            "--classifier."
        )
    ensemble = Cell.ensemble(members, asked.blending)
    pipelines, blend = ensemble.names
    return replace(ensemble, names=(pipelines, naming.name(blend, ensemble, among=pipelines)))


def read_grid(name: str | None) -> dict[str, Any]:
    """Look a built-in grid up, or run a grid file."""
    if not name or name == AUTO:  # which must see the data first
        return {}
    if name.lower().endswith(".py"):
        return read_grid_file(Path(name))
    if name not in GRIDS:
        raise InputError(
            f"There is no grid '{name}'. {suggest(name, [AUTO, *GRIDS])} Your own ends in .py."
        )
    return {each: list(getattr(GRIDS[name], each)) for each in LISTS}
