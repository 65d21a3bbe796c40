"""Make a table of each file of epochs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from common.data.arrays import InEpochFile
from common.data.dataset import Dataset, dataset_of_trials
from common.data.given import check_voltage
from common.errors import InputError, leave_out, warn
from common.io.annotations.files import read_annotations
from common.io.columns import Cell, find_heading, no_such_column
from common.io.epochs import EpochHeader, examine_epochs
from common.io.files import InputFile
from common.io.manifest import ManifestRow
from common.io.recording import unique_names
from common.io.trial_arrays import ARRAY_SUFFIXES, read_labels
from common.problems.loaders.base import DataRequest
from common.problems.options import RecordingOptions


def read_epoch_files(
    rows: Sequence[ManifestRow],
    options: RecordingOptions,
    request: DataRequest,
    is_candidate: Callable[[Path], bool],
) -> dict[str, Dataset]:
    """Make each file's table, under a name of its own. Continuous recordings give none."""
    faults, candidates = request.faults, [row for row in rows if is_candidate(row.file)]
    files: dict[ManifestRow, InputFile] = {}
    surveyed = request.files.survey([(row.file, examine_epochs) for row in candidates])
    for row, file in zip(candidates, surveyed, strict=True):
        with faults.collecting(row.where):
            if isinstance(file, InputError):
                raise file
            files |= {row: file} if "epochs" in file.facts else {}
    if files or len(candidates) == len(rows):
        faults.check()
    if files and (others := [row for row in rows if row not in files]):
        raise InputError(
            f"{next(iter(files)).file} holds epochs, but {others[0].file} is a continuous "
            "recording, or a list with a value for each trial. List files of one kind in a "
            "manifest, with any lists of labels as their 'annotations'."
        )
    tables = {}
    for (row, file), name in zip(files.items(), unique_names(list(files)), strict=True):
        with faults.collecting(row.where):
            tables[name] = _dataset_of_file(file, row, name, options)
    if files:
        faults.check()
    if files and all(file.facts["epochs"]["channels"] for file in files.values()):
        request.refuse_setting("channel-names", "the files name their channels")
    return tables


def _listed_labels(path: Path, options: RecordingOptions) -> list[Cell]:
    """Read the labels of a file of trials from the file that its row names as annotations."""
    if path.suffix.lower() in (".mat", ".npy"):
        return read_labels(path)
    file = read_annotations(path, options.encoding)
    if None not in file.steps:
        raise InputError(
            f"{path} is no list of labels, but its trials are already cut. Give it one label on "
            "each line, or name the continuous recording."
        )
    labels: list[Cell] = [None] * file.steps[None]
    for first, count, label, _ in file.by_recording[None]:
        labels[int(first) : int(first + count)] = [label] * int(count)
    return labels


def _dataset_of_file(
    file: InputFile, row: ManifestRow, name: str, options: RecordingOptions
) -> Dataset:
    """Make the table of a file of epochs. Its row and the settings supply what it does not say."""
    header, trials = EpochHeader(**file.facts["epochs"]), InEpochFile(file)
    if (heading := options.columns.get("subject")) and not row.where:  # no manifest has it
        if (found := find_heading(heading, header.columns or ())) is None:
            raise no_such_column(heading, header.columns or (), "to take the subjects from")
        header = replace(header, subjects=header.columns[found])
    for note in header.notes:
        warn(f"{file.path}: {note}.")
    if header.labels and (row.label or row.annotations not in ((), (file.path,))):
        leave_out(f"The manifest's labels for {file.path.name}, which has its own.")
    if not header.labels and row.annotations and row.annotations[0] != file.path:
        header = replace(header, labels=_listed_labels(row.annotations[0], options))
    stated_unit = row.unit or options.unit
    header = replace(
        header,
        channels=header.channels or options.channel_names or None,
        rate_hz=header.rate_hz or row.rate_hz or options.rate,
        unit=header.unit or stated_unit or ("uV" if file.path.suffix.lower() == ".set" else None),
        labels=header.labels or (None if row.label is None else [row.label] * trials.shape[0]),
        subjects=header.subjects or ([row.subject] * trials.shape[0] if row.subject else None),
    )
    for value, what, hint in [(header.rate_hz, "rate", "HZ"), (header.unit, "unit", "V, mV or uV")]:
        if value is None:
            raise InputError(
                f"{file.path} does not give its {what}. Save it there as '{what}', or pass "
                f"--{what} {hint}."
            )
    dataset = dataset_of_trials(trials, header, str(file.path), prefix=name)
    is_users_unit = file.path.suffix.lower() in ARRAY_SUFFIXES  # other formats set their own
    check_voltage(file.facts["spread"], str(header.unit), str(file.path), refuses=is_users_unit)
    is_labelled_by_row = row.label is not None and not file.facts["epochs"]["labels"]
    label_column = row.label_column if is_labelled_by_row else None
    return dataset.with_cells(row.cells).replace(label_column=label_column)
