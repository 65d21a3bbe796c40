"""What eegrid understands of a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from common.errors import Faults, warn
from common.io.annotations import holds_annotations, read_annotation_table
from common.io.channels import eeg_channels, stored_names
from common.io.folders import TABLE_SUFFIXES, is_manifest, list_recordings
from common.io.header import Annotation, Header
from common.io.readers import examined, open_recording, spreads
from common.io.readers.reader import Reader
from common.problems.recordings import RecordingOptions
from eegrid.settings import StrPath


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
          counts as `eeg`, its `rate` in hertz, `samples`, `unit`, and `std` in microvolts.
        - An annotation has its `onset` and `duration` in seconds, its `label` and, if its table
          names one, its `file`.
        - A recording adds its `start` in ISO 8601, and its unbroken `stretches`, each with an
          `onset` and a `duration` in seconds.
        - A manifest or a folder adds its `recordings`, each with its `file`, `subject`, `label`,
          `annotations`, `rate`, `unit`, `channels` and `montage`.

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
    if (
        path.is_file()
        and path.suffix.lower() in TABLE_SUFFIXES
        and holds_annotations(path, options.encoding)
    ):
        by_recording = read_annotation_table(path, options.encoding).by_recording
        rows = [
            _row(a) | ({"file": name} if name else {})
            for name, each in by_recording.items()
            for a in sorted(each)
        ]
        return nothing | {"annotations": rows}
    if path.is_dir() or is_manifest(path):
        return nothing | {"recordings": _listed(path, options)}
    reader = open_recording(path)
    return _described(reader, examined(reader).completed(options.rate, options.unit))


def _listed(path: Path, options: RecordingOptions) -> list[dict[str, Any]]:
    faults = Faults()
    listed = list_recordings(path, options.columns, options.encoding, faults)
    faults.check()
    return [
        {
            "file": row.file,
            "subject": row.subject,
            "label": row.label,
            "annotations": list(row.annotations),
            "rate": row.rate_hz,
            "unit": row.unit,
            "channels": list(row.channels),
            "montage": row.montage,
        }
        for row in listed
    ]


def _described(reader: Reader, header: Header) -> dict[str, Any]:
    for note in (*header.notes, *(f"'{c.label}' {c.flaw}" for c in header.channels if c.flaw)):
        warn(f"{reader.path}: {note}.")
    if marked := [channel.label for channel in header.channels if channel.is_bad]:
        warn(f"{reader.path} marks {', '.join(marked)} as bad.")
    if any(channel.rate_hz is None for channel in header.channels):
        warn(f"{reader.path} does not give its sampling rate. Pass --rate.")
    if header.channels and not any(channel.has_unit for channel in header.channels):
        warn(f"{reader.path} does not give its unit. Pass --unit.")
    eeg = eeg_channels(header)
    return {
        "channels": [
            {
                "name": channel.label,
                "understood_as": name,
                "eeg": name in eeg,
                "rate": channel.rate_hz,
                "samples": channel.samples,
                "unit": channel.unit if channel.has_unit else None,
                "std": spread * channel.microvolts
                if channel.microvolts and not channel.flaw
                else None,
            }
            for channel, name, spread in zip(
                header.channels, stored_names(header), spreads(reader), strict=True
            )
        ],
        "annotations": list(map(_row, header.annotations)),
        "start": header.start,
        "stretches": [{"onset": s.onset_s, "duration": s.duration_s} for s in header.recorded],
    }


def _row(annotation: Annotation) -> dict[str, Any]:
    return dict(zip(("onset", "duration", "label"), annotation, strict=True))
