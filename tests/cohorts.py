"""Simulated cohorts whose subjects have one label each. Tests and benchmarks share these."""

import numpy as np

from common.results.held_out import HeldOut, ScoredRows
from eegrid import Dataset


def null_cohort(controls, patients, seed, *, is_uneven=False, of_numbers=False):
    """Subjects who differ much from each other, and whose labels are drawn by lot."""
    rng, count = np.random.default_rng(seed), controls + patients
    who = np.repeat(np.arange(count), rng.integers(2, 25, count) if is_uneven else 6)
    X = rng.normal(0, 1, (len(who), 3, 64)) * rng.uniform(8, 30, (count, 3, 1))[who]
    y = rng.normal(50, 10, count) if of_numbers else rng.permutation(np.arange(count) < patients)
    return Dataset(X, y[who] * 1, rate=64, unit="uV", subjects=who)


def humming(subjects, hum_uv, seed=0, *, rate_hz=256, seconds=2, windows=8, hz=50.07):
    """Noise, which in every other subject has a stronger mains hum. Returns X, y and subjects."""
    rng, who = np.random.default_rng(seed), np.repeat(np.arange(subjects), windows)
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    X = rng.normal(0, 10, (len(who), 4, len(time_s)))
    phases = rng.uniform(0, 2 * np.pi, (len(who), 1, 1))
    X += np.take(hum_uv, who % 2)[:, None, None] * np.sin(2 * np.pi * hz * time_s + phases)
    return X, np.array(["control", "patient"])[who % 2], who


def fitted_to_noise(seed, groups, folds, cells=20, count=300):
    """Cross-validate a linear model for each cell, on features of its own that are mere noise."""
    rng = np.random.default_rng(seed)
    labels, group = rng.permutation(count) % 2, np.arange(count) * groups // count
    features, fold = rng.normal(size=(cells, count, 20)), group * folds // groups
    given = np.zeros((cells, count))
    for own in (fold == each for each in range(folds)):
        slopes = features[:, ~own].mT @ (labels[~own, np.newaxis] - 0.5) / count
        given[:, own] = 0.5 + np.tanh(features[:, own] @ slopes)[..., 0] / 2
    names = tuple(map(str, range(groups)))
    rows = ScoredRows(labels, group, fold, ("a", "b"), names, "subjects", (0,) * groups)
    return [{"all": HeldOut(rows, np.c_[1 - each, each])} for each in given]
