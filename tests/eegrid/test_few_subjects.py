"""Scores and intervals with few subjects and rare classes. All data is simulated."""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import recall_score
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut, LeaveOneOut

import eegrid
from common.data.balancing import balanced
from common.data.folds import group_folds, grouped
from eegrid import Dataset, Grid, InputError
from tests.cohorts import null_cohort
from tests.support import card_of
from tests.trials import dataset, trials, validated

PENALISED = {"pipelines": ["bandpass1-45_cov_tangent"], "classifiers": ["lrC0.003"], "jobs": 1}
STATS = {"pipelines": ["stats"], "classifiers": ["lr"], "jobs": 1}


def cohort(subjects, gain=1.08, names=(0, 1)):
    who = np.arange(20 * subjects) // 20
    X = np.random.default_rng(0).normal(0, 10, (len(who), 4, 128))
    X[who % 2 == 1, 0] *= gain
    return Dataset(X, np.array(names)[who % 2], rate=128, unit="uV", subjects=who)


def leader(data, **given):
    return Grid(data=data, **given).cross_validate().results[0]


def test_there_are_no_more_folds_than_the_rarest_class_has_subjects():
    outcome = Grid(data=cohort(6), **PENALISED).cross_validate()
    assert outcome.predictions()["fold"].max() == 3
    assert outcome.results[0]["score"] >= 0.45
    assert not outcome.data["left_out"]


def test_one_subject_out_at_a_time_scores_as_whole_folds_do_and_says_what_it_left_out():
    outcome = Grid(data=cohort(10), split=LeaveOneGroupOut(), **PENALISED).cross_validate()
    whole = leader(cohort(10), **PENALISED)["score"]
    assert outcome.results[0]["score"] == pytest.approx(whole, abs=0.05)
    assert "all folds train on like labels" in outcome.data["left_out"][0]
    assert "AUC of all held-out trials together" in outcome._repr_html_()


def test_pooled_folds_train_on_as_many_subjects_and_rows_of_each_class():
    data = grouped(null_cohort(7, 4, 0, is_uneven=True), "subjects")
    folds = balanced(group_folds(data), data)
    assert len({tuple(np.bincount(data.labels[fold.train])) for fold in folds}) == 1
    for fold, whole in zip(folds, group_folds(data), strict=True):
        pairs = np.unique([data.labels[fold.train], data.groups[fold.train]], axis=1)
        assert np.bincount(pairs[0]).tolist() == [6, 3]
        assert fold.test.tolist() == whole.test.tolist()
        assert np.isin(fold.train, whole.train).all()


@pytest.mark.filterwarnings("ignore:The split LeaveOneOut")
def test_one_example_out_at_a_time_is_not_turned_round_either():
    X, y, *_ = trials(24, effect=0.5)
    given = STATS | {"classifiers": ["lrC0.0001"], "split": LeaveOneOut()}
    assert leader(dataset(X, y), **given)["score"] > 0.9


def test_subjects_who_have_all_classes_lose_no_training_rows():
    X, y, who, _ = trials()
    data = grouped(dataset(X, y, subjects=who), "subjects")
    assert [len(fold.train) for fold in balanced(group_folds(data), data)] == [48] * 3


def correlation(y_true, y_pred):
    return np.corrcoef(y_true, y_pred)[0, 1]


def test_numbers_of_one_subject_out_at_a_time_do_not_correlate_with_the_training_mean():
    """A ridge this strong predicts little but that mean, which would give a correlation of -1."""
    given = {"split": LeaveOneGroupOut(), "score": correlation, "classifiers": ["ridgeA100000"]}
    given |= {"options": {"label-kind": "numbers"}}
    cohorts = (null_cohort(12, 0, seed, of_numbers=True) for seed in range(4))
    assert np.mean([leader(data, **STATS | given)["score"] for data in cohorts]) > -0.4


@pytest.mark.parametrize("seed", [7, 17, 21, 38])
def test_two_lucky_patients_among_twelve_do_not_beat_chance(seed):
    rng, who = np.random.default_rng(seed), np.repeat(np.arange(12), 6)
    X = rng.normal(0, 1, (len(who), 3, 64)) * rng.uniform(5, 30, (12, 3, 1))[who]
    y = rng.permutation(np.arange(12) < 2)[who].astype(int)
    row = leader(Dataset(X, y, rate=64, unit="uV", subjects=who), **STATS)
    assert row["score"] > 0.7
    assert row["at_chance"]
    assert row["low"] < 0.5


def test_guessing_does_not_beat_chance_under_a_score_that_punishes_a_constant():
    X, y, *_ = trials(400, effect=0)
    row = leader(dataset(X, y, subjects=np.arange(400) // 20), score="f1_macro", **STATS)
    assert (row["chance"], row["at_chance"]) == (0.5, True)


def test_a_clear_difference_between_ten_and_ten_still_beats_chance():
    row = leader(cohort(20, gain=1.3), **STATS)
    assert (row["at_chance"], row["low"] > 0.6) == (False, True)


def test_a_perfect_leaders_interval_can_hold_the_truth():
    X, y, *_ = trials(90, effect=0.7)
    cells = {"pipelines": ["stats", "bandpower", "bandpower4-8-13"], "classifiers": ["lr", "et3"]}
    outcome = validated(dataset(X, y, subjects=np.arange(90) // 10), **cells)
    assert outcome.results[0]["score"] == outcome.chosen["high"] == 1
    assert outcome.chosen["score"] < 1


@pytest.mark.parametrize("positive", [None, "ADHD", "control"])
def test_the_positive_class_is_named_and_can_be_chosen(positive):
    data = cohort(10, names=("Control", "ADHD"))
    grid = Grid(data=data, score="recall", options={"positive": positive}, **STATS)
    outcome, name = grid.cross_validate(), "ADHD" if positive == "ADHD" else "Control"
    found, other = outcome.predictions(), ({"ADHD", "Control"} - {name}).pop()
    for measure, label in {"sensitivity": name, "specificity": other}.items():
        expected = recall_score(found["true"], found["predicted"], pos_label=label)
        estimate = outcome.diagnostic[measure]
        assert estimate["low"] < estimate["score"] == pytest.approx(expected)
        assert estimate["high"] > expected
    assert outcome.results[0]["score"] == pytest.approx(outcome.diagnostic["sensitivity"]["score"])
    assert outcome.diagnostic["balanced_accuracy"]["score"] == pytest.approx(
        outcome.results[0]["measures"]["balanced_accuracy"]
    )
    assert outcome.figures()["ROC curves"].axes[0].get_title() == f"{name} against {other}"
    page = outcome._repr_html_()
    assert f"recall of each fold&#x27;s held-out trials, with {name} as the positive" in page
    assert "rewards a constant" in page
    assert "its specificity" in page
    assert "cannot be told from chance, which" not in page


@pytest.mark.parametrize(
    ("classes", "options", "message"),
    [
        (2, {"positive": "ill"}, "no class 'ill'"),
        (3, {"positive": 1}, "for two classes, but there are 3"),
        (3, {"positive": 1, "label-kind": "numbers"}, "no positive class"),
    ],
)
def test_a_positive_class_that_cannot_be_is_refused(classes, options, message):
    with pytest.raises(InputError, match=message):
        validated(dataset(*trials(classes=classes)[:2]), options=options)


def test_what_a_search_chose_is_in_the_result_and_in_the_model():
    X, y, who, _ = trials(effect=1)
    search = GridSearchCV(LogisticRegression(), {"C": [1e-9, 1.0]}, scoring="neg_log_loss", cv=2)
    grid = Grid(data=dataset(X, y, subjects=who), pipelines=["stats"], classifiers=[search])
    for outcome in (grid.cross_validate(), grid.cross_validate(), eegrid.results()):
        assert outcome.results[0]["best_params"] == {"all": [{"C": 1.0}] * 3}
    assert grid.cross_validate().tables[-1]["rows"] == [["C=1.0", "3"]]
    assert card_of(grid.train().files[0])["card"]["best_params"] == [{"C": 1.0}]
