"""The cache's rules, seen from outside."""

import json
import os
import re
import shutil
import time
from collections import Counter

import h5py
import numpy as np
import pytest

from common.cache.index import FileIndex
from eegrid import Grid, Stats
from tests.support import QUICK, command, edit_clip, read_clip, run_process

GRID = '''
    from helpers import spread

    class Spread:
        """Per channel."""

        def __init__(self, power):
            self.power = power

        def get_name(self):
            return "spread"

        def apply(self, clip):
            return spread(clip) ** self.power + 0  # a comment

    pipelines = [Spread(1)]
    classifiers = ["rf3"]
    '''


def replace(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def test_in_separate_processes_only_real_changes_cause_recomputation(project):
    grid = project.write("grid.py", GRID)
    helpers = project.write("helpers.py", "def spread(clip):\n    return clip.std(axis=1) * 1\n")

    def recomputed(*options):
        before = project.entries("features")
        tasks = run_process(command("cv", "--grid", grid, "--json", *options)).json["tasks"]
        new = sorted(
            path.parent.name for path, _ in project.entries("features").items() - before.items()
        )
        assert (tasks["computed"] > 0) == bool(new)
        return new

    both = ["Sim_1_ictal", "Sim_1_interictal"]
    assert recomputed() == both

    replace(grid, "a comment", "another comment\n")
    replace(grid, "Per channel.", "Another docstring.")
    assert recomputed("--jobs", 1) == []
    project.clip("ictal", 1).touch()
    assert recomputed() == []
    project.data.rename(project.folder / "moved")
    assert recomputed("--data", "moved") == []
    (project.folder / "moved").rename(project.data)

    replace(grid, "Spread(1)", "Spread(2)")
    assert recomputed() == both
    replace(grid, "+ 0", "+ 1")
    assert recomputed() == both
    replace(helpers, "* 1", "* 2")
    assert recomputed() == both

    clip = project.clip("interictal", 3)
    before = clip.stat()
    edit_clip(clip, data=np.negative)
    os.utime(clip, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert clip.stat().st_size == before.st_size
    assert recomputed() == ["Sim_1_interictal"]


def test_a_helper_imported_inside_a_step_is_keyed_and_reaches_reused_workers(project):
    project.write(
        "grid.py",
        """
        class Scaled:
            def get_name(self):
                return "scaled"

            def apply(self, clip):
                from late_helpers import GAIN
                return clip.std(axis=1) * GAIN

        pipelines, classifiers = [Scaled()], ["rf3"]
        """,
    )
    largest = []
    for gain in (1, 5):
        project.write("late_helpers.py", f"GAIN = {gain}")
        shutil.rmtree(project.cache / "features", ignore_errors=True)
        Grid(grid="grid.py").cross_validate()
        with h5py.File(min(project.entries("features"))) as entry:
            largest.append(entry["features"][()].max())
    assert largest[1] == pytest.approx(5 * largest[0])


def test_a_step_that_reads_a_file_is_refused(project, cli):
    np.save("weights.npy", np.ones(4))
    project.write(
        "grid.py",
        """
        import numpy as np

        class Weighted:
            def get_name(self):
                return "weighted"

            def apply(self, clip):
                return clip.std(axis=1) * np.load("weights.npy")

        pipelines, classifiers = [Weighted()], ["rf3"]
        """,
    )
    cli("cv", "--grid", "grid.py").assert_refused("weighted cannot be cached", "weights.npy")
    assert not project.entries()


def test_a_second_classifier_computes_no_feature_again(project):
    Grid(classifiers=["rf3"]).cross_validate()
    features = project.entries("features")
    assert Grid(classifiers=["lr"]).cross_validate().tasks["computed"] == 3  # the folds
    assert project.entries("features") == features


def test_a_plus_b_computes_no_feature_after_a_and_b(project):
    a, b = "fft_slice1-48_mag_log10", "time-correlation-r400-us"
    Grid(pipelines=[a, b], classifiers=["rf3"]).cross_validate()
    features = project.entries("features")
    assert Grid(pipelines=[f"{a}+{b}"], classifiers=["rf3"]).cross_validate().tasks["computed"] == 3
    assert project.entries("features") == features


def test_a_step_behind_a_plus_starts_from_the_stored_branches(project):
    project.write(
        "grid.py",
        """
        from eegrid import Magnitude, Stats

        class Logged:
            def get_name(self):
                return "logged"

            def apply(self, clip):
                with open("calls.log", "a") as log:
                    log.write("call ")
                return clip[:, :2]

        pipelines, classifiers = [Logged()], ["rf3"]
        """,
    )
    Grid(grid="grid.py").cross_validate()
    calls = (project.folder / "calls.log").read_text()
    replace(project.folder / "grid.py", "[Logged()]", "[(Logged() + Stats()) | Magnitude()]")
    Grid(grid="grid.py").cross_validate()
    assert (project.folder / "calls.log").read_text() == calls
    (path,) = project.cache.glob("features/Sim_1_ictal/(logged+stats)_mag-*.h5")
    clip = read_clip(project.clip("ictal", 2))["data"]
    with h5py.File(path) as entry:
        expected = np.abs(np.r_[clip[:, :2].ravel(), Stats().apply(clip).ravel()])
        np.testing.assert_allclose(entry["features"][1], expected)


def test_a_composite_and_an_alias_share_the_work_of_what_they_stand_for(project):
    Grid(
        pipelines=["time-correlation-r400-us-noeig"], classifiers=["rf3mss1Bfrs0"]
    ).cross_validate()
    spelt_out = Grid(
        pipelines=["resample400_unit-scale_corr-mat_upper"],
        classifiers=["RandomForestClassifier(3, bootstrap=False, random_state=0, n_jobs=4)"],
    )
    assert spelt_out.cross_validate().tasks["computed"] == 0


def test_a_warm_run_reads_no_signal(project, monkeypatch):
    time.sleep(0.1)  # a file is remembered once its times can no longer hide a change
    grid = Grid(pipelines=["stats"], classifiers=["rf3"])
    cold = grid.cross_validate()
    monkeypatch.setattr(FileIndex, "_read", lambda _, path, how: pytest.fail(f"It read {path}"))
    warm = grid.cross_validate()
    assert warm.tasks == {"computed": 0, "cached": 3, "failed": 0}
    assert warm.results == cold.results


def test_a_damaged_index_is_ignored(project):
    time.sleep(0.1)
    grid = Grid(pipelines=["stats"], classifiers=["rf3"])
    grid.cross_validate()
    (page,) = project.cache.glob("index/*")
    page.write_text(page.read_text().replace('"latency_s": 1.0', '"latency_s": 0.0'))
    assert grid.cross_validate().tasks["computed"] == 0


def test_an_entry_is_plain_hdf5_with_its_recipe(project, cli):
    cli("cv", "--pipeline", "fft_slice1-48_mag_log10", "--classifier", "rf3")
    (path,) = project.cache.glob("features/Sim_1_ictal/*")
    assert re.fullmatch(r"fft_slice1-48_mag_log10-[0-9a-f]{16}\.h5", path.name)
    clip = read_clip(project.clip("ictal", 10))["data"]
    with h5py.File(path) as entry:
        np.testing.assert_allclose(entry["features"][9], np.log10(abs(np.fft.rfft(clip)[:, 1:48])))
        assert entry["examples"][9] == project.clip("ictal", 10).name.encode()
        assert entry.attrs["format"] == 1
        recipe = json.loads(entry.attrs["recipe"])
    assert recipe["step 2 › parameter end"] == "48"
    assert recipe["step 1 › library numpy"] == np.__version__


def test_only_ends_branches_and_the_input_of_learning_are_stored(project):
    Grid(
        pipelines=["fft_mag_log10_pca-n-components3_mag+stats"], classifiers=["rf3"]
    ).cross_validate()
    names = Counter(path.name.rpartition("-")[0] for path in project.entries("features"))
    assert names == {"fft_mag_log10": 2, "stats": 2}


@pytest.mark.parametrize("damage", ["truncated", "emptied", "first bit", "middle bit", "last bit"])
def test_damaged_entries_are_reported_and_computed_again(project, cli, damage):
    expected = cli("cv", *QUICK, "--json").json
    for path in project.entries():
        content = bytearray(path.read_bytes())
        if damage.endswith("bit"):
            content[{"first bit": 0, "middle bit": len(content) // 2, "last bit": -1}[damage]] ^= 1
        path.write_bytes(content[: {"truncated": -100, "emptied": 0}.get(damage)])
    again = cli("cv", *QUICK, "--json")
    assert again.err.count("is damaged") == 5
    assert again.json["tasks"] == expected["tasks"]
    assert again.json["results"][0]["score"] == expected["results"][0]["score"]


def test_a_clip_that_changes_during_a_run_is_not_cached_under_its_old_key(project, cli):
    def edit_once_planned(stage, done, total):
        if (stage, done) == ("features", 0):
            edit_clip(project.clip("ictal", 1), data=np.negative)

    with pytest.raises(ValueError, match=r"segment_1\.mat changed during the run"):
        Grid(pipelines=["stats"], classifiers=["rf3"], progress=edit_once_planned).train()
    assert not list(project.cache.glob("features/Sim_1_ictal/*"))
