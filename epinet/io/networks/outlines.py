"""Regions' outlines from GeoJSON (RFC 7946), for the report's map."""

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from epinet import limits
from epinet.arrays import Array
from epinet.errors import InputError
from epinet.files import decode, read_bytes, shown
from epinet.names import fold
from epinet.network.graph import Network
from epinet.tables.cells import as_text
from epinet.tables.unpacking import unpacked
from epinet.wording import listing

# Bytes of memory for each byte of the file.
_GROWTH = 12


def with_outlines(network: Network, file: Path) -> Network:
    """The network with a file's polygons, matched by the property that names most regions."""
    name = shown(file)
    data = unpacked(read_bytes(file, limits.TABLE_BYTES), name, "GeoJSON")
    limits.check_memory(_GROWTH * len(data), f"reading {name}", "make the file smaller")
    text = decode(data, name, wanted="GeoJSON")
    try:
        features = json.loads(text)["features"]
        labels = [{"(id)": f.get("id"), **(f.get("properties") or {})} for f in features]
        shapes = [tuple(_rings(feature["geometry"])) for feature in features]
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, RecursionError) as error:
        raise InputError(
            f"{name} is not a GeoJSON FeatureCollection of polygons ({error})"
        ) from None
    if not all((abs(ring) <= (360, 90)).all() for rings in shapes for ring in rings):
        raise InputError(f"{name} is not in degrees of longitude and latitude; export it as WGS 84")
    matches = max(
        _matchings(network, labels), key=lambda found: len(set(found) - {None}), default=[]
    )
    outlines: dict[str, tuple[Array, ...]] = {}
    for region, rings in zip(matches, shapes, strict=True):
        if region is not None and rings:
            outlines[region] = outlines.get(region, ()) + rings
    if not outlines:
        raise InputError(f"no property of {name} names the regions; add one that holds their ids")
    missing = [region for region in network.ids if region not in outlines]
    notes = (f"{name} has no outline for {listing(missing)}",) if missing else ()
    return attrs.evolve(network, outlines=outlines, notes=network.notes + notes)


def _rings(geometry: Any) -> Iterator[Array]:
    match geometry["type"] if geometry else None:
        case "GeometryCollection":
            for part in geometry["geometries"]:
                yield from _rings(part)
        case "MultiPolygon":
            for polygon in geometry["coordinates"]:
                yield from _rings({"type": "Polygon", "coordinates": polygon})
        case "Polygon":
            for ring in filter(None, geometry["coordinates"]):
                yield np.array([point[:2] for point in ring], float).reshape(-1, 2)


def _matchings(network: Network, labels: list[dict[str, Any]]) -> Iterator[list[str | None]]:
    """Each feature's region, under each pairing of a property with the names or a column."""
    codes = [
        {_code(value): region for value, region in zip(values, network.ids, strict=True)}
        for name, values in network.columns.items()
        if (name == "region" or name in network.regions[0].attributes) and None not in values
    ]
    for key in dict.fromkeys(key for label in labels for key in label):
        values = ["" if label.get(key) is None else label[key] for label in labels]
        yield [network.index.get(as_text(value)) for value in values]
        written = [_code(value) for value in values]
        for known in codes:
            if len(known) == len(network):
                yield [known.get(code) for code in written]


def _code(value: Any) -> str:
    """A code as it would be compared: 7, "7" and "07" are one."""
    return re.sub(r"^0+(?=\d)", "", fold(as_text(value)))


def outlines_as_geojson(network: Network) -> dict[str, Any]:
    """The outlines as they were read."""
    features = [
        {
            "type": "Feature",
            "properties": {"region": region},
            "geometry": {
                "type": "MultiPolygon",
                "coordinates": [
                    [ring.tolist() for ring in polygon] for polygon in _polygons(rings)
                ],
            },
        }
        for region, rings in network.outlines.items()
    ]
    return {"type": "FeatureCollection", "features": features}


def _polygons(rings: Iterable[Array]) -> list[list[Array]]:
    """Each outer ring with its holes. As in GeoJSON, a hole comes after the ring that it is in."""
    polygons: list[list[Array]] = []
    for ring in rings:
        # A hole may touch its outer ring at a point, so several of its points are tested.
        points = ring[:: max(len(ring) // 9, 1)]
        crossed = sum(_is_inside(points, other) for other in polygons[-1]) if polygons else 0
        if np.mean(crossed % 2) > 0.5:
            polygons[-1].append(ring)
        else:
            polygons.append([ring])
    return polygons


def _is_inside(points: Array, ring: Array) -> Any:
    """For each point, whether a ray from it to the east crosses the ring an odd number of times."""
    x, y = points.T[..., None]
    (x0, y0), (x1, y1) = ring.T, np.roll(ring, 1, axis=0).T
    with np.errstate(all="ignore"):
        crosses = ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    return crosses.sum(axis=1) % 2
