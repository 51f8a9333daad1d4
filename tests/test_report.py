"""Reports in headless Chromium."""

import json
import os
import shutil
from pathlib import Path

import pytest
from cases import refusal, simulator, towns, write

import epinet
from epinet import Ensemble, Network, Region, Scenario, Schedule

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

    def opened(folder="out", width=1200):
        shutil.copy(Path(folder, "report.html"), "alone.html")
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        browser.get_log("performance")
        browser.get(Path("alone.html").resolve().as_uri())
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
    script = "return [...document.querySelectorAll(arguments[0])].map(n => n.getAttribute('fill'))"
    return browser.execute_script(script, f".maps figure:nth-child({figure}) path:has(title)")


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
    assert find(browser, ".reading").text == "1 Jan 2020: ICU load 150%, lockdown level 0%"
    find(browser, ".region").send_keys(Keys.ARROW_UP)
    assert find(browser, ".reading").text == "1 Jan 2020: ICU load 0%, lockdown level 0%"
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
    assert set(texts(browser, "option")) == set(AWKWARD)
    assert texts(browser, "summary")[:2] == AWKWARD[2:4]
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


def square(label, x, y=0):
    ring = [[x, y], [x + 1, y], [x + 1, y + 1], [x, y + 1], [x, y]]
    return {
        "type": "Feature",
        "properties": {"kind": "town", "NAME": label},
        "geometry": {"type": "Polygon", "coordinates": [ring]},
    }


def test_a_saved_result_is_reported_again_with_outlines(page, cli):
    epinet.save(simulator().run(), "out", report=False)
    write("out/notes.txt", "mine")
    write(
        "map.geojson",
        json.dumps({"features": [square("B", 1), square("A", 0), square("elsewhere", 5)]}),
    )
    cli("report", "out", "--outlines", "map.geojson", "--figure-format", "svg")
    browser = page()
    a, b, _ = (
        shape.rect
        for shape in browser.find_elements(
            "css selector", ".maps figure:first-child path:has(title)"
        )
    )
    assert (b["x"], b["y"]) == pytest.approx((a["x"] + a["width"], a["y"]), abs=2)
    assert "no outline for c" in find(browser, ".warning").text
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
