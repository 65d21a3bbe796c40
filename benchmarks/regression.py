"""`--grid auto` on real numbers: the depth of anaesthesia, and a cognitive score."""

import warnings

from benchmarks.measuring import real_data, report, scratch, seconds
from eegrid import Grid, Outcome


def measure(folder: str, problem: str, column: str, least: float | None = None) -> None:
    outcomes: list[Outcome] = []
    options = {"label-kind": "numbers", "columns": {"label": column}}
    grid = Grid(data=real_data() / folder, problem=problem, options=options)
    with scratch(), warnings.catch_warnings(action="ignore"):
        took_s = seconds(lambda: outcomes.append(grid.cross_validate()))
    (outcome,) = outcomes
    assert outcome.chosen
    assert not outcome.failures, outcome.failures
    leader, chosen = outcome.results[0], outcome.chosen
    detail = (
        f"from {chosen['low']:.3f} to {chosen['high']:.3f}; {took_s:.0f} s; led by "
        f"{leader['pipeline']} with {leader['classifier']} at {leader['score']:.3f}, with a mean "
        f"error of {leader['measures']['mean_absolute_error']:.1f}"
    )
    report(f"{column} of {folder}, chosen R²", chosen["score"], detail, least=least)


if __name__ == "__main__":
    measure("anaesthesia", "trials", "bis", least=0.5)
    measure("dementia", "labels", "mmse")
