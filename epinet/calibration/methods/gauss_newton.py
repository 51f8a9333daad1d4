"""Members that follow all the data, by Gauss-Newton over the whole period (weak-constraint 4D-Var).

The unknowns are standard normal: the prior's scores, and each drift's values every few days. They
are fitted to the counts of all regions jointly, so a shared value learns from the contrasts between
regions. Each member is then fitted to its own draw of the prior and of the noise, which is
randomised maximum likelihood (Oliver, He and Reynolds 1996).

A region's unknowns are taken to act on its own counts alone. So one block of finite differences
gives the whole Jacobian, and a Schur complement solves for the shared unknowns in linear time.
Travel makes that Jacobian approximate, but the misfit is always that of the true model.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np

from epinet.calibration.methods.interface import Inference, Tracker, Watcher, evidence_of
from epinet.calibration.methods.kalman import HUBER, Evidence, log_variance
from epinet.calibration.observations import Observations
from epinet.calibration.priors.scores import NormalScores
from epinet.config import limits
from epinet.config.arrays import Array
from epinet.execution.blocks import backend_for, in_blocks
from epinet.scenario.ensemble import OWN_DRIFT, SHARED_DRIFT, Draws, Drift, DriftPath

# The data are taken in by stages, each twice as long as the last, so no step starts far from them.
_FIRST_STAGE = 28
_MOST_ITERATIONS = 8
_DIFFERENCE = 0.02
_STEP_LENGTHS = np.array([0, 1, 0.6, 0.3, 0.1, 0.02])
# A drift's values are so many to its time scale, and at most so many days apart. The shared part
# needs more, since all regions' counts together show it in more detail.
_SPACING = {OWN_DRIFT: (3, 14), SHARED_DRIFT: (6, 7)}
# About so many times are the data run through, and so many copies of the Jacobian held at once.
_USUAL_PASSES = 25
_COPIES = 4


def with_known_drift(scenario: Any) -> Any:
    """A scenario or setup without its random drift, for members that bring their own paths."""
    drift = {n: attrs.evolve(d, sd=0, shared=0) for n, d in scenario.drift.items() if d.start}
    return attrs.evolve(scenario, drift=drift)


class _Knots(NamedTuple):
    """One part of a drift on some `days`. `root` turns standard normal numbers into its values."""

    key: tuple[str, str]
    days: Array
    root: Array


def _knots(drifts: dict[str, Drift], part: str, origin: int) -> Iterator[_Knots]:
    for name, drift in drifts.items():
        if sd := (drift.sd if part == OWN_DRIFT else drift.shared):
            density, most = _SPACING[part]
            spacing = np.clip(drift.days / density, 2, most)
            days = np.linspace(0, origin, math.ceil(origin / spacing) + 1)
            correlation = np.exp(-abs(days[:, None] - days) / drift.days)
            root = sd * np.linalg.cholesky(correlation + 1e-12 * np.eye(len(days)))
            yield _Knots((name, part), days, root)


class Unknowns:
    """The layout of a point: `NormalScores` of the prior, followed by those of the drifts."""

    def __init__(self, observations: Observations, constants: NormalScores) -> None:
        drifts, origin = dict(observations.setup.drift), observations.origin
        self.own, self.shared = ([*_knots(drifts, part, origin)] for part in _SPACING)
        self.regions = len(constants.own)
        self.constants = (constants.own.shape[1], len(constants.shared))
        self.sizes = tuple(
            first + sum(len(each.days) for each in knots)
            for first, knots in zip(self.constants, (self.own, self.shared), strict=True)
        )

    def zeros(self, members: int) -> NormalScores:
        own, shared = self.sizes
        return NormalScores(np.zeros((self.regions, own, members)), np.zeros((shared, members)))

    def constants_of(self, point: NormalScores) -> NormalScores:
        return NormalScores(point.own[:, : self.constants[0]], point.shared[: self.constants[1]])

    def paths_of(self, point: NormalScores) -> Iterator[tuple[tuple[str, str], DriftPath]]:
        parts = zip(
            self.constants, (self.own, self.shared), (point.own, point.shared[None]), strict=True
        )
        for first, knots, scores in parts:
            for each in knots:
                values = each.root @ scores[:, first : (first := first + len(each.days))]
                yield each.key, DriftPath(each.days, np.ascontiguousarray(values.swapaxes(0, 1)))


def what_is_unsupported(inference: Inference) -> str:
    """In words, why this method cannot be used; or nothing."""
    observations, prior = inference.observations, inference.prior
    setup = observations.setup
    regions = len(setup.region_arrays.ids)
    counted = observations.counted
    if setup.stochastic:
        return "a stochastic scenario"
    if not prior.has_density or setup.saved_state:
        return "a prior of samples, such as an earlier posterior"
    if grouped := [each.series.name for each in counted if len(each.series.areas) < regions]:
        return f"counts for groups of regions or for the whole network, as of {grouped[0]}"
    own, shared = Unknowns(observations, prior.scores).sizes
    counts = sum(int(each.has_count.sum()) for each in counted)
    size = 8 * _COPIES * regions * (counts + own) * max(own + shared, len(prior.draws))
    if size > limits.available_bytes():
        return f"so many regions and days, which would take {size / 1e9:,.0f} GB of memory"
    return ""


def _plus(point: NormalScores, step: NormalScores, length: Any = 1.0) -> NormalScores:
    return NormalScores(point.own + length * step.own, point.shared + length * step.shared)


def _squares(point: NormalScores) -> Array:
    return (point.own**2).sum(axis=(0, 1)) + (point.shared**2).sum(axis=0)


class _Misfit(NamedTuple):
    """Of log(1 + count), (regions, counts, 1). A count that is missing has the weight 0."""

    observed: Array
    weights: Array  # One over the standard deviation.

    def residuals(self, predicted: Array) -> Array:
        return (self.observed - predicted) * self.weights


class _Linearised:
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


def _summed(left: Array, right: Array) -> Array:
    """The sum over regions of left's transpose times right."""
    return np.tensordot(left, right, ((0, 1), (0, 1)))


class Fit:
    """`members` runs the whole method."""

    def __init__(self, inference: Inference) -> None:
        self.inference = inference
        observations = inference.observations
        self.observations = observations.under(with_known_drift(observations.setup))
        self.counted = self.observations.counted
        self.unknowns = Unknowns(observations, inference.prior.scores)
        self.point = self.unknowns.zeros(1)
        self.centre = self.unknowns.zeros(1)
        self.last_day = 0

    def members(self) -> tuple[NormalScores, Draws]:
        """Each member's constant scores, and its draws with their paths."""
        origin = self.observations.origin
        self.inference.watcher.expects(origin * _USUAL_PASSES)
        first = min(int(each.has_count.argmax()) for each in self.counted)
        length = _FIRST_STAGE
        while self.last_day < origin:
            self.last_day, length = min(first + length, origin), 2 * length
            self._iterate(is_near=False, tolerance=0.2)
        misfit, linearised = self._iterate(is_near=True, tolerance=0.003)
        if self._correct_for_volume():
            misfit, linearised = self._iterate(is_near=True, tolerance=0.003)
        points = self._randomised(misfit, linearised)
        return self.unknowns.constants_of(points), self._draws(
            points, self.inference.prior.draws.members
        )

    def _draws(self, points: NormalScores, members: Any) -> Draws:
        draws = self.inference.prior.draws_at(self.unknowns.constants_of(points))
        return attrs.evolve(draws, members=members, paths=dict(self.unknowns.paths_of(points)))

    def _evidence(self, points: NormalScores, members: Any = None) -> Evidence:
        """Unless they are `members`, all points meet the same chance, as in their adherence."""
        members = np.zeros(points.shared.shape[1], np.intp) if members is None else members
        setup = self.observations.setup
        parts = []
        for draws in in_blocks(setup, self._draws(points, members)):
            backend = backend_for(setup, self.inference.engine)
            tracker = Tracker(self.observations, draws, backend, Watcher())
            parts.append(evidence_of(tracker.run_to(self.last_day), self.counted))
        self.inference.watcher.tried_members(self.last_day)
        return parts[0]._replace(means=np.concatenate([part.means for part in parts], axis=-1))

    def _predicted(self, points: NormalScores, members: Any = None) -> Array:
        return np.log1p(self._evidence(points, members).means)

    def _linearise(self, is_near: bool) -> tuple[_Misfit, _Linearised, Array]:
        evidence = self._evidence(self._nudged(self.point))
        predicted = np.log1p(evidence.means)
        misfit = _misfit_of(evidence, predicted[..., :1], is_near)
        return (
            misfit,
            self._normal_equations(predicted, misfit),
            misfit.residuals(predicted[..., :1]),
        )

    def _nudged(self, point: NormalScores) -> NormalScores:
        """The point, and then each unknown moved in turn: a regional one in all regions at once."""
        own, shared = self.unknowns.sizes
        units = np.eye(own + shared, own + shared + 1, 1)
        return _plus(point, NormalScores(units[None, :own], units[own:]), _DIFFERENCE)

    def _normal_equations(self, predicted: Array, misfit: _Misfit) -> _Linearised:
        jacobian = (predicted[..., 1:] - predicted[..., :1]) * (misfit.weights / _DIFFERENCE)
        return _Linearised(
            *map(np.ascontiguousarray, np.split(jacobian, self.unknowns.sizes[:1], axis=2))
        )

    def _iterate(self, is_near: bool, tolerance: float) -> tuple[_Misfit, _Linearised]:
        """Until a step lowers the cost by less than the share `tolerance`."""
        for _ in range(_MOST_ITERATIONS):
            misfit, linearised, residuals = self._linearise(is_near)
            step = linearised.step(residuals, _plus(self.centre, self.point, -1))
            points = _plus(self.point, step, _STEP_LENGTHS)
            costs = _costs(misfit.residuals(self._predicted(points)), points, self.centre)
            best = int(np.nanargmin(costs))
            self.point = _plus(self.point, step, _STEP_LENGTHS[best])
            if costs[best] >= (1 - tolerance) * costs[0]:
                break
        return misfit, linearised

    def _correct_for_volume(self) -> bool:
        """Move the prior's centre, so that the shared rates land on their posterior means.

        The joint mode favours rates under which little drift explains much. By Laplace's
        approximation a value's mean lies off the mode by the slope of half the precision's log
        determinant, along that value's column of the covariance (Tierney and Kadane 1986).
        """
        parameters = self.observations.setup.model.parameters
        rates = [n for n, name in enumerate(self.inference.prior.names[1]) if name in parameters]
        if not rates:
            return False
        misfit, linearised, _ = self._linearise(is_near=True)
        units = self.unknowns.zeros(len(rates))
        units.shared[rates, range(len(rates))] = 1
        columns = linearised.step(np.zeros_like(misfit.weights), units)
        covariance = columns.shared[rates]
        shifts = []
        for n, variance in enumerate(np.diag(covariance)):
            column = NormalScores(*(part[..., [n]] for part in columns))
            length = 0.2 / np.sqrt(variance)
            predicted = self._predicted(self._nudged(_plus(self.point, column, length)))
            shifts.append(
                (linearised.volume - self._normal_equations(predicted, misfit).volume) / length
            )
        self.centre.shared[rates, 0] = np.linalg.solve(covariance, shifts)
        return True

    def _randomised(self, misfit: _Misfit, linearised: _Linearised) -> NormalScores:
        """All steps use the optimum's Jacobian. A member whose cost rises takes a shorter one."""
        prior, random = self.inference.prior, self.inference.random
        members = prior.draws.members
        centres = NormalScores(
            *(random.standard_normal(a.shape) for a in self.unknowns.zeros(len(members)))
        )
        for drawn, own in zip(self.unknowns.constants_of(centres), prior.scores, strict=True):
            drawn[...] = own
        centres = _plus(centres, self.centre)
        noise = random.standard_normal((*misfit.weights.shape[:2], len(members))) * (
            misfit.weights > 0
        )
        points = _plus(self.point, self.unknowns.zeros(len(members)))
        residuals = misfit.residuals(self._predicted(points, members)) + noise
        costs = _costs(residuals, points, centres)
        lengths = np.ones(len(members))
        for n in range(_MOST_ITERATIONS):
            step = linearised.step(residuals, _plus(centres, points, -1))
            tried = _plus(points, step, lengths)
            new = misfit.residuals(self._predicted(tried, members)) + noise
            changes = _costs(new, tried, centres) / costs
            # The first step is long, and the next ones take back the misfit that it adds.
            is_taken = changes < (1.02 if n else 10)
            points = _plus(points, step, lengths * is_taken)
            residuals = np.where(is_taken, new, residuals)
            costs = np.where(is_taken, costs * changes, costs)
            lengths = np.where(is_taken, 1, lengths / 2)
            if np.mean(abs(changes - 1) < 0.003) > 0.95:
                break
        return points


def _misfit_of(evidence: Evidence, predicted: Array, is_near: bool) -> _Misfit:
    """Far from the data, a miss is one of logarithms, with the noise of a count halfway there.

    Near them it is the working response of a generalised linear model, which leaves sums unbiased
    even where the noise is misstated. Reweighting then gives Huber's loss.
    """
    is_known = ~np.isnan(evidence.counts[..., None])
    misses = np.where(is_known, np.log1p(evidence.counts[..., None]) - predicted, 0)
    level = np.expm1(predicted if is_near else predicted + misses / 2)
    weights = log_variance(np.maximum(level, 1), evidence.noise[..., None]) ** -0.5
    if is_near:
        misses = np.expm1(misses)
        weights /= np.sqrt(np.maximum(abs(misses) * weights / HUBER, 1))
    return _Misfit(predicted + misses, weights * is_known)


def _costs(residuals: Array, points: NormalScores, centre: NormalScores) -> Array:
    return (residuals**2).sum(axis=(0, 1)) + _squares(_plus(points, centre, -1))
