"""Name and copy scikit-learn estimators, be they transformers or classifiers."""

import copy
import inspect
from collections.abc import Iterator
from typing import Any

from common.pipeline.equality import frozen

SEED = 0
_LIBRARIES_OF_ARRAYS = ("mne", "pyriemann")
_OF_TABLES_THERE = ("LinearModel",)
NO_EFFECT_ON_RESULTS = ("n_jobs", "verbose")


def given_parameters(estimator: Any) -> dict[str, Any]:
    """List the parameters that differ from their defaults and can change a result."""
    if not hasattr(estimator, "get_params"):
        return {}
    defaults = {n: p.default for n, p in inspect.signature(type(estimator)).parameters.items()}
    return {
        name: value
        for name, value in sorted(estimator.get_params(deep=False).items())
        if name not in NO_EFFECT_ON_RESULTS
        and frozen(value) != frozen(defaults.get(name, inspect.Parameter.empty))
    }


def expression(value: Any) -> str:
    """Write a value as `repr` does, but on one line and never abbreviated."""
    if isinstance(value, list):
        return f"[{', '.join(map(expression, value))}]"
    if isinstance(value, tuple):
        return f"({', '.join(map(expression, value))}{',' if len(value) == 1 else ''})"
    if inspect.isroutine(value) or isinstance(value, type):
        return str(value.__name__)
    if hasattr(value, "fit") and not hasattr(value, "get_name"):
        arguments = (f"{name}={expression(v)}" for name, v in given_parameters(value).items())
        return f"{type(value).__name__}({', '.join(arguments)})"
    return repr(value)


def short_name(estimator: Any) -> str:
    """Name an estimator by its class and its plain parameters, as in `pca-n-components20`."""
    words = [type(estimator).__name__.lower()]
    for name, value in given_parameters(estimator).items():
        if isinstance(value, str | int | float):
            words.append(f"{name}{'-' if isinstance(value, str) else ''}{value}")
    return "-".join(words).replace("_", "-")


def fresh_copy(estimator: Any) -> Any:
    """Make an unfitted copy that gives the same result each time and starts no workers."""
    if not hasattr(estimator, "get_params"):
        return copy.deepcopy(estimator)
    from sklearn.base import clone

    fresh = clone(estimator)
    for name, value in fresh.get_params(deep=True).items():
        parameter = name.rpartition("__")[2]
        if parameter == "random_state" and value is None:
            fresh.set_params(**{name: SEED})
        elif parameter == "n_jobs" and value is not None:
            fresh.set_params(**{name: 1})
    for inner in within(fresh):  # such as a splitter, or a candidate in a search's grid
        if getattr(inner, "random_state", SEED) is None:
            inner.random_state = SEED
    return fresh


def within(value: Any) -> Iterator[Any]:
    """List an estimator, and the estimators and splitters in it, except those that are frozen."""
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from within(item)
    elif hasattr(value, "fit") or hasattr(value, "get_n_splits"):
        is_closed = hasattr(value, "ingredients") or type(value).__name__ == "FrozenEstimator"
        if not (is_closed or isinstance(value, type)):
            yield value
            yield from within(value.get_params(deep=False) if hasattr(value, "get_params") else ())


def takes_arrays(estimator: Any) -> bool:
    """Whether an estimator takes signals or matrices as they are, where most take one table.

    Those of MNE and pyRiemann do, and any whose tags allow three axes. For a pipeline, a search
    or another wrapper, the estimator that gets the data first decides.
    """
    kinds = type(estimator).__mro__
    if any(kind.__module__.partition(".")[0] in _LIBRARIES_OF_ARRAYS for kind in kinds):
        return kinds[0].__name__ not in _OF_TABLES_THERE
    fields = getattr(estimator, "__dict__", {})
    if isinstance(steps := fields.get("steps"), list):
        deciding = (
            s for _, s in steps if hasattr(s, "fit") and type(s).__name__ != "FunctionTransformer"
        )
        return takes_arrays(next(deciding, None))
    if isinstance(named := fields.get("estimators") or fields.get("transformer_list"), list):
        return any(takes_arrays(each[-1]) for each in named if isinstance(each, tuple))
    if hasattr(fields.get("estimator"), "fit"):
        return takes_arrays(fields["estimator"])
    try:
        return bool(estimator.__sklearn_tags__().input_tags.three_d_array)
    except AttributeError:
        return False


def took_arrays_in_format_1(transformer: Any) -> bool:
    """Whether a transformer in a model that does not record its input was fitted on arrays."""
    first = transformer.steps[0][1] if hasattr(transformer, "steps") else transformer
    return type(first).__module__.partition(".")[0] in _LIBRARIES_OF_ARRAYS
