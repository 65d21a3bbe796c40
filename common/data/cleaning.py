"""Find the examples that are spoilt, drop them on request, and count who has lost how many."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from common.data.arrays import ArraySource
from common.data.dataset import Dataset
from common.data.source import Source
from common.data.timeline import Timeline, rows_by_value
from common.errors import InputError, leave_out, some, warn
from common.io.header import Annotation
from common.pipeline import Array, chunks

_DRIFT_HZ = 0.5
_FLAT, _EXTREME = 0.01, 10  # times the spread of the recording's typical channel
_GLANCE = 5  # examples of each recording, by which an array's channels are judged
_UNEVEN = 0.1  # the difference between two classes' lost shares, if one is also twice the other


def under_marks(timeline: Timeline, marks: Iterable[Annotation]) -> Array:
    """Flag the examples that overlap any of some annotations, as MNE's epochs would."""
    starts_s, flags = timeline.onset_s, np.zeros(len(timeline.onset_s), dtype=bool)
    for mark in marks:
        ends_after = starts_s + timeline.window_s > mark.onset_s + 1e-7
        flags |= ends_after & (starts_s < mark.onset_s + mark.duration_s - 1e-7)
    return flags


def ranges_uv(source: Source) -> Array:
    """Measure the range of each example's widest channel, without its slope and its slow waves."""
    samples, times = source.layout.samples, np.linspace(0, 1, source.layout.samples)
    halves = np.arange(min(1 + int(2 * _DRIFT_HZ * samples / source.layout.rate_hz), samples // 4))
    drifts, _ = np.linalg.qr(np.column_stack([times, np.cos(np.pi * np.outer(times, halves))]))

    def measure(chunk: slice) -> Array:
        signals = source.read(chunk).data
        return np.asarray(np.ptp(signals - signals @ drifts @ drifts.T, axis=-1).max(axis=-1))

    return np.concatenate(list(chunks.map_chunks(measure, source.chunks(), chunks.usable_cores())))


def cleaned(part: Dataset, options: Any) -> Dataset:
    """Reject the examples of one source that the settings `bad-marks` and `reject-uv` name."""
    drops, most_uv = getattr(options, "bad_marks", "") == "drop", getattr(options, "reject_uv", 0)
    if not (drops or most_uv):
        return part
    rejected = (part.marked & drops) | (ranges_uv(part.sources[0]) > most_uv if most_uv else False)
    kept = {"trained": part.trained & ~rejected, "scored": part.scored & ~rejected}
    return part.replace(**kept, rejected=rejected, is_cleaned=True)


def account_for_cleaning(datasets: Iterable[Dataset], options: Any) -> None:
    """Say how many labelled examples are dropped or are used though marked, and whose they are."""
    datasets = list(datasets)
    total = sum(map(len, datasets))
    if hasattr(options, "bad_marks") and (
        kept := sum(int((each.marked & ~each.rejected).sum()) for each in datasets)
    ):
        warn(
            f"{kept:,} of {total:,} labelled examples lie under a BAD mark, and are used all the "
            "same. To leave them out, set bad-marks=drop."
        )
    if not (counts := dropped_by_subject(datasets)):
        return
    causes = ["lie under a BAD mark"] * (options.bad_marks == "drop")
    causes += [f"range over more than {options.reject_uv:g} µV"] if options.reject_uv else []
    dropped, cause = sum(row["dropped"] for row in counts), " or ".join(causes)
    if dropped == total:
        raise InputError(
            f"All {total:,} labelled examples {cause}, so none is left. Raise reject-uv, set "
            "bad-marks=keep, or check the unit."
        )
    shares = _shares(counts, "class")
    by_class = ", ".join(f"{share:.0%} of {name}" for name, share in shares.items() if name)
    leave_out(f"{dropped:,} of {total:,} examples, which {cause}{by_class and f': {by_class}'}.")
    if max(shares.values()) > max(2 * min(shares.values()), min(shares.values()) + _UNEVEN):
        warn(
            f"The classes lose very different shares of their examples: {by_class}. Artefacts go "
            "with the class, and those that remain may be what a model learns."
        )
    if lost := [name for name, share in _shares(counts, "subject").items() if name and share == 1]:
        warn(f"Every example of {some(lost)} is dropped, so the scores say nothing about them.")


def dropped_by_subject(datasets: Iterable[Dataset]) -> list[dict[str, Any]]:
    """Count each subject's `examples` and the `dropped` among them, by class, if any are."""
    if not any(each.rejected.any() for each in datasets):
        return []
    counts = []
    for dataset in datasets:
        names = [*dataset.classes, ""]
        classes = np.full(len(dataset), -1) if dataset.has_numbers else dataset.labels
        for subject, rows in rows_by_value(dataset.required_timeline.column(lambda r: r.subject)):
            for number, own in rows_by_value(classes[rows]):
                whose = {"subject": subject, "class": names[number], "examples": len(own)}
                counts.append(whose | {"dropped": int(dataset.rejected[rows[own]].sum())})
    return counts


def channel_doubts(spreads_uv: Mapping[str, float]) -> Iterator[str]:
    """Name the channels of a recording that are flat, or far larger than its others."""
    typical_uv = float(np.median([each for each in spreads_uv.values() if each] or [0]))
    if flat := [name for name, each in spreads_uv.items() if each <= _FLAT * typical_uv]:
        yield f"flat where it was looked at: {some(flat)}"
    if extreme := [name for name, each in spreads_uv.items() if each > _EXTREME * typical_uv]:
        yield f"over {_EXTREME} times as large as the other channels: {some(extreme)}"


def warn_of_channels(parts: Iterable[Dataset]) -> None:
    """Name the flat and the extreme channels of arrays. A file's loader has named its own."""
    by_doubt: dict[str, list[str]] = {}
    for part in (each for each in parts if each.sources):
        if not isinstance(source := part.sources[0], ArraySource):
            continue
        names = source.layout.channel_names or [str(n + 1) for n in range(source.layout.channels)]
        for recording, rows in part.required_timeline.by_recording():
            glance = replace(source, rows=source.rows[rows[:: -(-len(rows) // _GLANCE)]])
            spreads = np.median(glance.read(slice(None)).data.std(axis=-1), axis=0).tolist()
            for doubt in channel_doubts(dict(zip(names, spreads, strict=True))):
                by_doubt.setdefault(doubt, []).append(recording.name or "The data")
    for doubt, recordings in by_doubt.items():
        warn(f"{some(recordings)}: {doubt}.")


def _shares(counts: Iterable[Mapping[str, Any]], key: str) -> dict[str, float]:
    sums: dict[str, Array] = {}
    for row in counts:
        sums[row[key]] = sums.get(row[key], 0) + np.array([row["dropped"], row["examples"]])
    return {name: float(dropped / total) for name, (dropped, total) in sums.items()}
