"""Sequences of epochs, each from one channel, and each with its recording's grade."""

from collections.abc import Hashable, Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from common.data import intervals
from common.data.windows import Windows, sliding, stretches_of
from common.errors import Faults, InputError, warn
from common.io.recording import Recording
from common.io.signal import Signal
from common.options import CommaNames, Count
from common.pipeline import Array, Pipeline
from common.pipeline.graph import SIGNAL, in_order
from common.problems.labels import LabelTarget
from common.problems.recordings import Labelled, RecordingOptions
from common.steps import ResampleTo
from grading.flat import channels_for
from grading.steps import EPOCH_S, EPOCH_STEP_S, PAIRS
from grading.supervector import Supervector


class GradingOptions(RecordingOptions):
    """grades: the labels from the mildest to the severest; by default in natural order.
    sequence_length: in epochs, for pipelines whose Supervector does not say.
    confidence: the share of votes below which a recording is uncertain.
    """

    free_of_model = (*RecordingOptions.free_of_model, "confidence")

    grades: CommaNames = []
    sequence_length: Count = 20
    confidence: Annotated[float, Field(ge=0, le=1)] = 2 / 3


class GradingTarget(LabelTarget):
    def check(self, faults: Faults) -> None:
        self._signals: dict[Recording, Signal] = {}
        self._live: dict[Recording, list[Array]] = {}
        for recording in self.recordings:
            with faults.collecting(recording.listed.where):
                self._prepare(recording)
        self._rate_hz = self.usual_rate_hz(self._signals)
        self.warn_of_misspelt_labels("grade")

    def classes(self) -> tuple[str, ...]:
        return tuple(self.options.grades) or super().classes()

    def settled_options(self) -> dict[str, object]:
        return {"resample-to": self._rate_hz}

    def variant(self, pipeline: Pipeline) -> Hashable:
        steps = (node.step for node in in_order([pipeline.attach(SIGNAL)]))
        lengths = [step.sequence_length or 0 for step in steps if isinstance(step, Supervector)]
        return max(lengths, default=0) or self.options.sequence_length

    def windows(self, recording: Recording, variant: Hashable) -> Windows:
        """Sequences share no epoch, though the last epoch of one overlaps the first of the next."""
        assert isinstance(variant, int)
        window_s = EPOCH_S + (variant - 1) * EPOCH_STEP_S
        by_channel = [
            sliding(live, window_s, variant * EPOCH_STEP_S) for live in self._live[recording]
        ]
        onsets_s = np.concatenate(by_channel)
        if not len(onsets_s):
            longest_s = max(np.diff(live).max(initial=0) for live in self._live[recording])
            raise InputError(
                f"{recording.path} is shorter than one sequence: it has {longest_s:g} s of "
                f"unbroken signal, and {variant} epochs take {window_s:g} s. Leave it out, or "
                "choose fewer epochs with --set sequence-length=N."
            )
        picks = np.repeat(range(len(by_channel)), [len(each) for each in by_channel])
        order, signal = np.argsort(onsets_s, kind="stable"), self._signals[recording]
        preparation = [ResampleTo(self._rate_hz)]
        return Windows(
            recording,
            signal,
            onsets_s[order],
            window_s,
            preparation,
            names=None,
            picks=picks[order],
        )

    def label(self, recording: Recording, variant: Hashable) -> Iterator[Labelled]:
        label, grades = str(recording.listed.label), [grade.casefold() for grade in self.classes()]
        if label.casefold() not in grades:
            raise InputError(
                f"'{label}' is not among the grades {', '.join(self.classes())}. Correct it."
            )
        windows = self.windows(recording, variant)
        every = np.ones(windows.count, dtype=bool)
        labels = np.full(windows.count, grades.index(label.casefold()))
        yield Labelled(windows, labels, every, every, windows.timeline(), label)

    def _prepare(self, recording: Recording) -> None:
        asked = recording.listed.channels or self.options.channel
        names, missing = channels_for(recording.header, asked)
        signal = self._signals[recording] = recording.signal(names or missing)
        lost, used = ", ".join(missing), ", ".join(names)
        if missing and (asked or len(missing) < len(PAIRS)):
            warn(f"{recording.path} lacks an electrode, so it is graded without {lost}.")
        elif missing:
            warn(f"{recording.path} has none of the paper's pairs, so it is graded on {used}.")
        self._live[recording] = [_live(signal, recording.facts["flat"][name]) for name in names]
        total_s = np.diff(stretches_of(signal)).sum()
        lost_s = {
            n: total_s - np.diff(live).sum()
            for n, live in zip(names, self._live[recording], strict=True)
        }
        if flat := [
            f"{name} for {seconds:.0f} s" for name, seconds in lost_s.items() if seconds > 0.5
        ]:
            warn(f"Left out of {recording.path} as flat or disconnected: {', '.join(flat)}.")


def _live(signal: Signal, flat_samples: list[list[float]]) -> Array:
    """In true time, stretch by stretch, since the file stores its stretches end to end."""
    pieces, stored_s = [], 0.0
    flat_s = np.reshape(flat_samples, (-1, 2)) / signal.rate_hz
    for stretch in stretches_of(signal):
        pieces.append(intervals.without(stretch, flat_s - stored_s + stretch[0]))
        stored_s += stretch[1] - stretch[0]
    return np.vstack(pieces)
