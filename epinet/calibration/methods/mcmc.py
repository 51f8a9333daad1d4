"""Markov chain Monte Carlo under the exact likelihood, with a chain for each member.

The chains start from the smoother's members, and remove its error. The proposal is a
t-preconditioned Crank-Nicolson step (Grumitt et al. 2024). It leaves a Student
distribution around the other members unchanged, so it goes far where the posterior is nearly
normal, and shortens its step where it is not.
"""

from collections.abc import Callable

import numpy as np

from epinet.arrays import Array
from epinet.calibration.methods.interface import Inference, MethodName, Posterior
from epinet.calibration.methods.kalman import Evidence
from epinet.calibration.methods.smoother import smoothed_scores

_MOST_ROUNDS = 40
_MOVES_A_ROUND = 10
_DEGREES_OF_FREEDOM = 8
_ACCEPTANCE = 0.3
# The chains have decorrelated once no value has a higher correlation with its earlier self. They
# have mixed once their density has stopped rising, and they have then decorrelated twice.
_DECORRELATED = 0.25


def posterior(inference: Inference) -> Posterior:
    start = smoothed_scores(inference)

    def log_posterior(flat: Array) -> Array:
        likelihood = sum(map(_log_likelihood, inference.simulate(start.like(flat))))
        return likelihood - (flat**2).sum(axis=0) / 2

    chains = Chains(start.flat(), log_posterior, inference.random)
    has_mixed = any(chains.run_a_round() for _ in range(_MOST_ROUNDS))
    method = MethodName.CHAINS if has_mixed else MethodName.UNMIXED_CHAINS
    return inference.posterior_at(start.like(chains.points), method)


def _log_likelihood(evidence: Evidence) -> Array:
    """Of negative binomial counts, for each member, without the terms that all members share."""
    is_known = ~np.isnan(evidence.counts)
    counts = evidence.counts[is_known][:, None]
    means = evidence.means[is_known] + 1e-9
    excess = np.maximum(evidence.noise[is_known][:, None] ** 2, 1e-12)  # Poisson in the limit.
    return (counts * np.log(means) - (counts + 1 / excess) * np.log1p(excess * means)).sum(axis=0)


class Chains:
    """`points` are (values, members), and `log_density` gives (members,) for such."""

    def __init__(
        self, points: Array, log_density: Callable[[Array], Array], random: np.random.Generator
    ) -> None:
        self.points = points
        self.log_density = log_density
        self.random = random
        self.densities = log_density(points)
        self.step = 0.5
        self._count_from_here(0)

    def run_a_round(self) -> bool:
        """Make some moves, and say whether the chains have now mixed."""
        members = self.points.shape[1]
        self._restart_outliers()
        before = self.densities
        for _ in range(_MOVES_A_ROUND):
            self._move()
        rise = self.densities - before
        if rise.mean() > 3 * rise.std() / np.sqrt(members):  # They are still climbing.
            self._count_from_here(0)
        correlations = (_standardised(self.earlier) * _standardised(self.points)).mean(axis=1)
        if correlations.max() < _DECORRELATED + 1 / np.sqrt(members):
            self._count_from_here(self.times_decorrelated + 1)
        return self.times_decorrelated == 2

    def _count_from_here(self, times_decorrelated: int) -> None:
        self.earlier = self.points
        self.times_decorrelated = times_decorrelated

    def _restart_outliers(self) -> None:
        """Members far too unlikely to belong to the posterior start again from others."""
        lowest = np.median(self.densities) - 3 * np.sqrt(len(self.points)) - 10
        is_outlier = self.densities < lowest
        if is_outlier.any():
            source = np.arange(len(is_outlier))
            source[is_outlier] = self.random.choice(source[~is_outlier], is_outlier.sum())
            self.points = self.points[:, source]
            self._count_from_here(0)
            self.densities = self.densities[source]

    def _move(self) -> None:
        members = self.points.shape[1]
        # One member in five jumps anywhere, which lets it cross between modes.
        is_jump = self.random.random(members) < 0.2
        steps = np.minimum(self.step * self.random.lognormal(0, 0.5, members), 1)
        steps[is_jump] = 1
        proposed = np.empty_like(self.points)
        correction = np.empty(members)
        halves = np.array_split(self.random.permutation(members), 2)
        for half, others in (halves, halves[::-1]):
            proposed[:, half], correction[half] = self._proposal(
                self.points[:, half], self.points[:, others], steps[half]
            )
        densities = self.log_density(proposed)
        chance = -self.random.exponential(size=members)
        is_taken = chance < densities - self.densities + correction
        self.points = np.where(is_taken, proposed, self.points)
        self.densities = np.where(is_taken, densities, self.densities)
        self.step = min(self.step * np.exp(is_taken[~is_jump].mean() - _ACCEPTANCE), 2)

    def _proposal(self, points: Array, others: Array, steps: Array) -> tuple[Array, Array]:
        """New points, and the logarithm of the ratio of the proposal's densities."""
        values = len(points)
        centre = others.mean(axis=1, keepdims=True)
        covariance = np.atleast_2d(np.cov(others))
        covariance += np.diag(1e-9 * np.diag(covariance) + 1e-20)
        root = np.linalg.cholesky(covariance)
        old = np.linalg.solve(root, points - centre)
        power = (values + _DEGREES_OF_FREEDOM) / 2
        distance = _DEGREES_OF_FREEDOM + (old**2).sum(axis=0)
        spread = self.random.gamma(power, 2 / distance) ** -0.5
        new = np.sqrt(1 - steps**2) * old + steps * spread * self.random.standard_normal(old.shape)
        return centre + root @ new, power * np.log(
            (_DEGREES_OF_FREEDOM + (new**2).sum(axis=0)) / distance
        )


def _standardised(points: Array) -> Array:
    centred = points - points.mean(axis=1, keepdims=True)
    return centred / np.maximum(centred.std(axis=1, keepdims=True), 1e-300)
