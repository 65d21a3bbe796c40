"""Build steps and classifiers from a Python expression, which is parsed and never run."""

import ast
import importlib
import inspect
from collections.abc import Sequence
from typing import Any

from common.errors import InputError, nearest, suggest
from common.pipeline import Pipeline
from common.pipeline.step import in_sequence, side_by_side
from eegrid.names import catalogue

_ENSEMBLES = ("Mean", "Stack", "Ranks", "Greedy")
_SKLEARN_MODULES = (
    *("ensemble", "linear_model", "svm", "preprocessing", "decomposition", "feature_selection"),
    *("discriminant_analysis", "neighbors", "naive_bayes", "tree", "neural_network", "dummy"),
    *("calibration", "multiclass", "kernel_approximation", "random_projection", "impute"),
)
_EEG_MODULES = ("mne.decoding", "pyriemann.estimation", "pyriemann.classification")
_SKLEARN_FUNCTIONS = {
    "make_pipeline": "pipeline",
    "f_classif": "feature_selection",
    "f_regression": "feature_selection",
    "mutual_info_classif": "feature_selection",
}


def read_expression(text: str, *outermost: type) -> Any:
    """Build what an expression stands for. As a whole, it may also make one of `outermost`."""
    try:
        tree = ast.parse(f"({text}\n)", mode="eval")
        match tree.body:
            case ast.Call(func=ast.Name(id=name)) as call:
                for kind in outermost:
                    if kind.__name__ == name:
                        return _call(kind, call)
        return _value(tree.body)
    except InputError:
        raise
    except (RecursionError, MemoryError):
        raise InputError(f"'{text[:40]}…' is nested too deeply. Use --grid FILE.py.") from None
    except (SyntaxError, TypeError, ValueError) as error:
        cause = error.msg if isinstance(error, SyntaxError) else error
        raise InputError(
            f"Cannot read '{text}': {cause}. Write a name such as fft_slice1-48_mag_log10, "
            "or an expression such as 'FFT() | Slice(1, 48) | Magnitude()'."
        ) from None


def _value(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=value):
            return value
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as number)):
            return -number
        case ast.List(elts=items):
            return list(map(_value, items))
        case ast.Tuple(elts=items):
            return tuple(map(_value, items))
        case ast.Dict():
            return ast.literal_eval(node)
        case ast.BinOp(op=ast.BitOr() | ast.Add()):
            combine = side_by_side if isinstance(node.op, ast.Add) else in_sequence
            return combine(_value(node.left), _value(node.right))
        case ast.Name(id=name):
            return _known(name)
        case ast.Call(func=ast.Name(id=name)) if all(keyword.arg for keyword in node.keywords):
            return _call(_known(name), node)
    raise ValueError(f"'{ast.unparse(node)}' is not a step, a classifier or a plain value")


def _call(make: Any, node: ast.Call) -> Any:
    arguments = list(map(_value, node.args))
    keywords = {str(keyword.arg): _value(keyword.value) for keyword in node.keywords}
    if isinstance(make, type):
        signature = inspect.signature(make)
        for unknown in keywords.keys() - signature.parameters.keys():
            hint = suggest(unknown, signature.parameters) if signature.parameters else ""
            raise InputError(f"{make.__name__} has no parameter '{unknown}'. {hint}".strip())
    try:
        made = make(*arguments, **keywords)
        if hasattr(made, "_parameter_constraints"):
            made._validate_params()  # scikit-learn would wait with this until the fit
    except TypeError as error:
        cause = str(error).replace(".__init__()", "").rstrip(".")
        raise InputError(f"Cannot make {ast.unparse(node)}: {cause}.") from None
    return made


def _known(name: str) -> Any:
    classes = {named.class_name: named for named in (*catalogue.STEPS, *catalogue.CLASSIFIERS)}
    if name == "Pipeline":
        return Pipeline
    if name in _ENSEMBLES:
        raise InputError(
            f"{name} is an ensemble, not a step or a classifier. Pass it as --ensemble."
        )
    if name in classes:
        return classes[name].load()
    if name in _SKLEARN_FUNCTIONS:
        return getattr(importlib.import_module(f"sklearn.{_SKLEARN_FUNCTIONS[name]}"), name)
    estimators: dict[str, type] = {}
    for modules in ([f"sklearn.{each}" for each in _SKLEARN_MODULES], _EEG_MODULES):
        if name in (estimators := _estimators_in(modules) | estimators):
            return estimators[name]
    found = nearest(name, ["Pipeline", *_ENSEMBLES, *classes, *estimators])
    hint = f"Did you mean '{found}'?" if found else "Your own go in --grid FILE.py."
    raise InputError(f"There is no step or classifier '{name}'. {hint} See `eegrid list`.")


def _estimators_in(names: Sequence[str]) -> dict[str, type]:
    modules = map(importlib.import_module, names)
    public = {n: getattr(module, n) for module in modules for n in dir(module) if n[0] != "_"}
    return {
        n: kind for n, kind in public.items() if isinstance(kind, type) and hasattr(kind, "fit")
    }
