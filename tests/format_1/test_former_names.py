"""Whatever a pickle of format 1 can name is still found, wherever its code has moved."""

import io

import pytest

from common.model_files.pickles import Unpickler

NAMES = {
    "common.errors": "EegridWarning InputError",
    "common.formats.pickles": "_memoised",
    "common.models.classifier": "Blueprint",
    "common.models.onedal": "OneDalExtraTrees OneDalRandomForest",
    "common.pipeline.batch": "Batch",
    "common.pipeline.compose": "Composite Pipeline SideBySide",
    "common.pipeline.fitted": "Fitted",
    "common.pipeline.foreign": "ClipStep ReadyTransformer Transformer",
    "common.pipeline.step": "LearningStep Step",
    "common.steps.bands": "Band BandPower FillSilence SilenceFilled",
    "common.steps.covariance": "Covariance TangentSpace Tangents",
    "common.steps.filters": "BandPass Notch ResampleTo",
    "common.steps.references": "Bipolar Rereference",
    "common.steps.with_rate": "WithRate",
    "grading.steps": "EpochFeatures NeonatalFeatures",
    "grading.supervector": "Adaptation Supervector",
    "grading.svm": "VotingSVM",
    "ms_rocket.amplitude": "AmplitudeScale ScaledAmplitude",
    "ms_rocket.kernels": "Kernels",
    "ms_rocket.ridge": "UnitRidge",
    "ms_rocket.steps": "MSRocket Rocket",
    "region_pooling.channel_features": "ChannelKernels",
    "region_pooling.design": "Design",
    "region_pooling.montage": "Montage",
    "region_pooling.network": "RegionNetwork",
    "region_pooling.nn.inception": "Inception",
    "region_pooling.nn.pooling": "RegionPooling",
    "region_pooling.regions": "Regions",
    "region_pooling.steps": """
        AveragedRegions Filled Interpolate RegionAverage SameElectrodes ZeroFill
    """,
    "seizure.transforms.composites": """
        FFTWithTimeFreqCorrelation FreqCorrelation TimeCorrelation TimeFreqCorrelation
    """,
    "seizure.transforms.correlation": "CorrelationMatrix Eigenvalues UpperTriangle",
    "seizure.transforms.mfcc": "MFCC",
    "seizure.transforms.spectrum": "FFT Log10 Magnitude MagnitudeAndPhase Resample Slice",
    "seizure.transforms.statistics": "DaubWaveletStats Stats UnitScale UnitScaleFeat",
}
RENAMED = {"Blueprint": "EstimatorSpec"}


@pytest.mark.parametrize("module", NAMES)
def test_each_name_leads_to_its_class(module):
    for name in NAMES[module].split():
        found = Unpickler(io.BytesIO()).find_class(module, name)
        assert found.__name__ == RENAMED.get(name, name)
