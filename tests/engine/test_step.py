"""The step against the equations written out plainly, and what must hold whatever the input."""

import datetime as dt
import gc
import weakref

import attrs
import numpy as np
import pytest
from cases import Does, assert_same, series, simulator, towns
from hypothesis import given
from hypothesis import strategies as st

import epinet
from epinet import Ensemble, Flux, Network, Region, Scenario, Simulator
from epinet.control.actions import Controls
from epinet.engine.mixing import TravelCalendar

RATES = (
    "alpha",
    "psi",
    "gamma",
    "kappa_h",
    "kappa_q",
    "eta_q",
    "eta_h",
    "zeta_0",
    "zeta_1",
    "beta",
)
ORDINARY_RATES, POPULATIONS = st.floats(0, 0.2), st.floats(1, 1e7)


@st.composite
def networks(draw, rates=ORDINARY_RATES, people=POPULATIONS):
    count = draw(st.integers(1, 5))
    regions = []
    for n in range(count):
        population = draw(people)
        regions.append(
            Region(
                f"r{n}",
                population,
                draw(people) / 1000,
                compartments={c: population * draw(st.floats(0, 0.2)) for c in "IQHRD"},
                parameters={name: draw(rates) for name in RATES},
                daily_cost=n + 1,
            )
        )
    pairs = [(a.id, b.id) for a in regions for b in regions if a is not b]
    share = st.floats(0, 1 / max(count - 1, 1))
    return Network(
        regions, [Flux(a, b, share=draw(share)) for a, b in pairs if draw(st.booleans())]
    )


def plain_step(network, level, factor):
    """Equations (7) to (13), with a loop for each sum."""
    n, regions = len(network), network.regions
    phi = np.zeros((n, n))
    for flux in network.fluxes:
        i, j = network.ids.index(flux.origin), network.ids.index(flux.destination)
        phi[i, j] = flux.share * min(factor[i], factor[j])
    phi += np.diag(1 - phi.sum(axis=1))
    I, Q, H, R, D = (np.array([r.compartments[c] for r in regions]) for c in "IQHRD")
    p = {name: np.array([r.parameters[name] for r in regions]) for name in RATES}
    S = np.array([r.population for r in regions]) - I - Q - H - R - D
    contact = level * 0.298 + (1 - level) * min(1, 3 * 0.298)
    new = np.zeros(n)
    for j in range(n):
        present = sum(phi[k, j] * (S[k] + I[k] + R[k]) for k in range(n))
        for i in range(n) if present else ():
            new[i] += S[i] * phi[i, j] * contact[j] * p["beta"][j] * (phi[:, j] @ I) / present
    zeta = p["zeta_0"] + p["zeta_1"] * np.minimum(0.1 * H / [r.icu_beds for r in regions], 1)
    return {
        "S": S - new,
        "I": I + new - (p["alpha"] + p["psi"] + p["gamma"]) * I,
        "Q": Q + p["alpha"] * I - (p["kappa_h"] + p["eta_q"]) * Q + p["kappa_q"] * H,
        "H": H + p["psi"] * I + p["kappa_h"] * Q - (p["kappa_q"] + p["eta_h"] + zeta) * H,
        "R": R + p["gamma"] * I + p["eta_q"] * Q + p["eta_h"] * H,
        "D": D + zeta * H,
        "cases": Q + H + R + D + (p["alpha"] + p["psi"]) * I,
        "cost": level * np.arange(1, n + 1),
    }


levels = st.lists(st.floats(0, 1) | st.sampled_from([0.0, 0.3, 1.0]), min_size=5, max_size=5)


@given(networks(), levels, levels)
def test_one_step_follows_the_equations(engine, network, level, factor):
    level, factor = np.array(level[: len(network)]), np.array(factor[: len(network)])
    result = simulator(
        lambda obs, act: (act.lockdown(level), act.limit_travel(factor)),
        network=network,
        days=1,
        engine=engine,
    ).run()
    for name, expected in plain_step(network, level, factor).items():
        ours = [series(result, name, region)[1] for region in network.ids]
        np.testing.assert_allclose(ours, expected, rtol=1e-9, atol=1e-9)


extreme = st.floats(0, 1) | st.sampled_from([0, 1, 50, 1e300])


@given(
    networks(extreme, st.sampled_from([0.0, 1.0, 1e9]) | st.floats(1, 1e7)),
    extreme,
    extreme,
    st.booleans(),
)
def test_people_are_conserved_and_never_negative(engine, network, factor, people, stochastic):
    def absurd(obs, act):
        act.lockdown(obs.random())
        act.limit_travel(obs.random() > 0.5)
        for name in (*RATES, "rho", "icu_share"):
            act.scale(name, factor)
        for source, target in ("SR", "SI", "IH", "DS", "HD"):
            act.transfer(source, target, people)

    result = simulator(
        absurd,
        absurd,
        network=network,
        days=6,
        stochastic=stochastic,
        strict=False,
        solver="euler",
        engine=engine,
    ).run()
    assert np.isfinite(result.members).all(axis=None)
    for region in network:
        people_in = np.array([series(result, c, region.id) for c in "SIQHRD"])
        assert people_in.min() >= 0
        np.testing.assert_allclose(people_in.sum(axis=0), people_in[:, 0].sum(), rtol=1e-12)
        assert people_in[:, 0].sum() == pytest.approx(
            region.population, abs=3 if stochastic else 1e-6
        )


def test_outflows_above_one_share_the_compartment_in_proportion():
    rates = {"beta": 0, "alpha": 3, "psi": 1, "gamma": 0}
    simulation = simulator(parameters=rates, initial={"H": 0}, solver="euler")
    simulation.step()
    assert simulation.region("a").compartments == pytest.approx(
        {"S": 9900, "I": 0, "Q": 75, "H": 25, "R": 0, "D": 0}
    )


def busy_scenario(network, order=(0, 1, 2, 3), **options):
    controllers = [
        ("lock", epinet.Regional(close_at=0.3, open_at=0.2, min_days=3)),
        ("flux", epinet.FluxControl()),
        ("test", epinet.Testing(factor=1.5)),
        (
            "dice",
            Does(
                lambda obs, act: (
                    act.lockdown(obs.random() / 2),
                    act.scale("alpha", 1 + obs.random()),
                )
            ),
        ),
    ]
    ensemble = Ensemble(11, seed=4, vary=["alpha", "psi", "I"])
    return Scenario(
        network, dict(controllers[n] for n in order), days=25, ensemble=ensemble, **options
    )


@given(networks(), st.randoms(), st.booleans())
def test_the_order_of_regions_changes_nothing(network, random, stochastic):
    shuffled = Network(
        random.sample(network.regions, len(network)),
        random.sample(network.fluxes, len(network.fluxes)),
    )
    one, other = (epinet.run(busy_scenario(n, stochastic=stochastic)) for n in (network, shuffled))
    assert_same(one, other, rtol=1e-9)


@given(st.permutations(range(4)))
def test_the_order_of_controllers_changes_nothing(order):
    assert_same(epinet.run(busy_scenario(towns())), epinet.run(busy_scenario(towns(), order)))


@given(networks(), st.integers(1, 11), st.booleans())
@pytest.mark.long
def test_the_block_size_changes_nothing(engine, network, size, stochastic):
    simulation = Simulator(busy_scenario(network, stochastic=stochastic), engine=engine)
    assert_same(simulation.run(), simulation.run(block_size=size), rtol=1e-9)


def test_statistics_are_those_of_the_members_run_one_by_one(engine):
    alphas = [0.01, 0.05, 0.02, 0.2, 0.11]
    scenario = Scenario(
        towns(), [epinet.Regional()], days=40, ensemble=Ensemble(samples={"alpha": alphas})
    )
    result = Simulator(scenario, engine=engine).run(block_size=2)
    alone = [
        epinet.run(attrs.evolve(scenario, ensemble=None, parameters={"alpha": a})) for a in alphas
    ]
    for variable, region in (("H", "b"), ("S", "total"), ("lockdown", "total")):
        each = np.array([series(run, variable, region) for run in alone])
        np.testing.assert_allclose(
            result.curve(variable, region)["mean"], each.mean(axis=0), atol=1e-9
        )
        np.testing.assert_allclose(
            result.curve(variable, region)["sd"], each.std(axis=0, ddof=1), atol=1e-9
        )
    np.testing.assert_allclose(result.members, [run.members.iloc[0] for run in alone], rtol=1e-9)


def test_the_fluxes_of_past_days_are_freed_without_the_cycle_collector():
    dates = [dt.date(2020, 1, 1) + dt.timedelta(n) for n in range(60)]
    fluxes = [epinet.Flux("a", "b", share=n / 1000, date=date) for n, date in enumerate(dates)]
    network = epinet.Network([epinet.Region(name, 1000) for name in "ab"], fluxes)
    calendar = TravelCalendar(network.links)
    gc.disable()
    try:
        seen = [weakref.ref(calendar.travel(date, Controls()).baseline) for date in dates]
        assert sum(each() is not None for each in seen) <= 8
    finally:
        gc.enable()
