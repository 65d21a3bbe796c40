"""Statistics of many time series at once, along the last axis."""

import numpy as np

from common.pipeline import Array

FLOOR = 1e-12  # of denominators, and of powers before their logarithm


def hjorth(x: Array) -> tuple[Array, Array, Array]:
    """Compute Hjorth's (1970) activity, mobility and complexity, with time counted in samples."""
    slopes = np.diff(x)
    activity, of_slopes, of_bends = map(variance, (x, slopes, np.diff(slopes)))
    mobility = np.sqrt(ratio(of_slopes, activity))
    return activity, mobility, ratio(np.sqrt(ratio(of_bends, of_slopes)), mobility)


def curve_length(x: Array) -> Array:
    return np.asarray(np.abs(np.diff(x)).sum(axis=-1))


def periodogram(x: Array) -> Array:
    """Compute each bin's one-sided power, with the mean removed and a Hann window."""
    samples = x.shape[-1]
    taper = np.hanning(samples + 1)[:-1] if samples > 1 else np.ones(1)
    spectrum = np.fft.rfft((x - x.mean(axis=-1, keepdims=True)) * taper)
    return np.asarray((spectrum.real**2 + spectrum.imag**2) * 2 / (samples * (taper**2).sum()))


def floored_log10(powers: Array) -> Array:
    return np.asarray(np.log10(np.maximum(powers, FLOOR)))


def dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("...i,...i->...", a, b))


def mean_product(a: Array, b: Array) -> Array:
    return np.asarray(dot(a, b) / a.shape[-1])


def variance(x: Array) -> Array:
    centred = x - x.mean(axis=-1, keepdims=True)
    return mean_product(centred, centred)


def ratio(numerator: Array, denominator: Array) -> Array:
    return np.asarray(numerator / np.maximum(denominator, FLOOR))


def shares(values: Array) -> Array:
    return ratio(values, values.sum(axis=-1, keepdims=True))


def entropy(probabilities: Array) -> Array:
    """Compute the entropy in nats, with 0 log 0 = 0."""
    return -dot(probabilities, np.log(np.where(probabilities > 0, probabilities, 1)))
