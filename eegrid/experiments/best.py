"""Find the top cell among the stored results."""

import contextlib
import os
import warnings
from collections.abc import Callable
from typing import Any

from common.cache.libraries import version
from common.engine.cells import Cell
from common.errors import InputError, warn
from common.io.stored import Stored
from common.model_files.format_1 import first_foreign
from common.model_files.pickles import warn_of_pickle
from common.model_files.tagging import UnknownTagError, restore
from common.pipeline import Pipeline
from common.pipeline.step import in_sequence
from common.problems.choices import split_name
from common.problems.loading import ProblemData
from common.problems.problem import Problem
from common.results.result_file import CellRecord, RunRecord, is_foreign
from eegrid.experiments.experiment import (
    RankedCell,
    blamed,
    experiment_of,
    options_of,
    own_settings,
    problem_of,
    read_experiments,
)
from eegrid.grids.cells import as_set
from eegrid.settings import Settings


def best_of(
    runs: list[RunRecord], settings: Settings, problem: Problem
) -> tuple[Cell, dict[str, Any]]:
    """Find an experiment's leader, with the code that was scored, and say in a table what it is."""
    leader, *others = experiment_of(runs).ranked
    names = leader.cell.pipeline, leader.cell.classifier
    namesakes = (r for r in others if (r.cell.pipeline, r.cell.classifier) == names)
    if any(namesake.run.finished > leader.run.finished for namesake in namesakes):
        warn(
            f"The best cell is {' with '.join(names)} as it was on {leader.run.finished[:16]}; it "
            "has changed since. To use it as it is now, name it in place of --best."
        )
    scored_with = leader.run.versions["python"]
    if leader.run.holds_code and scored_with != version("python"):
        raise InputError(
            f"The best cell was scored in a grid with your own code, under Python {scored_with}. "
            "Use that Python, or run the grid again."
        )
    (cell,) = as_set([stored_cell(leader.cell, leader.run)], settings, problem)
    return cell, _choice(leader, 1 + len(others))


def left_unsaid(settings: Settings) -> dict[str, Any]:
    """Take the problem and the data from the latest experiment, unless the user names them."""
    has_problem = "problem" in settings.model_fields_set
    has_data = bool(settings.described()["data"] or settings.competition_data_dir)
    if has_problem and has_data:
        return {}
    with warnings.catch_warnings(action="ignore"):  # choosing the cell will give them
        latest = [runs[-1] for runs in read_experiments(settings.results_dir)]
    run = next((each for each in latest if each.problem == settings.problem), latest[0])
    unsaid = {} if has_problem else {"problem": run.problem}
    return unsaid if has_data or not os.path.exists(run.data) else unsaid | {"data": run.data}


def _choice(leader: RankedCell, cells: int) -> dict[str, Any]:
    """Make a table that says what was chosen, and with which settings it had been scored."""
    score = "–" if leader.rank.score is None else f"{leader.rank.score:.5f}"
    return {
        "title": f"The best of {cells} in the latest experiment",
        "headers": ["pipeline", "classifier", "score", "settings"],
        "rows": [[leader.cell.pipeline, leader.cell.classifier, score, own_settings(leader.run)]],
    }


def latest_experiment(
    settings: Settings, problem: Problem, data_of: Callable[[Problem], ProblemData]
) -> tuple[list[RunRecord], ProblemData]:
    """Find the runs to choose from, and view the data with the settings that they had."""
    candidates = [
        runs
        for runs in read_experiments(settings.results_dir)
        if runs[0].problem == problem.name
        and split_name(settings.split) in (None, runs[0].split)
        and any(each.cells for each in runs)
    ]
    if not candidates:
        raise InputError(
            f"No cell in {settings.results_dir} has a score for the problem {problem.name}"
            f"{f' and the split {split_name(settings.split)}' if settings.split else ''}. "
            "Check --problem, or run `eegrid cv` first."
        )
    # The cell was scored with certain settings, which hold unless others are given now.
    given, asked = settings.problem_options(), problem.options.described()
    candidates.sort(
        key=lambda runs: any(runs[0].options.get(name) != asked[name] for name in given)
    )
    scored = candidates[0][-1]
    if changed := [name for name in given if scored.options.get(name) != asked[name]]:
        warn(f"The best cell was scored with other values of {', '.join(changed)}.")
    is_same_data = scored.data == str(settings.given_data())
    of_files = () if is_same_data else problem.options_class.of_files
    kept = {name: value for name, value in scored.options.items() if name not in of_files}
    data = data_of(problem_of(scored, kept | given))
    design = options_of(scored), scored.split
    candidates = [runs for runs in candidates if (options_of(runs[0]), runs[0].split) == design]
    contents = {t: each.content for t, each in data.all_labelled(_last_pipeline(scored)).items()}
    for runs in candidates:
        if runs[0].contents == contents:
            return runs, data
    for runs in candidates:
        if runs[0].contents.items() >= contents.items():
            return runs, data
    warn(
        "No cross-validation has covered this data, so the cells are chosen by the latest one, "
        f"whose targets were: {', '.join(candidates[0][0].contents)}."
    )
    return candidates[0], data


def _last_pipeline(record: RunRecord) -> Pipeline:
    """Find a pipeline that this data can be cut for. Any will do, where no step asks for more."""
    if record.holds_code or not record.cells:
        return Pipeline()
    last = min(reversed(record.cells), key=lambda cell: bool(cell.stored_pipeline.pickle))
    with blamed([record]):
        stored = _restored(last.stored_pipeline, record)  # an ensemble has several
        return stored if isinstance(stored, Pipeline) else in_sequence(stored[0])


def stored_cell(cell: CellRecord, run: RunRecord) -> Cell:
    stored = cell.stored_pipeline, cell.stored_classifier
    with contextlib.nullcontext() if any(each.pickle for each in stored) else blamed([run]):
        parts = (_restored(each, run) for each in stored)
        return Cell.from_stored((cell.pipeline, cell.classifier), *parts)


def _restored(stored: Stored, run: RunRecord) -> Any:
    if stored.pickle and run.name and is_foreign(stored.pickle):  # a run under way has no name
        foreign = stored.pickled or filter(None, [first_foreign(stored.pickle)])
        if named := list(foreign):
            warn_of_pickle(run.title, named)
    try:
        return restore(stored)
    except UnknownTagError as error:
        raise InputError(
            f"A later eegrid scored these cells, with {error}. Upgrade eegrid."
        ) from None
