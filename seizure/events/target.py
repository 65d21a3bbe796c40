"""Sliding windows over one patient's recordings, or over everyone's."""

import contextlib
import math
import statistics
from collections.abc import Hashable

import numpy as np

from common.data.windows import Windows, sliding, stretches_of
from common.errors import InputError
from common.io.channels import eeg_channels, parse
from common.io.recording import Recording
from common.io.signal import Signal
from common.options import Count, Positive
from common.pipeline import Array
from common.problems.events import ABSENT, IntervalProblem, IntervalTarget
from common.problems.recordings import IntervalOptions
from common.steps import ResampleTo


class EventOptions(IntervalOptions):
    """background_per_hour: at most this many windows without a seizure are trained on."""

    window_s: Positive = 2
    step_s: Positive = 1
    background_per_hour: Count = 600


class EventTarget(IntervalTarget):
    """Unless told otherwise, it uses the channels and the rate that most of its recordings have."""

    def __init__(self, problem: IntervalProblem, name: str, recordings: list[Recording]) -> None:
        super().__init__(problem, name, recordings)
        models = self.known or recordings
        offered = [each.listed.channels or tuple(eeg_channels(each.header)) for each in models]
        usual = statistics.mode(map(frozenset, offered))
        first = next(names for names in offered if frozenset(names) == usual)
        self._names = tuple(self.options.channel) or first
        signals = {}
        for recording in models:
            with contextlib.suppress(InputError):  # `check` will report it
                signals[recording] = self._signal(recording)
        self._rate_hz = self.usual_rate_hz(signals)

    def classes(self) -> tuple[str, ...]:
        return "background", "seizure"

    def settled_options(self) -> dict[str, object]:
        return {"channel": list(self._names), "resample-to": self._rate_hz}

    def group(self, recording: Recording) -> tuple[str, str]:
        is_one_patient = len({each.listed.subject for each in self.known}) == 1
        first = next(each for each in self.known if each.digest == recording.digest)
        return ("recordings", first.name) if is_one_patient else super().group(recording)

    def windows(self, recording: Recording, variant: Hashable) -> Windows:
        signal, window_s = self._signal(recording), self.options.window_s
        onsets_s = sliding(stretches_of(signal), window_s, self.options.step_s)
        preparation = [ResampleTo(self._rate_hz or signal.rate_hz)]
        return Windows(recording, signal, onsets_s, window_s, preparation, names=self._names)

    def roles(self, windows: Windows, labels: Array, is_pure: Array) -> tuple[Array, Array]:
        """Days of background would drown minutes of seizure, so it is thinned evenly."""
        hours = max(1, windows.count * self.options.step_s / 3600)
        background = np.flatnonzero(is_pure & (labels == ABSENT))
        every = max(1, math.ceil(len(background) / (self.options.background_per_hour * hours)))
        trainable = is_pure & (labels != ABSENT)
        trainable[background[::every]] = True
        return trainable, np.ones(len(labels), dtype=bool)

    def _signal(self, recording: Recording) -> Signal:
        own = recording.listed.channels
        if own and len(own) != len(self._names):
            raise InputError(
                f"It names {len(own)} channel(s), but the model takes {len(self._names)}: "
                f"{', '.join(self._names)}. Name as many in each row."
            )
        is_same_set = sorted(map(parse, own)) == sorted(map(parse, self._names))
        return recording.signal(self._names if is_same_set or not own else own)
