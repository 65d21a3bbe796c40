"""What a cell gains on real EEG from seeing its recording, with all else unchanged."""

import warnings
from pathlib import Path
from typing import Any

from benchmarks.measuring import real_data, report, scratch
from eegrid import Grid
from eegrid.names.specs import as_pipeline
from tests.real_tasks import assemble_dog, dreams_manifest
from tests.recordings import write_manifest

POWERS = "bandpower0.5-2-4-8-12-16-20-30-45"
BOTH_POWERS = f"({POWERS}+unit-scale_{POWERS})"


def compare(
    what: str, pattern: str, steps: dict[str, float | None], classifier: str, **grid: Any
) -> None:
    """Score a pipeline without a step, and with each of some. `steps` has their least gains."""
    pipelines = [as_pipeline(pattern.format(step and f"_{step}")) for step in ("", *steps)]
    with warnings.catch_warnings(action="ignore"):
        outcome = Grid(pipelines=pipelines, classifiers=[classifier], **grid).cross_validate()
    assert not outcome.failures, outcome.failures
    alone, *others = (
        {r["pipeline"]: r["score"] for r in outcome.results}[p.get_name()] for p in pipelines
    )
    for (step, least), score in zip(steps.items(), others, strict=True):
        report(
            f"{what}, gain of {step}",
            score - alone,
            f"from {alone:.3f} to {score:.3f}",
            least=least,
        )


def main(data: Path) -> None:
    balanced = {"problem": "trials", "score": "balanced_accuracy"}
    recentring = (
        "bandpass8-32_cov{}_tangent",
        {"recentre": 0.04, "recentre-past": None},
        "lr-unscaled",
    )
    compare("sessions, new subjects", *recentring, data=data / "sessions", **balanced)
    options = {"label": "T1,T2", "start-s": 0.5, "end-s": 3.5}
    compare(
        "imagery, new subjects", *recentring, data=data / "imagery", options=options, **balanced
    )
    depths = {"data": data / "anaesthesia", "options": {"causal": True}, **balanced}
    compare(
        "anaesthesia, four depths",
        BOTH_POWERS + "{}",
        {"context-past": 0.06},
        "et100mss40-balanced",
        **depths,
    )
    options = {"causal": True, "label-kind": "numbers", "columns": {"label": "bis"}}
    bis = {"problem": "trials", "data": data / "anaesthesia", "options": options}
    compare(
        "anaesthesia, R² of the bis", BOTH_POWERS + "{}", {"context-past": None}, "gb100", **bis
    )
    steps = dict.fromkeys(
        ["context-past90-300", "context90-300", "by-recording", "by-recording_context90-300"]
    )
    options = {"window-s": 30, "label": "awake=5,n1=3,n2=2,n3=1+0"}
    nights = {"data": dreams_manifest(data), "options": options, **balanced}
    compare("dreams", "bandpower0.5-2-4-8-12-16-20-25{}", steps, "rf300-balanced", **nights)
    steps = dict.fromkeys(["context-past10-30", "by-recording-past"])
    events = {"problem": "seizure-events", "options": {"causal": True}}
    dog = write_manifest(*assemble_dog(data, Path()))
    for name, manifest in {
        "Dog_1": dog,
        "siena": data / "siena-seizures",
        "chbmit": data / "chbmit-seizures",
    }.items():
        compare(f"seizure-events on {name}", "bandpower{}", steps, "et100", data=manifest, **events)


if __name__ == "__main__":
    folder = real_data()
    with scratch():
        main(folder)
