"""Damage to models and results, for `tests.fuzz`: a value changes, and the checksums hold."""

import contextlib
import io
import json
import shutil
import sys
import warnings
import zipfile
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest

import eegrid
from common.io import sealed
from common.results import result_file
from eegrid.cli import main

VALUES = [None, True, -1, 0, 1, 2, 7, 0.5, 10**6, 10**13, 1e308, float("nan"), "", "a", [], [0], {}]
TRIALS = np.random.default_rng(0).normal(0, 10, (36, 3, 128))
CHANNELS = ["C3", "Cz", "C4"]


def grid(pipelines, classifiers, labels=None, **more):
    labels = np.arange(36) % 3 if labels is None else labels
    about = {"rate": 64, "unit": "uV", "channels": CHANNELS, "subjects": np.arange(36) // 12}
    data = eegrid.Dataset(TRIALS, labels, **about)
    return eegrid.Grid(data=data, pipelines=pipelines, classifiers=classifiers, jobs=1, **more)


def model_seeds():
    numbers = {"labels": np.arange(36) / 7, "options": {"label-kind": "numbers"}}
    grids = [
        grid(["stats", "bandpass8-30_cov_tangent", "cov_csp", "rocket20"], ["lr"]),
        grid(["bandpower", "fft_slice1-20_mag_log10"], ["rf5"], ensembles=["stack"]),
        grid(["hjorth"], ["ridge"], **numbers),
    ]
    for path in (path for each in grids for path in each.train().files):
        with zipfile.ZipFile(path) as archive:
            yield {name: archive.read(name) for name in archive.namelist()}


def write_model(rng, seeds):
    parts = dict(rng.choice(seeds))
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        texts = [name for name in parts if name.endswith(".json")]
        name = rng.choice(texts if texts and rng.random() < 0.5 else list(parts))
        if rng.random() < 0.02:
            del parts[name]
        elif name in texts:
            parts[name] = changed_json(rng, parts[name])
        else:
            np.save(buffer := io.BytesIO(), changed_array(rng, np.load(io.BytesIO(parts[name]))))
            parts[name] = buffer.getvalue()
    with zipfile.ZipFile("input.eegrid", "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


def use_model():
    warnings.simplefilter("ignore")  # numpy warns of overflow in numbers that make no sense
    model = eegrid.load("input.eegrid")
    if not hasattr(model, "classes_"):
        assert np.isfinite(model.predict(TRIALS[:4])).all()
        return
    found = model.predict_proba(TRIALS[:4])
    assert found.shape == (4, len(model.classes_))
    assert (found >= 0).all()
    np.testing.assert_allclose(found.sum(axis=1), 1, atol=1e-3)


def result_seeds():
    numbers = {"labels": np.arange(36) / 7, "options": {"label-kind": "numbers"}}
    grid(["stats", "bandpower"], ["lr"], np.arange(36) % 2, ensembles=["mean"]).cross_validate(
        controls=True, permutations=3
    )
    grid(["stats"], ["lr"]).cross_validate(learning_curve=True)
    grid(["stats"], ["ridge"], **numbers).cross_validate()
    older = Path(__file__).parent.glob("format_*/runs/*.h5")
    for path in [*Path("results").glob("*.h5"), *older]:
        with h5py.File(path) as file:
            file.visit((names := []).append)
            parts = {n: file[n][()] for n in names if isinstance(file[n], h5py.Dataset)}
            if not any(name.startswith("problem") for name in parts):
                yield int(file.attrs["format"]), parts


def write_result(rng, seeds):
    version, parts = rng.choice(seeds)
    parts = dict(parts)
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        name = rng.choice([n for n in parts if not n.startswith("pickles")] + ["run", "cells"] * 4)
        if rng.random() < 0.02 and name not in ("run", "cells"):
            del parts[name]
        else:
            is_text = isinstance(parts[name], bytes | str)
            parts[name] = (changed_json if is_text else changed_array)(rng, parts[name])
    shutil.rmtree("results")
    with sealed.writing(Path("results/run-2020-input.h5"), result_file.KIND, version) as file:
        file.update(parts)


def use_result():
    warnings.simplefilter("ignore")
    eegrid.results()
    for command in ("results", "runs"):  # which also put it into words
        with (
            mock.patch.object(sys, "argv", ["eegrid", command]),
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.redirect_stderr(said := io.StringIO()),
            pytest.raises(SystemExit) as ended,
        ):
            main()
        assert ended.value.code in (0, 2), said.getvalue()


def changed_json(rng, text):
    """Replace, remove or repeat one value, at any depth."""
    places, root = [], [json.loads(text)]

    def visit(holder):
        keys = list(holder) if isinstance(holder, dict) else range(len(holder))
        for key in keys if isinstance(holder, dict) else rng.sample(keys, min(4, len(keys))):
            places.append((holder, key))
            if isinstance(holder[key], dict | list):
                visit(holder[key])

    visit(root)
    (holder, key), (other, its_key) = rng.choice(places), rng.choice(places)
    if (how := rng.random()) < 0.1 and holder is not root:
        del holder[key]
    elif how < 0.2 and isinstance(holder, list):
        holder.append(holder[key])
    else:
        holder[key] = json.loads(json.dumps(other[its_key] if how < 0.4 else rng.choice(VALUES)))
    return json.dumps(root[0])


def changed_array(rng, array):
    array = np.array(array)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        if array.size and rng.random() < 0.6:
            value = np.array(rng.choice([-1, 0, 1, 7, 1e6, -1e6, 2**31 - 1, 1e300, np.nan, np.inf]))
            array.flat[rng.randrange(array.size)] = value.astype(array.dtype)
            return array
        flat, kind = array.ravel(), rng.choice(["f4", "f8", "i1", "i8", "u4", "?", "c8"])
        forms = [flat[1:], flat[:0], flat[:1], np.r_[flat, flat], array.T, array[np.newaxis], flat]
        return rng.choice([*forms, np.atleast_1d(array)[:-1], array.astype(kind), array * 0])
