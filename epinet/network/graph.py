"""Regions as the nodes of a networkx graph whose edges carry travel fluxes."""

import datetime as dt
import functools
import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal

import attrs
import numpy as np
import pandas as pd

from epinet import limits
from epinet.arrays import Array
from epinet.errors import InputError, Problems, unknown
from epinet.names import RegionIndex
from epinet.network.fluxes import Flux, FluxColumns, moves_as_text, moves_from_text
from epinet.network.links import Links, Migration, Weekday
from epinet.network.region import Region, group_names
from epinet.settings.schema import NO_SETTING, Amount, Range, RegionName, check_fields, checked

GRAPH_LABELS = ("name", "currency", "credit", "pool_beds")
Assumption = Literal["fluxes", "costs", "icu_beds"]
Weekdays = Annotated[Mapping[Weekday, float | Mapping[str, float]], Range(0)]


def _as_tuple(items: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(items)


@attrs.frozen(slots=False, eq=False, repr=False)
class Network:
    """Regions and the fluxes between them. `network["lombardy"]` is a `Region`.

    Parameters
    ----------
    regions
        In the order that every array's region axis will have.
    fluxes
        The daily travel between them.
    weekdays
        Factors on the fluxes, as in {"sunday": 0.2} or {"sunday": {"rail": 0.5}}.
    mobility
        By region and date, a factor on the trips of that region's residents from then on.
    pool_beds
        An attribute: regions that have the same value of it share their ICU beds.
    name
        Its label.
    currency
        The unit of the regions' `daily_cost`, as a label.
    credit
        The sources of its data, which reports repeat.
    outlines
        For maps: each region's rings, as (points, 2) arrays of longitude and latitude.
    assumed
        What is assumed of its "fluxes", "costs" or "icu_beds". Unlike `notes`, it is saved.
    notes
        Warnings that every run on it should carry, such as those from reading its tables.

    Examples
    --------
    >>> towns = [Region("a", 1000, 2), Region("b", 3000, 5)]
    >>> Network(towns, [Flux("a", "b", people=50)]).graph_on("2020-05-03")["a"]["b"]["share"]
    0.05
    """

    regions: tuple[Region, ...] = attrs.field(converter=_as_tuple, metadata=NO_SETTING)
    # Any iterable of `Flux` on the way in. It is kept as columns, since there may be millions.
    _fluxes: Any = attrs.field(default=(), metadata=NO_SETTING)
    weekdays: Weekdays = attrs.field(factory=dict, kw_only=True)
    mobility: Mapping[RegionName, Mapping[dt.date, Amount]] = attrs.field(
        factory=dict, kw_only=True
    )
    pool_beds: str | None = attrs.field(default=None, kw_only=True)
    name: str = attrs.field(default="", kw_only=True)
    currency: str = attrs.field(default="", kw_only=True)
    credit: str = attrs.field(default="", kw_only=True)
    # For maps: each region's rings of (lon, lat).
    outlines: Mapping[str, tuple[Array, ...]] = attrs.field(
        factory=dict, kw_only=True, metadata=NO_SETTING
    )
    assumed: Mapping[Assumption, str] = attrs.field(factory=dict, kw_only=True)
    notes: tuple[str, ...] = attrs.field(default=(), kw_only=True)

    def __attrs_post_init__(self) -> None:
        self._check_regions()
        problems = check_fields(self, self.index)
        given = self._fluxes
        columns = given if isinstance(given, FluxColumns) else FluxColumns.of(given, problems)
        population = np.array([region.population for region in self.regions], dtype=float)
        shares = columns.as_shares(self.ids, self.index, population, problems)
        object.__setattr__(self, "_fluxes", shares)
        if isinstance(self.pool_beds, str):
            with problems.collect("pool_beds"):
                self.groups(self.pool_beds)
        if not any(problem.path[:1] in (("weekdays",), ("mobility",)) for problem in problems):
            self._check_travel(problems)
        problems.raise_any()

    def __repr__(self) -> str:
        return f"<Network {self.name!r}: {len(self)} regions, {len(self.links.origin)} links>"

    def __len__(self) -> int:
        return len(self.regions)

    def __iter__(self) -> Iterator[Region]:
        return iter(self.regions)

    def __contains__(self, region: object) -> bool:
        return isinstance(region, str) and self.index.get(region) is not None

    def __getitem__(self, region: str) -> Region:
        return self.regions[self.positions[self.index.find(str(region))]]

    @functools.cached_property
    def fluxes(self) -> tuple[Flux, ...]:
        """The daily travel between the regions. Day trips are shares of their residents."""
        return tuple(self._fluxes)

    @functools.cached_property
    def ids(self) -> tuple[str, ...]:
        """The regions' ids, in the order of every array's region axis."""
        return tuple(region.id for region in self.regions)

    @functools.cached_property
    def positions(self) -> dict[str, int]:
        """Each region's place in that order, by id."""
        return {region: n for n, region in enumerate(self.ids)}

    @functools.cached_property
    def index(self) -> RegionIndex:
        """What finds a region's id from its name or an alias."""
        return RegionIndex({r.id: (r.name, *r.aliases) for r in self.regions})

    @functools.cached_property
    def graph(self) -> Any:
        """A frozen `MultiDiGraph`: nodes hold a `region`; edges, keyed by mode, hold `fluxes`."""
        import networkx as nx

        graph = nx.MultiDiGraph(**self._graph_attributes())
        graph.add_nodes_from((region.id, {"region": region}) for region in self.regions)
        routes: dict[tuple[str, str, str], list[Flux]] = {}
        for flux in self.fluxes:
            routes.setdefault((flux.origin, flux.destination, flux.mode), []).append(flux)
        graph.add_edges_from((*route, {"fluxes": tuple(rows)}) for route, rows in routes.items())
        return nx.freeze(graph)

    @functools.cached_property
    def links(self) -> Links:
        """The day trips as the sparse arrays that the engine uses."""
        return self._links_of(self._fluxes.moves == "")

    @functools.cached_property
    def migrations(self) -> tuple[Migration, ...]:
        """Likewise the fluxes that have `moves`, with one entry for each kind."""
        held = self._fluxes
        kinds = []
        for text in sorted({*held.moves.categories} - {""}):
            moves = moves_from_text(text)
            for is_share in (True, False):
                if (among := (held.moves == text) & (held.is_share == is_share)).any():
                    names = () if isinstance(moves, bool) else moves
                    kinds.append(Migration(names, is_share, self._links_of(among)))
        return tuple(kinds)

    def _links_of(self, among: Any) -> Links:
        at = self.positions
        indices = [
            (at[r], *change) for r, dated in self.mobility.items() for change in dated.items()
        ]
        return Links.of(len(self), self._fluxes, indices, self.weekdays, among)

    def graph_on(self, date: dt.date | str) -> Any:
        """The travel of one day, before any controller limits it.

        Parameters
        ----------
        date
            A date, or text such as "2020-05-03".

        Returns
        -------
        networkx.DiGraph
            Each edge has its `share` and its `people`, summed over modes.
        """
        routes = self.links.routes_on(checked(dt.date, date, "date"))
        return build_graph(self.regions, self.links, self.links.by_link(routes))

    def to_frames(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The network as tables, which `load_network` takes back.

        Returns
        -------
        tuple of pandas.DataFrame
            The regions table and the flux table. They hold no `weekdays` or `mobility`.
        """
        held = self._fluxes
        texts = {name: getattr(held, name).tolist() for name in ("origin", "destination", "mode")}
        dates = {"date": held.dates()} if held.date.any() else {}
        fluxes = pd.DataFrame({**texts, **dates, "share": held.amount})
        if self.migrations:
            fluxes["people"] = fluxes["share"].where(~held.is_share)
            fluxes["share"] = fluxes["share"].where(held.is_share)
            fluxes["moves"] = held.moves.tolist()
        return pd.DataFrame([region.columns() for region in self.regions]), fluxes

    def to_networkx(self) -> Any:
        """The network as a graph that is free to edit, and that `load_network` takes back.

        Returns
        -------
        networkx.MultiDiGraph
            Plain numbers and text, with one edge for each flux. The graph's own attributes hold
            the other settings: `weekdays` and `mobility` as JSON.
        """
        import networkx as nx

        graph = nx.MultiDiGraph(**self._graph_attributes())
        for region in self.regions:
            columns = region.columns()
            graph.add_node(columns.pop("region"))
            graph.nodes[region.id].update(columns)
        for flux in self.fluxes:
            data = {
                "mode": flux.mode,
                "share": flux.share,
                "people": flux.people,
                "date": flux.date and flux.date.isoformat(),
                "moves": moves_as_text(flux.moves) or None,
            }
            given = {key: value for key, value in data.items() if value is not None}
            graph.add_edge(flux.origin, flux.destination, **given)
        return graph

    @functools.cached_property
    def columns(self) -> dict[str, list[Any]]:
        """Every column of the regions table, with None where a region has no value."""
        rows = [region.columns() for region in self.regions]
        names = dict.fromkeys(name for row in rows for name in row)
        return {name: [row.get(name) for row in rows] for name in names}

    def groups(self, attribute: str) -> list[str]:
        """Group the regions by an attribute.

        Parameters
        ----------
        attribute
            A column of the regions table, which every region must have.

        Returns
        -------
        list of str
            Each region's value of it, as the name of its group.
        """
        return group_names(self.columns, attribute)

    def _graph_attributes(self) -> dict[str, str]:
        """What belongs to no node or edge. It is text, which every graph format can hold."""
        mobility = {
            region: {date.isoformat(): factor for date, factor in dated.items()}
            for region, dated in self.mobility.items()
        }
        tables = {"weekdays": self.weekdays, "mobility": mobility}
        labels = {key: getattr(self, key) for key in GRAPH_LABELS}
        return {key: value for key, value in labels.items() if value} | {
            key: json.dumps(value) for key, value in tables.items() if value
        }

    def _check_regions(self) -> None:
        if not all(isinstance(region, Region) for region in self.regions):
            raise InputError("a network's regions must be Region objects; see also load_network")
        if not 0 < len(self) <= limits.REGIONS:
            raise InputError(f"a network has 1 to {limits.REGIONS:,} regions, not {len(self):,}")
        twice = [region for n, region in enumerate(self.ids) if self.positions[region] != n]
        if twice:
            raise InputError(*(f"region {region!r} is given twice" for region in twice))

    def _check_travel(self, problems: Problems) -> None:
        for day, factors in self.weekdays.items():
            if not isinstance(factors, Mapping):
                continue
            for mode in factors:
                if mode not in (*self.links.modes, "default"):
                    problems.add(unknown("mode", mode, self.links.modes), ("weekdays", day, mode))
        _check_units(self.migrations, problems)
        for region, away, date in zip(self.regions, *self.links.busiest(), strict=True):
            if away > 1 + 1e-9:
                problems.add(
                    f"{away * region.population:,.0f} people leave {region.id}"
                    + (f" on {date}" if date.year > 1 else "")
                    + f", but only {region.population:,.0f} live there; a flux counts the "
                    "residents who are away on one day",
                    ("fluxes",),
                )


def _check_units(migrations: Iterable[Migration], problems: Problems) -> None:
    """A later count could not replace an earlier share on its route, nor a share a count."""
    routes: dict[tuple[str, ...], set[int]] = {}
    for each in migrations:
        own = set(each.links.shares.slots.tolist())
        if own & routes.setdefault(each.compartments, set()):
            message = "moves on one route have both people and shares; keep to one of them"
            problems.add(message, ("fluxes",))
        routes[each.compartments] |= own


def travellers_by_route(network: Network, date: dt.date | None) -> Array:
    """The people on each of `network.links`' routes.

    Without a date they are the latest that the fluxes give, before any weekday or mobility factor.
    """
    links = network.links
    shares = links.shares.on(dt.date.max) if date is None else links.routes_on(date)
    return shares * np.array([region.population for region in network])[links.route_origin]


def build_graph(regions: Iterable[Region], links: Links, shares: Array) -> Any:
    """A `DiGraph` of one day's travel, from the share on each link."""
    import networkx as nx

    regions = list(regions)
    graph = nx.DiGraph()
    graph.add_nodes_from((region.id, {"region": region}) for region in regions)
    for i, j, share in zip(links.origin, links.destination, np.ravel(shares).tolist(), strict=True):
        people = share * regions[i].population
        graph.add_edge(regions[i].id, regions[j].id, share=share, people=people)
    return graph


def region_names(network: Network) -> dict[str, str]:
    """Each region's name, by its id."""
    return {region.id: region.name for region in network}
