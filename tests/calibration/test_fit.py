import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import DATA, refusal, write
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

import epinet
from epinet.paper_fit import paper
from epinet.surveillance.repairs import without_backlogs
from tools.benchmarks import fit_accuracy

TRUE = {
    "alpha": 0.05,
    "psi": 0.02,
    "kappa_h": 0.005,
    "kappa_q": 0.06,
    "eta_q": 0.03,
    "eta_h": 0.02,
    "zeta_0": 0.015,
}
BREAK = pd.Timestamp("2020-01-26")


@pytest.fixture(scope="module")
def truth():
    people = {"I": 400, "Q": 100, "H": 60, "R": 30, "D": 15}
    regions = [
        epinet.Region(
            name,
            5e6,
            400,
            aliases=[f"{name} east", f"{name} west"],
            compartments={c: n * size for c, n in people.items()},
        )
        for name, size in (("north", 2), ("south", 1), ("hills", 1.5), ("isle", 0.003))
    ]
    return epinet.Scenario(
        epinet.Network(regions),
        [epinet.Schedule(lockdown=1)],
        days=60,
        parameters=TRUE | {"rho": 0.65},
        changes={25: {"rho": 0.25}},
    )


@pytest.fixture(scope="module")
def table(truth):
    return epinet.observe(truth, noise=0.1)


def windows_of(findings, region="north"):
    return findings.tables["windows"].query("region == @region").reset_index()


def assert_found(findings, region="north"):
    windows = windows_of(findings, region)
    assert abs(windows["window_start"].iloc[-1] - BREAK).days <= 3
    assert list(windows["R0"].iloc[[0, -1]]) == pytest.approx([0.65 / 0.35, 0.25 / 0.35], rel=0.1)


def assert_equal(one, other):
    for name in one.tables.keys() - {"data"}:  # That one names the files.
        pd.testing.assert_frame_equal(one.tables[name], other.tables[name], check_dtype=False)


@pytest.mark.parametrize("method", ["weighted", "paper"])
def test_exact_data_give_back_the_truth_and_its_future(truth, method):
    exact = epinet.observe(truth, noise=0)
    findings = epinet.fit(truth.network, exact, {"method": method, "until": "2020-02-16"})
    last = windows_of(findings).iloc[-1]
    assert abs(last["window_start"] - BREAK).days <= (1 if method == "paper" else 0)
    assert (last["rho"], last["zeta"]) == pytest.approx((0.25, 0.015), rel=0.03)
    assert max(findings.facts["errors"].values()) < 0.02
    ahead = fit_accuracy.forecast(findings.scenario).loc["north"]
    north = exact.query("region == 'north'").set_index("date")
    expected = [
        *(north.iloc[-1][["cases", "deaths"]] - north.loc["2020-02-16", ["cases", "deaths"]]),
        north["hospitalised"].iloc[-1],
    ]
    assert list(ahead) == pytest.approx(expected, rel=0.05)


def test_the_papers_step_three_recovers_every_rate_within_table_s2(truth):
    findings = epinet.fit(truth.network, epinet.observe(truth, noise=0), {"method": "paper"})
    last = windows_of(findings).iloc[-1].rename({"zeta": "zeta_0"})
    assert last[list(TRUE)].to_dict() == pytest.approx(TRUE, abs=0.004)
    fast = epinet.observe(epinet.load_scenario(truth, {"parameters.kappa_q": 0.3}), noise=0)
    windows = windows_of(epinet.fit(truth.network, fast, {"method": "paper"}))
    assert (windows["kappa_q"].max(), windows["eta_q"].nunique()) == (pytest.approx(0.1), 1)
    assert "kappa_q" in windows["on_bound"].iloc[-1]
    assert (windows["alpha"] + windows["psi"]).between(0.7 * 0.05, 1.3 * 0.12).all()


def test_the_chow_statistic_divides_by_the_sum_of_the_halves():
    # The textbook form, with 3 parameters and 26 points: ((10 - 4) / 3) / (4 / 20).
    assert paper.chow(10, 1, 3, 26) == paper.chow(10, 2, 2, 26) == pytest.approx(10)


@pytest.mark.long
def test_noisy_outbreaks_are_identified_and_steady_ones_left_whole():
    scores = fit_accuracy.recovery(range(1000, 1040))
    # The full count is in the docs; here, what 40 draws at a true rate of 90% cannot fall below.
    assert scores["both"] >= stats.binom.ppf(0.05, 40, 0.9) / 40
    assert scores["false break"] <= 0.05


def test_tau_moves_the_infected_but_not_the_forecast(truth, table):
    low, high = (epinet.fit(truth.network, table, {"tau": tau}) for tau in (0.05, 0.1))
    assert low.scenario.network["north"].compartments["I"] == pytest.approx(
        2 * high.scenario.network["north"].compartments["I"],
        rel=1e-3,  # Immunity differs a little.
    )
    np.testing.assert_allclose(
        *(fit_accuracy.forecast(f.scenario)["cases"] for f in (low, high)), rtol=0.01
    )
    assert set(low.tables["parameters"].query("parameter == 'tau'")["status"]) == {"assumed"}


@pytest.mark.parametrize("method", ["weighted", "paper"])
def test_nothing_after_until_leaks_in(truth, table, method):
    settings, later = {"until": "2020-02-15", "method": method}, table["date"] > "2020-02-15"
    spoilt = table.copy()
    spoilt.loc[later, ["cases", "deaths", "hospitalised"]] *= 3
    one, other = (epinet.fit(truth.network, t, settings) for t in (table[~later], spoilt))
    assert_equal(one, other)
    assert (one.scenario.start, one.scenario.network.regions) == (
        dt.date(2020, 2, 15),
        other.scenario.network.regions,
    )


@pytest.mark.long
def test_workers_order_folders_daily_counts_and_mapped_columns_change_nothing(truth, table):
    clean = epinet.fit(truth.network, table, workers=1)
    assert_equal(clean, epinet.fit(truth.network, table[::-1], workers=2))
    for date, rows in table.groupby("date"):
        write(f"days/{date:%Y%m%d}.csv", rows.to_csv(index=False, sep=";", date_format="%d %b %Y"))
    assert_equal(clean, epinet.fit(truth.network, "days"))
    daily = table.assign(cases=table.groupby("region")["cases"].diff().fillna(table["cases"]))
    renamed = daily.rename(columns={"cases": "Fälle", "region": "Land"})
    assert_equal(
        clean,
        epinet.fit(
            truth.network, renamed, {"columns.new_cases": "Fälle", "columns.region": "Land"}
        ),
    )
    unsaid = epinet.fit(truth.network, daily)
    assert_equal(clean, unsaid)
    assert any("no running total" in w and "kinds.cases" in w for w in unsaid.warnings)


def test_places_that_share_a_region_are_summed_and_a_renamed_one_is_not(truth):
    exact = epinet.observe(truth, noise=0)
    north, numbers = exact["region"] == "north", exact.select_dtypes("number")
    halves = [
        exact[north].assign(region=f"north {side}", **numbers[north] / 2)
        for side in ("east", "west")
    ]
    renamed = exact.assign(
        region=exact["region"].mask(north & (exact["date"] > BREAK), "north east")
    )
    for data in (pd.concat([exact[~north], *halves]), renamed):
        assert_equal(epinet.fit(truth.network, exact), epinet.fit(truth.network, data))


def backlog(table):
    return table.assign(
        cases=table["cases"]
        + 3000 * ((table["date"] >= "2020-02-20") & (table["region"] != "isle"))
    )


@pytest.mark.parametrize(
    "spoil",
    [
        lambda t: t[t["date"].dt.day % 5 != 2],
        lambda t: t.assign(
            **t[["cases", "deaths", "icu"]].mask(
                np.random.default_rng(1).random((len(t), 3)) < 0.15
            )
        ),
        lambda t: t[t["date"].dt.day_of_week == 6],
        lambda t: t.assign(
            cases=t["cases"].mask(t["date"].dt.day_of_week > 4).groupby(t["region"]).ffill()
        ),
        lambda t: t.assign(
            cases=t["cases"].mask(t["date"] >= "2020-02-10", t["cases"] * 0.85)
        ).round({"cases": 0}),
        lambda t: t.assign(cases=t["cases"].mask(t["date"] == "2020-02-10", 0)),
        lambda t: t[(t["region"] != "north") | (t["date"] < "2020-02-26")],
        backlog,
    ],
    ids=[
        "missing days",
        "blanks",
        "weekly",
        "no weekends",
        "correction",
        "slip",
        "stops early",
        "backlog",
    ],
)
def test_untidy_reports_still_give_the_truth(truth, table, spoil):
    assert_found(epinet.fit(truth.network, spoil(table)))


def test_with_only_cases_and_deaths_the_rest_is_marked_assumed(truth, table):
    findings = epinet.fit(truth.network, table[["date", "region", "cases", "deaths"]])
    status = (
        findings.tables["parameters"].query("region == 'north'").set_index("parameter")["status"]
    )
    assert_found(findings)
    assert set(status[["alpha", "psi", "kappa_h", "kappa_q", "eta_q", "eta_h", "icu_share"]]) == {
        "assumed"
    }
    assert (status["rho"], list(findings.facts["errors"])) == ("fitted", ["cases", "deaths"])


def test_small_absent_and_absurd_regions_borrow_and_sink_nothing(truth, table):
    table = table[table["region"] != "south"]
    findings = epinet.fit(
        truth.network, table.assign(cases=table["cases"].mask(table["region"] == "hills", 1e9))
    )
    assert_found(findings)
    assert set(findings.tables["windows"].query("borrowed")["region"]) == {"south", "hills", "isle"}
    assert "never reaches 10" in next(
        note for note in findings.assumptions if "isle" in note and "borrows" in note
    )
    assert findings.scenario.network["isle"].parameters["rho"] == pytest.approx(0.25, rel=0.15)
    assert np.isfinite(epinet.run(findings.scenario).members).all(axis=None)


def test_mortality_is_regressed_on_icu_load(truth):
    beds = {"north": 300, "south": 3000, "hills": 600, "isle": 1}
    regions = truth.network.to_frames()[0].assign(icu_beds=beds.values())
    crowded = epinet.load_scenario(
        truth, {"network": epinet.load_network(regions=regions), "parameters.zeta_1": 0.03}
    )
    line = epinet.fit(crowded.network, epinet.observe(crowded, noise=0), {"method": "paper"}).facts[
        "mortality"
    ]
    assert (line["zeta_0"], line["zeta_1"]) == pytest.approx((0.015, 0.03), rel=0.25)
    assert line["p_value"] < 0.01


def test_the_prediction_check_uses_the_first_30_percent(truth):
    last = (
        epinet.fit(truth.network, epinet.observe(truth, noise=0))
        .tables["national"]
        .query("stage == 'after merging' and window == 2")
    )
    assert (len(last), last["used"].sum()) == (36, 12)  # 11 of its 35 steps.
    np.testing.assert_allclose(last["predicted"], last["observed"], rtol=0.02)


def test_bad_data_and_settings_are_refused(truth, table):
    for data, settings, expected in [
        (table.replace("south", "sooth"), {}, "did you mean 'south'"),
        (pd.concat([table, table.assign(cases=1)]), {}, "two values of cases"),
        (table.drop(columns="cases"), {}, "no cases"),
        (table.drop(columns="date"), {}, "no column for date"),
        (table, {"until": "2020-01-05"}, "too little to fit"),
        (table, {"until": "5 May"}, "a date such as"),
        (table, {"columns.case": "cases"}, "did you mean 'cases'"),
        (table, {"method": "paper", "tau": 0.2}, "tau_bounds"),
    ]:
        assert expected in refusal(epinet.fit, truth.network, data, settings)


@example([12.0, 1e-308, 11.0], False)
@example([12.0, 1e-308, 11.0], True)
@given(st.lists(st.floats(0, 1e6) | st.just(np.nan), min_size=1, max_size=40), st.booleans())
def test_a_repaired_total_never_falls(values, trusts_zeros):
    mended = without_backlogs(np.array(values), trusts_zeros)[0]
    assert (np.diff(mended[~np.isnan(mended)]) >= 0).all()
    assert (
        np.isnan(values[-1])
        or values[-1:] == values[-2:-1]
        or np.isnan(mended[-1])
        or mended[-1] == pytest.approx(values[-1])
    )


@pytest.mark.long
def test_from_a_simulated_table_to_figures_and_scenarios_that_run(cli):
    cli("observe", "examples/outbreak", "--out", "cases.csv")
    assert "20 of 20 regions" in cli(
        "fit", "italy", "cases.csv", "--until", "2020-05-24", "--out", "fitted"
    )
    assert {file.name[:3] for file in Path("fitted/figures").iterdir()} == {
        "s9-",
        "s10",
        "s11",
        "s12",
        "s13",
        "s14",
    }
    assert list(pd.read_csv("fitted/windows.csv"))[:13] == list(
        pd.read_csv(DATA / "paper_windows.csv")
    )
    loaded = epinet.load_result("fitted")
    assert_equal(loaded, epinet.fit("italy", "cases.csv", {"until": "2020-05-24"}))
    replayed = epinet.run("fitted/replay").curve("D", "lazio")["mean"].iloc[-1]
    assert replayed == pytest.approx(
        loaded.tables["curves"]
        .query("region == 'lazio' and series == 'deaths'")["observed"]
        .iloc[-1],
        rel=0.1,
    )
    write(
        "next.yaml",
        "extends: fitted/scenario.yaml\ndays: 14\ncontrollers: {lockdown: {type: regional}}",
    )
    assert "fit again with --lockdown" in refusal(epinet.run, "next.yaml")
    assert epinet.load_scenario("next.yaml").start == dt.date(2020, 5, 24)


@pytest.mark.parametrize("method", ["weighted", "paper"])
def test_italy_in_both_layouts(public, method):
    settings = {"until": "2020-05-03", "method": method}
    summed = fit_accuracy.published("italy").loc["2020-05-03", ("cases", "trentino")]
    for name in ("regioni", "regioni-may-2020-layout"):
        findings = epinet.fit("italy", public / f"italy/dpc-covid19-ita-{name}.csv", settings)
        numbers = fit_accuracy.against_the_paper(findings)
        assert np.mean([*findings.facts["errors"].values()]) < 0.10
        assert (numbers["ours"] < 1).sum() == 20
        assert findings.scenario.network["trentino"].attributes["cases"] == summed
        if method == "paper":
            assert (abs(numbers["ours"] - numbers["paper"])[:10] <= 0.15).sum() >= 8


def test_italian_forecasts_beat_the_paper_and_the_naive_ones(public):
    each = [
        fit_accuracy.scores("italy", date, ["weighted"]).loc["weighted"]
        for date in fit_accuracy.TARGET_DATES
    ]
    assert (each[2] < [0.59, 0.50, 0.31]).all()
    assert (sum(each) / 4 < [0.28, 0.43, 0.19]).all()


@pytest.mark.parametrize(
    ("network", "files"),
    [
        ("germany", ["surveillance.csv", "COVID-19-Todesfaelle_Bundeslaender.csv"]),
        ("usa", ["surveillance.csv"]),
        ("usa", ["all-states-history.csv"]),
        ("italy", ["dpc-covid19-ita-andamento-nazionale-may-2020-layout.csv"]),
    ],
)
def test_other_published_tables_fit_and_run(public, cli, network, files):
    cli(
        "fit",
        network,
        *(public / network / file for file in files),
        "--out",
        "fitted",
        "--no-report",
    )
    ahead = fit_accuracy.forecast("fitted/scenario.yaml")
    assert (ahead.loc["total"] > 0).all()


def test_the_bundled_german_values_are_borne_out_by_the_fit(public):
    files = [
        public / "germany" / name
        for name in ("surveillance.csv", "COVID-19-Todesfaelle_Bundeslaender.csv")
    ]
    findings = epinet.fit("germany", files, {"until": "2020-05-10"})
    current = findings.tables["current"].set_index("region")
    for bundled, region in zip(
        epinet.load_network("germany"), findings.scenario.network, strict=True
    ):
        low, high = current.loc[region.id, ["low", "high"]]
        assert low < bundled.parameters["rho"] * 0.4 / 0.14 < high
        for name in "QHD":
            assert bundled.compartments[name] == pytest.approx(
                region.compartments[name], rel=0.01, abs=1
            )
