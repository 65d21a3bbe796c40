"""All runs so far: their rankings, as rows and as a CSV file."""

from pathlib import Path

from common.io.atomic import write_bytes
from common.io.csv_text import to_csv
from eegrid.experiments.experiment import experiment_of, read_experiments
from eegrid.outcome import Outcome, flat_row, no_tasks
from eegrid.settings import SettingsSource, StrPath, load_settings


def results(settings: SettingsSource = None, *, csv: StrPath | None = None) -> Outcome:
    """Rank the cells of all runs so far, and write the ranking as CSV.

    Only runs on the same data and folds are ranked together. They form an *experiment*, and
    experiment 1 is the one that ran last.

    Parameters
    ----------
    settings : path or mapping, optional
        A settings file, or its contents. By default SETTINGS.json, if there is one.
    csv : path, optional
        Where to write. By default results.csv in the results' folder.

    Returns
    -------
    Outcome
        Its `results` have a row for each cell, with the number and the `title` of its
        `experiment`, and its `rank` there. `chance` and `chosen` are those of experiment 1.
    """
    folder = load_settings(settings).results_dir
    outcome, findings = Outcome([], no_tasks()), []
    for number, runs in enumerate(read_experiments(folder), start=1):
        experiment = experiment_of(runs)
        design = {"experiment": number, "problem": runs[0].problem, "split": runs[0].split}
        outcome.results.extend(
            {
                **design,
                "rank": rank,
                **row,
                "finished": ranked.run.finished,
                "title": experiment.title,
            }
            for rank, (row, ranked) in enumerate(
                zip(experiment.rows(), experiment.ranked, strict=True), start=1
            )
        )
        outcome = outcome.ranked_as(experiment) if number == 1 else outcome
        findings += [experiment.findings] if experiment.ranked else []
    path = folder / "results.csv" if csv is None else Path(csv).expanduser().absolute()
    rows = list(map(flat_row, outcome.results))
    header = list(dict.fromkeys(name for row in rows for name in row))
    # The columns of later releases come last, so that the earlier ones keep their places.
    header.sort(
        key=lambda name: (
            name == "title",
            name == "scope",
            name in ("caution", "chance", "at_chance", "chosen"),
        )
    )
    write_bytes(path, to_csv([header, *([row.get(name) for name in header] for row in rows)]))
    outcome.files.append(path)
    return outcome.holding(findings=findings)
