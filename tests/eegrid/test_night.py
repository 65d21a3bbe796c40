"""A budget, a stop, ensembles of stored cells, and the list of runs. All data is simulated."""

import shutil
import signal
import subprocess
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import rankdata
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

import eegrid
from common.io.stored import Stored
from common.models.blend import Blending
from common.quantities import read_seconds
from common.results.held_out import HeldOut
from common.results.ranking import observed_score, rank_cells
from common.results.result_file import CellRecord, RunRecord
from eegrid import Dataset, Grid, InputError, Step
from eegrid.actions import race
from eegrid.experiments.selection import Selector
from eegrid.grids.ensembles import as_ensemble
from eegrid.names import catalogue
from tests.cohorts import fitted_to_noise
from tests.support import QUICK, command, read_submission, restore_ctrl_c

SCORING = catalogue.problem("trials", {}).scoring


def trials(count=200):
    """Each channel tells a little of the class, and the later ones more."""
    rng = np.random.default_rng(0)
    y = rng.permutation(count) % 2
    X = rng.normal(0, 10, (count, 12, 32)) * (1 + np.outer(y, np.linspace(0, 0.25, 12)))[..., None]
    return {"X": X, "y": y, "rate": 32, "unit": "uV", "subjects": np.arange(count) % 5}


class Loudness(Step):
    channel: int

    def process(self, batch):
        return batch.with_data(batch.data[:, [self.channel]].std(axis=-1))


class Counted(LogisticRegression):
    def fit(self, features, labels):
        with open("fits.log", "a") as log:
            print("fit", file=log)
        return super().fit(features, labels)


def grid_of(channels=range(12), classifiers=("lda",), **more):
    pipelines = list(map(Loudness, channels))
    return Grid(data=Dataset(**trials()), pipelines=pipelines, classifiers=classifiers, **more)


def scores(outcome):
    return {(row["pipeline"], row["classifier"]): row["score"] for row in outcome.results}


@pytest.fixture
def budget_in_folds(monkeypatch):
    """Let a race's clock tick by the folds that are computed, so that no test depends on speed."""
    ticks = [0]
    clock = type("Clock", (), {"monotonic": staticmethod(lambda: ticks[0])})
    for module in "eegrid.actions.race", "eegrid.actions.run", "common.engine.scheduler":
        monkeypatch.setattr(f"{module}.time", clock)
    clock.sleep, seen = time.sleep, [0]

    def progress(stage, done, total):
        if stage == "folds":
            ticks[0], seen[0] = ticks[0] + max(0, done - seen[0]), done

    monkeypatch.setattr(race, "_LEAST_RESERVE_S", 0)
    return progress


def test_a_race_finishes_the_best_lists_the_rest_and_goes_on_to_the_same_end(budget_in_folds):
    cells = {"classifiers": ["lda", "ridge"], "jobs": 1, "ensembles": ["mean"]}
    first = grid_of(**cells, progress=budget_in_folds).cross_validate(budget=50)
    assert 2 < len(first.results) < 12
    states = [row["state"] for row in first.unfinished]
    assert len(states) + len(first.results) == 25
    assert states.count("dropped") > 8
    assert first.unfinished[-1]["classifier"] == "mean-of-24"
    assert not scores(first).keys() & {(r["pipeline"], r["classifier"]) for r in first.unfinished}
    stored = eegrid.results()
    assert (stored.chosen, stored.unfinished) == (first.chosen, first.unfinished)
    page = eegrid.report(signals=False)._repr_html_()
    assert f"chosen among {len(first.results) + states.count('dropped')}" in page
    assert "Not ranked" in page
    while (last := grid_of(**cells, progress=budget_in_folds).cross_validate(budget=50)).unfinished:
        assert last.tasks["computed"]
    assert (eegrid.results().chosen, eegrid.results().unfinished) == (last.chosen, [])
    shutil.rmtree("data-cache")
    whole = grid_of(**cells).cross_validate()
    assert (scores(whole), whole.chosen) == (scores(last), last.chosen)
    leader = first.results[0]["pipeline"]
    assert next(row for row in whole.results if row["pipeline"] == leader)["tied"]


@pytest.mark.filterwarnings("ignore:.*holds a pickle")
def test_a_selection_under_a_budget_waits_for_cells_and_ends_as_an_undisturbed_one(budget_in_folds):
    cells = {"channels": range(6, 12), "jobs": 1, "ensembles": ["top3"]}
    grid = grid_of(**cells, progress=budget_in_folds)
    with pytest.warns(eegrid.EegridWarning, match="budget ended before top3 had two cells"):
        assert len(grid.cross_validate(budget=7).results) == 1
    with warnings.catch_warnings(action="ignore", category=eegrid.EegridWarning):
        between = grid.cross_validate(budget=12)
    assert between.unfinished
    assert "top3" in [row["classifier"] for row in between.results]
    last = grid.cross_validate(budget="1h30m")
    shutil.rmtree("results")
    whole = grid_of(**cells).cross_validate()
    assert (len(last.results), scores(last), last.chosen) == (7, scores(whole), whole.chosen)


@pytest.mark.filterwarnings("ignore:.*holds a pickle")
def test_a_selection_says_when_it_has_fewer_cells_than_its_name():
    with pytest.warns(eegrid.EegridWarning, match="top5 has only 2 cells"):
        grid_of([0, 1], ensembles=["top5"]).cross_validate()


@pytest.mark.filterwarnings("ignore:.*holds a pickle")
def test_the_versions_of_an_edited_step_are_told_apart(project, cli):
    step = "class Mine(Step):\n    def process(self, b):\n        return b.with_data(b.data.{}(-1))"
    for reduction in "std", "max":
        lists = "pipelines, classifiers = [Mine(), 'stats'], ['lda']"
        project.write("grid.py", f"from eegrid import Step\n{step.format(reduction)}\n{lists}")
        printed = cli("cv", "--grid", "grid.py", *["--ensemble", "top3"] * (reduction == "max")).out
    assert printed.count("(as of") == 4  # both versions, in the ranking and among the members
    with pytest.warns(eegrid.EegridWarning, match="mine/lda has 2 versions"):
        eegrid.compare("mine/lda", "stats/lda")


@pytest.mark.parametrize(
    ("text", "seconds"), [("1h30m", 5400), ("1h 5min 2s", 3902), ("1.5h", 5400)]
)
def test_a_budget_may_be_a_sum_of_times(text, seconds):
    assert read_seconds(text) == seconds


def test_a_budget_too_small_for_one_cell_says_so_and_keeps_the_work(budget_in_folds):
    grid = grid_of([11], jobs=1, progress=budget_in_folds)
    with pytest.raises(InputError, match="budget of 2 s ended before any cell was finished"):
        grid.cross_validate(budget=2)
    assert 0 < grid.cross_validate(budget="1h").tasks["computed"] < 4


@pytest.mark.filterwarnings("ignore")
def test_a_failing_cell_does_not_hold_up_a_race():
    outcome = grid_of([99, 1, 2]).cross_validate(budget="1h", controls=True)
    assert (len(outcome.failures), len(outcome.results), outcome.unfinished) == (1, 2, [])


@pytest.mark.parametrize(
    "given", [{"budget": 0}, {"budget": "soon"}, {"budget": 9, "permutations": 9}]
)
def test_a_budget_that_makes_no_sense_is_refused(given):
    with pytest.raises(InputError, match=r"budget|a time such as"):
        grid_of([0]).cross_validate(**given)


def test_a_dry_run_estimates_the_time_and_leaves_nothing(project, cli, monkeypatch):
    monkeypatch.setattr("eegrid.actions.estimate._MOST_S", 300)
    found = cli("cv", *QUICK, "--classifier", "lr", "--dry-run", "--json").json
    assert found["estimate"]["fits"] == 2
    assert found["estimate"]["seconds"] > 0
    assert not project.entries()
    assert "They should take about" in cli("cv", *QUICK, "--dry-run").out


def raced(cells):
    """Keep the best eighth after one fold, and the best half of those after two."""
    dropped = []
    for folds, kept in (1, len(cells) // 8), (2, len(cells) // 16):
        rows = cells[0]["all"].rows
        is_seen = rows.folds < folds
        seen = np.flatnonzero(is_seen)
        cells = sorted(cells, key=lambda c: -observed_score(SCORING, {"all": c["all"].take(seen)}))
        hidden = (np.where(is_seen[:, None], c["all"].probabilities, np.nan) for c in cells[kept:])
        dropped, cells = dropped + [{"all": HeldOut(rows, each)} for each in hidden], cells[:kept]
    return cells, dropped


def test_with_shuffled_labels_chosen_pays_for_the_dropped_cells():
    paid, unpaid = [], []
    for seed in range(60):
        whole, dropped = raced(fitted_to_noise(seed, 10, 5, cells=48))
        paid.append(rank_cells(SCORING, whole, dropped=dropped).chosen["score"])
        unpaid.append(rank_cells(SCORING, whole).chosen["score"])
    assert np.mean(unpaid) > 0.54
    assert np.mean(paid) == pytest.approx(0.5, abs=0.01)


def run_of(cells):
    nothing, versions = Stored("null"), {"python": "3"}
    records = [CellRecord(*[str(n)] * 5, 0, nothing, nothing, c) for n, c in enumerate(cells)]
    return RunRecord("", "trials", "", {}, {}, versions, {}, False, records, [])


@pytest.mark.parametrize("name", ["top5", "greedy"])
def test_with_shuffled_labels_a_selection_scores_as_chance_does(name, monkeypatch):
    monkeypatch.setattr("eegrid.experiments.selection._DRAWS_FOR_PRICE", 10)
    found = []
    for seed in range(40):
        cells = fitted_to_noise(seed, 10, 5)
        held_out, price = Selector(as_ensemble(name), SCORING, [run_of(cells)]).scored()
        ranking = rank_cells(SCORING, [*cells, held_out], prices=[0] * 20 + [price])
        found.append(
            [observed_score(SCORING, held_out), ranking.ranks[-1].score, ranking.chosen["score"]]
        )
    unpaid, paid, chosen = np.mean(found, axis=0)
    assert unpaid > 0.53
    assert (0.45 if name == "greedy" else 0.485) < paid < 0.515  # a greedy one pays too much
    assert chosen == pytest.approx(0.5, abs=0.01)


@pytest.mark.filterwarnings("ignore:.*holds a pickle")
@pytest.mark.parametrize("name", ["top3", "top3-ranks", "greedy"])
def test_a_selection_takes_all_runs_fits_nothing_and_becomes_a_model(name):
    for channels in (range(0, 12, 2), range(1, 12, 2)):
        grid_of(channels, [Counted()]).cross_validate()
    fits = Path("fits.log").read_text()
    shutil.rmtree("data-cache")
    given = trials()
    outcome = Grid(data=Dataset(**given), ensembles=[name]).cross_validate()
    assert Path("fits.log").read_text() == fits
    leader, single, *others = outcome.results
    assert (leader["classifier"], len(others)) == (name, 11)
    assert leader["score"] > single["score"] + 0.03
    members = [row[0] for row in outcome.tables[0]["rows"]]
    assert {"loudness-10", "loudness-11"} <= set(members)
    assert eegrid.results().chosen == outcome.chosen
    (best,) = Grid(data=Dataset(**given)).train(best=True).files
    assert Grid(data=Dataset(**given), ensembles=[name]).train().files == [best]
    assert roc_auc_score(given["y"], eegrid.load(best).predict_proba(given["X"])[:, 1]) > 0.93


def test_a_selection_owes_nothing_to_the_labels_of_the_fold_that_it_answers_for():
    cells = fitted_to_noise(0, 5, 5)
    selectors = [Selector(as_ensemble("top5"), SCORING, [run_of(cells)]) for _ in range(2)]
    before = selectors[0].scored()[0]["all"].probabilities
    rows = cells[0]["all"].rows
    rows.labels[:60] = 1 - rows.labels[:60]
    is_same = (selectors[1].scored()[0]["all"].probabilities == before).all(axis=1)
    assert is_same[:60].all()
    assert not is_same[60:].all()


def test_a_selection_from_the_command_line_gives_the_mean_of_its_members(project, cli):
    cli("cv", "--ensemble", "top2").assert_refused("no results")
    cli("cv", *QUICK, "--ensemble", "top2").assert_refused("there are 1")
    assert len(eegrid.results().results) == 1
    cells = (*QUICK, "--pipeline", "bandpower")
    assert "The members of top2" in cli("cv", *cells, "--ensemble", "top2").out
    each = [read_submission(path)[1] for path in cli("predict", *cells, "--json").json["files"]]
    (path,) = cli("predict", "--ensemble", "top2", "--json").json["files"]
    np.testing.assert_allclose(read_submission(path)[1], np.mean(each, axis=0), atol=1e-6)


def test_the_mean_of_ranks_is_scipys_whatever_the_members_confidence():
    rng = np.random.default_rng(0)
    second = np.array(
        [0.5 + 0.01 * rng.random(3000), rng.random(3000) ** 9, rng.integers(0, 4, 3000) / 3]
    )
    members = np.stack([1 - second, second], axis=-1)
    blend = Blending(ranks=True).learn(members, np.zeros(3000))
    np.testing.assert_allclose(
        blend.apply(members)[:, 1], rankdata(second, axis=1).mean(0) / 3000, atol=0.015
    )
    assert (blend.apply(members[:, :1]) == blend.apply(members)[:1]).all()


SLOW = """
import time
import warnings
from sklearn.dummy import DummyClassifier

class Slow(DummyClassifier):
    def fit(self, features, labels):
        time.sleep(200)
        return super().fit(features, labels)

pipelines, classifiers = ["stats"], ["lda", "ridge", Slow()]
"""


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_results_work_while_a_grid_runs_and_after_any_stop(project, stop):
    project.write("grid.py", SLOW)
    with subprocess.Popen(
        command("cv", "--grid", "grid.py"),
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=restore_ctrl_c,
    ) as run:
        try:
            for _ in range(1200):
                time.sleep(0.1)
                if list(project.folder.glob("results/*.h5")) and len(eegrid.results().results) == 2:
                    break
        finally:
            run.send_signal(stop)
        printed = run.communicate(timeout=60)[0]
    if stop != signal.SIGKILL:
        assert run.returncode == 128 + stop
        assert "ridge" in printed
        assert "Not ranked: 1 untried" in printed
    assert {row["classifier"] for row in eegrid.results().results} == {"lda", "ridge"}
    (row,) = eegrid.runs().results
    assert row["state"] == ("running" if stop == signal.SIGKILL else "stopped")


def test_runs_and_experiments_are_told_apart_and_compared(cli):
    np.savez("trials.npz", **trials())
    cv = "cv", "--problem", "trials", "--data", "trials.npz", "--classifier", "lda"
    cli(*cv, "--pipeline", "hjorth", "--pipeline", "raw", "--note", "a first try")
    cli(*cv, "--pipeline", "hjorth", "--score", "accuracy")
    first, second = cli("runs", "--json").json["results"]
    assert (first["cells"], first["pipeline"], first["note"]) == (2, "hjorth", "a first try")
    assert "AUC" in first["score_name"]
    assert "score=accuracy" in second["title"]
    assert first["title"][-8:] != second["title"][-8:]
    for text in cli("runs").out, cli("results").out:
        assert all(
            part in text for part in (first["title"][-8:], second["title"][-8:], "=accuracy")
        )
    differs = cli("compare", first["run"], second["run"], "--json").json["results"][0]["differs"]
    assert differs["score"] == [None, "accuracy"]
    assert differs["cells of its own"] == ["raw with lda", ""]
    assert "rate" not in differs
    (row,) = eegrid.compare(1, "raw/lda", experiment=2).results
    ranked = [each for each in eegrid.results().results if each["experiment"] == 2]
    assert row["difference"] == pytest.approx(ranked[0]["score"] - ranked[1]["score"])
    assert row["p_value"] == pytest.approx(ranked[1]["p_value"])
    assert 0 < row["low"] < row["difference"] < row["high"]
    assert row["differs"]["pipeline"] == ["hjorth", "raw"]
    assert "classifier" not in row["differs"]
    assert "cannot tell them apart" in cli("compare", 1, 1).out
    cli("compare", 1, 3).assert_refused("no cell or run '3'")
