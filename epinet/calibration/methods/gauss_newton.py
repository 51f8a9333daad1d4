"""Members that follow all the data, by Gauss-Newton over the whole period (weak-constraint 4D-Var).

The unknowns are standard normal: the prior's scores, and each drift's values every few days. They
are fitted to the weekly counts of all regions jointly, so a shared value learns from the contrasts
between regions. Each member is then fitted to its own draw of the prior and of the noise, which is
randomised maximum likelihood (Oliver, He and Reynolds 1996).

A region's unknowns are taken to act on its own counts alone. So one block of finite differences
gives the whole Jacobian, and a Schur complement solves for the shared unknowns in linear time.
Travel makes that Jacobian approximate, but the misfit is always that of the true model.
"""

import math
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np

from epinet import limits
from epinet.arrays import Array, Indices
from epinet.calibration.methods.interface import Inference, Tracker, Watcher
from epinet.calibration.methods.kalman import HUBER, Evidence, log_variance
from epinet.calibration.methods.normal_equations import NormalEquations, likeliest_factors
from epinet.calibration.methods.weekly import weekly_evidence
from epinet.calibration.observed_counts import Observations
from epinet.calibration.priors.normal_scores import NormalScores
from epinet.engine.adjustments import Adjustments
from epinet.engine.parameters import MemberParameters
from epinet.model.expression import evaluate, parse
from epinet.scenario.ensemble import (
    OWN_DRIFT,
    SHARED_DRIFT,
    Draws,
    Drift,
    DriftPath,
    share_kept,
    variance_gained,
)
from epinet.simulation.blocks import backend_for, in_blocks

# The data are taken in by stages, each twice as long as the last, so no step starts far from them.
_FIRST_STAGE = 28
_MOST_ITERATIONS = 8
_MOST_STEPS_OF_A_MEMBER = 16
# A member has failed if its misfit stays above this multiple of the median, beyond chance.
_FAILED = 2
_CHANCE_MISFIT = 10
_ROUNDS_OF_SCALING = 2
_DIFFERENCE = 1e-4
# An unknown is unseen if it moves no count by this many standard deviations.
_UNSEEN = 0.1
_STEP_LENGTHS = np.array([1, 0.6, 0.3, 0.1, 0.02])
_MOST_CORRECTIONS = 4
# Beyond so many standard deviations, Laplace's approximation no longer says where a centre lies.
_MOST_MOVE = 3
# A drift has three values to its time scale, within these days apart. Weekly sums show no finer
# course. The shared part always has the finest, since all regions' counts together show it.
_SPACING = {OWN_DRIFT: (7, 14), SHARED_DRIFT: (7, 7)}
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
            spacing = np.clip(drift.days / 3, *_SPACING[part])
            days = np.linspace(0, origin, math.ceil(origin / spacing) + 1)
            # Column n is what remains, on each later day, of the chance that came up to day n.
            chance = np.append(1, variance_gained(drift, np.diff(days)) ** 0.5)
            root = sd * np.tril(share_kept(drift, abs(days[:, None] - days))) * chance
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

    def drifts(self, part: int) -> Iterator[tuple[_Knots, slice]]:
        """Each drift, and where it lies among the own (0) or the shared (1) unknowns."""
        first = self.constants[part]
        for knots in (self.own, self.shared)[part]:
            last = first + len(knots.days)
            yield knots, slice(first, last)
            first = last

    def paths_of(self, point: NormalScores) -> Iterator[tuple[tuple[str, str], DriftPath]]:
        for part, scores in enumerate((point.own, point.shared[None])):
            for knots, where in self.drifts(part):
                values = (knots.root @ scores[:, where]).swapaxes(0, 1)
                yield knots.key, DriftPath(knots.days, np.ascontiguousarray(values))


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
    counts = len(counted) * math.ceil(observations.origin / 7)
    size = 8 * _COPIES * regions * (counts + own) * max(own + shared, len(prior.draws))
    if size > limits.available_bytes():
        return f"so many regions and days, which would take {size / 1e9:,.0f} GB of memory"
    return ""


def _plus(point: NormalScores, step: NormalScores, length: Any = 1.0) -> NormalScores:
    return NormalScores(point.own + length * step.own, point.shared + length * step.shared)


def _of_members(points: NormalScores, members: Indices) -> NormalScores:
    return NormalScores(points.own[..., members], points.shared[:, members])


def _squares(point: NormalScores) -> Array:
    return (point.own**2).sum(axis=(0, 1)) + (point.shared**2).sum(axis=0)


class _Misfit(NamedTuple):
    """Of log(1 + count), (regions, counts, 1). A count that is missing has the weight 0."""

    observed: Array
    weights: Array  # One over the standard deviation.

    def residuals(self, predicted: Array) -> Array:
        return (self.observed - predicted) * self.weights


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
        # Once the members are found: their median sum of squared residuals, over the counts.
        self.misfit = np.nan
        # The evidence of the point and of its nudges, while it is still that of today's point.
        self.nearby: Evidence | None = None

    def members(self, effects: Container[str]) -> tuple[NormalScores, Draws]:
        """Each member's constant scores, and its draws with their paths.

        `effects` are the parameters of a lockdown's effect, if it is learnt from contrasts.
        """
        self._approach()
        self._iterate(is_near=True, tolerance=0.003)
        if self._correct_for_volume():
            self._iterate(is_near=True, tolerance=0.003)
        points, members = self._randomised(effects)
        draws = attrs.evolve(self._draws(points, members), members=np.arange(len(members)))
        return self.unknowns.constants_of(points), draws

    def drift_scales(self, names: Container[str]) -> dict[tuple[str, str], float]:
        """The factor on each part of these drifts under which the counts are likeliest."""
        self._approach()
        scaled = [
            (part, knots, where)
            for part in range(2)
            for knots, where in self.unknowns.drifts(part)
            if knots.key[0] in names
        ]
        groups = [(part, where) for part, _, where in scaled]
        scales = np.ones(len(scaled))
        for _ in range(_ROUNDS_OF_SCALING):
            self._iterate(is_near=True, tolerance=0.02)
            _, linearised, residuals = self._linearise(is_near=True)
            factors = likeliest_factors(linearised, residuals, self.point, groups, scales)
            scales *= factors
            for factor, (part, knots, where) in zip(factors, scaled, strict=True):
                knots.root[...] *= factor
                self.point[part][..., where, :] /= factor  # So that the paths stay as they are.
            self.nearby = None
        return {knots.key: scale for (_, knots, _), scale in zip(scaled, scales, strict=True)}

    def _approach(self) -> None:
        origin = self.observations.origin
        self.inference.watcher.expects(origin * _USUAL_PASSES)
        first = min(int(each.has_count.argmax()) for each in self.counted)
        length = _FIRST_STAGE
        while self.last_day < origin:
            self.last_day, length = min(first + length, origin), 2 * length
            self.nearby = None
            self._iterate(is_near=False, tolerance=0.2)

    def _draws(self, points: NormalScores, members: Any) -> Draws:
        draws = self.inference.prior.draws_at(self.unknowns.constants_of(points), members)
        return attrs.evolve(draws, paths=dict(self.unknowns.paths_of(points)))

    def _evidence(self, points: NormalScores, members: Any = None) -> Evidence:
        """Unless they are `members`, all points meet the same chance and unfitted values."""
        if members is None:
            members = np.full(points.shared.shape[1], self.inference.prior.typical_member)
        setup = self.observations.setup
        parts = []
        for draws in in_blocks(setup, self._draws(points, members)):
            backend = backend_for(setup, self.inference.engine)
            tracker = Tracker(self.observations, draws, backend, Watcher())
            parts.append(weekly_evidence(tracker, self.last_day))
            tracker.block.close()
        self.inference.watcher.tried_members(self.last_day)
        return parts[0]._replace(means=np.concatenate([part.means for part in parts], axis=-1))

    def _predicted(self, points: NormalScores, members: Any = None) -> Array:
        return np.log1p(self._evidence(points, members).means)

    def _linearise(self, is_near: bool) -> tuple[_Misfit, NormalEquations, Array]:
        self.nearby = self.nearby or self._evidence(self._nudged(self.point))
        predicted = np.log1p(self.nearby.means)
        misfit = _misfit_of(self.nearby, predicted[..., :1], is_near)
        residuals = misfit.residuals(predicted[..., :1])
        return misfit, self._normal_equations(predicted, misfit), residuals

    def _nudged(self, point: NormalScores) -> NormalScores:
        """The point, and then each unknown moved in turn: a regional one in all regions at once."""
        own, shared = self.unknowns.sizes
        units = np.eye(own + shared, own + shared + 1, 1)
        return _plus(point, NormalScores(units[None, :own], units[own:]), _DIFFERENCE)

    def _normal_equations(self, predicted: Array, misfit: _Misfit) -> NormalEquations:
        jacobian = (predicted[..., 1:] - predicted[..., :1]) * (misfit.weights / _DIFFERENCE)
        return NormalEquations(
            *map(np.ascontiguousarray, np.split(jacobian, self.unknowns.sizes[:1], axis=2))
        )

    def _iterate(self, is_near: bool, tolerance: float) -> None:
        """Until a step would lower the cost by less than the share `tolerance`.

        A small error in growth adds up over the days, so a step misses the counts that it aimed at.
        It is brought back to them with the same Jacobian before it is judged: a second-order
        correction (Fletcher 1982).
        """
        for _ in range(_MOST_ITERATIONS):
            misfit, linearised, residuals = self._linearise(is_near)
            step = linearised.step(residuals, _plus(self.centre, self.point, -1))
            before = _costs(residuals, self.point, self.centre)[0]
            change = linearised.change(step)
            promised = _costs(residuals - change, _plus(self.point, step), self.centre)[0]
            if before - promised < tolerance * before:
                break
            points = _plus(self.point, step, _STEP_LENGTHS)
            aims = residuals - change * _STEP_LENGTHS
            best, least = self.point, before
            for _ in range(_MOST_CORRECTIONS):
                found = misfit.residuals(self._predicted(points))
                costs = np.nan_to_num(_costs(found, points, self.centre), nan=np.inf)
                if costs.min() < least:
                    best, least = _of_members(points, np.array([costs.argmin()])), costs.min()
                if before - least > max(tolerance * before, 0.8 * (before - promised)):
                    break
                points = _plus(points, linearised.step(found - aims, self.unknowns.zeros(1)))
            if least < before:
                self.point, self.nearby = best, None
            if before - least < tolerance * before:
                break

    def _correct_for_volume(self) -> bool:
        """Move the prior's centre, so that the shared rates land on their posterior means.

        The joint mode favours rates under which little drift explains much. By Laplace's
        approximation a value's mean lies off the mode by the slope of half the precision's log
        determinant, along that value's column of the covariance (Tierney and Kadane 1986).
        """
        misfit, linearised, _ = self._linearise(is_near=True)
        parameters = self.observations.setup.model.parameters
        is_seen = abs(linearised.shared).max(axis=(0, 1)) > _UNSEEN
        names = enumerate(self.inference.prior.names[1])
        rates = [n for n, name in names if name in parameters and is_seen[n]]
        if not rates:
            return False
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
        moves = np.linalg.solve(covariance, shifts)
        self.centre.shared[rates, 0] = np.clip(moves, -_MOST_MOVE, _MOST_MOVE)
        return True

    def _centres(
        self, linearised: NormalEquations, residuals: Array, effects: Container[str]
    ) -> NormalScores:
        """Each member's own draw of the prior.

        Where the regions disagree on an effect by more than the model allows, as real ones do,
        the draws of it are spread further: its variance then grows by that ratio. It grows by that
        of any stated bias too (Greenland 2005), but never beyond the prior's.
        """
        prior, random = self.inference.prior, self.inference.random
        shapes = (each.shape for each in self.unknowns.zeros(len(prior.draws)))
        centres = NormalScores(*map(random.standard_normal, shapes))
        for drawn, own in zip(self.unknowns.constants_of(centres), prior.scores, strict=True):
            drawn[...] = own
        rates = [n for n, name in enumerate(prior.names[1]) if name in effects]
        variances = linearised.variances().shared[rates, 0]
        # The search stops just short of the optimum, and what is left would pass for disagreement.
        last_step = linearised.step(residuals, _plus(self.centre, self.point, -1))
        ratios = linearised.overdispersion(residuals - linearised.change(last_step), rates)
        ratios = np.clip(ratios, 1, 1 / variances)
        biases = self._biases([prior.names[1][n] for n in rates])
        biases = np.minimum(biases, np.sqrt(np.maximum(1 - ratios * variances, 0)))
        # Moving a centre by one moves the optimum by the variance.
        further = np.sqrt(np.maximum(ratios - 1, 0) / variances)[:, None]
        centres.shared[rates] += further * random.standard_normal((len(rates), len(prior.draws)))
        if biases.any():  # One confounder acts on all the effects.
            centres.shared[rates] += np.outer(
                biases / variances, random.standard_normal(len(prior.draws))
            )
        return _plus(centres, self.centre)

    def _biases(self, names: list[str]) -> Array:
        """The stated `bias` of each, under the parameters of the optimum."""
        prior = self.inference.prior
        draws = self._draws(self.point, np.array([prior.typical_member]))
        fitted = MemberParameters(self.observations.setup, draws, Adjustments()).values
        means = {name: values.mean() for name, values in fitted.items()}
        return np.array([evaluate(parse(str(prior.biases.get(n, 0))), means) for n in names])

    def _randomised(self, effects: Container[str]) -> tuple[NormalScores, Indices]:
        """All steps use the optimum's Jacobian. A member whose cost rises takes a shorter one.

        The first step is always taken. It is long and adds misfit, which the next ones take back;
        a member that refused it would stay near the optimum, and so narrow the intervals. The few
        that never find their way back become copies of others.
        """
        members, random = self.inference.prior.draws.members, self.inference.random
        misfit, linearised, residuals = self._linearise(is_near=True)
        centres = self._centres(linearised, residuals, effects)
        noise = random.standard_normal((*misfit.weights.shape[:2], len(members))) * (
            misfit.weights > 0
        )
        points = _plus(self.point, self.unknowns.zeros(len(members)))
        residuals = misfit.residuals(self._predicted(points, members)) + noise
        costs, lengths = np.full(len(members), np.inf), np.ones(len(members))
        moving = np.arange(len(members))
        for _ in range(_MOST_STEPS_OF_A_MEMBER):
            point, centre = _of_members(points, moving), _of_members(centres, moving)
            step = linearised.step(residuals[..., moving], _plus(centre, point, -1))
            tried = _plus(point, step, lengths[moving])
            new = misfit.residuals(self._predicted(tried, members[moving])) + noise[..., moving]
            new_costs = _costs(new, tried, centre)
            changes = new_costs / costs[moving]
            is_taken = changes < 1.02
            for held, values in zip(
                (*points, residuals, costs), (*tried, new, new_costs), strict=True
            ):
                held[..., moving[is_taken]] = values[..., is_taken]
            lengths[moving] = np.where(is_taken, 1, lengths[moving] / 2)
            moving = moving[~(abs(changes - 1) < 0.005)]
            if len(moving) < 0.02 * len(members):
                break
        misses = (residuals**2).sum(axis=(0, 1))
        has_failed = ~np.isfinite(costs) | (misses > _FAILED * (np.median(misses) + _CHANCE_MISFIT))
        self.misfit = np.median(((residuals - noise) ** 2).sum(axis=(0, 1))) / (
            np.count_nonzero(misfit.weights) + _CHANCE_MISFIT
        )
        chosen = np.arange(len(members))
        chosen[has_failed] = random.choice(chosen[~has_failed], has_failed.sum())
        return _of_members(points, chosen), members[chosen]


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
