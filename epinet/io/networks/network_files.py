"""A network from a name, a file, a graph or settings; and back to files."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import pandas as pd

from epinet.errors import InputError, Problems
from epinet.io.networks.graphml import graph_settings, read_graphml
from epinet.io.networks.network_reader import NetworkFiles, NetworkReader
from epinet.io.networks.outlines import outlines_as_geojson
from epinet.model.definition import Model, load_model
from epinet.network.graph import Network
from epinet.settings.bundled import extended, merged
from epinet.settings.documents import Document, Place
from epinet.settings.schema import Converter, Mark, to_data
from epinet.settings.yaml_files import yaml_bytes
from epinet.tables.csv_files import csv_bytes
from epinet.tables.table_reader import TABLE_SUFFIXES

if TYPE_CHECKING:  # Commands start sooner without it.
    import networkx as nx


def network_from(document: Document, model: Model) -> Network:
    parent: Any = document.data.get("extends")
    layers = []
    if isinstance(parent, Network):
        del document.data["extends"]
        settings, tables = network_tables(parent)
        layers.append(Document(settings | tables))
    if isinstance(parent, str) and parent.lower().endswith(TABLE_SUFFIXES):
        document.data = {
            "regions": document.file(("extends",), document.data.pop("extends")).absolute()
        } | document.data
    if isinstance(parent, str) and parent.lower().endswith(".graphml"):
        with (problems := Problems()).collect(place=document.locate(("extends",))):
            graph = read_graphml(document.file(("extends",), document.data.pop("extends")))
            document.data = graph_settings(graph) | document.data
        problems.raise_any()
    layers += extended("network", document)
    document = merged(layers)
    files = Converter(document.problems).convert(NetworkFiles, document.data, ())
    if files is Mark.INVALID:
        document.problems.raise_any(document.locate)
    network = NetworkReader(document, files, model, layers).network()
    inherits = isinstance(parent, Network) and not network.outlines and parent.ids == network.ids
    return attrs.evolve(network, outlines=parent.outlines) if inherits else network


def load_network(
    source: "str | Path | nx.Graph | None" = None,
    /,
    *,
    model: Model | str = "siqhrd",
    **settings: Any,
) -> Network:
    """Read a network.

    Parameters
    ----------
    source
        A bundled name such as "italy", a YAML, GraphML or regions file, or a networkx graph.
    model
        The disease model, which decides what columns are compartments and parameters.
    settings
        The keys of a scenario's `network` section, such as `regions`, `fluxes`, `level` or
        `aggregate`. A table is a path, a data frame, or a mapping with its `file` and its own
        settings. A key that is left out keeps what `source` says, and None removes that.

    Returns
    -------
    Network
        The network, checked.

    Examples
    --------
    >>> len(load_network("italy"))
    20
    """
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
        files["outlines.geojson"] = json.dumps(
            outlines_as_geojson(network), separators=(",", ":")
        ).encode()
    return {"network.yaml": yaml_bytes(described), **files}
