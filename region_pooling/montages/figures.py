"""The regions on a head, and AUC by montage."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from common.results.charts import COLOURS, Chart, new_figure
from region_pooling.montage import Montage
from region_pooling.positions import projected
from region_pooling.regions import Regions, draw_regions

_SPLITS_SHOWN = 2
_MOST_MONTAGES = 4
_MOST_NAMED = 32  # electrodes
_PIXELS = 500
_MARKERS = "os^Dv<>"


def auc_chart(by_cell: Mapping[str, Mapping[str, float]]) -> Chart:
    figure = new_figure(1.3 + 0.4 * len(by_cell))
    panel, montages = figure.subplots(), list(next(iter(by_cell.values())))
    for number, montage in enumerate(montages):
        heights = np.arange(len(by_cell)) + 0.5 * (number + 0.5) / len(montages) - 0.25
        values = [each[montage] for each in by_cell.values()]
        style: Any = {
            "color": COLOURS[number % len(COLOURS)],
            "marker": _MARKERS[number % len(_MARKERS)],
        }
        panel.scatter(values, heights, 28, label=montage, zorder=3, clip_on=False, **style)
    for row in range(0, len(by_cell), 2):
        panel.axhspan(row - 0.5, row + 0.5, color="0.95", linewidth=0)
    panel.axvline(0.5, color="0.6", linestyle=":", linewidth=1)
    panel.set_yticks(range(len(by_cell)), list(by_cell))
    panel.set(xlabel="AUC", ylim=(len(by_cell) - 0.5, -0.5))
    panel.set_xlim(right=1)
    figure.legend(loc="outside upper right", ncols=min(len(montages), 6))
    caption = "Every model is trained on the full montage. The dotted line is chance."
    return Chart("AUC by montage", caption, figure)


def regions_chart(montages: Mapping[str, Montage]) -> Chart:
    regions = draw_regions(list(montages.values()), _SPLITS_SHOWN, min_nodes=1, seed=0)
    shown = sorted(montages.items(), key=lambda each: -len(each[1]))[-_MOST_MONTAGES:]
    radius = max(1, *(np.hypot(*projected(m.positions).T).max() for _, m in shown)) + 0.15
    figure = new_figure(0.3 + _SPLITS_SHOWN * min(3.3, 10 / len(shown)))
    panels = figure.subplots(_SPLITS_SHOWN, len(shown), squeeze=False)
    for split, row in enumerate(panels):
        picture = _picture(regions, split, radius)
        for panel, (name, montage) in zip(row, shown, strict=True):
            panel.imshow(picture, extent=(-radius, radius) * 2, origin="lower")
            _draw_head(panel, montage, radius)
            count = (regions.splits == split).sum()
            panel.set_title(f"{name}: {len(montage)} electrodes in {count} regions", fontsize=9)
    caption = (
        "Each row is one of region pooling's random splits, drawn on the sparsest montage. The "
        "head is seen from above, and the ring is its equator. White regions are empty in some "
        "montage, and so are removed."
    )
    return Chart("Regions", caption, figure)


def _picture(regions: Regions, split: int, radius: float) -> Any:
    from matplotlib import colormaps

    axis = np.linspace(-radius, radius, _PIXELS)
    points = np.stack(np.meshgrid(axis, axis), axis=-1)
    leaves = regions.leaves_at(points.reshape(-1, 2))[split].reshape(_PIXELS, _PIXELS)
    picture = colormaps["Set3"](leaves % 12)
    picture[~np.isin(leaves, regions.leaves)] = 1
    is_border = (leaves != np.roll(leaves, 2, axis=0)) | (leaves != np.roll(leaves, 2, axis=1))
    picture[is_border] = 0.45, 0.45, 0.45, 1
    picture[np.linalg.norm(points, axis=-1) > radius - 0.03] = 0
    return picture


def _draw_head(panel: Any, montage: Montage, radius: float) -> None:
    turn = np.linspace(0, 2 * np.pi, 200)
    panel.plot(np.cos(turn), np.sin(turn), color="0.25", linewidth=0.8)
    edge = radius - 0.03
    panel.plot([-0.1, 0, 0.1], [edge, edge + 0.13, edge], color="0.25", linewidth=1)  # the nose
    points = projected(montage.positions)
    panel.scatter(*points.T, 7, "black")
    for name, point in zip(montage, points, strict=True) if len(montage) <= _MOST_NAMED else ():
        panel.annotate(name, point, (0, 3), textcoords="offset points", ha="center", fontsize=6)
    panel.set(xlim=(-radius, radius), ylim=(-radius, radius + 0.15))
    panel.set_axis_off()
