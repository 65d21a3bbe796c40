"""Warn where examples could not be made like a model's own, if its pipelines can tell."""

import dataclasses
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cache

import numpy as np

from common.cache.libraries import is_built_in
from common.data.arrays import IN_MEMORY
from common.data.source import Layout, Preparation, Source, Template
from common.errors import InputError, some, warn
from common.pipeline import Array, Pipeline
from common.pipeline.batch import RATE_TOLERANCE
from common.pipeline.continuous import ContinuousStep, leading_steps, reach_of
from common.pipeline.graph import SIGNAL, Node, evaluate, in_order
from common.pipeline.strip import EpochStrip, Strip
from common.steps.filters import ResampleTo

_NEGLIGIBLE = 0.015  # of a signal's or a feature's own spread
_TRIES = 16  # examples of noise


def warn_of_differences(
    sources: Iterable[Source], template: Template, pipelines: Sequence[Pipeline]
) -> None:
    """Say in which ways some sources' examples differ from a model's, once for each way."""
    ends = tuple(
        dict.fromkeys(
            end for each in pipelines for end in each.attach(SIGNAL).stored(by_example=True)
        )
    )
    differences = cache(lambda given: list(_differences(given, template, ends)))
    names: dict[str, list[str]] = {}
    for source in sources:
        if source.preparation.origin in ("epochs", "arrays"):
            for difference in differences(source.preparation):
                names.setdefault(difference, []).append(source.name)
    for difference, own in names.items():
        files = [name for name in dict.fromkeys(own) if name != IN_MEMORY]
        warn(f"{some(files)}: {difference}" if files else difference[0].upper() + difference[1:])


def _differences(given: Preparation, template: Template, ends: Collection[Node]) -> Iterator[str]:
    wanted, layout = template.preparation, template.layout
    rate_hz = given.rate_hz or layout.rate_hz
    if rate_hz < (1 - RATE_TOLERANCE) * min(layout.rate_hz, wanted.rate_hz or layout.rate_hz):
        yield f"{rate_hz:g} Hz is upsampled to {layout.rate_hz:g} Hz, without high frequencies."
    heads = {(ResampleTo(layout.rate_hz), *head) for head in leading_steps(ends)}
    if needed_s := max((_margin_needed_s(head, given, template) for head in heads), default=0):
        yield _lacking_margins(given, wanted, needed_s)
    elif (
        wanted.origin == "recordings"
        and any(given.margins_s)
        and not given.is_placed
        and any(_resamples(head, rate_hz) for head in heads)
    ):
        yield (
            "the model resamples its recordings before it cuts them, but these epochs do not say "
            "at which samples of a recording they begin, so its answers may differ a little. Give "
            "it the recording, or epochs that MNE has cut from that at its own rate."
        )
    held, due = round((given.length_s or 0) * rate_hz), template.samples_at(rate_hz)
    if wanted.origin == "epochs" and rate_hz != layout.rate_hz and held < due:
        yield (
            f"at {rate_hz:g} Hz, these trials hold {held} of the {due} samples that the model's "
            "examples span, so its answers may differ a little. Cut them a little wider."
        )
    if _differ_in_baseline(given, wanted) and _sees_offsets(ends, layout):
        had, has = (
            "no baseline" if own is None else f"the mean from {own[0]:.3g} to {own[1]:.3g} s"
            for own in (wanted.baseline_s, given.baseline_s)
        )
        yield (
            f"the training epochs had {had} subtracted, counted from a trial's start, but these "
            f"{'may have' if given.origin == 'arrays' else 'have'} had {has} subtracted, so "
            "predictions may be wrong. Give the model the recording, or epochs that are cut alike."
        )


def _lacking_margins(given: Preparation, wanted: Preparation, needed_s: float) -> str:
    spare = "no time" if not any(given.margins_s) else f"only {min(given.margins_s):.2g} s"
    saw = "continuous signal" if wanted.origin == "recordings" else "the time around each trial"
    return (
        f"the model's filters saw {saw} in training, but these trials have {spare} to spare, so "
        "predictions may be wrong. Give it the whole recording or, for a model of trials, Epochs "
        f"with {needed_s:g} s more on each side. Or train it on trials that are cut like these."
    )


def _margin_needed_s(
    head: Sequence[ContinuousStep], given: Preparation, template: Template
) -> float:
    """Find how much time to spare some leading filters need, or 0 if the examples have that much.

    They are tried on drifting noise, once with as much around it as in training and once with less.
    """
    rate_hz, layout = given.rate_hz or template.layout.rate_hz, template.layout
    steps = _filters(head, rate_hz)
    seen_s = np.minimum(template.preparation.seen_s, reach_of(steps, rate_hz))
    if (given.margins_s >= seen_s - 1.5 / min(rate_hz, layout.rate_hz)).all():
        return 0
    length_s = layout.samples / layout.rate_hz
    lead, count = round(seen_s[0] * rate_hz), round(length_s * rate_hz)
    white = np.random.default_rng(0).normal(
        size=(2, _TRIES, 1, lead + count + round(seen_s[1] * rate_hz))
    )
    noise = white[0] + white[1].cumsum(axis=-1) / np.sqrt(rate_hz)

    def filtered(margins_s: Array) -> Array:
        before, after = np.round(np.minimum(margins_s, seen_s) * rate_hz).astype(int)
        signals, zeros = (
            noise[..., lead - before : lead + count + after],
            np.zeros(_TRIES, dtype=int),
        )
        strip: Strip = EpochStrip(signals, rate_hz, rate_hz, None, zeros - before, zeros, length_s)
        for step in steps:
            strip = step.continued(strip)
        return strip.windows()[0]

    whole = filtered(seen_s)

    def is_enough(margins_s: Array) -> bool:
        return bool((filtered(margins_s) - whole).std() <= _NEGLIGIBLE * whole.std(axis=-1).mean())

    if is_enough(np.array(given.margins_s)):
        return 0
    candidates_s = np.arange(0.5, seen_s.max() + 0.5, 0.5).tolist()
    return float(next((s for s in candidates_s if is_enough(np.array([s, s]))), candidates_s[-1]))


def _filters(head: Sequence[ContinuousStep], rate_hz: float) -> list[ContinuousStep]:
    """Keep the steps that look beyond a sample. Resampling to the rate that there is does not."""
    kept = []
    for step in head:
        if step != ResampleTo(rate_hz) and step.reach_s(rate_hz):
            kept.append(step)
        rate_hz = step.rate_after(rate_hz)
    return kept


def _resamples(head: Sequence[ContinuousStep], rate_hz: float) -> bool:
    return any(isinstance(step, ResampleTo) for step in _filters(head, rate_hz))


def _differ_in_baseline(given: Preparation, wanted: Preparation) -> bool:
    if given.baseline_s is None or wanted.baseline_s is None:
        return wanted.is_complete and given.baseline_s != wanted.baseline_s
    sample_s = 1 / min(given.rate_hz or 1, wanted.rate_hz or 1)
    return not np.allclose(given.baseline_s, wanted.baseline_s, rtol=0, atol=1.5 * sample_s)


def _sees_offsets(ends: Collection[Node], layout: Layout) -> bool:
    """Return whether any feature changes with a channel's offset. A user's step is assumed to."""
    ends = [end for end in ends if not (end.step and end.step.column_headings)]
    if not all(is_built_in(node.step) for node in in_order(ends) if node.step):
        return True
    plain = layout.noise()
    offsets = np.arange(1.0, 1 + layout.channels)[:, np.newaxis]
    try:
        before, after = (
            dict(evaluate(ends, {SIGNAL: batch}, Node.compute))
            for batch in (plain, dataclasses.replace(plain, data=plain.data + offsets))
        )
    except InputError:  # which the real examples will raise too
        return False
    return any(
        np.abs(after[end].data - before[end].data).max()
        > _NEGLIGIBLE * np.abs(before[end].data).max()
        for end in ends
    )
