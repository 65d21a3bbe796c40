"""The search behind the grids fast and accurate: cross-validation on Dog_1 and on ten patients."""

import statistics
import warnings

from benchmarks.measuring import real_data, scratch
from eegrid import Grid
from eegrid.grids.built_in import GRIDS
from tests.real_tasks import write_patients

WINNER = "fft-with-time-freq-corr-1-48-r400-usf"
(FAST,) = GRIDS["fast"].pipelines
BANDS, CORRELATIONS, _ = FAST.split("+")
OTHERS = (CORRELATIONS, "cov_tangent", "filterbank_tangent", f"{CORRELATIONS}+{WINNER}")
PIPELINES = (WINNER, BANDS, FAST, *(f"{BANDS}+{other}" for other in OTHERS))


def main() -> None:
    with scratch() as folder, warnings.catch_warnings(action="ignore"):
        data = write_patients(real_data(), folder / "clips")
        (data / "Dog_1").symlink_to(real_data() / "kaggle" / "Dog_1")
        cells = {"pipelines": PIPELINES, "classifiers": ["et300", "lrC0.03"]}
        rows = (
            Grid(data=data, ensembles=GRIDS["accurate"].ensembles, **cells).cross_validate().results
        )
    for row in rows:
        name = row["pipeline"].replace(BANDS, "BANDS").replace(WINNER, "WINNER")
        dog, patients = row["targets"].pop("Dog_1"), statistics.fmean(row["targets"].values())
        print(f"  Dog_1 {dog:.4f}, patients {patients:.4f}: {name} {row['classifier']}")


if __name__ == "__main__":
    main()
