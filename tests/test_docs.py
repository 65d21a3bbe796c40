"""The manual's examples run, and its links lead somewhere."""

import itertools
import re
import shlex
import shutil
import sys
import types
from pathlib import Path

import numpy as np
import pytest

from region_pooling.montages.subsets import NAMED
from seizure.simulate import SimulatedSubject, write_subjects
from tests.recordings import noise, write_edf
from tests.support import QUICK, ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

RUN = [
    page for page in PAGES if page.name not in ("tutorial.md", "paper.md")
]  # they have their own


def examples(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands(page):
    """Other tests run the demos and a cluster."""
    lines = (line for block in examples(page, "sh") for line in block.splitlines())
    words = (shlex.split(line, comments=True) for line in lines if line.startswith("eegrid "))
    return [each[1:] for each in words if each[1] != "demo" and "--scheduler" not in each]


def write_manifest():
    rows = ["file,subject,label,annotations"]
    Path("events.csv").write_text("onset,duration\n20,30")
    for day in range(1, 8):
        write_edf(Path(f"day{day}.edf"), noise(9, 90, 100, day), 100, NAMED["neonatal"])
        shutil.copy("events.csv", f"day{day}.csv")
        rows.append(f"day{day}.edf,{day}," + (f"{day % 2},day{day}.csv" if day < 7 else ","))
    Path("manifest.csv").write_text("\n".join(rows))
    Path("trials.csv").write_text("onset,duration,label\n10,4,T1\n20,4,T2\n30,4,T1\n40,4,T2")
    for day in (1, 2):
        shutil.copy("trials.csv", f"trials{day}.csv")
    runs = "day1.edf,1,trials1.csv\nday2.edf,2,trials2.csv\nday3.edf,3,"
    Path("runs.csv").write_text(f"file,subject,annotations\n{runs}")


@pytest.mark.parametrize("page", list(filter(commands, RUN)), ids=lambda page: page.name)
def test_a_pages_commands_are_accepted(page, project, cli):
    """One quick cell is scored. The page's own grids, which take up to hours, are only planned."""
    write_manifest()
    shutil.rmtree(project.data)
    write_subjects(
        project.data, (SimulatedSubject("Sim", 3, 400, 2, (17, 18), interictal=8, test=2),)
    )
    for words in commands(page):
        if words[0] == "cv" and re.search("--best|eegrid report", page.read_text()):
            data = [
                f"{a}={b}" for a, b in itertools.pairwise(words) if a in ("--problem", "--data")
            ]
            assert cli("cv", *data, *QUICK).status == 0
        is_long = words[0] in ("cv", "train", "predict") and "--best" not in words
        finished = cli(*words, *["--dry-run"] * is_long)
        assert finished.status == 0, finished.err


@pytest.mark.parametrize("page", list(filter(examples, RUN)), ids=lambda page: page.name)
def test_a_pages_examples_run_one_after_the_other(page, project, monkeypatch):
    module = types.ModuleType("manual")
    monkeypatch.setitem(sys.modules, "manual", module)
    for example in examples(page):
        exec(example, vars(module))
    assert any(not name.startswith("__") for name in vars(module))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for file, heading in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        if file.startswith("https://"):
            continue
        target = page.parent / file if file else page
        assert target.exists()
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in titles]


def test_the_readmes_program_goes_from_epochs_to_a_prediction(capsys):
    import mne

    labels, info = np.arange(20) % 2, mne.create_info(["C3", "C4"], 64, "eeg")
    events = np.column_stack([100 * np.arange(20), 0 * labels, 1 + labels])
    for n in range(1, 7):  # simulated
        volts = noise(40, 1, 64, n).reshape(20, 2, 64) * 1e-6 * (1 + 3 * labels[:, None, None])
        epochs = mne.EpochsArray(volts, info, events, event_id={"rest": 1, "task": 2})
        epochs.save(f"sub-{n}-epo.fif")
    (program,) = examples(ROOT / "README.md", "py")
    exec(program, {})
    assert re.findall("rest|task", capsys.readouterr().out)[-20:] == ["rest", "task"] * 10
