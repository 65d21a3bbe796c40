"""Read and check one clip of the competition."""

from pathlib import Path
from typing import Any

import numpy as np

from common.errors import InputError
from common.hashing import digest
from common.io.readers.arrays import matlab_texts
from common.pipeline import Array
from seizure import matlab


def read_signals(path: Path, content: bytes) -> Array:
    """Read the array shaped (channels, samples) of a clip that `describe` has accepted."""
    return np.asarray(matlab.read_variables(path, content, ["data"])["data"])


def describe(path: Path) -> dict[str, Any]:
    """Check a clip, and return its facts for the index of files."""
    content = read_file(path)
    variables = matlab.read_variables(path, content, ["data", "freq", "latency", "channels"])
    channels, samples = _checked_signals(path, variables).shape
    names = matlab_texts(variables.get("channels"))
    if names and len(names) != channels:
        is_transposed = len(names) == samples
        raise InputError(
            f"{path} names {len(names)} channels, but its 'data' has {channels} rows. "
            + ("Save 'data' as channels × samples." if is_transposed else "Name each row once.")
        )
    rate_hz = _number(path, variables, "freq")
    if not rate_hz:
        raise InputError(f"{path} has no 'freq' above zero. Save the sampling rate in hertz there.")
    return {
        "digest": digest(content),
        "channels": channels,
        "samples": samples,
        "rate_hz": rate_hz,
        "channel_names": "\n".join(names),
        "spread": _spread(variables["data"]),
        "latency_s": _number(path, variables, "latency"),
    }


def _spread(signals: Array) -> float:
    """Measure a typical channel's standard deviation, on the clip's first samples."""
    return float(np.sort(signals[:, :256].std(axis=1, dtype=float))[len(signals) // 2])


def _checked_signals(path: Path, variables: dict[str, Any]) -> Array:
    data = variables.get("data")
    is_matrix = isinstance(data, np.ndarray) and data.ndim == 2 and data.dtype.kind in "iuf"
    if data is None or not is_matrix or not data.size:
        raise InputError(
            f"{path} has no matrix of real numbers named 'data'. Save the clip there, as "
            "channels × samples."
        )
    if not np.isfinite(data).all():
        channel, sample = np.argwhere(~np.isfinite(data))[0] + 1
        raise InputError(
            f"{path} holds NaN or infinite samples, the first in channel {channel} at sample "
            f"{sample}. Repair the clip, or restore it from its source."
        )
    return np.asarray(data)


def _number(path: Path, variables: dict[str, Any], name: str) -> float | None:
    value = np.asarray(variables.get(name, []))
    if not value.size:
        return None
    if value.size > 1 or value.dtype.kind not in "iuf" or not 0 <= value.item() < np.inf:
        raise InputError(f"{path} must hold one number, not below zero, as '{name}'. Correct it.")
    return float(value.item())


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Restore the file or its permissions."
        ) from None


def read_unchanged(path: Path, expected_digest: str) -> bytes:
    """Read a file, provided that its content is still what the keys were made from."""
    content = read_file(path)
    if digest(content) != expected_digest:
        raise InputError(f"{path} changed during the run. Run the command again.")
    return content
