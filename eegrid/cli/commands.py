"""The subcommands."""

import dataclasses
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

import eegrid
from eegrid.cli import cache_commands
from eegrid.cli.options import (
    Best,
    Columns,
    DryRun,
    Jobs,
    Rate,
    SettingsFile,
    StrictCommand,
    Unit,
    assignments,
    with_terminal,
)
from eegrid.cli.tables import show_outcome, shown_path, titled_tables
from eegrid.cli.terminal import Terminal

if TYPE_CHECKING:
    from eegrid.grid import Grid

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(cache_commands.app, name="cache")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"eegrid {eegrid.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print it and stop.")
    ] = False,
) -> None:
    """Find which features and which classifier work best on your EEG. Start with: eegrid demo"""


@app.command(cls=StrictCommand)
@with_terminal
def cv(
    terminal: Terminal,
    grid: "Grid",
    controls: Annotated[
        bool | None,
        Option(
            help="Also score the mains hum and other confounds. Default: with auto.",
            show_default=False,
        ),
    ] = None,
    permutations: Annotated[
        int, Option(metavar="N", help="Repeat all cells with shuffled labels, for a p-value.")
    ] = 0,
    learning_curve: Annotated[
        bool, Option("--learning-curve", help="Also score the leader on less training data.")
    ] = False,
    budget: Annotated[
        str | None, Option(metavar="TIME", help="End within this time, with a ranking: 30m, 8h.")
    ] = None,
    note: Annotated[
        str, Option(metavar="TEXT", help="Shown by `eegrid runs`.", show_default=False)
    ] = "",
    dry_run: DryRun = False,
) -> None:
    """Cross-validate pipelines × classifiers, and rank them."""
    try:
        outcome = grid.cross_validate(
            controls=controls,
            permutations=permutations,
            learning_curve=learning_curve,
            budget=math.inf if dry_run and budget is None else budget,  # which asks for an estimate
            note=note,
            dry_run=dry_run,
        )
    except KeyboardInterrupt as stop:
        if ranking := getattr(stop.__cause__, "outcome", None):
            show_outcome(terminal, ranking)
        raise
    show_outcome(terminal, outcome)


@app.command(cls=StrictCommand)
@with_terminal
def train(terminal: Terminal, grid: "Grid", best: Best = False, dry_run: DryRun = False) -> None:
    """Train a model for each target, and write the model files."""
    show_outcome(terminal, grid.train(best=best, dry_run=dry_run))


@app.command(cls=StrictCommand)
@with_terminal
def predict(
    terminal: Terminal,
    grid: "Grid",
    model: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Repeatable. Use this model file; load only those you trust."),
    ] = None,
    best: Best = False,
    sample_submission: Annotated[
        Path | None, Option(metavar="FILE", help="Write this file's ids, order and headings.")
    ] = None,
    dry_run: DryRun = False,
) -> None:
    """Write predictions for the unlabelled data, training first if need be."""
    outcome = grid.predict(
        best=best, models=model or (), sample_submission=sample_submission, dry_run=dry_run
    )
    show_outcome(terminal, outcome)


@app.command(cls=StrictCommand)
@with_terminal
def score(
    terminal: Terminal,
    grid: "Grid",
    model: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Repeatable. The model file; load only those you trust."),
    ] = None,
) -> None:
    """Score a trained model on labelled data."""
    show_outcome(terminal, grid.score_models(model or ()))


@app.command(cls=StrictCommand)
@with_terminal
def live(
    terminal: Terminal,
    model: Annotated[
        Path, Option(metavar="FILE", help="The model file; load only those you trust.")
    ],
    replay: Annotated[Path | None, Option(metavar="RECORDING", help="Feed it this file.")] = None,
    real_time: Annotated[
        bool, Option("--real-time", help="Replay as fast as it was recorded.")
    ] = False,
    lsl: Annotated[
        str | None, Option(metavar="NAME", help="Feed it this stream of Lab Streaming Layer.")
    ] = None,
    cues: Annotated[
        str | None, Option(metavar="NAME", help="For trials: the stream of their markers.")
    ] = None,
    marker: Annotated[
        list[str] | None,
        Option(metavar="TEXT", help="Repeatable. The markers that are cues. Default: all."),
    ] = None,
    publish: Annotated[
        str | None, Option(metavar="NAME", help="Also send the answers as a stream of markers.")
    ] = None,
    network: Annotated[
        bool, Option("--network", help="Look for streams beyond this machine.")
    ] = False,
    wait: Annotated[
        float | None,
        Option(metavar="SECONDS", min=0, help="For an absent or lost stream. Default: for ever."),
    ] = None,
    step: Annotated[
        float | None,
        Option(metavar="SECONDS", help="From one answer to the next. Default: as in training."),
    ] = None,
    rate: Rate = None,
    unit: Unit = None,
    channel: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Repeatable. The channels to use for the model's."),
    ] = None,
    value: Annotated[
        list[str] | None,
        Option(metavar="HEADING=VALUE", help="Repeatable. For a pipeline with columns."),
    ] = None,
) -> None:
    """Run a model on a live stream or a replayed file, and print each answer as JSON."""
    from eegrid.cli.live import Request, run

    options = {"channel": channel} if channel else {}
    of_lsl = lsl, cues, marker or (), publish, network, wait
    run(
        terminal,
        Request(model, replay, real_time, *of_lsl, step, rate, unit, options, assignments(value)),
    )


@app.command(cls=StrictCommand)
@with_terminal
def explain(terminal: Terminal, grid: "Grid", best: Best = False) -> None:
    """Find which channels, bands and branches matter to a cell."""
    show_outcome(terminal, grid.explain(best=best))


@app.command(cls=StrictCommand)
@with_terminal
def results(
    terminal: Terminal,
    csv: Annotated[
        Path | None, Option(metavar="FILE", help="Default: results.csv in the results' folder.")
    ] = None,
    settings: SettingsFile = None,
) -> None:
    """Rank the cells of all runs so far, and write the ranking as CSV."""
    show_outcome(terminal, eegrid.results(settings, csv=csv))


@app.command(cls=StrictCommand)
@with_terminal
def runs(terminal: Terminal, settings: SettingsFile = None) -> None:
    """List all runs so far with their leaders, and the submissions that came of them."""
    show_outcome(terminal, eegrid.runs(settings))


@app.command(cls=StrictCommand)
@with_terminal
def compare(
    terminal: Terminal,
    first: Annotated[
        str, typer.Argument(help="A cell's rank, PIPELINE/CLASSIFIER, or a run's name.")
    ],
    second: Annotated[str, typer.Argument(help="Another of the same kind.")],
    experiment: Annotated[
        int, Option(metavar="N", help="As numbered by `eegrid results`; 1 is the latest.")
    ] = 1,
    settings: SettingsFile = None,
) -> None:
    """Show what differs between two cells or two runs, and by how much their scores do."""
    show_outcome(terminal, eegrid.compare(first, second, settings, experiment=experiment))


@app.command(cls=StrictCommand)
@with_terminal
def report(
    terminal: Terminal,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="Default: report.html in the results' folder.")
    ] = None,
    experiment: Annotated[
        int, Option(metavar="N", help="As numbered by `eegrid results`; 1 is the latest.")
    ] = 1,
    signals: Annotated[
        bool, Option(help="Show the EEG behind the worst errors. It may be patients' data.")
    ] = True,
    figures: Annotated[
        Path | None, Option(metavar="DIR", help="Also write each figure there as PDF, SVG and CSV.")
    ] = None,
    settings: SettingsFile = None,
) -> None:
    """Write the results as one HTML page, and print its path."""
    outcome = eegrid.report(
        settings, output=output, experiment=experiment, signals=signals, figures=figures
    )
    terminal.show(dataclasses.asdict(outcome), *map(shown_path, outcome.files))


@app.command(cls=StrictCommand)
@with_terminal
def export(
    terminal: Terminal,
    grid: "Grid",
    output: Annotated[
        Path, Option(metavar="PATH", help="A folder, or one file ending in .h5, .hkl or .csv.")
    ] = Path("exports"),
    file_format: Annotated[
        str | None, Option("--format", metavar="h5|hkl|csv", help="For a folder. Default: h5.")
    ] = None,
) -> None:
    """Write features with their column names, labels and groups."""
    show_outcome(terminal, grid.export(output, format=file_format))


@app.command(cls=StrictCommand)
@with_terminal
def demo(
    terminal: Terminal,
    problem: Annotated[
        str, typer.Argument(help="Any problem of `eegrid list`, or numbers.")
    ] = "seizure",
    folder: Annotated[Path | None, Option(help="Where the data and all output go.")] = None,
    jobs: Jobs = None,
) -> None:
    """Simulate some subjects, rank a small grid, train the leader, predict and report."""
    outcome = eegrid.demo(problem, folder=folder, jobs=jobs, progress=terminal.progress)
    show_outcome(terminal, outcome, "Simulated data: these scores say nothing about real EEG.")


@app.command(cls=StrictCommand)
@with_terminal
def inspect(
    terminal: Terminal,
    file: Annotated[Path, typer.Argument(help="A recording, annotations, a manifest or a folder.")],
    rate: Rate = None,
    unit: Unit = None,
    column: Columns = None,
    encoding: Annotated[
        str | None, Option(help="The code page of a table, such as cp1250.")
    ] = None,
) -> None:
    """Show what eegrid understands of a file."""
    found = eegrid.inspect(
        file, rate=rate, unit=unit, columns=assignments(column), encoding=encoding
    )
    start = [f"It starts at {found['start']}."] if found.get("start") else []
    counted = [f"These times count {found['counted_in']}."] if "counted_in" in found else []
    lists = {name: rows for name, rows in found.items() if isinstance(rows, list)}
    terminal.show(found, *titled_tables(lists), *start, *counted)


@app.command("list")
@with_terminal
def list_catalogue(terminal: Terminal) -> None:
    """Show the steps, classifiers, grids and problems that have names."""
    contents = eegrid.list_names()
    terminal.show(
        contents,
        *titled_tables(contents),
        "Join steps' names with _ (in sequence) or + (side by side); gen_ in front adds generated",
        "ictal clips. Expressions use | and +, and take scikit-learn's estimators too.",
    )
