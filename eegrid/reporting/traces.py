"""Draw the EEG behind the leader's worst errors, with its probability over time."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from common.data.dataset import EVERYONE
from common.pipeline import Array
from common.results.charts import COLOURS, Chart, folded, new_figure
from common.results.held_out import HeldOut
from common.results.mistakes import Mistake
from eegrid.experiments.experiment import Experiment
from eegrid.reporting.mistakes import Trace, traces_of

_MOST_CHANNELS = 16
_MOST_POINTS = 400


def error_charts(experiment: Experiment) -> Iterator[Chart]:
    leader = experiment.ranked[0]
    if not (traces := traces_of(experiment.problem, leader.cell.held_out, leader.run)):
        return
    channels = max(min(_MOST_CHANNELS, len(trace.channels)) if trace else 1 for *_, trace in traces)
    height, lines = 1.1 + 0.2 * channels, math.ceil(len(traces) / 2)
    figure = new_figure(lines * (height + 1.9))
    strips = figure.subfigures(lines, min(2, len(traces)), squeeze=False).ravel()
    for strip, (target, mistake, trace) in zip(strips, traces, strict=False):
        held_out = leader.cell.held_out[target]
        above, below = strip.subplots(2, height_ratios=[height, 0.8])
        whose = "" if target == EVERYONE or target in _name(held_out, mistake) else f"{target}, "
        title = whose + _name(held_out, mistake), mistake.description
        above.set_title("\n".join(folded(each, 60, 1) for each in title), loc="left", size=9)
        _draw_signal(above, trace)
        if trace and not held_out.rows.ids:
            _shade(above, held_out, mistake)
        _draw_probability(below, held_out, mistake)
    caption = (
        "The largest errors of the leader, on the signal as it was recorded. Below each are the "
        "predicted numbers around it in grey, and the true ones in blue. Orange marks the error."
        if held_out.rows.has_numbers
        else "The most confident errors of the leader, on the signal as it was recorded. Below "
        "each is a class's probability around it. Orange marks the error, and blue where the "
        "class is true."
    )
    yield Chart("The leader's worst errors", caption, figure, shows_signal=True)


def _name(held_out: HeldOut, mistake: Mistake) -> str:
    if ids := held_out.rows.ids:
        return f"example {ids[mistake.row]}" if ids[mistake.row].isdigit() else ids[mistake.row]
    return held_out.timeline.recordings[int(held_out.timeline.recording[mistake.row])].name


def _draw_signal(panel: Any, trace: Trace | None) -> None:
    if trace is None:
        panel.text(
            0.5, 0.5, "The data has moved or changed.", ha="center", transform=panel.transAxes
        )
        panel.set_axis_off()
        return
    shown = np.unique(np.linspace(0, len(trace.channels) - 1, _MOST_CHANNELS).round().astype(int))
    signals = trace.signals[shown] - np.median(trace.signals[shown], axis=1, keepdims=True)
    apart_uv = float(2.5 * np.percentile(np.abs(signals), 97)) or 1.0
    for line, signal in enumerate(signals):
        panel.plot(trace.times_s, signal / apart_uv - line, color="0.15", linewidth=0.45)
    panel.set_yticks(
        -np.arange(len(shown)), [folded(trace.channels[at], 12, 1) for at in shown], size=7
    )
    panel.tick_params(left=False)
    panel.spines["left"].set_visible(False)
    panel.set(xlim=trace.times_s[[0, -1]], ylim=(-len(shown), 1), xlabel="Seconds")
    power = 10 ** math.floor(math.log10(apart_uv))
    bar_uv = max(each * power for each in (1, 2, 5) if each * power <= apart_uv * 1.001)
    beside, foot = panel.get_yaxis_transform(), 0.5 - len(shown)
    panel.plot(
        [1.015] * 2, [foot, foot + bar_uv / apart_uv], "k", lw=2, transform=beside, clip_on=False
    )
    panel.text(1.03, foot, f"{bar_uv:g} µV", transform=beside, size=7, va="bottom")


def _shade(panel: Any, held_out: HeldOut, mistake: Mistake) -> None:
    """Mark the error and the recording's annotations, on a panel whose time is the recording's."""
    timeline, limits = held_out.timeline, panel.get_xlim()
    onset_s = timeline.onset_s[mistake.row]
    span_s = mistake.span_s or (onset_s, onset_s + timeline.window_s)
    panel.axvspan(*span_s, color=COLOURS[1], alpha=0.15, linewidth=0)
    bars = [(a, b - a) for a, b in timeline.recordings[timeline.recording[mistake.row]].events]
    panel.broken_barh(bars, (0.96, 0.04), color=COLOURS[0], transform=panel.get_xaxis_transform())
    panel.set_xlim(limits)


def _draw_probability(panel: Any, held_out: HeldOut, mistake: Mistake) -> None:
    rows, at, is_timed = held_out.rows, mistake.row, not held_out.rows.ids
    own = _neighbours(held_out, at)
    x = held_out.timeline.centre_s[own] if is_timed else np.arange(1, len(own) + 1)
    y = held_out.probabilities[own, mistake.watched]
    if rows.has_numbers:
        panel.scatter(x, y, 7, "#aaaaaa")
        panel.plot(x, rows.labels[own], color=COLOURS[0], linewidth=1)
    elif is_timed and held_out.timeline.recordings[held_out.timeline.recording[at]].events:
        panel.plot(x, y, color="0.15", linewidth=0.8)
    else:
        is_true = rows.labels[own] == mistake.watched
        panel.scatter(x, y, 7, np.where(is_true, COLOURS[0], "#aaaaaa"), clip_on=False)
    if mistake.span_s is None:
        panel.scatter(x[own == at], y[own == at], 30, COLOURS[1], zorder=3, clip_on=False)
    if is_timed:
        _shade(panel, held_out, mistake)
    if not rows.has_numbers:
        panel.set(
            ylim=(0, 1.08),
            yticks=[0, 1],
            ylabel=f"P({folded(rows.classes[mistake.watched], 12, 1)})",
        )
    panel.set_xlabel("Seconds" if is_timed else "Neighbouring examples")


def _neighbours(held_out: HeldOut, row: int) -> Array:
    """Find the rows around one, in its recording and view, or else in its group."""
    rows, timeline = held_out.rows, held_out.rows.timeline
    is_near = rows.groups == rows.groups[row]
    if timeline:
        is_near = (timeline.recording == timeline.recording[row]) & (
            timeline.view == timeline.view[row]
        )
    own = np.flatnonzero(is_near)
    if timeline and not rows.ids:
        own = own[np.argsort(timeline.onset_s[own], kind="stable")]
    place = int(np.flatnonzero(own == row)[0])
    return own[max(0, place - _MOST_POINTS // 2) : place + _MOST_POINTS // 2]
