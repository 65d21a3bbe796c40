"""The grid `auto` suits whatever it is given. All data is simulated."""

import re

import numpy as np
import pytest

import eegrid
from common.results.result_file import read_result
from eegrid import Dataset, Grid
from tests.format_1.make import GRIDS
from tests.recordings import write_edf, write_manifest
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
    assert (4 if shape[1] < 10 or shape[2] < 0.2 else 7) <= len(rows) <= 16
    assert rows[-1]["classifier"].startswith("greedy-of")


def planned(given, **more):
    outcome = Grid(data=Dataset(**given), **more).cross_validate(dry_run=True)
    return " ".join(row["pipeline"] for row in outcome.results), outcome.data["left_out"]


def test_what_would_not_fit_is_left_out_and_named():
    pipelines, (line,) = planned(trials(256, 256, 1, count=600))
    assert "bandpower" in pipelines
    assert "tangent" not in pipelines.replace("erpcov_tangent", "")
    assert "csp" not in pipelines
    assert re.search(r"bandpass1-45_cov_tangent-closed-form \(32,896 features\)", line)
    assert "erpcov1_" in planned(trials(19, 128, 1, count=240, classes=40))[0]


def test_recentring_and_context_come_only_where_they_are_sound():
    given = trials(3, 64, 2, count=120)
    given["y"] = np.random.default_rng(0).permutation(given["y"])
    mixed, _ = planned(given)
    assert "recentre_" in mixed
    assert "context" not in mixed
    who = np.arange(120) // 30
    assert "recentre" not in planned(given | {"y": who % 2, "subjects": who})[0]


@pytest.mark.parametrize("causal", [False, True])
def test_windows_that_follow_each_other_get_context_and_causal_ones_only_the_past(causal):
    marks = [(at, 20, "ab"[at // 20 % 2]) for at in range(0, 120, 20)]
    signals = np.random.default_rng(0).normal(0, 10, (3, 2, 120 * 64))
    rows = [
        f"{write_edf(f'{n}.edf', signals[n], 64, ['C3', 'C4'], annotations=marks)},{n}"
        for n in range(3)
    ]
    options = {"window-s": 2, "causal": causal}
    grid = Grid(
        problem="trials", data=write_manifest(*rows, header="file,subject"), options=options
    )
    scopes = {row["scope"] for row in grid.cross_validate(controls=False).results}
    assert scopes == {"example", "past" if causal else "recording"}


def test_it_finds_the_templates_of_a_speller_with_twenty_codes():
    """A simulated response follows each flash of a code, on one mixture of noisy channels."""
    rng, given = np.random.default_rng(0), trials(8, 120, 1, count=300, classes=20)
    response = np.sin(np.linspace(0, 2 * np.pi, 10)) * np.hanning(10)
    codes = rng.integers(0, 2, (20, 60)).repeat(2, axis=1)
    courses = np.array([np.convolve(code, response)[:120] for code in codes])
    given["X"] = rng.normal(size=(8, 8)) @ given["X"] / 3
    given["X"] += rng.normal(0, 0.7, (8, 1)) * courses[given["y"], np.newaxis]
    outcome = Grid(data=Dataset(**given)).cross_validate(controls=False)
    scores = {row["pipeline"]: row["score"] for row in outcome.results}
    templates = scores["bandpass2-up_templates"]
    assert outcome.chosen["score"] > templates - 0.03 > 0.8
    assert scores["logspectrum_fill-silence"] < 0.2


def test_no_cell_rests_on_pyriemann():
    outcome = Grid(data=Dataset(**trials(4, 64, 1, count=48))).cross_validate(controls=False)
    assert any("csp" in row["pipeline"] for row in outcome.results)
    assert {"numpy", "pyriemann"} & set(read_result(outcome.files[0]).versions) == {"numpy"}


def test_it_is_the_default_finds_an_evoked_response_and_trains_one_model_without_a_pickle():
    given = trials(4, 128, 1, count=90)
    given["X"] += np.multiply.outer(2 * given["y"] - 1, 4 * np.sin(np.arange(128) / 6))[:, None]
    grid = Grid(data=Dataset(**given))
    outcome = grid.cross_validate()
    assert not outcome.failures
    assert outcome.chosen["score"] > 0.95
    assert next(row for row in outcome.results if "8-32_cov" in row["pipeline"])["at_chance"]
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
    assert rows[0]["classifier"] == "lrC0.03-balanced"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("problem", list(GRIDS))
def test_every_problem_has_one(problem, simulated_clips):
    given = GRIDS[problem][0]
    data = simulated_clips if problem == "seizure" else ROOT / "tests/format_1/recordings"
    grid = Grid(problem=problem, data=data, options=given.get("options"), grid="auto")
    assert 6 <= len(grid.cross_validate(dry_run=True).results) <= 24
