"""All that a network has drawn or measured before its first epoch. A model file keeps it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from common.cache.keys import Recipe, code_of
from common.errors import InputError
from common.hashing import digest
from common.models.context import fit_context
from common.pipeline import Array, Batch
from region_pooling.channel_features import ChannelKernels
from region_pooling.montage import Montage, check_same_places, located
from region_pooling.regions import Regions
from region_pooling.steps import Filled

POOLINGS = ("average", "rocket", "continuous", "head")
USE_FEATURES = ("rocket", "head")
BASELINES = ("zero-fill", "spline")

Front: TypeAlias = Regions | Filled | Montage | tuple[str, ...]
"""What stands before the network; with nothing there, the channels that it must get."""


class Example(NamedTuple):
    """One example as a network takes it: scaled signals (channels, samples) and their features.

    There are features for each channel, or none at all.
    """

    signals: Array
    montage: Montage | None
    features: Array | None

    def on(self, names: Sequence[str]) -> "Example":
        """Return the example with only these of its electrodes."""
        assert self.montage is not None
        rows = [self.montage.index(name) for name in names]
        features = None if self.features is None else self.features[rows]
        return Example(self.signals[rows], self.montage.pick(names), features)


@dataclass(frozen=True, eq=False)
class Design:
    """All that is fixed before a network is trained: its pooling, front, kernels and scale.

    The signals are divided by `scale`.
    """

    pooling: str
    front: Front
    kernels: ChannelKernels | None
    scale: float

    def examples(self, batch: Batch) -> list[Example]:
        signals, montage = batch.data, None
        if self.pooling != "none":
            signals, montage = located(batch, "RegionNetwork")
        elif isinstance(self.front, Filled) or tuple(channels_of(batch)) != tuple(self.front):
            raise InputError(
                "A network without pooling needs the same channels in every example. Choose one "
                "such as inception-average, or begin the pipeline with interpolate."
            )
        elif isinstance(self.front, Montage):
            check_same_places(batch, self.front)
        scaled = np.asarray(signals, dtype=np.float32) / np.float32(self.scale)
        features = [None] * len(scaled) if self.kernels is None else _features(self.kernels, scaled)
        return [Example(each, montage, z) for each, z in zip(scaled, features, strict=True)]


def channels_of(batch: Batch) -> Montage | tuple[str, ...]:
    if batch.channels and batch.positions is not None:
        return Montage(batch.channels, batch.positions)
    return batch.channels or tuple(map(str, range(batch.data.shape[1])))


def training_scale(batches: Sequence[Batch]) -> float:
    """The signals' standard deviation, to the nearest power of two.

    Rounding lets folds agree on it, and so share their cached ROCKET features.
    """
    variances = np.concatenate([batch.data.var(axis=-1, dtype=float).ravel() for batch in batches])
    return float(2 ** np.round(np.log2(variances.mean() or 1) / 2))


def _features(kernels: ChannelKernels, scaled: Array) -> Array:
    drawn = b"".join(np.asarray(array).tobytes() for array in vars(kernels.kernels).values())
    parts = {"signals": f"{scaled.shape} {digest(scaled.tobytes())}", "kernels": digest(drawn)}
    recipe = Recipe({**parts, "code": code_of(__name__)})
    return fit_context().remembered("channel-rocket", recipe, lambda: kernels.features(scaled))
