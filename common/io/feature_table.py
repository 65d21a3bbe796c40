"""A table of features, for other programs."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from common.io import atomic
from common.io.columns import Cell, text_of
from common.io.csv_text import to_csv
from common.io.sealed import storable
from common.pipeline import Array


@dataclass(frozen=True, eq=False)
class FeatureTable:
    """A table of features, with its columns' names and each example's name, label and group.

    An example that is to be predicted has an empty label and group. `metadata` has the further
    columns that the user brought, by their headings.
    """

    features: Array  # (examples, columns)
    columns: list[str]
    examples: list[str]
    labels: list[str]
    groups: list[str]
    metadata: dict[str, list[Cell]]


def write_hdf5(path: Path, table: FeatureTable) -> None:
    with atomic.writing(path) as file, h5py.File(file, "w") as hdf5:
        hdf5["features"] = table.features
        for name in ("columns", "examples", "labels", "groups"):
            _put_texts(hdf5, name, getattr(table, name))
        for heading, cells in table.metadata.items():
            name = f"metadata/{heading.replace('/', '_').strip('.') or '_'}"
            if name in hdf5:
                name += f"#{len(hdf5['metadata'])}"
            if any(isinstance(cell, str) for cell in cells):
                _put_texts(hdf5, name, list(map(text_of, cells)))
            else:
                hdf5[name] = np.array(cells, dtype=float)  # in which None is NaN


def _put_texts(hdf5: h5py.File, name: str, texts: list[str]) -> None:
    hdf5.create_dataset(name, data=list(map(storable, texts)), dtype=h5py.string_dtype())


def write_hickle(path: Path, table: FeatureTable) -> None:
    import hickle

    with atomic.writing(path) as file, h5py.File(file, "w") as hdf5:
        texts = {heading: list(map(text_of, cells)) for heading, cells in table.metadata.items()}
        hickle.dump(vars(table) | {"metadata": texts}, hdf5)


def write_csv(path: Path, table: FeatureTable) -> None:
    with atomic.writing(path) as file:
        headings = ["example", "label", "group", *table.columns]
        brought = [f"metadata:{each}" if each in headings else each for each in table.metadata]
        file.write(to_csv([[*headings, *brought]]))
        for row, values in enumerate(table.features):
            names = table.examples[row], table.labels[row], table.groups[row]
            file.write(
                to_csv([[*names, *values.tolist(), *(c[row] for c in table.metadata.values())]])
            )


WRITERS: dict[str, Callable[[Path, FeatureTable], None]] = {
    "h5": write_hdf5,
    "hkl": write_hickle,
    "csv": write_csv,
}
