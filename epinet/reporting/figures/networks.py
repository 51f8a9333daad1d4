"""The region graph, drawn at its coordinates."""

import math
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from epinet.config.arrays import Array
from epinet.network.graph import Network, travellers_by_route
from epinet.reporting.charts.chart import COLOURS, INK
from epinet.reporting.charts.maps import positions
from epinet.reporting.figures.canvas import figure_of, plain

_MOST_LINES = 6000
_MOST_LABELS = 60


def plot_network(network: Network) -> Figure:
    """One map for each mode of travel. Dots grow with population, and lines with travellers."""
    links = network.links
    places = positions(network)
    population = np.array([region.population for region in network])
    origin = links.route_origin
    destination = links.route_destination
    people = travellers_by_route(network, None)
    modes = links.modes[:12] or ("no travel",)
    columns = min(len(modes), 4 if len(modes) != 4 else 2)
    rows = math.ceil(len(modes) / columns)
    (width, height) = np.ptp(places, axis=0) + 1e-9
    side = 9 if len(modes) == 1 else 5
    shape = float(np.clip(height / width, 0.45, 1.1))
    figure = figure_of(side * columns, side * shape * rows + 0.7)
    sizes = 1 + min(300, 12_000 / len(network)) * population / max(population.max(), 1)
    for n, mode in enumerate(modes):
        axes = figure.add_subplot(rows, columns, n + 1, aspect="equal")
        routes = np.flatnonzero((links.route_mode == n) & (people > 0))
        drawn = routes[np.argsort(people[routes])][-_MOST_LINES:]
        weight = np.sqrt(people[drawn] / people.max(initial=1e-300))
        if len(drawn):
            lines = np.stack([places[origin[drawn]], places[destination[drawn]]], axis=1)
            look = {"color": COLOURS[n % len(COLOURS)], "alpha": np.minimum(0.04 + 2 * weight, 0.8)}
            axes.add_collection(LineCollection(list(lines), linewidths=0.2 + 4 * weight, **look))
        axes.scatter(places[:, 0], places[:, 1], s=sizes, color=INK, alpha=0.55, lw=0, zorder=2)
        if len(network) <= _MOST_LABELS:
            _label_regions(axes, network, places)
        some = f", the {len(drawn):,} busiest links" if len(drawn) < len(routes) else ""
        axes.set_title(
            f"{plain(mode, most=30)}: {people[routes].sum():,.0f} people a day{some}", size=10
        )
        axes.margins(0.08)
        axes.set_axis_off()
    figure.suptitle(plain(network.name or "Network", most=70))
    return figure


def _label_regions(axes: Any, network: Network, places: Array) -> None:
    for region, place in zip(network, places, strict=True):
        name = region.id if len(network) > 25 and len(region.id) <= 3 else region.name
        text = plain(name, most=24)
        axes.annotate(text, place, (0, 6), textcoords="offset points", ha="center", size=7.5)
