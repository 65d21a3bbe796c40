"""A model gives one answer by every route, or warns why not. All data but P300's is simulated."""

import contextlib
import os
import tempfile
import warnings
from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import get_scorer, roc_auc_score
from sklearn.model_selection import cross_val_score

import eegrid
from eegrid import Dataset, EegridWarning, Grid, InputError
from tests.support import card_of, read_csv
from tests.trials import dataset, trials

mne.set_log_level("error")
NAMES = ["C3", "Cz", "C4", "Pz"]


def recording(seed, rate=128, count=24, *, first_sample=0, has_projector=False, names=NAMES):
    """Drifting noise with offsets and a shared reference, and a response to each `target`."""
    rng, samples = np.random.default_rng(seed), rate * (2 * count + 30)
    x = rng.normal(0, 8, (4, samples)) + rng.normal(0, 5, (4, samples)).cumsum(1) / rate**0.5
    x += np.array([[-40], [25], [10], [0]]) + rng.normal(0, 15, samples)
    firsts = rate * (15 + 2 * np.arange(count)) + rng.integers(0, rate // 4, count)
    labels = rng.permutation(np.arange(count) % 2)
    for first in firsts[labels == 1]:
        x[0, first : first + rate] += 30 * np.exp(-(((np.arange(rate) / rate - 0.3) / 0.1) ** 2))
        x[1, first : first + rate] += rng.normal(0, 20, rate)
    info = mne.create_info(NAMES, rate, "eeg")
    raw = mne.io.RawArray(1e-6 * x, info, first_samp=first_sample).reorder_channels(list(names))
    raw.set_annotations(mne.Annotations(firsts / rate, 0, np.array(["other", "target"])[labels]))
    return raw.set_eeg_reference(projection=True) if has_projector else raw


def epochs_of(raw, start_s, end_s, baseline=None):
    return mne.Epochs(raw, tmin=start_s, tmax=end_s, baseline=baseline, preload=True)


def saved(signals, name):
    path = Path(f"{name}{'_raw' if hasattr(signals, 'first_samp') else '-epo'}.fif")
    signals.save(path, fmt="double", overwrite=True)
    return path


def trained(data, pipeline, classifier="lrC0.01", **options):
    cell = {"pipelines": [pipeline], "classifiers": [classifier]}
    options = {name.replace("_", "-"): value for name, value in options.items()}
    return Grid(data=data, problem="trials", options=options, jobs=1, **cell).train().files[0]


def by_command(model, data):
    (path,) = Grid(data=data, jobs=1).predict(models=model).files
    return np.array([float(row[[*row][-1]]) for row in read_csv(path)])


def with_warnings(route):
    with warnings.catch_warnings(record=True, action="always") as caught:
        answers = route()
    assert all(each.category is EegridWarning for each in caught)
    return answers, " ".join(str(each.message) for each in caught)


def score(model, data):
    return Grid(data=data, jobs=1).score_models(model).results[0]["score"]


@settings(
    max_examples=int(os.environ.get("EEGRID_TEST_EXAMPLES", 12)),
    derandomize=True,
    deadline=None,
    phases=[Phase.generate],  # shrinking would take minutes
    suppress_health_check=list(HealthCheck),
)
@given(
    rate=st.sampled_from([100, 128, 250]),
    new_rate=st.sampled_from([None, None, 256, 500]),
    extent=st.sampled_from([(0, 1), (-0.2, 0.8), (0.1, 0.7), (-0.25, 1.1)]),
    origin=st.sampled_from(["recording", "epochs", "wide epochs"]),
    has_baseline=st.booleans(),
    has_projector=st.booleans(),
    first_sample=st.sampled_from([0, 1237]),
    names=st.permutations(NAMES),
    pipeline=st.sampled_from(
        ["raw", "bandpower", "waveform", "bandpass4-30_cov_tangent", "resample64hz_stats"]
    ),
)
def test_every_route_gives_one_answer_or_says_why_not(
    rate, new_rate, extent, origin, has_baseline, has_projector, first_sample, names, pipeline
):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        baseline = (None, extent[0] + 0.2) if has_baseline and origin == "epochs" else None
        old, options = recording(0, rate, has_projector=has_projector), {}
        if origin == "epochs":
            old = epochs_of(old, *extent, baseline)
        else:
            options = {"start-s": extent[0], "end-s": extent[1]}
            old = (
                old
                if origin == "recording"
                else epochs_of(old, -1, 2, (None, 0) if has_baseline else None)
            )
        path = trained(saved(old, "old"), pipeline, **options)
        model = eegrid.load(path)

        about = {"first_sample": first_sample, "has_projector": has_projector, "names": names}
        raw = recording(1, new_rate or rate, **about)
        wide, cut = epochs_of(raw, -14, 14), epochs_of(raw, *extent, baseline)
        first = round(extent[0] * raw.info["sfreq"]) + 14 * (new_rate or rate)
        samples = round(model.samples * raw.info["sfreq"] / model.rate)
        volts = wide.get_data()[..., first : first + samples]
        array = Dataset(volts, rate=raw.info["sfreq"], unit="V", channels=list(names))

        expected = model.predict_recording(raw).probabilities[:, 1]
        assert len(expected) == 24
        assert np.ptp(expected) > 0.01
        file = saved(raw, "new")
        for route in [
            lambda: by_command(path, file),
            lambda: model.predict_recording(file).probabilities[:, 1],
            lambda: by_command(path, saved(wide, "wide")),
            lambda: model.predict_proba(wide)[:, 1],
        ]:
            np.testing.assert_allclose(route(), expected, atol=1e-6)  # and a warning would fail
        for examples in (cut, array):
            loaded, warned = with_warnings(lambda x=examples: model.predict_proba(x)[:, 1])
            answers, also_warned = with_warnings(lambda x=examples: by_command(path, x))
            np.testing.assert_allclose(answers, loaded, atol=1e-9)
            assert bool(warned) == bool(also_warned)
            if not warned:
                np.testing.assert_allclose(loaded, expected, atol=0.02 if new_rate else 1e-6)


def test_wide_epochs_are_filtered_before_they_are_cropped_and_cut_ones_get_the_remedy():
    path = trained(saved(recording(0, count=60), "old"), "bandpass1-24_waveform", "lda", end_s=1)
    model, raw = eegrid.load(path), recording(1)
    whole = model.predict_recording(raw).probabilities
    np.testing.assert_allclose(model.predict_proba(epochs_of(raw, -4, 5)), whole, atol=0.002)
    with pytest.warns(
        EegridWarning, match=r"no time to spare.* Epochs with [\d.]+ s more"
    ) as warned:
        cut = model.predict_proba(epochs_of(raw, 0, 127 / 128))
    assert abs(cut - whole).max() > 0.1
    spare_s = float(str(warned[0].message).split("Epochs with ")[1].split()[0])
    np.testing.assert_allclose(
        model.predict_proba(epochs_of(raw, -spare_s, 1 + spare_s)), whole, atol=0.03
    )


def test_training_on_wide_epochs_filters_them_first_too():
    raw, cell = recording(0), {"problem": "trials", "pipelines": ["bandpass8-30"]}
    found = [
        Grid(data=data, options={"start-s": 0, "end-s": 1}, **cell).export(f"{n}.csv").files[0]
        for n, data in enumerate([saved(raw, "a"), epochs_of(raw, -3, 4)])
    ]
    whole, wide = ([list(row.values())[3:] for row in read_csv(path)] for path in found)
    np.testing.assert_allclose(np.array(wide, float), np.array(whole, float), atol=1e-6)


def test_real_p300_keeps_its_score_with_margins_and_warns_without(real_data):
    files = sorted(real_data.glob("p300/subject1/*/*.csv"))
    Path("m.csv").write_text("\n".join(["file,subject,unit", *(f"{f},one,uV" for f in files[:-2])]))
    with warnings.catch_warnings(action="ignore"):
        path = trained("m.csv", "bandpass1-24_waveform32hz", "lda", label="1,2", end_s=0.75)
    model, table = eegrid.load(path), np.loadtxt(files[-1], delimiter=",", skiprows=1)
    info = mne.create_info(list(model.channels), model.rate, "eeg")
    raw = mne.io.RawArray(1e-6 * table[:, 1:5].T, info)
    firsts = np.flatnonzero(table[:, -1])
    firsts = firsts[(firsts > 5 * model.rate) & (firsts < len(table) - 5 * model.rate)]
    raw.set_annotations(
        mne.Annotations(firsts / model.rate, 0, table[firsts, -1].astype(int).astype(str))
    )
    truth, whole = table[firsts, -1], model.predict_recording(raw).probabilities[:, 1]
    wide = model.predict_proba(epochs_of(raw, -4, 4.5))[:, 1]
    assert roc_auc_score(truth, wide) == pytest.approx(roc_auc_score(truth, whole), abs=0.002)
    assert roc_auc_score(truth, wide) > 0.6
    with pytest.warns(EegridWarning, match="no time to spare"):
        model.predict_proba(epochs_of(raw, 0, 0.75 - 1 / model.rate))


def test_a_model_subtracts_the_baseline_of_its_training_epochs():
    path = trained(epochs_of(recording(0, count=60), -0.2, 0.8, (None, 0)), "raw", "lda")
    assert card_of(path)["card"]["preparation"]["baseline_s"] == [0, 26 / 128]
    model, raw = eegrid.load(path), recording(1)
    expected = model.predict_proba(epochs_of(raw, -0.2, 0.8, (None, 0)))
    np.testing.assert_allclose(model.predict_recording(raw).probabilities, expected, atol=1e-9)
    np.testing.assert_allclose(model.predict_proba(epochs_of(raw, -0.2, 0.8)), expected, atol=1e-9)
    assert score(path, saved(raw, "new")) > 0.95


def test_a_baseline_that_was_cropped_away_is_taken_from_the_recording_or_missed_aloud():
    def cropped(raw):
        return epochs_of(raw, -0.5, 0.8, (None, 0)).crop(0.1)

    model, raw = eegrid.load(trained(cropped(recording(0)), "raw")), recording(1)
    expected = model.predict_proba(cropped(raw))
    np.testing.assert_allclose(model.predict_recording(raw).probabilities, expected, atol=1e-9)
    with pytest.warns(EegridWarning, match="have had no baseline subtracted"):
        model.predict_proba(epochs_of(raw, 0.1, 0.8))


def test_a_baseline_that_the_model_lacks_is_named_only_where_it_matters():
    old, new = epochs_of(recording(0), -0.2, 0.8), epochs_of(recording(1), -0.2, 0.8, (None, 0))
    with pytest.warns(EegridWarning, match="training epochs had no baseline subtracted"):
        eegrid.load(trained(old, "raw")).predict(new)
    assert len(eegrid.load(trained(old, "cov_tangent")).predict(new)) == 24


def test_trials_of_a_fif_file_are_those_that_mne_cuts_with_its_projectors():
    raw = recording(0, has_projector=True)
    blink = mne.Projection(
        data={
            "col_names": NAMES,
            "row_names": None,
            "data": np.array([[3.0, 1, 0, -1]]),
            "nrow": 1,
            "ncol": 4,
        },
        desc="blink",
    )
    raw.add_proj(blink).info["bads"] = ["Pz"]
    grid = Grid(data=saved(raw, "a"), problem="trials", pipelines=["raw"], options={"end-s": 1})
    with pytest.warns(EegridWarning, match="marked as bad"):
        rows = read_csv(grid.export("a.csv").files[0])
    expected = 1e6 * epochs_of(raw, 0, 127 / 128).get_data(picks=NAMES[:3]).reshape(24, -1)
    np.testing.assert_allclose(
        np.array([[*r.values()][3:] for r in rows], float), expected, atol=1e-4
    )


def test_a_model_applies_its_projector_to_data_without_one_or_says_that_it_cannot():
    old = epochs_of(recording(0, has_projector=True), 0, 1)
    model = eegrid.load(trained(old, "bandpower"))
    expected = model.predict_recording(recording(1, has_projector=True)).probabilities
    np.testing.assert_allclose(
        model.predict_recording(recording(1)).probabilities, expected, atol=1e-6
    )
    fewer = eegrid.load(trained(old, "bandpower", channel="C3,Cz"))
    with pytest.warns(EegridWarning, match="projector 'Average EEG reference', but .* has none"):
        fewer.predict_recording(recording(1).pick(["C3", "Cz"]))
    plain = eegrid.load(trained(epochs_of(recording(0), 0, 1), "bandpower"))
    with pytest.warns(EegridWarning, match="has been through the projector 'Average"):
        plain.predict(epochs_of(recording(1, has_projector=True), 0, 1))
    with pytest.warns(EegridWarning, match="which is not applied"):
        found = plain.predict_recording(recording(1, has_projector=True)).probabilities
    np.testing.assert_array_equal(found, plain.predict_recording(recording(1)).probabilities)


@pytest.mark.filterwarnings("ignore:.*to spare")
@pytest.mark.parametrize("rate", [100, 250, 256])
def test_resampling_gives_a_model_its_number_of_samples_whichever_way_a_trial_comes(rate):
    old, new = recording(0, rate, 40), recording(1, rate)
    path = trained(epochs_of(old, -0.2, 0.8), "waveform", "lda")
    assert score(path, saved(new, "new")) == score(path, epochs_of(new, -0.2, 0.8)) > 0.85
    path = trained(saved(old, "old"), "waveform", "lda", start_s=0, end_s=0.6)
    assert score(path, epochs_of(new, -0.2, 0.8)) > 0.85
    model = eegrid.load(path)
    assert model.predict(np.random.default_rng(0).normal(0, 5, (1, 4, model.samples))).shape == (1,)


@pytest.mark.parametrize(("samples", "rate"), [(128, 128.4), (251, 250), (64, 64)])
def test_another_rate_gets_one_answer_and_one_warning_by_both_routes(samples, rate):
    rng, y = np.random.default_rng(0), np.arange(40) % 2
    X = rng.normal(0, 10, (40, 2, 128)) * (1 + 0.2 * y[:, None, None])
    path = trained(Dataset(X, y, rate=128, unit="uV"), "bandpower1-8-16-30")
    new = Dataset(rng.normal(0, 10, (5, 2, samples)), rate=rate, unit="uV")
    loaded, warned = with_warnings(lambda: eegrid.load(path).predict_proba(new)[:, 1])
    answers, also_warned = with_warnings(lambda: by_command(path, new))
    np.testing.assert_allclose(answers, loaded, atol=1e-12)
    assert warned == also_warned
    assert ("64 Hz is upsampled" in warned) == (rate == 64)


def test_the_same_epochs_at_another_rate_are_taken_though_mne_includes_the_last_sample():
    path = trained(epochs_of(recording(0, 256, 40), -0.2, 0.8), "waveform")
    new = epochs_of(recording(1, 500), -0.2, 0.8)
    assert score(path, new) > 0.95
    np.testing.assert_allclose(eegrid.load(path).predict_proba(new)[:, 1], by_command(path, new))


@pytest.mark.parametrize("names", [("EEG 001", "ECOG 001"), ("A1", "a1"), ("T8-P8-0", "T8-P8-1")])
def test_names_that_look_alike_each_get_their_own_channel(names):
    def raw_of(seed, order):
        raw = recording(seed, count=40).rename_channels({"C4": names[0], "Cz": names[1]})
        return raw.pick(list(order))

    for old in (epochs_of(raw_of(0, names), 0, 1), saved(raw_of(0, names), "old")):
        path = trained(old, "bandpower", "lr", **{"end-s": 1, "start-s": 0})
        new = raw_of(1, ["Pz", names[1], names[0]])
        assert score(path, epochs_of(new, 0, 1)) == score(path, saved(new, "new")) > 0.95
        with pytest.raises(InputError, match="would be read from the channel"):
            eegrid.load(path).predict(epochs_of(raw_of(1, ["Pz", names[0]]), 0, 1))
    parts = [epochs_of(raw_of(seed, [*names, "Pz"]), 0, 1) for seed in range(2)]
    parts[1].info["bads"] = [names[0]]
    with pytest.warns(EegridWarning, match=f"Left out '{names[0]}'"):
        path = trained(Dataset.from_mne(parts), "bandpower", "lr")
    assert eegrid.load(path).channels == (names[1], "Pz")
    assert score(path, epochs_of(raw_of(2, [*names, "Pz"]), 0, 1)) > 0.95


@pytest.mark.filterwarnings("ignore:.*are two classes")
def test_classes_that_differ_in_case_stay_apart_in_a_score():
    (X, y, *_), (new, *_) = trials(effect=2), trials(effect=2, seed=1)
    labels = np.array(["a", "A"])[y]
    assert score(trained(dataset(X, labels), "stats"), dataset(new, labels)) == 1


@pytest.mark.parametrize(
    ("classes", "order"),
    [(["nontarget", "target"], "target,nontarget"), (["2", "10"], None), ([0, 1], None)],
)
def test_classes_keep_their_order_and_scikit_learns_scorers_still_get_them_right(classes, order):
    (X, y, *_), (new, *_) = trials(effect=2), trials(effect=2, seed=1)
    labels = np.array(classes)[y]
    model = eegrid.load(trained(dataset(X, labels), "stats", "lr", label=order))
    assert model.classes_.tolist() == (order.split(",") if order else classes)
    assert (model.classes_[model.predict_proba(new).argmax(axis=1)] == labels).all()
    for estimator in (model, FrozenEstimator(model)):
        assert get_scorer("roc_auc")(estimator, new, labels) == estimator.score(new, labels) == 1
        assert get_scorer("neg_log_loss")(estimator, new, labels) > -0.2
    assert (
        cross_val_score(FrozenEstimator(model), new, labels, scoring="roc_auc").tolist() == [1] * 5
    )
    with pytest.raises(InputError, match="trained already"):
        model.fit(new, labels)


def test_epochs_that_were_all_rejected_and_spectra_are_refused():
    raw = recording(0)
    with (
        pytest.raises(InputError, match="all were dropped or rejected"),
        warnings.catch_warnings(action="ignore"),
    ):
        Dataset.from_mne(mne.Epochs(raw, reject={"eeg": 1e-9}))
    with pytest.raises(InputError, match="EpochsSpectrum, which holds no signals over time"):
        Grid(data=epochs_of(raw, 0, 1).compute_psd()).cross_validate()


def test_a_setting_that_a_model_keeps_for_itself_is_refused():
    file = saved(recording(0), "old")
    path = trained(file, "stats", end_s=1)
    with pytest.raises(InputError, match="'resample-to' has no effect on a trained model"):
        Grid(data=file, options={"resample-to": 64}).predict(models=path)
    with pytest.raises(InputError, match="a split has no effect"):
        Grid(data=file, split="recordings").score_models(path)
    assert Grid(data=file, options={"resample-to": 128, "end-s": 1}).predict(models=path).files


@pytest.mark.parametrize("option", ["--data", "--problem", "--score"])
def test_an_option_with_two_values_is_refused(cli, option):
    cli("cv", option, "a", f"{option}=b").assert_refused(f"{option} is given twice, as a and as b")
