"""The subcommands of `eegrid cache`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from common.quantities import size_text
from eegrid.cli.options import DryRun, SettingsFile, StrictCommand, with_terminal
from eegrid.cli.tables import show_outcome, shown_path, table
from eegrid.cli.terminal import SOME_FAILED, Terminal

if TYPE_CHECKING:
    from eegrid.grid import Grid

app = typer.Typer(no_args_is_help=True, help="List, explain, verify and prune the cache.")


@app.command(cls=StrictCommand)
@with_terminal
def ls(terminal: Terminal, settings: SettingsFile = None) -> None:
    """List the entries, with their sizes and last use."""
    from eegrid import cache

    entries = cache.ls(settings)
    rows = [
        (
            e["section"],
            e["subject"],
            e["name"],
            size_text(e["bytes"]),
            e["last_used"][:16].replace("T", " "),
        )
        for e in entries
    ]
    listing = [table(["section", "subject", "name", "size", "last used"], rows)] if rows else []
    terminal.show({"entries": entries}, *listing, f"{_amount(entries)}.")


@app.command(cls=StrictCommand)
@with_terminal
def why(
    terminal: Terminal,
    grid: "Grid",
    command: Annotated[str, Option("--for", help="Explain cv, train or predict.")] = "cv",
) -> None:
    """Name what changed, for each cell of a grid: the parameter, the function or the file."""
    show_outcome(terminal, grid.why(command))


@app.command(cls=StrictCommand)
@with_terminal
def verify(terminal: Terminal, settings: SettingsFile = None) -> None:
    """Check every entry's checksum. The exit status is 1 if any is damaged."""
    from eegrid import cache

    entries = cache.verify(settings)
    damaged = [entry["path"] for entry in entries if entry["damaged"]]
    terminal.status = SOME_FAILED if damaged else 0
    verdict = (
        f"{len(damaged)} damaged, to be computed again when needed" if damaged else "all sound"
    )
    lines = [f"Damaged: {shown_path(path)}" for path in damaged]
    terminal.show(
        {"entries": entries, "damaged": damaged}, *lines, f"{_amount(entries)}: {verdict}."
    )


@app.command(cls=StrictCommand)
@with_terminal
def prune(
    terminal: Terminal,
    max_size: Annotated[
        str | None, Option(metavar="SIZE", help="Such as 20GB. Default: cache-max-size.")
    ] = None,
    older_than: Annotated[
        str | None, Option(metavar="TIME", help="Unused for this long, such as 30d or 12h.")
    ] = None,
    dry_run: DryRun = False,
    settings: SettingsFile = None,
) -> None:
    """Remove the entries that have gone unused the longest. Safe beside a running grid."""
    from eegrid import cache

    removed = cache.prune(settings, max_size=max_size, older_than=older_than, dry_run=dry_run)
    terminal.show(
        {"removed": removed}, f"{'Would remove' if dry_run else 'Removed'} {_amount(removed)}."
    )


def _amount(entries: Sequence[dict[str, Any]]) -> str:
    size = size_text(sum(entry["bytes"] for entry in entries))
    return f"{len(entries)} {'entry' if len(entries) == 1 else 'entries'}, {size}"
