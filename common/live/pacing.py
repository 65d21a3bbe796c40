"""Feed a stream from a source of chunks, and skip ahead when the answers fall behind."""

import time
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from common.errors import warn
from common.live.answers import Answer
from common.live.stream import Stream
from common.pipeline import Array

MOST_BEHIND_S = 2.0


class Piece(NamedTuple):
    """What a source gives at a time: a chunk with the cues that came with it, or else a gap."""

    chunk: Array | None = None
    cues_s: Sequence[float] | None = None
    gap_s: float = 0.0
    stored: int | None = None  # the samples that a file holds within that gap


def answers_to(stream: Stream, pieces: Iterable[Piece], *, is_live: bool) -> Iterator[Answer]:
    """Push all pieces. If they come `is_live`, drop those that there is no time for.

    The stream is behind by the time that it and the caller have taken beyond the signal's own.
    """
    behind_s = skipping_s = 0.0
    for chunk, cues_s, gap_s, stored in pieces:
        started = time.monotonic()
        if chunk is None:
            behind_s = skipping_s = 0.0
            yield from stream.gap(gap_s) if stored is None else stream.skip(gap_s, stored)
            continue
        length_s = chunk.shape[-1] / stream.rate
        if skipping_s > 0:
            skipping_s -= length_s
            yield from stream.gap(length_s) + stream.push(chunk[:, :0], cues_s)
            continue
        yield from stream.push(chunk, cues_s)
        behind_s = max(0.0, behind_s + time.monotonic() - started - length_s)
        if is_live and behind_s > MOST_BEHIND_S:
            warn(
                f"The model cannot keep up: at {stream.time_s:.1f} s it is {behind_s:.1f} s "
                "behind, and skips that much signal. Choose a longer step, or a lighter model."
            )
            behind_s, skipping_s = 0.0, behind_s
    yield from stream.gap()


def in_real_time(pieces: Iterable[Piece], rate_hz: float) -> Iterator[Piece]:
    """Hold each piece back until it would have been recorded."""
    due = time.monotonic()
    for piece in pieces:
        due += piece.gap_s if piece.chunk is None else piece.chunk.shape[-1] / rate_hz
        time.sleep(max(0, due - time.monotonic()))
        yield piece
