"""The grid `auto`: the field's usual kinds of features, as far as they suit the examples' shape.

No one kind is good everywhere. Power suits states such as sleep, the covariance of a band suits
imagined movement, narrow bands suit flicker, and only the waveform shows an evoked response.
"""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from common.data.dataset import Dataset
from common.problems.base import Problem
from eegrid.ensembles import Stack

AUTO = "auto"
SUMMARY = "A first grid for any problem: the cells that suit the data, and an ensemble of them."

_EDGES_HZ = (1, 4, 8, 13, 20, 30, 45, 70, 110, 180)
_MOST_TANGENTS = 15_000  # features, over all bands
_MOST_NARROW_TANGENTS = 4_000
_MOST_FOR_LDA = 1_500  # features; its time grows with their cube
_LONGEST_RESPONSE_S = 2.5
_MOST_UNEVEN = 1.5  # the largest class over the smallest, before they are weighed


def auto_grid(problem: Problem, datasets: Collection[Dataset]) -> dict[str, Any]:
    """List the `cells`, as pairs of a pipeline and a classifier, and the `ensembles` of them."""
    pairs = list(problem.auto_cells) or list(_general_cells(problem, datasets))
    # A stack learns its weights from all rows alike, and would undo the classes' own.
    is_weighed = any(classifier.endswith("-balanced") for _, classifier in pairs)
    return {"cells": pairs, "ensembles": [Mean() if is_weighed else Stack()]}


def _general_cells(problem: Problem, datasets: Collection[Dataset]) -> Iterator[tuple[str, str]]:
    layouts = [source.layout for each in datasets for source in each.sources]
    channels = max(layout.channels for layout in layouts)
    top_hz = min(layout.rate_hz for layout in layouts) / 2
    length_s = min(layout.samples / layout.rate_hz for layout in layouts)
    weights = "-balanced" if any(map(_is_uneven, datasets)) else ""
    linear, trees, unscaled = (name + weights for name in ("lrC0.1", "et300", "lr-unscaled"))
    yield from (("stats", each) for each in (linear, trees))
    if top_hz <= _EDGES_HZ[2] or length_s < 0.2:  # the examples have no spectrum to speak of
        yield from (("raw", each) for each in (linear, trees))
        return

    def band(low_hz: int, high_hz: int) -> str:
        return f"bandpass{low_hz}-{high_hz if high_hz < 0.95 * top_hz else 'up'}"

    powers = "bandpower" + "-".join(map(str, _EDGES_HZ[: 1 + np.searchsorted(_EDGES_HZ, top_hz)]))
    for spectrum in (powers, "logspectrum"):
        yield from ((f"{spectrum}_fill-silence", each) for each in (linear, trees))
    pairs = channels * (channels + 1) // 2
    if pairs <= _MOST_TANGENTS:
        yield f"{band(1, 45)}_cov_tangent", unscaled
    if channels > 1 and pairs <= _MOST_TANGENTS:
        yield f"{band(8, 32)}_cov_tangent", unscaled
    if 6 * pairs <= _MOST_TANGENTS:
        yield "filterbank_tangent", unscaled
    for width_hz in (4, 2):
        if 40 / width_hz * pairs <= _MOST_NARROW_TANGENTS and width_hz * length_s >= 2:
            yield f"filterbank4-44by{width_hz}_tangent", unscaled
    if channels >= 4:
        yield from ((f"{band(8, 32)}_cov_csp", "lda"), ("filterbank_csp4", "lda"))
    if channels == 1:
        yield "msrocket500", linear
    if problem.name == "trials" and length_s <= _LONGEST_RESPONSE_S:
        waveform = "waveform" if top_hz > 16 else "raw"
        yield waveform, "lda" if 32 * length_s * channels <= _MOST_FOR_LDA else f"lrC0.01{weights}"
        yield f"{band(1, 24)}_erpcov_tangent", unscaled


def _is_uneven(dataset: Dataset) -> bool:
    """Whether more than two classes differ much in size. The AUC of two does not mind that."""
    counts = np.unique(dataset.labels[dataset.trained], return_counts=True)[1]
    return len(counts) > 2 and bool(counts.max() > _MOST_UNEVEN * counts.min())
