"""Find the column that the user has named as the label, wherever a recording has it."""

from collections.abc import Mapping, Sequence

from common.errors import InputError, warn
from common.io.annotations.reader import AnnotationReader
from common.io.columns import find_heading, no_such_column
from common.io.own_column import ColumnFinder, with_own_column
from common.io.readers import reader_for
from common.io.readers.text import TextReader
from common.io.recording import Recording, some_of
from common.problems.loaders.base import DataRequest, Item, Loader

PURPOSE = "to take the labels from"


def label_heading(loader: Loader) -> str | None:
    """Name the column of the labels: the user's choice, or else the one that a model learnt."""
    named: str | None = loader.options.columns.get("label")
    return named or (loader.template.label_column if loader.template else None)


def with_label_column(
    loader: Loader,
    recordings: Sequence[Recording],
    items: Mapping[str, Item],
    annotations: AnnotationReader,
    request: DataRequest,
) -> list[Recording]:
    """Look for the labels' column in each recording's row, its tables of events, and its own file.

    One of its own becomes its annotations. A recording that should have the column which the user
    has named, and lacks it, is left out.
    """
    if (heading := label_heading(loader)) is None:
        return list(recordings)
    kept: list[Recording] = []
    lacking: list[Recording] = []
    offered: list[str] = []
    for recording in recordings:
        headings = list(recording.listed.cells)
        with request.faults.collecting(recording.listed.where):
            for path in recording.listed.annotations:
                marks = annotations.read(recording, path)
                headings += dict.fromkeys(name for mark in marks for name in mark.cells)
            if not find_heading(heading, headings):
                recording, own = _searched(recording, heading, request)
                headings += own
        is_needed = items[recording.name].is_labelled and "label" in loader.options.columns
        (lacking if is_needed and not find_heading(heading, headings) else kept).append(recording)
        offered += headings
    if lacking and not find_heading(heading, offered):
        request.faults.check()
        raise no_such_column(heading, offered, PURPOSE)
    if lacking:
        warn(
            f"There is no column '{heading}' for {some_of(lacking)}, so those can only be "
            "predicted."
        )
    return kept


def _searched(
    recording: Recording, heading: str, request: DataRequest
) -> tuple[Recording, list[str]]:
    """Look for a column in a recording's own file, and list the headings there."""
    labels = [channel.label for channel in recording.header.channels]
    if not issubclass(reader_for(recording.path), TextReader) and not find_heading(heading, labels):
        return recording, []
    (file,) = request.files.survey([(recording.path, ColumnFinder(heading))])
    if isinstance(file, InputError):
        raise file
    return with_own_column(recording, heading, file.facts), file.facts["headings"]
