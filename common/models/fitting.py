"""Fit any estimator that follows scikit-learn's conventions, as the manual says that eegrid does.

Whatever an estimator gets when it stands alone, it also gets inside a search or another wrapper.
"""

import inspect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from common.cache.libraries import owner
from common.errors import InputError
from common.models.context import FitContext
from common.models.forest.parameters import KINDS, REGRESSORS
from common.pipeline import Array, Batch
from common.pipeline.estimators import fresh_copy, takes_arrays, within

Input: TypeAlias = Array | list[Batch]
"""What a classifier is given; see `input_for`."""

_ARRAYS_MARK = "_eegrid_takes_arrays"  # set at the fit; without it, the fit was on a table
_NEED_SCALING = {
    *("LogisticRegression", "LogisticRegressionCV", "RidgeClassifier", "RidgeClassifierCV"),
    *("SVC", "NuSVC", "LinearSVC", "SGDClassifier", "Perceptron", "PassiveAggressiveClassifier"),
    *("KNeighborsClassifier", "RadiusNeighborsClassifier", "NearestCentroid", "MLPClassifier"),
    *("Ridge", "RidgeCV", "Lasso", "LassoCV", "ElasticNet", "ElasticNetCV", "BayesianRidge"),
    *("SVR", "NuSVR", "LinearSVR", "SGDRegressor", "PassiveAggressiveRegressor", "HuberRegressor"),
    *("KNeighborsRegressor", "RadiusNeighborsRegressor", "MLPRegressor"),
}


@dataclass(frozen=True, eq=False)
class Renumbered:
    """A fitted estimator whose own classes stand for `classes_`, in the same order."""

    estimator: Any
    classes_: Array


def input_for(estimator: Any, batches: list[Batch]) -> Input:
    """Give an estimator its examples in the form that it takes.

    Most take a table shaped (examples, features). One that `takes_arrays` gets the signals or the
    matrices unflattened. One that `takes_signals` gets the batches, whose channels may differ.
    """
    estimator = estimator.estimator if isinstance(estimator, Renumbered) else estimator
    if getattr(estimator, "takes_signals", False):
        return batches
    if getattr(estimator, _ARRAYS_MARK, False):
        return np.concatenate([batch.data for batch in batches])  # a copy, which it may change
    return table_of(batches)


def table_of(batches: list[Batch]) -> Array:
    tables = [batch.table() for batch in batches]
    return tables[0] if len(tables) == 1 else np.concatenate(tables)


def fit_estimator(
    prototype: Any, batches: list[Batch], labels: Array, context: FitContext, threads: int
) -> Any:
    """Fit a fresh, seeded copy of an estimator, behind a `StandardScaler` if it needs one."""
    estimator, present = fresh_copy(prototype), np.unique(labels)
    names = list(context.params.get("class_names", ()))
    _check_weighted_classes(estimator, names)
    # XGBoost takes only the labels 0, 1, 2 and so on, whichever classes a fold lacks.
    closes_gaps = (
        labels.dtype.kind != "f"
        and present[-1] >= len(present)
        and any(
            kind.__module__.startswith("xgboost")
            for each in within(estimator)
            for kind in type(each).mro()
        )
    )
    if closes_gaps:
        labels, names = np.searchsorted(present, labels), names and [names[n] for n in present]
    _adjust(estimator, names, labels)
    _split_by_groups(estimator, labels, context.params.get("groups"))
    arguments = _fit_arguments(estimator, labels, context)
    if _needs_scaling(estimator):
        from sklearn.pipeline import make_pipeline
        from sklearn.preprocessing import StandardScaler

        estimator = make_pipeline(StandardScaler(), estimator)
        arguments = {f"{estimator.steps[-1][0]}__{name}": v for name, v in arguments.items()}
    is_threaded = hasattr(estimator, "n_jobs") and _profits_from_threads(type(estimator))
    if is_threaded:
        estimator.n_jobs = threads
    if takes_arrays(estimator):
        setattr(estimator, _ARRAYS_MARK, True)
    estimator.fit(input_for(estimator, batches), labels, **arguments)
    if is_threaded:
        estimator.n_jobs = 1  # threads would add up the trees' votes in another order each time
    if type(estimator).__name__ == "FrozenEstimator" and labels.dtype.kind != "f":
        return Renumbered(estimator, _numbers_of(estimator.classes_, names))
    return Renumbered(estimator, present) if closes_gaps else estimator


def balancing(labels: Array) -> Array:
    """Weigh the rows so that each class weighs the same."""
    _, inverse, counts = np.unique(labels, return_inverse=True, return_counts=True)
    return np.asarray((len(labels) / len(counts) / counts)[inverse])


def _is_scikit_learns(kind: type) -> bool:
    return kind.__module__.startswith("sklearn.")


def _profits_from_threads(kind: type) -> bool:
    is_known = _is_scikit_learns(kind) or owner(kind.__module__) == "project"
    is_foreign = not (is_known or _NEED_SCALING & {base.__name__ for base in kind.mro()})
    return is_foreign or kind.__name__ in (*KINDS, *REGRESSORS)


def _needs_scaling(estimator: Any) -> bool:
    """Whether it is one of those that do, or passes its input on to one of them unchanged."""
    kind = type(estimator)
    if not _is_scikit_learns(kind) or kind.__name__ == "FrozenEstimator":
        return False
    if kind.__name__ == "CalibratedClassifierCV" and estimator.estimator is None:
        return True  # its default is a LinearSVC
    return kind.__name__ in _NEED_SCALING or any(map(_needs_scaling, _wrapped(estimator)))


def _wrapped(estimator: Any) -> list[Any]:
    """List the estimators to which a wrapper passes its input."""
    fields = vars(estimator)
    inner = [
        fields.get("estimator"),
        fields.get("regressor"),
        *(each[-1] for each in fields.get("estimators") or ()),
    ]
    return [each for each in inner if hasattr(each, "fit")]


def _numbers_of(own_classes: Array, names: Sequence[str]) -> Array:
    """Match the classes of an estimator that came fitted: by name, or else as numbers from zero."""
    own = [str(each) for each in own_classes.tolist()]
    for known in (names, [str(number) for number in range(len(names) or len(own))]):
        if set(own) <= set(known):
            return np.array([known.index(each) for each in own])
    raise InputError(
        f"The frozen estimator knows the classes {', '.join(own)}, but the data has "
        f"{', '.join(names)}. Fit it on labels of those names."
    )


def _class_weights(estimator: Any) -> Iterator[tuple[Any, dict[Any, float]]]:
    for each in within(estimator):
        if isinstance(weights := getattr(each, "class_weight", None), dict):
            yield each, weights


def _check_weighted_classes(estimator: Any, names: Sequence[str]) -> None:
    for _, weights in _class_weights(estimator):
        if unknown := [label for label in weights if names and str(label) not in names]:
            raise InputError(
                f"class_weight names {unknown[0]!r}, but the classes are {', '.join(names)}. "
                "Key it by those."
            )


def _adjust(estimator: Any, names: Sequence[str], labels: Array) -> None:
    """Key each `class_weight` by the classes' numbers, and ask for a decision value per class."""
    for each, weights in (
        _class_weights(estimator) if names and hasattr(estimator, "get_params") else ()
    ):
        numbered = {names.index(str(n)): w for n, w in weights.items() if str(n) in names}
        each.class_weight = {number: w for number, w in numbered.items() if number in labels}
    for each in within(estimator):
        if getattr(each, "decision_function_shape", None) == "ovo":
            each.decision_function_shape = "ovr"


def _split_by_groups(estimator: Any, labels: Array, groups: Array | None) -> None:
    """Replace a splitter that needs groups with its splits, wherever all rows arrive in order."""
    if not hasattr(estimator, "get_params") or groups is None:
        return
    fields = vars(estimator)
    if "Group" in type(fields.get("cv")).__name__ and _is_scikit_learns(type(estimator)):
        estimator.cv = list(estimator.cv.split(labels, labels, groups))
    elif type(estimator).__name__ in (
        "Pipeline",
        "VotingClassifier",
        "VotingRegressor",
        "OneVsRestClassifier",
    ):
        for inner in (*(step for _, step in fields.get("steps", ())), *_wrapped(estimator)):
            _split_by_groups(inner, labels, groups)


def _fit_arguments(estimator: Any, labels: Array, context: FitContext) -> dict[str, Any]:
    accepted = inspect.signature(estimator.fit).parameters
    arguments = {name: value for name, value in context.params.items() if name in accepted}
    is_search_by_groups = "Group" in type(getattr(estimator, "cv", None)).__name__
    if is_search_by_groups and "params" in accepted and "groups" in context.params:
        arguments["groups"] = context.params["groups"]
    if context.is_balanced and type(estimator).__name__.endswith("DiscriminantAnalysis"):
        count = len(np.unique(labels))
        estimator.priors = (
            np.full(count, 1 / count) if estimator.priors is None else estimator.priors
        )
    elif context.is_balanced and not _has_class_weights(estimator):
        remedy = "Choose another classifier, or set 'class-weights' to 'none'."
        arguments[_name_for_weights(estimator, f"cannot weigh classes. {remedy}")] = balancing(
            labels
        )
    elif context.weights is not None:
        fault = "takes no weights, which shares of votes need. Choose one such as lr, et100 or gb."
        arguments[_name_for_weights(estimator, fault)] = context.weights
    return arguments


def _last(estimator: Any) -> Any:
    """Find the estimator that ends a pipeline or that a search tunes, if this is one of those."""
    if isinstance(steps := getattr(estimator, "steps", None), list):
        return steps[-1][1]
    return estimator.estimator if type(estimator).__name__.endswith("SearchCV") else None


def _has_class_weights(estimator: Any) -> bool:
    has_own = getattr(estimator, "class_weight", None) is not None
    return has_own or (_last(estimator) is not None and _has_class_weights(_last(estimator)))


def _name_for_weights(estimator: Any, fault: str) -> str:
    """Find the argument that takes the rows' weights. `fault` completes the error for none."""
    if (inner := _last(estimator)) is not None:
        prefix = f"{estimator.steps[-1][0]}__" if hasattr(estimator, "steps") else ""
        return prefix + _name_for_weights(inner, fault)
    kind, parameters = type(estimator), inspect.signature(estimator.fit).parameters
    if "sample_weight" in parameters or kind.__name__ in ("VotingClassifier", "StackingClassifier"):
        return "sample_weight"
    raise InputError(f"{kind.__name__} {fault}")


def best_params_of(estimator: Any) -> dict[str, Any]:
    """Find what a search such as GridSearchCV has chosen, wherever it is in a fitted estimator."""
    if isinstance(estimator, Renumbered):
        return best_params_of(estimator.estimator)
    found = dict(getattr(estimator, "best_params_", {}))
    for _, step in estimator.steps if isinstance(getattr(estimator, "steps", 0), list) else ():
        found |= best_params_of(step)
    plain = {name: v.item() if isinstance(v, np.generic) else v for name, v in found.items()}
    return {n: v if isinstance(v, str | int | float | None) else repr(v) for n, v in plain.items()}
