"""The user's files and eegrid's do not collide, and nor do two outputs. All data is simulated."""

import sys
import tomllib
from pathlib import Path

import pytest
from setuptools import find_packages

from common.io.atomic import distinct_names
from eegrid import EegridWarning, Grid
from tests.recordings import noise, write_edf, write_manifest
from tests.support import ROOT, command, run_process

GRID = """
    from seizure.transforms import Stats
    from wave import TREES  # the user's, though Python has one too
    pipelines, classifiers = [Stats()], [f"rf{TREES}", "lr"]
    """


def test_no_file_beside_a_grid_file_hides_anything(project):
    for name in ("common", "random", "grading", "sklearn", "numba", "signal", "queue"):
        project.write(f"grids/{name}.py", "raise SystemExit('imported')")
    grid = project.write("grids/seizure.py", GRID)
    project.write("grids/wave.py", "TREES = 3")
    found = run_process([Path(sys.executable).with_name("eegrid"), "cv", "--grid", grid, "--json"])
    assert {row["classifier"] for row in found.json["results"]} == {"rf3", "lr"}


def test_importing_a_neighbour_named_as_our_package_names_it(project, cli):
    project.write("grids/common.py", "TREES = 3")
    grid = project.write("grids/grid.py", "from common import TREES")
    cli("cv", "--grid", grid).assert_refused("grids/common.py", "Rename it")


@pytest.mark.parametrize("name", ["common.py", "grading.py"])
def test_a_file_that_hides_our_package_from_a_script_is_named(project, name):
    project.write(name, "")
    run_process(command("list")).assert_refused(name, "hides eegrid's package")
    script = run_process([sys.executable, "-c", "from eegrid import Grid"])
    assert f"{name} hides eegrid's package" in script.err


def test_recordings_with_like_names_each_get_their_events():
    for n in range(2):
        write_edf(f"{n}.edf", noise(2, 60, seed=n), annotations=[(20, 20, "seizure")])
    names = ["night 1", "night-1", "रानी", "रीना", "sub-01_eeg", "sub-01_ieeg"]
    for n, name in enumerate(names):
        write_edf(f"{name}.edf", noise(2, 20, seed=9 + n))
    manifest = write_manifest("0.edf,A,0.edf", "1.edf,B,1.edf", *(f"{n}.edf,C," for n in names))
    grid = Grid(data=manifest, problem="seizure-events", pipelines=["stats"], classifiers=["lr"])
    with pytest.warns(EegridWarning, match="go by night-1-2"):
        files = grid.predict().files
    expected = {"night-1", "night-1-2", *names[2:]}
    assert {path.name.removesuffix("_events.tsv") for path in files} == expected


def test_names_stay_apart_and_usable_on_windows():
    names = ["a", "A", "a-2", "CON", "nul.x", "console"]
    assert distinct_names(names) == ["a", "A-3", "a-2", "CON-", "nul-.x", "console"]


def test_a_wheel_holds_all_our_packages_and_no_others(tmp_path):
    options = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    ours = {
        name for name in find_packages(str(ROOT)) if not name.startswith(("tests", "benchmarks"))
    }
    for name in (*ours, "eegrid-demo", "eegrid_notes"):
        (folder := tmp_path.joinpath(*name.split("."))).mkdir(parents=True, exist_ok=True)
        (folder / "__init__.py").touch()
    assert set(find_packages(include=options["packages"]["find"]["include"])) == ours
