"""Maps of a network: its fluxes, and the shares of its links and regions in the growth."""

import datetime as dt
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from epinet.arrays import Array
from epinet.network.graph import Network, travellers_by_route
from epinet.reporting.charts.chart import BLUE, COLOURS, INK, ORANGE, RED
from epinet.reporting.charts.maps import positions
from epinet.reporting.figures.canvas import legend_below, new_figure, plain
from epinet.results.findings import SensitivityResult

_MOST_SHARES = 40
_MOST_LINES = 6000
_MOST_LABELS = 60


def _amounts_by_map(network: Network) -> Iterator[tuple[str, Array]]:
    """A title and each route's latest amount: for each mode of day trips, and each kind of move."""
    links = network.links
    people = travellers_by_route(network, None)
    for n, mode in enumerate(links.modes):
        if (own := people * (links.route_mode == n)).any() or not network.migrations:
            yield f"{plain(mode, most=30)}: {own.sum():,.0f} people a day", own
    residents = np.array([region.population for region in network])[links.route_origin]
    for kind in network.migrations:
        amounts = kind.links.shares.on(dt.date.max)
        what = plain(", ".join(kind.compartments) or "People", most=30)
        size = f"up to {amounts.max():.3g} of them" if kind.is_share else f"{amounts.sum():,.0f}"
        yield f"{what} moving for good: {size} a day", amounts * (residents if kind.is_share else 1)


def plot_network(network: Network) -> Figure:
    """One map for each mode of travel. Dots grow with population, and lines with travellers."""
    links = network.links
    places = positions(network)
    population = np.array([region.population for region in network])
    origin = links.route_origin
    destination = links.route_destination
    modes = list(_amounts_by_map(network))[:12] or [("no travel", np.zeros(len(origin)))]
    most = max(people.max(initial=1e-300) for _, people in modes)
    columns = min(len(modes), 4 if len(modes) != 4 else 2)
    rows = math.ceil(len(modes) / columns)
    (width, height) = np.ptp(places, axis=0) + 1e-9
    side = 9 if len(modes) == 1 else 5
    shape = float(np.clip(height / width, 0.45, 1.1))
    figure = new_figure(side * columns, side * shape * rows + 0.7)
    sizes = 1 + min(300, 12_000 / len(network)) * population / max(population.max(), 1)
    for n, (title, people) in enumerate(modes):
        axes = figure.add_subplot(rows, columns, n + 1, aspect="equal")
        routes = np.flatnonzero(people)
        drawn = routes[np.argsort(people[routes])][-_MOST_LINES:]
        weight = np.sqrt(people[drawn] / most)
        if len(drawn):
            lines = np.stack([places[origin[drawn]], places[destination[drawn]]], axis=1)
            look = {"color": COLOURS[n % len(COLOURS)], "alpha": np.minimum(0.04 + 2 * weight, 0.8)}
            axes.add_collection(LineCollection(list(lines), linewidths=0.2 + 4 * weight, **look))
        axes.scatter(places[:, 0], places[:, 1], s=sizes, color=INK, alpha=0.55, lw=0, zorder=2)
        if len(network) <= _MOST_LABELS:
            _label_regions(axes, network, places)
        some = f", the {len(drawn):,} busiest links" if len(drawn) < len(routes) else ""
        axes.set_title(title + some, size=10)
        axes.margins(0.08)
        axes.set_axis_off()
    figure.suptitle(plain(network.name or "Network", most=70))
    return figure


def plot_shares(findings: SensitivityResult, network: Network) -> Figure:
    """A dot's area is a region's share in the growth, and a line's width a link's."""
    places = positions(network)
    width, height = np.ptp(places, axis=0) + 1e-9
    figure = new_figure(8, 8 * float(np.clip(height / width, 0.45, 1.1)) + 1)
    axes = figure.add_subplot(aspect="equal")
    links = findings.link_shares[:_MOST_SHARES]
    most = links["share"].abs().max()
    for row in links[links["share"] != 0].itertuples():
        ends = places[[network.positions[row.region], network.positions[row.other_region]]]
        colour, weight = RED if row.share > 0 else BLUE, abs(row.share) / most
        axes.plot(*ends.T, color=colour, lw=0.3 + 6 * weight, alpha=0.35 + 0.5 * weight)
    shares = findings.region_shares.set_index("region")["share"][list(network.ids)]
    axes.scatter(
        places[:, 0], places[:, 1], s=6 + 1200 * shares.clip(0), c=ORANGE, ec=INK, lw=0.4, zorder=3
    )
    if len(network) <= _MOST_LABELS:
        _label_regions(axes, network, places)
    axes.margins(0.1)
    axes.set_axis_off()
    figure.suptitle(f"{plain(findings.name, most=50)}: shares in the growth")
    entries = {
        "Region": Line2D([], [], color=ORANGE, marker="o", ls=""),
        "Its travel raises the reproduction number": Line2D([], [], color=RED, lw=3),
        "Its travel lowers it": Line2D([], [], color=BLUE, lw=3),
    }
    legend_below(figure, entries.items())
    return figure


def _label_regions(axes: Any, network: Network, places: Array) -> None:
    for region, place in zip(network, places, strict=True):
        name = region.id if len(network) > 25 and len(region.id) <= 3 else region.name
        text = plain(name, most=24)
        axes.annotate(text, place, (0, 6), textcoords="offset points", ha="center", size=7.5)
