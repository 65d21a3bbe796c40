"""What matters to a cell: the summary of its folds' permutations, its file and its figure."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from common.data.dataset import Dataset
from common.io.channels import is_scalp_name
from common.io.numbers import natural_order
from common.pipeline.parts import Part
from common.results.charts import COLOURS, WIDTH_INCHES, Chart, folded, new_figure
from common.results.resampling import CONFIDENCE

_MOST_BARS = 15
_MOST_ROWS = 6  # of each kind, in a table
_FEWEST_PLACES = 4
_NEGLIGIBLE = 0.002  # in probability, or in R²
_PLURALS = {"channel": "Channels", "band": "Bands", "branch": "Branches"}


class Explained(NamedTuple):
    """One cell's parts, the most important of each kind first, and where its channels lie."""

    pipeline: str
    classifier: str
    rows: list[dict[str, Any]]
    places: dict[str, list[float]]  # seen from above, with the head's equator on the unit circle
    label_kind: str = "classes"


def summarised(by_fold: Sequence[Mapping[Part, float]]) -> list[dict[str, Any]]:
    """Give each part's mean over the folds, its spread, and whether it is above 0 beyond doubt.

    That is a one-sided t test, corrected for the number of parts of its kind, and as Nadeau and
    Bengio (2003) correct for folds that share their training rows. A part that has under a tenth of
    the importance of the first of its kind is negligible.
    """
    from scipy.special import stdtr

    parts = dict.fromkeys(part for fold in by_fold for part in fold)
    rivals, rows = Counter(part.kind for part in parts), list[dict[str, Any]]()
    for part in parts:
        values = np.array([fold.get(part, 0.0) for fold in by_fold])
        mean, count = float(values.mean()), len(values)
        spread = float(values.std(ddof=1)) if count > 1 else None
        t = mean / max(spread or 0, 1e-12) / math.sqrt(1 / count + 1 / max(1, count - 1))
        is_real = count > 1 and stdtr(count - 1, -t) * rivals[part.kind] < 1 - CONFIDENCE
        about = {"importance": mean, "std": spread, "matters": bool(is_real and mean > _NEGLIGIBLE)}
        rows.append(part._asdict() | about | {"folds": values.tolist()})
    rows.sort(key=lambda row: (list(_PLURALS).index(row["kind"]), -row["importance"]))
    for row in rows:
        first = next(each for each in rows if each["kind"] == row["kind"])
        row["matters"] &= row["importance"] > first["importance"] / 10
    return rows


def path_of(results: Path, cell_key: str) -> Path:
    return results / "explanations" / f"{cell_key}.json"


def stored(results: Path, cell_key: str) -> Explained | None:
    try:
        return Explained(**json.loads(path_of(results, cell_key).read_bytes()))
    except (OSError, ValueError, TypeError):  # `explain` writes it again
        return None


def places_of(datasets: Iterable[Dataset]) -> dict[str, list[float]]:
    """Place the channels by the positions that the data has, or else by their names."""
    from region_pooling.positions import electrode_of, places_by_name, projected

    directions: dict[str, Sequence[float]] = {}
    for layout in {source.layout for each in datasets for source in each.sources}:
        names = layout.channel_names or ()
        if layout.positions:
            directions |= dict(zip(names, layout.positions, strict=False))
        elif any(map(is_scalp_name, names)):
            known = places_by_name()
            directions |= {
                n: tuple(known[electrode_of(n)]) for n in names if electrode_of(n) in known
            }
    return {name: projected(np.array([each]))[0].tolist() for name, each in directions.items()}


def table(explained: Explained) -> dict[str, Any]:
    rows = [
        [
            row["kind"],
            row["name"],
            f"{row['importance']:.4f}",
            "–" if row["std"] is None else f"{row['std']:.4f}",
            "yes" if row["matters"] else "",
        ]
        for own in _by_kind(explained).values()
        for row in own[:_MOST_ROWS]
    ]
    title = f"What matters most to {explained.pipeline} with {explained.classifier}"
    return {
        "title": title,
        "headers": ["kind", "name", "importance", "SD", "matters"],
        "rows": rows,
    }


def chart(explained: Explained) -> Chart:
    kinds = _by_kind(explained)
    channels = kinds.get("channel", [])
    has_head = len(channels) >= _FEWEST_PLACES and all(
        r["name"] in explained.places for r in channels
    )
    heights = [0.9 + 0.24 * min(_MOST_BARS, len(rows)) for rows in kinds.values()] or [1]
    heights[0] = max(heights[0], 4.6 if has_head else 0)
    figure = new_figure(sum(heights))
    strips = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for strip, (kind, rows) in zip(strips, kinds.items(), strict=False):
        if kind == "channel" and has_head:
            head, bars = strip.subplots(1, 2, width_ratios=[1.5, 1])
            _draw_head(head, rows, explained.places)
        else:
            bars = strip.subplots()
        _draw_bars(bars, kind, rows)
    if not kinds:
        figure.text(0.5, 0.5, "These features name no channel and no band.", ha="center")
    merit = "R²" if explained.label_kind == "numbers" else "the probability of the true class"
    caption = (
        f"{explained.pipeline} with {explained.classifier}. Importance is the fall in {merit} "
        "when a part of the held-out features is taken from another "
        "example. Dots are folds. Blue bars and thick rings are above zero beyond doubt. Parts "
        "that hold the same information can stand in for each other, and then each looks smaller."
    )
    headers = ["kind", "name", "importance", "std", "matters"]
    numbers = [headers, *([row[name] for name in headers] for row in explained.rows)]
    return Chart("What matters", caption, figure, numbers=numbers)


def _by_kind(explained: Explained) -> dict[str, list[dict[str, Any]]]:
    kinds: dict[str, list[dict[str, Any]]] = {}
    for row in explained.rows:
        kinds.setdefault(row["kind"], []).append(row)
    return kinds


def _draw_bars(panel: Any, kind: str, every: Sequence[dict[str, Any]]) -> None:
    rows = list(every[:_MOST_BARS])
    if kind == "band":
        rows.sort(key=lambda row: natural_order(row["name"].partition("-")[0]))
    colours = [COLOURS[0] if row["matters"] else "0.75" for row in rows]
    panel.barh(range(len(rows)), [row["importance"] for row in rows], 0.7, color=colours)
    for y, row in enumerate(rows):
        heights = y + np.linspace(-0.2, 0.2, len(row["folds"]))
        panel.scatter(row["folds"], heights, 5, "0.1", alpha=0.55, linewidths=0, zorder=3)
    panel.axvline(0, color="0.4", linewidth=0.8)
    panel.locator_params(axis="x", nbins=5)
    panel.set_yticks(range(len(rows)), [folded(row["name"], 45, 1) for row in rows])
    some = f": the first {len(rows)} of {len(every)}" if len(rows) < len(every) else ""
    panel.set(xlabel="Importance", ylim=(len(rows) - 0.4, -0.6))
    panel.set_title(_PLURALS[kind] + some, loc="left")


def _draw_head(
    panel: Any, rows: Sequence[dict[str, Any]], places: Mapping[str, list[float]]
) -> None:
    x, y = np.array([places[row["name"]] for row in rows]).T
    radius, turn = max(1, float(np.hypot(x, y).max())) * 1.1, np.linspace(0, 2 * np.pi, 100)
    panel.plot(radius * np.cos(turn), radius * np.sin(turn), color="0.4", linewidth=1)
    panel.plot(
        radius * np.array([-0.1, 0, 0.1]), radius * np.array([0.995, 1.1, 0.995]), "0.4", lw=1
    )
    values = np.array([row["importance"] for row in rows])
    top, size = max(values.max(), 0.01), min(700, 19_000 / len(rows))
    scale = (panel.figure.figure.get_figwidth() / WIDTH_INCHES) ** 2  # less in print
    rings = [2 if row["matters"] else 0.4 for row in rows]
    dots = panel.scatter(
        x,
        y,
        size * scale,
        values,
        cmap="Blues",
        vmin=0,
        vmax=top,
        edgecolors="0.1",
        linewidths=rings,
    )
    for row, *place in zip(rows, x, y, strict=True) if size > 200 else ():
        colour = "white" if row["importance"] > 0.6 * top else "black"
        panel.text(
            *place,
            row["name"],
            ha="center",
            va="center",
            size=(size * scale) ** 0.5 / 3,
            color=colour,
        )
    panel.set_aspect("equal")
    panel.set_axis_off()
    panel.set_title("Seen from above, with the nose at the top", loc="left")
    panel.figure.colorbar(dots, ax=panel, shrink=0.6, label="Importance")
