"""Say what an action would compute, and why, without doing it."""

from collections.abc import Iterable, Sequence

from common.cache.why import Explainer
from common.engine.plan import Plan
from common.engine.task import Task
from eegrid.actions.action import Action
from eegrid.outcome import Outcome, no_tasks


def preview(action: Action, *, with_reasons: bool = False) -> Outcome:
    """A row for each cell with its `cached` and `pending` tasks; cells may share those."""
    plan = action.run.plan(action.groups())
    explainer = Explainer(action.run.settings.data_cache_dir) if with_reasons else None
    tasks = no_tasks() | {"cached": len(plan.values), "pending": len(plan.missing)}
    outcome = Outcome([], tasks, tables=action.run.tables)
    for names, goals in action.goals.items():
        involved = plan.involved(goals)
        pending = [task for task in involved if task.key in plan.missing]
        row = {**names._asdict(), "cached": len(involved) - len(pending), "pending": len(pending)}
        if explainer:
            row["reasons"] = _reasons(pending, plan, explainer) or _history(goals, explainer)
        outcome.results.append(row)
    return outcome


def _reasons(pending: Sequence[Task], plan: Plan, explainer: Explainer) -> list[str]:
    """Only first causes: whatever needs a missing task is missing for that reason."""
    first = [task for task in pending if not any(n.key in plan.missing for n in task.needs)]
    return _merged((task, explainer.why_missing(task.entry)) for task in first)


def _history(goals: Sequence[Task], explainer: Explainer) -> list[str]:
    """For a cell that is cached: what made its last computation necessary."""
    inputs = {need.key: need for goal in goals for need in goal.needs}.values()
    for tasks in (inputs, goals):
        if reasons := _merged((task, explainer.why_recomputed(task.entry)) for task in tasks):
            return reasons
    return []


def _merged(causes: Iterable[tuple[Task, list[str]]]) -> list[str]:
    return list(
        dict.fromkeys(f"{t.stage}: {reason}" for t, reasons in causes for reason in reasons)
    )
