"""Splits, scores and classifiers, against what scikit-learn gives by itself."""

from pathlib import Path

import numpy as np
import pytest
from mne.decoding import CSP
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from sklearn import metrics
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    GroupShuffleSplit,
    KFold,
    LeaveOneGroupOut,
    PredefinedSplit,
    RepeatedStratifiedKFold,
    ShuffleSplit,
    StratifiedKFold,
    TimeSeriesSplit,
    cross_val_predict,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import eegrid
from common.results.held_out import HeldOut, ScoredRows
from common.results.ranking import rank_cells
from eegrid import (
    BandPower,
    Covariance,
    EegridWarning,
    Grid,
    InputError,
    LearningStep,
    Stats,
    WithRate,
)
from eegrid.names import catalogue
from tests.support import read_csv
from tests.trials import QUICK_CELL, RATE_HZ, dataset, held_out, in_given_order, trials, validated

X, Y, WHO, RUNS = trials()
DATA = dataset(X, Y, subjects=WHO, recordings=RUNS)
MODEL = make_pipeline(
    WithRate(RATE_HZ) | BandPower(), StandardScaler(), LogisticRegression(max_iter=1000)
)
leaks = pytest.mark.filterwarnings("ignore:.*open to leaks")


def expected(X=X, y=Y, cv=None, groups=WHO, scoring="roc_auc"):
    found = cross_val_score(
        MODEL, X, y, groups=groups, cv=cv or LeaveOneGroupOut(), scoring=scoring
    )
    return pytest.approx(found.mean(), abs=1e-9)


def test_several_subjects_get_one_model_and_folds_of_whole_subjects():
    (row,) = validated(DATA).results
    assert (row["score"], row["caution"]) == (expected(), None)
    assert (list(row["targets"]), list(row["subjects"])) == (["all"], ["Ann", "Bob", "Cy"])
    assert np.mean(list(row["subjects"].values())) == expected()


def test_the_split_recordings_gives_each_subject_a_model():
    outcome = validated(DATA, split="recordings")
    each = {
        name: expected(X[name == WHO], Y[name == WHO], groups=RUNS[name == WHO])
        for name in set(WHO)
    }
    assert outcome.results[0]["targets"] == each
    assert outcome.results[0]["pooled"] == pytest.approx(
        metrics.roc_auc_score(Y, in_given_order(outcome)[:, 1])
    )


def test_one_subject_is_split_by_recordings_and_one_recording_as_cross_val_score_does():
    assert validated(dataset(X, Y, recordings=RUNS)).results[0]["score"] == expected(groups=RUNS)
    labels = np.random.default_rng(1).integers(3, size=len(Y))
    with pytest.warns(EegridWarning, match="blocks.*open to leaks"):
        (row,) = validated(dataset(X, labels)).results
    assert row["score"] == expected(
        y=labels, cv=StratifiedKFold(5), groups=None, scoring="balanced_accuracy"
    )


@pytest.mark.parametrize(
    ("given", "split", "words"),
    [
        (
            {"recordings": RUNS},
            "subjects",
            "two labelled subjects, but the data has one.*recordings or blocks",
        ),
        ({"subjects": WHO}, "recordings", "two labelled recordings, but Ann has one"),
        ({}, GroupKFold(2), "GroupKFold cannot split.*no subjects or recordings"),
        ({"subjects": WHO}, GroupKFold(4), "GroupKFold cannot split.*3 subjects"),
        ({}, "KFold(3)", "only in Python or in a grid file"),
        ({}, 5, "or a scikit-learn splitter"),
        ({}, "subject", "Did you mean 'subjects'"),
    ],
)
def test_a_split_that_cannot_be_made_says_why(given, split, words):
    with pytest.raises(InputError, match=words):
        validated(dataset(X, Y, **given), split=split)


@leaks
@pytest.mark.parametrize(
    ("splitter", "is_leaky"),
    [
        (GroupKFold(2), False),
        (GroupShuffleSplit(4, test_size=1, random_state=3), False),
        (PredefinedSplit(RUNS), False),
        (KFold(4, shuffle=True, random_state=1), True),
        (ShuffleSplit(3, test_size=0.4, random_state=1), True),
        (RepeatedStratifiedKFold(n_splits=2, n_repeats=2, random_state=0), True),
    ],
    ids=lambda value: type(value).__name__,
)
def test_any_splitter_scores_as_in_scikit_learn_and_a_leak_is_marked(splitter, is_leaky):
    (row,) = validated(DATA, split=splitter).results
    assert row["score"] == expected(cv=splitter, groups=WHO if "Group" in repr(splitter) else None)
    assert (row["caution"] is not None) == is_leaky
    assert ("open to leaks" in eegrid.report().files[0].read_text()) == is_leaky
    assert eegrid.results().results[0]["score"] == row["score"]


@leaks
def test_a_splitter_without_a_seed_gets_one_and_other_folds_are_another_experiment():
    splitter = KFold(3, shuffle=True)
    assert [validated(DATA, split=splitter).tasks["computed"] for _ in range(2)] == [4, 0]
    assert splitter.random_state is None
    validated(DATA, split=PredefinedSplit(RUNS))
    validated(DATA, split=PredefinedSplit(np.roll(RUNS, 8)))
    assert [row["experiment"] for row in eegrid.results().results] == [1, 2, 3]


def test_best_folds_a_stack_with_the_splitter_that_scored_it_and_its_model_predicts():
    stack = eegrid.Stack(("bandpower", "lr"), ("stats", "rf5"))
    Grid(data=DATA, ensembles=[stack], split=PredefinedSplit(RUNS)).cross_validate()
    (model,) = Grid(data=DATA).train(best=True).files
    direct = Grid(data=DATA, ensembles=[stack], split=PredefinedSplit(RUNS)).train()
    assert (direct.files, direct.tasks["computed"]) == ([model], 0)
    assert len(read_csv(Grid(data=dataset(X[:5])).predict(models=model).files[0])) == 5


@pytest.mark.parametrize(
    ("classes", "names"),
    [
        (
            2,
            "balanced_accuracy roc_auc f1 average_precision neg_log_loss matthews_corrcoef",
        ),
        (
            3,
            "balanced_accuracy roc_auc_ovr roc_auc_ovo f1_macro top_k_accuracy neg_brier_score",
        ),
    ],
)
def test_a_named_scorer_gives_the_mean_over_the_folds(classes, names):
    X, y, who, _ = trials(classes=classes)
    for name in ["accuracy", *names.split()]:
        outcome = validated(dataset(X, y + 1, subjects=who), score=name)
        (row,) = outcome.results
        assert row["score"] == expected(X, y + 1, scoring=name), name
        assert row["low"] <= row["score"] <= row["high"]
        assert outcome.tasks["computed"] == (4 if name == "accuracy" else 0)


def hits(estimator, X, y):
    return np.mean(estimator.predict(X)[y == "left"] == "left")


@pytest.mark.parametrize(
    ("score", "scoring"),
    [
        (hits, hits),
        (metrics.make_scorer(metrics.f1_score, pos_label="left"),) * 2,
        (metrics.cohen_kappa_score, metrics.make_scorer(metrics.cohen_kappa_score)),
        (metrics.roc_auc_score, "roc_auc"),
        (
            lambda y, probability: -np.mean((probability - (y == "right")) ** 2),
            metrics.make_scorer(
                metrics.brier_score_loss,
                response_method="predict_proba",
                greater_is_better=False,
                pos_label="right",
            ),
        ),
    ],
)
def test_a_function_scores_and_its_result_can_be_ranked_again(score, scoring):
    names = np.array(["right", "left"])[Y]
    data = dataset(X, names, subjects=WHO)
    assert validated(data, score=score).results[0]["score"] == expected(y=names, scoring=scoring)
    assert eegrid.results().results[0]["score"] == expected(y=names, scoring=scoring)
    assert Grid(data=data).train(best=True).files == Grid(data=data, **QUICK_CELL).train().files


def test_a_score_that_cannot_work_is_refused_before_any_work():
    X, y, who, _ = trials(classes=3)
    for score, words in [
        ("roc_auc", "roc_auc_ovr"),
        ("f1", "3 classes"),
        ("acuracy", "mean 'accuracy'"),
        (lambda a, b: 1 / 0, "division by zero"),
    ]:
        with pytest.raises(InputError, match=words):
            validated(dataset(X, y, subjects=who), score=score)
    assert not list(Path().iterdir())


def test_where_a_fold_lacks_a_class_the_folds_are_scored_together():
    labels = np.where(WHO == "Ann", 0, Y)
    outcome = validated(dataset(X, labels, subjects=WHO), split=LeaveOneGroupOut())
    together = metrics.roc_auc_score(labels, in_given_order(outcome)[:, 1])
    assert outcome.results[0]["score"] == pytest.approx(together)
    assert outcome.results[0]["subjects"]["Ann"] is None


@pytest.mark.parametrize("subjects", [10, 150])
def test_intervals_cover_the_true_score_when_subjects_differ(subjects):
    rng, groups = np.random.default_rng(0), np.arange(subjects).repeat(20)
    labels, names = np.arange(len(groups)) % 2, tuple(map(str, range(subjects)))
    rows = ScoredRows(labels, groups, groups % 5, ("a", "b"), names, "recordings", (0,) * subjects)

    def cell():
        is_right = rng.random(len(groups)) < rng.uniform(0.5, 0.9, subjects)[groups]
        return {"all": HeldOut(rows, np.eye(2)[np.where(is_right, labels, 1 - labels)])}

    ranks = rank_cells(
        catalogue.problem("trials", {"score": "accuracy"}).scoring, [cell() for _ in range(200)]
    ).ranks
    assert 0.92 <= np.mean([rank.low <= 0.7 <= rank.high for rank in ranks]) < 1


def test_a_grid_file_may_give_the_split_and_the_score(cli):
    np.savez("data.npz", X=X, y=Y, rate=RATE_HZ, unit="uV", subjects=WHO)
    Path("grid.py").write_text(
        "from sklearn.model_selection import GroupKFold\n"
        "pipelines, classifiers, split, score = ['bandpower'], ['lr'], GroupKFold(2), 'f1'"
    )
    cv = ("cv", "--problem", "trials", "--data", "data.npz", "--grid", "grid.py", "--json")
    assert cli(*cv).json["results"][0]["score"] == expected(cv=GroupKFold(2), scoring="f1")
    overridden = cli(*cv, "--score", "accuracy", "--split", "subjects").json
    assert overridden["results"][0]["score"] == expected(scoring="accuracy")


def test_the_other_problems_refuse_a_splitter_and_a_score(project):
    with pytest.raises(InputError, match="Only the problems trials and labels take a splitter"):
        Grid(split=KFold(2)).cross_validate()
    with pytest.raises(InputError, match="no setting 'score' in the problem seizure"):
        Grid(score="f1").cross_validate()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("pipeline", "classifier", "whole"),
    [
        (Covariance(), MDM(), None),
        ("raw", make_pipeline(Covariances("oas"), MDM()), ...),
        ("raw", make_pipeline(CSP(2), LinearDiscriminantAnalysis()), ...),
        (
            "raw",
            GridSearchCV(
                make_pipeline(CSP(), LinearDiscriminantAnalysis()),
                {"csp__n_components": [1, 2]},
                cv=2,
            ),
            ...,
        ),
        ("raw", MODEL, ...),
    ],
    ids=["MDM", "pyRiemann's pipeline", "CSP", "a search", "eegrid's steps"],
)
def test_classifiers_of_matrices_or_signals_get_them_unflattened(pipeline, classifier, whole):
    given = X if whole else Covariance().transform(X).reshape(-1, 3, 3)
    plain = cross_val_predict(
        classifier, given, Y, groups=WHO, cv=LeaveOneGroupOut(), method="predict_proba"
    )
    outcome = validated(DATA, pipelines=[pipeline], classifiers=[classifier])
    np.testing.assert_allclose(in_given_order(outcome), plain, atol=1e-9)
    (model,) = Grid(data=DATA, pipelines=[pipeline], classifiers=[classifier]).train().files
    with pytest.warns(EegridWarning, match="holds a pickle"):
        rows = read_csv(Grid(data=DATA).predict(models=model).files[0])
    on_all = classifier.fit(given, Y).predict_proba(given)[:, 1]
    np.testing.assert_allclose([float(row["probability_1"]) for row in rows], on_all, atol=1e-9)


def test_expressions_know_the_estimators_of_mne_and_pyriemann():
    cells = {"pipelines": ["raw"], "classifiers": ["make_pipeline(Covariances('oas'), MDM())"]}
    assert validated(DATA, **cells).results[0]["classifier"] == "covariances-estimator-oas_mdm"


def test_class_weights_make_a_rare_class_count():
    labels = (np.arange(len(X)) % 8 == 1).astype(int)
    data, cell = dataset(X, labels, subjects=WHO), {"classifiers": ["lrC0.001"]}
    means = [
        in_given_order(validated(data, options={"class-weights": each}, **cell))[:, 1].mean()
        for each in ("none", "balanced")
    ]
    np.testing.assert_allclose(means, [1 / 8, 1 / 2], atol=0.02)


class Counted(LearningStep):
    def learn(self, batch, labels):
        with open("fits.log", "a") as log:
            log.write(".")
        return Stats()


def test_a_later_classifier_reuses_what_a_folds_learning_steps_gave():
    validated(DATA, pipelines=[Counted()], classifiers=["rf5"])
    later = validated(DATA, pipelines=[Counted()])
    assert Path("fits.log").read_text() == "..."
    alone = validated(DATA, pipelines=[Counted()], settings={"data-cache-dir": "new"})
    np.testing.assert_array_equal(
        held_out(later)["all"].probabilities, held_out(alone)["all"].probabilities
    )


@pytest.mark.parametrize("names", [(1, 2), ("left", "right")])
def test_class_weight_is_keyed_by_the_users_labels(names):
    X, y, who, _ = trials(effect=0.05)
    named, weighted = (
        make_pipeline(StandardScaler(), LogisticRegression(class_weight={first: 10}))
        for first in (names[0], 0)
    )
    data = dataset(X, np.array(names)[y], subjects=who)
    outcome = validated(data, pipelines=["stats"], classifiers=[named])
    features = (WithRate(RATE_HZ) | Stats()).transform(X)
    expected = cross_val_predict(
        weighted, features, y, groups=who, cv=LeaveOneGroupOut(), method="predict_proba"
    )
    np.testing.assert_allclose(in_given_order(outcome), expected, atol=1e-6)
    with pytest.raises(InputError, match="class_weight names 0, but the classes are"):
        validated(data, classifiers=[weighted])


def test_a_search_by_groups_is_told_the_groups():
    X, y, who, _ = trials()
    search = GridSearchCV(LogisticRegression(), {"C": [0.01, 1]}, cv=GroupKFold(2))
    outcome = validated(dataset(X, y, subjects=who), classifiers=[search])
    assert not outcome.failures
    assert outcome.results[0]["score"] > 0.7


def test_a_metric_gets_the_probability_of_its_own_positive_label():
    X, y, who, _ = trials()
    data = dataset(X, y + 1, subjects=who)
    named, bare = (
        validated(data, score=score).results[0]["score"]
        for score in ("average_precision", metrics.average_precision_score)
    )
    assert bare == pytest.approx(named)


@pytest.mark.parametrize("loss", [metrics.brier_score_loss, metrics.log_loss])
def test_a_loss_is_no_score(loss):
    with pytest.raises(InputError, match="is a loss"):
        validated(dataset(*trials()[:2]), score=loss)


def test_a_stack_learns_nothing_from_rows_that_the_splitter_withholds():
    X, y, _, _ = trials()
    order = np.arange(len(y))
    other = np.where(order >= 54, 1 - y, y)
    given = {"split": TimeSeriesSplit(3), "classifiers": ["lr", "et5"], "ensembles": ["stack"]}
    with pytest.warns(EegridWarning):
        stacks = [held_out(validated(dataset(X, each), **given), 2)["all"] for each in (y, other)]
    early = stacks[0].rows.folds < 2
    np.testing.assert_array_equal(stacks[0].probabilities[early], stacks[1].probabilities[early])


def test_a_classifier_of_signals_without_a_pipeline_is_warned_of():
    csp = make_pipeline(CSP(2), LinearDiscriminantAnalysis())
    with pytest.warns(EegridWarning, match="No pipeline is given"):
        Grid(data=dataset(*trials()[:2], subjects=trials()[2]), classifiers=[csp]).cross_validate(
            dry_run=True
        )
