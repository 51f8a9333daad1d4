import datetime as dt
from pathlib import Path

import pytest
import yaml
from cases import assumed_by, refusal, write
from hypothesis import given
from hypothesis import strategies as st

import epinet
from epinet import load_scenario
from epinet.settings.bundled import bundled


@pytest.mark.long
@pytest.mark.parametrize("name", bundled("scenario"))
def test_bundled_scenarios_are_valid(name):
    """On 70 days at most. test_warnings.py runs each to its end."""
    days = min(load_scenario(name).days, 70)
    assert "regions" in epinet.validate(name, settings={"days": days})


def test_ids_stay_text_and_exponents_are_numbers():
    write("r.csv", "region,population,icu_beds\n01,99,1\n010,99,1\nNO,99,1\nON,99,1\n8,99,1\n")
    write(
        "s.yaml",
        """
        network: {regions: r.csv}
        parameters: {alpha: {01: 1e-3, 010: 2E-3, NO: .003, "ON": 4.e-3}}
        controllers:
          c: {type: testing, regions: [010, NO]}
        """,
    )
    scenario = load_scenario("s.yaml")
    assert scenario.parameters == {"alpha": {"01": 0.001, "010": 0.002, "NO": 0.003, "ON": 0.004}}
    assert scenario.controllers["c"].regions == ("010", "NO")


def test_every_mistake_is_listed_with_its_file_line_and_cure():
    write("base.yaml", "network: italy\nstort: 2020-05-03\n")
    write(
        "s.yaml",
        """
        extends: base.yaml
        days: ten
        name: a
        name: b
        parameters:
          rho: 1.5
          alpah: 0.1
        initial: {I: {lombardi: 5}}
        controllers:
          one: {type: reginal}
          two:
            type: flux
            factor: -1
            facter: 1
        ensemble: {members: 0}
        """,
    )
    lines = refusal(load_scenario, "s.yaml").splitlines()
    expected = [
        ("base.yaml, line 2", "did you mean 'start'"),
        ("s.yaml, line 2", "expected a whole number, found 'ten'"),
        ("s.yaml, line 4", "duplicate key, first given on line 3"),
        ("s.yaml, line 6", "from 0 to 1"),
        ("s.yaml, line 7", "did you mean 'alpha'"),
        ("s.yaml, line 8", "did you mean 'lombardy'"),
        ("s.yaml, line 10", "did you mean 'regional'"),
        ("s.yaml, line 13", "-1 is out of range"),
        ("s.yaml, line 14", "did you mean 'factor'"),
        ("s.yaml, line 15", "0 is out of range"),
    ]
    assert lines[0] == "10 problems:"
    for place, cure in expected:
        assert any(f"- {place}:" in line and cure in line for line in lines), (place, lines)


def test_extends_merges_removes_and_resolves_files_beside_their_own_scenario():
    write("one/r.csv", "region,population,icu_beds\na,9,1\nb,9,1\n")
    write(
        "one/base.yaml",
        """
        network: {regions: r.csv}
        parameters: {alpha: 0.1}
        controllers:
          lock: {type: regional, close_at: 0.5, group: name}
          travel: {type: flux}
        """,
    )
    write(
        "two/child.yaml",
        """
        extends: ../one/base.yaml
        parameters: {alpha: {b: 0.2}}
        controllers: {lock: {type: national}, travel: null}
        """,
    )
    scenario = load_scenario("two/child.yaml")
    assert scenario.name == "child"
    assert scenario.parameters == {"alpha": {"default": 0.1, "b": 0.2}}
    assert scenario.controllers == {"lock": epinet.National(close_at=0.5)}


def test_set_reaches_any_setting():
    settings = {
        "controllers.lockdown.close_at.Lombardia": "0.4",
        "controllers.travel": "null",
        "ensemble.vary": "[alpha, I]",
        "ensemble.vary.0": "psi",
        "network.weekdays.sunday": 0.5,
        "model.parameters.beta.default": 0.3,
        "start": "2021-02-03",
    }
    scenario = load_scenario("paper/regional", settings, members=7, seed=3)
    assert list(scenario.controllers) == ["lockdown"]
    assert scenario.controllers["lockdown"].close_at == {"default": 0.2, "lombardy": 0.4}
    assert scenario.ensemble == epinet.Ensemble(7, seed=3, vary=["psi", "I"])
    assert scenario.network.weekdays == {"sunday": 0.5}
    assert scenario.model.parameters["beta"].default == 0.3
    assert scenario.start == dt.date(2021, 2, 3)


def test_other_regions_do_not_inherit_a_bundled_networks_tables():
    write("r.csv", "region,population,icu_beds\na,100000,1\nb,100000,1\n")
    scenario = load_scenario("usa/regional", {"network": "{regions: r.csv}"})
    assert scenario.network["a"].compartments["I"] == 30
    assert "the network has no fluxes, so each region runs on its own" in assumed_by(scenario)


def test_set_reaches_into_a_scenario_object():
    first = load_scenario("paper/regional", {"changes.2020-06-01.beta": 0.3})
    second = load_scenario(
        first,
        {
            "changes.2020-06-01.gamma": 0.1,
            "network.weekdays.sunday": 0,
            "model.parameters.psi.default": 0.5,
        },
    )
    assert second.changes == {dt.date(2020, 6, 1): {"beta": 0.3, "gamma": 0.1}}
    assert (second.network.weekdays, second.model.parameters["psi"].default) == ({"sunday": 0}, 0.5)
    assert (second.controllers, second.ensemble) == (first.controllers, first.ensemble)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"dayz": 3}, "--set dayz: unknown key 'dayz'; did you mean 'days'"),
        ({"controllers.lockdwn": None}, "did you mean 'lockdown'"),
        ({"controllers.lockdwn.close_at": 1}, "did you mean 'lockdown'"),
        ({"controllers.lockdown.close": None}, "did you mean 'close_at'"),
        ({"days": "'12'"}, "remove the quotes"),
        ({"days": "1.5"}, "whole number"),
        ({"days": 10**6}, "from 1 to 36,500"),
        ({"parameters.beta": "0,4"}, "write numbers as 0.25"),
        ({"parameters.beta": ".nan"}, "expected a number"),
        ({"parameters.beta": "1" + "0" * 400}, "expected a number"),
        ({"start": "2020-02-30"}, "a date such as"),
        ({"ensemble.members": 10**8}, "out of range"),
        ({"format": 4}, "upgrade"),
        ({"network": "itly"}, "did you mean 'italy'"),
    ],
)
def test_bad_settings_are_refused(settings, expected):
    assert expected in refusal(load_scenario, "paper/regional", settings)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("extends: s.yaml", "extends itself"),
        ("name: !!python/object/apply:os.getcwd []", "line 1: YAML tags"),
        ("days: 3\ncontrollers:\n\ta: 1", "line 3: not valid YAML"),
        ("- a", "expected settings"),
        ("", "expected settings"),
        ("days: 3", "network: is missing"),
        ("days: 3\n---\ndays: 4", "another document"),
        ("a: " + "[" * 5000, "nest"),
        ("a: &a [*a]", "levels deep"),
        (
            "k0: &k0 [x]\n"
            + "".join(f"k{n + 1}: &k{n + 1} [{f'*k{n}, ' * 9}]\n" for n in range(12)),
            "aliases expanded",
        ),
    ],
    ids=lambda text: text[:20],
)
def test_bad_files_are_refused(text, expected):
    assert expected in refusal(load_scenario, write("s.yaml", text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_scenario_reads_the_same_however_it_was_saved(encoding):
    text = "name: Città\r\nnetwork: italy\r\ncontrollers:\r\n"
    text += "  a: &x {type: flux}\r\n  b: {<<: *x, factor: 1}\r\n"
    scenario = load_scenario(write("s.yaml", text.encode(encoding)))
    assert (scenario.name, scenario.controllers["b"]) == ("Città", epinet.FluxControl(factor=1))


WORDS = """network model days start parameters changes initial controllers ensemble record plugins
    extends type regions fluxes file members vary draw samples alpha I default lombardy from 3"""
KEYS = st.sampled_from(WORDS.split())
LEAVES = st.sampled_from(
    [None, True, -1, 0, 0.5, 3, "", "italy", "regional", "schedule", "alpha", "."]
)
TREES = st.recursive(
    LEAVES, lambda t: st.lists(t, max_size=2) | st.dictionaries(KEYS, t, max_size=3), max_leaves=6
)


@given(st.dictionaries(KEYS, TREES, max_size=3))
def test_any_document_loads_or_is_refused_with_a_place(data):
    Path("s.yaml").write_text(yaml.safe_dump({"extends": "paper/regional"} | data))
    try:
        scenario = load_scenario("s.yaml")
    except epinet.InputError as error:
        assert all(problem.place for problem in error.problems), error
    else:
        assert len(scenario.network) == 20
