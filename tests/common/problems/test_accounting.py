"""What a run says of its data: what it uses and leaves out, odd voltages, and who is who."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import eegrid
from common.data.timeline import RecordingInfo, Timeline
from common.problems.scorings.events import unbroken_runs
from eegrid import EegridWarning, Grid, InputError
from tests.recordings import (
    dataset_of,
    noise,
    patch,
    source_of,
    windows_of,
    write_edf,
    write_fif,
    write_manifest,
)

CELL = ("--pipeline", "stats", "--classifier", "lr", "--jobs", "1")
LABELS = ("--problem", "labels", "--data", "manifest.csv")
SCALP = ["F3", "F4", "C3", "C4", "O1"]


def write_labelled(subjects, labels="ab", more=()):
    for n in range(len(subjects)):
        write_edf(f"{n}.edf", noise(6, 12, seed=n), labels=[*SCALP, "ECG"])
    rows = (f"{n}.edf,{who},{labels[n % len(labels)]}" for n, who in enumerate(subjects))
    return write_manifest(*rows, *more, header="file,subject,label")


def test_a_run_says_once_what_it_uses_and_its_result_and_report_keep_that(cli):
    write_edf("new.edf", noise(5, 12, seed=9), labels=SCALP)
    write_labelled("AABBCC", more=["new.edf,D,"])
    finished = cli("cv", *LABELS, *CELL, "--json")
    headline = "6 recordings, 3 subjects, 18 examples, 5 channels."
    left_out = [
        "1 of 7 recordings, which lack a label and so are only to predict: new.edf.",
        "The channel ECG: not EEG by name.",
    ]
    assert [finished.err.count(line) for line in (headline, *left_out)] == [1, 1, 1]
    assert finished.json["data"]["left_out"] == left_out
    (page,) = cli("report", "--json").json["files"]
    assert all(line in Path(page).read_text() for line in (headline, *left_out))


def test_many_files_with_one_fault_give_one_message(cli):
    write_labelled(range(500))
    for n in range(500):
        Path(f"{n}.edf").write_bytes(Path(f"{n}.edf").read_bytes()[:-50])
    finished = cli("cv", *LABELS, *CELL, "--dry-run")
    assert (finished.err.count("Warning"), "499 more" in finished.err) == (1, True)
    for n in range(500):
        Path(f"{n}.edf").unlink()
    finished = cli("cv", *LABELS, *CELL)
    finished.assert_refused("0.edf does not exist", "499 more")
    assert len(finished.err.splitlines()) == 1


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize(
    "problem", ["seizure-events", "bursts", "trials", "labels", "montages", "grading"]
)
def test_every_problem_warns_of_a_voltage_that_is_not_eegs_in_prediction(problem, factor):
    write_fif("a_raw.fif", factor * noise(5, 300), SCALP)
    options = {"bursts": {"channel": ["F4"]}, "trials": {"window_s": 4}}.get(problem, {})
    with pytest.warns(EegridWarning) as warned:
        source_of("a_raw.fif", problem, **options)
    assert any("is not that of EEG" in str(each.message) for each in warned)


def test_only_the_recordings_with_such_a_voltage_are_named():
    for name, factor in {"right": 1, "large": 1e6, "small": 1e-6}.items():
        write_fif(f"{name}_raw.fif", factor * noise(5, seed=len(name) + (factor > 1)), SCALP)
    rows = (f"{name}_raw.fif,{name},seizure" for name in ("right", "large", "small"))
    with pytest.warns(EegridWarning) as warned:
        dataset_of(write_manifest(*rows, header="file,subject,label"))
    named = [str(each.message).partition(":")[0] for each in warned]
    assert named == ["large_raw.fif", "small_raw.fif"]


def test_a_garbled_unit_is_named_and_the_user_can_give_it():
    write_edf("a.edf", noise(), unit=".V")
    with pytest.raises(InputError, match=r"only '\.V'.*--unit"):
        windows_of("a.edf")
    np.testing.assert_allclose(windows_of("a.edf", unit="uV")[1][0], noise()[:, :256], atol=0.01)


@pytest.mark.parametrize("is_in_row", [False, True])
def test_the_users_unit_overrides_a_wrong_one(is_in_row):
    write_edf("a.edf", noise(), unit="V")
    data = write_manifest("a.edf,A,uV", header="file,subject,unit") if is_in_row else "a.edf"
    with pytest.warns(EegridWarning, match="says that its unit is V, but it is read in uV"):
        windows = windows_of(data, **{} if is_in_row else {"unit": "uV"})[1]
    np.testing.assert_allclose(windows[0], noise()[:, :256], atol=0.01)


def test_subjects_that_differ_in_zeros_or_a_prefix_are_named_and_kept_together():
    manifest = write_labelled(["01", "1", "sub-03", "03", "S4", "S04", "P-007", "P-7", "10", "100"])
    with pytest.warns(
        EegridWarning, match="'01' and '1', 'sub-03' and '03', 'S4' and 'S04', 'P-007' and 'P-7'\\."
    ):
        dataset = dataset_of(manifest, "labels")
    assert dataset.groups[::3].tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4, 5]


def test_labels_that_differ_in_zeros_are_named_and_one_class():
    with pytest.warns(EegridWarning, match="labels differ .* '1' and '01', '2' and '02'"):
        assert dataset_of(write_labelled("ABCD", ["1", "2", "01", "02"]), "labels").classes == (
            "1",
            "2",
        )


def test_subjects_of_arrays_that_look_alike_are_named():
    data = eegrid.Dataset(
        noise(8, 2).reshape(8, 2, -1),
        [0, 1] * 4,
        rate=128,
        unit="uV",
        subjects=["1", "01", "2", "3"] * 2,
    )
    with pytest.warns(EegridWarning, match="'01' and '1'|'1' and '01'"):
        Grid(data=data, pipelines=["stats"], classifiers=["lr"]).cross_validate(dry_run=True)


@pytest.mark.parametrize("copy", ["under another label", "anonymised", "converted", "reordered"])
def test_the_same_signal_under_two_names_is_named(copy):
    name = "copy_raw.fif" if copy in ("converted", "reordered") else "copy.edf"
    manifest = write_labelled("ABCD", more=[f"{name},{'A' if 'label' in copy else 'Z'},b"])
    if name.endswith(".fif"):
        order = slice(None, None, -1 if copy == "reordered" else 1)
        signals = np.hstack(list(windows_of("0.edf", window_s=4, step_s=4)[1]))
        write_fif(name, signals[order], SCALP[order])
    else:
        Path(name).write_bytes(Path("0.edf").read_bytes())
    if copy == "anonymised":
        patch(name, b"X X X X ", b"Y X X X ")
    what = "labels" if "label" in copy else "subjects"
    with pytest.warns(EegridWarning, match=rf"0\.edf and .*{name} are the same .* two {what}"):
        dataset_of(manifest, "labels")


def test_trials_of_one_window_with_gaps_between_are_separate_runs():
    onsets_s, zeros = np.array([0.0, 10, 20]), np.zeros(3, dtype=int)
    recording = RecordingInfo("a", 22, None, [[0, 2], [10, 12], [20, 22]])
    runs = unbroken_runs(Timeline((recording,), ("",), 2, zeros, zeros, onsets_s), np.arange(3))
    assert [run.tolist() for run in runs] == [[0], [1], [2]]


def test_clips_of_the_prediction_contest_are_sent_to_labels_where_they_run(cli):
    for n, (dog, kind) in enumerate(np.ndindex(2, 3)):
        kind = ("preictal", "interictal", "test")[kind]
        clip = {"data": noise(2, 4, 400, n), "sampling_frequency": 400.0, "sequence": 1}
        Path(f"data/Dog_{dog}").mkdir(parents=True, exist_ok=True)
        savemat(f"data/Dog_{dog}/Dog_{dog}_{kind}_segment_0001.mat", {f"{kind}_segment_1": clip})
    cli("cv", "--data", "data").assert_refused("prediction contest", "--problem labels --unit uV")
    found = cli(
        "predict", "--data", "data", "--problem", "labels", "--unit", "uV", *CELL, "--json"
    ).json
    assert (found["data"]["recordings"], found["data"]["to_predict"]) == (6, 2)
