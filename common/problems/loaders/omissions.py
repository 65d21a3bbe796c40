"""Say what of some recordings is not used, and what looks wrong with the rest."""

import statistics
from collections.abc import Iterable, Iterator, Mapping, Sequence

from common.data.cleaning import channel_doubts
from common.data.windows import PickedRecording, stretches_of
from common.errors import leave_out, some, warn
from common.io.channels import bad_channels, names_another_signal, stored_names, why_not_eeg
from common.io.manifest import ManifestRow
from common.io.recording import Recording, some_of
from common.pipeline.batch import RATE_TOLERANCE
from common.units import is_plausible


def account_for_channels(recordings: Sequence[PickedRecording], *, were_chosen: bool) -> None:
    """Note the stored channels that are not used, once for each reason."""
    by_reason: dict[str, dict[str, None]] = {}
    for picked in recordings:
        header, used = picked.recording.header, _used(picked)
        is_asked = were_chosen or picked.recording.listed.channels
        for index, (channel, reason) in enumerate(
            zip(header.channels, why_not_eeg(header), strict=True)
        ):
            otherwise = "marked as bad" if channel.is_bad else "not among the model's channels"
            otherwise = "not asked for" if is_asked else otherwise
            if index not in used:
                by_reason.setdefault(reason or otherwise, {})[channel.label or "''"] = None
    for reason, names in by_reason.items():
        leave_out(f"The channel{'s' if len(names) > 1 else ''} {some(list(names))}: {reason}.")


def account_for_unlabelled(unlabelled: Sequence[ManifestRow], total: int, lacking: str) -> None:
    """Say which recordings are not scored. In BIDS that may come as a surprise, so it warns."""
    counted = f"{len(unlabelled)} of {total} recordings"
    files = some([row.file.name for row in unlabelled])
    if not unlabelled or len(unlabelled) == total:
        return
    if not unlabelled[0].is_of_bids:
        leave_out(f"{counted}, which lack {lacking} and so are only to predict: {files}.")
    elif "annotations" in lacking:
        warn(
            f"{counted} have no events.tsv, and are neither trained on nor scored: "
            f"{files}. If nothing happened in them, give each an events.tsv that "
            "has only its header."
        )
    else:
        warn(f"{counted} have no label, and are neither trained on nor scored: {files}.")


def signal_doubts(picked: PickedRecording, *, names_channels: bool) -> Iterator[str]:
    """Say what looks wrong with a recording's voltage, its channels or its holes."""
    recording, signal, used = picked.recording, picked.signal, _used(picked)
    header, names = recording.header, stored_names(recording.header)
    stored_uv = recording.spreads_uv()
    spreads_uv = [stored_uv[names[index]] for index in used if stored_uv.get(names[index])]
    if spreads_uv and not is_plausible(spread_uv := statistics.median(spreads_uv)):
        yield voltage_doubt(spread_uv)
    if names_channels:
        yield from channel_doubts(
            {names[i]: stored_uv[names[i]] for i in used if names[i] in stored_uv}
        )
    if bad := bad_channels(header, signal.names):
        yield f"used as the model needs it, though marked as bad: {some(bad)}"
    declared = (header.channels[index] for index in used if header.channels[index].is_declared)
    if odd := [channel.label for channel in declared if names_another_signal(channel.label)]:
        yield f"used since declared as EEG, whatever the name suggests: {some(odd)}"
    if any(header.channels[index].holes for index in used):
        lost_s = sum(each.duration_s for each in header.recorded) - sum(
            b - a for a, b in stretches_of(signal)
        )
        yield f"{lost_s:.3g} s that are NaN or were skipped count as gaps, which no example spans"


def rate_doubts(picked: PickedRecording) -> Iterator[str]:
    """Point out upsampling, whose empty high frequencies a classifier can tell from a signal."""
    if picked.signal.rate_hz < (1 - RATE_TOLERANCE) * picked.rate_hz:
        rates = f"{picked.signal.rate_hz:g} Hz is upsampled to {picked.rate_hz:g} Hz"
        yield f"{rates}, without high frequencies"


def voltage_doubt(spread_uv: float) -> str:
    return (
        f"a standard deviation of {spread_uv:.0e} µV is not that of EEG; check the unit, or give "
        "it with --unit"
    )


def warn_of_doubts(doubts: Mapping[Recording, Iterable[str]]) -> None:
    """Give each doubt one warning, however many recordings it concerns."""
    by_doubt: dict[str, list[Recording]] = {}
    for recording, own in doubts.items():
        for doubt in own:
            by_doubt.setdefault(doubt, []).append(recording)
    for doubt, recordings in by_doubt.items():
        if len(by_doubt) < 4:
            warn(f"{some_of(recordings)}: {doubt}.")
        else:  # one for each, so that those which differ only in their figures are grouped again
            for recording in recordings:
                warn(f"{recording.path}: {doubt}.")


def _used(picked: PickedRecording) -> list[int]:
    return sorted({index for terms in picked.signal.terms for index, _ in terms})
