"""Where examples lie, for those that are windows of recordings."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from common.pipeline import Array


@dataclass(frozen=True)
class RecordingInfo:
    """What scores and outputs need to know of one recording. Times are in seconds.

    recorded, events: (start, end) of each stretch and of each annotated event.
    origin: how to read the signal again, for a figure.
    places: each electrode's direction from the centre of the head, where the problem needs them.
    """

    name: str
    duration_s: float
    start: str | None
    recorded: list[list[float]]
    events: list[list[float]]
    origin: dict[str, Any]
    places: dict[str, list[float]] = dataclasses.field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Timeline:
    """For each row: its scene, its window's onset, and its view: a channel or a montage."""

    scenes: tuple[RecordingInfo, ...]
    views: tuple[str, ...]
    window_s: float
    scene: Array
    view: Array
    onset_s: Array

    @property
    def centre_s(self) -> Array:
        return self.onset_s + self.window_s / 2

    def take(self, rows: Array) -> "Timeline":
        return dataclasses.replace(
            self, scene=self.scene[rows], view=self.view[rows], onset_s=self.onset_s[rows]
        )

    def by_scene(self) -> Iterator[tuple[RecordingInfo, Array]]:
        """Each scene that has rows, with those rows."""
        order = np.argsort(self.scene, kind="stable")
        numbers, firsts = np.unique(self.scene[order], return_index=True)
        for number, rows in zip(numbers, np.split(order, firsts[1:]), strict=False):
            yield self.scenes[number], rows

    @classmethod
    def joined(cls, parts: Sequence["Timeline"]) -> "Timeline":
        """Parts that share a scene's name share the scene."""
        scenes = {scene.name: scene for part in parts for scene in part.scenes}
        scene_numbers = {name: number for number, name in enumerate(scenes)}
        views = list(dict.fromkeys(view for part in parts for view in part.views))
        return cls(
            tuple(scenes.values()),
            tuple(views),
            parts[0].window_s,
            np.concatenate(
                [np.array([scene_numbers[s.name] for s in p.scenes])[p.scene] for p in parts]
            ),
            np.concatenate([np.array([views.index(v) for v in p.views])[p.view] for p in parts]),
            np.concatenate([part.onset_s for part in parts]),
        )
