"""The figures of a ranking's controls, its permutations and its learning curve."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from common.results.charts import COLOURS, Chart, folded, new_figure
from common.results.findings import Findings

_CHANCE: dict[str, Any] = {"color": "0.4", "linestyle": ":", "linewidth": 1}


def check_charts(findings: Findings, leader: Mapping[str, Any]) -> Iterator[Chart]:
    """Draw whichever checks were made. `leader` is the first row of the ranking."""
    if findings.controls:
        yield _controls(findings, leader)
    if findings.permutation:
        yield _permutations(findings.permutation, findings.score_label)
    if findings.learning_curve:
        yield _learning_curve(findings, leader["chance"])


def _controls(findings: Findings, leader: Mapping[str, Any]) -> Chart:
    rows = [{**leader, "name": "the leader"}, *findings.controls]
    figure = new_figure(1.2 + 0.35 * len(rows), is_wide=False)
    panel = figure.subplots()
    for y, (row, (score, low, high)) in enumerate(zip(rows, _figures(rows).T, strict=True)):
        colour = COLOURS[0] if not y else COLOURS[1] if row["at_chance"] is False else "0.55"
        panel.plot([low, high], [y, y], color=colour, linewidth=1.5)
        panel.plot(score, y, "o", color=colour, markersize=5)
    panel.set_yticks(range(len(rows)), [folded(row["name"], 18) for row in rows])
    panel.set(ylim=(len(rows) - 0.5, -0.5), xlabel=findings.score_label)
    if leader["chance"] is not None:
        panel.axvline(leader["chance"], **_CHANCE)
    caption = (
        "The leader and the controls on the same folds, with their 95% intervals. The dotted line "
        "is chance. Orange controls beat it, after a correction for their number."
    )
    return Chart("Controls", caption, figure, numbers=_table(rows, "name"))


def _permutations(permutation: Mapping[str, Any], label: str) -> Chart:
    from matplotlib.ticker import MaxNLocator

    scores = [each for each in permutation["scores"] if each is not None]
    figure = new_figure(3.2, is_wide=False)
    panel = figure.subplots()
    panel.hist(scores, min(30, 1 + round(len(scores) ** 0.5)), color="0.7", label="shuffled labels")
    truth = f"true labels, p = {permutation['p_value']:.2g}"
    panel.axvline(permutation["score"], color=COLOURS[0], linewidth=2, label=truth)
    panel.set(xlabel=f"{label} of the best cell", ylabel="Shuffles")
    panel.yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside upper right", ncols=2)
    caption = (
        f"The best cell's score in each of {len(permutation['scores'])} "
        f"shuffles of the labels among {permutation['among']}, and with the true labels."
    )
    numbers = [["labels", "score"], ["true", permutation["score"]]]
    numbers += [[f"shuffle {n}", each] for n, each in enumerate(permutation["scores"], start=1)]
    return Chart("Permutations", caption, figure, numbers=numbers)


def _learning_curve(findings: Findings, chance: float | None) -> Chart:
    rows, about = findings.learning_curve, findings.curve_of
    sizes, (scores, lows, highs) = [row["size"] for row in rows], _figures(rows)
    figure = new_figure(3.2, is_wide=False)
    panel = figure.subplots()
    panel.fill_between(sizes, lows, highs, color=COLOURS[0], alpha=0.15, linewidth=0)
    panel.plot(sizes, scores, "o-", color=COLOURS[0], markersize=4)
    if chance is not None:
        panel.axhline(chance, **_CHANCE)
    panel.set(xscale="log", xlabel=f"Training {about['unit']}", ylabel=findings.score_label)
    panel.set_xticks(sizes, list(map(str, sizes)))
    panel.minorticks_off()
    caption = (
        f"{about['pipeline']} with {about['classifier']}, trained on so many {about['unit']} in "
        "each fold, and scored on the same held-out rows. The band is the 95% interval, and the "
        "dotted line is chance."
    )
    return Chart("Learning curve", caption, figure, numbers=_table(rows, "size"))


def _figures(rows: Sequence[Mapping[str, Any]]) -> Any:
    return np.array([[row[name] for row in rows] for name in ("score", "low", "high")], float)


def _table(rows: Sequence[Mapping[str, Any]], first: str) -> list[list[Any]]:
    headers = [first, "score", "low", "high"]
    return [headers, *([row[name] for name in headers] for row in rows)]
