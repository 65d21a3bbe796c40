"""The user's columns, as labels, features and folds. All data is simulated."""

from pathlib import Path

import h5py
import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import eegrid
from eegrid import BandPower, Columns, Dataset, EegridWarning, Grid, InputError, Stats
from eegrid.names.specs import as_pipeline
from tests.recordings import dataset_of, noise, write_edf
from tests.support import card_of, no_unpickling, read_csv
from tests.trials import QUICK_CELL, dataset, in_given_order, trials, validated

X, Y, WHO, RUNS = trials(effect=0)
AGES = np.random.default_rng(0).normal(50, 5, len(Y)) + 20 * Y
SITES = np.array(["Cork", "Graz", "Oslo"])[np.arange(len(Y)) // 24]
COLUMNS = {"Age in_years": AGES, "site": SITES, "session": RUNS}
LEAKS = pytest.mark.filterwarnings("ignore:.*open to leaks")


def with_columns(**more):
    return dataset(X, Y, subjects=WHO, recordings=RUNS, columns=COLUMNS | more)


def label(heading, **more):
    return {"columns": {"label": heading}, **more}


def write_bids():
    rows = ["participant_id\tgroup\tage"]
    for subject in range(4):
        stem = Path(f"bids/sub-{subject}/eeg/sub-{subject}_task-cue")
        write_edf(Path(f"{stem}_eeg.edf"), noise(2, 64, 100, subject), 100, ["C3", "C4"])
        events = [f"{2 + 3 * n}\t0\tstimulus\t{11 + n % 2}\t0.{n + 1}" for n in range(20)]
        events += ["3\t0\tresponse\t99\tn/a"]
        Path(f"{stem}_events.tsv").write_text(
            "\n".join(["onset\tduration\ttrial_type\tvalue\trt", *events])
        )
        rows.append(f"sub-{subject}\t{'ab'[subject % 2]}\t{30 + subject}")
    Path("bids/participants.tsv").write_text("\n".join(rows))


def write_text(name, heading, values):
    signals = noise(2, len(values) // 100, 100, len(name))
    rows = (
        f"{n / 100},{a:.3f},{b:.3f},{v}"
        for n, (a, b, v) in enumerate(zip(*signals, values, strict=True))
    )
    Path(name).write_text("\n".join([f"time,C3 (uV),C4 (uV),{heading}", *rows]))


# The label


@pytest.mark.parametrize(
    "options", [{"label": "11,12"}, label("value", label="11,12"), label("Value", label="stimulus")]
)
def test_a_column_of_events_gives_the_classes(options):
    write_bids()
    examples = dataset_of("bids", "trials", end_s=2, **options)
    assert examples.classes == ("11", "12")
    assert np.bincount(examples.labels).tolist() == [40, 40]
    assert examples.columns["rt"][:3].tolist() == [0.1, 0.2, 0.3]
    assert examples.columns["age"][::20].tolist() == [30, 31, 32, 33]


def test_a_column_of_participants_labels_each_of_their_trials_or_their_recording():
    write_bids()
    examples = dataset_of("bids", "trials", end_s=2, **label("group", label="stimulus"))
    assert (examples.classes, examples.labels.tolist()) == (("a", "b"), ([0] * 20 + [1] * 20) * 2)
    assert dataset_of("bids", "labels", **label("group")).classes == ("a", "b")


@pytest.mark.parametrize("problem", ["trials", "labels"])
def test_an_unknown_column_is_refused_with_those_that_exist(problem, cli):
    write_bids()
    finished = cli("cv", "--problem", problem, "--data", "bids", "--column", "label=valu")
    finished.assert_refused("no column 'valu'", "Did you mean 'value'", "'group', 'age'", "'rt'")


def test_a_model_remembers_which_column_its_labels_were_from():
    write_bids()
    options = label("value", **{"label": "11,12", "end-s": 2})
    (model,) = Grid(data="bids", problem="trials", options=options, **QUICK_CELL).train().files
    with pytest.warns(EegridWarning, match="was trained on 4 of these 4"):
        outcome = Grid(data="bids").score_models(model)
    assert outcome.data["examples"] == 80
    assert len(read_csv(Grid(data="bids").predict(models=model).files[0])) == 80


@pytest.mark.parametrize(
    ("values", "classes", "options"),
    [
        (np.repeat(["rest", "task"] * 3, 200), ("rest", "task"), {}),
        (np.repeat([0, 3] * 3, 200), ("0", "3"), {}),
        (np.outer([5, 7] * 3, np.arange(200) == 9).ravel(), ("5", "7"), {"end_s": 1}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*holds text")
def test_a_column_of_a_text_recording_gives_the_trials_and_is_no_eeg(values, classes, options):
    write_text("a.csv", "Mood", values)
    examples = dataset_of("a.csv", "trials", **label("mood"), **options)
    assert (examples.classes, examples.labels.tolist()) == (classes, [0, 1] * 3)
    assert examples.sources[0].layout.channel_names == ("C3", "C4")


def test_a_column_with_a_number_for_each_sample_gives_each_window_its_mean():
    force = np.random.default_rng(0).normal(20, 5, 1200).round(2)
    write_text("a.csv", "force (uV)", force)
    examples = dataset_of("a.csv", "trials", label_kind="numbers", window_s=2, **label("force"))
    np.testing.assert_allclose(examples.labels, force.reshape(6, 200).mean(axis=1), atol=1e-6)
    assert examples.sources[0].layout.channel_names == ("C3", "C4")


def test_a_recording_that_lacks_the_column_is_one_to_predict():
    Path("data").mkdir()
    write_text("data/a.csv", "state", np.repeat([1, 2] * 4, 200))
    write_text("data/new.csv", "other", np.zeros(600, int))
    options = label("state", **{"window-s": 2})
    grid = Grid(data="data", problem="trials", split="blocks", options=options, **QUICK_CELL)
    with pytest.warns(EegridWarning, match="no column 'state' for new.csv"):
        rows = read_csv(grid.predict().files[0])
    assert [row["recording"] for row in rows] == ["new"] * 3


def test_labels_takes_a_recordings_own_column_only_if_it_has_one_value():
    write_text("a.csv", "state", np.repeat([1, 2], 400))
    with pytest.raises(InputError, match=r"needs one label.*'1', '2'.*--problem trials"):
        dataset_of("a.csv", "labels", **label("state"))


def epochs_with_metadata():
    n, info = np.arange(40), mne.create_info(["C3", "C4"], 64, "eeg")
    table = pd.DataFrame({"condition": 1 + n % 2, "Subject": n // 10})
    volts = 1e-6 * X[:40, :2] * (1 + n % 2)[:, None, None]
    events = np.c_[500 * n, 0 * n, 0 * n + 1]
    return mne.EpochsArray(
        volts, info, events, event_id={"picture": 1}, metadata=table, verbose="error"
    )


def test_the_metadata_of_epochs_gives_classes_and_subjects_in_files_and_in_memory():
    epochs = epochs_with_metadata()
    epochs.save("a-epo.fif", verbose="error")
    examples = dataset_of(
        "a-epo.fif", "trials", columns={"label": "condition", "subject": "subject"}
    )
    assert (examples.classes, np.bincount(examples.labels).tolist()) == (("1", "2"), [20, 20])
    assert len(examples.group_names) == 4
    data = Dataset.from_mne(epochs, subjects="subject", labels="Condition")
    assert "classes 1, 2; 4 subjects" in repr(data)
    by_option = validated(Dataset.from_mne(epochs, subjects="Subject"), options=label("condition"))
    assert validated(data).results[0]["score"] == by_option.results[0]["score"] == 1


def test_a_heading_that_the_metadata_lacks_and_a_code_without_a_name_are_not_passed_over():
    epochs = epochs_with_metadata()
    with pytest.warns(EegridWarning, match="has a column 'patient', so that is taken for the name"):
        Dataset.from_mne(epochs, subjects="patient")
    with pytest.raises(InputError, match=r"no column 'kind'.*'condition', 'Subject'"):
        Dataset.from_mne(epochs, labels="kind")
    epochs.events[:, 2] = epochs.metadata["condition"]
    assert Dataset.from_mne(epochs).classes == ("2", "picture")


def test_arrays_work_under_labels_and_are_scored_and_predicted_by_recording():
    who = np.arange(72) // 6
    y = np.where(who < 10, who % 2, None)
    data = dataset(X * (1 + who % 2)[:, None, None], y, subjects=who)
    grid = Grid(data=data, problem="labels", **QUICK_CELL)
    outcome = grid.cross_validate()
    assert outcome.results[0]["score"] == 1
    assert [row[-2:] for row in outcome.tables[0]["rows"]] == [["5", "0"], ["0", "5"]]
    rows = read_csv(grid.predict().files[0])
    assert [(row["subject"], row["prediction"]) for row in rows] == [("10", "0"), ("11", "1")]
    model = eegrid.load(grid.train().files[0])
    found = model.predict_recording(np.hstack(list(2 * X[66:])), rate=64)
    assert (found.label, found.confidence) == (1, pytest.approx(float(rows[1]["probability_1"])))
    with pytest.raises(
        InputError, match="one label for each recording, but 'Ann' has both 0 and 1"
    ):
        validated(dataset(X, Y, subjects=WHO), problem="labels")


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        ("labels", {"most-windows": 2}, "'most-windows' has no effect"),
        ("labels", {"window-s": 0.5}, "window-s does not cut further"),
        ("trials", {"times": "clock"}, "'times' has no effect"),
        ("trials", {"rate": 100}, "'rate' has no effect"),
        ("trials", {"columns": {"subject": "site"}}, "'columns' has no effect"),
    ],
)
def test_a_setting_without_effect_on_arrays_is_refused(problem, options, words):
    data = dataset(X, np.arange(72) // 24 % 2, subjects=WHO, columns=COLUMNS)
    with pytest.raises(InputError, match=words):
        validated(data, problem=problem, options=options)


# Features


def test_columns_are_features_as_scikit_learn_would_make_them():
    outcome = validated(with_columns(), pipelines=[Stats() + Columns(["age-in-years", "site"])])
    one_hot = SITES[:, None] == np.unique(SITES)
    features = np.c_[Stats().transform(X), AGES, one_hot]
    plain = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
    expected = cross_val_predict(
        plain, features, Y, groups=WHO, cv=LeaveOneGroupOut(), method="predict_proba"
    )
    np.testing.assert_allclose(in_given_order(outcome), expected, atol=1e-6)
    assert outcome.results[0]["score"] > 0.95


def test_its_name_stands_for_it():
    for step in (Columns("age"), Columns(["age", "sex"]), Columns("site", as_categories=True)):
        assert as_pipeline(step.get_name()).pipeline == as_pipeline(repr(step)).pipeline == (step,)


def test_a_model_needs_no_pickle_and_asks_for_its_columns_again():
    pipeline = "bandpass4-20_(cov_tangent+columns-age-in-years.site)"
    (path,) = Grid(data=with_columns(), pipelines=[pipeline], classifiers=["lr"]).train().files
    assert card_of(path)["pickled"] == []
    with no_unpickling():
        model = eegrid.load(path)
    new = {"age_in_years": [45, 75], "SITE": "Graz"}
    assert model.predict(X[:2], columns=new).tolist() == [0, 1]
    rows = read_csv(Grid(data=dataset(X[:2], columns=new)).predict(models=path).files[0])
    expected = model.predict_proba(dataset(X[:2], columns=new))[:, 1]
    np.testing.assert_allclose([float(row["probability_1"]) for row in rows], expected)
    with pytest.raises(InputError, match=r"no column 'age-in-years'.*columns="):
        model.predict(X[:2])
    with pytest.raises(InputError, match=r"no column 'site'.*'age_in_years'"):
        Grid(data=dataset(X[:2], columns={"age_in_years": 3})).predict(models=path)
    with pytest.warns(EegridWarning, match="has 'Rome', but the model knows only 'Cork'"):
        model.predict(X[:2], columns=new | {"SITE": "Rome"})


def test_a_manifests_columns_are_features_and_editing_one_computes_only_those_again():
    def write(first_age):
        ages = [first_age, *(f"{30 + 40 * (n % 2) + n},5" for n in range(1, 9))]
        rows = [f"{n}.edf;{n};{'ab'[n % 2] if n < 8 else ''};{ages[n]}" for n in range(9)]
        Path("m.csv").write_text("\n".join(["file;subject;label;age", *rows]))

    for number in range(9):
        write_edf(Path(f"{number}.edf"), noise(2, 8, 64, number), 64, ["C3", "C4"])
    write("30")
    grid = Grid(
        data="m.csv", problem="labels", pipelines=["stats+columns-age"], classifiers=["et20"]
    )
    grid.cross_validate()
    before = set(Path("data-cache/features").glob("*/*"))
    write("31")
    grid.cross_validate()
    (new,) = set(Path("data-cache/features").glob("*/*")) - before
    assert new.name.startswith("columns-age")
    (row,) = read_csv(grid.predict().files[0])
    found = eegrid.load(grid.train().files[0]).predict_recording("8.edf", columns={"age": 38.5})
    assert found.probabilities[:, 1].mean() == pytest.approx(float(row["probability_b"]))


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ([*AGES[:-1], "old"], "must hold numbers, but has 'old' for example 71"),
        ([*AGES[:-1], np.inf], "must hold numbers, but has inf"),
        ([np.nan, *AGES[1:]], "has no value for example 0"),
        (Y, "holds the labels themselves"),
        (AGES[:5], "72 examples, but the column 'x' is shaped"),
    ],
)
def test_a_column_that_is_no_feature_is_refused(cells, words):
    with pytest.raises(InputError, match=words):
        validated(with_columns(x=cells), pipelines=["stats+columns-x"])


def test_other_misuses_of_the_step_are_refused():
    with pytest.raises(InputError, match="holds the labels themselves"):
        validated(
            with_columns(g=np.where(Y, "a", "b")),
            pipelines=["columns-g"],
            options=label("g", label="x=a,y=b"),
        )
    with pytest.raises(InputError, match="steps before it would have no effect"):
        validated(with_columns(), pipelines=[BandPower() | Columns("site")])
    with pytest.raises(InputError, match="Use it in a Grid"):
        Columns("age").transform(X)
    with pytest.raises(InputError, match="several headings as one list"):
        Columns("age", "sex")


def test_export_writes_the_columns():
    grid = Grid(data=with_columns(), pipelines=["stats+categories-session"])
    rows = read_csv(grid.export("f.csv").files[0])
    assert [row["site"] for row in rows] == SITES.tolist()
    assert [float(row["categories-session:session=1"]) for row in rows] == (RUNS == 1).tolist()
    with h5py.File(grid.export("f.h5").files[0]) as hdf5:
        np.testing.assert_array_equal(hdf5["metadata/Age in_years"], AGES)
        assert hdf5["metadata/site"].asstr()[()].tolist() == SITES.tolist()
    assert grid.export("f.hkl").files[0].exists()


# Folds


def test_fold_by_holds_out_whole_values_and_warns_if_that_divides_a_subject():
    found = validated(with_columns(), options={"fold-by": "Site"}).predictions()
    assert (found["group"] == SITES).all()
    assert len({*zip(found["fold"], SITES, strict=True)}) == len({*found["fold"]}) == 3
    with pytest.warns(EegridWarning, match="divides the subject.* 'Ann', 'Bob', 'Cy'"):
        found = validated(with_columns(), options={"fold-by": "session"}).predictions()
    assert (found["fold"] == 1 + RUNS).all()
    assert eegrid.results().results[0]["split"] == "column(session)"
    with pytest.warns(EegridWarning, match="was trained on"):
        assert (
            Grid(data=with_columns())
            .score_models(Grid(data=with_columns()).train(best=True).files)
            .results
        )


def test_fold_by_serves_a_model_for_each_subject_and_a_splitter():
    by_session = {"options": {"fold-by": "session"}}
    assert (
        len(validated(with_columns(), split="recordings", **by_session).results[0]["targets"]) == 3
    )
    found = validated(with_columns(), split=LeaveOneGroupOut(), options={"fold-by": "site"})
    assert found.predictions()["fold"].tolist() == (1 + np.arange(72) // 24).tolist()


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"options": {"fold-by": "town"}}, "no column 'town' for fold-by.*'site', 'session'"),
        ({"options": {"fold-by": "one"}}, "at least two values of 'one'"),
        ({"options": {"fold-by": "gaps"}}, "no value for example 3"),
        ({"options": {"fold-by": "site"}, "split": "subjects"}, "would have no effect"),
    ],
)
def test_a_column_that_makes_no_folds_is_refused(given, words):
    gaps = np.where(np.arange(72) == 3, None, SITES)
    with pytest.raises(InputError, match=words):
        validated(with_columns(one="x", gaps=gaps), **given)
