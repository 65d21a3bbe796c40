"""The open Cork data set (O'Toole et al., 2023), as it is downloaded."""

import dataclasses
from pathlib import Path

from common.errors import Faults
from common.io.manifest import ManifestRow, read_manifest

_GRADES = "eeg_grades.csv"
_COLUMNS = {"file": "file_ID", "subject": "baby_ID", "label": "grade"}


def cork_recordings(data: Path, encoding: str | None, faults: Faults) -> list[ManifestRow] | None:
    """List the recordings, if `data` is that data set's folder or its table. EDF is preferred."""
    table = data if data.name == _GRADES else data / _GRADES
    if not table.is_file():
        return None
    listed = []
    for row in read_manifest(table, _COLUMNS, encoding, faults):
        edf = table.parent / "EDF_format" / f"{row.file.name}.edf"
        texts = [table.parent / "CSV_format" / f"{row.file.name}.csv{end}" for end in (".xz", "")]
        file = next((path for path in (edf, *texts) if path.exists()), edf)
        # The CSV files name no unit; like the EDF files, they are in microvolts.
        listed.append(dataclasses.replace(row, file=file, unit=None if file == edf else "uV"))
    return listed
