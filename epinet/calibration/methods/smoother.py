"""The posterior of constant values, where they decide a member's whole run.

Kalman updates, each with a share of the evidence and a fresh run from day 0, bring the members
from a wide prior to the data. Markov chain moves under the exact likelihood then remove the error
of those updates.
"""

from collections.abc import Callable

import numpy as np

from epinet.calibration.methods.kalman import Evidence, updated
from epinet.calibration.methods.mcmc import Chains
from epinet.calibration.prior import Prior, Scores
from epinet.config.arrays import Array

# Runs the members through all the data, and gives the evidence of each division into areas.
Simulate = Callable[[Scores], list[Evidence]]
# With fewer members than this for each value, their covariances are mostly chance.
MEMBERS_PER_VALUE = 4
_MOST_ROUNDS = 40


def has_few_values(prior: Prior) -> bool:
    values, members = prior.scores.flat().shape
    return values * MEMBERS_PER_VALUE <= members


def tempered(prior: Prior, simulate: Simulate, random: np.random.Generator) -> Scores:
    scores = prior.scores
    taken = 0.0
    while taken < 1:
        divisions = simulate(scores)
        # The second bound ends it soon, however far the model stays from the data.
        weight = min(max(_safe_weight(divisions), taken / 2, 1e-9), 1 - taken)
        for n, evidence in enumerate(divisions):
            evidence = simulate(scores)[n] if n else evidence
            if has_few_values(prior):
                flat = scores.flat()
                moved = updated(flat[None], flat[:0], evidence.pooled(), random, weight)[0]
                scores = scores.like(moved[0])
            else:
                scores = Scores(*updated(*scores, evidence, random, weight))
        taken += weight + 1e-12
    return scores


def _safe_weight(divisions: list[Evidence]) -> float:
    """The share of the evidence at which the members miss the data by about its noise."""
    squares = 0.0
    counts = 0
    for evidence in divisions:
        predicted, observed, variance = evidence.as_logarithms()
        squares += np.nansum(((observed[..., None] - predicted) ** 2).mean(axis=2) / variance)
        counts += int(np.count_nonzero(~np.isnan(observed)))
    return min(counts / max(squares, 1e-300), 0.25)


def sampled(scores: Scores, simulate: Simulate, random: np.random.Generator) -> tuple[Scores, bool]:
    """The scores after Markov chain moves, and whether those were enough to forget the start."""

    def log_posterior(flat: Array) -> Array:
        likelihood = sum(map(_log_likelihood, simulate(scores.like(flat))))
        return likelihood - (flat**2).sum(axis=0) / 2

    chains = Chains(scores.flat(), log_posterior, random)
    has_mixed = any(chains.run_a_round() for _ in range(_MOST_ROUNDS))
    return scores.like(chains.points), has_mixed


def _log_likelihood(evidence: Evidence) -> Array:
    """Of negative binomial counts, for each member, without the terms that all members share."""
    is_known = ~np.isnan(evidence.counts)
    counts = evidence.counts[is_known][:, None]
    means = evidence.means[is_known] + 1e-9
    excess = np.maximum(evidence.noise[is_known][:, None] ** 2, 1e-12)  # Poisson in the limit.
    return (counts * np.log(means) - (counts + 1 / excess) * np.log1p(excess * means)).sum(axis=0)
