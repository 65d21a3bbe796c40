"""eegrid's ridges and discriminant give scikit-learn's results, however they share their work."""

import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Ridge, RidgeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from common.models import least_squares
from common.models.probabilities import probabilities
from common.results.result_file import read_result
from eegrid import Dataset, Grid

SHAPES = [(40, 90), (90, 7), (1500, 130)]  # wide; tall; tall enough for sums by group


def table(rows, features, classes, dtype=float):
    rng = np.random.default_rng(0)
    labels = np.minimum(np.arange(rows) % (classes + 1), classes - 1)  # the last is the largest
    values = (
        rng.normal(size=(rows, features)) @ rng.normal(size=(features, features)) + labels[:, None]
    )
    values = values * 10.0 ** rng.integers(-1, 2, features) + 100
    values[:, 3] = 0.1
    return values.astype(dtype), labels, np.arange(rows) * 3 // rows


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("classes", "is_balanced"), [(2, False), (2, True), (4, True), (0, False)])
@pytest.mark.parametrize("alphas", [[3.0], np.logspace(-1, 4, 8)], ids=["one", "path"])
def test_ridges(shape, classes, is_balanced, alphas):
    values, labels, groups = table(*shape, classes or 9)
    labels = labels if classes else labels * 1.5
    fits = least_squares.fit_ridges(values, labels, groups, alphas, is_balanced=is_balanced)
    for alpha, ours in zip(alphas, fits, strict=True):
        weights = "balanced" if is_balanced else None
        theirs = RidgeClassifier(alpha, class_weight=weights) if classes else Ridge(alpha)
        theirs = make_pipeline(StandardScaler(), theirs).fit(values, labels)
        method = "decision_function" if classes else "predict"
        new = values[::3] + values.std(axis=0) * (values.std(axis=0) > 1e-9)
        np.testing.assert_allclose(
            getattr(ours, method)(new), getattr(theirs, method)(new), atol=1e-6
        )


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("classes", "is_balanced"), [(2, False), (3, False), (3, True)])
def test_the_discriminant(shape, classes, is_balanced):
    values, labels, groups = table(*shape, classes)
    priors = np.full(classes, 1 / classes) if is_balanced else None
    theirs = LinearDiscriminantAnalysis("lsqr", "auto", priors).fit(values, labels)
    ours = least_squares.fit_discriminant(values, labels, groups, is_balanced=is_balanced)
    found = probabilities(ours, values, np.arange(classes), classes)
    np.testing.assert_allclose(found, theirs.predict_proba(values), atol=1e-5)


def test_folds_share_their_groups_sums_and_owe_nothing_to_held_out_rows_or_to_other_cells(
    monkeypatch,
):
    values, labels, groups = table(1500, 130, 2)
    sizes, of = [], least_squares.Moments.of
    monkeypatch.setattr(least_squares, "_remembered", {})
    monkeypatch.setattr(
        least_squares.Moments, "of", lambda rows: sizes.append(len(rows)) or of(rows)
    )
    for own in (groups != group for group in range(3)):
        list(
            least_squares.fit_ridges(
                values[own], labels[own], groups[own], [1, 9], is_balanced=False
            )
        )
    assert sum(sizes) == 1500

    def first_fold(values, classifiers):
        data = Dataset(values[:, None] - 1e3, labels, rate=100, unit="uV", subjects=groups)
        outcome = Grid(
            data=data, pipelines=["raw"], classifiers=classifiers, jobs=1
        ).cross_validate()
        held_out = {c.classifier: c.held_out["all"] for c in read_result(outcome.files[0]).cells}
        return np.array([held_out[name].probabilities[:250] for name in ("ridgeA10", "lda")])

    alone = first_fold(values, ["ridgeA10", "lda"])
    values[250:500] *= 1.5
    np.testing.assert_allclose(
        first_fold(values, ["lda", *(f"ridgeA{10**n}" for n in range(8))]), alone, atol=1e-9
    )
