"""The confusion matrix, the price of certainty, and votes over time."""

import itertools

import numpy as np

from common.results.charts import COLOURS, Chart, draw_confusion, new_figure
from common.results.held_out import HeldOut
from grading.voting import Verdict, confusions, severest_maximum, verdicts

_MOST_RECORDINGS = 6


def decision_chart(cell: str, held_out: HeldOut, threshold: float) -> Chart:
    figure = new_figure(3.8)
    matrix, curve = figure.subplots(1, 2, width_ratios=(2, 3))
    draw_confusion(matrix, confusions(held_out).sum(axis=0), held_out.rows.classes)
    matrix.set(xlabel="Given grade", ylabel="True grade", title="Recordings")

    confidence, is_right = np.array(
        [(v.confidence, v.grade == truth) for _, truth, v in verdicts(held_out)]
    ).T
    levels = np.unique(confidence)
    undecided = np.array([(confidence < level).mean() for level in levels])
    right = np.array([is_right[confidence >= level].mean() for level in levels])
    curve.plot(100 * undecided, 100 * right, marker=".")
    chosen = 100 * (confidence < threshold - 1e-9).mean()
    curve.axvline(
        chosen, color=COLOURS[1], linestyle=":", label=f"at a confidence of {threshold:.2f}"
    )
    curve.set(
        xlabel="Recordings left undecided (%)", ylabel="Accuracy on the others (%)", xlim=(-2, 100)
    )
    curve.legend(loc="lower right")
    return Chart("Confusion, and accuracy against certainty", f"Held-out grades of {cell}.", figure)


def votes_chart(held_out: HeldOut) -> Chart:
    from matplotlib import colormaps
    from matplotlib.patches import Patch

    timeline, grades = held_out.timeline, held_out.rows.classes
    colours = colormaps["viridis"](np.linspace(0.95, 0.05, len(grades)))
    judged = [
        (recording, rows, Verdict.of(held_out.probabilities[rows]))
        for recording, rows in timeline.by_recording()
    ]
    judged.sort(
        key=lambda each: (each[2].grade == held_out.rows.labels[each[1][0]], each[2].confidence)
    )
    shown = judged[:_MOST_RECORDINGS]
    figure = new_figure(0.6 + 2 * -(-len(shown) // 2))
    panels = figure.subplots(-(-len(shown) // 2), 2, squeeze=False).ravel()
    for panel, each in itertools.zip_longest(panels, shown):
        if each is None:
            panel.remove()
            continue
        recording, rows, verdict = each
        views, lanes = np.unique(timeline.view[rows], return_inverse=True)
        votes = colours[severest_maximum(held_out.probabilities[rows])]
        panel.barh(lanes, timeline.window_s / 60, 0.85, timeline.onset_s[rows] / 60, color=votes)
        panel.set_yticks(range(len(views)), [timeline.views[view] for view in views])
        truth, given = grades[held_out.rows.labels[rows[0]]], grades[verdict.grade]
        panel.set_title(
            f"{recording.name}: true {truth}, given {given} ({verdict.confidence:.0%})", loc="left"
        )
        panel.set(
            xlabel="Minutes", xlim=(0, recording.duration_s / 60), ylim=(len(views) - 0.5, -0.5)
        )
    handles = [
        Patch(color=colour, label=grade) for colour, grade in zip(colours, grades, strict=True)
    ]
    figure.legend(handles=handles, loc="outside upper right", ncols=len(grades))
    caption = (
        "Each sequence's vote, by channel: wrongly graded recordings first, then the least certain."
    )
    return Chart("Votes over time", caption, figure)
