"""What differs between two cells or two runs, and whether their scores really do."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from common.errors import InputError, some, suggest, warn
from common.results.ranking import draws_of
from common.results.resampling import resampling_for
from common.results.result_file import CellRecord, RunRecord, name_of
from eegrid.actions.runs import row_of
from eegrid.experiments.experiment import (
    Experiment,
    RankedCell,
    as_typed,
    numbered_experiment,
    read_runs,
)
from eegrid.outcome import Outcome, no_tasks
from eegrid.reporting.verdict import figure
from eegrid.settings import SettingsSource, load_settings


def compare(
    first: int | str, second: int | str, settings: SettingsSource = None, *, experiment: int = 1
) -> Outcome:
    """Compare two cells of an experiment, or two runs.

    Parameters
    ----------
    first, second : int or str
        Two cells, each by its rank in `results` or as "PIPELINE/CLASSIFIER"; or two runs, each by
        its name in `runs` or by its file.
    settings : path or mapping, optional
        A settings file, or its contents. By default SETTINGS.json, if there is one.
    experiment : int, default 1
        For cells: as `results` numbers them; 1 is the latest.

    Returns
    -------
    Outcome
        Its one row of `results` has what `differs`, as two values under each name. For cells it
        also has the first's score minus the second's as `difference`, with the `low` and `high` of
        its 95% interval and a `p_value`. Those are paired, and not corrected for any choice.
    """
    folder = load_settings(settings).results_dir
    by_name = {run.name: run for run in read_runs(folder)}
    one, other = (by_name.get(name_of(Path(str(each)))) for each in (first, second))
    if one and other:
        return _outcome({}, _of_run(one, other), _of_run(other, one), [one.name, other.name], [])
    if one or other:
        raise InputError(f"There is no run '{second if one else first}'. `eegrid runs` lists them.")
    whole = numbered_experiment(folder, experiment)
    cells = [_cell(whole, str(each)) for each in (first, second)]
    ranks = [f"cell {1 + whole.ranked.index(each)}" for each in cells]
    found = _difference(whole, *(each.cell for each in cells))
    said = f"In {whole.title}, {ranks[0]} minus {ranks[1]} is {figure(found['difference'], 4)}"
    if found["low"] is not None:
        said += (
            f" (95% interval {found['low']:.4f} to {found['high']:.4f}; p = {found['p_value']:.2g})"
        )
        said += ". This data cannot tell them apart" * (found["low"] <= 0 <= found["high"])
    verdict = {"title": f"{said}.", "headers": [], "rows": []}
    one_about, other_about = map(_of_cell, cells)
    if cells[0].cell.key != cells[1].cell.key and _as_written(cells[0].cell) == _as_written(
        cells[1].cell
    ):
        one_about["their code"], other_about["their code"] = (
            f"as on {c.run.finished[:19]}" for c in cells
        )
    return _outcome(found, one_about, other_about, ranks, [verdict])


def _cell(experiment: Experiment, wanted: str) -> RankedCell:
    ranked = experiment.ranked
    if wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(ranked):
        return ranked[int(wanted) - 1]
    by_age = sorted(ranked, key=lambda each: each.run.finished)
    named = {f"{each.cell.pipeline}/{each.cell.classifier}": each for each in by_age}
    if wanted not in named:
        hint = suggest(wanted, named) if "/" in wanted else "Give a rank, or PIPELINE/CLASSIFIER."
        raise InputError(f"There is no cell or run '{wanted}' among {len(ranked)} cell(s). {hint}")
    if (count := sum(f"{r.cell.pipeline}/{r.cell.classifier}" == wanted for r in ranked)) > 1:
        warn(
            f"{wanted} has {count} versions, of which this is the latest. Give a rank for another."
        )
    return named[wanted]


def _difference(experiment: Experiment, one: CellRecord, other: CellRecord) -> dict[str, Any]:
    scoring = experiment.problem.scoring
    rows = [each.rows for each in one.held_out.values()]
    resampling = resampling_for(rows, by_class=scoring.goes_by_labels)
    draws = -np.diff(draws_of(scoring, resampling, [one.held_out, other.held_out]), axis=0)
    draws -= one.price - other.price
    found = [draws[0, 0], np.nan, np.nan, np.nan]
    if resampling.degrees_of_freedom:
        found[1:] = np.ravel(
            [*resampling.interval(draws, -np.inf, np.inf), resampling.p_values(draws)]
        )
    names = "difference", "low", "high", "p_value"
    return {n: None if np.isnan(v) else float(v) for n, v in zip(names, found, strict=True)}


def _as_written(cell: CellRecord) -> dict[str, Any]:
    return {
        "pipeline": cell.pipeline,
        "its steps": cell.pipeline_expression,
        "classifier": cell.classifier,
        "its parameters": cell.classifier_expression,
    }


def _of_cell(ranked: RankedCell) -> dict[str, Any]:
    cell, rank, run = ranked.cell, ranked.rank, ranked.run
    scores = {"score": rank.score, **rank.measures}
    about = {
        "scope": cell.scope,
        "seconds": round(cell.seconds, 2),
        "run": run.name,
        "note": run.note,
    }
    return _as_written(cell) | {n: figure(v, 4) for n, v in scores.items()} | about | run.versions


def _of_run(run: RunRecord, other: RunRecord) -> dict[str, Any]:
    """Describe a run, with the cells that the other lacks, or has with another outcome."""
    row = row_of(run)
    keys = {(cell.pipeline, cell.classifier): cell.key for cell in other.cells}
    names = {(cell.pipeline, cell.classifier): cell.key for cell in run.cells}
    alone = [" with ".join(each) for each in names if each not in keys]
    changed = [" with ".join(each) for each, key in names.items() if keys.get(each, key) != key]
    return {
        **{name: row[name] for name in ("finished", "note", "state", "score_name", "cells")},
        "leader": f"{row['pipeline']} with {row['classifier']}",
        "its score": figure(row["score"], 4),
        "cells of its own": some(alone),
        "cells computed differently": some(changed) if run.finished > other.finished else "",
        **run.settings,
        "problem": run.problem,
        "split": run.split,
        **run.options,
        **{
            f"signals, labels or order of {target}": own[:8] for target, own in run.contents.items()
        },
        **run.versions,
    }


def _outcome(
    row: dict[str, Any],
    one: Mapping[str, Any],
    other: Mapping[str, Any],
    headers: list[str],
    more: list[dict[str, Any]],
) -> Outcome:
    pairs = {name: [one.get(name), other.get(name)] for name in {**one, **other}}
    differs = {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}
    rows = [
        [name, *("–" if v in (None, "", []) else as_typed(v) for v in pair)]
        for name, pair in differs.items()
    ]
    table = {
        "title": "What differs" if rows else "Nothing differs.",
        "headers": ["", *headers],
        "rows": rows,
    }
    return Outcome([row | {"differs": differs}], no_tasks(), tables=[table, *more])
