"""A record, beside the results, of the cell and the run behind each file of predictions."""

import contextlib
import datetime
import json
import uuid
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from common.errors import StorageError, warn
from common.io.atomic import write_bytes
from common.model_files.model_file import ModelCard
from common.results.result_file import RunRecord
from eegrid.experiments.experiment import options_of, read_runs

_FOLDER = "submissions"


def stored_runs(results: Path) -> list[RunRecord]:
    """Read the runs that a submission may come from. Damaged ones are passed over in silence."""
    with warnings.catch_warnings(action="ignore"):
        return read_runs(results)


def record_submission(
    results: Path, runs: Sequence[RunRecord], card: ModelCard, files: Sequence[Path]
) -> str | None:
    """Note what made some files, and name the last run that scored that cell with its settings."""
    wanted = card.pipeline, card.classifier, card.classifier_expression
    scored = [
        run
        for run in runs
        if (run.problem, run.split) == (card.problem, card.split)
        and any((c.pipeline, c.classifier, c.classifier_expression) == wanted for c in run.cells)
        and all(card.options.get(n) in (v, None) or not v for n, v in options_of(run).items())
    ]
    record = {
        "made": datetime.datetime.now(datetime.UTC).isoformat(),
        "files": list(map(str, files)),
        "run": scored[-1].name if scored else None,
        **{name: getattr(card, name) for name in ("pipeline", "classifier")},
        **{name: getattr(card, name) for name in ("pipeline_expression", "classifier_expression")},
    }
    try:
        write_bytes(results / _FOLDER / f"{uuid.uuid4().hex}.json", json.dumps(record).encode())
    except StorageError as error:
        warn(f"The predictions are written, but not their record. {error}")
    return scored[-1].name if scored else None


def read_submissions(results: Path) -> list[dict[str, Any]]:
    """Read the records, oldest first."""
    records = []
    for path in results.glob(f"{_FOLDER}/*.json"):
        with contextlib.suppress(OSError, ValueError, TypeError, KeyError, IndexError):
            record = json.loads(path.read_bytes())
            about = {
                name: str(record[name] or "") for name in ("made", "run", "pipeline", "classifier")
            }
            records.append(about | {"file": str(record["files"][0])})
    return sorted(records, key=lambda record: record["made"])
