"""What every problem in the catalogue must do. A new one needs only its data written here."""

import csv
import os
import shutil
import sys
from pathlib import Path

import h5py
import mne
import numpy as np
import pytest

import eegrid
from common.data.folds import recording_names
from eegrid import Grid
from eegrid.names import catalogue
from seizure.simulate import write_clip
from tests.recordings import data_of, write_edf
from tests.support import command, read_clip, run_process

ELECTRODES, RATE_HZ, SUBJECTS = ["F3", "F4", "C3", "C4", "O1"], 32, 40
CELL = {"pipelines": ["bandpower"], "classifiers": ["lr"]}


def simulated(rng, is_on):
    """A second for each flag, with a rhythm of 5 Hz in those that are on."""
    time_s = np.arange(len(is_on) * RATE_HZ) / RATE_HZ
    rhythm = np.outer([60, 10, 30, -40, 0], np.sin(10 * np.pi * time_s) * np.repeat(is_on, RATE_HZ))
    return rng.normal(0, 10, rhythm.shape) + rhythm


def write_clips(rng, shuffled):
    latencies = [*range(0, 24, 2)] * 10
    for kind, clips in {"ictal": latencies, "interictal": [None] * 120, "test": [None] * 5}.items():
        for number, latency_s in enumerate(clips):
            level = (
                rng.integers(3) if shuffled else 0 if latency_s is None else 1 + (latency_s > 15)
            )
            path = Path(f"data/Simulated/Simulated_{kind}_segment_{number + 1}.mat")
            write_clip(path, simulated(rng, [level]), RATE_HZ, latency_s)


def write_labelled(rng, shuffled):
    truth = np.arange(SUBJECTS + 1) % 2
    labels = [*(rng.permutation(truth[1:]) if shuffled else truth[:-1]), ""]
    for number, is_on in enumerate(truth):
        write_edf(Path(f"data/{number}.edf"), simulated(rng, [is_on] * 16), RATE_HZ, ELECTRODES)
    rows = (f"{number}.edf,Simulated_{number},{label}" for number, label in enumerate(labels))
    Path("data/manifest.csv").write_text("\n".join(["file,subject,label", *rows]))


def write_annotated(rng, shuffled, *, slots, slot_s, marked_s, share):
    """Annotations `on` and `off` in the slots of six recordings, and a seventh to predict."""
    rows = ["file,subject,annotations"]
    for number in range(7):
        truth = rng.permutation(np.arange(slots) < share * slots)
        labels = rng.permutation(truth) if shuffled else truth
        is_on = np.outer(truth, np.arange(slot_s) < marked_s).ravel()
        marks = [(slot_s * n, marked_s, "on") for n in np.flatnonzero(labels).tolist()]
        marks += [
            (slot_s * n, marked_s, "off") for n in np.flatnonzero(~labels).tolist() if slot_s == 1
        ]
        write_edf(
            Path(f"data/{number}.edf"),
            simulated(rng, is_on),
            RATE_HZ,
            ELECTRODES,
            annotations=marks,
        )
        rows.append(f"{number}.edf,Simulated_{number}," + (f"{number}.edf" if number else ""))
    Path("data/manifest.csv").write_text("\n".join(rows))


def annotated(**layout):
    return lambda rng, shuffled: write_annotated(rng, shuffled, **layout)


# For each problem: its data, its settings, and the range of scores that chance gives there.
CASES = {
    "trials": (annotated(slots=60, slot_s=1, marked_s=1, share=0.5), {}, (0.38, 0.62)),
    "labels": (write_labelled, {}, (0.2, 0.8)),
    "seizure": (write_clips, {}, (0.35, 0.65)),
    "seizure-events": (
        annotated(slots=16, slot_s=150, marked_s=10, share=0.1),
        {"label": "on", "step-s": 2},
        (0, 0.45),
    ),
    "bursts": (
        annotated(slots=60, slot_s=2, marked_s=2, share=0.5),
        {"label": "on", "channel": "F3", "test-step-s": 2, "train-step-s": 2},
        (-0.25, 0.25),
    ),
    "grading": (write_labelled, {"channel": "F4-C4", "sequence-length": 1}, (0.1, 0.75)),
    "montages": (write_labelled, {}, (0.2, 0.8)),
}


@pytest.fixture(params=catalogue.problem_classes(), ids=lambda kind: kind.name)
def kind(request):
    return request.param


def grid_of(kind, *, shuffled=False):
    write, options, _ = CASES[kind.name]
    write(np.random.default_rng(0), shuffled)
    return Grid(problem=kind.name, data="data", options=options, **CELL)


def test_no_group_lies_on_both_sides_and_each_row_is_scored_once(kind):
    data = data_of("data", kind(grid_of(kind).options))
    (dataset,) = data.all_labelled(eegrid.Pipeline()).values()
    folds = data.folds(dataset)
    assert len(folds) > 1
    for fold in folds:
        columns = [dataset.groups]
        if dataset.timeline:
            columns += [
                recording_names(dataset.timeline),
                dataset.timeline.column(lambda r: r.subject),
            ]
        for column in columns:
            assert not set(column[fold.train]) & set(column[fold.test])
    assert (
        sorted(np.concatenate([fold.test for fold in folds]))
        == np.flatnonzero(dataset.scored).tolist()
    )


def test_shuffled_labels_score_as_chance_does(kind):
    """A forest can learn its training rows by heart, so any leak would show."""
    grid = grid_of(kind, shuffled=True)
    (row,) = Grid(**vars(grid) | {"classifiers": ["et10"]}).cross_validate().results
    least, most = CASES[kind.name][2]
    assert least <= row["score"] <= most


def test_true_labels_are_learnt_and_a_warm_run_computes_nothing(kind):
    grid = grid_of(kind)
    cold = grid.cross_validate()
    assert cold.results[0]["score"] > 0.9
    assert grid.predict().tasks["computed"]
    warm = grid.cross_validate()
    assert (warm.results, warm.tasks["computed"]) == (cold.results, 0)
    assert (grid.train().tasks["computed"], grid.predict().tasks["computed"]) == (0, 0)
    assert "data:image/png" in eegrid.report().files[0].read_text()


def test_a_saved_model_predicts_the_same_in_a_new_process(kind):
    grid = grid_of(kind)
    here = [path.read_bytes() for path in grid.predict().files]
    Path("elsewhere").mkdir()
    shutil.copy(grid.train().files[0], "elsewhere/model.eegrid")
    channel = [f"--channel={name}" for key, name in grid.options.items() if key == "channel"]
    predict = command("predict", "--model", "model.eegrid", "--data", "../data", *channel, "--json")
    outcome = run_process(predict, cwd="elsewhere").json
    assert outcome["tasks"]["cached"] == 0
    assert [Path(path).read_bytes() for path in outcome["files"]] == here


WATCHED = """
import os, sys
import eegrid, numpy as np

def refuse(event, arguments):
    writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    starts = event.startswith(("subprocess.", "os.exec", "os.fork", "os.posix_spawn", "os.system"))
    if writes or starts or event == "os.mkdir":
        os.write(2, repr((event, arguments)).encode())
        os._exit(3)

sys.addaudithook(refuse)
model = eegrid.load(sys.argv[1])
if len(sys.argv) == 2:
    found = model.predict_proba(np.load("clips.npy"))
else:
    found = model.predict_recording(sys.argv[2], options=eval(sys.argv[3])).probabilities
print(found.tolist())
"""


def unlabelled_recording(kind):
    return Path("data", "0.edf" if CASES[kind.name][0] is not write_labelled else f"{SUBJECTS}.edf")


def test_a_loaded_model_predicts_the_same_and_writes_and_starts_nothing(kind, tmp_path):
    """Its forest has to be compiled anew, since numba is given an empty folder."""
    grid = Grid(
        **vars(grid_of(kind)) | {"pipelines": ["bandpass2-9_bandpower"], "classifiers": ["et9"]}
    )
    grid.predict()
    (entry,) = Path("data-cache").glob("predictions/*/*.h5")
    options = {name: value for name, value in grid.options.items() if name == "channel"}
    given = [unlabelled_recording(kind), repr(options)] if kind.name != "seizure" else []
    np.save("clips.npy", [read_clip(path)["data"] for path in sorted(Path().glob("data/*/*test*"))])
    program = [sys.executable, "-B", "-c", WATCHED, grid.train().files[0], *given]
    finished = run_process(program, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "numba")})
    assert finished.status == 0, finished.err
    with h5py.File(entry) as hdf5:
        np.testing.assert_array_equal(finished.json, hdf5["probabilities"])


def test_a_loaded_model_decides_for_a_recording_as_predict_does(kind):
    grid = grid_of(kind)
    model, path = eegrid.load(grid.train().files[0]), unlabelled_recording(kind)
    if kind.name == "seizure":
        with pytest.raises(eegrid.InputError, match="takes clips"):
            model.predict_recording(path)
        return
    written = grid.predict().files[0]
    rows = list(
        csv.DictReader(
            written.read_text("utf-8-sig").splitlines(), delimiter=",\t"[written.suffix == ".tsv"]
        )
    )
    raw = mne.io.read_raw_edf(path, verbose="error")
    options = {name: value for name, value in grid.options.items() if name == "channel"}
    array = {"rate": RATE_HZ, "unit": "V", "channels": ELECTRODES[::-1]}
    ways = [(path, {}), (raw, {}), *[(raw.get_data()[::-1], array)] * (kind.name != "trials")]
    for recording, about in ways:
        found = model.predict_recording(recording, options=options, **about)
        if "onset" in rows[0]:
            assert len(found.events) == len(rows) > 1
            for event, row in zip(found.events, rows, strict=True):
                assert event.onset_s == pytest.approx(float(row["onset"]))
                assert event.duration_s == pytest.approx(float(row.get("duration", 1)))
                assert event.label == row.get("prediction", model.classes_[1])
                assert 0.5 < event.confidence <= 1
        else:
            (row,) = rows
            assert (
                found.label == int(row.get("prediction") or row.get("grade") or row["label"]) == 0
            )
            assert found.is_certain
            assert found.confidence > 0.9


@pytest.mark.parametrize("name", ["trials", "labels", "seizure-events", "bursts"])
def test_data_without_a_problem_is_told_the_one_that_fits(name, cli):
    marks = {"trials": "T1", "seizure-events": "Seizure", "bursts": "burst"}
    signals = simulated(np.random.default_rng(0), [0] * 9)
    write_edf(
        Path("data/a/1.edf"),
        signals,
        RATE_HZ,
        ELECTRODES,
        annotations=[(1, 2, marks.get(name, ""))],
    )
    if name in marks:
        cli("cv", "--data", "data/a").assert_refused(f"--problem {name}.")
        Path("data/manifest.csv").write_text("file,subject,annotations\na/1.edf,Ann,a/1.edf")
    else:
        shutil.copytree("data/a", "data/b")
    cli("cv", "--data", "data").assert_refused(f"--problem {name}.")
    assert "Pass --problem" not in cli("cv", "--data", "data", "--problem", "seizure").err


@pytest.mark.parametrize("name", ["trials", "labels"])
def test_the_general_problems_have_a_demo(name):
    outcome = eegrid.demo(name)
    assert outcome.results[0]["score"] > 0.8
    page = outcome.files[-1].read_text()
    assert "This data is simulated" in page
    assert "Confusion matrix" in page
