"""Write the report of an experiment."""

from pathlib import Path

from common.io.atomic import write_bytes
from eegrid.experiments.experiment import blamed, numbered_experiment
from eegrid.outcome import Outcome, no_tasks
from eegrid.reporting.page import render
from eegrid.reporting.paper import write_figures
from eegrid.settings import SettingsSource, StrPath, load_settings


def report(
    settings: SettingsSource = None,
    *,
    output: StrPath | None = None,
    experiment: int = 1,
    signals: bool = True,
    figures: StrPath | None = None,
) -> Outcome:
    """Write an experiment's report, as one HTML page that needs nothing beside it.

    Parameters
    ----------
    settings : path or mapping, optional
        A settings file, or its contents. By default SETTINGS.json, if there is one.
    output : path, optional
        Where to write. By default report.html in the results' folder.
    experiment : int, default 1
        As `results` numbers them; 1 is the latest.
    signals : bool, default True
        Whether to show the EEG behind the worst errors. A page that does holds patients' data.
    figures : path, optional
        A folder for a paper's files: each figure as PDF and SVG with its numbers as CSV, their
        captions, and the Methods paragraph.

    Returns
    -------
    Outcome
        Its first file is the page, and its `results` are the ranking. A notebook shows the page.
    """
    folder = load_settings(settings).results_dir
    chosen = numbered_experiment(folder, experiment)
    path = folder / "report.html" if output is None else Path(output).expanduser().absolute()
    with blamed(chosen.runs):
        page = render(chosen, folder, signals=signals)
    write_bytes(path, page.encode(errors="replace"))
    files = [path]
    if figures is not None and chosen.ranked:
        files += write_figures(
            chosen, folder, Path(figures).expanduser().absolute(), signals=signals
        )
    return Outcome(chosen.rows(), no_tasks(), files).ranked_as(chosen).holding(page=page)
