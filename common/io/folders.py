"""Recordings that come without a manifest: a BIDS data set, a plain folder, or a single file."""

import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from common.errors import Faults, InputError, leave_out, some
from common.io.annotations.files import holds_annotations
from common.io.bids import bids_recordings
from common.io.epochs import may_hold_epochs
from common.io.manifest import ManifestRow, read_manifest
from common.io.readers import READERS, is_recording
from common.io.readers.reader import Reader
from common.io.readers.text import TextReader
from common.io.recording import stem_of
from common.io.text import format_suffix
from common.io.trial_arrays import holds_trials, label_files

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
CONVERT = "Unpack what is packed, and convert a recording to EDF or FIF."
_MANIFEST = re.compile(r"(manifest|recordings)\.(csv|tsv|xlsx)", re.IGNORECASE)
_BESIDE = ("-eve.fif", "_eve.fif", "-annot.fif", "_annot.fif")
NOT_RECORDINGS = re.compile(r"readme|licen[sc]e|simulated\.|sample.?submission", re.IGNORECASE)


def list_recordings(
    data: Path,
    columns: Mapping[str, str],
    encoding: str | None,
    faults: Faults,
    *,
    needs_subjects: bool = True,
) -> list[ManifestRow]:
    """List the recordings of a manifest, a BIDS data set, a plain folder or a single file."""
    if not data.exists():
        raise InputError(f"{data} does not exist. Pass a manifest or a BIDS folder as --data.")
    if manifest := manifest_of(data):
        return read_manifest(manifest, columns, encoding, faults, needs_subjects=needs_subjects)
    if data.is_file() or is_recording(data):
        return [ManifestRow(data, None)]
    if listed := bids_recordings(data, columns.get("label"), encoding) or _plain_folder(data):
        return listed
    raise InputError(
        f"{data} is not a BIDS folder, and holds neither recordings nor a manifest.csv. "
        f"{_what_is_there(data)}Pass a manifest as --data."
    )


def _what_is_there(folder: Path) -> str:
    """Say what a folder without recordings holds, and what to do with that."""
    paths = visible(folder)
    below = (path for path in itertools.islice(folder.rglob("*"), 10_000) if path.parent != folder)
    if deeper := next(filter(is_recording, below), None):
        return f"There are some further down, such as {deeper.relative_to(folder)}. "
    if parts := [p.name for p in paths if p.suffix.lower() in (".fdt", ".vmrk", ".eeg")]:
        return (
            f"It has {some(parts)}, but not the .set or .vhdr that they belong to. Restore that. "
        )
    unread = [p.name for p in paths if p.is_file() and p.suffix.lower() not in TABLE_SUFFIXES]
    return f"It has {some(unread)}, in no format that eegrid knows. {CONVERT} " if unread else ""


def labels_among(paths: Sequence[Path]) -> set[Path]:
    """Find the files that hold the labels of another, which has trials."""
    there = set(paths)
    arrays = (path for path in paths if path.suffix.lower() in (".mat", ".npy"))
    paired = ((path, there.intersection(label_files(path))) for path in arrays)
    return {each for path, own in paired if own and holds_trials(path) for each in own}


def manifest_of(data: Path) -> Path | None:
    """Find the manifest that `data` is, or that it holds."""
    if not data.is_dir():
        return data if data.is_file() and is_manifest(data) else None
    manifests = [path for path in visible(data) if _MANIFEST.fullmatch(path.name)]
    if len(manifests) > 1:
        raise InputError(f"{data} holds several manifests. Pass one of them as --data.")
    return manifests[0] if manifests else None


def visible(folder: Path) -> list[Path]:
    """List a folder in order of name, without what the system hides there."""
    try:
        return sorted(p for p in folder.iterdir() if not p.name.startswith((".", "__MACOSX")))
    except OSError as error:
        raise InputError(
            f"Cannot list {folder}: {error.strerror}. Check its permissions."
        ) from None


def is_manifest(path: Path) -> bool:
    """Whether a file is a table, and not a recording in text, whose rows begin with numbers."""
    if path.suffix.lower() not in TABLE_SUFFIXES:
        return False
    with Reader.explaining_damage(path), path.open("rb") as file:
        start = file.read(2**20)
    last = b"\n".join(start.replace(b"\0", b"").strip().splitlines()[-4:])
    starts_with_number = re.search(rb'^[\s,;|"]*[+-]?\.?\d', last, re.MULTILINE)
    return not starts_with_number or bool(re.search(rb"\.[a-zA-Z]{3}", last))


def _plain_folder(folder: Path) -> list[ManifestRow]:
    """List the recordings in a folder, each with the events that MNE has saved beside it."""
    rows, texts, paths = [], [], visible(folder)
    of_labels = labels_among(paths)
    for path in (path for path in paths if path not in of_labels):
        if READERS.get(format_suffix(path)) is TextReader:
            texts += [path.name] if is_signal_text(path) else []
        elif is_recording(path) or may_hold_epochs(path):
            stems = stem_of(path), stem_of(path).removesuffix("_raw").removesuffix("-raw")
            beside = (path.with_name(f"{stem}{end}") for stem in stems for end in _BESIDE)
            rows.append(ManifestRow(path, None, annotations=tuple(filter(Path.exists, beside))[:1]))
    if rows and texts:
        leave_out(f"{some(texts)}: text beside other recordings, which only a manifest brings in.")
    return rows or [ManifestRow(folder / name, None) for name in texts]


def is_signal_text(path: Path) -> bool:
    return not (NOT_RECORDINGS.match(path.name) or is_manifest(path) or holds_annotations(path))
