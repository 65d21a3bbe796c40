"""Prediction on simulated EDF files of 23 channels at 256 Hz, 2.4 and 24 hours long."""

import json
from pathlib import Path

import numpy as np

from benchmarks.measuring import eegrid, peak_gigabytes, report, run, scratch
from common.problems.simulation import pink_noise, write_edf, write_table
from seizure.events.problem import SeizureEvents

CHANNELS, RATE_HZ, PIECE_S = 23, 256, 864
PIPELINES = (SeizureEvents.default_pipeline, "fft-with-time-freq-corr-1-48-r400-usf")


def repeated(piece: Path, times: int, path: Path) -> None:
    content = piece.read_bytes()
    header_bytes = 256 * (1 + CHANNELS)
    with path.open("wb") as file:
        file.write(
            content[:236] + str(PIECE_S * times).ljust(8).encode() + content[244:header_bytes]
        )
        for _ in range(times):
            file.write(content[header_bytes:])


def main() -> None:
    signals = 30 * pink_noise(np.random.default_rng(0), (CHANNELS, PIECE_S * RATE_HZ), RATE_HZ)
    signals[:, 100 * RATE_HZ : 140 * RATE_HZ] *= 3
    with scratch() as folder:
        write_edf(folder / "piece.edf", signals, RATE_HZ, [f"c{n}" for n in range(CHANNELS)])
        write_table(folder / "piece.tsv", [("onset", "duration"), (100, 40)])
        write_table(
            folder / "manifest.csv",
            [("file", "subject", "annotations"), ("piece.edf", "Simulated", "piece.tsv")],
        )
        for times in (10, 100):
            repeated(folder / "piece.edf", times, folder / f"{times}.edf")
        for pipeline in PIPELINES:
            train = eegrid(
                "train", "--problem", "seizure-events", "--data", "manifest.csv", "--json"
            )
            (model,) = json.loads(run([*train, "--pipeline", pipeline]))["files"]
            (_, short_s), (peak, long_s) = (
                peak_gigabytes(eegrid("predict", "--model", model, "--data", f"{times}.edf"))
                for times in (10, 100)
            )
            report(
                f"{pipeline}, time of 24 h over 2.4 h",
                long_s / short_s,
                f"{long_s:.1f} s against {short_s:.1f} s",
                most=10,
            )
            report(
                f"{pipeline}, peak GB over all processes", peak, "24 h, 4.1 GB as float64", most=1
            )


if __name__ == "__main__":
    main()
