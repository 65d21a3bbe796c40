"""True and predicted classes over time, for trials that follow each other, as sleep stages do."""

from collections.abc import Iterator

import numpy as np

from common.results.charts import COLOURS, Chart, folded, new_figure
from common.results.held_out import HeldOut

_MOST_RECORDINGS = 6
_FEWEST_TRIALS = 10
_LEAST_SHARE = 0.6  # of trials that begin where the one before ends


def hypnograms(cell: str, held_out: HeldOut) -> Iterator[Chart]:
    timeline, classes = held_out.timeline, held_out.rows.classes
    window_s, shown = timeline.window_s, []
    for recording, rows in timeline.by_recording():
        rows = rows[np.argsort(timeline.onset_s[rows])]
        follows = np.abs(np.diff(timeline.onset_s[rows]) - window_s) < 0.01 * window_s
        if len(rows) >= _FEWEST_TRIALS and follows.mean() >= _LEAST_SHARE:
            shown.append((recording.name, rows))
    if not shown:
        return
    count = min(len(shown), _MOST_RECORDINGS)
    figure = new_figure(0.6 + count * (0.7 + 0.16 * len(classes)))
    unit, unit_s = ("Hours", 3600) if timeline.onset_s.max() > 3 * 3600 else ("Minutes", 60)
    panels = figure.subplots(count, squeeze=False)[:, 0]
    for panel, (name, rows) in zip(panels, shown, strict=False):
        onsets_s = timeline.onset_s[rows]
        edges = np.column_stack([onsets_s, onsets_s + window_s]).ravel() / unit_s
        breaks = 2 + 2 * np.flatnonzero(np.diff(onsets_s) > 1.01 * window_s)
        lines = [
            ("true", held_out.rows.labels[rows], COLOURS[0], 2.5),
            ("predicted", held_out.probabilities[rows].argmax(axis=1) + 0.15, COLOURS[1], 0.9),
        ]
        for label, levels, colour, width in lines:
            x, y = (
                np.insert(each.astype(float), breaks, np.nan) for each in (edges, levels.repeat(2))
            )
            panel.plot(x, y, color=colour, linewidth=width, label=label)
        panel.set_yticks(range(len(classes)), [folded(each, 20, 1) for each in classes])
        panel.set_ylim(len(classes) - 0.5, -0.5)
        panel.set_title(folded(name, 100, 1), loc="left")
    panels[-1].set_xlabel(unit)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    some = f" The first {count} of {len(shown)} recordings are shown." if count < len(shown) else ""
    yield Chart("Hypnograms", f"The true classes, and the held-out ones of {cell}.{some}", figure)
