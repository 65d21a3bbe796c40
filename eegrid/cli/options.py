"""The options that several commands share."""

import contextlib
import functools
import inspect
import itertools
import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option
from typer.core import TyperCommand

from common.errors import InputError
from eegrid.cli.terminal import Terminal

if TYPE_CHECKING:
    from eegrid.grid import Grid

Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
DryRun = Annotated[bool, Option("--dry-run", help="Only say what would be done.")]
Best = Annotated[bool, Option("--best", help="Take the top cell of the results so far.")]
Jobs = Annotated[int | None, Option(metavar="N", help="How many cores to use. Default: all.")]
SettingsFile = Annotated[
    Path | None,
    Option(metavar="FILE", help="Default: SETTINGS.json. Paths in it are relative to it."),
]
Rate = Annotated[float | None, Option(metavar="HZ", help="For files that do not give their rate.")]
Unit = Annotated[
    str | None, Option(metavar="V|mV|uV", help="For files that do not give their unit.")
]
Columns = Annotated[
    list[str] | None,
    Option(metavar="NAME=HEADING", help="Repeatable. Your heading for a column, as in label=age."),
]


class StrictCommand(TyperCommand):
    """A command that refuses two values for an option that takes one, and so drops neither."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        single = {
            name
            for p in self.params
            if not (p.multiple or getattr(p, "is_flag", True))
            for name in p.opts
        }
        values: dict[str, str] = {}
        for word, following in itertools.pairwise([*args, ""]):
            name, sign, value = word.partition("=")
            value = value if sign else following
            if name in single and (first := values.setdefault(name, value)) != value:
                several = " List several files in a manifest." if name == "--data" else ""
                with Terminal(as_json=False):
                    raise InputError(
                        f"{name} is given twice, as {first} and as {value}. Keep one.{several}"
                    )
        return super().parse_args(ctx, args)


def assignments(texts: list[str] | None) -> dict[str, str]:
    if bad := [text for text in texts or () if "=" not in text]:
        raise InputError(f"'{bad[0]}' needs the form NAME=VALUE.")
    found: dict[str, str] = {}
    for name, value in (text.split("=", 1) for text in texts or ()):
        if found.setdefault(name.strip(), value) != value:
            raise InputError(f"'{name}' is given twice. Keep one; several go in a JSON list.")
    return found


def _value(text: str) -> Any:
    """Read a value as JSON where it is that, as a list is, and otherwise as the text itself."""
    with contextlib.suppress(ValueError, RecursionError):
        return json.loads(text)
    return text


def _grid(
    terminal: Terminal,
    settings: SettingsFile = None,
    data: Annotated[
        Path | None, Option(metavar="PATH", help="The data; overrides competition-data-dir.")
    ] = None,
    problem: Annotated[
        str | None, Option(metavar="NAME", help="Such as trials or labels. Default: seizure.")
    ] = None,
    target: Annotated[
        list[str] | None, Option(metavar="NAME", help="Repeatable. Default: every subject found.")
    ] = None,
    pipeline: Annotated[
        list[str] | None, Option(metavar="SPEC", help="Repeatable. A name or an expression.")
    ] = None,
    classifier: Annotated[
        list[str] | None, Option(metavar="SPEC", help="Repeatable. A name or an expression.")
    ] = None,
    ensemble: Annotated[
        list[str] | None,
        Option(
            metavar="SPEC",
            help="Repeatable. A further cell: mean, stack, ranks, top5, greedy or an expression.",
        ),
    ] = None,
    calibrate: Annotated[
        bool | None, Option(help="Calibrate each target's probabilities.", show_default=False)
    ] = None,
    grid: Annotated[
        str | None,
        Option(
            metavar="NAME|FILE.py",
            help="A built-in grid, or a file that defines pipelines, classifiers or ensembles.",
        ),
    ] = None,
    split: Annotated[
        str | None, Option(metavar="NAME", help="Another way to fold, such as recordings.")
    ] = None,
    score: Annotated[
        str | None, Option(metavar="NAME", help="For trials and labels: a scikit-learn scorer.")
    ] = None,
    rate: Rate = None,
    unit: Unit = None,
    channel: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Repeatable. Such as F4-C4. Default: all EEG."),
    ] = None,
    column: Columns = None,
    set_: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="Repeatable. A setting of the problem."),
    ] = None,
    forests: Annotated[
        str | None,
        Option(metavar="eegrid|scikit-learn", help="Whose code grows forests. Default: eegrid."),
    ] = None,
    jobs: Jobs = None,
    timeout: Annotated[
        str | None,
        Option(metavar="TIME", help="Fail a cell if one of its tasks takes longer: 90, 30m, 2h."),
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
) -> "Grid":
    from eegrid.grid import Grid

    return Grid(
        settings=settings,
        data=data,
        problem=problem,
        targets=target or (),
        pipelines=pipeline or (),
        classifiers=classifier or (),
        ensembles=ensemble or (),
        calibrate=calibrate,
        grid=grid,
        split=split,
        score=score,
        forests=forests,
        jobs=jobs,
        timeout=timeout,
        scheduler=scheduler,
        options={
            "rate": rate,
            "unit": unit,
            "channel": channel,
            "columns": assignments(column) or None,
            **{name: _value(text) for name, text in assignments(set_).items()},
        },
        progress=terminal.progress,
    )


def with_terminal(command: Callable[..., None]) -> Callable[..., None]:
    """Supply a command's `terminal`, and its `grid` if it takes one, from the shared options."""
    own = dict(inspect.signature(command).parameters)
    del own["terminal"]
    shared = dict(inspect.signature(_grid).parameters) if own.pop("grid", None) else {}
    shared.pop("terminal", None)

    @functools.wraps(command)
    def wrapper(*, as_json: bool, **options: Any) -> None:
        with Terminal(as_json=as_json) as terminal:
            arguments = {name: options[name] for name in own}
            if shared:
                arguments["grid"] = _grid(terminal, **{name: options[name] for name in shared})
            command(terminal=terminal, **arguments)

    flag = inspect.Parameter(
        "as_json", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Json
    )
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own.values(), *shared.values(), flag)]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
