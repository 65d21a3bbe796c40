"""Parquet, stretches at offsets, shares of votes, and flags for each sample. All is simulated."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import entropy
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler

import eegrid
from eegrid import Dataset, Grid, InputError, Step
from tests.contest import CLASSES, VOTES, write_contest
from tests.support import ROOT, read_csv, run_process

FILES = {"rate": 100, "unit": "uV"}
SHARES = {"label-kind": "shares"}


@pytest.fixture
def contest():
    return write_contest("contest")


def grid_of(options=SHARES, **more):
    more = {"pipelines": ["bandpower"], "classifiers": ["lr"], "problem": "labels"} | more
    return Grid(data="contest", options=FILES | options, jobs=1, **more)


def edit(change, name="train.csv"):
    change(pd.read_csv(f"contest/{name}")).to_csv(f"contest/{name}", index=False)


def test_the_night_of_the_manual_ends_in_a_valid_submission(contest):
    page = (ROOT / "docs/overnight.md").read_text()
    Path("SETTINGS.json").write_text(re.search(r"```json\n(.*?)```", page, re.DOTALL)[1])
    settings = json.loads(Path("SETTINGS.json").read_text()) | {"rate": 100, "stretch-s": 10}
    Path("SETTINGS.json").write_text(json.dumps(settings | {"window-s": 5}))
    night = ["--budget", "8h", "--grid", "auto", "--ensemble", "top5", "--note", "first night"]
    scored = run_process([sys.executable, ROOT / "cross_validation.py", *night, "--json"]).json
    assert not scored["failures"]
    assert scored["chosen"]["score"] > scored["chance"]["score"] / 2
    made = run_process([sys.executable, ROOT / "predict.py", "--best", "--json"]).json
    submission = pd.read_csv(made["files"][0])
    assert list(submission) == ["eeg_id", *VOTES[::-1]]
    assert list(submission.eeg_id) == list(contest)[::-1]
    np.testing.assert_allclose(submission[VOTES].sum(axis=1), 1)
    truth = [contest[number] for number in submission.eeg_id]
    assert entropy(truth, submission[VOTES], axis=1).mean() < 0.25
    (run,) = eegrid.runs().results
    assert (run["note"], run["run"]) == ("first night", made["results"][0]["run"])


@pytest.mark.filterwarnings("ignore:.*NaN")
def test_parquet_is_read_as_the_same_table_in_text_is():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"time": np.arange(900) / 300, "C3 (mV)": rng.normal(0, 0.02, 900)})
    table["C4"], table["marker"] = (
        rng.integers(-99, 99, 900).astype("i2"),
        np.arange(900) % 300 == 9,
    )
    table.loc[400:420, "C3 (mV)"] = np.nan
    table["marker"] *= 1
    for own in table, table.assign(stage=np.repeat(["wake", "N1, light"], 450)):
        own.set_index(3 * own.index + own.index % 2).to_parquet("a.parquet")
        own.to_csv("a.csv", index=False)
        found, expected = (eegrid.inspect(f"a.{kind}", unit="uV") for kind in ("parquet", "csv"))
        assert found["annotations"]
        assert len(found["stretches"]) == 2
        assert json.dumps(found) == json.dumps(expected)


def test_a_damaged_parquet_file_is_named():
    Path("100.parquet").write_bytes(b"PAR1" + bytes(4) + b"PAR1")
    with pytest.raises(InputError, match=r"100\.parquet could not be read"):
        eegrid.inspect("100.parquet")


class FirstSample(Step):
    def process(self, batch):
        return batch.with_data(batch.data[:, :1, 0])


@pytest.mark.parametrize(
    ("problem", "options", "firsts"),
    [
        ("labels", {"window-s": 5}, [0, 500, 1000, 1500]),
        ("labels", {"window-s": 2, "start-s": 1, "stretch-s": 4}, [100, 1100, 2100]),
        ("trials", {"start-s": 4, "end-s": 6}, [400, 1400, 2400]),
    ],
)
def test_each_row_labels_its_own_stretch(contest, problem, options, firsts):
    columns = {"label": "expert_consensus", "file": "eeg_id"}
    if problem == "trials":  # which takes a manifest
        edit(lambda t: t.assign(eeg_id=[f"train_eegs/{n}.parquet" for n in t.eeg_id]))
    grid = grid_of(options | {"columns": columns}, pipelines=[FirstSample()], problem=problem)
    data = "contest/train.csv" if problem == "trials" else "contest"
    rows = read_csv(Grid(**vars(grid) | {"data": data}).export("a.csv").files[0])[: len(firsts)]
    signal = pd.read_parquet("contest/train_eegs/100.parquet").Fp1
    np.testing.assert_allclose([float(list(r.values())[3]) for r in rows], signal[firsts])
    labels = pd.read_csv("contest/train.csv").expert_consensus
    assert [row["label"] for row in rows] == [labels[first // 1000] for first in firsts]


@pytest.mark.filterwarnings("ignore:No subjects")
def test_the_stretches_of_one_file_stay_in_one_fold(contest):
    edit(lambda table: table.drop(columns="patient_id"))
    held_out = grid_of().cross_validate().predictions()
    files = [name.partition("+")[0] for name in held_out["example"]]
    assert len(set(zip(files, held_out["fold"], strict=True))) == 10


def test_stretches_to_predict_are_known_by_the_samples_own_column(contest):
    listed = pd.DataFrame({"eeg_id": 500, "offset": [5, 0], "row_id": [501, 500], "patient_id": 7})
    listed.to_csv("contest/test.csv", index=False)
    edit(
        lambda t: t[:2].rename(columns={"eeg_id": "row_id"}).assign(row_id=[501, 500]),
        "sample_submission.csv",
    )
    plain = read_csv(grid_of().predict().files[0])
    filled = read_csv(grid_of().predict(sample_submission="contest/sample_submission.csv").files[0])
    assert [row["recording"] for row in plain] == ["500+5s", "500+0s"]
    assert [row["lpd_vote"] for row in filled] == [row["probability_lpd"] for row in plain]


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("eeg_label_offset_seconds", 60, r"Line 4 .* from 60 s, lies beyond the 60 s of 100\."),
        ("eeg_label_offset_seconds", -1, "Line 4 .* offset is -1"),
        ("eeg_label_offset_seconds", None, "Line 4 .* offset is missing"),
        ("eeg_label_offset_seconds", 10, "Line 4 .* listed already"),
        (VOTES, 0, "Line 4 .* votes sum to nothing"),
        (VOTES[1], -2, "Line 4 .* 'lpd_vote' has -2"),
    ],
)
def test_a_faulty_row_gets_one_message(contest, column, value, message):
    table = pd.read_csv("contest/train.csv")
    table.loc[2, column] = value
    table.to_csv("contest/train.csv", index=False)
    with pytest.raises(InputError, match=f"^{message}"):
        grid_of().cross_validate()


def test_shares_without_votes_or_without_weights_are_refused(contest):
    with pytest.raises(InputError, match="takes no weights"):
        grid_of(classifiers=["lda"]).cross_validate()
    edit(lambda table: table.rename(columns=dict(zip(VOTES, CLASSES, strict=True))))
    with pytest.raises(InputError, match=r"needs a column of votes.*lpd.*--set votes="):
        grid_of().cross_validate()
    assert grid_of(SHARES | {"votes": ",".join(CLASSES)}).cross_validate().results


def voted(count=200):
    rng = np.random.default_rng(0)
    shares = rng.dirichlet([1] * 3, count)
    votes = np.array([rng.multinomial(5, own) for own in shares])
    X = rng.normal(0, 10, (count, 3, 64)) * (1 + shares[..., np.newaxis])
    about = {"rate": 64, "unit": "uV", "subjects": np.arange(count) % 4}
    return X, votes / 5, Dataset(X, **about, columns=dict(zip(VOTES, votes.T, strict=True)))


def test_the_fit_is_a_weighted_one_and_the_score_is_scipys_divergence():
    X, shares, data = voted()
    grid = Grid(data=data, pipelines=["hjorth"], classifiers=["lr", "et20msl9"], options=SHARES)
    outcome = grid.cross_validate(permutations=19)
    given = outcome.predictions()["probabilities"]
    assert outcome.results[0]["score"] == pytest.approx(-entropy(shares, given, axis=1).mean())
    blind = np.tile(shares.mean(axis=0), (len(shares), 1))
    assert outcome.chance["score"] == pytest.approx(-entropy(shares, blind, axis=1).mean())
    assert outcome.permutation["p_value"] == 0.05
    assert eegrid.results().results[0]["score"] == outcome.results[0]["score"]
    assert eegrid.report().files[0].exists()
    path = grid.train().files[0]
    rows, labels = np.nonzero(shares)
    features = eegrid.Hjorth().transform(X)
    scaled = StandardScaler().fit(features[rows]).transform(features)
    expected = LogisticRegression().fit(scaled[rows], labels, shares[rows, labels])
    np.testing.assert_allclose(
        eegrid.load(path).predict_proba(X), expected.predict_proba(scaled), atol=1e-4
    )
    with pytest.warns(eegrid.EegridWarning, match="was trained on"):
        (row,) = Grid(data=data).score_models(path).results
    assert row["score"] == pytest.approx(
        -entropy(shares, expected.predict_proba(scaled), axis=1).mean(), abs=1e-4
    )


@pytest.mark.parametrize("has_ids", [True, False])
def test_a_flag_for_each_sample_gives_a_trial_for_each_run(has_ids):
    flags = np.zeros((4400, 2), int)
    for n in range(20):
        flags[100 + 200 * n :][:30, n % 2] = 1
    ids = pd.Index([f"run1_{n}" for n in range(4400)], name="id")
    signals = np.random.default_rng(0).normal(0, 10, flags.shape)
    pd.DataFrame(signals, ids, ["C3", "C4"]).to_csv("run1_data.csv", index=has_ids)
    pd.DataFrame(flags, ids, ["Reach", "Lift"]).to_csv("run1_events.csv", index=has_ids)
    Path("runs.csv").write_text("file,subject,annotations\nrun1_data.csv,1,run1_events.csv\n")
    found = eegrid.inspect("runs.csv", **FILES)["annotations"]
    assert [(round(a["onset"], 6), round(a["duration"], 6), a["label"]) for a in found] == [
        (1 + 2 * n, 0.3, ("Reach", "Lift")[n % 2]) for n in range(20)
    ]
    assert not has_ids or len(eegrid.inspect("run1_events.csv")["annotations"]) == 20
