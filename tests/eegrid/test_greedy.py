"""The greedy ensemble selects well, and owes nothing to held-out labels. All data is simulated."""

import numpy as np
import pytest

import eegrid
from common.model_files.model_file import ModelFile
from common.models.greedy import greedy_weights
from eegrid import Dataset, Grid

PIPELINES = ["bandpower", "raw", "permutation-entropy", "waveform8hz"]


def loud_trials(subjects, count=200):
    rng = np.random.default_rng(0)
    y = rng.permutation(count) % 2
    X = rng.normal(0, 10, (count, 2, 64)) * (1 + 0.12 * y[:, None, None])
    return X, y, {"rate": 64, "unit": "uV", "subjects": np.arange(count) * subjects // count}


def grid_of(X, y, about, **more):
    data = Dataset(X, y, **about)
    return Grid(data=data, pipelines=PIPELINES, classifiers=["lda"], jobs=1, **more)


def predictions(outcome, kind):
    rank = next(n for n, row in enumerate(outcome.results, 1) if kind in row["classifier"])
    return outcome.predictions(rank)


@pytest.mark.parametrize("subjects", [2, 5])
def test_a_folds_selection_owes_nothing_to_its_labels_as_a_stacks_weights_do(subjects):
    X, y, about = loud_trials(subjects)
    is_first = about["subjects"] == 0
    shuffled = np.where(is_first, 1 - y, y)
    before, after = (
        grid_of(X, each, about, ensembles=[eegrid.Greedy(), "stack"]).cross_validate()
        for each in (y, shuffled)
    )
    for kind, is_unmoved in ("greedy", True), ("stack", False):
        one, other = (predictions(o, kind)["probabilities"][is_first] for o in (before, after))
        assert np.allclose(one, other, atol=1e-9) == is_unmoved


def test_where_one_kind_works_it_beats_the_mean_and_its_model_drops_the_rest():
    X, y, about = loud_trials(5, count=600)
    ranking = grid_of(X, y, about, ensembles=[eegrid.Greedy(), "mean"]).cross_validate().results
    scores = {row["classifier"]: row["score"] for row in ranking}
    assert scores["greedy-of-4"] > ranking[0]["score"] - 0.01 > scores["mean-of-4"] + 0.02
    members = [(pipeline, "lda") for pipeline in PIPELINES]
    grid = Grid(data=Dataset(X, y, **about), ensembles=[eegrid.Greedy(*members)], jobs=1)
    (path,) = grid.train().files
    model = ModelFile(path)
    assert len(model.members()) == len(model.card.blend.weights) < 4
    assert model.card.members[0] == 0
    assert np.mean(eegrid.load(path).predict(X) == y) > 0.75


def test_numbers_get_the_weights_under_which_their_errors_cancel():
    rng = np.random.default_rng(0)
    truth, errors = rng.normal(size=3000), rng.normal(size=(2, 3000))
    members = truth + np.array([errors[0], -3 * errors[0], 5 * errors[1]])
    weights = greedy_weights(members[..., np.newaxis], truth, np.arange(3000) // 50)
    assert weights == pytest.approx((0.75, 0.25, 0), abs=0.02)
