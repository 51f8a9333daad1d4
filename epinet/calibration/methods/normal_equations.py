"""Linear least squares for standard normal unknowns: each region's own, and shared ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from epinet.arrays import Array
from epinet.calibration.priors.normal_scores import NormalScores

_ITERATIONS = 8
# The first guess at a group's size counts as so many unknowns that the data determine.
_WEIGHT_OF_GUESS = 2
# Own and shared sizes grow by at most these factors. Many regions make any flaw of the model
# significant, and shared drifts would then grow without end, to cancel one another.
_MOST_FACTOR = (6, 2.5)


class NormalEquations:
    """The normal equations at one point, with each region's unknowns eliminated."""

    def __init__(self, own: Array, shared: Array) -> None:
        """From the weighted Jacobian of each kind of unknown, (regions, counts, unknowns)."""
        self.own, self.shared = own, shared
        precision = own.mT @ own + np.eye(own.shape[2])
        self.inverse = np.linalg.inv(precision)
        cross = own.mT @ shared
        self.coupling = self.inverse @ cross
        self.schur = (
            np.eye(shared.shape[2]) + _summed(shared, shared) - _summed(cross, self.coupling)
        )
        # Half the logarithm of the whole precision's determinant.
        self.volume = (np.linalg.slogdet(precision)[1].sum() + np.linalg.slogdet(self.schur)[1]) / 2

    def step(self, residuals: Array, pull: NormalScores) -> NormalScores:
        """For weighted residuals, and for the way from the point to the prior's centre."""
        own = self.own.mT @ residuals + pull.own
        shared = _summed(self.shared, residuals) + pull.shared - _summed(self.coupling, own)
        solved: Any = np.linalg.solve(self.schur, shared)
        return NormalScores(self.inverse @ own - self.coupling @ solved, solved)

    def change(self, step: NormalScores) -> Array:
        """What a step adds to the weighted predictions."""
        return self.own @ step.own + self.shared @ step.shared

    def variances(self) -> NormalScores:
        """Those of the unknowns given the counts, as one member. Before the counts each is 1."""
        shared: Any = np.linalg.inv(self.schur)
        own = np.einsum("rnn->rn", self.inverse) + np.vecdot(self.coupling @ shared, self.coupling)
        return NormalScores(own[..., None], np.diag(shared)[:, None])

    def overdispersion(self, residuals: Array, unknowns: list[int]) -> Array:
        """How much more the regions disagree on these shared unknowns than they should.

        It is the ratio of two variances of the change from leaving out one region: that found, by
        the jackknife (Quenouille 1956), and that which the model expects. The `residuals` are
        those at the optimum.
        """
        units = np.eye(len(self.schur))[:, unknowns]
        with_all = np.linalg.solve(self.schur, units)[unknowns].diagonal()
        found, expected = np.zeros((2, len(unknowns)))
        for own, shared, coupling, misses in zip(
            self.own, self.shared, self.coupling, residuals, strict=True
        ):
            precision = shared.T @ (shared - own @ coupling)
            without = np.linalg.solve(self.schur - precision, units)
            found += (without.T @ (shared.T @ misses[:, 0])) ** 2
            expected += without[unknowns].diagonal() - with_all
        return found / np.maximum(expected, 1e-12)


def _summed(left: Array, right: Array) -> Array:
    """The sum over regions of left's transpose times right."""
    return np.tensordot(left, right, ((0, 1), (0, 1)))


def likeliest_factors(
    equations: NormalEquations,
    residuals: Array,
    point: NormalScores,
    groups: Sequence[tuple[int, slice]],
    earlier: Array,
) -> Array:
    """For each group of unknowns, the factor on its prior sd that maximises the evidence.

    This is MacKay's (1992) iteration: a group's variance is its sum of squares, over the number of
    its unknowns that the data determine. A group lies among the own (0) or the shared (1)
    unknowns, and has been scaled by an `earlier` factor since its first guess.
    """
    data = residuals + equations.change(point)
    no_pull = NormalScores(0 * point.own, 0 * point.shared)
    scales = np.ones(point.own.shape[1]), np.ones(len(point.shared))
    factors = np.ones(len(groups))
    for _ in range(_ITERATIONS):
        scaled = NormalEquations(equations.own * scales[0], equations.shared * scales[1])
        means, variances = scaled.step(data, no_pull), scaled.variances()
        for n, (part, where) in enumerate(groups):
            squares = (means[part][..., where, :] ** 2).sum()
            determined = (1 - variances[part][..., where, :]).sum()
            guess = _WEIGHT_OF_GUESS / (earlier[n] * factors[n]) ** 2
            factors[n] *= np.sqrt((squares + guess) / (determined + _WEIGHT_OF_GUESS))
            factors[n] = min(factors[n], _MOST_FACTOR[part] / earlier[n])
            scales[part][where] = factors[n]
    return factors
