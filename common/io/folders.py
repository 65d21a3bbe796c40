"""Recordings that come without a manifest: a BIDS data set, a plain folder, or a single file."""

import re
from collections.abc import Mapping
from pathlib import Path

from common.errors import Faults, InputError, suggest
from common.io.epochs import may_hold_epochs
from common.io.manifest import ManifestRow, Spellings, read_manifest
from common.io.readers import READERS
from common.io.readers.reader import Reader
from common.io.readers.text import TextReader
from common.io.tables import Sheet, Table, column_name, is_blank
from common.io.text import format_suffix

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
_MANIFEST = re.compile(r"(manifest|recordings)\.(csv|tsv|xlsx)", re.IGNORECASE)
_BIDS_RECORDING = re.compile(r"(sub-.+)_i?eeg\.(edf|bdf|vhdr|set|fif)", re.IGNORECASE)
_BIDS_EEG_TYPES = ("EEG", "ECOG", "SEEG", "DBS")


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
    if data.is_file():
        return [ManifestRow(data, None)]
    binary = [
        path
        for path in visible(data)
        if READERS.get(format_suffix(path), TextReader) is not TextReader or may_hold_epochs(path)
    ]
    if listed := _bids(data, columns.get("label"), encoding) or [
        ManifestRow(p, None) for p in binary
    ]:
        return listed
    raise InputError(
        f"{data} is not a BIDS folder, and holds neither recordings nor a manifest.csv. "
        "Pass a manifest as --data."
    )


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


def _bids(root: Path, label_from: str | None, encoding: str | None) -> list[ManifestRow]:
    paths = sorted([*root.glob("sub-*/*eeg/*"), *root.glob("sub-*/ses-*/*eeg/*")])
    found = [(path, match[1]) for path in paths if (match := _BIDS_RECORDING.fullmatch(path.name))]
    is_entity = any(f"_{label_from}-" in stem for _, stem in found)
    labels = {} if is_entity or not found else _participants(root, label_from, encoding)
    listed = []
    for path, stem in found:
        entities = dict(re.findall(r"([a-z]+)-([^_]+)", stem))
        subject, events = f"sub-{entities['sub']}", path.with_name(f"{stem}_events.tsv")
        listed.append(
            ManifestRow(
                path,
                subject,
                label=entities.get(str(label_from)) if is_entity else labels.get(subject),
                annotations=(events,) if events.exists() else (),
                not_eeg=_other_channels(path.with_name(f"{stem}_channels.tsv"), encoding),
            )
        )
    return listed


def _participants(root: Path, heading: str | None, encoding: str | None) -> dict[str, str]:
    path, wanted = root / "participants.tsv", column_name(heading or "label")
    table = _sidecar(path, "participant id", encoding)
    if table is None or (column := table.find([wanted])) is None:
        if heading is None:
            return {}
        hint = suggest(wanted, [*(table.header if table else ()), "task"])
        raise InputError(f"{path} has no column '{heading}'. {hint}")
    subject, spellings = table.header.index("participant id"), Spellings()
    return {
        c[subject]: spellings.first(c[column]) for _, c in table.rows if not is_blank(c[column])
    }


def _other_channels(path: Path, encoding: str | None) -> tuple[str, ...]:
    table = _sidecar(path, "name", encoding)
    if table is None or (kind := table.find(["type"])) is None:
        return ()
    name = table.header.index("name")
    return tuple(c[name] for _, c in table.rows if c[kind].upper() not in _BIDS_EEG_TYPES)


def _sidecar(path: Path, heading: str, encoding: str | None) -> Table | None:
    if not path.exists():
        return None
    return Sheet(path, encoding).table(lambda header: len(header) * (heading in header))
