"""Simulated data for the demos of `trials`, `labels` and `numbers`."""

from pathlib import Path
from typing import Any

import numpy as np

from common.pipeline import Array
from common.problems.simulation import pink_noise, write_edf, write_notice, write_table

ELECTRODES = ("F3", "F4", "C3", "Cz", "C4", "P3", "P4", "Oz")
RATE_HZ = 128

_TRIAL_S, _CUE_S = 5, 3
_DEPTH_STEP_S = 4
_RHYTHMS_HZ = {"alert": 10.5, "drowsy": 8.0, "asleep": 5.5}


def write_trials(
    folder: Path, subjects: int = 5, trials: int = 24, seed: int = 0
) -> dict[str, Any]:
    """Write two runs of imagined movement for each subject, and one more to predict.

    Imagining a hand weakens the rhythm of 11 Hz over the other side of the head.
    """
    write_notice(folder)
    manifest = [("file", "subject", "annotations")]
    onsets_s = 2 + _TRIAL_S * np.arange(trials)
    time_s = np.arange((onsets_s[-1] + _TRIAL_S) * RATE_HZ) / RATE_HZ
    for number in range(1, subjects + 1):
        rng, subject = np.random.default_rng([seed, number]), f"Simulated_{number}"
        mixing = _mixing(rng)
        for run in range(1, 4 if number == 1 else 3):
            hands = rng.permutation(["left", "right"] * (trials // 2)).tolist()
            sources = 12 * pink_noise(rng, (len(ELECTRODES), len(time_s)), RATE_HZ)
            for hand, electrode in (("left", "C4"), ("right", "C3")):
                strength = np.ones(len(time_s))
                for onset_s in onsets_s[np.array(hands) == hand]:
                    strength[(onset_s <= time_s) & (time_s < onset_s + _CUE_S)] = rng.uniform(
                        0.3, 0.9
                    )
                sources[ELECTRODES.index(electrode)] += 8 * strength * _rhythm(rng, 11, len(time_s))
            name = f"{subject}_run-{run}"
            cues = [(float(onset_s), _CUE_S, "cue") for onset_s in onsets_s]
            write_edf(folder / f"{name}.edf", mixing @ sources, RATE_HZ, ELECTRODES, cues)
            if run < 3:
                rows = [(*cue[:2], hand) for cue, hand in zip(cues, hands, strict=True)]
                write_table(folder / f"{name}.tsv", [("onset", "duration", "label"), *rows])
            manifest.append((f"{name}.edf", subject, f"{name}.tsv" if run < 3 else ""))
    write_table(folder / "manifest.csv", manifest)
    return {"label": "left,right", "start-s": 0.5, "end-s": 2.5}


def write_depths(
    folder: Path, subjects: int = 8, seconds: int = 400, seed: int = 0
) -> dict[str, Any]:
    """Write each subject's descent into anaesthesia and return from it, and one more to predict.

    An index runs from 100 when awake to about 30. As it falls, slow waves grow and fast ones fade.
    """
    write_notice(folder)
    manifest = [("file", "subject", "annotations")]
    time_s, onsets_s = np.arange(seconds * RATE_HZ) / RATE_HZ, np.arange(0, seconds, _DEPTH_STEP_S)
    for number in range(1, subjects + 2):
        rng, name = np.random.default_rng([seed, number]), f"Simulated_{number}"
        course = np.r_[0, 0, rng.uniform(0.3, 1, 6), 0, 0]
        depth = np.interp(time_s, np.linspace(0, seconds, len(course)), course)
        sources = 10 * pink_noise(rng, (2, len(time_s)), RATE_HZ)
        sources += 25 * depth * _rhythm(rng, 2, len(time_s)) + 5 * (1 - depth) * _rhythm(
            rng, 22, len(time_s)
        )
        write_edf(
            folder / f"{name}.edf", rng.uniform(0.85, 1.15) * sources, RATE_HZ, ("Fp1", "Fp2")
        )
        index = np.round(100 - 70 * np.interp(onsets_s + _DEPTH_STEP_S / 2, time_s, depth), 1)
        if number <= subjects:
            rows = [
                (onset_s, _DEPTH_STEP_S, own)
                for onset_s, own in zip(onsets_s.tolist(), index.tolist(), strict=True)
            ]
            write_table(folder / f"{name}.tsv", [("onset", "duration", "index"), *rows])
        manifest.append((f"{name}.edf", name, f"{name}.tsv" if number <= subjects else ""))
    write_table(folder / "manifest.csv", manifest)
    return {"label-kind": "numbers", "columns": {"label": "index"}, "window-s": _DEPTH_STEP_S}


def write_labelled_recordings(folder: Path, each: int = 10, seed: int = 0) -> None:
    """Write so many people in each of three states of waking, and three more to predict."""
    write_notice(folder)
    manifest = [("file", "subject", "label")]
    for number, state in enumerate([*_RHYTHMS_HZ] * (each + 1), start=1):
        rng, name = np.random.default_rng([seed, number]), f"Simulated_{number}"
        samples = RATE_HZ * int(rng.integers(20, 41))
        sources = 12 * pink_noise(rng, (len(ELECTRODES), samples), RATE_HZ)
        frequency_hz = rng.normal(_RHYTHMS_HZ[state], 0.8)
        sources += np.outer(
            np.linspace(4, 14, len(ELECTRODES)), _rhythm(rng, frequency_hz, samples)
        )
        write_edf(folder / f"{name}.edf", _mixing(rng) @ sources, RATE_HZ, ELECTRODES)
        manifest.append((f"{name}.edf", name, state if number <= each * len(_RHYTHMS_HZ) else ""))
    write_table(folder / "manifest.csv", manifest)


def _mixing(rng: np.random.Generator) -> Array:
    """Draw how one person's head spreads each source over the electrodes."""
    return np.asarray(np.eye(len(ELECTRODES)) + rng.uniform(0, 0.2, (len(ELECTRODES),) * 2))


def _rhythm(rng: np.random.Generator, frequency_hz: float, samples: int) -> Array:
    """Draw noise of unit variance within about a hertz of a frequency."""
    shape = np.exp(-((np.fft.rfftfreq(samples, 1 / RATE_HZ) - frequency_hz) ** 2) / 2)
    rhythm = np.fft.irfft(shape * np.fft.rfft(rng.normal(size=samples)), samples)
    return np.asarray(rhythm / rhythm.std())
