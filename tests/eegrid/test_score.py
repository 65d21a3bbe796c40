"""A trained model's score on labelled data. All data is simulated."""

import shutil

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import eegrid
from eegrid import Dataset, EegridWarning, Grid, InputError
from tests.format_1.make import GRIDS
from tests.support import QUICK, ROOT

HERE = ROOT / "tests" / "format_1"
LABELS = np.array(["rest", "task"] * 60)
SIGNALS = (
    np.random.default_rng(0).normal(0, 10, (120, 2, 64))
    * (1 + 0.1 * (LABELS == "task"))[:, None, None]
)


def trials(rows, labels=LABELS):
    return Dataset(
        SIGNALS[rows], labels[rows], rate=64, unit="uV", subjects=np.arange(120)[rows] // 20
    )


@pytest.fixture
def model():
    return Grid(data=trials(slice(60)), pipelines=["stats"], classifiers=["lr"]).train().files[0]


@pytest.mark.parametrize("rows", [slice(60, 120), slice(100, 120)], ids=["several", "one subject"])
def test_the_score_is_that_of_the_models_predictions(model, rows):
    outcome = Grid(data=trials(rows)).score_models(model)
    expected = roc_auc_score(LABELS[rows], eegrid.load(model).predict_proba(SIGNALS[rows])[:, 1])
    (row,) = outcome.results
    assert row["low"] < row["score"] == pytest.approx(expected)
    assert (row["caution"], outcome.chance["score"]) == (None, 0.5)


def test_data_may_lack_a_class_but_may_not_have_another(model):
    rows = slice(61, 120, 2)
    outcome = Grid(data=trials(rows), score="accuracy").score_models(model)
    assert outcome.results[0]["score"] == np.mean(
        eegrid.load(model).predict(SIGNALS[rows]) == "task"
    )
    with pytest.raises(InputError, match="label"):
        Grid(data=trials(slice(60, 120), np.array(["x", "y"] * 60))).score_models(model)


def test_trials_that_took_part_in_training_get_a_warning(model):
    with pytest.warns(EegridWarning, match="trained on 20 of these 80"):
        outcome = Grid(data=trials(slice(40, 120))).score_models(model)
    assert "too good" in outcome.results[0]["caution"]


def test_the_command_scores_each_subjects_model_on_its_clips(two_subjects, cli):
    models = [
        word for path in cli("train", *QUICK, "--json").json["files"] for word in ("--model", path)
    ]
    finished = cli("score", *models, "--json")
    (row,) = finished.json["results"]
    assert row["score"] > 0.95
    assert list(row["targets"]) == ["Sim_1", "Sim_2"]
    assert "its score is too good" in finished.err
    assert "Chance is 0.500" in cli("score", *models).out
    cli("score").assert_refused("--model")


@pytest.mark.parametrize("problem", ["seizure-events", "bursts", "grading", "montages"])
def test_every_problem_on_recordings_is_scored_and_knows_a_moved_file(problem):
    grid = GRIDS[problem][0] | {"data": HERE / "recordings"}
    with pytest.warns(EegridWarning) as caught:  # noqa: PT031
        model = Grid(**grid).train().files[0]
        shutil.copytree(HERE / "recordings", "moved")
        channel = grid.get("options", {}).get("channel", [])
        outcome = Grid(data="moved", options={"channel": channel} if channel else {}).score_models(
            model
        )
    assert any("its score is too good" in str(each.message) for each in caught)
    assert outcome.results[0]["score"] >= outcome.chance["score"]


def test_unnamed_subjects_are_counted_only_where_the_count_decides_something(model):
    unlabelled = Dataset(SIGNALS[60:], rate=64, unit="uV")
    assert Grid(data=unlabelled).predict(models=[model]).data["subjects"] is None
    new = trials(slice(60, 120))
    assert Grid(data=new).predict(models=[model]).data["subjects"] == 3
    assert Grid(data=new).score_models(model).data["subjects"] == 3
