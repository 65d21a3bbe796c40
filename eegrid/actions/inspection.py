"""What eegrid understands of a file."""

import math
import statistics
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from common.errors import ASSUMED, Faults, InputError, gathering_remarks, warn
from common.io.annotations.files import holds_annotations, read_annotations
from common.io.annotations.origins import Choices
from common.io.annotations.reader import AnnotationReader
from common.io.bids import with_sidecars
from common.io.channels import stored_names, why_not_eeg
from common.io.columns import find_heading, no_such_column
from common.io.epochs import EpochsReader
from common.io.examining import describe, describe_whole, facts_of
from common.io.folders import is_manifest
from common.io.header import Annotation, Header
from common.io.labelled import is_training_table, list_labelled
from common.io.manifest import ManifestRow
from common.io.readers import is_recording
from common.io.recording import Recording, completed
from common.io.trial_arrays import ARRAY_SUFFIXES, holds_trials
from common.problems.loaders.identities import with_one_spelling
from common.problems.loaders.omissions import voltage_doubt
from common.problems.options import RecordingOptions
from common.units import is_plausible
from eegrid.settings import StrPath
from grading.cork import cork_recordings

_COUNTED_IN = {
    "hh:mm:ss": "seconds, either since the recording's start or since midnight",
    "clock": "seconds since midnight",
    "date": "seconds since 1970",
    "samples": "samples",
    "steps": "steps, whose length follows from the recording's",
}


def inspect(
    file: StrPath,
    *,
    rate: float | None = None,
    unit: str | None = None,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
) -> dict[str, Any]:
    """Describe what eegrid understands of a recording, an annotation table, a manifest or a folder.

    Parameters
    ----------
    file : path
        The file or folder.
    rate : float, optional
        The sampling rate in hertz, for a recording that gives none.
    unit : str, optional
        The unit of voltage, for a recording that gives none: "V", "mV", "uV" or "nV".
    columns : mapping of str to str, optional
        A manifest's own headings, by the column that each stands for: `{"file": "Filename"}`.
    encoding : str, optional
        The code page of a manifest or annotation table that is not Unicode, such as "cp1250".

    Returns
    -------
    dict
        It always has the lists `channels` and `annotations`, which may be empty. What the file does
        not give is None, unless `rate` or `unit` supplies it.

        - A channel has its `name` in the file, the name that it is `understood_as`, whether it
          counts as `eeg` and if not the `reason`, its `rate` in hertz, `samples`, `unit`, and
          `std` in microvolts.
        - An annotation has its `onset` and `duration` in seconds, its `label` and, if its table
          names one, its `file`.
        - A recording adds its `start` in ISO 8601, and its unbroken `stretches`, each with an
          `onset` and a `duration` in seconds.
        - A table whose times need their recording adds what they are `counted_in`.
        - A manifest or a folder adds its `recordings`, each with its `file`, `subject`, `label`,
          `annotations`, `rate`, `unit`, `channels` and `montage` as listed, and its `seconds` and
          number of `eeg_channels` as read. Its `annotations` are those of all recordings, in each
          one's own seconds. What is wrong with a recording gives a warning.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from eegrid import inspect
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/eeg.npy", np.random.default_rng(0).normal(size=(2, 512)))
    ...     found = inspect(f"{folder}/eeg.npy", rate=256, unit="uV")
    >>> len(found["channels"]), found["stretches"]
    (2, [{'onset': 0.0, 'duration': 2.0}])
    """
    path = Path(file).expanduser().absolute()
    given = {"rate": rate, "unit": unit, "columns": columns, "encoding": encoding}
    options = RecordingOptions.read(given, of="the options")
    nothing: dict[str, Any] = {"channels": [], "annotations": []}
    with gathering_remarks() as remarks:
        if path.is_file() and holds_annotations(path, options.encoding):
            found = _of_annotations(path, options)
        elif _lists_recordings(path):
            found = _of_data_set(path, options)
        else:
            found = _of_recording(path, options)
        remarks.warnings += [
            f"Left out: {r}" for r in remarks.left_out if not r.startswith(ASSUMED)
        ]
    return nothing | found


def _lists_recordings(path: Path) -> bool:
    if not path.is_file():
        return path.is_dir() and not is_recording(path)
    return is_manifest(path) or is_training_table(path)


def _of_annotations(path: Path, options: RecordingOptions) -> dict[str, Any]:
    file = read_annotations(path, options.encoding)
    rows = [
        _row(mark) | ({"file": name} if name else {})
        for name, marks in file.by_recording.items()
        for mark in sorted(marks, key=lambda mark: mark.identity)
    ]
    return {"annotations": rows} | (
        {"counted_in": _COUNTED_IN[file.unit]} if file.unit in _COUNTED_IN else {}
    )


def _of_data_set(path: Path, options: RecordingOptions) -> dict[str, Any]:
    faults, reader = (
        Faults(),
        AnnotationReader(options.encoding, Choices(), options.columns.get("label")),
    )
    cork = None if options.columns else cork_recordings(path, options.encoding, faults)
    listed = cork or list_labelled(path, options.columns, options.encoding, faults)
    faults.check()
    recordings, annotations = [], []
    headings = [heading for row in listed for heading in row.cells]
    for row in with_sidecars(with_one_spelling(listed), options.encoding):
        about = {name: getattr(row, name) for name in ("file", "subject", "label")}
        about |= {"annotations": list(row.annotations), "rate": row.rate_hz, "unit": row.unit}
        about |= {"channels": list(row.channels), "montage": row.montage}
        recordings.append(about | {"seconds": None, "eeg_channels": None})
        try:
            header, marks = _read(row, options, reader)
        except InputError as error:
            warn(str(error))
        else:
            recordings[-1] |= {
                "seconds": header.duration_s or None,
                "eeg_channels": _reasons(header).count(""),
            }
            headings += [channel.label for channel in header.channels]
            headings += dict.fromkeys(heading for mark in marks for heading in mark.cells)
            annotations += [_row(mark) | {"file": row.file} for mark in marks]
    if (named := options.columns.get("label")) and not find_heading(named, headings):
        raise no_such_column(named, headings, "to take the labels from")
    try:
        reader.account_for_rows([row.file for row in listed])
    except InputError as error:
        warn(str(error))
    return {"recordings": recordings, "annotations": annotations}


def _read(
    row: ManifestRow, options: RecordingOptions, reader: AnnotationReader
) -> tuple[Header, list[Annotation]]:
    facts = _facts(row.file, whole=False)
    header = completed(row, facts, options.rate, options.unit)
    _warn_of_doubts(row.file, header, facts["spreads"])
    recording = Recording(row.file.name, row, header, "", (0, 0), facts)
    paths = row.annotations if header.duration_s else ()
    return header, [mark for path in paths for mark in reader.labelled(recording, path)]


def _of_recording(path: Path, options: RecordingOptions) -> dict[str, Any]:
    (row,), facts = (
        with_sidecars([ManifestRow(path, None)], options.encoding),
        _facts(path, whole=True),
    )
    header = completed(row, facts, options.rate, options.unit)
    _warn_of_doubts(path, header, facts["spreads"])
    reasons = _reasons(header)
    eeg = [channel for channel, reason in zip(header.channels, reasons, strict=True) if not reason]
    stretches = [stretch for stretch, _ in header.usable(eeg)] if eeg else header.recorded
    return {
        "channels": [
            {
                "name": c.label,
                "understood_as": name,
                "eeg": not reason,
                "rate": c.rate_hz,
                "samples": c.samples,
                "unit": c.unit if c.has_unit else None,
                "std": spread * c.microvolts if c.microvolts and not c.flaw else None,
                "reason": reason or None,
            }
            for c, name, reason, spread in zip(
                header.channels, stored_names(header), reasons, facts["spreads"], strict=True
            )
        ],
        "annotations": list(map(_row, header.annotations)),
        "start": header.start,
        "stretches": [{"onset": s.onset_s, "duration": s.duration_s} for s in stretches],
    }


def _facts(path: Path, *, whole: bool) -> dict[str, Any]:
    if path.suffix.lower() == ".npz" or (
        path.suffix.lower() in ARRAY_SUFFIXES and holds_trials(path)
    ):
        return facts_of(EpochsReader(path))
    return describe_whole(path) if whole else describe(path)


def _reasons(header: Header) -> list[str]:
    each = zip(why_not_eeg(header), header.channels, strict=True)
    return [reason or ("marked as bad" if channel.is_bad else "") for reason, channel in each]


def _warn_of_doubts(path: Path, header: Header, spreads: list[float]) -> None:
    channels = header.channels
    eeg = [at for at, reason in enumerate(why_not_eeg(header)) if not reason]
    for channel in (channels[at] for at in eeg if channels[at].flaw):
        warn(f"{path}: '{channel.label}' {channel.flaw}.")
    if any(channels[at].holes for at in eeg):
        warn(f"{path}: samples that are NaN or were skipped count as gaps.")
    if marked := [channel.label for channel in channels if channel.is_bad]:
        warn(f"{path} marks {', '.join(marked)} as bad.")
    if any(channel.rate_hz is None for channel in channels):
        warn(f"{path} does not give its sampling rate. Pass --rate.")
    if channels and not any(channel.microvolts for channel in channels):
        stated = f", only '{channels[0].unit}'" if channels[0].unit else ""
        warn(f"{path} does not give its unit{stated}. Pass --unit.")
    spreads_uv = [uv for at in eeg if (uv := spreads[at] * (channels[at].microvolts or 0))]
    if spreads_uv and not is_plausible(spread_uv := statistics.median(spreads_uv)):
        warn(f"{path}: {voltage_doubt(spread_uv)}.")


def _row(mark: Annotation) -> dict[str, Any]:
    onset_s = None if math.isnan(mark.onset_s) else mark.onset_s
    return {"onset": onset_s, "duration": mark.duration_s, "label": mark.label}
