"""What all loaders of recordings share: from a manifest to signals that are ready to be cut."""

import statistics
from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence, Set
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import ClassVar, cast

import numpy as np

from common.data.cleaning import under_marks
from common.data.conforming import as_epochs, projectors_for
from common.data.dataset import Dataset
from common.data.source import Preparation, Source
from common.data.windows import PickedRecording, Windows
from common.errors import Faults, InputError, some, warn
from common.hashing import digest, digest_of_numbers
from common.io.annotations.origins import Choices
from common.io.annotations.reader import AnnotationReader
from common.io.bids import with_sidecars
from common.io.channels import bad_channels, derive, eeg_channels, parse
from common.io.columns import find_heading
from common.io.examining import describe
from common.io.files import Examine
from common.io.folders import list_recordings
from common.io.header import Annotation, Header
from common.io.manifest import ManifestRow, with_label_from
from common.io.projectors import Projectors
from common.io.recording import Recording, recordings_from, some_of, unique_names
from common.io.signal import Signal
from common.io.votes import no_votes
from common.pipeline.graph import RECORDING
from common.problems.loaders import omissions
from common.problems.loaders.base import DataRequest, Item, Loader
from common.problems.loaders.channel_choice import usual_channels
from common.problems.loaders.identities import with_one_spelling
from common.problems.loaders.label_column import label_heading, with_label_column
from common.problems.loaders.rows import with_lengths, with_votes


class RecordingLoader(Loader):
    """A loader whose examples are windows of recordings. A subclass says how to `cut` them."""

    labelled_by: ClassVar[str] = "a label"  # what a recording needs, to be trained on
    shares_channels: ClassVar[bool] = True  # or else `signal` chooses each recording's own
    judges_channels: ClassVar[bool] = False  # whether it has its own rule for flat ones
    takes_recordings = True
    _headings: Sequence[str] = ()  # of the manifest, once it has been listed
    unlabelled_examples = "a row without a label or annotations to the manifest"

    @abstractmethod
    def cut(
        self, recordings: Sequence[PickedRecording], request: DataRequest
    ) -> dict[PickedRecording, list[Dataset]]:
        """Cut each recording into examples, and add whatever is wrong with it to the faults.

        Each recording gets a list of tables, usually of one, as `load` describes them. A table's
        `content` may say what its labels came from.
        """

    def listed(self, data: Path, faults: Faults) -> list[ManifestRow]:
        """List the recordings, without opening them."""
        return list_recordings(data, self.options.columns, self.options.encoding, faults)

    def examiner(self, row: ManifestRow) -> Examine:
        """Choose the function that checks a new file. It returns `describe`'s facts, or more."""
        return describe

    def is_labelled(self, row: ManifestRow) -> bool:
        return row.label is not None

    def channels(self, offered: Sequence[tuple[str, ...]]) -> tuple[str, ...]:
        """Choose a target's channels from each recording's own."""
        return usual_channels(offered)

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

    @cached_property
    def annotations(self) -> AnnotationReader:
        return AnnotationReader(self.options.encoding, self.choices(), label_heading(self))

    def choices(self) -> Choices:
        """Gather the settings that bear on how annotations are read."""
        options = self.options
        return Choices(
            options.times,
            options.label_step_s,
            tuple(options.cues),
            options.trigger_mask,
            are_numbers=options.predicts_numbers,
        )

    def items(self, request: DataRequest) -> list[Item]:
        rows = with_one_spelling(self.listed(request.path, request.faults))
        rows = with_votes(with_lengths(rows, self.options.stretch_s), self.options, request.faults)
        if rows and all(row.offset_s is None for row in rows):
            request.refuse_setting("stretch-s", "no row has an offset")
        if self.options.columns.keys() - {"label"} and not any(row.where for row in rows):
            request.refuse_setting("columns", "only the label can be named without a manifest")
        heading, self._headings = label_heading(self), list(rows[0].cells) if rows else []
        is_listed = bool(heading and any(find_heading(heading, row.cells) for row in rows))
        if heading and is_listed:
            rows = [
                r if find_heading(heading, [r.label_column or ""]) else with_label_from(r, heading)
                for r in rows
            ]
        may_be_within = "label" in self.options.columns and not is_listed  # the files, that is
        if may_be_within and not any(row.annotations for row in rows):
            rows = [replace(row, label=None, annotations=(row.file,)) for row in rows]
        return [
            Item(
                name,
                row.subject or "",
                bool(may_be_within and row.annotations) or self.is_labelled(row),
                row,
                name if row.offset_s is None else name.rpartition("+")[0],
            )
            for row, name in zip(rows, unique_names(rows), strict=True)
        ]

    def load(self, items: Sequence[Item], request: DataRequest) -> dict[Item, list[Dataset]]:
        """Examine the recordings, pick each target's channels and rate, and cut them."""
        options, by_name = self.options, {item.name: item for item in (*items, *request.to_predict)}
        rows = [replace(item.entry, subject=item.subject or None) for item in by_name.values()]
        rows = [
            replace(row, sidecar=replace(row.sidecar, names=tuple(options.channel_names)))
            for row in with_sidecars(rows, options.encoding)
        ]
        surveyed = request.files.survey([(row.file, self.examiner(row)) for row in rows])
        recordings = recordings_from(
            rows,
            list(by_name),
            surveyed,
            request.faults,
            rate_hz=options.rate,
            unit=options.unit,
            mask=options.trigger_mask,
        )
        stored = (Header.from_facts(each.facts["header"]) for each in recordings)
        if options.channel_names and recordings and not any(h.is_unnamed for h in stored):
            request.refuse_setting("channel-names", "the files name their channels")
        by_target: dict[str, dict[Recording, Item]] = {}
        for each in with_label_column(self, recordings, by_name, self.annotations, request):
            by_target.setdefault(by_name[each.name].target, {})[each] = by_name[each.name]
        asked = set(items)
        picked = [
            each for own in by_target.values() for each in self._pick(own, asked, request.faults)
        ]
        omissions.account_for_channels(picked, were_chosen=bool(options.channel))
        doubts = partial(omissions.signal_doubts, names_channels=not self.judges_channels)
        omissions.warn_of_doubts({each.recording: doubts(each) for each in picked})
        parts = self.cut(picked, request)
        request.faults.check()
        return {
            by_name[each.recording.name]: [self._finished(part, each) for part in own]
            for each, own in parts.items()
        }

    def content(self, dataset: Dataset, parts: Sequence[Dataset]) -> str:
        groups = np.split(dataset.groups, np.cumsum(list(map(len, parts)))[:-1])
        content = [
            (
                part.required_timeline.recordings[0].clock,
                (dataset.group_kind, dataset.group_names[own[0]]),
                part.content or digest(repr((part.classes, part.labels.tolist()))),
            )
            for part, own in zip(parts, groups, strict=True)
        ]
        is_by_column = dataset.group_kind != "blocks" and any(map(np.ptp, groups))
        return digest(repr(content) + (digest_of_numbers(dataset.groups) if is_by_column else ""))

    def lacking_labels(self, whose: str) -> str:
        if self.options.predicts_shares:
            return str(no_votes(self._headings))
        return (
            f"No recording{whose} has {self.labelled_by} to train on or to score. List them in a "
            "manifest, name its column with --column, or predict with --model."
        )

    def account_for_unlabelled(self, items: Sequence[Item]) -> None:
        unlabelled = [item.entry for item in items if not item.is_labelled]
        omissions.account_for_unlabelled(unlabelled, len(items), self.labelled_by)

    def _pick(
        self, items: dict[Recording, Item], asked: Set[Item], faults: Faults
    ) -> list[PickedRecording]:
        """Settle a target's projectors, channels and rate by the items that were `asked` for.

        The others are only checked, so that a fault in a file to predict shows before any training.
        """
        if not (deciding := [each for each, item in items.items() if item in asked]):
            return []
        projectors = Projectors.shared_by([each.header.projectors for each in deciding])
        wanted = self.template.preparation if self.template else Preparation(projectors=projectors)
        offered = [each.listed.channels or tuple(eeg_channels(each.header)) for each in deciding]
        names = tuple(self.options.channel) or self.channels(offered)
        stand_ins = {}
        if self.shares_channels and not self.options.channel:
            names = _without_bad(names, deciding)
        if self.shares_channels and (self.template or not self.options.channel):
            stand_ins = _stand_ins(names, list(items))
        signals: dict[tuple[Recording, Item], Signal] = {}
        for each, item in items.items():
            with faults.collecting(each.listed.where):
                own = projectors_for(str(each.path), each.header, wanted) if item in asked else None
                recording = replace(each, header=replace(each.header, projectors=own))
                signal = self.signal(recording, stand_ins.get(each, names))
                signals |= {(recording, item): signal} if item in asked else {}
        rate_hz = self.options.resample_to or statistics.mode(
            [s.rate_hz for s in signals.values()] or [0]
        )
        return [
            PickedRecording(
                recording,
                signal,
                names,
                rate_hz,
                item.target,
                item.is_labelled,
                projectors,
                self.options.causal,
            )
            for (recording, item), signal in signals.items()
        ]

    def _finished(self, part: Dataset, picked: PickedRecording) -> Dataset:
        """Add a recording's columns, channels and rate to its table, and suit it to the model."""
        row, (given,) = picked.recording.listed, part.sources
        preparation = replace(given.base.preparation, projectors=picked.projectors)
        source, (whole, rows), wholes = self._suited(given), part.seen_by(RECORDING), {}
        if whole is not part:
            suited = (self._suited(whole.sources[0]),)
            wholes[source] = whole.with_cells(row.cells).replace(sources=suited), rows
        shared = {"channel": list(picked.names), "resample-to": picked.rate_hz}
        return part.with_cells(row.cells).replace(
            sources=(source,),
            wholes=wholes,
            marked=under_marks(part.required_timeline, self._bad_marks(picked, part)),
            options=shared | part.options if self.shares_channels else part.options,
            preparation=preparation,
            label_column=part.label_column or row.label_column,
        )

    def _suited(self, source: Source) -> Source:
        """Cut windows as epochs, for a model that was trained on such."""
        template = self.template
        if template is None or template.preparation.origin not in ("epochs", "arrays"):
            return source
        fits = isinstance(source, Windows) and not source.mismatch(template.layout)
        return as_epochs(cast(Windows, source), template) if fits else source

    def _bad_marks(self, picked: PickedRecording, part: Dataset) -> list[Annotation]:
        """List what MNE would reject by, in the file and its tables. A class may be called bad."""
        recording, options = picked.recording, self.options
        is_read = self.aligns_to_events or getattr(options, "bad_marks", None) == "drop"
        tables = (
            path for path in recording.listed.annotations if is_read and path != recording.path
        )
        marks = [*recording.header.annotations]
        marks += [mark for path in tables for mark in self.annotations.read(recording, path)]
        of_classes = {
            n.casefold() for own in (part.options.get("label") or {}).values() for n in own
        }
        return [
            m
            for m in marks
            if m.label[:3].lower() == "bad" and m.label.casefold() not in of_classes
        ]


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
