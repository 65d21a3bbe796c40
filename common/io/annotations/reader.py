"""Give each recording the annotations that its row names."""

from collections.abc import Collection, Sequence
from pathlib import Path

from common.errors import InputError, assume, leave_out, some, warn
from common.io.annotations.files import read_annotations
from common.io.annotations.names import matching
from common.io.annotations.origins import AnnotationFile, Choices, is_named
from common.io.columns import find_heading, text_of
from common.io.header import Annotation
from common.io.recording import Recording


class AnnotationReader:
    """A reader of the annotations that a manifest names, which reads each file only once.

    `heading` names the column that is to give the labels, in the tables that have it.
    """

    def __init__(self, encoding: str | None, choices: Choices, heading: str | None = None) -> None:
        self._encoding, self._choices, self._heading = encoding, choices, heading
        self._files: dict[Path, AnnotationFile] = {}
        self._placed: dict[Path, dict[Path, int]] = {}  # how many went to each recording

    def read(self, recording: Recording, path: Path) -> Sequence[Annotation]:
        """Read what a file says of a recording, in seconds from its start. It may be its own."""
        if path == recording.path:
            return self._own(recording)
        if path not in self._files:
            file = read_annotations(path, self._encoding, self._choices.trigger_mask)
            if file.label_column and file.other_columns and not self._heading:
                assume(
                    f"That the labels of {path.name} are under '{file.label_column}', and not "
                    f"under {some([repr(each) for each in file.other_columns])}."
                )
            self._files[path] = file
            if self.relabels(path):
                self._files[path] = file.unjoined()
        marks = self._files[path].of(
            recording.path, recording.header, self._choices, recording.listed.subject
        )
        if self._choices.cues and self._files[path].unit != "steps":
            leave_out(f"The setting 'cues' for {path.name}, which has times of its own.")
        self._placed.setdefault(path, {})[recording.path] = len(marks)
        return marks

    def _own(self, recording: Recording) -> list[Annotation]:
        """List a file's own events. Its other channels of codes add the labels that those lack."""
        marks = list(recording.header.annotations)
        for triggers in recording.header.triggers:
            where = f"the channel '{triggers.channel}' of {recording.path.name}"
            asked, present = self._choices.labels, {mark.label for mark in marks}
            if triggers.channel in asked:  # a line of its own for a class
                marks += [each._replace(label=triggers.channel) for each in triggers.events]
            elif not triggers.are_annotations:
                lacking = {name for name in asked if not matching(name, present)}
                marks += (found := [each for each in triggers.events if each.label in lacking])
                if others := len(triggers.events) - len(found):
                    leave_out(f"{others:,} event(s) in {where}, since it has others elsewhere.")
                if not found:
                    continue
            if triggers.omissions:
                leave_out(f"In {where}: {'; '.join(triggers.omissions)}.")
            if triggers.sums:
                warn(
                    f"In {where}, {triggers.sums:,} event(s) begin while another code is on, and "
                    "are named by the sum of both. Choose the bits that count, as with --set "
                    "trigger-mask=255."
                )
        return sorted(marks, key=lambda mark: mark.onset_s)

    def labelled(self, recording: Recording, path: Path) -> Sequence[Annotation]:
        """Read annotations as `read` does, but take their labels from the named column."""
        marks = self.read(recording, path)
        heading = (
            marks and self.relabels(path) and find_heading(self._heading or "", marks[0].cells)
        )
        return (
            [m._replace(label=text_of(m.cells[heading]) or "n/a") for m in marks]
            if heading
            else marks
        )

    def relabels(self, path: Path) -> bool:
        """Return whether another column is named than the one that gave a file's labels."""
        return bool(
            self._heading and not find_heading(self._heading, [self.label_column(path) or ""])
        )

    def label_column(self, path: Path) -> str | None:
        """Name the column that gave the labels of a file that has been read, if any did."""
        return self._files[path].label_column if path in self._files else None

    def has_flags(self, path: Path) -> bool:
        return path in self._files and self._files[path].has_flags

    def account_for_rows(self, listed: Collection[Path]) -> None:
        """Name the rows that went to no recording, or to several. `listed` has all recordings."""
        for path, placed in self._placed.items():
            file = self._files[path]
            if file.unit == "date":
                _account_for_dates(file, placed)
            elif (
                None in file.by_recording and len(placed) > 1 and not path.name.startswith("task-")
            ):
                warn(f"{path} has no column 'file', so its rows go to several recordings.")
            strays = [
                f"'{name}'"
                for name, marks in file.by_recording.items()
                if name
                and marks
                and file.unit != "steps"
                and not any(is_named(each, name) for each in listed)
            ]
            if strays:  # a data set's own summary lists files that the user may not have
                say = leave_out if file.lists_every_recording else warn
                say(f"{path} has rows for {some(strays)}, but no such recording is listed.")


def _account_for_dates(file: AnnotationFile, placed: dict[Path, int]) -> None:
    rows = sum(
        len(file.by_recording[n]) for n in {n for path in placed for n in file.names_of(path)}
    )
    names = some([path.name for path in placed])
    if rows and not any(placed.values()):
        raise InputError(
            f"No date in {file.path} lies within {names}. Compare them with the start that "
            "`eegrid inspect` shows, or give the times in seconds."
        )
    if (outside := rows - sum(placed.values())) > 0:
        warn(f"{file.path} has {outside} row(s) with dates outside {names}, which were left out.")
