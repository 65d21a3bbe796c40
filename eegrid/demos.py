"""A whole round on simulated data: rank a small grid, train the leader, predict, report."""

import dataclasses
import json
from pathlib import Path

from common.engine.scheduler import Progress
from common.errors import InputError, suggest, warn
from common.extras import MissingExtraError
from common.io.atomic import write_bytes
from eegrid.actions.report import report
from eegrid.grid import Grid
from eegrid.names import catalogue
from eegrid.outcome import Outcome
from eegrid.settings import DEFAULT_FILE, StrPath

_DATA = "simulated-data"


def demo(
    problem: str = catalogue.DEFAULT_PROBLEM,
    *,
    folder: StrPath | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Outcome:
    """Simulate data, rank a small grid on it, train and explain the leader, predict and report.

    Scores on the simulated data say nothing about real EEG. Without PyTorch, the demo of `montages`
    warns, and ranks cells that need no network.

    Parameters
    ----------
    problem : str, default "seizure"
        Any problem of `list_names()`, or "numbers" for `trials` whose labels are numbers.
    folder : path, optional
        Where to write the data, a `SETTINGS.json` and all output: by default `eegrid-demo` for
        "seizure", and otherwise `eegrid-demo-<problem>`. A folder that has a `SETTINGS.json` but no
        `simulated-data` is refused.
    jobs : int, optional
        The number of cores to use; by default all.
    progress : callable, optional
        Called with a stage's name, how many of its tasks have ended, and how many it has.

    Returns
    -------
    Outcome
        Its `results` are the ranking. Its `files` include the models, the predictions and, last,
        the report. If a cell fails in cross-validation, the demo stops there.
    """
    kinds = {name: kind for kind in catalogue.problem_classes() for name in kind.demos}
    if problem not in kinds:
        raise InputError(f"There is no problem '{problem}' with a demo. {suggest(problem, kinds)}")
    simulate, is_explained = kinds[problem].demos[problem]
    usual = "eegrid-demo" if problem == catalogue.DEFAULT_PROBLEM else f"eegrid-demo-{problem}"
    home = Path(folder or usual).expanduser().absolute()
    settings = home / DEFAULT_FILE
    if settings.exists() and not (home / _DATA).is_dir():
        raise InputError(f"{settings} is not the demo's own. Choose another --folder.")
    content = {"problem": kinds[problem].name, "competition-data-dir": _DATA}
    content |= simulate(home / _DATA) or {}
    write_bytes(settings, json.dumps(content, indent=2).encode() + b"\n")
    best = Grid(settings=settings, jobs=jobs, progress=progress)
    try:
        ranking = dataclasses.replace(best, grid=f"demo-{problem}").cross_validate()
    except MissingExtraError as error:
        warn(f"{error} The demo goes on with such cells.")
        ranking = dataclasses.replace(best, grid=f"demo-{problem}-plain").cross_validate()
    if ranking.failures:
        return ranking
    steps = [ranking, best.train(best=True), best.predict(best=True)]
    if is_explained:
        steps.append(best.explain(best=True))
    steps.append(report(settings))
    return dataclasses.replace(
        ranking,
        tasks={count: sum(step.tasks[count] for step in steps) for count in ranking.tasks},
        files=[path for step in steps for path in step.files],
        failures=[failure for step in steps for failure in step.failures],
    ).holding(**steps[-1].held)
