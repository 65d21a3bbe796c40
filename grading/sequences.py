"""Sequences of epochs, each from one channel and from where that channel is alive."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from common.cache.keys import Recipe
from common.data import intervals
from common.data.timeline import Timeline, rows_by_value
from common.data.windows import PickedRecording, Windows, sliding, stretches_of
from common.errors import InputError
from common.hashing import digest_of_numbers
from common.io.recording import Recording
from common.io.signal import Signal
from common.pipeline import Array, Batch
from common.pipeline.strip import Strip
from grading.steps import EPOCH_S, EPOCH_STEP_S


@dataclass(frozen=True, eq=False, kw_only=True)
class ChannelStrip(Strip):
    """A strip of all channels, so that leading filters see them, whose windows each hold one."""

    picks: Array  # each window's channel
    picked_from: tuple[str, ...]

    def __post_init__(self) -> None:
        if self.channels != self.picked_from:
            raise InputError("A step cannot change this problem's channels. Use --channel.")

    def windows(self) -> tuple[Array, None]:
        assert self.onsets_s is not None
        by_channel, clock = [], (self.rate_hz, self.clock_hz, None, self.first)
        for channel, rows in rows_by_value(self.picks):
            alone = Strip(self.signals[[channel]], *clock, self.onsets_s[rows], self.window_s)
            by_channel.append(alone.windows()[0])
        in_order_of_time = np.argsort(np.argsort(self.picks, kind="stable"))
        return np.concatenate(by_channel)[in_order_of_time], None


class Sequences(Windows):
    """One recording's sequences of `epochs` epochs, from all its channels, in order of time.

    Sequences share no epoch, though the last epoch of one overlaps the first of the next.
    """

    def __init__(self, picked: PickedRecording, epochs: int) -> None:
        live, window_s = (
            live_time(picked.recording, picked.signal),
            EPOCH_S + (epochs - 1) * EPOCH_STEP_S,
        )
        by_channel = [sliding(each, window_s, epochs * EPOCH_STEP_S) for each in live]
        if not len(onsets_s := np.concatenate(by_channel)):
            longest_s = max(np.diff(each).max(initial=0) for each in live)
            raise InputError(
                f"{picked.recording.path} is shorter than one sequence: it has {longest_s:g} s of "
                f"unbroken signal, and {epochs} epochs take {window_s:g} s. Leave it out, or "
                "choose fewer epochs with --set sequence-length=N."
            )
        order = np.argsort(onsets_s, kind="stable")
        super().__init__(picked, onsets_s[order], window_s, names=None)
        self._picks = np.repeat(range(len(live)), [len(each) for each in by_channel])[order]
        self.layout = replace(self.layout, channels=1)
        self.recipe = Recipe({**self.recipe.parts, "picks": digest_of_numbers(self._picks)})

    @property
    def ids(self) -> list[str]:
        each = zip(self._picks, self.onsets_s, strict=True)
        return [f"{self.info.name}:{self.signal.names[c]}@{s:.10g}s" for c, s in each]

    def timeline(self, view: str = "") -> Timeline:
        return replace(super().timeline(), views=self.signal.names, view=self._picks)

    def read(self, chunk: slice, reach_s: float = 0.0) -> Batch:
        names = self.signal.names
        fields: dict[str, Any] = vars(self.strip(chunk, reach_s)) | {"channels": names}
        return Batch.of(ChannelStrip(**fields, picks=self._picks[chunk], picked_from=names))


def live_time(recording: Recording, signal: Signal) -> list[Array]:
    """Find, for each channel, the intervals in which it is not flat."""
    return [_live(signal, recording.facts["flat"][name]) for name in signal.names]


def _live(signal: Signal, flat_samples: list[list[float]]) -> Array:
    """Take flat samples out of the true time. They are counted as the file stores them."""
    flat_s = np.reshape(flat_samples, (-1, 2)) / signal.rate_hz
    pieces = [
        intervals.without(stretch, flat_s - signal.first(number) / signal.rate_hz + stretch[0])
        for number, stretch in enumerate(stretches_of(signal))
    ]
    return np.vstack(pieces)
