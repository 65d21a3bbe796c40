"""A file's annotations in its own count of time, and how they are placed in a recording."""

import datetime
import os
import re
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PureWindowsPath
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from common.errors import InputError, assume, leave_out, some, warn
from common.io.channels import eeg_channels, stored_names
from common.io.header import Annotation, Header
from common.io.numbers import DAY_S, EPOCH
from common.io.recording import stem_of

Unit: TypeAlias = Literal["seconds", "hh:mm:ss", "clock", "date", "samples", "steps"]
"""What a file's onsets count. `hh:mm:ss` may be the time since the start, or the wall clock's.

A date is in seconds since 1970. Steps are the rows of a table that has a label for each.
"""

_USUAL_STEPS_S = (1, 2, 3, 4, 5, 10, 15, 20, 30, 60)
_MOST_OFFERED = 4


class Choices(NamedTuple):
    """The user's settings for what a file leaves open."""

    times: str | None = None  # "elapsed" or "clock"
    label_step_s: float | None = None
    cues: tuple[str, ...] = ()
    trigger_mask: int | None = None
    labels: tuple[str, ...] = ()  # those that are asked for
    window_s: float | None = None
    are_numbers: bool = False


@dataclass(frozen=True)
class AnnotationFile:
    """The annotations that one file holds, by recording.

    by_recording: has the names of recordings as its keys, or the one key None for any. An onset
        that the file does not give is NaN.
    zero: the date and time that seconds count from, if the file states one.
    lead_s: by how much its dates are ahead of UTC, if they say.
    counts_from_first: whether times count from the first stored sample. MNE's count from the
        start of the acquisition, which is earlier if the recording was cropped.
    has_flags: whether it has a 0 or a 1 for each stretch of time, where 1 marks an event.
    are_kinds: whether its events are the runs of 1 in several columns of flags.
    has_stages: whether it is a table whose labels are headed as stages of sleep.
    label_column: the heading of the labels, if it is a table with a row for each event.
    other_columns: the further headings that could have been that.
    rows_by_recording: each row on its own, where `by_recording` has joined equal neighbours.
    """

    path: Path
    by_recording: dict[str | None, list[Annotation]]
    lists_every_recording: bool = False
    unit: Unit = "seconds"
    zero: str | None = None
    lead_s: float = 0.0
    has_durations_in_samples: bool = False
    counts_from_first: bool = True
    has_flags: bool = False
    are_kinds: bool = False
    has_stages: bool = False
    steps: dict[str | None, int] = field(default_factory=dict)  # how many each recording has
    label_column: str | None = None
    other_columns: Sequence[str] = ()
    rows_by_recording: dict[str | None, list[Annotation]] | None = None

    def unjoined(self) -> "AnnotationFile":
        """Give each row an annotation of its own, since neighbours may differ in other columns."""
        return replace(self, by_recording=self.rows_by_recording or self.by_recording)

    def as_kinds(self) -> "AnnotationFile":
        """Take each column of flags for a kind of event, and not for a recording."""
        marks = [
            mark._replace(label=name or "")
            for name, own in self.by_recording.items()
            for mark in own
            if mark.label == "1"
        ]
        steps: dict[str | None, int] = {None: max(self.steps.values())}
        return replace(
            self,
            by_recording={None: marks},
            steps=steps,
            has_flags=False,
            are_kinds=True,
            lists_every_recording=False,
        )

    def names_of(self, recording: Path, subject: str | None = None) -> list[str | None]:
        """List the keys that mean a recording. A column of steps may go by number or subject."""
        own = [name for name in self.by_recording if name is None or is_named(recording, name)]
        if self.unit == "steps" and not own:
            for likely in (*re.findall(r"\d+", stem_of(recording))[-1:], subject or ""):
                own = own or [
                    n for n in self.by_recording if str(n).lstrip("0") == likely.lstrip("0")
                ]
        return own

    def of(
        self,
        recording: Path,
        header: Header | None = None,
        choices: Choices = Choices(),  # noqa: B008
        subject: str | None = None,
    ) -> list[Annotation]:
        """List a recording's annotations. With its header, they count seconds from its start."""
        own = self.names_of(recording, subject)
        samples = {each.samples for each in header.channels} if header else set()
        if not own and self.has_flags and samples & set(self.steps.values()):
            return self.as_kinds().of(recording, header, choices)
        if not own and self.unit == "steps":
            raise InputError(
                f"{self.path} has the columns {some([str(name) for name in self.by_recording])}, "
                f"and none is named after {recording.name} or its subject. Head each column with "
                "its recording's name, or give each annotator a file with one column."
            )
        if not own and self.lists_every_recording:
            raise InputError(
                f"{self.path} does not list {recording.name}. Check the manifest's row."
            )
        marks = [mark for name in own for mark in self.by_recording[name]]
        if header is not None and marks:
            placing = _Placing(self, recording, header, choices)
            match self.unit:
                case "seconds":
                    marks = placing.from_zero(marks)
                case "hh:mm:ss" | "clock":
                    marks = placing.from_clock(marks)
                case "date":
                    marks = placing.from_dates(marks)
                case "samples":
                    marks = placing.from_samples(marks)
                case "steps" if choices.cues:
                    marks = placing.from_cues(marks, self.steps[own[0]])
                case "steps":
                    marks = placing.from_steps(marks, self.steps[own[0]])
            marks = self._scored(marks, choices)
        return sorted(marks, key=lambda mark: (np.nan_to_num(mark.onset_s, nan=np.inf), *mark[1:3]))

    def _scored(self, marks: list[Annotation], choices: Choices) -> list[Annotation]:
        """Take away the labels −1 and −2 of a hypnogram, which mark artefacts and unscored time.

        Labels that reach no further above zero than below it are a scale, and not stages.
        """
        if not (self.unit == "steps" or self.has_stages) or choices.are_numbers or choices.cues:
            return marks
        labels = {mark.label for own in self.by_recording.values() for mark in own}
        numbers = [int(label) for label in labels if re.fullmatch(r"-?\d{1,2}", label)]
        if not numbers or min(numbers) < -2 or max(numbers) <= -min(numbers):
            return marks
        if unscored := sorted(labels & {"-1", "-2"} - {*choices.labels}):
            leave_out(f"What {self.path.name} marks as unscored, with {' or '.join(unscored)}.")
        return [mark for mark in marks if mark.label not in unscored]


@dataclass(frozen=True)
class _Placing:
    """One file's annotations and one recording, with a method for each way to count time."""

    file: AnnotationFile
    recording: Path
    header: Header
    choices: Choices

    def from_zero(self, marks: list[Annotation]) -> list[Annotation]:
        """Place seconds that count from a stated moment, such as a scoring file's own start."""
        if self.choices.times == "elapsed":
            return marks
        if not (self.file.zero and self.header.start):
            return marks if self.file.counts_from_first else self._from_acquisition(marks)
        shifted = _moved(marks, _seconds(self.file.zero) - _seconds(self.header.start))
        if self._within(shifted) or not self._within(marks):
            return shifted
        warn(
            f"{self.file.path} starts at {self.file.zero}, but {self.recording.name} at "
            f"{self.header.start}, so none of its annotations would lie in that. They are counted "
            "from the recording's start; --set times=elapsed says that this is right."
        )
        return marks

    def from_clock(self, marks: list[Annotation]) -> list[Annotation]:
        """Place hh:mm:ss, by the one of its two readings that fits."""
        choice = "clock" if self.file.unit == "clock" else self.choices.times
        start_s = self.header.time_of_day_s
        start_s = _seconds(self.header.start) % DAY_S if self.header.start else start_s
        if start_s is None and choice == "clock":
            raise InputError(
                f"{self.file.path} has times of day, but {self.recording.name} does not say when "
                "it began. Give the times in seconds from its start."
            )
        if start_s is None or choice == "elapsed":
            return marks
        by_clock = [
            m._replace(onset_s=round((m.onset_s - start_s + 1) % DAY_S - 1, 6)) for m in marks
        ]
        if choice is None and self._fit(marks):
            if abs(marks[0].onset_s - by_clock[0].onset_s) > 1 and self._fit(by_clock):
                warn(
                    f"The first time in {self.file.path} is {marks[0].onset_s:g} s into "
                    f"{self.recording.name} if it is the time elapsed, and {by_clock[0].onset_s:g} "
                    "s if it is by the clock. It was taken as elapsed. Choose with --set "
                    "times=clock or --set times=elapsed."
                )
            return marks
        if any(mark.onset_s + DAY_S < self.header.duration_s for mark in by_clock):
            raise InputError(
                f"{self.file.path} has times of day that come twice in {self.recording.name}, "
                "which lasts over a day. Add their dates."
            )
        return by_clock if choice or self._fit(by_clock) else marks

    def from_dates(self, marks: list[Annotation]) -> list[Annotation]:
        """Place dates, and keep those within the recording, since one log may serve several."""
        if np.nanmax([mark.onset_s for mark in marks]) < 366 * DAY_S:
            return self._from_acquisition(marks)  # so MNE writes seconds, if it knows no date
        if self.header.start is None:
            raise InputError(
                f"{self.file.path} has dates, but {self.recording.name} does not give its own. "
                "Give the times in seconds from its start."
            )
        zero_s = _seconds(self.header.start)
        local, by_utc = (self._within(_moved(marks, -zero_s - s)) for s in (0, self.file.lead_s))
        if local and by_utc and self.file.lead_s:
            warn(
                f"{self.file.path} has a time zone, and {self.recording.name} has none. Its start "
                "was taken to be in that zone; if it is in UTC, give the times in UTC."
            )
        end_s = self.header.duration_s
        return [
            m._replace(duration_s=min(m.duration_s, end_s - m.onset_s)) for m in local or by_utc
        ]

    def from_samples(self, marks: list[Annotation]) -> list[Annotation]:
        rate_hz = self._rate_hz()
        first = 0 if self.file.counts_from_first else self.header.first_sample
        onsets_s = self.header.times_s(np.array([m.onset_s - first for m in marks]), rate_hz)
        per_second = rate_hz if self.file.has_durations_in_samples else 1
        return [
            mark._replace(onset_s=onset_s, duration_s=mark.duration_s / per_second)
            for onset_s, mark in zip(onsets_s.tolist(), marks, strict=True)
        ]

    def from_steps(self, marks: list[Annotation], count: int) -> list[Annotation]:
        """Place a label for each step. By default the step is the one that fills the time."""
        end_s, step_s = self.header.duration_s, self.choices.label_step_s
        if step_s is None:
            usual = (*_USUAL_STEPS_S, 1 / self._rate_hz())
            fitting = [each for each in usual if abs(count * each - end_s) <= each]
            if len(fitting) != 1:
                raise InputError(
                    f"{self.file.path} has {count:,} labels for the {end_s:g} s of "
                    f"{self.recording.name}, which shows no usual step. Say how long each lasts, "
                    f"with --set label-step-s=SECONDS.{self._offer_of_cues(count)}"
                )
            (step_s,) = fitting
            self._account_for_guess(step_s, count)
        if (blank := count - round(sum(m.duration_s for m in marks))) and not self.file.are_kinds:
            leave_out(f"{blank:,} step(s) without a label in {self.file.path.name}.")
        if count * step_s < end_s - step_s:
            leave_out(f"The end of {self.recording.name} has no labels in {self.file.path.name}.")
        if (count - 1) * step_s > end_s + 1e-6:
            warn(f"{self.file.path} has labels beyond the end of {self.recording.name}.")
        return [
            Annotation(first * step_s, min(n * step_s, end_s - first * step_s), label)
            for first, n, label, _ in marks
            if first * step_s < end_s
        ]

    def from_cues(self, marks: list[Annotation], count: int) -> list[Annotation]:
        """Give the recording's cues their labels from a list, which has one for each."""
        cues = sorted(a[:2] for a in self.header.annotations if a.label in self.choices.cues)
        if len(cues) != count:
            raise InputError(
                f"{self.file.path} has {count:,} labels, but {self.recording.name} has "
                f"{len(cues):,} cue(s) named {' or '.join(self.choices.cues)}. Correct the setting "
                f"'cues'.{self._offer_of_cues(count)}"
            )
        return [
            Annotation(*cue, label)
            for first, n, label, _ in marks
            for cue in cues[int(first) : int(first + n)]
        ]

    def _offer_of_cues(self, count: int) -> str:
        """Name the recording's own annotations of which there are as many as there are labels."""
        counts = Counter(each.label for each in self.header.annotations)
        names = [label for label, own in counts.items() if own == count]
        names = names or ([",".join(counts)] if counts.total() == count else [])
        settings = " or ".join(f"--set cues={shlex.quote(name)}" for name in names[:_MOST_OFFERED])
        return f" If it has a label for each cue, name those, with {settings}." if names else ""

    def _account_for_guess(self, step_s: float, count: int) -> None:
        guess = f"each label of {self.file.path.name} lasts {step_s:g} s"
        window_s, offer = self.choices.window_s, self._offer_of_cues(count)
        if offer or (window_s and step_s in _USUAL_STEPS_S and step_s != window_s):
            unlike = "" if offer else f", and not the {window_s:g} s of window-s"
            warn(
                f"To fill {self.recording.name}, {guess}{unlike}. Confirm or correct that with "
                f"--set label-step-s=SECONDS.{offer}"
            )
        elif step_s in _USUAL_STEPS_S:  # a label for each sample is no guess
            assume(f"That {guess}, so that they fill its recording.")

    def _from_acquisition(self, marks: list[Annotation]) -> list[Annotation]:
        """Place MNE's undated seconds. They include what was cropped if they came from a `Raw`."""
        cropped_s = self.header.first_sample / self._rate_hz()
        shifted = _moved(marks, -cropped_s)
        if not cropped_s or self.choices.times == "elapsed" or min(shifted).onset_s < -1e-3:
            return marks
        if self._fit(marks) and self.choices.times is None:
            warn(
                f"{self.recording.name} starts {cropped_s:g} s into its acquisition. The times in "
                f"{self.file.path} were counted from that, as MNE saves them. If they count from "
                "the first sample, pass --set times=elapsed; --set times=clock says they do not."
            )
        return shifted

    def _rate_hz(self) -> float:
        """Find the rate of the EEG, at which samples are counted."""
        eeg, names = eeg_channels(self.header), stored_names(self.header)
        return self.header.channels[names.index(eeg[0]) if eeg else 0].rate_hz or 1.0

    def _fit(self, marks: Sequence[Annotation]) -> bool:
        return not any(m.onset_s + m.duration_s > self.header.duration_s + 1 for m in marks)

    def _within(self, marks: Sequence[Annotation]) -> list[Annotation]:
        return [
            m for m in marks if m.onset_s + m.duration_s >= 0 and m.onset_s < self.header.duration_s
        ]


def _moved(marks: Sequence[Annotation], by_s: float) -> list[Annotation]:
    return [mark._replace(onset_s=round(mark.onset_s + by_s, 6)) for mark in marks]


def _seconds(iso: str) -> float:
    return (datetime.datetime.fromisoformat(iso).replace(tzinfo=None) - EPOCH).total_seconds()


def is_named(recording: Path, name: str) -> bool:
    """Tell whether a name in a table refers to this recording.

    The name may lack the file's ending. If it gives folders, the recording must lie in those.
    """
    if os.path.isabs(name) and os.path.exists(name):
        return os.path.realpath(name) == os.path.realpath(recording)
    *folders, file = [p.casefold() for p in PureWindowsPath(name).parts if p != ".."] or [""]
    *own_folders, own = (part.casefold() for part in recording.parts)
    is_elsewhere = (
        folders and not PureWindowsPath(name).anchor and own_folders[-len(folders) :] != folders
    )
    return not is_elsewhere and (own == file or own.startswith(f"{file}."))
