"""The figures that every problem's report has."""

from collections.abc import Sequence

from common.results.charts import COLOURS, Chart, new_figure
from eegrid.experiment import RankedCell

_NUMBERED_CELLS = 15


def time_chart(ranked: Sequence[RankedCell]) -> Chart:
    from matplotlib.ticker import LogLocator, NullFormatter

    figure = new_figure(3.6)
    panel = figure.subplots()
    scored = [(rank, each) for rank, each in enumerate(ranked, 1) if each.rank.score is not None]
    for tied, colour, label in [
        (True, COLOURS[0], "not told from the leader"),
        (False, "0.6", "behind"),
    ]:
        if cells := [each for _, each in scored if each.rank.tied == tied]:
            scores = [each.rank.score or 0 for each in cells]
            panel.scatter([each.cell.seconds for each in cells], scores, 22, colour, label=label)
    for rank, each in scored[:_NUMBERED_CELLS]:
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
