"""Trials in plain arrays, channels without names, and refusals. All inputs are simulated."""

from pathlib import Path

import hdf5storage
import numpy as np
import pytest
from scipy.io import savemat

import eegrid
from eegrid import EegridWarning, InputError
from tests.recordings import (
    channels_of,
    dataset_of,
    noise,
    stretches_of,
    windows_of,
    write_brainvision,
    write_edf,
    write_manifest,
)

X, Y = noise(120, 2).reshape(40, 3, 256), 1 + np.arange(40) // 3 % 2
NAMES = ["C3", "Cz", "C4"]


def assert_read(data, **options):
    dataset = dataset_of(data, "trials", **{"rate": 128, "unit": "uV"} | options)
    (source,) = dataset.sources
    np.testing.assert_allclose(source.read(slice(0, 40)).data, X, rtol=1e-6)
    assert [dataset.classes[number] for number in dataset.labels] == list(map(str, Y))
    return source.layout


@pytest.mark.parametrize("save", [savemat, hdf5storage.savemat])
@pytest.mark.parametrize(
    "names", [("data", "labels"), ("x_train", "y_train"), ("smt", "classlabel")]
)
def test_trials_in_a_matlab_file_with_their_labels(save, names):
    save("a.mat", dict(zip(names, (X, 1.0 * Y[:, np.newaxis]), strict=True)) | {"fs": 64.0})
    assert assert_read("a.mat", rate=None).rate_hz == 64
    assert eegrid.inspect("a.mat", unit="uV")["annotations"][3]["label"] == "2"


@pytest.mark.parametrize("order", [(2, 1, 0), (1, 2, 0), (0, 2, 1)])
def test_axes_in_another_order_are_found_and_named(order):
    savemat("a.mat", {"x_train": X.transpose(order), "y_train": Y, "x_test": X[:9]})
    with pytest.warns(EegridWarning) as caught:
        assert_read("a.mat")
    assert "'x_train' was read, and not 'x_test'" in str(caught[0].message)
    assert "40 trials of 3 channels and 256 samples" in str(caught[1].message)


@pytest.mark.filterwarnings("ignore:The split blocks")
@pytest.mark.parametrize("pair", ["X y", "X_train y_train", "s1 s1_labels", "s1_data s1_labels"])
def test_labels_may_lie_beside_the_trials_and_a_change_to_them_is_noticed(pair):
    trials, labels = (f"{stem}.npy" for stem in pair.split())
    np.save(trials, X)
    with pytest.raises(InputError, match=f"trials in {trials}, but no labels.* beside"):
        assert_read(trials)
    np.save(labels, Y)
    assert_read(trials)
    assert_read(".")
    grid = eegrid.Grid(
        data=trials,
        problem="trials",
        options={"rate": 128, "unit": "uV"},
        pipelines="stats",
        classifiers="lr",
        jobs=1,
    )
    grid.cross_validate()
    np.save(labels, np.array(["a", "b"])[Y - 1])
    assert set(grid.cross_validate().predictions()["true"]) == {"a", "b"}


@pytest.mark.parametrize("name", ["truth.npy", "truth.txt"])
def test_a_manifest_may_name_the_labels(name):
    np.save("s1.npy", X)
    np.save("truth.npy", Y)
    np.savetxt("truth.txt", Y)
    assert_read(write_manifest(f"s1.npy,A,{name}"))
    np.save("s1.npy", X[:30])
    with pytest.raises(InputError, match="30 examples, but 40 labels"):
        assert_read("manifest.csv")


def test_trials_inside_a_structure_are_refused_with_a_route_that_works():
    savemat("a.mat", {"session": {"data": X, "y": Y}})
    with pytest.raises(InputError, match=r"a.mat .* looks like trials.* as X in an .npz file"):
        assert_read("a.mat")
    np.savez("a.npz", X=X, y=Y)
    assert_read("a.npz")


def test_a_setting_names_the_channels_of_files_that_have_none():
    np.savez("a.npz", X=X, y=Y)
    assert assert_read("a.npz", channel_names="C3,Cz,C4").channel_names == tuple(NAMES)
    np.save("a.npy", signals := noise(3))
    np.savetxt("a.csv", np.c_[np.arange(2560), signals.T], delimiter=",")
    known = {"rate": 128, "unit": "uV", "problem": "labels"}
    for path in ("a.npy", "a.csv"):
        assert channels_of(path, channel_names="C3,ECG,C4", **known) == ["C3", "C4"]
        _, windows = windows_of(path, channel_names=NAMES, channel="C4-C3", window_s=20, **known)
        np.testing.assert_allclose(windows[0, 0], signals[2] - signals[0], atol=1e-4)
    with pytest.raises(InputError, match=r"a.npy has 3 channels, but .* has 2 names"):
        channels_of("a.npy", channel_names="C3,C4", **known)


def test_names_for_files_that_have_their_own_are_refused(cli):
    write_edf("a.edf", noise(), annotations=[(n, 1, "ab"[n % 2]) for n in range(18)])
    finished = cli("cv", "--problem", "trials", "--data", "a.edf", "--set", "channel-names=A,B,C")
    finished.assert_refused("'channel-names' has no effect", "name their channels")


def test_a_file_of_an_unknown_format_is_named_where_it_is_found():
    Path("data").mkdir()
    Path("data/100.xyz").write_text("?")
    with pytest.raises(InputError, match=r"It has 100.xyz, in no format .* EDF or FIF"):
        dataset_of("data", "trials")
    Path("train.csv").write_text("id,label\n100,a\n")
    with pytest.raises(InputError, match=r"100.xyz is in no format .* EDF or FIF"):
        eegrid.inspect("train.csv")
    write_edf("data/100.edf", noise())
    assert eegrid.inspect("train.csv")["recordings"][0]["seconds"] == 20


def brainvision(*changes):
    write_brainvision("a.vhdr", noise(3, 8), 128, NAMES, "uV")
    text = Path("a.vhdr").read_text()
    for old, new in changes:
        text = text.replace(old, new)
    Path("a.vhdr").write_text(text)
    return "a.vhdr"


def test_a_spectrum_is_no_recording():
    with pytest.raises(InputError, match="DataType=FREQUENCYDOMAIN, so it holds no signal"):
        eegrid.inspect(brainvision(("DataFormat", "DataType=FREQUENCYDOMAIN\nDataFormat")))


def test_segments_of_a_fixed_length_are_divided_by_breaks():
    lines = "SegmentationType=FIXTIME\nSegmentDataPoints=256\nDataFormat"
    assert stretches_of(brainvision(("DataFormat", lines))) == [(0, 2), (2, 2), (4, 2), (6, 2)]


@pytest.mark.parametrize("is_vectorized", [True, False])
def test_brainvisions_text_is_read_in_both_orientations(is_vectorized):
    skipped = "SkipColumns=1" if is_vectorized else "SkipLines=1"
    path = brainvision(
        ("=BINARY", "=ASCII"),
        ("MULTIPLEXED", "VECTORIZED" if is_vectorized else "MULTIPLEXED"),
        ("[Binary Infos]", f"[ASCII Infos]\nDecimalSymbol=,\n{skipped}"),
    )
    table = np.c_[NAMES, np.char.replace(noise(3, 8).astype(str), ".", ",")]
    np.savetxt("a.eeg", table if is_vectorized else table.T, "%s")
    _, windows = windows_of(path, problem="labels", window_s=8)
    np.testing.assert_allclose(windows[0], noise(3, 8), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.edf", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.set", b"<!DOCTYPE html>", "web page"),
        ("a.zip", b"PK\x03\x04", "Unpack"),
        ("a.bdf", b"\x1f\x8b\x08", "Unpack"),
    ],
)
def test_a_file_that_is_something_else_is_called_that(name, content, words):
    Path(name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name} is .*{words}"):
        eegrid.inspect(name)


def test_pickled_labels_are_refused_with_a_route_that_works():
    np.save("X.npy", X)
    np.save("y.npy", labels := Y.astype(str).astype(object))
    with pytest.raises(InputError, match=r"y.npy is pickled.* astype\(str\)"):
        assert_read("X.npy")
    np.save("y.npy", labels.astype(str))
    assert_read("X.npy")
