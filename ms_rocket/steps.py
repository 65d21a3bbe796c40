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
    """The base of steps that give each random kernel's share of positive outputs and its maximum.

    The two features lie side by side. The kernels depend on the seed and on the epochs' shape. Each
    sees one channel, drawn at random.
    """

    n_kernels: int = 10_000
    seed: int = 0

    splits_its_work = True
    _notes = (*Step._notes, "kernels_by_shape", "_drawn")
    _stored_notes = ("kernels_by_shape",)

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

    def _draw(self, channels: int, samples: int) -> Kernels:
        raise NotImplementedError

    def _program(self, channels: int, samples: int) -> Program:
        """Return the kernels arranged for epochs of this shape, drawing them on first use.

        The kernels are kept on the step, which is how they get into a model file. A model of
        format 1 brings `_drawn`, their arrangement, in their place.
        """
        shape, arranged = (channels, samples), vars(self).setdefault("_drawn", {})
        if shape not in arranged:
            kept = vars(self).setdefault("kernels_by_shape", {})
            kernels = kept.get(shape) or kept.setdefault(shape, self._draw(channels, samples))
            if not np.isin(kernels.channels, range(channels)).all():
                raise InputError(f"The given kernels use channels beyond the epochs' {channels}.")
            arranged[shape] = tuple(arrange(kernels, samples, getattr(self, "variant", "rocket")))
        return Program(*arranged[shape])

    def _suffix(self) -> str:
        return f"{self.n_kernels}{f'-seed{self.seed}' if self.seed else ''}"


class MSRocket(_RandomKernels):
    """Compute multi-scale ROCKET features: random kernels on a signal's slow and fast parts.

    Each kernel draws one channel x; a length M of 7, 9 or 11; normal weights w, with their mean
    removed; a bias b from U(−1, 1); and a scale s = floor(2^a), with a from
    U(0, log2(1 + samples // M)). With samples outside the epoch taken as zero,

        low[n] = (1 / s) Σ x[n + s // 2 − q]     over q = 0 … s − 1
        c[n] = b + Σ w[m] y[n + M // 2 − m]      over m = 0 … M − 1,

    where `variant` decides y. A kernel gives two features, side by side: the share of c above zero
    (PPV), then the maximum of c, bias included.

    The input is shaped (examples, channels, samples), with at least 11 samples, and is not
    normalised. The output is float32, shaped (examples, 2 × n_kernels). The first use compiles for
    some seconds, and the compiled code is kept.

    Parameters
    ----------
    n_kernels : int, default 10000
        The number of kernels, from 1 to 1,000,000.
    seed : int, default 0
        From 0 to 2**32 − 1. With the numbers of channels and samples, it decides the kernels.
    variant : {"no_scale", "ms", "ms_hlf", "ms_hlf_dilation"}, default "ms_hlf"
        What the kernels see as y. In "no_scale" it is x, and in "ms" it is low. In "ms_hlf" it is
        x − low for a random half of the kernels with s > 1, and low for the rest.
        "ms_hlf_dilation" is the same, but keeps only every s-th sample where y is low.
    kernels : Kernels, optional
        Kernels to use in place of random ones. Their number replaces `n_kernels`.

    References
    ----------
    Lundy and O'Toole (2021).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import MSRocket
    >>> epochs = np.random.default_rng(0).normal(size=(20, 1, 128))
    >>> MSRocket(n_kernels=100).transform(epochs).shape
    (20, 200)
    """

    variant: str = "ms_hlf"
    kernels: Kernels | None = None  # to use in place of drawn ones

    def __post_init__(self) -> None:
        if not isinstance(self.kernels, Kernels | None):
            raise InputError(
                f"MSRocket's kernels must be Kernels, not {self.kernels!r}. Did you mean n_kernels?"
            )
        if self.kernels is not None:
            vars(self)["n_kernels"] = len(self.kernels.lengths)
        super().__post_init__()
        checks.one_of(self, "variant", VARIANTS)

    def get_name(self) -> str:
        variant = "" if self.variant == "ms_hlf" else f"-{self.variant.replace('_', '-')}"
        return f"msrocket{self._suffix()}{variant}{'' if self.kernels is None else '-given'}"

    def _draw(self, channels: int, samples: int) -> Kernels:
        return self.kernels or multi_scale_kernels(self.n_kernels, samples, channels, self.seed)


class Rocket(_RandomKernels):
    """Compute the original ROCKET features, from dilated random kernels.

    Each kernel draws one channel; a length M of 7, 9 or 11; normal weights, with their mean
    removed; a bias from U(−1, 1); a dilation floor(2^a), with a from
    U(0, log2((samples − 1) / (M − 1))); and, with even odds, whether the epoch is padded with
    zeros. It gives two features, side by side: the share of its outputs above zero (PPV), then
    their maximum.

    The input is shaped (examples, channels, samples), with at least 11 samples, and is not
    normalised. The output is float32, shaped (examples, 2 × n_kernels). The first use compiles for
    some seconds, and the compiled code is kept.

    Parameters
    ----------
    n_kernels : int, default 10000
        The number of kernels, from 1 to 1,000,000.
    seed : int, default 0
        From 0 to 2**32 − 1. With the numbers of channels and samples, it decides the kernels.

    References
    ----------
    Dempster et al. (2020).

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import Rocket
    >>> epochs = np.random.default_rng(0).normal(size=(20, 1, 128))
    >>> Rocket(n_kernels=100).transform(epochs).shape
    (20, 200)
    """

    def get_name(self) -> str:
        return f"rocket{self._suffix()}"

    def _draw(self, channels: int, samples: int) -> Kernels:
        return dilated_kernels(self.n_kernels, samples, channels, self.seed)


@cache
def _column_names(kernels: int) -> tuple[str, ...]:
    return tuple(f"kernel{k}:{feature}" for k in range(kernels) for feature in ("ppv", "max"))
