"""Results as people read them."""

import dataclasses
import itertools
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from rich import box
from rich.cells import cell_len
from rich.console import Console, ConsoleOptions, RenderableType
from rich.measure import Measurement
from rich.table import Column, Table
from rich.text import Text

from common.quantities import as_of, time_text
from common.wording import WORD, lines_of
from eegrid.cli.terminal import SOME_FAILED, Terminal, printable
from eegrid.reporting.verdict import cautions, check_tables, checks, figure, headline, mark

if TYPE_CHECKING:
    from common.results.findings import Findings
    from eegrid.outcome import Outcome

_FIGURES = ("#", "score", "95% interval", "", "pooled", "name")


class _Name(NamedTuple):
    """A table's cell, which folds between the words of a name where its column is too narrow."""

    text: str

    def __rich_measure__(self, console: Console, options: ConsoleOptions) -> Measurement:
        return Measurement(
            max(map(cell_len, WORD.findall(self.text)), default=0), cell_len(self.text)
        )

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[Text]:
        yield Text("\n".join(lines_of(self.text, options.max_width)), overflow="fold")


def table(headers: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> Table:
    # In a narrow terminal the names fold, and the figures stay whole.
    columns = [Column(header, overflow="fold", no_wrap=header in _FIGURES) for header in headers]
    made = Table(
        *columns,
        title=title or None,
        title_justify="left",
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
    )
    for row in rows:
        made.add_row(*(_Name(printable(str(cell))) for cell in row))
    return made


def titled_tables(contents: Mapping[str, Sequence[Mapping[str, Any]]]) -> list[RenderableType]:
    """Make a table of each list of rows that is not empty."""
    parts: list[RenderableType] = []
    for title, rows in contents.items():
        if rows:
            headers = [name.replace("_", " ") for name in rows[0]]
            parts += [
                table(headers, [list(map(_cell, r.values())) for r in rows], title.capitalize()),
                "",
            ]
    return parts


def _cell(value: object) -> str:
    match value:
        case None:
            return "–"
        case bool():
            return "yes" if value else "no"
        case float():
            return f"{value:.7g}"
        case list():
            return ", ".join(map(_cell, value))
        case Path():
            return shown_path(value)
    return str(value)


def _ranking(rows: Sequence[dict[str, Any]], findings: "Findings") -> list[RenderableType]:
    leader, repeats = rows[0], Counter((row["pipeline"], row["classifier"]) for row in rows)
    is_resampled, has_several_targets = leader["low"] is not None, len(leader["targets"]) > 1
    columns: dict[str, list[object]] = {
        "#": list(range(1, len(rows) + 1)),
        "score": [figure(row["score"], 5) for row in rows],
    }
    if is_resampled:
        columns["95% interval"] = [f"{figure(r['low'], 3)}–{figure(r['high'], 3)}" for r in rows]
    if any(marks := [mark(row, has_rivals=len(rows) > 1) for row in rows]):
        columns[""] = list(marks)
    columns["pipeline"] = [row["pipeline"] + _version(row, repeats) for row in rows]
    columns["classifier"] = [row["classifier"] for row in rows]
    notes = []
    if has_several_targets or any(row["pooled"] != row["score"] for row in rows):
        columns["pooled"] = [figure(row["pooled"], 5) for row in rows]
    if has_several_targets:
        targets = ", ".join(f"{name} {figure(s, 5)}" for name, s in leader["targets"].items())
        notes.append(printable(f"The score is the mean over the targets. The leader's: {targets}."))
    measures = (
        f"{name.replace('_', ' ')} {figure(v, 3)}" for name, v in leader["measures"].items()
    )
    if leader["measures"]:
        notes.append(f"The leader has {', '.join(measures)}.")
    if len(rows) > 1 and is_resampled:
        notes.append("≈ marks the leader and the cells that this data cannot tell from it.")
    if any(row["at_chance"] for row in rows):
        notes.append("? marks a cell that this data cannot tell from chance.")
    notes += cautions(rows)
    parts: list[RenderableType] = [
        table(list(columns), zip(*columns.values(), strict=True)),
        *notes,
    ]
    for title, headers, cells in check_tables(findings):
        parts += ["", table(headers, cells, title)]
    parts += [""] * bool(check_tables(findings))
    return [*parts, *map(printable, headline(rows, findings) + checks(findings))]


def _version(row: dict[str, Any], repeats: Counter[tuple[str, str]]) -> str:
    is_repeated = repeats[row["pipeline"], row["classifier"]] > 1 and "finished" in row
    return as_of(row["finished"]) if is_repeated else ""


def _rankings(
    rows: Sequence[dict[str, Any]], findings: Sequence["Findings"]
) -> list[RenderableType]:
    parts: list[RenderableType] = []
    experiments = itertools.groupby(rows, key=lambda row: row.get("experiment"))
    for (number, each), own in zip(experiments, findings, strict=True):
        ranked = list(each)
        if number is not None:
            gap, last = "\n" if parts else "", max(row["finished"] for row in ranked)[:16]
            about = f"{ranked[0]['title']}, last run on {last.replace('T', ' ')} UTC"
            parts.append(printable(f"{gap}Experiment {number}: {about}"))
        parts += _ranking(ranked, own)
    return parts


def _preview(rows: Sequence[dict[str, Any]]) -> list[RenderableType]:
    if "reasons" not in rows[0]:
        return [table(list(rows[0]), [list(row.values()) for row in rows])]
    lines: list[RenderableType] = []
    for row in rows:
        cached = "cached" + (". It was last computed because:" if row["reasons"] else "")
        state = f"{row['pending']} task(s) to compute, because:" if row["pending"] else cached
        lines.append(printable(f"{row['pipeline']} with {row['classifier']}: {state}"))
        lines += [printable(f"  {reason}") for reason in row["reasons"]]
    return lines


def shown_path(path: Path) -> str:
    return printable(
        str(path.relative_to(os.getcwd()) if path.is_relative_to(os.getcwd()) else path)
    )


def show_outcome(terminal: Terminal, outcome: "Outcome", title: str = "") -> None:
    """Print what a command found: its failures, its ranking, its tables and its files."""
    for failure in outcome.failures:
        terminal.status = SOME_FAILED
        terminal.note(f"Failed: {failure['pipeline']} with {failure['classifier']}", style="red")
        terminal.note(failure["error"] if failure["kind"] == "input" else _details(failure))
    parts: list[RenderableType] = [title] if title else []
    rows = outcome.results
    if rows and "tied" in rows[0]:
        parts += _rankings(rows, outcome.held["findings"])
    elif rows and "pending" in rows[0]:
        parts += _preview(rows)
    for listing in outcome.tables:
        parts += [*[""] * bool(parts), printable(listing["title"])]
        parts += [table(listing["headers"], listing["rows"])] if listing["rows"] else []
    if any(outcome.tasks.values()):
        counts = ", ".join(f"{count} {name}" for name, count in outcome.tasks.items())
        parts.append(f"Tasks: {counts}.")
    parts += [_estimate(**outcome.estimate)] if outcome.estimate.get("tasks") else []
    parts += (shown_path(path) for row in rows for path in row.get("pictures", ()))
    parts += map(shown_path, outcome.files)
    terminal.show(dataclasses.asdict(outcome), *parts)


def _estimate(seconds: float, tasks: float, fits: float) -> str:
    if not fits:
        return f"The features alone should take about {time_text(seconds)}; no fit ended in time."
    return f"They should take about {time_text(seconds)} on this machine, going by {tasks} tasks."


def _details(failure: dict[str, Any]) -> str:
    is_in_traceback = failure["kind"] == "error"
    return str(failure["traceback"] + ("" if is_in_traceback else failure["error"])).strip()
