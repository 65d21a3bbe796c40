"""Draws of whole groups or whole targets, and what they say about a difference."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from common.pipeline import Array
from common.results.held_out import ScoredRows

DRAWS = 1000
CONFIDENCE = 0.95
ENOUGH_TARGETS = 5


@dataclass(frozen=True)
class Resampling:
    """The bootstrap's weights for groups and targets, the same for all cells.

    The first row is the data as it is, and each other row is a draw.

    unit: what is drawn: `groups` within each target, whole `targets`, or `nothing` if too few.
    """

    unit: str
    group_weights: list[Array]  # for each target, (draws or 1, groups)
    target_weights: Array  # (draws or 1, targets)
    degrees_of_freedom: int

    def mean(self, scores_by_target: Sequence[Array]) -> Array:
        """Average over the targets, as observed and in each draw. Undefined scores drop out."""
        scores = np.column_stack(scores_by_target)
        weights = self.target_weights * ~np.isnan(scores)
        with np.errstate(invalid="ignore"):
            return np.asarray((np.nan_to_num(scores) * weights).sum(1) / weights.sum(1))

    def interval(self, draws: Array, lowest: float) -> tuple[Array, Array]:
        """Find the confidence interval of scores from `lowest` to 1, shaped (cells, 1 + draws).

        It is Student's interval on the logit scale, since a score near a bound errs lopsidedly.
        A score without a lower bound gets the plain one.
        """
        from scipy.special import betaincinv, expit, logit, stdtrit

        t = stdtrit(self.degrees_of_freedom, (1 + CONFIDENCE) / 2)
        if lowest == -np.inf:
            return draws[:, 0] - t * _standard_error(draws), draws[:, 0] + t * _standard_error(
                draws
            )
        span = 1 - lowest
        share = np.clip((draws[:, 0] - lowest) / span, 1e-12, 1 - 1e-12)
        error = _standard_error(draws) / span / (share * (1 - share))
        margin = t * error
        low, high = (lowest + span * expit(logit(share) + side * margin) for side in (-1, 1))
        # If every unit scores the same, so does every draw. The exact binomial interval for that
        # many units then says how little they prove.
        units, is_flat = self.degrees_of_freedom + 1, _standard_error(draws) < 1e-12
        hits, tail = units * share, (1 - CONFIDENCE) / 2
        low = np.where(is_flat, lowest + span * betaincinv(hits, units - hits + 1, tail), low)
        high = np.where(is_flat, lowest + span * betaincinv(hits + 1, units - hits, 1 - tail), high)
        return np.minimum(low, draws[:, 0]), np.maximum(high, draws[:, 0])

    def p_values(self, differences: Array) -> Array:
        """Test paired differences shaped (cells, 1 + draws), two-sided and not yet corrected."""
        from scipy.special import stdtr

        t = np.abs(differences[:, 0]) / np.maximum(_standard_error(differences), 1e-12)
        return np.asarray(2 * stdtr(self.degrees_of_freedom, -t))


def resampling_for(targets: Sequence[ScoredRows]) -> Resampling:
    """Draw whole targets where there are enough, or else whole groups within each target."""
    rng = np.random.default_rng(0)
    strata = [_held_out_strata(rows) for rows in targets]
    fewest = [min(map(len, each)) for each in strata]
    if len(targets) < ENOUGH_TARGETS and min(fewest) > 1:
        weights = [_draw(len(t.group_names), s, rng) for t, s in zip(targets, strata, strict=True)]
        return Resampling("groups", weights, np.ones((1, len(targets))), sum(n - 1 for n in fewest))
    as_observed = [np.ones((1, len(rows.group_names))) for rows in targets]
    if len(targets) == 1:
        return Resampling("nothing", as_observed, np.ones((1, 1)), 0)
    weights_of_targets = _draw(len(targets), [np.arange(len(targets))], rng)
    return Resampling("targets", as_observed, weights_of_targets, len(targets) - 1)


def _held_out_strata(rows: ScoredRows) -> list[Array]:
    groups = np.unique(rows.groups)
    kinds = np.array(rows.strata)[groups]
    return [groups[kinds == kind] for kind in np.unique(kinds)]


def _draw(size: int, strata: Sequence[Array], rng: np.random.Generator) -> Array:
    """Draw by Rao and Wu's bootstrap. Drawing n of n units would understate a few's variance."""
    weights = np.ones((1 + DRAWS, size))
    for units in strata:
        n = len(units)
        weights[1:, units] = rng.multinomial(n - 1, np.full(n, 1 / n), DRAWS) * n / (n - 1)
    return weights


def _standard_error(draws: Array) -> Array:
    return np.asarray(np.ma.masked_invalid(draws[:, 1:]).std(axis=1).filled(np.nan))
