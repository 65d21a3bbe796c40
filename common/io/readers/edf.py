"""Read EDF, EDF+ and BDF files.

edfio decodes the signals. It is handed a few data records at a time, because it would load all
of a BDF file, and the records' own clock is read here, because it would close the gaps of EDF+D.
"""

import contextlib
import datetime
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from common.errors import InputError
from common.io.header import TRIGGER_UNIT, Annotation, Channel, Header, Stretch
from common.io.readers.reader import Reader
from common.pipeline import Array

_FIXED_BYTES = 256
_RECORD_COUNT = slice(236, 244)
_BYTES_BEFORE_SAMPLE_COUNTS = 216  # of each signal's 256 in the header
_RANGES = 104, 136  # the same, for the physical and the digital limits
_LEAST_SHARE = 0.9  # of its records, which a file that is cut short must hold
_MOST_DRIFT = 0.01
# The letter µ in East Asian code pages, and in that of DOS.
_MICRO = re.compile(rb"^(\x83\xca|\xa6\xcc|\xa5\xec|\xe6)(?=[Vv])")
_BLOCK_BYTES = 2**23
_TIMING = rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?"
# Nihon Kohden leaves out the NUL behind the empty annotation that keeps time.
_ANNOTATION_LIST = re.compile(_TIMING + rb"\x14(\x14(?=[+-]\d[\d.\x15]*\x14[^\x00])|[^\x00]*)")
_LEAST_STATUS_SPAN = 2**16


class EdfReader(Reader):
    """A reader of EDF, EDF+ and BDF files."""

    holds_floats = False

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with path.open("rb") as file:
            fixed = file.read(_FIXED_BYTES)
            if len(fixed) < _FIXED_BYTES or not re.fullmatch(
                rb" *[1-9]\d* *", fixed[252:].rstrip(b"\0")
            ):
                raise ValueError("it has no EDF or BDF header")
            n_signals = int(fixed[252:].rstrip(b"\0"))
            self._head = fixed + file.read(_FIXED_BYTES * n_signals)
        if len(self._head) != _FIXED_BYTES * (1 + n_signals):
            raise ValueError(f"it ends within the header of its {n_signals} signals")
        self._is_bdf, self._notes = fixed[0] == 0xFF, list[str]()
        self._repair_header(n_signals)
        labels = self._field(0, 16, n_signals)
        counts = [int(n) for n in self._field(_BYTES_BEFORE_SAMPLE_COUNTS, 8, n_signals)]
        if min(counts) < 1:
            raise ValueError("a signal has no samples")
        ends = np.cumsum([0, *counts]) * (3 if self._is_bdf else 2)
        self._record_bytes = int(ends[-1])
        self._annotation_spans = [
            slice(ends[i], ends[i + 1])
            for i, label in enumerate(labels)
            if label[1:] == b"DF Annotations"
        ]
        self._records = self._count_records(int(self._head[_RECORD_COUNT].strip() or -1))
        self._first = self._decode(0, 1)

    @cached_property
    def header(self) -> Header:  # type: ignore[override]
        with self.explaining_damage(self.path):
            clock_s, annotations = self._read_annotations()
            zero_s = float(np.nan_to_num(clock_s[0])) if clock_s and self._first.signals else 0.0
            stretches, slowness = self._stretches(np.array(clock_s) - zero_s)
            start, time_of_day_s = _start(self._head, zero_s)
            return Header(
                tuple(
                    _channel(signal, self._records, slowness, self._is_status(signal))
                    for signal in self._first.signals
                ),
                stretches,
                tuple(
                    sorted(a._replace(onset_s=round(a.onset_s - zero_s, 9)) for a in annotations)
                ),
                start,
                tuple(self._notes),
                time_of_day_s=time_of_day_s,
            )

    def _read(self, indices: Sequence[int], start: int, stop: int) -> Array:
        per_record = self._first.signals[indices[0]].samples_per_data_record
        first = start // per_record
        signals = self._decode(first, -(-stop // per_record)).signals
        wanted = slice(start - first * per_record, stop - first * per_record)
        stored = (signals[index] for index in indices)
        return np.array(
            [(s.digital if self._is_status(s) else s.data)[wanted] for s in stored], dtype=float
        )

    def _is_status(self, signal: Any) -> bool:
        """Whether a signal holds BioSemi's bits. Its range may be a copy of the EEG's."""
        if not (self._is_bdf and signal.label.strip().lower() == "status"):
            return False
        with contextlib.suppress(ValueError):
            return bool(signal.physical_min < 0 < signal.physical_max - _LEAST_STATUS_SPAN)
        return True

    def _field(self, offset: int, width: int, n_signals: int) -> list[bytes]:
        at = _FIXED_BYTES + offset * n_signals
        return [self._head[at + i * width :][:width].strip(b" \0") for i in range(n_signals)]

    def _repair_header(self, n_signals: int) -> None:
        """Put right what bends the standard and has only one meaning."""
        head, ranges = bytearray(self._head), (_FIXED_BYTES + at * n_signals for at in _RANGES)
        if not self._is_bdf and head[:8].strip(b" \0") != b"0":
            self._notes.append(
                f"its version field is {_text(bytes(head[:8]))!r}, not '0'; it was read as EDF"
            )
        head[:8] = b"\xffBIOSEMI" if self._is_bdf else b"0".ljust(8)
        for numbers in (slice(236, 256), slice(*ranges)):
            if b"," in head[numbers]:
                self._notes.append("its header has decimal commas, which were read as points")
            head[numbers] = head[numbers].replace(b",", b".").replace(b"\0", b" ")
        counts = slice(_FIXED_BYTES + _BYTES_BEFORE_SAMPLE_COUNTS * n_signals, None)
        head[counts] = head[counts].replace(b"\0", b" ")
        self._head, self._notes = bytes(head), list(dict.fromkeys(self._notes))

    def _count_records(self, claimed: int) -> int:
        held, spare = divmod(self.path.stat().st_size - len(self._head), self._record_bytes)
        is_cut_short = spare and held >= min(claimed - 1, _LEAST_SHARE * claimed)
        if not held or (held < claimed and not is_cut_short):
            raise InputError(
                f"{self.path} is truncated: its header claims {claimed:,} data records, but it "
                f"holds {held:,}. Restore it from its source."
            )
        if held < claimed:
            self._notes.append(
                f"it is cut short within a data record, so {held:,} of its {claimed:,} were read"
            )
        elif held > claimed:  # a recorder that is cut off leaves −1, or its last count
            self._notes.append(
                f"its header says {claimed} data records; all {held:,} in it were read"
            )
        return held

    def _bytes(self, first: int, stop: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(len(self._head) + first * self._record_bytes)
            return file.read((stop - first) * self._record_bytes)

    def _decode(self, first: int, stop: int) -> Any:
        import edfio

        head = bytearray(self._head)
        head[184:192] = str(len(head)).ljust(8).encode()
        head[_RECORD_COUNT] = str(stop - first).ljust(8).encode()
        read = edfio.read_bdf if self._is_bdf else edfio.read_edf
        return read(bytes(head) + self._bytes(first, stop), header_encoding="latin-1")

    def _read_annotations(self) -> tuple[list[float], list[Annotation]]:
        """Each record's onset, and all annotations."""
        clock_s: list[float] = []
        annotations = []
        for record in self._each_record() if self._annotation_spans else ():
            lists = [
                m for span in self._annotation_spans for m in _ANNOTATION_LIST.findall(record[span])
            ]
            clock_s.append(float(lists[0][0]) if lists else np.nan)
            for onset, duration, texts in lists:
                labels = (_text(text) for text in texts.split(b"\x14") if text)
                annotations += [Annotation(float(onset), float(duration or 0), t) for t in labels]
        return clock_s, _without_channels(annotations)

    def _each_record(self) -> Iterator[bytes]:
        step = max(1, _BLOCK_BYTES // self._record_bytes)
        for first in range(0, self._records, step):
            block = self._bytes(first, min(first + step, self._records))
            yield from (
                block[at : at + self._record_bytes]
                for at in range(0, len(block), self._record_bytes)
            )

    def _stretches(self, clock_s: Array) -> tuple[tuple[Stretch, ...], float]:
        """Find the stretches by the records' own clock, and a record's true over stated length."""
        is_discontinuous = self._head[193:197] == b"DF+D"
        if not self._first.signals or not (is_discontinuous or len(clock_s)):
            return (), 1.0
        record_s = self._first.data_record_duration
        half_a_sample_s = 0.5 / max(signal.sampling_frequency for signal in self._first.signals)
        found = read_record_clock(clock_s, record_s, half_a_sample_s) if len(clock_s) else None
        if found is None and is_discontinuous:
            raise ValueError("the times of its data records are missing or run backwards")
        if found is None or (len(found[0]) == found[1] == 1 and not is_discontinuous):
            return (), 1.0
        if found[1] != 1:
            self._notes.append(
                f"by its own clock a data record lasts {record_s * found[1]:.6g} s, not "
                f"{record_s:g} s, so its rate was corrected by as much"
            )
        if len(found[0]) > 1 and not is_discontinuous:
            self._notes.append("it calls itself continuous, but the gaps in its clock were kept")
        return found


def _without_channels(annotations: list[Annotation]) -> list[Annotation]:
    """Undo MNE's export of an annotation, which repeats it for each channel, as `seizure@@C3`."""
    of_channels = {
        (onset_s, duration_s, label.partition("@@")[0])
        for onset_s, duration_s, label, _ in annotations
        if "@@" in label
    }
    return [
        *(a for a in annotations if "@@" not in a.label),
        *(Annotation(*a) for a in of_channels),
    ]


def read_record_clock(
    clock_s: Array, record_s: float, tolerance_s: float
) -> tuple[tuple[Stretch, ...], float] | None:
    """Lay records into stretches, such that each begins within a tolerance of its time.

    Records that all begin a little late, or early, come from an amplifier whose rate is not quite
    what the header says. The second value is then their true length over the stated one.
    """
    steps_s = np.diff(clock_s)
    drifting = steps_s[np.abs(steps_s - record_s) < _MOST_DRIFT * record_s]
    if len(drifting) > 2:
        drifting = drifting[np.abs(drifting - np.median(drifting)) <= tolerance_s]
    is_drift = len(drifting) > 2 and abs((drifting - record_s).sum()) > tolerance_s
    step_s = float(drifting.mean()) if is_drift else record_s
    if not np.isfinite(clock_s).all() or not (steps_s > step_s - 2 * tolerance_s).all():
        return None
    firsts, late_s = [0], (clock_s - step_s * np.arange(len(clock_s))).tolist()
    for record, own_s in enumerate(late_s):
        if abs(own_s - late_s[firsts[-1]]) > tolerance_s:
            firsts.append(record)
    counts = np.diff([*firsts, len(clock_s)]).tolist()
    stretches = (
        Stretch(float(clock_s[f]), n * step_s) for f, n in zip(firsts, counts, strict=True)
    )
    return tuple(stretches), step_s / record_s


def _channel(signal: Any, records: int, slowness: float, is_status: bool) -> Channel:
    is_calibrated = False
    with contextlib.suppress(ValueError):
        span = abs(signal.physical_max - signal.physical_min)
        is_calibrated = signal.digital_min != signal.digital_max and 0 < span < 1e30
    return Channel(
        _text(signal.label.encode("latin-1")),
        signal.sampling_frequency / slowness,
        signal.samples_per_data_record * records,
        TRIGGER_UNIT
        if is_status
        else _text(_MICRO.sub(b"u", signal.physical_dimension.encode("latin-1"))),
        flaw=""
        if is_calibrated or is_status
        else "has no usable physical or digital range in the header",
    )


def _text(content: bytes) -> str:
    """Decode text as UTF-8 or, failing that, as Latin-1.

    The standard asks for ASCII in the header and UTF-8 in annotations; not all writers obey.
    """
    try:
        return content.decode().strip(" \0")
    except UnicodeDecodeError:
        return content.decode("latin-1").strip(" \0")


def _start(head: bytes, zero_s: float) -> tuple[str | None, float | None]:
    """Read the start in ISO 8601 or, if the date has been removed, its time of day."""
    with contextlib.suppress(ValueError, IndexError, OverflowError):
        hour, minute, second = map(int, re.findall(rb"\d+", head[176:184]))
        if head[88:100] == b"Startdate X ":
            of_day_s = 3600 * hour + 60 * minute + second  # midnight is what stands for unknown
            return None, of_day_s + zero_s if of_day_s else None
        day, month, *short = map(int, re.findall(rb"\d+", head[168:176]))
        # Two digits reach only from 1985 to 2084, so EDF+ repeats the year in full.
        full = re.match(rb"Startdate \d\d-\w{3}-(\d{4})", head[88:168])
        year = int(full[1]) if full else (short[0] - 85) % 100 + 1985
        start = datetime.datetime(year, month, day, hour, minute, second)
        return (start + datetime.timedelta(seconds=zero_s)).isoformat(), None
    return None, None
