"""What a notebook shows: progress, an outcome as HTML, its figures and its arrays."""

import functools
import html
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from common.engine.scheduler import Progress
from common.results.charts import as_png, styled
from common.results.findings import Findings
from common.results.held_out import HeldOut
from common.wording import WORD
from eegrid.experiments.experiment import Experiment
from eegrid.reporting import importance
from eegrid.reporting.figures import charts_of
from eegrid.reporting.verdict import cautions, check_tables, checks, figure, headline, mark

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 30
_REFRESH_S = 0.25


def notebook_progress() -> Progress | None:
    """Make progress bars that update in place, if this is a notebook's kernel."""
    shell = "IPython" in sys.modules and sys.modules["IPython"].get_ipython()
    return _Bars() if hasattr(shell, "kernel") else None


class _Bars:
    def __init__(self) -> None:
        self._stages: dict[str, tuple[int, int]] = {}
        self._handle: Any = None
        self._shown_at = 0.0

    def __call__(self, stage: str, done: int, total: int) -> None:
        self._stages[stage] = done, total
        if 0 < done < total and time.monotonic() - self._shown_at < _REFRESH_S:
            return
        self._shown_at, stages = time.monotonic(), self._stages.items()
        content = {
            "text/plain": ", ".join(f"{name}: {a}/{b}" for name, (a, b) in stages),
            "text/html": "<br>".join(
                f'<progress value="{a}" max="{b}"></progress> {name}: {a}/{b}'
                for name, (a, b) in stages
            ),
        }
        if self._handle is None:
            self._handle = sys.modules["IPython"].display.display(
                content, raw=True, display_id=True
            )
        else:
            self._handle.update(content, raw=True)


class Shown(Protocol):
    """What a notebook shows of an outcome."""

    @property
    def results(self) -> Sequence[Mapping[str, Any]]: ...
    @property
    def tables(self) -> Sequence[Mapping[str, Any]]: ...
    @property
    def failures(self) -> Sequence[Mapping[str, Any]]: ...
    @property
    def files(self) -> Sequence[object]: ...
    @property
    def chosen(self) -> Mapping[str, Any] | None: ...


def html_of(outcome: Shown, page: str | None, findings: Sequence[Findings]) -> str:
    """Show an outcome as HTML, or else the report's `page` that it holds."""
    if page:
        style = "width:100%;height:44rem;border:1px solid #ccc"
        content = html.escape(page)
        return f'<iframe sandbox="allow-scripts" style="{style}" srcdoc="{content}"></iframe>'
    parts = []
    if outcome.chosen and findings:
        first = outcome.results[0].get("experiment")
        rows = [row for row in outcome.results if row.get("experiment") == first]
        parts += _leaderboard(rows, findings[0])
    else:
        for table in outcome.tables:
            parts += [_paragraph(table["title"]), _table(table["headers"], table["rows"])]
    parts += [
        _paragraph(f"Failed: {f['pipeline']} with {f['classifier']}. {f['error']}")
        for f in outcome.failures
    ]
    files = [] if outcome.chosen else outcome.files[:_MOST_ROWS]
    return "".join(
        [*parts, *(f"<code>{html.escape(str(path))}</code><br>" for path in files)]
    ) or _paragraph(repr(outcome))


def _leaderboard(rows: Sequence[Mapping[str, Any]], findings: Findings) -> list[str]:
    cells = (
        [
            rank,
            figure(row["score"], 4),
            f"{figure(row['low'])}–{figure(row['high'])}",
            mark(row, has_rivals=len(rows) > 1),
            row["pipeline"],
            row["classifier"],
        ]
        for rank, row in enumerate(rows[:_MOST_ROWS], start=1)
    )
    more = (
        f"The first {_MOST_ROWS} of {len(rows)} cells are shown. " if len(rows) > _MOST_ROWS else ""
    )
    return [
        _paragraph(" ".join(headline(rows, findings) + cautions(rows))),
        *map(_paragraph, checks(findings)),
        _table(["#", "score", "95% interval", "", "pipeline", "classifier"], cells),
        _paragraph(f"{more}≈ cannot be told from the leader, and ? cannot be told from chance."),
        *(
            _paragraph(title) + _table(headers, own)
            for title, headers, own in check_tables(findings)
        ),
    ]


def _paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"


def _table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        texts = ("<wbr>".join(map(html.escape, WORD.findall(str(cell)))) for cell in cells)
        return (
            "<tr>" + "".join(f'<{tag} style="text-align:left">{t}</{tag}>' for t in texts) + "</tr>"
        )

    body = "".join(line("td", row) for row in rows)
    return f"<table><thead>{line('th', headers)}</thead><tbody>{body}</tbody></table>"


def figures_of(source: Experiment | Sequence[importance.Explained]) -> dict[str, "Figure"]:
    with styled():
        if isinstance(source, Experiment):
            charts = {chart.title: chart for chart in charts_of(source, signals=True)}
        else:
            charts = {
                f"{each.pipeline} with {each.classifier}": importance.chart(each) for each in source
            }
    for chart in charts.values():  # a notebook shows a Figure by itself only once pyplot has drawn
        vars(chart.figure)["_repr_png_"] = functools.partial(as_png, chart)
    return {title: chart.figure for title, chart in charts.items()}


def arrays_of(cell: Mapping[str, HeldOut]) -> dict[str, Any]:
    held_out = HeldOut.pooled(cell.values())
    rows, timeline = held_out.rows, held_out.rows.timeline
    classes = np.array(rows.classes)
    if rows.has_numbers:
        arrays = {"true": rows.labels, "predicted": held_out.probabilities[:, 0]}
    else:
        arrays = {
            "probabilities": held_out.probabilities,
            "true": np.append(classes, "")[rows.labels],
            "predicted": classes[held_out.probabilities.argmax(axis=1)],
        }
    arrays |= {
        "target": np.repeat(list(cell), [len(each.rows.labels) for each in cell.values()]),
        "group": np.array(rows.group_names)[rows.groups],
        "fold": 1 + np.concatenate([each.rows.folds for each in cell.values()]),
        "example": np.array(rows.ids) if rows.ids else held_out.timeline.column(lambda r: r.name),
        "onset_s": timeline.onset_s if timeline else np.full(len(rows.labels), np.nan),
    }
    if rows.ids and all(map(str.isdigit, rows.ids)):  # a Dataset's examples go by their numbers
        arrays["example"] = arrays["example"].astype(int)
        order = np.argsort(arrays["example"], kind="stable")
        arrays = {name: values[order] for name, values in arrays.items()}
    return arrays if rows.has_numbers else {"classes": classes, **arrays}
