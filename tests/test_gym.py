"""The environment for reinforcement learning, against ordinary runs."""

import copy
import pickle

import attrs
import numpy as np
import pytest
from cases import refusal, towns, write

import epinet
from epinet import Ensemble, Scenario
from tools.benchmarks import agent

gymnasium = pytest.importorskip("gymnasium")

from gymnasium.utils.env_checker import check_env  # noqa: E402

from epinet.gym import Agent  # noqa: E402

NAME = "epinet/Lockdown-v0"
AIM = {"total_deaths": 1, "economic_cost": 0.5, "peak_icu": 2, "lost": 0.1, "worst": 30}
SCENARIO = Scenario(
    towns(),
    {"lockdown": epinet.Regional(), "travel": epinet.FluxControl()},
    days=24,
    ensemble=Ensemble(5, vary=["beta", "I"]),
    recent_incidence="steady",
    changes={14: {"icu_share": 0.2}},
    drift={"beta": {"sd": 0.1}},
    frictions={"lag": 2, "adherence": {"loss": 0.3, "days": 9}, "costs": {"switch": 1}},
    surveillance={
        "cases": {"flow": ["I", "Q"], "delay": 3, "noise": 0.2},
        "ward": {"level": "H", "delay": 1},
    },
    metrics={
        "lost": {"sum": "11 * new_deaths + 0.01 * I", "discount": 0.03},
        "worst": {"max": "icu_load", "regions": "max"},
    },
)
LEVELS = np.random.default_rng(0).random((4, 3))


def make(scenario=SCENARIO, members=None, **settings):
    settings = {"scenario": scenario, "minimize": AIM, "engine": "numpy", **settings}
    return (
        gymnasium.make_vec(NAME, members, **settings)
        if members
        else gymnasium.make(NAME, **settings)
    )


def run_with(controller, scenario=SCENARIO):
    controllers = {**scenario.controllers, "lockdown": controller}
    members = epinet.run(attrs.evolve(scenario, controllers=controllers), engine="numpy").members
    return members, sum(weight * members[name] for name, weight in AIM.items())


def schedule():
    by_region = [dict(zip("abc", row, strict=True)) for row in LEVELS.tolist()]
    return epinet.Schedule(changes={7 * n: {"lockdown": row} for n, row in enumerate(by_region)})


def test_gymnasiums_checker_passes():
    check_env(make().unwrapped)


@pytest.mark.parametrize("stochastic", [False, True])
def test_an_episode_equals_a_schedule_and_its_rewards_sum_to_minus_the_objective(stochastic):
    scenario = attrs.evolve(SCENARIO, stochastic=stochastic)
    members, objective = run_with(schedule(), scenario)
    env = make(scenario)
    drawn = set()
    for seed in range(4):
        member = env.reset(seed=seed)[1]["member"]
        steps = [env.step(levels) for levels in LEVELS]
        assert [step[2] for step in steps] == [False, False, False, True]
        assert sum(step[1] for step in steps) == pytest.approx(-objective[member], rel=1e-9)
        assert steps[-1][4]["metrics"] == pytest.approx(members.loc[member].to_dict(), rel=1e-9)
        drawn.add(member)
    assert len(drawn) > 1


def test_a_steps_reward_is_what_a_run_of_that_length_gains():
    env = make()
    env.reset(options={"members": [2]})
    so_far = np.cumsum([env.step(levels)[1] for levels in LEVELS[:2]])
    ends = [run_with(schedule(), attrs.evolve(SCENARIO, days=days))[1][2] for days in (7, 14)]
    np.testing.assert_allclose(-so_far, ends, rtol=1e-9)


def cautious():
    @attrs.define(kw_only=True)
    class Cautious(Agent):  # Local, since a worker cannot import this file.
        def levels(self, observations):
            return np.tanh(observations[:, :3] / 300 + observations[:, 3:6] / 900).astype(float)

    return Cautious()


def test_an_agent_acts_as_a_plugin_as_it_did_in_the_vector_environment():
    env = make(members=5)
    assert env.unwrapped.observe == ("incidence", "ward", "lockdown", "day")
    observations, _ = env.reset()
    total = 0
    for _ in range(4):
        assert observations in env.observation_space
        observations, rewards, is_over, _, _ = env.step(cautious().levels(observations))
        total += rewards
    assert is_over.all()
    np.testing.assert_allclose(-total, run_with(cautious())[1], rtol=1e-9)
    observations, rewards, is_over, _, _ = env.step(np.ones((5, 3)))  # The next step resets.
    assert not (rewards.any() or is_over.any() or observations[:, -1].any())


@pytest.mark.long
def test_an_agent_passes_the_check_of_plugins():
    assert "members independent" in epinet.check_controller(cautious(), scenario=SCENARIO)[0]


def test_a_posterior_goes_on_from_its_saved_state():
    prior = attrs.evolve(SCENARIO, ensemble=Ensemble(40, vary=["beta", "I"]))
    posterior = epinet.calibrate(prior, epinet.observe(prior), ahead=7, engine="numpy").scenario
    posterior = attrs.evolve(posterior, days=24)
    env = make(posterior, members=3)
    observations, info = env.reset(seed=0)
    assert observations[:, :3].all()  # Last week's reports are remembered.
    total = sum(env.step(levels)[1] for levels in LEVELS)
    np.testing.assert_allclose(
        -total, run_with(schedule(), posterior)[1][info["member"]], rtol=1e-9
    )


def test_what_is_wrong_is_refused_and_leaves_the_episode_whole():
    assert "did you mean 'total_deaths'" in refusal(make, minimize="total_death")
    assert "unknown name to observe 'X'" in refusal(make, observe=["I", "X"])
    assert "every: 0 is out of range" in refusal(make, every=0)
    env = make(observe="I").unwrapped
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(LEVELS[0])
    assert "out of range" in refusal(env.reset, options={"members": [5]})
    env.reset(options={"members": [1]})
    for action, words in [
        ([0, 2, 0], "takes values from 0 to 1"),
        ([1, 1], "shape"),
        (np.nan, "NaN"),
    ]:
        assert words in refusal(env.step, action)
    total = sum(env.step(levels)[1] for levels in LEVELS)
    assert total == pytest.approx(-run_with(schedule())[1][1])


def test_what_a_run_would_warn_of_is_warned_of_once():
    env = make(attrs.evolve(SCENARIO, recent_incidence=()), every=24)
    with pytest.warns(RuntimeWarning) as caught:
        for _ in range(2):
            env.reset()
            env.step(1)
    assert sum("further back than they are known" in str(each.message) for each in caught) == 1


def test_the_how_tos_plugin_runs_with_any_weights():
    write("trained.py", dict(agent.BLOCK.findall(agent.PAGE.read_text("utf-8")))["trained.py"])
    lockdown = {"type": "trained.py:Trained", "weights": [np.zeros((81, 20)).tolist()]}
    scenario = epinet.load_scenario(
        "italy/realistic", {"controllers.lockdown": lockdown, "days": 10}, members=2
    )
    assert epinet.run(scenario).members["lockdown_days"].tolist() == pytest.approx([9, 9])


def rewards_of(env, action=0.0, steps=4):
    return [env.step(np.full(env.action_space.shape, action))[1] for _ in range(steps)]


@pytest.mark.parametrize(
    "other", [epinet.Schedule(lockdown=1, travel=0.5), epinet.Regional(close_at=0, open_at=0)]
)
def test_the_agent_decides_the_level_whatever_another_controller_is_called(other):
    plain = Scenario(towns(), days=28)
    env = make(attrs.evolve(plain, controllers={"plan": other}), minimize="new_infections")
    env.reset(seed=0)
    left = [epinet.Schedule(travel=0.5)] if isinstance(other, epinet.Schedule) else []
    expected = epinet.run(attrs.evolve(plain, controllers=left)).members["new_infections"]
    assert -sum(rewards_of(env)) == pytest.approx(expected.item())


def test_the_conventions_on_rendering_and_masks_are_kept():
    assert make(render_mode=None).render_mode is None
    env = gymnasium.wrappers.vector.DictInfoToList(make(members=2, render_mode=None))
    assert [sorted(each) for each in env.reset(seed=0)[1]] == [["member"]] * 2
    *_, infos = (env.step(np.zeros((2, 3)))[4] for _ in range(4))
    assert [each["metrics"]["lockdown_days"] for each in infos] == [0, 0]


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("members", [None, 2])
def test_a_copy_follows_its_original_and_leaves_it_alone(copied, members):
    env, untouched = make(members=members), make(members=members)
    for each in (env, untouched):
        each.reset(seed=1)
        rewards_of(each, 0.7, steps=1)
    twin, other = copied(env), copied(env)
    rewards_of(other, 1, steps=2)
    expected = rewards_of(untouched, steps=3)
    np.testing.assert_array_equal(rewards_of(twin, steps=3), expected)
    np.testing.assert_array_equal(rewards_of(env, steps=3), expected)


@pytest.mark.parametrize("chance", [{"stochastic": True}, {"drift": {"beta": {"sd": 0.2}}}])
def test_the_seed_decides_an_episode_where_there_is_no_ensemble(chance):
    env = make(Scenario(towns(), days=28, **chance), minimize="new_infections")

    def episode(seed):
        env.reset(seed=seed)
        return sum(rewards_of(env))

    assert len({episode(seed) for seed in range(4)}) == 4
    assert episode(2) == episode(2)
