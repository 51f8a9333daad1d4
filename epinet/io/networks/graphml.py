"""Networks to and from networkx graphs and GraphML files."""

import io
import json
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import attrs
import pandas as pd

from epinet import limits
from epinet.errors import InputError
from epinet.files import read_bytes, shown
from epinet.network.fluxes import moves_as_text
from epinet.network.graph import GRAPH_LABELS, Network
from epinet.network.region import Region

# Bytes of memory for each byte of the file.
_GROWTH = 25

_NAMESPACE = "{http://graphml.graphdrawing.org/xmlns}"


def read_graphml(file: Path) -> Any:
    import networkx as nx

    data = read_bytes(file, limits.TABLE_BYTES, _GROWTH)
    try:
        root = ElementTree.fromstring(data)
        for element in root.iter():  # networkx finds nothing outside the namespace.
            if not element.tag.startswith("{"):
                element.tag = _NAMESPACE + element.tag
        return nx.parse_graphml(ElementTree.tostring(root, encoding="unicode"))
    except (ElementTree.ParseError, nx.NetworkXError, LookupError, ValueError, TypeError) as error:
        raise InputError(f"{shown(file)} is not readable GraphML ({error})") from None


def graph_settings(graph: Any) -> dict[str, Any]:
    """A graph as the settings of a network: its tables, and what its own attributes say."""
    regions, fluxes = _frames(graph)
    settings = {"regions": regions, "fluxes": fluxes}
    settings |= {key: str(graph.graph[key]) for key in GRAPH_LABELS if graph.graph.get(key)}
    try:
        weekdays, mobility = (
            _mapping(graph.graph.get(key, {})) for key in ("weekdays", "mobility")
        )
        indices = [
            (region, date, factor)
            for region, dated in mobility.items()
            if region in graph  # Its node may have been removed since.
            for date, factor in dated.items()
        ]
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(
            f"the graph's weekdays or mobility are not as to_networkx writes them ({error})"
        ) from None
    if weekdays:
        settings["weekdays"] = weekdays
    if indices:
        settings["mobility"] = pd.DataFrame(indices, columns=["region", "date", "mobility"])
    return settings


def _mapping(value: Any) -> dict[str, Any]:
    return dict(json.loads(value) if isinstance(value, str) else value)


def _frames(graph: Any) -> tuple[pd.DataFrame, Any]:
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
            edges += [attrs.asdict(f) | {"moves": moves_as_text(f.moves)} for f in data["fluxes"]]
        else:
            ends = {"origin": origin, "destination": destination}
            edges.append(graph.graph.get("edge_default", {}) | data | ends)
    return pd.DataFrame(nodes), pd.DataFrame(edges) if edges else ()


def graphml_bytes(network: Network) -> bytes:
    if network.weekdays or network.mobility or network.pool_beds:
        raise InputError("GraphML has no place for weekdays, mobility or pool_beds; save a folder")
    import networkx as nx

    nx.write_graphml(network.to_networkx(), stream := io.BytesIO())
    if re.search(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]", stream.getvalue()):
        raise InputError("a name has a control character, which GraphML cannot hold; save a folder")
    return stream.getvalue()
