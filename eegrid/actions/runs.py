"""The list of all runs so far, and of the submissions that came of them."""

from pathlib import Path
from typing import Any

from common.results.ranking import observed_score
from common.results.result_file import RunRecord
from eegrid.experiments.experiment import blamed, data_of, problem_of, read_experiments, title_of
from eegrid.experiments.submissions import read_submissions
from eegrid.outcome import Outcome, no_tasks
from eegrid.reporting.verdict import figure
from eegrid.settings import SettingsSource, load_settings


def runs(settings: SettingsSource = None) -> Outcome:
    """List all runs so far, oldest first, and the files that `predict` has written.

    Parameters
    ----------
    settings : path or mapping, optional
        A settings file, or its contents. By default SETTINGS.json, if there is one.

    Returns
    -------
    Outcome
        Its `results` have a row for each run: its name as `run`, when it `finished`, its `state`
        and `note`; the number and the `title` of its `experiment`; its `data`, `score_name` and
        number of `cells`; and its leader's `pipeline`, `classifier` and uncorrected `score`.
    """
    folder = load_settings(settings).results_dir
    experiments = list(enumerate(read_experiments(folder), start=1))
    rows = []
    for number, own in experiments:
        with blamed(own):
            rows += [row_of(run) | {"experiment": number} for run in own]
    rows.sort(key=lambda row: row["finished"])
    tables = [
        {
            "title": "Runs, in UTC",
            "headers": ["run", "date", "experiment", "cells", "leader", "score", "note"],
            "rows": list(map(_shown, rows)),
        },
        {
            "title": "Experiments",
            "headers": ["experiment", "what was done", "what its score is"],
            "rows": [
                [
                    n,
                    title_of(own[-1]),
                    next(
                        (r["score_name"] for r in rows if r["experiment"] == n and r["cells"]), ""
                    ),
                ]
                for n, own in experiments
            ],
        },
    ]
    if submissions := read_submissions(folder):
        listed = [
            [
                Path(s["file"]).name,
                _date(s["made"]),
                s["run"] or "–",
                s["pipeline"],
                s["classifier"],
            ]
            for s in submissions
        ]
        headers = ["file", "date", "run", "pipeline", "classifier"]
        tables.append({"title": "Submissions", "headers": headers, "rows": listed})
    return Outcome(rows, no_tasks(), tables=tables)


def row_of(run: RunRecord) -> dict[str, Any]:
    """Describe one run and its leader, as a row of the outcome of `runs`."""
    scoring, leader = (
        problem_of(run).scoring,
        dict.fromkeys(["pipeline", "classifier", "score", "score_name"]),
    )
    scores = [(observed_score(scoring, cell.held_out) - cell.price, cell) for cell in run.cells]
    if known := [each for each in scores if each[0] == each[0]]:
        score, cell = max(known, key=lambda each: each[0])
        name = scoring.describe(next(iter(cell.held_out.values())).rows)
        leader = dict(zip(leader, (cell.pipeline, cell.classifier, score, name), strict=True))
    about = {"run": run.name, "finished": run.finished, "state": run.state, "note": run.note}
    return about | {"title": title_of(run), "data": data_of(run), "cells": len(run.cells), **leader}


def _shown(row: dict[str, Any]) -> list[object]:
    state = {"whole": "", "running": " (running, or killed)"}.get(
        row["state"], f" ({row['state']})"
    )
    leader = f"{row['pipeline']} with {row['classifier']}" if row["pipeline"] else "–"
    about = row["run"], _date(row["finished"]), row["experiment"], f"{row['cells']}{state}"
    return [*about, leader, figure(row["score"]), row["note"]]


def _date(iso: str) -> str:
    return iso[:16].replace("T", " ")
