"""Several models' probabilities or numbers as one: a weighted mean, and perhaps a calibration."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from common.models.greedy import greedy_weights
from common.pipeline import Array

_FLOOR = 1e-3  # added before the logarithm, since a forest can give exactly zero
_STEPS, _QUANTILES = 500, 101
_LEAST_SLOPE = 0.05  # so that no calibration can turn the order of examples around


@dataclass(frozen=True)
class Blend:
    """A weighted mean of several models' probabilities, with an optional calibration.

    p = Σ weight × a member's p; then, if there are offsets, softmax(slope × log p + offsets).
    With `quantiles`, by member and class, each p is first replaced with its rank among those.
    """

    weights: tuple[float, ...] = (1.0,)
    slope: float = 1.0
    offsets: tuple[float, ...] = ()
    quantiles: tuple[tuple[tuple[float, ...], ...], ...] = ()

    def apply(self, members: Array) -> Array:
        """Blend probabilities shaped (members, examples, classes) into (examples, classes)."""
        if self.quantiles:
            members = np.array(list(map(_ranks, members, self.quantiles)))
        mean = np.tensordot(self.weights, members, 1)
        return softmax(self.slope * np.log(mean + _FLOOR) + self.offsets) if self.offsets else mean


@dataclass(frozen=True)
class Blending:
    """What a blend learns: weights, a selection of members or their ranks, and a calibration."""

    stacks: bool = False
    calibrates: bool = False
    selects: bool = False
    ranks: bool = False
    weights: tuple[float, ...] = ()  # if they have been chosen already

    @property
    def name(self) -> str:
        kinds = {"stack": self.stacks, "greedy": self.selects, "ranks": self.ranks}
        return next((name for name, is_set in kinds.items() if is_set), "mean")

    @property
    def learns(self) -> bool:
        return self.stacks or self.calibrates or self.selects or self.ranks

    def learn(self, members: Array, labels: Array, units: Array | None = None) -> Blend:
        """Learn a blend from out-of-fold predictions shaped (members, examples, classes).

        There may be no examples, and then the blend is the plain mean. `units` numbers the sets of
        examples that are independent of each other; by default each example is.
        """
        blend = Blend(self.weights or (1 / len(members),) * len(members))
        if self.ranks and len(labels):
            found = np.quantile(members, np.linspace(0, 1, _QUANTILES), axis=1).transpose(1, 2, 0)
            blend = replace(blend, quantiles=tuple(tuple(map(tuple, m)) for m in found.tolist()))
        if self.selects and len(labels):
            units = np.arange(len(labels)) if units is None else units
            blend = Blend(greedy_weights(members, labels, units))
        elif self.stacks and len(labels) and labels.dtype.kind == "f":
            blend = Blend(least_squares_weights(members[..., 0] - labels))
        elif self.stacks and len(labels):
            blend = Blend(mixture_weights(members[:, np.arange(len(labels)), labels]))
        if self.calibrates and len(labels):
            slope, *offsets = calibration(blend.apply(members), labels).tolist()
            blend = replace(blend, slope=slope, offsets=tuple(offsets))
        return blend


def _ranks(probabilities: Array, quantiles: Sequence[Sequence[float]]) -> Array:
    """Place each class's probabilities among its quantiles, with ties at their middle."""
    ranks = []
    for own, known in zip(probabilities.T, quantiles, strict=True):
        edges, levels = np.r_[0, known, 1], np.linspace(1e-6, 1, len(known) + 2)
        ranks.append(np.interp(own, edges, levels) + np.interp(-own, -edges[::-1], levels[::-1]))
    return np.asarray(np.transpose(ranks / np.sum(ranks, axis=0)))


def mixture_weights(likelihoods: Array) -> tuple[float, ...]:
    """The weights, summing to one, under which the true classes are likeliest.

    `likelihoods` is shaped (members, examples). They are found by expectation and maximisation.
    """
    weights = np.full(len(likelihoods), 1 / len(likelihoods))
    floored = likelihoods + _FLOOR
    for _ in range(_STEPS):
        weights *= floored @ (1 / (weights @ floored)) / floored.shape[1]
    return tuple(weights.tolist())


def least_squares_weights(errors: Array) -> tuple[float, ...]:
    """Find the weights, not negative and summing to one, whose blend of numbers errs the least.

    `errors` is shaped (members, examples). For w = u / Σu, the least ‖Eᵀw‖² is where
    ‖Eᵀu‖² + (Σu − 1)² is least, which is a problem of non-negative least squares.
    """
    from scipy.optimize import nnls

    scaled = errors.T / (np.linalg.norm(errors, axis=1).mean() or 1)
    found, _ = nnls(np.vstack([scaled, np.ones(len(errors))]), np.r_[np.zeros(len(scaled)), 1])
    return tuple((found / found.sum()).tolist())


def calibration(probabilities: Array, labels: Array) -> Array:
    """The likeliest slope and offsets, under a standard normal prior about 1 and 0."""
    from scipy.optimize import minimize

    logs, truth = np.log(probabilities + _FLOOR), np.eye(probabilities.shape[1])[labels]
    start = np.r_[1, np.zeros(probabilities.shape[1])]

    def loss_and_gradient(values: Array) -> tuple[float, Array]:
        calibrated = softmax(values[0] * logs + values[1:])
        errors, change = calibrated - truth, values - start
        loss = (
            -np.log((calibrated * truth).sum(axis=1).clip(min=1e-300)).sum() + change @ change / 2
        )
        return loss, np.r_[(errors * logs).sum(), errors.sum(axis=0)] + change

    bounds = [(_LEAST_SLOPE, None), *[(None, None)] * probabilities.shape[1]]
    return np.asarray(minimize(loss_and_gradient, start, jac=True, bounds=bounds).x)


def softmax(logits: Array) -> Array:
    powers = np.exp(logits - logits.max(axis=1, keepdims=True))
    return np.asarray(powers / powers.sum(axis=1, keepdims=True))
