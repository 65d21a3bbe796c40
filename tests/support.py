"""What many tests need: a project folder, and the command in a process of its own."""

import contextlib
import csv
import json
import signal
import subprocess
import sys
import textwrap
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import eegrid

ROOT = Path(__file__).resolve().parents[1]
QUICK = ("--pipeline", "stats", "--classifier", "rf5")


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status in (0, 1), self.err
        return json.loads(self.out)

    def assert_refused(self, *words):
        assert self.status == 2, self.err
        assert not self.out
        assert "Traceback" not in self.err
        assert sum(line.startswith("Error: ") for line in self.err.splitlines()) == 1, self.err
        for word in words:
            assert word in self.err


@dataclass
class Project:
    folder: Path

    @property
    def data(self):
        return self.folder / "clips"

    @property
    def cache(self):
        return self.folder / "cache"

    def clip(self, kind, number, subject="Sim_1"):
        return self.data / subject / f"{subject}_{kind}_segment_{number}.mat"

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(textwrap.dedent(text))
        return path

    def entries(self, section="*"):
        return {path: path.stat().st_mtime_ns for path in self.cache.glob(f"{section}/*/*.h5")}

    def set(self, **settings):
        path = self.folder / "SETTINGS.json"
        changes = {name.replace("_", "-"): value for name, value in settings.items()}
        path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def command(*arguments):
    return [sys.executable, "-m", "eegrid", *map(str, arguments)]


def restore_ctrl_c():
    """Let a child process hear Ctrl-C, which a shell hides from jobs in the background."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def run_process(arguments, **options):
    done = subprocess.run(arguments, capture_output=True, text=True, timeout=500, **options)
    return Finished(done.returncode, done.stdout, done.stderr)


def read_clip(path):
    return {name: value for name, value in loadmat(path).items() if not name.startswith("__")}


def edit_clip(path, **changes):
    """Each change is a function of the old value; one that returns None removes the variable."""
    variables = read_clip(path)
    variables |= {name: change(variables.get(name)) for name, change in changes.items()}
    savemat(path, {name: value for name, value in variables.items() if value is not None})


def read_csv(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def read_submission(path):
    rows = read_csv(path)
    return [r["clip"] for r in rows], np.array([[r["seizure"], r["early"]] for r in rows], float)


def loaded_probabilities(model, data):
    """What `eegrid.load` gives for the test clips, or the first recording, of tests/format_1."""
    loaded = eegrid.load(model)
    if clips := sorted(data.glob("*/*_test_*.mat")):
        return loaded.predict_proba([read_clip(path)["data"] for path in clips])
    options = {"channel": "F4-C4"} if "of bursts" in repr(loaded) else {}
    return loaded.predict_recording(data / "Simulated_0.edf", options=options).probabilities


@contextlib.contextmanager
def no_unpickling():
    def fail(*arguments, **options):
        raise AssertionError("Something was unpickled.")

    with pytest.MonkeyPatch.context() as patch:
        for name in ("pickle.loads", "pickle.load", "common.model_files.pickles.loads"):
            patch.setattr(name, fail)
        yield


def edit_archive(path, name, change):
    """Replace one file of a model's archive. `change` gets its bytes; None removes it."""
    with zipfile.ZipFile(path) as archive:
        parts = {each: archive.read(each) for each in archive.namelist()}
    parts[name] = change(parts.get(name))
    with zipfile.ZipFile(path, "w") as archive:
        for each, content in parts.items():
            if content is not None:
                archive.writestr(each, content)


def card_of(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("card.json"))
