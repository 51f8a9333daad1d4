import numpy as np
import pytest
from cases import Does, series, shares, simulator, towns
from hypothesis import given
from hypothesis import strategies as st

import epinet
from epinet import Delay, Ensemble, Latch, Network, Region, Rolling


def observed(reading, day=0, **options):
    seen = []
    simulator(lambda obs, act: seen.append(reading(obs)), days=day + 1, **options).run()
    return seen[day]


def test_totals_over_the_nation_and_over_groups():
    assert observed(lambda obs: obs.total(obs["I"])).tolist() == [[150]]
    assert observed(lambda obs: obs.total(obs["I"], by="side")).tolist() == [[100, 100, 50]]


def test_neighbours_are_weighted_by_travellers_both_ways():
    # a and b exchange 1200 + 1000 people; c sends 400 to a.
    expected = [(2200 * 20 + 400 * 30) / 2600, 10, 10]
    assert observed(lambda obs: obs.neighbours([10, 20, 30]))[0] == pytest.approx(expected)
    assert observed(lambda obs: obs.neighbours(1), network=Network([Region("a", 1, 1)])) == 0


def test_attributes_and_nominal_parameters():
    options = {"parameters": {"alpha": {"b": 0.5}}, "ensemble": Ensemble(2, vary=["alpha"])}
    assert observed(lambda obs: obs.parameter("alpha"), **options).tolist() == [0.019, 0.5, 0.019]
    assert observed(lambda obs: obs.attribute("side") == "west").tolist() == [True, True, False]
    assert observed(lambda obs: obs.attribute("daily_cost")).tolist() == [1, 2, 4]


@pytest.mark.parametrize(("day", "days"), [(0, 7), (3, 7), (20, 7), (50, 28), (50, 40)])
def test_new_cases_are_the_rise_in_detected_cases(day, days):
    cases = series(simulator(days=60).run(), "cases", "a")
    ours = observed(lambda obs: obs.new_cases(days=days), day)[0, 0]
    assert ours == pytest.approx(
        cases[day] - cases[max(day - days, 0)] + max(days - day, 0) * (cases[1] - cases[0])
    )


@pytest.mark.parametrize(("first", "days"), [(10, 40), (29, 7), (50, 40)])
def test_new_cases_are_whole_however_late_they_are_first_asked_for(first, days):
    def late(obs, act):
        act.lockdown(obs.random())
        if obs.day >= first:
            act.record("new", obs.new_cases(days=days))

    result = simulator(late, days=60, stochastic=True, recent_incidence=0).run()
    cases, day = series(result, "cases", "a"), np.arange(first, 60)
    assert list(series(result, "does.new", "a")[day]) == list(
        cases[day] - cases[np.maximum(day - days, 0)]
    )


def test_a_reading_that_a_controller_keeps_does_not_change():
    assert observed(lambda obs: obs["I"], day=0)[0].tolist() == [100, 0, 50]


def test_random_streams_are_uniform_seeded_and_each_controllers_own():
    def drawn(seed, others):
        seen = []
        mine = others | {"mine": Does(lambda obs, act: seen.extend([obs.random(), obs.random()]))}
        epinet.run(epinet.Scenario(towns(), mine, days=2, ensemble=Ensemble(500, seed=seed)))
        return np.array(seen)

    other = {"another": Does(lambda obs, act: act.lockdown(obs.random()))}
    values = drawn(1, {})
    assert (values == drawn(1, other)).all()
    assert len(np.unique([values, drawn(2, {})])) == 2 * values.size
    assert (values.mean(), values.var()) == pytest.approx((1 / 2, 1 / 12), rel=0.03)


@pytest.mark.parametrize(
    ("action", "expected"),
    [
        (lambda act: act.limit_travel([0.5, 0.2, 1]), (0.024, 0.01, 0.005)),
        (lambda act: [act.limit_travel([0.5, 1, 1]) for _ in range(2)], (0.03, 0.0125, 0.0025)),
        (lambda act: act.limit_travel([0.5, 1, 1], direction="out"), (0.06, 0.05, 0.01)),
        (lambda act: act.limit_travel([0.5, 1, 1], direction="in"), (0.12, 0.025, 0.005)),
        (lambda act: act.limit_travel([0, 1, 1], mode="air"), (0.1, 0.05, 0)),
        (lambda act: act.limit_corridor("a", "b", 0.5), (0.06, 0.025, 0.01)),
        (
            lambda act: act.limit_corridor("a", "b", 0, both_ways=False, mode="road"),
            (0.02, 0.05, 0.01),
        ),
        (lambda act: (act.limit_travel(0.5), act.limit_travel(0, mode="air")), (0.05, 0.025, 0)),
    ],
)
def test_travel_limits(action, expected):
    simulation = simulator(lambda obs, act: action(act))
    assert tuple(shares(simulation).values()) == pytest.approx(expected)
    plain = [
        epinet.Flux(*pair, share=share)
        for pair, share in zip(shares(simulation), expected, strict=True)
    ]
    same = simulator(network=Network(towns().regions, plain))
    np.testing.assert_allclose(simulation.run().members, same.run().members)


def test_levels_combine_by_maximum_and_factors_by_product():
    result = simulator(
        lambda obs, act: (act.lockdown([0.2, 0.9, 0]), act.scale("alpha", 2), act.spend(1)),
        lambda obs, act: (act.lockdown([0.5, 0.1, 0]), act.scale("alpha", 3), act.spend(2)),
        days=1,
        initial={"H": 0},
    ).run()
    assert series(result, "Q", "a")[1] == pytest.approx(100 * 0.019 * 6)
    assert series(result, "cost")[1] == pytest.approx(0.5 * 1 + 0.9 * 2 + 3 * 3)


def test_transfers_share_what_there_is_and_only_infections_count_as_cases():
    def move(obs, act):
        act.transfer("S", "R", [0, 30_000, 0])
        act.transfer("S", "I", [0, 10_000, 0])

    result = simulator(move, days=1, parameters={"beta": 0}).run()
    assert [series(result, c, "b")[1] for c in "SIR"] == [0, 5000, 15_000]
    assert result.regions.loc["b", "total_cases"] == 5000


def test_recorded_series_reach_the_result_on_the_days_they_were_recorded():
    def note(obs, act):
        act.record("level", [7, 0, 0])
        if obs.day == 1:
            act.record("doses", [1, 2, 3], total="sum")

    result = simulator(note, days=3).run()
    np.testing.assert_allclose(series(result, "does.level"), [1, 1, 1, np.nan])
    np.testing.assert_allclose(series(result, "does.doses"), [np.nan, 6, np.nan, np.nan])


readings = st.lists(st.tuples(st.floats(0, 9), st.floats(0, 9)), min_size=1, max_size=12)


@given(readings, st.integers(1, 5), st.integers(1, 5))
def test_delay_and_rolling_by_region(values, a, b):
    delay, rolling, alike = Delay([a, b]), Rolling([a, b]), Rolling(a)
    for day, today in enumerate(values):
        past = np.array(values[: day + 1])
        assert delay.update(today).tolist() == [past[max(day - a, 0), 0], past[max(day - b, 0), 1]]
        assert delay.ready.tolist() == [day >= a, day >= b]
        assert rolling.update(today) == pytest.approx([past[-a:, 0].mean(), past[-b:, 1].mean()])
        assert alike.update(today) == pytest.approx(past[-a:].mean(axis=0))


@given(st.lists(st.floats(0, 1), max_size=30), st.integers(0, 5), st.booleans())
def test_latch_against_a_plain_loop(loads, dwell, state):
    latch, free_from = Latch(state, dwell), 0
    for day, load in enumerate(loads):
        wanted = load >= 0.6 or (state and load >= 0.3)
        if day >= free_from and (wanted != state or day == 0):
            state, free_from = wanted, day + dwell
        assert latch.update(on=load >= 0.6, off=load < 0.3) == state
