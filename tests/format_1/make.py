"""How release 4d00384 wrote these files from simulated data: python -m tests.format_1.make FOLDER

The files beside this script came from its FOLDER/kept. They are never made again: every later
version must open them as they are. A new format gets a folder of its own.
"""

import contextlib
import json
import shutil
import sys
import warnings
from pathlib import Path

import h5py
import numpy as np

import eegrid
from common.model_files.model_file import ModelFile
from common.problems.simulation import write_edf, write_notice, write_table
from eegrid import Grid, Stack
from seizure.simulate import SimulatedSubject, write_subjects

ELECTRODES = ("F3", "F4", "C3", "C4", "O1")
RATE_HZ, SECONDS = 32, 40
# Between them, the cells hold every step and classifier of eegrid's own that needs no oneDAL.
CLIP_STEPS = (
    "fft-with-time-freq-corr-1-4-r16-usf+time-freq-correlation-1-4-r16-us+dwtdb1stats+mfcc"
    "+time-correlation-r16-us+freq-correlation-1-4-nofft-us+fft_band1-4hz_magphase"
    "+resample16_unit-scale_corr-mat_upper+unit-scale-feat_corr-mat_eigenvalues"
    "+fft_slice1-3_mag_log10+at32hz_notch10_bandpass1-8_resample16hz_reref-average_stats"
    "+bipolar-c1-c2_bandpower_fill-silence_standardscaler_pca-n-components2+rocket2"
)
NETWORK = "-s1-k2-d3-f1-l4-e1"
RECORDINGS = {"data": "recordings/manifest.csv"}
CAPS = {"problem": "montages", "options": {"most-windows": 2}, **RECORDINGS}
GRIDS = {
    "seizure": [
        {"data": "clips", "pipelines": [CLIP_STEPS], "classifiers": ["rf2"]},
        {
            "data": "clips",
            "ensembles": [Stack(("gen_stats", "et2"), ("cov_tangent", "lr"))],
            "calibrate": True,
        },
    ],
    "seizure-events": [
        {
            "problem": "seizure-events",
            "pipelines": ["bandpower"],
            "classifiers": ["lr"],
            "options": {"step-s": 2},
            **RECORDINGS,
        }
    ],
    "bursts": [
        {
            "problem": "bursts",
            "pipelines": ["msrocket4"],
            "options": {"channel": "F4-C4", "label": "sz", "test-step-s": 2},
            **RECORDINGS,
        }
    ],
    "grading": [
        {
            "problem": "grading",
            "pipelines": ["neonatal55_supervector-g1-v0.5"],
            "options": {"channel": "F4-C4", "sequence-length": 2},
            **RECORDINGS,
        }
    ],
    "montages": [
        {
            "pipelines": ["regions1_stats+zero-fill_stats+interpolate_stats", "stats"],
            "classifiers": ["lr"],
            **CAPS,
        },
        {
            "pipelines": ["raw"],
            "classifiers": [
                f"inception{p}{NETWORK}"
                for p in ("", "-average", "-rocket", "-continuous", "-head", "-spline")
            ],
            **CAPS,
        },
    ],
}


def write_recordings(folder, rate_hz=RATE_HZ):
    write_notice(folder)
    rows = [("file", "subject", "label", "annotations")]
    time_s = np.arange(SECONDS * rate_hz) / rate_hz
    for number in range(7):
        rng, name = np.random.default_rng(number), f"Simulated_{number}"
        rhythm = np.sin(2 * np.pi * 5 * time_s) * (abs(time_s - 20) < 8) * (1 + number % 2)
        signals = rng.normal(0, 10, (5, len(time_s))) + np.outer([5, 30, 10, 0, 20], rhythm)
        write_edf(folder / f"{name}.edf", signals, rate_hz, ELECTRODES)
        write_table(folder / f"{name}.tsv", [("onset", "duration", "label"), (12, 16, "sz")])
        rows.append(
            (f"{name}.edf", name, *(("ab"[number % 2], f"{name}.tsv") if number else ("", "")))
        )
    write_table(folder / "manifest.csv", rows)


def probabilities(model, data):
    """What a model file gives for some data, as the cache then holds it."""
    is_bursts = ModelFile(model).card.problem == "bursts"
    cache = Path("scratch-cache")
    options = {"channel": "F4-C4"} if is_bursts else {}
    Grid(settings={"data-cache-dir": cache}, data=data, options=options).predict(models=model)
    (path,) = cache.glob("predictions/*/*.h5")
    with h5py.File(path) as hdf5:
        values = hdf5["probabilities"][()]
    shutil.rmtree(cache)
    return values


def main(kept):
    subject = SimulatedSubject("Simulated", 3, RATE_HZ, 3, (17, 18), interictal=12, test=3)
    write_subjects(Path("clips"), (subject,))
    write_recordings(Path("recordings"))
    (kept / "models").mkdir(parents=True)
    expected = {"models": {}}
    for problem, grids in GRIDS.items():
        for grid in grids:
            Grid(**grid).cross_validate()
            for path in Grid(**grid).train().files:
                name = f"{problem}-{len(expected['models'])}.eegrid"
                shutil.copy(path, kept / "models" / name)
                expected["models"][name] = probabilities(path, grid["data"]).round(7).tolist()
    Grid(**GRIDS["seizure-events"][0]).predict()
    expected["results"] = [
        {name: row[name] for name in ("problem", "pipeline", "classifier", "score")}
        for row in eegrid.results(csv="results.csv").results
    ]
    for pattern in (
        "features/Simulated_0/bandpower-*",
        "folds/*/*",
        "rules/*/*",
        "predictions/*/*",
    ):
        path = min(Path("data-cache").glob(pattern))
        (kept / path).parent.mkdir(parents=True)
        shutil.copy(path, kept / path)
    shutil.move(kept / "data-cache", kept / "cache")
    shutil.copytree("results", kept / "runs")
    shutil.copytree("recordings", kept / "recordings")
    shutil.copytree("clips", kept / "clips", ignore=shutil.ignore_patterns("*ictal*"))
    (kept / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    folder = Path(sys.argv[1]).absolute()
    folder.mkdir()
    with contextlib.chdir(folder), warnings.catch_warnings(action="ignore"):
        main(folder / "kept")
