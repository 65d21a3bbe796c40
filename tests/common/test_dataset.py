"""A Dataset from arrays or from MNE's epochs."""

import pickle
import sys
from pathlib import Path

import mne
import numpy as np
import pytest
from sklearn.model_selection import KFold

from common.engine.pool import LocalPool
from eegrid import Dataset, EegridWarning, Grid, InputError, Montage, cache
from tests.support import read_csv, run_process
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

X, Y, WHO, RUNS = trials()


def spoilt(value):
    array = X.copy()
    array[70, 2, 5] = value
    return array


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"X": X[:, 0]}, r"\(examples, channels, samples\).*\(72, 64\).*np.newaxis"),
        ({"X": X[..., None]}, "Reshape"),
        ({"X": X[:0], "y": []}, "No axis may be empty"),
        ({"X": [X[0], X[1, :, :9]]}, "differ in shape"),
        ({"X": X.astype(complex)}, "real numbers"),
        ({"X": np.ma.masked_greater(X, 50)}, "masked"),
        ({"X": spoilt(np.nan)}, "NaN.*example 70, channel 2"),
        ({"X": spoilt(np.inf)}, "infinite.*example 70"),
        ({"X": X.swapaxes(1, 2)}, "64 channels.*3 names. Swap"),
        ({"y": Y[1:]}, "72 examples, but 71 labels"),
        ({"y": np.eye(2)[Y]}, r"labels shaped \(72, 2\)"),
        ({"y": np.r_[Y[1:], np.nan]}, "Example 71 has NaN among the labels.*None"),
        ({"subjects": WHO[:3]}, "72 examples, but 3 subjects"),
        ({"recordings": [None, *RUNS[1:]]}, "Example 0 has None among the recordings"),
        ({"channels": ["C3", "C3", "C4"]}, "named 'C3'"),
        ({"rate": 0}, "sampling rate"),
        ({"rate": None}, "sampling rate"),
        ({"unit": "T"}, "not a unit of voltage"),
        ({"unit": "V"}, "cannot be EEG in the unit 'V'.*Is the unit 'uV'"),
        ({"X": X * 1e-6}, "cannot be EEG in the unit 'uV'.*Is the unit 'V'"),
    ],
)
def test_bad_input_gets_its_cause_and_a_remedy(given, words):
    with pytest.raises(InputError, match=words):
        dataset(**{"X": X, "y": Y, **given})


def test_a_grid_refuses_one_class_a_bare_array_and_another_problem():
    with pytest.raises(InputError, match="All labelled examples have the class '0'"):
        validated(dataset(X, 0 * Y, subjects=WHO))
    with pytest.raises(InputError, match=r"Dataset\(X, y"):
        validated(X)
    with pytest.raises(InputError, match="A Dataset's problem is trials"):
        validated(dataset(X, Y), problem="grading")
    with pytest.raises(InputError, match="no labelled trials"):
        validated(dataset(X))


@pytest.mark.parametrize(
    ("labels", "classes"),
    [
        (10 - 8 * Y, ("2", "10")),
        (Y - 1.0, ("-1", "0")),
        (Y == 1, ("False", "True")),
        (np.array(["right", "left"])[Y], ("left", "right")),
    ],
)
def test_classes_are_in_the_order_that_scikit_learn_gives_them(labels, classes):
    data = dataset(X, labels)
    assert data.classes == classes
    np.testing.assert_array_equal(data.labels, np.unique(labels, return_inverse=True)[1])


def test_volts_and_microvolts_give_the_same_probabilities():
    found = [
        in_given_order(validated(dataset(X * factor, Y, unit=unit, subjects=WHO)))
        for unit, factor in (("uV", 1), ("mV", 1e-3), ("V", 1e-6))
    ]
    np.testing.assert_allclose(found[1:], found[:2], atol=1e-9)


def test_it_is_keyed_by_its_content_wherever_that_is_kept():
    def computed(array, labels=Y):
        return validated(dataset(array, labels, subjects=WHO)).tasks["computed"]

    assert computed(X) == 4
    np.save("x.npy", np.pad(X, [(2, 0), (0, 1), (0, 0)]))
    same = [X.copy(), np.asfortranarray(X), np.load("x.npy", mmap_mode="r")[2:, :3]]
    assert list(map(computed, same)) == [0, 0, 0]
    assert computed(X, 1 - Y) == 3  # the features do not depend on the labels
    assert computed(spoilt(1.0)) == 4


@pytest.mark.parametrize("mode", [None, "r+", "c"])
def test_an_array_that_changes_in_place_is_never_answered_from_the_cache(mode):
    np.save("x.npy", X)
    array = np.load("x.npy", mmap_mode=mode)
    data = dataset(array, Y, subjects=WHO)
    validated(data)
    array[5:30] = array[5:30, ::-1].copy()
    found = in_given_order(validated(data))
    fresh = validated(dataset(np.array(array), Y, subjects=WHO), settings={"data-cache-dir": "new"})
    np.testing.assert_array_equal(found, in_given_order(fresh))


def test_a_mapped_array_whose_file_has_been_replaced_is_still_itself():
    np.save("x.npy", X)
    data = dataset(np.load("x.npy", mmap_mode="r"), Y, subjects=WHO)
    np.save("other.npy", X[::-1])
    Path("other.npy").replace("x.npy")
    expected = in_given_order(
        validated(dataset(X, Y, subjects=WHO), settings={"data-cache-dir": "new"})
    )
    np.testing.assert_array_equal(in_given_order(validated(data)), expected)


def test_jobs_carry_no_signal_and_the_one_shared_copy_is_removed(monkeypatch):
    big, labels, who, runs = trials(3600)
    sizes, files, submit = [], set(), LocalPool.submit

    def watched(pool, job, *rest):
        sizes.append(len(job))
        files.update(Path("data-cache").glob("scratch/*/*"))
        return submit(pool, job, *rest)

    monkeypatch.setattr(LocalPool, "submit", watched)
    data = dataset(big, labels, subjects=who, recordings=runs)
    validated(data, split="recordings")
    assert (len(sizes), len(files)) == (12, 1)
    assert max(sizes) < big.nbytes / 50
    assert not any(Path("data-cache/scratch").iterdir())
    assert validated(pickle.loads(pickle.dumps(data)), split="recordings").tasks["computed"] == 0


def test_pruning_removes_the_shared_copy_of_a_killed_run_and_a_dry_run_makes_none():
    Grid(data=dataset(X, Y, subjects=WHO), **QUICK_CELL).cross_validate(dry_run=True)
    assert not list(Path().iterdir())
    left = Path("data-cache/scratch/0123456789abcdef")
    left.mkdir(parents=True)
    (left / "0").write_bytes(b"signal")
    cache.prune(older_than=1)
    assert not left.exists()


LIMITED = """
import resource, numpy as np
from eegrid import Dataset, Grid, Slice, Stats

resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))  # for this process, and for its workers
X = np.load("large.npy", mmap_mode="r")
data = Dataset(X, np.arange(len(X)) % 2, rate=256, unit="uV", subjects=np.arange(len(X)) // 100)
grid = Grid(data=data, pipelines=[Slice(0, 64) | Stats()], classifiers=["lr"], jobs=1)
print(grid.cross_validate().results[0]["score"])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces this limit.")
def test_a_mapped_array_larger_than_the_memory_allowed_works():
    large = np.lib.format.open_memmap("large.npy", "w+", np.float32, (400, 8, 100_000))
    noise = np.random.default_rng(0).normal(0, 200, (400, 8, 64))
    large[..., :64] = noise * (1 + np.arange(400) % 2)[:, None, None]  # the rest stays a hole
    assert large.nbytes > 2**30
    del large
    finished = run_process([sys.executable, "-c", LIMITED])
    assert float(finished.out) == 1, finished.err


def test_rows_without_a_label_are_predicted_under_their_own_numbers():
    X, y, who, runs = trials(effect=2)
    labels = [None if row % 7 == 3 else "ab"[label] for row, label in enumerate(y)]
    order = np.random.default_rng(0).permutation(len(y))
    data = dataset(X[order], np.array(labels)[order], subjects=who[order], recordings=runs[order])
    rows = read_csv(Grid(data=data, split="recordings", **QUICK_CELL).predict().files[0])
    assert [(int(r["example"]), r["subject"], r["prediction"]) for r in rows] == [
        (at, who[row], "ab"[y[row]]) for at, row in enumerate(order) if row % 7 == 3
    ]
    assert list(rows[0])[-3:] == ["prediction", "probability_a", "probability_b"]


def test_a_model_finds_its_channels_by_name_and_its_rate_by_resampling():
    time_s = np.arange(2 * RATE_HZ) / (2 * RATE_HZ)
    fast = X[..., :1] * np.sin(2 * np.pi * 6 * time_s) + X[..., 1:2] * np.sin(
        2 * np.pi * 10 * time_s
    )
    cell = {"pipelines": ["bandpower4-8-13"], "classifiers": ["lr"]}
    (model,) = Grid(data=dataset(fast[..., ::2], Y), **cell).train().files

    def predicted(array, **given):
        rows = read_csv(Grid(data=dataset(array, **given)).predict(models=model).files[0])
        return [float(row["probability_1"]) for row in rows]

    expected = predicted(fast[..., ::2])
    assert predicted(fast[:, [2, 0, 1, 1], ::2], channels=["c4", "EEG C3", "CZ", "Pz"]) == expected
    np.testing.assert_allclose(predicted(fast, rate=2 * RATE_HZ), expected, atol=0.01)
    with pytest.raises(InputError, match=r"needs the channel\(s\) 'C4'"):
        predicted(X, channels=["C3", "Cz", "Pz"])
    with pytest.raises(InputError, match=r"have 32 samples, .* but the model"):
        predicted(X[..., :32])


def test_a_montage_brings_its_positions_to_the_steps():
    places = Montage.of(["F3", "F4", "C3", "C4", "O1", "O2"])
    unnamed = Montage(list("abcdef"), places.positions)
    scores = [
        validated(
            dataset(np.hstack([X, X[::-1]]), Y, channels=each, subjects=WHO),
            pipelines=["regions1_stats"],
        ).results[0]["score"]
        for each in (places, unnamed)
    ]
    assert scores[0] == pytest.approx(scores[1])


def epochs_of(rows, names=CHANNELS, kinds="eeg", **given):
    events = np.column_stack([100 * np.arange(len(X)), 0 * Y, 1 + Y])[rows]
    info = mne.create_info(names, RATE_HZ, kinds)
    ids = {"left": 1, "right": 2}
    return mne.EpochsArray(1e-6 * X[rows], info, events, event_id=ids, verbose="error", **given)


def test_epochs_equal_their_array_however_their_subjects_are_given():
    expected = in_given_order(validated(dataset(X, Y, subjects=WHO)))
    each = [epochs_of(name == WHO) for name in ("Ann", "Bob", "Cy")]
    for data in (
        Dataset.from_mne(epochs_of(slice(None)), subjects=WHO),
        Dataset.from_mne(each, subjects=["Ann", "Bob", "Cy"]),
        Dataset.from_mne(each, subjects=WHO, recordings=RUNS),
    ):
        assert data.classes == ("left", "right")
        np.testing.assert_allclose(in_given_order(validated(data)), expected, atol=1e-9)
    assert held_out(validated(each))["all"].rows.group_kind == "recordings"
    with pytest.raises(InputError, match="72 epochs in 3 Epochs, but 2 subjects"):
        Dataset.from_mne(each, subjects=["Ann", "Bob"])
    with pytest.raises(InputError, match="differ in rate or in length"):
        Dataset.from_mne([each[0], each[1].crop(0, 0.5)])


def test_only_good_eeg_channels_of_epochs_count():
    epochs = epochs_of(slice(None), kinds=["eeg", "eog", "seeg"])
    assert Dataset.from_mne(epochs).sources[0].layout.channel_names == ("C3", "C4")
    marked = epochs_of(slice(None))
    marked.info["bads"] = ["Cz"]
    data = Dataset.from_mne([epochs_of(slice(36)), marked[36:]])
    with pytest.warns(EegridWarning, match="Left out 'Cz', which not every recording has"):
        (path,) = Grid(data=data, pipelines=["bandpower1-4"]).export("f.csv").files
    assert list(read_csv(path)[0])[3:] == ["C3:1-4Hz", "C4:1-4Hz"]


def test_start_and_end_count_from_an_epochs_event():
    data = Dataset.from_mne(epochs_of(slice(None), tmin=-0.25), subjects=WHO)
    found = validated(data, options={"start-s": 0, "end-s": 0.5})
    expected = validated(dataset(X[..., 16:48], Y, subjects=WHO))
    np.testing.assert_allclose(in_given_order(found), in_given_order(expected), atol=1e-9)
    with pytest.raises(InputError, match=r"run from -0.25 to 0.75 s.*from 0 to 1 s"):
        validated(data, options={"start-s": 0, "end-s": 1})


@pytest.mark.parametrize("is_real", [True, False], ids=["cut from one signal", "made-up events"])
def test_epochs_that_truly_overlap_never_lie_on_two_sides(is_real, recwarn):
    signal = np.random.default_rng(0).normal(0, 2e-5, (3, 3000))
    events = np.column_stack([40 * np.arange(1, 61), np.zeros(60, int), 1 + np.arange(60) % 2])
    raw = mne.io.RawArray(signal, mne.create_info(CHANNELS, RATE_HZ, "eeg"), verbose="error")
    epochs = mne.Epochs(raw, events, tmin=-0.25, tmax=0.75, verbose="error")
    if not is_real:
        epochs = mne.EpochsArray(1e-6 * X[:60], raw.info, events, verbose="error")
    validated(epochs, split=KFold(3))
    assert any("overlap a held-out one" in str(each.message) for each in recwarn) == is_real
