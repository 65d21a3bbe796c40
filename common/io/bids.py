"""BIDS data sets of EEG and iEEG: their recordings, their labels and their side files."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from common.errors import InputError, leave_out, some, warn
from common.io.columns import Cell, cells_of
from common.io.manifest import ManifestRow, with_label_from
from common.io.readers import READERS, is_recording
from common.io.sidecar import Sidecar
from common.io.tables import Sheet, Table, is_blank
from common.io.text import format_suffix, read_text

_NAME = re.compile(r"((?:[a-zA-Z]+-[^_]+_)*)([a-zA-Z]+)(\..+)")  # entities, suffix, extension
_DATA_TYPES = ("eeg", "ieeg")
_SIDE_FILES = (".json", ".tsv", ".eeg", ".vmrk", ".fdt")
_EEG_TYPES = ("EEG", "ECOG", "SEEG", "DBS")


def bids_recordings(
    folder: Path, label_from: str | None, encoding: str | None
) -> list[ManifestRow]:
    """List the recordings of a data set, or of one of its subjects or sessions."""
    levels = ["sub-*/", "sub-*/ses-*/"]
    levels += ["", "ses-*/"] if re.match("(sub|ses)-", folder.name) else []
    patterns = (f"{level}{kind}/sub-*_{kind}.*" for level in levels for kind in _DATA_TYPES)
    every = (path for pattern in patterns for path in folder.glob(pattern))
    found = sorted(path for path in every if format_suffix(path) not in _SIDE_FILES)
    known = (path for path in found if format_suffix(path) in READERS)
    # A link whose content has not been fetched stays in, and is named as missing.
    paths = [path for path in known if is_recording(path) or not path.exists()]
    if unread := [path.name for path in found if path not in paths]:
        if not paths:
            raise InputError(
                f"eegrid cannot read {some(unread)}. Convert them to EDF or BrainVision."
            )
        warn(f"Left out {some(unread)}, in a format that eegrid cannot read.")
    paths = [path for path in paths if not _is_later_piece(path)]
    if not paths:
        return []
    subjects = {f"sub-{_entities(path)['sub']}" for path in found}
    if without := sorted(
        p.name for p in folder.glob("sub-*") if p.is_dir() and p.name not in subjects
    ):
        leave_out(f"{some(without)}: without a recording of EEG or iEEG.")
    files = _SideFiles()
    rows = (
        ManifestRow(
            path,
            f"sub-{_entities(path)['sub']}",
            annotations=tuple(files.of(path, "events.tsv")[-1:]),
            is_of_bids=True,
            cells=cells,
        )
        for path, cells in zip(paths, _cells(paths, encoding), strict=True)
    )
    return [with_label_from(row, label_from or "label") for row in rows]


def _is_later_piece(path: Path) -> bool:
    return format_suffix(path) == ".fif" and _entities(path).get("split", "1").lstrip("0") != "1"


def with_sidecars(rows: Sequence[ManifestRow], encoding: str | None) -> list[ManifestRow]:
    """Add what its side files say to each recording that is named as BIDS has it."""
    files, sidecar = _SideFiles(), cache(_sidecar)

    def completed(row: ManifestRow) -> ManifestRow:
        name = _NAME.fullmatch(row.file.name)
        if not (name and name[1].startswith("sub-") and name[2] in _DATA_TYPES):
            return row
        channels, descriptions = (
            tuple(files.of(row.file, end)) for end in ("channels.tsv", f"{name[2]}.json")
        )
        return replace(row, sidecar=sidecar(channels[-1:], descriptions, encoding))

    return list(map(completed, rows))


class _SideFiles:
    """A search for side files by the principle of inheritance. It lists each folder once."""

    def __init__(self) -> None:
        self._listing = cache(lambda folder: sorted(os.listdir(folder)) if folder.is_dir() else [])
        self._ending_in = cache(
            lambda folder, end: [
                n for n in self._listing(folder) if n == end or n.endswith(f"_{end}")
            ]
        )

    def of(self, recording: Path, end: str) -> list[Path]:
        """List the files with this ending that apply to a recording, the most general first."""
        own, found = _entities(recording), []
        for folder in reversed(_levels(recording)):
            paths = [
                folder / name for name in self._ending_in(folder, end) if not name.startswith(".")
            ]
            applying = (path for path in paths if _entities(path).items() <= own.items())
            found += sorted(applying, key=lambda path: len(_entities(path)))
        return found


def _levels(recording: Path) -> list[Path]:
    """List a recording's folder, and those above it up to its data set's."""
    folders = list(recording.parents[:4])
    subject = next((n for n, each in enumerate(folders[:3]) if each.name.startswith("sub-")), None)
    return folders[: 1 if subject is None else subject + 2]


def _entities(path: Path) -> dict[str, str]:
    return dict(re.findall(r"([a-zA-Z]+)-([^_.]+)", path.name))


def _cells(paths: Sequence[Path], encoding: str | None) -> list[dict[str, Cell]]:
    """Gather what is known of each recording: its rows in the data set's tables, and its name."""

    @cache
    def rows_by(key: str, file: Path) -> dict[str, dict[str, Cell]]:
        if (table := _table(file, key, encoding)) is None:
            return {}
        at = table.header.index(key)
        return dict(zip((row.cells[at] for row in table.rows), cells_of(table, [at]), strict=True))

    gathered = []
    for path in paths:
        own, (*_, root) = _entities(path), _levels(path)
        subject, cells = f"sub-{own['sub']}", dict[str, Cell]()
        scans = path.parents[1] / "_".join(
            [subject, *(f"ses-{s}" for s in [own.get("ses")] if s), "scans.tsv"]
        )
        for file, key, name in [
            (root / "participants.tsv", "participant id", subject),
            (root / subject / f"{subject}_sessions.tsv", "session id", f"ses-{own.get('ses')}"),
            (scans, "filename", f"{path.parent.name}/{path.name}"),
        ]:
            rows = rows_by(key, file)
            row = rows.get(name) or rows.get(name.partition("-")[2])
            for heading, cell in (row or dict.fromkeys(next(iter(rows.values()), ()))).items():
                cells[heading] = cells.get(heading) if cell is None else cell
        gathered.append(cells | {name: value for name, value in own.items() if name != "sub"})
    return gathered


def _sidecar(
    channels: Sequence[Path], descriptions: Sequence[Path], encoding: str | None
) -> Sidecar:
    fields = {name: value for path in descriptions for name, value in _json(path).items()}
    length_s = fields.get("EpochLength")
    is_epoched = fields.get("RecordingType") == "epoched"
    if is_epoched and not (isinstance(length_s, int | float) and length_s > 0):
        warn(
            f"{descriptions[-1]} says that the data is epoched, but gives no EpochLength, so "
            "windows may span epochs."
        )
        is_epoched = False
    table = _table(channels[0], "name", encoding) if channels else None
    rows = [dict(zip(table.header, cells, strict=True)) for _, cells in table.rows] if table else []
    kinds = {row["name"]: row["type"].upper() for row in rows if not is_blank(row.get("type", ""))}
    return Sidecar(
        eeg=tuple(name for name, kind in kinds.items() if kind in _EEG_TYPES),
        other=tuple(name for name, kind in kinds.items() if kind not in _EEG_TYPES),
        bad=tuple(row["name"] for row in rows if row.get("status", "").lower() == "bad"),
        units=tuple(
            (row["name"], row["units"]) for row in rows if not is_blank(row.get("units", ""))
        ),
        epoch_s=length_s if is_epoched else None,  # type: ignore[arg-type]
    )


def _json(path: Path) -> Mapping[str, object]:
    try:
        return dict(json.loads(read_text(path, most_bytes=2**24)))
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is not a JSON object ({error}). Correct it.") from None


def _table(path: Path, heading: str, encoding: str | None) -> Table | None:
    if not path.exists():
        return None
    return Sheet(path, encoding).table(lambda header: len(header) * (heading in header))
