"""Steps that belong to no one method."""

from common.steps.bands import Band, BandPower, FillSilence, LogSpectrum, RelativeBandPower
from common.steps.columns import Columns
from common.steps.complexity import (
    FractalDimension,
    Hjorth,
    LineLength,
    PermutationEntropy,
    SampleEntropy,
)
from common.steps.connectivity import Connectivity
from common.steps.covariance import Covariance, FilterBank, TangentAtIdentity, TangentSpace
from common.steps.filters import BandPass, Notch, ResampleTo, Waveform
from common.steps.flicker import CanonicalCorrelation
from common.steps.recording import Context, Recentre, ScaleByRecording
from common.steps.references import Bipolar, Delays, Rereference
from common.steps.selection import SelectFeatures
from common.steps.spatial import CommonSpatialPatterns, ErpCovariance, Templates
from common.steps.spectral_shape import AlphaPeak, Aperiodic, SpectralEntropy
from common.steps.with_rate import WithRate

__all__ = [
    "AlphaPeak",
    "Aperiodic",
    "Band",
    "BandPass",
    "BandPower",
    "Bipolar",
    "CanonicalCorrelation",
    "Columns",
    "CommonSpatialPatterns",
    "Connectivity",
    "Context",
    "Covariance",
    "Delays",
    "ErpCovariance",
    "FillSilence",
    "FilterBank",
    "FractalDimension",
    "Hjorth",
    "LineLength",
    "LogSpectrum",
    "Notch",
    "PermutationEntropy",
    "Recentre",
    "RelativeBandPower",
    "Rereference",
    "ResampleTo",
    "SampleEntropy",
    "ScaleByRecording",
    "SelectFeatures",
    "SpectralEntropy",
    "TangentAtIdentity",
    "TangentSpace",
    "Templates",
    "Waveform",
    "WithRate",
]
