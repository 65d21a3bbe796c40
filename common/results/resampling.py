"""Draws of whole groups or whole targets, and what they say about a difference."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from common.pipeline import Array
from common.results.held_out import ScoredRows

DRAWS = 1000
CONFIDENCE = 0.95
ENOUGH_TARGETS = 5
_LEEWAY = 1.5  # for the chance spread of a ratio of variances
_UNSEEN = 0.5  # units at a bound of the score, for which an interval allows


@dataclass(frozen=True)
class Resampling:
    """The bootstrap's weights for groups and targets, the same for all cells.

    The first row is the data as it is. The next `DRAWS` rows are the draws, and the last as many
    are the units that each draw has left out.

    unit: what is drawn: `groups` within each target, whole `targets`, or `nothing` if too few.
    """

    unit: str
    group_weights: list[Array]  # for each target, (rows or 1, groups)
    target_weights: Array  # (rows or 1, targets)
    degrees_of_freedom: int

    def mean(self, scores_by_target: Sequence[Array]) -> Array:
        """Average over the targets, as observed and in each draw. Undefined scores drop out."""
        scores = np.column_stack(scores_by_target)
        weights = self.target_weights * ~np.isnan(scores)
        with np.errstate(invalid="ignore"):
            return np.asarray((np.nan_to_num(scores) * weights).sum(1) / weights.sum(1))

    def interval(self, draws: Array, lowest: float, highest: float) -> tuple[Array, Array]:
        """Find the confidence interval of scores from `lowest` to `highest`, shaped (cells, rows).

        Student's interval is too short where a few units fail badly, since a small sample often has
        none of those. So each limit also allows for half a unit more that lies at the bound. For
        units that score either 0 or 1, that gives Jeffreys' interval. A score that lacks a bound
        gets Student's alone.
        """
        from scipy.special import stdtrit

        score, error = draws[:, 0], standard_error(draws)
        margin = stdtrit(self.degrees_of_freedom, (1 + CONFIDENCE) / 2) * error
        if highest - lowest == np.inf:
            return (score - margin).clip(lowest), (score + margin).clip(max=highest)
        span, units = highest - lowest, self.degrees_of_freedom + 1
        share = ((score - lowest) / span).clip(0, 1)
        low = lowest + span * _lower_limit(share, error / span, units)
        high = highest - span * _lower_limit(1 - share, error / span, units)
        return (
            np.minimum(low, score - margin).clip(lowest),
            np.maximum(high, score + margin).clip(max=highest),
        )

    def p_values(self, differences: Array, least_error: float = 1e-12) -> Array:
        """Test paired differences shaped (cells, rows), two-sided and not yet corrected."""
        from scipy.special import stdtr

        t = np.abs(differences[:, 0]) / np.maximum(standard_error(differences), least_error)
        return np.asarray(2 * stdtr(self.degrees_of_freedom, -t))

    def optimism(self, draws: Array, leader: int, shared_luck: float = 0.0) -> float:
        """Estimate by how much the leader's score is too high for having been picked.

        In each draw, the best cell is picked on the units that were drawn and scored on the others
        (Tsamardinos, Greasidou and Borboudakis, 2018). A score such as the median differs on a few
        units from that on all, so each cell's left-out scores are first centred on its own score.

        A budget may have ended before the cells that seem better than the leader were finished. The
        draws then pick the cell at the leader's place, and not the best.
        """
        wider, scores = self.widening(draws, shared_luck), draws[:, :1]
        drawn = np.nan_to_num(scores + wider * (draws[:, 1 : 1 + DRAWS] - scores), nan=-np.inf)
        known = np.ma.masked_invalid(draws[:, 1 + DRAWS :])
        centred = scores + wider * (known - known.mean(axis=1, keepdims=True))
        at_place = np.sort(drawn, axis=0)[-1 - np.count_nonzero(scores > scores[leader] + 1e-12)]
        with np.errstate(invalid="ignore"):  # a draw may have no score at all
            picked = np.ma.masked_where(abs(drawn - at_place) > 1e-12, centred).mean(axis=0)
        return max(0.0, float(draws[leader, 0] - picked.mean())) if picked.count() else math.nan

    def widening(self, draws: Array, shared_luck: float) -> float:
        """Find by what factor the draws understate the luck in the cells' differences.

        In a cross-validation each two groups judge each other, so a model that fits their noise is
        lucky on both. Without any signal, the scores of n groups then vary 2 (n − 1) / (n − 2)
        times as much as the draws show. `shared_luck` says how far that applies, from 0 to 1. No
        more is assumed than the cells do differ.
        """
        known = np.ma.masked_invalid(draws[:, : 1 + DRAWS])
        apart = known - known.mean(axis=0)
        if self.unit != "groups" or not (seen := apart[:, 1:].var(axis=1).mean()) > 0:
            return 1.0
        groups = np.mean([weights.shape[1] for weights in self.group_weights])
        most = _LEEWAY * 2 * (groups - 1) / max(groups - 2, 0.5)
        return math.sqrt(1 + shared_luck * (np.clip((apart[:, 0] ** 2).mean() / seen, 1, most) - 1))


def _lower_limit(share: Array, error: Array, units: int) -> Array:
    """Bound a mean between 0 and 1 from below, with some unseen units at 0 among those seen.

    Under Rubin's Bayesian bootstrap, such a mean has nearly a beta distribution.
    """
    from scipy.special import betaincinv

    total = units + _UNSEEN
    mean = (units * share / total).clip(1e-12)
    spread = (units * ((units - 1) * error**2 + (share - mean) ** 2) + _UNSEEN * mean**2) / total
    weight = np.maximum(mean * (1 - mean) * (total + 1) / spread - 1, total)
    return np.asarray(betaincinv(mean * weight, (1 - mean) * weight, (1 - CONFIDENCE) / 2))


def resampling_for(targets: Sequence[ScoredRows], *, by_class: bool = True) -> Resampling:
    """Draw whole targets where there are enough, or else whole groups within each target.

    Groups that have one class each are drawn within their classes, and the rarest class decides the
    degrees of freedom.
    """
    rng = np.random.default_rng(0)
    strata = [_held_out_strata(rows) for rows in targets]
    if len(targets) < ENOUGH_TARGETS and min(len(own) for each in strata for own in each) > 1:
        strata = list(map(_within_classes, targets, strata)) if by_class else strata
        fewest = [max(2, min(map(len, each))) for each in strata]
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


def _within_classes(rows: ScoredRows, strata: list[Array]) -> list[Array]:
    if (classes := rows.group_classes) is None:
        return strata
    return [own[classes[own] == each] for own in strata for each in np.unique(classes[own])]


def _draw(size: int, strata: Sequence[Array], rng: np.random.Generator) -> Array:
    """Draw by Rao and Wu's bootstrap. Drawing n of n units would understate a few's variance."""
    weights = np.ones((1 + 2 * DRAWS, size))
    for units in (each for each in strata if len(each) > 1):
        n = len(units)
        counts = rng.multinomial(n - 1, np.full(n, 1 / n), DRAWS)
        left_out = (counts == 0) / (counts == 0).mean(axis=1, keepdims=True)
        weights[1:, units] = np.vstack([counts * n / (n - 1), left_out])
    return weights


def standard_error(draws: Array) -> Array:
    return np.asarray(np.ma.masked_invalid(draws[:, 1 : 1 + DRAWS]).std(axis=1).filled(np.nan))
