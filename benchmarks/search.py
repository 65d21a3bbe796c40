"""The search behind the grids fast and accurate: cross-validation on Dog_1's training clips."""

from benchmarks.measuring import real_data, scratch
from eegrid import Grid
from eegrid.grids import GRIDS

WINNER = "fft-with-time-freq-corr-1-48-r400-usf"
(FAST,) = GRIDS["fast"].pipelines
BANDS = FAST.partition("+")[0]
PIPELINES = (
    *(WINNER, "bandpower", BANDS, "cov_tangent", "neonatal55", "msrocket1000", FAST),
    *(f"{BANDS}+{other}" for other in ("cov_tangent", WINNER, "neonatal55", "msrocket1000")),
)


def main() -> None:
    grid = Grid(
        data=real_data() / "kaggle",
        pipelines=PIPELINES,
        classifiers=["lrC0.03", "et200", "svm"],
        ensembles=GRIDS["accurate"].ensembles,
    )
    with scratch():
        rows = grid.cross_validate().results
    for row in rows:
        name = row["pipeline"].replace(BANDS, "BANDS").replace(WINNER, "WINNER")
        print(f"  {row['score']:.4f} {'≈' if row['tied'] else ' '} {name} {row['classifier']}")


if __name__ == "__main__":
    main()
