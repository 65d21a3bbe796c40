"""The problem `trials`, from whichever kind of data it is given."""

import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from common.data.arrays import ArraySource
from common.data.dataset import EVERYONE, UNKNOWN, Dataset
from common.data.source import Layout
from common.data.windows import PickedRecording
from common.errors import Faults, InputError
from common.hashing import digest, digest_of_integers
from common.io.epochs import examine_epochs, may_hold_epochs
from common.io.files import InputFile
from common.io.folders import list_recordings
from common.io.manifest import ManifestRow
from common.io.recording import unique_names
from common.problems.base import DataRequest, Leaderboard, Predictions, leader, select_subjects
from common.problems.classification import Classification, OutputRow, names_of
from common.problems.decision import Decision, Event
from common.problems.demos import write_trials
from common.problems.identities import warn_of_lookalikes
from common.problems.omissions import rate_doubts, warn_of_doubts
from common.problems.trials import arrays
from common.problems.trials.cutting import cut_trials
from common.problems.trials.hypnogram import hypnograms
from common.problems.trials.options import TrialOptions
from common.results.charts import Chart


class Trials(Classification):
    """Epochs, or recordings that are cut at their annotations: which class is each trial?"""

    name = "trials"
    options_class = TrialOptions
    splits = ("subjects", "recordings", "blocks")
    scored_by = "trials"
    labelled_by = "annotations or a label"
    unlabelled_examples = "a row without annotations to the manifest, or trials whose label is None"

    @staticmethod
    def simulate(folder: Path) -> dict[str, Any]:
        write_trials(folder)
        return {"label": "left,right", "start-s": 0.5, "end-s": 2.5}

    def load(self, request: DataRequest) -> list[Dataset]:
        if isinstance(request.data, Dataset):
            parts = [self._as_now(part) for part in request.data.by_source()]
            return self._load_arrays(parts, request)
        faults, options = Faults(), self.options
        rows = list_recordings(
            request.path, options.columns, options.encoding, faults, needs_subjects=False
        )
        if parts := self._epoch_files(rows, request, faults):
            return self._load_arrays(parts, request)
        if not any(map(self.is_labelled, rows)):  # then each is cut at its own annotations
            rows = [replace(row, annotations=(row.file,)) for row in rows]
        return self.load_rows(rows, request, faults)

    def is_labelled(self, row: ManifestRow) -> bool:
        return bool(row.annotations) or row.label is not None

    def cut(
        self, recordings: Sequence[PickedRecording], request: DataRequest, faults: Faults
    ) -> dict[PickedRecording, list[Dataset]]:
        warn_of_doubts({each.recording: rate_doubts(each) for each in recordings})
        return cut_trials(
            recordings, self.options, request, faults, is_only_scoring=self.is_only_scoring
        )

    def for_model(self, given: ArraySource, trained_on: Layout) -> tuple[slice, Layout]:
        """Crop epochs that know when their event was, as the training trials were cut."""
        is_timed = given.start_s is not None and not self.options.window_s
        return arrays.samples_of(given, self.options) if is_timed else slice(None), trained_on

    def decide(self, predicted: Predictions) -> Decision:
        timeline = predicted.examples.required_timeline
        events = [
            Event(onset_s, timeline.window_s, predicted.classes[own.argmax()], float(own.max()))
            for onset_s, own in zip(timeline.onset_s.tolist(), predicted.probabilities, strict=True)
        ]
        return predicted.decision(events=events)

    def charts(self, leaderboard: Leaderboard) -> Iterator[Chart]:
        yield from super().charts(leaderboard)
        yield from hypnograms(*leader(leaderboard))

    def output_rows(self, examples: Dataset) -> list[OutputRow]:
        timeline, answers = examples.required_timeline, []
        for name, number, onset_s in zip(
            examples.ids, timeline.recording, timeline.onset_s.tolist(), strict=True
        ):
            recording = timeline.recordings[number]
            columns = {
                "example": name,
                "subject": recording.subject,
                "recording": recording.name,
                "onset": "" if math.isnan(onset_s) else round(onset_s, 6),
            }
            is_whole_file = len(examples) == 1 and "path" in recording.origin
            others = names_of(recording) if is_whole_file else [name.rpartition(":")[2]]
            answers.append(OutputRow(columns, [name, *others]))
        return answers

    @staticmethod
    def _as_now(part: Dataset) -> Dataset:
        source = arrays.source_of(part)
        return part.replace(sources=(replace(source, trials=source.trials.as_now()),))

    def _epoch_files(
        self, rows: list[ManifestRow], request: DataRequest, faults: Faults
    ) -> list[Dataset]:
        """Make a table of each file of epochs. There are none if the files are recordings."""
        candidates = [row for row in rows if may_hold_epochs(row.file)]
        files: dict[ManifestRow, InputFile] = {}
        surveyed = request.files.survey([(row.file, examine_epochs) for row in candidates])
        for row, file in zip(candidates, surveyed, strict=True):
            with faults.collecting(row.where):
                if isinstance(file, InputError):
                    raise file
                files |= {row: file} if "epochs" in file.facts else {}
        if files or len(candidates) == len(rows):
            faults.check()
        if files and (others := [row for row in rows if row not in files]):
            raise InputError(
                f"{next(iter(files)).file} holds epochs, but {others[0].file} is a continuous "
                "recording. List files of one kind in a manifest."
            )
        headers = {row: file.facts["epochs"] for row, file in files.items()}
        subjects = [
            r.subject or h["subjects"] for r, h in headers.items() if h["labels"] or r.label
        ]
        are_subjects = not request.for_model and self.takes_files_for_subjects(subjects)
        parts = []
        for (row, file), name in zip(files.items(), unique_names(list(files)), strict=True):
            with faults.collecting(row.where):
                own = replace(row, subject=name) if are_subjects else row
                parts.append(arrays.dataset_of_file(file, own, name, self.options))
        if files:
            faults.check()
        return parts

    def _load_arrays(self, parts: list[Dataset], request: DataRequest) -> list[Dataset]:
        if request.subjects:
            names = dict.fromkeys(
                r.subject for part in parts for r in part.required_timeline.recordings
            )
            kept = select_subjects(list(filter(None, names)), request.subjects, request.data)
            rows = [
                np.isin(part.required_timeline.column(lambda r: r.subject), kept) for part in parts
            ]
            parts = [
                arrays.rows_of(p, own) for p, own in zip(parts, rows, strict=True) if own.any()
            ]
        if request.for_model:  # it predicts the trials without labels, or all if there are none
            self._has_model_per_subject = request.for_model != EVERYONE
            if not any(part.predicted.any() for part in parts):
                parts = [part.with_labels(np.full(len(part), UNKNOWN)) for part in parts]
        else:
            parts = arrays.with_classes(parts, self.options, is_only_scoring=self.is_only_scoring)
            arrays.warn_of_copies(parts)
            subjects = (r.subject for part in parts for r in part.required_timeline.recordings)
            warn_of_lookalikes(
                subjects,
                "subjects",
                "If a set is one person, spell it one way: scores are too good otherwise.",
            )
            labelled = {
                r.name: r.subject
                for p in parts
                for r in p.required_timeline.take(p.trained).recordings
            }
            everyone = {r.subject for part in parts for r in part.required_timeline.recordings}
            self.settle_split(list(labelled.values()), everyone)

        by_target: dict[str, list[Dataset]] = {}
        for is_predicted in (False, True):
            is_wanted = request.predicts if is_predicted else not request.for_model
            for part in parts if is_wanted else ():
                targets = part.required_timeline.column(lambda each: self.target_of(each.subject))
                for target in dict.fromkeys(targets[part.predicted == is_predicted].tolist()):
                    rows_kept = (targets == target) & (part.predicted == is_predicted)
                    by_target.setdefault(target, []).append(arrays.rows_of(part, rows_kept))
        return [self._join_arrays(target, own, request) for target, own in by_target.items()]

    def _join_arrays(self, target: str, parts: list[Dataset], request: DataRequest) -> Dataset:
        labelled = [part for part in parts if part.trained.any()]
        if not (labelled or request.for_model):
            raise InputError(
                f"No trial of {target} has a label to train on. Label some, or choose the split "
                "subjects, whose one model serves everyone."
            )
        layouts = [arrays.source_of(part).stored for part in labelled or parts]
        channels = tuple(self.options.channel) or self.channels(
            [each.channel_names or () for each in layouts]
        )
        if self.options.channel and not request.for_model and not layouts[0].channel_names:
            raise InputError(
                "The setting 'channel' needs the channels' names. Give the data those."
            )
        rate_hz = self.options.resample_to or statistics.mode(each.rate_hz for each in layouts)
        parts = [arrays.prepared(part, channels, rate_hz, self.options) for part in parts]
        dataset = Dataset.concatenate(parts).replace(target=target)
        for source in dataset.sources:
            if mismatch := source.mismatch(dataset.sources[0].layout):
                raise InputError(
                    f"{source.name} has {mismatch[0]}, but {dataset.sources[0].name} has "
                    f"{mismatch[1]}. Cut all trials alike, or set start-s and end-s."
                )
        if request.for_model:
            return dataset
        dataset = self.with_groups(dataset)
        signals = [arrays.source_of(part).digest for part in parts if part.trained.any()]
        rows = digest_of_integers(dataset.labels[dataset.trained], dataset.groups[dataset.trained])
        units = [(each.rate_hz, each.channel_names) for each in layouts]
        settled = {**dataset.options, "channel": list(channels), "resample-to": rate_hz}
        settled |= arrays.settled_extent(parts, self.options)
        return dataset.replace(
            content=digest(repr((signals, rows, units, dataset.classes, dataset.group_names))),
            options=self.model_options(settled),
        )
