"""Simulated resting EEG: dipoles in a spherical head of four shells, under a HydroCel net."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from common.pipeline import Array
from common.problems.simulation import pink_noise, write_edf, write_notice, write_table
from region_pooling.montage import Montage
from region_pooling.positions import unit

CAP = "GSN-HydroCel-129"
RATE_HZ = 100
CLASSES = ("a", "b")

_HEAD_M, _CORTEX_M = 0.095, 0.07
_BACKGROUND_DIPOLES = 40
_ALPHA = ((-0.35, -0.9, 0.25), (0.35, -0.9, 0.25))  # occipital
_BETA = ((-0.6, 0.1, 0.8), (0.6, 0.1, 0.8))  # central
# The classes differ in their central beta alone. Subjects vary in it too, so the classes overlap.
_BETA_BY_CLASS, _SPREAD_OF_BETA = (1.0, 2.0), 0.25
_SENSOR_NOISE_UV = 1.0


def write_subjects(
    folder: Path, subjects: int = 40, seconds: int = 12, seed: int = 0
) -> dict[str, Any]:
    """Write each subject's recording and one on a 10–20 cap to predict; return the settings."""
    write_notice(folder)
    manifest = [("file", "subject", "label", "montage")]
    cap, clinics = Montage.standard(CAP), Montage.standard("biosemi32")
    for number in range(1, subjects + 2):
        name, rng = f"Simulated_{number}", np.random.default_rng([seed, number])
        is_known = number <= subjects
        montage = cap if is_known else clinics
        signals = simulate_subject(rng, montage, number % 2, seconds)
        write_edf(folder / f"{name}.edf", signals, RATE_HZ, montage)
        manifest.append(
            (f"{name}.edf", name, *((CLASSES[number % 2], CAP) if is_known else ("", "")))
        )
    write_table(folder / "manifest.csv", manifest)
    return {"subsets": ["hydrocel65", "hydrocel32"], "window-s": 1.5}


def simulate_subject(rng: np.random.Generator, montage: Montage, label: int, seconds: int) -> Array:
    """Simulate one recording, shaped (electrodes, samples), in microvolts."""
    samples = seconds * RATE_HZ
    background = unit(rng.normal(size=(_BACKGROUND_DIPOLES, 3)))
    background[:, 2] = np.abs(background[:, 2])
    places = unit(np.vstack([background, rng.normal([*_ALPHA, *_BETA], 0.1)]))
    beta = _BETA_BY_CLASS[label] * rng.lognormal(0, _SPREAD_OF_BETA)
    moments = np.vstack(
        [
            pink_noise(rng, (_BACKGROUND_DIPOLES, samples), RATE_HZ, rng.uniform(1, 1.5)),
            3 * rng.lognormal(0, 0.3) * _rhythms(rng, len(_ALPHA), samples, rng.normal(10, 0.7), 1),
            beta * _rhythms(rng, len(_BETA), samples, rng.normal(20, 1.5), 3),
        ]
    )
    orientations = unit(places + rng.normal(0, 0.3, places.shape))
    voltages = _lead_field(montage, _CORTEX_M * places, orientations) @ moments
    gain_uv = (
        3
        * rng.lognormal(0, 0.2)
        / np.sqrt(np.mean(voltages**2) / np.mean(moments**2) / len(places))
    )
    return np.asarray(gain_uv * voltages + rng.normal(0, _SENSOR_NOISE_UV, voltages.shape))


def _rhythms(
    rng: np.random.Generator, count: int, samples: int, centre_hz: float, width_hz: float
) -> Array:
    """Make noise of unit variance in a narrow band."""
    band = np.exp(-(((np.fft.rfftfreq(samples, 1 / RATE_HZ) - centre_hz) / width_hz) ** 2) / 2)
    rhythms = np.fft.irfft(np.fft.rfft(rng.normal(size=(count, samples))) * band, samples)
    return np.asarray(rhythms / rhythms.std())


def _lead_field(montage: Montage, places_m: Array, orientations: Array) -> Array:
    """Compute what each dipole adds at each electrode, shaped (electrodes, dipoles)."""
    import mne

    with mne.use_log_level("error"):
        info = mne.create_info(list(montage), RATE_HZ, "eeg")
        positions = dict(zip(montage, _HEAD_M * montage.positions, strict=True))
        info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
        sources = mne.setup_volume_source_space(pos={"rr": places_m, "nn": orientations})
        forward = mne.make_forward_solution(info, None, sources, _sphere(), meg=False)
    by_axis = forward["sol"]["data"].reshape(len(montage), -1, 3)
    return np.asarray(np.einsum("edx,dx->ed", by_axis, orientations))


@cache
def _sphere() -> Any:
    import mne

    return mne.make_sphere_model((0, 0, 0), _HEAD_M)
