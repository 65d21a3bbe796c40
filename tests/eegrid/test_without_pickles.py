"""Every default and built-in grid is stored as JSON and arrays, and what is not says so."""

import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, RidgeClassifier, SGDClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.svm import SVC, LinearSVC

import eegrid
from common.model_files.model_file import ModelFile
from common.model_files.plain import plain_estimator, plain_features
from common.model_files.tagging import restore, store
from common.models.probabilities import probabilities
from common.results.result_file import read_result
from eegrid import EegridWarning, Grid, Pipeline, Stats, Step
from eegrid.grids.built_in import GRIDS
from eegrid.names import catalogue
from eegrid.names.specs import as_pipeline
from seizure.simulate import SimulatedSubject, write_subjects
from tests.format_1.make import write_recordings
from tests.support import card_of, edit_archive, no_unpickling
from tests.trials import dataset, trials

PROBLEMS = {
    "demo-numbers": "labels",
    **dict.fromkeys(["fast", "accurate", "hills-table"], "seizure"),
    **dict.fromkeys(["tveitstol-table", "tveitstol-small", "demo-montages-plain"], "montages"),
    "lundy-table": "bursts",
}
OPTIONS = {
    "trials": {"window-s": 2},
    "bursts": {"channel": "F4-C4", "label": "sz", "test-step-s": 2, "train-step-s": 4},
    "grading": {"channel": "F4-C4", "sequence-length": 2},
    "montages": {"most-windows": 1},
    "seizure-events": {"step-s": 2},
}


def built_in():
    for kind in catalogue.problem_classes():
        cell = (kind.default_pipeline,), (kind.default_classifier,), ()
        yield pytest.param(kind.name, *cell, id=f"default of {kind.name}")
    for name, grid in GRIDS.items():
        problem = PROBLEMS.get(name, name.removeprefix("demo-"))
        yield pytest.param(problem, grid.pipelines, grid.classifiers, grid.ensembles, id=name)


def small(classifier):
    """A network's size and epochs cost time, and do not change what it is made of."""
    return f"{classifier}-s1-k2-d3-f1-l4-e1" if classifier.startswith("inception") else classifier


@pytest.mark.filterwarnings("ignore:.*no time to spare")
@pytest.mark.parametrize(("problem", "pipelines", "classifiers", "ensembles"), list(built_in()))
def test_each_built_in_model_and_result_opens_with_unpickling_made_to_fail(
    problem, pipelines, classifiers, ensembles
):
    if problem == "seizure":
        write_subjects(Path("data"), (SimulatedSubject("Sim", 3, 400, 2, (17, 18), 8, 1),))
    else:
        write_recordings(Path("data"), rate_hz=100)
    manifest = Path("data/manifest.csv")
    if "ridge" in classifiers:
        manifest.write_text(manifest.read_text().replace(",a,", ",1.5,").replace(",b,", ",4,"))
    if problem == "trials":
        manifest.write_text(re.sub(r"(?m),[^,\n]*$", "", manifest.read_text()))
    grid = Grid(
        problem=problem,
        data="data",
        pipelines=pipelines,
        classifiers=list(map(small, classifiers)),
        ensembles=ensembles,
        options={"label-kind": "numbers"} if "ridge" in classifiers else OPTIONS.get(problem),
    )
    models, (result,) = grid.train().files, grid.cross_validate().files
    assert len(models) == len(pipelines) * len(classifiers) + len(ensembles)
    with no_unpickling():
        for path in models:
            model, layout = eegrid.load(path), ModelFile(path).card.layout
            if hasattr(model, "classes_"):
                assert model.predict_proba(30 * layout.noise().data).sum() == pytest.approx(1)
            else:
                assert np.isfinite(model.predict(30 * layout.noise().data)).all()
            assert card_of(path)["pickled"] == []
            with zipfile.ZipFile(path) as archive:
                assert {Path(name).suffix for name in archive.namelist()} <= {".json", ".npy"}
        cells = read_result(result).cells
        assert len(cells) == len(models)
        for cell in cells:
            assert restore(cell.stored_pipeline) is not None
            assert restore(cell.stored_classifier) is not None


class Doubled(Step):
    def process(self, batch):
        return batch.with_data(2 * batch.data)


@pytest.mark.parametrize(
    ("cell", "named"),
    [
        (
            {"pipelines": ["stats"], "classifiers": ["svm"]},
            "sklearn.preprocessing.StandardScaler | sklearn.svm.SVC",
        ),
        (
            {"pipelines": [Stats() | MinMaxScaler()], "classifiers": ["lr"]},
            "sklearn.preprocessing.MinMaxScaler",
        ),
        ({"pipelines": [Doubled() | Stats()], "classifiers": ["rf3"]}, "your own Doubled"),
    ],
)
def test_the_card_names_what_needs_a_pickle_and_loading_warns(cell, named):
    X, y, _, _ = trials(effect=2)
    (path,) = Grid(data=dataset(X, y), **cell).train().files
    assert card_of(path)["pickled"] == [named]
    with pytest.warns(EegridWarning, match=re.escape(f"holds a pickle of {named}")):
        assert eegrid.load(path).predict(X).tolist() == y.tolist()
    edit_archive(path, "card.json", lambda card: card.replace(f'"{named}"'.encode(), b""))
    with no_unpickling(), pytest.raises(EegridWarning, match="that its card does not name"):
        eegrid.load(path)  # since warnings are errors here, this one comes before any unpickling


def test_a_model_has_the_steps_that_a_composite_stands_for():
    X, y, _, _ = trials()
    (path,) = Grid(data=dataset(X, y), pipelines=["time-correlation-r32-us"]).train().files
    with zipfile.ZipFile(path) as archive:
        tags = re.findall(r"seizure\.([\w-]+)/1", archive.read("features.json").decode())
    assert "time-correlation" not in tags
    assert {"resample", "correlation-matrix", "eigenvalues"} <= set(tags)


def test_a_model_has_rockets_kernels_and_does_not_draw_them_again(monkeypatch):
    X, y, _, _ = trials()
    (path,) = Grid(data=dataset(X, y), pipelines=["msrocket9+rocket4"]).train().files
    expected = eegrid.load(path).predict_proba(X)
    monkeypatch.delattr("ms_rocket.kernels._shapes")
    np.testing.assert_array_equal(eegrid.load(path).predict_proba(X), expected)
    with zipfile.ZipFile(path) as archive:
        assert archive.read("features.json").count(b"ms_rocket.kernels/1") == 2


@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize("dtype", [float, np.float32])
@pytest.mark.parametrize(
    ("estimator", "is_plain"),
    [
        (make_pipeline(StandardScaler(), LogisticRegression()), True),
        (
            make_pipeline(StandardScaler(with_mean=False), RidgeClassifier(fit_intercept=False)),
            True,
        ),
        (make_pipeline(StandardScaler(), LinearSVC()), True),
        (LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto"), True),
        (RandomForestClassifier(3, criterion="entropy", max_leaf_nodes=9), True),
        (make_pipeline(StandardScaler(), SGDClassifier(loss="modified_huber")), False),
        (make_pipeline(MinMaxScaler(), LogisticRegression()), False),
        (SVC(), False),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_an_estimator_becomes_arrays_only_if_they_answer_alike(estimator, is_plain, dtype, classes):
    features = np.random.default_rng(0).normal(3, 2, (200, 6)).astype(dtype)
    labels = 2 * features[:, :classes].argmax(axis=1)
    stored = store(plain_estimator(estimator.fit(features, labels)))
    assert bool(stored.pickle) != is_plain
    ours, theirs = (
        probabilities(each, features, np.unique(labels), 8) for each in (restore(stored), estimator)
    )
    np.testing.assert_allclose(ours, theirs, atol=100 * np.finfo(dtype).eps)


@pytest.mark.parametrize("dtype", [float, np.float32])
@pytest.mark.parametrize("transformer", [PCA(3, whiten=True), StandardScaler(with_std=False)])
def test_scalers_and_principal_components_keep_their_options(transformer, dtype):
    X = trials()[0]
    first = as_pipeline("stats" if dtype is float else "rocket5")
    fitted = Pipeline(pipeline=[first, transformer]).fit(X)
    stored = store(plain_features(fitted))
    assert not stored.pickle
    np.testing.assert_array_equal(restore(stored).transform(X), fitted.transform(X))


def test_values_come_back_with_their_types():
    value = {
        (0, 1): [np.float32(0.1), -np.inf, None, "tag"],
        "tag": (np.int64(3), True, 2**70, np.eye(2, dtype="f4")),
    }
    assert not store(value).pickle
    assert repr(restore(store(value))) == repr(value)
