"""Make trials that are already cut into examples like a model's, or like each other.

Every route ends here: training on epochs, `predict` and `score`, a loaded model, and a recording
that is cut for a model of epochs. `common.data.differences` warns of what could not be made alike.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from common.data.arrays import ArraySource, Cutting, InRecording
from common.data.given import listing
from common.data.source import Layout, Preparation, Template
from common.data.windows import Windows
from common.errors import InputError, warn
from common.io.channels import Derivation, derive, derive_all, header_of, projected
from common.io.header import Header
from common.io.projectors import Projectors
from common.pipeline.batch import RATE_TOLERANCE
from common.pipeline.strip import window_samples

_SLACK = 1.5  # samples of the lower rate: both ends are rounded, and MNE includes the last sample


class Extent(NamedTuple):
    """Where the settings say that a trial starts and ends, in seconds from its event."""

    start_s: float | None = None
    end_s: float | None = None


def template_for(
    sources: Sequence[ArraySource],
    channels: tuple[str, ...],
    rate_hz: float,
    extent: Extent,
    *,
    is_causal: bool,
) -> Template:
    """Settle what some sources' examples are to be like. The first at the chosen rate leads."""
    leader = next((each for each in sources if each.stored.rate_hz == rate_hz), sources[0])
    spans = {each: _asked_span(each, extent) for each in sources}
    stored, (first, count) = leader.stored, spans[leader]
    length_s = count / stored.rate_hz
    for source, (_, own) in spans.items():
        if not _is_as_long(own, source.stored.rate_hz, count, stored.rate_hz):
            raise InputError(
                f"{source.name} has {own} samples at {source.stored.rate_hz:g} Hz, but "
                f"{leader.name} has {count} at {stored.rate_hz:g} Hz. Cut all trials alike, or set "
                "start-s and end-s."
            )
    before_s = min(at / each.stored.rate_hz for each, (at, _) in spans.items())
    after_s = min((s.stored.samples - sum(span)) / s.stored.rate_hz for s, span in spans.items())
    if odd := [
        s
        for s in sources
        if not s.stored.channel_names and s.stored.channels != (len(channels) or stored.channels)
    ]:
        raise InputError(
            f"{odd[0].name} has {odd[0].stored.channels} channels without names, but others have "
            f"{len(channels) or stored.channels}. Give all of the data its channels' names."
        )
    applied = [s.projectors for s in sources if s.projectors and s.projectors.are_applied]
    preparation = Preparation(
        "epochs" if all(each.start_s is not None for each in sources) else "arrays",
        stored.rate_hz,
        length_s,
        (before_s, 0.0 if is_causal else after_s),
        _own_baseline_s(leader, first),
        Projectors.shared_by(applied),
        is_causal=is_causal,
    )
    names = channels or None
    positions = None
    if stored.positions and set(channels) <= set(stored.channel_names or ()):
        places = dict(zip(stored.channel_names or (), stored.positions, strict=False))
        positions = tuple(places[name] for name in channels) or None
    samples = math.ceil(round(length_s * rate_hz, 6))
    layout = Layout(len(channels) or stored.channels, samples, rate_hz, names, positions)
    return Template(layout, preparation)


def conformed(source: ArraySource, template: Template, extent: Extent) -> ArraySource:
    """Bring trials to a template's channels, projectors, baseline, extent and rate."""
    layout, wanted, stored = template.layout, template.preparation, source.stored
    derivations, projectors = _channels(source, template)
    first, count = _span(source, template, extent)
    before, after = (round(min(s * stored.rate_hz, stored.samples)) for s in wanted.seen_s)
    seen = slice(max(0, first - before), min(stored.samples, first + count + after))
    baseline, baseline_s = _baseline(source, first, wanted)
    rate_hz = stored.rate_hz
    if _is_near(rate_hz, layout.rate_hz) and seen.stop - seen.start == layout.samples:
        rate_hz = layout.rate_hz  # its clock drifts, by less than a sample in all
    is_continuous = wanted.origin == "recordings"
    length_s = (is_continuous and wanted.length_s) or layout.samples / layout.rate_hz
    cutting = Cutting(
        derivations, baseline, seen, first, rate_hz, length_s, any(wanted.seen_s), wanted.is_causal
    )
    is_as_stored = (layout.samples, layout.rate_hz) == (stored.samples, rate_hz) and not first
    needs_none = is_as_stored and not (derivations or baseline or cutting.keeps_strip)
    margins_s = max(0, first - seen.start) / rate_hz, max(0, seen.stop - first - count) / rate_hz
    preparation = Preparation(
        "arrays" if source.start_s is None else "epochs",
        rate_hz,
        (min(first + count, stored.samples) - max(0, first)) / rate_hz,
        margins_s,
        baseline_s,
        projectors,
        is_placed=is_continuous and any(margins_s) and source.firsts is not None,
    )
    return replace(
        source, layout=layout, cutting=None if needs_none else cutting, preparation=preparation
    )


def as_epochs(windows: Windows, template: Template) -> ArraySource:
    """Cut a recording's windows as the epochs were cut that a model was trained on."""
    wanted, signal = template.preparation, windows.signal
    baseline_s = wanted.baseline_s or (0, 0)
    before_s = max(wanted.margins_s[0], -baseline_s[0])
    end_s = max(windows.window_s + wanted.margins_s[1], baseline_s[1])
    before, after = (math.ceil(each * signal.rate_hz) + 1 for each in (before_s, end_s))
    trials = InRecording(windows, before, before + after)
    stored = Layout.of(trials.shape, signal.rate_hz, windows.layout.channel_names, None)
    rows, start_s = np.arange(windows.count), -before / signal.rate_hz
    source = ArraySource(windows.name, trials, rows, stored, stored, 1.0, windows.ids, start_s)
    projected_already = replace(template, preparation=replace(wanted, projectors=None))
    return conformed(source, projected_already, Extent(0))


def projectors_for(name: str, header: Header, wanted: Preparation) -> Projectors | None:
    """Choose the projectors that a file's signals go through, to be like a model's examples.

    Its own serve if the model's had any, since each recording may have its own blinks. A file
    without any gets the model's.
    """
    own, models = header.projectors, wanted.projectors
    if own and not models:
        if not own.are_applied:
            warn(
                f"{name} has the projector {listing(own.names)}, which is not applied, since the "
                "training data is not known to have had it. If it had, call apply_proj first."
            )
        elif wanted.is_complete:
            warn(
                f"{name} has been through the projector {listing(own.names)}, but the training "
                "data had not, so predictions may be wrong. Give the signals without it."
            )
        return None
    if not models:
        return None
    if not own and models.vectors and all(derive(each, header) for each in models.channels):
        return models
    if not own or set(own.names) != set(models.names):
        warn(
            f"The training data had been through the projector {listing(models.names)}, but {name} "
            f"has {listing(own.names) if own else 'none'}, so predictions may be wrong. Give it "
            "the same, as a FIF file, a Raw or Epochs."
        )
    return own


def _channels(
    source: ArraySource, template: Template
) -> tuple[tuple[Derivation, ...] | None, Projectors | None]:
    """Derive the template's channels, by name if both have names, and through its projectors."""
    given, wanted = source.stored, template.layout
    names, wanted_names = given.channel_names, wanted.channel_names
    if names is None or wanted_names is None:
        if given.channels != wanted.channels:
            remedy = (
                f"Pass channels= with their names, so that it can find {listing(wanted_names)}."
                if wanted_names
                else "It knows no names to pick them by, so give it those channels alone."
            )
            raise InputError(
                f"The examples of {source.name} have {given.channels} channels, but the model was "
                f"trained on {wanted.channels}. {remedy}"
            )
        names = wanted_names = names or wanted_names or ()
    header = replace(header_of(names), projectors=source.projectors)
    found = derive_all(wanted_names, header)
    if missing := [name for name, own in zip(wanted_names, found, strict=True) if own is None]:
        raise InputError(
            f"The model needs the channel(s) {listing(missing)}, but {source.name} has only "
            f"{listing(names)}. Channels that MNE marks as bad do not "
            "count. The setting 'channel' chooses others to train on."
        )
    projectors = projectors_for(source.name, header, template.preparation)
    is_due = projectors and not projectors.are_applied
    header = replace(header, projectors=projectors if is_due else None)
    if names == wanted_names and not is_due:
        return None, projectors
    return tuple(projected(list(filter(None, found)), header)), projectors


def _asked_span(source: ArraySource, extent: Extent) -> tuple[int, int]:
    """Find the first sample and the number of samples that the settings ask for of each trial."""
    samples, rate_hz, zero_s = source.stored.samples, source.stored.rate_hz, source.start_s or 0
    start_s = zero_s if extent.start_s is None else extent.start_s
    end_s = zero_s + samples / rate_hz if extent.end_s is None else extent.end_s
    first, count = round((start_s - zero_s) * rate_hz), window_samples(end_s - start_s, rate_hz)
    if source.start_s is None and count == samples:
        return 0, count
    if first < 0 or first + count > samples or end_s <= start_s:
        raise _too_short(source, start_s, end_s, "Change start-s and end-s.")
    return first, count


def _span(source: ArraySource, template: Template, extent: Extent) -> tuple[int, int]:
    """Find the first sample and the number of samples of each trial that make an example."""
    layout, wanted = template.layout, template.preparation
    samples, rate_hz = source.stored.samples, source.stored.rate_hz
    length_s, count = template.length_s, template.samples_at(rate_hz)
    own_hz = wanted.rate_hz if wanted.origin in ("epochs", "arrays") else None
    is_one_example = _is_as_long(
        samples,
        rate_hz,
        window_samples(length_s, own_hz or layout.rate_hz),
        own_hz or layout.rate_hz,
    )
    is_one_example |= _is_as_long(samples, rate_hz, layout.samples, layout.rate_hz)
    if is_one_example and (source.start_s is None or extent == Extent()):
        return 0, samples if _is_near(rate_hz, layout.rate_hz) else min(count, samples)
    if extent == Extent():
        raise InputError(
            f"The examples of {source.name} have {samples} samples, or {samples / rate_hz:g} s at "
            f"{rate_hz:g} Hz, but the model was trained on {layout.samples}, or "
            f"{layout.samples / layout.rate_hz:g} s at {layout.rate_hz:g} Hz. Cut them to that "
            "length or, if their rate is another, pass rate=."
        )
    zero_s = source.start_s or 0
    start_s = extent.start_s
    if start_s is None:  # a recording's trials start at their events, and epochs where they do
        start_s = 0 if wanted.origin == "recordings" else zero_s
    first = round((start_s - zero_s) * rate_hz)
    is_at_own_rate = rate_hz == (own_hz or layout.rate_hz)
    slack = 0 if is_at_own_rate else _SLACK * max(1, rate_hz / layout.rate_hz)
    if max(0, -first) + max(0, first + count - samples) > slack:
        raise _too_short(source, start_s, start_s + length_s, "Cut them to hold that, at least.")
    if source.start_s is None:
        warn(
            f"The first sample of an array's trial is taken for its event, and {start_s:g} to "
            f"{start_s + length_s:g} s are cut out. To use the trials whole, give {count} samples "
            "of each."
        )
    return first, count


def _too_short(source: ArraySource, start_s: float, end_s: float, remedy: str) -> InputError:
    zero_s, stored = source.start_s or 0, source.stored
    return InputError(
        f"The epochs of {source.name} have {stored.samples} samples and run from {zero_s:g} to "
        f"{zero_s + stored.samples / stored.rate_hz:g} s, so they hold no trial from {start_s:g} "
        f"to {end_s:g} s. {remedy}"
    )


def _is_as_long(samples: int, rate_hz: float, other_samples: int, other_hz: float) -> bool:
    """Return whether two examples are equally long, as nearly as their rates allow."""
    if rate_hz == other_hz or (_is_near(rate_hz, other_hz) and samples == other_samples):
        return samples == other_samples
    return abs(samples / rate_hz - other_samples / other_hz) < _SLACK / min(rate_hz, other_hz)


def _is_near(rate_hz: float, other_hz: float) -> bool:
    return math.isclose(rate_hz, other_hz, rel_tol=RATE_TOLERANCE)


def _own_baseline_s(source: ArraySource, first: int) -> tuple[float, float] | None:
    """Find the times of the samples whose mean MNE has subtracted, from the example's start."""
    if source.baseline_s is None:
        return None
    rate_hz = source.stored.rate_hz
    begin, end = ((each - (source.start_s or 0)) * rate_hz - first for each in source.baseline_s)
    return math.ceil(round(begin, 3)) / rate_hz, math.floor(round(end, 3)) / rate_hz


def _baseline(
    source: ArraySource, first: int, wanted: Preparation
) -> tuple[slice | None, tuple[float, float] | None]:
    """Find the samples whose mean is yet to be subtracted, and the baseline that results."""
    own_s, rate_hz = _own_baseline_s(source, first), source.stored.rate_hz
    if wanted.baseline_s is None or own_s == wanted.baseline_s:
        return None, own_s
    begin, end = (first + round(each * rate_hz) for each in wanted.baseline_s)
    slack = 0 if rate_hz == wanted.rate_hz else _SLACK * max(1, rate_hz / (wanted.rate_hz or 1))
    if -slack <= begin < source.stored.samples and 0 <= end < source.stored.samples + slack:
        return slice(max(0, begin), end + 1), wanted.baseline_s
    return None, own_s
