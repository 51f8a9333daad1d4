"""Centring an automatic prior's transmission under the facts that the user has stated.

A recipe sets `beta` from the counts, which already show what any measure or vaccine did. So that
must not count a second time.
"""

import attrs
import numpy as np

from epinet.engine.block import unperturbed_block
from epinet.engine.next_generation import NextGeneration
from epinet.engine.preparing import prepare_run
from epinet.scenario.scenario import Scenario
from epinet.wording import significant

# Where the facts leave less of transmission than this, `beta` makes up for this much only.
_LEAST_LEFT = 0.1


def centred(prior: Scenario, day: int) -> Scenario:
    """With a `beta` that makes up for what controllers and changes do to transmission by a day."""
    if not (prior.controllers or prior.changes):
        return prior
    without_disease = attrs.evolve(
        prior,
        days=day + 1,
        initial=dict.fromkeys(prior.model.infected, 0),
        parameters={**prior.parameters, "reaction": 0},
        stochastic=False,
    )
    setup = prepare_run(without_disease)
    block = unperturbed_block(setup)
    for _ in range(day):
        block.advance()
    block.decide()
    with block.effective_levels():
        numbers = NextGeneration(block, block.conditions).by_region()[:, 0]
    rates = prior.nominal_parameters(setup.region_arrays)
    left = np.maximum(numbers * rates["gamma"] / rates["beta"], _LEAST_LEFT)
    beta = dict(zip(prior.network.ids, map(significant, rates["beta"] / left), strict=True))
    distinct = set(beta.values())
    return attrs.evolve(
        prior, parameters={**prior.parameters, "beta": beta if len(distinct) > 1 else min(distinct)}
    )
