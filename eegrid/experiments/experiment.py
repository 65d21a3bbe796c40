"""Experiments: runs that held out the same rows of the same data, and so can be compared."""

import dataclasses
import json
from collections import Counter
from collections.abc import Container, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from common.cache.libraries import version
from common.errors import InputError, blaming, some, warn
from common.hashing import digest
from common.model_files import pickles
from common.problems.problem import Problem
from common.results.charts import ReportTable
from common.results.findings import Findings
from common.results.held_out import HeldOut
from common.results.ranking import Rank, Ranking, rank_cells
from common.results.result_file import PATTERN, CellRecord, RunRecord, is_foreign, read_result
from common.results.stand_ins import folds_done
from eegrid.grids.ensembles import SELECTION_NAME
from eegrid.names import catalogue

_FEWEST_FOLDS_OF_STACK = 4
_SEES_ACROSS = {
    "past": "a step sees the earlier ones, which tell where in the recording an example lies",
    "recording": "a step sees the whole recording, and so both sides at once",
}
_FLATTERING_STACK = (
    "probably too good: with so few folds, an ensemble's weights are swayed by its held-out rows"
)


@dataclass(frozen=True, eq=False)
class RankedCell:
    """A cell, the latest run that scored it, and its rank."""

    cell: CellRecord
    run: RunRecord  # the latest that scored the cell
    rank: Rank

    def row(self) -> dict[str, Any]:
        names = {"pipeline": self.cell.pipeline, "classifier": self.cell.classifier}
        searched = {"best_params": self.cell.best_params} if self.cell.best_params else {}
        about = {"seconds": self.cell.seconds, "scope": self.cell.scope, **searched}
        return {**names, **dataclasses.asdict(self.rank), **about}


class Experiment:
    """One ranking over all cells of some runs, given oldest first. A cell counts once."""

    def __init__(self, problem: Problem, runs: list[RunRecord]) -> None:
        self.problem = problem
        self.runs = runs
        self.ranked: list[RankedCell] = []
        self.ranking: Ranking | None = None
        latest = latest_cells(runs)
        self.dropped = dropped_cells(runs, {cell.key for cell, _ in latest})
        if latest:
            self.ranking = rank_cells(
                problem.scoring,
                [cell.held_out for cell, _ in latest],
                dropped=[cell.held_out for cell in self.dropped],
                prices=[cell.price for cell, _ in latest],
            )
            for at in self.ranking.order:
                cell, run = latest[at]
                self.ranked.append(
                    RankedCell(cell, run, _with_caution(cell, self.ranking.ranks[at]))
                )

    def rows(self) -> list[dict[str, Any]]:
        """List the cells, the best first. The leader's row also says what to expect of it."""
        chosen = self.ranking and self.ranking.chosen
        rows = [each.row() | {"chosen": None} for each in self.ranked]
        repeats = Counter((row["pipeline"], row["classifier"]) for row in rows)
        for row, each in zip(rows, self.ranked, strict=True):
            if repeats[row["pipeline"], row["classifier"]] > 1:  # versions of an edited cell
                row["finished"] = each.run.finished
        return [rows[0] | {"chosen": chosen}, *rows[1:]] if rows else []

    @property
    def findings(self) -> Findings:
        """What is known beyond the rows. Of each kind of check, the latest counts."""
        assert self.ranking is not None
        checks = {name: value for run in self.runs for name, value in run.checks.items()}
        return dataclasses.replace(self.ranking.findings, **checks, unfinished=self._unfinished())

    def _unfinished(self) -> list[dict[str, Any]]:
        """List the dropped cells, and those that the last run has not tried."""
        folds = {(c.pipeline, c.classifier): folds_done(c.held_out) for c in self.dropped}
        ranked = {(each.cell.pipeline, each.cell.classifier) for each in self.ranked}
        untried = {(p, c): 0 for p, c in self.runs[-1].untried if (p, c) not in (*ranked, *folds)}
        return [
            {"pipeline": p, "classifier": c, "state": "dropped" if n else "untried", "folds": n}
            for (p, c), n in (folds | untried).items()
        ]

    @cached_property
    def title(self) -> str:
        return title_of(self.runs[-1])

    def by_name(self) -> dict[str, dict[str, HeldOut]]:
        ranked = enumerate(self.ranked, start=1)
        return {f"{n}. {r.cell.pipeline}, {r.cell.classifier}": r.cell.held_out for n, r in ranked}

    def tables(self) -> list[ReportTable]:
        searches = [_search_table(each.cell) for each in self.ranked if each.cell.best_params]
        own = self.problem.scoring.tables(self.by_name()) if self.ranked else ()
        return [*own, *searches[:1]]

    @property
    def failures(self) -> list[dict[str, str]]:
        """Each cell's last failure, unless the cell has succeeded since."""
        failed: dict[tuple[str, str], dict[str, str]] = {}
        for run in self.runs:
            for cell in run.cells:
                failed.pop((cell.pipeline, cell.classifier), None)
            failed |= {(row["pipeline"], row["classifier"]): row for row in run.failures}
        return list(failed.values())


def _search_table(cell: CellRecord) -> ReportTable:
    """Count how many folds' searches have chosen each set of parameters."""
    folds = (fold for own in cell.best_params.values() for fold in own)
    counts = Counter(", ".join(f"{name}={v}" for name, v in fold.items()) for fold in folds)
    rows = [[chosen, str(count)] for chosen, count in counts.most_common()]
    title = f"What the search of {cell.classifier} chose, with {cell.pipeline}"
    return ReportTable(title, ["parameters", "folds"], rows)


def _with_caution(cell: CellRecord, rank: Rank) -> Rank:
    """Mark a cell that sees across a fold's sides, and a stack of few folds.

    Such a stack learns from models that were trained on its held-out rows.
    """
    if rank.caution and cell.scope != "example":
        return dataclasses.replace(rank, caution=f"{rank.caution}, and {_SEES_ACROSS[cell.scope]}")
    learns = cell.classifier.startswith("stack") or _is_selection(cell)
    if rank.caution or len(cell.members) < 2 or not learns:
        return rank
    folds = (len(np.unique(each.rows.folds)) for each in cell.held_out.values())
    is_flattered = any(1 < count < _FEWEST_FOLDS_OF_STACK for count in folds)
    return dataclasses.replace(rank, caution=_FLATTERING_STACK) if is_flattered else rank


def _is_selection(cell: CellRecord) -> bool:
    return bool(cell.members and SELECTION_NAME.fullmatch(cell.classifier))


def latest_cells(runs: list[RunRecord]) -> list[tuple[CellRecord, RunRecord]]:
    """List each cell once, with the last run that scored it.

    An upgrade changes a cell's key. It is still the same cell if it predicts the same. What a run
    that ran out of time has selected from its cells gives way to the next such selection.
    """
    last_to_select = {c.classifier: run for run in runs for c in run.cells if _is_selection(c)}
    by_key = {
        (c.key, c.pipeline, c.classifier): (c, run)
        for run in runs
        for c in run.cells
        if not (run.state == "out of time" and _is_selection(c))
        or last_to_select[c.classifier] is run
    }
    versions: dict[tuple[str, ...], list[tuple[CellRecord, RunRecord]]] = {}
    for key, (cell, run) in by_key.items():
        own = versions.setdefault(
            (*key[1:], cell.pipeline_expression, cell.classifier_expression), []
        )
        same = next((at for at, (other, _) in enumerate(own) if _predict_alike(cell, other)), None)
        if same is None:
            own.append((cell, run))
        elif own[same][1].finished <= run.finished:
            own[same] = cell, run
    return [each for own in versions.values() for each in own]


def dropped_cells(runs: list[RunRecord], whole: Container[str]) -> list[CellRecord]:
    """List each cell once that a budget has dropped, unless its key is among the `whole` ones."""
    return list({c.key: c for run in runs for c in run.dropped if c.key not in whole}.values())


def _predict_alike(one: CellRecord, other: CellRecord) -> bool:
    """Compare two cells' predictions, but for the rounding in which processors differ."""
    pairs = zip(one.held_out.values(), other.held_out.values(), strict=True)
    return all(
        a.probabilities.shape == b.probabilities.shape
        and np.allclose(a.probabilities, b.probabilities, rtol=0, atol=1e-9)
        for a, b in pairs
    )


def read_runs(folder: Path) -> list[RunRecord]:
    """Read all runs, oldest first."""
    runs = []
    for path in folder.glob(PATTERN):
        try:
            runs.append(read_result(path))
        except InputError as error:
            warn(f"Left out of the ranking: {error}")
    return sorted(runs, key=lambda run: run.finished)


def read_experiments(folder: Path) -> list[list[RunRecord]]:
    """Read each experiment's runs, oldest first. The experiment that ran last comes first."""
    experiments: dict[str, list[RunRecord]] = {}
    for run in reversed(read_runs(folder)):
        experiments.setdefault(_design(run), []).insert(0, run)
    if not experiments:
        raise InputError(f"There are no results in {folder}. Run `eegrid cv` first.")
    return list(experiments.values())


def numbered_experiment(folder: Path, number: int) -> "Experiment":
    """Rank the experiment that `eegrid results` gives this number; 1 is the latest."""
    experiments = read_experiments(folder)
    if not 1 <= number <= len(experiments):
        raise InputError(
            f"There is no experiment {number}: {folder} holds {len(experiments)}. "
            "`eegrid results` numbers them."
        )
    return experiment_of(experiments[number - 1])


def runs_like(folder: Path, design: str) -> list[RunRecord]:
    """Read the runs of one experiment, which is known by what `design_of` gives."""
    return [run for run in read_runs(folder) if _design(run) == design]


def design_of(
    problem: str, split: str, options: Mapping[str, Any], contents: Mapping[str, str]
) -> str:
    """Digest all that must be equal for runs to be ranked together."""
    return digest(json.dumps([problem, split, _that_count(options), contents], sort_keys=True))


def _design(run: RunRecord) -> str:
    return design_of(run.problem, run.split, run.options, run.contents)


def title_of(run: RunRecord) -> str:
    """Name a run's experiment as no other is named: what was done to which data, and a digest."""
    settings = f", with {own}" if (own := own_settings(run)) else ""
    return f"{run.problem} on {data_of(run)}, split {run.split}{settings} ({_design(run)[:6]})"


def data_of(run: RunRecord) -> str:
    """Name a run's data by the last two parts of its path."""
    return "a Dataset" if run.data.startswith("<") else "/".join(Path(run.data).parts[-2:])


def own_settings(run: RunRecord) -> str:
    """List those of a run's settings that are not its problem's defaults."""
    defaults = catalogue.problem_class(run.problem)().options.described()
    given = sorted(options_of(run).items())
    return " ".join(f"{n}={as_typed(value)}" for n, value in given if value != defaults.get(n))


def as_typed(value: Any) -> str:
    """Write a setting's value about as one would on the command line."""
    if isinstance(value, dict):
        return ",".join(f"{k}={v}" if isinstance(v, str) else str(k) for k, v in value.items())
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def options_of(run: RunRecord) -> dict[str, Any]:
    return _that_count(run.options)


def _that_count(options: Mapping[str, Any]) -> dict[str, Any]:
    """Keep the settings that have a value, since older runs have fewer.

    The covariates are left out, since they change no cell.
    """
    return {
        name: value for name, value in options.items() if value is not None and name != "covariates"
    }


def experiment_of(runs: list[RunRecord]) -> Experiment:
    with blamed(runs):
        return Experiment(problem_of(runs[-1]), runs)


def blamed(runs: list[RunRecord]) -> AbstractContextManager[None]:
    """Call some stored runs damaged if their use fails."""
    names = some([run.name for run in runs])
    which = f"One of the runs {names}" if runs[1:] else runs[0].title
    return blaming(which, "Take its file out of the results' folder, and run its grid again.")


def problem_of(run: RunRecord, options: Mapping[str, Any] | None = None) -> Problem:
    """Set up a run's problem again. With `options` in place of its own, it is to fold data too."""
    chosen, split = dict(run.options if options is None else options), run.split
    if "score" in run.pickles and chosen.get("score") == run.options.get("score"):
        chosen["score"] = _restored(run, "score")
    if "split" in run.pickles and options is not None:
        split = _restored(run, "split") or split
    return catalogue.problem(run.problem, chosen, split)


def _restored(run: RunRecord, name: str) -> Any:
    cause = f"it needs Python {run.versions['python']}"
    if not run.holds_code or run.versions["python"] == version("python"):
        if is_foreign(run.pickles[name]):
            pickles.warn_of_pickle(run.title, [f"its {name}"])
        try:
            return pickles.loads(run.pickles[name])
        except Exception as error:  # it may need a library that has gone
            cause = str(error)
    warn(
        f"The {name} of the run of {run.finished[:16]} cannot be loaded ({cause}), "
        "so it is not used."
    )
    return None
