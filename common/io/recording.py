"""A listed recording whose file has been examined."""

import dataclasses
import math
import statistics
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from common.errors import Faults, InputError, leave_out, some, warn
from common.io.channels import derive_all, eeg_channels, looks_like_eeg, projected, stored_names
from common.io.files import InputFile
from common.io.header import Channel, Header, Stretch
from common.io.manifest import ManifestRow
from common.io.readers import reader_for
from common.io.readers.through_mne import MneReader
from common.io.signal import Signal, stamp_of
from common.io.text import COMPRESSIONS
from common.io.triggers import with_triggers
from common.pipeline.batch import RATE_TOLERANCE
from common.units import microvolts_in

_SLOWEST_HZ = 0.5
_TYPICAL_UV = 30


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
        try:
            found = derive_all(names, header)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        if missing := [name for name, own in zip(names, found, strict=True) if own is None]:
            raise self.lacking(f"has no channel {', '.join(missing)}")
        if not names:
            if not any(channel.microvolts for channel in header.channels):
                for channel in (c for c in header.channels if looks_like_eeg(c.label)):
                    if channel.has_unit and not channel.is_other:
                        self._check(channel, channel)  # which names its unit
            raise self.lacking("has no channel that looks like EEG")
        derivations = projected(list(filter(None, found)), header)
        used = [header.channels[i] for i in dict.fromkeys(i for own in derivations for i, _ in own)]
        for channel in used:
            self._check(channel, used[0])
        terms = tuple(
            tuple((i, factor * (header.channels[i].microvolts or 0)) for i, factor in own)
            for own in derivations
        )
        usable = self._within_stretch(header.usable(used), used[0].rate_hz or math.nan)
        stretches, firsts = tuple(each for each, _ in usable), tuple(at for _, at in usable)
        rate_hz = used[0].rate_hz or math.nan
        return Signal(
            self.path, self.digest, tuple(names), terms, rate_hz, stretches, self.stamp, firsts
        )

    def spreads_uv(self) -> dict[str, float]:
        """Each stored channel's standard deviation."""
        each = zip(
            stored_names(self.header), self.header.channels, self.facts["spreads"], strict=True
        )
        return {name: s * c.microvolts for name, c, s in each if c.microvolts and not c.flaw}

    def sketch(self, signal: Signal) -> Hashable:
        """Describe some of its channels, such that a copy in another file gets the same value."""
        used = sorted({index for terms in signal.terms for index, _ in terms})
        spreads = [
            f"{self.facts['spreads'][i] * (self.header.channels[i].microvolts or 0):.2g}"
            for i in used
        ]
        if not any(map(float, spreads)):
            return self.digest, signal.terms
        sketches = {i: (self.facts["sketches"][i], s) for i, s in zip(used, spreads, strict=True)}
        return self.header.channels[used[0]].samples, frozenset(
            frozenset((sketches[i], factor > 0) for i, factor in terms) for terms in signal.terms
        )

    def lacking(self, what: str) -> InputError:
        present = ", ".join(stored_names(self.header)) or "no signals"
        return InputError(f"{self.path} {what}. It has {present}. Choose with --channel.")

    def _within_stretch(
        self, usable: list[tuple[Stretch, int]], rate_hz: float
    ) -> list[tuple[Stretch, int]]:
        """Keep what lies in the row's stretch, to the nearest sample."""
        start_s, length_s, total_s = (
            self.listed.offset_s,
            self.listed.duration_s,
            self.header.duration_s,
        )
        if start_s is None:
            return usable
        end_s = start_s + length_s if length_s else total_s
        if start_s >= total_s or end_s > total_s + 1 / rate_hz:
            until = f" to {end_s:g}" * bool(length_s)
            raise InputError(
                f"Its stretch, from {start_s:g}{until} s, lies beyond the {total_s:g} s of "
                f"{self.path.name}. Check its offset, which counts seconds, and the rate."
            )
        kept = []
        for (onset_s, duration_s), first in usable:
            since_s = (min(max(each - onset_s, 0), duration_s) for each in (start_s, end_s))
            start, stop = (round(each * rate_hz) for each in since_s)
            if start < stop:
                kept.append(
                    (Stretch(onset_s + start / rate_hz, (stop - start) / rate_hz), first + start)
                )
        return kept

    def _check(self, channel: Channel, first: Channel) -> None:
        where = f"'{channel.label}' in {self.path}"
        if channel.flaw:
            raise InputError(f"{where} {channel.flaw}. Repair it, or choose others with --channel.")
        if channel.rate_hz is None:
            raise InputError(
                f"{self.path} does not give its sampling rate. Add a column 'rate' to the "
                "manifest, or pass --rate."
            )
        if channel.rate_hz < _SLOWEST_HZ:
            raise InputError(
                f"{where} has {channel.rate_hz:g} Hz, which is too slow for EEG. Check the rate."
            )
        if not channel.has_unit:
            garbled = f", only '{channel.unit}'" if channel.unit.lower().endswith("v") else ""
            raise InputError(
                f"{self.path} does not give its unit{garbled}. Add a column 'unit' to the "
                "manifest, or pass --unit with V, mV or uV."
            )
        if channel.microvolts is None:
            raise InputError(
                f"{where} is in '{channel.unit}', not a voltage. Choose others with --channel or, "
                "if that unit is wrong, give the true one with --unit or in the manifest."
            )
        if channel.rate_hz != first.rate_hz:
            raise InputError(
                f"{where} has {channel.rate_hz:g} Hz, but '{first.label}' has {first.rate_hz:g} Hz"
                ". Choose channels of one rate with --channel."
            )


def recordings_from(
    rows: Sequence[ManifestRow],
    names: Sequence[str],
    surveyed: Sequence[InputFile | InputError],
    faults: Faults,
    *,
    rate_hz: float | None,
    unit: str | None,
    mask: int | None,
) -> list[Recording]:
    """Return those of the listed recordings that can be read, and add the others to `faults`.

    `rate_hz` and `unit` serve where neither a file nor its row gives one. `mask` has the
    bits that count in a trigger channel.
    """
    recordings = []
    for row, name, file in zip(rows, names, surveyed, strict=True):
        with faults.collecting(row.where):
            if isinstance(file, InputError):
                raise file
            header, stamp = completed(row, file.facts, rate_hz, unit, mask), stamp_of(row.file)
            recordings.append(Recording(name, row, header, file.digest, stamp, file.facts))
    return recordings


def completed(
    row: ManifestRow,
    facts: dict[str, Any],
    rate_hz: float | None,
    unit: str | None,
    mask: int | None = None,
) -> Header:
    """Settle a header by its file, its side files, its row, and the settings for all files."""
    header = row.sidecar.applied(Header.from_facts(facts["header"]), row.file)
    for note in header.notes:
        warn(f"{row.file}: {note}.")
    _check_rate(row, header, rate_hz)
    header = with_triggers(header.completed(row.rate_hz or rate_hz, row.unit or unit), mask)
    return _in_unit(row, header, facts["spreads"], row.unit or unit)


def _check_rate(row: ManifestRow, header: Header, for_all_hz: float | None) -> None:
    """Compare the user's rate with the file's. It wins over a guess, and over nothing else."""
    rates_hz = {channel.rate_hz for channel in header.channels if channel.rate_hz}
    if not (rates_hz and (stated_hz := row.rate_hz or for_all_hz)):
        return
    tolerance = 5 * RATE_TOLERANCE if header.is_rate_guessed else RATE_TOLERANCE
    if any(math.isclose(stated_hz, own_hz, rel_tol=tolerance) for own_hz in rates_hz):
        return
    stated, own = f"{stated_hz:g} Hz", f"{max(rates_hz):.6g} Hz"
    if header.is_rate_guessed:
        warn(f"{row.file} is read at the stated {stated}, but its times suggest {own}.")
    elif row.rate_hz:
        raise InputError(
            f"The manifest says {stated}, but {row.file} says {own}. Correct that cell, or "
            "empty it."
        )
    else:
        leave_out(f"The rate of {stated} is not used for {row.file.name}, which gives its own.")


def _in_unit(row: ManifestRow, header: Header, spreads: list[float], unit: str | None) -> Header:
    """Let the user's unit override the file's.

    A row's does so always. One for all files may be meant for others, and MNE converts to volts
    from the unit that a row may name. So those count only if they make the values more like EEG.
    """
    eeg = eeg_channels(header)
    each = zip(stored_names(header), header.channels, spreads, strict=True)
    own = [
        (channel, spread) for name, channel, spread in each if name in eeg and channel.microvolts
    ]
    if not (unit and own) or any(c.microvolts == microvolts_in(unit) for c, _ in own):
        return header
    stated = own[0][0].unit
    if not row.unit or reader_for(row.file) is MneReader:
        spread = statistics.median([spread for _, spread in own if spread] or [0])
        by_user, by_file = (
            abs(math.log(spread * (microvolts_in(u) or 1) / _TYPICAL_UV or 1))
            for u in (unit, stated)
        )
        if by_user >= by_file:
            if reader_for(row.file) is not MneReader:
                leave_out(
                    f"The unit {unit} is not used for {row.file.name}, whose own {stated} suits "
                    "its values better."
                )
            return header
    warn(f"{row.file} says that its unit is {stated}, but it is read in {unit}, as you say.")
    channels = (
        dataclasses.replace(c, unit=unit) if c.microvolts == own[0][0].microvolts else c
        for c in header.channels
    )
    return dataclasses.replace(header, channels=tuple(channels))


def stem_of(path: Path) -> str:
    name = path.stem if path.suffix.lower() in COMPRESSIONS else path.name
    return Path(name).stem


def unique_names(rows: Sequence[ManifestRow]) -> list[str]:
    """Name each file by its stem; where that repeats, with its folder, and then with a number.

    A stretch of a file also has its offset.
    """
    wholes = {
        (row.file, row.channels, row.offset_s is None and at) for at, row in enumerate(rows, 1)
    }
    stems = Counter(stem_of(file).casefold() for file, *_ in wholes)
    names, seen = [], Counter[str]()
    for row in rows:
        name = stem_of(row.file)
        if stems[name.casefold()] > 1:
            name = "_".join([row.file.parent.name, name, *row.channels])
        name += "" if row.offset_s is None else f"+{row.offset_s:.10g}s"
        seen[name.casefold()] += 1
        names.append(name if seen[name.casefold()] == 1 else f"{name}-{seen[name.casefold()]}")
    return names


def some_of(recordings: Sequence[Recording]) -> str:
    """Name the first few of some recordings, and count the others."""
    return some([each.path.name for each in recordings])
