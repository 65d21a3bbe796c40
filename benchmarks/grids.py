"""Hills' table on Dog_1 with either forest, and beside GridSearchCV; a warm 1,000 cells."""

import importlib
import json

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline as Chain
from sklearn.preprocessing import FunctionTransformer

from benchmarks.measuring import (
    cold_seconds,
    compare_forests,
    eegrid,
    import_seconds,
    real_data,
    report,
    run,
    scratch,
    seconds,
)
from common.data.folds import Fold
from common.pipeline import Array, Pipeline
from eegrid.grids.built_in import GRIDS
from eegrid.names.specs import as_pipeline
from seizure.problem import SeizureProblem
from tests import recordings

PIPELINES = GRIDS["hills-table"].pipelines
THOUSAND_CELLS = """
pipelines = [f"fft_slice{low}-{low + 4}_mag_log10" for low in range(1, 41)]
classifiers = [f"et{trees}" for trees in range(1, 26)]
"""


def forest() -> RandomForestClassifier:
    return RandomForestClassifier(150, bootstrap=False, random_state=0)


def score(model: Chain, clips: Array, labels: Array) -> float:
    early, late, _ = model.predict_proba(clips).T
    return (roc_auc_score(labels < 2, early + late) + roc_auc_score(labels == 0, early)) / 2


def features(clips: Array, name: str) -> Array:
    return as_pipeline(name).transform(clips, rate=400, jobs=1)


def load(generated: bool) -> tuple[Array, Array, list[Fold]]:
    problem = SeizureProblem()
    (dog,) = recordings.load(real_data() / "kaggle", problem, Pipeline(generated))
    clips = [s.read(chunk).data for s in dog.sources for chunk in s.base.chunks()]
    return np.concatenate(clips), dog.labels, problem.splitter.folds(dog)


def grid_search() -> None:
    """The same grid. Generated clips are other rows, so they need a search of their own."""
    for generated in (False, True):
        clips, labels, folds = load(generated)
        names = [{"name": name} for name in PIPELINES if name.startswith("gen_") == generated]
        steps = [("features", FunctionTransformer(features)), ("forest", forest())]
        GridSearchCV(
            Chain(steps, memory="joblib-memory"),
            {"features__kw_args": names},
            scoring=score,
            cv=[(fold.train, fold.test) for fold in folds],
            n_jobs=-1,
            refit=False,
            error_score="raise",
        ).fit(clips, labels)


def main() -> None:
    cv = eegrid("cv", "--data", real_data() / "kaggle", "--json")
    table = [*cv, "--grid", "hills-table", "--classifier", "rf150mss2Bfrs0"]
    cold_seconds([*cv, "--classifier", "rf1"])  # so that compiled code is at hand
    with scratch() as folder:
        cold_s, warm_s = (seconds(lambda: run(table)) for _ in range(2))
        compare_forests("cold hills-table", table)
        for state, ours_s in (("cold", cold_s), ("warm", warm_s)):
            theirs_s = seconds(grid_search)
            detail = f"{theirs_s:.0f} s against {ours_s:.1f} s"
            report(f"{state}, times faster than GridSearchCV", theirs_s / ours_s, detail)

        (folder / "thousand.py").write_text(THOUSAND_CELLS)
        thousand = [*cv, "--grid", "thousand.py"]
        assert len(json.loads(run(thousand))["results"]) == 1000
        warm_s, import_s = seconds(lambda: run(thousand), repeats=3), import_seconds()
        detail = f"{warm_s:.1f} s against {import_s:.2f} s"
        report(
            "warm 1,000 cells, times importing sklearn.ensemble", warm_s / import_s, detail, most=5
        )


if __name__ == "__main__":
    # joblib's workers must be able to import `features`, which they cannot from __main__.
    importlib.import_module("benchmarks.grids").main()
