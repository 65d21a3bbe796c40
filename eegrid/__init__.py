"""Cached grids of feature pipelines and classifiers for EEG.

Each name is imported on first use, so that `eegrid --help` answers at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from eegrid.hiding import check_nothing_hides

if TYPE_CHECKING:
    from common.data.dataset import Dataset as Dataset
    from common.errors import EegridWarning as EegridWarning
    from common.errors import InputError as InputError
    from common.pipeline import Batch as Batch
    from common.pipeline import LearningStep as LearningStep
    from common.pipeline import Pipeline as Pipeline
    from common.pipeline import Step as Step
    from common.steps import *  # noqa: F403
    from eegrid.contents import list_names as list_names
    from eegrid.demos import demo as demo
    from eegrid.ensembles import Mean as Mean
    from eegrid.ensembles import Stack as Stack
    from eegrid.grid import Grid as Grid
    from eegrid.history import results as results
    from eegrid.inspection import inspect as inspect
    from eegrid.model import Model as Model
    from eegrid.model import load as load
    from eegrid.outcome import Outcome as Outcome
    from eegrid.reporting import report as report
    from grading import *  # noqa: F403
    from grading.svm import VotingSVM as VotingSVM
    from ms_rocket import *  # noqa: F403
    from ms_rocket.amplitude import AmplitudeScale as AmplitudeScale
    from ms_rocket.ridge import UnitRidge as UnitRidge
    from region_pooling import *  # noqa: F403
    from region_pooling.network import RegionNetwork as RegionNetwork
    from seizure.transforms import *  # noqa: F403

__version__ = "0.1.0"

_EXPORTS = {
    "common.data.dataset": "Dataset",
    "common.errors": "EegridWarning InputError",
    "common.pipeline": "Batch LearningStep Pipeline Step",
    "common.steps": """
        Band BandPass BandPower Bipolar CommonSpatialPatterns Covariance ErpCovariance FillSilence
        FilterBank LogSpectrum Notch Rereference ResampleTo TangentSpace Waveform WithRate
    """,
    "eegrid.contents": "list_names",
    "eegrid.demos": "demo",
    "eegrid.ensembles": "Mean Stack",
    "eegrid.grid": "Grid",
    "eegrid.inspection": "inspect",
    "eegrid.history": "results",
    "eegrid.model": "Model load",
    "eegrid.outcome": "Outcome",
    "eegrid.reporting": "report",
    "grading": "EpochFeatures NeonatalFeatures Supervector",
    "grading.svm": "VotingSVM",
    "ms_rocket": "Kernels MSRocket Rocket",
    "ms_rocket.amplitude": "AmplitudeScale",
    "ms_rocket.ridge": "UnitRidge",
    "region_pooling": "Interpolate Montage RegionAverage ZeroFill",
    "region_pooling.network": "RegionNetwork",
    "seizure.transforms": """
        FFT MFCC CorrelationMatrix DaubWaveletStats Eigenvalues FFTWithTimeFreqCorrelation
        FreqCorrelation Log10 Magnitude MagnitudeAndPhase Resample Slice Stats TimeCorrelation
        TimeFreqCorrelation UnitScale UnitScaleFeat UpperTriangle
    """,
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names.split()}

if not TYPE_CHECKING:
    __all__ = sorted(_MODULES)

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'eegrid' has no attribute '{name}'", name=name)
        package = _MODULES[name].partition(".")[0]
        check_nothing_hides(*(() if package == "eegrid" else ("common", package)))
        return getattr(importlib.import_module(_MODULES[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
