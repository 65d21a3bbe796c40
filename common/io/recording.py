"""A listed recording whose file has been examined."""

import dataclasses
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from common.errors import Faults, InputError, warn
from common.io.channels import derive, stored_names
from common.io.files import InputFile
from common.io.header import Channel, Header, microvolts_in
from common.io.manifest import ManifestRow
from common.io.readers import reader_for
from common.io.readers.through_mne import MneReader
from common.io.signal import Signal, stamp_of
from common.io.text import COMPRESSIONS
from common.pipeline.batch import RATE_TOLERANCE


@dataclass(frozen=True, eq=False)
class Recording:
    """A listed recording whose file has been examined."""

    name: str  # unique within its data set
    listed: ManifestRow
    header: Header
    digest: str
    stamp: tuple[int, int]
    facts: dict[str, Any]  # what the problem's examiner found

    @property
    def path(self) -> Path:
        return self.listed.file

    def signal(self, names: Sequence[str]) -> Signal:
        """Find these channels in microvolts, or say in an error what stands in the way."""
        header = self.header
        derivations = [derive(name, header) for name in names]
        if missing := [n for n, found in zip(names, derivations, strict=True) if found is None]:
            raise self.lacking(f"has no channel {', '.join(missing)}")
        if not names:
            raise self.lacking("has no channel that looks like EEG")
        used = [header.channels[index] for found in derivations for index, _ in found or ()]
        for channel in used:
            self._check(channel, used[0])
        terms = tuple(
            tuple((i, sign * (header.channels[i].microvolts or 0)) for i, sign in found or ())
            for found in derivations
        )
        rate_hz = used[0].rate_hz or math.nan
        return Signal(
            self.path, self.digest, tuple(names), terms, rate_hz, header.recorded, self.stamp
        )

    def spreads_uv(self) -> dict[str, float]:
        """Each stored channel's standard deviation, if the file's examiner measured it."""
        each = zip(
            stored_names(self.header), self.header.channels, self.facts["spreads"], strict=True
        )
        return {name: s * c.microvolts for name, c, s in each if c.microvolts and not c.flaw}

    def lacking(self, what: str) -> InputError:
        present = ", ".join(stored_names(self.header)) or "no signals"
        return InputError(f"{self.path} {what}. It has {present}. Choose with --channel.")

    def _check(self, channel: Channel, first: Channel) -> None:
        where = f"'{channel.label}' in {self.path}"
        if channel.flaw:
            raise InputError(f"{where} {channel.flaw}. Repair it, or choose others with --channel.")
        if channel.rate_hz is None:
            raise InputError(
                f"{self.path} does not give its sampling rate. Add a column 'rate' to the "
                "manifest, or pass --rate."
            )
        if not channel.has_unit:
            raise InputError(
                f"{self.path} does not give its unit. Add a column 'unit' to the manifest, or "
                "pass --unit with V, mV or uV."
            )
        if channel.microvolts is None:
            raise InputError(
                f"{where} is in '{channel.unit}', not a voltage. Choose with --channel."
            )
        if channel.rate_hz != first.rate_hz:
            raise InputError(
                f"{where} has {channel.rate_hz:g} Hz, but '{first.label}' has {first.rate_hz:g} Hz"
                ". Choose channels of one rate with --channel."
            )


def recordings_from(
    rows: Sequence[ManifestRow],
    surveyed: Sequence[InputFile | InputError],
    faults: Faults,
    *,
    rate_hz: float | None,
    unit: str | None,
) -> list[Recording]:
    """Return those of the listed recordings that can be read, and add the others to `faults`.

    `rate_hz` and `unit` serve where neither a file nor its row gives one.
    """
    recordings = []
    for row, name, file in zip(rows, unique_names(rows), surveyed, strict=True):
        with faults.collecting(row.where):
            if isinstance(file, InputError):
                raise file
            recordings.append(
                Recording(
                    name,
                    row,
                    _completed(row, file, rate_hz, unit),
                    file.digest,
                    stamp_of(row.file),
                    file.facts,
                )
            )
    return recordings


def _completed(
    row: ManifestRow, file: InputFile, rate_hz: float | None, unit: str | None
) -> Header:
    header = Header.from_facts(file.facts["header"])
    for note in header.notes:
        warn(f"{row.file}: {note}.")
    rates = {c.rate_hz for c in header.channels if c.rate_hz}
    if (
        row.rate_hz
        and rates
        and not any(math.isclose(row.rate_hz, r, rel_tol=RATE_TOLERANCE) for r in rates)
    ):
        raise _conflict(row, f"{row.rate_hz:g} Hz", f"{max(rates):g} Hz")
    units = {c.microvolts: c.unit for c in header.channels if c.microvolts}
    is_needed = not all(channel.has_unit for channel in header.channels)
    is_converted = reader_for(row.file) is MneReader  # to volts, from whatever the file has
    if (
        row.unit
        and units
        and not (is_needed or is_converted)
        and microvolts_in(row.unit) not in units
    ):
        raise _conflict(row, row.unit, ", ".join(units.values()))
    marked = (
        dataclasses.replace(c, is_other=True) if c.label in row.not_eeg else c
        for c in header.channels
    )
    header = dataclasses.replace(header, channels=tuple(marked))
    return header.completed(row.rate_hz or rate_hz, row.unit or unit)


def _conflict(row: ManifestRow, listed: str, stored: str) -> InputError:
    return InputError(
        f"The manifest says {listed}, but {row.file} says {stored}. Correct that cell, or empty it."
    )


def stem_of(path: Path) -> str:
    name = path.stem if path.suffix.lower() in COMPRESSIONS else path.name
    return Path(name).stem


def unique_names(rows: Sequence[ManifestRow]) -> list[str]:
    """Name each file by its stem; where that repeats, with its folder, and then with a number."""
    stems = Counter(stem_of(row.file).casefold() for row in rows)
    names, seen = [], Counter[str]()
    for row in rows:
        name = stem_of(row.file)
        if stems[name.casefold()] > 1:
            name = "_".join([row.file.parent.name, name, *row.channels])
        seen[name.casefold()] += 1
        names.append(name if seen[name.casefold()] == 1 else f"{name}-{seen[name.casefold()]}")
    return names


def some_of(recordings: Sequence[Recording]) -> str:
    """Name the first of some recordings, and count the others."""
    name = recordings[0].path.name
    return f"{name} and {len(recordings) - 1} more" if len(recordings) > 1 else name
