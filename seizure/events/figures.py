"""Detected intervals against annotated ones, along each recording."""

from collections.abc import Sequence

import numpy as np

from common.pipeline import Array
from common.results.charts import COLOURS, Chart, new_figure

MOST_RECORDINGS = 40
_THINNEST = 0.003  # of the axis, so that a few seconds still show in a day


def timeline_chart(cell: str, rows: Sequence[tuple[str, Array, Array, Array]]) -> Chart:
    """Draw a lane for each recording, from its name and its recorded, annotated and found time."""
    shown = sorted(rows, key=lambda row: not (len(row[2]) or len(row[3])))[:MOST_RECORDINGS]
    longest_s = max(recorded.max() for _, recorded, _, _ in shown)
    unit, unit_s = ("Hours", 3600) if longest_s > 3 * 3600 else ("Minutes", 60)
    figure = new_figure(1.2 + 0.3 * len(shown))
    panel = figure.subplots()
    lanes = [
        ("recorded", "0.92", -0.36, 0.72),
        ("annotated", COLOURS[0], -0.36, 0.36),
        ("detected", COLOURS[1], 0, 0.36),
    ]
    for y, (_, *sets) in enumerate(shown):
        for intervals, (label, colour, offset, height) in zip(sets, lanes, strict=True):
            widths_s = np.maximum(np.diff(intervals).ravel(), _THINNEST * longest_s)
            bars = np.column_stack([intervals[:, 0], widths_s]) / unit_s
            panel.broken_barh(
                bars.tolist(), (y + offset, height), facecolor=colour, label=None if y else label
            )
    panel.set(xlabel=unit, xlim=(0, longest_s / unit_s), ylim=(len(shown) - 0.5, -0.5))
    panel.set_yticks(range(len(shown)), [name[-40:] for name, *_ in shown])
    figure.legend(loc="outside upper right", ncols=3)
    some = f" {len(shown)} of {len(rows)} recordings are shown." if len(shown) < len(rows) else ""
    return Chart("Detections against annotations", f"Held-out detections of {cell}.{some}", figure)
