"""Clips as people have them: what is refused, and what simply works."""

import codecs
import json
import shutil
import unicodedata
from pathlib import Path

import hdf5storage
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from seizure.matlab import read_variables
from tests.support import QUICK, edit_clip, read_clip, read_submission


def with_nan(data):
    data[2, 7] = np.nan
    return data


def cut(path, end):
    path.write_bytes(path.read_bytes()[:end])


def as_version_7_3(path):
    clip = read_clip(path)
    clip["channels"] = {name: name for name in clip["channels"].dtype.names}
    path.unlink()
    hdf5storage.savemat(str(path), clip, store_python_metadata=False)


FAULTS = {
    "cut in the signal": (lambda p: cut(p, 1000), "truncated"),
    "cut at the very end": (lambda p: cut(p, -4), "truncated"),
    "cut in version 7.3": (lambda p: (as_version_7_3(p), cut(p, -500)), "truncated"),
    "empty": (lambda p: cut(p, 0), "empty"),
    "text": (lambda p: p.write_text("<html>Not found</html>"), "not a MATLAB"),
    "NaN": (lambda p: edit_clip(p, data=with_nan), "channel 3 at sample 8"),
    "no data": (lambda p: edit_clip(p, data=lambda _: None), "'data'"),
    "no rate": (lambda p: edit_clip(p, freq=lambda _: None), "'freq'"),
    "other rate": (lambda p: edit_clip(p, freq=lambda f: 2 * f), "200 Hz"),
    "fewer channels": (
        lambda p: edit_clip(p, data=lambda d: d[:3], channels=lambda _: None),
        "has 3 channels",
    ),
    "fewer samples": (lambda p: edit_clip(p, data=lambda d: d[:, :90]), "90 samples"),
    "transposed": (lambda p: edit_clip(p, data=np.transpose), "channels × samples"),
    "other channel order": (
        lambda p: edit_clip(p, channels=lambda _: {n: n for n in ("c2", "c1", "c3", "c4")}),
        "'c2' as channel 1",
    ),
    "missing": (lambda p: p.unlink(), "gap"),
    "twice": (lambda p: shutil.copy(p, str(p).replace("_1.mat", "_01.mat")), "same number"),
}


@pytest.mark.parametrize("kind", ["ictal", "test"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_clip_is_named_and_nothing_is_cached(two_subjects, cli, fault, kind):
    spoil, cause = FAULTS[fault]
    (two_subjects.data / "Sim_2").rename(two_subjects.data / "A")  # a sound subject comes first
    for path in (two_subjects.data / "A").iterdir():
        path.rename(path.with_name(path.name.replace("Sim_2", "A")))
    spoil(two_subjects.clip(kind, 1))
    cli("predict", *QUICK).assert_refused(two_subjects.clip(kind, 1).name, cause)
    assert sorted(path.name for path in two_subjects.folder.iterdir()) == ["SETTINGS.json", "clips"]


def test_a_gap_in_the_middle_is_refused(project, cli):
    project.clip("interictal", 9).unlink()
    cli("cv", *QUICK).assert_refused("Sim_1_interictal_segment_9.mat is missing")


def test_an_ictal_clip_needs_its_latency(project, cli):
    edit_clip(project.clip("ictal", 4), latency=lambda _: None)
    cli("cv", *QUICK).assert_refused("Sim_1_ictal_segment_4.mat", "'latency'")


def test_a_renamed_subject_folder_is_explained(project, cli):
    (project.data / "Sim_1").rename(project.data / "dog")
    cli("cv", *QUICK).assert_refused("holds no clips", "folder named Sim_1")


def submission(cli, *options):
    (path,) = cli("predict", *QUICK, *options, "--json").json["files"]
    return read_submission(path)


def add_strays(project):
    subject = project.data / "Sim_1"
    for name in [".DS_Store", "._Sim_1_ictal_segment_1.mat", "Sim_1_ictal_segment_1 (1).mat"]:
        (subject / name).write_text("stray")
    (subject / "Sim_1_ictal_segment_99.mat.bak").write_text("stray")
    (project.data / "notes").mkdir()
    (project.data / "clips.tar.gz").write_text("stray")


def pad_numbers(project):
    for path in project.data.glob("*/*.mat"):
        stem, _, number = path.stem.rpartition("_")
        path.rename(path.with_stem(f"{stem}_{int(number):04}"))


def each_clip(change, pattern="*"):
    return lambda project: [change(path) for path in project.data.glob(f"*/{pattern}.mat")]


HARMLESS = {
    "version 7.3": each_clip(as_version_7_3, "*_?"),
    "compressed": each_clip(lambda p: savemat(p, read_clip(p), do_compression=True)),
    "integers": each_clip(lambda p: edit_clip(p, data=lambda d: d.astype(np.int16))),
    "names in a cell array": each_clip(
        lambda p: edit_clip(p, channels=lambda c: np.array(c.dtype.names, dtype=object))
    ),
    "no names": each_clip(lambda p: edit_clip(p, channels=lambda _: None)),
    "padded numbers": pad_numbers,
    "strays": add_strays,
}


@pytest.mark.parametrize("form", HARMLESS)
def test_other_forms_give_the_same_predictions(project, cli, form):
    each_clip(lambda path: edit_clip(path, data=lambda data: np.round(20 * data)))(project)
    _, expected = submission(cli)
    HARMLESS[form](project)
    clips, found = submission(cli)
    np.testing.assert_array_equal(found, expected)
    assert all((project.data / "Sim_1" / clip).exists() for clip in clips)


def test_flat_channels_work_with_the_winners_features(project, cli):
    each_clip(lambda p: edit_clip(p, data=lambda d: d * [[1], [0], [1], [1]]))(project)
    edit_clip(project.clip("ictal", 2), data=np.zeros_like)
    assert cli("cv", "--classifier", "lr", "--json").json["results"][0]["score"] > 0.5


@pytest.mark.parametrize("classifier", ["rf5", "svm", "ridge"])
def test_without_late_clips_every_seizure_is_early(project, cli, classifier):
    each_clip(lambda p: edit_clip(p, latency=lambda s: s / 2), "*_ictal_*")(project)
    (path,) = cli("predict", "--classifier", classifier, "--json").json["files"]
    seizure, early = read_submission(path)[1].T
    np.testing.assert_array_equal(seizure, early)
    assert np.ptp(seizure) > 0


def test_spaces_accents_and_a_byte_order_mark(project, cli):
    _, expected = submission(cli)
    name = "Chien d'été"
    folder = project.folder / "mes données" / name
    folder.mkdir(parents=True)
    for path in (project.data / "Sim_1").iterdir():
        path.rename(folder / path.name.replace("Sim_1", unicodedata.normalize("NFD", name)))
    settings = {"competition-data-dir": ".", "data-cache-dir": "mémoire vive"}
    path = folder.parent / "réglages.json"
    path.write_bytes(codecs.BOM_UTF8 + json.dumps(settings, ensure_ascii=False).encode())
    np.testing.assert_array_equal(
        submission(cli, "--settings", path, "--target", name)[1], expected
    )
    assert (folder.parent / "mémoire vive" / "features").is_dir()


@pytest.mark.parametrize("compresses", [False, True])
def test_variables_of_every_type_are_read_as_scipy_reads_them(compresses):
    values = 50 + 20 * np.random.default_rng(0).random((3, 5))
    kinds = ("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "c16", "?")
    variables = {f"a_long_name_{n}": values.astype(kind) for n, kind in enumerate(kinds)}
    variables |= {
        "x": np.int16(7),
        "none": np.empty((0, 0)),
        "cube": np.ones((2, 1, 3)),
        "text": "ab",
    }
    savemat("all.mat", variables, do_compression=compresses)
    found = read_variables(Path(), Path("all.mat").read_bytes(), [*variables, "absent"])
    assert found.keys() == variables.keys()
    for name, expected in loadmat("all.mat", variable_names=list(variables)).items():
        if name in variables:
            np.testing.assert_array_equal(found[name], expected, strict=True)
