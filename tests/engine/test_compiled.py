"""The compiled engine against the NumPy one."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import open_world
import pytest
from cases import ROOT, assert_same, simulator, towns, write
from hypothesis import given, settings
from hypothesis import strategies as st

import epinet
from epinet import Ensemble

pytest.importorskip("numba")


def both(scenario):
    fast, plain = (epinet.run(scenario, engine=engine) for engine in ("numba", "numpy"))
    assert (fast.engine, plain.engine) == ("numba", "numpy")
    return fast, plain


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    [
        "paper/regional-testing",
        "paper/lombardy-opens",
        "examples/seir",
        "examples/vaccination",
        "examples/sir",
    ],
)
def test_engines_agree_on_bundled_scenarios(name):
    assert_same(*both(epinet.load_scenario(name, members=70)), rtol=1e-9)


@pytest.mark.parametrize("stochastic", [False, True])
def test_engines_agree_under_every_lever(stochastic):
    def meddle(obs, act):
        act.lockdown(obs.random())
        act.limit_travel(obs.random())
        if obs.day % 2:
            act.limit_travel(obs.random(), direction="in", mode="air")
            act.limit_corridor("a", "b", obs.random())
        act.scale("icu_share", 2 * obs.random())
        act.scale("psi", 30 * obs.random())
        act.transfer("S", "R", 10.5)

    network = towns(weekdays={"sunday": 0.2}, pool_beds="side")
    options = {"ensemble": Ensemble(67, vary=["I"]), "changes": {4: {"beta": {"a": 0.9}}}}
    options["solver"] = "euler"  # So that rates may be capped.
    assert_same(
        *both(simulator(meddle, network=network, stochastic=stochastic, **options).scenario),
        rtol=1e-9,
    )


@pytest.mark.long
@pytest.mark.parametrize("strata", [None, open_world.AGES], ids=["plain", "by age"])
def test_engines_draw_the_same_people_from_the_means_of_rk4(strata):
    scenario = epinet.Scenario(
        open_world.NETWORK,
        model=open_world.MODEL,
        strata=strata,
        stochastic=True,
        ensemble=Ensemble(35),
        days=5,
    )
    assert_same(*both(scenario), rtol=1e-9)


@pytest.mark.parametrize("members", [1, 5, 32, 33, 111, 450])
def test_engines_agree_however_the_members_fill_the_lanes(members):
    """Only some members' rates are capped, and the warning counts exactly those."""

    def meddle(obs, act):
        act.limit_travel(obs.random())
        act.scale("psi", 20 * obs.random())

    options = {"network": towns(pool_beds="side"), "ensemble": Ensemble(members, vary=["I", "psi"])}
    fast, plain = both(simulator(meddle, solver="euler", **options).scenario)
    assert_same(fast, plain, rtol=1e-9)
    assert fast.warnings == plain.warnings
    assert any("more times" in warning for warning in fast.warnings)


@pytest.mark.parametrize("strata", [None, pytest.param(11, marks=pytest.mark.long)])
def test_engines_agree_whether_or_not_members_share_their_travel(strata):
    """Eleven strata are summed over links in parts that overlap."""

    def meddle(obs, act):
        if obs.day % 2:
            act.limit_travel(obs.random() if obs.day % 4 == 1 else [1, 0.5, 0.2])
        if obs.day % 3:
            act.limit_corridor("a", "b", obs.random() if obs.day % 3 == 1 else 0.3)

    if strata:
        random, names = np.random.default_rng(0), [f"s{n}" for n in range(strata)]
        people, contacts = random.uniform(1, 9, strata), random.uniform(1, 9, (strata, strata))
        strata = epinet.Strata(names, people, contacts, travel={"s0": 0.2, "s10": 2, "default": 1})
    options = {"strata": strata, "ensemble": Ensemble(135, vary=["I"]), "days": 13}
    assert_same(*both(simulator(meddle, **options).scenario), rtol=1e-9)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(1, 8), st.integers(1, 70), st.integers(0, 99))
def test_compiled_moments_are_those_of_numpy(regions, members, seed):
    from epinet.engine.compiled.statistics import moments

    random = np.random.default_rng(seed)
    values, weights = random.normal(1e6, 1, (2, regions, members)), random.random((2, regions))
    mean, squares, totals = np.empty((2, regions + 1)), np.empty((2, regions + 1)), 0 * values[:, 0]
    moments(values, weights, mean, squares, totals)
    whole = (weights[..., None] * values).sum(axis=1, keepdims=True)
    columns = np.concatenate([values, whole], axis=1)
    np.testing.assert_allclose(totals, whole[:, 0], rtol=1e-12)
    np.testing.assert_allclose(mean, columns.mean(axis=2), rtol=1e-12)
    np.testing.assert_allclose(squares, members * columns.var(axis=2), rtol=1e-6, atol=1e-9)


def test_engines_agree_on_every_operation_even_where_it_is_undefined():
    write(
        "m.yaml",
        """
        extends: sir
        transmission: max(beta * exp(-I / population), abs(sin(day_of_year)) * cos(1)) * sqrt(S / population)
        transitions:
          - {from: S, to: I, rate: infection}
          - {from: I, to: R, rate: gamma ** 1.5 + I / R / 100}
          - {from: R, to: S, rate: "min(0.1, log(R - 30))"}
        """,
    )
    scenario = epinet.load_scenario(
        "examples/seir",
        {
            "model": "m.yaml",
            "initial": "{E: null, I: 50}",
            "days": 60,
            "solver": "euler",
            "strict": False,
        },
        members=3,
    )
    fast, plain = both(scenario)
    assert_same(fast, plain, rtol=1e-9)
    assert np.isfinite(fast.members).all(axis=None)


@pytest.mark.long
def test_compiled_code_is_cached_between_runs():
    command = [
        sys.executable,
        "-m",
        "epinet",
        "run",
        "paper/regional",
        *("--members", "100", "--engine", "numba"),
        "--no-report",
        "--workers",
        "1",
    ]
    env = os.environ | {"NUMBA_DEBUG_CACHE": "1"}
    log = [
        subprocess.run(command, env=env, capture_output=True, text=True, check=True).stdout
        for _ in range(2)
    ][1]
    assert "data loaded" in log
    assert "data saved" not in log


def test_without_numba_the_numpy_engine_runs():
    script = "import sys; sys.modules['numba'] = None; import epinet as e; print(e.run(e.load_scenario('paper/regional', members=2000)).engine)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "numpy\n"


@pytest.mark.long
def test_a_damaged_or_unwritable_cache_costs_only_time(tmp_path):
    script = "import epinet as e; print(e.run(e.load_scenario('examples/seir', {'days': 9}, nominal=True), engine='numba').members['total_cases'][0].round(6))"

    def run(before=""):
        env = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, "-c", before + script], env=env, text=True)

    expected = run()
    files = list(tmp_path.rglob("*.nbc"))
    assert any(file.name.startswith("kernels.") for file in files)  # Not in the package.
    for file in files:
        file.write_bytes(file.read_bytes()[:20])
    assert run(full_disk(10)) == expected


def full_disk(largest_file):
    limit = f"resource.setrlimit(resource.RLIMIT_FSIZE, ({largest_file}, {largest_file}))"
    code = f"import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_IGN); {limit};"
    return code if os.name == "posix" else ""


def test_no_cached_kernel_outlives_an_upgrade_even_on_a_full_disk(tmp_path):
    """The upgrade changes a constant that the kernel takes from another file."""
    shutil.copytree(ROOT / "epinet", "epinet", ignore=shutil.ignore_patterns("__pycache__"))
    kernels, lanes = (Path(f"epinet/engine/compiled/{name}.py") for name in ("kernels", "lanes"))
    kernels.write_text(
        kernels.read_text() + "@kernel(for_python=True)\ndef lanes(): return LANES\n"
    )

    def run(before=""):
        script = "from epinet.engine.compiled.kernels import lanes; print(lanes())"
        env = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}
        return int(subprocess.check_output([sys.executable, "-Bc", before + script], env=env))

    assert run() in (16, 32)
    lanes.write_text(re.sub("(?m)^LANES = .*", "LANES = 8", lanes.read_text()))
    assert [run(full_disk(2000)), run()] == [8, 8]


def test_a_function_is_compiled_once_whatever_constants_it_is_given():
    from epinet.engine.compiled.compiling import inlined

    @inlined
    def twice(n):
        return 2 * n

    assert pytest.importorskip("numba").njit(lambda: twice(1) + twice(20))() == 42
    assert len(twice.signatures) == 1


def test_alike_functions_are_shared_but_never_their_callers_with_other_callees():
    from epinet.engine.compiled.compiling import compile_functions

    outer = "def outer(): return 10 * inner()"
    one, two, again = (
        compile_functions(
            {"inner": f"def inner(): return {n}", "outer": outer, "own": f"own = {k}"}
        )
        for k, n in enumerate((1, 2, 1))
    )
    assert (one["outer"](), two["outer"]()) == (10, 20)
    assert again["outer"] is one["outer"]


def test_the_cache_is_keyed_by_every_file_that_kernels_take_code_or_numbers_from():
    from epinet.engine.compiled.compiling import COMPILED_SOURCES

    for name in ("draws", "elementary", "kernels", "lanes", "rates", "statistics"):
        text = (ROOT / f"epinet/engine/compiled/{name}.py").read_text()
        modules = set(re.findall(r"^from epinet\.(\S+) import", text, re.M)) - {
            "arrays",
            "engine.compiled",
        }
        assert {module.rpartition(".")[2] for module in modules} <= {
            f.stem for f in COMPILED_SOURCES
        }


def chain_of(stages):
    names = ["I", *(f"X{n}" for n in range(stages))]
    return {
        "compartments": {"S": ["susceptible", "mixing"], "I": ["infectious", "mixing"]}
        | {name: ["mixing"] for name in names[1:]},
        "parameters": {f"p{n}": 0.1 for n in range(4 * stages)},
        "transmission": "0.3",
        "transitions": [{"from": "S", "to": "I", "rate": "infection"}]
        + [
            {"from": names[n // 4], "to": names[n // 4 + 1], "rate": f"p{n}"}
            for n in range(4 * stages)
        ],
    }


@pytest.mark.parametrize(
    ("stages", "members", "expected"),
    [(2, 1, "numpy"), (2, 10_000, "numba"), (98, 100, "numpy"), (98, 100_000, "numba")],
)
def test_the_default_engine_is_the_one_that_will_finish_first(stages, members, expected):
    write("s.yaml", json.dumps({"network": "usa", "model": chain_of(stages), "solver": "euler"}))
    assert epinet.Simulator(epinet.load_scenario("s.yaml", members=members)).engine == expected


@pytest.mark.long
@pytest.mark.parametrize("stochastic", [False, True])
def test_code_from_the_cache_gives_the_numbers_of_numpy(stochastic):
    settings = {"days": 20, "stochastic": stochastic, "steps_per_day": 2}
    fast, plain = both(epinet.load_scenario("examples/sir", settings, members=5))
    assert_same(fast, plain, rtol=1e-9)
    script = f"import epinet as e; print(e.run(e.load_scenario('examples/sir', {settings}, members=5), engine='numba').members['total_cases'].sum())"
    total = float(subprocess.check_output([sys.executable, "-c", script]))
    assert total == pytest.approx(plain.members["total_cases"].sum(), rel=1e-9)
