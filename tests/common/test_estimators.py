"""Any estimator scores as it does in scikit-learn, but for the scaler and the seed.

All data is simulated.
"""

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import loguniform, spearmanr
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import BaggingClassifier, RandomForestClassifier, VotingClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, SGDClassifier
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, RandomizedSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils import all_estimators

import eegrid
from common.results.result_file import read_result
from eegrid import EegridWarning, Grid

pytestmark = pytest.mark.filterwarnings("ignore")

GROUPS = np.arange(180) // 60
SCALED = ("sklearn.linear_model", "sklearn.svm", "sklearn.neighbors", "sklearn.neural_network")


def examples(classes, scales=(1, 1, 30)):
    labels = np.arange(180) % classes
    values = np.random.default_rng(0).normal(6, 1, size=(180, 3)) + np.outer(labels, [1, -0.5, 0])
    return (values * scales).clip(0.1), labels


def held_out(estimators, table, labels, **options):
    """Cross-validate by subject, and give each estimator's probabilities."""
    data = eegrid.Dataset(table[:, None], labels, rate=3, unit="uV", subjects=GROUPS)
    named = [(each, f"c{number}") for number, each in enumerate(estimators)]
    options = {"class-weights": "none"} | options
    outcome = Grid(
        data=data, pipelines=["raw"], classifiers=named, options=options
    ).cross_validate()
    cells = {
        c.classifier: c.held_out["all"].probabilities for c in read_result(outcome.files[0]).cells
    }
    return [cells.get(name) for _, name in named]


def by_scikit_learn(estimator, table, labels, *, scaled, **for_fit):
    parts = []
    for group in range(3):
        own, train = clone(estimator), group != GROUPS
        own.set_params(
            **{
                n: 0
                for n, v in own.get_params().items()
                if n.endswith("random_state") and v is None
            }
        )
        inputs = StandardScaler().fit(table[train]).transform(table) if scaled else table
        own.fit(inputs[train], labels[train], **{n: v[train] for n, v in for_fit.items()})
        if hasattr(own, "predict_proba"):
            parts.append(own.predict_proba(inputs[~train]))
        else:
            decisions = own.decision_function(inputs[~train])
            parts.append(
                np.outer(decisions, [-1, 1]) if decisions.ndim == 1 else softmax(decisions, 1)
            )
    return np.vstack(parts)


def assert_ranked_alike(found, expected, name=""):
    assert found is not None, name
    for own, theirs in zip(found.T, expected.T, strict=True):
        assert np.allclose(own, theirs, atol=1e-6) or spearmanr(own, theirs)[0] > 0.9999, name


@pytest.mark.parametrize("classes", [2, 3])
def test_every_classifier_of_scikit_learn_ranks_as_it_does_there(classes):
    table, labels = examples(classes, scales=(1, 1, 0.5))
    expected = {}
    for name, kind in all_estimators("classifier"):
        is_scaled = kind.__module__.startswith(SCALED) or name == "CalibratedClassifierCV"
        try:
            expected[kind] = by_scikit_learn(kind(), table, labels, scaled=is_scaled)
        except (TypeError, ValueError, IndexError, AttributeError):
            continue  # it needs an argument, or scikit-learn itself cannot run it on this data
    assert len(expected) >= 30
    found = held_out([kind() for kind in expected], table, labels)
    for (kind, theirs), own in zip(expected.items(), found, strict=True):
        assert_ranked_alike(own, theirs, kind.__name__)


def search(estimator=None, **options):
    return GridSearchCV(estimator or SVC(), {"C": [0.01, 0.3, 1, 30]}, **options)


def test_a_wrapped_estimator_is_scaled_and_seeded_as_a_bare_one():
    table, labels = examples(3)
    members = [("a", LogisticRegression()), ("b", RandomForestClassifier(5))]
    drawn = RandomizedSearchCV(SVC(), {"C": loguniform(1e-3, 1)}, n_iter=2, cv=2, random_state=0)
    wrapped = [CalibratedClassifierCV(SVC()), search(), BaggingClassifier(SVC()), drawn]
    wrapped += [VotingClassifier(members, voting="soft"), OneVsRestClassifier(LogisticRegression())]
    pairs = [
        *((each, each) for each in wrapped),
        (SVC(decision_function_shape="ovo"), SVC()),
        (search(SVC(decision_function_shape="ovo")), search()),
        (search(cv=KFold(2, shuffle=True)), search(cv=KFold(2, shuffle=True, random_state=0))),
    ]
    for (given, meant), own in zip(
        pairs, held_out([a for a, _ in pairs], table, labels), strict=True
    ):
        assert_ranked_alike(own, by_scikit_learn(meant, table, labels, scaled=True), repr(given))


def test_a_splitter_by_groups_gets_them_wherever_it_stands():
    table, labels = examples(2)
    by_groups = search(cv=GroupKFold(2))
    calibrated = CalibratedClassifierCV(SVC(), cv=GroupKFold(2))
    found = held_out(
        [by_groups, make_pipeline(StandardScaler(), by_groups), calibrated], table, labels
    )
    expected = by_scikit_learn(by_groups, table, labels, scaled=True, groups=GROUPS)
    assert_ranked_alike(found[0], expected)
    assert_ranked_alike(found[1], expected)
    halves = [(np.arange(60, 120), np.arange(60)), (np.arange(60), np.arange(60, 120))]
    assert_ranked_alike(
        found[2], by_scikit_learn(calibrated.set_params(cv=halves), table, labels, scaled=True)
    )


def test_huge_decision_values_keep_their_order():
    table, labels = examples(2)
    estimator = SGDClassifier(loss="squared_hinge")
    expected = by_scikit_learn(estimator, table, labels, scaled=True)
    assert np.abs(expected).max() > 1e6
    assert_ranked_alike(held_out([estimator], table, labels)[0], expected)


def test_a_frozen_estimator_counts_with_what_it_has_learnt_and_by_its_classes_names():
    table, labels = examples(2)
    for names in (np.array(["a", "b"]), np.array(["b", "a"])):
        fitted = LogisticRegression().fit(table, names[labels])
        (found,) = held_out([FrozenEstimator(fitted)], table, np.array(["a", "b"])[labels])
        np.testing.assert_allclose(found, fitted.predict_proba(table), atol=1e-5)


def test_balanced_classes_reach_the_end_of_a_pipeline_and_a_search():
    table, labels = examples(3)
    labels = labels // 2
    pipeline = make_pipeline(StandardScaler(), LogisticRegression())
    searched = GridSearchCV(pipeline, {"logisticregression__C": [1]})
    expected = by_scikit_learn(
        LogisticRegression(class_weight="balanced"), table, labels, scaled=True
    )
    for found in held_out([pipeline, searched], table, labels, **{"class-weights": "balanced"}):
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_xgboost_and_lightgbm_run_when_a_fold_lacks_the_middle_class():
    xgboost, lightgbm = pytest.importorskip("xgboost"), pytest.importorskip("lightgbm")
    table, labels = examples(3)
    labels[60:][labels[60:] == 1] = 0
    boosters = [
        xgboost.XGBClassifier(n_estimators=5),
        lightgbm.LGBMClassifier(n_estimators=5, verbose=-1),
    ]
    for booster, found in zip(boosters, held_out(boosters, table, labels), strict=True):
        expected = booster.fit(table[60:], labels[60:] // 2).predict_proba(table[:60])
        np.testing.assert_allclose(found[:60], np.insert(expected, 1, 0, axis=1), atol=1e-4)


def test_volts_are_converted_if_declared_and_get_a_warning_if_not():
    microvolts = np.random.default_rng(0).normal(0, 20, size=(4, 2, 256))
    step = eegrid.BandPower() | StandardScaler()
    expected = eegrid.BandPower().transform(microvolts, rate=128)
    np.testing.assert_allclose(
        eegrid.BandPower().transform(microvolts / 1e6, rate=128, unit="V"), expected
    )
    with pytest.warns(EegridWarning, match="too small for microvolts.*unit='V'"):
        step.fit(microvolts / 1e6, rate=128)


def test_a_pipeline_transforms_by_its_last_fit():
    first, second = np.random.default_rng(0).normal(size=(2, 9, 2, 50)) * [[[[1]]], [[[9]]]]
    pipeline = eegrid.Stats() | StandardScaler()
    pipeline.fit_transform(first)
    pipeline.fit(second)
    np.testing.assert_allclose(pipeline.transform(second).mean(axis=0), 0, atol=1e-9)
