"""Trials from annotated recordings, and from files of epochs."""

import itertools
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest
from mne.decoding import CSP
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy.io import savemat
from scipy.signal import butter, sosfiltfilt
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold, LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline

from common.problems.general import Trials
from eegrid import BandPass, Dataset, EegridWarning, Grid, InputError
from tests.real_tasks import dreams_manifest
from tests.recordings import dataset_of, load, noise, open_gap, write_edf
from tests.support import read_csv
from tests.trials import (
    CHANNELS,
    QUICK_CELL,
    RATE_HZ,
    dataset,
    held_out,
    in_given_order,
    trials,
    validated,
)

MARKS = [(1 + 3 * n, 2, ("T0", "T1", "T2")[n % 3]) for n in range(12)]


def write_runs(marks=MARKS, seconds=40, header="file,subject"):
    for name in "ab":
        write_edf(Path(f"{name}.edf"), noise(3, seconds, 64, ord(name)), 64, annotations=marks)
    Path("manifest.csv").write_text(f"{header}\na.edf,Ann\nb.edf,Bob")


def cut(**options):
    return dataset_of("manifest.csv", "trials", **options)


def signals_of(examples):
    return np.concatenate([s.read(chunk).data for s in examples.sources for chunk in s.chunks()])


def test_by_default_every_annotation_is_a_class_and_a_trial_has_its_extent():
    write_runs([*MARKS, (5, 1, "BAD_blink")])
    with pytest.warns(EegridWarning, match="2 of 24 labelled examples lie under a BAD mark"):
        examples = cut()
    assert (examples.classes, examples.labels.tolist()) == (("T0", "T1", "T2"), [0, 1, 2] * 8)
    first = noise(3, 40, 64, ord("a"))
    expected = [first[:, 64 * onset_s :][:, :128] for onset_s, _, _ in MARKS]
    np.testing.assert_allclose(signals_of(examples)[:12], expected, atol=0.01)


def test_trials_begin_at_the_samples_that_mne_gives_them():
    marks = [(1.507 + 2.013 * n, 0, "ab"[n % 2]) for n in range(12)]
    write_runs(marks)
    raw = mne.io.read_raw_edf("a.edf", verbose="error")
    events, _ = mne.events_from_annotations(raw, verbose="error")
    epochs = mne.Epochs(raw, events, tmin=-0.2, tmax=0.8, baseline=None, verbose="error")
    expected = 1e6 * epochs.get_data(verbose="error")[..., :64]
    np.testing.assert_allclose(signals_of(cut(start_s=-0.2, end_s=0.8))[:12], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("label", "classes", "labels"),
    [
        ("T2, t1", ("T2", "t1"), [1, 0]),
        (["T1", "T2"], ("T1", "T2"), [0, 1]),
        ("left=T1,right=T2", ("left", "right"), [0, 1]),
        ("rest=T0,move=T1+T2", ("rest", "move"), [0, 1, 1]),
        ("move=T1,T0,move=T2", ("move", "T0"), [1, 0, 0]),
        ({"rest": "T0", "move": ["T1", "T2"]}, ("rest", "move"), [0, 1, 1]),
    ],
)
def test_annotations_are_chosen_renamed_and_merged(label, classes, labels):
    write_runs()
    examples = cut(label=label)
    assert (examples.classes, examples.labels.tolist()) == (classes, labels * 8)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"label": "T1,T3"}, "No recording has the label 'T3', only 'T0', 'T1', 'T2'"),
        ({"label": "T1=left,T2=right"}, "The class comes first: left=T1"),
        ({"label": "a=T1,b=T1+T2"}, "'T1' would belong to both"),
        ({"label": "a="}, "commas between"),
        ({"label": "T1"}, "All labelled examples have the class 'T1'"),
        ({"start_s": 2, "end_s": 1}, "end-s must come after start-s"),
        ({"end_s": -1}, "before it starts"),
        ({"end_s": 100}, "No trial is left: 24 trial"),
        ({"window_s": 3}, "No trial is left"),
    ],
)
def test_settings_that_cannot_be_met_say_why(options, words):
    write_runs()
    with pytest.raises(InputError, match=words):
        cut(**options)


def test_annotations_need_one_length_or_nearly():
    write_runs([(1, 0, "a"), (5, 0, "b")])
    with pytest.raises(InputError, match=r"last 0 s.*end-s"):
        cut()
    write_runs([(1, 1, "a"), (5, 9, "b")])
    with pytest.raises(InputError, match=r"last from 1 to 9 s.*window-s"):
        cut()
    write_runs([(1, 2, "a"), (5, 2.25, "b")])
    with pytest.warns(EegridWarning, match="every trial ends after 2 s"):
        assert cut().sources[0].layout.samples == 128


def test_a_trial_past_an_end_or_across_a_gap_is_left_out_and_counted():
    write_runs(
        [(0.25, 0, "a"), (3, 0, "a"), (9.5, 0, "b"), (25, 0, "b"), (39, 0, "a"), (39.5, 0, "b")]
    )
    open_gap(Path("b.edf"), 10, 5)
    with pytest.warns(EegridWarning, match=r"^4 trial\(s\) of 1.5 s, in a.edf, b.edf.*left out"):
        examples = cut(start_s=-0.5, end_s=1)
    assert (examples.timeline.onset_s + 0.5).tolist() == [3, 9.5, 25, 39, 3, 25, 39, 39.5]
    np.testing.assert_allclose(
        signals_of(examples)[5], noise(3, 40, 64, ord("b"))[:, 1248:1344], atol=0.01
    )


def test_leading_filters_see_the_continuous_signal():
    write_runs()
    (path,) = (
        Grid(problem="trials", data="manifest.csv", pipelines=[BandPass(1, 8)])
        .export("f.csv")
        .files
    )
    whole = np.array([each.data for each in edfio.read_edf("a.edf").signals])
    filtered = sosfiltfilt(butter(4, [1, 8], "bandpass", fs=64, output="sos"), whole)
    found = [list(map(float, list(row.values())[3:])) for row in read_csv(path)[:12]]
    expected = [filtered[:, 64 * onset_s :][:, :128].ravel() for onset_s, _, _ in MARKS]
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.filterwarnings("ignore:.*open to leaks")
@pytest.mark.parametrize("split", ["blocks", KFold(4), KFold(9, shuffle=True, random_state=0)])
def test_trials_that_overlap_in_time_never_lie_on_two_sides(split):
    write_runs([(1 + 0.5 * n, 1.25, "ab"[n % 2]) for n in range(70)])
    problem = Trials({}, split)
    examples = load("manifest.csv", problem)[0]
    with pytest.warns(EegridWarning, match="overlap a held-out one"):
        folds = problem.splitter.folds(examples)
    timeline = examples.timeline
    overlaps = (
        np.abs(np.subtract.outer(timeline.onset_s, timeline.onset_s)) < 1.25
    ) & np.equal.outer(timeline.recording, timeline.recording)
    for fold in folds:
        np.testing.assert_array_equal(fold.train, np.flatnonzero(~overlaps[fold.test].any(axis=0)))
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(examples)))


def test_given_annotations_win_and_a_row_without_any_is_predicted_at_its_own(cli):
    write_runs([(onset_s, 0, "cue") for onset_s, _, _ in MARKS])
    Path("a.tsv").write_text(
        "onset\tduration\tlabel\n" + "\n".join("\t".join(map(str, m)) for m in MARKS)
    )
    Path("manifest.csv").write_text("file,subject,annotations\na.edf,Ann,a.tsv\nb.edf,Bob,")
    data = ("--problem", "trials", "--data", "manifest.csv", "--json")
    rows = read_csv(cli("predict", *data).json["files"][0])
    assert [(r["subject"], float(r["onset"])) for r in rows] == [("Bob", m[0]) for m in MARKS]
    for row in rows:
        chances = {name: float(row[f"probability_{name}"]) for name in ("T0", "T1", "T2")}
        assert (row["prediction"], sum(chances.values())) == (
            max(chances, key=chances.get),
            pytest.approx(1),
        )
    (model,) = cli("train", *data).json["files"]
    again = read_csv(cli("predict", "--model", model, "--data", "b.edf", "--json").json["files"][0])
    assert [r["probability_T0"] for r in again] == [r["probability_T0"] for r in rows]


def test_a_folder_of_annotated_recordings_needs_no_manifest():
    write_runs()
    Path("manifest.csv").unlink()
    with pytest.warns(
        EegridWarning, match="each of the 2 labelled files counts as its own subject"
    ):
        assert dataset_of(".", "trials").group_names == ("a", "b")
    assert dataset_of(".", "trials", "recordings").group_kind == "recordings"


X, Y, WHO, RUNS = trials()
NAMES = np.array(["left", "right"])[Y]


def write_epochs(form, name, rows):
    path = Path(name + form)
    if form == ".npz":
        np.savez(path, X=X[rows], y=NAMES[rows], rate=RATE_HZ, unit="uV", channels=CHANNELS)
    elif form == "-epo.fif":
        info = mne.create_info(CHANNELS, RATE_HZ, "eeg")
        events = np.column_stack([np.arange(len(Y)), 0 * Y, 1 + Y])[rows]
        epochs = mne.EpochsArray(
            1e-6 * X[rows], info, events, event_id={"left": 1, "right": 2}, verbose="error"
        )
        epochs.save(path, fmt="double", verbose="error")
    else:  # each epoch also holds a response, which comes first in some
        kinds = [[label, "rt"][:: (-1) ** n] for n, label in enumerate(NAMES[rows].tolist())]
        epoch = [
            (np.array(each, object), np.array([500 * (k == "rt") for k in each], object))
            for each in kinds
        ]
        event = [
            (kind, 64.0 * n + 1 + 32 * k)
            for n, each in enumerate(kinds)
            for k, kind in enumerate(each)
        ]
        fields = {
            "data": X[rows].transpose(1, 2, 0),
            "nbchan": 3,
            "pnts": 64,
            "trials": len(kinds),
            "srate": 64.0,
            "xmin": 0.0,
            "xmax": 63 / 64,
            "chanlocs": np.array([(each,) for each in CHANNELS], [("labels", object)]),
            "epoch": np.array(epoch, [("eventtype", object), ("eventlatency", object)]),
            "event": np.array(event, [("type", object), ("latency", object)]),
        }
        savemat(path, {"EEG": fields}, appendmat=False)
    return path


@pytest.mark.parametrize("form", [".npz", "-epo.fif", ".set"])
def test_files_of_epochs_equal_their_array(form):
    rows = [f"{write_epochs(form, name, name == WHO)},{name}" for name in ("Ann", "Bob", "Cy")]
    expected = held_out(validated(dataset(X, NAMES, subjects=WHO)))["all"]
    with pytest.warns(EegridWarning, match="own subject"):
        from_folder = validated(".", problem="trials")
    Path("manifest.csv").write_text("\n".join(["file,subject", *rows]))
    for outcome in (from_folder, validated("manifest.csv", problem="trials")):
        found = held_out(outcome)["all"]
        assert found.rows.classes == ("left", "right")
        np.testing.assert_allclose(found.probabilities, expected.probabilities, atol=1e-9)
    assert outcome.tasks["computed"] == 0


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"X": None}, "has no array 'X'"),
        ({"rate": None}, "does not give its rate.*--rate"),
        ({"unit": None}, "does not give its unit.*--unit"),
        ({"unit": "V"}, "cannot be EEG in the unit 'V'"),
        ({"X": X[:, 0]}, r"\(examples, channels, samples\)"),
        ({"X": X * np.nan}, "NaN"),
        ({"y": Y[:9]}, "72 examples, but 9 labels"),
        ({"y": NAMES.astype(object)}, "'y' in .* is pickled"),
    ],
)
def test_a_faulty_npz_file_gets_one_message(arrays, words, cli):
    given = {"X": X, "y": Y, "rate": RATE_HZ, "unit": "uV"} | arrays
    np.savez("a.npz", **{name: value for name, value in given.items() if value is not None})
    with pytest.raises(InputError, match=words):
        validated("a.npz", problem="trials")


def test_epochs_and_recordings_do_not_mix():
    write_runs()
    Path("manifest.csv").write_text(
        f"file,subject\na.edf,Ann\n{write_epochs('.npz', 'b', Y < 2)},Bob"
    )
    with pytest.raises(InputError, match=r"b.npz holds epochs, but .*a.edf is a continuous"):
        cut()


def test_a_test_file_of_epochs_fills_in_a_sample_submission():
    X, y, who, _ = trials(effect=2)
    about = {"rate": RATE_HZ, "unit": "uV"}
    np.savez("train.npz", X=X[:60], y=y[:60], subjects=who[:60], **about)
    np.savez("test.npz", X=X[60:], ids=[f"t{n}" for n in range(60, 72)], **about)
    Path("sample.csv").write_text(
        "Id,Predicted\n" + "".join(f"t{n},0.5\n" for n in range(71, 59, -1))
    )
    (path,) = (
        Grid(problem="trials", data=".", **QUICK_CELL).predict(sample_submission="sample.csv").files
    )
    assert [(r["Id"], round(float(r["Predicted"]))) for r in read_csv(path)] == [
        (f"t{n}", y[n]) for n in range(71, 59, -1)
    ]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_real_motor_imagery_gives_the_probabilities_of_the_plain_libraries(real_data):
    people, sections = (
        ["S001", "S002", "S007"],
        butter(4, [8, 32], "bandpass", fs=160, output="sos"),
    )
    volts, labels, who, runs = [], [], [], []
    for path in (
        path for name in people for path in sorted(real_data.glob(f"imagery/{name}*.edf"))
    ):
        raw = mne.io.read_raw_edf(path, preload=True, verbose="error")
        raw.apply_function(lambda signals: sosfiltfilt(sections, signals), channel_wise=False)
        events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2}, verbose="error")
        epochs = mne.Epochs(raw, events, None, 0.5, 3.5 - 1 / 160, None, verbose="error")
        volts += list(epochs.get_data(verbose="error"))
        labels += list(events[:, 2])
        who += [path.stem[:4]] * len(events)
        runs += [path.stem[4:]] * len(events)
    volts, labels, who, runs = map(np.array, (volts, labels, who, runs))
    data = Dataset(volts, labels, rate=160, unit="V", subjects=who, recordings=runs)
    from_files = {
        "problem": "trials",
        "targets": people,
        "options": {"label": "T1,T2", "start-s": 0.5, "end-s": 3.5},
    }
    for steps, classifier in [
        ([Covariances("oas"), TangentSpace()], make_pipeline(LogisticRegression())),
        ([], make_pipeline(CSP(6), LinearDiscriminantAnalysis())),
    ]:
        plain = np.vstack(
            [
                cross_val_predict(
                    make_pipeline(*steps, classifier),
                    volts[who == name],
                    labels[who == name],
                    groups=runs[who == name],
                    cv=LeaveOneGroupOut(),
                    method="predict_proba",
                )
                for name in people
            ]
        )
        cell = {"classifiers": [classifier], "split": "recordings"}
        np.testing.assert_allclose(
            in_given_order(validated(data, pipelines=[steps], **cell)), plain, atol=1e-6
        )
        outcome = validated(
            real_data / "imagery", pipelines=[[BandPass(8, 32), *steps]], **cell, **from_files
        )
        parts = [
            part.take(np.lexsort([part.timeline.onset_s, part.timeline.recording]))
            for part in held_out(outcome).values()
        ]
        np.testing.assert_allclose(
            np.vstack([part.probabilities for part in parts]), plain, atol=1e-6
        )


@pytest.mark.filterwarnings("ignore:.*Its onsets are counted from the recording's start")
def test_sleep_stages_come_from_a_real_hypnogram(real_data):
    """The hypnogram is Sleep-EDF's. The signals are simulated, with a rhythm for each stage."""
    hypnogram, rate_hz, seconds = real_data / "formats/SC4001EC-Hypnogram.edf", 32, 54_000
    stages = [each for each in edfio.read_edf(hypnogram).annotations if each.text[-1] != "?"]
    frequency_hz = np.concatenate([[" 4321RW".index(s.text[-1])] * int(s.duration) for s in stages])
    rhythm = 20 * np.sin(
        2
        * np.pi
        * 2
        * frequency_hz[:seconds].repeat(rate_hz)
        * np.arange(seconds * rate_hz)
        / rate_hz
    )
    for name in "abc":
        write_edf(Path(f"{name}.edf"), noise(1, seconds, rate_hz, ord(name)) + rhythm, rate_hz)
    Path("manifest.csv").write_text(
        f"file,subject,annotations\na.edf,a,{hypnogram}\nb.edf,b,{hypnogram}\nc.edf,c,"
    )
    label = {
        "W": "Sleep stage W",
        "N1": "Sleep stage 1",
        "N2": "Sleep stage 2",
        "N3": ["Sleep stage 3", "Sleep stage 4"],
        "R": "Sleep stage R",
    }
    grid = Grid(
        problem="trials",
        data="manifest.csv",
        pipelines=["bandpower1-5-7-9-11-13"],
        options={"window-s": 30, "label": label},
    )
    with pytest.warns(EegridWarning, match=r"no column .file.|^1700 trial") as caught:
        outcome, (path,) = grid.cross_validate(), grid.predict().files
    assert any(str(each.message).startswith("1700 trial(s) of 30 s") for each in caught)
    truth = np.array([-1, 3, 3, 2, 1, 4, 0])[frequency_hz[:seconds:30]]
    assert held_out(outcome)["all"].rows.labels.tolist() == truth.tolist() * 2
    assert outcome.results[0]["score"] > 0.95
    assert (
        np.mean([row["prediction"] for row in read_csv(path)] == np.array(list(label))[truth])
        > 0.95
    )


def epochs_around(tmin, seconds=1):
    raw = mne.io.read_raw_edf("a.edf", verbose=False)
    events, names = mne.events_from_annotations(raw, verbose=False)
    tmax = tmin + seconds - 1 / 64
    return mne.Epochs(raw, events, names, tmin, tmax, baseline=None, preload=True, verbose=False)


@pytest.mark.filterwarnings("ignore:The split blocks")
def test_a_model_cuts_new_data_as_its_epochs_were_cut():
    write_runs()
    (model,) = Grid(data=epochs_around(-0.5), **QUICK_CELL).train().files

    def predicted(data):
        (path,) = Grid(data=data).predict(models=model).files
        return [float(row.split(",")[-1]) for row in path.read_text().splitlines()[1:]]

    expected = predicted(epochs_around(-0.5))
    assert predicted(epochs_around(-1, seconds=2)) == pytest.approx(expected)
    assert predicted("a.edf") == pytest.approx(expected, abs=1e-5)
    with pytest.raises(InputError, match=r"hold no trial from -0\.5 to 0\.5 s"):
        predicted(epochs_around(0))
    with pytest.raises(InputError, match="Cut them alike"):
        validated(Dataset.from_mne([epochs_around(-0.5), epochs_around(0)]))


def test_cropping_an_array_says_where_its_event_is_taken_to_be():
    with pytest.warns(EegridWarning, match="first sample of an array's trial is taken for"):
        validated(
            dataset(*trials()[:2], subjects=trials()[2]),
            options={"start-s": 0.25},
            pipelines=["stats"],
        )


@pytest.mark.parametrize("in_files", [False, True])
def test_copies_of_trials_under_two_subjects_are_warned_of(in_files):
    X, y, _, _ = trials(24)
    data = dataset(np.vstack([X, X]), np.tile(y, 2), subjects=np.repeat(["Ann", "Bob"], 24))
    if in_files:
        Path(data := "files").mkdir()
        for name in ("Ann", "Bob"):
            np.savez(f"files/{name}.npz", X=X, y=y, rate=RATE_HZ, unit="uV", subjects=[name] * 24)
    with pytest.warns(EegridWarning) as caught:
        validated(data, problem="trials")
    assert any("Ann and Bob have the same trials" in str(each.message) for each in caught)


def test_likely_slips_in_arrays_are_warned_of():
    X, y, who, _ = trials()
    with pytest.warns(EegridWarning, match="read as 64 channels of 3 samples"):
        dataset(X.transpose(0, 2, 1), y, channels=None)
    with pytest.warns(EegridWarning, match="'Left' and 'left' are two classes"):
        validated(dataset(X, np.array(["Left", "left"])[y], subjects=who))


def test_a_long_recording_without_annotations_is_said_to_give_one_trial():
    write_runs()
    (model,) = Grid(problem="trials", data="manifest.csv", **QUICK_CELL).train().files
    write_edf(Path("bare.edf"), noise(3, 40, 64, 1), 64)
    with pytest.warns(EegridWarning, match="only one trial at its start"):
        Grid(data="bare.edf").predict(models=model)


def test_ssvep_runs_from_mnes_event_files(real_data):
    options = {"start-s": 2, "end-s": 4}
    with pytest.warns(EegridWarning, match="is not that of EEG"):
        outcome = real_trials(real_data / "ssvep", options, split="recordings")
    assert (outcome.data["recordings"], outcome.data["examples"]) == (10, 320)
    assert outcome.results[0]["score"] > 0.35


def test_p300_runs_from_its_column_of_markers(real_data):
    outcome = real_trials(real_data / "p300", {"label": ["2", "1"], "end-s": 0.75}, "recordings")
    assert (outcome.data["examples"], outcome.data["channels"]) == (2123, [4, 4])


@pytest.mark.filterwarnings("ignore:.*(upsampled|trial.s. of 30 s)")
def test_sleep_stages_run_from_their_hypnograms(real_data):
    runs = (
        len(list(run))
        for path in real_data.glob("dreams/Hypnogram*")
        for _, run in itertools.groupby(path.read_text().split()[1:])
    )
    with pytest.warns(EegridWarning, match="C3-A1, stands in for Cz-A1"):
        outcome = real_trials(dreams_manifest(real_data), {"window-s": 30, "label-step-s": 5})
    assert outcome.data["subjects"] == 6
    assert outcome.data["examples"] == sum(steps // 6 for steps in runs)


def real_trials(data, options, split=None):
    cell = {"pipelines": ["bandpower"], "classifiers": ["lr"], "jobs": 1}
    return Grid(problem="trials", data=data, options=options, split=split, **cell).cross_validate()
