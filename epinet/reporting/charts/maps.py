"""What a map shows: where each region is drawn, and the travel between them."""

import datetime as dt
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from epinet.arrays import Array, Indices
from epinet.network.graph import Network, travellers_by_route

_WIDTH = 1000
_MOST_LINKS = 150
_MOST_LINKED_REGIONS = 300
# A region goes into an inset if it touches no other, and lies beyond the middle 90% of the regions
# by this share of their extent.
_FAR = 0.3
_FEWEST_FOR_INSETS = 8
_INSET_SIZE = 0.2


class _Shape(NamedTuple):
    """A region's rings; or without an outline, a single point."""

    rings: list[Array]
    is_dot: bool

    @property
    def points(self) -> Array:
        return np.vstack(self.rings)

    @property
    def centre(self) -> Array:
        return max(self.rings, key=len).mean(axis=0)


def geometry(network: Network) -> dict[str, Any]:
    """Each region as an SVG path: its outline, else a dot whose area shows its population."""
    shapes = _shapes(network)
    frames = _move_into_insets(shapes) if network.outlines or has_coordinates(network) else []
    points = np.vstack([*(shape.points for shape in shapes.values()), *frames])
    low, high = points.min(axis=0), points.max(axis=0)
    people = np.array([region.population for region in network])
    largest = min(max(200 / math.sqrt(len(network)), 9), 55)
    radii = np.maximum(largest * np.sqrt(people / max(people.max(), 1)), largest / 5).round(1)
    margin = 1.2 * largest + 45 if any(shape.is_dot for shape in shapes.values()) else 5
    scale = (_WIDTH - 2 * margin) / max((high - low).max(), 1e-9)

    def placed(xy: Array) -> Array:
        return (xy - [low[0], high[1]]) * [scale, -scale] + margin

    paths = [""] * len(network)
    dots: dict[int, dict[str, Any]] = {}
    for n, shape in shapes.items():
        if shape.is_dot:
            (x, y), r = placed(shape.centre).round(1), radii[n]
            paths[n] = f"M{x - r:.1f} {y}a{r} {r} 0 1 0 {2 * r} 0a{r} {r} 0 1 0 {-2 * r} 0z"
            dots[n] = {"x": x, "y": y, "radius": r, "name": network.regions[n].name}
        else:
            paths[n] = "".join(_path(placed(ring)) for ring in shape.rings)
    width, height = (high - low) * scale + 2 * margin
    return {
        "paths": paths,
        "dots": dots,
        "insets": "".join(_path(placed(frame)) for frame in frames),
        "width": round(max(width, 1)),
        "height": round(max(height, 1)),
    }


def _shapes(network: Network) -> dict[int, _Shape]:
    """By the region's position. One that has neither an outline nor a place is left out."""
    if not network.outlines:
        return {n: _Shape([place[None]], True) for n, place in enumerate(positions(network))}
    project = _projection(np.vstack([ring for each in network.outlines.values() for ring in each]))
    shapes = {}
    for n, region in enumerate(network):
        if rings := network.outlines.get(region.id):
            shapes[n] = _Shape(list(map(project, rings)), False)
        elif region.lat is not None and region.lon is not None:
            shapes[n] = _Shape([project(np.array([[region.lon, region.lat]]))], True)
    return shapes


def _move_into_insets(shapes: dict[int, _Shape]) -> list[Array]:
    """Shrink each distant group of regions into a row under the rest, and give their frames."""
    groups = _distant_groups(shapes)
    near = shapes.keys() - {n for group in groups for n in group}
    mainland = np.vstack([shapes[n].points for n in near])
    extent = np.ptp(mainland, axis=0).max()
    size = extent * min(_INSET_SIZE, 0.75 / max(len(groups), 1))
    padding = 0.03 * extent
    left, top = mainland[:, 0].min(), mainland[:, 1].min() - padding
    frames = []
    for group in groups:
        points = np.vstack([shapes[n].points for n in group])
        scale = min(size / max(np.ptp(points, axis=0).max(), 1e-9), 1)
        width, height = np.ptp(points, axis=0) * scale + 2 * padding
        corner = np.array([left, top - height])
        for n in group:
            rings = [(r - points.min(axis=0)) * scale + corner + padding for r in shapes[n].rings]
            shapes[n] = shapes[n]._replace(rings=rings)
        frames.append(corner + np.array([[0, 0], [width, 0], [width, height], [0, height]]))
        left += width + padding
    return frames


def _distant_groups(shapes: dict[int, _Shape]) -> list[list[int]]:
    if len(shapes) < _FEWEST_FOR_INSETS:
        return []
    centres = np.array([shape.centre for shape in shapes.values()])
    low, high = np.quantile(centres, [0.05, 0.95], axis=0)
    extent = (high - low).max()
    is_far = np.hypot(*(centres - np.clip(centres, low, high)).T) > _FAR * extent
    if not extent or not is_far.any():
        return []
    starts = np.array([shape.points.min(axis=0) for shape in shapes.values()])
    ends = np.array([shape.points.max(axis=0) for shape in shapes.values()])
    gaps = np.maximum(starts[is_far, None] - ends, starts - ends[is_far, None]).max(axis=2)
    distant = np.flatnonzero(is_far)
    while (joins := ((gaps < 0.02 * extent) & ~is_far).any(axis=1) & is_far[distant]).any():
        is_far[distant[joins]] = False
    groups: list[list[int]] = []
    for n in np.flatnonzero(is_far).tolist():
        beside = [g for g in groups if (np.hypot(*(centres[g] - centres[n]).T) < extent / 2).any()]
        groups = [g for g in groups if g not in beside] + [[n, *(m for g in beside for m in g)]]
    keys = list(shapes)
    return [[keys[n] for n in group] for group in groups]


def _path(ring: Array) -> str:
    """In whole units, which drops the detail that the map could not show."""
    points = np.rint(ring).astype(int)
    steps = np.diff(points, axis=0)
    moves = " ".join(f"{x} {y}" for x, y in steps[steps.any(axis=1)].tolist())
    return f"M{points[0, 0]} {points[0, 1]}l{moves}z" if moves else ""


def busiest_links(network: Network, start: dt.date, days: Indices) -> dict[str, Any] | None:
    """Pairs of regions, and who travels between them either way before any limit, (days, pairs)."""
    links = network.links
    if network.outlines or len(network) > _MOST_LINKED_REGIONS or not len(links.origin):
        return None
    ends = np.sort([links.route_origin, links.route_destination], axis=0).astype(np.intp)
    pairs, pair_of_route = np.unique(ends[0] * len(network) + ends[1], return_inverse=True)
    dates = [start + dt.timedelta(day) for day in days.tolist()]
    distinct = {links.version(date): date for date in dates}
    people = {
        version: np.bincount(pair_of_route, travellers_by_route(network, date))
        for version, date in distinct.items()
    }
    shown = np.argsort(np.max(list(people.values()), axis=0))[-_MOST_LINKS:]
    return {
        "ends": np.column_stack(np.divmod(pairs[shown], len(network))).tolist(),
        "people": np.array([people[links.version(date)][shown] for date in dates]),
        "are_all": len(shown) == len(pairs),
    }


def has_coordinates(network: Network) -> bool:
    return all(region.lat is not None and region.lon is not None for region in network)


def positions(network: Network) -> Array:
    """Each region's (x, y): its coordinates, in true proportion, or else a place in a layout."""
    if has_coordinates(network):
        places = np.array([[region.lon, region.lat] for region in network], dtype=float)
        return _projection(places)(places)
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


def _projection(reference: Array) -> Callable[[Array], Array]:
    """A flat map of (lon, lat), centred on the reference points so that no meridian splits them."""
    centre = np.angle(np.exp(1j * np.radians(reference[:, 0])).mean(), deg=True)
    squeeze = np.cos(np.radians(reference[:, 1].mean()))
    return lambda p: np.column_stack([((p[:, 0] - centre + 180) % 360 - 180) * squeeze, p[:, 1]])
