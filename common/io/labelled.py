"""Layouts that label recordings without a manifest: class folders, and competitions'."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from common.errors import Faults, InputError
from common.io.folders import CONVERT, NOT_RECORDINGS, list_recordings, manifest_of, visible
from common.io.manifest import COLUMNS, ManifestRow, located, read_manifest
from common.io.readers import is_recording
from common.io.recording import stem_of
from common.io.tables import Sheet, column_name
from common.io.text import format_suffix

_TRAINING_TABLE = re.compile(r"train(ing)?([ _-]?labels)?|labels", re.IGNORECASE)
_TEST_TABLE = re.compile(r"test(ing)?", re.IGNORECASE)
_TRAINING_FOLDER = re.compile(r"train.*", re.IGNORECASE)
_VALIDATION_FOLDER = re.compile(r"val(id(ation)?)?|dev", re.IGNORECASE)
_TEST_FOLDER = re.compile(r"test(ing)?([ _-].*)?|unlabell?ed|predict|eval(uation)?", re.IGNORECASE)
ID_HEADING = re.compile(r"(.* )?id|name")
_LABELS = ("label", "labels", "target", "class", "y", "diagnosis", "category")
_CLIP = re.compile(r"([^.].*)_(preictal|interictal|test)_segment_\d+\.mat")
_OF_BIDS = ("sub-*/**/*eeg/sub-*", "ses-*/*eeg/sub-*", "*eeg/sub-*")
_TABLES = (".csv", ".tsv", ".xlsx")
_OWN_FOLDERS = ("data-cache", "submissions", "models", "results", "exports")  # eegrid's output


def list_labelled(
    data: Path, columns: Mapping[str, str], encoding: str | None, faults: Faults
) -> list[ManifestRow]:
    """List recordings from a table of ids, from class folders, or as `list_recordings` does."""
    if table := _table_of(data):
        rows = _read_table(table, columns, encoding, faults)
        is_competition = _TRAINING_TABLE.fullmatch(table.stem)
        return (
            rows + _to_predict(table, rows, columns, encoding, faults) if is_competition else rows
        )
    return (
        prediction_clips(data)
        or class_folders(data)
        or list_recordings(data, columns, encoding, faults, needs_subjects=False)
    )


def prediction_clips(data: Path) -> list[ManifestRow]:
    """List the clips of the seizure prediction contest of 2014, whose names hold their labels."""
    paths = sorted([*data.glob("*_segment_*.mat"), *data.glob("*/*_segment_*.mat")])
    named = [(path, match) for path in paths if (match := _CLIP.fullmatch(path.name))]
    if not any(match[2] == "preictal" for _, match in named):
        return []
    return [ManifestRow(p, m[1], label=None if m[2] == "test" else m[2]) for p, m in named]


def class_folders(data: Path) -> list[ManifestRow]:
    """List a folder with a subfolder for each class, perhaps within `train` and beside `test`."""
    if not data.is_dir() or any(path for pattern in _OF_BIDS for path in data.glob(pattern)):
        return []
    found = {f: files for f in visible(data) if f.is_dir() and (files := _recordings_in(f))}
    tests = [folder for folder in found if _TEST_FOLDER.fullmatch(folder.name)]
    others = [folder for folder in found if folder not in tests]
    rest = [folder for folder in others if not _VALIDATION_FOLDER.fullmatch(folder.name)]
    if len(rest) == 1 and _TRAINING_FOLDER.fullmatch(rest[0].name):
        labelled = [row for folder in others for row in class_folders(folder)]
    else:
        tests = tests if len(others) > 1 else []  # `test` may well be a class, beside `control`
        labelled = [
            ManifestRow(p, None, label=f.name) for f in found if f not in tests for p in found[f]
        ]
    if len({row.label for row in labelled}) < 2 and any(map(_is_recording, visible(data))):
        return []  # a plain folder of recordings, which happens to have a subfolder
    return labelled + [ManifestRow(path, None) for folder in tests for path in found[folder]]


def _table_of(data: Path) -> Path | None:
    if manifest := manifest_of(data):
        return manifest
    if data.is_dir():
        return _table_in(data, _TRAINING_TABLE)
    if not data.is_file() or data.suffix.lower() not in _TABLES:
        return None
    return data if _has_ids(data) or _TRAINING_TABLE.fullmatch(data.stem) else None


def _has_ids(table: Path) -> bool:
    with table.open("rb") as file:  # rows of numbers are a recording, unless they are headed so
        return bool(re.search(rb"(?i)(\b|_)id\b", file.readline(10_000).replace(b"\0", b"")))


def is_training_table(path: Path) -> bool:
    """Whether a file is a competition's list of ids and labels, such as train.csv."""
    is_named_so = path.suffix.lower() in _TABLES and _TRAINING_TABLE.fullmatch(path.stem)
    return bool(is_named_so) and _has_ids(path)


def _table_in(folder: Path, stem: re.Pattern[str]) -> Path | None:
    tables = [p for p in visible(folder) if stem.fullmatch(p.stem) and p.suffix.lower() in _TABLES]
    if len(tables) > 1:
        raise InputError(f"{folder} holds both {tables[0].name} and {tables[1].name}. Keep one.")
    return tables[0] if tables else None


def _read_table(
    path: Path,
    columns: Mapping[str, str],
    encoding: str | None,
    faults: Faults,
    *,
    expects_offsets: bool = False,
) -> list[ManifestRow]:
    """Read a manifest whose files may go by ids, and whose label may have another heading."""
    files = {*COLUMNS["file"], column_name(columns.get("file", "file"))}
    table = Sheet(path, encoding).table(
        lambda header: (
            len(header) * any(name in files or ID_HEADING.fullmatch(name) for name in header)
        )
    )
    mapped = dict(columns)
    if table is not None:
        if _TEST_TABLE.fullmatch(path.stem):  # whose files may be one stretch each
            lacking = [
                r
                for r in ("offset", "duration")
                if column_name(mapped.get(r, "")) not in table.header
            ]
            mapped = {role: heading for role, heading in mapped.items() if role not in lacking}
        known = {*map(column_name, columns.values()), *itertools.chain(*COLUMNS.values())}
        if not files & set(table.header):
            ids = [name for name in table.header if ID_HEADING.fullmatch(name)]
            mapped.setdefault("file", next((name for name in ids if name not in known), ids[0]))
        rest = [name for name in table.header if name and name not in (*known, mapped.get("file"))]
        if "label" not in (*mapped, *table.header) and not _TEST_TABLE.fullmatch(path.stem):
            mapped |= _label_column(path, rest)
    return read_manifest(
        path,
        mapped,
        encoding,
        faults,
        needs_subjects=False,
        locate=_Finder(path),
        expects_offsets=expects_offsets,
    )


def _label_column(path: Path, headings: list[str]) -> dict[str, str]:
    likely = [name for name in headings if name in _LABELS]
    if not likely and _TRAINING_TABLE.fullmatch(path.stem):
        likely = headings
    if len(likely) > 1:
        raise InputError(
            f"Any of {', '.join(map(repr, likely))} in {path} could be the label. Name it with "
            "--column label=HEADING."
        )
    return {"label": likely[0]} if likely else {}


def _to_predict(
    table: Path,
    labelled: list[ManifestRow],
    columns: Mapping[str, str],
    encoding: str | None,
    faults: Faults,
) -> list[ManifestRow]:
    """List a competition's test files: those of test.csv, or else all that train.csv leaves."""
    if test := _table_in(table.parent, _TEST_TABLE):
        unlabelled = {role: heading for role, heading in columns.items() if role != "label"}
        has_offsets = any(row.offset_s is not None for row in labelled)
        rows = _read_table(test, unlabelled, encoding, faults, expects_offsets=has_offsets)
        return [replace(row, label=None) for row in rows]
    folders = [path for path in visible(table.parent) if path.is_dir()]
    tests = [folder for folder in folders if _TEST_FOLDER.fullmatch(folder.name)]
    taken = {row.file for row in labelled}
    homes = tests or {row.file.parent for row in labelled}
    files = sorted({path for folder in homes for path in _recordings_in(folder)} - taken)
    kinds = {format_suffix(path) for path in taken}
    return [
        ManifestRow(path, None)
        for path in files
        if format_suffix(path) in kinds
        and not (path.parent == table.parent and path.suffix in _TABLES)
    ]


class _Finder:
    """A search for the file that a table's cell means: by its path, or by its id further down."""

    def __init__(self, table: Path) -> None:
        self._table = table

    def __call__(self, cell: str, folder: Path) -> Path:
        if (path := located(cell, folder)).is_file():
            return path
        found = self._by_name.get(cell.casefold()) or self._by_name.get(plain_id(cell), [])
        side = _TEST_FOLDER if _TEST_TABLE.fullmatch(self._table.stem) else _TRAINING_FOLDER
        found = [p for p in found if side.fullmatch(p.relative_to(folder).parts[0])] or found
        if len(found) > 1:
            raise InputError(f"'{cell}' could be {found[0]} or {found[1]}. Give the file's path.")
        if not found and not Path(cell).suffix:
            if other := self._others.get(cell.casefold()):
                raise InputError(f"{other} is in no format that eegrid knows. {CONVERT}")
            raise InputError(
                f"No recording in {folder} is named '{cell}'. Add it, or remove the row."
            )
        return found[0] if found else path

    @cached_property
    def _others(self) -> dict[str, Path]:
        """The files that are no recordings, by the part of their names before the first dot."""
        files = filter(Path.is_file, sorted(self._table.parent.rglob("*.*")))
        return {path.name.partition(".")[0].casefold(): path for path in files}

    @cached_property
    def _by_name(self) -> dict[str, list[Path]]:
        by_name: dict[str, list[Path]] = {}
        for path in _recordings_in(self._table.parent):
            for name in {path.name.casefold(), stem_of(path).casefold(), plain_id(stem_of(path))}:
                by_name.setdefault(name, []).append(path)
        return by_name


def plain_id(name: str) -> str:
    """Spell an id so that case does not count, nor the zeros that a spreadsheet drops or adds."""
    whole = re.fullmatch(r"0*(\d+)([.,]0+)?", name)
    return whole[1] if whole else name.casefold()


def _recordings_in(folder: Path) -> list[Path]:
    if folder.name in _OWN_FOLDERS:
        return []
    return [
        file
        for path in visible(folder)
        for file in (
            [path] if _is_recording(path) else _recordings_in(path) if path.is_dir() else []
        )
    ]


def _is_recording(path: Path) -> bool:
    return is_recording(path) and not NOT_RECORDINGS.match(path.name)
