"""Steps that belong to no one method."""

from common.steps.bands import Band, BandPower, FillSilence
from common.steps.covariance import Covariance, TangentSpace
from common.steps.filters import BandPass, Notch, ResampleTo
from common.steps.references import Bipolar, Rereference
from common.steps.with_rate import WithRate

__all__ = [
    "Band",
    "BandPass",
    "BandPower",
    "Bipolar",
    "Covariance",
    "FillSilence",
    "Notch",
    "Rereference",
    "ResampleTo",
    "TangentSpace",
    "WithRate",
]
