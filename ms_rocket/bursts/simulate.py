"""Simulated discontinuous EEG of preterm infants, as EDF files with a manifest."""

from pathlib import Path

import numpy as np

from common.pipeline import Array
from common.problems.simulation import alternating, pink_noise, write_edf, write_notice, write_table

RATE_HZ = 128


def write_infants(folder: Path, subjects: int = 8, minutes: int = 4, seed: int = 0) -> None:
    """Write an annotated recording of each infant, and one more to predict."""
    write_notice(folder)
    manifest = [("file", "subject", "annotations")]
    for number in range(1, subjects + 2):
        name = f"Simulated_{number}"
        signal, bursts = simulate_infant(np.random.default_rng([seed, number]), 60 * minutes)
        write_edf(folder / f"{name}.edf", signal[np.newaxis], RATE_HZ, ["F4-C4"])
        events = [
            (round(start, 2), round(end - start, 2), "burst") for start, end in bursts.tolist()
        ]
        write_table(folder / f"{name}.tsv", [("onset", "duration", "trial_type"), *events])
        manifest.append((f"{name}.edf", name, f"{name}.tsv" if number <= subjects else ""))
    write_table(folder / "manifest.csv", manifest)


def simulate_infant(rng: np.random.Generator, seconds: int) -> tuple[Array, Array]:
    """Simulate a signal in microvolts, and list its bursts: slow waves with faster brushes."""
    time_s = np.arange(seconds * RATE_HZ) / RATE_HZ
    bursts, envelope = alternating(rng, time_s, on_s=rng.uniform(3, 7), off_s=rng.uniform(5, 14))
    slow, quiet, wander = (
        pink_noise(rng, time_s.shape, RATE_HZ, exponent) for exponent in (3, 1.8, 6)
    )
    brushes = np.sin(2 * np.pi * rng.uniform(8, 20) * time_s) * slow.clip(min=0)
    level_uv = rng.lognormal(np.log(4.5), 0.3)
    gain = rng.uniform(3, 7)
    signal = quiet * np.exp(0.2 * wander) + gain * envelope * (slow + 0.15 * brushes)
    for at in rng.integers(len(time_s), size=seconds // 60):  # movements, which are not bursts
        signal += rng.normal(0, 5) * np.exp(-(((time_s - time_s[at]) / 0.4) ** 2))
    return level_uv * signal, bursts
