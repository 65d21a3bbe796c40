"""Say what an action would compute, and why, without doing it."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict

from common.cache.why import Explainer
from common.engine.scheduler import Workload
from common.engine.task import Task
from eegrid.actions.action import Action
from eegrid.outcome import Outcome, no_tasks


def preview(action: Action, *, with_reasons: bool = False) -> Outcome:
    """Count each cell's `cached` and `pending` tasks, which cells may share."""
    workload = action.run.workload([*action.goal_sets(), *action.side_goals])
    explainer = Explainer(action.run.settings.data_cache_dir) if with_reasons else None
    tasks = no_tasks() | {"cached": len(workload.values), "pending": len(workload.missing)}
    outcome = Outcome([], tasks, tables=action.run.tables, data=asdict(action.run.summary))
    action.add_to_preview(outcome, workload)
    for names, goals in action.goals.items():
        involved = workload.involved(goals)
        pending = [task for task in involved if task.key in workload.missing]
        row = {**names._asdict(), "cached": len(involved) - len(pending), "pending": len(pending)}
        if explainer:
            row["reasons"] = _reasons(pending, workload, explainer) or _history(goals, explainer)
        outcome.results.append(row)
    return outcome


def _reasons(pending: Sequence[Task], workload: Workload, explainer: Explainer) -> list[str]:
    """List the first causes only, since whatever needs a missing task is missing for its reason."""
    first = [task for task in pending if not any(n.key in workload.missing for n in task.needs)]
    return _merged((task, explainer.why_missing(task.entry)) for task in first)


def _history(goals: Sequence[Task], explainer: Explainer) -> list[str]:
    """Say what made the last computation of a cached cell necessary."""
    inputs = {need.key: need for goal in goals for need in goal.needs}.values()
    for tasks in (inputs, goals):
        if reasons := _merged((task, explainer.why_recomputed(task.entry)) for task in tasks):
            return reasons
    return []


def _merged(causes: Iterable[tuple[Task, list[str]]]) -> list[str]:
    return list(
        dict.fromkeys(f"{t.stage}: {reason}" for t, reasons in causes for reason in reasons)
    )
