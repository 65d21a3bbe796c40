"""The grid `auto`: the field's usual kinds of features, as far as they suit the examples.

No one kind is good everywhere. Power suits states such as sleep, the covariance of a band suits
imagined movement, sines suit flicker, and only the waveform shows an evoked response. Each kind
gets few cells, since `chosen` pays for every cell that could lead by luck.
"""

import math
import re
import statistics
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from common.data.dataset import Dataset
from common.data.folds import MOST_FOLDS
from common.errors import some
from common.problems.loading import ProblemData
from eegrid.grids.ensembles import Greedy
from eegrid.grids.traits import Traits

AUTO = "auto"
SUMMARY = "A first grid for any problem: the cells that suit the data, and an ensemble of them."

_EDGES_HZ = (0.5, 2, 4, 8, 12, 16, 20, 30, 45, 70, 110, 180)
_SHAPE = "hjorth+permutation-entropy+fractal+spectral-entropy+aperiodic+alpha-peak"
_SPANS_S = (6, 20, 60, 180, 450)  # of the context, which takes the first three that hold neighbours
_LONGEST_RESPONSE_S = 2.5
_LONGEST_CODE_S = 6
_MOST_DELAYED = 8  # channels, beyond which delays add little
_MOST_NARROW_TANGENTS = 2_500  # features, beyond which narrow bands gain nothing over broad ones

_MOST_TANGENTS = 15_000
_MOST_BYTES = 2e9  # for one fit
_MOST_S, _MOST_TIMES = 300, 10  # a cell may take that long, or so many times the typical one


class Features(NamedTuple):
    """A pipeline, with one example's features, stored numbers, and time in a fold."""

    pipeline: str
    width: int
    stored: int = 0
    seconds: float = 0.0


class Candidate(NamedTuple):
    """A cell that suits the data, with rough estimates of what it costs on one core."""

    features: Features
    classifier: str

    def memory_bytes(self, traits: Traits) -> float:
        return 8 * traits.examples * (1.3 * self.features.stored + 3 * self.features.width)

    def seconds(self, traits: Traits) -> float:
        count = self.features.width
        of_fit = 1e-7 * count * math.sqrt(max(2, traits.classes))
        if self.classifier.startswith(("et", "Extra")):
            of_fit = 1e-6 * math.sqrt(count) * math.log2(1 + traits.examples)
        return MOST_FOLDS * traits.all_examples * (self.features.seconds + of_fit)


def auto_grid(data: ProblemData, datasets: Collection[Dataset]) -> dict[str, Any]:
    """List the `cells`, as pairs of a pipeline and a classifier, and the `ensembles` of them."""
    traits, pairs = Traits.of(data, datasets), list(data.problem.auto_cells)
    if not pairs:
        pairs, left_out = _affordable(list(_candidates(traits)), traits)
        if (
            left_out
            and (line := f"Cells of the grid auto: {some(left_out)}.") not in data.remarks.left_out
        ):
            data.remarks.left_out.append(line)
    cells = [(_within(traits.top_hz, pipeline), classifier) for pipeline, classifier in pairs]
    return {"cells": cells, "ensembles": [Greedy()]}


def _affordable(
    candidates: list[Candidate], traits: Traits
) -> tuple[list[tuple[str, str]], list[str]]:
    """Keep the first cell and those within the limits, and say why each other is left out."""
    most_s = max(_MOST_S, _MOST_TIMES * statistics.median(c.seconds(traits) for c in candidates))
    kept: list[tuple[str, str]] = []
    left_out = []
    for each in candidates:
        features, reason = each.features, None
        if "tangent" in features.pipeline and features.width > _MOST_TANGENTS:
            reason = f"{features.width:,} features"
        elif each.memory_bytes(traits) > _MOST_BYTES:
            reason = f"about {each.memory_bytes(traits) / 1e9:,.0f} GB"
        elif each.seconds(traits) > most_s:
            reason = f"about {each.seconds(traits) / 60:,.0f} minutes"
        if reason and kept:
            left_out.append(f"{features.pipeline} ({reason})")
        else:
            kept.append((features.pipeline, each.classifier))
    return kept, list(dict.fromkeys(left_out))


def _within(top_hz: float, pipeline: str) -> str:
    """Make high-pass filters of a pipeline's band-pass filters that reach beyond the spectrum."""
    return re.sub(
        r"(bandpass\d+-)(\d+)",
        lambda m: m[0] if int(m[2]) < 0.95 * top_hz else f"{m[1]}up",
        pipeline,
    )


def _candidates(traits: Traits) -> Iterator[Candidate]:
    if traits.top_hz <= 9 or traits.length_s < 0.2:  # the examples have no spectrum to speak of
        for features in (
            Features("stats", 6 * traits.channels),
            Features("raw", traits.channels * traits.samples),
        ):
            yield from (
                Candidate(features, _linear(traits, 0.1)),
                Candidate(features, _trees(traits)),
            )
        return
    yield from _of_each_channel(traits)
    if traits.channels > 1 or traits.has_events:
        yield from _of_covariances(traits)
    if traits.has_events:
        yield from _of_responses(traits)


def _of_each_channel(traits: Traits) -> Iterator[Candidate]:
    """List the cells on each channel's spectrum and shape, with context where that is sound."""
    edges_hz = _EDGES_HZ[: 1 + np.searchsorted(_EDGES_HZ, traits.top_hz)]
    powers, channels = "bandpower" + "-".join(map(str, edges_hz)), traits.channels
    relative = "relative-bandpower" + "-".join(str(hz) for hz in edges_hz if hz <= 45)
    has_shape = traits.top_hz >= 20 and traits.length_s >= 1
    summary = f"{powers}+{relative}+{_SHAPE if has_shape else 'hjorth'}"
    count, bins = channels * (2 * len(edges_hz) + 12), round(min(44, traits.top_hz))
    yield Candidate(
        Features(f"{powers}_fill-silence", channels * len(edges_hz)), _linear(traits, 0.03)
    )
    if traits.is_continuous:
        spans_s = [s for s in _SPANS_S if s >= 2 * traits.length_s][:3] or [
            3 * math.ceil(traits.length_s)
        ]
        past, width = ("-past", 4 * count) if traits.is_causal else ("", 7 * count)
        context = f"context{past}{'-'.join(map(str, spans_s))}"
        features = Features(f"({summary})_{context}", width)
        yield Candidate(features, _trees(traits))
        yield Candidate(features, _linear(traits, 0.01))
        if traits.has_sessions:
            scaled = Features(f"({summary})_by-recording{past}_{context}", width)
            yield Candidate(scaled, _linear(traits, 0.01))
    yield Candidate(Features(f"{summary}+stats", count + 6 * channels), _trees(traits))
    spectrum = Features("logspectrum_fill-silence", channels * bins)
    yield Candidate(spectrum, _linear(traits, 0.003 if channels > 1 else 0.1))
    if not (traits.is_continuous or traits.has_sessions):
        yield Candidate(spectrum, _trees(traits))
    if channels == 1 and not traits.is_continuous:
        yield Candidate(Features("msrocket500", 1000), _linear(traits, 0.1))


def _of_covariances(traits: Traits) -> Iterator[Candidate]:
    channels, unscaled = traits.channels, _linear(traits, None)
    recentre = "recentre-past" if traits.is_causal else "recentre"

    def tangents(front: str, size: int, bands: int = 1, *, recentres: bool) -> Features:
        end = f"{recentre}_tangent-identity" if recentres else "tangent-closed-form"
        count, seconds = bands * size * (size + 1) // 2, bands * (1e-6 + 5e-10 * size**3)
        return Features(f"{front}_{end}", count, bands * size**2, seconds)

    recentres = traits.has_sessions and not traits.is_continuous
    if channels > 1:
        yield Candidate(
            tangents("bandpass1-45_cov", channels, recentres=False), _linear(traits, 0.003)
        )
        yield Candidate(tangents("filterbank", channels, 6, recentres=recentres), unscaled)
        for choice in dict.fromkeys([False, recentres]) if not traits.is_continuous else ():
            yield Candidate(tangents("bandpass8-32_cov", channels, recentres=choice), unscaled)
    if not traits.has_events:
        if traits.length_s >= 2 and channels >= 4 and not traits.is_continuous:
            pairs = 5 * channels * (channels - 1)
            yield Candidate(Features("plv+imcoh", pairs), _linear(traits, 0.003))
        return
    if channels <= _MOST_DELAYED and traits.length_s >= 0.5 and traits.top_hz >= 30:
        yield Candidate(
            tangents("bandpass8-32_delays_cov", 6 * channels, recentres=recentres), unscaled
        )
    narrow = tangents("filterbank4-44by4", channels, 10, recentres=recentres)
    if channels > 1 and narrow.width <= _MOST_NARROW_TANGENTS and traits.length_s >= 1:
        yield Candidate(narrow, unscaled)
    if channels >= 3 and traits.classes:
        # With more than two classes, each fold diagonalises their means jointly.
        joint_s = 6 * 4e-8 * channels**3 * traits.classes * (traits.classes > 2) / traits.examples
        pipeline = f"filterbank_{recentre}_csp4" if recentres else "filterbank_csp4"
        yield Candidate(Features(pipeline, 24, 6 * channels**2, joint_s), _discriminant(traits, 1))


def _of_responses(traits: Traits) -> Iterator[Candidate]:
    """List the cells for flicker, for codes, and for event-related potentials."""
    channels, classes, signal = traits.channels, traits.classes, traits.channels * traits.samples
    if classes and traits.top_hz > 16 and traits.length_s >= 0.5 and 4 * channels < traits.samples:
        kept = min(4 * max(2, classes), 159)
        yield Candidate(Features(f"cca_select{kept}", kept, 159), _linear(traits, 0.1))
    if classes and traits.length_s <= _LONGEST_CODE_S:
        yield Candidate(Features("bandpass2-70_templates", classes, signal), _linear(traits, 1))
    if traits.length_s > _LONGEST_RESPONSE_S:
        return
    waveform = Features(
        "waveform" if traits.top_hz > 16 else "raw", round(32 * traits.length_s * channels)
    )
    yield Candidate(waveform, _discriminant(traits, 0.003))
    yield Candidate(waveform, _trees(traits, least_leaf=5))  # which an artefact does not sway
    if classes:
        filters = max(1, min(4, channels, 32 // classes))
        size, name = 2 * classes * filters, f"erpcov{filters if filters < 4 else ''}"
        features = Features(
            f"bandpass1-24_{name}_tangent-closed-form",
            size * (size + 1) // 2,
            signal + size * (size + 2 * traits.samples),
            5e-10 * size**3,
        )
        yield Candidate(features, _linear(traits, None))


def _linear(traits: Traits, c: float | None) -> str:
    """Name a logistic regression with this C, or an unscaled one; for numbers, a like ridge."""
    if not traits.classes:
        return f"ridgeA{30 / (c or 0.03):.0f}"
    return (f"lrC{c:g}" if c else "lr-unscaled") + ("-balanced" if traits.is_uneven else "")


def _discriminant(traits: Traits, c: float) -> str:
    """Name the linear discriminant, which takes neither numbers nor shares, or else `_linear`."""
    return "lda" if traits.classes and not traits.has_shares else _linear(traits, c)


def _trees(traits: Traits, least_leaf: int = 1) -> str:
    """Name extra trees, whose leaves grow with the data, in which neighbours are alike."""
    leaf = max(least_leaf, min(20, traits.examples // 1000), 10 * traits.has_shares)
    if not traits.classes:  # a regressor would try every feature at each split
        return f"ExtraTreesRegressor(50, min_samples_leaf={max(3, leaf)}, max_features='sqrt')"
    # Weighted trees are much quicker with a bootstrap.
    weights = "Bt-balanced" if traits.is_uneven else "Bt" * traits.has_shares
    return f"et200{f'msl{leaf}' * (leaf > 1)}{weights}"
