"""What a command returns, and prints under `--json`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


def no_tasks() -> dict[str, int]:
    return {"computed": 0, "cached": 0, "failed": 0}


@dataclass(frozen=True)
class Outcome:
    """What a command found and wrote. Under `--json`, the command line prints the same.

    Attributes
    ----------
    results : list of dict
        A row for each cell that succeeded, with `pipeline` and `classifier`. After
        cross-validation the rows are ranked, and have a `score` with its `low` and `high`.
    tasks : dict
        How many tasks were `computed`, found `cached` and `failed`; in a dry run, also how many
        are `pending`.
    files : list of Path
        What was written, or reused, as output.
    tables : list of dict
        The problem's own tables, each with a `title`, `headers` and `rows`.
    failures : list of dict
        A row for each cell that failed, with its `error` and `traceback`.
    data : dict
        How many `recordings`, `subjects`, `examples` and `channels` were used, what was
        `left_out` and why, and the `warnings` about the data.
    """

    results: list[dict[str, Any]]
    tasks: dict[str, int]
    files: list[Path] = field(default_factory=list)
    tables: list[dict[str, Any]] = field(default_factory=list)
    failures: list[dict[str, Any]] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)
