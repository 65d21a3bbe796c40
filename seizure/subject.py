"""One subject's clips as labelled examples."""

import dataclasses
import statistics
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from common.data.dataset import Examples, Layout, Source
from common.data.folds import MOST_FOLDS
from common.errors import InputError
from common.hashing import digest
from common.io.files import InputFile, Surveyor
from common.pipeline import Array, Pipeline
from common.problems.base import Target
from seizure.clips import describe
from seizure.folders import SubjectFolder
from seizure.sources import Clips, JoinedClips

CLASSES = ("early", "late", "interictal")
EARLY, LATE, INTERICTAL = range(3)
LAST_EARLY_LATENCY_S = 15


class Subject(Target):
    """Its groups are its seizures, then a block of neighbouring interictal clips per fold."""

    def __init__(self, folder: SubjectFolder, files: Surveyor) -> None:
        self.name = folder.path.name
        self._folder = folder
        self._files = files
        self._checked: list[InputFile] = []

    def labelled(self, pipeline: Pipeline) -> Examples:
        return self._with_generated if pipeline.gen_ictal else self._real[0]

    def unlabelled(self, pipeline: Pipeline) -> tuple[Source, ...]:
        return self._test

    @cached_property
    def _test(self) -> tuple[Source, ...]:
        files = self._survey("test")
        return (self._clips("test", files),) if files else ()

    @cached_property
    def _real(self) -> tuple[Examples, Clips]:
        files = {kind: self._survey(kind) for kind in ("ictal", "interictal")}
        for kind, found in files.items():
            if not found:
                raise InputError(
                    f"{self._folder.path} has no {kind} clips to train on. Add them, or choose "
                    "other subjects with --target."
                )
        latencies_s = np.array([_latency_s(file) for file in files["ictal"]])
        seizures = number_seizures(latencies_s)
        n_seizures, n_interictal = seizures[-1] + 1, len(files["interictal"])
        n_blocks = min(MOST_FOLDS, n_seizures, n_interictal)
        blocks = np.arange(n_interictal) * n_blocks // n_interictal
        ictal_labels = np.where(latencies_s <= LAST_EARLY_LATENCY_S, EARLY, LATE)
        labels = np.concatenate([ictal_labels, np.full(n_interictal, INTERICTAL)])
        ictal = self._clips("ictal", files["ictal"])
        examples = Examples(
            sources=(ictal, self._clips("interictal", files["interictal"])),
            classes=CLASSES,
            labels=labels,
            groups=np.concatenate([seizures, n_seizures + blocks]),
            group_names=(
                *(f"seizure {number + 1}" for number in range(n_seizures)),
                *(f"interictal block {number + 1}" for number in range(n_blocks)),
            ),
            strata=(0,) * n_seizures + (1,) * n_blocks,
            group_kind="seizures and interictal blocks",
            trainable=np.ones(len(labels), dtype=bool),
            scored=np.ones(len(labels), dtype=bool),
            content=digest(" ".join(file.digest for found in files.values() for file in found)),
        )
        return examples, ictal

    @cached_property
    def _with_generated(self) -> Examples:
        real, ictal = self._real
        labels, groups = real.labels[: len(ictal.ids)], real.groups[: len(ictal.ids)]
        firsts = np.flatnonzero((groups[:-1] == groups[1:]) & (labels[:-1] == labels[1:]))
        if not len(firsts):
            return real
        return dataclasses.replace(
            real,
            sources=(*real.sources, JoinedClips(ictal, firsts)),
            labels=np.concatenate([real.labels, labels[firsts]]),
            groups=np.concatenate([real.groups, groups[firsts]]),
            trainable=np.ones(len(real.labels) + len(firsts), dtype=bool),
            scored=np.concatenate([real.scored, np.zeros(len(firsts), dtype=bool)]),
        )

    def _survey(self, kind: str) -> list[InputFile]:
        files = self._files.survey(self._folder.clips(kind), describe)
        self._checked += files
        return files

    def _clips(self, kind: str, files: Sequence[InputFile]) -> Clips:
        _check_alike(self._checked)
        return Clips(f"{self.name}_{kind}", files, _layout(files[0]))


def number_seizures(latencies_s: Array) -> Array:
    """A latency of 0 starts a new seizure; so does a fall, where a first clip has been removed."""
    starts = (latencies_s[1:] == 0) | (latencies_s[1:] < latencies_s[:-1])
    return np.concatenate([[0], np.cumsum(starts)])


def _latency_s(file: InputFile) -> float:
    if file.facts["latency_s"] is None:
        raise InputError(
            f"{file.path} has no 'latency'. Save there the seconds since the seizure's onset."
        )
    return float(file.facts["latency_s"])


def _layout(file: InputFile) -> Layout:
    facts = file.facts
    names = tuple(facts["channel_names"].split("\n")) if facts["channel_names"] else None
    return Layout(facts["channels"], facts["samples"], facts["rate_hz"], names)


def _check_alike(files: Sequence[InputFile]) -> None:
    """Blame the odd one out, even if it comes first."""
    layouts = [_layout(file) for file in files]
    usual = statistics.mode(layouts)
    for layout in dict.fromkeys(layouts):
        if mismatch := layout.mismatch(usual):
            raise InputError(
                f"{files[layouts.index(layout)].path} has {mismatch[0]}, but the subject's other "
                f"clips have {mismatch[1]}. Replace the clip, or correct it."
            )
