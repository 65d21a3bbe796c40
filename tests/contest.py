"""A simulated contest, laid out as recent ones are: Parquet files, offsets and votes."""

from pathlib import Path

import numpy as np
import pandas as pd

RATE_HZ, CLASSES = 100, ("seizure", "lpd", "other")
VOTES = [f"{name}_vote" for name in CLASSES]


def stretch(rng, shares):
    """Ten seconds in which each class has a rhythm, as strong as its share of the votes."""
    time_s = np.arange(10 * RATE_HZ) / RATE_HZ
    rhythms = np.sin(2 * np.pi * np.outer([3, 10, 22], time_s))
    return rng.normal(0, 10, (len(time_s), 3)) + 15 * (np.sqrt(shares) @ rhythms)[:, np.newaxis]


def write_contest(folder, patients=10):
    """Write the contest, and return the true shares of its test files."""
    rng, rows, answers = np.random.default_rng(0), [], {}

    def write(side, number, votes):
        signals = np.vstack([stretch(rng, own / own.sum()) for own in votes]).astype("f4")
        Path(folder, f"{side}_eegs").mkdir(parents=True, exist_ok=True)
        table = pd.DataFrame(signals, columns=["Fp1", "C3", "EKG"])
        table.to_parquet(Path(folder, f"{side}_eegs", f"{number}.parquet"))

    def votes_of(count):
        return np.array([rng.multinomial(8, rng.dirichlet([0.4] * 3)) for _ in range(count)])

    for patient in range(patients):
        write("train", 100 + patient, votes := votes_of(6))
        for at, own in enumerate(votes):
            about = 100 + patient, at, 10.0 * at, 900 + patient, 7 * at, 1000 * patient + at
            rows.append([*about, patient, CLASSES[own.argmax()], *own])
    offsets = "eeg_label_offset_seconds", "spectrogram_id", "spectrogram_label_offset_seconds"
    headings = "eeg_id", "eeg_sub_id", *offsets, "label_id", "patient_id", "expert_consensus"
    pd.DataFrame(rows, columns=[*headings, *VOTES]).to_csv(Path(folder, "train.csv"), index=False)
    for number in range(500, 512):
        write("test", number, votes := votes_of(1))
        answers[number] = votes[0] / 8
    test = pd.DataFrame({"eeg_id": list(answers), "patient_id": 77})
    test.to_csv(Path(folder, "test.csv"), index=False)
    sample = test[["eeg_id"]][::-1].assign(**dict.fromkeys(VOTES[::-1], 1 / 3))
    sample.to_csv(Path(folder, "sample_submission.csv"), index=False)
    return answers
