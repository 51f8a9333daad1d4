"""`load_network`: the keys of a scenario's `network` section, as arguments."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from epinet.config.documents import Document, Place
from epinet.config.errors import InputError
from epinet.config.keywords import UNSET, Unset, suggests_keywords
from epinet.io.cells import DateOrder, Decimal
from epinet.io.graphml import graph_settings
from epinet.io.network_reader import network_from
from epinet.model.definition import Model
from epinet.model.loading import load_model
from epinet.network.graph import Network

if TYPE_CHECKING:  # Commands start sooner without it.
    import networkx as nx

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
    keywords = {
        "extends": extends,
        "regions": regions,
        "fluxes": fluxes,
        "mobility": mobility,
        "weekdays": weekdays,
        "defaults": defaults,
        "per_100k": per_100k,
        "costs": costs,
        "outlines": outlines,
        "aggregate": aggregate,
        "pool_beds": pool_beds,
        "name": name,
        "currency": currency,
        "credit": credit,
        "columns": columns,
        "decimal": decimal,
        "dates": dates,
        "encoding": encoding,
        "sheet": sheet,
    }
    settings = {key: value for key, value in keywords.items() if value is not UNSET}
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
