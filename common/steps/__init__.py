"""Steps that belong to no one method."""

from common.steps.bands import Band, BandPower, FillSilence, LogSpectrum
from common.steps.columns import Columns
from common.steps.covariance import Covariance, FilterBank, TangentSpace
from common.steps.filters import BandPass, Notch, ResampleTo, Waveform
from common.steps.recording import Context, Recentre, ScaleByRecording
from common.steps.references import Bipolar, Rereference
from common.steps.spatial import CommonSpatialPatterns, ErpCovariance
from common.steps.with_rate import WithRate

__all__ = [
    "Band",
    "BandPass",
    "BandPower",
    "Bipolar",
    "Columns",
    "CommonSpatialPatterns",
    "Context",
    "Covariance",
    "ErpCovariance",
    "FillSilence",
    "FilterBank",
    "LogSpectrum",
    "Notch",
    "Recentre",
    "Rereference",
    "ResampleTo",
    "ScaleByRecording",
    "TangentSpace",
    "Waveform",
    "WithRate",
]
