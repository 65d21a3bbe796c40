"""Simulated continuous EEG with seizures, as EDF files with a manifest."""

from pathlib import Path

import numpy as np

from common.problems.simulation import write_edf, write_notice, write_table
from seizure.simulate import Brain, SimulatedSubject

CHANNELS = ("Fp1-F7", "F7-T7", "T7-P7", "P7-O1", "Fp2-F8", "F8-T8", "T8-P8", "P8-O2")
RATE_HZ = 128


def write_recordings(folder: Path, subjects: int = 5, minutes: int = 10, seed: int = 0) -> None:
    """Write two simulated recordings of each subject, and one more to predict."""
    write_notice(folder)
    manifest = [("file", "subject", "annotations")]
    for number in range(1, subjects + 1):
        subject = SimulatedSubject(
            f"Simulated_{number}", len(CHANNELS), RATE_HZ, seizure_s=(25, 60)
        )
        brain = Brain(subject, np.random.default_rng([seed, number]))
        for run in range(1, 4 if number == 1 else 3):
            seconds, events = brain.interictal(60 * minutes), []
            for slot_s in range(0, 60 * minutes - 299, 300):
                if brain.rng.random() < 0.6 or not (slot_s or run == 2):
                    seizure, onset_s = brain.seizure(), slot_s + int(brain.rng.integers(20, 130))
                    seconds[onset_s : onset_s + len(seizure)] = seizure
                    events.append((onset_s, len(seizure), "sz"))
            name = f"{subject.name}_run-{run}"
            write_edf(folder / f"{name}.edf", np.hstack(list(seconds)), RATE_HZ, CHANNELS)
            write_table(folder / f"{name}.tsv", [("onset", "duration", "eventType"), *events])
            manifest.append((f"{name}.edf", subject.name, f"{name}.tsv" if run < 3 else ""))
    write_table(folder / "manifest.csv", manifest)
