"""Epochs of one channel from each recording."""

from collections.abc import Hashable
from typing import Literal

import numpy as np

from common.data.windows import Windows, sliding, stretches_of
from common.errors import InputError
from common.io.channels import eeg_channels
from common.io.recording import Recording
from common.options import Positive
from common.pipeline import Array
from common.problems.events import UNKNOWN, IntervalTarget
from common.problems.recordings import IntervalOptions
from common.steps import ResampleTo


class BurstOptions(IntervalOptions):
    resample_to: Positive | None = 64
    epoch_s: Positive = 2
    train_step_s: Positive = 0.5
    test_step_s: Positive = 0.125
    class_weights: Literal["none", "balanced"] = "none"
    scale_amplitude: bool = True


class BurstTarget(IntervalTarget):
    """One source holds a recording's training epochs and its test epochs, which mostly coincide."""

    def classes(self) -> tuple[str, ...]:
        return ("other", self.options.label[0]) if self.options.label else ("inter-burst", "burst")

    def settled_options(self) -> dict[str, object]:
        return {"channel": []}  # a model serves whichever one channel it is given

    def windows(self, recording: Recording, variant: Hashable) -> Windows:
        options = self.options
        names = recording.listed.channels or options.channel or eeg_channels(recording.header)
        if len(names) != 1:
            raise recording.lacking("needs one channel or pair to be chosen, such as F4-C4")
        signal = recording.signal(names)
        steps_s = [options.test_step_s, *[options.train_step_s] * (recording in self.known)]
        grids = [sliding(stretches_of(signal), options.epoch_s, step_s) for step_s in steps_s]
        onsets_s, preparation = np.unique(np.concatenate(grids)), [ResampleTo(options.resample_to)]
        return Windows(recording, signal, onsets_s, options.epoch_s, preparation, names=None)

    def roles(self, windows: Windows, labels: Array, is_pure: Array) -> tuple[Array, Array]:
        recorded = np.array(windows.scene.recorded)
        for_training, for_testing = (
            np.isin(windows.onsets_s, sliding(recorded, windows.window_s, step_s))
            for step_s in (self.options.train_step_s, self.options.test_step_s)
        )
        if not (for_testing & (labels != UNKNOWN)).any():
            raise InputError(f"No epoch of {windows.scene.name} is annotated. Remove its row.")
        return for_training & is_pure, for_testing & (labels != UNKNOWN)
