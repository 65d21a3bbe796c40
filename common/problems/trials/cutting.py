"""Cut trials out of continuous recordings, at their annotations."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from common.data.dataset import Dataset
from common.data.given import listing
from common.data.windows import PickedRecording, Windows, stretches_of
from common.errors import Faults, InputError, leave_out, warn
from common.io.annotations.pairs import paired
from common.io.annotations.reader import AnnotationReader
from common.io.header import Annotation
from common.io.numbers import natural_order
from common.io.recording import Recording, some_of
from common.io.signal import Signal
from common.pipeline import Array
from common.pipeline.strip import window_samples
from common.problems.base import DataRequest
from common.problems.trials.options import Classes, TrialOptions, is_trial

_ALIKE_IN_LENGTH = 1.25  # the longest annotation over the shortest


def cut_trials(
    recordings: Sequence[PickedRecording],
    options: TrialOptions,
    request: DataRequest,
    faults: Faults,
    *,
    is_only_scoring: bool,
) -> dict[PickedRecording, list[Dataset]]:
    """Cut every recording alike, and say once what had to be left out."""
    reader, annotations = options.annotation_reader(), {}
    for picked in recordings:
        with faults.collecting(picked.recording.listed.where):
            annotations[picked] = _annotations(picked, reader, options)
    faults.check()
    reader.account_for_rows(request.listed)
    deciding = [picked for picked in recordings if picked.is_labelled] or list(recordings)
    found = {each.label for picked in deciding for each in annotations[picked]}
    classes = Classes(options.label, sorted(found, key=natural_order))
    if not request.for_model:
        classes.check_all_found(one_will_do=is_only_scoring)
    if others := sorted(found - classes.numbers.keys(), key=natural_order):
        leave_out(f"Annotations of no class: {listing(others)}.")
    for picked, own in annotations.items():
        if untimed := sum(math.isnan(m.onset_s) and m.label in classes.numbers for m in own):
            warn(
                f"{picked.recording.path} has {untimed} trial(s) without an onset, which are left "
                "out."
            )
        annotations[picked] = [mark for mark in own if not math.isnan(mark.onset_s)]

    marks = {
        p: [each for each in own if each.label in classes.numbers] for p, own in annotations.items()
    }
    labelled = {picked for picked in recordings if picked.is_labelled and marks[picked]}
    if bare := [p.recording for p in recordings if p.is_labelled and p not in labelled]:
        warn(f"No trial of any class is in {some_of(bare)}, which so can only be predicted.")
    for picked in (each for each in recordings if not marks[each] and request.predicts):
        marks[picked] = _unknown_trials(picked, annotations[picked], options)
    length_s = _length_s(options, [each for p in labelled or recordings for each in marks[p]])

    parts, left_out = {}, Counter[Recording]()
    for picked in (each for each in recordings if marks[each]):
        onsets_s, origins, left_out[picked.recording] = _onsets_s(
            picked.signal, marks[picked], options, length_s
        )
        if (
            not annotations[picked]
            and not options.window_s
            and marks[picked][0].duration_s > 2 * ((options.start_s or 0) + length_s)
        ):
            warn(
                f"{picked.recording.path} has no annotations, so only one trial at its start is "
                "predicted. For more, name a table of their onsets in the manifest."
            )
        if not len(onsets_s):
            continue
        windows = Windows(picked, onsets_s, length_s, names=picked.names)
        settled = {
            "channel": list(picked.names),
            "resample-to": picked.rate_hz,
            "label": classes.wanted,
        }
        if not options.window_s:
            settled["end-s"] = round((options.start_s or 0) + length_s, 9)
        labels = None
        if picked in labelled:
            labels = np.array([classes.numbers[marks[picked][at].label] for at in origins])
        truth = repr(
            (classes.names, onsets_s.tolist(), length_s, labels is None or labels.tolist())
        )
        parts[picked] = [
            Dataset.of(
                windows,
                labels,
                timeline=windows.timeline(),
                classes=classes.names,
                content=truth,
                options=settled,
            )
        ]
    _report(+left_out, length_s, is_any_left=bool(parts))
    return parts


def _annotations(
    picked: PickedRecording, reader: AnnotationReader, options: TrialOptions
) -> list[Annotation]:
    """Read the annotations that a row names, else take its label for one, else the file's own.

    Marks of a start and an end make one trial, if it is asked for by name or has no other length.
    """
    recording, row = picked.recording, picked.recording.listed
    if row.label is not None and not row.annotations:
        return _whole(picked.signal, row.label)
    asked = {name.casefold() for names in options.label.values() for name in names}
    is_wanted = (
        (lambda name: name.casefold() in asked) if asked else lambda name: options.end_s is None
    )
    each = (
        paired(reader.read(recording, path), is_wanted, path)
        for path in row.annotations or [row.file]
    )
    return sorted({mark for own in each for mark in own})


def _whole(signal: Signal, label: str) -> list[Annotation]:
    return [Annotation(*stretch, label) for stretch in signal.stretches]


def _unknown_trials(
    picked: PickedRecording, annotations: Sequence[Annotation], options: TrialOptions
) -> list[Annotation]:
    """Find the trials to predict in a recording none of whose annotations is of a class."""
    marks = [each for each in annotations if not each.label or is_trial(each.label)]
    if options.window_s or not marks:
        return _whole(picked.signal, "")
    if len(kinds := dict.fromkeys(each.label for each in marks)) > 1:
        warn(
            f"A recording to predict has no annotation of any class, so it is cut at all of "
            f"{listing(kinds)}. Name a table of its trials in the manifest, and predict "
            "with --model."
        )
    return marks


def _length_s(options: TrialOptions, marks: Sequence[Annotation]) -> float:
    start_s = options.start_s or 0
    if options.window_s:
        return options.window_s
    if options.end_s is not None and options.end_s <= start_s:
        raise InputError(
            f"A trial would end at {options.end_s:g} s, before it starts. Set start-s too."
        )
    if options.end_s is not None:
        return options.end_s - start_s
    shortest_s, longest_s = (f(each.duration_s for each in marks) for f in (min, max))
    if shortest_s <= max(0, start_s) or longest_s > _ALIKE_IN_LENGTH * shortest_s:
        last = (
            f"{shortest_s:g} s"
            if shortest_s == longest_s
            else f"from {shortest_s:g} to {longest_s:g} s"
        )
        raise InputError(
            f"The annotations last {last}, but all trials need one length. Give their end with "
            "--set end-s=SECONDS, cut long ones up with --set window-s=SECONDS, or choose among "
            "the annotations with --set label=NAME,NAME."
        )
    if longest_s - shortest_s > 1e-3:
        warn(
            f"The annotations last from {shortest_s:g} to {longest_s:g} s, so every trial ends "
            f"after {shortest_s:g} s. The setting end-s chooses another end."
        )
    return shortest_s - start_s


def _onsets_s(
    signal: Signal, marks: Sequence[Annotation], options: TrialOptions, length_s: float
) -> tuple[Array, Array, int]:
    """Find each trial's onset and its annotation's number, and count those that do not fit.

    The annotation and the offset from it each go to their nearest sample, as they do in MNE.
    """
    start_s, rate_hz = options.start_s or 0, signal.rate_hz
    counts = np.ones(len(marks), dtype=int)
    if options.window_s:
        ends_s = np.array([m.duration_s if options.end_s is None else options.end_s for m in marks])
        counts = np.floor((ends_s - start_s) / length_s + 1e-7).astype(int).clip(min=0)
    origins = np.repeat(np.arange(len(marks)), counts)
    offsets_s = start_s + length_s * np.concatenate([np.arange(count) for count in counts])
    events_s = np.array([mark.onset_s for mark in marks])[origins]

    stretches = stretches_of(signal)
    within = (np.searchsorted(stretches[:, 0], events_s + offsets_s + 0.5 / rate_hz) - 1).clip(
        min=0
    )
    zeros_s, stops_s = stretches[within].T
    firsts = np.round((events_s - zeros_s) * rate_hz) + np.round(offsets_s * rate_hz)
    lasts = firsts + window_samples(length_s, rate_hz)
    fits = (firsts >= 0) & (lasts <= np.round((stops_s - zeros_s) * rate_hz))
    onsets_s = np.round(zeros_s + firsts / rate_hz, 9)[fits]
    order = np.argsort(onsets_s, kind="stable")
    return onsets_s[order], origins[fits][order], int((~fits).sum() + (counts == 0).sum())


def _report(left_out: Counter[Recording], length_s: float, *, is_any_left: bool) -> None:
    if not left_out:
        return
    cause = (
        f"{left_out.total()} trial(s) of {length_s:g} s, in {some_of(list(left_out))}, would pass "
        "an end of their recording or of their annotation, or cross a gap"
    )
    if not is_any_left:
        raise InputError(f"No trial is left: {cause}. Check start-s, end-s and window-s.")
    warn(f"{cause}. They are left out.")
