"""A Gaussian mixture with diagonal covariances, and its adaptation to a sequence."""

from typing import NamedTuple

import numpy as np

from common.pipeline import Array

VARIANCE_FLOOR = 1e-3
MOST_STEPS = 100
_SETTLED = 1e-3  # gain in the mean log-likelihood
_BLOCK_ROWS = 4096


class Mixture(NamedTuple):
    """A Gaussian mixture with diagonal covariances: its weights, means and standard deviations."""

    weights: Array  # (components,)
    means: Array  # (components, dimensions)
    deviations: Array  # the same


def fit_mixture(x: Array, start: Array, components: int) -> Mixture:
    """Fit a mixture by expectation–maximisation, starting from each row's cluster.

    scikit-learn's would add to the variances where the method puts a floor under them.
    """
    moments = _with_moments(x)
    mixture, previous = _maximised(np.eye(components)[start].T @ moments), -np.inf
    for _ in range(MOST_STEPS):
        statistics, likelihood = np.zeros((components, moments.shape[1])), 0.0
        coefficients = _coefficients(mixture)
        for at in range(0, len(x), _BLOCK_ROWS):
            block = moments[at : at + _BLOCK_ROWS]
            gamma, log_likelihoods = _posterior(coefficients @ block.T)
            statistics += gamma @ block
            likelihood += log_likelihoods.sum() / len(x)
        mixture = _maximised(statistics)
        if likelihood - previous < _SETTLED:
            break
        previous = likelihood
    return mixture


def responsibilities(mixture: Mixture, x: Array) -> Array:
    """Return each component's posterior probability for each row, shaped (rows, components)."""
    return _posterior(_coefficients(mixture) @ _with_moments(x).T)[0].T


def adapted_means(mixture: Mixture, sequences: Array, relevance: float) -> Array:
    """Adapt the means to each sequence by MAP, in one pass: (Σ γ x + r m) / (Σ γ + r).

    The input is shaped (sequences, epochs, dimensions) and the output
    (sequences, components, dimensions).
    """
    gamma = responsibilities(mixture, sequences.reshape(-1, sequences.shape[-1]))
    gamma = gamma.reshape(*sequences.shape[:2], -1).swapaxes(1, 2)
    counts = gamma.sum(axis=2, keepdims=True)
    pull = gamma @ sequences - counts * mixture.means
    return np.asarray(mixture.means + pull / np.maximum(counts + relevance, np.finfo(float).tiny))


def supervectors(mixture: Mixture, means: Array) -> Array:
    """Join √w m / s, component after component, so that a dot product is Campbell's kernel."""
    scaled = np.sqrt(mixture.weights)[:, np.newaxis] * means / mixture.deviations
    return np.asarray(scaled.reshape(len(means), -1))


def _with_moments(x: Array) -> Array:
    """Expand each row to [1, x, x²].

    Log densities are linear in these, and so are the statistics of a step.
    """
    return np.column_stack([np.ones(len(x)), x, x * x])


def _coefficients(mixture: Mixture) -> Array:
    weights, means, deviations = mixture
    precisions = deviations**-2
    normalisers = (means**2 * precisions + np.log(2 * np.pi / precisions)).sum(axis=1)
    return np.column_stack([np.log(weights) - normalisers / 2, means * precisions, -precisions / 2])


def _posterior(log_densities: Array) -> tuple[Array, Array]:
    """Turn weighted log densities (components, rows) into responsibilities and log likelihoods."""
    highest = log_densities.max(axis=0)
    densities = np.exp(log_densities - highest)
    totals = densities.sum(axis=0)
    return densities / totals, highest + np.log(totals)


def _maximised(statistics: Array) -> Mixture:
    counts = np.maximum(statistics[:, :1], 1e-12)
    means, squares = np.hsplit(statistics[:, 1:] / counts, 2)
    variances = np.maximum(squares - means**2, VARIANCE_FLOOR)
    return Mixture(counts[:, 0] / counts.sum(), means, np.sqrt(variances))
