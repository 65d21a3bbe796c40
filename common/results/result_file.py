"""The record of a cross-validation, and the checksummed HDF5 file that keeps it."""

import dataclasses
import datetime
import json
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from common.data.summary import DataSummary
from common.data.timeline import RecordingInfo, Timeline
from common.errors import InputError
from common.hashing import digest
from common.io import sealed
from common.io.stored import WHOLE_PICKLE, Stored
from common.io.typed import check_types
from common.pipeline import Array, Batch
from common.pipeline.graph import SCOPES
from common.results.findings import Findings
from common.results.held_out import HeldOut, ScoredRows

KIND = "result"
FORMAT = 3
PATTERN = "run-*.h5"

_PARTS = ("stored_pipeline", "stored_classifier")
_PARTS_IN_FORMAT_1 = ("pipeline_pickle", "classifier_pickle")
_APART = ("cells", "dropped", "pickles", "signals", "name")  # from the JSON of a run
_ROW_ARRAYS = ("labels", "groups", "folds")
_TIMELINE_ARRAYS = {"recording": "scene", "view": "view", "onset_s": "onset_s"}  # as stored

_own_pickles: set[str] = set()


@dataclass(frozen=True, eq=False)
class CellRecord:
    """What is kept of one cell.

    key: equal for two cells only if they are the same computation.
    seconds: fitting and predicting over all folds, whenever that was done; not the features.
    stored_pipeline, stored_classifier: the very things that were scored, for training it later.
    held_out: by target.
    best_params: by target and fold, what a classifier such as GridSearchCV has chosen.
    scope: what it saw of a held-out recording: each `example`, the `past`, or the `recording`.
    price: what is taken off its score, since its members were chosen by their scores.
    """

    key: str
    pipeline: str
    classifier: str
    pipeline_expression: str
    classifier_expression: str
    seconds: float
    stored_pipeline: Stored
    stored_classifier: Stored
    held_out: dict[str, HeldOut]
    members: list[list[str]] = dataclasses.field(default_factory=list)  # an ensemble's, by name
    best_params: dict[str, list[dict[str, Any]]] = dataclasses.field(default_factory=dict)
    scope: str = "example"
    price: float = 0.0


@dataclass(frozen=True, eq=False)
class RunRecord:
    """What is kept of one run.

    finished: in ISO 8601, in UTC.
    options: the problem's own settings.
    contents: by target, a digest of its files and labels.
    holds_code: whether a pickle holds the user's code, and so needs this version of Python.
    pickles: the `split` if it was a splitter, and the `score` if it was a function.
    summary: the fields of a `DataSummary`, unless the run is older than those.
    signals: by target and row, the examples of the leader's worst errors, if no file holds them.
    checks: the fields of `Findings` that controls, permutations and a learning curve have filled.
    state: whether the run was `whole`, `out of time` or `stopped`; or is `running`, unless killed.
    dropped: the cells that a budget has left with their first folds alone, and NaN for the others.
    untried: the names of the other cells that are not finished.
    name: the end of its file's name, once it has been read.
    """

    finished: str
    problem: str
    split: str
    options: dict[str, Any]
    settings: dict[str, Any]
    versions: dict[str, str]
    contents: dict[str, str]
    holds_code: bool
    cells: list[CellRecord]
    failures: list[dict[str, str]]
    pickles: dict[str, bytes] = dataclasses.field(default_factory=dict)
    summary: dict[str, Any] = dataclasses.field(default_factory=dict)
    signals: dict[tuple[str, int], Batch] = dataclasses.field(default_factory=dict)
    checks: dict[str, Any] = dataclasses.field(default_factory=dict)
    note: str = ""
    state: str = "whole"
    dropped: list[CellRecord] = dataclasses.field(default_factory=list)
    untried: list[list[str]] = dataclasses.field(default_factory=list)
    name: str = ""

    @property
    def title(self) -> str:
        return f"The result of the run {self.name}"

    @property
    def data(self) -> str:
        return str(self.settings["data"] or self.settings["competition-data-dir"])


def write_result(
    folder: Path, run: RunRecord, ranking: Sequence[dict[str, Any]], path: Path | None = None
) -> Path:
    """Write a run to a new file, or anew to the `path` that it has, and return its path.

    `ranking` is kept for people and other programs; eegrid ranks anew from the predictions.
    """
    path = path or folder / f"run-{run.finished[:19].replace(':', '')}-{uuid.uuid4().hex[:8]}.h5"
    parts: dict[Stored, int] = {}
    stacks: dict[ScoredRows, tuple[int, list[Array]]] = {}
    cells = []
    for cell in (*run.cells, *run.dropped):
        places = {}
        for target, held_out in cell.held_out.items():
            number, stack = stacks.setdefault(held_out.rows, (len(stacks), []))
            places[target] = {"rows": number, "layer": len(stack), "rules": held_out.rules}
            stack.append(held_out.probabilities)
        numbers = {name: parts.setdefault(getattr(cell, name), len(parts)) for name in _PARTS}
        cells.append(_fields(cell) | numbers | {"held_out": places})
    _own_pickles.update(map(digest, (*run.pickles.values(), *(part.pickle for part in parts))))
    with sealed.writing(path, KIND, FORMAT) as hdf5:
        hdf5["run"] = json.dumps(_fields(run, *_APART), default=repr)
        hdf5["cells"] = json.dumps(cells[: len(run.cells)])
        hdf5["dropped"] = json.dumps(cells[len(run.cells) :])
        hdf5["ranking"] = json.dumps(ranking)
        for name, content in run.pickles.items():
            hdf5[f"problem/{name}"] = np.frombuffer(content, np.uint8)
        _write_parts(hdf5, list(parts))
        for number, (place, batch) in enumerate(run.signals.items()):
            hdf5[f"signals/{number}/data"] = batch.data.astype(np.float32)
            hdf5[f"signals/{number}/about"] = json.dumps([place, batch.rate_hz, batch.channels])
        for rows, (number, stack) in stacks.items():
            _write_rows(hdf5.create_group(f"rows/{number}"), rows)
            hdf5[f"rows/{number}/probabilities"] = np.array(stack)
    return path


def is_foreign(pickle: bytes) -> bool:
    """Whether a result's pickle is any but one that this very process has stored."""
    return digest(pickle) not in _own_pickles


def name_of(path: Path) -> str:
    return path.stem.rpartition("-")[2]


def read_result(path: Path) -> RunRecord:
    try:
        with sealed.reading(path, KIND, FORMAT) as hdf5:
            _check_sizes(hdf5, path.stat().st_size)
            return _checked(dataclasses.replace(_read(hdf5), name=name_of(path)))
    except sealed.NewerFormatError:
        raise InputError(f"{path} was written by a later eegrid. Upgrade to read it.") from None
    except Exception as error:  # a file may be anything, whatever its checksum says
        if isinstance(error, OSError) and error.strerror and error.filename:
            raise InputError(f"Cannot read the result {path}: {error.strerror}.") from None
        raise InputError(f"{path} is damaged, or is not a result. Run its grid again.") from None


def _check_sizes(group: h5py.Group, room: int) -> int:
    """Refuse data that lies outside the file, or exceeds its size. Return the room that is left."""
    for name in group:
        if room < 0 or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise sealed.DamagedFileError
        if isinstance(item := group[name], h5py.Group):
            room = _check_sizes(item, room - 1)
        elif item.external or item.is_virtual or (room := room - item.nbytes) < 0:
            raise sealed.DamagedFileError
    return room


def _checked(run: RunRecord) -> RunRecord:
    """Raise an error unless a run's parts have their types, and agree with each other."""
    check_types(run, RunRecord)
    Findings("", 0, **run.checks).check()
    shown = run.checks, run.summary, [(cell.seconds, cell.price) for cell in run.cells]
    json.dumps(shown, allow_nan=False)
    check_types(DataSummary(**run.summary) if run.summary else None, DataSummary | None)
    check_types((run.data, run.versions["python"]), tuple[str, str])
    datetime.datetime.fromisoformat(run.finished)
    for rows in {
        each.rows for cell in (*run.cells, *run.dropped) for each in cell.held_out.values()
    }:
        rows.check()
    for cell in (*run.cells, *run.dropped):
        if cell.held_out.keys() != run.contents.keys() or cell.scope not in SCOPES:
            raise sealed.DamagedFileError
        for each in cell.held_out.values():
            each.check(is_whole=cell in run.cells)
    return run


def _read(hdf5: h5py.File) -> RunRecord:
    is_format_1 = hdf5.attrs["format"] == 1
    parts = _pickled_parts(hdf5) if is_format_1 else _read_parts(hdf5)
    stacks = {
        int(n): (_read_rows(g), g["probabilities"][()]) for n, g in hdf5.get("rows", {}).items()
    }

    def held_out(rows: int, layer: int, rules: list[dict[str, Any]]) -> HeldOut:
        return HeldOut(stacks[rows][0], stacks[rows][1][layer], tuple(rules))

    cells = json.loads(hdf5["cells"][()])
    dropped = json.loads(hdf5["dropped"][()]) if "dropped" in hdf5 else []
    for cell in (*cells, *dropped):
        for name, stored_as in zip(
            _PARTS, _PARTS_IN_FORMAT_1 if is_format_1 else _PARTS, strict=True
        ):
            cell[name] = parts[cell.pop(stored_as)]
        cell["held_out"] = {target: held_out(**place) for target, place in cell["held_out"].items()}
    own = {name: content[()].tobytes() for name, content in hdf5.get("problem", {}).items()}
    cells, dropped = ([CellRecord(**cell) for cell in each] for each in (cells, dropped))
    signals = {}
    for group in hdf5.get("signals", {}).values():
        (target, row), rate_hz, channels = json.loads(group["about"][()])
        signals[target, row] = Batch(group["data"][()], rate_hz, channels and tuple(channels))
    return RunRecord(
        **json.loads(hdf5["run"][()]), cells=cells, dropped=dropped, pickles=own, signals=signals
    )


def _write_parts(hdf5: h5py.File, parts: Sequence[Stored]) -> None:
    hdf5["parts"] = json.dumps(
        [{"text": part.text, "arrays": len(part.arrays), "pickled": part.pickled} for part in parts]
    )
    for number, part in enumerate(parts):
        for at, array in enumerate(part.arrays):
            hdf5[f"arrays/{number}/{at}"] = array
        if part.pickle:
            hdf5[f"pickles/{number}"] = np.frombuffer(part.pickle, np.uint8)


def _read_parts(hdf5: h5py.File) -> list[Stored]:
    return [
        Stored(
            part["text"],
            [np.asarray(hdf5[f"arrays/{number}/{at}"]) for at in range(part["arrays"])],
            hdf5[f"pickles/{number}"][()].tobytes() if part["pickled"] else b"",
            tuple(part["pickled"]),
        )
        for number, part in enumerate(json.loads(hdf5["parts"][()]))
    ]


def _pickled_parts(hdf5: h5py.File) -> list[Stored]:
    """Read the parts of format 1, in which each is one pickle."""
    count = len(hdf5.get("pickles", ()))
    return [Stored(WHOLE_PICKLE, (), hdf5[f"pickles/{n}"][()].tobytes()) for n in range(count)]


def _write_rows(group: h5py.Group, rows: ScoredRows) -> None:
    about = _fields(rows, *_ROW_ARRAYS, "timeline", "shares")
    if rows.shares is not None:
        group["shares"] = rows.shares
    group.update({name: getattr(rows, name) for name in _ROW_ARRAYS})
    if timeline := rows.timeline:
        recordings = {"scenes": list(map(_fields, timeline.recordings))}
        about["timeline"] = _fields(timeline, "recordings", *_TIMELINE_ARRAYS) | recordings
        group.update({stored: getattr(timeline, n) for n, stored in _TIMELINE_ARRAYS.items()})
    group["about"] = json.dumps(about)


def _read_rows(group: h5py.Group) -> ScoredRows:
    about = json.loads(group["about"][()])
    if timeline := about.get("timeline"):
        recordings = tuple(RecordingInfo(**fields) for fields in timeline["scenes"])
        arrays = (group[name][()] for name in _TIMELINE_ARRAYS.values())
        about["timeline"] = Timeline(
            recordings, tuple(timeline["views"]), timeline["window_s"], *arrays
        )
    about = {name: tuple(v) if isinstance(v, list) else v for name, v in about.items()}
    stored = (name for name in (*_ROW_ARRAYS, "shares") if name in group)
    return ScoredRows(**about, **{name: group[name][()] for name in stored})


def _fields(record: Any, *left_out: str) -> dict[str, Any]:
    names = (field.name for field in dataclasses.fields(record) if field.name not in left_out)
    return {name: getattr(record, name) for name in names}
