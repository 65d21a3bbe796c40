"""`--grid auto` on real tasks, beside what a specialist in each would write, on the same folds.

Where a task has two such pipelines, the better one counts, though it is picked in hindsight.
"""

import warnings
from typing import Any

import numpy as np
from pyriemann.estimation import Covariances, ERPCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from benchmarks.measuring import real_data, report, scratch, seconds
from eegrid import BandPass, BandPower, Batch, Outcome, Step
from tests.real_tasks import TASKS, real_task

# What specialists reached with scripts of their own, on like folds. The higher score counts.
ELSEWHERE = {
    "imagery": 0.739,
    "ssvep": 0.738,
    "p300": 0.707,
    "sessions": 0.731,
    "sessions, new subjects": 0.717,
    "anaesthesia": 0.716,
    "anaesthesia, bis": 0.802,
}


class SessionTangents(Step):
    """Six delays from 0.5 s on, in pyRiemann's tangent space at the session's own mean."""

    scope = "recording"

    def process(self, batch: Batch) -> Batch:
        signals = batch.data[..., round(0.5 * batch.rate_hz) :]
        lags = round(0.016 * batch.rate_hz) * np.arange(6)
        length = signals.shape[-1] - lags[-1]
        delayed = np.concatenate([signals[..., lag : lag + length] for lag in lags], axis=1)
        return Batch(TangentSpace().fit_transform(Covariances("oas").transform(delayed)))


def riemannian(covariances: Any = None) -> Any:
    estimator = covariances or Covariances("oas")
    return make_pipeline(estimator, TangentSpace(), LogisticRegression(max_iter=1000))


def specialists(task: str) -> list[tuple[Any, Any]]:
    relative = "relative-bandpower0.5-2-4-8-12-16-20-30-45"
    trees = ExtraTreesClassifier(min_samples_leaf=20, class_weight="balanced")
    sessions = [(BandPass(8, 32) | SessionTangents(), "lr-unscaled")]
    cohort = [
        (BandPower((1, 4, 8, 13, 30, 45)), RandomForestClassifier(300)),
        (BandPass(1, 45), riemannian()),
    ]
    return {
        "imagery": [(BandPass(8, 32), riemannian())],
        "ssvep": [("cca13-17-21", "lr")],
        "p300": [(BandPass(1, 24), riemannian(ERPCovariances(estimator="oas")))],
        "sessions": sessions,
        "sessions, new subjects": sessions,
        "anaesthesia": [(f"{relative}_context-past", trees)],
        "anaesthesia, bis": [
            (f"{relative}_context-past", ExtraTreesRegressor(min_samples_leaf=20))
        ],
        "dementia": [("relative-bandpower", "lr-balanced")],
        "dreams": [("bandpower0.5-2-4-8-12-16-20-25_by-recording_context90-300", "rf300-balanced")],
    }.get(task, cohort)


def lead_on(task: str) -> float:
    outcomes: list[Outcome] = []
    with scratch(), warnings.catch_warnings(action="ignore"):
        auto = real_task(real_data(), task, grid="auto")
        took_s = seconds(lambda: outcomes.append(auto.cross_validate()))
        grids = (
            real_task(real_data(), task, pipelines=[p], classifiers=[c])
            for p, c in specialists(task)
        )
        here = max(grid.cross_validate().results[0]["score"] for grid in grids)
    (outcome,) = outcomes
    assert outcome.chosen
    assert not outcome.failures, outcome.failures
    chosen, specialist = outcome.chosen["score"], max(here, ELSEWHERE.get(task, here))
    (ensemble,) = (row for row in outcome.results if row["classifier"].startswith("greedy"))
    detail = (
        f"chosen {chosen:.3f}, the ensemble {ensemble['score']:.3f}; the specialist "
        f"{specialist:.3f}, here {here:.3f}; {len(outcome.results)} cells in {took_s:.0f} s"
    )
    report(f"{task}, lead of auto", chosen - specialist, detail, least=-0.04)
    return float(chosen - specialist)


if __name__ == "__main__":
    report("mean lead", float(np.mean(list(map(lead_on, TASKS)))), "the goal is 0.03", least=0)
