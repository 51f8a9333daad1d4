"""The settings that describe a network, and reading the tables that they name."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

import attrs
import numpy as np
import pandas as pd

from epinet.arrays import Indices
from epinet.errors import InputError, KeyPath, Problem, Problems, unknown
from epinet.io.networks import flux_tables, region_tables
from epinet.io.networks.flux_tables import FluxFile, FluxModel
from epinet.io.networks.outlines import with_outlines
from epinet.model.definition import Model, load_model
from epinet.names import RegionIndex
from epinet.network.aggregation import aggregate
from epinet.network.fluxes import FluxColumns, fluxes_from_coordinates
from epinet.network.graph import Assumption, Network, Weekdays
from epinet.network.region import Costs, Region
from epinet.settings.bundled import merged
from epinet.settings.documents import Document
from epinet.settings.schema import Converter, Mark, Range, declared_fields
from epinet.tables.table import Spellings, Table, TableFile, header_key
from epinet.tables.table_format import TableFormat
from epinet.tables.table_reader import named_file, read_table
from epinet.wording import listing

TableSource: TypeAlias = str | Path | pd.DataFrame | TableFile


FluxSource: TypeAlias = str | Path | pd.DataFrame | FluxFile | FluxModel


@attrs.frozen(kw_only=True)
class NetworkFiles(TableFormat):
    """The regions and the travel between them. Table settings here apply to all of its tables.

    Parameters
    ----------
    regions
        The regions table; or a list of tables, of which the later add or replace columns, matched
        by region. Where a network `extends` another, tables without a population add to that one's.
    level
        Keep the regions that have this `level` in the first table: for `europe`, the NUTS level.
        Poland and Norway also have "published", for their voivodeships and counties of 2020.
    fluxes
        A table or model of daily travel, or a list of them. Without any, each region runs on its
        own.
    mobility
        A table of `region`, `date`, and `mobility` (1 is usual) or `change` (as in -40%). Each row
        scales the trips of that region's residents until its next date.
    weekdays
        Factors on the travel of a weekday, as in {sunday: 0.2} or {sunday: {rail: 0.5}}.
    defaults
        Values by column, for the regions whose table has none. Stated over an inherited table that
        has no blanks, a value replaces that column, as do `per_100k` and `costs`.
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
    assumed
        What is assumed of its `fluxes`, `costs` or `icu_beds`, in a sentence for results to list.
        Each lapses when a network that extends this one gives its own.
    """

    regions: TableSource | tuple[TableSource, ...]
    level: int | Literal["published"] | None = None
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
    assumed: Mapping[Assumption, str] = attrs.field(factory=dict)


class NetworkReader:
    """Reads the tables of one description, and keeps going so as to find every problem."""

    def __init__(
        self, document: Document, files: NetworkFiles, model: Model, layers: list[Document]
    ) -> None:
        self.layers = layers  # The documents that were merged into this one.
        self.document = document
        self.files = files
        self.model = model
        self.problems = document.problems
        self.tables: list[Table] = []
        self.layer_of: dict[Table, int] = {}  # For each table of regions, the layer that names it.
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
            first, others = self._region_tables(wanted)
            found, index = region_tables.regions_from(
                first,
                others,
                self.model,
                files.defaults,
                files.per_100k,
                files.costs,
                problems,
                self._stated_later,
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

    def _region_tables(
        self, wanted: Spellings
    ) -> tuple[Table, Callable[[RegionIndex], list[Table]]]:
        """The table that lists the regions, and a function that reads those which add columns."""
        sources = self._each("regions")
        if not sources:
            raise InputError("name at least one table")
        first = self._table(sources[0][1], sources[0][0], wanted, None)
        has_people = "population" in {*first.found, *self.files.defaults}
        if not has_people and (inherited := self._inherited()):
            del self.layer_of[self.tables.pop()]  # It is read again, once the regions are known.
            first, earlier = inherited._region_tables(wanted)
        else:
            sources, earlier = sources[1:], lambda _: []
            self._keep_level(first)

        def others(names: RegionIndex) -> list[Table]:
            own = (self._table(source, path, wanted, names) for path, source in sources)
            return [*earlier(names), *own]

        return first, others

    def _stated_later(self, tables: Sequence[Table]) -> Iterator[str]:
        """The columns for which a later layer has a rule than any table that has them."""
        rules: dict[KeyPath, str] = {("costs",): "daily_cost"}
        rules |= {(key, n): n for key in ("defaults", "per_100k") for n in getattr(self.files, key)}
        for path, name in rules.items():
            layers = [self.layer_of[table] for table in tables if name in table.found]
            if layers and self._last_to_set(*path) > max(layers):
                yield name

    def _inherited(self) -> "NetworkReader | None":
        """A reader of the regions that an earlier layer named, which adds to this one's tables."""
        layers = self.layers[: max(self._last_to_set("regions"), 0)]
        document = merged(layers) if layers else Document()
        files = Converter(Problems()).convert(NetworkFiles, document.data, ())
        if files is Mark.INVALID:
            return None
        reader = NetworkReader(
            document, attrs.evolve(files, level=self.files.level), self.model, layers
        )
        reader.tables, reader.problems = self.tables, self.problems
        reader.layer_of = self.layer_of
        return reader

    def _last_to_set(self, *path: str) -> int:
        """The position of the last layer that has a setting, or -1."""

        def has_it(data: Any) -> bool:
            for key in path[:-1]:
                data = data.get(key) if isinstance(data, dict) else None
            return isinstance(data, dict) and path[-1] in data

        return max((n for n, layer in enumerate(self.layers) if has_it(layer.data)), default=-1)

    def _keep_level(self, table: Table) -> None:
        """An inherited level is none of another table's concern."""
        level = self.files.level
        if level is None or 0 <= self._last_to_set("level") < self._last_to_set("regions"):
            return
        keys = [*map(header_key, table.headers)]
        if level == "published" and level in keys:
            table.keep({"published": "yes"})
            return
        levels = dict.fromkeys(table.texts(keys.index("level")) if "level" in keys else ())
        if str(level) not in levels:
            has = (
                f"only the levels {listing(filter(None, levels))}" if levels else "no column level"
            )
            place = self.document.locate(("level",))
            raise InputError(
                Problem(f"level is {level}, but the regions table has {has}", place=place)
            )
        table.keep({"level": str(level)})

    def _assumptions(
        self, regions: list[Region], has_links: bool
    ) -> Iterator[tuple[Assumption, str]]:
        """The sentences of `assumed` that no later layer has made untrue."""
        settings: dict[str, list[KeyPath]] = {
            "fluxes": [("fluxes",)],
            "costs": [("costs",)],
            "icu_beds": [("per_100k", "icu_beds"), ("defaults", "icu_beds")],
        }
        for key, warning in self.files.assumed.items():
            stated = self._last_to_set("assumed", key)
            if key == "fluxes":
                concerned = regions if has_links else []
            else:
                own = self._regions_with("daily_cost" if key == "costs" else key, regions, stated)
                concerned = [r for r in regions if r.id not in own]
            if concerned and all(self._last_to_set(*path) <= stated for path in settings[key]):
                some = listing((region.name for region in concerned), 4)
                yield key, warning if len(concerned) == len(regions) else f"for {some}: {warning}"

    def _regions_with(self, column: str, regions: list[Region], layer: int) -> set[str | None]:
        """Those to which a table gives a value, if a later layer than this names it."""
        index = RegionIndex({region.id: (region.name, *region.aliases) for region in regions})
        return {
            index.get(region)
            for table, named_in in self.layer_of.items()
            if named_in > layer and column in table.found
            for region, cell in zip(table.texts("region"), table.cells(column), strict=True)
            if not table.is_missing(cell)
        }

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
                assumed=dict(self._assumptions(found, any(map(len, links)))),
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
            for f in declared_fields(TableFormat)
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
        if path[0] == "regions":
            self.layer_of[self.tables[-1]] = self._last_to_set("regions")
        return self.tables[-1]
