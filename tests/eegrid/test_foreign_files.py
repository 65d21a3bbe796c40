"""Models, results and tables that come from someone else. All data is simulated."""

import io
import json
import os
import pickle
import time
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest

import eegrid
from common.io import sealed
from eegrid import EegridWarning, Grid, InputError
from tests.support import edit_archive, read_csv

X = np.random.default_rng(0).normal(0, 10, (60, 3, 64))
CELL = {"pipelines": "stats", "classifiers": "lr", "jobs": 1}


@pytest.fixture
def grid():
    np.savez("d.npz", X=X, y=np.arange(60) % 2, subjects=np.arange(60) // 12, rate=64, unit="uV")
    return Grid(data="d.npz", problem="trials", **CELL)


def array(values):
    np.save(buffer := io.BytesIO(), values)
    return lambda _: buffer.getvalue()


def card(**fields):
    return lambda text: json.dumps((old := json.loads(text)) | {"card": old["card"] | fields})


def huge(_):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(buffer := io.BytesIO(), header)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("estimators/0.npy", huge),
        ("estimators/1.npy", array(np.ones(2))),
        ("estimators/4.npy", array([0, 7])),
        ("estimators/4.npy", array([0, 0])),
        ("card.json", card(classes=["a"])),
        ("card.json", card(classes=["a", "a"])),
        ("card.json", card(blend={"weights": [5.0]})),
        ("card.json", card(blend={"weights": [1.0], "offsets": [0, 0, 0]})),
        ("card.json", card(options=[])),
    ],
)
def test_a_model_whose_parts_disagree_is_called_damaged(grid, name, change):
    (path,) = grid.train().files
    edit_archive(path, name, change)
    with pytest.raises(InputError, match=f"{path.name} is damaged"):
        eegrid.load(path).predict_proba(X[:1])


def test_a_model_may_be_packed_but_not_unpack_to_any_size(grid):
    (path,) = grid.train().files
    with (
        zipfile.ZipFile(path) as old,
        zipfile.ZipFile("b.eegrid", "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name))
    assert (eegrid.load("b.eegrid").predict(X) == eegrid.load(path).predict(X)).all()
    with zipfile.ZipFile("b.eegrid", "a", zipfile.ZIP_DEFLATED) as new:
        new.writestr("features/0.npy", bytes(2**26))
    with pytest.raises(InputError, match="damaged"):
        eegrid.load("b.eegrid")


def edit_result(change):
    (path,) = Path("results").glob("run-*.h5")
    with h5py.File(io.BytesIO(path.read_bytes())) as old, sealed.writing(path, "result", 3) as new:
        for name in old:
            old.copy(name, new)
        change(new)


def replace(file, name, value):
    del file[name]
    file[name] = value


class Mark:
    def __reduce__(self):
        return os.mkdir, ("it-ran",)


def with_classifier(text, pickled=()):
    def change(file):
        parts, (cell,) = json.loads(file["parts"][()]), json.loads(file["cells"][()])
        parts[cell["stored_classifier"]] |= {"text": json.dumps(text), "pickled": pickled}
        replace(file, "parts", json.dumps(parts))
        file[f"pickles/{cell['stored_classifier']}"] = np.frombuffer(pickle.dumps(Mark()), "u1")

    return change


def with_score(file):
    file["problem/score"] = np.frombuffer(pickle.dumps(Mark()), "u1")


@pytest.mark.parametrize(
    ("change", "use"),
    [
        (with_score, eegrid.results),
        (with_score, eegrid.report),
        (with_score, eegrid.runs),
        (with_classifier({"tag": "pickle"}, ["a forest"]), lambda: Grid().train(best=True)),
    ],
)
def test_a_result_warns_before_it_loads_a_pickle(grid, change, use):
    grid.cross_validate()
    edit_result(change)
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises(EegridWarning, match=r"result of the run \w+ holds a pickle .* any code"),
    ):
        use()
    assert not Path("it-ran").exists()


@pytest.mark.parametrize(
    ("kind", "argument"),
    [
        ("sklearn.datasets.get_data_home", "data_home"),
        ("sklearn.utils.Bunch", "a"),
        ("sklearn.datasets._base.makedirs", "name"),
        ("sklearn.pipeline.Pipeline", "memory"),
    ],
)
def test_a_result_without_a_pickle_calls_no_function(grid, kind, argument):
    grid.cross_validate()
    parameters = {"tag": "dict", "items": [[argument, "it-ran"]]}
    edit_result(with_classifier({"tag": "unfitted", "kind": kind, "parameters": parameters}))
    with pytest.raises(InputError, match=f"damaged.* {kind}, which is no classifier"):
        Grid(jobs=1).train(best=True)
    assert not Path("it-ran").exists()


def with_huge_labels(file):
    del file["rows/0/labels"]
    file.create_dataset("rows/0/labels", (10**12,), "i8", chunks=(1000,))


def with_labels_from_elsewhere(file):
    Path("private").write_bytes(bytes(480))
    del file["rows/0/labels"]
    file.create_dataset("rows/0/labels", (60,), "i8", external=[("private", 0, 480)])


@pytest.mark.parametrize(
    "change",
    [
        lambda file: file.pop("cells"),
        lambda file: file.pop("rows/0/probabilities"),
        lambda file: replace(file, "rows/0/folds", np.zeros(59, int)),
        lambda file: replace(file, "rows/0/labels", np.arange(60)),
        lambda file: replace(file, "run", "[]"),
        with_huge_labels,
        with_labels_from_elsewhere,
    ],
)
def test_a_result_whose_parts_disagree_is_called_damaged_and_spoils_no_other(grid, change):
    grid.cross_validate()
    edit_result(change)
    with pytest.warns(EegridWarning, match=r"run-.*\.h5 is damaged"):
        assert len(grid.cross_validate().results) == len(eegrid.results().results) == 1


def test_a_class_that_looks_like_a_formula_stays_text_in_a_submission(cli):
    rows = ["id,label"]
    for number in range(10):
        np.save(f"{number}.npy", X[6 * number : 6 * number + 6].reshape(2, -1) * (1 + number % 2))
        rows += [f"{number},{('=1+1', 'rest')[number % 2]}"] * (number < 8)
    Path("train.csv").write_text("\n".join(rows))
    Path("sample.csv").write_text("id,label\n8,rest\n9,rest\n")
    data = ["--problem", "labels", "--data", "train.csv", "--rate", 64, "--unit", "uV"]
    cell = ["--pipeline", "stats", "--classifier", "lr", "--jobs", 1]
    assert cli("predict", *data, *cell, "--sample-submission", "sample.csv").status == 0
    (path,) = Path("submissions").glob("*.csv")
    assert [row["label"] for row in read_csv(path)] == ["'=1+1", "rest"]


def test_an_edit_through_a_memory_map_that_stayed_open_is_noticed(tmp_path):
    if any(line.split()[1:3] == ["/tmp", "tmpfs"] for line in _mounts()):
        pytest.skip("A file system in memory never moves the times of a mapped file.")
    maps = []
    for number in range(8):
        maps.append(np.lib.format.open_memmap(f"{number}.npy", "w+", float, (2, 1024)))
        maps[-1][:] = np.random.default_rng(number).normal(0, 10, (2, 1024))
    rows = [f"{number}.npy,S{number},{'ab'[number % 2]}" for number in range(8)]
    Path("manifest.csv").write_text("\n".join(["file,subject,label", *rows]))
    time.sleep(0.1)  # for the index to take the files as settled
    grid = Grid(data="manifest.csv", problem="labels", options={"rate": 64, "unit": "uV"}, **CELL)
    assert grid.cross_validate().results[0]["score"] < 1
    for each in maps[::2]:
        each *= 5
    assert grid.cross_validate().results[0]["score"] == 1


def _mounts():
    return Path("/proc/mounts").read_text().splitlines() if Path("/proc").is_dir() else []
