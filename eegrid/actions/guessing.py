"""Name the problem that fits some data, for a user who has named none."""

import contextlib
import warnings
from collections.abc import Sequence
from pathlib import Path

from common.errors import Faults, InputError
from common.io.annotations.files import holds_annotations, read_annotations
from common.io.annotations.pairs import edge_of
from common.io.epochs import examine_epochs, may_hold_epochs
from common.io.examining import examined
from common.io.labelled import list_labelled
from common.io.manifest import ManifestRow
from common.io.readers import open_recording
from grading.cork import cork_recordings
from ms_rocket.bursts.problem import Bursts
from seizure.events.problem import SeizureEvents

_MOST_RECORDINGS_OPENED = 3

_WHAT_FITS = {
    "trials": "epochs, or recordings with annotated trials",
    "labels": "recordings with one label each",
    "seizure-events": "recordings with annotated seizures",
    "bursts": "recordings with annotated bursts",
    "grading": "graded neonatal recordings",
}


def refuse_if_another_problem_fits(data: Path) -> None:
    """Say which problem the data is for, if it holds no clips for the default one."""
    with warnings.catch_warnings(action="ignore"):  # the run with that problem will give them
        problem = None if _holds_clips(data) else _guess(data)
    if problem:
        raise InputError(
            f"{data} holds {_WHAT_FITS[problem]}, and not the competition's clips that the default "
            f"problem takes. Pass --problem {problem}."
        ) from None


def _holds_clips(data: Path) -> bool:
    return any(data.glob("*_segment_*.mat")) or any(data.glob("*/*_segment_*.mat"))


def _guess(data: Path) -> str | None:
    faults = Faults()  # they too can wait for that run
    with contextlib.suppress(InputError):
        if cork_recordings(data, None, faults):
            return "grading"
        rows = list_labelled(data, {}, None, faults)
        if any(may_hold_epochs(row.file) and row.file.suffix.lower() != ".set" for row in rows):
            return "trials"
        annotated = [row for row in rows if row.annotations]
        if not annotated and any(row.label for row in rows):
            return "labels"
        return _by_annotations(
            (annotated or rows)[:_MOST_RECORDINGS_OPENED], is_named=bool(annotated)
        )
    return None


def _by_annotations(rows: Sequence[ManifestRow], *, is_named: bool) -> str | None:
    labels: set[str] = set()
    for path in {path for row in rows for path in row.annotations or [row.file]}:
        if path.suffix.lower() == ".set" and "epochs" in examine_epochs(path):
            return "trials"
        with contextlib.suppress(InputError):
            if is_named and holds_annotations(path):
                found = [m for own in read_annotations(path).by_recording.values() for m in own]
            else:
                header = examined(open_recording(path))
                found = [*header.annotations, *header.markers]
            labels |= {edge_of(each.label)[0].strip() for each in found}
    for problem in (SeizureEvents, Bursts):
        if any(map(problem.vocabulary.is_event, labels)):
            return problem.name
    if labels == {""}:  # intervals without labels are events of one kind
        return "seizure-events"
    return "trials" if labels or is_named else None
