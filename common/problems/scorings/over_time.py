"""True and predicted labels over time, for examples that follow each other, as sleep stages do."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from common.data.timeline import Timeline
from common.pipeline import Array
from common.results.charts import COLOURS, Chart, folded, new_figure
from common.results.held_out import HeldOut

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_RECORDINGS = 6
_FEWEST_TRIALS = 10
_UNITS = (("Hours", 3600), ("Minutes", 60), ("Seconds", 1))


def charts_over_time(cell: str, held_out: HeldOut) -> Iterator[Chart]:
    """Draw the first recordings' hypnograms, or their numbers over time."""
    timeline, rows = held_out.timeline, held_out.rows
    if not (shown := in_order_of_time(timeline, must_follow=not rows.has_numbers)):
        return
    count = min(len(shown), _MOST_RECORDINGS)
    figure = drawn(timeline, shown[:count], rows.classes, held_out.probabilities, rows.labels)
    some = f" The first {count} of {len(shown)} recordings are shown." if count < len(shown) else ""
    title, labels = ("Over time", "numbers") if rows.has_numbers else ("Hypnograms", "classes")
    yield Chart(title, f"The true {labels}, and the held-out ones of {cell}.{some}", figure)


def in_order_of_time(timeline: Timeline, *, must_follow: bool) -> list[tuple[str, Array]]:
    """List the recordings that are worth drawing, each with its name and its sorted rows."""
    shown = []
    for recording, rows in timeline.by_recording():
        rows = rows[np.argsort(timeline.onset_s[rows], kind="stable")]
        if len(rows) >= _FEWEST_TRIALS and (
            not must_follow or timeline.take(rows).follow_each_other()
        ):
            shown.append((recording.name, rows))
    return shown


def drawn(
    timeline: Timeline,
    shown: Sequence[tuple[str, Array]],
    classes: Sequence[str],
    probabilities: Array,
    labels: Array | None = None,
) -> "Figure":
    """Draw some recordings' predicted classes or numbers, beside any true `labels`."""
    window_s, count = timeline.window_s, len(shown)
    figure = new_figure(
        0.6 + count * (0.7 + 0.16 * len(classes) if classes else 1.4) + 0.5 * (count == 1)
    )
    is_timed = not np.isnan(timeline.onset_s).any()  # an array's examples count as time
    unit, unit_s = "Examples", window_s
    if is_timed:
        unit, unit_s = next(u for u in _UNITS if timeline.onset_s.max() > 3 * u[1] or u[1] == 1)
    panels = figure.subplots(count, squeeze=False, sharey=not classes)[:, 0]
    given = probabilities.argmax(axis=1) if classes else probabilities[:, 0]
    lines = [("predicted", given, COLOURS[0], 1.2)]
    if labels is not None:
        beside = (
            "predicted",
            given + (0.15 if classes else 0),
            COLOURS[1],
            0.9 if classes else 0.6,
        )
        lines = [("true", labels, COLOURS[0], 2.5), beside]
    for panel, (name, rows) in zip(panels, shown, strict=True):
        onsets_s = timeline.onset_s[rows] if is_timed else window_s * np.arange(len(rows))
        edges = np.column_stack([onsets_s, onsets_s + window_s]).ravel() / unit_s
        breaks = 2 + 2 * np.flatnonzero(np.diff(onsets_s) > 1.01 * window_s)
        for label, levels, colour, width in lines:
            x, y = (
                np.insert(each.astype(float), breaks, np.nan)
                for each in (edges, levels[rows].repeat(2))
            )
            panel.plot(x, y, color=colour, linewidth=width, label=label)
        if classes:
            panel.set_yticks(range(len(classes)), [folded(each, 20, 1) for each in classes])
            panel.set_ylim(len(classes) - 0.5, -0.5)
        panel.set_title(folded(name, 100, 1), loc="left")
    panels[-1].set_xlabel(unit)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure
