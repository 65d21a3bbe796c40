"""Cold runs beside the release of format 2, which is taken from the repository's history.

Each run is a process of its own, with an empty cache and with its code compiled already. Name
`covariances`, `auto` or `bursts` to run only that part.
"""

import json
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from benchmarks.measuring import ROOT, python, real_data, report, run, scratch, seconds
from ms_rocket.bursts.simulate import write_infants
from tests.real_tasks import TASKS, task_arguments

RELEASE = "137b194"
PROGRAM = """
import json, sys
from eegrid import Grid

outcome = Grid(**json.loads(sys.argv[1])).cross_validate()
assert not outcome.failures, outcome.failures
print(outcome.results[0]["score"])
"""
# The cells of that release's `auto` that use covariances, for about twenty channels.
COVARIANCE_CELLS = (
    ("bandpass1-45_cov_{tangent}", "lr-unscaled"),
    ("bandpass1-45_cov_{tangent}", "lrC0.003"),
    ("bandpass8-32_cov_{tangent}", "lr-unscaled"),
    ("filterbank_{tangent}", "lr-unscaled"),
    ("filterbank4-44by4_{tangent}", "lr-unscaled"),
    ("bandpass8-32_cov_csp", "lda"),
    ("filterbank_csp4", "lda"),
)


def cold(code: Path, arguments: Mapping[str, Any]) -> tuple[float, float]:
    """Give the seconds and the leader's score of a grid, with eegrid's code from a folder."""
    os.environ["PYTHONPATH"], printed = str(code), []
    with scratch():
        command = python("-c", PROGRAM, json.dumps(arguments))
        return seconds(lambda: printed.append(run(command))), float(printed[0])


def covariance_grid(task: str, tangent: str) -> dict[str, Any]:
    members = tuple((p.format(tangent=tangent), c) for p, c in COVARIANCE_CELLS)
    return {**task_arguments(real_data(), task), "ensembles": [f"Mean{members}"]}


def covariances(former: Path) -> None:
    for code in former, ROOT:
        cold(code, covariance_grid("ssvep", "tangent"))
    for task, least in ("dementia", 3), ("imagery", 2):
        then_s, then = cold(former, covariance_grid(task, "tangent"))
        for tangent in "tangent", "tangent-closed-form":
            now_s, now = cold(ROOT, covariance_grid(task, tangent))
            detail = f"{now_s:.1f} s against {then_s:.1f} s; scores {now:.3f} and {then:.3f}"
            report(f"{task} with {tangent}, times faster", then_s / now_s, detail, least=least)


def auto(former: Path) -> None:
    tasks = {task: task_arguments(real_data(), task) for task in TASKS if "bis" not in task}
    for code in former, ROOT:
        cold(code, tasks["dreams"])
        cold(code, tasks["p300"])
    now_s = then_s = 0.0
    for task, arguments in tasks.items():
        (now, _), (then, _) = cold(ROOT, arguments), cold(former, arguments)
        report(f"auto on {task}, times faster", then / now, f"{now:.1f} s against {then:.1f} s")
        now_s, then_s = now_s + now, then_s + then
    detail = f"{now_s:.0f} s against {then_s:.0f} s"
    report("auto on all tasks, times faster", then_s / now_s, detail, least=1)


def bursts(former: Path) -> None:
    few, all_36 = Path("few").absolute(), Path("all").absolute()
    write_infants(few, subjects=2, minutes=1)
    write_infants(all_36, subjects=36, minutes=10)
    for data in few, all_36:
        grid = {"problem": "bursts", "data": str(data)}
        (now_s, now), (then_s, then) = cold(ROOT, grid), cold(former, grid)
    detail = f"{now_s:.0f} s against {then_s:.0f} s; median MCC {now:.3f} and {then:.3f}"
    report("all 36 folds of bursts, times faster", then_s / now_s, detail, least=3)


if __name__ == "__main__":
    with scratch() as folder:
        run(["git", "archive", "--output", str(folder / "former.tar"), RELEASE], cwd=ROOT)
        run(["tar", "-xf", "former.tar", "--one-top-level"])
        for part in covariances, auto, bursts:
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                part(folder / "former")
