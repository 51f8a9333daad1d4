from pathlib import Path

import pytest
from cases import simulator

import epinet
from epinet import Ensemble, Network, Region


def test_region_panels_show_bands_capacity_lockdown_and_overload():
    options = {"initial": {"H": {"c": 900}}, "days": 3, "ensemble": Ensemble(9, vary=["kappa_q"])}
    result = simulator(epinet.Schedule(lockdown={"c": 1}), **options).run()
    axes = epinet.plot(result)["regions"].axes
    assert [a.get_title("left") for a in axes[::2]] == ["a", "b", "c ▲ over capacity"]
    lines = {line.get_label(): line.get_ydata() for line in axes[-1].lines}
    curve = result.curve("icu_patients", "c")
    assert list(lines["ICU patients"]) == list(curve["mean"])
    assert list(lines["ICU beds"]) == [20, 20]
    band = axes[-1].collections[0].get_paths()[0].vertices[:, 1]
    quantiles = result.quantiles.query("region == 'c' and variable == 'icu_patients'")
    assert band.min() == pytest.approx(quantiles["q05"].min())
    locked, open_ = (axes[n].collections[-1].get_array() for n in (-1, 0))
    assert (locked.min(), open_.max()) == (1, 0)


def test_a_legend_of_many_compartments_lies_within_its_figure():
    result = epinet.run(epinet.load_scenario("examples/schools-first", {"days": 3}, nominal=True))
    figure = epinet.plot(result)["national"]
    figure.draw_without_rendering()
    (legend,) = figure.legends
    assert 0 <= legend.get_window_extent().x0 < legend.get_window_extent().x1 <= figure.bbox.width


@pytest.mark.parametrize(("count", "pages"), [(1, 1), (21, 2), (400, 3)])
def test_any_network_gets_legible_pages(count, pages):
    network = Network(Region(f"r{n}", 100, 1, compartments={"I": n % 90}) for n in range(count))
    figures = epinet.plot(simulator(network=network, days=2).run())
    assert sum(name.startswith("regions") for name in figures) == pages


@pytest.mark.parametrize(
    ("kind", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_figures_are_saved_in_each_format(kind, start):
    epinet.save(simulator(days=2).run(), "out", figure_format=kind)
    assert Path(f"out/figures/national.{kind}").read_bytes().startswith(start)


def test_a_plan_names_its_regions():
    network = Network([Region("BE35", 1000, 1, name="Namur", compartments={"I": 5}, daily_cost=1)])
    search = {"minimize": "total_cases", "plan": {"every": 2}}
    found = epinet.optimize(epinet.Scenario(network, days=4), search, engine="numpy")
    labels = epinet.plot(found)["plan"].axes[0].get_yticklabels()
    assert [label.get_text() for label in labels] == ["Namur"]


def test_cases_of_a_sweep_with_one_outcome_share_a_label():
    grid = {"controllers.lockdown.close_at": [5, 6], "parameters.beta": [0.2, 0.6]}
    scenario = epinet.load_scenario("italy/regional", {"days": 20, "ensemble": None})
    found = epinet.sweep(scenario, {"grid": grid}, engine="numpy")
    labels = [text.get_text() for text in epinet.plot(found)["front"].axes[0].texts]
    assert labels == ["1, 3", "2, 4"]
