"""What a command returns, and prints under `--json`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from common.results.ranking import Ranking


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
    chance : dict or None
        After a ranking: the `score`, `low` and `high` of the best rule that ignores the signal.
    chosen : dict or None
        The same for what to expect of the leader on new data, corrected for its having been picked.
        It is the figure to report.
    """

    results: list[dict[str, Any]]
    tasks: dict[str, int]
    files: list[Path] = field(default_factory=list)
    tables: list[dict[str, Any]] = field(default_factory=list)
    failures: list[dict[str, Any]] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)
    chance: Mapping[str, Any] | None = None
    chosen: Mapping[str, Any] | None = None


def with_verdict(outcome: Outcome, ranking: "Ranking | None") -> Outcome:
    return replace(outcome, chance=ranking.chance, chosen=ranking.chosen) if ranking else outcome
