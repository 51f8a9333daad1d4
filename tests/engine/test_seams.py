"""What the engine offers to the studies that are built on it."""

import attrs
import numpy as np
import pytest
from cases import Does, towns

import epinet
from epinet import Ensemble, Network, Region, Scenario
from epinet.engine.block import Block
from epinet.engine.preparing import prepare_run
from epinet.scenario.ensemble import Draws, draw_members
from epinet.simulation.blocks import backend_for


def block_of(scenario, engine="numpy"):
    plan = prepare_run(scenario)
    draws = draw_members(scenario.ensemble, scenario.network.ids)
    return Block(plan, draws, backend_for(plan, engine))


def village(**options):
    network = Network([Region("a", 1000, compartments={"I": 100})])
    return Scenario(network, model=epinet.load_model("sir"), **options)


def test_the_right_hand_side_is_sirs_and_changes_nothing():
    block = block_of(village())
    block.decide()
    before = block.state.rows.copy()
    infection, recovery = block.backend.dynamics.rates(block.row, block.people, block.conditions)
    assert (infection.item(), recovery.item()) == pytest.approx((0.25 * 100 / 1000, 0.1))
    np.testing.assert_array_equal(block.state.rows, before)


@pytest.mark.parametrize("stochastic", [False, True])
def test_the_flows_account_for_every_change_in_the_compartments(engine, stochastic):
    transitions = epinet.load_model("siqhrd").transitions
    flows = {f"flow{n}": {"flow": [t.source, t.target]} for n, t in enumerate(transitions)}
    ensemble = Ensemble(5, vary=["psi"])
    scenario = Scenario(towns(), stochastic=stochastic, ensemble=ensemble, surveillance=flows)
    block = block_of(scenario, engine)
    for _ in range(5):
        expected = {name: block.row[name].copy() for name in "SIQHRD"}
        block.advance()
        for n, transition in enumerate(transitions):
            expected[transition.source] -= block.state.reporters[f"flow{n}"].expected
            expected[transition.target] += block.state.reporters[f"flow{n}"].expected
        for name, people in expected.items():
            np.testing.assert_allclose(block.row[name], people, atol=1e-9)
    assert block.state.reporters["flow0"].expected.sum() > 0


def test_a_changed_block_goes_on_as_a_run_that_started_there(engine):
    block = block_of(attrs.evolve(village(), solver="euler"), engine)
    for _ in range(3):
        block.advance()
    draws = Draws(np.arange(1), values={"gamma": np.array([[0.5]])})
    block.between_days().parameters.replace(draws, {})
    for name, people in {"S": 500, "I": 200, "R": 300}.items():
        block.people[name][...] = people
    block.advance()
    infections = 0.25 * 500 * 200 / 1000
    assert [block.row[name].item() for name in "SIR"] == pytest.approx(
        [500 - infections, 200 + infections - 100, 400]
    )
    block.decide()
    with pytest.raises(RuntimeError, match="before the day's controllers decide"):
        block.between_days()


def test_a_changed_block_still_knows_its_own_past_cases():
    seen = []
    late = Does(lambda obs, act: seen.append(obs.new_cases(days=45)) if obs.day == 50 else None)
    block = block_of(village(controllers=[late]))
    totals = []
    for day in range(51):
        if day == 35:
            for name, people in {"S": 900, "I": 100, "R": 0}.items():
                block.people[name][...] = people
        totals.append(block.row["cases"].item())
        block.advance()
    assert seen[0].item() == pytest.approx(totals[50] - totals[5])
