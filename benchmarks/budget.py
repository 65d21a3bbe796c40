"""What a quarter of a grid's time finds, beside the whole grid and HalvingGridSearchCV.

The search gets the same features, computed once by eegrid, and holds out the same subjects.
"""

import itertools
import warnings
from typing import Any

import h5py
import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import HalvingGridSearchCV, PredefinedSplit
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.measuring import real_data, report, scratch, seconds
from eegrid import Outcome
from eegrid.names.specs import as_classifier
from tests.real_tasks import real_task

PIPELINES = [
    f"bandpass{band}_{features}"
    for band in ("1-45", "4-8", "8-13", "8-32", "13-30")
    for features in ("stats", "hjorth", "cov_tangent-identity", "logspectrum")
]
CLASSIFIERS = [
    *("lda", "lrC0.001", "lrC0.03", "lr", "svm", "gb30"),
    *("et100", "et300msl5", "rf100", "rf200msl10"),
]


class Pick(TransformerMixin, BaseEstimator):
    """One pipeline's columns of a table that has all pipelines' features."""

    def __init__(self, columns: tuple[int, int] = (0, 0)) -> None:
        self.columns = columns

    def fit(self, table: Any, labels: Any = None) -> "Pick":
        return self

    def transform(self, table: Any) -> Any:
        return table[:, slice(*self.columns)]


def cold(task: str, **arguments: Any) -> tuple[float, Outcome]:
    outcomes: list[Outcome] = []
    with scratch():
        grid = real_task(real_data(), task, pipelines=PIPELINES, classifiers=CLASSIFIERS)
        return seconds(lambda: outcomes.append(grid.cross_validate(**arguments))), outcomes[0]


def halving(task: str, whole: Outcome) -> tuple[str, str]:
    with scratch():
        files = list(
            map(h5py.File, real_task(real_data(), task, pipelines=PIPELINES).export().files)
        )
        tables = [file["features"][()] for file in files]
        labels, groups = (files[0][name].asstr()[()] for name in ("labels", "groups"))
    held_out, edges = whole.predictions(), np.cumsum([0, *(t.shape[1] for t in tables)]).tolist()
    fold_of = dict(zip(held_out["group"], held_out["fold"], strict=True))
    spans, models = (
        list(itertools.pairwise(edges)),
        [as_classifier(c).prototype.build() for c in CLASSIFIERS],
    )
    search = HalvingGridSearchCV(
        Pipeline([("pick", Pick()), ("scale", StandardScaler()), ("model", models[0])]),
        {"pick__columns": spans, "model": models},
        cv=PredefinedSplit([fold_of[each] for each in groups]),
        scoring="balanced_accuracy" if "sessions" in task else "roc_auc",
        refit=False,
        n_jobs=-1,
        random_state=0,
    )
    best = search.fit(np.hstack(tables), labels).best_params_
    return PIPELINES[spans.index(best["pick__columns"])], CLASSIFIERS[models.index(best["model"])]


def measure(task: str) -> None:
    whole_s, whole = cold(task)
    rows = {(r["pipeline"], r["classifier"]): (n, r) for n, r in enumerate(whole.results, start=1)}

    def place(names: tuple[str, str]) -> str:
        rank, row = rows[names]
        told = "cannot" if row["tied"] else "CAN"
        return (
            f"its leader has rank {rank} with {row['score']:.3f}, and {told} be told from the first"
        )

    assert whole.chosen
    detail = f"led at {whole.results[0]['score']:.3f}, chosen {whole.chosen['score']:.3f}, "
    detail += f"{sum(row['tied'] for row in whole.results)} tied"
    report(f"{task}, seconds of all {len(rows)} cells", whole_s, detail)
    took_s, part = cold(task, budget=round(whole_s / 4, 2))
    assert part.chosen
    dropped = sum(row["state"] == "dropped" for row in part.unfinished)
    leader = part.results[0]["pipeline"], part.results[0]["classifier"]
    detail = f"{took_s:.1f} s; {len(part.results)} whole and {dropped} dropped; {place(leader)}"
    detail += f"; chosen {part.chosen['score']:.3f}"
    report("with a quarter, share off the budget", abs(4 * took_s / whole_s - 1), detail, most=0.05)
    found: list[tuple[str, str]] = []
    took_s = seconds(lambda: found.append(halving(task, whole)))
    report(
        "HalvingGridSearchCV, share of the whole time",
        took_s / whole_s,
        f"{took_s:.0f} s; {place(found[0])}",
    )
    estimate = cold(task, budget="1h", dry_run=True)[1].estimate["seconds"]
    report("a dry run's estimate, over the whole time", estimate / whole_s, f"{estimate:.0f} s")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        with scratch():  # so that the workers have started, and have compiled all
            real_task(
                real_data(), "dreams", pipelines=["hjorth"], classifiers=CLASSIFIERS
            ).cross_validate()
        measure("sessions, new subjects")
        measure("schizophrenia")
