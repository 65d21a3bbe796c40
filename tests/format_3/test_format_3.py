"""Files of format 3, made from simulated data, open whole. Never change them to pass a test."""

import contextlib
import importlib
import json
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

import eegrid
from common.own_code import PROJECT
from common.results.result_file import read_result
from tests.format_3.make import answers, checks
from tests.support import card_of, no_unpickling

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED["models"])
@pytest.mark.filterwarnings("ignore:.*holds a pickle of functools.partial")
def test_a_model_predicts_what_it_did(name):
    is_network = card_of(HERE / "models" / name)["card"]["classifier"].startswith("network")
    with contextlib.nullcontext() if is_network else no_unpickling():
        found = answers(HERE / "models" / name)
    np.testing.assert_allclose(found, EXPECTED["models"][name], atol=1e-4)


def test_results_rank_as_they_did():
    shutil.copytree(HERE / "runs", "results")
    for row, expected in zip(eegrid.results().results, EXPECTED["results"], strict=True):
        assert {name: row[name] for name in expected} == pytest.approx(expected)
    assert checks(eegrid.results()) == EXPECTED["checks"]
    assert all(EXPECTED["checks"])


def test_the_files_of_formats_2_and_3_have_every_tag():
    """So no class can change its fields unnoticed. A later tag needs a file of its own."""
    runs = HERE.parent.glob("format_[23]/runs/*.h5")
    cells = [cell for path in runs for cell in read_result(path).cells]
    texts = [part.text for c in cells for part in (c.stored_pipeline, c.stored_classifier)]
    for path in HERE.parent.glob("format_[23]/models/*"):
        with zipfile.ZipFile(path) as archive:
            texts += [archive.read(n).decode() for n in ("features.json", "estimators.json")]
    known = {
        f"{package}.{name}"
        for package in set(PROJECT) - {"eegrid"}
        for name in importlib.import_module(f"{package}.tags").TAGS
    }
    absent = known - set(re.findall(r'"([\w.-]+/\d+)"', " ".join(texts)))
    of_foreign_objects = (
        "clip-step",
        "ready-transformer",
        "onedal-random-forest",
        "onedal-extra-trees",
    )
    assert absent == {f"common.{name}/1" for name in of_foreign_objects}
