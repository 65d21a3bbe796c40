"""Arrange kernels for the compiled loop.

Kernels that see the same filtered channel share a *component*, and those of one length within it
form a *group*. A component's samples are gathered into *rows* such that every kernel, whatever
its dilation, slides over neighbouring rows, with zeros wherever it reaches past the epoch.
"""

import itertools
from typing import NamedTuple

import numpy as np

from common.pipeline import Array
from ms_rocket.kernels import LENGTHS, Kernels

ZERO = -1  # as a row's sample
LONGEST = max(LENGTHS)
_MARGIN = LONGEST // 2


class Program(NamedTuple):
    """Kernels arranged as flat arrays, which is what compiled code takes.

    A `[from, to)` points into a later array.

    components: (channel, width of the moving mean, is high-pass, rows from, to, groups from, to)
    groups: (length // 2, starts of pairs from, of singles from, to, kernels from, to)
    rows: the sample in each row.
    starts: the first row under a kernel, for two neighbouring outputs or for a single one. A
        spare one ends them, since the loop looks one ahead.
    order: each kernel's place among the features.
    taps: for each kernel, its bias and then the three sets of weights of `_taps`.
    """

    components: Array
    groups: Array
    rows: Array
    starts: Array
    order: Array
    taps: Array


def arrange(kernels: Kernels, samples: int, variant: str) -> Program:
    """Arrange kernels for epochs of this length. `variant` is one of MSRocket's, or `rocket`."""
    assert kernels.channels is not None
    assert kernels.padded is not None
    scales, ones = kernels.scales, np.ones_like(kernels.scales)
    is_high = kernels.use_high & (scales > 1) & variant.startswith("ms_hlf")
    widths = scales if variant.startswith("ms") else ones
    thinned = np.where(is_high, 1, scales) if variant == "ms_hlf_dilation" else ones
    dilations = scales if variant == "rocket" else ones
    traits = np.column_stack(
        [kernels.channels, widths, is_high, thinned, dilations, kernels.lengths, kernels.padded]
    )
    order = np.lexsort(traits.T[::-1])
    kinds, firsts, counts = np.unique(traits[order], axis=0, return_index=True, return_counts=True)

    components: list[tuple[int, ...]] = []
    groups: list[tuple[int, ...]] = []
    rows: list[int] = []
    starts: list[int] = []
    members = zip(kinds.tolist(), firsts, counts, strict=True)
    for (*source, thin, dilation), each in itertools.groupby(members, key=lambda m: m[0][:5]):
        phases = [range(phase, samples, thin * dilation) for phase in range(dilation)]
        first_row, first_group = len(rows), len(groups)
        rows += [ZERO] * _MARGIN
        origins = []
        for phase in phases:
            origins.append(len(rows) - first_row)
            rows += [*phase, *[ZERO] * _MARGIN]
        for (*_, length, is_padded), first, count in each:
            pairs, singles = _starts(origins, list(map(len, phases)), length, is_padded)
            bounds = len(starts), len(starts) + len(pairs), len(starts) + len(pairs) + len(singles)
            groups.append((length // 2, *bounds, first, first + count))
            starts += pairs + singles
        components.append((*source, first_row, len(rows), first_group, len(groups)))
    tables = (
        np.array(table, dtype=np.int64) for table in (components, groups, rows, [*starts, 0], order)
    )
    return Program(*tables, _taps(kernels, is_convolution=variant != "rocket")[order])  # type: ignore[call-arg]


def _starts(
    origins: list[int], sizes: list[int], length: int, is_padded: bool
) -> tuple[list[int], list[int]]:
    pairs: list[int] = []
    singles: list[int] = []
    for origin, size in zip(origins, sizes, strict=True):
        first = origin - length // 2 if is_padded else origin
        outputs = size if is_padded else max(0, size - length + 1)
        pairs += range(first, first + outputs - 1, 2)
        singles += [first + outputs - 1] * (outputs % 2)
    return pairs, singles


def _taps(kernels: Kernels, *, is_convolution: bool) -> Array:
    """Recast the kernels' weights, so that two outputs cost 3 (M − 1) / 2 products, not 2 M.

    As the weights g sum to zero, Σ g[j] y[p+j] = Σ G[j] d[p+j], where G is their running sum,
    with one tap fewer, and d[r] = y[r] − y[r+1]. With e[r] = d[r] − d[r+1], and over even j,

        A = Σ (G[j] + G[j+1]) d[p+j+1]
        c[p] = A + Σ G[j] e[p+j]        c[p+1] = A − Σ G[j+1] e[p+j+1].
    """
    weights = kernels.rows()
    if is_convolution:
        mirrored = (kernels.lengths[:, np.newaxis] - 1 - np.arange(LONGEST)) % LONGEST
        weights = np.take_along_axis(weights, mirrored, axis=1)
    running = np.cumsum(weights, axis=1)[:, :-1]
    even, odd = running[:, ::2], running[:, 1::2]
    return np.column_stack([kernels.biases, even + odd, even, -odd]).astype(np.float32)
