"""Controls, permutations and learning curves. All data is simulated."""

import json
from pathlib import Path

import mne
import numpy as np
import pytest

import eegrid
from common.data.shuffling import Shuffler
from eegrid import Dataset, EegridWarning, Grid, InputError
from tests.cohorts import humming, null_cohort
from tests.recordings import noise, write_edf, write_manifest
from tests.support import QUICK
from tests.trials import dataset, trials

CELL = {"pipelines": ["bandpower"], "classifiers": ["lr"]}


def found(outcome):
    """Whether each control beats chance, by its name."""
    assert all(
        list(row) == ["name", "score", "low", "high", "at_chance"] for row in outcome.controls
    )
    return {row["name"]: row["at_chance"] is False for row in outcome.controls}


def controlled(data, problem="trials", **options):
    return Grid(data=data, problem=problem, options=options, **CELL).cross_validate(controls=True)


def hum(*hum_uv, **columns):
    X, y, who = humming(20, hum_uv)
    return Dataset(X, y, rate=256, unit="uV", subjects=who, columns=columns)


def test_the_mains_control_finds_a_hum_and_stands_in_every_verdict(cli):
    outcome = controlled(hum(0, 6), "labels")
    assert found(outcome) == {"mains": True}
    assert len(outcome.results) == 1
    assert eegrid.results().controls == outcome.controls
    pages = outcome._repr_html_(), eegrid.report().files[0].read_text(), cli("results").out
    for page in pages:
        assert "highest-hz=45" in page
        assert "not proof" in " ".join(page.split())
    assert "Controls" in outcome.figures()
    assert found(controlled(hum(6, 6), "labels")) == {"mains": False}


def test_controls_run_with_auto_or_on_request_and_change_no_figure_of_the_ranking():
    data = Dataset(
        humming(10, (0, 6), seconds=1)[0][:, :1],
        np.arange(80) // 8 % 2,
        rate=256,
        unit="uV",
        subjects=np.arange(80) // 8,
    )
    grid = Grid(data=data, problem="labels", classifiers=["lr"], grid="auto")
    with_them, without = grid.cross_validate(), grid.cross_validate(controls=False)
    assert (list(found(with_them)), without.controls) == (["mains"], [])
    assert (with_them.results, with_them.chosen) == (without.results, without.chosen)
    assert Grid(data=data, **CELL).cross_validate().controls == []


@pytest.mark.parametrize("difference", ["length", "rate", None])
@pytest.mark.filterwarnings("ignore:.*upsampled")
def test_the_length_control_finds_longer_or_faster_recordings(difference):
    for n in range(20):
        rate_hz = 100 if difference == "rate" and n % 2 else 64
        seconds = 12 + n // 2 % 3 + 6 * (difference == "length" and n % 2)
        write_edf(f"{n}.edf", noise(2, seconds, rate_hz, n), rate_hz)
    rows = (f"{n}.edf,{n},{n % 2}" for n in range(20))
    manifest = write_manifest(*rows, header="file,subject,label")
    assert found(controlled(manifest, "labels")) == {"length": difference is not None}


def trial_recording(seed, labels, *, is_foretold=False):
    """A trial of 1 s every 3 s. Its class shows after the event, and perhaps before it too."""
    signals = noise(2, 3 * len(labels) + 2, 64, seed)
    for first in 64 * 3 * np.flatnonzero(labels):
        signals[0, first + (64 if is_foretold else 128) : first + 192] *= 3
    return signals, [(3 * n + 2, 1, "ab"[label]) for n, label in enumerate(labels)]


@pytest.mark.parametrize("as_epochs", [False, True])
@pytest.mark.parametrize("planted", ["time", "before", None])
def test_the_controls_of_trials_find_blocks_and_what_shows_before_the_event(planted, as_epochs):
    rng, epochs = np.random.default_rng(0), []
    for n in range(8):
        labels = np.arange(30) // 15 if planted == "time" else rng.permutation(30) % 2
        signals, marks = trial_recording(n, labels, is_foretold=planted == "before")
        path = write_edf(f"{n}.edf", signals, 64, annotations=marks)
        raw = mne.io.read_raw_edf(path, verbose="error")
        epochs.append(mne.Epochs(raw, tmin=-1, tmax=63 / 64, baseline=None, verbose="error"))
    manifest = write_manifest(*(f"{n}.edf,{n},{n}.edf" for n in range(8)))
    with mne.use_log_level("error"):
        data = Dataset.from_mne(epochs, subjects=list("abcdefgh")) if as_epochs else manifest
    outcome = controlled(data, **{"start-s": 0, "end-s": 1})
    assert found(outcome) == {"time": planted == "time", "before": planted == "before"}
    assert outcome.results[0]["score"] > 0.99


def test_labels_that_alternate_are_no_finding_and_trials_without_gaps_have_no_before():
    X, y, *_ = trials(160)
    assert found(controlled(dataset(X, y, subjects=np.arange(160) // 20))) == {"time": False}


def test_each_covariate_gets_a_control_and_several_get_one_together():
    rng, who = np.random.default_rng(0), np.repeat(np.arange(20), 8)
    ages, sexes = rng.normal(60, 3, 20) + 12 * (np.arange(20) % 2), np.array(list("mmff" * 5))
    data = hum(0, 0, age=ages[who], sex=sexes[who], gaps=[None, *[1] * 159])
    grid = Grid(data=data, problem="labels", options={"covariates": "age,sex"}, **CELL)
    outcome = grid.cross_validate()
    assert found(outcome) == {"mains": False, "age": True, "sex": False, "age + sex": True}
    with pytest.warns(EegridWarning, match="control 'gaps' could not be made.* example 0"):
        outcome = controlled(data, "labels", covariates="gaps")
    assert (len(outcome.results), list(found(outcome))) == (1, ["mains"])
    assert {row["experiment"] for row in eegrid.results().results} == {1}
    with pytest.raises(InputError, match=r"no column 'height'.*'age'"):
        controlled(data, "labels", covariates="height")
    with pytest.raises(InputError, match="covariates are for the controls"):
        grid.cross_validate(controls=False)


def test_numbers_have_controls_too():
    who = np.repeat(np.arange(30), 3)
    scores = np.random.default_rng(0).normal(size=30)[who]
    X = np.random.default_rng(1).normal(0, 10, (90, 2, 64))
    data = Dataset(X, scores, rate=64, unit="uV", subjects=who, columns={"age": 70 - 5 * scores})
    options = {"covariates": ["age"], "label-kind": "numbers"}
    outcome = Grid(
        data=data, problem="labels", pipelines=["stats"], options=options
    ).cross_validate()
    assert found(outcome) == {"age": True}


def test_a_request_that_no_control_can_meet_says_so():
    with pytest.warns(EegridWarning, match="No control applies"):
        assert controlled(null_cohort(4, 4, 0), "labels").controls == []


def test_permutations_compare_the_leader_with_each_shuffles_best_and_resume():
    stages = []
    grid = Grid(
        data=hum(0, 6),
        problem="labels",
        pipelines=["bandpower", "stats"],
        classifiers=["lr"],
        progress=lambda *each: stages.append(each),
    )
    first = grid.cross_validate(permutations=8)
    assert first.permutation["p_value"] == 1 / 9
    assert ("permutations", 8, 8) in stages
    more = grid.cross_validate(permutations=10)
    assert more.permutation["scores"][:8] == first.permutation["scores"]
    assert more.tasks["computed"] == 2 * 2 * 5
    alone = Grid(data=hum(0, 6), problem="labels", **CELL).cross_validate(permutations=10)
    assert alone.tasks["computed"] == 0
    gains = np.subtract(more.permutation["scores"], alone.permutation["scores"])
    assert gains.min() == 0 < gains.max()
    assert eegrid.results().permutation == alone.permutation
    page = eegrid.report().files[0].read_text()
    assert (
        "p = 0.091. That was one run&#39;s test, and does not pay for the choice among 2." in page
    )
    assert len(list(Path("results").glob("*.h5"))) == 3


def test_too_few_subjects_to_shuffle_is_said_and_the_ranking_stands():
    grid = Grid(data=null_cohort(2, 2, 0), **CELL)
    with pytest.warns(EegridWarning, match="too few subjects to shuffle.* only 6 way"):
        outcome = grid.cross_validate(permutations=50)
    assert (len(outcome.results), outcome.permutation) == (1, None)
    assert "could not be made" in eegrid.report().files[0].read_text()
    for count in (-1, True, 2.5):
        with pytest.raises(InputError, match="number of shuffles"):
            grid.cross_validate(permutations=count)


def test_labels_move_among_subjects_or_else_by_whole_recordings_or_runs_within_each():
    X, rows, rng = np.ones((48, 1, 8)) * np.arange(8), np.arange(48), np.random.default_rng(0)

    def shuffles(labels):
        data = Dataset(X, 0 * rows, rate=8, unit="uV", subjects=rows // 12, recordings=rows // 6)
        shuffler = Shuffler(data.replace(labels=labels))
        return np.array([shuffler.shuffled(rng).labels for _ in range(30)])

    for size in (12, 6, 3):
        labels = shuffles(rows // size % 2)
        assert not np.ptp(labels.reshape(30, -1, size), axis=-1).any()
        assert np.ptp(labels, axis=0).all()
        assert (labels.reshape(30, -1, 48 if size == 12 else 12).mean(axis=-1) == 0.5).all()
    steps = np.diff(shuffles(rows + 0.5).reshape(30, 8, 6), axis=-1)
    assert set(steps.ravel()) == {1, -5}


def test_a_learning_curve_grows_whole_subjects_on_the_same_held_out_rows(cli):
    X, y, *_ = trials(240, effect=0.12)
    grid = Grid(data=dataset(X, y, subjects=np.arange(240) // 12), **CELL)
    outcome = grid.cross_validate(learning_curve=True)
    curve = outcome.learning_curve
    assert [row["size"] for row in curve] == [1, 2, 3, 5, 9, 16]
    assert curve[-1] == {"size": 16, **{n: outcome.results[0][n] for n in ("score", "low", "high")}}
    assert curve[0]["score"] < curve[-1]["score"] - 0.03
    assert grid.cross_validate(learning_curve=True).tasks["computed"] == 0
    assert outcome.figures()["Learning curve"].axes[0].get_xlabel() == "Training subjects"


def test_with_a_model_for_each_subject_it_grows_the_trials():
    X, y, who, runs = trials(180)
    grid = Grid(data=dataset(X, y, subjects=who, recordings=runs), split="recordings", **CELL)
    outcome = grid.cross_validate(learning_curve=True)
    assert [row["size"] for row in outcome.learning_curve] == [4, 6, 10, 16, 25, 40]
    assert outcome.figures()["Learning curve"].axes[0].get_xlabel() == "Training examples"


def test_the_command_line_has_all_three(two_subjects, cli):
    finished = cli(
        "cv",
        *QUICK,
        "--target=Sim_2",
        "--controls",
        "--permutations=5",
        "--learning-curve",
        "--json",
    )
    outcome = json.loads(finished.out)
    assert (finished.status, outcome["permutation"]) == (0, None)
    assert "rests on whole events" in " ".join(finished.err.split())
    assert [row["name"] for row in outcome["controls"]] == ["mains"]
    assert len(outcome["learning_curve"]) > 2
