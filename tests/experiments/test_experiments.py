import math
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest
from cases import refusal, series, simulator, towns, write
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import epinet
from epinet import Ensemble, Network, Region, Scenario, Schedule
from epinet.experiments.sensitivity import analyse
from epinet.experiments.space import Space
from epinet.scenario.specifications import Span
from epinet.simulation.checkpoints import Checkpoint

CLOSE_AT = "controllers.lock.close_at"
LEVEL = "controllers.plan.lockdown"


def scenario(members=8, **controllers):
    controllers = controllers or {"lock": epinet.Regional(open_at=0.01)}
    return Scenario(towns(), controllers, days=40, ensemble=Ensemble(members, vary=["psi"]))


def test_compare_pairs_members_and_counts_wins():
    policies = [scenario(30, plan=Schedule(lockdown=level)) for level in (0.5, 1, 1)]
    comparison = epinet.compare(policies)
    base, locked, _ = (result.members["total_deaths"] for result in comparison.results.values())
    row = comparison.differences.query("metric == 'total_deaths'").iloc[0]
    assert (row["low"], row["high"]) == pytest.approx(
        stats.ttest_rel(locked, base).confidence_interval()
    )
    assert (row["share_lower"], row["relative"]) == pytest.approx(
        (1, locked.mean() / base.mean() - 1)
    )
    wins = comparison.table.pivot(index="metric", columns="scenario", values="wins")
    assert wins.loc[["total_deaths", "economic_cost"]].to_numpy().tolist() == [
        [0, 0.5, 0.5],
        [1, 0, 0],
    ]
    unpaired = epinet.compare([policies[0], epinet.load_scenario(policies[1], seed=9)])
    assert unpaired.table["wins"].isna().all()
    assert (unpaired.differences["low"] <= unpaired.differences["difference"]).all()


def test_costs_in_different_currencies_are_not_compared():
    comparison = epinet.compare(Scenario(towns(currency=unit), days=2) for unit in ("EUR", "USD"))
    assert "economic_cost" not in set(comparison.differences["metric"])
    assert "lockdown_days" in comparison.metrics


def test_a_sweep_gives_what_each_setting_gives_alone():
    section = {
        "grid": {CLOSE_AT: {"low": 0.1, "high": 0.4, "count": 3, "log": True}},
        "cases": [{}, {"controllers.lock.type": "national", "days": 30}],
    }
    table = epinet.sweep(scenario(), section).tables["sweep"]
    assert list(table[CLOSE_AT]) == [0.1, 0.2, 0.4] * 2
    alone = epinet.run(
        epinet.load_scenario(
            scenario(), {CLOSE_AT: 0.2, "controllers.lock.type": "national", "days": 30}
        )
    )
    assert list(table.loc[4, ["total_deaths", "total_deaths_sd"]]) == pytest.approx(
        list(alone.summary.loc["total_deaths", ["mean", "sd"]])
    )
    for _, row in table.iterrows():
        beaten = (
            table[["economic_cost", "total_deaths"]] <= row[["economic_cost", "total_deaths"]]
        ).all(axis=1)
        strictly = (
            table[["economic_cost", "total_deaths"]] < row[["economic_cost", "total_deaths"]]
        ).any(axis=1)
        assert row["on_front"] == (not (beaten & strictly).any())


def test_sobol_indices_of_the_ishigami_function():
    def ishigami(points):
        x = np.pi * (2 * points.T - 1)
        return {"y": np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])}

    v1, v2, v13 = 0.5 * (1 + 0.1 * math.pi**4 / 5) ** 2, 49 / 8, 0.01 * math.pi**8 * 8 / 225
    known = {"first_order": np.array([v1, v2, 0]), "total_order": np.array([v1 + v13, v2, v13])}
    found = analyse(ishigami, 3, 4096, seed=1)[0]
    for name, parts in known.items():
        exact = parts / (v1 + v2 + v13)
        np.testing.assert_allclose(found[name], exact, atol=0.01)
        assert ((found[f"{name}_low"] <= exact) & (exact <= found[f"{name}_high"])).all()


def test_partial_rank_correlation_against_its_definition():
    seen = []

    def function(points):
        seen.append(points[:128])
        return {"y": np.exp(points[:, 0]) - 3 * points[:, 1] ** 3 + np.sin(40 * points[:, 2])}

    found = analyse(function, 3, 64, seed=1)[0]["prcc"]
    ranks = stats.rankdata(np.column_stack([seen[0], function(seen[0])["y"]]), axis=0)
    others = np.column_stack([np.ones(128), ranks[:, 1:3]])
    left = ranks[:, [0, 3]] - others @ np.linalg.lstsq(others, ranks[:, [0, 3]])[0]
    assert found[0] == pytest.approx(np.corrcoef(left.T)[0, 1])


@pytest.mark.parametrize(
    ("by", "variances"), [("region", [1, 4, 16]), ("side", [16, 9]), (None, [1])]
)
def test_sensitivity_by_region_and_by_group(by, variances):
    # Cost is linear in the levels, with the regions' daily costs 1, 2 and 4 as weights.
    section = {
        "settings": {LEVEL: {"low": 0, "high": 1, "by": by}},
        "metrics": ["economic_cost"],
        "samples": 256,
    }
    indices = (
        epinet.sensitivity(scenario(plan=Schedule()), section)
        .tables["indices"]
        .query("metric == 'economic_cost'")
    )
    np.testing.assert_allclose(
        indices["total_order"], np.array(variances) / sum(variances), atol=0.02
    )
    assert (indices["prcc"] > 0.7).all()


@pytest.mark.parametrize(("samples", "is_warned"), [(8, True), (256, False)])
def test_indices_from_too_few_samples_are_not_passed_off_as_an_answer(samples, is_warned):
    section = {"settings": {LEVEL: {"low": 0, "high": 1, "by": "region"}}, "samples": samples}
    found = epinet.sensitivity(scenario(plan=Schedule()), section | {"metrics": ["economic_cost"]})
    assert any("economic cost" in w and "more samples" in w for w in found.warnings) == is_warned
    assert ("too few samples" in found.answer[0]) == is_warned


def cheapest(**section):
    """Cases fall as the one level rises, and the full level costs 280."""
    settings = {
        "minimize": "total_cases",
        "settings": {LEVEL: {"low": 0, "high": 1}},
        "generations": 25,
        "population": 8,
    }
    return settings | section


def test_the_optimum_spends_the_budget_and_is_scored_on_fresh_draws():
    findings = epinet.optimize(
        scenario(plan=Schedule()),
        cheapest(constraints={"economic_cost": 140}, front={"economic_cost": [70, 210]}),
    )
    assert findings.facts["feasible"] and findings.facts["batched"]
    assert findings.scenario.controllers["plan"].lockdown == pytest.approx(0.5, abs=0.005)
    assert list(findings.tables["front"]["economic_cost"]) == pytest.approx([70, 210], rel=0.02)
    epinet.save(findings, "out")
    tuned = findings.tables["outcome"].set_index("metric")["tuned"]
    fresh = epinet.run(epinet.load_scenario("out/scenario.yaml", seed=findings.facts["fresh_seed"]))
    assert findings.facts["fresh_seed"] != findings.scenario.seed
    assert list(tuned) == pytest.approx(list(fresh.summary["mean"]))
    assert epinet.run("out/front/1").members["economic_cost"][0] == pytest.approx(70, rel=0.02)


def test_a_chance_constraint_and_a_weighted_sum():
    typical = epinet.run(scenario(plan=Schedule(lockdown=0.5))).members["total_cases"].median()
    section = cheapest(
        minimize={"economic_cost": 1, "lockdown_days": 2},
        constraints={"total_cases": {"at_most": typical, "probability": 0.9}},
        members=64,
    )
    outcome = (
        epinet.optimize(scenario(400, plan=Schedule()), section)
        .tables["outcome"]
        .set_index("metric")
    )
    assert 0.9 <= outcome.loc["total_cases", "share_within"] < 0.99


def test_it_says_plainly_when_nothing_is_feasible():
    findings = epinet.optimize(
        scenario(plan=Schedule()), cheapest(constraints={"total_cases": 1}, generations=5)
    )
    assert not findings.facts["feasible"]
    assert findings.answer[0].startswith("No feasible policy was found")


@attrs.define
class Plain(epinet.Controller):
    lockdown: float = 0.0

    def step(self, obs, act):
        act.lockdown(float(np.mean(self.lockdown)))


def test_a_controller_that_cannot_share_a_block_is_run_candidate_by_candidate():
    section = cheapest(constraints={"economic_cost": 140}, generations=3)
    alone, together = (epinet.optimize(scenario(plan=c), section) for c in (Plain(), Schedule()))
    assert (alone.facts["batched"], together.facts["batched"]) == (False, True)
    pd.testing.assert_frame_equal(alone.tables["history"], together.tables["history"])


SECTIONS = {
    "sweep": {"grid": {CLOSE_AT: [0.1, 0.2, 0.3], "parameters.rho": [0.2, 0.3]}},
    "sensitivity": {
        "settings": {
            CLOSE_AT: {"low": 0.1, "high": 0.3},
            "parameters.psi.a": {"low": 0.5, "high": 2, "relative": True},
        },
        "samples": 128,
        "members": 8,
    },
    "optimize": cheapest(
        settings={
            CLOSE_AT: {"low": 0.1, "high": 0.3, "by": "region"},
            "controllers.lock.min_days": {"low": 1, "high": 9},
        },
        generations=4,
    ),
}


@pytest.mark.parametrize("kind", SECTIONS)
def test_an_interrupted_experiment_resumes_unless_its_inputs_changed(kind):
    def interrupt(done, _):
        if done > 16:
            raise KeyboardInterrupt

    experiment, section = getattr(epinet, kind), SECTIONS[kind]
    with pytest.raises(KeyboardInterrupt):
        experiment(scenario(), section, checkpoint="work", progress=interrupt)
    changed = experiment(
        epinet.load_scenario(scenario(), {"parameters.beta": 0.39}), section, checkpoint="work"
    )
    assert changed.facts["resumed_tasks"] == 0
    assert "inputs have changed" in changed.assumptions[-1]
    resumed, whole = (
        experiment(scenario(), section, checkpoint="work"),
        experiment(scenario(), section, workers=2),
    )
    assert resumed.facts["resumed_tasks"] > 0
    assert "inputs have changed" not in " ".join(resumed.assumptions)
    for name, table in whole.tables.items():
        pd.testing.assert_frame_equal(resumed.tables[name], table, check_exact=True)


@pytest.mark.long
def test_experiments_and_fits_run_on_a_cluster():
    distributed = pytest.importorskip("distributed")
    table = epinet.observe("examples/outbreak")
    short = epinet.load_scenario("italy/regional", {"days": 10}, nominal=True)
    plan = {"minimize": "total_deaths", "plan": {"every": 10}}
    with distributed.Client(
        processes=False, dashboard_address="127.0.0.1:0", n_workers=1, threads_per_worker=1
    ) as client:
        there = (
            epinet.sweep(scenario(), SECTIONS["sweep"], cluster=client),
            epinet.fit("italy", table, cluster=client),
            epinet.optimize(short, plan, cluster=client),
        )
    assert there[2].plan.equals(epinet.optimize(short, plan, workers=2).plan)
    here = epinet.sweep(scenario(), SECTIONS["sweep"]), epinet.fit("italy", table)
    assert there[0].tables["sweep"].equals(here[0].tables["sweep"])
    assert there[1].tables["windows"].equals(here[1].tables["windows"])


@pytest.mark.parametrize(
    ("kind", "section"),
    [
        (
            "sweep",
            "grid: {controllers.mine.close_at: [20, 40], controllers.mine.regions: [[lazio], [umbria]]}",
        ),
        ("sensitivity", "{samples: 8, settings: {controllers.mine.close_at: {low: 20, high: 40}}}"),
        (
            "optimize",
            "{generations: 2, population: 4, minimize: total_deaths, settings: {controllers.mine.close_at: {low: 20, high: 40}}}",
        ),
    ],
)
def test_commands_reach_a_plugins_settings_and_write_folders_that_load_and_rerun(
    kind, section, cli
):
    cli("new", "plugin", "mine.py")
    write(
        "s.yaml", f"extends: mine.yaml\ndays: 30\nensemble: {{members: 4}}\n{kind}:\n  {section}\n"
    )
    assert "nfected at the end" in cli(kind, "s.yaml", "--out", "out")
    assert list(Path("out/figures").iterdir())
    assert not Path("out.checkpoint").exists()
    again = getattr(epinet, kind)("out/search" if kind == "optimize" else "out")
    for name, table in epinet.load_result("out").tables.items():
        pd.testing.assert_frame_equal(table, again.tables[name], check_dtype=False)


@pytest.mark.parametrize(
    ("section", "expected"),
    [
        (
            "sweep:\n  grid:\n    controllers.lockdown.close: [1]",
            "line 4: controllers.lockdown.close: unknown setting 'close'",
        ),
        (
            "sweep:\n  grid:\n    parameters.rho: [0.5, 2]",
            "line 4: parameters.rho: 2 is out of range",
        ),
        ("sweep:\n  grd: {}", "line 3: sweep.grd: unknown key"),
        ("sensitivity: {samples: 100, network: {}}", "power of 2"),
        ("sensitivity: {settings: {}}", "give the 'settings' to vary"),
        (
            "sensitivity: {settings: {parameters.rho: {low: 1, high: 9, relative: true}}}",
            "out of range",
        ),
        (
            "sensitivity: {settings: {parameters.rho: {low: 0, high: 1, by: stat}}}",
            "unknown region attribute",
        ),
        (
            "optimize: {minimize: deaths, settings: {days: {low: 1, high: 5}}}",
            "did you mean 'new_deaths'",
        ),
    ],
)
def test_validate_finds_mistakes_in_experiments(section, expected):
    assert expected in refusal(
        epinet.validate, write("s.yaml", f"extends: italy/regional\n{section}\ndays: 20\n")
    )


def test_someone_elses_file_is_not_taken_for_a_checkpoint():
    write("notes", "mine")
    assert "cannot keep finished work" in refusal(
        epinet.sweep, scenario(), SECTIONS["sweep"], checkpoint="notes"
    )
    assert Path("notes").read_text() == "mine"


def test_a_forecast_is_the_nominal_run_and_leaves_the_real_one_alone(engine):
    seen = []

    def look(obs, act):
        seen.append(
            obs.forecast(10, "H", lockdown=lambda ahead: ahead >= 4, travel=0.5, scale={"alpha": 2})
        )

    hidden = {
        "ensemble": Ensemble(4, vary=["psi", "icu_share"]),
        "changes": {2: {"beta": 2}},
        "engine": engine,
        "solver": "euler",
    }
    watched, unwatched = simulator(look, **hidden).run(), simulator(**hidden).run()
    planned = simulator(
        Schedule(travel=0.5, scale={"alpha": 2}, changes={4: {"lockdown": 1}}), days=10
    ).run()
    for member in range(4):
        np.testing.assert_allclose(seen[0][:, member, 1], series(planned, "H", "b")[1:])
    assert watched.members.equals(unwatched.members)


def test_predictive_rides_its_limit_when_the_model_is_right():
    town = Network([Region("town", 1e7, 1000, compartments={"I": 500}, daily_cost=1)])
    result = simulator(epinet.Predictive(limit=0.4), network=town, days=200).run()
    assert 0.36 < result.regions["peak_icu_load"].iloc[0] <= 0.4
    assert series(result, "lockdown")[0] == 0


def test_predictive_keeps_italy_under_capacity():
    result = epinet.run(epinet.load_scenario("italy/predictive", members=300))
    assert (result.members["regions_over_capacity"] == 0).mean() >= 0.99


@pytest.mark.long
def test_the_tuned_policy_beats_the_papers_on_unseen_draws():
    paper, tuned = (
        epinet.run(epinet.load_scenario(f"italy/{name}", seed=2026)).summary["mean"]
        for name in ("regional", "regional-tuned")
    )
    assert tuned["total_deaths"] <= 0.6 * paper["total_deaths"]
    assert tuned["economic_cost"] <= paper["economic_cost"]
    assert tuned["infected_at_end"] <= paper["infected_at_end"]
    assert tuned["regions_over_capacity"] == 0


@given(st.permutations("abc"), st.lists(st.floats(0, 1), min_size=3, max_size=3))
def test_a_chain_of_caps_holds_in_any_order(order, point):
    paths = {"a": "parameters.alpha", "b": "parameters.psi", "c": "parameters.gamma"}
    caps = {"a": paths["b"], "b": paths["c"], "c": None}
    spans = {paths[name]: Span(low=0, high=0.3, at_most=caps[name]) for name in order}
    settings = Space(scenario(), spans, "optimize").settings_at(np.array(point))
    assert settings[paths["a"]] <= settings[paths["b"]] <= settings[paths["c"]]


def test_a_sweep_over_arrays_is_saved_so_that_it_runs_again():
    grid = {"parameters.rho": np.linspace(0.1, 0.3, 2), "days": np.arange(3, 5)}
    found = epinet.sweep(scenario(), {"grid": grid})
    epinet.save(found, "out", report=False)
    assert found.tables["sweep"]["days"].tolist() == [3, 4, 3, 4]
    pd.testing.assert_frame_equal(epinet.sweep("out").tables["sweep"], found.tables["sweep"])


def test_crossing_with_the_scenarios_own_sweep_is_said(cli):
    own = attrs.evolve(scenario(), sweep={"grid": {"days": [2, 3, 4]}})
    found = epinet.sweep(own, {"grid": {"parameters.rho": [0.1, 0.2]}})
    assert "own sweep (days), which makes 6 cases" in found.assumptions[0]
    assert "sweep of 20 cases" in cli("validate", "italy/sweep", "--nominal", "--set", "days=2")


def test_a_study_that_finishes_leaves_anothers_checkpoint_whole():
    other = Checkpoint("work", "another", "inputs")

    def finish_the_other(done, _):
        other.discard()
        if done == 8:
            Path("work").unlink()  # As if the other had found it empty just then.

    epinet.sweep(scenario(), SECTIONS["sweep"], checkpoint="work", progress=finish_the_other)
    assert (
        epinet.sweep(scenario(), SECTIONS["sweep"], checkpoint="work").facts["resumed_tasks"] == 5
    )
