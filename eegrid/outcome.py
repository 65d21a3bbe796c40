"""What a command returns, and prints under `--json`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


def no_tasks() -> dict[str, int]:
    return {"computed": 0, "cached": 0, "failed": 0}


@dataclass(frozen=True)
class Outcome:
    """results: a row for each cell that succeeded, with `pipeline` and `classifier`. After
        cross-validation the rows are ranked, and have a `score`.
    tasks: how many tasks were `computed`, found `cached` and `failed`; in a dry run, also how
        many are `pending`.
    files: the paths written, or reused, as output.
    tables: the problem's own, each with a `title`, `headers` and `rows`.
    failures: a row for each cell that failed, with its `error` and `traceback`.
    """

    results: list[dict[str, Any]]
    tasks: dict[str, int]
    files: list[Path] = field(default_factory=list)
    tables: list[dict[str, Any]] = field(default_factory=list)
    failures: list[dict[str, Any]] = field(default_factory=list)
