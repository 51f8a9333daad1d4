"""Reports in headless Chromium."""

import json
import os
import re
import shutil
from pathlib import Path

import attrs
import pytest
import scipy.stats
from cases import refusal, simulator, towns, write

import epinet
from epinet import Ensemble, Network, Region, Scenario, Schedule
from epinet.reporting.page.run_texts import cards
from tools.benchmarks import tiered_outbreaks as tiered
from tools.benchmarks.outbreaks import drawn_from, seir

AWKWARD = ["<b>", "$x_$", "=1+1", "</script><script>alert(1)</script>", "{{ 1 }}"]


@pytest.fixture(scope="module")
def browser():
    webdriver = pytest.importorskip("selenium.webdriver")
    binary, driver = (
        shutil.which("chromium") or shutil.which("chromium-browser"),
        shutil.which("chromedriver"),
    )
    if not (binary and driver):
        assert not os.environ.get("CI"), "CI must have Chromium"
        pytest.skip("needs chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
    for flag in flags.split() + ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


@pytest.fixture
def page(browser):
    """Opens a report away from its folder. Afterwards: no console message, and no request."""

    from selenium.webdriver.support.wait import WebDriverWait

    def opened(folder="out", width=1200):
        shutil.copy(Path(folder, "report.html"), "alone.html")
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        browser.get_log("performance")
        browser.get(Path("alone.html").resolve().as_uri())
        WebDriverWait(browser, 20, 0.02).until(lambda _: texts(browser, "body.drawn h1"))
        return browser

    yield opened
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    urls = [
        e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"
    ]
    assert [url.rpartition("/")[2] for url in urls if not url.startswith(("data:", "chrome"))] == [
        "alone.html"
    ]


def find(browser, selector):
    return browser.find_element("css selector", selector)


def texts(browser, selector):
    return browser.execute_script(
        "return [...document.querySelectorAll(arguments[0])].map(n => n.textContent)", selector
    )


def fills(browser, figure):
    """Of the regions on a map, in the order of their names."""
    script = "return [...document.querySelectorAll(arguments[0])].map(n => [n.textContent, n.getAttribute('fill')])"
    shapes = browser.execute_script(script, f".maps figure:nth-child({figure}) path:has(title)")
    return [fill for _, fill in sorted(shapes)]


def attributes(browser, selector, name):
    script = (
        "return [...document.querySelectorAll(arguments[0])].map(n => n.getAttribute(arguments[1]))"
    )
    return browser.execute_script(script, selector, name)


def choose(browser, picker, label):
    from selenium.webdriver.support.select import Select

    Select(find(browser, picker)).select_by_visible_text(label)


def values_on(browser, chart, *keys):
    """What a chart shows after these keys, as its date and then each line's numbers."""
    find(browser, f"{chart} > svg").send_keys(*keys)
    lines = (line.split(": ") for line in texts(browser, f"{chart} .values div"))
    numbers = {label: re.findall(r"[\d.]+", text.replace(",", "")) for label, text in lines}
    return texts(browser, f"{chart} .values strong")[0], {
        k: [*map(float, v)] for k, v in numbers.items()
    }


def to_three_digits(values):
    return pytest.approx(list(values), rel=0.006)


def test_the_slider_picker_and_table_work_by_keyboard(page):
    from selenium.webdriver import Keys

    plan = Schedule(lockdown={"a": 1}, changes={10: {"lockdown": {"a": 0, "b": 1}}})
    epinet.save(
        simulator(plan, initial={"H": {"c": 300}}, ensemble=Ensemble(5, vary=["psi"])).run(), "out"
    )
    browser = page()
    assert "c from 1 Jan 2020" in find(browser, ".answer").text
    find(browser, ".day").send_keys(Keys.HOME)
    assert fills(browser, 2) == ["#08306b", "#f7fbff", "#f7fbff"]
    loads, curves = fills(browser, 1), find(browser, ".regional").get_attribute("innerHTML")
    find(browser, ".region").send_keys("c")
    assert find(browser, ".reading").text == "c: ICU load 150%, Lockdown level 0%"
    find(browser, ".region").send_keys(Keys.ARROW_UP)
    assert find(browser, ".reading").text == "b: ICU load 0%, Lockdown level 0%"
    assert find(browser, ".regional").get_attribute("innerHTML") != curves
    find(browser, ".day").send_keys(Keys.END)
    assert find(browser, ".date").text == "31 Jan 2020 (day 30)"
    assert fills(browser, 2) == ["#f7fbff", "#08306b", "#f7fbff"]
    assert fills(browser, 1) != loads
    find(browser, "th:nth-child(2) button").send_keys(Keys.ENTER)
    assert texts(browser, "td:first-child") == ["c", "b", "a"]


def test_names_stay_text_and_the_page_fits_a_phone(page):
    network = Network(
        [Region(name, 1000, 1, compartments={"I": 9}) for name in AWKWARD],
        name=AWKWARD[3],
        currency="<b>",
    )
    runs = [epinet.run(Scenario(network, name=name, days=9)) for name in AWKWARD[2:4]]
    comparison = epinet.compare(runs)
    epinet.save(comparison, "out")
    browser = page(width=360)
    for summary in browser.find_elements("css selector", ".scenario > summary"):
        summary.click()
    assert set(texts(browser, "option")) == set(AWKWARD)
    assert texts(browser, ".scenario > summary") == AWKWARD[2:4]
    assert not browser.find_elements("css selector", "b")
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
    for subject in (comparison, runs[1]):
        assert "&lt;/script&gt;" in subject._repr_html_()


@pytest.mark.parametrize(
    ("count", "options"),
    [
        (1, {}),
        (3142, {}),
        (3, {"model": "sir"}),
        (3, {"record.regions": "[]"}),
        (3, {"record.variables": "[S]"}),
    ],
    ids=str,
)
def test_any_run_has_a_report(page, count, options):
    network = Network(Region(f"r{n}", 1000, n % 3, compartments={"I": 9}) for n in range(count))
    epinet.save(epinet.run(epinet.load_scenario(Scenario(network, days=5), options)), "out")
    assert len(texts(page(), "tbody tr")) == count


@pytest.mark.parametrize(("ill", "least", "most"), [(0, 50, 50), (1, 1, 49), (500, 0, 0)])
def test_the_chance_of_dying_out_has_its_exact_interval(ill, least, most):
    network = Network([Region("a", 10_000, compartments={"I": ill})])
    scenario = Scenario(
        network, model=epinet.load_model("sir"), days=20, stochastic=True, ensemble=Ensemble(50)
    )
    result = epinet.run(scenario)
    died_out = int(result.members["extinct"].sum())
    assert least <= died_out <= most
    low, high = scipy.stats.binomtest(died_out, 50).proportion_ci(0.9)
    assert f"90% confidence interval {low:.2%} to {high:.2%}" in [c["range"] for c in cards(result)]


@pytest.mark.parametrize("kind", ["fit", "sweep", "sensitivity", "optimize"])
def test_fits_and_experiments_open_with_their_answer(page, kind):
    scenario, span = (
        Scenario(towns(), name="<b>$x_$", days=9),
        {"parameters.rho": {"low": 0.1, "high": 0.3, "by": "region"}},
    )
    sections = {
        "sweep": {"grid": {"parameters.rho": [0.1, 0.2], "name": ["<b>", "$x_$"]}},
        "sensitivity": {"settings": span, "samples": 8},
        "optimize": {
            "settings": span,
            "minimize": "total_deaths",
            "generations": 2,
            "front": {"total_cases": [1, 1e6]},
        },
    }
    if kind == "fit":
        findings = epinet.fit("italy", epinet.observe("examples/outbreak"), {"until": "2020-04-10"})
    else:
        findings = getattr(epinet, kind)(scenario, sections[kind])
    epinet.save(findings, "out", report=False)
    epinet.report("out")
    browser = page()
    assert texts(browser, ".answer p") == list(findings.answer)
    assert (
        browser.execute_script("return [...document.images].map(i => i.naturalWidth > 0)").count(
            True
        )
        >= 2
    )
    assert not browser.find_elements("css selector", "b")


def test_a_search_gives_every_figure_of_cost_in_one_unit(page):
    section = {
        "settings": {"controllers.lockdown.close_at": {"low": 0.1, "high": 0.3}},
        "minimize": "total_deaths",
        "constraints": {"economic_cost": 1_000_000},
        "generations": 1,
    }
    found = epinet.optimize(epinet.load_scenario("italy/regional", members=8), section)
    (value,) = found.tables["settings"]["value"]
    assert found.answer[-2] == f"It sets controllers.lockdown.close_at {value:.3g}."
    epinet.save(found, "out")
    cells = texts(page(), "details:first-of-type tbody tr:nth-child(9) td")
    assert cells[0] == "Economic cost" and "1 trillion EUR" in cells
    assert all(cell.endswith("billion EUR") for cell in cells[1:5])


def test_a_run_opens_on_a_region_that_closes_and_opens(page):
    cycle = {day: {"lockdown": {"b": day // 5 % 2}} for day in (5, 10, 15, 20)}
    plan = Schedule(lockdown={"c": 1}, changes=cycle)
    epinet.save(simulator(plan, initial={"H": {"c": 300}}, days=30).run(), "out")
    assert texts(page(), ".reading")[0].startswith("b: ")


def square(label, x, y=0):
    ring = [[x, y], [x + 1, y], [x + 1, y + 1], [x, y + 1], [x, y]]
    return {
        "type": "Feature",
        "properties": {"kind": "town", "NAME": label},
        "geometry": {"type": "Polygon", "coordinates": [ring]},
    }


def map_shapes(browser):
    shapes = browser.find_elements("css selector", ".maps figure:first-child path:has(title)")
    return sorted(shapes, key=lambda shape: shape.get_attribute("textContent"))


def test_a_distant_region_does_not_shrink_the_map(page):
    places = {f"r{n:02}": (n % 6, n // 6) for n in range(24)} | {"z": (-60, 30)}
    write("map.geojson", json.dumps({"features": [square(r, *at) for r, at in places.items()]}))
    network = Network(Region(name, 1000, 1, compartments={"I": 9}) for name in places)
    epinet.save(epinet.run(Scenario(network, days=2)), "out", report=False)
    epinet.report("out", outlines="map.geojson")
    browser = page()
    first, *_, distant = (shape.rect for shape in map_shapes(browser))
    assert first["width"] > find(browser, ".maps svg").rect["width"] / 8
    assert distant["y"] > first["y"] + first["height"] and distant["width"] > 20


def test_a_saved_result_is_reported_again_with_outlines(page, cli):
    epinet.save(simulator().run(), "out", report=False)
    write("out/notes.txt", "mine")
    write(
        "map.geojson",
        json.dumps({"features": [square("B", 1), square("A", 0), square("elsewhere", 5)]}),
    )
    cli("report", "out", "--outlines", "map.geojson", "--figure-format", "svg")
    browser = page()
    a, b, _ = (shape.rect for shape in map_shapes(browser))
    assert (b["x"], b["y"]) == pytest.approx((a["x"] + a["width"], a["y"]), abs=2)
    assert "no outline for c" in find(browser, "#record ~ ul").text
    assert Path("out/notes.txt").exists() and Path("out/figures/national.svg").exists()


def test_outlines_travel_with_the_result_and_bad_ones_are_refused():
    write(
        "map.geojson", json.dumps({"features": [square(name, n) for n, name in enumerate("abc")]})
    )
    scenario = epinet.load_scenario(Scenario(towns(), days=2), {"network.outlines": "map.geojson"})
    epinet.save(epinet.run(scenario), "out", report=False)
    assert epinet.load_result("out").network.outlines["c"][0][0].tolist() == [2, 0]
    for content, expected in [
        ({"features": [square("a", 5e5)]}, "WGS 84"),
        ({"features": [square("x", 0)]}, "names the regions"),
        ({"features": [square("", 0)]}, "names the regions"),
        ([], "not a GeoJSON"),
    ]:
        assert expected in refusal(
            epinet.report, "out", outlines=write("bad.geojson", json.dumps(content))
        )


@pytest.mark.parametrize(("name", "file"), [("italy", "regions"), ("usa", "states")])
def test_published_outlines_match_and_the_report_stays_small(public, name, file):
    scenario = epinet.load_scenario(
        f"{name}/regional", {"network.outlines": public / name / f"{file}.geojson"}, members=3
    )
    assert set(scenario.network.outlines) == set(scenario.network.ids)
    epinet.save(epinet.run(scenario), "out")
    assert Path("out/report.html").stat().st_size < 3e6


@pytest.mark.parametrize(
    ("rule", "rises_to", "unit"),
    [
        ({"type": "regional", "close_at": {"default": 0.3, "a": 0.4}, "open_at": 0.25}, 40, "%"),
        ({"type": "national", "close_at": 0.4, "open_at": 0.35}, 40, "%"),
        ({"type": "regional", "group": "side", "close_at": 0.4, "open_at": 0.1}, 40, "%"),
        ({"type": "regional", "trigger": "incidence", "close_at": 900, "open_at": 5}, 900, ""),
    ],
    ids=["regional", "national", "group", "incidence"],
)
def test_a_member_locks_when_its_reading_reaches_the_threshold(page, rule, rises_to, unit):
    from selenium.webdriver import Keys

    base = Scenario(towns(), days=40, initial={"H": 0}, ensemble=Ensemble(21, vary=["I", "psi"]))
    settings = {"controllers.rule": rule | {"delay": 0, "min_days": 1}, "recent_incidence": 0}
    result = epinet.run(epinet.load_scenario(base, settings))
    epinet.save(result, "out", report=False)
    epinet.report("out")
    browser = page()
    cases = result.members["total_cases"]
    typical = cases.index[cases == cases.median()][0]
    assert texts(browser, ".view option")[0].startswith(f"Member {typical}: typical")
    choose(browser, ".region", "a")
    chart = ".regional figure:first-child"
    assert f"Locks: {rises_to}{unit}" in texts(browser, f"{chart} text")
    day = result.paths.query(f"member == {typical} and region == 'a' and lockdown == 1")[
        "day"
    ].min()
    before, after = (
        values_on(browser, chart, Keys.HOME, Keys.RIGHT * n)[1] for n in (day - 1, day)
    )
    assert before["Reading"][0] <= rises_to <= after["Reading"][0]
    assert (before["Lockdown"], after["Lockdown"]) == ([0], [100])
    assert set(attributes(browser, f"{chart} .locked", "opacity")) == {"1.00"}


def test_daily_deaths_are_shown_within_their_quantiles(page):
    from selenium.webdriver import Keys

    result = simulator(ensemble=Ensemble(41, vary=["zeta_0", "H"])).run()
    epinet.save(result, "out")
    browser = page()
    choose(browser, ".view", "The mean of all 41 members")
    date, shown = values_on(browser, ".national figure:nth-child(2)", Keys.END)
    row = result.quantiles.query("variable == 'new_deaths' and region == 'total'").iloc[-1]
    assert date == "31 Jan 2020"
    assert shown["Deaths"] == to_three_digits(row[["q50", "q05", "q95"]])


def test_the_map_names_and_sizes_its_dots_and_shows_the_travel_of_the_day(page):
    from selenium.webdriver import Keys

    plan = Schedule(changes={2: {"travel": {"b": 0.25}}})
    epinet.save(simulator(plan, network=towns(weekdays={"sunday": 0.5}), days=5).run(), "out")
    browser = page()
    assert sorted(texts(browser, ".maps figure:first-child .names text")) == ["a", "b", "c"]
    a, _, c = (shape.rect["width"] for shape in map_shapes(browser))
    assert (c / a) ** 2 == pytest.approx(40_000 / 10_000, rel=0.1)
    # 1,200 go from a to b and 1,000 the other way. Day 4 is a Sunday.
    for day, people in ((1, "2,200"), (2, "550"), (4, "275")):
        find(browser, ".day").send_keys(Keys.HOME, Keys.RIGHT * day)
        assert f"a and b: {people} travellers" in texts(browser, "line title")


def test_a_comparison_opens_with_one_sentence_and_one_chart(page):
    runs = [
        simulator(Schedule(lockdown=level), name=name, days=100).run()
        for name, level in (("open", 0), ("shut", 1))
    ]
    epinet.save(epinet.compare(runs), "out")
    browser = page()
    deaths = float(f"{runs[1].members['total_deaths'][0]:.3g}")
    assert texts(browser, ".answer p") == [
        f"“shut” has the fewest deaths ({deaths:,g}), and “open” has the lowest cost (0)."
    ]
    opened, shut = (dot.rect for dot in browser.find_elements("css selector", ".point circle"))
    assert opened["x"] < shut["x"] and opened["y"] < shut["y"]
    assert not browser.find_elements("css selector", "main > details[open]")


@pytest.mark.parametrize("study", [epinet.calibrate, epinet.backtest])
def test_a_forecast_has_a_region_picker_and_shows_its_values(page, study):
    from selenium.webdriver import Keys

    prior = seir(members=60, days=49, drift={"beta": {"sd": 0.05}})
    found = study(prior, drawn_from(prior, 1)[1], ahead=7)
    epinet.save(found, "out", report=False)
    epinet.report("out")
    browser = page(width=360)
    region = prior.network.regions[1]
    choose(browser, ".region", region.name)
    forecast = found.forecast.query(f"region == '{region.id}' and series == 'admissions'")
    last = forecast.drop_duplicates("quantile", keep="last")
    shown = values_on(browser, ".charts figure:first-child", Keys.END)[1]
    assert shown["Forecast"] == to_three_digits(
        last.set_index("quantile")["value"][[0.5, 0.05, 0.95]]
    )
    numbers = found.tables["reproduction"].query(f"region == '{region.id}'").iloc[-1]
    (shown,) = values_on(browser, ".charts figure:last-child", Keys.END)[1].values()
    assert shown == to_three_digits(numbers[["q50", "q05", "q95"]])
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 360


def test_a_run_has_the_calendar_of_each_measure_that_was_taken(page):
    from selenium.webdriver.support.select import Select

    levels = {"masks": {"A": 1, "B": 0}, "bars": {"A": 0, "B": 1}}
    scenario = Scenario(
        Network([Region("A", 1000), Region("B", 1000)]),
        model=epinet.load_model("sir"),
        days=10,
        initial={"I": 5},
        measures={name: epinet.Measure(factor=0.8) for name in ("masks", "bars", "curfew")},
        controllers=[Schedule(measures=levels)],
    )
    epinet.save(epinet.run(scenario), "out")
    browser = page()
    assert texts(browser, ".measure option") == ["masks", "bars"]
    for name, longest in (("bars", "B"), ("masks", "A")):
        Select(find(browser, ".measure")).select_by_value(name)
        assert next(t for t in texts(browser, ".calendar text") if t in ("A", "B")) == longest


def test_a_calibration_opens_with_the_outlook_and_shows_the_measures_and_the_replay(page):
    truth = tiered.tiered_outbreak(1, regions=5)
    prior = tiered.stated_prior(truth.tiers, members=30)
    regions = [attrs.evolve(r, name=name) for r, name in zip(prior.network, AWKWARD, strict=False)]
    prior = attrs.evolve(prior, network=Network(regions))
    found = epinet.calibrate(prior, truth.cases, ahead=7, replay_from="2021-09-29")
    epinet.save(found, "out", report=False)
    epinet.report("out")
    browser = page(width=360)
    assert texts(browser, "h2")[:2] == ["The outlook", "What the measures did"]
    numbers = found.outlook.set_index("region")["reproduction_q50"]
    shown = texts(browser, ".maps figure:first-child g path title")
    assert sorted(shown) == sorted(f"{r.name}: {numbers[r.id]:.3g}" for r in regions)

    table = "section details[open] table"
    headings = texts(browser, f"{table} th")
    browser.execute_script(
        "arguments[0].click()",
        find(browser, f"{table} th:nth-child({headings.index('R') + 1}) button"),
    )
    by_name = {"Whole network": numbers["total"], **{r.name: numbers[r.id] for r in regions}}
    assert texts(browser, f"{table} td:first-child") == sorted(
        by_name, key=by_name.get, reverse=True
    )

    browser.execute_script(
        "document.querySelector('.maps g path').dispatchEvent(new Event('click'))"
    )
    assert texts(browser, ".region option:checked") == [shown[0].rpartition(":")[0]]
    assert "Replay of cases" in " ".join(texts(browser, ".charts figure"))
    assert {r.name[:16] for r in regions} <= {t[:16] for t in texts(browser, ".calendar text")}
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
