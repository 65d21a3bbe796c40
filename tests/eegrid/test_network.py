"""Any torch module trains as a Network, in every problem. All data is simulated."""

import signal
import subprocess
import time
from functools import partial

import numpy as np
import pytest
from torch import nn

import eegrid
from common.results.result_file import read_result
from eegrid import Batch, Dataset, Grid, InputError
from eegrid.nn import Inception, Network
from tests.format_1.make import GRIDS
from tests.support import ROOT, command

pytestmark = pytest.mark.filterwarnings("ignore:.*holds a pickle")


class Power(nn.Module):
    """Its constructor is named as braindecode's are."""

    def __init__(self, n_chans=None, n_outputs=None, n_times=None, sfreq=None, dropout=0.1):
        super().__init__()
        self.told = n_chans, n_outputs, n_times, sfreq
        self.output = nn.Sequential(nn.Dropout(dropout), nn.Linear(n_chans, n_outputs))

    def forward(self, signals):
        return self.output((signals.square().mean(dim=-1) + 1e-6).log())


def trials(count=120, classes=3):
    y = np.arange(count) % classes
    X = np.random.default_rng(0).normal(0, 10, (count, 3, 64)) * (1 + np.eye(3)[y])[..., None]
    return {"X": X, "y": y, "rate": 64, "unit": "uV", "subjects": np.arange(count) * 8 // count}


QUICK = {"epochs": 25, "learning_rate": 0.05}


@pytest.mark.parametrize("kind", ["classes", "numbers", "shares"])
def test_it_learns_each_kind_of_label_and_its_model_answers_alike(kind):
    given = trials()
    votes = {f"{n}_vote": 1 + 8 * (given["y"] == n) for n in range(3)}
    data = Dataset(**given | {"y": given["y"] * (10 if kind == "numbers" else 1)}, columns=votes)
    network = Network(partial(Power, dropout=0), **QUICK)
    grid = Grid(data=data, classifiers=[network], options={"label-kind": kind}, jobs=1)
    (row,) = grid.cross_validate().results
    assert row["pipeline"] == "raw"
    assert row["score"] > (-0.03 if kind == "shares" else 0.85)
    answers = eegrid.load(grid.train().files[0]).predict(given["X"]).astype(float)
    assert np.corrcoef(answers, given["y"])[0, 1] > 0.95


def test_it_is_told_the_signals_and_stops_early_on_groups_that_it_does_not_train_on():
    given, made, trained = trials(), [], set()
    given["X"][:, 0, 0] = 1000 * given["subjects"]

    def make(**told):
        made.append(module := Power(**told))
        module.register_forward_pre_hook(
            lambda own, inputs: trained.update(inputs[0][:, 0, 0].tolist() * own.training)
        )
        return module

    labels = np.random.default_rng(0).permutation(given["y"])
    network = Network(make, patience=3, learning_rate=0.1)
    losses = network.fit([Batch(given["X"], 64.0)], labels, given["subjects"]).validation_losses_
    assert made[0].told == (3, 3, 64, 64)
    assert len(trained) == 6
    assert len(losses) == losses.argmin() + 4 < 100


def test_a_seed_repeats_a_fit_and_class_weights_lift_the_rare_class():
    y = (np.arange(160) % 8 == 0) * 1
    data = [Batch(np.random.default_rng(0).normal(size=(160, 3, 64)))], y, np.arange(160) // 20
    plain, again, other, weighed = (
        Network(Power, **QUICK, **more).fit(*data).predict_proba(data[0])[:, 1]
        for more in ({}, {}, {"seed": 1}, {"class_weight": "balanced"})
    )
    assert (plain == again).all()
    assert (plain != other).all()
    assert plain.mean() < 0.25 < 0.35 < weighed.mean()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("problem", list(GRIDS))
def test_it_serves_every_problem(problem, simulated_clips):
    data = simulated_clips if problem == "seizure" else ROOT / "tests/format_1/recordings"
    cell = (
        "zero-fill" if problem == "montages" else "raw",
        Network(Power, epochs=1, batch_size=512),
    )
    options = GRIDS[problem][0].get("options")
    outcome = Grid(
        problem=problem, data=data, options=options, further_cells=[cell]
    ).cross_validate()
    assert (outcome.failures, len(outcome.results)) == ([], 1)


def test_it_joins_auto_without_becoming_a_member_of_its_ensemble():
    data, cell = Dataset(**trials()), ("bandpass4-20", Network(Power))
    alone = Grid(data=data).cross_validate(dry_run=True).results
    for more in {"grid": "auto", "further_cells": [cell]}, {"further_cells": ["auto", cell]}:
        *plain, network, ensemble = Grid(data=data, **more).cross_validate(dry_run=True).results
        assert [*plain, ensemble] == alone
        assert network["pipeline"] == "bandpass4-20"


@pytest.mark.parametrize(
    ("classifier", "message"),
    [
        (lambda: Power(3, 3), r"Power is a torch module.*Network\(Power\)"),
        (lambda: Power, r"Power is a torch module.*Network\(Power\)"),
        (lambda: Network(Power(3, 3)), r"its class, as in Network\(Power\)"),
        (
            lambda: Network(lambda n_chans: Power(n_chans, 5)),
            r"into \(2, 5\), but must give \(2, 3\)",
        ),
        (lambda: Network(lambda: Inception(7, 3)), r"cannot take signals shaped \(2, 3, 64\)"),
        (lambda: Network(Power, patience=0), "patience must be a whole number"),
    ],
)
def test_a_module_that_cannot_serve_gets_one_message(classifier, message):
    with pytest.raises(InputError, match=message):
        Grid(data=Dataset(**trials()), classifiers=[classifier()], jobs=1).cross_validate()


GRID = """
import os, time
from torch import nn
from eegrid.nn import Network

class Slow(nn.Sequential):
    def __init__(self, channels, samples, outputs):
        super().__init__(nn.Flatten(), nn.Dropout(), nn.Linear(channels * samples, outputs))

    def forward(self, signals):
        if self.training:
            with open("steps.log", "a") as log:
                print(file=log)
            time.sleep(0.05)
        return super().forward(signals)

classifiers = [Network(Slow, epochs=30, patience=30, batch_size=99)]
"""


def test_it_goes_on_from_its_checkpoint_after_a_kill(tmp_path, cli):
    given = trials()
    np.savez("trials.npz", **given | {"subjects": given["subjects"] // 3})
    (tmp_path / "grid.py").write_text(GRID)
    cv = "cv", "--problem", "trials", "--data", "trials.npz", "--grid", "grid.py", "--jobs", "1"
    log = tmp_path / "steps.log"
    with subprocess.Popen(command(*cv)) as run:
        while run.poll() is None and not (log.exists() and len(log.read_text()) > 20):
            time.sleep(0.01)
        run.send_signal(signal.SIGKILL)
    before = len(log.read_text())
    (resumed,) = read_result(tmp_path / cli(*cv, "--json").json["files"][0]).cells
    assert len(log.read_text()) - before < 90
    (tmp_path / "SETTINGS.json").write_text('{"data-cache-dir": "other"}')
    (whole,) = read_result(tmp_path / cli(*cv, "--json").json["files"][0]).cells
    assert (resumed.held_out["all"].probabilities == whole.held_out["all"].probabilities).all()
