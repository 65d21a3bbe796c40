"""Each of the 55 features against scipy, PyWavelets or a plain rendering of its formula."""

import itertools

import numpy as np
import pytest
import pywt
from scipy import linalg, signal, stats

from common.problems.simulation import pink_noise
from eegrid import Batch, EpochFeatures, NeonatalFeatures
from grading.features import epoch_features

TIME_S = np.arange(256) / 32


def independently(x):
    hertz, density = signal.periodogram(x, 32, nfft=256, detrend=False)

    def band(low, high):
        return density[(low <= hertz) & (hertz <= high)].sum() / 8

    def edge(share):
        return next(f for f in hertz[4:] if band(0.5, f) >= share * band(0.5, 12))

    def autoregressive(order):
        half = len(x) // 2
        r = np.correlate(x[:half], x[:half], "full")[half - 1 :]
        predictor = linalg.solve_toeplitz(r[:order], r[1 : order + 1])
        error = signal.lfilter(np.r_[1, -predictor], 1, x)[half:]
        return 100 * (1 - linalg.norm(error) / linalg.norm(x[half:] - x[half:].mean()))

    d1, d2 = np.diff(x), np.diff(x, 2)
    counts, bin_edges = np.histogram(x, 16)
    sigma = linalg.svdvals(linalg.hankel(x[:20], x[19:]))
    sigma /= sigma.sum()
    details = pywt.downcoef("d", x, "db4", "periodization", level=4)
    return [
        *(band(0, 12), hertz[density.argmax()], edge(0.8), edge(0.9), edge(0.95)),
        *(band(j, j + 2) for j in range(11)),
        *(band(j, j + 2) / band(0, 12) for j in range(11)),
        *(np.mean(details**2), np.abs(d1).sum()),
        len(signal.find_peaks(x)[0]) + len(signal.find_peaks(-x)[0]),
        *(linalg.norm(x) / np.sqrt(len(x)), x.var(), d1.std() / x.std()),
        d2.std() / d1.std() / (d1.std() / x.std()),
        *(sum(a * b < 0 for a, b in itertools.pairwise(y)) for y in (x, d1, d2)),
        *map(autoregressive, range(1, 10)),
        *(stats.skew(x), stats.kurtosis(x, fisher=False)),
        np.mean([x[n] ** 2 - x[n - 1] * x[n + 1] for n in range(1, len(x) - 1)]),
        *(d1.var(), d2.var(), stats.entropy(counts) + np.log(bin_edges[1] - bin_edges[0])),
        stats.entropy(sigma, base=2),
        sum((sigma[i + 1] - sigma[i]) ** 2 / sigma[i] for i in range(19)),
        stats.entropy(density, base=2),
    ]


@pytest.mark.parametrize("samples", [256, 45])
@pytest.mark.parametrize("is_quantised", [False, True])
def test_all_55_agree_with_independent_implementations(samples, is_quantised):
    epochs = 3 + 20 * pink_noise(np.random.default_rng(0), (12, samples), 32, exponent=2)
    epochs = np.round(epochs / 4) * 4 if is_quantised else epochs  # which makes flat tops
    found = epoch_features(epochs)
    expected = np.array([independently(x) for x in epochs]).T
    assert len(found) == 55
    for (name, values), wanted in zip(found.items(), expected, strict=True):
        np.testing.assert_allclose(values, wanted, rtol=1e-7, atol=1e-9, err_msg=name)


def test_a_sine_gives_the_closed_forms():
    found = epoch_features(10 * np.sin(2 * np.pi * 1.5 * TIME_S + 0.1)[np.newaxis])
    step = 2 * np.pi * 1.5 / 32
    expected = {
        "total_power": 50,
        "peak_frequency": 1.5,
        "spectral_edge_95": 1.5,
        "power_0-2Hz": 50,
        "relative_power_1-3Hz": 1,
        "relative_power_2-4Hz": 0,
        "extrema": 24,
        "rms": 50**0.5,
        "hjorth_mobility": 2 * np.sin(step / 2),
        "hjorth_complexity": 1,
        "kurtosis": 1.5,
        "skewness": 0,
        "nonlinear_energy": 100 * np.sin(step) ** 2,
        "spectral_entropy": 0,
        "svd_entropy": 1,
    }
    assert {name: found[name][0] for name in expected} == pytest.approx(expected, abs=0.01)


def test_an_hour_has_899_named_epochs_per_channel():
    signals = np.random.default_rng(0).normal(size=(1, 2, 3600 * 32))
    output = EpochFeatures().process(Batch(signals, 32, ("F4-C4", "C4-O2")))
    assert output.data.shape == (1, 2, 899, 55)
    assert output.column_names()[-2] == "C4-O2:898:fisher_information"
    np.testing.assert_allclose(output.data[0, 1, 500], independently(signals[0, 1, 64_000:64_256]))


@pytest.mark.parametrize(("hertz", "gain"), [(0.125, 0), (0.5, 0.5), (5, 1), (20, 0), (50, 0)])
def test_the_montage_and_the_preprocessing(hertz, gain):
    electrodes = ("F3", "F4", "C3", "C4", "T3", "T4", "O1", "O2", "Cz")
    signals = np.zeros((1, 9, 60 * 256))
    signals[0, 1] = np.sin(2 * np.pi * hertz * np.arange(60 * 256) / 256)
    output = NeonatalFeatures(bipolar=True).process(Batch(signals, 256, electrodes))
    rms = output.data[0, :, 7, output.columns.index("rms")]
    np.testing.assert_allclose(np.sqrt(2) * rms, [gain, 0, 0, 0, 0, 0, 0, 0], atol=0.01)
