"""The 55 features of Temko et al. (2011), each for many epochs at once: (epochs, samples)."""

from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from common.numerics.series import (
    FLOOR,
    curve_length,
    dot,
    entropy,
    hjorth,
    mean_product,
    ratio,
    shares,
    variance,
)
from common.pipeline import Array

Named: TypeAlias = dict[str, Array]

RATE_HZ = 32
EPOCH_SAMPLES = 256
AUTOREGRESSIVE_ORDERS = 9
DELAYS = 20
HISTOGRAM_BINS = 16

_BIN_HZ = RATE_HZ / EPOCH_SAMPLES
_BAND_STARTS_HZ = range(11)


def epoch_features(x: Array) -> Named:
    """Compute the 55 features of each epoch, by name and in the published order."""
    power = periodogram(x)
    sigma = singular_values(x)
    return {
        **spectral(power),
        "wavelet_energy": wavelet_energy(x),
        **shape(x),
        **autoregressive_errors(x),
        **moments(x),
        "shannon_entropy": shannon_entropy(x),
        "svd_entropy": entropy(sigma) / np.log(2),
        "fisher_information": ratio(np.diff(sigma) ** 2, sigma[:, :-1]).sum(axis=1),
        "spectral_entropy": entropy(shares(power)) / np.log(2),
    }


def periodogram(x: Array) -> Array:
    """Compute the one-sided, unwindowed periodogram, in µV² per hertz."""
    spectrum = np.fft.rfft(x, EPOCH_SAMPLES)
    power: Array = (spectrum.real**2 + spectrum.imag**2) / (RATE_HZ * x.shape[1])
    power[:, 1:-1] *= 2
    return power


def spectral(power: Array) -> Named:
    def bins(low_hz: float, high_hz: float) -> Array:
        return power[:, round(low_hz / _BIN_HZ) : round(high_hz / _BIN_HZ) + 1]

    total = _BIN_HZ * bins(0, 12).sum(axis=1)
    bands = {f"{j}-{j + 2}Hz": _BIN_HZ * bins(j, j + 2).sum(axis=1) for j in _BAND_STARTS_HZ}
    running = np.cumsum(bins(0.5, 12), axis=1)
    return {
        "total_power": total,
        "peak_frequency": _BIN_HZ * power.argmax(axis=1),
        **{
            f"spectral_edge_{percent}": 0.5
            + _BIN_HZ * (running >= percent / 100 * running[:, -1:]).argmax(axis=1)
            for percent in (80, 90, 95)
        },
        **{f"power_{name}": band for name, band in bands.items()},
        **{f"relative_power_{name}": ratio(band, total) for name, band in bands.items()},
    }


def wavelet_energy(x: Array) -> Array:
    """Compute the mean square of Daubechies-4's fourth level of details, which is 1 to 2 Hz."""
    import pywt

    approximation = np.array(x)  # PyWavelets refuses a read-only array
    for _ in range(4):
        approximation, details = pywt.dwt(approximation, "db4", mode="periodization")
    return mean_product(details, details)


def shape(x: Array) -> Named:
    d1 = np.diff(x)
    d2 = np.diff(d1)
    activity, mobility, complexity = hjorth(x)
    turns = _crossings(d1)
    return {
        "curve_length": curve_length(x),
        "extrema": turns if d1.all() else _crossings(_without_plateaus(d1)),
        "rms": np.sqrt(mean_product(x, x)),
        "hjorth_activity": activity,
        "hjorth_mobility": mobility,
        "hjorth_complexity": complexity,
        "zero_crossings": _crossings(x),
        "zero_crossings_d1": turns,
        "zero_crossings_d2": _crossings(d2),
    }


def autoregressive_errors(x: Array) -> Named:
    """How well Yule–Walker fits to the first half predict the second a step ahead, in percent."""
    half = x.shape[1] // 2
    first, second = x[:, :half], x[:, half:]
    lags = range(AUTOREGRESSIVE_ORDERS + 1)
    coefficients = _levinson(
        np.array([dot(first[:, lag:], first[:, : half - lag]) for lag in lags])
    )
    # A row of `past` holds the second half, delayed by 1 to 9 samples.
    delayed = sliding_window_view(x, second.shape[1], axis=1)
    past = np.ascontiguousarray(delayed[:, half - AUTOREGRESSIVE_ORDERS : half][:, ::-1])
    errors = second[:, np.newaxis] - coefficients @ past
    spread = np.sqrt(variance(second) * second.shape[1])
    fits = 100 * (1 - ratio(np.sqrt(dot(errors, errors)), spread[:, np.newaxis]))
    return {f"ar_error_{order}": fit for order, fit in enumerate(fits.T, start=1)}


def moments(x: Array) -> Named:
    centred = x - x.mean(axis=1, keepdims=True)
    squares = centred * centred
    m2 = squares.mean(axis=1)
    return {
        "skewness": ratio(mean_product(squares, centred), m2**1.5),
        "kurtosis": ratio(mean_product(squares, squares), m2**2),
        "nonlinear_energy": mean_product(x[:, 1:-1], x[:, 1:-1])
        - mean_product(x[:, :-2], x[:, 2:]),
        "variance_d1": variance(np.diff(x)),
        "variance_d2": variance(np.diff(x, 2)),
    }


def shannon_entropy(x: Array) -> Array:
    """Compute the entropy of a histogram over the epoch's range, plus the log of its bin width."""
    lowest = x.min(axis=1, keepdims=True)
    width = np.maximum((x.max(axis=1, keepdims=True) - lowest) / HISTOGRAM_BINS, FLOOR)
    bins = np.minimum(((x - lowest) / width).astype(int), HISTOGRAM_BINS - 1)
    bins += HISTOGRAM_BINS * np.arange(len(x))[:, np.newaxis]
    counts = np.bincount(bins.ravel(), minlength=HISTOGRAM_BINS * len(x)).reshape(len(x), -1)
    return np.asarray(entropy(counts / x.shape[1]) + np.log(width[:, 0]))


def singular_values(x: Array) -> Array:
    """Compute the singular values of the delay matrix, descending and scaled to sum to one.

    They are the roots of its Gram matrix's eigenvalues. That matrix's first row takes 20 products,
    and each later row differs from the one above it only by a first and a last sample.
    """
    rows = x.shape[1] - DELAYS + 1
    gram = np.zeros((len(x), DELAYS, DELAYS))
    for lag in range(DELAYS):
        gram[:, 0, lag] = dot(x[:, :rows], x[:, lag : lag + rows])
    head, tail = x[:, : DELAYS - 1], x[:, rows:]
    for i in range(DELAYS - 1):
        change = tail[:, i, np.newaxis] * tail[:, i:] - head[:, i, np.newaxis] * head[:, i:]
        gram[:, i + 1, i + 1 :] = gram[:, i, i:-1] + change
    return shares(np.sqrt(np.linalg.eigvalsh(gram, UPLO="U").clip(min=0))[:, ::-1])


def _levinson(autocorrelation: Array) -> Array:
    """Find the linear predictors of every order by the Levinson–Durbin recursion.

    The input is shaped (lags, epochs) and the output (epochs, order, delay).
    """
    orders, epochs = len(autocorrelation) - 1, autocorrelation.shape[1]
    predictors, error = np.zeros((orders, orders, epochs)), autocorrelation[0]
    for order in range(orders):
        previous = predictors[order - 1, :order]
        unexplained = autocorrelation[order + 1] - (previous * autocorrelation[order:0:-1]).sum(
            axis=0
        )
        reflection = ratio(unexplained, error)
        predictors[order, :order] = previous - reflection * previous[::-1]
        predictors[order, order] = reflection
        error = error * (1 - reflection**2)
    return np.ascontiguousarray(predictors.transpose(2, 0, 1))


def _without_plateaus(slopes: Array) -> Array:
    """Replace each zero with the slope before it, so that a flat top counts as one maximum."""
    last_sloped = np.maximum.accumulate(np.arange(slopes.shape[1]) * (slopes != 0), axis=1)
    return np.take_along_axis(slopes, last_sloped, axis=1)


def _crossings(x: Array) -> Array:
    return np.asarray(np.count_nonzero(x[:, :-1] * x[:, 1:] < 0, axis=1))
