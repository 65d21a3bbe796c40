"""Writers answer one question: what does `predict` leave?"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from common.data.dataset import Dataset
from common.data.timeline import RecordingInfo
from common.errors import InputError, warn
from common.io.atomic import distinct_names, stamped
from common.io.columns import find_heading, text_of
from common.io.csv_text import to_csv
from common.io.recording import stem_of
from common.io.submission import SampleSubmission
from common.pipeline import Array
from common.problems.decision import Predictions
from common.problems.scorings.base import Scoring
from common.problems.scorings.over_time import drawn, in_order_of_time
from common.results.charts import Chart, as_png, styled

Write: TypeAlias = Callable[[str, Sequence[Predictions]], dict[str, bytes]]
"""A function that makes files, as `Writer.files` does."""


class Writer(ABC):
    """The part of a problem that turns predictions into files. Its scoring can `decide` for it."""

    def __init__(self, options: Any, scoring: Scoring) -> None:
        self.options, self.scoring = options, scoring

    @abstractmethod
    def files(self, cell: str, predictions: Sequence[Predictions]) -> dict[str, bytes]:
        """Make the files that `predict` writes for one cell, by their paths in its folder."""

    def pictures(self, cell: str, predictions: Sequence[Predictions]) -> dict[str, bytes]:
        """Make pictures to go with those. An outcome lists them apart from its `files`."""
        return {}

    def submission(
        self, sample: Path, examples: Sequence[Dataset], classes: Sequence[str]
    ) -> Write:
        """Match a sample submission to what will be predicted, before any work is spent on it."""
        raise InputError("--sample-submission is for the problems trials and labels. Leave it out.")


class _Row(NamedTuple):
    """One row of a table of predictions: its leading columns, and the ids that it may go by."""

    columns: dict[str, object]
    names: list[str]


class TableWriter(Writer):
    """A writer of one table, with a row for each example or recording that gets an answer."""

    def files(self, cell: str, predictions: Sequence[Predictions]) -> dict[str, bytes]:
        classes, probabilities = predictions[0].classes, self._probabilities(predictions)
        leading = [row.columns for each in predictions for row in self._rows(each.examples)]
        shown = [name for name in leading[0] if any(row[name] != "" for row in leading)]
        each = zip(
            leading, predictions[0].answers(probabilities), probabilities.tolist(), strict=True
        )
        rows = [
            [*(row[name] for name in shown), answer, *own[: len(classes)]]
            for row, answer, own in each
        ]
        headings = [*shown, "prediction", *(f"probability_{name}" for name in classes)]
        if any(each.examples.is_cleaned for each in predictions):
            headings.append("rejected")
            shares = (share for each in predictions for share in self._rejected(each.examples))
            rows = [[*row, f"{share:.3g}"] for row, share in zip(rows, shares, strict=True)]
        if shown and all(str(row[0]).isdecimal() for row in rows):
            rows.sort(key=lambda row: int(str(row[0])))  # an array's, from each subject's model
        return {f"{stamped('predictions', cell)}.csv": to_csv([headings, *rows])}

    def submission(
        self, sample: Path, examples: Sequence[Dataset], classes: Sequence[str]
    ) -> Write:
        table = SampleSubmission(sample, self.options.encoding)
        names = [row.names for each in examples for row in self._rows(each)]
        try:  # several stretches of one file can only be told apart by a column
            rows = table.rows_of(
                [c for each in examples for c in self._cells(each, table.id_heading)]
            )
        except InputError:
            rows = table.rows_of(names)
        columns = table.columns_for(classes)
        if unasked := len(names) - len(set(rows)):
            warn(f"{sample} does not ask for {unasked} of the predictions, so they are left out.")

        def write(cell: str, predictions: Sequence[Predictions]) -> dict[str, bytes]:
            content = table.filled(columns, self._probabilities(predictions)[rows], classes)
            return {f"{stamped('submission', cell)}.csv": content}

        return write

    def pictures(self, cell: str, predictions: Sequence[Predictions]) -> dict[str, bytes]:
        """Draw the hypnogram, or the number over time, of windows that follow each other."""
        folder, names, pictures = stamped("predictions", cell), [], []
        for each in () if self.scoring.by_recording else predictions:
            timeline = each.examples.required_timeline
            for shown in in_order_of_time(timeline, must_follow=True):
                names.append(shown[0] or "recording")
                with styled():
                    figure = drawn(timeline, [shown], each.classes, each.probabilities)
                    pictures.append(as_png(Chart(names[-1], "", figure)))
        return {
            f"{folder}/{n}.png": png for n, png in zip(distinct_names(names), pictures, strict=True)
        }

    def _probabilities(self, predictions: Sequence[Predictions]) -> Array:
        """Stack the probabilities, with one row for each of `_rows`."""
        if not self.scoring.by_recording:
            return np.vstack([each.probabilities for each in predictions])
        return np.array(
            [
                each.mean(rows)
                for each in predictions
                for _, rows in each.examples.required_timeline.by_recording()
            ]
        )

    def _rejected(self, examples: Dataset) -> list[float]:
        """Give, for each of `_rows`, the share of its examples that cleaning would drop."""
        if not self.scoring.by_recording:
            return list(examples.rejected.astype(float).tolist())
        recordings = examples.required_timeline.by_recording()
        return [float(examples.rejected[rows].mean()) for _, rows in recordings]

    def _cells(self, examples: Dataset, heading: str) -> list[list[str]]:
        """Give each of `_rows` its cell under a heading, if there is such a column."""
        cells = examples.columns.get(
            find_heading(heading, examples.columns) or "", np.full(len(examples), None)
        )
        if self.scoring.by_recording:
            cells = cells[[rows[0] for _, rows in examples.required_timeline.by_recording()]]
        return [[text_of(cell)] for cell in cells]

    def _rows(self, examples: Dataset) -> list[_Row]:
        timeline = examples.required_timeline
        if self.scoring.by_recording:
            return [
                _Row(
                    {"recording": recording.name, "subject": recording.subject},
                    _names_of(recording),
                )
                for recording, _ in timeline.by_recording()
            ]
        rows = []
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
            others = _names_of(recording) if is_whole_file else [name.rpartition(":")[2]]
            rows.append(_Row(columns, [name, *others]))
        return rows


def _names_of(recording: RecordingInfo) -> list[str]:
    """List the ids by which a competition may know a recording: its name, or ends of its path."""
    if "path" not in recording.origin:  # an array's goes by its file, its subject and its run
        return [recording.name, *recording.name.split("/")[-1:], recording.name.partition("/")[0]]
    path = Path(recording.origin["path"])
    ends = [path.name, stem_of(path)]
    return [recording.name, *ends, *(f"{path.parent.name}/{end}" for end in ends)]
