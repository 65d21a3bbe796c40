"""Files of format 1, made from simulated data, open whole. Never change them to pass a test."""

import json
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from sklearn.ensemble import BaggingClassifier, ExtraTreesClassifier

import eegrid
from common.cache.store import Cache, Entry
from common.engine.cells import Cell
from common.engine.features import StoredFeatures
from common.engine.postprocess import FitRule
from common.engine.task import ProbabilitiesTask
from common.model_files import pickles
from common.model_files.format_1 import read_estimators
from common.model_files.tagging import restore
from common.models.forest.trees import Forest
from common.results.result_file import read_result
from eegrid import BandPower, Grid, cache
from tests.format_1.make import GRIDS, probabilities
from tests.recordings import windows_of
from tests.support import loaded_probabilities

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "expected.json").read_text())

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(was trained with scikit-learn|Trying to unpickle estimator)"
)


@pytest.mark.parametrize("name", EXPECTED["models"])
def test_a_model_predicts_what_it_did(name):
    is_of_clips = name.rpartition("-")[0] == "seizure"
    for predict in (probabilities, loaded_probabilities):
        found = predict(HERE / "models" / name, HERE / ("clips" if is_of_clips else "recordings"))
        np.testing.assert_allclose(found, EXPECTED["models"][name], atol=1e-4)


def test_a_forest_is_read_without_scikit_learns_trees(monkeypatch):
    for module in ("sklearn.ensemble._forest", "sklearn.tree._classes", "sklearn.tree._tree"):
        monkeypatch.setitem(sys.modules, module, None)
    for name in ("seizure-0.eegrid", "seizure-1.eegrid"):
        found = loaded_probabilities(HERE / "models" / name, HERE / "clips")
        np.testing.assert_allclose(found, EXPECTED["models"][name], atol=1e-4)


def test_trees_within_a_foreign_estimator_stay_scikit_learns():
    features, labels = np.random.default_rng(0).normal(size=(30, 3)), np.arange(30) % 2
    members = [
        kind(n_estimators=3).fit(features, labels)
        for kind in (BaggingClassifier, ExtraTreesClassifier)
    ]
    read = read_estimators(pickles.dump(tuple(members)).content, pickles.Unpickler)
    assert list(map(type, read)) == [BaggingClassifier, Forest]
    for one, other in zip(read, members, strict=True):
        np.testing.assert_array_equal(one.predict_proba(features), other.predict_proba(features))


def test_results_rank_as_they_did_and_their_cells_can_be_trained_again():
    shutil.copytree(HERE / "runs", "results")
    rows = eegrid.results().results
    assert len(rows) == len(EXPECTED["results"])
    for row, expected in zip(rows, EXPECTED["results"], strict=True):
        assert {name: row[name] for name in expected} == pytest.approx(expected)
    for cell in (cell for path in Path("results").glob("*.h5") for cell in read_result(path).cells):
        stored = map(restore, (cell.stored_pipeline, cell.stored_classifier))
        expressions = Cell.from_stored((cell.pipeline, cell.classifier), *stored).expressions
        assert expressions == (cell.pipeline_expression, cell.classifier_expression)
    assert Grid(problem="bursts", data=HERE / "recordings").train(best=True).files


@pytest.mark.parametrize("experiment", range(1, 6))
def test_each_problems_results_make_a_report(experiment):
    shutil.copytree(HERE / "runs", "results")
    assert "data:image/png" in eegrid.report(experiment=experiment).files[0].read_text()


def test_cache_entries_are_sound_and_read_as_they_were_written():
    shutil.copytree(HERE / "cache", "data-cache")
    rows = {row["section"]: row for row in cache.verify()}
    assert [row["damaged"] for row in rows.values()] == [False] * 4

    def task(section):
        with h5py.File(rows[section]["path"]) as hdf5:
            recipe = SimpleNamespace(key=hdf5.attrs["key"])
        return SimpleNamespace(entry=Entry(section, rows[section]["subject"], "any", recipe))

    store = Cache(Path("data-cache"))
    with store.reading(task("features").entry) as hdf5:
        batch = StoredFeatures(hdf5).read(slice(None))
    _, windows = windows_of(HERE / f"recordings/{rows['features']['subject']}.edf", step_s=2)
    np.testing.assert_allclose(batch.table(), BandPower().transform(windows, rate=32))
    assert batch.column_names()[0] == "F3:0.5-4Hz"
    predicted = ProbabilitiesTask.fetch(task("predictions"), store)
    np.testing.assert_allclose(
        predicted.values, EXPECTED["models"]["seizure-events-2.eegrid"], atol=1e-6
    )
    np.testing.assert_allclose(ProbabilitiesTask.fetch(task("folds"), store).values.sum(axis=1), 1)
    assert (
        set(FitRule.fetch(task("rules"), store))
        == set(predicted.rule)
        == {"smoothing_s", "threshold"}
    )


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="It holds bytecode of Python 3.11.")
def test_a_model_with_the_users_own_steps_predicts_what_it_did():
    """It has a plain step, a learning step, a class in Hills' manner and a memoised helper."""
    with pytest.warns(eegrid.EegridWarning, match="pickle of your own code"):
        found = probabilities(HERE / "own_code/model.eegrid", HERE / "recordings")
    expected = json.loads((HERE / "own_code/expected.json").read_text())
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_mnes_estimators_still_get_the_form_that_they_were_fitted_on():
    """The model has MNE's Scaler as a step, on arrays, and in its classifier, on a table."""
    with pytest.warns(eegrid.EegridWarning, match="pickle of mne.decoding|trained with|Trying to"):
        found = probabilities(HERE / "mne_on_tables/model.eegrid", HERE / "recordings")
    expected = json.loads((HERE / "mne_on_tables/expected.json").read_text())
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_a_cell_that_is_scored_again_after_an_upgrade_counts_once():
    shutil.copytree(HERE / "runs", "results")
    Grid(**GRIDS["seizure-events"][0] | {"data": HERE / "recordings"}).cross_validate()
    assert len(eegrid.results().results) == len(EXPECTED["results"])
    columns = Path("results/results.csv").read_text().splitlines()[0].split(",")
    assert columns[columns.index("pooled") + 1] == "seconds"
