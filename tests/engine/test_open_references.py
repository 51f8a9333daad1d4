"""Open populations against eight solutions that were computed without epinet, and closed forms.

The equations and their sources are in `tests/data/README.md`.
"""

import json
import zipfile

import attrs
import numpy as np
import pandas as pd
import pytest
from cases import DATA, series, write
from scipy.integrate import solve_ivp

import epinet
from epinet.engine.preparing import prepare_run
from epinet.engine.reproduction import basic_number

SEIR = """
model:
  compartments: {S: [susceptible, mixing], E: [mixing], I: [infectious, mixing], R: [mixing]}
  parameters: {term: {default: 0, minimum: -1}, dying: 0}
  transmission: %s
  transitions:
    - {from: S, to: E, rate: infection}
    - {from: E, to: I, rate: 1 / 8}
    - {from: I, to: R, rate: 1 / 5}
    - {to: S, number: %s / 365 * population}
    - {from: [S, E, I, R], rate: dying / 365}
"""


def reference(name):
    with zipfile.ZipFile(DATA / "open-populations.zip") as archive:
        return pd.read_csv(archive.open(f"{name}.csv"), index_col=0)


def scenario(text, regions, steps=4, **settings):
    if regions:
        write("regions.csv", regions)
    write("s.yaml", text if "network:" in text else f"{text}\nnetwork: {{regions: regions.csv}}")
    return epinet.load_scenario("s.yaml", {"solver": "rk4", "steps_per_day": steps, **settings})


def worst_error(result, expected, curve=None):
    """Over the columns, as a share of each one's largest value."""
    curve = curve or (lambda name, part: series(result, name, part or "total"))
    ours = [curve(*column.partition(":")[::2])[expected.index] for column in expected]
    return (abs(np.transpose(ours) - expected).max() / expected.max().replace(0, 1)).max()


def growing_population(days):
    text = SEIR % ("1250 / 365", 0.035)
    regions = "region,population,E,I,R,dying\na,1000000,500,500,939000,0.01\n"
    return scenario(text, regions, steps=1, days=days)


@pytest.mark.long
def test_births_and_deaths():
    expected = reference("births_deaths")
    result = epinet.run(growing_population(int(expected.index[-1])), engine="numba")
    assert worst_error(result, expected[list("SEIR")]) < 1e-4
    infections = result.members["total_cases"][0] - result.before_start["total_cases"]
    assert infections == pytest.approx(expected["infections"].iloc[-1], rel=1e-4)
    growth = np.exp(0.025 * expected.index / 365)
    np.testing.assert_allclose(series(result, "population")[expected.index], 1e6 * growth)
    assert "total_deaths" not in result.members


@pytest.mark.long
def test_forty_years_of_measles_have_a_two_year_cycle():
    dates = pd.date_range("1944-01-01", periods=14_600)
    holidays = [(356, 366), (1, 6), (100, 115), (200, 251), (300, 307)]
    is_holiday = sum((a <= dates.day_of_year) & (dates.day_of_year <= b) for a, b in holidays)
    term = pd.Series(1 - 2 * is_holiday, dates.rename("date"), name="term")
    term[term.diff() != 0].to_csv("term.csv")
    text = SEIR % ("1250 / 365 * (1 + 0.25 * term) / (1 + 0.25 * 181 / 365)", 0.02)
    regions = "region,population,E,I,R,dying\na,5000000,5000,5000,4690000,0.02\n"
    result = epinet.run(
        scenario(text, regions, start="1944-01-01", days=14_600, changes="term.csv")
    )
    assert worst_error(result, reference("measles_term_time")[list("SEIR")]) < 1e-4
    peaks = series(result, "I")[:-1].reshape(40, 365).max(axis=1)[-6:]
    np.testing.assert_allclose(peaks, [1101, 4221, 1103, 4259, 1083, 4198], atol=1)


@pytest.mark.long
def test_ageing():
    expected = reference("ageing")
    bands, widths = ["0-5", "6-9", "10-19", "20+"], np.array([6, 4, 10, 55])
    rates = np.full((4, 4), 2.037)
    rates[:3, :3], rates[:2, :2], rates[1, 1] = 2.086, 2.089, 9.336
    start = {c: {band: expected[f"{c}:{band}"].iloc[0] for band in bands} for c in "EIR"}
    strata = {
        "names": bands,
        "population": {"default": widths.tolist()},
        "contacts": {"all": (rates * widths / 75).tolist()},
        "normalise": False,
        "ageing": True,
        "parameters": {"dying": {"20+": 1 / 55, "default": 0}},
        "initial": start,
    }
    text = SEIR % (1, "1 / 75") + f"strata: {json.dumps(strata, default=float)}"
    regions = "region,population,E,I,R\na,1000000,400,400,921200\n"
    result = epinet.run(scenario(text, regions, days=int(expected.index[-1])), engine="numba")

    def curve(name, band):
        return result.curve(name, stratum=band)["mean"].to_numpy()

    assert worst_error(result, expected, curve) < 1e-4


@pytest.mark.parametrize("scale", [1.36, 0.1])
def test_migration_between_chinese_cities(public, scale):
    """The reference, at 1.36, empties two cities. At 0.1 the same equations empty none."""
    cities = pd.read_csv(public / "li2020/pop.csv").set_axis(["region", "population"], axis=1)
    cities.assign(region=[f"c{n}" for n in cities.index]).to_csv("regions.csv", index=False)
    ids = {name: f"c{n}" for n, name in enumerate(cities["region"])}
    trips = pd.read_csv(public / "li2020/Mobility.csv")
    by_day = trips.pivot_table("Mobility Index", ["Origin", "Destination"], "Day", "sum", 0)
    moves = (scale * by_day.stack()).rename("people").reset_index()
    moves[["Origin", "Destination"]] = moves[["Origin", "Destination"]].map(ids.get)
    moves["date"] = pd.Timestamp("2020-01-09") + pd.to_timedelta(moves.pop("Day"), "D")
    moves.to_csv("moves.csv", index=False)
    text = f"""
    network: {{regions: regions.csv, fluxes: {{file: moves.csv, moves: true}}}}
    initial: {{E: {{{ids["Wuhan"]}: 1000}}, Iu: {{{ids["Wuhan"]}: 1000}}}}
    start: 2020-01-10
    days: 14
    model:
      compartments:
        S: [susceptible, mixing]
        E: [mixing]
        Ir: {{roles: [infectious, mixing, detected], travels: false}}
        Iu: {{roles: [infectious, mixing], infectiousness: 0.55}}
        R: [mixing]
      parameters: {{}}
      transmission: 1.12
      transitions:
        - {{from: S, to: E, rate: infection}}
        - {{from: E, to: Ir, rate: 0.14 / 3.69}}
        - {{from: E, to: Iu, rate: 0.86 / 3.69}}
        - {{from: [Ir, Iu], to: R, rate: 1 / 3.47}}
    """
    result = epinet.run(scenario(text, None, steps=8), engine="numpy")
    expected = reference("migration_li2020").rename(columns={"documented": "cases"})
    ours = np.transpose([result.curves.mean[name][:, :-1] for name in expected], (1, 2, 0))
    course = cities_by_scipy(cities, scale * by_day)
    if scale < 1:
        np.testing.assert_allclose(ours, course, rtol=1e-4, atol=1e-4)
        return
    np.testing.assert_allclose(course[-1], expected, rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(ours[:3], course[:3], rtol=1e-4, atol=1e-4)
    assert sorted(expected.index[expected["S"] < 0]) == ["Ezhou", "Yingtan"]
    assert "the flows out of S ask for more than it holds" in " ".join(result.assumptions)
    assert ours.min() >= 0


def cities_by_scipy(cities, by_day):
    """The equations of the reference, which has only day 14: (days, cities, variables)."""
    names = cities["region"]

    def slopes(_, state, moves):
        s, e, ir, iu, r, _ = state.reshape(6, -1)
        people = s + e + ir + iu + r
        new = 1.12 * s * (ir + 0.55 * iu) / people
        change = [-new, new - e / 3.69, 0.14 * e / 3.69 - ir / 3.47, 0.86 * e / 3.69 - iu / 3.47]
        change += [(ir + iu) / 3.47, 0.14 * e / 3.69]
        for n, each in {0: s, 1: e, 3: iu, 4: r}.items():
            change[n] += each / (people - ir) @ moves - each / (people - ir) * moves.sum(axis=1)
        return np.ravel(change)

    seed = 1000.0 * (names == "Wuhan")
    course = [np.ravel([cities["population"] - 2 * seed, seed, 0 * seed, seed, 0 * seed, 0 * seed])]
    for day in by_day:
        moves = by_day[day].unstack().reindex(index=names, columns=names).fillna(0).to_numpy()
        solved = solve_ivp(slopes, (0, 1), course[-1], "DOP853", args=[moves], rtol=1e-8, atol=1e-8)
        course.append(solved.y[:, -1])
    return np.reshape(course, (len(course), 6, -1)).swapaxes(1, 2)


def test_patient_transfers(engine):
    text = """
    model:
      compartments:
        {S: [susceptible, mixing], I: [infectious, mixing], H: [hospital], R: [mixing], D: [dead]}
      parameters: {icu_share: 1, places: 0}
      transmission: 0.16
      transitions:
        - {from: S, to: I, rate: infection}
        - {from: I, to: H, rate: 0.001}
        - {from: I, to: R, rate: 0.099}
        - {from: H, to: R, rate: 0.08}
        - {from: H, to: D, rate: "0.02 + 0.06 * max(H - places, 0) / max(H, 1)"}
    controllers: {beds: {type: share_beds, limit: 20}}
    network: {regions: regions.csv}
    """
    regions = "region,population,icu_beds,places,I\na,1000000,300,300,500\nb,1000000,600,600,0\n"
    result = epinet.run(scenario(text, regions, 1, solver="euler", days=300), engine=engine)
    expected = reference("patient_transfers")
    moved = expected.pop("moved")
    assert worst_error(result, expected) < 1e-9
    assert series(result, "beds.sent")[:-1].sum() == pytest.approx(moved.iloc[-1], rel=1e-9)
    assert moved.iloc[-1] > 100
    assert result.regions.loc["b", "total_cases"] == 0


def test_the_ill_stay_at_home_in_italys_provinces(public):
    provinces = pd.read_csv(public / "bertuzzo/provinces.csv", index_col=0)
    provinces[["population"]].rename_axis("region").to_csv("regions.csv")
    trips = pd.read_csv(public / "bertuzzo/q.csv")
    trips["share"] = 0.5 * trips.pop("q") * provinces["mobile_share"][trips["origin"]].to_numpy()
    trips.to_csv("trips.csv", index=False)
    factors = dict.fromkeys(provinces.index[provinces["in_region"] == "Lombardia"], 0.25)
    text = f"""
    network: {{regions: regions.csv, fluxes: trips.csv}}
    initial: {{E: {{Lodi: 10}}}}
    changes: {{35: {{open: {json.dumps(factors | {"default": 0.5})}}}}}
    model:
      compartments:
        S: [susceptible, mixing]
        E: [mixing]
        P: {{roles: [infectious, mixing], infectiousness: open}}
        I: {{roles: [infectious, mixing], infectiousness: 1.03 * 0.033 * open, travels: false}}
        A: {{roles: [infectious, mixing], infectiousness: 0.033 * open}}
        Q: []
        H: []
        R: [mixing]
        D: [dead]
      parameters: {{open: 1}}
      transmission: 3.785708309
      transitions:
        - {{from: S, to: E, rate: infection}}
        - {{from: E, to: P, rate: 1 / 3.32}}
        - {{from: P, to: I, rate: 0.25 / 0.75}}
        - {{from: P, to: A, rate: 0.75 / 0.75}}
        - {{from: I, to: Q, rate: 0.4 / 4.05}}
        - {{from: I, to: H, rate: 0.6 / 4.05}}
        - {{from: [I, H, Q], to: R, rate: 1 / 14.32}}
        - {{from: A, to: R, rate: 2 / 14.32}}
        - {{from: [I, H], to: D, rate: 1 / 24.23}}
    """
    expected = reference("bertuzzo_sepia").add_prefix("H:")
    result = epinet.run(scenario(text, None, steps=8, days=int(expected.index[-1])), engine="numpy")
    assert worst_error(result, expected) < 1e-4


def dengue(**settings):
    write("trips.csv", "origin,destination,share\na,b,0.1\nb,a,0.3\n")
    text = "model: dengue\nnetwork: {regions: regions.csv, fluxes: trips.csv}\ndays: 300"
    regions = "region,population,I,Sv\na,100000,10,200000\nb,50000,0,25000\n"
    return scenario(text, regions, 1, **{"parameters.gamma": 1 / 7, **settings})


def test_mosquitoes_on_two_patches(engine):
    result = epinet.run(dengue(), engine=engine)
    expected = reference("vector_two_patches")
    assert worst_error(result, expected) < 1e-4
    people_infected = 150_000 - expected[["S:a", "S:b"]].iloc[-1].sum()
    assert result.members["total_cases"][0] == pytest.approx(people_infected, rel=1e-4)
    assert series(result, "cases")[-1] == pytest.approx(people_infected, rel=1e-4)


CHOLERA = """
network: {regions: regions.csv, fluxes: {file: river.csv, moves: [B]}}
model:
  compartments: {S: [susceptible, mixing], I: [mixing], R: [mixing], B: {roles: [infectious], people: false}}
  parameters: {to_sea: 0}
  %s
  transitions:
    - {from: S, to: I, rate: %s}
    - {from: I, to: R, rate: 0.2}
    - {to: S, number: 1}
    - {from: S, rate: 0.0001}
    - {to: B, number: 100 * I}
    - {from: B, rate: 0.33 + to_sea}
"""
BY_FORCE = ("transmission: population / (1e6 + B)", "infection")
BY_DOSE = ("", "B / (1e6 + B)")


def cholera(form):
    write("river.csv", "origin,destination,share\n1,2,0.05\n2,3,0.05\n")
    regions = "region,population,I,to_sea\n1,10000,1,0\n2,10000,0,0\n3,10000,0,0.05\n"
    return scenario(CHOLERA % form, regions, days=600)


@pytest.mark.parametrize("form", [BY_DOSE, pytest.param(BY_FORCE, marks=pytest.mark.long)])
def test_cholera_along_a_river(engine, form):
    days = 600 if engine == "numba" else 90
    result = epinet.run(attrs.evolve(cholera(form), days=days), engine=engine)
    assert worst_error(result, reference("cholera_river").loc[:days]) < 1e-4


def test_the_reproduction_number_of_seir_with_births():
    beta, sigma, gamma, deaths = 1250 / 365, 1 / 8, 1 / 5, 0.01 / 365
    expected = beta * sigma / (sigma + deaths) / (gamma + deaths)
    assert basic_number(prepare_run(growing_population(9))) == pytest.approx(expected, rel=1e-9)


def test_the_reproduction_number_is_macdonalds():
    def macdonald(mosquitoes_a_person):
        return mosquitoes_a_person * 0.3**2 * 0.5 * 0.5 * (0.1 / 0.2) / (0.1 / 7)

    numbers = epinet.Simulator(dengue(initial={"I": 0})).reproduction_numbers()
    assert numbers[["a", "b"]].tolist() == pytest.approx([macdonald(2), macdonald(0.5)], rel=1e-9)
    # On the network: people of k infect the mosquitoes of j, which infect the people of i.
    phi, people, mosquitoes = np.array([[0.9, 0.1], [0.3, 0.7]]), [1e5, 5e4], [2e5, 2.5e4]
    matrix = np.diag(people) @ phi @ np.diag(mosquitoes / (people @ phi) ** 2) @ phi.T
    whole = macdonald(max(np.linalg.eigvals(matrix)))
    assert numbers["total"] == pytest.approx(whole, rel=1e-9)
    # Infected mosquitoes count as susceptible ones in the basic number.
    seeded = dengue(initial={"Sv": {"a": 1e5}, "Iv": {"a": 1e5}})
    assert basic_number(prepare_run(seeded)) == pytest.approx(whole, rel=1e-9)


def test_beta_is_found_where_the_number_is_a_multiple_of_its_square():
    model = {
        "extends": "dengue",
        "parameters": {"beta": 0.1},
        "transmission": "beta",
        "forces": {"biting": {"transmission": "beta"}},
    }
    setup = prepare_run(
        dengue(model=model, basic_reproduction_number=4 * basic_number(prepare_run(dengue())))
    )
    np.testing.assert_allclose(setup.parameters["beta"], 2 * 0.15)


@pytest.mark.parametrize("form", [BY_DOSE, BY_FORCE])
def test_the_reproduction_number_is_codecos(form):
    simulator = epinet.Simulator(attrs.evolve(cholera(form), initial={"I": 0}))
    closed, flushed = (100 * 1e4 / (1e6 * decay * 0.2) for decay in (0.33, 0.38))
    assert simulator.reproduction_numbers().tolist() == pytest.approx(
        [closed, closed, flushed, flushed], rel=1e-4
    )
    assert round(closed) == 15


@pytest.mark.parametrize(
    ("growth", "expected"), [(0.32, 100 * 1e4 / (1e6 * 0.01 * 0.2)), (0.4, np.inf)]
)
def test_bacteria_that_multiply_raise_the_number_without_bound(growth, expected):
    cholera(BY_DOSE)
    text = (CHOLERA % BY_DOSE).replace("100 * I", f"100 * I + {growth} * B")
    numbers = epinet.Simulator(scenario(text, None, initial={"I": 0})).reproduction_numbers()
    assert numbers["1"] == pytest.approx(expected, rel=1e-6)
