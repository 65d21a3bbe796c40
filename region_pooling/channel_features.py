"""The ROCKET features of each channel, from which attention weighs the channels."""

from typing import NamedTuple

import numpy as np

from common.errors import InputError
from common.pipeline import Array
from ms_rocket.kernels import Kernels, dilated_kernels
from ms_rocket.program import LONGEST, arrange
from ms_rocket.transform import rocket_features

FIELD_S = 0.5


class ChannelKernels(NamedTuple):
    """Frozen kernels without padding, which span at most `field` samples."""

    kernels: Kernels
    field: int

    @classmethod
    def draw(cls, count: int, field: int, seed: int) -> "ChannelKernels":
        field = max(field, LONGEST)
        return cls(dilated_kernels(count, field, 1, seed, pads=False), field)

    @property
    def width(self) -> int:
        return 2 * len(self.kernels.lengths)

    def features(self, signals: Array) -> Array:
        """Compute features (examples, channels, 2 × kernels) of (examples, channels, samples)."""
        samples = signals.shape[-1]
        if samples < self.field:
            raise InputError(
                f"ROCKET attention has kernels that span up to {self.field} samples, but the "
                f"examples have only {samples}. Use longer ones."
            )
        program = arrange(self.kernels, samples, "rocket")
        features = rocket_features(np.reshape(signals, (-1, 1, samples)), program)
        return features.reshape(*signals.shape[:2], -1)
