"""The figures of a report."""

from collections.abc import Sequence
from pathlib import Path

from common.results.charts import COLOURS, Chart, new_figure
from eegrid.experiments.experiment import Experiment, RankedCell
from eegrid.reporting import importance
from eegrid.reporting.check_charts import check_charts
from eegrid.reporting.traces import error_charts

_NUMBERED_CELLS = 15


def charts_of(experiment: Experiment, results: Path | None = None, *, signals: bool) -> list[Chart]:
    """Draw the figures that apply to an experiment. The caller has made the style current."""
    ranked = experiment.ranked
    folder = Path(ranked[0].run.settings["results-dir"]) if results is None else results
    explained = next(
        filter(None, (importance.stored(folder, each.cell.key) for each in ranked)), None
    )
    charts = [
        *check_charts(experiment.findings, experiment.rows()[0]),
        *([importance.chart(explained)] if explained else []),
        *(error_charts(experiment) if signals else []),
        *experiment.problem.scoring.charts(experiment.by_name()),
        *([time_chart(ranked)] if len(ranked) > 2 else []),
    ]
    return [chart for chart in charts if signals or not chart.shows_signal]


def time_chart(ranked: Sequence[RankedCell]) -> Chart:
    from matplotlib.ticker import LogLocator, NullFormatter

    figure = new_figure(3.6, is_wide=False)
    panel = figure.subplots()
    scored = [(rank, each) for rank, each in enumerate(ranked, 1) if each.rank.score is not None]
    for tied, colour, label in [
        (True, COLOURS[0], "not told from the leader"),
        (False, "0.6", "behind"),
    ]:
        if cells := [each for _, each in scored if each.rank.tied == tied]:
            scores = [each.rank.score or 0 for each in cells]
            panel.scatter([each.cell.seconds for each in cells], scores, 22, colour, label=label)
    for rank, each in scored[: _NUMBERED_CELLS if len(scored) <= 3 * _NUMBERED_CELLS else 1]:
        place = each.cell.seconds, each.rank.score or 0
        panel.annotate(str(rank), place, xytext=(4, 2), textcoords="offset points", fontsize=8)
    panel.set(xscale="log", xlabel="Seconds to fit and predict, over all folds", ylabel="Score")
    panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    panel.xaxis.set_major_formatter("{x:g}")
    panel.xaxis.set_minor_formatter(NullFormatter())
    if scored:
        figure.legend(loc="outside upper right", ncols=2)
    caption = (
        "Numbers are ranks. Stored features are shared between cells, so they are not counted."
    )
    return Chart("Time per cell", caption, figure)
