"""True and predicted labels over time, for examples that follow each other, as sleep stages do."""

from collections.abc import Iterator

import numpy as np

from common.results.charts import COLOURS, Chart, folded, new_figure
from common.results.held_out import HeldOut

_MOST_RECORDINGS = 6
_FEWEST_TRIALS = 10
_UNITS = (("Hours", 3600), ("Minutes", 60), ("Seconds", 1))
_LEAST_SHARE = 0.6  # of trials that begin where the one before ends


def charts_over_time(cell: str, held_out: HeldOut) -> Iterator[Chart]:
    """Draw the first recordings' hypnograms, or their numbers over time."""
    timeline, classes = held_out.timeline, held_out.rows.classes
    window_s, are_numbers, shown = timeline.window_s, held_out.rows.has_numbers, []
    for recording, rows in timeline.by_recording():
        rows = rows[np.argsort(timeline.onset_s[rows], kind="stable")]
        follows = np.abs(np.diff(timeline.onset_s[rows]) - window_s) < 0.01 * window_s
        if len(rows) >= _FEWEST_TRIALS and (are_numbers or follows.mean() >= _LEAST_SHARE):
            shown.append((recording.name, rows))
    if not shown:
        return
    count = min(len(shown), _MOST_RECORDINGS)
    figure = new_figure(0.6 + count * (1.4 if are_numbers else 0.7 + 0.16 * len(classes)))
    is_timed = not np.isnan(timeline.onset_s).any()  # an array's examples count as time
    longest_s = timeline.onset_s.max()
    unit, unit_s = (
        next(each for each in _UNITS if longest_s > 3 * each[1] or each[1] == 1)
        if is_timed
        else ("Examples", window_s)
    )
    panels = figure.subplots(count, squeeze=False, sharey=are_numbers)[:, 0]
    given = (
        held_out.probabilities[:, 0]
        if are_numbers
        else held_out.probabilities.argmax(axis=1) + 0.15
    )
    for panel, (name, rows) in zip(panels, shown, strict=False):
        onsets_s = timeline.onset_s[rows] if is_timed else window_s * np.arange(len(rows))
        edges = np.column_stack([onsets_s, onsets_s + window_s]).ravel() / unit_s
        breaks = 2 + 2 * np.flatnonzero(np.diff(onsets_s) > 1.01 * window_s)
        lines = [
            ("true", held_out.rows.labels[rows], COLOURS[0], 2.5),
            ("predicted", given[rows], COLOURS[1], 0.6 if are_numbers else 0.9),
        ]
        for label, levels, colour, width in lines:
            x, y = (
                np.insert(each.astype(float), breaks, np.nan) for each in (edges, levels.repeat(2))
            )
            panel.plot(x, y, color=colour, linewidth=width, label=label)
        if not are_numbers:
            panel.set_yticks(range(len(classes)), [folded(each, 20, 1) for each in classes])
            panel.set_ylim(len(classes) - 0.5, -0.5)
        panel.set_title(folded(name, 100, 1), loc="left")
    panels[-1].set_xlabel(unit)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    some = f" The first {count} of {len(shown)} recordings are shown." if count < len(shown) else ""
    title, labels = ("Over time", "numbers") if are_numbers else ("Hypnograms", "classes")
    yield Chart(title, f"The true {labels}, and the held-out ones of {cell}.{some}", figure)
