"""Cached grids of feature pipelines and classifiers for EEG.

Each name is imported on first use, so that `eegrid --help` answers at once.
"""

import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from common.data.dataset import Dataset as Dataset
    from common.errors import EegridWarning as EegridWarning
    from common.errors import InputError as InputError
    from common.live.stream import Stream as Stream
    from common.pipeline import Batch as Batch
    from common.pipeline import LearningStep as LearningStep
    from common.pipeline import Pipeline as Pipeline
    from common.pipeline import Step as Step
    from common.steps import *  # noqa: F403
    from eegrid.actions.compare import compare as compare
    from eegrid.actions.inspection import inspect as inspect
    from eegrid.actions.list_names import list_names as list_names
    from eegrid.actions.report import report as report
    from eegrid.actions.results import results as results
    from eegrid.actions.runs import runs as runs
    from eegrid.demos import demo as demo
    from eegrid.grid import Grid as Grid
    from eegrid.grids.ensembles import Greedy as Greedy
    from eegrid.grids.ensembles import Mean as Mean
    from eegrid.grids.ensembles import Ranks as Ranks
    from eegrid.grids.ensembles import Stack as Stack
    from eegrid.model import Model as Model
    from eegrid.model import load as load
    from eegrid.outcome import Outcome as Outcome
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
    "common.live.stream": "Stream",
    "common.pipeline": "Batch LearningStep Pipeline Step",
    "common.steps": """
        AlphaPeak Aperiodic Band BandPass BandPower Bipolar CanonicalCorrelation Columns
        CommonSpatialPatterns Connectivity Context Covariance Delays ErpCovariance FillSilence
        FilterBank FractalDimension Hjorth LineLength LogSpectrum Notch PermutationEntropy Recentre
        RelativeBandPower Rereference ResampleTo SampleEntropy ScaleByRecording SelectFeatures
        SpectralEntropy TangentAtIdentity TangentSpace Templates Waveform WithRate
    """,
    "eegrid.actions.list_names": "list_names",
    "eegrid.demos": "demo",
    "eegrid.grids.ensembles": "Greedy Mean Ranks Stack",
    "eegrid.grid": "Grid",
    "eegrid.actions.inspection": "inspect",
    "eegrid.actions.results": "results",
    "eegrid.actions.runs": "runs",
    "eegrid.actions.compare": "compare",
    "eegrid.model": "Model load",
    "eegrid.outcome": "Outcome",
    "eegrid.actions.report": "report",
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
_PACKAGES = ("common", "seizure", "ms_rocket", "grading", "region_pooling")


def _check_nothing_hides(*packages: str) -> None:
    """Refuse a file of the user's that Python would import in place of one of these packages.

    Without arguments, all of eegrid's packages are checked.
    """
    for package in packages or _PACKAGES:
        spec = importlib.util.find_spec(package)
        place = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
        if place and Path(place).resolve().parents[1] != Path(__file__).resolve().parents[1]:
            raise ImportError(
                f"{place.removesuffix('__init__.py')} hides eegrid's package '{package}', since "
                "Python finds it first. Rename it."
            )


if not TYPE_CHECKING:
    __all__ = sorted(_MODULES)

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'eegrid' has no attribute '{name}'", name=name)
        package = _MODULES[name].partition(".")[0]
        _check_nothing_hides(*(() if package == "eegrid" else ("common", package)))
        return getattr(importlib.import_module(_MODULES[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
