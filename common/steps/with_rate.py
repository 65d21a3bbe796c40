"""A step that supplies the sampling rate and channel names that a plain array lacks."""

import dataclasses
import math

from common.errors import InputError
from common.pipeline import Batch, Step, checks
from common.pipeline.batch import RATE_TOLERANCE


class WithRate(Step):
    """Attach a sampling rate, and optionally channel names, to a plain array.

    scikit-learn passes only the array, so inside its pipelines this step goes before those that
    need the rate or the names. The values do not change.

    Parameters
    ----------
    rate_hz : float
        The rate in hertz, above 0. If the input has a rate already, the two must agree within 1%.
    channels : list or tuple of str, default ()
        A name for each channel. If empty, the input keeps any names that it has.

    Examples
    --------
    >>> import numpy as np
    >>> from eegrid import BandPower, WithRate
    >>> (WithRate(400) | BandPower()).transform(np.ones((10, 16, 400))).shape
    (10, 96)
    """

    rate_hz: float
    channels: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        checks.number(self, "rate_hz", above=0)
        checks.names(self, "channels")

    def get_name(self) -> str:
        return f"at{self.rate_hz}hz"

    def process(self, batch: Batch) -> Batch:
        if not math.isclose(batch.rate_hz or self.rate_hz, self.rate_hz, rel_tol=RATE_TOLERANCE):
            raise InputError(
                f"{self!r} was given a signal at {batch.rate_hz:g} Hz. Use ResampleTo."
            )
        if self.channels and len(self.channels) != batch.data.shape[1]:
            raise InputError(f"{self!r} was given {batch.data.shape[1]} channels. Name each once.")
        return dataclasses.replace(
            batch, rate_hz=self.rate_hz, channels=self.channels or batch.channels
        )
