import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import torch

from common.networks import training
from common.results.result_file import read_result
from eegrid import Batch, EegridWarning, Grid, InputError, Montage, RegionNetwork
from eegrid.names.specs import as_classifier
from region_pooling import validation
from region_pooling.design import BASELINES, POOLINGS
from region_pooling.montages.subsets import NAMED
from region_pooling.nn.model import Model
from tests.recordings import write_edf
from tests.region_pooling.caps import RATE_HZ, TEN_TWENTY, signals, write_caps
from tests.support import command, read_csv, run_process

NINE = TEN_TWENTY.pick(NAMED["neonatal"])
SIZE = {"splits": 2, "kernels": 10, "depth": 1, "filters": 4, "length": 8, "learning_rate": 0.03}
TINY = "inception-rocket-s2-k10-d1-f4-l8-e3-lr0.03"
OPTIONS = {"window-s": 1, "subsets": "neonatal"}


def subjects(montage, numbers, classes=2):
    """A batch of six windows for each, their labels and their groups."""
    batches = []
    for number in numbers:
        windows = signals(montage, number % classes, number).reshape(len(montage), 6, -1)
        batches.append(Batch(windows.swapaxes(0, 1), RATE_HZ, montage.names))
    return batches, np.repeat(numbers, 6) % classes, np.repeat(numbers, 6)


def grid(classifier=TINY, **changes):
    return Grid(
        problem="montages", data="data", classifiers=[classifier], options=OPTIONS, **changes
    )


def probabilities(outcome):
    return read_result(outcome.files[0]).cells[0].held_out["all"].probabilities


@pytest.mark.parametrize("pooling", [*POOLINGS, *BASELINES])
def test_each_pooling_learns_on_one_montage_what_holds_on_another(pooling):
    network = RegionNetwork(pooling, epochs=6, **SIZE)
    network.fit(*subjects(TEN_TWENTY, range(8)), montages=[TEN_TWENTY, NINE])
    scores = network.predict_proba(subjects(NINE, [10, 11])[0])[:, 1]
    assert scores[:6].max() < scores[6:].min()


def test_the_seed_decides_the_model_and_torchs_own_generator_is_left_alone():
    data, before = subjects(TEN_TWENTY, range(4)), torch.get_rng_state()
    first, again, other = (
        RegionNetwork(epochs=1, seed=seed, **SIZE).fit(*data).predict_proba(data[0])
        for seed in (0, 0, 1)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)
    assert torch.equal(torch.get_rng_state(), before)


def test_the_epoch_is_chosen_on_subjects_that_are_not_trained_on_and_on_every_montage(monkeypatch):
    merits, seen, trained = iter([0.6, 0.9, 0.7]), [], set()
    loss = Model.loss

    def merit(predictions):
        seen.append(predictions)
        return next(merits), 0

    def watched(model, examples, labels):
        trained.update(example.signals.tobytes() for example in examples)
        return loss(model, examples, labels)

    monkeypatch.setattr(validation, "merit", merit)
    monkeypatch.setattr(Model, "loss", watched)
    batches, labels, groups = subjects(TEN_TWENTY, range(8))
    network = RegionNetwork(epochs=3, **SIZE).fit(batches, labels, groups, [TEN_TWENTY, NINE])
    used = [[e.signals.tobytes() in trained for e in network.design_.examples(b)] for b in batches]
    assert sorted(map(sum, used)) == [0, 0, 6, 6, 6, 6, 6, 6]
    aside = [batch for batch, own in zip(batches, used, strict=True) if not any(own)]
    (on_all, _), (on_nine, _) = seen[1]
    np.testing.assert_allclose(network.predict_proba(aside), on_all, atol=1e-6)
    rows = [TEN_TWENTY.index(name) for name in NINE]
    fewer = [Batch(batch.data[:, rows], RATE_HZ, NINE.names) for batch in aside]
    np.testing.assert_allclose(network.predict_proba(fewer), on_nine, atol=1e-6)


def test_montages_add_to_the_training_cap_whose_own_positions_count():
    cap = Montage([f"X{n}" for n in range(19)], TEN_TWENTY.positions)
    batches, labels, groups = subjects(TEN_TWENTY, range(4))
    placed = [Batch(batch.data, RATE_HZ, cap) for batch in batches]
    network = RegionNetwork("spline", epochs=1, **SIZE).fit(placed, labels, groups, [NINE])
    assert network.design_.front.target == cap.pick(sorted(cap))


def test_a_network_of_ones_own_takes_three_classes_and_any_channels():
    def linear(channels, outputs):
        return torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(channels * RATE_HZ, outputs))

    batches, labels, _ = subjects(NINE, range(3), classes=3)
    unnamed = [Batch(batch.data) for batch in batches]
    network = RegionNetwork("none", network=linear, epochs=20, learning_rate=0.01)
    with pytest.warns(EegridWarning, match="keeps its last epoch"):
        network.fit(unnamed, np.array(["a", "b", "c"])[labels])
    assert "".join(network.predict(unnamed)) == "a" * 6 + "b" * 6 + "c" * 6
    with pytest.raises(InputError, match="same channels in every example"):
        network.predict(subjects(TEN_TWENTY, [0])[0])


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("inception-rocket-e0", "epochs must be a whole number"),
        ("RegionNetwork('rockett')", "Did you mean 'rocket'"),
        ("RegionNetwork(learning_rate=-1)", "learning_rate must be above 0"),
    ],
)
def test_bad_parameters_stop_the_run_before_it_starts(spec, words):
    with pytest.raises(InputError, match=words):
        assert as_classifier(spec).recipe


def test_folds_share_the_rocket_features_report_epochs_and_learn_nothing_from_held_out_rows():
    write_caps()
    told = []
    first = grid(progress=lambda *news: told.append(news)).cross_validate()
    assert first.results[0]["score"] == 1
    epochs = [(done, total) for stage, done, total in told if stage == "epochs"]
    assert (epochs[0], epochs[-1]) == ((0, 15), (15, 15))
    features = list(Path("data-cache").glob("features/*/channel-rocket-*"))
    assert len(features) == 10 * 2  # recordings × montages, and not × folds
    assert not list(Path("data-cache").glob("checkpoints/*/*"))

    rows = read_result(first.files[0]).cells[0].held_out["all"].rows
    write_edf(Path("data/s0.edf"), 50 * signals(TEN_TWENTY, 1, 77), RATE_HZ, list(TEN_TWENTY))
    beside = (rows.folds == rows.folds[rows.groups == 0][0]) & (rows.groups != 0)
    np.testing.assert_array_equal(
        probabilities(grid().cross_validate())[beside], probabilities(first)[beside]
    )


KILLED_GRID = """
import os, signal, torch
from eegrid import RegionNetwork

class Own(RegionNetwork):
    pass

class Counting(torch.nn.Linear):
    def forward(self, signals):
        if self.training:
            with open("steps.log", "a") as log:
                print(file=log, flush=True)
                if log.tell() == 20 and os.path.isdir("doom"):
                    os.kill(os.getppid(), signal.SIGKILL)
                    os.kill(os.getpid(), signal.SIGKILL)
        return super().forward(signals.flatten(1))

classifiers = [Own(network=lambda c, n: Counting(100 * c, n), splits=2, kernels=5, epochs=9)]
"""


def test_a_killed_fit_goes_on_from_its_checkpoint_to_the_model_of_an_undisturbed_one():
    def predicted(cache):
        Path("steps.log").write_text("")
        settings = {"data-cache-dir": cache, "model-dir": cache}
        own = Grid(settings=settings, problem="montages", data="data", grid="g.py", options=OPTIONS)
        return read_csv(own.predict().files[0]), len(Path("steps.log").read_text())

    write_caps(unlabelled=[NINE])
    Path("g.py").write_text(KILLED_GRID)
    Path("doom").mkdir()
    arguments = "--problem montages --data data --grid g.py --set window-s=1 --set subsets=neonatal"
    assert run_process(command("train", *arguments.split())).status == -signal.SIGKILL
    Path("doom").rmdir()
    (resumed, fewer_steps), (undisturbed, all_steps) = predicted("data-cache"), predicted("calm")
    assert resumed == undisturbed
    assert 0 < fewer_steps < all_steps


def test_a_resumed_fit_repeats_no_epoch(monkeypatch):
    class Bench(training.fit_context().__class__):
        saved, reported = {}, []

        def save(self, state):
            self.saved = {name: np.array(value) for name, value in state.items()}

        def restore(self):
            return self.saved

        def report(self, done):
            self.reported.append(done)
            if self.reported == [1, 2]:
                raise KeyboardInterrupt

    def dropping(channels, outputs):
        layers = (
            torch.nn.Dropout(),
            torch.nn.Flatten(),
            torch.nn.Linear(channels * RATE_HZ, outputs),
        )
        return torch.nn.Sequential(*layers)

    data, network = (
        subjects(TEN_TWENTY, range(4)),
        RegionNetwork(network=dropping, epochs=4, **SIZE),
    )
    monkeypatch.setattr(validation, "merit", lambda predictions: (0, 0))  # so the last epoch counts
    expected, context = network.fit(*data).state_, Bench()
    monkeypatch.setattr(training, "fit_context", lambda: context)
    monkeypatch.setattr(training, "_SHARE_FOR_CHECKPOINTS", np.inf)
    with pytest.raises(KeyboardInterrupt):
        network.fit(*data)
    np.testing.assert_equal(network.fit(*data).state_, expected)
    assert context.reported == [1, 2, 2, 3, 4]


def test_a_model_of_19_real_electrodes_predicts_the_same_on_64_in_a_new_process(real_data):
    options = {"subsets": "neonatal", "most-windows": 2}
    people = [f"Subject{number:02}" for number in range(6)]
    eegmat = Grid(
        problem="montages",
        data=real_data / "eegmat",
        targets=people,
        classifiers=[TINY],
        options=options,
    )
    with pytest.warns(EegridWarning, match="and 4 more: left out for want of a position: A2-A1"):
        (model,) = eegmat.train().files
    here = read_csv(Grid(data=real_data / "eegmmidb").predict(models=model).files[0])
    assert [(row["recording"], row["electrodes"]) for row in here] == [
        ("S001R01", "64"),
        ("S001R02", "64"),
    ]
    assert here[0]["probability_rest"] != here[1]["probability_rest"]
    Path("elsewhere").mkdir()
    shutil.copy(model, "elsewhere/model.eegrid")
    predict = command(
        "predict", "--model", "model.eegrid", "--data", real_data / "eegmmidb", "--json"
    )
    assert read_csv(run_process(predict, cwd="elsewhere").json["files"][0]) == here


def test_explain_finds_a_networks_band_and_side_across_caps_and_keeps_no_swapped_signals():
    write_caps([TEN_TWENTY] * 14 + [NINE] * 2)
    unreferenced = grid(
        pipelines=["raw"]
    )  # an average reference would put the rhythm on both sides
    unreferenced.cross_validate()
    kept = set(Path().rglob("by-content/*"))
    rows = unreferenced.explain().results
    assert set(Path().rglob("by-content/*")) == kept != set()
    band, *_ = (row for row in rows if row["kind"] == "band")
    assert (band["name"], band["matters"]) == ("13-30Hz", True)
    channels = {row["name"]: row["importance"] for row in rows if row["kind"] == "channel"}
    assert channels.keys() == set(TEN_TWENTY)
    sides = np.sign(TEN_TWENTY.positions[:, 0].round(1))
    left, right = (
        sum(channels[name] for name in np.extract(sides == side, TEN_TWENTY.names))
        for side in (-1, 1)
    )
    assert left > 2 * right
