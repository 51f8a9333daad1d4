"""The region graph, drawn at its coordinates."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from epinet.config.arrays import Array
from epinet.network.graph import Network, travellers_by_route
from epinet.reporting.figures.canvas import COLOURS, INK, Canvas, plain

_MOST_LINES = 6000
_MOST_LABELS = 60


def has_coordinates(network: Network) -> bool:
    return all(region.lat is not None and region.lon is not None for region in network)


def positions(network: Network) -> Array:
    """Each region's (x, y): its coordinates, in true proportion, or else a place in a layout."""
    if has_coordinates(network):
        places = np.array([[region.lon, region.lat] for region in network], dtype=float)
        return projection(places)(places)
    import networkx as nx

    graph = nx.Graph()
    graph.add_nodes_from(range(len(network)))
    graph.add_edges_from(
        zip(network.links.origin.tolist(), network.links.destination.tolist(), strict=True)
    )
    if len(network) > 300:  # A spring layout would take minutes; this keeps neighbours in runs.
        side = math.ceil(math.sqrt(len(network)))
        rank = np.argsort(list(nx.utils.cuthill_mckee_ordering(graph)))
        return np.column_stack([rank % side, -(rank // side)]).astype(float)
    layout = nx.spring_layout(graph, seed=1)
    return np.array([layout[n] for n in range(len(network))])


def projection(reference: Array) -> Callable[[Array], Array]:
    """A flat map of (lon, lat), centred on the reference points so that no meridian splits them."""
    centre = np.angle(np.exp(1j * np.radians(reference[:, 0])).mean(), deg=True)
    squeeze = np.cos(np.radians(reference[:, 1].mean()))
    return lambda p: np.column_stack([((p[:, 0] - centre + 180) % 360 - 180) * squeeze, p[:, 1]])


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
    figure = Canvas(figsize=(side * columns, side * shape * rows + 0.7), layout="constrained")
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
