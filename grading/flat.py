"""Find where channels are flat, once, while a recording is first examined."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from common.data import intervals
from common.io.channels import Derivation, derive, eeg_channels, parse
from common.io.examining import facts_of
from common.io.header import Header
from common.io.readers import open_recording
from common.io.readers.reader import Reader
from common.io.sidecar import Sidecar
from common.pipeline import Array
from grading.steps import EPOCH_STEP_S, PAIRS

FLAT_UV = 1e-4  # far below the quietest EEG, whose low voltage is what defines the severest grade
SHORTEST_FLAT_S = EPOCH_STEP_S


def channels_for(header: Header, asked: Sequence[str]) -> tuple[list[str], list[str]]:
    """Divide the wanted channels into those that the file can give and those that it cannot.

    If none are asked for, they are the paper's pairs or, for a file that has none of those, all of
    its EEG.
    """
    wanted = list(asked or PAIRS)
    found = [name for name in wanted if derive(name, header)]
    if not found and not asked:
        return eeg_channels(header), wanted
    return found, [name for name in wanted if name not in found]


@dataclass(frozen=True)
class FlatFinder:
    """Examines a file as usual, and adds `flat`: by channel, runs [from, to) of stored samples."""

    channels: tuple[str, ...]
    rate_hz: float | None
    unit: str | None
    sidecar: Sidecar

    def __call__(self, path: Path) -> dict[str, Any]:
        reader = open_recording(path)
        facts = facts_of(reader)
        header = self.sidecar.applied(Header.from_facts(facts["header"]), path).completed(
            self.rate_hz, self.unit
        )
        derivations = {
            name: derive(name, header) or () for name in channels_for(header, self.channels)[0]
        }
        used = [header.channels[index] for terms in derivations.values() for index, _ in terms]
        is_readable = all(c.microvolts and c.rate_hz and c.rate_hz == used[0].rate_hz for c in used)
        # What makes a channel unreadable is reported when its signal is asked for.
        return facts | {
            "flat": _flat_runs(reader, header, derivations) if used and is_readable else {}
        }


def _flat_runs(
    reader: Reader, header: Header, derivations: dict[str, Derivation]
) -> dict[str, Any]:
    """Find each channel's flat runs of samples.

    A pair is dead where it is flat, and also where one of its electrodes is.
    """
    indices = sorted({index for terms in derivations.values() for index, _ in terms})
    first = header.channels[indices[0]]
    shortest = SHORTEST_FLAT_S * (first.rate_hz or 0) - 1
    factors = np.array([[header.channels[index].microvolts] for index in indices])
    runs: dict[int | str, list[Array]] = defaultdict(list)
    last = None
    for start, block in reader.blocks(indices):
        steps = np.diff(factors * block, prepend=factors * block[:, :1] if last is None else last)
        last, by_key = (
            factors * block[:, -1:],
            dict[int | str, Array](zip(indices, steps, strict=True)),
        )
        by_key |= {
            n: np.sum([sign * by_key[i] for i, sign in terms], 0)
            for n, terms in derivations.items()
        }
        for key, step in by_key.items():
            edges = np.flatnonzero(np.diff(np.r_[False, np.abs(step) < FLAT_UV, False])).reshape(
                -1, 2
            )
            may_count = (
                (np.diff(edges)[:, 0] >= shortest) | (edges[:, 0] == 0) | (edges[:, 1] == len(step))
            )
            runs[key].append(start + edges[may_count])
    found = {key: intervals.united(np.vstack(pieces)) for key, pieces in runs.items()}
    found = {key: each[each[:, 1] - each[:, 0] >= shortest] for key, each in found.items()}
    for index in indices:
        is_cz = parse(header.channels[index].label).electrode == "Cz"
        if is_cz and found[index].tolist() == [[0, first.samples]]:
            found[index] = np.empty((0, 2))  # it is the reference of the others
    return {
        name: intervals.union(found[name], *(found[index] for index, _ in terms)).tolist()
        for name, terms in derivations.items()
    }
