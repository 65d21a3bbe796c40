"""Simulated trials, and what the tests of trials and labels read back from a run."""

import numpy as np

from common.results.result_file import read_result
from eegrid import Dataset, Grid

RATE_HZ, CHANNELS = 64, ["C3", "Cz", "C4"]
QUICK_CELL = {"pipelines": ["bandpower"], "classifiers": ["lr"]}


def trials(count=72, classes=2, effect=0.25, seed=0):
    """Microvolts whose class raises one channel, for three subjects with three runs each."""
    rng = np.random.default_rng(seed)
    y = np.arange(count) % classes
    X = rng.normal(0, 20, (count, len(CHANNELS), RATE_HZ))
    X[np.arange(count), y % 3] *= 1 + effect
    who = np.array(["Ann", "Bob", "Cy"])[np.arange(count) * 3 // count]
    return X, y, who, np.arange(count) * 9 // count % 3


def dataset(X, y=None, **given):
    return Dataset(X, y, **{"rate": RATE_HZ, "unit": "uV", "channels": CHANNELS, **given})


def validated(data, **given):
    return Grid(data=data, **QUICK_CELL | given).cross_validate()


def held_out(outcome, cell=0):
    """By target, the out-of-fold predictions that the run stored."""
    return read_result(outcome.files[0]).cells[cell].held_out


def in_given_order(outcome, cell=0):
    """The out-of-fold probabilities of a Dataset, in the order of its examples."""
    parts = held_out(outcome, cell).values()
    rows = np.array([int(name) for part in parts for name in part.rows.ids])
    return np.vstack([part.probabilities for part in parts])[np.argsort(rows)]
