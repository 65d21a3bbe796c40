"""The grid `auto`: the field's usual kinds of features, as far as they suit the examples' shape.

No one kind is good everywhere. Power suits states such as sleep, the covariance of a band suits
imagined movement, narrow bands suit flicker, and only the waveform shows an evoked response.
"""

import re
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np

from common.data.dataset import Dataset
from common.problems.loading import ProblemData
from eegrid.grids.ensembles import Mean

AUTO = "auto"
SUMMARY = "A first grid for any problem: the cells that suit the data, and an ensemble of them."

_EDGES_HZ = (0.5, 2, 4, 8, 12, 16, 20, 30, 45, 70, 110, 180)
_MOST_TANGENTS = 15_000  # features, over all bands
_MOST_NARROW_TANGENTS = 4_000
_MOST_FOR_LDA = 1_500  # features; its time grows with their cube
_LONGEST_RESPONSE_S = 2.5
_MOST_UNEVEN = 1.5  # the largest class over the smallest, before they are weighed
# A regressor's forest tries every feature at each split, so it is kept smaller and shallower.
_REGRESSORS = {
    **dict.fromkeys(("lrC0.1", "lr-unscaled"), "ridgeA1000"),
    **dict.fromkeys(("lrC0.003", "lrC0.01", "lda"), "ridgeA10000"),
    "et300": "et100mss20",
    "rf300": "gb100",
}


def auto_grid(data: ProblemData, datasets: Collection[Dataset]) -> dict[str, Any]:
    """List the `cells`, as pairs of a pipeline and a classifier, and the `ensembles` of them."""
    top_hz = data.top_hz(datasets)
    cells = data.problem.auto_cells or _general_cells(
        datasets, top_hz, data.loader.aligns_to_events
    )
    if any(each.has_numbers for each in datasets):
        cells = _for_numbers(cells)
    pairs = [(_within(top_hz, pipeline), classifier) for pipeline, classifier in cells]
    # Not a stack: with few folds its score flatters, and it would lead the ranking for that.
    return {"cells": pairs, "ensembles": [Mean()]}


def _for_numbers(cells: Iterable[tuple[str, str]]) -> Iterator[tuple[str, str]]:
    """Put regressors in the classifiers' places, and leave out the steps that need classes."""
    for pipeline, classifier in cells:
        if not re.search("csp|erpcov", pipeline):
            yield pipeline, _REGRESSORS[classifier]


def _within(top_hz: float, pipeline: str) -> str:
    """Make high-pass filters of a pipeline's band-pass filters that reach beyond the spectrum."""
    return re.sub(
        r"(bandpass\d+-)(\d+)",
        lambda m: m[0] if int(m[2]) < 0.95 * top_hz else f"{m[1]}up",
        pipeline,
    )


def _general_cells(
    datasets: Collection[Dataset], top_hz: float, has_events: bool
) -> Iterator[tuple[str, str]]:
    layouts = [source.layout for each in datasets for source in each.sources]
    channels = max(layout.channels for layout in layouts)
    length_s = min(layout.samples / layout.rate_hz for layout in layouts)
    weights = "-balanced" if any(map(_is_uneven, datasets)) else ""
    linear, trees, unscaled = (name + weights for name in ("lrC0.1", "et300", "lr-unscaled"))
    yield from (("stats", each) for each in (linear, trees))
    if top_hz <= 9 or length_s < 0.2:  # the examples have no spectrum to speak of
        yield from (("raw", each) for each in (linear, trees))
        return
    powers = "bandpower" + "-".join(map(str, _EDGES_HZ[: 1 + np.searchsorted(_EDGES_HZ, top_hz)]))
    for spectrum in (powers, "logspectrum"):
        yield from ((f"{spectrum}_fill-silence", each) for each in (linear, trees))
    # People and caps differ in amplitude, which the shape of the spectrum leaves out.
    yield from (
        ("unit-scale_logspectrum_fill-silence", each) for each in (linear, f"rf300{weights}")
    )
    pairs = channels * (channels + 1) // 2
    if pairs <= _MOST_TANGENTS:
        yield from (("bandpass1-45_cov_tangent", each) for each in (unscaled, f"lrC0.003{weights}"))
    if channels > 1 and pairs <= _MOST_TANGENTS:
        yield "bandpass8-32_cov_tangent", unscaled
    if 6 * pairs <= _MOST_TANGENTS:
        yield "filterbank_tangent", unscaled
    for width_hz in (4, 2):
        if 40 / width_hz * pairs <= _MOST_NARROW_TANGENTS and width_hz * length_s >= 2:
            yield f"filterbank4-44by{width_hz}_tangent", unscaled
    if channels >= 4:
        yield from (("bandpass8-32_cov_csp", "lda"), ("filterbank_csp4", "lda"))
    if channels == 1:
        yield "msrocket500", linear
    if has_events and length_s <= _LONGEST_RESPONSE_S:
        waveform = "waveform" if top_hz > 16 else "raw"
        yield waveform, "lda" if 32 * length_s * channels <= _MOST_FOR_LDA else f"lrC0.01{weights}"
        yield "bandpass1-24_erpcov_tangent", unscaled


def _is_uneven(dataset: Dataset) -> bool:
    """Whether more than two classes differ much in size. The AUC of two does not mind that."""
    if dataset.has_numbers:
        return False
    counts = np.unique(dataset.labels[dataset.trained], return_counts=True)[1]
    return len(counts) > 2 and bool(counts.max() > _MOST_UNEVEN * counts.min())
