"""The catalogue, described for people."""

import inspect

from eegrid.grids.auto import AUTO, SUMMARY
from eegrid.grids.built_in import GRIDS
from eegrid.names import catalogue
from eegrid.names.specs import as_classifier, as_pipeline


def list_names() -> dict[str, list[dict[str, str]]]:
    """List the built-in steps, classifiers, grids and problems, as `eegrid list` does.

    Returns
    -------
    dict
        A list of rows under each of `steps`, `classifiers`, `grids` and `problems`. Every row has a
        `name` and a `summary`. A step or a classifier also has the Python `expression` that its
        name stands for, and a problem has its `splits` and `settings`.

    Examples
    --------
    >>> from eegrid import list_names
    >>> row = list_names()["steps"][1]
    >>> row["name"], row["expression"]
    ('slice1-48', 'Slice(1, 48)')
    """
    problems = catalogue.problem_classes()
    return {
        "steps": [
            {
                "name": step.example,
                "expression": repr(as_pipeline(step.example).pipeline[0]),
                "summary": step.summary or _first_line(step.load()),
            }
            for step in catalogue.STEPS
        ],
        "classifiers": [
            {
                "name": c.example,
                "expression": as_classifier(c.example).expression,
                "summary": c.summary,
            }
            for c in catalogue.CLASSIFIERS
        ],
        "grids": [
            {"name": AUTO, "summary": SUMMARY},
            *({"name": name, "summary": grid.summary} for name, grid in GRIDS.items()),
        ],
        "problems": [
            {
                "name": p.name,
                "splits": ", ".join(p.splitter_class.splits),
                "settings": ", ".join(p.options_class.names()),
                "summary": _first_line(p),
            }
            for p in problems
        ],
    }


def _first_line(kind: type) -> str:
    return (inspect.getdoc(kind) or "").partition("\n")[0]
