"""What the controls find on the real tasks and what they cost, and the speed of permutations."""

import warnings
from typing import Any

import mne
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedGroupKFold, permutation_test_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from benchmarks.measuring import real_data, report, scratch, seconds
from eegrid import BandPass, BandPower, Dataset, Grid, LogSpectrum, Outcome, Step
from tests.real_tasks import TASKS, real_task

SHUFFLES = 100


def cold(task: str, *, controls: bool) -> tuple[float, Outcome]:
    outcomes: list[Outcome] = []
    with scratch():
        grid = real_task(real_data(), task, grid="auto")
        took_s = seconds(lambda: outcomes.append(grid.cross_validate(controls=controls)))
    return took_s, outcomes[0]


def findings(outcome: Outcome) -> str:
    each = (
        f"{row['name']} {row['score']:.3f}{' BEATS CHANCE' * (row['at_chance'] is False)}"
        for row in outcome.controls
    )
    return "; ".join(each) or "no control applies"


def cost_of_controls() -> None:
    for task in ("dreams", "ssvep"):  # so that the workers have started, and have compiled all
        cold(task, controls=True)
    times_s = np.zeros(2)
    for task in TASKS:
        (with_s, outcome), (without_s, _) = (cold(task, controls=each) for each in (True, False))
        times_s += with_s, without_s
        detail = f"{with_s:.1f} s against {without_s:.1f} s; {findings(outcome)}"
        report(f"{task}, share added", with_s / without_s - 1, detail)
    detail = f"{times_s[0]:.0f} s against {times_s[1]:.0f} s"
    report("controls, share added to auto", times_s[0] / times_s[1] - 1, detail, most=0.1)


def permutations(step: Step) -> None:
    """Both start from the same windows in memory, and use all cores."""
    paths = sorted((real_data() / "dementia").glob("*.edf"))
    raws = [mne.io.read_raw_edf(path, verbose="error") for path in paths]
    rate_hz = raws[0].info["sfreq"]
    X = np.concatenate([np.split(1e6 * raw.get_data(stop=14 * 380), 14, axis=1) for raw in raws])
    who = np.arange(len(X)) // 14
    y = (who < 36).astype(int)  # those with Alzheimer's disease
    data = Dataset(X, y, rate=rate_hz, unit="uV", subjects=who)
    grid = Grid(data=data, pipelines=[step], classifiers=["lrC0.01"])
    with scratch():
        ours_s = seconds(lambda: grid.cross_validate(permutations=SHUFFLES))

    def features(signals: Any) -> Any:
        return step.transform(signals, rate=rate_hz)

    model = make_pipeline(
        FunctionTransformer(features), StandardScaler(), LogisticRegression(C=0.01)
    )
    folds = list(StratifiedGroupKFold(5).split(X, y, who))
    theirs_s = seconds(
        lambda: permutation_test_score(
            model, X, y, cv=folds, n_permutations=SHUFFLES, n_jobs=-1, scoring="roc_auc"
        )
    )
    detail = f"{ours_s:.1f} s against {theirs_s:.1f} s"
    report(
        f"permutations of {step.get_name()}, times faster than scikit-learn's",
        theirs_s / ours_s,
        detail,
        least=5,
    )


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        permutations(BandPower())
        permutations(BandPass(1, 40) | LogSpectrum())
        cost_of_controls()
