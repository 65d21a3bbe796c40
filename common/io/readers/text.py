"""Signals as text: a row for each sample, a column for each channel, and perhaps one for time."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from common.errors import InputError
from common.io.channels import is_scalp_name
from common.io.columns import find_heading
from common.io.header import Channel, Header
from common.io.numbers import DAY_S
from common.io.readers.reader import Reader
from common.io.readers.text_layout import LINES_LOOKED_AT, TextLayout, cells_of, layout_of
from common.io.readers.text_rows import TextRows
from common.io.readers.time_column import TIME_UNITS_S, Clock, read_clock, seconds_of
from common.io.text import text_blocks
from common.pipeline import Array
from common.units import microvolts_in

MOST_BYTES = 2 * 2**30
_TIME = re.compile(r"t|seconds|secs?|((elapsed|unix|lsl|date)[ _]?)?time.*")
_COUNTER = re.compile(r"|index|samples?|sample index|unnamed: 0|row|n")
_MARKER = re.compile(
    r"(mark|event(?! (date|duration))|trig|stim|annot|element).*|labels?|class|stage|condition"
)
_SELDOM_FILLED = re.compile(r"event (date|duration)|sampling rate")
_FEWEST_COUNTED = 32  # samples, from which a counter or a clock can be told by its values


class TextReader(Reader):
    """A reader of signals as text. It parses the text in pieces, and holds the samples.

    With a `heading`, the markers are the words of that column alone.
    """

    def __init__(self, path: Path, heading: str | None = None) -> None:
        super().__init__(path)
        blocks = (text.replace("−", "-") for text in self._texts())
        start = "".join(itertools.islice(blocks, 2))
        lines = start.split("\n", LINES_LOOKED_AT)
        layout = layout_of(path, lines[:LINES_LOOKED_AT])
        names = [name.lower() for name, _ in layout.columns]
        time = _time_column(layout, cells_of(lines[layout.first], layout.delimiter))
        markers, seldom = (
            [c for c, n in enumerate(names) if p.fullmatch(n)] for p in (_MARKER, _SELDOM_FILLED)
        )
        self.headings = [name for name, _ in layout.columns]
        found = heading and find_heading(heading, self.headings)
        only = self.headings.index(found) if found else None
        markers += [] if only is None else [only]
        layout_of_rows = replace(layout, worded=layout.worded | {*seldom})
        rows = TextRows(path, layout_of_rows, time, markers, only)
        self._fill(rows, itertools.chain(["\n".join(lines[layout.first :])], blocks))
        rows.close()
        pulses = [c for c in markers if names[c].startswith(("mark", "event", "trig", "stim"))]
        for column in pulses:
            _fill_empty([block[:, column] for block in rows.blocks])
        self._blocks, self._ends = rows.blocks, np.cumsum([len(block) for block in rows.blocks])
        is_bookkeeping = [
            layout.has_names and any(p.fullmatch(n) for p in (_TIME, _COUNTER, _SELDOM_FILLED))
            for n in names
        ]
        self._columns = [
            c for c in range(len(names)) if not (c in rows.worded or is_bookkeeping[c])
        ]
        if not (self._columns and rows.count):
            raise InputError(f"{path} has no column of samples. Check that it is a recording.")
        clock = Clock(layout.rate_hz)
        if time is not None:
            times = np.concatenate([block[:, time] for block in self._blocks])
            unit_s = 1.0 if time in rows.worded else _unit_s(*layout.columns[time])
            clock = read_clock(path, times, unit_s, layout.rate_hz)
        remarks = [
            layout.columns[c][0]
            for c in sorted(rows.worded)
            if not (
                is_bookkeeping[c] or c == time or _MARKER.fullmatch(names[c]) or names[c] == "id"
            )
        ]
        self.header = Header(
            self._channels(layout, clock.rate_hz, rows.count),
            clock.stretches,
            start=clock.start,
            notes=(
                *rows.notes,
                *clock.notes,
                *(f"the column '{name}' holds text, and was left out" for name in remarks),
            ),
            markers=tuple(rows.markers),
            time_of_day_s=float(times[0]) if time in rows.worded and times[0] < DAY_S else None,
            is_rate_guessed=clock.is_guessed,
        )

    def _texts(self) -> Iterator[str]:
        return text_blocks(self.path, most_bytes=MOST_BYTES)

    def _fill(self, rows: TextRows, texts: Iterator[str]) -> None:
        for text in texts:
            rows.add(text)

    def _read(self, indices: Sequence[int], start: int, stop: int) -> Array:
        columns = [self._columns[index] for index in indices]
        first, last = np.searchsorted(self._ends, [start, stop - 1], "right")
        parts = [
            block[max(0, start - end + len(block)) : stop - end + len(block), columns]
            for block, end in zip(self._blocks[first : last + 1], self._ends[first:], strict=False)
        ]
        return np.concatenate(parts).T

    def _channels(
        self, layout: TextLayout, rate_hz: float | None, samples: int
    ) -> tuple[Channel, ...]:
        """Describe the columns. Without names, a stated number of channels says where EEG ends."""
        channels, room = [], None if layout.has_names else layout.n_channels
        for index, column in enumerate(self._columns):
            name, unit = layout.columns[column]
            name = name if layout.has_names else str(column + 1)
            values = self._read([index], 0, min(samples, 2048))[0]
            is_other = room == 0 or (not is_scalp_name(name) and _counts(values))
            room = room and room - (not is_other)
            channels.append(Channel(name, rate_hz, samples, unit, is_other=is_other))
        held = [
            not (c.is_other or is_scalp_name(c.label))
            and _is_held(self._read([index], 0, samples)[0])
            for index, c in enumerate(channels)
        ]
        if room is not None or all(h or c.is_other for h, c in zip(held, channels, strict=True)):
            return tuple(channels)
        return tuple(
            replace(c, is_other=True) if h else c for h, c in zip(held, channels, strict=True)
        )


def _fill_empty(pieces: Sequence[Array]) -> None:
    """Mark the rows of a column of markers in which nothing happened: with −1, if 0 is a code."""
    empty, zeros = (sum(int(test(p).sum()) for p in pieces) for test in (np.isnan, np.logical_not))
    others = sum(map(len, pieces)) - empty - zeros
    is_zero_a_code = empty > zeros + others and 0 < zeros <= 10 * others
    for piece in pieces:
        piece[:] = np.nan_to_num(piece, nan=-is_zero_a_code)


def _time_column(layout: TextLayout, first_row: list[str]) -> int | None:
    """Choose the column of times: numbers under such a heading, or else dates or clock times."""
    named = [c for c, (name, _) in enumerate(layout.columns) if _TIME.fullmatch(name.lower())]
    timed = [c for c in sorted(layout.worded) if not np.isnan(seconds_of(first_row[c], np.nan))]
    return next(iter([*(c for c in named if c not in layout.worded), *timed]), None)


def _unit_s(heading: str, unit: str) -> float | None:
    """Read the unit of a time column from its heading."""
    suffix = re.sub(
        r":\d+hz$|^(t$|(elapsed|unix|lsl)?[ _]*time(stamp)?s?[ _]*(in )?)", "", heading.lower()
    )
    return TIME_UNITS_S.get(suffix if not unit or microvolts_in(unit) else unit.lower())


def _counts(values: Array) -> bool:
    """Whether a column is a counter or a clock: it nearly always rises, and by about one step."""
    steps = np.diff(values[np.isfinite(values)].clip(-1e300, 1e300))
    if len(steps) < _FEWEST_COUNTED or (usual := np.median(steps)) <= 0:
        return False
    is_clock = bool(steps.min() >= 0 and steps.max() < 1000 * usual)
    return is_clock or bool(np.mean(steps == usual) > 0.9 and usual == 1)


def _is_held(values: Array) -> bool:
    """Whether a column is a state or a slower sensor: it has two values, or it seldom changes."""
    if len(values) < 8 * _FEWEST_COUNTED:
        return False
    return bool(np.mean(values[1:] != values[:-1]) < 0.15 or len(np.unique(values[:20_000])) == 2)
