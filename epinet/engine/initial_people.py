"""Day 0 of a block: each member's people, and the cases and infections before it."""

from collections.abc import Mapping

import numpy as np

from epinet.config import limits
from epinet.config.arrays import Array, aligned_zeros, fill
from epinet.engine.adjustments import Adjustment, AdjustmentKind, Adjustments
from epinet.engine.layout import TOTAL_ROWS
from epinet.engine.parameters import in_whole_people
from epinet.engine.plan import Plan
from epinet.scenario.ensemble import Draws, part_key
from epinet.scenario.random_streams import stream, uniform_by_member


def initial_rows(plan: Plan, draws: Draws, adjustments: Adjustments) -> Array:
    """The rows of a block on day 0, (rows, regions, members), but for those of intensive care."""
    array = aligned_zeros((plan.layout.size, len(plan.region_arrays.ids), len(draws)))
    rows = plan.layout.named(array)
    people = plan.layout.people(array)
    _fill_regions(plan, draws, rows, adjustments)
    if plan.layout.strata:
        _fill_strata(plan, draws, rows, people, adjustments)
    for name in plan.model.compartments:
        for count in plan.model.counting.on_day_0(name):
            people[TOTAL_ROWS[count]][...] += people[name]
    stated = plan.initial_cases
    if plan.layout.strata:  # Shared out as the cases in the compartments are.
        weights = people["cases"] + 1e-12 * plan.stratification.shares
        stated = stated * weights / weights.sum(axis=0)
    np.copyto(people["cases"], stated, where=~np.isnan(stated))
    for name in TOTAL_ROWS.values():
        if (sampled := _sampled(plan, draws, name)) is not None:
            np.copyto(people[name], sampled, where=~np.isnan(sampled))
    plan.layout.add_up(array)
    return array


def _sampled(plan: Plan, draws: Draws, name: str) -> Array | None:
    """The samples of a running total, in the shape of its people; NaN where there are none."""
    by_stratum = _sampled_by_stratum(plan, draws, name)
    if by_stratum is not None or name not in draws.values:
        return by_stratum
    return draws.values[name] * (plan.stratification.shares if plan.layout.strata else 1)


def _sampled_by_stratum(plan: Plan, draws: Draws, name: str) -> Array | None:
    keys = [part_key(name, stratum) for stratum in plan.region_arrays.stratum_names]
    return np.array([draws.values[key] for key in keys]) if keys[0] in draws.values else None


def _fill_regions(
    plan: Plan, draws: Draws, rows: Mapping[str, Array], adjustments: Adjustments
) -> None:
    model = plan.model
    remainder = model.with_role("susceptible")[0]
    room = np.broadcast_to(plan.region_arrays.population[:, None], rows[remainder].shape)
    if plan.stochastic:
        room = np.rint(room)
    # Drawn compartments come last, and get no more people than the region has left.
    drawn = draws.factors.keys() | draws.values.keys()
    for name in sorted(model.compartments, key=lambda name: name in drawn):
        if name == remainder:
            continue
        people = draws.apply(name, plan.initial[name])
        if name in drawn:
            outside = (people < 0) | (people > room * (1 + limits.ROUNDING))
            adjustments.add(
                Adjustment(AdjustmentKind.BOUNDED_DRAW, name), 0, np.count_nonzero(outside)
            )
        if plan.stochastic:  # Rounded at random, so that 0.4 people are one in 40% of the members.
            random = stream(plan.seed, "day 0", name)
            people = np.floor(
                people + uniform_by_member(random, draws.members, plan.region_arrays.ids)
            )
        rows[name][...] = np.clip(people, 0, room)
        room = np.maximum(room - rows[name], 0)
    rows[remainder][...] = room


def _fill_strata(
    plan: Plan,
    draws: Draws,
    rows: Mapping[str, Array],
    people: Mapping[str, Array],
    adjustments: Adjustments,
) -> None:
    """Share out the regions' compartments, so that each stratum has its share of the people."""
    shares = plan.stratification.shares
    weights = plan.stratification.initial
    remainder = plan.model.with_role("susceptible")[0]
    population = plan.region_arrays.population[:, None]
    room = shares * population
    if plan.stochastic:
        room = in_whole_people(shares * np.rint(population), 0.5)
    for name in sorted(plan.model.compartments, key=lambda name: name not in weights):
        if name == remainder:
            continue
        wanted = weights.get(name, shares)
        if (sampled := _sampled_by_stratum(plan, draws, name)) is not None:
            wanted = np.where(np.isnan(sampled).any(axis=0), wanted, sampled + 1e-200)
        parts = fill(rows[name], wanted, room)
        left = np.maximum(rows[name] - parts.sum(axis=0), 0)
        spilt = left > limits.ROUNDING * (1 + rows[name])
        if spilt.any():
            adjustments.add(
                Adjustment(AdjustmentKind.FULL_STRATUM, name), 0, np.count_nonzero(spilt)
            )
            parts += fill(left * spilt, shares, room - parts)
        if plan.stochastic:
            random = stream(plan.seed, "day 0", name, "strata")
            uniform = uniform_by_member(random, draws.members, plan.region_arrays.ids)
            parts = in_whole_people(parts, uniform)
        people[name][...] = parts
        room = np.maximum(room - parts, 0)
    people[remainder][...] = room
