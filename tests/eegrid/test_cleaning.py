"""BAD marks, large examples, high frequencies and odd channels. All data is simulated."""

from pathlib import Path

import mne
import numpy as np
import pytest
from sklearn.model_selection import GroupKFold

import eegrid
from common.pipeline import Batch
from common.steps.cut_off import CutOff
from eegrid import Dataset, EegridWarning, Grid, InputError
from tests.cohorts import humming
from tests.recordings import noise, write_edf, write_manifest
from tests.support import card_of, no_unpickling, read_csv
from tests.trials import dataset, trials

CELL = {"pipelines": ["stats"], "classifiers": ["lr"]}


def marked_recordings(bad_s=(20, 20)):
    """Six recordings of 40 s and one to predict, each of which begins with marked muscle."""
    for n in range(7):
        signals = noise(2, 40, 64, n) / 3 * (1 + n % 2)
        signals[:, : 64 * bad_s[n % 2]] *= 20
        write_edf(f"{n}.edf", signals, 64, annotations=[(0, bad_s[n % 2], "BAD_muscle")])
    rows = (f"{n}.edf,S{n},{'ab'[n % 2] if n < 6 else ''}" for n in range(7))
    return write_manifest(*rows, header="file,subject,label")


def of_labels(data, **options):
    options = {name.replace("_", "-"): value for name, value in options.items()}
    return Grid(data=data, problem="labels", options=options, **CELL)


def test_marked_windows_are_counted_and_used():
    with pytest.warns(EegridWarning, match="30 of 60 labelled examples .* bad-marks=drop"):
        assert len(of_labels(marked_recordings()).cross_validate().predictions()["true"]) == 60


@pytest.mark.filterwarnings("ignore:.*BAD mark, and are used")
@pytest.mark.parametrize("setting", [{"bad_marks": "drop"}, {"reject_uv": 400}])
def test_dropped_windows_leave_training_and_scoring_and_are_marked_in_predictions(setting):
    grid = of_labels(marked_recordings(), **setting)
    outcome = grid.cross_validate()
    assert outcome.predictions()["onset_s"].min() == 20
    assert outcome.data["dropped"][0] == {
        "subject": "S0",
        "class": "a",
        "examples": 10,
        "dropped": 5,
    }
    assert any(
        "30 of 60 examples" in line and "50% of b" in line for line in outcome.data["left_out"]
    )
    assert 'id="dropped"' in eegrid.report().files[0].read_text()

    (row,) = read_csv(grid.predict().files[0])
    (later,) = read_csv(of_labels("manifest.csv", start_s=20).predict().files[0])
    assert row.pop("rejected") == "0.5"
    assert row == later
    decision = eegrid.load(grid.train().files[0]).predict_recording("6.edf")
    assert decision.rejected.tolist() == [True] * 5 + [False] * 5
    assert decision.confidence == pytest.approx(float(row["probability_a"]))


def test_classes_that_lose_unevenly_and_subjects_who_lose_all_are_named():
    with pytest.warns(EegridWarning, match="very different shares.*10% of a, 50% of b"):
        of_labels(marked_recordings((4, 20)), bad_marks="drop").cross_validate()
    with pytest.raises(InputError, match="All 60 labelled examples range over more than 1 µV"):
        of_labels("manifest.csv", bad_marks="keep", reject_uv=1).cross_validate()


@pytest.mark.filterwarnings("ignore:The split blocks")
def test_the_trials_that_are_dropped_are_those_that_mne_drops():
    marks = [(2 * n + 1, 0, ("good", "bad")[n % 2]) for n in range(28)]
    spoilt = [(2, 1, "BAD_touches"), (7.99, 1.02, "bad blink")]
    path = write_edf("a.edf", noise(2, 60, 100), 100, annotations=marks + spoilt)
    options = {"label": "good,bad", "end-s": 1, "bad-marks": "drop"}
    outcome = Grid(data=path, problem="trials", options=options, **CELL).cross_validate()
    raw = mne.io.RawArray(np.zeros((1, 6000)), mne.create_info(1, 100), verbose="error")
    raw.set_annotations(mne.Annotations(*zip(*spoilt, strict=True)))
    events = [[100 * onset_s, 0, 1] for onset_s, *_ in marks]
    epochs = mne.Epochs(
        raw, events, tmin=0, tmax=0.99, baseline=None, preload=True, verbose="error"
    )
    assert sorted(outcome.predictions()["onset_s"]) == (epochs.events[:, 0] / 100).tolist()
    assert len(epochs) == 26


@pytest.mark.filterwarnings("ignore:Every example of Cy")
def test_drift_is_no_reason_to_reject_and_a_splitter_gets_only_what_is_left():
    X, y, who, _ = trials()
    X = X + np.linspace(0, 3000, 64)
    X[who == "Cy", 1, 30] += 500
    grid = Grid(
        data=dataset(X, y, subjects=who), split=GroupKFold(2), options={"reject-uv": 300}, **CELL
    )
    outcome = grid.cross_validate()
    assert outcome.predictions()["example"].tolist() == list(range(48))
    assert "Every example of Cy is dropped" in " ".join(outcome.data["warnings"])
    with pytest.raises(InputError, match="'bad-marks' has no effect"):
        Grid(data=dataset(X, y), options={"bad-marks": "drop"}, **CELL).cross_validate()


def test_most_windows_says_how_much_it_leaves_out():
    outcome = of_labels(marked_recordings(), most_windows=2, start_s=20).cross_validate()
    line = "192 of 240 s of signal (80%), since start-s=20 and most-windows=2."
    assert line in outcome.data["left_out"]
    assert "Nothing was left out" not in eegrid.report().files[0].read_text()


@pytest.mark.parametrize("in_files", [True, False])
def test_flat_and_extreme_channels_are_named_with_their_recording(in_files):
    X, names = np.array([noise(4, 8, 64, n) for n in range(6)]), ["F3", "F4", "C3", "C4"]
    X[1, 2], X[4, 0] = 7, 30 * X[4, 0]
    data = Dataset(X, np.arange(6) % 2, rate=64, unit="uV", channels=names, subjects=list("012345"))
    if in_files:
        rows = (f"{write_edf(f'{n}.edf', each, 64)},{n},{n % 2}" for n, each in enumerate(X))
        data = write_manifest(*rows, header="file,subject,label")
    with pytest.warns(EegridWarning):
        flat, extreme = of_labels(data).cross_validate().data["warnings"]
    assert flat.replace(".edf", "").endswith("1: flat where it was looked at: C3.")
    assert extreme.replace(".edf", "").endswith(
        "4: over 10 times as large as the other channels: F3."
    )


@pytest.mark.parametrize(("rate_hz", "seconds"), [(128, 1), (250, 0.5), (256, 4), (1000, 2)])
def test_the_cut_off_keeps_lower_frequencies_and_lets_no_hum_in_at_the_edges(rate_hz, seconds):
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz

    def cut(hz, offset=0):
        signals = offset + np.sin(2 * np.pi * hz * time_s + np.arange(8)[:, None, None])
        return CutOff(45).process(Batch(signals, rate_hz))

    assert max(np.abs(cut(hz).data).max() for hz in (49.9, 50, 50.2, 60)) < 1e-3
    alpha = cut(10, offset=5000)
    new_s = np.arange(alpha.data.shape[-1]) / 90
    errors = alpha.data - 5000 - np.sin(20 * np.pi * new_s + np.arange(8)[:, None, None])
    assert alpha.rate_hz == 90
    assert np.abs(errors[..., 8:-8]).max() < 0.05


@pytest.mark.parametrize("in_files", [False, True])
def test_classes_that_differ_only_in_hum_are_at_chance_below_45_hz(in_files):
    def grid(hum_uv, **given):
        X, y, who = humming(16, hum_uv, seconds=8 if in_files else 1, windows=1 if in_files else 8)
        data = Dataset(X, y, rate=256, unit="uV", subjects=who)
        if in_files:
            rows = (f"{write_edf(f'{n}.edf', X[n], 256)},{n},{y[n]}" for n in who)
            data = write_manifest(*rows, header="file,subject,label")
        return Grid(data=data, problem="labels", **given).cross_validate()

    assert grid((0, 60), pipelines=["bandpass1-45_logspectrum1-70"]).results[0]["score"] == 1
    outcome, quiet = (grid(hum_uv, options={"highest-hz": 45}) for hum_uv in [(0, 60), (0, 0)])
    assert (outcome.failures, outcome.controls) == ([], [])
    assert len(outcome.results) > 7
    assert all(row["at_chance"] for row in outcome.results)
    means = [np.mean([row["score"] for row in each.results]) for each in (outcome, quiet)]
    assert means[0] == pytest.approx(means[1], abs=0.03)


def test_filters_that_reach_above_the_cut_off_need_no_change():
    X, y, who = humming(6, (0, 0))
    pipelines = ["notch50_bandpass1-45_stats+bandpass0-70_stats", "bandpass1-up_stats+stats"]
    grid = of_labels(Dataset(X, y, rate=256, unit="uV", subjects=who), highest_hz=45)
    outcome = Grid(**vars(grid) | {"pipelines": pipelines}).cross_validate()
    np.testing.assert_array_equal(*(outcome.predictions(n)["probabilities"] for n in (1, 2)))


def test_a_model_and_an_export_keep_the_cut_off():
    X, y, who = humming(6, (0, 0))
    grid = of_labels(Dataset(X, y, rate=256, unit="uV", subjects=who), highest_hz=45)
    (path,) = grid.train().files
    assert card_of(path)["card"]["options"]["highest-hz"] == 45
    with no_unpickling():
        model = eegrid.load(path)
    loud = humming(6, (100, 100))[0]
    np.testing.assert_allclose(model.predict_proba(loud), model.predict_proba(X), atol=0.01)
    raw = Grid(**vars(grid) | {"pipelines": ["raw"]}).export(Path("a.csv"))
    assert len(read_csv(raw.files[0])[0]) == 3 + 4 * 180
