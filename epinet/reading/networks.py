"""Networks from a bundled name, a description in YAML, tables, data frames or a graph."""

import contextlib
import gc
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeAlias
from xml.etree.ElementTree import ParseError

import attrs
import networkx as nx
import pandas as pd

from epinet.core import limits, trips
from epinet.core.aggregation import aggregate
from epinet.core.costs import Costs
from epinet.core.errors import InputError, KeyPath, Problem, Problems, unknown
from epinet.core.model import Model
from epinet.core.names import RegionIndex
from epinet.core.network import Flux, Network, Weekdays
from epinet.core.region import Region
from epinet.core.schema import Converter, Mark, Range, fields_of, to_data
from epinet.reading import fluxes, regions
from epinet.reading.bundled import extended, merged
from epinet.reading.documents import Document, Place
from epinet.reading.fluxes import FluxFile, FluxModel
from epinet.reading.models import load_model
from epinet.reading.outlines import with_outlines
from epinet.reading.tables import Spellings, Table, TableFile, TableFormat, read_table
from epinet.reading.text import read_bytes, shown

Source: TypeAlias = str | Path | pd.DataFrame | TableFile
FluxSource: TypeAlias = str | Path | pd.DataFrame | FluxFile | FluxModel


@attrs.frozen(kw_only=True)
class NetworkFiles(TableFormat):
    """A network's description. Its table settings apply to every table that has none of its own."""

    regions: Source | tuple[Source, ...]
    fluxes: FluxSource | tuple[FluxSource, ...] = ()
    mobility: Source | None = None
    weekdays: Weekdays = attrs.field(factory=dict)
    defaults: Mapping[str, float] = attrs.field(factory=dict)
    per_100k: Annotated[Mapping[str, float], Range(0, 100_000)] = attrs.field(factory=dict)
    costs: Costs = attrs.field(factory=Costs)
    outlines: str | Path | None = None
    aggregate: str | None = None
    pool_beds: str | None = None
    name: str = ""
    currency: str = ""
    credit: str = ""


def load_network(
    source: Any = None, /, *, model: Model | str = "siqhrd", **settings: Any
) -> Network:
    """A network from a bundled name, a YAML or GraphML file, a networkx graph, or tables.

    `settings` are those of a scenario's `network` section; a table may be a file or a data frame.
    `model` decides which columns are compartments and parameters.

    >>> len(load_network("italy"))
    20
    """
    data: dict[str, Any] = {}
    if isinstance(source, nx.Graph):
        data = dict(zip(("regions", "fluxes"), _frames_of(source), strict=True))
    elif isinstance(source, str | Path):
        data = {"extends": str(source)}
    elif source is not None:
        raise InputError("give tables by name, as in load_network(regions=..., fluxes=...)")
    model = model if isinstance(model, Model) else load_model(model)
    return network_from(Document(data | settings, {(): Place("", Path())}), model)


def network_from(document: Document, model: Model) -> Network:
    parent: Any = document.data.get("extends")
    if isinstance(parent, Network):
        del document.data["extends"]
        settings, tables = network_tables(parent)
        document = merged([Document(settings | tables), document])
    if isinstance(parent, str) and parent.lower().endswith((".csv", ".tsv", ".xlsx")):
        document.data = {
            "regions": document.file(("extends",), document.data.pop("extends")).absolute()
        } | document.data
    if isinstance(parent, str) and parent.lower().endswith(".graphml"):
        with (problems := Problems()).collect(place=document.locate(("extends",))):
            frames = _frames_of(
                _read_graphml(document.file(("extends",), document.data.pop("extends")))
            )
            document.data = {"regions": frames[0], "fluxes": frames[1]} | document.data
        problems.raise_any()
    document = merged(extended("network", document))
    files = Converter(document.problems).convert(NetworkFiles, document.data, ())
    if files is Mark.INVALID:
        document.problems.raise_any(document.locate)
    with _uncollected():
        network = _Assembly(document, files, model).network()
    inherits = isinstance(parent, Network) and not network.outlines and parent.ids == network.ids
    return attrs.evolve(network, outlines=parent.outlines) if inherits else network


def network_tables(network: Network) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The settings and tables that describe a network."""
    regions, fluxes = network.to_frames()
    indices = [(r, *change) for r, dated in network.mobility.items() for change in dated.items()]
    mobility = pd.DataFrame(indices, columns=["region", "date", "mobility"])
    tables = {"regions": regions, "fluxes": fluxes, "mobility": mobility}
    settings = {k: v for k, v in to_data(network).items() if k not in ("mobility", "notes")}
    return settings, {key: table for key, table in tables.items() if len(table)}


@contextlib.contextmanager
def _uncollected() -> Iterator[None]:
    """The cycle collector would go over all rows read so far, again and again, and free nothing."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class _Assembly:
    """Reads the tables of one description, and keeps going so as to find every problem."""

    def __init__(self, document: Document, files: NetworkFiles, model: Model) -> None:
        self.document, self.files, self.model = document, files, model
        self.problems = document.problems
        self.tables: list[Table] = []
        self.rows: list[tuple[Table | None, int]] = []

    def network(self) -> Network:
        files, problems, network = self.files, self.problems, None
        wanted = regions.spellings(self.model)
        for name in files.defaults.keys() - wanted.keys():
            # The bundled networks carry SIQHRD's values, which another model has no use for.
            if name not in load_model("siqhrd").parameters:
                problems.add(unknown("column", name, wanted), ("defaults", name))
        for name in files.per_100k.keys() - {*self.model.compartments, "icu_beds"}:
            problems.add(unknown("compartment", name, self.model.compartments), ("per_100k", name))
        with problems.collect("regions"):
            tables = [self._table(source, path, wanted) for path, source in self._each("regions")]
            if not tables:
                raise InputError("name at least one table")
            found, index = regions.regions_from(
                tables, self.model, files.defaults, files.per_100k, files.costs, problems
            )
            network = self._linked(found, index)
        problems += (problem for table in self.tables for problem in table.problems)
        if network and not problems:
            with problems.collect("aggregate"):
                network = aggregate(network, files.aggregate) if files.aggregate else network
                if files.pool_beds:
                    network = attrs.evolve(network, pool_beds=files.pool_beds)
            with problems.collect("outlines"):
                if files.outlines:
                    network = with_outlines(
                        network, self.document.file(("outlines",), files.outlines)
                    )
        problems.raise_any(self.document.locate)
        assert network is not None
        return network

    def _linked(self, found: list[Region], index: RegionIndex) -> Network | None:
        files, links, mobility = self.files, [], {}
        for path, source in self._each("fluxes"):
            with self.problems.collect(*path):
                links += self._fluxes(source, path, found, index)
        for path, source in self._each("mobility"):
            with self.problems.collect(*path):
                mobility = fluxes.mobility_from(self._table(source, path, fluxes.MOBILITY), index)
        if len(found) < len(index):
            return None
        try:
            return Network(
                found,
                links,
                weekdays=files.weekdays,
                mobility=mobility,
                name=files.name,
                currency=files.currency,
                credit=files.credit,
                notes=tuple(note for table in self.tables for note in table.notes),
            )
        except InputError as error:
            self.problems += map(self._at_its_row, error.problems)
            return None

    def _at_its_row(self, problem: Problem) -> Problem:
        if problem.path[:1] == ("fluxes",) and len(problem.path) == 2:
            table, row = self.rows[int(problem.path[1])]
            return Problem(problem.message, place=table.place(row)) if table else problem
        return problem

    def _fluxes(
        self, source: Any, path: KeyPath, found: list[Region], index: RegionIndex
    ) -> list[Flux]:
        if isinstance(source, FluxModel):
            made = trips.from_coordinates(found, *attrs.astuple(source))
            self.rows += [(None, 0)] * len(made)
            return made
        source = source if isinstance(source, FluxFile) else FluxFile(file=source)
        if isinstance(source.passengers, Mapping):
            totals = {index.find(region): total for region, total in source.passengers.items()}
            source = attrs.evolve(source, passengers=totals)
        table = self._table(source, path, fluxes.SPELLINGS)
        read = list(fluxes.fluxes_from(table, source, index))
        if not read:
            table.notes.append(f"{table.name} holds no fluxes")
        self.rows += [(table, row) for _, row in read]
        return [flux for flux, _ in read]

    def _each(self, key: str) -> list[tuple[KeyPath, Any]]:
        sources = getattr(self.files, key)
        if isinstance(sources, tuple):
            return [((key, str(n)), source) for n, source in enumerate(sources)]
        return [] if sources is None else [((key,), sources)]

    def _table(self, source: Any, path: KeyPath, spellings: Spellings) -> Table:
        source = source if isinstance(source, TableFile) else TableFile(file=source)
        layout = {
            f.key: getattr(source, f.key) or getattr(self.files, f.key)
            for f in fields_of(TableFormat)
        }
        # A shared `columns` names the columns of all tables; each takes those that it can have.
        others = {*fluxes.SPELLINGS, *fluxes.MOBILITY} - set(spellings)
        mine = {
            k: v
            for k, v in self.files.columns.items()
            if k in spellings or (path[0] == "regions" and k not in others)
        }
        later = path[0] == "regions" and path[1:] > ("0",)
        layout["columns"] = {**({} if later else mine), **source.columns}
        if path[0] != "regions":
            for name in layout["columns"].keys() - spellings.keys():
                self.problems.add(unknown("column", name, spellings), (*path, "columns", name))
        file = source.file
        if not isinstance(file, pd.DataFrame):
            file = self.document.file((*path, "file"), file)
        self.tables.append(read_table(file, TableFormat(**layout), spellings, path[0]))
        return self.tables[-1]


def _read_graphml(file: Path) -> Any:
    try:
        return nx.parse_graphml(read_bytes(file, limits.TABLE_BYTES))
    except InputError:
        raise
    except (ParseError, nx.NetworkXError, ValueError, KeyError) as error:
        raise InputError(f"{shown(file)} is not readable GraphML ({error})") from None


def _frames_of(graph: Any) -> tuple[pd.DataFrame, Any]:
    """A graph's nodes and edges as tables. An undirected edge is travelled both ways."""
    nodes = []
    for node, data in graph.nodes(data=True):
        held = data.get("region")
        if isinstance(held, Region):
            nodes.append(held.columns())
        else:
            nodes.append(graph.graph.get("node_default", {}) | data | {"region": node})
    edges = []
    for origin, destination, data in graph.to_directed().edges(data=True):
        if "fluxes" in data:
            edges += [attrs.asdict(flux) for flux in data["fluxes"]]
        else:
            ends = {"origin": origin, "destination": destination}
            edges.append(graph.graph.get("edge_default", {}) | data | ends)
    return pd.DataFrame(nodes), pd.DataFrame(edges) if edges else ()
