"""Which electrodes are dead, and whether a recording's voltage is that of EEG."""

from pathlib import Path
from typing import Any

import numpy as np

from common.io.channels import stored_names
from common.io.readers import facts_of, open_recording, spreads
from common.io.recording import Recording
from region_pooling.positions import electrode_of

_FLAT_UV = 1e-6
_USUAL_REFERENCES = ("Cz", "FCz", "CPz", "E65", "E129", "E257")
_PLAUSIBLE_UV = (0.1, 20_000)


def examine(path: Path) -> dict[str, Any]:
    """Examine a file as usual, and add each channel's standard deviation in the file's unit."""
    reader = open_recording(path)
    return facts_of(reader) | {"spreads": np.nan_to_num(spreads(reader)).tolist()}


def dead_channels(recording: Recording, channels: list[str]) -> list[str]:
    """List the channels that are flat or marked as bad. One flat vertex is the reference."""
    spread_uv = _spreads_uv(recording)
    flat = [name for name in channels if spread_uv.get(name, np.inf) < _FLAT_UV]
    reference = next((name for name in flat if electrode_of(name) in _USUAL_REFERENCES), None)
    stored = zip(stored_names(recording.header), recording.header.channels, strict=True)
    marked = [name for name, channel in stored if channel.is_bad]
    return [name for name in channels if name in marked or (name in flat and name != reference)]


def implausible_voltage(recording: Recording, channels: list[str]) -> float | None:
    """The median standard deviation in microvolts, if no EEG has such."""
    spread_uv = _spreads_uv(recording)
    known = [spread_uv[name] for name in channels if name in spread_uv]
    least, most = _PLAUSIBLE_UV
    return None if not known or least <= np.median(known) <= most else float(np.median(known))


def _spreads_uv(recording: Recording) -> dict[str, float]:
    header = recording.header
    each = zip(stored_names(header), header.channels, recording.facts["spreads"], strict=True)
    return {name: spread * c.microvolts for name, c, spread in each if c.microvolts and not c.flaw}
