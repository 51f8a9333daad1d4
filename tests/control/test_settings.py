"""A controller's settings are applied once, and survive copying, saving and resuming."""

import copy
import subprocess
import sys

import pytest
from cases import Does, refusal, towns, write

import epinet
from epinet import Ensemble, Scenario
from epinet.control.loading.plugins import load_plugin

STEP = "    def step(self, obs, act):\n        act.lockdown(self.level)\n"
HEAD = "import attrs, dataclasses, functools, threading\nimport epinet\n"
PERCENT = {
    "converter": "@attrs.define\nclass Mine(epinet.Controller):\n    level: float = attrs.field(default=10, converter=lambda p: p / 100, validator=attrs.validators.le(1))\n",
    "dataclass": "@dataclasses.dataclass\nclass Mine(epinet.Controller):\n    level: float = 10\n    def __post_init__(self):\n        self.level /= 100\n",
    "plain": "class Mine(epinet.Controller):\n    def __init__(self, level=10):\n        self.level = level / 100\n",
}


def class_of(source):
    return load_plugin(write("mine.py", HEAD + source)).controllers["Mine"]


def level(result):
    return result.members["lockdown_days"][0] / result.days


def under(controller):
    return Scenario(towns(), {"mine": controller}, days=4, ensemble=Ensemble(2, vary=["psi"]))


@pytest.mark.parametrize("kind", PERCENT)
def test_a_setting_is_converted_once_however_it_travels(kind):
    cls = class_of(PERCENT[kind] + STEP)
    assert level(epinet.run(under(cls()))) == pytest.approx(0.1)
    scenario = under(copy.deepcopy(cls(50)))
    result = epinet.Simulator(epinet.load_scenario(scenario, {"days": 5})).run(
        workers=2, block_size=1
    )
    epinet.save(result, "out", report=False)
    assert [level(result), level(epinet.run("out"))] == pytest.approx([0.5, 0.5])
    swept = epinet.sweep(scenario, {"grid": {"controllers.mine.level": [25, 75]}})
    assert list(swept.tables["sweep"]["lockdown_days"]) == pytest.approx([1, 3])
    span = {"controllers.mine.level": {"low": 25, "high": 75}}
    best = epinet.optimize(
        scenario, {"minimize": "lockdown_days", "settings": span, "generations": 6, "population": 8}
    )
    assert level(epinet.run(best.scenario)) == pytest.approx(0.25, abs=0.02)


@pytest.mark.parametrize("kind", PERCENT)
def test_a_checkpoint_tells_settings_apart(kind):
    cls = class_of(PERCENT[kind] + STEP)
    for percent in (50, 25):
        found = epinet.sweep(under(cls(percent)), {"cases": [{}]}, checkpoint="work")
        assert found.tables["sweep"]["lockdown_days"][0] == pytest.approx(percent / 25)


def test_what_cannot_be_copied_or_saved_is_said():
    controller = class_of(PERCENT["converter"] + STEP)(50)
    controller.level = 60
    assert "do not assign it afterwards" in refusal(under, controller)
    controller = class_of(PERCENT["plain"] + STEP)(50)
    controller.level = 0.75
    for each in (controller, Does(lambda obs, act: act.lockdown(0.75))):
        result = epinet.run(under(each))
        assert level(result) == pytest.approx(0.75)
        with pytest.warns(RuntimeWarning, match="saved scenario cannot hold"):
            epinet.save(result, "out", report=False)
        assert "would give other numbers" in refusal(epinet.run, "out")


def test_a_resumed_sweep_notices_a_change_elsewhere_in_the_controllers_package():
    write("rules/__init__.py", "")
    step = "    def step(self, obs, act):\n        from rules import levels\n        act.lockdown(levels.level(obs))\n"
    write("rules/policy.py", HEAD + "class Mine(epinet.Controller):\n" + step)
    script = (
        "import epinet; s = epinet.load_scenario('paper/no-measures', {'days': 4, 'controllers.a.type': 'rules.policy:Mine'}, members=2);"
        "f = epinet.sweep(s, {'grid': {'days': [8]}}, checkpoint='work');"
        "print(f.facts['resumed_tasks'], round(f.tables['sweep']['lockdown_days'][0]))"
    )
    printed = []
    for late in ("0.5", "0.5", "1.00"):  # It differs only after the scenario's own four days.
        write("rules/levels.py", f"def level(obs): return 0 if obs.day < 4 else {late}")
        printed.append(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert printed == [["0", "2"], ["1", "2"], ["0", "4"]]


@pytest.mark.long
def test_a_plugin_with_caches_and_locks_runs_on_workers(cli):
    source = """
LOCK = threading.Lock()
@functools.cache
def half(n):
    return 1 if n == 0 else half(n - 1) / 2
class Mine(epinet.Controller):
    @functools.cached_property
    def level(self):
        with LOCK:
            return half(self.depth())
    @staticmethod
    @functools.lru_cache(maxsize=2)
    def depth():
        return 2
"""
    result = epinet.Simulator(under(class_of(source + STEP)())).run(workers=2, block_size=1)
    assert level(result) == pytest.approx(0.25)
    assert "the same on a worker" in cli("check", "mine.py")


def test_check_tries_a_worker(cli):
    source = "NUMBERS = (n for n in [1])\nclass Mine(epinet.Controller):\n    level = property(lambda self: NUMBERS and 1)\n"
    write("mine.py", HEAD + source + STEP)
    assert "cannot be sent to other processes" in cli("check", "mine.py", code=1)
