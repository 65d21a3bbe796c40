"""Random kernels.

They are drawn with numpy's legacy generator, whose stream is the same in every release.
"""

from dataclasses import dataclass

import numpy as np

from common.errors import InputError
from common.pipeline import Array

LENGTHS = (7, 9, 11)

_LARGEST_SCALE = 2**18  # planning takes memory in proportion


@dataclass(frozen=True, eq=False)
class Kernels:
    """A set of convolution kernels, which MSRocket can use in place of random ones.

    Each parameter has one entry for each kernel, except `weights`. All are stored as read-only
    arrays.

    Parameters
    ----------
    weights : array_like of float
        The weights of all kernels, one kernel after another. Each kernel's must sum to zero, within
        1e-5.
    lengths : array_like of int
        The number of weights: 7, 9 or 11.
    biases : array_like of float
        The value that is added to each output of the kernel.
    scales : array_like of int
        The width of the moving mean in samples or, for the original ROCKET, the dilation. It is at
        least 1, and fractions are rounded down.
    use_high : array_like of bool
        Whether the kernel takes the signal minus its moving mean. It counts only in the variants
        `ms_hlf` and `ms_hlf_dilation`, and for scales above 1.
    channels : array_like of int, optional
        The index of the one channel that the kernel sees; by default 0.
    padded : array_like of bool, optional
        Whether the kernel may reach past the epoch's ends, where it meets zeros; by default it may.

    Examples
    --------
    >>> from eegrid import Kernels, MSRocket
    >>> ramp = [-3, -2, -1, 0, 1, 2, 3]
    >>> kernels = Kernels(ramp * 2, [7, 7], biases=[0, 0.5], scales=[1, 4], use_high=[False, True])
    >>> MSRocket(kernels=kernels).n_kernels
    2
    """

    weights: Array
    lengths: Array
    biases: Array
    scales: Array
    use_high: Array
    channels: Array | None = None
    padded: Array | None = None

    def __post_init__(self) -> None:
        count = len(self.lengths)
        defaults = {"channels": np.zeros(count), "padded": np.ones(count)}
        kinds = {"weights": float, "biases": float, "use_high": bool, "padded": bool}
        for name, value in vars(self).items():
            array = np.array(defaults[name] if value is None else value, dtype=kinds.get(name, int))
            array.flags.writeable = False
            vars(self)[name] = array
            if name != "weights" and array.shape != (count,):
                raise InputError(f"Kernels has {count} lengths but {name} shaped {array.shape}.")
        if not (count and np.isin(self.lengths, LENGTHS).all() and (self.scales > 0).all()):
            raise InputError(f"Kernels need lengths among {LENGTHS} and scales of at least 1.")
        if self.scales.max() > _LARGEST_SCALE or vars(self)["channels"].min() < 0:
            raise InputError(
                f"Kernels need scales up to {_LARGEST_SCALE:,} and channels from 0 on."
            )
        if (
            self.weights.shape != (self.lengths.sum(),)
            or not (abs(self.rows().sum(1)) < 1e-5).all()
        ):
            raise InputError("Kernels need as many weights as their lengths say, with mean zero.")

    def rows(self) -> Array:
        """Return the weights shaped (kernels, 11), with zeros behind those of shorter kernels."""
        rows = np.zeros((len(self.lengths), max(LENGTHS)))
        rows[np.arange(max(LENGTHS)) < self.lengths[:, np.newaxis]] = self.weights
        return rows


def multi_scale_kernels(count: int, samples: int, channels: int, seed: int) -> Kernels:
    rng = np.random.RandomState(seed)
    lengths, weights, biases = _shapes(count, rng)
    scales = 2 ** rng.uniform(0, np.log2(1 + samples // lengths))
    use_high = rng.random_sample(count) < 0.5
    return Kernels(weights, lengths, biases, scales, use_high, rng.randint(channels, size=count))


def dilated_kernels(
    count: int, field: int, channels: int, seed: int, *, pads: bool = True
) -> Kernels:
    """Draw the kernels of Dempster et al. (2020). None spans more than `field` samples."""
    rng = np.random.RandomState(seed)
    lengths, weights, biases = _shapes(count, rng)
    dilations = 2 ** rng.uniform(0, np.log2((field - 1) / (lengths - 1)))
    padded = (rng.random_sample(count) < 0.5) & pads
    picks = rng.randint(channels, size=count)
    return Kernels(weights, lengths, biases, dilations, np.zeros(count), picks, padded)


def _shapes(count: int, rng: np.random.RandomState) -> tuple[Array, Array, Array]:
    lengths = rng.choice(LENGTHS, count)
    weights = rng.normal(size=lengths.sum())
    means = np.add.reduceat(weights, np.cumsum(lengths) - lengths) / lengths
    return lengths, weights - np.repeat(means, lengths), rng.uniform(-1, 1, count)
