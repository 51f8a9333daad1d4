"""Reproduction numbers of a run: by day, on day 0, and under a full lockdown."""

from collections.abc import Iterator

import attrs
import numpy as np

from epinet.arrays import Array
from epinet.control.actions import Controls
from epinet.engine.block import Block, unperturbed_block
from epinet.engine.next_generation import NextGeneration
from epinet.engine.run_setup import RunSetup
from epinet.errors import InputError
from epinet.network.graph import Network
from epinet.wording import listing


def reproduction_numbers(block: Block) -> Array:
    """For a block of one member: each region's own number, as if isolated, then the network's."""
    block.decide()
    with block.effective_levels():
        matrix = NextGeneration(block, block.conditions)
        return np.append(matrix.by_region(), matrix.of_network())


def basic_number(setup: RunSetup) -> float:
    """The network's number on day 0, with everybody susceptible and no measures."""
    model = setup.model
    initial = {name: np.zeros_like(people) for name, people in setup.initial.items()}
    for name in model.not_people:  # Vectors stay as many as they are.
        if uninfected := model.counting.before_infection(name):
            initial[uninfected] += setup.initial[name]
    block = without_measures(attrs.evolve(setup, initial=initial, changes={}, stochastic=False))
    return NextGeneration(block, block.conditions).of_network()


def without_measures(setup: RunSetup) -> Block:
    block = unperturbed_block(attrs.evolve(setup, policies=(), saved_state=None))
    block.decide()
    return block


def with_basic_number(setup: RunSetup, number: float) -> RunSetup:
    """The setup with `beta` scaled by one factor, so that it has this basic number.

    The number is mostly a multiple of `beta`; with vectors it may be one of its square, or lie
    between. So the factor is found by the secant method on their logarithms.
    """
    factor, power, reached = 1.0, 1.0, basic_number(setup)
    for _ in range(20):
        if not 0 < reached < np.inf:
            break
        step, before = (number / reached) ** (1 / power), reached
        factor *= step
        reached = basic_number(scaled := _with_beta_scaled(setup, factor))
        if abs(reached - number) <= 1e-9 * number:
            return scaled
        with np.errstate(all="ignore"):
            power = float(np.log(reached / before) / np.log(step))
        if not (setup.model.not_people and power > 0.1):
            break
    if abs(reached - number) <= 1e-6 * number:
        return _with_beta_scaled(setup, factor)
    raise InputError(
        f"scaling beta gives {reached:.3g}, not {number:g}; transmission must be a multiple of "
        "beta, which must be above 0 and stay within its bounds"
    )


def _with_beta_scaled(setup: RunSetup, factor: float) -> RunSetup:
    fixed = dict(setup.stratification.fixed)
    if "beta" in fixed:
        fixed["beta"] = fixed["beta"] * factor
    first_changes = {name: new for name, new in setup.changes.get(0, {}).items() if name != "beta"}
    return attrs.evolve(
        setup,
        parameters={**setup.parameters, "beta": setup.parameters["beta"] * factor},
        changes={**setup.changes, 0: first_changes},
        stratification=attrs.evolve(setup.stratification, fixed=fixed),
    )


# The least reproduction number that shows as above 1 in two decimals.
_GROWING = 1.005


def limits_of_lockdown(setup: RunSetup, network: Network) -> Iterator[str]:
    """Where a full lockdown leaves growth, both on day 0 and after the first 50 dated changes."""
    if "lockdown" not in setup.model.names_read:
        return
    block = without_measures(setup)
    block.levels[...] = 1
    conditions = block.conditions_under(Controls())
    parameters = dict(conditions.parameters)
    lowest = NextGeneration(block, conditions).by_region()
    for day in sorted(setup.changes.keys() - {0})[:50]:
        if lowest.max() <= _GROWING:
            return
        for name, new in setup.changes[day].items():
            stratified = setup.stratified({name: new})[name]
            parameters[name] = np.where(np.isnan(new), parameters[name], stratified)
        later = NextGeneration(block, conditions._replace(parameters=parameters))
        lowest = np.minimum(lowest, later.by_region())
    numbers = zip(network, lowest, strict=True)
    if names := [region.name for region, number in numbers if number > _GROWING]:
        yield (
            f"even a full lockdown{' with every other measure' if setup.model.measures else ''} "
            f"cannot stop growth in {listing(names, 4)}, where it leaves a "
            f"reproduction number of up to {lowest.max():.2f}"
        )
