"""The four poolings and both baselines over three seeds: on the simulation, and on real EEG."""

import re
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measuring import real_data, report, scratch
from eegrid import Grid
from eegrid.grids.built_in import GRIDS
from region_pooling.design import POOLINGS
from region_pooling.montages.simulate import write_subjects

SEEDS = (0, 1, 2)
EIGHT = {"eight": ["F3", "F4", "T3", "T4", "C3", "C4", "O1", "O2"]}
SUBJECTS, SECONDS = 240, 3  # with a few dozen subjects, chance swamps the differences


def aucs(data: Path, options: dict[str, Any], seed: int) -> dict[str, dict[str, float]]:
    """By method and montage."""
    networks = [f"{name}-seed{seed}" for name in GRIDS["tveitstol-small"].classifiers]
    grid = Grid(
        problem="montages", data=data, options=options, grid="tveitstol-small", classifiers=networks
    )
    with warnings.catch_warnings(action="ignore"):
        outcome = grid.cross_validate()
    assert not outcome.failures, outcome.failures
    rows = sorted(outcome.results, key=lambda row: networks.index(row["classifier"]))
    return {re.sub(r"^inception-|-[sd]\d.*", "", r["classifier"]): r["measures"] for r in rows}


def table(runs: list[dict[str, dict[str, float]]]) -> dict[str, dict[str, float]]:
    """Print each seed's AUC, and return the means."""
    means: dict[str, dict[str, float]] = defaultdict(dict)
    for method, montages in runs[0].items():
        cells = []
        for montage in montages:
            each = [run[method][montage] for run in runs]
            means[method][montage] = float(np.mean(each))
            cells.append(f"{montage} {np.mean(each):.3f} ({', '.join(f'{v:.2f}' for v in each)})")
        print(f"  {method:<11}{'   '.join(cells)}", flush=True)
    return means


def simulated() -> None:
    runs = []
    for seed in SEEDS:  # each also draws other subjects
        with scratch() as folder:
            options = write_subjects(folder / "data", SUBJECTS, SECONDS, seed)
            runs.append(aucs(folder / "data", options, seed))
    print("  simulated, trained on 129 electrodes")
    on_32 = {method: each["auc_hydrocel32"] for method, each in table(runs).items()}
    for method in POOLINGS:
        behind, ahead = on_32["spline"] - on_32[method], on_32[method] - on_32["zero-fill"]
        report(f"{method} on 32, behind interpolation", behind, "in AUC", most=0.03)
        report(f"{method} on 32, ahead of zero-filling", ahead, "in AUC", least=0)


def real() -> None:
    data = real_data() / "eegmat"
    with scratch():
        runs = [aucs(data, {"subsets": "neonatal"}, seed) for seed in SEEDS]
    print("  eegmat, trained on 19 electrodes")
    table(runs)
    with scratch():
        options = {"subsets": EIGHT, "most-windows": 5}
        runs = [aucs(real_data() / "schizophrenia", options, seed) for seed in SEEDS]
    print("  schizophrenia, trained on 16 electrodes")
    table(runs)


if __name__ == "__main__":
    simulated()
    real()
