"""Matthews' correlation for each subject, and the paper's table of it."""

from collections.abc import Iterator, Mapping

import numpy as np

from common.pipeline import Array
from common.problems.loaders.events import PRESENT
from common.results.charts import ReportTable
from common.results.held_out import HeldOut


def confusions(held_out: HeldOut) -> Array:
    """Count each group's true negatives, false positives, false negatives and true positives."""
    rows, is_detected = held_out.rows, held_out.probabilities[:, PRESENT] > 0.5
    cells = 4 * rows.groups + 2 * rows.labels + is_detected
    return np.bincount(cells, minlength=4 * len(rows.group_names)).reshape(-1, 4).astype(float)


def matthews(counts: Array) -> Array:
    """Compute Matthews' correlation: 0 if the detector never varies, NaN if the truth does not."""
    tn, fp, fn, tp = np.moveaxis(counts, -1, 0)
    with np.errstate(invalid="ignore"):
        spread = np.sqrt((tp + fn) * (tn + fp) * np.maximum(1, (tp + fp) * (tn + fn)))
        return np.asarray((tp * tn - fp * fn) / spread)


def weighted_median(values: Array, weights: Array) -> Array:
    """Take the median for each row of `weights`. With equal weights it is the ordinary one."""
    order = np.argsort(values)
    running = np.cumsum(weights[:, order] * ~np.isnan(values[order]), axis=1)
    half = running[:, -1:] / 2
    lower, upper = ((running > half + side * 1e-9).argmax(axis=1) for side in (-1, 1))
    return np.where(half[:, 0] > 0, (values[order][lower] + values[order][upper]) / 2, np.nan)


def comparisons(by_cell: Mapping[str, Array]) -> Iterator[ReportTable]:
    """Make the paper's table from each cell's MCC by subject. The ranking compares the cells."""
    rows = []
    for cell, values in by_cell.items():
        least, low, median, high, most = np.percentile(values, [0, 25, 50, 75, 100])
        rows.append(
            [cell, f"{median:.3f}", f"{low:.3f} to {high:.3f}", f"{least:.3f} to {most:.3f}"]
        )
    yield ReportTable("MCC over the subjects", ["cell", "median", "quartiles", "range"], rows)
