"""The default grader beside one Gaussian and the paper's eight, on real EEG of other kinds."""

import warnings
from dataclasses import replace

from benchmarks.measuring import real_data, report, scratch
from eegrid import Grid
from grading.problem import Grading
from tests.real_tasks import sleep_stages

PIPELINES = [Grading.default_pipeline, "neonatal55_supervector-g1", "neonatal55_supervector"]


def main() -> None:
    with scratch(), warnings.catch_warnings(action="ignore"):
        data, options = real_data() / "schizophrenia", {"sequence-length": 14}
        grids = {
            "schizophrenia": Grid(problem="grading", data=data, options=options),
            "dreams": sleep_stages(real_data())[0],
        }
        for name, grid in grids.items():
            rows = replace(grid, pipelines=PIPELINES).cross_validate().results
            ours, one, eight = map({r["pipeline"]: r["score"] for r in rows}.__getitem__, PIPELINES)
            detail = f"accuracy {ours:.3f}; one Gaussian {one:.3f}, eight {eight:.3f}"
            report(f"{name}, lead over one Gaussian", ours - one, detail, least=0)


if __name__ == "__main__":
    main()
