"""MSRocket and the original ROCKET as steps."""

from functools import cache

import numpy as np

from common.errors import InputError
from common.pipeline import Batch, Step, checks
from ms_rocket.kernels import Kernels, dilated_kernels, multi_scale_kernels
from ms_rocket.program import LONGEST, Program, arrange
from ms_rocket.transform import rocket_features

VARIANTS = ("no_scale", "ms", "ms_hlf", "ms_hlf_dilation")


class _RandomKernels(Step):
    """Two features for each kernel, side by side: its share of positive outputs, and its maximum.

    The kernels depend on the seed and on the epochs' shape. Each sees one channel, drawn at random.
    """

    n_kernels: int = 10_000
    seed: int = 0

    splits_its_work = True
    _notes = (*Step._notes, "_drawn")

    def __post_init__(self) -> None:
        checks.whole_number(self, "n_kernels", least=1, most=10**6)
        checks.whole_number(self, "seed", least=0, most=2**32 - 1)

    def extra_bytes(self, input_bytes: int) -> int:
        return 2 * 4 * self.n_kernels

    def process(self, batch: Batch) -> Batch:
        epochs = checks.real_signals(self, batch, needs_channels=True)
        if epochs.shape[-1] < LONGEST:
            raise InputError(
                f"{type(self).__name__} needs epochs of at least {LONGEST} samples, as long as its "
                f"longest kernel, but they have {epochs.shape[-1]}. Use longer epochs."
            )
        if not np.isfinite(epochs).all():
            raise InputError(
                f"{type(self).__name__} was given NaN or infinite samples. Repair them."
            )
        features = rocket_features(epochs, self._program(*epochs.shape[1:]))
        return Batch(features, columns=_column_names(features.shape[1] // 2))

    def _arranged(self, channels: int, samples: int) -> Program:
        raise NotImplementedError

    def _program(self, channels: int, samples: int) -> Program:
        """Kept on the step, which is how the kernels get into a model file."""
        drawn = vars(self).setdefault("_drawn", {})
        if (channels, samples) not in drawn:
            drawn[channels, samples] = tuple(self._arranged(channels, samples))
        return Program(*drawn[channels, samples])

    def _suffix(self) -> str:
        return f"{self.n_kernels}{f'-seed{self.seed}' if self.seed else ''}"


class MSRocket(_RandomKernels):
    """Random kernels on moving means of the signal, and on what those leave of it."""

    variant: str = "ms_hlf"
    kernels: Kernels | None = None  # to use in place of drawn ones

    def __post_init__(self) -> None:
        if self.kernels is not None:
            vars(self)["n_kernels"] = len(self.kernels.lengths)
        super().__post_init__()
        checks.one_of(self, "variant", VARIANTS)

    def get_name(self) -> str:
        variant = "" if self.variant == "ms_hlf" else f"-{self.variant.replace('_', '-')}"
        return f"msrocket{self._suffix()}{variant}{'' if self.kernels is None else '-given'}"

    def _arranged(self, channels: int, samples: int) -> Program:
        kernels = self.kernels or multi_scale_kernels(self.n_kernels, samples, channels, self.seed)
        if not np.isin(np.asarray(kernels.channels), range(channels)).all():
            raise InputError(f"The given kernels use channels beyond the epochs' {channels}.")
        return arrange(kernels, samples, self.variant)


class Rocket(_RandomKernels):
    """The original ROCKET: dilated random kernels, padded at random (Dempster et al., 2020)."""

    def get_name(self) -> str:
        return f"rocket{self._suffix()}"

    def _arranged(self, channels: int, samples: int) -> Program:
        return arrange(
            dilated_kernels(self.n_kernels, samples, channels, self.seed), samples, "rocket"
        )


@cache
def _column_names(kernels: int) -> tuple[str, ...]:
    return tuple(f"kernel{k}:{feature}" for k in range(kernels) for feature in ("ppv", "max"))
