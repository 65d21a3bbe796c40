"""Which recordings there are, whose they are, and what is known of them."""

import os
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from common.errors import Faults, InputError, leave_out, suggest
from common.io.columns import Cells, Spellings, cells_of, find_heading
from common.io.numbers import NumberReader
from common.io.sidecar import Sidecar
from common.io.tables import Sheet, Table, column_name, is_blank
from common.units import checked_unit

COLUMNS = {
    "file": ("file", "filename", "file name", "path", "recording"),
    "subject": ("subject", "subject id", "participant id", "participant", "patient", "patient id"),
    "label": ("label",),
    "annotations": ("annotations", "annotation"),
    "rate": ("rate", "rate hz", "rate (hz)", "sampling rate"),
    "unit": ("unit", "units"),
    "channel": ("channel", "channels"),
    "montage": ("montage", "cap"),
    # These two are known by their headings only where a file has several rows.
    "offset": (),
    "duration": (),
}
_NUMBERS = ("rate", "offset", "duration")
_OFFSET = re.compile(r"(.* )?(offset|onset|start)( \(?(s|secs?|seconds|time)\)?)?")
_DURATION = re.compile(r"(duration|length)( \(?(s|secs?|seconds)\)?)?")


@dataclass(frozen=True)
class ManifestRow:
    """A recording's file and what is known of it. Without any label, it is one to predict.

    where: its place in the manifest, for messages.
    subject: None where nothing says whose it is.
    montage: the name, among MNE's, of its electrodes' layout.
    sidecar: what the files beside it say, in a BIDS data set.
    cells: all that the user's tables say of it.
    label_column: the heading under which its label stands among those.
    offset_s, duration_s: the stretch of the file that the row is about, if not all of it.
    """

    file: Path
    subject: str | None
    where: str = ""
    label: str | None = None
    annotations: tuple[Path, ...] = ()
    rate_hz: float | None = None
    unit: str | None = None
    channels: tuple[str, ...] = ()
    montage: str | None = None
    sidecar: Sidecar = field(default_factory=Sidecar)
    is_of_bids: bool = False
    cells: Cells = field(default_factory=dict, compare=False)
    label_column: str | None = None
    offset_s: float | None = None
    duration_s: float | None = None


def read_manifest(
    path: Path,
    mapped: Mapping[str, str],
    encoding: str | None,
    faults: Faults,
    *,
    needs_subjects: bool = True,
    locate: Callable[[str, Path], Path] | None = None,
    expects_offsets: bool = False,
) -> list[ManifestRow]:
    """Read a manifest's rows, and add the faulty ones to `faults`.

    `mapped` gives the user's own heading for any of `COLUMNS`. `locate` finds a file from its cell
    and the manifest's folder; by default the cell is a path. The column of labels may be missing,
    since it may lie in the files that the manifest names.
    """
    headings = {
        role: (column_name(mapped[role]),) if role in mapped else names
        for role, names in COLUMNS.items()
    }
    table = _table(Sheet(path, encoding), headings)
    columns = {
        role: at for role, names in headings.items() if (at := table.find(names)) is not None
    }
    for role in (*(["subject"] if needs_subjects else []), *mapped):
        if role not in (*columns, "label"):
            wanted = headings[role][0]
            raise InputError(
                f"{path} has no column '{wanted}'. {suggest(wanted, table.header)} "
                f"Name yours with --column {role}=HEADING."
            )
    columns = _stretch_columns(table, columns, expects_offsets) | columns
    rows = [
        (line, {role: cells[at] for role, at in columns.items() if not _is_empty(role, cells[at])})
        for line, cells in table.rows
    ]
    if not rows:
        raise InputError(f"{path} lists no recordings. Add a row for each.")
    numbers = NumberReader(
        (cells.get(role, "") for _, cells in rows for role in _NUMBERS), table.delimiter
    )
    spellings = {"subject": Spellings(), "label": Spellings()}
    listed: dict[object, ManifestRow] = {}
    about_files = [at for role, at in columns.items() if role not in ("subject", "label")]
    brought = cells_of(table, besides=about_files)
    label_column = table.headings[columns["label"]] if "label" in columns else None
    for (line, cells), own in zip(rows, brought, strict=True):
        where = f"Line {line} of {path.name}"
        cells |= {
            role: each.first(cells[role]) for role, each in spellings.items() if role in cells
        }
        with faults.collecting(where):
            for role in ("file", "subject", "offset"):
                if role in columns and role not in cells:
                    raise InputError(f"The {role} is missing. Fill it in.")
            file = (locate or located)(cells["file"], path.parent)
            row = _listed(file, cells, where, path.parent, numbers)
            row = replace(row, cells=own, label_column=label_column)
            first = listed.setdefault((os.path.realpath(row.file), row.channels, row.offset_s), row)
            if first is not row:
                raise InputError(
                    f"{row.file.name} is listed already ({first.where}). Remove one row"
                    + (
                        ", or name a column of offsets with --column offset=HEADING."
                        if row.offset_s is None
                        else ", or correct its offset."
                    )
                )
    return list(listed.values())


def _stretch_columns(
    table: Table, columns: Mapping[str, int], are_expected: bool
) -> dict[str, int]:
    """Find the columns of offsets and durations, where a file has several rows."""
    keys = [columns[role] for role in ("file", "channel") if role in columns]
    repeats = len({tuple(row.cells[at] for at in keys) for row in table.rows}) < len(table.rows)
    offsets = [at for at, heading in enumerate(table.header) if _OFFSET.fullmatch(heading)]
    # Of eeg_id's and spectrogram_id's offsets, those of the file's kind are meant.
    kind = table.header[columns["file"]].split()[:1]
    offsets = [at for at in offsets if table.header[at].split()[:1] == kind] or offsets
    if "offset" not in columns and not (offsets and (repeats or are_expected)):
        for at in (at for at in offsets if "offset" in table.header[at]):
            leave_out(
                f"The column '{table.headings[at]}' of {table.path.name}: each row is of a whole "
                "file. If that column says where its stretch begins, pass --column offset=HEADING."
            )
        return {}
    if "offset" not in columns and len(offsets) > 1:
        raise InputError(
            f"{table.path} has several rows for a file, and several columns that could be their "
            "offsets. Name one with --column offset=HEADING."
        )
    durations = (at for at, heading in enumerate(table.header) if _DURATION.fullmatch(heading))
    found = {"offset": next(iter(offsets), None), "duration": next(durations, None)}
    return {role: at for role, at in found.items() if at is not None}


def with_label_from(row: ManifestRow, heading: str) -> ManifestRow:
    """Take a row's label from one of its columns. If it lacks that column, it has no label."""
    found = find_heading(heading, row.cells)
    cell = row.cells[found] if found else None
    return replace(row, label=None if cell is None else str(cell), label_column=found)


def located(text: str, folder: Path) -> Path:
    """Find a path as typed, perhaps on Windows, and with accents in either of Unicode's forms."""
    if "\0" in text or any(len(os.fsencode(part)) > 255 for part in re.split(r"[/\\]", text)):
        raise InputError(f"'{text[:40]}…' cannot be the name of a file. Correct it.")
    typed = (text, text.replace("\\", "/"))
    forms = [unicodedata.normalize(form, each) for form in ("NFC", "NFD") for each in typed]
    paths = [Path(os.path.abspath(folder / os.path.expanduser(form))) for form in forms]
    return next((path for path in paths if os.path.exists(path)), paths[1])


def _is_empty(role: str, cell: str) -> bool:
    return not cell if role in ("file", "subject") else is_blank(cell)  # NA can be initials


def _table(sheet: Sheet, headings: Mapping[str, tuple[str, ...]]) -> Table:
    def known(header: list[str]) -> int:
        roles = [role for role, names in headings.items() if set(names) & set(header)]
        return len(roles) if "file" in roles else 0

    if (table := sheet.table(known)) is None:
        raise InputError(
            f"{sheet.path} has no column '{headings['file'][0]}' {sheet.no_header()}. "
            "A manifest has the columns file, subject, and label or "
            "annotations. Name yours with --column file=HEADING."
        )
    return table


def _listed(
    file: Path, cells: Mapping[str, str], where: str, folder: Path, numbers: NumberReader
) -> ManifestRow:
    given = {}
    for role in (each for each in _NUMBERS if each in cells):
        try:
            given[role] = numbers.number(
                re.sub(r"(?i) ?hz$" if role == "rate" else " ?s$", "", cells[role])
            )
        except ValueError as error:
            raise InputError(f"The {role} {error}.") from None
        if given[role] < 0 or (role != "offset" and not given[role]):
            least = "at least" if role == "offset" else "above"
            raise InputError(f"The {role} is {given[role]:g}, but must be {least} zero.")
    annotations = [cells["annotations"]] if "annotations" in cells else []
    if annotations and not os.path.exists(located(annotations[0], folder)):
        annotations = _several(annotations[0], ";|" if re.search("[;|]", annotations[0]) else ",")
    return ManifestRow(
        file=file,
        subject=cells.get("subject"),
        where=where,
        label=cells.get("label"),
        annotations=tuple(located(name, folder) for name in annotations),
        rate_hz=given.get("rate"),
        unit=checked_unit(cells["unit"]) if "unit" in cells else None,
        channels=tuple(_several(cells.get("channel", ""), ";|,")),
        montage=cells.get("montage"),
        offset_s=given.get("offset", 0.0 if "duration" in given else None),
        duration_s=given.get("duration"),
    )


def _several(cell: str, separators: str) -> list[str]:
    return [part.strip() for part in re.split(f"[{separators}]", cell) if part.strip()]
