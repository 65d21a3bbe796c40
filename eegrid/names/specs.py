"""Read a SPEC: a name from the catalogue, or the expression one would write in Python."""

import re
from typing import Any

from common.errors import InputError, nearest
from common.models.classifier import Classifier
from common.pipeline import Pipeline
from common.pipeline.step import in_sequence, side_by_side
from eegrid.names import catalogue
from eegrid.names.expressions import read_expression

LONGEST_SPEC = 10_000
DEEPEST_SPEC = 100

_NAME = re.compile(r"(?!.*[^\W_] *\()[\w+().\- ]+")  # brackets may group, but not call


def as_pipeline(spec: Any) -> Pipeline:
    """Make a pipeline from a SPEC, a step, or a list of steps."""
    if not isinstance(spec, str):
        return in_sequence(*spec) if isinstance(spec, list | tuple) else in_sequence(spec)
    text = within_limits(spec)
    if not _NAME.fullmatch(text):
        return as_pipeline(read_expression(text))
    name = text.removeprefix("gen_")
    return Pipeline(name != text, [_read_name(name)])


def as_classifier(spec: Any, *, for_numbers: bool = False) -> Classifier:
    """Make a classifier from a SPEC, an estimator, or Hills' pair of an estimator and its name.

    With `for_numbers` it is a regressor.
    """
    match spec:
        case Classifier():
            return spec
        case (estimator, str() as name):
            return Classifier(name, as_classifier(estimator, for_numbers=for_numbers).prototype)
        case str():
            text = within_limits(spec)
            if not _NAME.fullmatch(text):
                return Classifier.of(read_expression(text), for_numbers=for_numbers)
            if estimator := catalogue.estimator_spec(text, for_numbers=for_numbers):
                return Classifier(text, estimator)
            if text.endswith("-calibrated") or text.startswith(("mean-of", "stack-of")):
                raise InputError(
                    f"'{text}' comes from --calibrate or --ensemble. Use those, or --best."
                )
            raise InputError(
                f"There is no classifier '{text}'. {_hint(text, catalogue.CLASSIFIERS)}"
            )
    return Classifier.of(spec, for_numbers=for_numbers)


def within_limits(spec: str) -> str:
    """Strip a SPEC, and refuse one that is empty, or too long or too deep to read."""
    if not spec.strip():
        raise InputError("A pipeline or classifier is empty. `eegrid list` shows the names.")
    if len(spec) > LONGEST_SPEC:
        raise InputError(
            f"'{spec[:40]}…' is longer than {LONGEST_SPEC:,} characters. Use --grid FILE.py."
        )
    if max(_depths(spec)) > DEEPEST_SPEC or len(re.findall(r"[|+]", spec)) > DEEPEST_SPEC:
        raise InputError(
            f"'{spec[:40]}…' has more than {DEEPEST_SPEC} operators or levels of brackets. "
            "Use --grid FILE.py."
        )
    return spec.strip()


def _depths(text: str) -> list[int]:
    depths, depth = [], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        depths.append(depth)
    return depths or [0]


def _read_name(name: str) -> Pipeline:
    name = name.strip()
    for separator, combine in (("+", side_by_side), ("_", in_sequence)):
        depths = _depths(name)
        cuts = [at for at, c in enumerate(name) if c == separator and not depths[at]]
        if cuts:
            parts = [name[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(name)], strict=True)]
            if len(parts) > DEEPEST_SPEC:
                raise InputError(f"'{name[:40]}…' has more than {DEEPEST_SPEC} steps.")
            return combine(*map(_read_name, parts))
    if name.startswith("(") and name.endswith(")"):
        return _read_name(name[1:-1])
    if name == "raw":
        return Pipeline()
    for named in catalogue.STEPS:
        if (arguments := named.read(name)) is not None:
            return in_sequence(named.load()(**arguments))
    raise InputError(f"There is no step '{name}'. {_hint(name, catalogue.STEPS)}")


def _hint(name: str, classes: tuple[catalogue.NamedClass, ...]) -> str:
    """Suggest the nearest name, with the user's own numbers where they fit."""
    numbers = re.findall(r"\d+", name)
    choices = {}
    for named in classes:
        blanks = re.sub(r"\d+", "{}", named.example)
        own = blanks.format(*numbers) if blanks.count("{}") == len(numbers) else ""
        example = own if named.read(own) is not None else named.example
        choices[example.lower()] = choices[named.class_name.lower().removesuffix("classifier")] = (
            example
        )
    found = nearest(name, choices)
    return (f"Did you mean '{choices[found]}'? " if found else "") + "See `eegrid list`."
