"""eegrid's forests against the installed scikit-learn's, tree for tree."""

import dataclasses

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier

from common.compiled.lanes import LANES, new_rows
from common.errors import InputError
from common.models.classifier import Classifier, fit_family
from common.models.context import FitContext
from common.models.forest import fitting
from common.models.forest.sorting import sort_lanes
from common.models.forest.trees import LEAF, Forest
from common.pipeline import Batch

KINDS = (RandomForestClassifier, ExtraTreesClassifier)
COLUMNS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "ties": lambda rng, n: rng.integers(-2, 3, n),
    "rare flag": lambda rng, n: rng.random(n) < 0.1,
    "constant": lambda rng, n: np.full(n, 3.5),
    "signed zeros": lambda rng, n: rng.choice([-0.0, 0.0, 1.0], n),
    "too close": lambda rng, n: rng.normal(size=n) * 1e-9,
    "partly too close": lambda rng, n: rng.integers(0, 40, n) * 4e-8,
    "neighbouring floats": lambda rng, n: (
        rng.choice([0.5, 1, 2]) + rng.integers(0, 9, n) * 2.0**-23
    ),
    "huge": lambda rng, n: rng.uniform(-1e33, 1e33, n),
    "organ pipe": lambda rng, n: np.minimum(np.arange(n), np.arange(n)[::-1]),  # hard to sort
}


def grown(estimator, features, labels, *, threads=2, **context):
    (forest,) = fit_family(
        [Classifier.of(estimator)], [Batch(features)], labels, FitContext(**context), threads
    )
    return forest


def assert_same_trees(ours, theirs, examples):
    assert isinstance(ours, Forest)
    ends = [*ours.roots[1:], len(ours.feature)]
    for start, end, estimator in zip(ours.roots, ends, theirs.estimators_, strict=True):
        tree, own = estimator.tree_, slice(start, end)
        is_split = tree.children_left >= 0
        np.testing.assert_array_equal(ours.feature[own], np.where(is_split, tree.feature, LEAF))
        np.testing.assert_array_equal(ours.threshold[own][is_split], tree.threshold[is_split])
        right = ours.target[own] + np.arange(end - start)
        np.testing.assert_array_equal(right[is_split], tree.children_right[is_split])
        leaves = ours.shares[ours.target[own][~is_split]]
        np.testing.assert_array_equal(leaves, tree.value[~is_split, 0])
    np.testing.assert_array_equal(ours.classes_, theirs.classes_)
    np.testing.assert_array_equal(ours.predict_proba(examples), theirs.predict_proba(examples))


def assert_same_arrays(one, other):
    for name, value in vars(one).items():
        np.testing.assert_array_equal(value, getattr(other, name), name)


@st.composite
def tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    rows = draw(st.sampled_from([2, 3, 8, 17, 64, 129, 300, 700]))
    kinds = draw(st.lists(st.sampled_from(list(COLUMNS)), min_size=1, max_size=4))
    width = draw(st.sampled_from([1, 2, 5, 16, 17, 40]))
    features = np.array([COLUMNS[rng.choice(kinds)](rng, rows) for _ in range(width)], float).T
    if draw(st.booleans()):
        features = features[:, rng.integers(width, size=width)]  # duplicate columns
    classes = draw(st.sampled_from([2, 2, 3, 5, 40]))
    labels = rng.choice(classes, rows, p=rng.dirichlet(np.ones(classes)))
    if draw(st.booleans()):  # a feature tells the classes apart, up to a point
        labels = np.where(
            rng.random(rows) < 0.1, labels, features[:, 0].argsort().argsort() * classes // rows
        )
    labels[:2] = 0, 1
    return features.astype(draw(st.sampled_from([float, np.float32]))), 3 * labels, rng


PARAMETERS = st.fixed_dictionaries(
    {"random_state": st.integers(0, 2**32 - 1), "n_estimators": st.integers(1, 4)},
    optional={
        "max_features": st.sampled_from([None, "log2", 1, 3, 100, 0.3, 1.0]),
        "max_depth": st.integers(1, 6),
        "min_samples_split": st.sampled_from([3, 10, 0.2, 1.0]),
        "min_samples_leaf": st.sampled_from([2, 5, 0.05]),
    },
)


@pytest.mark.filterwarnings("ignore:The number of unique classes")
@pytest.mark.parametrize("class_weight", [None, "balanced"])
@pytest.mark.parametrize("bootstrap", [False, True])
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(table=tables(), parameters=PARAMETERS)
def test_trees_and_probabilities_are_scikit_learns(
    kind, bootstrap, class_weight, table, parameters
):
    features, labels, rng = table
    theirs = kind(bootstrap=bootstrap, class_weight=class_weight, **parameters)
    ours = grown(theirs, features, labels)
    unseen = rng.permuted(features, axis=0)
    unseen[rng.random(unseen.shape) < 0.05] = np.nan
    assert_same_trees(ours, theirs.fit(features, labels), np.vstack([features, unseen]))
    assert_same_arrays(ours, Forest.of_scikit_learn(theirs))


@pytest.mark.parametrize("class_weight", [None, "balanced"])
@pytest.mark.parametrize("bootstrap", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_more_rows_than_sixteen_bits_can_number(kind, bootstrap, class_weight):
    rng = np.random.default_rng(0)
    features = np.array([COLUMNS[n](rng, 70_001) for n in ("normal", "ties", "normal", "normal")]).T
    labels = np.digitize(features[:, 0] + rng.normal(size=len(features)) / 4, [-1, 2])
    theirs = kind(1, bootstrap=bootstrap, class_weight=class_weight, random_state=1)
    assert_same_trees(grown(theirs, features, labels), theirs.fit(features, labels), features[:500])


def test_a_table_too_large_for_a_second_layout_gives_the_same_trees(monkeypatch):
    features, labels = example()
    usual = grown(RandomForestClassifier(3), features, labels)
    monkeypatch.setattr("common.models.forest.table._SMALL_CELLS", 0)
    assert_same_arrays(grown(RandomForestClassifier(3), features, labels), usual)


def test_a_row_that_is_drawn_more_often_than_a_key_can_count():
    rng = np.random.default_rng(0)
    features, labels = rng.normal(size=(140_000, 2)), np.zeros(140_000, int)
    labels[:2] = 1
    assert fitting.heaviest_weight(len(labels), 2) < len(labels) / 5
    theirs = RandomForestClassifier(1, class_weight="balanced", random_state=0)
    assert_same_trees(grown(theirs, features, labels), theirs.fit(features, labels), features[:500])


def example():
    rng = np.random.default_rng(0)
    return rng.normal(size=(200, 30)), rng.choice(3, 200, p=[0.1, 0.3, 0.6])


@pytest.mark.parametrize("kind", KINDS)
def test_the_setting_for_balanced_classes_weighs_as_scikit_learn_would(kind):
    features, labels = example()
    weights = (len(labels) / 3 / np.bincount(labels))[labels]
    theirs = kind(5, random_state=0).fit(features, labels, weights)
    assert_same_trees(grown(kind(5), features, labels, is_balanced=True), theirs, features)


@pytest.mark.parametrize("kind", KINDS)
def test_threads_change_nothing(kind):
    assert_same_arrays(*(grown(kind(70), *example(), threads=n) for n in (1, 5)))


def test_the_first_trees_of_a_forest_are_the_smaller_forest():
    small, large = (grown(RandomForestClassifier(n, max_depth=3), *example()) for n in (4, 9))
    assert_same_arrays(large.first(4), small)


class MyForest(RandomForestClassifier):
    pass


@pytest.mark.parametrize(
    "estimator",
    [
        RandomForestClassifier(3, criterion="entropy"),
        RandomForestClassifier(3, class_weight="balanced_subsample"),
        RandomForestClassifier(3, class_weight={0: 2}),
        RandomForestClassifier(3, max_samples=0.5),
        ExtraTreesClassifier(3, max_leaf_nodes=9),
        ExtraTreesClassifier(3, ccp_alpha=0.01),
        MyForest(3),
    ],
    ids=str,
)
def test_other_options_and_subclasses_go_to_scikit_learn(estimator):
    features, labels = example()
    fitted = grown(estimator, features, labels)
    assert type(fitted) is type(estimator)
    copied = Forest.of_scikit_learn(fitted).predict_proba(features)
    np.testing.assert_array_equal(copied, fitted.predict_proba(features))


@pytest.mark.parametrize(
    "given",
    [{"max_depth": 0}, {"min_samples_split": 1}, {"max_features": 1.5}, {"bootstrap": "no"}],
)
def test_scikit_learn_refuses_a_bad_parameter_by_its_name(given):
    with pytest.raises(ValueError, match=next(iter(given))):
        grown(RandomForestClassifier(**given), *example())


def test_missing_values_in_training_go_to_scikit_learn():
    features, labels = example()
    features[::7, 3] = np.nan
    assert isinstance(grown(RandomForestClassifier(3), features, labels), RandomForestClassifier)


def test_a_forest_refuses_examples_that_it_cannot_take():
    features, labels = example()
    forest = grown(ExtraTreesClassifier(2), features, labels)
    with pytest.raises(InputError, match="trained on 30 features, but is given 29"):
        forest.predict_proba(features[:, 1:])
    with pytest.raises(InputError, match="infinite"):
        forest.predict_proba(features * 1e39)


@pytest.mark.parametrize(
    ("name", "value"), [("feature", 30), ("target", 0), ("target", 10**6), ("roots", -1)]
)
def test_nodes_that_lead_nowhere_are_refused_before_compiled_code_follows_them(name, value):
    forest = grown(ExtraTreesClassifier(2), *example())
    damaged = getattr(forest, name).copy()
    damaged[0] = value
    with pytest.raises(ValueError, match="lead nowhere"):
        dataclasses.replace(forest, **{name: damaged})


def test_the_network_sorts_any_number_of_rows():
    sort = numba.njit(lambda keys, count: sort_lanes(keys, count, np.int32(count)))
    rng = np.random.default_rng(0)
    for count in [*range(1, 300), 511, 513, 4096, 4097, 33_000]:
        keys = new_rows(count + 1, np.int32)
        keys[:count] = given_keys = rng.integers(count, size=(count, LANES))
        sort(keys, count)
        np.testing.assert_array_equal(keys[:count], np.sort(given_keys, axis=0))
