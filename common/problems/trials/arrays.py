"""Prepare trials that are already cut: a user's Dataset, or files of epochs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from common.data.arrays import ArraySource, InEpochFile
from common.data.dataset import UNKNOWN, Dataset, with_same_classes
from common.data.given import check_voltage, listing
from common.data.timeline import rows_by_value
from common.errors import InputError, warn
from common.io.channels import derive
from common.io.epochs import EpochHeader
from common.io.files import InputFile
from common.io.header import Channel, Header
from common.io.manifest import ManifestRow
from common.pipeline import Array
from common.pipeline.continuous import ContinuousStep
from common.pipeline.strip import window_samples
from common.problems.trials.options import Classes, TrialOptions
from common.steps import Bipolar, ResampleTo


def dataset_of_file(file: InputFile, row: ManifestRow, name: str, options: TrialOptions) -> Dataset:
    """Make the table of a file of epochs. Its row and the settings supply what it does not say."""
    header, trials = EpochHeader(**file.facts["epochs"]), InEpochFile(file)
    stated_unit = row.unit or options.unit
    header = replace(
        header,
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
    dataset = Dataset.of_trials(trials, header, str(file.path), prefix=name)
    is_users_unit = file.path.suffix.lower() == ".npz"  # other formats set their own
    check_voltage(file.facts["spread"], str(header.unit), str(file.path), refuses=is_users_unit)
    return dataset


def source_of(part: Dataset) -> ArraySource:
    (source,) = part.sources
    assert isinstance(source, ArraySource)
    return source


def rows_of(part: Dataset, is_kept: Array, name: str | None = None) -> Dataset:
    """Keep some rows of a table that has one source."""
    source = source_of(part)
    kept = replace(source, rows=source.rows[is_kept], name=name or source.name)
    return part.take(np.flatnonzero(is_kept), kept)


def with_classes(
    parts: Sequence[Dataset], options: TrialOptions, *, is_only_scoring: bool
) -> list[Dataset]:
    """Rename and merge the labels as the setting `label` says, and drop the trials of no class."""
    parts = with_same_classes(parts)
    found = [
        parts[0].classes[n] for n in np.unique(np.concatenate([p.labels for p in parts])) if n >= 0
    ]
    classes = Classes(options.label or {name: [name] for name in found}, found)
    classes.check_all_found(one_will_do=is_only_scoring)
    numbers = np.array(
        [*(classes.numbers.get(name, UNKNOWN) for name in parts[0].classes), UNKNOWN]
    )
    relabelled = (
        (part.with_labels(numbers[part.labels]), part.predicted | (numbers[part.labels] != UNKNOWN))
        for part in parts
    )
    about = {"classes": classes.names, "options": {"label": classes.wanted}}
    return [rows_of(part.replace(**about), kept) for part, kept in relabelled if kept.any()]


def warn_of_copies(parts: Sequence[Dataset]) -> None:
    """Warn where two subjects have the same labelled trials."""
    firsts: dict[str, str] = {}
    for part in (part for part in parts if part.trained.any()):
        source, timeline = source_of(part), part.required_timeline
        for number, rows in rows_by_value(timeline.recording):
            subject = timeline.recordings[number].subject
            first = firsts.setdefault(source.trials.sketch(source.rows[rows]), subject)
            if first != subject:
                warn(
                    f"The subjects {first} and {subject} have the same trials, which flatters "
                    "every score. Remove one of the copies."
                )
                return


def settled_extent(parts: Sequence[Dataset], options: TrialOptions) -> dict[str, float]:
    """Find the start-s and the end-s of prepared epochs that know when their event was."""
    sources = [source for source in map(source_of, parts) if source.start_s is not None]
    if not sources or options.window_s:
        return {}
    starts_s = [(s.start_s or 0) + (s.samples.start or 0) / s.stored.rate_hz for s in sources]
    if max(starts_s) - min(starts_s) > 1 / min(source.stored.rate_hz for source in sources):
        raise InputError(
            f"Some epochs start {min(starts_s):g} s from their event, and others "
            f"{max(starts_s):g} s. Cut them alike, or set start-s and end-s."
        )
    end_s = starts_s[0] + sources[0].layout.samples / sources[0].layout.rate_hz
    return {"start-s": round(starts_s[0], 9), "end-s": round(end_s, 9)}


def prepared(
    part: Dataset, channels: tuple[str, ...], rate_hz: float, options: TrialOptions
) -> Dataset:
    """Bring a source to the target's channels and rate, and to the extent that was asked for."""
    source = source_of(part)
    stored, samples = source.stored, samples_of(source, options)
    steps: list[ContinuousStep] = []
    if channels and stored.channel_names is None and len(channels) != stored.channels:
        raise InputError(
            f"{source.name} has {stored.channels} channels without names, so {listing(channels)} "
            "cannot be found among them. Give it the channels' names."
        )
    if channels and stored.channel_names is None:
        stored = replace(stored, channel_names=channels)
    if channels and stored.channel_names != channels:
        header = Header(tuple(Channel(name, None, 0) for name in stored.channel_names or ()))
        if missing := [name for name in channels if derive(name, header) is None]:
            raise InputError(
                f"{source.name} has no channel {listing(missing)}, only "
                f"{listing(stored.channel_names or ())}. Choose with the setting 'channel'."
            )
        steps.append(Bipolar(channels))  # which takes a single electrode as it is
    if stored.rate_hz != rate_hz:
        steps.append(ResampleTo(rate_hz))
    ready = replace(source, stored=stored, steps=tuple(steps), samples=samples)
    timeline = replace(
        part.required_timeline,
        window_s=ready.layout.samples / rate_hz,
        onset_s=part.required_timeline.onset_s + (samples.start or 0) / stored.rate_hz,
    )
    return part.replace(sources=(ready,), timeline=timeline)


def samples_of(source: ArraySource, options: TrialOptions) -> slice:
    """Find the part of each epoch that the settings ask for. One of that length is taken whole."""
    count, rate_hz = source.stored.samples, source.stored.rate_hz
    own_s = source.start_s or 0, (source.start_s or 0) + count / rate_hz
    start_s, end_s = (
        own if asked is None else asked
        for own, asked in zip(own_s, (options.start_s, options.end_s), strict=True)
    )
    wanted = window_samples(options.window_s or end_s - start_s, rate_hz)
    first = round((start_s - own_s[0]) * rate_hz)
    if wanted == count and (options.window_s or source.start_s is None or not first):
        return slice(None)
    if options.window_s:
        raise InputError(
            f"{source.name} holds epochs of {count / rate_hz:g} s, which window-s does not cut "
            "further. Give the continuous recordings, or leave that setting out."
        )
    if first < 0 or first + wanted > count or end_s <= start_s:
        raise InputError(
            f"The epochs of {source.name} run from {own_s[0]:g} to {own_s[1]:g} s, so they hold no "
            f"trial from {start_s:g} to {end_s:g} s. Change start-s and end-s."
        )
    if source.start_s is None:
        warn(
            f"The first sample of an array's trial is taken for its event, and {start_s:g} to "
            f"{end_s:g} s are cut out. To use the trials whole, give {wanted} samples of each."
        )
    return slice(first, first + wanted)
