"""What all problems on recordings share: from a manifest to a Dataset of windows."""

import codecs
import itertools
import statistics
from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator

from common.data.dataset import EVERYONE, Dataset
from common.data.folds import grouped
from common.data.windows import PickedRecording
from common.errors import Faults, InputError, some, suggest, warn
from common.hashing import digest
from common.io.annotations.origins import Choices
from common.io.annotations.reader import AnnotationReader
from common.io.bids import with_sidecars
from common.io.channels import bad_channels, derive, eeg_channels, parse
from common.io.examining import describe
from common.io.files import Examine
from common.io.folders import list_recordings
from common.io.manifest import COLUMNS, ManifestRow
from common.io.recording import Recording, recordings_from, some_of
from common.io.signal import Signal
from common.options import CommaNames, Options, Positive
from common.problems import omissions
from common.problems.base import DataRequest, Predictions, Problem, select_subjects
from common.problems.decision import Decision
from common.problems.identities import warn_of_copies, with_one_spelling
from common.units import checked_unit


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
    """The settings that all problems on recordings share.

    rate, unit: for files that give none.
    channel: the channels or pairs to use.
    columns: the manifest's own headings, by the column that each stands for.
    encoding: the code page of tables that are not Unicode.
    times: whether annotations in hh:mm:ss are `elapsed` since the start, or by the wall `clock`.
    label_step_s: how long each label lasts, in a table that has one for each step of time.
    resample_to: the rate at which the steps work; by default the commonest among the recordings.
    """

    of_files: ClassVar[tuple[str, ...]] = (
        "rate",
        "unit",
        "columns",
        "encoding",
        "times",
        "label-step-s",
    )
    free_of_model: ClassVar[tuple[str, ...]] = (*of_files, "channel")

    rate: Positive | None = None
    unit: Annotated[str, AfterValidator(checked_unit)] | None = None
    channel: CommaNames = []
    columns: Annotated[dict[str, str], AfterValidator(_known_columns)] = {}
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    times: Literal["elapsed", "clock"] | None = None
    label_step_s: Positive | None = None
    resample_to: Positive | None = None

    def annotation_reader(self) -> AnnotationReader:
        return AnnotationReader(self.encoding, Choices(self.times, self.label_step_s))


class RecordingsProblem(Problem):
    """A problem whose examples are windows of recordings. A subclass says how to `cut` them."""

    options_class: ClassVar[type[RecordingOptions]] = RecordingOptions
    splits: ClassVar[tuple[str, ...]] = ("subjects",)
    labelled_by: ClassVar[str] = "a label"
    shares_channels: ClassVar[bool] = True  # or else `signal` chooses each recording's own
    unlabelled_examples = "a row without a label or annotations to the manifest"

    def load(self, request: DataRequest) -> list[Dataset]:
        """List the recordings, and make their Datasets."""
        faults = Faults()
        return self.load_rows(self.listed(request.path, faults), request, faults)

    def load_rows(
        self, listed: list[ManifestRow], request: DataRequest, faults: Faults
    ) -> list[Dataset]:
        """Examine the chosen recordings, pick their channels, cut them, and join the parts."""
        request = replace(request, listed=tuple(row.file for row in listed))
        rows = with_sidecars(self.choose(with_one_spelling(listed), request), self.options.encoding)
        surveyed = request.files.survey([(row.file, self.examiner(row)) for row in rows])
        by_target: dict[str, list[Recording]] = {}
        for each in recordings_from(
            rows, surveyed, faults, rate_hz=self.options.rate, unit=self.options.unit
        ):
            by_target.setdefault(self.target_of(each.listed.subject), []).append(each)
        every = [
            each
            for target, recordings in by_target.items()
            for each in self._pick(target, recordings, request, faults)
        ]
        picked = [each for each in every if each.is_labelled or request.predicts]
        unused = [each.recording for each in every if not (each.is_labelled or request.predicts)]
        omissions.account_for_unlabelled(unused, len(every), self.labelled_by)
        omissions.account_for_channels(picked, were_chosen=bool(self.options.channel))
        omissions.warn_of_doubts({each.recording: omissions.signal_doubts(each) for each in picked})
        warn_of_copies(each for each in picked if each.is_labelled)
        parts = self.cut(picked, request, faults)
        faults.check()
        return [self._assemble(target, parts, request) for target in by_target]

    @abstractmethod
    def cut(
        self, recordings: Sequence[PickedRecording], request: DataRequest, faults: Faults
    ) -> dict[PickedRecording, list[Dataset]]:
        """Cut each recording into examples, and add whatever is wrong with it to `faults`.

        A part's `content` is what its labels came from, and its `options` are those that the data
        has settled, which a model must apply to new data as well.
        """

    @abstractmethod
    def decide(self, predicted: Predictions) -> Decision:
        """Turn the probabilities of one recording's examples into its class or its events."""

    def listed(self, data: Path, faults: Faults) -> list[ManifestRow]:
        """List the recordings, without opening them."""
        return list_recordings(data, self.options.columns, self.options.encoding, faults)

    def examiner(self, row: ManifestRow) -> Examine:
        """Choose the function that looks at a file when it is first seen."""
        return describe

    def is_labelled(self, row: ManifestRow) -> bool:
        return row.label is not None

    def target_of(self, subject: str | None) -> str:
        """Name the model that serves a subject: the subject's own, or the one for all."""
        return subject if subject and self.split == "recordings" else EVERYONE

    def channels(self, offered: Sequence[tuple[str, ...]]) -> tuple[str, ...]:
        """Choose a target's channels from each recording's own: those that most of them have."""
        usual = statistics.mode(map(frozenset, offered))
        return next(names for names in offered if frozenset(names) == usual)

    def signal(self, recording: Recording, names: tuple[str, ...]) -> Signal:
        """Find the target's channels in one recording. Its row may name others in their place."""
        own = recording.listed.channels
        if own and len(own) != len(names):
            raise InputError(
                f"It names {len(own)} channel(s), but the model takes {len(names)}: "
                f"{', '.join(names)}. Name as many in each row."
            )
        is_same_set = sorted(map(parse, own)) == sorted(map(parse, names))
        return recording.signal(names if is_same_set or not own else own)

    def with_groups(self, dataset: Dataset) -> Dataset:
        """Form the groups that folds keep whole and the bootstrap draws."""
        return grouped(dataset, "subjects")

    def model_options(self, settled: Mapping[str, Any]) -> dict[str, Any]:
        """Return the settings that a model keeps: all but those that describe these files."""
        return {**self.options.described(), **dict.fromkeys(self.options.of_files), **settled}

    def choose(self, rows: list[ManifestRow], request: DataRequest) -> list[ManifestRow]:
        """Keep the rows of the subjects that were asked for, or those that a model serves."""
        if request.subjects:
            names = list(dict.fromkeys(row.subject for row in rows if row.subject))
            kept = select_subjects(names, request.subjects, request.data)
            rows = [row for row in rows if row.subject in kept]
        if request.for_model:  # it predicts the rows without labels, or all if there are none
            rows = [row for row in rows if self.target_of(row.subject) == request.for_model] or rows
            rows = [row for row in rows if not self.is_labelled(row)] or rows
        return rows

    def _pick(
        self, target: str, recordings: list[Recording], request: DataRequest, faults: Faults
    ) -> list[PickedRecording]:
        """Settle a target's channels and rate. Its labelled recordings decide, if it has any."""
        labelled = [r for r in recordings if self.is_labelled(r.listed) and not request.for_model]
        deciding = labelled or recordings
        offered = [each.listed.channels or tuple(eeg_channels(each.header)) for each in deciding]
        names = tuple(self.options.channel) or self.channels(offered)
        stand_ins = {}
        if self.shares_channels and not self.options.channel:
            names = _without_bad(names, deciding)
            stand_ins = _stand_ins(names, recordings)
        signals = {}
        for recording in recordings:
            with faults.collecting(recording.listed.where):
                signals[recording] = self.signal(recording, stand_ins.get(recording, names))
        rates_hz = [signals[each].rate_hz for each in deciding if each in signals]
        rate_hz = self.options.resample_to or (statistics.mode(rates_hz) if rates_hz else None)
        is_labelled = set(labelled).__contains__
        return [
            PickedRecording(
                recording, signal, names, rate_hz or signal.rate_hz, target, is_labelled(recording)
            )
            for recording, signal in signals.items()
        ]

    def _assemble(
        self, target: str, parts: Mapping[PickedRecording, list[Dataset]], request: DataRequest
    ) -> Dataset:
        """Join a target's parts into one Dataset, with the labelled ones first."""
        own = [(each, part) for each in parts if each.target == target for part in parts[each]]
        labelled = [(each.recording, part) for each, part in own if not part.predicted.any()]
        unlabelled = [part for _, part in own if part.predicted.any()]
        if request.for_model:
            return Dataset.concatenate(unlabelled).replace(target=target)
        if not labelled:
            whose = "" if target == EVERYONE else f" of {target}"
            use = "score" if self.is_only_scoring else "train on"
            raise InputError(
                f"No recording{whose} has {self.labelled_by} to {use}. List them in a "
                "manifest, name its column with --column, or predict with --model."
            )
        dataset = Dataset.concatenate([*(part for _, part in labelled), *unlabelled])
        dataset = self.with_groups(dataset.replace(target=target))
        firsts = itertools.accumulate((len(part) for _, part in labelled), initial=0)
        groups = [
            (dataset.group_kind, dataset.group_names[dataset.groups[row]])
            for row in list(firsts)[:-1]
        ]
        content = [
            (r.digest, g, part.content) for (r, part), g in zip(labelled, groups, strict=True)
        ]
        return dataset.replace(
            content=digest(repr(content)), options=self.model_options(dataset.options)
        )


def _without_bad(names: tuple[str, ...], recordings: Sequence[Recording]) -> tuple[str, ...]:
    """Leave out what any recording marks as bad, as long as half of the channels remain."""
    marked = {
        r: bad
        for r in recordings
        if not r.listed.channels and (bad := bad_channels(r.header, names))
    }
    counts = Counter(name for bad in marked.values() for name in bad)
    worst = [name for name, _ in counts.most_common(len(names) // 2)]
    if worst:
        where = some_of([r for r, bad in marked.items() if set(bad) & set(worst)])
        warn(f"{where}: left out of all recordings, as marked as bad: {some(worst)}.")
    return tuple(name for name in names if name not in worst)


def _stand_ins(
    names: tuple[str, ...], recordings: Sequence[Recording]
) -> dict[Recording, tuple[str, ...]]:
    """Where every recording has a single channel of EEG, let each serve with its own."""
    own = {r: tuple(eeg_channels(r.header)) for r in recordings if not r.listed.channels}
    if len(names) != 1 or any(len(each) != 1 for each in own.values()):
        return {}
    others = {r: each for r, each in own.items() if derive(names[0], r.header) is None}
    omissions.warn_of_doubts(
        {
            r: [f"its only channel, {name}, stands in for {names[0]}"]
            for r, (name,) in others.items()
        }
    )
    return others
