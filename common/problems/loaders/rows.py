"""Complete a manifest's rows by the settings: their stretches' lengths, and their votes."""

import bisect
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from common.errors import Faults, leave_out
from common.io.manifest import ManifestRow
from common.io.votes import leading_class, no_votes, vote_headings


def with_lengths(rows: Sequence[ManifestRow], stretch_s: float | None) -> list[ManifestRow]:
    """Let a stretch without a length of its own last `stretch_s`, or else until the next begins."""
    offsets_s: dict[Path, list[float]] = {}
    for row in rows:
        if row.offset_s is not None:
            bisect.insort(offsets_s.setdefault(row.file, []), row.offset_s)

    def completed(row: ManifestRow) -> ManifestRow:
        if row.offset_s is None or row.duration_s:
            return row
        if not stretch_s:
            leave_out("Any overlap of stretches: each ends at the next, since no stretch-s is set.")
        later = offsets_s[row.file][bisect.bisect(offsets_s[row.file], row.offset_s) :]
        return replace(row, duration_s=stretch_s or (later[0] - row.offset_s if later else None))

    return list(map(completed, rows))


def with_votes(rows: Sequence[ManifestRow], options: Any, faults: Faults) -> list[ManifestRow]:
    """Label the rows that have votes with their leading class, if shares are to be learnt."""
    headings = dict.fromkeys(heading for row in rows for heading in row.cells)
    if not (options.predicts_shares and (votes := vote_headings(options.votes, headings))):
        return list(rows)
    if len(votes) < 2:
        raise no_votes(headings)
    voted = []
    for row in rows:
        with faults.collecting(row.where):
            voted.append(replace(row, label=leading_class(row.cells, votes), label_column=None))
    return voted
