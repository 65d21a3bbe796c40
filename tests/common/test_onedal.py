import sys

import numpy as np
import pytest

from common.model_files.model_file import ModelFile
from eegrid import Grid
from seizure.subject import CLASSES
from tests.support import read_csv, read_submission


def test_onedals_forests_run_under_their_own_names_whatever_the_threads(project):
    onedal = pytest.importorskip("sklearnex.ensemble", reason="oneDAL runs on x86-64 only.")
    grid = {"pipelines": ["stats"], "classifiers": ["onedal-rf20Bf", "onedal-et20", "rf20Bf"]}
    one, two = (
        [
            read_submission(path)[1]
            for path in Grid(
                settings={"data": "clips", "model-dir": f"m{jobs}", "data-cache-dir": f"c{jobs}"},
                jobs=jobs,
                **grid,
            )
            .predict()
            .files
        ]
        for jobs in (1, 2)
    )
    np.testing.assert_array_equal(one, two)
    assert not np.allclose(one[0], one[2])
    table = read_csv(Grid(pipelines=["stats"]).export("table.csv").files[0])
    features = np.array([list(row.values())[3:] for row in table], dtype=float)
    labels = [CLASSES.index(row["label"]) for row in table if row["label"]]
    forest = onedal.RandomForestClassifier(20, bootstrap=False, random_state=0)
    expected = forest.fit(features[: len(labels)], labels).predict_proba(features[len(labels) :])
    np.testing.assert_allclose(one[0][:, 1], expected[:, 0], atol=1e-12)
    card = ModelFile(next(project.folder.glob("m1/*onedal-rf*"))).card
    assert card.classifier_expression == "OneDalRandomForest(n_estimators=20, bootstrap=False)"
    assert "scikit-learn-intelex" in card.libraries


def test_without_the_extra_they_say_how_to_install_it(project, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearnex", None)
    cli("cv", "--classifier", "onedal-rf20").assert_refused("pip install 'eegrid[onedal]'")
