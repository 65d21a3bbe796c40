"""Each public name explains all of its parameters, and its examples run."""

import doctest
import importlib
import inspect
import re

import pytest

from tests.test_public_surface import METHODS, MODULES, takes_arguments


def public_names():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            yield pytest.param(value, id=path)
            for method in METHODS.get(path, "").split():
                yield pytest.param(getattr(value, method), id=f"{path}.{method}")


@pytest.mark.parametrize("value", list(public_names()))
def test_its_docstring_names_its_parameters_and_its_examples_run(value):
    text = inspect.cleandoc(value.__doc__)
    assert text.partition("\n")[0].endswith((".", "?"))
    if takes_arguments(value):
        described = " ".join(re.findall(r"^([\w*, ]+?)(?: :.*)?$", text, re.MULTILINE))
        parameters = inspect.signature(value).parameters.keys() - {"self"}
        assert parameters <= set(re.findall(r"\w+", described))
    examples = doctest.DocTestParser().get_doctest(text, {"__name__": "example"}, "", None, 0)
    assert not doctest.DocTestRunner().run(examples).failed
