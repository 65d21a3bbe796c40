"""The tutorial runs on real EEG as it is written, and prints what it shows."""

import re
import shlex
from pathlib import Path

import pytest

from tests.support import ROOT

FIGURE = r"\d\.\d+"


def test_the_tutorial(real_data, cli, capfd):
    Path("imagery").symlink_to(real_data / "imagery")
    page, names, printed = (ROOT / "docs/tutorial.md").read_text(), {}, ""
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    assert {language for language, _ in blocks} == {"sh", "python", "json", "text"}
    for language, text in blocks:
        if language == "json":
            Path("SETTINGS.json").write_text(text)
        elif language == "python":
            exec(text, names)
            printed = capfd.readouterr().out
        elif language == "sh":
            for line in text.splitlines():
                finished = cli(*shlex.split(line)[1:])
                assert finished.status == 0, finished.err
                printed = finished.out
        else:  # processors round differently, so the figures need only be near
            shown, found = (
                re.search(f"Report {FIGURE}|\\A{FIGURE}", each)[0] for each in (text, printed)
            )
            assert float(found.split()[-1]) == pytest.approx(float(shown.split()[-1]), abs=0.01)
