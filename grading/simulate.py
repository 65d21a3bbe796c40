"""Simulated EEG of term infants, whose discontinuity and voltage follow the table of grades."""

from pathlib import Path

import numpy as np

from common.pipeline import Array
from common.problems.simulation import alternating, pink_noise, write_edf, write_notice, write_table

ELECTRODES = ("F3", "F4", "C3", "C4", "T3", "T4", "O1", "O2", "Cz")

# At each grade. An infant lies anywhere near its own, so neighbouring grades overlap.
_GRADES = (1, 2, 3, 4)
_PAUSE_S = (1.5, 6, 25, 70)
_ACTIVE_S = (30, 8, 4, 2)
_ACTIVE_UV = (18, 16, 9, 3)
_PAUSE_UV = (12, 5, 2, 1)
_SPREAD_OF_SEVERITY = 0.28


def write_infants(
    folder: Path,
    counts: tuple[int, ...] = (4, 4, 4, 4),
    minutes: int = 7,
    rate_hz: int = 64,
    seed: int = 0,
) -> None:
    """Write `counts` simulated infants of each grade, one more to predict, and their manifest."""
    write_notice(folder)
    manifest: list[tuple[object, ...]] = [("file", "subject", "label")]
    grades = [*np.repeat(_GRADES, counts).tolist(), 3]
    for number, grade in enumerate(grades, start=1):
        rng, name = np.random.default_rng([seed, number]), f"Simulated_{number}"
        signals = simulate_infant(
            rng, rng.normal(grade, _SPREAD_OF_SEVERITY), 60 * minutes, rate_hz
        )
        write_edf(folder / f"{name}.edf", signals, rate_hz, ELECTRODES)
        manifest.append((f"{name}.edf", name, grade if number < len(grades) else ""))
    write_table(folder / "manifest.csv", manifest)


def simulate_infant(rng: np.random.Generator, severity: float, seconds: int, rate_hz: int) -> Array:
    """Simulate one infant's EEG in microvolts, shaped (electrodes, samples)."""
    pause_s, active_s, active_uv, pause_uv = (
        np.exp(np.interp(severity, _GRADES, np.log(values)))
        for values in (_PAUSE_S, _ACTIVE_S, _ACTIVE_UV, _PAUSE_UV)
    )
    time_s = np.arange(seconds * rate_hz) / rate_hz
    _, envelope = alternating(rng, time_s, on_s=active_s, off_s=pause_s)
    activity = pink_noise(rng, (len(ELECTRODES), len(time_s)), rate_hz, rng.uniform(1.8, 2.2))
    gains = rng.lognormal(rng.normal(0, 0.1), 0.1, (len(ELECTRODES), 1))
    amplitude_uv = gains * (pause_uv + (1.3 * active_uv - pause_uv) * envelope)
    return np.asarray(amplitude_uv * activity + rng.normal(0, 0.3, activity.shape))
