"""Traces with their detections, and the spread of scores over the subjects."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from common.data.timeline import RecordingInfo
from common.errors import InputError
from common.io.signal import Signal
from common.pipeline import Array
from common.results.charts import COLOURS, Chart, folded, new_figure

_ROW_S = 60


def spread_chart(by_cell: Mapping[str, Array]) -> Chart:
    figure = new_figure(1 + 0.5 * len(by_cell))
    panel = figure.subplots()
    panel.boxplot(
        list(by_cell.values()),
        orientation="horizontal",
        showfliers=False,
        widths=0.6,
        medianprops={"color": COLOURS[1]},
    )
    for row, values in enumerate(by_cell.values(), start=1):
        panel.scatter(
            values, row + np.linspace(-0.2, 0.2, len(values)), 12, COLOURS[0], alpha=0.7, zorder=3
        )
    panel.set_yticks(range(1, len(by_cell) + 1), [folded(cell, 45) for cell in by_cell])
    panel.set(xlabel="MCC", ylim=(len(by_cell) + 0.5, 0.5))
    return Chart(
        "MCC by subject", "Each dot is one held-out subject; boxes span the quartiles.", figure
    )


def trace_chart(cell: str, rows: Sequence[tuple[RecordingInfo, Array]]) -> Chart:
    """Draw a minute of each recording, from shortly before its first annotation."""
    minutes = [
        (recording, found, max(0, recording.events[0][0] - 5) if recording.events else 0)
        for recording, found in rows
    ]
    caption = f"Held-out detections of {cell}, in a minute of each of the first recordings."
    return Chart("Traces with detections", caption, _drawn(minutes), shows_signal=True)


def opening_chart(recording: RecordingInfo, found: Array, most_minutes: int = 10) -> Chart:
    minutes = min(most_minutes, math.ceil(recording.duration_s / _ROW_S))
    return Chart(
        recording.name, "", _drawn([(recording, found, _ROW_S * row) for row in range(minutes)])
    )


def _drawn(rows: Sequence[tuple[RecordingInfo, Array, float]]) -> Any:
    figure = new_figure(0.8 + 1.35 * len(rows))
    is_one_recording = len({recording.name for recording, _, _ in rows}) == 1
    panels = figure.subplots(len(rows), squeeze=False, sharey=is_one_recording)[:, 0]
    for panel, (recording, found, start_s) in zip(panels, rows, strict=True):
        signal = Signal.from_description(recording.origin)
        try:
            _plot_signal(panel, signal, start_s)
        except InputError:
            panel.text(
                0.5, 0.5, "The file has moved or changed.", ha="center", transform=panel.transAxes
            )
        lanes: list[tuple[str, Any, tuple[float, float], str, float]] = [
            ("detected", found, (0, 1), COLOURS[1], 0.2),
            ("annotated", recording.events, (0.94, 0.06), COLOURS[0], 1),
        ]
        for label, spans, height, colour, alpha in lanes[: 1 + any(s.events for s, _, _ in rows)]:
            bars = [(start, end - start) for start, end in spans]
            panel.broken_barh(
                bars,
                height,
                facecolor=colour,
                alpha=alpha,
                transform=panel.get_xaxis_transform(),
                label=label,
            )
        panel.set(xlim=(start_s, start_s + _ROW_S), ylabel="µV")
        if panel is panels[0] or not is_one_recording:
            panel.set_title(f"{recording.name}, {signal.names[0]}", loc="left")
    panels[-1].set_xlabel("Seconds")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def _plot_signal(panel: Any, signal: Signal, start_s: float) -> None:
    for number, (onset_s, duration_s) in enumerate(signal.stretches):
        if onset_s < start_s + _ROW_S and start_s < onset_s + duration_s:
            strip = signal.strip(number, start_s - onset_s, start_s + _ROW_S - onset_s)
            times_s = onset_s + (strip.first + np.arange(strip.signals.shape[1])) / strip.rate_hz
            panel.plot(times_s, strip.signals[0], color="0.15", linewidth=0.5)
