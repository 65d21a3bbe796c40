"""The scores that the manual quotes for bursts, grading, seizure events and calibration."""

import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

from sklearn.metrics import roc_auc_score

from benchmarks.measuring import real_data, scratch
from common.results.result_file import read_result
from eegrid import Grid
from seizure.simulate import write_subjects
from tests.real_tasks import assemble_dog, sleep_stages, spindles

EVENT_PIPELINES = (
    "bandpower+time-correlation-r400-us",
    "bandpower",
    "fft_band1-48hz_mag_log10",
    "stats",
)


def calibration() -> None:
    write_subjects(Path("clips"))
    for calibrate in (False, True):
        (row,) = Grid(data="clips", grid="fast", calibrate=calibrate).cross_validate().results
        print(f"  simulated subjects, pooled score of {row['classifier']}: {row['pooled']:.3f}")


def bursts() -> None:
    (row,) = spindles(real_data(), "msrocket500").cross_validate().results
    print(f"  DREAMS spindles, median MCC: {row['score']:.3f}")


def grading(*, by_the_clock: bool) -> None:
    grid, labels = sleep_stages(real_data(), by_the_clock=by_the_clock)
    (row,) = grid.cross_validate().results
    print(
        f"  DREAMS stages, {len(labels)} pieces: accuracy {row['score']:.1%} ({row['low']:.0%} to "
        f"{row['high']:.0%}); the commonest has {max(Counter(labels).values()) / len(labels):.1%}"
    )


def events() -> None:
    rows = assemble_dog(real_data(), Path())
    Path("manifest.csv").write_text("\n".join(["file,subject,annotations", *rows]))
    grid = Grid(problem="seizure-events", data="manifest.csv", classifiers=["et100", "lrC0.1"])
    outcome = replace(grid, pipelines=EVENT_PIPELINES).cross_validate()
    found = {
        (r["pipeline"], r["classifier"]): r["measures"]["sensitivity"] for r in outcome.results
    }
    for cell in read_result(outcome.files[0]).cells:
        (held_out,) = cell.held_out.values()
        auc = roc_auc_score(held_out.rows.labels, held_out.probabilities[:, 1])
        names = cell.pipeline, cell.classifier
        print(f"  Dog_1 events, {' '.join(names)}: AUC {auc:.3f}, sensitivity {found[names]:g}")


def main() -> None:
    warnings.simplefilter("ignore")
    for measure in (calibration, bursts, events):
        with scratch():
            measure()
    for by_the_clock in (False, True):
        with scratch():
            grading(by_the_clock=by_the_clock)


if __name__ == "__main__":
    main()
