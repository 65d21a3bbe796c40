"""Chance, the leader's corrected score, and intervals that cover. All data is simulated."""

import numpy as np
import pytest

import eegrid
from common.problems.scorings.base import Scoring
from common.results.held_out import HeldOut, ScoredRows
from common.results.ranking import rank_cells
from eegrid import Grid
from eegrid.names import catalogue
from tests.cohorts import fitted_to_noise


class Given(Scoring):
    """A scoring in which each subject's score is given, as its one probability."""

    score_name = "given score"

    def count_answers(self, held_out):
        return 10**6

    def scores(self, held_out, weights):
        return {"score": weights @ held_out.probabilities[:, 0] / weights.sum(axis=1)}


def ranking_of(scores):
    """Rank cells whose subjects' scores are the rows of an array."""
    each = np.arange(scores.shape[1])
    rows = ScoredRows(
        0 * each, each, each, ("a",), tuple(map(str, each)), "groups", (0,) * len(each)
    )
    return rank_cells(Given(None), [{"all": HeldOut(rows, own[:, None])} for own in scores])


def some_fail(share, low, high):
    return lambda rng, size: np.where(
        rng.random(size) < share, rng.uniform(low, high, size), rng.uniform(0.96, 1, size)
    )


def f1_with_heavy_tailed_false_alarms(rng, size):
    seizures = 1 + rng.poisson(3, size)
    found, false_alarms = rng.binomial(seizures, 0.9), rng.poisson(rng.lognormal(-1.5, 2, size))
    return 2 * found / (seizures + found + false_alarms)


POPULATIONS = {
    "a tenth fail badly": some_fail(0.1, 0, 0.2),
    "a fifth are poor": some_fail(0.2, 0.4, 0.7),
    "false alarms": f1_with_heavy_tailed_false_alarms,
    "mild": lambda rng, size: rng.normal(0.7, 0.08, size),
    "uniform": lambda rng, size: rng.random(size),
}


@pytest.mark.parametrize("draw", POPULATIONS.values(), ids=POPULATIONS)
@pytest.mark.parametrize("subjects", [5, 10, 20, 40])
def test_intervals_cover_the_mean_over_subjects(draw, subjects):
    rng = np.random.default_rng(0)
    truth, ranks = draw(rng, 10**6).mean(), ranking_of(draw(rng, (1000, subjects))).ranks
    assert np.mean([rank.low <= truth <= rank.high for rank in ranks]) >= 0.93
    assert np.mean([rank.high - rank.low for rank in ranks]) < 1.7 / np.sqrt(subjects)


def test_a_hair_below_a_perfect_score_moves_the_interval_by_a_hair():
    perfect, nearly = ranking_of(np.array([[1.0] * 5, [1.0] * 4 + [0.999]])).ranks
    assert abs(perfect.low - nearly.low) < 0.002


@pytest.mark.parametrize(("targets", "groups"), [(1, 10), (6, 2)])
def test_with_shuffled_labels_the_leader_beats_chance_but_chosen_does_not(targets, groups):
    rng, own = np.random.default_rng(0), np.arange(groups).repeat(12)
    names = tuple(map(str, range(groups)))
    rows = ScoredRows(
        np.arange(len(own)) % 2, own, own % 5, ("a", "b"), names, "recordings", (0,) * groups
    )

    def cell():
        drawn = rng.dirichlet([1, 1], (targets, len(own)))
        return {str(target): HeldOut(rows, each) for target, each in enumerate(drawn)}

    scorer = catalogue.problem("trials", {"score": "accuracy"}).scoring
    rankings = [rank_cells(scorer, [cell() for _ in range(100)]) for _ in range(25)]
    leaders = [max(each.ranks, key=lambda rank: rank.score) for each in rankings]
    assert np.mean([leader.score for leader in leaders]) > 0.58
    assert np.mean([each.chosen["score"] for each in rankings]) == pytest.approx(0.5, abs=0.01)
    assert np.mean([leader.at_chance for leader in leaders]) >= 0.88


@pytest.mark.parametrize(("groups", "folds"), [(5, 5), (20, 5), (10, 2)])
def test_chosen_also_pays_for_the_luck_that_fitted_folds_share(groups, folds):
    scorer = catalogue.problem("trials", {}).scoring
    rankings = [rank_cells(scorer, fitted_to_noise(seed, groups, folds)) for seed in range(60)]
    assert np.mean([max(rank.score for rank in each.ranks) for each in rankings]) > 0.56
    assert np.mean([each.chosen["score"] for each in rankings]) == pytest.approx(0.5, abs=0.01)


def test_a_clear_leader_keeps_its_score():
    scores = np.random.default_rng(0).normal([[0.9], [0.6], [0.6]], 0.02, (3, 10))
    assert ranking_of(scores).chosen["score"] == pytest.approx(scores[0].mean())


def trials(effect):
    labels = (np.arange(120) % 4 == 0).astype(int)
    signals = np.random.default_rng(0).normal(0, 10, (120, 2, 64)) * (
        1 + effect * labels[:, None, None]
    )
    return {"X": signals, "y": labels, "rate": 64, "unit": "uV", "subjects": np.arange(120) // 20}


@pytest.mark.parametrize(("score", "chance"), [(None, 0.5), ("accuracy", 0.75), ("f1", 0.4)])
def test_chance_is_the_best_rule_that_ignores_the_signal(score, chance):
    grid = Grid(
        data=eegrid.Dataset(**trials(1)), pipelines=["stats"], classifiers=["lr"], score=score
    )
    outcome = grid.cross_validate()
    assert outcome.chance["score"] == pytest.approx(chance)
    assert outcome.results[0]["at_chance"] is False
    assert outcome.chosen == {name: outcome.results[0][name] for name in ("score", "low", "high")}


def test_a_leader_at_chance_is_called_so_wherever_it_is_shown(cli, tmp_path):
    np.savez("data.npz", **trials(0))
    cells = ("--pipeline", "stats", "--pipeline", "bandpower", "--classifier", "lr")
    cv = ("cv", "--problem", "trials", "--data", "data.npz", *cells)
    found = cli(*cv, "--json").json
    assert found["chosen"]["score"] < found["results"][0]["score"]
    assert cli("report").status == 0
    for text in (cli(*cv).out, cli("results").out, (tmp_path / "results/report.html").read_text()):
        assert "The leader cannot be told from chance, which scores 0.500" in text
        assert f"Report {found['chosen']['score']:.3f}" in text
    assert "at_chance" in (tmp_path / "results/results.csv").read_text()
