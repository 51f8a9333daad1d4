"""Small networks, files and controllers that many tests start from."""

import textwrap
from pathlib import Path

import attrs
import numpy as np
import pytest

import epinet
from epinet import Controller, Flux, Network, Region, Scenario, Simulator
from epinet.scenario.scenario_messages import scenario_messages

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"


def towns(**options):
    regions = [
        Region(
            name,
            people,
            beds,
            compartments={"I": ill, "H": ward},
            daily_cost=cost,
            attributes={"side": side},
        )
        for name, people, beds, ill, ward, cost, side in [
            ("a", 10_000, 10, 100, 20, 1, "west"),
            ("b", 20_000, 10, 0, 0, 2, "west"),
            ("c", 40_000, 20, 50, 100, 4, "east"),
        ]
    ]
    fluxes = [
        Flux("a", "b", share=0.1, mode="road"),
        Flux("a", "b", share=0.02, mode="air"),
        Flux("b", "a", share=0.05, mode="road"),
        Flux("c", "a", share=0.01, mode="air"),
    ]
    return Network(regions, fluxes, **options)


@attrs.define
class Does(Controller):
    """A controller made from a function."""

    action: object

    def step(self, obs, act):
        self.action(obs, act)


def simulator(*actions, network=None, engine=None, **options):
    controllers = [a if isinstance(a, Controller | epinet.Confined) else Does(a) for a in actions]
    return Simulator(
        Scenario(network or towns(), controllers, **{"days": 30, **options}), engine=engine
    )


def series(result, variable, region="total"):
    return result.curve(variable, region)["mean"].to_numpy()


def shares(simulation):
    return {(i, j): share for i, j, share in simulation.graph().edges(data="share")}


def write(name, text):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(
        text if isinstance(text, bytes) else textwrap.dedent(text).lstrip("\n").encode()
    )
    return path


def refusal(function, *arguments, **options):
    """The message of the InputError that the call must raise."""
    with pytest.raises(epinet.InputError) as caught:
        function(*arguments, **options)
    return str(caught.value)


def assert_same(one, other, rtol=0):
    np.testing.assert_allclose(one.members, other.members, rtol=rtol, atol=rtol)
    for column in ("mean", "sd"):
        a, b = (
            r.trajectories.astype({"region": str}).sort_values(["day", "region", "variable"])[
                column
            ]
            for r in (one, other)
        )
        np.testing.assert_allclose(a, b, rtol=rtol, atol=rtol * 1e3)


def messages(result):
    """Its warnings, and its assumptions and repairs."""
    return [*result.warnings, *result.assumptions]


def assumed_by(scenario):
    """The assumptions that a run of it would list, if it had measures."""
    return " ".join(scenario_messages(scenario, shows_cost=True))


def assert_has_the_stored_metrics(result, stored):
    """Older formats lack the metrics that count from day 0."""
    assert set(result.members) - set(stored) <= {"new_infections", "new_cases", "new_deaths"}
    np.testing.assert_allclose(result.members[stored.columns], stored, rtol=1e-9)
