"""MNE's projectors, such as an average reference, which it applies when it cuts epochs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

_DEPENDENT = 1e-2  # of the largest singular value, as in MNE


@dataclass(frozen=True)
class Projectors:
    """All projectors of a recording's EEG, as the directions that they take out of it.

    names: their descriptions.
    vectors: an orthonormal basis of those directions, shaped (directions, channels). It is empty
        where the projectors stand for those of several recordings, which differ.
    are_applied: whether the stored signal has been projected already.
    """

    names: tuple[str, ...]
    channels: tuple[str, ...] = ()
    vectors: tuple[tuple[float, ...], ...] = ()
    are_applied: bool = False

    @classmethod
    def of_mne(cls, info: Any, channels: Sequence[str]) -> "Projectors | None":
        """Read those of an `mne.Info` that concern some channels. Bad channels take no part."""
        good = [name for name in channels if name not in info["bads"]]
        found, rows = [], []
        for projector in info["projs"]:
            columns, values = projector["data"]["col_names"], projector["data"]["data"]
            by_name = dict(zip(columns, np.transpose(values), strict=True))
            own = np.transpose([by_name.get(name, np.zeros(len(values))) for name in good])
            if own.any():
                found.append(projector)
                rows += [row / np.linalg.norm(row) for row in own.astype(float) if row.any()]
        if not found:
            return None
        is_used = np.any(rows, axis=0)
        _, sizes, basis = np.linalg.svd(np.array(rows)[:, is_used], full_matrices=False)
        return cls(
            tuple(dict.fromkeys(str(each["desc"]) for each in found)),
            tuple(name for name, used in zip(good, is_used, strict=True) if used),
            tuple(map(tuple, basis[sizes > _DEPENDENT * sizes[0]].tolist())),
            all(each["active"] for each in found),
        )

    @classmethod
    def from_json(cls, fields: Mapping[str, Any] | None) -> "Projectors | None":
        if fields is None:
            return None
        vectors = tuple(map(tuple, fields["vectors"]))
        return cls(
            tuple(fields["names"]), tuple(fields["channels"]), vectors, fields["are_applied"]
        )

    @classmethod
    def shared_by(cls, several: Collection["Projectors | None"]) -> "Projectors | None":
        """Sum up the projectors of some recordings. Only their names remain if they differ."""
        if not (given := list(filter(None, several))):
            return None
        first = given[0]
        if all(each._equals(first) for each in given):
            return cls(first.names, first.channels, first.vectors)
        return cls(tuple(dict.fromkeys(name for each in given for name in each.names)))

    def matrix(self) -> Any:
        """Make the projection, shaped (channels, channels)."""
        vectors = np.array(self.vectors)
        return np.eye(len(self.channels)) - vectors.T @ vectors

    def _equals(self, other: "Projectors") -> bool:
        if not (self.vectors and other.vectors) or sorted(self.channels) != sorted(other.channels):
            return False
        order = list(map(other.channels.index, self.channels))
        return np.allclose(self.matrix(), other.matrix()[np.ix_(order, order)], atol=1e-6)
