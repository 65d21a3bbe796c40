import json
import os
import shutil
import sys
from pathlib import Path

import pytest

from eegrid.cli import main
from seizure.simulate import SimulatedSubject, write_subjects
from tests.support import ROOT, Finished, Project

SUBJECTS = (
    SimulatedSubject("Sim_1", 4, 100, seizures=3, seizure_s=(18, 20), interictal=30, test=12),
    SimulatedSubject("Sim_2", 3, 128, seizures=2, seizure_s=(17, 19), interictal=20, test=8),
)


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("EEGRID_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"There is no real EEG at {folder}; set EEGRID_TEST_DATA.")
    return folder.resolve()


@pytest.fixture(scope="session")
def simulated_clips(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    write_subjects(folder, SUBJECTS)
    return folder


@pytest.fixture(autouse=True)
def _work_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def project(tmp_path, simulated_clips):
    """The current folder, with Hills' three settings and one simulated subject."""
    shutil.copytree(simulated_clips / "Sim_1", tmp_path / "clips" / "Sim_1")
    settings = {"competition-data-dir": "clips", "data-cache-dir": "cache", "submission-dir": "out"}
    (tmp_path / "SETTINGS.json").write_text(json.dumps(settings))
    return Project(tmp_path)


@pytest.fixture
def two_subjects(project, simulated_clips):
    shutil.copytree(simulated_clips / "Sim_2", project.data / "Sim_2")
    return project


@pytest.fixture
def cli(capfd, monkeypatch):
    """Run the command in this process, which spares each test the imports."""

    monkeypatch.setattr("eegrid.actions.estimate._MOST_S", 0)  # a dry run need not try any task

    def run(*arguments):
        capfd.readouterr()
        monkeypatch.setattr(sys, "argv", ["eegrid", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit_:
            main()
        return Finished(exit_.value.code, *capfd.readouterr())

    return run
