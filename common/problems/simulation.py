"""What the simulated recordings of all demos are made of."""

import io
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from common.io.atomic import write_bytes
from common.io.csv_text import to_csv
from common.pipeline import Array

_NOTICE = """This data is simulated by `eegrid demo`. It comes from no person and no animal,
and scores on it say nothing about real EEG.
"""


def write_notice(folder: Path) -> None:
    write_bytes(folder / "SIMULATED.txt", _NOTICE.encode())


def pink_noise(
    rng: np.random.Generator, shape: tuple[int, ...], rate_hz: float, exponent: float = 1
) -> Array:
    """Draw noise of unit variance, whose power is flat to 1 Hz and then falls as 1 / f^exponent."""
    frequencies_hz = np.fft.rfftfreq(shape[-1], 1 / rate_hz)
    spectrum = np.fft.rfft(rng.normal(size=shape)) / frequencies_hz.clip(min=1) ** (exponent / 2)
    noise = np.fft.irfft(spectrum, shape[-1])
    return np.asarray(noise / noise.std())


def alternating(
    rng: np.random.Generator, time_s: Array, *, on_s: float, off_s: float
) -> tuple[Array, Array]:
    """Draw intervals of about `on_s` with pauses of about `off_s`, and an envelope for them.

    The envelope is 0 in the pauses, and swells to between 0.5 and 1 within each interval.
    """
    count = int(2 * time_s[-1] / (on_s + off_s)) + 4
    lengths_s = rng.lognormal(np.log([off_s, on_s]), 0.4, (count, 2))
    edges_s = np.cumsum(lengths_s).reshape(-1, 2) - rng.uniform(0, lengths_s[0, 0])
    spans = edges_s[edges_s[:, 0] < time_s[-1] - 1].clip(max=time_s[-1])
    if not len(spans):
        return spans, np.zeros(len(time_s))
    ramp_s = np.minimum(0.3, np.diff(np.r_[0, spans.ravel()]).min() / 2.1)
    corners_s = spans.repeat(2, axis=1) + ramp_s * np.array([-1, 1, -1, 1])
    heights = np.outer(rng.uniform(0.5, 1, len(spans)), [0, 1, 1, 0])
    return spans, np.interp(time_s, corners_s.ravel(), heights.ravel())


def write_edf(
    path: Path,
    microvolts: Array,
    rate_hz: float,
    labels: Sequence[str],
    annotations: Sequence[tuple[float, float, str]] = (),
) -> None:
    import edfio

    signals = [
        edfio.EdfSignal(signal, rate_hz, label=label, physical_dimension="uV")
        for signal, label in zip(microvolts, labels, strict=True)
    ]
    content = io.BytesIO()
    marks = [edfio.EdfAnnotation(*each) for each in annotations] or None
    edfio.Edf(signals, patient=edfio.Patient(name="Simulated"), annotations=marks).write(content)
    write_bytes(path, content.getvalue())


def write_table(path: Path, rows: Iterable[Sequence[object]]) -> None:
    write_bytes(path, to_csv(rows, "\t" if path.suffix == ".tsv" else ","))
