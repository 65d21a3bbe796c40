"""`--grid auto` on six real tasks, beside the field's usual pipelines on the same folds.

Where a task has two usual pipelines, the better one counts, though it is picked in hindsight.
"""

import warnings
from typing import Any

import numpy as np
from pyriemann.estimation import Covariances, ERPCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from benchmarks.measuring import real_data, report, scratch, seconds
from eegrid import BandPass, BandPower, Batch, Outcome, ResampleTo, Step
from tests.real_tasks import TASKS, real_task


class StackedBands(Step):
    """Bands of 1 Hz around the frequencies that flicker, as further channels."""

    def process(self, batch: Batch) -> Batch:
        bands = [BandPass(hz - 0.5, hz + 0.5).process(batch).data for hz in (13, 17, 21)]
        return Batch(np.concatenate(bands, axis=1), batch.rate_hz)


def riemannian(covariances: Any = None) -> Any:
    estimator = covariances or Covariances("oas")
    return make_pipeline(estimator, TangentSpace(), LogisticRegression(max_iter=1000))


def usual_cells(task: str) -> list[tuple[Any, Any]]:
    powers = BandPower((1, 4, 8, 13, 30, 45)), RandomForestClassifier(300)
    shrinkage_lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    return {
        "imagery": [(BandPass(8, 32), riemannian())],
        "ssvep": [(StackedBands(), riemannian())],
        "p300": [
            (BandPass(1, 24), riemannian(ERPCovariances(estimator="oas"))),
            (BandPass(1, 24) | ResampleTo(32), shrinkage_lda),
        ],
        "dreams": [powers],
    }.get(task, [powers, (BandPass(1, 45), riemannian())])


def lead_on(task: str) -> float:
    outcomes: list[Outcome] = []
    with scratch(), warnings.catch_warnings(action="ignore"):
        auto = real_task(real_data(), task, grid="auto")
        took_s = seconds(lambda: outcomes.append(auto.cross_validate()))
        grids = (
            real_task(real_data(), task, pipelines=[p], classifiers=[c])
            for p, c in usual_cells(task)
        )
        usual = max(grid.cross_validate().results[0]["score"] for grid in grids)
    (outcome,) = outcomes
    assert outcome.chosen
    assert not outcome.failures, outcome.failures
    leader, chosen = outcome.results[0], outcome.chosen["score"]
    detail = (
        f"chosen {chosen:.3f}, usual {usual:.3f}; {len(outcome.results)} cells in {took_s:.0f} s, "
        f"led by {leader['pipeline']} with {leader['classifier']} at {leader['score']:.3f}"
    )
    report(f"{task}, lead of auto", chosen - usual, detail, least=-0.03)
    return float(chosen - usual)


if __name__ == "__main__":
    report("mean lead", float(np.mean(list(map(lead_on, TASKS)))), "the goal is 0.03", least=0)
