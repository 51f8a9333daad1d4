"""A network from the tables and settings that describe it, and back to those."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import attrs
import numpy as np
import pandas as pd

from epinet.config.arrays import Indices
from epinet.config.bundled import extended, merged
from epinet.config.documents import Document, Place
from epinet.config.errors import InputError, KeyPath, Problem, Problems, unknown
from epinet.config.names import RegionIndex
from epinet.config.schema import Converter, Mark, Range, fields_of, to_data
from epinet.config.signatures import UNSET, Unset, suggests_keywords
from epinet.config.table_format import DateOrder, Decimal, TableFormat
from epinet.config.yaml_files import yaml_bytes
from epinet.io.networks import flux_tables, region_tables
from epinet.io.networks.flux_tables import FluxFile, FluxModel
from epinet.io.networks.graphml import graph_settings, read_graphml
from epinet.io.networks.outlines import geojson_of, with_outlines
from epinet.io.tables.csv_files import csv_bytes
from epinet.io.tables.table import Spellings, Table, TableFile
from epinet.io.tables.table_reader import TABLE_SUFFIXES, named_file, read_table
from epinet.model.definition import Model, load_model
from epinet.network.aggregation import aggregate
from epinet.network.fluxes import FluxColumns, fluxes_from_coordinates
from epinet.network.graph import Network, Weekdays
from epinet.network.region import Costs, Region

if TYPE_CHECKING:  # Commands start sooner without it.
    import networkx as nx

TableSource: TypeAlias = str | Path | pd.DataFrame | TableFile


FluxSource: TypeAlias = str | Path | pd.DataFrame | FluxFile | FluxModel


@attrs.frozen(kw_only=True)
class NetworkFiles(TableFormat):
    """The regions and the travel between them. Table settings here apply to all of its tables.

    Parameters
    ----------
    regions
        The regions table; or a list of tables, of which the later add or replace columns, matched
        by region.
    fluxes
        A table or model of daily travel, or a list of them. Without any, each region runs on its
        own.
    mobility
        A table of `region`, `date`, and `mobility` (1 is usual) or `change` (as in -40%). Each row
        scales the trips of that region's residents until its next date.
    weekdays
        Factors on the travel of a weekday, as in {sunday: 0.2} or {sunday: {rail: 0.5}}.
    defaults
        Values by column, for the regions whose table has none.
    per_100k
        The same for compartments and `icu_beds`, per 100,000 residents.
    costs
        How to work out the cost of a day in lockdown.
    outlines
        A GeoJSON file in degrees, for maps. Whichever of its properties names the regions is used.
    aggregate
        An attribute: regions that have the same value of it are merged. People and trips are
        summed, and parameters are averaged by population.
    pool_beds
        An attribute: regions that have the same value of it share one ICU load.
    name
        Its label.
    currency
        The unit of the regions' `daily_cost`, as a label.
    credit
        The sources of its data, which reports repeat.
    """

    regions: TableSource | tuple[TableSource, ...]
    fluxes: FluxSource | tuple[FluxSource, ...] = ()
    mobility: TableSource | None = None
    weekdays: Weekdays = attrs.field(factory=dict)
    defaults: Mapping[str, float] = attrs.field(factory=dict)
    per_100k: Annotated[Mapping[str, float], Range(0)] = attrs.field(factory=dict)
    costs: Costs = attrs.field(factory=Costs)
    outlines: str | Path | None = None
    aggregate: str | None = None
    pool_beds: str | None = None
    name: str = ""
    currency: str = ""
    credit: str = ""


def network_from(document: Document, model: Model) -> Network:
    parent: Any = document.data.get("extends")
    if isinstance(parent, Network):
        del document.data["extends"]
        settings, tables = network_tables(parent)
        document = merged([Document(settings | tables), document])
    if isinstance(parent, str) and parent.lower().endswith(TABLE_SUFFIXES):
        document.data = {
            "regions": document.file(("extends",), document.data.pop("extends")).absolute()
        } | document.data
    if isinstance(parent, str) and parent.lower().endswith(".graphml"):
        with (problems := Problems()).collect(place=document.locate(("extends",))):
            graph = read_graphml(document.file(("extends",), document.data.pop("extends")))
            document.data = graph_settings(graph) | document.data
        problems.raise_any()
    document = merged(extended("network", document))
    files = Converter(document.problems).convert(NetworkFiles, document.data, ())
    if files is Mark.INVALID:
        document.problems.raise_any(document.locate)
    network = _NetworkReader(document, files, model).network()
    inherits = isinstance(parent, Network) and not network.outlines and parent.ids == network.ids
    return attrs.evolve(network, outlines=parent.outlines) if inherits else network


class _NetworkReader:
    """Reads the tables of one description, and keeps going so as to find every problem."""

    def __init__(self, document: Document, files: NetworkFiles, model: Model) -> None:
        self.document = document
        self.files = files
        self.model = model
        self.problems = document.problems
        self.tables: list[Table] = []
        # For each source of fluxes in turn: its table if it has one, and the row of each flux.
        self.rows: list[tuple[Table | None, Indices]] = []

    def network(self) -> Network:
        files = self.files
        problems = self.problems
        network = None
        wanted = region_tables.spellings(self.model)
        for name in files.defaults.keys() - wanted.keys():
            # The bundled networks carry SIQHRD's values, which another model has no use for.
            if name not in load_model("siqhrd").parameters:
                problems.add(unknown("column", name, wanted), ("defaults", name))
        for name in files.per_100k.keys() - {*self.model.compartments, "icu_beds"}:
            problems.add(unknown("compartment", name, self.model.compartments), ("per_100k", name))
        for name, people in files.per_100k.items():
            if name not in self.model.not_people:
                Converter(problems).convert(float, people, ("per_100k", name), (Range(0, 100_000),))
        with problems.collect("regions"):
            sources = self._each("regions")
            if not sources:
                raise InputError("name at least one table")
            first = self._table(sources[0][1], sources[0][0], wanted, None)

            def others(names: RegionIndex) -> list[Table]:
                return [self._table(source, path, wanted, names) for path, source in sources[1:]]

            found, index = region_tables.regions_from(
                first, others, self.model, files.defaults, files.per_100k, files.costs, problems
            )
            network = self._linked(found, index)
        problems += (problem for table in self.tables for problem in table.problems)
        if network and not problems:
            with problems.collect("aggregate"):
                network = (
                    aggregate(network, files.aggregate, model=self.model)
                    if files.aggregate
                    else network
                )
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
        files = self.files
        links = []
        mobility = {}
        for path, source in self._each("fluxes"):
            with self.problems.collect(*path):
                links.append(self._fluxes(source, path, found, index))
        for path, source in self._each("mobility"):
            with self.problems.collect(*path):
                mobility = flux_tables.mobility_from(
                    self._table(source, path, flux_tables.MOBILITY, index), index
                )
        if len(found) < len(index):
            return None
        try:
            return Network(
                found,
                FluxColumns.joined(links),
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
            flux = int(problem.path[1])
            for table, rows in self.rows:
                if table and 0 <= flux < len(rows):
                    return Problem(problem.message, place=table.place(int(rows[flux])))
                flux -= len(rows)
        return problem

    def _fluxes(
        self, source: Any, path: KeyPath, found: list[Region], index: RegionIndex
    ) -> FluxColumns:
        if isinstance(source, FluxModel):
            *settings, moves = attrs.astuple(source)
            made = fluxes_from_coordinates(found, *settings).moving(moves)
            self.rows.append((None, np.arange(len(made))))
            return made
        source = source if isinstance(source, FluxFile) else FluxFile(file=source)
        if isinstance(source.passengers, Mapping):
            totals = {index.find(region): total for region, total in source.passengers.items()}
            source = attrs.evolve(source, passengers=totals)
        table = self._table(source, path, flux_tables.SPELLINGS, index)
        fluxes, rows = flux_tables.fluxes_from(table, source, index)
        if not len(fluxes):
            table.notes.append(f"{table.name} holds no fluxes")
        self.rows.append((table, rows))
        table.forget_cells()
        return fluxes

    def _each(self, key: str) -> list[tuple[KeyPath, Any]]:
        sources = getattr(self.files, key)
        if isinstance(sources, tuple):
            return [((key, str(n)), source) for n, source in enumerate(sources)]
        return [] if sources is None else [((key,), sources)]

    def _table(
        self, source: Any, path: KeyPath, spellings: Spellings, index: RegionIndex | None
    ) -> Table:
        source = source if isinstance(source, TableFile) else TableFile(file=source)
        layout = {
            f.key: getattr(source, f.key) or getattr(self.files, f.key)
            for f in fields_of(TableFormat)
        }
        # A shared `columns` names the columns of all tables; each takes those that it can have.
        others = {*flux_tables.SPELLINGS, *flux_tables.MOBILITY} - set(spellings)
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
        file = named_file(self.document, path, source)
        self.tables.append(
            read_table(file, attrs.evolve(source, **layout), spellings, path[0], index)
        )
        return self.tables[-1]


# In Python: a file, a data frame, a mapping of a table's settings, or a list of those.
Tables: TypeAlias = str | Path | pd.DataFrame | Mapping[str, Any] | Sequence[Any]


@suggests_keywords(InputError)
def load_network(
    source: "str | Path | nx.Graph | None" = None,
    /,
    *,
    model: Model | str = "siqhrd",
    extends: str | Network | Unset | None = UNSET,
    regions: Tables | Unset | None = UNSET,
    fluxes: Tables | Unset | None = UNSET,
    mobility: Tables | Unset | None = UNSET,
    weekdays: Mapping[str, Any] | Unset | None = UNSET,
    defaults: Mapping[str, float] | Unset | None = UNSET,
    per_100k: Mapping[str, float] | Unset | None = UNSET,
    costs: Mapping[str, float] | Unset | None = UNSET,
    outlines: str | Path | Unset | None = UNSET,
    aggregate: str | Unset | None = UNSET,
    pool_beds: str | Unset | None = UNSET,
    name: str | Unset | None = UNSET,
    currency: str | Unset | None = UNSET,
    credit: str | Unset | None = UNSET,
    columns: Mapping[str, str] | Unset | None = UNSET,
    decimal: Decimal | Unset | None = UNSET,
    dates: DateOrder | Unset | None = UNSET,
    encoding: str | Unset | None = UNSET,
    sheet: str | Unset | None = UNSET,
) -> Network:
    """Read a network. The keywords are the keys of a scenario's `network` section.

    A table is a path, a data frame, or a mapping with its `file` and its own settings. A keyword
    that is left out keeps what `source` says, and None removes that.

    Parameters
    ----------
    source
        A bundled name such as "italy", a YAML, GraphML or regions file, or a networkx graph.
    model
        The disease model, which decides what columns are compartments and parameters.
    extends
        A network to start from, in place of `source`.
    regions
        The regions table; or a list of tables, matched by region.
    fluxes
        A table of daily travellers, or a gravity or radiation model; or a list of those.
    mobility
        A table of factors on each region's trips, by date.
    weekdays
        Factors on the fluxes, by day of the week.
    defaults
        Values by column, for the regions whose table has none.
    per_100k
        Likewise for compartments and `icu_beds`, per 100,000 residents.
    costs
        How to work out `daily_cost`, as in {"share_of_gdp": 0.36}.
    outlines
        A GeoJSON file in degrees, for maps.
    aggregate
        An attribute: regions that have the same value of it are merged.
    pool_beds
        An attribute: regions that have the same value of it share their ICU beds.
    name, currency, credit
        Labels: of the network, the unit of its costs, and its sources.
    columns
        Your tables' headers, by epinet's names, as in {"population": "Einwohner"}.
    decimal
        The decimal mark, "." or ",", where a table leaves it in doubt.
    dates
        "day-first" or "month-first", likewise.
    encoding
        The tables' code page, such as "cp1250", likewise.
    sheet
        The sheet of a workbook, likewise.

    Returns
    -------
    Network
        The network, checked.

    Examples
    --------
    >>> len(load_network("italy"))
    20
    """
    arguments = dict(locals())  # Before any other name is bound, these are just the arguments.
    del arguments["source"], arguments["model"]
    settings = {key: value for key, value in arguments.items() if value is not UNSET}
    data: dict[str, Any] = {}
    if isinstance(source, str | Path):
        data = {"extends": str(source)}
    elif source is not None:
        import networkx as nx

        if not isinstance(source, nx.Graph):
            raise InputError("give tables by name, as in load_network(regions=..., fluxes=...)")
        data = graph_settings(source)
    model = model if isinstance(model, Model) else load_model(model)
    return network_from(Document(data | settings, {(): Place("", Path())}), model)


def network_tables(network: Network) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The settings and tables that describe a network."""
    regions, fluxes = network.to_frames()
    indices = [(r, *change) for r, dated in network.mobility.items() for change in dated.items()]
    mobility = pd.DataFrame(indices, columns=["region", "date", "mobility"])
    tables = {"regions": regions, "fluxes": fluxes, "mobility": mobility}
    settings = {k: v for k, v in to_data(network).items() if k not in ("mobility", "notes")}
    return settings, {key: table for key, table in tables.items() if len(table)}


def network_files(network: Network) -> dict[str, bytes]:
    settings, tables = network_tables(network)
    files = {f"{key}.csv": csv_bytes(table) for key, table in tables.items()}
    described = {**{key: f"{key}.csv" for key in tables}, "decimal": ".", **settings}
    if network.outlines:
        described["outlines"] = "outlines.geojson"
        files["outlines.geojson"] = json.dumps(geojson_of(network), separators=(",", ":")).encode()
    return {"network.yaml": yaml_bytes(described), **files}
