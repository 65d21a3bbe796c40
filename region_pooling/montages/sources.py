"""Windows that know where their electrodes lie, and the same windows on fewer electrodes."""

import dataclasses

from common.cache.keys import Recipe, code_of
from common.data.source import Layout, Source
from common.data.windows import PickedRecording, Windows
from common.hashing import digest
from common.pipeline import Array, Batch
from region_pooling.montage import Montage


class CapWindows(Windows):
    """Windows of a recording that carry its electrodes' positions."""

    def __init__(
        self, picked: PickedRecording, onsets_s: Array, window_s: float, montage: Montage
    ) -> None:
        super().__init__(picked, onsets_s, window_s, names=montage.names)
        self.montage, self.layout = montage, _with_montage(self.layout, montage)
        self.recipe = Recipe({**self.recipe.parts, **_parts(montage)})
        places = dict(zip(montage, montage.positions.round(4).tolist(), strict=True))
        self.info = dataclasses.replace(self.info, places=places)

    def mismatch(self, trained_on: Layout) -> tuple[str, str] | None:
        """Compare the length and the rate alone, since a model of this problem takes any cap."""
        expected = Layout(self.layout.channels, trained_on.samples, trained_on.rate_hz)
        return self.layout.mismatch(expected)

    def read(self, chunk: slice, reach_s: float = 0.0) -> Batch:
        return dataclasses.replace(super().read(chunk, reach_s), positions=self.montage.positions)


class SubsetWindows(Source):
    """The same windows on fewer electrodes, which are dropped before any step sees them."""

    def __init__(self, windows: CapWindows, name: str, montage: Montage) -> None:
        self.name, self.layout = f"{windows.name}_{name}", _with_montage(windows.layout, montage)
        self.recipe = Recipe({**windows.recipe.parts, **_parts(montage), "subset": "yes"})
        self._windows, self._subset, self._montage = windows, name, montage

    @property
    def count(self) -> int:
        return self._windows.count

    @property
    def ids(self) -> list[str]:
        return [f"{name}:{self._subset}" for name in self._windows.ids]

    @property
    def base(self) -> Source:
        return self._windows

    def read(self, chunk: slice, reach_s: float = 0.0) -> Batch:
        return self.cut(self._windows.read(chunk, reach_s), chunk)

    def cut(self, base_examples: Batch, chunk: slice) -> Batch:
        strip, montage = base_examples.strip, self._montage
        assert strip is not None
        assert strip.channels is not None
        rows = [strip.channels.index(name) for name in montage]
        fewer = dataclasses.replace(strip, signals=strip.signals[rows], channels=montage.names)
        return dataclasses.replace(Batch.of(fewer), positions=montage.positions)


def _with_montage(layout: Layout, montage: Montage) -> Layout:
    shape = (0, len(montage), layout.samples)
    return Layout.of(shape, layout.rate_hz, montage.names, montage.positions)


def _parts(montage: Montage) -> dict[str, str | Recipe]:
    positions = digest(repr(montage.names).encode() + montage.positions.tobytes())
    return {"positions": positions, "placing": code_of(__name__)}
