"""What all problems on recordings share: from a manifest to a Dataset of windows."""

import codecs
import dataclasses
import statistics
from abc import abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import AfterValidator

from common.data.dataset import Examples, Source
from common.data.timeline import Timeline
from common.data.windows import Windows
from common.errors import Faults, InputError, chosen, suggest, warn
from common.hashing import digest
from common.io.files import Examine, Surveyor
from common.io.folders import list_recordings
from common.io.header import checked_unit
from common.io.manifest import COLUMNS, Listed
from common.io.readers import describe
from common.io.recording import Recording, examine
from common.io.signal import Signal
from common.options import CommaNames, Names, Options, Positive
from common.pipeline import Array, Pipeline
from common.problems.base import Problem, Target


def _known_columns(columns: dict[str, str]) -> dict[str, str]:
    for role in sorted(columns.keys() - COLUMNS.keys()):
        raise ValueError(f"a manifest has no column '{role}'. {suggest(role, COLUMNS)}")
    return columns


def _known_encoding(name: str) -> str:
    try:
        b"a".decode(name, "ignore")
    except LookupError:
        raise ValueError("it must name a code page, such as cp1250") from None
    return codecs.lookup(name).name


class RecordingOptions(Options):
    """rate, unit: for files that give none.
    channel: the channels or pairs to use.
    columns: the manifest's own headings, by the column that each stands for.
    encoding: the code page of tables that are not Unicode.
    resample_to: the rate at which the steps work; by default the commonest among the recordings.
    """

    of_files: ClassVar[tuple[str, ...]] = ("rate", "unit", "columns", "encoding")
    free_of_model: ClassVar[tuple[str, ...]] = (*of_files, "channel")

    rate: Positive | None = None
    unit: Annotated[str, AfterValidator(checked_unit)] | None = None
    channel: CommaNames = []
    columns: Annotated[dict[str, str], AfterValidator(_known_columns)] = {}
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    resample_to: Positive | None = None


class IntervalOptions(RecordingOptions):
    """label: the annotations to detect.
    annotators: an event is what any of them marked, or only what all of them did.
    """

    label: Names = []
    annotators: Literal["union", "consensus"] = "union"


@dataclass(frozen=True, eq=False)
class Labelled:
    """Windows with their labels, as `Examples` has them. `truth` goes into its `content`."""

    windows: Source
    labels: Array
    trainable: Array
    scored: Array
    timeline: Timeline
    truth: str


class RecordingsProblem(Problem):
    options_class: ClassVar[type[RecordingOptions]] = RecordingOptions
    splits: ClassVar[tuple[str, ...]] = ("subjects",)
    target_class: ClassVar[type["RecordingsTarget"]]
    labelled_by: ClassVar[str] = "a label"
    unlabelled_examples = "a row without a label or annotations to the manifest"

    def targets(
        self, data: Path, files: Surveyor, subjects: Sequence[str], *, for_model: str | None = None
    ) -> list[Target]:
        faults = Faults()
        rows = self.listed(data, faults)
        if subjects:
            kept = chosen(list(dict.fromkeys(r.subject for r in rows if r.subject)), subjects, data)
            rows = [row for row in rows if row.subject in kept]
        if for_model:  # it predicts the rows without labels, or all if there are no such rows
            if self.split == "recordings":
                rows = [row for row in rows if row.subject == for_model] or rows
            rows = [row for row in rows if not self.is_labelled(row)] or rows
            rows = [dataclasses.replace(row, label=None, annotations=()) for row in rows]
        pools: dict[str, list[Recording]] = {}
        surveyed = files.survey_large([(row.file, self.examiner(row)) for row in rows])
        for recording in examine(
            rows, surveyed, faults, rate_hz=self.options.rate, unit=self.options.unit
        ):
            is_personal = self.split == "recordings" and recording.listed.subject
            name = str(recording.listed.subject) if is_personal else Target.EVERYONE
            pools.setdefault(name, []).append(recording)
        targets = [self.target_class(self, name, pool) for name, pool in pools.items()]
        for target in targets:
            target.check(faults)
        faults.check()
        return list(targets)

    def listed(self, data: Path, faults: Faults) -> list[Listed]:
        return list_recordings(data, self.options.columns, self.options.encoding, faults)

    def examiner(self, row: Listed) -> Examine:
        return describe

    def is_labelled(self, row: Listed) -> bool:
        return row.label is not None


class RecordingsTarget(Target):
    """A subclass cuts one recording into windows, and labels them."""

    def __init__(self, problem: RecordingsProblem, name: str, recordings: list[Recording]) -> None:
        self.name, self.problem, self.options = name, problem, problem.options
        self.recordings = recordings
        self.known = [each for each in recordings if problem.is_labelled(each.listed)]
        self._examples: dict[Hashable, Examples] = {}
        self._unlabelled: dict[Hashable, tuple[Source, ...]] = {}

    @abstractmethod
    def check(self, faults: Faults) -> None:
        """Called first. It adds to `faults` whatever is wrong with any of the recordings."""

    @abstractmethod
    def windows(self, recording: Recording, variant: Hashable) -> Windows: ...

    @abstractmethod
    def label(self, recording: Recording, variant: Hashable) -> Iterable[Labelled]: ...

    @abstractmethod
    def classes(self) -> tuple[str, ...]: ...

    def variant(self, pipeline: Pipeline) -> Hashable:
        """What of a pipeline decides how the recordings are cut."""
        return None

    def settled_options(self) -> dict[str, object]:
        """What the data decided, which a model must find in new data as well."""
        return {}

    def for_fit(self) -> dict[str, object]:
        """As `Examples` has it."""
        return {}

    def usual_rate_hz(self, signals: Mapping[Recording, Signal]) -> float:
        """The one that was asked for, or the commonest among the labelled recordings."""
        deciding = [signals[each] for each in self.known or signals if each in signals]
        asked: float | None = self.options.resample_to
        return asked or statistics.mode([signal.rate_hz for signal in deciding] or [0.0])

    def group(self, recording: Recording) -> tuple[str, str]:
        """The kind of the groups, and this recording's."""
        return "subjects", str(recording.listed.subject)

    def labelled(self, pipeline: Pipeline) -> Examples:
        if pipeline.gen_ictal:
            raise InputError(
                f"gen_ is for the problem seizure, not {self.problem.name}. Leave it out."
            )
        if (variant := self.variant(pipeline)) not in self._examples:
            self._examples[variant] = self._gathered(variant)
        return self._examples[variant]

    def unlabelled(self, pipeline: Pipeline) -> tuple[Source, ...]:
        if (variant := self.variant(pipeline)) not in self._unlabelled:
            faults, sources = Faults(), []
            for recording in (each for each in self.recordings if each not in self.known):
                with faults.collecting(recording.listed.where):
                    sources.append(self.windows(recording, variant))
            faults.check()
            self._unlabelled[variant] = tuple(sources)
        return self._unlabelled[variant]

    def _gathered(self, variant: Hashable) -> Examples:
        if not self.known:
            whose = "" if self.name == Target.EVERYONE else f" of {self.name}"
            raise InputError(
                f"No recording{whose} has {self.problem.labelled_by} to train on. List them in a "
                "manifest, name its column with --column, or predict with --model."
            )
        faults, parts = Faults(), []
        for recording in self.known:
            with faults.collecting(recording.listed.where):
                parts += [(recording, part) for part in self.label(recording, variant)]
        faults.check()
        owners: dict[str, Recording] = {}
        for recording in self.known:
            first = owners.setdefault(recording.digest, recording)
            if self.group(first) != self.group(recording):
                warn(
                    f"{first.path} and {recording.path} are the same recording under two "
                    "subjects, which flatters every score. Remove one of them."
                )
        groups = [self.group(recording)[1] for recording, _ in parts]
        numbers = {name: number for number, name in enumerate(dict.fromkeys(groups))}
        options = self.options.described() | dict.fromkeys(self.options.of_files)
        return Examples(
            sources=tuple(part.windows for _, part in parts),
            classes=self.classes(),
            labels=np.concatenate([part.labels for _, part in parts]),
            groups=np.repeat(
                [numbers[g] for g in groups], [part.windows.count for _, part in parts]
            ),
            group_names=tuple(numbers),
            group_kind=self.group(self.known[0])[0],
            strata=(0,) * len(numbers),
            trainable=np.concatenate([part.trainable for _, part in parts]),
            scored=np.concatenate([part.scored for _, part in parts]),
            content=digest(repr([(r.digest, self.group(r), part.truth) for r, part in parts])),
            options=options | self.settled_options(),
            is_balanced=getattr(self.options, "class_weights", None) == "balanced",
            timeline=Timeline.joined([part.timeline for _, part in parts]),
            for_fit=self.for_fit(),
        )
