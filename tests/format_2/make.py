"""Write files of the current format from simulated data: python -m tests.format_2.make FOLDER

The files beside this script came from its FOLDER/kept. They are never made again: every later
version must open them as they are. They are trained on the recordings of tests/format_1.
"""

import contextlib
import json
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
from sklearn.naive_bayes import GaussianNB

import eegrid
from eegrid import Grid, Kernels, Mean, MSRocket, Stats
from seizure.simulate import SimulatedSubject, write_subjects
from tests.format_1 import make as first

DATA = Path(first.__file__).parent


RAMP = Kernels(np.arange(-3, 4), [7], [0.5], [2], [True])
GRIDS = first.GRIDS | {
    "trials": [
        {
            "problem": "trials",
            "pipelines": ["bandpower", MSRocket(kernels=RAMP)],
            "classifiers": ["ExtraTreesClassifier(2, max_depth=1, class_weight='balanced')"],
            "data": "recordings/whole.csv",
            "options": {"window-s": 10},
        }
    ],
    "labels": [
        {
            "problem": "labels",
            "pipelines": [Stats()],
            "classifiers": ["ridge"],
            "ensembles": [Mean(("stats", GaussianNB()), ("stats", "rf2"))],
            "options": {"most-windows": 2},
            **first.RECORDINGS,
        },
        {
            "problem": "labels",
            "pipelines": ["logspectrum2-6+filterbank2-6-12_csp1+waveform8hz_erpcov1_tangent"],
            "classifiers": ["lr-unscaled", "lda"],
            "options": {"most-windows": 4},
            **first.RECORDINGS,
        },
    ],
}


def data_for(name):
    return DATA / ("clips" if name.rpartition("-")[0] == "seizure" else "recordings")


def main(kept):
    subject = SimulatedSubject("Simulated", 3, first.RATE_HZ, 3, (17, 18), interictal=12, test=3)
    write_subjects(Path("clips"), (subject,))
    shutil.copytree(DATA / "recordings", "recordings")
    rows = Path("recordings/manifest.csv").read_text().splitlines()
    Path("recordings/whole.csv").write_text("\n".join(row.rpartition(",")[0] for row in rows))
    (kept / "models").mkdir(parents=True)
    expected = {"models": {}}
    for problem, grids in GRIDS.items():
        for grid in grids:
            Grid(**grid).cross_validate()
            for path in Grid(**grid).train().files:
                name = f"{problem}-{len(expected['models'])}.eegrid"
                shutil.copy(path, kept / "models" / name)
                expected["models"][name] = (
                    first.probabilities(path, data_for(name)).round(7).tolist()
                )
    expected["results"] = [
        {name: row[name] for name in ("problem", "pipeline", "classifier", "score")}
        for row in eegrid.results(csv="results.csv").results
    ]
    shutil.copytree("results", kept / "runs")
    (kept / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    folder = Path(sys.argv[1]).absolute()
    folder.mkdir()
    with contextlib.chdir(folder), warnings.catch_warnings(action="ignore"):
        main(folder / "kept")
