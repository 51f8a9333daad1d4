import os
import subprocess
import sys
from pathlib import Path

import pytest
from cases import ROOT, Does, assert_same, refusal, series, towns, write

import epinet
from epinet.control.builtin import BUILT_IN

EXAMPLES = sorted((ROOT / "plugins").glob("*.py"))
HEAD = "import math, attrs, numpy as np\nfrom epinet import *\nSEEN = []\n@attrs.define\nclass Mine(Controller):\n"


def plugin(step, body="pass", name="mine.py"):
    """A plugin whose `step` line is line 8."""
    return write(name, f"{HEAD}    {body}\n    def step(self, obs, act):\n        {step}\n")


def scenario(*files, members=3, **controllers):
    settings = {
        "plugins": list(map(str, files)),
        "controllers": controllers or {"mine": {"type": "Mine"}},
    }
    return epinet.load_scenario("paper/no-measures", settings | {"days": 5}, members=members)


@pytest.mark.parametrize(
    ("step", "cure"),
    [
        ("if obs.icu_load > 0.2: act.lockdown(1)", "act.lockdown(obs.icu_load > 0.2)"),
        ("act.lockdown(min(obs.icu_load, 1))", "np.minimum"),
        ("act.lockdown(obs.icu_load > 0.1 & obs.lockdown > 0)", "bracket each comparison"),
        ("act.lockdown(obs.icu_load.max(axis=1))", "values[:, None]"),
        ("act.lockdown(obs.icu_load.T)", "(members, regions) = (3, 20)"),
        ("act.lockdown(obs.icu_load * np.nan)", "NaN for abruzzo"),
        ("act.lockdown(obs.population)", "np.clip(x, 0, 1)"),
        ("act.lockdown({'lombardy': 1})", "obs.per_region"),
        ("act.transfer('S', 'R', -1)", "np.maximum(x, 0)"),
        ("obs['H'][:] = 0", "read-only"),
        ("obs.population[0] = 0", "read-only"),
        ("obs['S'] = 0", "act.transfer"),
        ("obs.day = 0", "read-only"),
        ("act.lockdown = 1", "an action is a call"),
        ("act.scale('alpah', 2)", "did you mean 'alpha'"),
        ("act.limit_travel(0, mode='aire')", "did you mean 'air'"),
        ("act.lock_down(1)", "did you mean 'lockdown'"),
        ("obs.icu_lod", "did you mean 'icu_load'"),
        ("obs.H", 'obs["H"]'),
        ("obs.total(1, by='cod')", "did you mean 'code'"),
        ("math.exp(obs.icu_load)", "np.exp"),
        ("self.memory += 1", "set up memory in start"),
        ("1 / 0", "ZeroDivisionError"),
    ],
)
def test_mistakes_name_the_controller_day_line_and_cure(step, cure):
    message = refusal(epinet.run, scenario(plugin(step)))
    for expected in ("'mine' (Mine)", "day 0", f"mine.py, line 8: {step}", cure):
        assert expected in message


def test_a_members_axis_as_long_as_the_regions_is_still_caught():
    assert "does not fit" in refusal(
        epinet.run, scenario(plugin("act.lockdown(obs.icu_load.max(axis=1) > 0)"), members=20)
    )


def test_returning_a_decision_is_explained():
    assert "instead call act.lockdown" in refusal(
        epinet.run, scenario(plugin("return obs.icu_load > 0.2"))
    )


def test_an_error_on_a_worker_reads_the_same():
    failing = epinet.Simulator(scenario(plugin("1 / (obs.day - 3)"), members=4))
    message = refusal(failing.run, workers=2, block_size=2)
    assert "day 3 (2020-05-06)" in message
    assert message == refusal(failing.run, workers=1)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("def broken(:\n", "mine.py, line 1"),
        ("import nothing_of_the_kind\n", "No module named"),
        ("x = 1\n", "defines no controller"),
        (
            HEAD.replace("@attrs.define\n", "")
            + "    level: float = 1\n    def step(s, o, a): pass",
            "@attrs.define",
        ),
    ],
)
def test_a_file_that_will_not_do_is_explained(source, expected):
    assert expected in refusal(scenario, write("mine.py", source))


def test_a_plugins_settings_are_checked_and_may_be_given_by_region():
    body = "level: float = attrs.field(default=0.25, validator=attrs.validators.le(1))"
    file = plugin("act.lockdown(self.level)", body)
    result = epinet.run(scenario(file, mine={"type": "Mine", "level": {"Lazio": 1}}))
    assert [series(result, "lockdown", r)[0] for r in ("lazio", "umbria")] == [1, 0.25]
    for settings, expected in [
        ({"levl": 1}, "did you mean 'level'"),
        ({"level": "high"}, "expected a number"),
        ({"level": {"lazo": 1}}, "did you mean 'lazio'"),
        ({"level": {"lazio": 2}}, "must be <= 1"),
    ]:
        assert expected in refusal(scenario, file, mine={"type": "Mine", **settings})
    file = plugin("pass", "level: float")
    assert "'level' is missing" in refusal(scenario, file)
    assert "add a default" in refusal(scenario, file, mine={"type": "Mine", "level": {"lazio": 1}})


def test_files_of_one_name_each_get_their_own_neighbour():
    for folder, level in (("one", 0.25), ("two", 0.5)):
        write(f"{folder}/levels.py", f"def level(): return {level}")
        file = plugin("act.record('x', levels.level())", name=f"{folder}/mine.py")
        file.write_text("import levels\n" + file.read_text())
    files = "one/mine.py", "two/mine.py"
    assert "could be any of one/mine.py:Mine, two/mine.py:Mine" in refusal(scenario, *files)
    both = scenario(*files, a={"type": "one/mine.py:Mine"}, b={"type": "two/mine.py:Mine"})
    result = epinet.Simulator(both).run(workers=2, block_size=2)
    assert [series(result, f"{name}.x")[0] for name in "ab"] == pytest.approx([0.25, 0.5])
    epinet.save(result, "out", report=False)
    assert_same(epinet.run("out/scenario.yaml"), result, rtol=1e-9)


def test_a_plugin_cannot_take_a_built_ins_name_unnoticed():
    file = write("mine.py", plugin("pass").read_text().replace("Mine", "flux"))
    assert "the built-in" in refusal(scenario, file, a={"type": "flux"})


@pytest.mark.long
def test_an_installed_package_is_found_by_entry_point_and_by_module():
    plugin("act.lockdown(self.level)", "level: float = 0.5", "package/curfews.py")
    write(
        "package/pyproject.toml",
        """
        [project]
        name = "curfews"
        version = "1"
        entry-points."epinet.controllers".curfew = "curfews:Mine"
        """,
    )
    install = [
        "pip",
        "install",
        "--no-index",
        "--no-build-isolation",
        "--target",
        "site",
        "./package",
    ]
    subprocess.run([sys.executable, "-m", *install], check=True, capture_output=True)

    def command(*words):
        env = os.environ | {"PYTHONPATH": str(Path("site").resolve())}
        return subprocess.run(
            [sys.executable, "-m", "epinet", *words],
            env=env,
            text=True,
            capture_output=True,
            check=True,
        ).stdout

    assert "level: 0.5" in command("list").partition("curfew:")[2]
    write(
        "s.yaml",
        "network: italy\ncontrollers: {a: {type: curfew}, b: {type: 'curfews:Mine', level: 0}}",
    )
    command("run", "s.yaml", "--no-report", "--out", "out")
    assert epinet.load_result("out").members["lockdown_days"][0] == pytest.approx(182)


def test_one_member_at_a_time_gives_the_same_as_arrays():
    loop = "act.lockdown([load > 0.3 if obs.total(obs['I']) > 18_000 else 0.5 for load in obs.icu_load])"
    slow = epinet.run(scenario(plugin(loop, "one_member_at_a_time = True"), members=9))
    arrays = "act.lockdown(np.where(obs.total(obs['I']) > 18_000, obs.icu_load > 0.3, 0.5))"
    assert_same(slow, epinet.run(scenario(plugin(arrays), members=9)), rtol=1e-12)
    assert slow.summary.loc["economic_cost", "sd"] > 0


def test_the_relay_plugin_gives_the_numbers_of_the_built_in():
    runs = [
        epinet.run(epinet.load_scenario(s, members=50))
        for s in ("italy/regional", ROOT / "plugins/relay.yaml")
    ]
    assert_same(*runs)


def test_vaccination_gives_out_the_national_supply_from_its_first_day():
    result = epinet.run(epinet.load_scenario(ROOT / "plugins/vaccination.yaml", nominal=True))
    doses = result.curve("vaccines.doses")["mean"].dropna()
    assert str(doses.index[0].date()) == "2020-09-01"
    assert list(doses) == pytest.approx([200_000] * len(doses))


@pytest.mark.long
@pytest.mark.parametrize("file", EXAMPLES, ids=lambda file: file.stem)
def test_examples_conform_and_their_thresholds_fire(file, cli):
    assert "never changed" not in cli("check", file, "--scenario", file.with_suffix(".yaml"))


@pytest.mark.long
@pytest.mark.parametrize("name", BUILT_IN)
def test_built_ins_conform(name):
    settings = {"vaccination": {"target": "R"}, "predictive": {"horizon": 8, "every": 28}}
    assert "members independent" in epinet.check_controller(name, settings.get(name))[0]


@pytest.mark.parametrize(
    ("step", "body", "fault"),
    [
        ("act.lockdown(obs.icu_load > obs.icu_load.mean())", "pass", "mixes members"),
        ("act.lockdown(obs.icu_patients.sum() > 5000)", "pass", "mixes members"),
        ("act.lockdown((obs.icu_load > 3).any())", "pass", "mixes members"),
        ("act.limit_travel(obs.icu_load[0] < 0.5)", "pass", "mixes members"),
        ("act.lockdown(np.random.rand(*obs['I'].shape))", "pass", "does not repeat"),
        ("SEEN.append(1); act.lockdown(len(SEEN) < 9)", "pass", "changed SEEN"),
        ("self.log.append(1)", "log = []", "changed Mine.log"),
        ("act.lockdown(obs.icu_load / 2)", "pass", "from 0 to 1"),
        ("act.lockdown(np.minimum(obs.icu_load - 0.01, 1))", "pass", "from 0 to 1"),
        ("act.lockdown(obs['H'] / obs['H'])", "pass", "NaN"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_check_finds_broken_plugins(step, body, fault, cli):
    assert fault in cli("check", plugin(step, body), code=1)


def test_check_asks_for_required_settings_and_says_when_nothing_fired(cli):
    file = plugin("act.lockdown(obs.icu_load > self.limit)", "limit: float")
    assert "--set NAME=VALUE" in cli("check", file, code=2)
    assert "never changed" in cli("check", file, "--set", "limit=1e6")


@pytest.mark.long
def test_a_new_plugin_passes_its_own_test_and_overwrites_nothing(cli, monkeypatch):
    for path in ("curfew.py", "deep/my-rule", "2 b"):
        cli("new", "plugin", path)
        assert "would be overwritten" in cli("new", "plugin", path, code=2)
    monkeypatch.delenv("PYTEST_ADDOPTS", raising=False)
    done = subprocess.run([sys.executable, "-m", "pytest", "-q"], capture_output=True, text=True)
    assert "6 passed" in done.stdout


@pytest.mark.parametrize("frictions", [{"lag": 120}, {"adherence": {"loss": 0.5}}])
def test_check_reaches_high_loads_under_frictions(frictions):
    mixing = Does(lambda obs, act: act.limit_travel(0.2 if obs.icu_load.max() > 1 else 1))
    scenario = epinet.Scenario(towns(), frictions=frictions)
    assert "mixes members" in refusal(epinet.check_controller, mixing, scenario=scenario)
