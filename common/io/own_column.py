"""Labels from one of a recording's own columns or channels, which the user has named."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from common.io.columns import find_heading, plain_cell
from common.io.header import LONGEST_PULSE_S, Annotation
from common.io.readers import open_recording, reader_for
from common.io.readers.text import TextReader
from common.io.recording import Recording


@dataclass(frozen=True)
class ColumnFinder:
    """An examiner that lists a recording's `headings`, and the `runs` of one value under one.

    A run is its first sample, its number of samples and its value. `channel` is the column's number
    among the channels, unless it holds words.
    """

    heading: str

    def __call__(self, path: Path) -> dict[str, Any]:
        kind = reader_for(path)
        reader = kind(path, self.heading) if issubclass(kind, TextReader) else open_recording(path)
        is_text = isinstance(reader, TextReader)
        labels = [channel.label for channel in reader.header.channels]
        headings = reader.headings if isinstance(reader, TextReader) else labels
        found = find_heading(self.heading, headings)
        channel = labels.index(found) if found in labels else None
        runs: list[Any] = [mark[:3] for mark in reader.header.markers] if found else []
        if channel is not None:
            values = np.concatenate([block[0] for _, block in reader.blocks([channel])])
            if not is_text and np.nanmax(np.abs(values - values.round())) < 0.1:
                values = values.round()  # EDF's 16 bits leave a code a little off
            firsts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
            each = firsts, np.diff(firsts, append=len(values)), values[firsts]
            runs = [
                (first, length, plain_cell(value))
                for first, length, value in zip(*(own.tolist() for own in each), strict=True)
                if np.isfinite(value)
            ]
        return {"digest": "unused", "headings": headings, "channel": channel, "runs": runs}


def with_own_column(recording: Recording, heading: str, facts: dict[str, Any]) -> Recording:
    """Make the runs of a column the recording's annotations, and keep it out of the EEG."""
    header, number, runs = recording.header, facts["channel"], facts["runs"]
    stored = header.channels[number or 0]
    if not (runs and stored.rate_hz):
        return recording
    zeros = sum(length for _, length, value in runs if value == 0)
    longest = max((length for _, length, value in runs if value != 0), default=0)
    if 2 * zeros > stored.samples and 0 < longest <= max(1, LONGEST_PULSE_S * stored.rate_hz):
        runs = [(first, 0, value) for first, _, value in runs if value != 0]  # they are pulses
    onsets_s = header.times_s(np.array([first for first, *_ in runs]), stored.rate_hz)
    annotations = tuple(
        Annotation(onset_s, length / stored.rate_hz, str(value), {heading: value})
        for onset_s, (_, length, value) in zip(onsets_s.tolist(), runs, strict=True)
    )
    channels = tuple(
        replace(channel, is_other=True) if at == number else channel
        for at, channel in enumerate(header.channels)
    )
    header = replace(header, channels=channels, annotations=annotations, triggers=())
    return replace(
        recording, header=header, listed=replace(recording.listed, annotations=(recording.path,))
    )
