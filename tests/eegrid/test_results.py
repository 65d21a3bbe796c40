"""Results, --best, export and the report."""

import html.parser
import re
import shutil
from pathlib import Path

import h5py
import hickle
import numpy as np
import pytest

import eegrid
from common.results.result_file import read_result
from eegrid import FFT, Grid, Magnitude, Stats
from tests.support import QUICK, edit_clip, read_clip, read_csv

HOSTILE = ["<script>alert(1)</script>", '"><img src=x onerror=alert(1)>', "=1+2", "@SUM(A1) $\\x$"]
ESCAPES = ["../../../../escaped", "/tmp/eegrid-escaped", "..", "a\\..\\b\0c\n", "é" * 400]


class Named:
    def __init__(self, name, fails=False):
        self.name, self.fails = name, fails

    def get_name(self):
        return self.name

    def apply(self, clip):
        if self.fails:
            raise RuntimeError(self.name)
        return clip.std(axis=1)


def test_a_result_holds_predictions_settings_and_versions_and_outlives_the_cache(project, cli):
    outcome = cli("cv", *QUICK, "--jobs", 1, "--json").json
    shutil.rmtree(project.cache)
    shutil.rmtree(project.data)
    record = read_result(Path(outcome["files"][0]))
    held_out = record.cells[0].held_out["Sim_1"]
    assert record.settings["jobs"] == 1
    assert {"eegrid", "python", "numpy", "scipy"} <= record.versions.keys()
    assert held_out.probabilities.shape == (len(held_out.rows.ids), 3)
    (row,) = cli("results", "--json").json["results"]
    assert row.items() >= outcome["results"][0].items()


def test_results_rank_runs_together_only_on_the_same_data_and_folds(project, cli):
    first = cli("cv", *QUICK, "--classifier", "lr", "--json").json["results"]
    cli("cv", *QUICK, "--split", "hills")
    second = cli("cv", *QUICK, "--pipeline", "gen_fft_mag", "--json").json["results"]
    rows = read_csv(cli("results", "--json").json["files"][0])
    assert [(r["experiment"], r["split"]) for r in rows] == [("1", "seizures")] * 3 + [
        ("2", "hills")
    ]
    assert [float(r["score"]) for r in rows[:3]] == sorted({r["score"] for r in first + second})[
        ::-1
    ]
    edit_clip(project.clip("ictal", 1), data=np.negative)
    cli("cv", *QUICK)
    assert "Experiment 3" in cli("results", "--csv", "mine.csv").out
    assert len(read_csv("mine.csv")) == 5


def test_a_damaged_result_is_named_and_the_others_still_rank(project, cli):
    cli("results").assert_refused("Run `eegrid cv` first")
    damaged = Path(cli("cv", *QUICK, "--json").json["files"][0])
    cli("cv", "--pipeline", "stats", "--classifier", "lr")
    damaged.write_bytes(damaged.read_bytes()[:-9])
    finished = cli("results", "--json")
    assert damaged.name in finished.err
    assert [row["classifier"] for row in finished.json["results"]] == ["lr"]


def test_best_trains_the_code_that_was_scored_even_after_its_file_is_gone(project, cli):
    cli("train", "--best").assert_refused("Run `eegrid cv` first")
    project.write(
        "grid.py",
        """
        import numpy as np
        from eegrid import FFT, Magnitude, Step

        class Root(Step):
            def process(self, batch):
                return batch.with_data(np.sqrt(batch.data))

        pipelines, classifiers = [FFT() | Magnitude() | Root()], ["rf30"]
        """,
    )
    cli("cv", "--grid", "grid.py")
    cli("cv", "--pipeline", "stats", "--classifier", "DummyClassifier()")
    (model,) = cli("train", "--grid", "grid.py", "--json").json["files"]
    (project.folder / "grid.py").unlink()
    best = cli("train", "--best", "--json").json
    assert (best["files"], best["tasks"]["computed"]) == ([model], 0)
    assert "rf30_fft_mag_root" in cli("predict", "--best", "--json").json["files"][0]
    cli("train", "--best", *QUICK).assert_refused("--best")


@pytest.mark.parametrize("file_format", ["h5", "hkl", "csv"])
def test_export_gives_features_with_names_labels_and_groups(project, cli, file_format):
    path = f"features.{file_format}"
    assert cli("export", "--pipeline", "fft_mag+stats", "--output", path).status == 0
    if file_format == "csv":
        rows = read_csv(path)
        table = {
            f"{name}s": [row.pop(name) for row in rows] for name in ("example", "label", "group")
        }
        table |= {
            "columns": list(rows[0]),
            "features": np.array([list(r.values()) for r in rows], float),
        }
    elif file_format == "hkl":
        table = hickle.load(path)
    else:
        with h5py.File(path) as file:
            table = {n: d[()] if n == "features" else list(d.asstr()) for n, d in file.items()}
    clips = [read_clip(project.data / "Sim_1" / name)["data"] for name in table["examples"]]
    assert len(clips) == len(list(project.data.glob("*/*.mat")))
    np.testing.assert_array_equal(
        table["features"], ((FFT() | Magnitude()) + Stats()).transform(clips)
    )
    assert (table["columns"][52], table["columns"][-1]) == ("fft_mag:c2:1Hz", "stats:c4:max")
    assert [table["labels"][row] for row in (15, 16, -13, -1)] == [
        "early",
        "late",
        "interictal",
        "",
    ]
    assert [table["groups"][row] for row in (0, -13, -1)] == ["seizure 1", "interictal block 3", ""]


def test_export_writes_a_file_per_target_and_refuses_what_would_leak(two_subjects, cli):
    files = cli("export", "--pipeline", "stats", "--format", "csv", "--json").json["files"]
    assert [Path(path).name for path in files] == ["Sim_1-stats.csv", "Sim_2-stats.csv"]
    cli("export", "--output", "one.h5").assert_refused("--target")
    cli("export", "--pipeline", "stats_pca").assert_refused("learns from training rows", ": stats.")


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_the_report_is_whole_and_users_names_stay_text(two_subjects):
    pipelines = [*map(Named, HOSTILE), Named("<b onclick=x>fails", fails=True)]
    outcome = Grid(pipelines=pipelines, classifiers=["rf3", ("lr", "<u>lr</u>")]).cross_validate()
    page = Page(eegrid.report().files[0])
    for words in [
        *HOSTILE,
        "<u>lr</u>",
        "RuntimeError: <b onclick=x>fails",
        "Sim_2",
        "Time per cell",
    ]:
        assert words in page.text
    assert f"{outcome.results[0]['score']:.4f}" in page.text
    assert [tag for tag, _ in page.tags if tag in ("script", "u", "link")] == ["script"]
    assert not [name for _, given in page.tags for name in given if name.startswith("on")]
    sources = [
        given.get("src", given.get("href")) for tag, given in page.tags if tag in ("img", "a")
    ]
    assert [source[:14] for source in sources] == ["#failures", *["data:image/png"] * 3]

    names = {row["pipeline"] for row in read_csv(eegrid.results().files[0])}
    assert names == {*HOSTILE[:2], "'=1+2", "'@SUM(A1) $\\x$"}


def test_a_night_in_which_every_cell_failed_still_has_its_report(project):
    Grid(pipelines=[Named("broken", fails=True)], classifiers=["rf3"]).cross_validate()
    assert re.search(
        r"1 cell failed.*RuntimeError: broken", Page(eegrid.report().files[0]).text, re.S
    )
    Grid(pipelines=[Named("broken")], classifiers=["rf3"]).cross_validate()
    assert "failed" not in Page(eegrid.report().files[0]).text


def test_no_name_leads_a_path_out_of_its_folder(project):
    grid = Grid(pipelines=list(map(Named, ESCAPES)), classifiers=[("rf3", "../../up")])
    outcomes = [grid.cross_validate(), grid.train(), grid.predict(), grid.export(), eegrid.report()]
    assert [len(outcome.files) for outcome in outcomes] == [1, 5, 5, 5, 1]
    depths = {"cache": (2, 3), "models": (1,), "out": (1,), "results": (1, 2), "exports": (1,)}
    for path in project.folder.rglob("*"):
        top, *rest = path.relative_to(project.folder).parts
        assert not path.is_file() or top in ("clips", "SETTINGS.json") or len(rest) in depths[top]
    assert not [*project.folder.parent.glob("escaped*"), *Path("/tmp").glob("eegrid-escaped*")]


def test_best_says_when_its_cell_has_changed_since(project, cli):
    for classifier in ("rf30", "DummyClassifier()"):
        Grid(pipelines=["fft_mag"], classifiers=[(classifier, "mine")]).cross_validate()
    assert cli("results").out.count("(as of ") == 2
    assert "has changed since" in cli("train", "--best").err


def test_predict_does_not_read_a_subject_that_has_nothing_to_predict(two_subjects, cli):
    for path in (two_subjects.data / "Sim_2").glob("*_test_*"):
        path.unlink()
    min((two_subjects.data / "Sim_2").glob("*_ictal_*")).write_text("damaged")
    assert "nothing to predict for Sim_2" in cli("predict", *QUICK).err
    assert list(Path().rglob("submission*.csv"))


def test_best_needs_neither_the_problem_nor_the_data_again(cli):
    signals = np.random.default_rng(0).normal(0, 10, (24, 2, 64))  # simulated
    np.savez("a.npz", X=signals, y=[0, 1] * 12, rate=64, unit="uV", subjects=np.arange(24) // 8)
    assert cli("cv", "--problem", "trials", "--data", "a.npz", *QUICK).status == 0
    (model,) = cli("train", "--best", "--json").json["files"]
    assert eegrid.load(model).classes_.tolist() == [0, 1]
