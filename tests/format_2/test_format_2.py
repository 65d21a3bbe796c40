"""Files of format 2, made from simulated data, open whole. Never change them to pass a test."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import eegrid
from common.engine.cells import Cell
from common.model_files.tagging import restore
from common.results.result_file import read_result
from eegrid import Grid
from tests.format_1.make import probabilities
from tests.format_2.make import DATA, data_for
from tests.support import loaded_probabilities

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "expected.json").read_text())
CELLS = [cell for path in sorted(HERE.glob("runs/*.h5")) for cell in read_result(path).cells]

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(pickle of sklearn.naive_bayes|was trained with scikit-learn|Trying to unpickle)"
)


@pytest.mark.parametrize("name", EXPECTED["models"])
def test_a_model_predicts_what_it_did(name):
    for predict in (probabilities, loaded_probabilities):
        found = predict(HERE / "models" / name, data_for(name))
        np.testing.assert_allclose(found, EXPECTED["models"][name], atol=1e-4)


def test_a_model_still_knows_the_amplitude_of_its_training_data():
    model = eegrid.load(HERE / "models" / "labels-19.eegrid")
    with pytest.warns(eegrid.EegridWarning, match="times larger"):
        model.predict(np.random.default_rng(0).normal(0, 1000, (1, 5, model.samples)))


def test_results_rank_as_they_did_and_their_cells_can_be_trained_again():
    shutil.copytree(HERE / "runs", "results")
    rows = eegrid.results().results
    for row, expected in zip(rows, EXPECTED["results"], strict=True):
        assert {name: row[name] for name in expected} == pytest.approx(expected)
    for cell in CELLS:
        stored = map(restore, (cell.stored_pipeline, cell.stored_classifier))
        expressions = Cell.from_stored((cell.pipeline, cell.classifier), *stored).expressions
        assert expressions == (cell.pipeline_expression, cell.classifier_expression)
    assert Grid(problem="bursts", data=DATA / "recordings").train(best=True).files
