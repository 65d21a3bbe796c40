"""How often the verdict finds something in simulated cohorts that have nothing to learn."""

import sys
import warnings
from dataclasses import replace

import numpy as np
from sklearn.model_selection import LeaveOneGroupOut

from benchmarks.measuring import report, scratch
from eegrid import Dataset, Greedy, Grid, Outcome
from tests.cohorts import null_cohort

COHORTS = (3, 3), (5, 5), (10, 10), (20, 20), (10, 2)
BUDGET_S = 1.2  # about half of what the grid takes on two cores
RUNS, SHUFFLED_RUNS, SHUFFLES = 100, 10, 19


def validated(data: Dataset, *, one_out: bool, shuffles: int = 0) -> Outcome:
    split = LeaveOneGroupOut() if one_out else None
    grid = Grid(data=data, pipelines=["stats"], classifiers=["lr"], split=split)
    with scratch():
        return grid.cross_validate(permutations=shuffles)


def scores() -> None:
    for sizes in COHORTS:
        for one_out in (False, True):
            cohorts = (null_cohort(*sizes, seed, is_uneven=seed % 2) for seed in range(RUNS))
            rows = [validated(data, one_out=one_out).results[0] for data in cohorts]
            what = f"{sizes[0]} + {sizes[1]}, {'one out at a time' if one_out else 'by default'}"
            aucs = [row["score"] for row in rows]
            detail = f"standard error {np.std(aucs) / RUNS**0.5:.3f}"
            report(
                f"{what}, mean AUC off 0.5",
                abs(np.mean(aucs) - 0.5),
                f"{np.mean(aucs):.3f}, {detail}",
                most=0.05,
            )
            beaten = np.mean([row["at_chance"] is False for row in rows])
            report(f"{what}, share that beats chance", beaten, f"of {RUNS} runs", most=0.05)


def choices() -> None:
    """Choose among cells on trials with shuffled labels: by an ensemble, and under a budget."""
    found: dict[str, list[float]] = {}
    for seed in range(RUNS):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(0, 10, (300, 24, 16)), rng.permutation(300) % 2
        for folds in 2, 5:
            data = Dataset(X, y, rate=64, unit="uV", subjects=np.arange(300) % folds)
            pipelines = [f"slice{at}-{at + 1}" for at in range(4)]
            grid = Grid(data=data, pipelines=pipelines, classifiers=["lda"], ensembles=[Greedy()])
            with scratch():
                rows = grid.cross_validate().results
            (score,) = (row["score"] for row in rows if "greedy" in row["classifier"])
            found.setdefault(f"Greedy in {folds} folds", []).append(score)
        pipelines = [f"slice{at}-{at + 1}" for at in range(16)]
        grid = Grid(data=data, pipelines=pipelines, classifiers=["lda", "et10"])
        with scratch():
            raced = grid.cross_validate(budget=BUDGET_S)
            with_top = replace(grid, ensembles=["top5"]).cross_validate()
        assert raced.chosen
        assert with_top.chosen
        (top,) = (row["score"] for row in with_top.results if row["classifier"] == "top5")
        found.setdefault("chosen under a budget", []).append(raced.chosen["score"])
        found.setdefault("chosen with top5", []).append(with_top.chosen["score"])
        found.setdefault("top5", []).append(top)
        found.setdefault("", []).append(len(raced.unfinished))
    report("cells of 32 that the budget leaves unfinished", np.mean(found.pop("")), "on average")
    for name, own in found.items():
        detail = f"{np.mean(own):.3f}, standard error {np.std(own) / RUNS**0.5:.3f}"
        report(f"{name}, off 0.5", abs(np.mean(own) - 0.5), detail, most=0.01)


def p_values() -> None:
    from scipy.stats import kstest

    found, rng = [], np.random.default_rng(0)
    for number, sizes in enumerate(COHORTS):
        for run in range(SHUFFLED_RUNS):
            data = null_cohort(*sizes, RUNS * (1 + number) + run)
            outcome = validated(data, one_out=run % 2 and sum(sizes) < 20, shuffles=SHUFFLES)
            assert outcome.permutation
            found.append(outcome.permutation["p_value"])
    smooth = found - rng.uniform(0, 1 / (1 + SHUFFLES), len(found))  # so that they can be uniform
    detail = f"{len(found)} p-values with a mean of {np.mean(found):.2f}"
    report(
        "Kolmogorov and Smirnov's p of uniformity",
        kstest(smooth, "uniform").pvalue,
        detail,
        least=0.05,
    )
    report("share of p ≤ 0.05", np.mean(np.less_equal(found, 0.05)), detail)


def controls() -> None:
    """Half of the runs have a label for each subject and two covariates, and half have trials."""
    named = []
    for seed in range(3 * RUNS):
        rng = np.random.default_rng(seed)
        who = np.repeat(np.arange(20), rng.integers(4, 12, 20))
        X = rng.normal(0, 1, (len(who), 3, 128)) * rng.uniform(8, 30, (20, 3, 1))[who]
        y = who % 2 if seed % 2 else rng.integers(0, 2, len(who))
        columns = {"age": rng.normal(60, 8, 20)[who], "sex": rng.choice(["f", "m"], 20)[who]}
        data = Dataset(X, y, rate=128, unit="uV", subjects=who, columns=columns)
        options = {"covariates": ["age", "sex"] * (seed % 2)}
        with scratch():
            grid = Grid(data=data, pipelines=["stats"], classifiers=["lr"], options=options)
            named.append(
                any(c["at_chance"] is False for c in grid.cross_validate(controls=True).controls)
            )
    report(
        "share of clean runs that name a control", np.mean(named), f"of {len(named)}", most=0.049
    )


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        for part in scores, choices, p_values, controls:
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                part()
