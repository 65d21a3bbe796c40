"""Load each subject's clips."""

import statistics
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from common.cache.index import FileIndex
from common.data.dataset import Dataset
from common.data.folds import MOST_FOLDS
from common.data.source import Layout
from common.errors import InputError, warn
from common.hashing import digest
from common.io.files import InputFile
from common.pipeline import Array, Pipeline
from common.problems.clues import Clues, Fit
from common.problems.loaders.base import DataRequest, Item, Loader
from common.units import is_plausible
from seizure.clips import describe
from seizure.folders import SubjectFolder, find_subjects
from seizure.sources import Clips, JoinedClips

CLASSES = ("early", "late", "interictal")
EARLY, LATE, INTERICTAL = range(3)
LAST_EARLY_LATENCY_S = 15

_LABELLED = ("ictal", "interictal")


class ClipLoader(Loader):
    """A loader of the challenge's folders. Each subject has labelled clips, and clips to test."""

    unlabelled_examples = "clips named <subject>_test_segment_<n>.mat"
    loads_targets_together = False

    @classmethod
    def fit_for(cls, clues: Clues) -> Fit | None:
        has_clips = any(any(clues.path.glob(f"{level}*_segment_*.mat")) for level in ("", "*/"))
        return Fit(10, "the competition's clips") if has_clips else None

    def variant(self, pipeline: Pipeline) -> Hashable:
        return pipeline.gen_ictal

    def items(self, request: DataRequest) -> list[Item]:
        items = []
        for folder in find_subjects(request.path):
            name = folder.path.name
            items.append(Item(name, name, True, (folder, _LABELLED)))
            if any(kind == "test" for kind, *_ in folder.numbered):
                items.append(Item(f"{name}_test", name, False, (folder, ("test",))))
        return items

    def load(self, items: Sequence[Item], request: DataRequest) -> dict[Item, list[Dataset]]:
        return {item: self._tables(item, request) for item in items}

    def content(self, dataset: Dataset, parts: Sequence[Dataset]) -> str:
        return parts[0].content

    def _tables(self, item: Item, request: DataRequest) -> list[Dataset]:
        folder, kinds = item.entry
        if kinds == _LABELLED and not item.is_labelled:
            return []  # a submission has a row for each test clip, and for no other
        files = {kind: _surveyed(folder, kind, request.files) for kind in kinds}
        if lacking := [kind for kind, own in files.items() if not own]:
            fault = (
                f"{folder.path} has no {lacking[0]} clips to train on. Add them, or choose other "
                "subjects with --target."
            )
            return [Dataset.concatenate([]).replace(training_fault=fault)]
        _check_alike([file for own in files.values() for file in own])
        clips = {k: Clips(f"{item.subject}_{k}", own, _layout(own[0])) for k, own in files.items()}
        if not item.is_labelled:
            return [Dataset.of(clips["test"])]
        return _labelled(clips, files, generates=bool(request.variant))


def _labelled(
    clips: Mapping[str, Clips], files: Mapping[str, list[InputFile]], *, generates: bool
) -> list[Dataset]:
    """Label the clips. The groups are the seizures, then one block of interictal clips per fold."""
    latencies_s = np.array([_latency_s(file) for file in files["ictal"]])
    labels = np.where(latencies_s <= LAST_EARLY_LATENCY_S, EARLY, LATE)
    seizures = number_seizures(latencies_s)
    n_seizures, n_interictal = seizures[-1] + 1, clips["interictal"].count
    n_blocks = min(MOST_FOLDS, n_seizures, n_interictal)
    blocks = np.arange(n_interictal) * n_blocks // n_interictal
    ictal = Dataset.of(
        clips["ictal"],
        labels,
        groups=seizures,
        classes=CLASSES,
        group_kind="seizures and interictal blocks",
        group_names=(
            *(f"seizure {number + 1}" for number in range(n_seizures)),
            *(f"interictal block {number + 1}" for number in range(n_blocks)),
        ),
        strata=(0,) * n_seizures + (1,) * n_blocks,
        content=digest(" ".join(file.digest for file in (*files["ictal"], *files["interictal"]))),
    )
    interictal = np.full(n_interictal, INTERICTAL)
    parts = [ictal, Dataset.of(clips["interictal"], interictal, groups=n_seizures + blocks)]
    firsts = np.flatnonzero((seizures[:-1] == seizures[1:]) & (labels[:-1] == labels[1:]))
    if generates and len(firsts):
        joined, never = JoinedClips(clips["ictal"], firsts), np.zeros(len(firsts), dtype=bool)
        parts.append(Dataset.of(joined, labels[firsts], groups=seizures[firsts], scored=never))
    return parts


def _surveyed(folder: SubjectFolder, kind: str, index: FileIndex) -> list[InputFile]:
    files = []
    for file in index.survey([(path, describe) for path in folder.clips(kind)]):
        if isinstance(file, InputError):
            raise file
        files.append(file)
    spreads_uv = [file.facts["spread"] for file in files if file.facts["spread"]]
    if spreads_uv and not is_plausible(spread_uv := statistics.median(spreads_uv)):
        warn(
            f"The {kind} clips in {folder.path} have a standard deviation of {spread_uv:.0e}, "
            "which is not that of EEG in microvolts. Check that all clips have one scale."
        )
    return files


def number_seizures(latencies_s: Array) -> Array:
    """Number each ictal clip's seizure.

    A latency of 0 starts a new one. So does a fall, where a first clip has been removed.
    """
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
    """Refuse a clip that differs from the usual ones, even if it comes first."""
    layouts = [_layout(file) for file in files]
    usual = statistics.mode(layouts) if layouts else None
    for layout in dict.fromkeys(layouts):
        if usual and (mismatch := layout.mismatch(usual)):
            raise InputError(
                f"{files[layouts.index(layout)].path} has {mismatch[0]}, but the subject's other "
                f"clips have {mismatch[1]}. Replace the clip, or correct it."
            )
