"""To stop, save, load and go on gives the numbers of an unbroken run."""

import re
import tempfile

import attrs
import numpy as np
import open_world
import pytest
from cases import Does, towns
from hypothesis import given, settings
from hypothesis import strategies as st

import epinet
from epinet import Balance, Confined, Distribution, Ensemble, National, Predictive, Regional
from epinet.engine.block import Block
from epinet.engine.preparing import prepare_run
from epinet.engine.resuming import continued, resumable
from epinet.scenario.ensemble import draw_members
from epinet.simulation.blocks import backend_for

PEOPLE = list("SIQHRD")
SERIES = {
    "found": {"flow": ["I", "Q"], "share": 0.8, "delay": {"mean": 4, "sd": 2}, "noise": 0.1},
    "weekly": {"flow": ["I", "Q"], "every": "week", "delay": 2, "by": "side", "noise": 0.1},
    "ward": {"level": "H", "delay": 3},
}
AGES = epinet.Strata(["young", "old"], [3, 1], [[8, 1], [3, 2]], relative={"psi": {"old": 3}})


class Remembering(epinet.Controller):
    """A plugin with every kind of memory."""

    def start(self, obs):
        self.first = obs["I"]
        self.week, self.late, self.latch = (
            epinet.Rolling(7),
            epinet.Delay(3),
            epinet.Latch(False, 4),
        )
        self.peak, self.spells, self.word = -np.inf, {"dates": []}, None

    def step(self, obs, act):
        self.peak = np.maximum(self.peak, self.week.update(obs["H"]))
        rise = self.late.update(obs["I"]) / (self.first + 1)
        locked = self.latch.update(rise > 1.3, rise < 1.2)
        if obs.day % 5 == 4:
            self.spells["dates"].append(obs.date)
            self.word = "odd" if len(self.spells["dates"]) % 2 else "even"
        extra = 0.1 * (self.word == "odd") + np.minimum(self.peak, 200) / 1000
        act.lockdown(0.6 * locked + extra)


class Alone(Remembering):
    one_member_at_a_time = True


CONTROLLERS = {
    "load": Regional(close_at=0.6, open_at=0.5, min_days=4, delay=2),
    "nation": National(trigger="incidence", close_at=400, open_at=350, min_days=5),
    "delayed": Regional(trigger="found", close_at=200, open_at=150, min_days=3, group="side"),
    "weekly": Regional(trigger="weekly", close_at=300, open_at=250, contacts={"all": 0.7}),
    "ward": Confined(Regional(trigger="ward", close_at=300, open_at=250), regions=["a"], start=9),
    "flux": epinet.FluxControl(),
    "testing": Confined(epinet.Testing(daily_cost=0.1), until=12),
    "balance": Balance(every=4, delay=2, value_of_life=0.05, ends=24, final_per_100k=300),
    "jabs": epinet.Vaccination(target="R", supply=0.01, stock=0.2, uptake=0.6, efficacy=0.8),
    "schedule": epinet.Schedule(
        scale={"icu_share": 1.3},
        changes={8: {"lockdown": 0.3, "transfer": {"S": {"I": 20}}}, 17: {"travel": 0.5}},
    ),
    "masks": Regional(measure="masks", close_at=0.5, open_at=0.45, min_days=3),
    "clubs": epinet.Schedule(
        changes={
            4: {"measures": {"clubs": {"a": 1}}},
            15: {"measures": {"clubs": 0.5, "masks": 0.3}},
        }
    ),
    "plugin": Remembering(),
    "alone": Alone(),
    "predictive": Predictive(every=5, horizon=6, limit=0.9),
}
FRICTIONS = {
    "lag": 3,
    "imports": 5,
    "adherence": {"loss": 0.5, "sd": 0.1, "days": 8},
    "costs": {"switch": 2, "travel": 0.001},
}
MEASURES = {
    "masks": {"cost": 0.05, "factor": 0.8},
    "clubs": {"cost": 0.2, "contacts": {"all": 0.7}},
}
DRAWN = {
    "beta": Distribution("lognormal", mean=1.05, sd=0.1, relative=True),
    "gamma": Distribution("uniform", low=0.06, high=0.09, shared=True),
}
DRIFT = {"beta": {"sd": 0.1, "shared": 0.1}, "icu_share": {"sd": 0.2, "start": 0.1}}
CHANGES = {6: {"beta": {"b": 0.5}}, 13: {"gamma": 0.08, "icu_share": 0.12}, 20: {"beta": 0.3}}
DAYS = 28


def scenario_with(controllers, uncertain=True, **options):
    ensemble = Ensemble(4, seed=7, vary=["I"], draw=DRAWN if uncertain else {})
    if {"masks", "clubs"} & set(controllers):
        options["measures"] = MEASURES
        ensemble = attrs.evolve(ensemble, vary=["I", *(["masks_factor"] if uncertain else [])])
    chosen = {name: CONTROLLERS[name] for name in controllers}
    options = {"surveillance": SERIES, "parameters": {"rho": 0.35}, **options}
    return epinet.Scenario(towns(), chosen, days=DAYS, ensemble=ensemble, **options)


def block_of(scenario, engine="numpy"):
    plan = resumable(prepare_run(scenario))
    return Block(
        plan, draw_members(scenario.ensemble, scenario.network.ids), backend_for(plan, engine)
    )


def course(block, days):
    """Each day's rows, decisions and reports. Cost and peak load count from a run's own day 0."""
    seen = []
    for _ in range(days):
        cost = block.row["cost"].copy()
        block.advance()
        rows = [block.row[name] for name in ("cases", "infections", "icu_load")]
        rows += [block.row["cost"] - cost, *block.levels]
        rows += map(block.view.reading, block.setup.model.measure_names)
        rows += [block.view.recent(name, 14, "test") for name in (None, *block.view.series)]
        rows += [
            block.people[name].reshape(-1, block.members) for name in block.setup.model.compartments
        ]
        rows.append(block.row["population"])
        seen.append(np.vstack(rows))
    return np.array(seen)


def through_files(scenario):
    with tempfile.TemporaryDirectory() as folder:
        epinet.save(scenario, folder)
        return epinet.load_scenario(folder)


def stopped(scenario, day, engine="numpy"):
    """The scenario that goes on from a day, read from disk, and what the unbroken run does next."""
    block = block_of(scenario, engine)
    course(block, day)
    onward = through_files(continued(scenario, block.snapshot()))
    return onward, course(block, DAYS - day), block


def is_same(one, other):
    return np.allclose(one, other, rtol=1e-9, atol=1e-8)


@st.composite
def scenarios(draw, engine):
    controllers = draw(st.sets(st.sampled_from(sorted(CONTROLLERS)), min_size=1, max_size=5))
    controllers |= draw(st.sets(st.sampled_from(["masks", "clubs"])))
    # A resumed look-ahead takes the members' mean parameters, so there those must be alike.
    uncertain = "predictive" not in controllers and draw(st.booleans())
    solvers = [{}, {"solver": "rk4"}, {"stochastic": True}]
    frictions = draw(st.sets(st.sampled_from(sorted(FRICTIONS))))
    return scenario_with(
        controllers,
        uncertain,
        strata=draw(st.sampled_from([None, AGES])),
        frictions={key: FRICTIONS[key] for key in frictions} or None,
        drift=draw(st.sampled_from([{}, DRIFT])) if uncertain else {},
        changes=draw(st.sampled_from([{}, CHANGES])),
        recent_incidence=draw(st.sampled_from([(), "steady", (300, 100)])),
        # Each number of steps has compiled code of its own.
        steps_per_day=draw(st.sampled_from([1, 2] if engine == "numpy" else [1])),
        **draw(st.sampled_from(solvers)),
    )


@settings(max_examples=settings().max_examples * 3 // 4)
@given(data=st.data())
def test_a_resumed_run_equals_the_unbroken_one_and_its_accounts_balance(engine, data):
    scenario = data.draw(scenarios(engine))
    day = data.draw(st.integers(1, DAYS - 4))
    onward, unbroken, _ = stopped(scenario, day, engine)
    block = block_of(onward, engine)
    np.testing.assert_allclose(course(block, DAYS - day), unbroken, rtol=1e-9, atol=1e-8)

    row = block.row
    population = [[region.population] * 4 for region in scenario.network]
    np.testing.assert_allclose(sum(row[name] for name in PEOPLE), population, rtol=1e-12)
    detected = row["Q"] + row["H"] + row["D"]
    assert (detected <= row["cases"] + 1e-8).all()
    assert (row["cases"] <= detected + row["R"] + 1e-8).all()
    if "jabs" not in scenario.controllers:  # Everybody who has left S was infected.
        np.testing.assert_allclose(row["infections"], population - row["S"], rtol=1e-9)


@st.composite
def open_scenarios(draw):
    closed = [each for each in open_world.MODEL.transitions if each.source and each.target]
    has_births = draw(st.booleans())
    moves = open_world.NETWORK.fluxes[4:]
    fluxes = [*towns().fluxes, *draw(st.sets(st.sampled_from(moves)))]
    ages = attrs.evolve(
        open_world.AGES, ageing=draw(st.booleans()), relative={"psi": {"2+": 3}}, costs={"all": 1}
    )
    controllers = {
        "beds": epinet.ShareBeds(above=0.4, up_to=0.4, limit=2),
        "nation": CONTROLLERS["nation"],
        "flux": CONTROLLERS["flux"],
        "jabs": CONTROLLERS["jabs"],
        "old": epinet.Schedule(contacts={"all": {"default": 0.5}}),
    }
    return epinet.Scenario(
        attrs.evolve(open_world.NETWORK, fluxes=sorted(fluxes, key=repr)),
        {name: controllers[name] for name in draw(st.sets(st.sampled_from(sorted(controllers))))},
        model=open_world.MODEL
        if has_births
        else attrs.evolve(open_world.MODEL, transitions=closed),
        strata=draw(st.sampled_from([None, ages])),
        days=DAYS,
        ensemble=Ensemble(4, seed=7, vary=["I", "M", "births", "psi"]),
        frictions=draw(st.sampled_from([None, FRICTIONS])),
        changes={20: {"psi": 0.04}},
        # A later start may choose other steps, so they are stated.
        solver=draw(st.sampled_from(["euler", "rk4"])),
        steps_per_day=1,
        stochastic=draw(st.booleans()),
    )


@settings(max_examples=settings().max_examples // 2)
@given(open_scenarios(), st.integers(1, DAYS - 4))
def test_so_does_an_open_population_in_which_only_births_and_exits_change_the_total(scenario, day):
    onward, unbroken, _ = stopped(scenario, day)
    block = block_of(onward)
    np.testing.assert_allclose(course(block, DAYS - day), unbroken, rtol=1e-9, atol=1e-8)
    people = sum(block.row[name] for name in open_world.PEOPLE)
    dead = block.row["D"] * block.setup.layout.is_open
    np.testing.assert_allclose(people - dead, block.row["population"], rtol=1e-12)
    assert np.allclose(people.sum(axis=0), 70_000, rtol=1e-12) != scenario.model.is_open
    assert min(block.people[name].min() for name in scenario.model.compartments) >= 0


def everything(*controllers, **options):
    options = {"frictions": FRICTIONS, "drift": DRIFT, "changes": CHANGES, **options}
    return scenario_with(controllers, strata=AGES, stochastic=True, **options)


def with_one_thing_left_out(onward):
    """Variants of a resumed scenario, each without one part of its state or of its samples."""
    state = onward.state
    for name, part in state.parts.items():
        if name in ("controller flux", "controller schedule"):  # They remember nothing.
            continue
        others = {other: each for other, each in state.parts.items() if other != name}
        yield name, {"state": attrs.evolve(state, parts=others)}
        for key in part if name in ("yesterday", "frictions") else ():
            if key != "pending days" and not key.startswith("["):
                cleared = {name: {**part, key: part[key] * 0}}
                yield f"{name}: {key}", {"state": attrs.evolve(state, parts=others | cleared)}
    samples = onward.ensemble.samples
    for name in {re.sub(r":(young|old)|\..*", "", column) for column in samples}:
        others = {c: v for c, v in samples.items() if not re.match(rf"{name}($|\.|:young|:old)", c)}
        yield name, {"ensemble": Ensemble(samples=others, seed=7)}


def test_the_comparison_fails_if_any_part_of_the_state_is_left_out():
    """A part need not matter on every day, so it must be missed in one of several cases."""
    tried, missed = set(), set()
    for scenario, day in [
        (everything("load", "flux", "schedule", "jabs"), 11),
        (everything("nation", "weekly"), 14),
        (everything("balance"), 11),
        (everything("plugin"), 11),
        (scenario_with(["predictive"], uncertain=False, initial={"H": 5, "I": 10}), 12),
    ]:
        onward, unbroken, _ = stopped(scenario, day)
        assert is_same(course(block_of(onward), DAYS - day), unbroken)
        for name, changes in with_one_thing_left_out(onward):
            tried.add(name)
            if name not in missed:
                resumed = course(block_of(attrs.evolve(onward, **changes)), DAYS - day)
                missed |= set() if is_same(resumed, unbroken) else {name}
    assert tried - missed == set()
    assert {
        "cases",
        "frictions: fatigue",
        "yesterday: days before",
        "beta:drift",
        "series ward",
    } < tried
    assert sum(name.startswith("controller ") for name in tried) == 7


def test_a_run_can_be_resumed_twice():
    scenario = everything("delayed", "jabs", "balance")
    first, unbroken, _ = stopped(scenario, 8)
    second, _, _ = stopped(first, 9)
    assert is_same(course(block_of(second), DAYS - 17), unbroken[9:])


def test_members_keep_their_own_past_when_the_samples_are_reordered():
    scenario = scenario_with(["load", "balance"], frictions={"lag": 3}, surveillance={})
    onward, unbroken, _ = stopped(scenario, 11)
    order = [2, 2, 0]
    samples = {name: tuple(c[n] for n in order) for name, c in onward.ensemble.samples.items()}
    reordered = attrs.evolve(onward, ensemble=Ensemble(samples=samples, seed=7))
    assert is_same(course(block_of(reordered), DAYS - 11), unbroken[..., order])


def test_the_unperturbed_run_goes_on_from_the_members_mean():
    onward, _, block = stopped(everything("delayed", "jabs", "balance"), DAYS)
    nominal = block_of(epinet.load_scenario(onward, nominal=True))
    expected = block.view.recent(None, 14, "test").mean(axis=1)
    np.testing.assert_allclose(nominal.view.recent(None, 14, "test")[:, 0], expected)
    assert np.isfinite(course(nominal, 5)).all()


@pytest.mark.parametrize("days", [7, 45, 400])
def test_a_controller_is_called_once_a_day_however_late_it_first_reads_the_cases(days):
    called, totals, read = [], [], []

    def step(obs, act):
        called.append(obs.day)
        totals.append(obs.by_stratum("cases").sum())
        if obs.day == 410:
            read.append(obs.new_cases(days).sum())

    scenario = epinet.Scenario(
        towns(),
        [Does(step)],
        days=420,
        parameters={"beta": 0.2},
        record=epinet.Record(reproduction=True),
    )
    simulator = epinet.Simulator(scenario)
    simulator.step(411)
    simulator.state()
    result = simulator.result()
    simulator.step()
    assert called == list(range(412))
    assert read == pytest.approx([totals[410] - totals[410 - days]])
    assert result.reproduction["day"].max() == 411


def test_a_look_ahead_is_what_the_run_then_does():
    seen = []

    def step(obs, act):
        if obs.day == 3:
            seen.append(obs.forecast(9, "icu_patients", lockdown=0.5, scale={"icu_share": 2}))
        act.lockdown(0.5)
        act.scale("icu_share", 2)

    result = epinet.run(epinet.Scenario(towns(), [Does(step)], days=12), engine="numpy")
    np.testing.assert_allclose(seen[0].sum(axis=(1, 2)), result.curve("icu_patients")["mean"][4:])
