"""Notice signals that are far larger or smaller than those that a model was trained on.

A wrong unit can leave them within what EEG can be, so only the model can tell.
"""

from collections.abc import Sequence

from common.errors import some, warn
from common.pipeline import Array
from common.units import median_spread, some_spreads

_MOST_SAMPLES = 2048  # of a channel, so that measuring costs little beside any feature
_MOST_TIMES = 30  # midway to the next unit, and more than a seizure adds


def amplitude_uv(signals: Array) -> float:
    """Estimate a typical channel's standard deviation in (examples, channels, samples)."""
    return median_spread([some_spreads(signals[..., :_MOST_SAMPLES])])


def relative_amplitude(given_uv: float, trained_on_uv: float | None) -> float:
    """Divide one amplitude by the other. Flat signals, and models that do not say, give 1."""
    return given_uv / trained_on_uv if given_uv and trained_on_uv else 1.0


def is_odd(relative: float) -> bool:
    return not 1 / _MOST_TIMES <= relative <= _MOST_TIMES


def warn_of_amplitudes(relative: Sequence[tuple[str, float]]) -> None:
    """Warn of those named signals whose relative amplitude suggests a mistake. Names may repeat."""
    for how, power in ("larger", 1), ("smaller", -1):
        odd = {name: r**power for name, r in relative if r**power > _MOST_TIMES}
        if odd:
            warn(
                f"{some(list(odd))}: the signals are up to {max(odd.values()):,.0f} times {how} "
                "than those that the model was trained on, so its predictions may be wrong. Check "
                "their unit, and that they are filtered as those were."
            )
