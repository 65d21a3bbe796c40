"""What programs may rely on. A line of public_surface.txt, once released, is never removed."""

import importlib
import inspect
from pathlib import Path

import typer

import eegrid
from eegrid.cli.commands import app
from eegrid.grids.built_in import GRIDS
from eegrid.names import catalogue
from eegrid.settings import Settings

PINNED = Path(__file__).with_name("public_surface.txt")
MODULES = ("eegrid", "eegrid.cache", "eegrid.nn")
METHODS = {
    "eegrid.Step": "process transform fit apply get_name get_params set_params",
    "eegrid.Dataset": "from_mne",
    "eegrid.LearningStep": "learn",
    "eegrid.Batch": "with_data",
    "eegrid.Grid": "cross_validate train predict score_models explain export why",
    "eegrid.Outcome": "to_frame predictions figures",
    "eegrid.Model": "predict predict_proba predict_recording score stream",
    "eegrid.Stream": "push gap",
    "eegrid.Montage": "of standard from_mne pick",
    "eegrid.RegionNetwork": "fit predict predict_proba",
    "eegrid.nn.RegionPooling": "forward features weights",
}


def takes_arguments(value):
    """A user never makes an error or a stream, and so gives those no arguments."""
    return not (isinstance(value, type) and issubclass(value, Exception | eegrid.Stream))


def arguments(name, function):
    """A line for each, with its place if it has one, so that adding another changes no line."""
    yield name
    if not takes_arguments(function):
        return
    parameters = (p for p in inspect.signature(function).parameters.values() if p.name != "self")
    for place, p in enumerate(parameters, start=1):
        default = "" if p.default is p.empty else f"={p.default!r}"
        yield f"{name}: {'keyword' if p.kind is p.KEYWORD_ONLY else place} {p.name}{default}"


def python_names():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            yield from arguments(path, value)
            for method in METHODS.get(path, "").split():
                yield from arguments(f"{path}.{method}", getattr(value, method))
    yield "common.pipeline.Pipeline"
    assert importlib.import_module("common.pipeline").Pipeline is eegrid.Pipeline
    for name in importlib.import_module("seizure.transforms").__all__:
        yield f"seizure.transforms.{name}"


def options(name, command):
    for inner, subcommand in getattr(command, "commands", {}).items():
        yield from options(f"{name} {inner}", subcommand)
    for parameter in command.params:
        yield from (f"{name} {option}" for option in (*parameter.opts, *parameter.secondary_opts))


def settings(owner, kind):
    for field in kind.model_fields.values():
        yield f"setting of {owner}: {field.alias}={field.default}"


def catalogue_names():
    yield from settings("all", Settings)
    for problem in catalogue.problem_classes():
        yield from settings(problem.name, problem.options_class)
        yield from (f"split of {problem.name}: {split}" for split in problem.splitter_class.splits)
        cell = f"{problem.default_pipeline} {problem.default_classifier}"
        yield f"default of {problem.name}: {problem.splitter_class.splits[0]} {cell}"
    yield from (f"grid: {name}" for name in GRIDS)
    contents = eegrid.list_names()
    for row in (*contents["steps"], *contents["classifiers"]):
        yield f"name: {row['name']} is {row['expression']}"


def surface():
    return {*python_names(), *options("eegrid", typer.main.get_command(app)), *catalogue_names()}


def test_the_public_names_and_options_are_the_pinned_ones():
    pinned, found = set(PINNED.read_text(encoding="utf-8").splitlines()), surface()
    assert not pinned - found, "Programs rely on these. Keep them working."
    assert not found - pinned, f"These would be public for good. If so, add them to {PINNED.name}."
