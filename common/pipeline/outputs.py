"""What a pipeline's output must be like, for a classifier to take it."""

from collections.abc import Callable

import numpy as np

from common.pipeline.batch import Array


def stored_type(features: Array) -> type:
    """Choose the precision. A step's own type can vary, as when max(0, x) gives an int."""
    return np.float32 if features.dtype == np.float32 else np.float64


def non_finite(features: Array, name_of: Callable[[int], str]) -> str | None:
    """Say which example is the first with a feature that is NaN or infinite, if any is."""
    finite = np.isfinite(features).all(axis=tuple(range(1, features.ndim)))
    if finite.all():
        return None
    example = name_of(int(finite.argmin()))
    return f"gives NaN or infinite features for {example}. Guard the step against that."


def unusable(features: Array) -> str | None:
    """Say why no classifier could take features of this type, if none could."""
    if features.dtype.kind == "c":
        return "ends in complex numbers. Add Magnitude() or MagnitudeAndPhase() after FFT()."
    if features.dtype.kind not in "biuf":
        return f"gives {features.dtype} values. Features must be numbers."
    return None
