import json
import re
import sys

import pytest

from eegrid.names import catalogue
from tests.support import QUICK, ROOT, read_csv, run_process


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--data", "nowhere"], ["nowhere does not exist", "--data"]),
        (["--data", "SETTINGS.json"], ["not a folder of clips", "--problem"]),
        (["--settings", "absent.json"], ["absent.json", "--settings"]),
        (["--pipeline", "fft_slise1-30_mag"], ["'slise1-30'", "Did you mean 'slice1-30'"]),
        (["--pipeline", "FFT() | Magnitud()"], ["Did you mean 'Magnitude'"]),
        (["--pipeline", "fft_slice1-99_mag"], ["Slice(1, 99)", "at most 51", "Sim_1"]),
        (["--pipeline", "stats", "--pipeline", "fft"], ["complex", "Magnitude()"]),
        (["--classifier", "rg150"], ["no classifier 'rg150'", "Did you mean"]),
        (["--classifier", "SVC(c=1)"], ["no parameter 'c'", "Did you mean 'C'"]),
        (["--classifier", "SVC(C=-1)"], ["'C' parameter"]),
        (["--target", "sim1"], ["Did you mean 'Sim_1'"]),
        (["--split", "hill"], ["Did you mean 'hills'"]),
        (["--problem", "siezure"], ["Did you mean 'seizure'"]),
        (["--grid", "hills_table"], ["Did you mean 'hills-table'"]),
        (["--grid", "absent.py"], ["absent.py does not exist"]),
        (["--jobs", "0"], ["'jobs'", "1"]),
    ],
    ids=" ".join,
)
def test_bad_options_get_one_message_and_leave_nothing(project, cli, arguments, words):
    cli("cv", *arguments).assert_refused(*words)
    assert not project.cache.exists()


def test_one_seizure_cannot_be_folded(two_subjects, cli):
    for number in range(18, 60):
        two_subjects.clip("ictal", number, "Sim_2").unlink(missing_ok=True)
    cli("cv", *QUICK).assert_refused("Sim_2 has only one seizure", "--target")
    assert not two_subjects.cache.exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("pipelines = [", ["line 1", "SyntaxError"]),
        ("from eegrid import Slice\n\npipelines = [Slice(3, 1)]", ["line 3", "Slice's end"]),
        ("steps = []", ["'pipelines'"]),
        ("pipelines = ['stats']\nclassifers = ['lr']", ["'classifiers'"]),
        (
            "class A:\n apply = 1\n def get_name(s): 1 / 0\npipelines = [A()]",
            ["get_name, at line 3"],
        ),
        ("pipelines = []", ["empty"]),
        ("pipelines = [42]", ["42 is not a step"]),
    ],
)
def test_a_bad_grid_file_is_explained(project, cli, text, words):
    cli("cv", "--grid", project.write("grid.py", text)).assert_refused(*words)


def test_the_table_ranks_the_product_of_pipelines_and_classifiers(two_subjects, cli):
    options = [*QUICK, "--pipeline", "FFT() | Magnitude()", "--classifier", "ridge"]
    outcome = cli("cv", *options, "--json").json
    assert outcome["tasks"] == {"computed": 2 * 4 + 4 * (3 + 2), "cached": 0, "failed": 0}
    scores = [row["score"] for row in outcome["results"]]
    assert scores == sorted(scores, reverse=True)
    assert len(set(scores)) == 4
    printed = cli("cv", *options).out
    for rank, row in enumerate(outcome["results"], start=1):
        assert re.search(
            rf"{rank} +{row['score']:.5f} .* {row['pipeline']} +{row['classifier']}", printed
        )


def test_equal_names_are_told_apart(project, cli):
    project.write(
        "grid.py",
        """
        class Every:
            def __init__(self, n): self.n = n
            def get_name(self): return "every"
            def apply(self, clip): return clip[:, :: self.n]

        pipelines, classifiers = [Every(20), Every(50), Every(20)], ["rf3"]
        """,
    )
    rows = cli("cv", "--grid", "grid.py", "--json").json["results"]
    assert sorted(row["pipeline"] for row in rows) == ["every", "every#2"]


def test_the_scripts_print_only_json_whatever_the_users_code_prints(project):
    project.write(
        "grid.py",
        """
        import os
        print("loading"); os.system("echo from a shell")

        class Chatty:
            def get_name(self): return "chatty"
            def apply(self, clip): print("applying"); return clip.std(axis=1)

        pipelines, classifiers = [Chatty()], ["rf3"]
        """,
    )
    for script in ("cross_validation.py", "train.py"):
        finished = run_process([ROOT / script, "--grid", "grid.py", "--json"])
        assert finished.json["results"][0]["pipeline"] == "chatty"
        assert "from a shell" in finished.err


def test_predict_reuses_what_train_made(project, cli):
    (model,) = cli("train", *QUICK, "--json").json["files"]
    assert model.startswith(str(project.folder / "models"))
    outcome = cli("predict", *QUICK, "--json").json
    assert outcome["tasks"] == {"computed": 2, "cached": 1, "failed": 0}
    (path,) = outcome["files"]
    assert re.fullmatch(rf"{project.folder}/out/submission\d{{13}}-rf5_stats\.csv", path)
    assert [row["clip"] for row in read_csv(path)] == [
        project.clip("test", n).name for n in range(1, 13)
    ]


def test_a_subject_without_test_clips_is_passed_over(two_subjects, cli):
    for path in two_subjects.data.glob("Sim_2/*test*"):
        path.unlink()
    finished = cli("predict", *QUICK, "--json")
    assert "nothing to predict for Sim_2" in finished.err
    assert len(read_csv(finished.json["files"][0])) == 12


def test_list_shows_the_whole_catalogue(cli):
    text, contents = cli("list").out, cli("list", "--json").json
    assert all(listing.example in text for listing in (*catalogue.STEPS, *catalogue.CLASSIFIERS))
    assert len(contents["steps"]) == len(catalogue.STEPS)
    assert all(row["summary"] for rows in contents.values() for row in rows)


def test_help_imports_no_heavy_library():
    finished = run_process([sys.executable, "-X", "importtime", "-m", "eegrid", "--help"])
    imported = set(re.findall(r"\| +([\w.]+)$", finished.err, re.MULTILINE))
    assert "typer" in imported
    assert not imported & {"sklearn", "numba", "mne", "torch", "numpy", "h5py"}


def test_the_demo_ranks_trains_and_predicts_on_data_called_simulated(cli, tmp_path):
    outcome = cli("demo", "--json").json
    scores = [row["score"] for row in outcome["results"]]
    assert 0.6 < min(scores) < max(scores) - 0.05 < 0.94
    (submission,) = [path for path in outcome["files"] if "submissions" in path]
    assert all(row["clip"].startswith("Simulated_") for row in read_csv(submission))
    assert outcome["files"][-1].endswith("report.html")
    assert sum(path.endswith(".eegrid") for path in outcome["files"]) == 3
    assert (
        "simulated"
        in json.loads((tmp_path / "eegrid-demo/SETTINGS.json").read_text())["competition-data-dir"]
    )
