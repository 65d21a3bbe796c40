"""`explain` finds an effect where it was planted, and no other. All data is simulated."""

from pathlib import Path

import numpy as np
import pytest
from mne.decoding import CSP

import eegrid
from eegrid import BandPass, Dataset, EegridWarning, Grid, Mean, Step

CHANNELS = ["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"]


def planted(*, shuffled=False, channels=CHANNELS):
    """One class has more alpha at C3 and at O2."""
    rng, labels = np.random.default_rng(0), np.arange(300) % 2
    signals = rng.normal(0, 10, (300, 8, 128))
    rhythms = np.sin(2 * np.pi * (10 * np.arange(128) / 64 + rng.random((300, 2, 1))))
    signals[:, [2, 7]] += 7 * labels[:, None, None] * rhythms
    labels = rng.permutation(labels) if shuffled else labels
    return Dataset(
        signals, labels, rate=64, unit="uV", channels=channels, subjects=np.arange(300) // 30
    )


def mattering(outcome):
    return {row["name"] for row in outcome.results if row["matters"]}


@pytest.mark.parametrize(
    ("pipeline", "expected"),
    [
        ("bandpower", {"8-13Hz"}),
        ("fft_band1-30hz_mag_log10", {"8-13Hz"}),
        (BandPass(4, 30) | CSP(2), {"8-13Hz"}),  # whose cached features are still signals
        ("filterbank4-8-13-30_tangent", {"8-13Hz"}),
        ("bandpass8-13_cov_tangent+bandpass20-30_cov_tangent", {"bandpass8-13_cov"}),
    ],
)
def test_it_finds_what_was_planted_and_nothing_under_shuffled_labels(pipeline, expected):
    cell = {"pipelines": [pipeline], "classifiers": ["lrC0.01"]}
    assert mattering(Grid(data=planted(), **cell).explain()) == {"C3", "O2", *expected}
    assert not mattering(Grid(data=planted(shuffled=True), **cell).explain())


def test_the_neonatal_features_have_bands_too():
    outcome = Grid(data=planted(), pipelines=["neonatal55"], classifiers=["lrC0.01"]).explain()
    bands = [row["name"] for row in outcome.results if row["kind"] == "band"]
    assert set(bands[:3]) == {"8-10Hz", "9-11Hz", "10-12Hz"}  # others lose relative power
    assert mattering(outcome) - set(bands[3:]) == {"C3", "O2", *bands[:3]}


def test_a_channel_whose_name_ends_like_a_band_stays_a_channel():
    data = planted(channels=[f"{name}_64Hz" for name in CHANNELS])
    outcome = Grid(data=data, pipelines=["bandpower"], classifiers=["lrC0.01"]).explain()
    assert mattering(outcome) == {"C3_64Hz", "O2_64Hz", "8-13Hz"}


def test_features_without_parts_are_said_to_have_none():
    data = Dataset(
        np.random.default_rng(0).normal(0, 9, (40, 1, 64)),
        [0, 1] * 20,
        rate=64,
        unit="uV",
        subjects=np.arange(40) // 10,
    )
    with pytest.warns(EegridWarning, match="name no channel and no band"):
        assert not Grid(data=data, pipelines=["stats"], classifiers=["lr"]).explain().results


def test_channels_without_names_go_by_number_and_an_ensemble_by_its_members():
    ensemble = Mean(("bandpower", "lr"), ("bandpass20-30_stats", "et20"))
    outcome = Grid(data=planted(channels=None), ensembles=[ensemble]).explain()
    assert mattering(outcome) == {"3", "8", "8-13Hz", "bandpower"}
    assert {len(row["folds"]) for row in outcome.results} == {5}


def test_it_computes_no_feature_again_is_cached_and_reaches_the_report():
    grid = Grid(data=planted(), pipelines=["bandpower"], classifiers=["lr"])
    grid.cross_validate()
    assert "What matters</h2>" not in eegrid.report().files[0].read_text()
    first, again = (Grid(data=planted()).explain(best=True) for _ in range(2))
    assert (first.tasks["computed"], again.tasks["computed"]) == (5, 0)
    assert again.results == first.results
    assert all(map(Path.exists, first.files))
    assert "What matters</h2>" in eegrid.report().files[0].read_text()
    (figure,) = first.figures().values()
    assert {"C3", "O2"} <= {text.get_text() for text in figure.axes[0].texts}  # on the head


def test_the_command(project, cli):
    found = cli("explain", "--pipeline", "stats", "--classifier", "rf5", "--json").json
    assert [row["kind"] for row in found["results"]] == ["channel"] * 4


class Halves(Step):
    """Each channel's spread in each half, in a flat table whose columns may have names."""

    naming: str = "none"

    def process(self, batch):
        spread = np.log(batch.data.reshape(len(batch.data), 8, 2, -1).std(axis=-1))
        names = {
            "none": None,
            "numbers": [str(n + 1) for n in range(16)],
            "places": [f"{n // 8}:{n % 8}" for n in range(16)],
            "channels": [f"{n // 2 + 1}:{'ab'[n % 2]}" for n in range(16)],
        }
        return batch.with_data(spread.reshape(len(spread), -1), columns=names[self.naming])


@pytest.mark.parametrize("naming", ["none", "numbers", "places", "channels"])
def test_a_feature_belongs_to_a_channel_only_if_its_step_says_so(naming):
    rows = ["file,subject,label,rate,unit"]
    for n in range(20):
        signals = np.random.default_rng(n).normal(0, 10, (8, 128 * 40))
        signals[2] *= 1 + 0.3 * (n % 2)
        np.save(f"{n}.npy", signals)
        rows.append(f"{n}.npy,{n},{'ab'[n % 2]},128,uV")
    Path("manifest.csv").write_text("\n".join(rows))
    grid = Grid(data="manifest.csv", problem="labels", pipelines=[Halves(naming)])
    if naming == "channels":
        assert [row["name"] for row in grid.explain().results if row["matters"]] == ["3"]
    else:
        with pytest.warns(EegridWarning, match="cannot be traced to channels"):
            assert grid.explain().results == []
