"""Against the output of Hills' own program, on real clips."""

import json

import numpy as np
import pytest

from eegrid import Grid
from eegrid.names.specs import as_pipeline
from tests.support import ROOT, read_clip, read_csv, read_submission, run_process


def test_predict_writes_the_winning_submission(real_data, tmp_path):
    settings = json.loads((ROOT / "SETTINGS.json").read_text())
    settings["competition-data-dir"] = str(real_data / "kaggle")
    (tmp_path / "SETTINGS.json").write_text(json.dumps(settings))
    finished = run_process([ROOT / "predict.py"])
    assert finished.status == 0, finished.err
    (path,) = tmp_path.glob("submissions/submission*-rf3000mss2Bfrs0_fft-with-*-usf.csv")
    clips, values = read_submission(path)
    expected = read_submission(real_data / "reference" / "dog1_winner_submission.csv")
    assert clips == expected[0]
    np.testing.assert_allclose(values, expected[1], rtol=0, atol=1e-9)


def test_every_reference_feature_matches(real_data):
    with np.load(real_data / "reference" / "hills_features.npz") as reference:
        assert len(reference) == 128
        for key, expected in reference.items():
            clip, name = key.split("/")
            (path,) = real_data.glob(f"kaggle*/*/{clip}.mat")
            found = as_pipeline(name).apply(read_clip(path)["data"])
            assert found.shape == expected.shape, key
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6, err_msg=key)


def test_hills_split_gives_his_scores(real_data):
    rows = read_csv(real_data / "reference" / "dog1_hills_split_scores.csv")
    assert len(rows) == 26
    for classifier in {row["classifier"] for row in rows}:
        expected = {r["pipeline"]: float(r["score"]) for r in rows if r["classifier"] == classifier}
        grid = Grid(
            data=real_data / "kaggle",
            pipelines=list(expected),
            classifiers=[classifier],
            split="hills",
        )
        found = {row["pipeline"]: row["score"] for row in grid.cross_validate().results}
        assert found == pytest.approx(expected, abs=0.001)


def test_a_subject_with_one_seizure_trains_but_cannot_be_folded(real_data, cli):
    options = ("--data", real_data / "kaggle-5khz", "--classifier", "rf5")
    cli("cv", *options).assert_refused("Patient_8", "only one seizure")
    assert len(cli("train", *options, "--json").json["files"]) == 1
    cli("predict", *options).assert_refused("nothing to predict")
