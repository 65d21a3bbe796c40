"""Random sequences of edits, kills and runs on simulated data. No warm result may be stale.

`python -m tests.staleness 1000` runs that many sequences. Each result is compared with that of a
new process on an empty cache. eegrid's own source is edited in a copy.
"""

import compileall
import json
import os
import random
import select
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from common.own_code import PROJECT, ROOT
from tests.recordings import noise, write_edf

# What can be edited, and how likely each is. Each has two versions.
EDITS = {"parameter": 8, "helper": 8, "constant": 8, "data": 8, "annotation": 8}
EDITS |= {"scope": 5, "column": 5}
OWN_SOURCE = {
    "our step": (
        "seizure/transforms/statistics.py",
        "centred.max(axis=-1)]",
        "centred.max(axis=-1)**2]",
    ),
    "our engine": (
        "common/engine/features.py",
        "[entry.read(whole).take(wanted).at(own) for",
        "[(b := entry.read(whole).take(wanted)).with_data(abs(b.data)**0.5).at(own) for",
    ),
}
ACTIONS = {**EDITS, **dict.fromkeys(OWN_SOURCE, 1), "run": 25, "kill": 2, "restart": 1}

NOTEBOOK = """
import importlib, json, pathlib, sys
import numba
from common.cache.libraries import leaving_no_bytecode
from common.hashing import digest
from common.results.result_file import read_result
from eegrid import Columns, Context, Grid, InputError, ScaleByRecording, Stats, Step

@numba.njit
def lag():
    return LAG

class Lagged(Step):
    power: int
    def process(self, batch):
        import helper
        steps = batch.data[..., lag():] - batch.data[..., :-lag()]
        return batch.with_data(helper.reduce(abs(steps) ** self.power))

class SinceStart(Step):
    scope = "past"
    def process(self, batch):
        return batch.with_data(batch.data - batch.data[0] / 2)

print("ready", flush=True)
for line in sys.stdin:
    power, LAG, is_past, cache = json.loads(line)
    with leaving_no_bytecode():
        importlib.reload(importlib.import_module("helper"))
    settings = {"data-cache-dir": cache, "results-dir": cache + "-results"}
    placed = Stats() | SinceStart() | ScaleByRecording(past=is_past) | Context([3], past=is_past)
    cells = {"pipelines": [Lagged(power) + placed + Columns("age")], "classifiers": ["lr"]}
    grid = Grid(settings=settings, data="manifest.csv", problem="trials", jobs=1, **cells)
    try:
        outcome = grid.cross_validate()
    except InputError as error:
        print(json.dumps(str(error)), flush=True)
        continue
    (cell,) = read_result(outcome.files[0]).cells
    print(json.dumps(digest(cell.held_out["all"].probabilities.round(9).tobytes())), flush=True)
"""


class Laboratory:
    """A folder with data, a helper and a copy of eegrid, and a notebook that runs a grid there."""

    def __init__(self, folder):
        self.folder, self.notebook, self.truths, self.counts = folder, None, {}, Counter()
        self.versions = dict.fromkeys([*EDITS, *OWN_SOURCE], 0)
        for package in PROJECT:
            ignored = shutil.ignore_patterns("__pycache__")
            shutil.copytree(Path(ROOT, package), folder / "source" / package, ignore=ignored)
        compileall.compile_dir(folder / "source", quiet=1)
        (folder / "notebook.py").write_text(NOTEBOOK)
        self._write("column")
        for n in range(3):
            self._write_recording(n, 0)
            self._write_annotations(n, 0)
        self._write("helper")

    def play(self, seed):
        """Run one sequence, on a cache of its own."""
        draw, cache = random.Random(seed), f"cache{seed}"
        for action in ["run", *draw.choices(list(ACTIONS), list(ACTIONS.values()), k=6), "run"]:
            self.do(action, cache, draw.uniform(0, 0.15))
        for name in (cache, f"{cache}-results"):
            shutil.rmtree(self.folder / name, ignore_errors=True)

    def do(self, action, cache, delay_s=0.05):
        self.counts[action] += 1
        if action in self.versions:
            self.versions[action] ^= 1
            self._write(action)
        elif action == "run":
            self._check(cache)
        else:
            if action == "kill":
                self.notebook = self.notebook or self._start()
                self._ask(self.notebook, cache)
                select.select([self.notebook.stdout], [], [], delay_s)
            self.close()

    def close(self):
        if self.notebook:
            with self.notebook:
                self.notebook.kill()
        self.notebook = None

    def _check(self, cache):
        self.notebook = self.notebook or self._start()
        found = self._answer(self.notebook, cache)
        if "Restart Python" in found:
            self.counts["told to restart"] += 1
            self.close()
            self.notebook = self._start()
            found = self._answer(self.notebook, cache)
        if (state := tuple(self.versions.values())) not in self.truths:
            with self._start() as fresh:
                truth = self._answer(fresh, f"empty{len(self.truths)}")
            assert truth.isalnum(), truth
            assert truth not in self.truths.values(), "An edit changes no result."
            self.truths[state] = truth
        assert found == self.truths[state], (self.versions, found)

    def _start(self):
        environment = os.environ | {"PYTHONPATH": str(self.folder / "source")}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        process = subprocess.Popen(
            [sys.executable, "notebook.py"], cwd=self.folder, env=environment, **pipes
        )
        assert process.stdout.readline() == "ready\n"
        return process

    def _ask(self, process, cache):
        power, lag, is_past = (self.versions[each] for each in ("parameter", "constant", "scope"))
        request = [1 + power, 1 + lag, bool(is_past), cache]
        print(json.dumps(request), file=process.stdin, flush=True)

    def _answer(self, process, cache):
        self._ask(process, cache)
        return json.loads(process.stdout.readline())

    def _write(self, what):
        version = self.versions[what]
        if what == "helper":
            text = f"def reduce(x):\n    return x.{('max', 'std')[version]}(-1)\n"
            (self.folder / "helper.py").write_text(text)
        elif what == "column":
            rows = "".join(f"{n}.edf,S{n},{n}.csv,{n ** (2 + version)}\n" for n in range(3))
            (self.folder / "manifest.csv").write_text(f"file,subject,annotations,age\n{rows}")
        elif what == "data":
            self._write_recording(0, version)
        elif what == "annotation":
            self._write_annotations(1, version)
        elif what in OWN_SOURCE:
            name, *texts = OWN_SOURCE[what]
            path = self.folder / "source" / name
            assert texts[1 - version] in path.read_text()
            path.write_text(path.read_text().replace(texts[1 - version], texts[version]))
            compileall.compile_file(path, force=True, quiet=1)

    def _write_recording(self, number, version):
        write_edf(self.folder / f"{number}.edf", noise(2, 12, 32, seed=number + 9 * version), 32)

    def _write_annotations(self, number, version):
        rows = "".join(f"{s},1,{'ab'[(s // 2 + version) % 2]}\n" for s in range(10))
        (self.folder / f"{number}.csv").write_text(f"onset,duration,label\n{rows}")


def main(sequences):
    with tempfile.TemporaryDirectory() as folder:
        laboratory = Laboratory(Path(folder))
        for seed in range(sequences):
            laboratory.play(seed)
        laboratory.close()
    print(f"No stale result in {sequences} sequences over {len(laboratory.truths)} states.")
    print(dict(laboratory.counts))


if __name__ == "__main__":
    main(int(sys.argv[1]))
