"""Random splits of a head into regions, each a tree of cuts into wedges.

They are drawn with numpy's legacy generator, whose stream is the same in every release.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from common.errors import InputError, warn
from common.pipeline import Array
from region_pooling.montage import Montage, in_name_order
from region_pooling.positions import projected

WEDGES = ((3, 3, 3), (4, 2, 4), (2, 4, 2), (2, 2, 2, 2, 2), (3, 2, 3), (2, 3, 2), (3, 4, 2))

_TURN = 2 * np.pi
_MOST_WEDGES = max(map(max, WEDGES))
_NARROWEST_GAP = 1e-6  # radians; rounding could carry an electrode across a narrower one
_TRIES = 20


class Regions(NamedTuple):
    """The trees of cuts that divide the scalp into regions, one for each split, as flat arrays.

    A node is a cut's number or, if it is negative, the bitwise complement of a leaf's number.

    roots: (splits,), each split's first cut.
    centroids, starts: (cuts, 2) and (cuts,), where each cut's first boundary begins and points.
    boundaries: (cuts, 3), the others as angles anticlockwise from the first; infinite if unused.
    children: (cuts, 4), the node in each wedge.
    leaves, splits: (regions,), the leaves that every declared montage occupies, and their splits.
    centres: (regions, 2), the centroid of each region's reference electrodes.
    heads: (splits,), each split's head region.
    """

    roots: Array
    centroids: Array
    starts: Array
    boundaries: Array
    children: Array
    leaves: Array
    splits: Array
    centres: Array
    heads: Array

    @property
    def names(self) -> tuple[str, ...]:
        numbers = np.arange(len(self.splits)) - np.searchsorted(self.splits, self.splits)
        return tuple(
            f"split{s + 1}-region{n + 1}" for s, n in zip(self.splits, numbers, strict=True)
        )

    def leaves_at(self, points: Array) -> Array:
        """Find the leaf that holds each projected point, shaped (splits, points)."""
        nodes = np.repeat(self.roots[:, np.newaxis], len(points), axis=1)
        while (is_cut := nodes >= 0).any():
            cuts = nodes[is_cut]
            angles = _angles(points[is_cut.nonzero()[1]] - self.centroids[cuts], self.starts[cuts])
            wedges = (angles[:, np.newaxis] >= self.boundaries[cuts]).sum(axis=1)
            nodes[is_cut] = self.children[cuts, wedges]
        return ~nodes

    def occupants(self, montage: Montage) -> Array:
        """Mark the electrodes that lie in each region, shaped (regions, electrodes)."""
        leaves = self.leaves_at(projected(montage.positions))
        return np.asarray(leaves[self.splits] == self.leaves[:, np.newaxis])

    def members(self, montage: Montage) -> Array:
        """Mark each region's electrodes; an empty region borrows the one nearest its centre."""
        members = self.occupants(montage)
        if len(empty := np.flatnonzero(~members.any(axis=1))):
            order = np.argsort(montage.names)  # so that no tie depends on the channels' order
            offsets = self.centres[empty, np.newaxis] - projected(montage.positions[order])
            members[empty, order[np.linalg.norm(offsets, axis=2).argmin(axis=1)]] = True
            warn(
                f"A montage of {len(montage)} electrodes leaves some regions empty, so each of "
                "those borrows its nearest electrode. To avoid that, train with such a montage "
                "declared, as --set subsets=… does."
            )
        return members

    def averaging(self, montage: Montage) -> Array:
        """Return the weights of average pooling, shaped (regions, electrodes)."""
        members = self.members(montage)
        return np.asarray(members / members.sum(axis=1, keepdims=True))


def draw_regions(montages: Sequence[Montage], splits: int, min_nodes: int, seed: int) -> Regions:
    """Draw splits on the sparsest montage, and remove regions that any montage leaves empty."""
    points = projected(in_name_order(min(montages, key=len)).positions)
    shapes = [shape for shape in WEDGES if len(points) // shape[0] >= min_nodes]
    rng, trees, roots = np.random.RandomState(seed), _Trees(), []
    leaf_splits: list[int] = []
    for split in range(splits):
        shape = shapes[rng.randint(len(shapes))] if shapes else None
        if shape is None or (cut := _cut(points, shape[0], rng)) is None:
            raise InputError(
                f"The sparsest montage's {len(points)} electrodes cannot be split into regions of "
                f"at least {min_nodes}. Choose a smaller min_nodes, or check their positions."
            )
        roots.append(trees.grow(cut, shape[1:], min_nodes, rng))
        leaf_splits += [split] * (len(trees.centres) - len(leaf_splits))
    cuts = trees.cuts
    every = Regions(
        roots=np.array(roots),
        centroids=np.array([cut.centroid for cut in cuts]),
        starts=np.array([cut.start for cut in cuts]),
        boundaries=np.array([_padded(cut.boundaries, _MOST_WEDGES - 1, np.inf) for cut in cuts]),
        children=np.array([_padded(nodes, _MOST_WEDGES, 0) for nodes in trees.children]),
        leaves=np.arange(len(leaf_splits)),
        splits=np.array(leaf_splits),
        centres=np.array(trees.centres),
        heads=np.empty(0),
    )
    is_kept = np.all([every.occupants(montage).any(axis=1) for montage in montages], axis=0)
    kept_splits = every.splits[is_kept]
    if len(np.unique(kept_splits)) < splits:
        raise InputError(
            "The montages cover such different parts of the head that they share no region. "
            "Leave one of them out."
        )
    return every._replace(
        leaves=every.leaves[is_kept],
        splits=kept_splits,
        centres=every.centres[is_kept],
        heads=np.array([rng.choice(np.flatnonzero(kept_splits == s)) for s in range(splits)]),
    )


class _Cut(NamedTuple):
    """One cut of some points into wedges about their centroid."""

    centroid: Array
    start: float
    boundaries: list[float]
    wedges: list[Array]  # the points in each


class _Trees:
    """The cuts and the leaves of all splits so far."""

    def __init__(self) -> None:
        self.cuts: list[_Cut] = []
        self.children: list[list[int]] = []
        self.centres: list[Array] = []

    def grow(
        self, cut: _Cut, deeper: Sequence[int], min_nodes: int, rng: np.random.RandomState
    ) -> int:
        """Add a cut and all below it, and return its number.

        Either all of its wedges are cut again, or all become leaves.
        """
        number = len(self.cuts)
        self.cuts.append(cut)
        self.children.append([])
        is_divisible = deeper and all(len(each) // deeper[0] >= min_nodes for each in cut.wedges)
        next_cuts = [_cut(each, deeper[0], rng) for each in cut.wedges] if is_divisible else [None]
        if None not in next_cuts:
            nodes = [
                self.grow(each, deeper[1:], min_nodes, rng) for each in filter(None, next_cuts)
            ]
        else:
            nodes = [~(len(self.centres) + n) for n in range(len(cut.wedges))]
            self.centres += [each.mean(axis=0) for each in cut.wedges]
        self.children[number] = nodes
        return number


def _cut(points: Array, wedges: int, rng: np.random.RandomState) -> _Cut | None:
    """Cut points into wedges whose counts differ by at most one; None if no start angle does so.

    On a symmetric cap several electrodes can lie on one ray, which no boundary can part.
    """
    centroid = points.mean(axis=0)
    for _ in range(_TRIES):
        start = rng.uniform(0, _TURN)
        angles = _angles(points - centroid, start)
        groups = np.array_split(np.argsort(angles), wedges)
        before = angles[[group[-1] for group in groups[:-1]]]
        after = angles[[group[0] for group in groups[1:]]]
        if (after - before > _NARROWEST_GAP).all():
            return _Cut(centroid, start, list((before + after) / 2), [points[g] for g in groups])
    return None


def _angles(offsets: Array, start: Array | float) -> Array:
    """Measure each offset's angle in radians, anticlockwise from the start ray."""
    return np.asarray((np.arctan2(offsets[:, 1], offsets[:, 0]) - start) % _TURN)


def _padded(values: Sequence[float], length: int, filler: float) -> list[float]:
    return [*values, *[filler] * (length - len(values))]
