"""Recordings with one label each: from a manifest, class folders or a competition's files."""

from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import eegrid
from eegrid import EegridWarning, Grid, InputError
from tests.recordings import dataset_of, noise, write_edf
from tests.support import read_csv
from tests.trials import QUICK_CELL, held_out, validated

OF_ARRAYS = {"rate": 64, "unit": "uV"}
own_subjects = pytest.mark.filterwarnings("ignore:No subjects are given")


def signal(number, classes=2, effect=2.0):
    """Recordings differ in length, and are louder the higher their class."""
    return noise(2, 8 + number % 5 * 2, 64, number) * (1 + effect * (number % classes))


def save(path, number, **given):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    np.save(path, signal(number, **given))


def write_competition(table="id,target", test_folder="test", classes=("0", "1")):
    for number in range(1, 19):
        save(
            f"data/{'train' if number < 13 else test_folder}/{number:03}.npy",
            number,
            classes=len(classes),
        )
    rows = (f"{number},{classes[number % len(classes)]}" for number in range(1, 13))
    Path("data/train.csv").write_text("\n".join([table, *rows]))


def submitted(sample, **given):
    Path("sample.csv").write_text(sample)
    grid = Grid(problem="labels", data="data", options=OF_ARRAYS | given, **QUICK_CELL)
    (path,) = grid.predict(sample_submission="sample.csv").files
    return path.read_text().splitlines()


def test_a_recording_is_scored_by_the_mean_of_its_windows():
    rows = ["file,subject,label"]
    for number in range(20):
        write_edf(Path(f"{number}.edf"), signal(number, effect=0.03), 64, ["left", "right"])
        rows.append(f"{number}.edf,{number // 2},{'ab'[number % 2]}")
    Path("manifest.csv").write_text("\n".join(rows))
    outcome = validated("manifest.csv", problem="labels")
    found = held_out(outcome)["all"]
    by_fold = {}
    for recording, own in found.timeline.by_recording():
        assert len(own) == (8 + int(recording.name) % 5 * 2) // 4
        (fold,) = set(found.rows.folds[own])
        by_fold.setdefault(fold, []).append(
            (int(recording.name) % 2, found.probabilities[own, 1].mean())
        )
    expected = np.mean([roc_auc_score(*zip(*each, strict=True)) for each in by_fold.values()])
    assert (len(by_fold), outcome.results[0]["score"]) == (5, pytest.approx(expected))
    assert 0.5 < expected < 1
    assert sum(int(count) for row in outcome.tables[0]["rows"] for count in row[3:]) == 20
    assert "Confusion matrix" in eegrid.report().files[0].read_text()


@pytest.mark.parametrize("within", ["", "train/"])
def test_a_folder_has_a_subfolder_for_each_class(within, cli):
    """As the Bonn set comes: one column of numbers in each file, and names that repeat."""
    for number in range(15):
        path = Path(
            f"data/{within}{'ZOS'[number % 3]}/{number // 3}.TXT"
            if number < 12
            else f"data/test/{number}.txt"
        )
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savetxt(path, signal(number, classes=3)[0])
    Path(f"data/{within}Z/README.txt").write_text("Simulated.")
    data = ("--problem", "labels", "--data", "data", "--rate", 64, "--unit", "uV", "--json")
    finished = cli("cv", *data, "--pipeline", "bandpower", "--classifier", "rf20")
    assert "each of the 12 labelled files counts as its own subject" in finished.err
    assert finished.json["results"][0]["score"] == 1
    rows = read_csv(cli("predict", *data, "--best").json["files"][0])
    assert [(row["recording"], row["prediction"]) for row in rows] == [
        ("12", "Z"),
        ("13", "O"),
        ("14", "S"),
    ]


@own_subjects
def test_a_class_may_be_called_test():
    for number in range(4):
        save(f"data/{('control', 'test')[number % 2]}/{number}.npy", number)
    assert dataset_of("data", "labels", **OF_ARRAYS).classes == ("control", "test")


@own_subjects
@pytest.mark.parametrize(
    ("table", "test_folder", "data"),
    [
        ("id,target", "test", "data"),
        ("EEG_ID,Abnormal", "train", "data/train.csv"),
        ("filename,class", "test_eegs", "data"),
    ],
)
def test_a_competitions_ids_lead_to_its_files(table, test_folder, data):
    write_competition(table, test_folder)
    rows = read_csv(
        Grid(problem="labels", data=data, options=OF_ARRAYS, **QUICK_CELL).predict().files[0]
    )
    assert [(row["recording"], row["prediction"]) for row in rows] == [
        (f"{n:03}", str(n % 2)) for n in range(13, 19)
    ]


def test_a_competition_may_have_subjects_a_test_table_and_the_same_ids_on_both_sides():
    for number in range(8):
        save(f"data/train/{number}.npy", number)
        save(f"data/test/{number}.npy", 101 + number)
    rows = (f"{n // 2},{n},{'ab'[n % 2]},7" for n in range(8))
    Path("data/train.csv").write_text("\n".join(["patient_id,eeg_id,label,age", *rows]))
    Path("data/test.csv").write_text("eeg_id\n0\n1\n2")
    assert dataset_of("data", "labels", **OF_ARRAYS).group_names == ("0", "1", "2", "3")
    assert submitted("eeg_id,label\n2,a\n0,a\n1,a") == ["eeg_id,label", "2,b", "0,b", "1,a"]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("id,sex,age\n1,f,30", "'sex', 'age' in .* could be the label.*--column label="),
        ("id,label\n1,a\n99,b", "Line 3 of train.csv: No recording in .* is named '99'"),
        ("id,label,subject\n1,a,\n2,b,x", "Line 2 of train.csv: The subject is missing"),
    ],
)
def test_a_faulty_table_of_ids_names_its_cause(table, words):
    write_competition()
    Path("data/train.csv").write_text(table)
    with pytest.raises(InputError, match=words):
        dataset_of("data", "labels", **OF_ARRAYS)


@own_subjects
def test_a_sample_submission_keeps_its_ids_order_and_headings():
    write_competition(classes=("-1", "1"))
    ids = ["018", "13", "015.npy", "test/014.npy", "016", "017"]
    truth = [0, 1, 1, 0, 0, 1]

    def filled(headings, cells, delimiter=","):
        lines = submitted("\n".join([headings, *(f"{each}{delimiter}{cells}" for each in ids)]))
        assert lines[0] == headings
        assert [line.split(delimiter)[0] for line in lines[1:]] == ids
        return np.array([line.split(delimiter)[1:] for line in lines[1:]], float)

    assert filled("Id,Predicted", "-1").ravel().tolist() == [2 * each - 1 for each in truth]
    chances = filled("Id,Predicted", "0.5").ravel()
    assert (chances.round().tolist(), len(set(chances))) == (truth, 6)
    np.testing.assert_array_equal(filled("Id;Probability", "0", ";").ravel(), chances)
    np.testing.assert_allclose(filled("Id,class_1,class_-1", "0,0"), np.c_[chances, 1 - chances])


@own_subjects
def test_a_sample_submission_of_several_classes():
    write_competition(classes=("seizure", "lpd", "other"))
    sample = "eeg_id,other_vote,lpd_vote,seizure_vote\n" + "".join(
        f"{n},0.3,0.3,0.3\n" for n in range(13, 19)
    )
    values = np.array([line.split(",")[1:] for line in submitted(sample)[1:]], float)
    assert values.argmax(axis=1).tolist() == [2 - n % 3 for n in range(13, 19)]
    with pytest.warns(EegridWarning, match="does not ask for 5 of the predictions"):
        assert submitted("answer,id\nother,13.0") == ["answer,id", "lpd,13.0"]


@own_subjects
@pytest.mark.parametrize(
    ("sample", "words"),
    [
        ("id,label\n13,a\n99,a", "asks for '99'"),
        ("id,a,b,d\n13,0,0,0", "'d' in .* names none of the classes"),
        ("id,probability\n13,0.5", "one column of probabilities, but there are 3 classes"),
        ("id\n13", "is no sample submission"),
    ],
)
def test_a_sample_that_cannot_be_filled_is_refused_before_any_work(sample, words):
    write_competition(classes="abc")
    with pytest.raises(InputError, match=words):
        submitted(sample)
    assert not Path("data-cache").exists()


@own_subjects
def test_a_sample_of_zeros_gets_the_class_and_says_how_to_get_the_probability():
    write_competition()
    with pytest.warns(EegridWarning, match="For the probability of '1', write 0.5"):
        assert submitted("id,target\n" + "".join(f"{n},0\n" for n in range(13, 19)))[1] == "13,1"


def test_recordings_may_differ_in_channels_rate_and_voltage_and_the_run_says_so(cli):
    rows = ["file,subject,label"]
    for number in range(6):
        labels = ["x", "y", "z", "extra"][: 4 if number else 3]
        rate_hz, factor = (32, 1e-6) if number == 5 else (64, 1)
        write_edf(
            Path(f"{number}.edf"), factor * noise(len(labels), 8, rate_hz, number), rate_hz, labels
        )
        rows.append(f"{number}.edf,{number},{number % 2}")
    Path("manifest.csv").write_text("\n".join(rows))
    finished = cli("cv", "--problem", "labels", "--data", ".", "--pipeline", "stats", "--json")
    assert finished.json["results"]
    for words in (
        "Left out 'EXTRA'",
        "5.edf: 32 Hz is upsampled",
        "5.edf: a standard deviation of 3e-05 µV",
    ):
        assert words in finished.err


@pytest.mark.parametrize(
    ("name", "recordings", "least"), [("schizophrenia", 84, 0.9), ("eegmat", 60, 0.8)]
)
def test_real_recordings_are_told_apart(real_data, name, recordings, least):
    outcome = Grid(problem="labels", data=real_data / name, classifiers=["lrC0.1"]).cross_validate()
    assert len(held_out(outcome)["all"].timeline.recordings) == recordings
    assert outcome.results[0]["score"] > least


@own_subjects
@pytest.mark.parametrize("folders", [("train", "val", "test"), ("train", "train", "eval")])
def test_the_folders_of_a_split_are_no_classes(folders):
    for number in range(12):
        save(f"data/{folders[number % 3]}/{('healthy', 'sick')[number % 2]}/{number}.npy", number)
    examples = dataset_of("data", "labels", **OF_ARRAYS)
    assert examples.classes == ("healthy", "sick")
    assert len(examples.sources) == 8


@own_subjects
def test_a_lone_column_of_probabilities_names_its_class():
    write_competition(classes=("abnormal", "normal"))
    with pytest.warns(EegridWarning, match="gets the probability of 'normal'"):
        submitted("id,label\n" + "".join(f"{number},0.5\n" for number in range(13, 19)))
