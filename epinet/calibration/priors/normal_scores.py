"""A scenario's uncertain values as normal scores, which can be moved without leaving their range.

A value's score is the standard normal number of the same rank in its prior distribution.
"""

import copy
from collections.abc import Container, Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np
import scipy

from epinet.arrays import Array, Indices
from epinet.scenario.ensemble import Draws, Ensemble, distribution_law, draw_members
from epinet.scenario.laws import Law

_GRID = np.linspace(-8, 8, 1601)
# With fewer members than this for each value, their covariances are mostly chance.
MEMBERS_PER_VALUE = 4


class NormalScores(NamedTuple):
    """The members' scores: (regions, values, members), and (values, members) for shared values."""

    own: Array
    shared: Array

    def flat(self) -> Array:
        return np.vstack([self.own.reshape(-1, self.own.shape[-1]), self.shared])

    def like(self, flat: Array) -> "NormalScores":
        split = len(flat) - len(self.shared)
        return NormalScores(flat[:split].reshape(self.own.shape), flat[split:])


class _Unknown(NamedTuple):
    """One uncertain parameter or compartment. `table` has its values along `_GRID`, by row."""

    name: str
    is_factor: bool
    table: Array

    def values(self, scores: Array) -> Array:
        position = (np.clip(scores, -8, 7.999) - _GRID[0]) / (_GRID[1] - _GRID[0])
        below = position.astype(np.intp)
        cells = below + len(_GRID) * np.arange(len(self.table))[:, None]
        low = self.table.take(cells)
        return low + (position - below) * (self.table.take(cells + 1) - low)


class Prior:
    """`scores` are those of the ensemble's own draws, but for any that are not to be fitted."""

    def __init__(self, ensemble: Ensemble | None, ids: Sequence[str]) -> None:
        self.draws = draw_members(ensemble, ids)
        # Samples say which values there are, but not how likely any other would be.
        self.has_density = not (ensemble and ensemble.samples)
        self.biases = {n: each.bias for n, each in ensemble.draw.items()} if ensemble else {}
        drawn = list(_unknowns(ensemble, self.draws)) if ensemble else []
        unfitted = {n for n, each in ensemble.draw.items() if not each.fitted} if ensemble else ()
        found = [(unknown, scores) for unknown, scores in drawn if unknown.name not in unfitted]
        # The member whose unfitted values are nearest to their medians.
        offsets = (abs(scores).sum(axis=0) for unknown, scores in drawn if unknown.name in unfitted)
        self.typical_member = int(np.argmin(sum(offsets, np.zeros(len(self.draws)))))
        own = [(unknown, scores) for unknown, scores in found if len(scores) == len(ids) > 1]
        shared = [(unknown, scores) for unknown, scores in found if len(scores) == 1]
        self._own = [unknown for unknown, _ in own]
        self._shared = [unknown for unknown, _ in shared]
        members = len(self.draws)
        self.scores = NormalScores(
            np.reshape([scores for _, scores in own], (len(own), len(ids), members)).swapaxes(0, 1),
            np.reshape([scores for _, scores in shared], (len(shared), members)),
        )

    @property
    def names(self) -> tuple[list[str], list[str]]:
        """Those of the regions' own values and of the shared ones, in the order of `scores`."""
        return [each.name for each in self._own], [each.name for each in self._shared]

    @property
    def has_few_values(self) -> bool:
        values, members = self.scores.flat().shape
        return values * MEMBERS_PER_VALUE <= members

    def fixed_at(self, scores: NormalScores, names: Container[str]) -> "Prior":
        """A prior in which each member keeps these values as they are at its `scores`."""
        fixed = copy.copy(self)
        own = [n for n, unknown in enumerate(self._own) if unknown.name not in names]
        shared = [n for n, unknown in enumerate(self._shared) if unknown.name not in names]
        fixed._own, fixed._shared = [self._own[n] for n in own], [self._shared[n] for n in shared]
        fixed.scores = NormalScores(self.scores.own[:, own], self.scores.shared[shared])
        fixed.draws = self.draws_at(scores)
        fixed.draws = fixed.draws_at(fixed.scores)
        return fixed

    def draws_at(self, scores: NormalScores, members: Indices | None = None) -> Draws:
        """All else is as these `members` drew it; by default there is a score for every one."""
        draws = self.draws if members is None else self.draws[members]
        factors, values = dict(draws.factors), dict(draws.values)
        for unknown, own in (
            *zip(self._own, scores.own.swapaxes(0, 1), strict=True),
            *zip(self._shared, scores.shared[:, None], strict=True),
        ):
            if unknown.is_factor:
                factors[unknown.name] = unknown.values(own)
            else:
                values[unknown.name] = unknown.values(own)
        return attrs.evolve(draws, factors=factors, values=values)


def _unknowns(ensemble: Ensemble, draws: Draws) -> Iterator[tuple[_Unknown, Array]]:
    varied = Law("uniform", (), 1 - ensemble.spread, 2 * ensemble.spread)
    laws: dict[str, Law] = dict.fromkeys(ensemble.vary if ensemble.spread else (), varied)
    laws |= {name: distribution_law(distribution) for name, distribution in ensemble.draw.items()}
    for is_factor, drawn in ((True, draws.factors), (False, draws.values)):
        for name, values in drawn.items():
            if law := laws.get(name):
                tail = scipy.special.ndtr(-abs(_GRID))
                table = np.where(_GRID < 0, law.ppf(tail), law.isf(tail))[None]
                scores = np.clip(scipy.special.ndtri(law.cdf(values)), -8, 8)
            else:
                values = values[:1] if (values == values[0]).all() else values
                ranked = rank_scores(values.shape[1])
                table = np.array([np.interp(_GRID, ranked, row) for row in np.sort(values)])
                scores = ranked[np.argsort(np.argsort(values))]
            yield _Unknown(name, is_factor, table), scores


def rank_scores(count: int) -> Array:
    """The scores of so many values, from the lowest to the highest."""
    return scipy.special.ndtri((np.arange(count) + 0.5) / count)
