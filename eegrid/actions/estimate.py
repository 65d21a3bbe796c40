"""Estimate how long a cross-validation will take, from the first fold of a few cells."""

import time
from collections.abc import Mapping, Sequence
from statistics import fmean

import numpy as np

from common.engine.cells import Cell
from common.engine.features import Features
from common.engine.fit import FoldPredictions
from common.engine.scheduler import Pace, Scheduler, Workload
from common.engine.task import Task
from eegrid.actions.checks import Plan
from eegrid.actions.race import Kinds, Stages
from eegrid.actions.run import Run

_MOST_S = 15


class _Rehearsal(Pace):
    """A pace that takes some sets of goals in turn, for a few seconds."""

    def __init__(self, goal_sets: Sequence[Sequence[Task]]) -> None:
        self._goal_sets, self.deadline = iter(goal_sets), time.monotonic() + _MOST_S

    def next_goals(self, scheduler: Scheduler) -> Sequence[Task] | None:
        return next(self._goal_sets, None)


def estimate(run: Run, plans: Mapping[Cell, Plan], workload: Workload) -> dict[str, float | int]:
    """Give the `seconds` of the missing tasks, and how many `tasks` and `fits` were timed."""
    cells = [
        cell
        for cell, plan in plans.items()
        if not cell.blending
        and any(t.key in workload.missing for v in plan.values() for t in v.tasks)
    ]
    firsts = [Stages(plans[cell]).tasks[0][:1] for cell in cells]
    kinds, is_tried, order = Kinds(cells), np.zeros(len(cells), dtype=bool), []
    while cells and (novelty := kinds.novelty(is_tried)).any():  # each pipeline and each classifier
        order.append(at := (novelty - kinds.log_costs / 100).argmax())
        is_tried[at] = True
    if not order:
        return {"seconds": 0.0, "tasks": 0, "fits": 0}
    goal_sets = [firsts[at] for at in order]
    timed = run.rehearse(goal_sets, _Rehearsal(goal_sets)).seconds
    per_fit = np.array([timed.get(task.key, np.nan) for (task,) in firsts])
    fits = int(np.isfinite(per_fit).sum())
    seconds = _of_features(timed, [need for (task,) in goal_sets for need in task.needs], workload)
    if fits:
        costs = kinds.costs(per_fit).tolist()
        of_kind = {_kind(task): cost for (task,), cost in zip(firsts, costs, strict=True)}
        missing = (t for t in workload.missing.values() if isinstance(t, FoldPredictions))
        seconds += sum(of_kind.get(_kind(task), min(costs)) for task in missing)
    return {"seconds": seconds / run.cores, "tasks": len(timed), "fits": fits}


def _kind(task: Task) -> tuple[str, str]:
    assert isinstance(task, FoldPredictions)
    return task.training.pipeline.get_name(), task.classifier.name


def _of_features(timed: Mapping[str, float], tried: list[Task], workload: Workload) -> float:
    """Scale each step's time by the examples. A step that was not timed gets the mean."""
    rates: dict[object, list[float]] = {}
    for task in tried:
        tried += task.needs
        if isinstance(task, Features) and task.key in timed:
            rates.setdefault(task.node, []).append(timed[task.key] / task.source.count)
    means = {node: fmean(own) for node, own in rates.items()}
    usual = fmean(means.values()) if means else 0
    missing = (task for task in workload.missing.values() if isinstance(task, Features))
    return sum(means.get(task.node, usual) * task.source.count for task in missing)
