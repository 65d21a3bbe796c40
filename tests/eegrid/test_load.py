"""A model in the user's own program."""

import json
import os
import re
import sys

import mne
import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import eegrid
from eegrid import BandPower, EegridWarning, Grid, InputError, Montage
from tests.format_1.make import ELECTRODES
from tests.support import ROOT, edit_archive, run_process
from tests.trials import CHANNELS, QUICK_CELL, RATE_HZ, dataset, trials

X, Y, _, _ = trials(effect=1)
OLD = ROOT / "tests" / "format_1"


def trained(data, **given):
    return Grid(data=data, **QUICK_CELL | given).train().files[0]


@pytest.fixture
def model():
    return eegrid.load(trained(dataset(X, Y)))


def epochs_of(microvolts, names=CHANNELS, rate_hz=RATE_HZ, kinds="eeg", **given):
    info = mne.create_info(names, rate_hz, kinds)
    return mne.EpochsArray(1e-6 * microvolts, info, verbose="error", **given)


def waves(rate_hz, samples):
    """Rhythms that any of the rates can hold, with the classes' usual amplitudes."""
    time_s = np.arange(samples) / rate_hz
    rhythms = sum(np.sin(2 * np.pi * hz * time_s + hz) for hz in (2, 6, 10, 14))
    return np.array([[40, 20, 20], [20, 40, 20]])[:, :, np.newaxis] * rhythms


def test_every_form_of_the_same_examples_gives_scikit_learns_probabilities(model):
    table = BandPower().transform(X, rate=RATE_HZ)
    expected = (
        make_pipeline(StandardScaler(), LogisticRegression()).fit(table, Y).predict_proba(table)
    )
    more = np.concatenate([X[:, ::-1], X[:, :1] * 3], axis=1)
    for found in [
        model.predict_proba(X),
        model.predict_proba(X.tolist(), unit="uV", rate=RATE_HZ, channels=CHANNELS),
        model.predict_proba(X * 1e-6, unit="V"),
        model.predict_proba(more, channels=["EEG C4-REF", "CZ", "c3", "O1"]),
        model.predict_proba(dataset(X, Y)),
        model.predict_proba(dataset(X * 1e-3, unit="mV"), unit="mV"),
        model.predict_proba(epochs_of(more, [*CHANNELS[::-1], "EOG"], kinds=["eeg"] * 3 + ["eog"])),
        model.predict_proba([epochs_of(X[:5]), epochs_of(X[5:, ::-1], CHANNELS[::-1])]),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-9)
    assert (model.channels, model.rate, model.samples) == (tuple(CHANNELS), RATE_HZ, RATE_HZ)
    assert "3 channels × 64 samples at 64 Hz; classes 0, 1>" in repr(model)


@pytest.mark.parametrize(
    "names", [[0, 1], [10, 9], ["right", "left"], ["1", "02"], ["1", "2"], [True, False]]
)
def test_the_classes_come_back_as_they_were_given(names):
    labels = np.array(names)[Y]
    model = eegrid.load(trained(dataset(X, labels)))
    assert model.classes_.tolist() == sorted(names)
    assert model.classes_.dtype.kind == labels.dtype.kind
    assert model.predict(X).tolist() == labels.tolist()


@pytest.mark.parametrize(("rate_hz", "samples"), [(128, 129), (250, 251), (160, 161), (48, 49)])
@pytest.mark.filterwarnings("ignore:48 Hz is upsampled")
def test_another_rate_is_resampled_though_epochs_include_both_ends(rate_hz, samples):
    longer = np.concatenate([X, X[..., :1]], axis=-1)
    model = eegrid.load(
        trained(dataset(longer, Y), pipelines=["bandpower1-8-16"], classifiers=["lrC0.01"])
    )
    expected = model.predict_proba(waves(RATE_HZ, RATE_HZ + 1))
    assert abs(np.diff(expected, axis=0)).min() > 0.3
    found = model.predict_proba(waves(rate_hz, samples), rate=rate_hz)
    np.testing.assert_allclose(found, expected, atol=0.01)


def test_a_lower_rate_warns(model):
    with pytest.warns(EegridWarning, match="32 Hz is upsampled to 64 Hz"):
        model.predict(X[..., ::2], rate=32)


def test_epochs_are_cropped_to_the_time_that_was_trained_on():
    events = np.column_stack([1000 * np.arange(len(Y)), 0 * Y, Y])
    model = eegrid.load(trained(epochs_of(X, tmin=0.5, events=events)))
    wide = np.concatenate([X[::-1], X, X[::-1]], axis=-1)
    np.testing.assert_allclose(
        model.predict_proba(epochs_of(wide, tmin=-0.5)), model.predict_proba(X)
    )
    with pytest.raises(
        InputError, match=r"run from 0 to 1 s, so they hold no trial from 0\.5 to 1\.5"
    ):
        model.predict(epochs_of(X))


@pytest.mark.parametrize(
    ("examples", "given", "words"),
    [
        (X[:, :2], {}, "have 2 channels, but the model was trained on 3. Pass channels="),
        (X, {"channels": ["C3", "Pz", "C4"]}, "needs the channel(s) 'Cz', but"),
        (
            X[..., 1:],
            {},
            "have 63 samples, or 0.984375 s at 64 Hz, but the model was trained on 64",
        ),
        (X, {"rate": 128}, "0.5 s at 128 Hz"),
        (X * 1e-6, {}, "Is the unit 'V'?"),
        (X, {"unit": "V"}, "Is the unit 'uV'?"),
        (X, {"unit": "tesla"}, "not a unit of voltage"),
        (X, {"rate": 0}, "sampling rate"),
        (X[0], {}, "for one example, X[np.newaxis]"),
        (X[:0], {}, "No axis may be empty"),
        (X * np.nan, {}, "NaN"),
        (dataset(X), {"unit": "V"}, "know their unit"),
        (dataset(X), {"rate": 100}, "know their rate"),
        (dataset(X), {"channels": CHANNELS[::-1]}, "know their channels"),
        ("night.edf", {}, "predict_recording"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_any_other_difference_is_named(model, examples, given, words):
    with pytest.raises(InputError, match=re.escape(words)):
        model.predict(examples, **given)


def test_a_model_without_names_takes_as_many_channels_as_they_come():
    model = eegrid.load(trained(dataset(X, Y, channels=None)))
    assert model.predict(epochs_of(X)).tolist() == Y.tolist()
    with pytest.raises(InputError, match="knows no names"):
        model.predict(epochs_of(X[:, :2], CHANNELS[:2]))


@pytest.mark.filterwarnings("ignore:A montage of 4 electrodes")
def test_a_model_of_montages_takes_any_cap_by_its_positions():
    model = eegrid.load(OLD / "models" / "montages-8.eegrid")
    raw = mne.io.read_raw_edf(OLD / "recordings" / "Simulated_0.edf", verbose="error")
    for kept in (list(ELECTRODES), list(ELECTRODES[1:])):
        expected = model.predict_recording(raw.copy().pick(kept)).probabilities
        windows = np.stack(np.split(raw.get_data(kept, stop=2 * model.samples), 2, axis=1))
        found = model.predict_proba(windows, unit="V", channels=kept)
        np.testing.assert_allclose(found, expected, atol=1e-6)
    renamed = Montage(list("WXYZ"), Montage.of(kept).positions)
    np.testing.assert_allclose(
        model.predict_proba(windows, unit="V", channels=renamed), expected, atol=1e-5
    )


@pytest.mark.parametrize(
    ("recording", "given", "words"),
    [
        ("absent.edf", {}, "does not exist"),
        (X, {}, "shaped (channels, samples)"),
        (X[0], {}, "Pass channels= with the names of the recording's 3"),
        (X[0], {"channels": CHANNELS}, "needs its sampling rate"),
        (X[0], {"channels": CHANNELS, "rate": 32}, "has no channel F3, F4, O1"),
        (X[0], {"channels": CHANNELS, "rate": 32}, "Choose with options={'channel': [...]}."),
        (X[0] * 1e-6, {"channels": CHANNELS, "rate": 32}, "Is the unit 'V'?"),
        (np.tile(X[0], (2, 1))[:5, :20], {"rate": 32}, "one example takes 2 s"),
        (
            OLD / "recordings/Simulated_0.edf",
            {"options": {"window_s": 1}},
            "no free setting 'window-s'",
        ),
        (OLD / "recordings/Simulated_0.edf", {"channels": CHANNELS}, "options={'channel'"),
        (OLD / "recordings/Simulated_0.edf", {"rate": 100}, "says 32 Hz"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
@pytest.mark.filterwarnings("ignore:.*(was trained with scikit-learn|Trying to unpickle)")
def test_a_recording_that_does_not_suit_is_refused(recording, given, words):
    with pytest.raises(InputError, match=re.escape(words)):
        eegrid.load(OLD / "models" / "seizure-events-2.eegrid").predict_recording(
            recording, **given
        )


def test_any_cut_or_changed_byte_is_refused_or_harmless():
    path = trained(dataset(X, Y), classifiers=["rf2"])
    whole, expected, refusals = path.read_bytes(), eegrid.load(path).predict_proba(X[:9]), 0
    for at in range(0, len(whole), 7):
        for content in (whole[:at], whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :]):
            path.write_bytes(content)
            try:
                np.testing.assert_array_equal(eegrid.load(path).predict_proba(X[:9]), expected)
            except InputError as error:
                refusals += path.name in str(error)
    assert refusals > 1.8 * len(whole) / 7


def replaced(old, new):
    return lambda content: content.replace(old, new)


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        (
            "card.json",
            replaced(b'"format": 3', b'"format": 4'),
            "format 4, but this eegrid reads up to format 3",
        ),
        ("card.json", replaced(b'"format": 3', b'"format": "x"'), "damaged"),
        ("card.json", replaced(b'"layout"', b'"other"'), "damaged"),
        ("card.json", replaced(b'"trials"', b'"dreams"'), "no problem 'dreams'"),
        ("card.json", lambda content: None, "not an eegrid model"),
        (
            "estimators.json",
            replaced(b"forest/1", b"forest/2"),
            "common.forest/2, that needs a later",
        ),
        ("estimators.json", replaced(b"common.forest", b"os.system"), "needs a later"),
        ("estimators.json", replaced(b'"n_features": 15', b'"n_features": 1'), "lead nowhere"),
        ("estimators.json", lambda content: b"[]", "damaged"),
        ("estimators/1.npy", lambda content: None, "damaged"),
        ("features.json", lambda content: b"[{", "If it is damaged"),
        ("features.json", lambda content: b"[3]", "damaged"),
    ],
)
def test_a_faulty_or_later_file_gets_a_clear_error(name, change, words):
    path = trained(dataset(X, Y), classifiers=["rf2"])
    edit_archive(path, name, change)
    with pytest.raises(InputError, match=re.escape(words)):
        eegrid.load(path)


def test_a_missing_file_is_named():
    with pytest.raises(InputError, match=r"no model file .*absent"):
        eegrid.load("absent")


def test_the_winner_is_trained_and_used_without_scikit_learn(project):
    program = """if True:
        import eegrid, numpy as np
        grid = eegrid.Grid(pipelines=["fft-with-time-freq-corr-1-48-r400-usf"])
        assert not grid.cross_validate().failures + grid.predict().failures
        clip = np.random.default_rng(0).normal(0, 30, (1, 4, 100))
        print(eegrid.load(grid.train().files[0]).predict_proba(clip).tolist())
    """
    listing = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}  # the workers list their imports too
    finished = run_process([sys.executable, "-c", program], env=listing)
    assert finished.status == 0, finished.err
    assert "forest.growing" in finished.err
    assert "sklearn" not in finished.err
    assert np.sum(json.loads(finished.out)) == pytest.approx(1)
