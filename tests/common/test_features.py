"""The features of `auto` and the mathematics behind them, against libraries and definitions."""

import itertools
import math
import warnings
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyriemann.estimation import XdawnCovariances
from pyriemann.geometry.base import invsqrtm, logm, sqrtm
from pyriemann.geometry.mean import mean_harmonic, mean_riemann
from pyriemann.geometry.tangentspace import tangent_space
from pyriemann.spatialfilters import CSP
from scipy import signal, stats
from scipy.linalg import subspace_angles
from sklearn.feature_selection import SelectKBest, f_classif, f_regression

import eegrid
from common.numerics.matrices import eigen, inverses
from eegrid import Covariance, Dataset, Grid, InputError, TangentSpace
from eegrid.names.specs import as_pipeline

RATE_HZ = 128


def eeg(count=4, channels=3, samples=403, seed=0):
    """Simulated: mixed, coloured noise on an offset, as whole numbers so that samples can tie."""
    rng = np.random.default_rng(seed)
    sources = signal.lfilter([1], [1, -0.9], rng.normal(0, 9, (count, channels, samples)))
    return np.round(rng.normal(size=(channels, channels)) @ sources + 300).astype(np.int32)


def features(name, clips, labels=None, rate_hz=RATE_HZ):
    return as_pipeline(name).fit_transform(clips, labels, rate=rate_hz)


def of_each_channel(function, clips):
    return np.array([[function(x.astype(float)) for x in clip] for clip in clips]).reshape(
        len(clips), -1
    )


# Covariance matrices


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    st.integers(1, 40),
    st.integers(12, 40),
    st.integers(0, 12),
    st.integers(-100, 100),
    st.integers(0, 99),
)
def test_the_decompositions_are_lapacks_whatever_shares_the_lanes(n, count, digits, power, seed):
    rng = np.random.default_rng(seed)
    rotations = np.linalg.qr(rng.normal(size=(count, n, n)))[0]
    rotations[::5] = np.eye(n)
    spectra = 10.0 ** (power - digits * rng.integers(0, 4, (count, 1, n)) / 3)  # with repeats
    matrices = rotations * spectra @ rotations.mT
    values, vectors = eigen(matrices)
    close = {"rtol": 0, "atol": 1e-12 * 10.0**power}
    np.testing.assert_allclose(np.sort(values), np.sort(spectra[:, 0]), **close)
    np.testing.assert_allclose(vectors.mT * values[:, None] @ vectors, matrices, **close)
    np.testing.assert_array_equal(eigen(matrices[::-1])[0][::-1], values)
    if digits <= 6:
        np.testing.assert_allclose(inverses(matrices) @ matrices - np.eye(n), 0, atol=1e-6)


@pytest.mark.parametrize(("count", "channels"), [(5, 4), (50, 19), (20, 64)])
def test_tangents_and_means_are_pyriemanns(count, channels):
    clips = eeg(count, channels) * np.exp(
        np.random.default_rng(1).normal(0, 1, (count, channels, 1))
    )
    matrices = Covariance().transform(clips).reshape(count, channels, channels)
    mean = mean_riemann(matrices, tol=1e-9, maxiter=500)
    np.testing.assert_allclose(
        features("cov_tangent", clips), tangent_space(matrices, mean), atol=1e-5
    )
    root, inverse = sqrtm(matrices.mean(axis=0)), invsqrtm(matrices.mean(axis=0))
    closed = root @ sqrtm(inverse @ mean_harmonic(matrices) @ inverse) @ root
    np.testing.assert_allclose(
        features("cov_tangent-closed-form", clips), tangent_space(matrices, closed), atol=1e-8
    )
    at_identity = tangent_space(matrices, np.eye(channels))
    np.testing.assert_allclose(features("cov_tangent-identity", clips), at_identity, atol=1e-9)
    assert at_identity[0, 0] == pytest.approx(logm(matrices[0])[0, 0])


@pytest.mark.parametrize("count", [3, 40])
@pytest.mark.parametrize("name", ["tangent", "tangent-closed-form", "tangent-identity"])
@pytest.mark.parametrize("odd", [[[1, 2], [2, 1]], [[2, 1], [0, 2]], [[1, 1], [1, 1]]])
def test_one_matrix_that_is_no_covariance_is_refused(count, name, odd):
    with pytest.raises(InputError, match="needs symmetric, positive definite"):
        features(name, np.array([np.eye(2)] * count + [odd]), rate_hz=None)


@pytest.mark.parametrize("classes", [2, 4])
def test_spatial_patterns_and_xdawn_are_pyriemanns(classes):
    labels = np.arange(42) % classes
    clips = eeg(42, 7) * (1 + 0.5 * (np.arange(7) == labels[:, None]))[..., None]
    matrices = Covariance().transform(clips).reshape(42, 7, 7)
    with warnings.catch_warnings(action="ignore"):  # that it has not converged
        expected = CSP(4).fit_transform(matrices, labels)
    found = features("cov_csp4", clips, labels)
    np.testing.assert_allclose(
        found - found.mean(axis=0), expected - expected.mean(axis=0), atol=1e-7
    )
    centred = clips - clips.mean(axis=-1, keepdims=True)
    noise = (centred @ centred.mT).mean(axis=0)
    noise = 0.99 * noise + 0.01 * np.trace(noise) / 7 * np.eye(7)
    plain = XdawnCovariances(2, baseline_cov=noise).fit_transform(centred, labels)
    plain = 0.99 * plain + 0.01 * np.trace(plain, 0, 1, 2)[:, None, None] / plain.shape[1] * np.eye(
        4 * classes
    )
    np.testing.assert_allclose(
        abs(features("erpcov2", clips, labels)), abs(plain).reshape(42, -1), rtol=1e-6, atol=1e-6
    )


def test_the_tangent_space_needs_little_memory_beside_its_features():
    import tracemalloc

    matrices = eegrid.Batch(Covariance().transform(eeg(2000, 32, 40)).reshape(-1, 32, 32))
    TangentSpace().learn(matrices.take(slice(20)), None)  # which loads the compiled code
    tracemalloc.start()
    TangentSpace().learn(matrices, None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < matrices.data.nbytes * 0.75


# Each channel


def welch(x, low_hz, high_hz):
    hz, density = signal.welch(x, RATE_HZ, nperseg=2 * RATE_HZ)
    return hz[(hz >= low_hz) & (hz < high_hz)], density[(hz >= low_hz) & (hz < high_hz)]


def aperiodic(x):
    hz, density = welch(x, 2, 40)
    line = stats.linregress(
        np.log10(hz[(hz < 7) | (hz > 14)]), np.log10(density[(hz < 7) | (hz > 14)])
    )
    return line.intercept, -line.slope


def relative_powers(x):
    hz, power = signal.periodogram(x, RATE_HZ, "hann")
    sums = np.array(
        [power[(hz >= a) & (hz < b)].sum() for a, b in itertools.pairwise([0.5, 4, 8, 13, 30, 45])]
    )
    return sums / sums.sum()


def hjorth(x):
    def mobility(x):
        return np.diff(x).std() / x.std()

    return np.log10(x.var()), mobility(x), mobility(np.diff(x)) / mobility(x)


def permutation_entropy(x, order=4, delay=2):
    stretches = (x[at : at + order * delay : delay] for at in range(len(x) - (order - 1) * delay))
    counts = Counter(tuple(np.argsort(each, kind="stable")) for each in stretches)
    return stats.entropy(list(counts.values()), base=math.factorial(order))


def sample_entropy(x):
    def matches(length):
        stretches = np.array([x[at : at + length] for at in range(len(x) - 2)])
        return (np.abs(stretches[:, None] - stretches).max(axis=-1) < 0.2 * x.std()).sum() - len(
            stretches
        )

    return -np.log(matches(3) / matches(2))


def fractal_dimensions(x):
    n, steps = len(x), np.abs(np.diff(x))
    lengths = [
        np.mean([np.abs(np.diff(x[m::k])).mean() * (n - 1) / k**2 for m in range(k)])
        for k in range(1, 11)
    ]
    higuchi = -stats.linregress(np.log(range(1, 11)), np.log(lengths)).slope
    katz = np.log10(steps.sum() / steps.mean()) / np.log10(np.abs(x - x[0]).max() / steps.mean())
    turns = np.diff(np.signbit(np.diff(x))).sum()
    return higuchi, katz, np.log10(n) / (np.log10(n) + np.log10(n / (n + 0.4 * turns)))


@pytest.mark.parametrize(
    ("name", "definition", "samples"),
    [
        ("relative-bandpower", relative_powers, 384),
        ("aperiodic", aperiodic, 640),
        ("spectral-entropy1-30", lambda x: stats.entropy(welch(x, 1, 30)[1], base=58), 640),
        ("hjorth", hjorth, 403),
        ("line-length", lambda x: np.abs(np.diff(x)).mean(), 403),
        ("permutation-entropy4-2", permutation_entropy, 403),
        ("sample-entropy", sample_entropy, 403),
        ("fractal", fractal_dimensions, 403),
    ],
)
def test_a_feature_of_each_channel_meets_its_definition(name, definition, samples):
    clips = eeg(samples=samples)
    np.testing.assert_allclose(features(name, clips), of_each_channel(definition, clips), rtol=1e-9)


@pytest.mark.parametrize("peak_hz", [7.6, 9.3, 12.25])
def test_the_alpha_peak_is_found_on_a_steep_spectrum(peak_hz):
    walk = np.random.default_rng(0).normal(0, 3, (1, 1, 60 * RATE_HZ)).cumsum(axis=-1)
    alpha = 3 * np.sin(2 * np.pi * peak_hz * np.arange(60 * RATE_HZ) / RATE_HZ)
    (found_hz, height), (_, of_none) = features("alpha-peak", np.vstack([walk + alpha, walk]))
    assert found_hz == pytest.approx(peak_hz, abs=0.1)
    assert height > of_none + 0.3


# Pairs of channels


@pytest.mark.parametrize(
    ("name", "definition", "tolerance"),
    [
        ("coherence", lambda c, norm: abs(c.mean()) / norm, 1e-9),
        ("imcoh", lambda c, norm: c.mean().imag / norm, 1e-9),
        ("plv", lambda c, norm: abs(np.mean(c / abs(c))), 0.02),
        ("wpli", lambda c, norm: abs(c.imag.mean()) / abs(c.imag).mean(), 0.02),
    ],
)
def test_connectivity_meets_its_definition_on_analytic_signals(name, definition, tolerance):
    clips = eeg(samples=1024).astype(float)
    clips[:, 1] += np.roll(clips[:, 0], 3, axis=-1)
    ramp = np.abs(np.linspace(-1, 1, 1024))
    spectra = np.fft.rfft(
        signal.detrend(clips) * np.sin(np.pi / 2 * np.minimum(1, 5 * (1 + 1 / 1024 - ramp))) ** 2
    )
    hz = np.fft.rfftfreq(1024, 1 / RATE_HZ)
    analytic = signal.hilbert(np.fft.irfft(spectra * ((hz >= 8) & (hz < 13))))
    expected = [
        [
            definition(a * b.conj(), np.sqrt(np.mean(abs(a) ** 2) * np.mean(abs(b) ** 2)))
            for a, b in itertools.combinations(clip, 2)
        ]
        for clip in analytic
    ]
    np.testing.assert_allclose(features(f"{name}8-13", clips), expected, atol=tolerance)


def test_a_shared_source_without_lag_shows_in_only_two_measures():
    clips = eeg(channels=1).repeat(2, axis=1) * np.array([[1], [3]])
    found = [features(f"{name}8-13", clips).max() for name in ("coherence", "plv", "imcoh", "wpli")]
    assert found == pytest.approx([1, 1, 0, 0], abs=1e-6)


# Responses


def test_the_canonical_correlation_is_the_cosine_of_the_least_angle():
    clips, time_s = eeg(samples=512).astype(float), np.arange(512) / RATE_HZ
    clips[:, 0] += 8 * np.sin(2 * np.pi * 26 * time_s + 1)
    hz, expected = np.fft.rfftfreq(1024, 1 / RATE_HZ), []
    for start_hz, flicker_hz in itertools.product((8, 22, 36), (13, 25)):
        gains = 1 - 1 / (1 + (hz / start_hz) ** 8)
        band = np.fft.irfft(np.fft.rfft(np.concatenate([clips, clips[..., ::-1]], -1)) * gains)[
            ..., :512
        ]
        phases = 2 * np.pi * np.outer(time_s, [f for f in flicker_hz * np.arange(1, 4) if f < 64])
        expected.append(
            [
                np.cos(subspace_angles(x.T, np.c_[np.sin(phases), np.cos(phases)]).min())
                for x in band
            ]
        )
    np.testing.assert_allclose(features("cca13-25", clips), np.transpose(expected), atol=1e-5)


def test_selection_is_scikit_learns():
    clips, rng = eeg(60, 2, 20), np.random.default_rng(0)
    for labels, test in [
        (rng.choice(["a", "b", "c"], 60), f_classif),
        (rng.normal(size=60), f_regression),
    ]:
        expected = SelectKBest(test, k=5).fit_transform(clips.reshape(60, -1).astype(float), labels)
        np.testing.assert_array_equal(features("select5", clips, labels), expected)


def test_one_template_filter_is_the_best_mixture_and_gives_plain_correlations():
    rng, labels = np.random.default_rng(0), np.arange(90) % 3
    codes = rng.normal(0, 8, (3, 1, 403))
    clips = eeg(90) + np.array([[1], [-1], [0.3]]) * codes[labels]
    centred = clips - clips.mean(axis=-1, keepdims=True)
    centred -= centred.mean(axis=0)
    means = np.array([centred[labels == n].mean(axis=0) for n in range(3)])
    ratios, mixtures = np.linalg.eig(
        np.linalg.solve((centred @ centred.mT).mean(0), (means @ means.mT).mean(0))
    )
    best = mixtures[:, ratios.argmax()].real
    expected = np.corrcoef(best @ centred, best @ means)[:90, 90:]
    np.testing.assert_allclose(features("templates1", clips, labels), expected, atol=2e-3)


@pytest.mark.parametrize(
    ("pipeline", "band"),
    [
        ("relative-bandpower", None),
        ("alpha-peak", "7-14Hz"),
        ("aperiodic+spectral-entropy", None),
        ("hjorth+line-length+fractal+sample-entropy+permutation-entropy", None),
        ("plv", "8-13Hz"),
        ("delays3_cov_tangent", None),
        ("cca10-12_select2", "8-13Hz"),
        ("templates", "8-13Hz"),
    ],
)
def test_explain_traces_each_feature_to_its_channel_and_band(pipeline, band):
    labels, clips = np.arange(80) % 2, np.random.default_rng(0).normal(0, 10, (80, 4, 256))
    clips[labels == 1, 1 : 3 if pipeline == "plv" else 2] += 25 * np.sin(
        2 * np.pi * 10 * np.arange(256) / RATE_HZ
    )
    data = Dataset(
        clips,
        labels,
        rate=RATE_HZ,
        unit="uV",
        channels=["F3", "C3", "C4", "O1"],
        subjects=np.arange(80) // 40,
    )
    rows = Grid(data=data, pipelines=[pipeline], classifiers=["lr"], jobs=1).explain().results
    first = {
        kind: max(own, key=lambda r: r["importance"])["name"]
        for kind in ("channel", "band")
        if (own := [r for r in rows if r["kind"] == kind])
    }
    assert band is None or first["band"] == band
    assert "cca" in pipeline or first["channel"] in (["C3", "C4"] if pipeline == "plv" else ["C3"])
