"""Read a file of annotations, whichever kind it is."""

import contextlib
import datetime
import itertools
import re
import warnings
from dataclasses import replace
from pathlib import Path

from common.errors import InputError
from common.io.annotations import lists, tables
from common.io.annotations.origins import AnnotationFile
from common.io.annotations.steps import listed_steps, read_plain_list, read_steps, read_visbrain
from common.io.examining import examined
from common.io.header import Annotation
from common.io.readers import READERS, open_recording
from common.io.readers.brainvision import read_markers
from common.io.readers.reader import Reader
from common.io.readers.text import TextReader
from common.io.readers.through_mne import mne_lock
from common.io.tables import Sheet
from common.io.text import format_suffix, text_blocks
from common.io.trial_arrays import read_labels
from common.io.triggers import with_triggers

_OF_MNE = re.compile(r".*([-_]eve\.(fif|txt|lst)|[-_]annot\.fif|\.eve)(\.gz)?", re.IGNORECASE)
_ALWAYS_ANNOTATIONS = (".csv_bi", ".tse", ".tse_bi", ".vmrk", ".seizures")
_ORIGIN = re.compile(r"^# *orig_time *: *(\d.*?) *$", re.MULTILINE)  # as MNE writes it
_TUSZ = re.compile(r"\A\s*version *= *tse.*")


def read_annotations(
    path: Path, encoding: str | None = None, mask: int | None = None
) -> AnnotationFile:
    suffix = format_suffix(path)
    if _OF_MNE.fullmatch(path.name):
        return _of_mne(path)
    if suffix == ".vmrk":
        with Reader.explaining_damage(path):
            marks = list(read_markers(path, rate_hz=1)[0])
        return AnnotationFile(path, {None: marks}, unit="samples", has_durations_in_samples=True)
    if READERS.get(suffix, TextReader) is TextReader:
        return read_annotation_table(path, encoding)
    if suffix in (".mat", ".npy"):
        return listed_steps(path, read_labels(path))
    header = with_triggers(examined(open_recording(path)).completed(None, None), mask)
    return AnnotationFile(path, {None: list(header.annotations)}, zero=header.start)


def read_annotation_table(path: Path, encoding: str | None = None) -> AnnotationFile:
    sheet = Sheet(path, encoding)
    if lists.is_list(sheet.text):
        return lists.read_list(path, sheet.text)
    sheet.text = _TUSZ.sub("start stop label confidence", sheet.text)
    if stages := read_visbrain(sheet):
        return stages
    if table := sheet.table(tables.known_columns):
        is_of_mne = sheet.text.startswith("# MNE-Annotations")
        read = tables.read_events(table)
        return replace(read, zero=_stated_zero(sheet), counts_from_first=not is_of_mne)
    if steps := read_steps(sheet):
        return steps
    if table := tables.without_header(sheet):
        return tables.read_events(table)
    if steps := read_plain_list(sheet):
        return steps
    raise InputError(
        f"{path} needs a header with 'onset' and a 'duration', an 'end' or a 'label', but has "
        f"none {sheet.no_header()}. A hypnogram needs none, if it has one label on each line, "
        "nor do columns of flags that hold only 0 and 1."
    )


def holds_annotations(path: Path, encoding: str | None = None) -> bool:
    """Tell by its ending or its start whether a file of unknown purpose holds annotations alone."""
    suffix = format_suffix(path)
    if suffix in _ALWAYS_ANNOTATIONS or _OF_MNE.fullmatch(path.name):
        return True
    if READERS.get(suffix, TextReader) is not TextReader:
        return False
    # Whatever is wrong, the next reader will say.
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        start = "" if suffix.startswith(".xls") else next(text_blocks(path, most_bytes=2**40), "")
        sheet = Sheet(path, encoding, text="\n".join(start.split("\n", 2000)[:2000]))
        if lists.is_list(sheet.text) or _TUSZ.match(sheet.text) or read_visbrain(sheet):
            return True
        if table := sheet.table(tables.known_columns, with_rows=False):
            return not tables.could_be_a_signal(table)
        return read_steps(sheet) is not None or _has_uneven_onsets(sheet.text)
    return False


def _has_uneven_onsets(text: str) -> bool:
    """Whether a text is two bare columns, of which the first rises, and unevenly."""
    pairs = re.findall(r"^[ \t]*(\d+\.?\d*)[ \t,;]+[\d.]+[ \t]*$", text, re.MULTILINE)
    if not pairs or len(text.split("\n")) - len(pairs) > 5 or "time" in text.lower():
        return False
    steps_s = [float(b) - float(a) for a, b in itertools.pairwise(pairs)]
    return not steps_s or 0 < 2 * min(steps_s) < max(steps_s)


def _stated_zero(sheet: Sheet) -> str | None:
    try:
        return (found := _ORIGIN.search(sheet.text)) and datetime.datetime.fromisoformat(
            found[1]
        ).isoformat()
    except ValueError as error:
        raise InputError(
            f"The orig_time of {sheet.path} is no date ({error}). Correct it."
        ) from None


def _of_mne(path: Path) -> AnnotationFile:
    """Read MNE's events, which count samples, or its annotations, which count from a date."""
    import mne

    with Reader.explaining_damage(path), mne_lock, warnings.catch_warnings(action="ignore"):
        if "annot.fif" not in path.name.lower():
            events = mne.read_events(path, verbose="error").tolist()
            marks = [Annotation(sample, 0, str(code)) for sample, _, code in events]
            return AnnotationFile(path, {None: marks}, unit="samples", counts_from_first=False)
        read = mne.read_annotations(path)
    marks = [
        Annotation(float(a["onset"]), float(a["duration"]), str(a["description"])) for a in read
    ]
    zero = read.orig_time and read.orig_time.isoformat()
    return AnnotationFile(path, {None: marks}, zero=zero, counts_from_first=False)
