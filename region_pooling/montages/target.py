"""Windows of each recording on its own cap, to train on, and on each subset, to score as well."""

import dataclasses
from collections.abc import Hashable, Iterator
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from common.data.windows import sliding, stretches_of
from common.errors import Faults, InputError, warn
from common.io.recording import Recording
from common.io.signal import Signal
from common.options import Count, Positive, not_a_flag
from common.pipeline.batch import RATE_TOLERANCE
from common.problems.labels import LabelTarget
from common.problems.recordings import Labelled, RecordingOptions
from common.steps import ResampleTo
from region_pooling.montage import listed, strays
from region_pooling.montages.caps import Cap, cap_of, declared, within
from region_pooling.montages.health import implausible_voltage
from region_pooling.montages.sources import CapWindows, SubsetWindows
from region_pooling.montages.subsets import FULL, Subsets, as_intended


class MontageOptions(RecordingOptions):
    """montage: the name, among MNE's, of the cap of those rows that name none.
    start_s: the time at the start of each recording that is passed over.
    most_windows: only so many of each recording's windows are used, from the first on.
    """

    of_files = (*RecordingOptions.of_files, "montage", "channel")
    free_of_model = (*of_files, "start-s", "most-windows")

    montage: str | None = None
    subsets: Subsets = {}
    window_s: Positive = 4
    start_s: Annotated[float, BeforeValidator(not_a_flag), Field(ge=0, allow_inf_nan=False)] = 0
    most_windows: Count | None = None


class MontageTarget(LabelTarget):
    def check(self, faults: Faults) -> None:
        self._caps: dict[Recording, Cap] = {}
        self._signals: dict[Recording, Signal] = {}
        for recording in self.recordings:
            row = recording.listed
            with faults.collecting(row.where):
                asked = row.channels or self.options.channel
                cap = cap_of(recording, asked, row.montage or self.options.montage)
                self._signals[recording] = recording.signal(cap.channels)
                self._caps[recording] = cap
        self._rate_hz = self.usual_rate_hz(self._signals)
        self.warn_of_misspelt_labels("label")
        by_doubt: dict[str, list[Recording]] = {}
        for recording in self._caps:
            for doubt in self._doubts(recording):
                by_doubt.setdefault(doubt, []).append(recording)
        for doubt, recordings in by_doubt.items():
            warn(f"{_some(recordings)}: {doubt}.")
        if self.known and all(each in self._caps for each in self.known):
            for name, subset in self.options.subsets.items():
                with faults.collecting():
                    self._check_subset(name, subset)

    def settled_options(self) -> dict[str, object]:
        return {"resample-to": self._rate_hz}

    def for_fit(self) -> dict[str, object]:
        caps = [self._caps[each].montage for each in self.known]
        return {"montages": tuple(declared(caps, self.options.subsets).values())}

    def windows(self, recording: Recording, variant: Hashable) -> CapWindows:
        options, signal = self.options, self._signals[recording]
        stretches = stretches_of(signal).clip(min=options.start_s)
        onsets_s = sliding(stretches, options.window_s, options.window_s)[: options.most_windows]
        if options.start_s and not len(onsets_s):
            raise InputError(
                f"{recording.path} has no {options.window_s:g} s of unbroken signal after the "
                f"first {options.start_s:g} s. Leave it out, or lower start-s."
            )
        preparation, montage = [ResampleTo(self._rate_hz)], self._caps[recording].montage
        return CapWindows(recording, signal, onsets_s, options.window_s, preparation, montage)

    def label(self, recording: Recording, variant: Hashable) -> Iterator[Labelled]:
        windows, label = self.windows(recording, variant), str(recording.listed.label)
        labels = np.full(windows.count, self.classes().index(label))
        every = np.ones(windows.count, dtype=bool)
        full = Labelled(windows, labels, every, every, windows.timeline(view=FULL), label)
        yield full
        for name, subset in self.options.subsets.items():
            if montage := within(windows.montage, subset):
                yield dataclasses.replace(
                    full,
                    windows=SubsetWindows(windows, name, montage),
                    trainable=~every,
                    timeline=windows.timeline(view=name),
                )

    def _doubts(self, recording: Recording) -> Iterator[str]:
        cap, rate_hz = self._caps[recording], self._signals[recording].rate_hz
        if cap.unplaced:
            yield f"left out for want of a position: {listed(cap.unplaced)}"
        if cap.dead:
            yield f"left out as flat or marked as bad: {listed(cap.dead)}"
        if spread_uv := implausible_voltage(recording, cap.channels):
            yield f"a standard deviation of {spread_uv:.0e} µV is not that of EEG; check the unit"
        if rate_hz < (1 - RATE_TOLERANCE) * self._rate_hz:
            yield f"{rate_hz:g} Hz is upsampled to {self._rate_hz:g} Hz, without high frequencies"

    def _check_subset(self, name: str, subset: list[str]) -> None:
        found = {each: within(self._caps[each].montage, subset) for each in self.known}
        intended = as_intended(name, subset)
        if intended is None and not any(found.values()):
            cap = self._caps[self.known[0]].montage
            raise InputError(
                f"No recording has most electrodes of the subset '{name}'; the first lacks "
                f"{listed([e for e in subset if e not in cap])}. Check their names."
            )
        for recording, montage in found.items():
            if montage and intended and 2 * len(strays(montage, intended)) > len(montage):
                raise InputError(
                    f"The subset '{name}' is of another cap than {recording.path.name}'s, whose "
                    "electrodes of those names lie elsewhere. List a subset of your own."
                )
        if without := [each for each, montage in found.items() if montage is None]:
            warn(
                f"Models will serve the subset '{name}', but it cannot be scored on "
                f"{_some(without)}, for want of its electrodes."
            )
        if partial := {each: m for each, m in found.items() if m and len(m) < len(subset)}:
            lacking = [e for e in subset if any(e not in montage for montage in partial.values())]
            warn(f"The subset '{name}' lacks {listed(lacking)} in {_some(list(partial))}.")


def _some(recordings: list[Recording]) -> str:
    others = len(recordings) - 1
    return recordings[0].path.name + f" and {others} more" * bool(others)
