"""What some data shows of its kind, by which loaders can tell whether it is theirs."""

import contextlib
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from common.errors import Faults, InputError
from common.io.annotations.files import holds_annotations, read_annotations
from common.io.annotations.pairs import edge_of
from common.io.epochs import examine_epochs, may_hold_epochs
from common.io.examining import examined
from common.io.labelled import list_labelled
from common.io.manifest import ManifestRow
from common.io.readers import open_recording
from common.io.triggers import with_triggers

_MOST_RECORDINGS_OPENED = 3


class Fit(NamedTuple):
    """How sure a loader is that some data is its own, from 1 to 10, and what it takes that for."""

    certainty: int
    holds: str


class Clues:
    """A look at some data. Each clue is gathered when it is first needed, and no fault counts."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @cached_property
    def rows(self) -> list[ManifestRow]:
        with contextlib.suppress(InputError):
            return list_labelled(self.path, {}, None, Faults())
        return []

    @property
    def names_annotations(self) -> bool:
        return any(row.annotations for row in self.rows)

    @property
    def labels_recordings(self) -> bool:
        return not self.names_annotations and any(row.label for row in self.rows)

    @cached_property
    def has_epochs(self) -> bool:
        files = [row.file for row in self.rows if may_hold_epochs(row.file)]
        either = [file for file in files if file.suffix.lower() in (".set", ".mat", ".npy")]
        with contextlib.suppress(InputError):
            opened = either[:_MOST_RECORDINGS_OPENED]
            return len(files) > len(either) or any("epochs" in examine_epochs(f) for f in opened)
        return False

    @cached_property
    def annotation_labels(self) -> set[str]:
        """The labels among the annotations of the first few recordings."""
        rows = [row for row in self.rows if row.annotations] or self.rows
        labels: set[str] = set()
        for path in {
            p for row in rows[:_MOST_RECORDINGS_OPENED] for p in row.annotations or [row.file]
        }:
            with contextlib.suppress(InputError):
                if self.names_annotations and holds_annotations(path):
                    found = [m for own in read_annotations(path).by_recording.values() for m in own]
                else:
                    header = examined(open_recording(path))
                    triggers = with_triggers(header, None).triggers[: not header.has_events]
                    found = [*header.annotations, *header.markers]
                    found += [event for each in triggers for event in each.events]
                labels |= {edge_of(each.label)[0].strip() for each in found}
        return labels
