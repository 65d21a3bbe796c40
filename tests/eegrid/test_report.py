"""What a report shows, and that a browser shows it whole. All data is simulated."""

import dataclasses
import os
import re
import shutil

import numpy as np
import pytest

import eegrid
from common.results.result_file import read_result, write_result
from eegrid import Dataset, Grid, Mean
from tests.recordings import noise, write_edf, write_manifest
from tests.support import QUICK, command, run_process

LONG = "bandpass1-20_reref-average_bandpower1-2-3-4-6-8-10-12-14-16-20_fill-silence_standardscaler"
QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]
# Words that are laid out over two lines, and whatever reaches beyond the page.
FAULTS = """() => {
  const faults = [], walk = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (walk.nextNode()) for (const word of walk.currentNode.data.matchAll(/[A-Za-z0-9]+/g)) {
    const range = new Range();
    range.setStart(walk.currentNode, word.index);
    range.setEnd(walk.currentNode, word.index + word[0].length);
    if (range.getClientRects().length > 1) faults.push(word[0]);
  }
  for (const each of document.querySelectorAll("html, .scroll"))
    if (each.scrollWidth > each.clientWidth) faults.push(each.firstElementChild.id || each.tagName);
  return faults;
}"""


def trials(subjects, each=4):
    count = subjects * each
    signals = np.random.default_rng(0).normal(0, 10, (count, 2, 64))
    who = [f"participant_{n // each:03}_of_the-second-cohort" for n in range(count)]
    return Dataset(signals, np.arange(count) % 2, rate=64, unit="uV", subjects=who)


def test_a_browser_shows_100_subjects_and_1000_cells_whole_and_sorts_them():
    if not (chromium := shutil.which("chromium")) and not os.environ.get("CI"):
        pytest.skip("There is no chromium on the PATH.")
    from playwright.sync_api import sync_playwright

    pipelines, ensemble = [f"{LONG}+{LONG}_pca+stats", "stats"], Mean(("stats", "lr"), (LONG, "lr"))
    grid = Grid(data=trials(100), pipelines=pipelines, classifiers=["lr"], ensembles=[ensemble])
    (path,) = grid.cross_validate().files
    run = read_result(path)
    copies = [dataclasses.replace(run.cells[n % 2], classifier=f"lrC{n}") for n in range(997)]
    write_result(path.parent, dataclasses.replace(run, cells=copies), [])
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.goto(eegrid.report().files[0].as_uri())
        assert page.evaluate(FAULTS) == []
        assert f"{LONG} with lr" in page.text_content("details")
        assert page.locator("#targets tbody tr").count() == 100
        page.click("#leaderboard th:has-text('score')")
        scores = page.locator("#leaderboard td:nth-child(4)").all_text_contents()
        assert len(scores) == 1000
        assert scores == sorted(scores) != scores[::-1]
        page.add_style_tag(content=".name { min-width: 50rem }")
        assert "leaderboard" in page.evaluate(FAULTS)  # so the check can fail


def test_the_terminals_table_fits_80_columns(project):
    arguments = command("cv", "--pipeline", f"{LONG}+stats", *QUICK)
    lines = run_process(arguments, env=os.environ | {"COLUMNS": "80"}).out.splitlines()
    assert len(lines) > 8
    assert max(map(len, lines)) <= 80
    assert any("standardscaler" in line for line in lines)


def test_two_experiments_never_share_a_title_and_figures_appear_where_they_apply():
    for subjects in (3, 4):
        Grid(data=trials(subjects), pipelines=["stats"]).cross_validate()
    pages = [eegrid.report(experiment=number).files[0].read_text() for number in (1, 2)]
    assert len({re.search("<title>.*", page)[0] for page in pages}) == 2
    for absent in ("Hypnograms", "Time per cell", "Failures", "heat-map"):
        assert absent not in pages[0]


def drawn(figure):
    """The first error's title, and its first channel with the scale undone."""
    panel = figure.axes[0]
    *channels, bar = panel.lines
    microvolts = float(panel.texts[-1].get_text().removesuffix(" µV")) / np.ptp(bar.get_ydata())
    return panel.get_title("left"), channels[0].get_xdata(), channels[0].get_ydata() * microvolts


def test_the_surest_mistake_is_drawn_to_scale_from_signals_that_are_gone_and_can_be_left_out():
    outcome = Grid(data=trials(3, 20), pipelines=["stats"]).cross_validate()
    predicted = outcome.predictions()
    worst = (
        predicted["probabilities"].max(1) * (predicted["true"] != predicted["predicted"])
    ).argmax()
    title, _, microvolts = drawn(eegrid.results().figures()["The leader's worst errors"])
    assert title.startswith(f"example {worst}\n")
    signal = np.random.default_rng(0).normal(0, 10, (60, 2, 64))[worst, 0]
    np.testing.assert_allclose(microvolts, signal - np.median(signal), atol=1e-3)
    assert "shows recorded EEG" in eegrid.report().files[0].read_text()
    without = eegrid.report(signals=False).files[0].read_text()
    assert not re.search("worst errors|shows recorded EEG", without)


def test_clips_are_read_again_unless_they_have_moved(project):
    outcome = Grid(pipelines=["stats"], classifiers=["rf3"]).cross_validate()
    title, times_s, _ = drawn(outcome.figures()["The leader's worst errors"])
    assert (title.startswith("Sim_1_"), len(times_s)) == (True, 100)
    shutil.move(project.data, "elsewhere")
    (text,) = outcome.figures()["The leader's worst errors"].axes[0].texts
    assert "has moved" in text.get_text()


def test_a_missed_seizure_and_a_false_alarm_are_shown_where_they_happened():
    for n, loud_s in enumerate([100, 100, 100, 400]):
        signals = noise(2, 500, 32, n)
        signals[:, 32 * loud_s : 32 * (loud_s + 30)] *= 8
        write_edf(f"{n}.edf", signals, 32, annotations=[(100, 30, "sz")])
    manifest = write_manifest(*(f"{n}.edf,S{n},{n}.edf" for n in range(4)))
    grid = Grid(problem="seizure-events", data=manifest, pipelines=["stats"], classifiers=["lr"])
    missed, _, alarm, _ = grid.cross_validate().figures()["The leader's worst errors"].axes
    assert missed.get_title("left") == "3\na missed seizure of 30 s"
    assert missed.get_xlim() == pytest.approx((90, 120), abs=0.1)
    assert "a false alarm" in alarm.get_title("left")
    assert alarm.get_xlim() == pytest.approx((390, 420), abs=4)


def test_trials_that_follow_each_other_get_a_hypnogram():
    for n in range(2):
        write_edf(f"{n}.edf", noise(2, 60, 32, n), 32, annotations=[(0, 30, "W"), (30, 30, "N2")])
    manifest = write_manifest("0.edf,A,0.edf", "1.edf,B,1.edf")
    grid = Grid(problem="trials", data=manifest, pipelines=["stats"], options={"window-s": 5})
    true, _ = grid.cross_validate().figures()["Hypnograms"].axes[0].lines
    assert true.get_ydata().tolist() == [1] * 12 + [0] * 12
