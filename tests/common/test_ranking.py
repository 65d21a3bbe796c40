"""Scores that do not flatter, and intervals that mean what they say."""

import dataclasses

import numpy as np
import pytest
from scipy import stats
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import KFold, cross_val_predict

from common.results.held_out import HeldOut, ScoredRows
from common.results.ranking import rank_cells
from eegrid import Grid, InputError, Stats
from seizure import problem
from seizure.problem import SeizureProblem
from seizure.simulate import write_clip

GROUPS = np.repeat(np.arange(10), 20)
ROWS = ScoredRows(
    classes=("early", "late", "interictal"),
    group_kind="seizures",
    labels=np.where(GROUPS < 5, 0, 2),
    groups=GROUPS,
    folds=GROUPS % 5,
    group_names=tuple("abcdefghij"),
    strata=(0,) * 5 + (1,) * 5,
)


def simulated_cell(rng, separation, group_spread=1.0):
    """Clips of one group err together. The true AUC is Φ(separation / √(2 (1 + spread²)))."""
    noise = rng.normal(0, group_spread, 10)[GROUPS] + rng.normal(size=len(GROUPS))
    early = stats.norm.cdf((separation * (GROUPS < 5) + noise) / 4)
    return HeldOut(ROWS, np.column_stack([early, 0 * early, 1 - early]))


def rank(*cells):
    return rank_cells(SeizureProblem().scoring, cells).ranks


def test_intervals_cover_the_true_score_although_clips_of_a_group_are_alike():
    rng, truth = np.random.default_rng(0), stats.norm.cdf(1.5 / 2)
    places = rank(*({"S": simulated_cell(rng, 1.5)} for _ in range(400)))
    assert 0.93 <= np.mean([place.low <= truth <= place.high for place in places]) < 1


def test_a_perfect_score_on_five_seizures_is_not_called_certain():
    (place,) = rank({"S": simulated_cell(np.random.default_rng(0), 12, 0.1)})
    exact = stats.beta.ppf(0.025, 5, 0.5)
    assert (place.low, place.score, place.high) == pytest.approx((exact, 1, 1))


def test_units_that_all_score_alike_do_not_give_an_interval_of_no_width():
    (place,) = rank({"S": HeldOut(ROWS, np.full((len(GROUPS), 3), 1 / 3))})
    assert place.low < 0.4 < place.score < 0.6 < place.high


def test_more_clips_of_the_same_groups_do_not_narrow_the_interval():
    cell = simulated_cell(np.random.default_rng(0), 1.5)
    rows = dataclasses.replace(ROWS, labels=ROWS.labels.repeat(9), groups=GROUPS.repeat(9))
    (few,), (many,) = rank({"S": cell}), rank({"S": HeldOut(rows, cell.probabilities.repeat(9, 0))})
    assert (many.low, many.high) == pytest.approx((few.low, few.high))


def test_an_equally_good_cell_is_rarely_called_worse_and_a_bad_one_is():
    rng = np.random.default_rng(0)
    grids = [rank(*({"S": simulated_cell(rng, 1.5)} for _ in range(10))) for _ in range(60)]
    assert np.mean([not place.tied for places in grids for place in places]) < 0.025
    good, bad = rank({"S": simulated_cell(rng, 3, 0.1)}, {"S": simulated_cell(rng, 0, 0.1)})
    assert (good.tied, bad.tied) == (True, False)


def test_with_many_targets_the_comparison_is_a_paired_t_test_times_the_number_of_rivals():
    rng = np.random.default_rng(1)
    cells = [{f"S{n}": simulated_cell(rng, gap) for n in range(8)} for gap in (2.5, 1.2, 0.5, 0.4)]
    leader, second, *_ = rank(*cells)
    scores = [list(place.targets.values()) for place in (leader, second)]
    paired = stats.ttest_rel(*scores)
    found_t = stats.t.isf(second.p_value / 3 / 2, df=7)
    assert found_t == pytest.approx(paired.statistic, rel=0.06)
    assert leader.score == pytest.approx(np.mean(scores[0]))
    together = HeldOut.pooled(cells[0].values())
    assert leader.pooled == pytest.approx(
        roc_auc_score(together.rows.labels == 0, together.probabilities[:, 0])
    )


def test_one_held_out_seizure_gives_no_interval_and_no_verdict(project):
    grid = Grid(pipelines=["stats", "fft_mag"], classifiers=["rf3"], split="hills")
    for row in grid.cross_validate().results:
        assert (row["low"], row["p_value"], row["tied"]) == (None, None, True)


def test_labels_shuffled_by_group_score_at_chance_though_groups_are_easy_to_recognise(tmp_path):
    rng, leaky = np.random.default_rng(0), []
    for subject in (f"S{n}" for n in range(10)):
        signatures = np.exp(rng.normal(size=(10, 1, 6, 1)))  # unrelated to the labels
        clips = (signatures * rng.normal(size=(10, 6, 6, 200))).reshape(60, 6, 200)
        for n, clip in enumerate(clips):
            kind, latency_s = ("ictal", n % 6) if n < 30 else ("interictal", None)
            write_clip(
                tmp_path / "d" / subject / f"{subject}_{kind}_segment_{n % 30 + 1}.mat",
                clip,
                200,
                latency_s,
            )
        forest, truth = RandomForestClassifier(9, random_state=0), np.arange(60) < 30
        by_clip = KFold(2, shuffle=True, random_state=0)
        leaky.append(
            roc_auc_score(
                truth, cross_val_predict(forest, Stats().transform(clips), truth, cv=by_clip)
            )
        )
    assert np.mean(leaky) > 0.9  # what folds that split groups would claim
    grid = Grid(data="d", pipelines=["stats", "gen_stats_standardscaler"], classifiers=["rf9"])
    for row in grid.cross_validate().results:
        assert row["low"] < 0.5 < row["high"]
        assert abs(row["score"] - 0.5) < 0.12


def test_a_fold_with_one_group_on_both_sides_is_refused(project, monkeypatch):
    def leaky(dataset):
        first, *rest = problem.folds.whole_seizures(dataset)
        return [
            dataclasses.replace(
                first, train=np.r_[first.test[0], first.train], test=first.test[1:]
            ),
            *rest,
        ]

    monkeypatch.setitem(problem._SPLITS, "seizures", leaky)
    with pytest.raises(InputError, match="fold1 of Sim_1 has 'seizure 1' among both"):
        Grid(pipelines=["stats"], classifiers=["rf3"]).cross_validate()
