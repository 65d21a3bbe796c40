import numpy as np
import pytest
from scipy import signal
from scipy.signal import welch

import eegrid
from eegrid import (
    FFT,
    Band,
    BandPass,
    BandPower,
    Bipolar,
    Covariance,
    FillSilence,
    Grid,
    InputError,
    Magnitude,
    Notch,
    Pipeline,
    Rereference,
    ResampleTo,
    TangentSpace,
)
from tests.recordings import noise

TIME_S = np.arange(20 * 256) / 256


def gain(step, frequency_hz):
    output = step.transform(np.sin(2 * np.pi * frequency_hz * TIME_S)[None, None], rate=256)[0]
    return np.sqrt(2 * np.mean(output[len(output) // 4 : -len(output) // 4] ** 2))


@pytest.mark.parametrize(
    ("step", "gains"),
    [
        (BandPass(4, 30), {1: 0, 4: 0.5, 12: 1, 30: 0.5, 80: 0}),
        (BandPass(0, 30), {1: 1, 80: 0}),
        (BandPass(4, None), {1: 0, 80: 1}),
        (Notch(50), {30: 1, 50: 0, 70: 1}),
        (ResampleTo(64), {10: 1, 50: 0}),
    ],
    ids=repr,
)
def test_filters_pass_and_stop_what_they_should(step, gains):
    assert {hz: gain(step, hz) for hz in gains} == pytest.approx(gains, abs=0.01)


def test_a_frequency_past_nyquist_is_refused():
    with pytest.raises(InputError, match="below 128 Hz"):
        gain(BandPass(1, 130), 1)


def test_references():
    clips, names = noise(3, 1)[np.newaxis], ["EEG F4-Ref", "T4", "A1"]
    np.testing.assert_allclose(
        Rereference().transform(clips), (clips - clips.mean(axis=1)).reshape(1, -1)
    )
    to_ear = Rereference("a1").transform(clips, channels=names)
    np.testing.assert_allclose(to_ear, (clips - clips[0, 2]).reshape(1, -1))
    np.testing.assert_allclose(
        Bipolar(["F4-T8"]).transform(clips, channels=names), clips[:, 0] - clips[:, 1]
    )


@pytest.mark.parametrize(
    ("rate_hz", "samples", "bins"), [(256, 512, (2, 96)), (399.61, 400, (1, 48))]
)
def test_a_band_is_in_hertz_whatever_the_window(rate_hz, samples, bins):
    clips = np.random.default_rng(0).normal(size=(2, 1, samples))
    found = (FFT() | Band(1, 48) | Magnitude()).transform(clips, rate=rate_hz)
    np.testing.assert_allclose(found, np.abs(np.fft.rfft(clips[:, 0]))[:, slice(*bins)])


def test_band_power_agrees_with_scipys_periodogram():
    clips = noise(2, 2)[np.newaxis]
    hertz, density = signal.periodogram(clips[0], 128, "hann")
    expected = [
        density[:, (a <= hertz) & (hertz < b)].sum(axis=1) / 2 for a, b in [(1, 8), (8, 30)]
    ]
    np.testing.assert_allclose(
        BandPower((1, 8, 30)).transform(clips, rate=128)[0], np.log10(expected).T.ravel()
    )


@pytest.mark.parametrize("rate_hz", [250, 399.61])
def test_chunked_reading_and_filtering_equal_the_whole(tmp_path, rate_hz):
    import h5py

    signals = noise(2, 700, rate_hz) + 500
    np.save("long.npy", signals)
    (tmp_path / "a.csv").write_text("onset,duration\n10,20\n")
    (tmp_path / "m.csv").write_text("file,subject,annotations\nlong.npy,S,a.csv\n")
    filters = Notch(50) | BandPass(0.3, 40) | Rereference() | ResampleTo(100) | BandPass(0, 20)
    options = {"rate": rate_hz, "unit": "uV", "resample-to": 200, "window-s": 2, "step-s": 1}
    grid = Grid(problem="seizure-events", data="m.csv", pipelines=[filters], options=options)
    whole = (ResampleTo(200) | filters).transform(signals[np.newaxis], rate=rate_hz).reshape(2, -1)
    with h5py.File(grid.export("out.h5").files[0]) as file:
        found = file["features"][()]
    assert len(found) > 2 * 256  # more than two chunks
    expected = [whole[:, 100 * n : 100 * n + 200].ravel() for n in range(len(found))]
    np.testing.assert_allclose(found, expected, atol=1e-7)


def test_the_tangent_space_agrees_with_pyriemanns_own_estimators():
    from pyriemann import estimation, tangentspace

    clips = np.random.default_rng(0).normal(size=(30, 4, 200)) * [[1], [2], [3], [4]]
    theirs = estimation.Covariances("scm") | Pipeline() | estimation.Shrinkage(0.2)
    expected = (theirs | tangentspace.TangentSpace()).fit(clips[:20]).transform(clips[20:])
    found = (Covariance(0.2) | TangentSpace()).fit(clips[:20]).transform(clips[20:])
    np.testing.assert_allclose(found, expected, atol=1e-4)
    with pytest.raises(InputError, match="Put Covariance"):
        TangentSpace().fit(clips)
    with pytest.raises(InputError, match="TangentSpace was fitted on"):
        (Covariance() | TangentSpace()).fit(clips).transform(clips[:, :2])


@pytest.mark.filterwarnings("ignore:.*too small for microvolts")
def test_silence_has_no_part_in_the_tangent_space_and_lies_at_its_origin():
    clips = np.random.default_rng(0).normal(size=(9, 3, 50)) * 1e-6  # volts are not silence
    with_silence = np.r_[clips, np.full((2, 3, 50), 3e-6)]
    step = Covariance() | TangentSpace()
    found = step.fit(with_silence).transform(with_silence)
    np.testing.assert_allclose(found[:9], step.fit(clips).transform(clips))
    assert found[:9].all()
    assert not found[9:].any()


def test_silence_is_filled_with_the_median_of_the_training_rows_that_have_signal():
    clips = np.random.default_rng(0).normal(size=(8, 3, 100))
    clips[5:, 0] = clips[:, 2] = 7
    powers = BandPower().transform(clips, rate=100).reshape(8, 3, -1)
    step = (BandPower() | FillSilence()).fit(clips[2:], rate=100)
    expected = powers.copy()
    expected[5:, 0] = np.median(powers[2:5, 0], axis=0)
    np.testing.assert_array_equal(step.transform(clips, rate=100), expected.reshape(8, -1))
    with pytest.raises(InputError, match="was fitted on"):
        step.transform(clips[:, :1], rate=100)


def test_the_log_spectrum_is_welchs():
    clips = np.random.default_rng(0).normal(size=(3, 2, 512))
    expected = welch(clips, 128, nperseg=128)[1][..., 1:45]
    found = eegrid.LogSpectrum().transform(clips, rate=128)
    np.testing.assert_allclose(found, np.log10(expected).reshape(3, -1))


def test_a_filter_bank_gives_each_bands_covariance():
    time_s = np.arange(1024) / 128
    alpha, beta = 4 * np.sin(20 * np.pi * time_s), 2 * np.sin(40 * np.pi * time_s)
    clips = [[alpha + beta + 50 * time_s, alpha - beta]]
    found = eegrid.FilterBank((8, 13, 30, 70, 99)).transform(clips, rate=128).reshape(-1, 2, 2)
    np.testing.assert_allclose(
        found, [[[8, 8], [8, 8]], [[2, -2], [-2, 2]], np.zeros((2, 2))], atol=0.12
    )


@pytest.mark.parametrize("matrices", [Covariance(), eegrid.FilterBank((1, 20, 50))], ids=repr)
def test_csp_finds_the_mixture_whose_variance_differs(matrices):
    rng, labels = np.random.default_rng(0), np.arange(60) % 2
    sources = rng.normal(size=(60, 4, 200)) * [[1], [3], [3], [3]]
    sources[labels == 1, 0] *= 2
    clips = np.linalg.qr(rng.normal(size=(4, 4)))[0] @ sources
    step = (matrices | eegrid.CommonSpatialPatterns(1)).fit(clips[:40], labels[:40], rate=100)
    found = step.transform(clips[40:], rate=100)[:, -1]
    assert found[1::2].min() > found[::2].max()
    with pytest.raises(InputError, match="learns from labels"):
        (matrices | eegrid.CommonSpatialPatterns()).fit(clips, rate=100)


def test_erp_covariances_are_pyriemanns():
    from pyriemann.spatialfilters import Xdawn

    labels = np.arange(200) % 2
    clips = np.random.default_rng(0).normal(size=(200, 3, 40))
    clips += np.multiply.outer(labels, np.outer([1, -1, 0.2], np.sin(np.arange(40) / 3)))
    clips -= clips.mean(axis=-1, keepdims=True)
    xdawn = Xdawn(1).fit(clips, labels)
    expected = np.cov(np.vstack([xdawn.evokeds_, xdawn.filters_ @ clips[1]]), bias=True)
    found = eegrid.ErpCovariance(1).fit(clips, labels).apply(clips[1])
    np.testing.assert_allclose(np.abs(found), np.abs(expected), atol=0.03)
