"""The grid `auto` suits whatever it is given. All data is simulated."""

import numpy as np
import pytest

import eegrid
from eegrid import Dataset, Grid
from tests.format_1.make import GRIDS
from tests.support import ROOT, no_unpickling


def trials(channels, rate_hz, seconds, count=24, classes=2):
    labels = np.arange(count) % classes
    signals = np.random.default_rng(0).normal(0, 10, (count, channels, round(rate_hz * seconds)))
    return {
        "X": signals,
        "y": labels,
        "rate": rate_hz,
        "unit": "uV",
        "subjects": np.arange(count) * 3 // count,
    }


@pytest.mark.parametrize(
    "shape",
    [(1, 50, 30), (2, 20, 2), (4, 64, 0.5), (64, 160, 3), (200, 1000, 1), (3, 8, 4), (8, 256, 0.1)],
    ids=str,
)
def test_every_cell_suits_the_rate_the_length_and_the_channels(shape):
    rows = Grid(data=Dataset(**trials(*shape))).cross_validate(dry_run=True).results
    assert (4 if shape[1] < 10 or shape[2] < 0.2 else 11) <= len(rows) <= 24
    assert rows[-1]["classifier"].startswith("mean-of")


def test_it_is_the_default_finds_an_evoked_response_and_trains_one_model_without_a_pickle():
    given = trials(4, 128, 1, count=90)
    given["X"] += np.multiply.outer(2 * given["y"] - 1, 4 * np.sin(np.arange(128) / 6))[:, None]
    grid = Grid(data=Dataset(**given))
    outcome = grid.cross_validate()
    assert not outcome.failures
    assert outcome.chosen["score"] > 0.95
    assert all(row["at_chance"] for row in outcome.results if row["pipeline"].startswith("stats"))
    (path,) = grid.train().files
    with no_unpickling():
        assert np.mean(eegrid.load(path).predict(given["X"]) == given["y"]) > 0.95


def test_a_classifier_or_a_pipeline_alone_gets_the_former_default_partner():
    data = Dataset(**trials(2, 64, 1))
    (row,) = Grid(data=data, classifiers=["et5"]).cross_validate(dry_run=True).results
    assert row["pipeline"] == "bandpower_fill-silence+cov_tangent"


def test_classes_of_uneven_size_are_weighed():
    given = trials(2, 64, 1, count=30, classes=6)
    rows = (
        Grid(data=Dataset(**given | {"y": given["y"].clip(max=2)}))
        .cross_validate(dry_run=True)
        .results
    )
    assert rows[0]["classifier"] == "lrC0.1-balanced"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("problem", list(GRIDS))
def test_every_problem_has_one(problem, simulated_clips):
    given = GRIDS[problem][0]
    data = simulated_clips if problem == "seizure" else ROOT / "tests/format_1/recordings"
    grid = Grid(problem=problem, data=data, options=given.get("options"), grid="auto")
    assert 9 <= len(grid.cross_validate(dry_run=True).results) <= 24
