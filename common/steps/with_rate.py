"""Say what a plain array cannot."""

import dataclasses
import math

from common.errors import InputError
from common.pipeline import Batch, Step, checks
from common.pipeline.batch import RATE_TOLERANCE


class WithRate(Step):
    """Give the signal its rate, and perhaps its channels' names, inside a scikit-learn pipeline."""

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
