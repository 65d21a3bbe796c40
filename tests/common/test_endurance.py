"""What a night can do to a grid."""

import json
import os
import re
import resource
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest

import eegrid.cache
from common.engine.pool import memory_limits
from common.io.atomic import write_bytes
from eegrid import Grid
from tests.killing import GRID, comparable, kill_and_resume
from tests.support import QUICK, command, restore_ctrl_c, run_process

TROUBLE = """
    import ctypes, os, time
    from sklearn.dummy import DummyClassifier

    def misbehave(how):
        if os.path.exists("mended"):
            return
        if how == "raises":
            raise ZeroDivisionError("on purpose")
        if how == "segfaults":
            ctypes.string_at(0)
        if how == "exits":
            os._exit(7)
        if how == "hangs":
            open("hanging", "w").close()
            time.sleep(600)

    class Trouble:
        def __init__(self, how): self.how = how
        def get_name(self): return self.how
        def apply(self, clip): misbehave(self.how); return clip.std(axis=1)

    class TroubledClassifier(DummyClassifier):
        def __init__(self, how=None): super().__init__(); self.how = how
        def fit(self, features, labels): misbehave(self.how); return super().fit(features, labels)
    """


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_killed_grid_resumes_to_the_same_results(project):
    assert kill_and_resume(project.folder, project.data, kills=3) >= 1


def test_failing_steps_are_recorded_the_rest_go_on_and_they_are_tried_again(project, cli):
    hows = ["raises", "segfaults", "exits", "hangs"]
    project.write("grid.py", f"{TROUBLE}\n    pipelines = ['stats', *map(Trouble, {hows})]")
    options = ("cv", "--grid", "grid.py", "--classifier", "rf3", "--timeout", 4, "--json")
    finished = cli(*options)
    assert finished.status == 1
    assert [row["pipeline"] for row in finished.json["results"]] == ["stats"]
    failures = {row["pipeline"]: row for row in finished.json["failures"]}
    assert [failures[how]["kind"] for how in hows] == ["error", "crash", "crash", "timeout"]
    assert all("misbehave" in failures[how]["traceback"] for how in hows if how != "exits")
    assert 'raise ZeroDivisionError("on purpose")' in failures["raises"]["traceback"]
    assert "status 7" in failures["exits"]["error"]
    assert "ZeroDivisionError: on purpose" in finished.err

    (project.folder / "mended").touch()
    again = cli(*options)
    assert (again.status, again.json["tasks"]) == (0, {"computed": 20, "cached": 3, "failed": 0})


@pytest.mark.parametrize("how", ["raises", "segfaults"])
def test_a_failing_classifier_spares_those_that_share_its_fold(project, how):
    project.write(
        "grid.py", f"{TROUBLE}\n    classifiers = [(TroubledClassifier('{how}'), 'bad'), 'rf3']"
    )
    outcome = Grid(grid="grid.py", pipelines=["stats_standardscaler"], jobs=1).cross_validate()
    assert [row["classifier"] for row in outcome.results] == ["rf3"]
    assert [row["classifier"] for row in outcome.failures] == ["bad"]


def test_features_that_are_not_finite_fail_their_cell_by_the_clips_name(project):
    class Infinite:
        def get_name(self):
            return "infinite"

        def apply(self, clip):
            return [float("inf")]

    outcome = Grid(pipelines=[Infinite(), "stats"], classifiers=["rf3"]).cross_validate()
    assert len(outcome.results) == 1
    error = outcome.failures[0]["error"]  # of whichever kind of clip is done first
    assert re.search(r"NaN or infinite features for Sim_1_(inter)?ictal_segment_1\.mat", error)
    assert not list(project.cache.glob("features/*/infinite*"))


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_worker_outlives_its_run(project, ending):
    project.write("grid.py", f"{TROUBLE}\n    pipelines = [Trouble('hangs')]")
    arguments = command("cv", "--grid", "grid.py", "--classifier", "rf3")

    with psutil.Popen(
        arguments, stderr=subprocess.PIPE, text=True, preexec_fn=restore_ctrl_c
    ) as process:
        wait_for((project.folder / "hanging").exists)
        workers = process.children()
        process.send_signal(ending)
        errors = process.stderr.read()  # which ends only when the workers have let go of it too
    assert workers
    if ending != signal.SIGKILL:
        assert process.returncode == 128 + ending
        assert not [*project.cache.rglob("*.partial"), *project.cache.rglob("*.lock")]
        assert "Finished work is kept" in errors
        assert "Traceback" not in errors


def test_a_held_lock_is_respected_until_its_process_dies(project):
    grid = Grid(pipelines=["stats"], classifiers=["rf3"])
    grid.cross_validate()
    victim, other, _ = sorted(project.entries("folds"))
    victim.unlink()
    other.unlink()
    lock = project.cache / "locks" / f"{victim.stem[-16:]}.lock"
    code = f"import filelock; held = filelock.FileLock(r'{lock}'); held.acquire(); print(); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-u", "-c", code], **pipes) as holder:
        holder.stdout.readline()
        run = threading.Thread(target=grid.cross_validate)
        run.start()
        wait_for(other.exists)
        assert not victim.exists()
        holder.kill()
        run.join(120)
    assert victim.exists()


def test_four_runs_on_one_cache_agree_and_compute_each_task_once(project):
    arguments = command("cv", *GRID, "--jobs", 1, "--json")
    runs = [subprocess.Popen(arguments, stdout=subprocess.PIPE) for _ in range(4)]
    outcomes = [json.loads(run.communicate()[0]) for run in runs]
    assert all(comparable(outcome) == comparable(outcomes[0]) for outcome in outcomes)
    assert sum(outcome["tasks"]["computed"] for outcome in outcomes) == len(project.entries())
    assert len({outcome["files"][0] for outcome in outcomes}) == 4


def test_pruning_everything_beside_a_running_grid_changes_no_result(project):
    grid = Grid(pipelines=["fft_mag+stats", "stats"], classifiers=["rf3", "lr"])
    expected = grid.cross_validate()
    eegrid.cache.prune(max_size=0)
    ended, pruned = threading.Event(), []

    def prune_all_the_time():
        while not ended.wait(0.005):
            pruned.extend(eegrid.cache.prune(max_size=0))

    pruner = threading.Thread(target=prune_all_the_time)
    pruner.start()
    try:
        found, predicted = grid.cross_validate(), grid.predict()
    finally:
        ended.set()
        pruner.join()
    assert len(pruned) > expected.tasks["computed"]
    assert comparable(vars(found)) == comparable(vars(expected))
    assert len(predicted.files) == 4


def test_a_full_disk_gives_one_message_and_no_half_written_entry(project, cli):
    def allow_small_files_only():  # writes past this limit fail as they do on a full disk
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    options = ("cv", *QUICK, "--pipeline", "fft_mag")
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    full = run_process(command(*options), preexec_fn=allow_small_files_only, env=environment)
    full.assert_refused("the disk is full", "fft_mag")
    assert not list(project.cache.rglob("*.partial"))
    assert cli("cache", "verify").status == 0
    assert cli(*options).status == 0


def test_a_step_that_crashed_on_one_source_is_not_tried_on_the_others(two_subjects):
    class Crashing:
        def get_name(self):
            return "crashing"

        def apply(self, clip):
            with open("tries.log", "a") as log:
                log.write(".")
            os._exit(1)

    outcome = Grid(pipelines=[Crashing(), "stats"], classifiers=["rf3"], jobs=1).cross_validate()
    assert (len(outcome.results), len(outcome.failures)) == (1, 1)
    assert (two_subjects.folder / "tries.log").read_text() == ".."  # in its team, then alone


def test_sigterm_ends_a_script_and_its_worker_in_compiled_code(project):
    script = """
        import ctypes, pathlib, eegrid
        class Stuck(eegrid.Step):
            def process(self, batch):
                pathlib.Path("hanging").touch()
                ctypes.PyDLL(None).sleep(600)  # with Python's lock held
        eegrid.Grid(pipelines=[Stuck()], classifiers=["rf3"], jobs=1).cross_validate()
        """
    with psutil.Popen([sys.executable, project.write("script.py", script)]) as process:
        wait_for((project.folder / "hanging").exists)
        workers = process.children()
        process.terminate()
    assert process.returncode == -signal.SIGTERM
    assert workers
    assert not any(worker.is_running() for worker in workers)
    assert not [*project.cache.rglob("*.partial"), *project.cache.rglob("*.lock")]


def test_finished_tasks_leave_no_lock_files(project, cli):
    assert cli("predict", *QUICK).status == 0
    assert not list(project.cache.rglob("*.lock"))


def test_an_export_fails_cleanly_wherever_the_disk_fills(tmp_path):
    script = """
import resource, pathlib, numpy as np
from common.errors import StorageError
from common.io.feature_table import WRITERS, FeatureTable
import hickle
names = [f"example {n}" for n in range(400)]
table = FeatureTable(np.ones((400, 15)), names[:15], names, names, names, {})
failures = 0
for limit in range(512, 70_000, 4096):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, -1))
    for ending in ("h5", "hkl"):
        try:
            WRITERS[ending](pathlib.Path("a", f"a.{ending}"), table)
        except StorageError as error:
            failures += "the disk is full" in str(error)
print(failures)
"""
    assert run_process([sys.executable, "-B", "-c", script]).json == 2 * 17
    assert not list(tmp_path.glob("a/*"))


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="This system has no /dev/full.")
def test_output_to_a_full_disk_gives_one_message():
    with open("/dev/full", "w") as full:
        done = subprocess.run(command("list"), stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "No space left" in done.stderr


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_a_batch_jobs_memory_limit_is_found(tmp_path, line, file):
    (tmp_path / "listing").write_text(f"7:cpu,cpuacct:/other\n{line}\n")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("1000\n")
    assert list(memory_limits(tmp_path / "listing", tmp_path)) == [1000]


def test_a_file_that_windows_has_open_is_replaced_later_and_pruned_later(project, cli, monkeypatch):
    """The errors are simulated, since no test runs on Windows."""
    in_use = PermissionError(13, "in use")
    in_use.winerror = 32
    cli("cv", *QUICK)
    before, replace, errors = project.entries(), Path.replace, [in_use]

    def refuse(path, *target, missing_ok=False):
        if errors or not target:
            raise errors.pop() if errors else in_use
        return replace(path, *target)

    monkeypatch.setattr(Path, "replace", refuse)
    write_bytes(project.folder / "a", b"whole")
    assert (project.folder / "a").read_bytes() == b"whole"
    monkeypatch.setattr(Path, "unlink", refuse)
    assert cli("cache", "prune", "--max-size", "1B").status == 0
    assert project.entries() == before
