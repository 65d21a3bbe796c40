"""The two baselines, as matrices (target's electrodes, given electrodes) that fill in a montage."""

import numpy as np
from numpy.polynomial.legendre import legval

from common.errors import InputError
from common.pipeline import Array
from region_pooling.montage import SAME_PLACE_DEGREES, Montage, listed
from region_pooling.positions import degrees_between

_NEIGHBOURS_WITHIN_DEGREES = 10
# Perrin et al. (1989), with the values that MNE uses.
_STIFFNESS = 4
_LEGENDRE_TERMS = 50
_REGULARISATION = 1e-5


def zero_filling(given: Montage, target: Montage) -> Array:
    if not (matrix := _matches(given, target)).any():
        raise InputError(
            f"No electrode among {listed(given)} is one of the {len(target)} that were trained on, "
            "so zero-filling would leave nothing. Use interpolation or region pooling."
        )
    return matrix


def interpolation(given: Montage, target: Montage) -> Array:
    """Build the matrix that keeps present electrodes, and gives the others a spherical spline."""
    matrix = _matches(given, target)
    if (is_absent := ~matrix.any(axis=1)).any():
        matrix[is_absent] = spherical_spline(given.positions, target.positions[is_absent])
    return matrix


def spherical_spline(known: Array, wanted: Array) -> Array:
    """Build the matrix that interpolates from the known positions to the wanted ones.

    The spline is V(r) = c₀ + Σ cᵢ g(r·rᵢ), where the cᵢ sum to zero and V meets the known voltages.
    """
    count = len(known)
    system = np.ones((count + 1, count + 1))
    system[:count, :count] = _g(known @ known.T) + _REGULARISATION * np.eye(count)
    system[count, count] = 0
    terms = np.column_stack([_g(wanted @ known.T), np.ones(len(wanted))])
    return np.asarray(np.linalg.solve(system, terms.T)[:count].T)


def _g(cosines: Array) -> Array:
    n = np.arange(1.0, _LEGENDRE_TERMS + 1)
    return np.asarray(
        legval(cosines, [0, *(2 * n + 1) / (n * (n + 1)) ** _STIFFNESS]) / (4 * np.pi)
    )


def _matches(given: Montage, target: Montage) -> Array:
    """Build the matrix of ones and zeros that pairs the target's electrodes with the given ones.

    Namesakes match. Of the rest, so do two close electrodes that are each other's nearest.
    """
    degrees = degrees_between(target.positions, given.positions)
    is_match = np.equal.outer(target.names, given.names) & (degrees < SAME_PLACE_DEGREES)
    degrees[is_match.any(axis=1)] = degrees[:, is_match.any(axis=0)] = np.inf
    is_nearest = (degrees == degrees.min(axis=0)) & (degrees == degrees.min(axis=1, keepdims=True))
    is_nearest &= (is_nearest.sum(axis=0) == 1) & (is_nearest.sum(axis=1, keepdims=True) == 1)
    return np.asarray(is_match | (is_nearest & (degrees < _NEIGHBOURS_WITHIN_DEGREES)), dtype=float)
