"""Run arranged kernels over epochs, on several threads."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from common.pipeline import Array
from common.pipeline.chunks import thread_budget
from ms_rocket.program import Program

_SMALLEST_TASK = 16  # epochs: one vector's worth
_TASKS_PER_THREAD = 8  # so that a thread that is held up does not hold up the rest


def rocket_features(epochs: Array, program: Program) -> Array:
    """Compute float32 features shaped (epochs, 2 × kernels) from (epochs, channels, samples)."""
    from ms_rocket.compiled import fill_features

    epochs = np.ascontiguousarray(epochs, dtype=float).view()
    epochs.flags.writeable = False  # one type, so one compilation
    features = np.empty((len(epochs), 2 * len(program.order)), dtype=np.float32)
    threads = thread_budget()
    size = _SMALLEST_TASK * -(-len(epochs) // (_SMALLEST_TASK * _TASKS_PER_THREAD * threads))

    def fill(start: int) -> None:
        fill_features(epochs[start : start + size], tuple(program), features[start : start + size])

    if threads == 1:
        fill_features(epochs, tuple(program), features)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(fill, range(0, len(epochs), size)))
    return features
