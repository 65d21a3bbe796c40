"""The `eegrid` command. Each subcommand imports what it needs, so that `--help` is quick."""

import atexit
import gc
import sys
from pathlib import Path

from eegrid import _check_nothing_hides


def main(command: str | None = None) -> None:
    """Run `eegrid`, or one of its subcommands as a script of its own."""
    try:
        _check_nothing_hides()
    except ImportError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    import typer

    from eegrid.cli.commands import app

    # A grid file may import torch. Collecting its objects would add a second, most of it at exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    root = typer.main.get_command(app)
    if command is None:
        root(prog_name="eegrid")
    else:
        root.commands[command](prog_name=Path(sys.argv[0]).name)  # type: ignore[attr-defined]
