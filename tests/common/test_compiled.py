"""Compiled code is kept between processes, and never outlives its source."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, run_process

AS_IN_A_STEP = """
from common.cache.hidden_reads import refusing_reads
from common.sample.entry import answer
with refusing_reads("A step"):
    print(answer(1))
"""
PROGRAM = [sys.executable, "-c", AS_IN_A_STEP]


@pytest.fixture
def helper_file():
    """A copy of `common` here, with one more package."""
    shutil.copytree(ROOT / "common", "common", ignore=shutil.ignore_patterns("__pycache__"))
    Path("common/sample").mkdir()
    Path("common/sample/entry.py").write_text(
        "from common.compiled.jit import compiled\nfrom common.sample.inner import more\n"
        "@compiled('the sample', allocates=False)\ndef answer(n):\n    return more(n)\n"
    )
    path = Path("common/sample/inner.py")
    path.write_text(
        "from common.compiled.jit import helper\n@helper\ndef more(n):\n    return n + 1\n"
    )
    return path


def answered(**variables):
    finished = run_process(PROGRAM, env=os.environ | {"NUMBA_CACHE_DIR": "", **variables})
    return finished.json, "Compiling the sample" in finished.err


def test_it_compiles_once_says_so_and_notices_an_edited_helper_or_damage(helper_file):
    environment = os.environ | {"NUMBA_CACHE_DIR": ""}
    pair = [subprocess.Popen(PROGRAM, stderr=subprocess.PIPE, env=environment) for _ in range(2)]
    assert sum(b"Compiling the sample" in each.communicate()[1] for each in pair) == 1
    helper_file.write_text(helper_file.read_text() + "    # A comment changes nothing.\n")
    assert answered() == (2, False)
    helper_file.write_text(helper_file.read_text().replace("+ 1", "+ 20"))
    assert answered() == (21, True)
    (code,) = Path().glob("common/sample/__pycache__/*.nbc")
    code.write_bytes(code.read_bytes()[:-9])
    assert answered() == (21, True)


def test_it_needs_no_folder_to_write_to(helper_file):
    Path("common/sample/__pycache__").touch()
    assert answered(XDG_CACHE_HOME=str(helper_file)) == (2, True)
    assert [answered(XDG_CACHE_HOME="home") for _ in range(2)] == [(2, True), (2, False)]
