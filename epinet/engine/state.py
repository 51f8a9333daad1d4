"""A block's state: all that must be known between two days, and how it starts on day 0."""

import copy
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from epinet import limits
from epinet.arrays import Array, aligned_zeros, fill
from epinet.engine.adjustments import Adjustment, AdjustmentKind, Adjustments
from epinet.engine.friction_state import FrictionState
from epinet.engine.layout import TOTAL_ROWS
from epinet.engine.parameters import MemberParameters, in_whole_people
from epinet.engine.past_counts import RecentCases, Reporter
from epinet.engine.run_setup import RunSetup
from epinet.scenario.ensemble import Draws, part_key
from epinet.scenario.random_streams import uniform_by_member
from epinet.scenario.saved_state import (
    CASES,
    DRIFT_PATHS,
    FRICTIONS,
    YESTERDAY,
    Parts,
    controller_part,
    paths_as_part,
    series_part,
)


class BlockState:
    """Whatever a day hands on to the next belongs here, and so in `saved` and `resume`.

    Arrays are (regions, members). It starts as on day 0, without the past of cases and reports,
    which `Block` fills in.
    """

    cases: RecentCases

    def __init__(self, setup: RunSetup, draws: Draws) -> None:
        self.day = 0
        # The days that were simulated before day 0, if it goes on from a saved state.
        self.days_before = 0
        self.adjustments = Adjustments()
        self.parameters = MemberParameters(setup, draws, self.adjustments)
        # People, running totals, cost, ICU load and the levels in force; see `Layout`.
        self.rows = initial_rows(setup, draws, self.adjustments)
        # The `icu_share` by which the ICU rows were last worked out, under that day's measures.
        self.icu_share: Any = self.parameters.values.get("icu_share", 1.0)
        # Yesterday's levels by measure. They broadcast to (regions, members).
        self.decided: dict[str, Array] = {}
        self.reporters: dict[str, Reporter] = {}
        self.frictions = (
            FrictionState(setup, setup.frictions, draws.members) if setup.frictions else None
        )
        # Whether the population may differ from the network's. `act.move` can make it so.
        self.population_varies = setup.layout.is_open or "population" in draws.values
        # By part: what the controllers remembered on day 0. `Block.snapshot` has today's.
        self.memory: dict[str, Mapping[str, Any]] = {}

    def copy(self) -> "BlockState":
        """It shares nothing that changes, and holds no user's code."""
        setup = self.parameters.setup
        return copy.deepcopy(self, {id(setup): attrs.evolve(setup, policies=())})

    def saved(self) -> Parts:
        """All but `rows` and `parameters`, which `resuming.py` turns into a scenario's samples."""
        share = self.parameters.values.get("icu_share", np.ones((1, 1)))
        factor = np.where(share > 0, self.icu_share / np.maximum(share, 1e-300), 1)
        parts = {
            YESTERDAY: {
                "days before": np.array([self.days_before + self.day]),
                **{
                    name: self.decided.get(name, 0) + np.zeros(self.rows.shape[1:])
                    for name in self.parameters.setup.model.measure_names
                },
                "icu_share factor": factor,
            },
            CASES: self.cases.saved(),
            **{series_part(name): reporter.saved() for name, reporter in self.reporters.items()},
            **self.memory,
        }
        if self.frictions:
            parts[FRICTIONS] = self.frictions.saved()
        if self.parameters.paths:
            parts[DRIFT_PATHS] = paths_as_part(self.parameters.paths, self.day)
        return parts

    def resume(self, parts: Parts) -> None:
        """Take over, on day 0, whichever parts of a saved state there are."""
        setup = self.parameters.setup
        if yesterday := parts.get(YESTERDAY):
            self.days_before = int(yesterday["days before"][0])
            self.decided = {n: yesterday[n] for n in setup.model.measure_names if n in yesterday}
            if "icu_share" not in setup.changes.get(0, {}):
                self.icu_share = self.icu_share * yesterday["icu_share factor"]
        holders = {series_part(name): reporter for name, reporter in self.reporters.items()}
        for part, holder in {CASES: self.cases, FRICTIONS: self.frictions, **holders}.items():
            if holder and part in parts:
                holder.resume(parts[part])
        controllers = (controller_part(policy.name) for policy in setup.policies)
        self.memory = {part: parts[part] for part in controllers if part in parts}


def initial_rows(setup: RunSetup, draws: Draws, adjustments: Adjustments) -> Array:
    """The rows of a block on day 0, (rows, regions, members), but for those of intensive care."""
    array = aligned_zeros((setup.layout.size, len(setup.region_arrays.ids), len(draws)))
    rows = setup.layout.named(array)
    people = setup.layout.people(array)
    _fill_regions(setup, draws, rows, adjustments)
    if setup.layout.strata:
        _fill_strata(setup, draws, rows, people, adjustments)
    for name in setup.model.compartments:
        for count in setup.model.counting.on_day_0(name):
            people[TOTAL_ROWS[count]][...] += people[name]
    stated = setup.initial_cases
    if setup.layout.strata:  # Shared out as the cases in the compartments are.
        weights = people["cases"] + 1e-12 * setup.stratification.shares
        stated = stated * weights / weights.sum(axis=0)
    np.copyto(people["cases"], stated, where=~np.isnan(stated))
    for name in TOTAL_ROWS.values():
        if (sampled := _sampled(setup, draws, name)) is not None:
            np.copyto(people[name], sampled, where=~np.isnan(sampled))
    setup.layout.add_up(array)
    return array


def _sampled(setup: RunSetup, draws: Draws, name: str) -> Array | None:
    """The samples of a running total, in the shape of its people; NaN where there are none."""
    by_stratum = _sampled_by_stratum(setup, draws, name)
    if by_stratum is not None or name not in draws.values:
        return by_stratum
    return draws.values[name] * (setup.stratification.shares if setup.layout.strata else 1)


def _sampled_by_stratum(setup: RunSetup, draws: Draws, name: str) -> Array | None:
    keys = [part_key(name, stratum) for stratum in setup.region_arrays.stratum_names]
    return np.array([draws.values[key] for key in keys]) if keys[0] in draws.values else None


def _fill_regions(
    setup: RunSetup, draws: Draws, rows: Mapping[str, Array], adjustments: Adjustments
) -> None:
    model = setup.model
    remainder = model.remainder
    rows["population"][...] = draws.apply("population", setup.region_arrays.population[:, None])
    room = rows["population"].copy()
    if setup.stochastic:
        room = np.rint(room)
    # Drawn compartments come last, and get no more people than the region has left.
    drawn = draws.factors.keys() | draws.values.keys()
    for name in sorted(model.compartments, key=lambda name: name in drawn):
        if name == remainder:
            continue
        people = draws.apply(name, setup.initial[name])
        most = room if name in model.people else limits.LARGEST
        if name in drawn:
            outside = (people < 0) | (people > most * (1 + limits.ROUNDING))
            adjustments.add(
                Adjustment(AdjustmentKind.BOUNDED_DRAW, name), 0, np.count_nonzero(outside)
            )
        if setup.stochastic:  # Rounded at random, so that 0.4 people are one in 40% of the members.
            people = np.floor(people + _uniform(setup, draws, name))
        rows[name][...] = np.clip(people, 0, most)
        if name in model.people:
            room = np.maximum(room - rows[name], 0)
    rows[remainder][...] = room


def _fill_strata(
    setup: RunSetup,
    draws: Draws,
    rows: Mapping[str, Array],
    people: Mapping[str, Array],
    adjustments: Adjustments,
) -> None:
    """Share out the regions' compartments, so that each stratum has its share of the people."""
    shares = setup.stratification.shares
    weights = setup.stratification.initial
    remainder = setup.model.remainder
    population = rows["population"]
    if (sizes := _sampled_by_stratum(setup, draws, "population")) is not None:
        sizes = np.where(np.isnan(sizes).any(axis=0), shares, sizes + 1e-200)
        shares = sizes / sizes.sum(axis=0)
    for name in setup.model.not_people:
        people[name][0] = rows[name]
    room = shares * population
    if setup.stochastic:
        room = in_whole_people(shares * np.rint(population), 0.5)
    for name in sorted(setup.model.people, key=lambda name: name not in weights):
        if name == remainder:
            continue
        wanted = weights.get(name, shares)
        if (sampled := _sampled_by_stratum(setup, draws, name)) is not None:
            wanted = np.where(np.isnan(sampled).any(axis=0), wanted, sampled + 1e-200)
        parts = fill(rows[name], wanted, room)
        left = np.maximum(rows[name] - parts.sum(axis=0), 0)
        spilt = left > limits.ROUNDING * (1 + rows[name])
        if spilt.any():
            adjustments.add(
                Adjustment(AdjustmentKind.FULL_STRATUM, name), 0, np.count_nonzero(spilt)
            )
            parts += fill(left * spilt, shares, room - parts)
        if setup.stochastic:
            parts = in_whole_people(parts, _uniform(setup, draws, name, "strata"))
        people[name][...] = parts
        room = np.maximum(room - parts, 0)
    people[remainder][...] = room


def _uniform(setup: RunSetup, draws: Draws, *names: str) -> Array:
    return uniform_by_member(draws.members, setup.region_arrays.ids, setup.seed, "day 0", *names)
