"""Events are scored as SzCORE's evaluator scores them. The data is simulated.

The expected figures are those of szcore-evaluation 0.0.7, given the folder `bids` that `write_bids`
makes as its reference, and the folder that `predict` writes as its hypothesis.
"""

from pathlib import Path

import numpy as np
import pytest

from eegrid import EegridWarning, Grid
from tests.recordings import noise, write_edf, write_manifest

F1, POOLED, MEASURES = 0.375, 2 / 3, [0.5, 0.375, 86.4]  # sensitivity, precision, false alarms
HEADER = "onset\tduration\teventType\tconfidence\tchannels\tdateTime\trecordingDuration\n"
# For each recording: its subject, its annotated seizures, and when its signal is loud.
RECORDINGS = [
    ("01", [(100.6, 20.7), (300, 20), (500, 20)], [(100, 20), (300, 20), (500, 20)]),
    ("01", [(200, 20)], [(200, 20)]),
    ("02", [(100, 20)], [(400, 20)]),
    ("03", [], [(300, 20)]),
    ("04", [], []),
    ("05", [(200.9, 20), (500, 30)], [(140, 31), (400, 10)]),
]


def signal(loud, seed, seconds=600):
    signals = noise(2, seconds, 32, seed)
    for onset_s, duration_s in loud:
        signals[:, 32 * onset_s : 32 * (onset_s + duration_s)] *= 8
    return signals


def write_bids():
    Path("bids").mkdir()
    Path("bids/dataset_description.json").write_text("{}")
    for run, (subject, seizures, loud) in enumerate(RECORDINGS):
        stem = f"bids/sub-{subject}/ses-01/eeg/sub-{subject}_ses-01_task-szMonitoring_run-0{run}"
        write_edf(f"{stem}_eeg.edf", signal(loud, run), 32)
        rows = [(*each, "sz") for each in seizures] or [(0, 600, "bckg")]
        lines = (f"{a}\t{b}\t{kind}\tn/a\tn/a\tn/a\t600\n" for a, b, kind in rows)
        Path(f"{stem}_events.tsv").write_text(HEADER + "".join(lines))


def trained():
    for n in range(2):
        write_edf(f"{n}.edf", signal([(40, 40)], 9 + n, 120), 32, annotations=[(40, 40, "sz")])
    manifest = write_manifest("0.edf,A,0.edf", "1.edf,B,1.edf")
    cell = {"pipelines": ["bandpower"], "classifiers": ["rf9"]}
    return Grid(problem="seizure-events", data=manifest, **cell).train().files[0]


def test_the_score_is_the_evaluators_and_the_predictions_lie_where_it_looks():
    write_bids()
    model = trained()
    (row,) = Grid(data="bids").score_models(model).results
    assert row["score"] == pytest.approx(F1)
    assert row["pooled"] == pytest.approx(POOLED)
    assert list(row["measures"].values()) == pytest.approx(MEASURES)
    written = Grid(data="bids").predict(models=model).files
    assert {path.parts[-4:] for path in written} == {
        p.parts[1:] for p in Path("bids").rglob("*.tsv")
    }


def test_events_that_merge_get_a_warning_and_a_leader_at_chance():
    seizures = [(onset_s, 10, "sz") for onset_s in range(10, 100, 20)]
    for n in range(3):
        write_edf(f"{n}.edf", signal([s[:2] for s in seizures], n, 120), 32, annotations=seizures)
    manifest = write_manifest(*(f"{n}.edf,S{n},{n}.edf" for n in range(3)))
    grid = Grid(problem="seizure-events", data=manifest, pipelines=["stats"], classifiers=["rf3"])
    with pytest.warns(EegridWarning, match="leaves 3 of the 15"):
        outcome = grid.cross_validate()
    assert (outcome.chance["score"], outcome.results[0]["at_chance"]) == (1, True)


@pytest.mark.filterwarnings("ignore")
def test_on_crops_that_are_half_seizure_no_cell_beats_chance(real_data):
    cell = {"pipelines": ["bandpower"], "classifiers": ["lr"]}
    outcome = Grid(
        problem="seizure-events", data=real_data / "chbmit-seizures", **cell
    ).cross_validate()
    assert np.isclose(outcome.chance["score"], 1)
    assert outcome.results[0]["at_chance"]
