"""Everything that can be asked for by name: steps, classifiers, grids and problems."""

import importlib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from common.errors import InputError, suggest
from common.models.classifier import EstimatorSpec, wrong_kind
from common.pipeline.estimators import SEED
from common.problems.problem import Problem


@dataclass(frozen=True)
class NamedClass:
    """A class, and the pattern of its names, whose groups `arguments` turns into its arguments."""

    path: str
    pattern: str
    example: str
    arguments: Callable[..., dict[str, Any]] | None = None
    summary: str = ""

    @property
    def class_name(self) -> str:
        return self.path.rpartition(".")[2]

    def load(self) -> Any:
        return _loaded(self.path)

    def read(self, name: str) -> dict[str, Any] | None:
        """Find the arguments that a name stands for, if it is one of this class's names."""
        match = re.fullmatch(self.pattern.replace("#", _NUMBER), name)
        if match is None:
            return None
        values = {key: _value(text) for key, text in match.groupdict().items() if text is not None}
        return self.arguments(**values) if self.arguments else values


_NUMBER = r"\d{1,9}(?:\.\d+)?(?:e-?\d+)?"


def _value(text: str) -> int | float | str:
    return int(text) if text.isdigit() else float(text) if re.fullmatch(_NUMBER, text) else text


def _correlation(fft: str = "", nocorr: str = "", noeig: str = "", **rest: Any) -> dict[str, Any]:
    flags = {"with_corr": not nocorr, "with_eigen": not noeig}
    return rest | flags | ({"with_fft": fft == "withfft"} if fft else {})


def _bank(edges: str = "", step: float = 0) -> dict[str, Any]:
    """Read a bank's edges, which are listed, or are given as in `4-40by4`."""
    edges_hz = list(_numbers(edges))
    if step:
        count = min(round((edges_hz[-1] - edges_hz[0]) / step), _MOST_BANDS)
        edges_hz = [round(edges_hz[0] + step * number, 9) for number in range(count + 1)]
    return {"edges_hz": tuple(edges_hz)} if edges else {}


def _scoped(past: str = "", spans: object = "") -> dict[str, Any]:
    return {"past": bool(past)} | ({"spans_s": _numbers(spans)} if spans != "" else {})


def _numbers(listed: object) -> tuple[float, ...]:
    return tuple(float(each) for each in str(listed).split("-") if each)


_MOST_BANDS = 10_000
_HILLS = "seizure.transforms"
_GENERAL = "common.steps"
_KERNELS = "(?P<n_kernels>#)?(?:-seed(?P<seed>#))?"
_EDGES = "(?P<edges>#(?:-#)+)?"
_RANGE = "(?:(?P<low_hz>#)-(?P<high_hz>#))?"
_BINS = "(?P<start>#)-(?P<end>#)"
_SCALE = "(?P<scale_option>usf|us|none)"
_OMIT = "(?P<nocorr>-nocorr)?(?P<noeig>-noeig)?"

# fmt: off
STEPS = (
    NamedClass(f"{_HILLS}.FFT", "fft", "fft"),
    NamedClass(f"{_HILLS}.Slice", f"slice{_BINS}", "slice1-48"),
    NamedClass(f"{_HILLS}.Magnitude", "mag", "mag"),
    NamedClass(f"{_HILLS}.MagnitudeAndPhase", "magphase", "magphase"),
    NamedClass(f"{_HILLS}.Log10", "log10", "log10"),
    NamedClass(f"{_HILLS}.Resample", "resample(?P<samples>#)", "resample400"),
    NamedClass(f"{_HILLS}.Stats", "stats", "stats"),
    NamedClass(f"{_HILLS}.DaubWaveletStats", "dwt(?:db)?(?P<n>#)stats", "dwtdb4stats"),
    NamedClass(f"{_HILLS}.MFCC", "mfcc", "mfcc"),
    NamedClass(f"{_HILLS}.UnitScale", "unit-scale", "unit-scale"),
    NamedClass(f"{_HILLS}.UnitScaleFeat", "unit-scale-feat", "unit-scale-feat"),
    NamedClass(f"{_HILLS}.CorrelationMatrix", "corr-mat", "corr-mat"),
    NamedClass(f"{_HILLS}.UpperTriangle", "upper", "upper"),
    NamedClass(f"{_HILLS}.Eigenvalues", "eigenvalues", "eigenvalues"),
    NamedClass(f"{_HILLS}.TimeCorrelation", f"time-correlation-r(?P<max_hz>#)-{_SCALE}{_OMIT}",
            "time-correlation-r400-us", _correlation),
    NamedClass(f"{_HILLS}.FreqCorrelation",
            f"freq-correlation-{_BINS}-(?P<fft>nofft|withfft)-{_SCALE}{_OMIT}",
            "freq-correlation-1-48-nofft-us", _correlation),
    NamedClass(f"{_HILLS}.TimeFreqCorrelation",
            f"time-freq-correlation-{_BINS}-r(?P<max_hz>#)-{_SCALE}",
            "time-freq-correlation-1-48-r400-us"),
    NamedClass(f"{_HILLS}.FFTWithTimeFreqCorrelation",
            f"fft-with-time-freq-corr-{_BINS}-r(?P<max_hz>#)-{_SCALE}",
            "fft-with-time-freq-corr-1-48-r400-usf"),
    NamedClass(f"{_GENERAL}.BandPass",
            "bandpass(?P<low_hz>#)-(?:(?P<high_hz>#)|up)(?:-o(?P<order>#))?",
            "bandpass0.5-40", lambda **given: {"high_hz": None} | given),
    NamedClass(f"{_GENERAL}.Notch", "notch(?P<frequency_hz>#)(?:-q(?P<quality>#))?", "notch50"),
    NamedClass(f"{_GENERAL}.ResampleTo", "resample(?P<rate_hz>#)hz", "resample128hz"),
    NamedClass(f"{_GENERAL}.WithRate", "at(?P<rate_hz>#)hz", "at500hz"),
    NamedClass(f"{_GENERAL}.Rereference", "reref-(?P<to>.+)", "reref-average",
            lambda to: {"to": to if to == "average" else str(to).split(".")}),
    NamedClass(f"{_GENERAL}.Bipolar", "bipolar-(?P<pairs>.+)", "bipolar-F4-C4.F3-C3",
            lambda pairs: {"pairs": str(pairs).split(".")}),
    NamedClass(f"{_GENERAL}.Band", "band(?P<low_hz>#)-(?P<high_hz>#)hz", "band1-48hz"),
    NamedClass(f"{_GENERAL}.BandPower", f"bandpower{_EDGES}", "bandpower", _bank),
    NamedClass(f"{_GENERAL}.RelativeBandPower", f"relative-bandpower{_EDGES}",
            "relative-bandpower", _bank),
    NamedClass(f"{_GENERAL}.Aperiodic", f"aperiodic{_RANGE}", "aperiodic"),
    NamedClass(f"{_GENERAL}.AlphaPeak", f"alpha-peak{_RANGE}", "alpha-peak"),
    NamedClass(f"{_GENERAL}.SpectralEntropy", f"spectral-entropy{_RANGE}", "spectral-entropy"),
    NamedClass(f"{_GENERAL}.Hjorth", "hjorth", "hjorth"),
    NamedClass(f"{_GENERAL}.LineLength", "line-length", "line-length"),
    NamedClass(f"{_GENERAL}.PermutationEntropy",
            "permutation-entropy(?:(?P<order>#)(?:-(?P<delay>#))?)?", "permutation-entropy"),
    NamedClass(f"{_GENERAL}.SampleEntropy", "sample-entropy(?P<tolerance>#)?", "sample-entropy"),
    NamedClass(f"{_GENERAL}.FractalDimension", "fractal(?P<largest_step>#)?", "fractal"),
    NamedClass(f"{_GENERAL}.Connectivity", f"(?P<measure>coherence|imcoh|plv|wpli){_EDGES}", "plv",
            lambda measure, edges="": {"measure": measure, **_bank(edges)}),
    NamedClass(f"{_GENERAL}.CanonicalCorrelation", "cca(?P<hertz>#(?:-#)*)?", "cca13-17-21",
            lambda hertz="": {"frequencies_hz": _numbers(hertz)}),
    NamedClass(f"{_GENERAL}.Delays", "delays(?:(?P<copies>#)(?:by(?P<step_ms>#)ms)?)?", "delays"),
    NamedClass(f"{_GENERAL}.SelectFeatures", "select(?P<count>#)?", "select12"),
    NamedClass(f"{_GENERAL}.LogSpectrum", f"logspectrum{_RANGE}", "logspectrum2-40"),
    NamedClass(f"{_GENERAL}.Waveform", "waveform(?:(?P<rate_hz>#)hz)?", "waveform64hz"),
    NamedClass(f"{_GENERAL}.FillSilence", "fill-silence", "fill-silence"),
    NamedClass(f"{_GENERAL}.Columns", "(?P<kind>columns|categories)-(?P<headings>.+)",
            "columns-age",
            lambda kind, headings:
                {"headings": str(headings).split("."), "as_categories": kind == "categories"}),
    NamedClass(f"{_GENERAL}.Covariance", "cov(?P<shrinkage>#)?", "cov"),
    NamedClass(f"{_GENERAL}.FilterBank", "filterbank(?:(?P<edges>#(?:-#)+)(?:by(?P<step>#))?)?",
            "filterbank4-40by4", _bank),
    NamedClass(f"{_GENERAL}.ErpCovariance", "erpcov(?P<filters>#)?", "erpcov"),
    NamedClass(f"{_GENERAL}.Templates", "templates(?P<filters>#)?", "templates"),
    NamedClass(f"{_GENERAL}.TangentSpace", "tangent(?:-(?P<mean>closed-form))?", "tangent"),
    NamedClass(f"{_GENERAL}.TangentAtIdentity", "tangent-identity", "tangent-identity"),
    NamedClass(f"{_GENERAL}.CommonSpatialPatterns", "csp(?P<filters>#)?", "csp4"),
    NamedClass(f"{_GENERAL}.Recentre", "recentre(?P<past>-past)?", "recentre-past", _scoped),
    NamedClass(f"{_GENERAL}.ScaleByRecording", "by-recording(?P<past>-past)?", "by-recording",
            _scoped),
    NamedClass(f"{_GENERAL}.Context", "context(?P<past>-past)?(?:-?(?P<spans>#(?:-#)*))?",
            "context-past30-120", _scoped),
    NamedClass("ms_rocket.MSRocket",
            f"msrocket{_KERNELS}(?:-(?P<variant>no-scale|ms|ms-hlf|ms-hlf-dilation))?",
            "msrocket10000",
            lambda variant="ms_hlf", **rest: {"variant": variant.replace("-", "_"), **rest}),
    NamedClass("ms_rocket.Rocket", f"rocket{_KERNELS}", "rocket10000"),
    NamedClass("ms_rocket.amplitude.AmplitudeScale", "amplitude-scale", "amplitude-scale"),
    NamedClass("grading.NeonatalFeatures", "neonatal55(?P<bipolar>-bipolar)?", "neonatal55",
            lambda bipolar="": {"bipolar": bool(bipolar)}),
    NamedClass("grading.EpochFeatures", "epoch-features", "epoch-features"),
    NamedClass("grading.Supervector",
            "supervector(?:-g(?P<components>#))?(?:-r(?P<relevance>#))?(?:-v(?P<variance_kept>#))?"
            "(?:-n(?P<sequence_length>#))?(?:-seed(?P<seed>#))?(?:-o(?P<occupancy>#))?",
            "supervector-g4-r8"),
    NamedClass("region_pooling.RegionAverage",
            "regions(?P<splits>#)?(?:-m(?P<min_nodes>#))?(?:-seed(?P<seed>#))?", "regions3"),
    NamedClass("region_pooling.ZeroFill", "zero-fill", "zero-fill"),
    NamedClass("region_pooling.Interpolate", "interpolate", "interpolate"),
    NamedClass("sklearn.preprocessing.StandardScaler", "standardscaler", "standardscaler",
            summary="Z-score each feature by the training rows."),
    NamedClass("sklearn.decomposition.PCA", "pca(?:-n-components(?P<n_components>#))?",
            "pca-n-components20", summary="Principal components of the training rows."),
)
# fmt: on


def _forest(*, bootstraps: bool) -> Callable[..., dict[str, Any]]:
    def arguments(
        trees: int, split: int = 2, leaf: int = 1, boot: str = "", seed: int = SEED
    ) -> dict[str, Any]:
        given = {
            "n_estimators": (trees, 100),
            "min_samples_split": (max(2, split), 2),  # Hills' report has 1, which acted as 2
            "min_samples_leaf": (max(1, leaf), 1),
            "bootstrap": (boot == "t" if boot else bootstraps, bootstraps),
            "random_state": (seed, SEED),
        }
        return {name: value for name, (value, default) in given.items() if value != default}

    return arguments


def _network(options: str, pooling: str = "none") -> dict[str, Any]:
    given = {_NETWORK[key]: _value(v) for key, v in re.findall(f"-([a-z]+)({_NUMBER})", options)}
    return given if pooling == "rocket" else {"pooling": pooling, **given}


_NETWORK = {
    "s": "splits",
    "m": "min_nodes",
    "k": "kernels",
    "d": "depth",
    "f": "filters",
    "l": "length",
    "e": "epochs",
    "b": "batch_size",
    "lr": "learning_rate",
    "seed": "seed",
}
_FOREST = (
    r"(?P<trees>[1-9]\d*)(?:mss(?P<split>\d+))?(?:msl(?P<leaf>\d+))?(?:B(?P<boot>[tf]))?"
    r"(?:rs(?P<seed>\d+))?"
)

# fmt: off
CLASSIFIERS = (
    NamedClass("sklearn.ensemble.RandomForestClassifier", f"rf{_FOREST}", "rf150mss2Bfrs0",
            _forest(bootstraps=True),
            "Random forest: trees; then optionally min_samples_split and _leaf, bootstrap, seed."),
    NamedClass("sklearn.ensemble.ExtraTreesClassifier", f"et{_FOREST}", "et300",
            _forest(bootstraps=False), "Extra trees, with the same options."),
    NamedClass("common.models.onedal.OneDalRandomForest", f"onedal-rf{_FOREST}", "onedal-rf3000",
            _forest(bootstraps=True), "oneDAL's random forest; needs the extra onedal."),
    NamedClass("common.models.onedal.OneDalExtraTrees", f"onedal-et{_FOREST}", "onedal-et3000",
            _forest(bootstraps=False), "oneDAL's extra trees; needs the extra onedal."),
    NamedClass("sklearn.ensemble.HistGradientBoostingClassifier", r"gb(?P<max_iter>[1-9]\d*)?",
            "gb100", summary="Gradient boosting, with this many rounds."),
    NamedClass("sklearn.linear_model.LogisticRegression", "lr(?:C(?P<C>#))?", "lrC0.1",
            lambda **given: given | {"max_iter": 1000},
            "Logistic regression on scaled features; lr has C = 1."),
    NamedClass("common.models.unscaled.UnscaledLogisticRegression", "lr-unscaled", "lr-unscaled",
            lambda: {"max_iter": 1000}, "Logistic regression without the scaler, for tangents."),
    NamedClass("sklearn.discriminant_analysis.LinearDiscriminantAnalysis", "lda", "lda",
            lambda: {"shrinkage": "auto", "solver": "lsqr"},
            "Linear discriminant analysis, with Ledoit and Wolf's shrinkage."),
    NamedClass("sklearn.svm.SVC", "svm(?:C(?P<C>#))?", "svmC10",
            summary="RBF support vector machine on scaled features; svm has C = 1."),
    NamedClass("sklearn.linear_model.RidgeClassifier", "ridge(?:A(?P<alpha>#))?", "ridgeA100",
            summary="Ridge on scaled features; ridge has alpha = 1."),
    NamedClass("ms_rocket.ridge.UnitRidge", "unit-ridge(?:A(?P<alpha>#))?", "unit-ridge",
            summary="Lundy and O'Toole's ridge on features of unit norm, for very large tables."),
    NamedClass("grading.svm.VotingSVM", "voting-svm", "voting-svm",
            summary="One-against-one linear SVMs, with C from two folds of whole groups."),
    NamedClass("region_pooling.network.RegionNetwork",
            "inception(?:-(?P<pooling>average|rocket|continuous|head|zero-fill|spline))?"
            f"(?P<options>(?:-(?:{'|'.join(_NETWORK)})#)*)",
            "inception-rocket", _network,
            "An Inception network behind average, rocket, continuous, head, zero-fill or spline; "
            "then optionally " + ", ".join(f"-{k} {name}" for k, name in _NETWORK.items()) + "."),
)
# fmt: on


_WEIGHING = (
    *("RandomForestClassifier", "ExtraTreesClassifier", "HistGradientBoostingClassifier"),
    *("LogisticRegression", "UnscaledLogisticRegression", "SVC", "RidgeClassifier"),
)


# The regressor that a classifier's name stands for where the labels are numbers.
_REGRESSORS = {
    "RandomForestClassifier": "RandomForestRegressor",
    "ExtraTreesClassifier": "ExtraTreesRegressor",
    "HistGradientBoostingClassifier": "HistGradientBoostingRegressor",
    "SVC": "SVR",
    "RidgeClassifier": "Ridge",
}


def estimator_spec(name: str, *, for_numbers: bool = False) -> EstimatorSpec | None:
    """Look a classifier or a regressor up. With `-balanced`, each class weighs the same."""
    is_balanced = name.endswith("-balanced")
    for named in CLASSIFIERS:
        if (arguments := named.read(name.removesuffix("-balanced"))) is not None:
            module, _, kind = named.path.rpartition(".")
            if is_balanced and kind not in _WEIGHING:
                return None
            if for_numbers and (is_balanced or kind not in _REGRESSORS):
                raise wrong_kind(name, for_numbers=True)
            arguments |= {"class_weight": "balanced"} if is_balanced else {}
            return EstimatorSpec(module, _REGRESSORS[kind] if for_numbers else kind, arguments)
    return None


_PROBLEMS = {
    "trials": "common.problems.general.Trials",
    "labels": "common.problems.general.Labels",
    "seizure": "seizure.problem.SeizureProblem",
    "seizure-events": "seizure.events.problem.SeizureEvents",
    "bursts": "ms_rocket.bursts.problem.Bursts",
    "grading": "grading.problem.Grading",
    "montages": "region_pooling.montages.problem.Montages",
}
DEFAULT_PROBLEM = "seizure"
DEFAULT_PROBLEM_OF_ARRAYS = "trials"


def problem_classes() -> list[type[Problem]]:
    return list(map(problem_class, _PROBLEMS))


def problem_class(name: str) -> type[Problem]:
    if name not in _PROBLEMS:
        raise InputError(f"There is no problem '{name}'. {suggest(name, _PROBLEMS)}")
    kind: type[Problem] = _loaded(_PROBLEMS[name])
    return kind


def problem(name: str, options: Mapping[str, Any] | None = None, split: Any = None) -> Problem:
    return problem_class(name)(options, split)


def _loaded(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)
