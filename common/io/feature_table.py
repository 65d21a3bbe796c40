"""A table of features, for other programs."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import h5py

from common.io import atomic
from common.io.csv_text import to_csv
from common.io.sealed import put_texts
from common.pipeline import Array


@dataclass(frozen=True, eq=False)
class FeatureTable:
    """A table of features, with its columns' names and each example's name, label and group.

    An example that is to be predicted has an empty label and group.
    """

    features: Array  # (examples, columns)
    columns: list[str]
    examples: list[str]
    labels: list[str]
    groups: list[str]


def write_hdf5(path: Path, table: FeatureTable) -> None:
    with atomic.writing(path) as file, h5py.File(file, "w") as hdf5:
        hdf5["features"] = table.features
        for name in ("columns", "examples", "labels", "groups"):
            put_texts(hdf5, name, getattr(table, name))


def write_hickle(path: Path, table: FeatureTable) -> None:
    import hickle

    with atomic.writing(path) as file, h5py.File(file, "w") as hdf5:
        hickle.dump(vars(table), hdf5)


def write_csv(path: Path, table: FeatureTable) -> None:
    with atomic.writing(path) as file:
        file.write(to_csv([["example", "label", "group", *table.columns]]))
        rows = zip(table.examples, table.labels, table.groups, table.features, strict=True)
        for *names, values in rows:
            file.write(to_csv([[*names, *values.tolist()]]))


WRITERS: dict[str, Callable[[Path, FeatureTable], None]] = {
    "h5": write_hdf5,
    "hkl": write_hickle,
    "csv": write_csv,
}
