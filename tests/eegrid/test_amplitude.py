"""A model notices a wrong unit that leaves the signals within what EEG can be. All is simulated."""

import numpy as np
import pytest

import eegrid
from eegrid import Dataset, EegridWarning, Grid, Mean

LABELS = np.arange(40) % 2
LARGE, NEW = np.random.default_rng(0).normal(0, 500, (2, 40, 2, 64))
CELL = {"pipelines": ["bandpower"], "classifiers": ["lr"]}


def data(signals, labels=LABELS):
    return Dataset(signals, labels, rate=64, unit="uV", channels=["C3", "C4"])


@pytest.mark.parametrize(
    "cell",
    [
        CELL,
        {"pipelines": ["(stats+bandpower)_mag"], "classifiers": ["rf5"]},
        {"ensembles": [Mean(("stats", "rf5"), ("bandpower", "lr"))]},
    ],
    ids=["plain", "behind a join", "ensemble"],
)
def test_millivolts_taken_for_microvolts_give_a_warning_but_a_seizures_size_does_not(cell):
    model = eegrid.load(Grid(data=data(LARGE), **cell).train().files[0])
    with pytest.warns(EegridWarning, match=r"(9\d\d|1,0\d\d) times smaller .* Check their unit"):
        model.predict(NEW / 1000)
    assert len(model.predict(NEW / 1000, unit="mV")) == len(model.predict(NEW / 20)) == 40


def test_a_whole_recording_is_checked_too():
    model = eegrid.load(Grid(data=data(LARGE / 1000), **CELL).train().files[0])
    recording = np.hstack(NEW)
    with pytest.warns(EegridWarning, match="times larger"):
        model.predict_recording(recording[:, :64], rate=64)


@pytest.mark.parametrize("is_cached", [False, True])
def test_predict_and_score_warn_as_well(is_cached):
    (model,) = Grid(data=data(LARGE), **CELL).train().files
    both = data(np.vstack([LARGE, NEW / 1000]), [*LABELS, *[None] * 40])
    for action in [
        Grid(data=both, **CELL).predict,
        lambda: Grid(data=data(NEW / 1000, None)).predict(models=[model]),
        lambda: Grid(data=data(NEW / 1000)).score_models(model),
    ]:
        for _ in range(1 + is_cached):
            with pytest.warns(EegridWarning, match="times smaller"):
                outcome = action()
        assert not (is_cached and outcome.tasks["computed"])


def test_one_subjects_wrong_unit_is_noticed_among_others():
    signals = np.vstack([LARGE, NEW[:4] / 1000, LARGE[::-1] * 2, NEW[4:8]])
    rows = np.arange(88)
    both = Dataset(
        signals,
        [*LABELS, *[None] * 4] * 2,
        rate=64,
        unit="uV",
        subjects=rows // 44,
        recordings=rows % 44 // 20,
    )
    with pytest.warns(EegridWarning, match="times smaller"):
        Grid(data=both, split="recordings", **CELL).predict()
