"""Clips as sources of examples."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from common.cache.keys import Recipe, code_of, fingerprint
from common.data.source import Layout, Source
from common.io.files import InputFile
from common.pipeline import Array, Batch
from seizure.clips import read_signals, read_unchanged


class Clips(Source):
    """One subject's clips of one kind."""

    def __init__(self, name: str, files: Sequence[InputFile], layout: Layout) -> None:
        self.name = name
        self.layout = layout
        # Plain strings, because a source is pickled for every job that needs it.
        self._folder = files[0].path.parent
        self._digests = {file.path.name: file.digest for file in files}
        reader = code_of(__name__)
        contents = {f"file {file}": digest for file, digest in self._digests.items()}
        self.recipe = Recipe({"source": name, "reader": reader, **contents})

    @cached_property
    def ids(self) -> list[str]:
        return list(self._digests)

    def read(self, chunk: slice, reach_s: float = 0.0) -> Batch:
        names = self.ids[chunk]
        data = np.empty((len(names), self.layout.channels, self.layout.samples))
        for clip, name in zip(data, names, strict=True):
            path = Path(self._folder, name)
            clip[:] = read_signals(path, read_unchanged(path, self._digests[name]))
        return self.layout.batch(data)


class JoinedClips(Source):
    """The second half of each clip in `firsts`, joined to the first half of the clip after it."""

    def __init__(self, clips: Clips, firsts: Array) -> None:
        self.name = f"{clips.name}_generated"
        self.layout = clips.layout
        self._clips = clips
        self._firsts = firsts
        joining = fingerprint({"pairs": firsts}, of=self.name)
        self.recipe = Recipe({**clips.recipe.parts, "joining": joining})

    @cached_property
    def ids(self) -> list[str]:
        return [f"{self._clips.ids[first]}+{self._clips.ids[first + 1]}" for first in self._firsts]

    @property
    def base(self) -> Source:
        return self._clips

    def read(self, chunk: slice, reach_s: float = 0.0) -> Batch:
        return self.cut(self._clips.read(chunk), chunk)

    def cut(self, base_examples: Batch, chunk: slice) -> Batch:
        clips = base_examples.data
        firsts = self._firsts[(chunk.start <= self._firsts) & (self._firsts < chunk.stop)]
        if chunk.stop - 1 in firsts:
            following = self._clips.read(slice(chunk.stop, chunk.stop + 1))
            clips = np.concatenate([clips, following.data])
        at, half = firsts - chunk.start, self.layout.samples // 2
        return self.layout.batch(np.concatenate([clips[at, :, half:], clips[at + 1, :, :half]], -1))
