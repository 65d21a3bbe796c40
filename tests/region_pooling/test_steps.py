import mne
import numpy as np
import pytest
from scipy.optimize import least_squares

from eegrid import (
    BandPass,
    BandPower,
    EegridWarning,
    InputError,
    Interpolate,
    Montage,
    RegionAverage,
    ZeroFill,
)
from region_pooling.montages.subsets import NAMED

FULL = Montage.standard("GSN-HydroCel-129")
FULL = FULL.pick(sorted(FULL))
SPARSE = FULL.pick(NAMED["hydrocel32"])
KEPT = [FULL.index(name) for name in SPARSE]
CLIPS = np.random.default_rng(0).normal(size=(3, 129, 100))


def on_sparse(step):
    fitted = step.fit(CLIPS, rate=100, channels=FULL)
    return fitted.transform(CLIPS[:, KEPT], rate=100, channels=SPARSE).reshape(3, -1, 100)


def test_interpolation_agrees_with_mnes():
    info = mne.create_info(list(FULL), 100, "eeg").set_montage("GSN-HydroCel-129")
    info["bads"] = [name for name in FULL if name not in SPARSE]
    epochs = mne.EpochsArray(CLIPS.copy(), info, verbose="error")
    points = np.array([channel["loc"][:3] for channel in info["chs"]])
    fit = least_squares(lambda s: ((points - s[:3]) ** 2).sum(axis=1) - s[3], np.zeros(4))
    # MNE's own fit of the head's centre leaves the face out, and so differs by a millimetre or two.
    for origin, tolerance in [(fit.x[:3], 1e-5), ("auto", 0.1)]:
        expected = epochs.copy().interpolate_bads(origin=origin, verbose="error").get_data()
        np.testing.assert_allclose(on_sparse(Interpolate()), expected, atol=tolerance)


def test_zero_filling_keeps_what_is_there_and_zeroes_the_rest():
    expected = np.zeros_like(CLIPS)
    expected[:, KEPT] = CLIPS[:, KEPT]
    np.testing.assert_array_equal(on_sparse(ZeroFill()), expected)


def test_electrodes_of_another_system_are_matched_by_place_and_not_by_name():
    other = Montage.standard("GSN-HydroCel-65_1.0")
    marks = np.arange(1.0, 66).reshape(1, 65, 1)
    filled = ZeroFill().fit(CLIPS, channels=FULL).transform(marks, channels=other)[0].astype(int)
    cosines = (FULL.positions[filled > 0] * other.positions[filled[filled > 0] - 1]).sum(axis=1)
    assert len(cosines) > 50
    assert cosines.min() > np.cos(np.radians(30))


def test_a_regions_signal_is_the_mean_of_its_electrodes():
    fitted = RegionAverage(2, montages=[SPARSE]).fit(CLIPS, channels=FULL)
    pooled = fitted.transform(CLIPS, channels=FULL).reshape(3, -1, 100)
    expected = [CLIPS[:, own].mean(axis=1) for own in fitted.learnt[0].regions.occupants(FULL)]
    np.testing.assert_allclose(pooled, np.stack(expected, axis=1), atol=1e-12)
    assert on_sparse(RegionAverage(2, montages=[SPARSE])).shape == pooled.shape


@pytest.mark.parametrize("step", [RegionAverage(montages=[SPARSE]), ZeroFill(), Interpolate()])
def test_output_is_independent_of_the_channels_order(step):
    pipeline = BandPass(1, 40) | step | BandPower()

    def features(shuffle):
        full, sparse = shuffle(range(129)), shuffle(KEPT)
        fitted = pipeline.fit(CLIPS[:, full], rate=100, channels=FULL.pick(FULL[n] for n in full))
        return fitted.transform(
            CLIPS[:, sparse], rate=100, channels=FULL.pick(FULL[n] for n in sparse)
        )

    np.testing.assert_allclose(
        features(np.random.default_rng(0).permutation), features(list), atol=1e-8
    )


def test_a_channel_without_a_position_is_named_and_left_out():
    names = NAMED["neonatal"]
    fitted = Interpolate().fit(CLIPS[:, :9], channels=names)
    with pytest.warns(EegridWarning, match="position: A2-A1, X1"):
        found = fitted.transform(CLIPS[:, :11], channels=[*names, "A2-A1", "X1"])
    np.testing.assert_array_equal(found, fitted.transform(CLIPS[:, :9], channels=names))


@pytest.mark.parametrize(
    ("channels", "words"),
    [
        (None, "channels' names"),
        (["Cz", "F3", "F4", "X1"], "only 3 of 4 channels, and none for X1"),
    ],
)
def test_too_few_positions_are_an_error(channels, words):
    with pytest.raises(InputError, match=words):
        RegionAverage().fit(CLIPS[:, :4], channels=channels)
