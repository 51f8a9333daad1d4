"""How many steps a day it takes to follow a scenario's differential equations.

The count comes from the scenario alone, and not from the error of a run so far, so that a member's
numbers do not depend on which others share its block.
"""

import math
from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from epinet import limits
from epinet.arrays import Array, sum_arrays
from epinet.control.builtin.schedule import Schedule, Testing
from epinet.engine.adjustments import Adjustments
from epinet.engine.dynamics import Conditions, Dynamics
from epinet.engine.parameters import MemberParameters
from epinet.engine.run_setup import RunSetup
from epinet.engine.solvers import measure_load
from epinet.errors import InputError
from epinet.model.strata import spectral_radius
from epinet.scenario.ensemble import Draws, Ensemble, draw_members, variance_gained

# The fastest rate times the step. There RK4 is off by 0.03% for each factor e of growth.
_LONGEST_STEP = 0.5
# Whole people need shorter ones: whoever recovers in a step still infects others throughout it.
_LONGEST_RANDOM_STEP = 0.125
# A controller may speed the rates up to this, where the error is 0.15%.
_LONGEST_STEP_ALLOWED = 0.8
# The extremes of the parameters are those of so many members, and of so many sd of drift.
_MEMBERS_SEEN = 10_000
_DRIFT_SDS = 3.5
_COMBINATIONS = 16
# In turn, each compartment is given this share of everybody.
_CROWDED = 0.9


def steps_needed(
    setup: RunSetup, ensemble: Ensemble | None, rows: Array, conditions: Conditions
) -> int:
    """`rows` and `conditions` are those of one member on day 0."""
    extremes = _extremes(setup, ensemble)
    varies = any((low != high).any() for low, high in extremes.values())
    count = _COMBINATIONS if varies or "day_of_year" in setup.model.names_read else 2
    ends = np.random.default_rng(0).integers(2, size=(count, len(extremes)))
    ends[:2] = [[1], [0]]
    rates = []
    for n, chosen in enumerate(ends):
        parameters = {name: e[end] for (name, e), end in zip(extremes.items(), chosen, strict=True)}
        day = 1 + n * 365 // count
        rates.append(
            fastest_rate(setup, rows, conditions._replace(parameters=parameters, day_of_year=day))
        )
    return _steps_for(setup, max(rates))


def _steps_for(setup: RunSetup, rate: float) -> int:
    longest = _LONGEST_RANDOM_STEP if setup.stochastic else _LONGEST_STEP
    if not rate / longest <= limits.STEPS_PER_DAY:
        raise InputError(
            f"the model's rates reach {rate:.3g} a day, which {limits.STEPS_PER_DAY:,} steps a day "
            "cannot follow; check their units, or state both solver and steps_per_day"
        )
    return max(math.ceil(rate / longest - limits.ROUNDING), 1)


def check_steps(setup: RunSetup, rows: Array, conditions: Conditions) -> None:
    """Refuse a day on which the controllers have made the rates too fast for the steps."""
    rate = 0.0
    for end in (np.max, np.min):  # A duration speeds them up as it falls.
        values = {name: end(v, axis=-1, keepdims=True) for name, v in conditions.parameters.items()}
        rate = max(rate, fastest_rate(setup, rows[..., :1], conditions._replace(parameters=values)))
    if rate > _LONGEST_STEP_ALLOWED * setup.steps_per_day:
        raise InputError(
            f"a controller scales the rates up to {rate:.3g} a day, which is too fast for the "
            f"steps that were chosen; set steps_per_day: {_steps_for(setup, rate)} or more"
        )


def _extremes(setup: RunSetup, ensemble: Ensemble | None) -> dict[str, tuple[Array, Array]]:
    """Each parameter's lowest and highest values, over the members, days and known measures."""

    def both_ends(arrays: Mapping[str, Array]) -> dict[str, Array]:
        own = ((name, v) for name, v in arrays.items() if name in setup.model.parameters)
        return {name: np.column_stack([v.min(axis=1), v.max(axis=1)]) for name, v in own}

    if ensemble:
        ensemble = attrs.evolve(ensemble, members=min(ensemble.members or 1, _MEMBERS_SEEN))
    drawn = draw_members(ensemble, setup.region_arrays.ids)
    draws = Draws(np.arange(2), both_ends(drawn.factors), both_ends(drawn.values))
    undrifted = attrs.evolve(setup, drift={}, saved_state=None)
    members = MemberParameters(undrifted, draws, Adjustments())
    seen = {name: [values] for name, values in members.values.items()}
    for members.day in sorted(day for day in setup.changes if 0 < day < setup.days):
        for name in members.apply_changes():
            seen[name].append(members.values[name])
    extremes = {}
    for name, arrays in seen.items():
        values = np.concatenate(np.broadcast_arrays(*arrays), axis=-1)
        low, high = values.min(axis=-1, keepdims=True), values.max(axis=-1, keepdims=True)
        for factors in _factors(setup, name, drawn):
            low, high = low * min(factors.min(), 1), high * max(factors.max(), 1)
        extremes[name] = setup.model.parameters[name].clip(np.array([low, high]))
    return extremes


def _factors(setup: RunSetup, name: str, drawn: Draws) -> Iterator[Array]:
    """For each thing that multiplies a parameter during the run, factors that span its range."""
    per_region = setup.region_arrays.per_region
    if drift := setup.drift.get(name):
        growth = 1 + variance_gained(drift, setup.days) if drift.lasting else 1
        reach = _DRIFT_SDS * math.hypot(drift.sd, drift.shared) * growth**0.5
        yield np.exp(per_region(drift.start, 0)[:, None] + [-reach, reach])
    paths = setup.saved_state.drift_paths(drawn.saved_members) if setup.saved_state else {}
    yield from (np.exp(path.values) for key, path in paths.items() if key[0] == name)
    for controller in (policy.controller for policy in setup.policies):
        if isinstance(controller, Schedule):
            scales = (controller.scale, *(each.scale for each in controller.changes.values()))
            yield np.array([per_region(each.get(name, 1), 1) for each in scales])
        elif isinstance(controller, Testing) and name == "alpha":
            yield per_region(controller.factor, 1)


def fastest_rate(setup: RunSetup, rows: Array, conditions: Conditions) -> float:
    """Per day, when open and when locked: of any change near this state, or out of a compartment.

    The first is bounded by the spectral radius of each region's Jacobian, in absolute values. The
    second is tried with nearly everybody in each compartment in turn, as at an epidemic's peak.
    """
    layout, model, flows = setup.layout, setup.model, setup.flows
    names = list(model.compartments)
    count = len(names)
    # The members: the state, one nudge for each compartment, and one crowd for each.
    tried = np.repeat(rows, 1 + 2 * count, axis=2)
    people, regional = layout.people(tried), layout.named(tried)
    is_inhabited = regional["population"][:, 0] >= 1
    nudge = 1e-6 * (regional["population"][:, :1] + 1)
    shares = setup.stratification.shares if layout.strata else 1
    everybody = sum_arrays([people[name][..., :1] for name in model.people])
    for n, name in enumerate(names):
        people[name][...] += shares  # One person, since a number out of nobody has no slope.
        people[name][..., 1 + n : 2 + n] += nudge * shares
        if name in model.people:
            people[name][..., 1 + count :] *= 1 - _CROWDED
            people[name][..., 1 + count + n] += _CROWDED * everybody[..., 0]
    layout.add_up(tried)
    measure_load(setup, tried, conditions.parameters)
    dynamics = Dynamics(flows, layout.strata)
    is_rate = [not flow.is_number for flow in model.flows]
    is_rate += (n is None or flows.migrations[n].is_share for _, n in flows.relocations)
    fastest = 0.0
    for level in (0, 1) if model.names_read & {*model.measure_names} else (0,):
        tried[layout.levels] = level
        rates = dynamics.rates(regional, people, conditions)
        for source, own in flows.leaving.items():
            total = sum((rates[n] for n in own if is_rate[n]), 0 * people[source])
            fastest = max(fastest, total[..., is_inhabited, :].max(initial=0))
        change = {name: 0 * people[name] for name in names}
        for flow, rate in zip(model.flows, rates, strict=False):
            moved = dynamics.held_by(flow.source, people) * rate
            for end, sign in ((flow.source, -1), (flow.target, 1)):
                if end:
                    change[end] += sign * moved
        slopes = np.array([each.sum(axis=0) if layout.strata else each for each in change.values()])
        jacobian = (slopes[..., 1 : 1 + count] - slopes[..., :1]) / nudge
        radii = spectral_radius(abs(jacobian.swapaxes(0, 1)[is_inhabited]))
        fastest = max(fastest, radii.max(initial=0))
    return float(fastest)
