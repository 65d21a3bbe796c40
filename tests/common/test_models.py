import json
import re
import shutil

import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from common.models.classifier import EstimatorSpec
from common.results.auc import weighted_auc
from eegrid import EegridWarning, Grid, InputError, Stats
from eegrid.names import catalogue
from eegrid.names.specs import as_classifier
from tests.support import (
    QUICK,
    card_of,
    command,
    edit_archive,
    edit_clip,
    read_clip,
    read_submission,
    run_process,
)


def load(project, kind):
    count = len(list(project.data.glob(f"Sim_1/*_{kind}_*")))
    return [read_clip(project.clip(kind, number + 1)) for number in range(count)]


@pytest.mark.filterwarnings("ignore:lbfgs failed to converge")  # without a scaler, on huge values
def test_every_classifier_scores_and_survives_a_change_of_unit(project):
    # The networks and oneDAL's forests have tests of their own.
    names = [
        c.example for c in catalogue.CLASSIFIERS if not re.match("inception|onedal", c.example)
    ]
    grid = Grid(pipelines=["stats"], classifiers=[re.sub("300|150", "9", name) for name in names])
    scores = {row["classifier"]: row["score"] for row in grid.cross_validate().results}
    assert len(scores) == len(names)
    for path in project.data.glob("*/*.mat"):
        edit_clip(path, data=lambda data: data * 1024)
    with pytest.warns(EegridWarning, match="not that of EEG in microvolts"):
        again = {row["classifier"]: row["score"] for row in grid.cross_validate().results}
    assert len(set(scores.values())) == len(scores)
    for name in ("voting-svm", "lr-unscaled"):  # which must keep their features' own scale
        del again[name], scores[name]
    assert again == pytest.approx(scores, abs=1e-6)


@pytest.mark.filterwarnings("ignore:'C' was deprecated")  # by the reference, from 1.10 on
@pytest.mark.parametrize(
    "classifier", ["LogisticRegression(C=0.5)", (LogisticRegression(C=0.5), "x")]
)
def test_predictions_equal_scikit_learns_with_scaling_and_learning_steps(project, classifier):
    ictal, interictal, test = (load(project, kind) for kind in ("ictal", "interictal", "test"))
    labels = [int(clip["latency"].item() > 15) for clip in ictal] + [2] * len(interictal)
    train, unseen = (
        Stats().transform([c["data"] for c in clips]) for clips in (ictal + interictal, test)
    )
    plain = make_pipeline(PCA(4), StandardScaler(), LogisticRegression(C=0.5)).fit(train, labels)
    expected = plain.predict_proba(unseen)
    (path,) = Grid(pipelines=[Stats() | PCA(4)], classifiers=[classifier]).predict().files
    seizure, early = read_submission(path)[1].T
    np.testing.assert_allclose(early, expected[:, 0], atol=1e-9)
    np.testing.assert_allclose(seizure, expected[:, :2].sum(axis=1), atol=1e-9)


def test_c_becomes_alpha_where_logistic_regression_takes_that(monkeypatch):
    from sklearn.linear_model import RidgeClassifier  # which takes an alpha

    monkeypatch.setattr("sklearn.linear_model.LogisticRegression", RidgeClassifier)
    spec = EstimatorSpec("sklearn.linear_model", "LogisticRegression", {"C": 0.25})
    assert spec.build().alpha == 4


def test_the_score_is_the_mean_auc_of_pooled_folds_that_learnt_from_training_rows_only(project):
    ictal, interictal = load(project, "ictal"), load(project, "interictal")
    latency = np.array([clip["latency"].item() for clip in ictal])
    labels = np.r_[latency > 15, [2] * 30]
    folds = np.r_[np.cumsum(latency == 0) - 1, np.arange(30) // 10]
    table = Stats().transform([clip["data"] for clip in ictal + interictal])
    pooled = np.zeros((len(labels), 3))
    for held_out in (folds == k for k in range(3)):
        model = make_pipeline(PCA(3), RandomForestClassifier(20, random_state=0))
        pooled[held_out] = model.fit(table[~held_out], labels[~held_out]).predict_proba(
            table[held_out]
        )
    aucs = (
        roc_auc_score(labels < 2, pooled[:, 0] + pooled[:, 1]),
        roc_auc_score(labels == 0, pooled[:, 0]),
    )
    (row,) = Grid(pipelines=[Stats() | PCA(3)], classifiers=["rf20"]).cross_validate().results
    assert row["score"] == pytest.approx(np.mean(aucs), abs=1e-12)


def test_weighted_auc_equals_scikit_learns():
    rng = np.random.default_rng(0)
    truth, scores, groups = (
        rng.random(300) < 0.3,
        rng.integers(10, size=300),
        rng.integers(6, size=300),
    )
    weights = rng.integers(1, 4, size=(5, 6)).astype(float)
    expected = [roc_auc_score(truth, scores, sample_weight=draw[groups]) for draw in weights]
    np.testing.assert_allclose(weighted_auc(truth, scores, groups, weights), expected)


@pytest.mark.parametrize("listing", catalogue.CLASSIFIERS, ids=lambda listing: listing.example)
def test_a_classifiers_expression_builds_the_same_estimator(listing):
    named = as_classifier(listing.example)
    again = as_classifier(named.expression)
    assert again.prototype.build().get_params() == named.prototype.build().get_params()


def test_a_regressor_is_no_classifier():
    with pytest.raises(InputError, match="is not a classifier"):
        as_classifier(LinearRegression())


def test_a_model_stands_alone_with_the_users_own_code(project, tmp_path_factory):
    project.write("shapes.py", "import functools\n@functools.cache\ndef power(): return 3\n")
    project.write(
        "grid.py",
        """
        import shapes
        from sklearn.decomposition import PCA
        from eegrid import Stats, Step

        class Power(Step):
            def process(self, batch):
                return batch.with_data(batch.data ** shapes.power())

        pipelines, classifiers = [Power() | Stats() | PCA(3)], ["svm"]
        """,
    )
    grid = Grid(grid="grid.py")
    (model,), (expected,) = grid.train().files, grid.predict().files
    elsewhere = tmp_path_factory.mktemp("elsewhere")
    shutil.copytree(project.data, elsewhere / "new", ignore=shutil.ignore_patterns("*ictal*"))
    shutil.move(model, elsewhere / "renamed.eegrid")
    for name in ("grid.py", "shapes.py"):
        (project.folder / name).unlink()
    arguments = command("predict", "--model", "renamed.eegrid", "--data", "new", "--json")
    (found,) = run_process(arguments, cwd=elsewhere).json["files"]
    assert (elsewhere / found).read_bytes() == expected.read_bytes()


def test_models_of_several_subjects_make_one_submission(two_subjects, cli):
    models = cli("train", *QUICK, "--json").json["files"]
    (expected,) = cli("predict", *QUICK, "--json").json["files"]
    (found,) = cli("predict", "--model", models[0], "--model", models[1], "--json").json["files"]
    assert len(read_submission(found)[0]) == 20
    np.testing.assert_array_equal(read_submission(found)[1], read_submission(expected)[1])
    refused = cli("predict", "--model", models[0], "--target", "Sim_2")
    refused.assert_refused("Sim_2_test has 3 channels", "trained on 4")


@pytest.fixture
def model(project):
    return Grid(pipelines=["stats"], classifiers=["svm"]).train().files[0]


def edit_card(path, change):
    header = card_of(path)
    change(header)
    edit_archive(path, "card.json", lambda _: json.dumps(header))


def test_another_scikit_learn_is_named(model, cli):
    edit_card(model, lambda header: header["versions"].update({"scikit-learn": "0.14.1"}))
    finished = cli("predict", "--model", model)
    assert finished.status == 0
    assert "trained with scikit-learn 0.14.1" in finished.err


def test_a_newer_format_and_foreign_bytecode_are_refused(model, cli):
    edit_card(model, lambda h: (h.update(holds_code=True), h["versions"].update(python="3.4.1")))
    cli("predict", "--model", model).assert_refused("Use Python 3.4")
    edit_card(model, lambda header: header.update(format=99))
    cli("predict", "--model", model).assert_refused("format 99", "Upgrade")


def test_a_damaged_model_is_refused_or_trained_again(model, cli):
    content = bytearray(model.read_bytes())
    content[len(content) // 2] ^= 1
    model.write_bytes(content)
    cli("predict", "--model", model).assert_refused(model.name, "damaged")
    assert "trained again" in cli("train", "--pipeline", "stats", "--classifier", "svm").err
    assert cli("predict", "--model", model).status == 0
