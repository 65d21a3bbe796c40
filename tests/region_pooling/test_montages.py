import os
import sys
from pathlib import Path

import mne
import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import eegrid
from common.results.result_file import read_result
from eegrid import EegridWarning, Grid, InputError, Montage
from region_pooling.montages.caps import declared
from region_pooling.montages.simulate import write_subjects
from region_pooling.montages.subsets import NAMED
from region_pooling.positions import degrees_between
from tests.recordings import dataset_of, source_of, write_edf
from tests.region_pooling.caps import RATE_HZ, TEN_TWENTY, signals, write_caps
from tests.support import read_csv

BIOSEMI = Montage.standard("biosemi32")
HYDROCEL = Montage.standard("GSN-HydroCel-129")
RING = ["Fp1", "Fp2", "F7", "F8", "T7", "T8", "P7", "P8", "O1", "O2"]
PLAIN = {"pipelines": ["regions2_bandpower"], "classifiers": ["lr"]}


def grid(cells=PLAIN, **options):
    return Grid(problem="montages", data="data", options={"window-s": 1, **options}, **cells)


def montage_of(file, **options):
    source = source_of(file, "montages", window_s=1, **options)
    return source.montage, source.read(source.chunks()[0]).data


@pytest.mark.parametrize(
    ("pipeline", "classifier"),
    [
        ("regions1_fft-with-time-freq-corr-1-48-r100-usf", "rf20"),
        ("bandpass1-45_regions2_msrocket50", "unit-ridge"),
        ("zero-fill_bandpower+interpolate_stats", "lr"),
    ],
)
def test_any_pipeline_works_across_caps_and_subsets(pipeline, classifier):
    write_caps([TEN_TWENTY] * 6 + [BIOSEMI] * 4)
    outcome = grid(
        {"pipelines": [pipeline], "classifiers": [classifier]}, subsets="neonatal"
    ).cross_validate()
    (row,) = outcome.results
    assert list(row["measures"]) == ["auc_full", "auc_neonatal"]
    assert min(row["measures"].values()) >= 0.8


def test_the_score_is_the_auc_of_recordings_within_folds_of_whole_subjects():
    write_caps([TEN_TWENTY] * 20)
    cells = {"pipelines": ["regions1_slice0-1"], "classifiers": ["lr"]}  # a guess, so AUCs vary
    outcome = grid(cells, subsets="neonatal").cross_validate()
    held_out = read_result(outcome.files[0]).cells[0].held_out["all"]
    rows, aucs = held_out.rows, np.zeros((2, 5))
    assert len(set(zip(rows.groups, rows.folds, strict=True))) == 20
    for view, fold in np.ndindex(aucs.shape):
        own = (rows.timeline.view == view) & (rows.folds == fold)
        means = held_out.probabilities[own, 1].reshape(4, 6).mean(axis=1)
        aucs[view, fold] = roc_auc_score(rows.labels[own][::6], means)
    assert list(outcome.results[0]["measures"].values()) == pytest.approx(aucs.mean(axis=1))
    assert outcome.results[0]["score"] == pytest.approx(aucs.mean())
    page = eegrid.report().files[0].read_text()
    assert all(f'alt="{title}"' in page for title in ("Regions", "AUC by montage"))


def test_a_subset_is_scored_as_a_cap_with_only_those_electrodes_and_never_trained_on():
    write_caps()
    examples = dataset_of("data", "montages", window_s=1, subsets="neonatal")
    assert (examples.trained == (examples.timeline.view == 0)).all()
    _, expected = montage_of("data/s0.edf", channel=NAMED["neonatal"])
    np.testing.assert_array_equal(examples.sources[1].read(slice(0, 6)).data, expected)


def test_a_model_predicts_on_a_cap_that_it_has_never_met(cli):
    write_caps()
    (model,) = grid(subsets="neonatal").train().files
    for label in (0, 1):
        write_edf(Path(f"new/n{label}.edf"), signals(HYDROCEL, label, 99), RATE_HZ, list(HYDROCEL))
    predict = ("predict", "--model", model, "--data", "new", "--json")
    cli(*predict).assert_refused("E1, E2", "--set montage=NAME", "GSN-HydroCel-129")
    rows = read_csv(cli(*predict, "--set", "montage=gsn-hydrocel-129").json["files"][0])
    assert [(r["recording"], r["electrodes"]) for r in rows] == [("n0", "129"), ("n1", "129")]
    assert float(rows[0]["probability_yes"]) < float(rows[1]["probability_yes"])


def test_a_pipeline_for_fixed_channels_finds_them_by_name_or_refuses():
    fixed = {"pipelines": ["bandpower"], "classifiers": ["lr"]}
    write_caps(unlabelled=[TEN_TWENTY])
    (expected,) = read_csv(grid(fixed).predict().files[0])
    more = np.vstack([signals(TEN_TWENTY, 0, 10)[::-1], np.ones((1, 600)).cumsum(axis=1)])
    write_edf(Path("data/s10.edf"), more, RATE_HZ, [*TEN_TWENTY[::-1], "Oz"])
    assert read_csv(grid(fixed).predict().files[0]) == [expected | {"electrodes": "20"}]
    with pytest.raises(InputError, match=r"lacks F7, F8.*Begin the pipeline with regions3"):
        grid(fixed, subsets="neonatal").cross_validate()


def write_fif(positions):
    info = mne.create_info(list(positions), RATE_HZ, "eeg")
    info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    mne.io.RawArray(1e-6 * signals(BIOSEMI, 0, 0)[: len(positions)], info, verbose=False).save(
        "own_raw.fif", verbose="error"
    )


def test_a_files_own_positions_are_taken_from_the_centre_of_its_head():
    names = [f"X{number:02}" for number in range(32)]
    write_fif(dict(zip(names, 0.06 * BIOSEMI.positions + [0, 0.01, 0.03], strict=True)))
    np.testing.assert_allclose(montage_of("own_raw.fif")[0].positions, BIOSEMI.positions, atol=1e-5)


def test_positions_with_swapped_axes_are_refused_until_a_montage_replaces_them():
    write_fif(dict(zip(BIOSEMI, 0.09 * BIOSEMI.positions[:, [1, 0, 2]], strict=True)))
    with pytest.raises(InputError, match="axes are probably swapped"):
        montage_of("own_raw.fif")
    assert montage_of("own_raw.fif", montage="biosemi32")[0] == BIOSEMI.pick(sorted(BIOSEMI))


def test_names_that_only_look_like_10_5_names_are_not_taken_for_them():
    cap = Montage.standard("biosemi128")
    write_edf(Path("a.edf"), signals(cap, 0, 0), RATE_HZ, list(cap))
    with pytest.raises(InputError, match=r"only 8 of its 128.*would fit: biosemi128"):
        montage_of("a.edf")


def test_channels_without_a_position_are_named_and_too_few_are_an_error():
    labels = ["EEG F3-A2", "F4-LE", "T3", "cz", "A2-A1", "F7-T3", "X1"]
    write_edf(Path("a.edf"), signals(BIOSEMI, 0, 0)[:7], RATE_HZ, labels)
    with pytest.warns(
        EegridWarning, match="a.edf: left out for want of a position: A2-A1, F7-T7, X1"
    ):
        assert montage_of("a.edf")[0] == Montage.of(["Cz", "F3", "F4", "T7"])
    with pytest.raises(InputError, match="only 3 of its 3 channels"):
        montage_of("a.edf", channel="F3,F4,Cz")


@pytest.mark.parametrize("names", [[f"X{n}" for n in range(10)], RING])
def test_a_ring_of_electrodes_is_not_put_on_a_sphere_of_its_own(names):
    info = mne.create_info(RING, RATE_HZ, "eeg").set_montage("easycap-M1")
    write_fif({name: channel["loc"][:3] for name, channel in zip(names, info["chs"], strict=True)})
    found = montage_of("own_raw.fif")[0].pick(names).positions
    assert (
        np.diag(degrees_between(found, Montage.of(RING).positions)).max() < 15
    )  # as templates differ


def test_electrodes_of_another_net_are_not_taken_for_their_namesakes():
    small = Montage.standard("GSN-HydroCel-65_1.0")
    write_caps([small] * 2)
    fixed = {"pipelines": ["stats"], "classifiers": ["lr"]}
    (model,) = grid(fixed, montage="GSN-HydroCel-65_1.0").train().files
    write_edf(Path("a.edf"), signals(HYDROCEL, 0, 0), RATE_HZ, [*HYDROCEL[:-1], "E129"])
    with pytest.raises(InputError, match="lie elsewhere on this cap"):
        Grid(data="a.edf", options={"montage": "GSN-HydroCel-129"}).predict(models=model)
    assert montage_of("a.edf", montage="GSN-HydroCel-129")[0] == HYDROCEL.pick(sorted(HYDROCEL))
    write_caps([HYDROCEL] * 2)
    with pytest.raises(InputError, match="'hydrocel32' is of another cap"):
        grid(montage="GSN-HydroCel-257", subsets="hydrocel32").train()


def test_a_cap_that_no_recording_has_can_be_declared_and_then_borrows_nothing():
    write_caps([HYDROCEL] * 2)
    with pytest.warns(EegridWarning, match="will serve the subset '10-20'"):
        (model,) = grid(montage="GSN-HydroCel-129", subsets="10-20").train().files
    write_edf(Path("a.edf"), signals(TEN_TWENTY, 0, 0), RATE_HZ, list(TEN_TWENTY))
    assert read_csv(Grid(data="a.edf").predict(models=model).files[0])[0]["electrodes"] == "19"


def test_with_few_subjects_every_fold_still_holds_every_class():
    write_caps([TEN_TWENTY] * 7)
    rows = read_result(grid().cross_validate().files[0]).cells[0].held_out["all"].rows
    assert [set(rows.labels[rows.folds == fold]) for fold in set(rows.folds)] == [{0, 1}] * 3


def test_dead_electrodes_are_absent_but_a_flat_vertex_is_the_reference():
    volts = 1e-6 * signals(TEN_TWENTY, 0, 0)
    volts[[TEN_TWENTY.index("O1"), TEN_TWENTY.index("Cz")]] = 3e-6
    info = mne.create_info(list(TEN_TWENTY), RATE_HZ, "eeg")
    info["bads"] = ["F3"]
    for name, values in {"a": volts, "silent": 0 * volts, "loud": 1e6 * volts}.items():
        mne.io.RawArray(values, info, verbose=False).save(f"{name}_raw.fif", verbose="error")
    with pytest.warns(EegridWarning, match="flat or marked as bad: F3, O1"):
        assert set(TEN_TWENTY) - set(montage_of("a_raw.fif")[0]) == {"F3", "O1"}
    with pytest.raises(InputError, match="fewer than 4 usable electrodes"):
        montage_of("silent_raw.fif")
    with pytest.warns(EegridWarning) as told:
        montage_of("loud_raw.fif", resample_to=200)
    assert "µV is not that of EEG" in str(told[0].message)
    assert "100 Hz is upsampled to 200 Hz" in str(told[2].message)


def test_channels_that_share_a_reference_are_single_electrodes():
    others = TEN_TWENTY.pick(sorted(set(TEN_TWENTY) - {"Cz"}))
    write_edf(Path("a.edf"), signals(others, 0, 0), RATE_HZ, [f"{name}-Cz" for name in others])
    montage, windows = montage_of("a.edf")
    assert montage == others
    np.testing.assert_allclose(windows[0], signals(others, 0, 0)[:, :RATE_HZ], atol=0.01)


def test_a_placeholder_among_the_labels_is_pointed_out():
    write_caps()
    manifest = Path("data/manifest.csv")
    manifest.write_text(manifest.read_text().replace("s0,no", "s0,?"))
    with pytest.warns(EegridWarning, match=r"Only one recording has the label '\?'"):
        dataset_of("data", "montages")


def test_best_says_what_it_chose_and_a_setting_cannot_be_given_twice(cli):
    write_caps()
    (row,) = grid(subsets="neonatal").cross_validate().results
    (table,) = Grid(problem="montages", data="data").train(best=True).tables
    assert table["rows"] == [
        ["regions2_bandpower", "lr", f"{row['score']:.5f}", "subsets=neonatal window-s=1.0"]
    ]
    cli("cv", "--set", "subsets=neonatal", "--set", "subsets=10-20").assert_refused("twice")


def test_one_bad_channel_removes_no_region_for_everyone():
    rare = TEN_TWENTY.pick(TEN_TWENTY[1:])
    montages = declared([rare, *[TEN_TWENTY] * 15, *[BIOSEMI] * 4], {"nine": NAMED["neonatal"]})
    assert {name: len(m) for name, m in montages.items()} == {"cap 1": 19, "cap 2": 32, "nine": 9}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"subsets": "neonatl"}, "Did you mean 'neonatal'"),
        ({"subsets": {"two": ["F3", "F4"]}}, "at least 4 electrodes"),
        ({"subsets": {"mine": "F3,X1,X2,X3"}}, "No recording has most electrodes of the subset"),
        ({"montage": "biosemi"}, "MNE has no montage"),
        ({"start-s": 6}, "lower start-s"),
    ],
)
def test_bad_settings_are_named(options, words):
    write_caps([TEN_TWENTY] * 2)
    with pytest.raises(InputError, match=words):
        grid(**options).cross_validate()


def test_pooled_features_can_be_exported():
    write_caps([TEN_TWENTY, BIOSEMI])
    options = {"subsets": {"mine": "t3, c3,CZ,C4,T4"}, "start-s": 2, "most-windows": 1}
    rows = read_csv(grid(**options).export("table.csv").files[0])
    assert [row["example"] for row in rows] == ["s0@2s", "s0@2s:mine", "s1@2s", "s1@2s:mine"]
    assert "split1-region1:0.5-4Hz" in rows[0]


def test_without_torch_the_networks_say_how_to_install_it_and_the_demo_goes_on(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    write_caps()
    cli("cv", "--problem", "montages", "--data", "data").assert_refused(
        "pip install 'eegrid[deep]'"
    )
    assert "inception-rocket" in cli("list").out
    monkeypatch.setattr(write_subjects, "__defaults__", (6, 3, 0))
    demo = cli("demo", "montages", "--json")
    assert "eegrid[deep]" in demo.err
    assert len(demo.json["results"]) == 6
    assert os.path.basename(demo.json["files"][-1]) == "report.html"
