"""One day, as a list of stages. Runs, look-aheads and calibrations all go through it.

A stage changes the block's state, or leaves `decisions`, `in_force` or `conditions` on the block
for the later stages of the same day.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from epinet.config.wording import listing
from epinet.control.actions import Controls
from epinet.engine.adjustments import Adjustment, AdjustmentKind
from epinet.engine.parameters import beyond
from epinet.engine.step_size import check_steps
from epinet.engine.transfers import move_people, requests_of, transfer_people
from epinet.model.expression import names_in
from epinet.scenario.record import REPORTED

if TYPE_CHECKING:
    from epinet.engine.block import Block


def apply_changes(block: Block) -> None:
    """Put the scenario's `changes` for today in force."""
    parameters = block.state.parameters
    if block.day and "icu_share" in parameters.apply_changes():
        block.measure_icu(parameters.values)


def call_controllers(block: Block) -> None:
    """Each controller reads an `Observation`, and proposes through `Actions`."""
    block.view.clear()
    block.decisions.reset()
    for decide in block.deciders:
        decide(block.decisions)


def put_in_force(block: Block) -> None:
    """The decisions take effect, after any lag, and set the day's parameters and mixing."""
    state = block.state
    block.in_force = block.decisions
    if state.frictions:
        block.in_force = state.frictions.in_force(block.decisions, block.row)
    block.row["lockdown"][...] = block.in_force.lockdown.get(None, 0.0)
    block.conditions = block.conditions_under(block.in_force)


def spread_disease(block: Block) -> None:
    """The solver moves people between compartments, and the accounts follow."""
    controls, parameters = block.in_force, block.conditions.parameters
    if any(name == "icu_share" for name, _ in controls.scales):
        block.measure_icu(parameters)
    with block.effective_lockdown():
        # If nothing moves later, the same pass can measure the ICU load.
        is_last = not (controls.transfers or controls.moves)
        block.backend.advance(block.state.rows, block.conditions, block.solver, measure=is_last)
    block.state.icu_share = parameters.get("icu_share", 1.0)


def make_transfers(block: Block) -> None:
    """Move the people whom controllers and imports ask for."""
    setup, controls = block.setup, block.in_force
    if not (controls.transfers or controls.moves):
        return
    asked = requests_of(setup, controls, block.people, block.view.uniform)
    shortfalls = transfer_people(setup, block.people, asked)
    for name in sorted({name for name, _ in controls.moves}):
        short = move_people(setup, block.people[name], name, controls, block.view.uniform)
        block.adjust(Adjustment(AdjustmentKind.SHORT_MOVE, name), short)
    setup.layout.add_up(block.state.rows)
    if controls.moves:
        setup.layout.count_population(block.state.rows)
        block.state.population_varies = True
    block.measure_icu(block.conditions.parameters)
    for ends, times in shortfalls.items():
        if times:
            name = f"from {ends[0]} to {ends[1]} by {listing(controls.transferred_by[ends])}"
            block.adjust(Adjustment(AdjustmentKind.SHORT_TRANSFER, name), times)


def charge_measures(block: Block) -> None:
    """Add the costs beside the lockdown's own, and update the fatigue."""
    setup, controls, cost = block.setup, block.in_force, block.row["cost"]
    if frictions := block.state.frictions:
        unlimited = block.calendar.travel(block.travel_date, Controls())
        level = block.row["lockdown"].copy()
        cost += frictions.end_day(level, block.population(), block.conditions.travel, unlimited)
    if controls.spending:
        cost += controls.spending[None]
    if controls.contacts and setup.contacts.costs:
        share = setup.contacts.cost_share(controls.contacts, block.stratum_shares())
        cost += share * setup.daily_cost


def count_reports(block: Block) -> None:
    """The recent cases and the reported series take the day's counts."""
    block.state.cases.add_day(block.row["cases"])
    for reporter in block.state.reporters.values():
        reporter.add_day(block.counted(reporter.series, block.state.rows, block.conditions))
        if reporter.series.name == "cases" and REPORTED in block.row:
            block.row[REPORTED] += reporter.expected


def count_adjustments(block: Block) -> None:
    """Count what the step had to cap, and the controls that cannot do what was asked."""
    setup, controls, model = block.setup, block.in_force, block.setup.model

    def adjust(kind: AdjustmentKind, name: str, where: Any) -> None:
        cells = np.count_nonzero(where) * (block.members // where.shape[-1])
        block.adjust(Adjustment(kind, name), cells)

    block.backend.faults.move_to(block.state.adjustments, block.day)
    if controls.lockdown and "lockdown" not in model.names_read:
        adjust(AdjustmentKind.IDLE_LOCKDOWN, model.name, controls.lockdown[None] > 0)
    if controls.spending and not setup.has_cost:
        adjust(AdjustmentKind.UNCOSTED_SPENDING, "", controls.spending[None] > 0)
    for name, factor in setup.stratification.factors(controls.scales).items():
        parameter = model.parameters[name]
        low, high = block.checked_scales.get(name, (1, 1))
        if setup.has_chosen_steps and (factor.min() < low / 1.1 or factor.max() > 1.1 * high):
            block.checked_scales[name] = min(factor.min(), low), max(factor.max(), high)
            check_steps(
                setup,
                block.state.rows,
                block.conditions_under(Controls())._replace(parameters=block.conditions.parameters),
            )
        is_reported = any(name in names_in(series.share) for series in setup.series)
        if name not in model.names_read and name != "icu_share" and not is_reported:
            adjust(AdjustmentKind.IDLE_SCALE, name, factor != 1)
        elif parameter.maximum is not None or parameter.minimum != 0:
            scaled = block.state.parameters.values[name] * factor
            adjust(AdjustmentKind.BOUNDED_SCALE, name, beyond(parameter, scaled))


def start_next_day(block: Block) -> None:
    """The date moves on, and parameters drift."""
    state = block.state
    state.decided_lockdown = block.decisions.lockdown.get(None, 0.0)
    state.day += 1
    state.parameters.start_next_day()


STAGES = (
    apply_changes,
    call_controllers,
    put_in_force,
    spread_disease,
    make_transfers,
    charge_measures,
    count_reports,
    count_adjustments,
    start_next_day,
)
