"""Write a report's figures for print, each with its numbers."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from common.io.atomic import write_bytes
from common.io.csv_text import to_csv
from common.results.charts import Chart, styled
from eegrid.experiments.experiment import Experiment
from eegrid.reporting.figures import charts_of
from eegrid.reporting.methods import methods

_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def write_figures(
    experiment: Experiment, results: Path, folder: Path, *, signals: bool
) -> list[Path]:
    """Write each figure as PDF, SVG and CSV, and beside them the captions and the methods."""
    files, captions = {}, []
    with styled(for_print=True):
        for chart in charts_of(experiment, results, signals=signals):
            name = re.sub(r"\W+", "-", chart.title.lower().replace("'", "")).strip("-")
            for kind, metadata in _UNDATED.items():
                chart.figure.savefig(image := io.BytesIO(), format=kind, dpi=600, metadata=metadata)
                files[f"{name}.{kind}"] = image.getvalue()
            files[f"{name}.csv"] = to_csv(chart.numbers or _drawn_numbers(chart))
            captions.append(f"{chart.title}. {chart.caption}")
    for name, paragraphs in {"captions": captions, "methods": methods(experiment)}.items():
        files[f"{name}.txt"] = ("\n\n".join(paragraphs) + "\n").encode(errors="replace")
    for name, content in files.items():
        write_bytes(folder / name, content)
    return [folder / name for name in files]


def _drawn_numbers(chart: Chart) -> list[list[Any]]:
    """Read the numbers back from a figure: a row for each point of each series of each panel."""
    rows: list[list[Any]] = [["panel", "series", "x", "y", "value"]]
    for number, panel in enumerate(chart.figure.axes, start=1):
        if panel.get_label() == "<colorbar>":
            continue
        title = " ".join((panel.get_title("left") or panel.get_title() or str(number)).split())
        x_names, y_names = _categories(panel.xaxis), _categories(panel.yaxis)
        for at, (artist, points) in enumerate(_series(panel), start=1):
            label = " ".join(str(artist.get_label()).split())
            series = label if label and not label.startswith("_") else f"series {at}"
            rows += [
                [title, series, x_names.get(x, x), y_names.get(y, y), *(value or [None])]
                for x, y, *value in np.array(points, float).round(9).tolist()
                if not np.isnan(x + y)
            ]
    return rows


def _series(panel: Any) -> Iterator[tuple[Any, Any]]:
    for line in panel.lines:
        if line.get_transform() == panel.transData:  # others are guides across the whole panel
            yield line, line.get_xydata()
    for bars in (each for each in panel.containers if hasattr(each, "datavalues")):
        ends = [bar.get_center() for bar in bars]
        along = int(bars.orientation == "vertical")
        points = np.array(ends, float).reshape(-1, 2)
        points[:, along] = bars.datavalues
        yield bars, points
    for each in panel.collections:
        if (
            each.get_offset_transform().contains_branch(panel.transData)
            or each.get_array() is not None
        ):
            values = [] if each.get_array() is None else [np.ravel(each.get_array())]
            if all(len(own) == len(each.get_offsets()) for own in values):
                yield each, np.column_stack([each.get_offsets(), *values])
        else:
            yield each, [point for path in each.get_paths() for point in path.vertices]
    for image in panel.images:
        if (values := image.get_array()).ndim == 2:
            yield image, [(x, y, value) for (y, x), value in np.ndenumerate(values)]


def _categories(axis: Any) -> dict[float, str]:
    """Find the names of an axis's places, if it has names and not numbers."""
    from matplotlib.ticker import FixedLocator

    if not isinstance(axis.get_major_locator(), FixedLocator):
        return {}
    return {
        at: " ".join(own.get_text().split())
        for at, own in zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=False)
    }
