"""What every problem in the catalogue must do. A new one needs only its data written here."""

import csv
import json
import os
import shutil
import sys
import types
from pathlib import Path

import h5py
import mne
import numpy as np
import pytest

import eegrid
from common.data.folds import recording_names
from common.problems.scorings.base import Scoring
from eegrid import Grid
from eegrid.names import catalogue
from seizure.simulate import write_clip
from tests.recordings import data_of, write_edf
from tests.support import ROOT, command, read_clip, read_csv, run_process
from tests.test_docs import examples

ELECTRODES, RATE_HZ, SUBJECTS = ["F3", "F4", "C3", "C4", "O1"], 32, 40
NUMBERS = {"label-kind": "numbers"}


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


def write_json(rng, shuffled):
    Path("data").mkdir()
    for number in range(7):
        truth = np.arange(40) % 2
        fields = {"trials": [simulated(rng, [is_on] * 4).tolist() for is_on in truth]}
        if number:
            fields["labels"] = (rng.permutation(truth) if shuffled else truth).tolist()
        Path(f"data/{number}.json").write_text(json.dumps(fields))


def write_strengths(rng, shuffled):
    """Each recording's number is the logarithm of its rhythm's strength. The first has none."""
    truth = rng.uniform(0, 2, SUBJECTS + 1).round(3)
    labels = ["", *(rng.permutation(truth[1:]) if shuffled else truth[1:])]
    for number, level in enumerate(truth):
        signals = simulated(rng, [np.exp(level)] * 16)
        write_edf(Path(f"data/{number}.edf"), signals, RATE_HZ, ELECTRODES)
    rows = (f"{number}.edf,Simulated_{number},{label}" for number, label in enumerate(labels))
    Path("data/manifest.csv").write_text("\n".join(["file,subject,label", *rows]))


def write_trial_strengths(rng, shuffled):
    rows = ["file,subject,annotations"]
    for number in range(7):
        truth = rng.uniform(0, 2, 60).round(3)
        labels = rng.permutation(truth) if shuffled else truth
        marks = [(onset_s, 1, str(label)) for onset_s, label in enumerate(labels)]
        signals = simulated(rng, np.exp(truth))
        write_edf(Path(f"data/{number}.edf"), signals, RATE_HZ, ELECTRODES, annotations=marks)
        rows.append(f"{number}.edf,Simulated_{number}," + (f"{number}.edf" if number else ""))
    Path("data/manifest.csv").write_text("\n".join(rows))


# For each problem, and each further kind of label: its data, its settings, and chance's scores.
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
    "trials of numbers": (write_trial_strengths, NUMBERS, (-0.6, 0.05)),
    "labels of numbers": (write_strengths, NUMBERS, (-1.5, 0.1)),
    "json-trials": (write_json, {}, (0.3, 0.6)),
    "overlap": (write_strengths, {}, (-0.5, 0.4)),
}
OF_THE_MANUAL = {"json-trials": "JsonTrials", "overlap": "Overlap"}
BUILT_IN = [
    kind.name + (" of numbers" if number else "")
    for kind in catalogue.problem_classes()
    for number in range(len(kind.scoring_classes))
]
in_another_process = pytest.mark.parametrize("case", BUILT_IN, indirect=True)


@pytest.fixture(params=[*BUILT_IN, *OF_THE_MANUAL])
def case(request, monkeypatch):
    """A name in `CASES`. The examples of the manual are entered in this process's catalogue."""
    if request.param in OF_THE_MANUAL:
        module = types.ModuleType("manual")
        monkeypatch.setitem(sys.modules, "manual", module)
        exec("".join(examples(ROOT / "docs/contributing.md")), vars(module))
        path = f"manual.{OF_THE_MANUAL[request.param]}"
        monkeypatch.setitem(catalogue._PROBLEMS, request.param, path)
    return request.param


def problem_of(case):
    return catalogue.problem(case.split()[0], CASES[case][1])


def grid_of(case, *, shuffled=False):
    (write, options, _), problem = CASES[case], problem_of(case)
    write(np.random.default_rng(0), shuffled)
    model = "ridge" if problem.scoring.label_kind == "numbers" else "lr"
    cell = {"pipelines": ["bandpower"], "classifiers": [model]}
    return Grid(problem=problem.name, data="data", options=options, **cell)


def test_no_group_lies_on_both_sides_and_each_row_is_scored_once(case):
    data = data_of(grid_of(case).data, problem_of(case))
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


def test_shuffled_labels_score_as_chance_does(case):
    """A forest can learn its training rows by heart, so any leak would show."""
    grid = grid_of(case, shuffled=True)
    (row,) = Grid(**vars(grid) | {"classifiers": ["et10"]}).cross_validate().results
    least, most = CASES[case][2]
    assert least <= row["score"] <= most


def test_true_labels_are_learnt_and_a_warm_run_computes_nothing(case):
    grid = grid_of(case)
    cold = grid.cross_validate()
    assert cold.results[0]["score"] > 0.9
    assert grid.predict().tasks["computed"]
    warm = grid.cross_validate()
    assert (warm.results, warm.tasks["computed"]) == (cold.results, 0)
    assert (grid.train().tasks["computed"], grid.predict().tasks["computed"]) == (0, 0)
    page = eegrid.report().files[0].read_text()
    assert "bandpower" in page
    assert "data:image/png" in page or type(problem_of(case).scoring).charts is Scoring.charts


@pytest.mark.filterwarnings("ignore:(No control applies|The permutation test.* whole events)")
def test_every_check_can_be_made_and_every_figure_printed(case):
    grid = grid_of(case)
    if case != "seizure":
        highest_hz = 48 if case == "json-trials" else 12  # whose loader says 128 Hz
        grid = Grid(**vars(grid) | {"options": grid.options | {"highest-hz": highest_hz}})
    outcome = grid.cross_validate(controls=True, permutations=2, learning_curve=True)
    assert outcome.learning_curve[-1]["score"] == pytest.approx(
        outcome.results[0]["score"], abs=0.05
    )
    assert [row for row in outcome.controls if not row["at_chance"]] == []
    if problem_of(case).scoring.goes_by_labels:
        assert max(outcome.permutation["scores"]) < 0.85 < outcome.permutation["score"]
    files = eegrid.report(figures="paper").files
    for table in (path for path in files if path.suffix == ".csv"):
        assert {table.with_suffix(".pdf"), table.with_suffix(".svg")} <= set(files)
        assert read_csv(table), table
    assert "cross-validated in" in Path("paper/methods.txt").read_text()


@in_another_process
def test_a_saved_model_predicts_the_same_in_a_new_process(case):
    grid = grid_of(case)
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
    found = model.predict_recording(sys.argv[2], options=eval(sys.argv[3]))
    found = found.probabilities if found.numbers is None else found.numbers[:, None]
print(found.tolist())
"""


def takes_recordings(case):
    return any(loader.takes_recordings for loader in problem_of(case).loaders)


def unlabelled_recording(case):
    return Path("data", "0.edf" if CASES[case][0] is not write_labelled else f"{SUBJECTS}.edf")


@in_another_process
def test_a_loaded_model_predicts_the_same_and_writes_and_starts_nothing(case, tmp_path):
    """Its forest has to be compiled anew, since numba is given an empty folder."""
    grid = Grid(
        **vars(grid_of(case)) | {"pipelines": ["bandpass2-9_bandpower"], "classifiers": ["et9"]}
    )
    grid.predict()
    (entry,) = Path("data-cache").glob("predictions/*/*.h5")
    options = {name: value for name, value in grid.options.items() if name == "channel"}
    given = [unlabelled_recording(case), repr(options)] if takes_recordings(case) else []
    np.save("clips.npy", [read_clip(path)["data"] for path in sorted(Path().glob("data/*/*test*"))])
    program = [sys.executable, "-B", "-c", WATCHED, grid.train().files[0], *given]
    finished = run_process(program, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "numba")})
    assert finished.status == 0, finished.err
    with h5py.File(entry) as hdf5:
        np.testing.assert_array_equal(finished.json, hdf5["probabilities"])


def test_a_loaded_model_decides_for_a_recording_as_predict_does(case):
    grid = grid_of(case)
    model, path = eegrid.load(grid.train().files[0]), unlabelled_recording(case)
    if not takes_recordings(case):
        with pytest.raises(eegrid.InputError, match="predict_proba"):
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
    ways = [
        (path, {}),
        (raw, {}),
        *[(raw.get_data()[::-1], array)] * (not case.startswith("trials")),
    ]
    for recording, about in ways:
        found = model.predict_recording(recording, options=options, **about)
        if problem_of(case).scoring.label_kind == "numbers":
            answers = [event.label for event in found.events] or [found.label]
            assert answers == pytest.approx([float(row["prediction"]) for row in rows], abs=1e-4)
        elif "onset" in rows[0]:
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


@pytest.mark.parametrize("case", ["json-trials", "overlap"], indirect=True)
def test_a_problem_refuses_a_score_and_a_kind_of_label_that_it_would_ignore(case):
    with pytest.raises(eegrid.InputError, match="has a score of its own"):
        catalogue.problem(case, {"score": "r2"})
    other = "classes" if case == "overlap" else "numbers"
    with pytest.raises(eegrid.InputError, match=f"cannot predict {other}"):
        catalogue.problem(case, {"label-kind": other})


@pytest.mark.parametrize("name", ["trials", "labels", "numbers"])
def test_the_general_problems_have_a_demo(name):
    outcome = eegrid.demo(name)
    assert outcome.results[0]["score"] > 0.8
    page = outcome.files[-1].read_text()
    assert "This data is simulated" in page
    assert ("Predicted against true" if name == "numbers" else "Confusion matrix") in page
