"""Estimates of daily travellers, from timetables (the paper's section S1) or from coordinates."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from epinet.config.arrays import Array
from epinet.config.errors import InputError
from epinet.config.wording import listing
from epinet.network.fluxes import FluxColumns, labels
from epinet.network.region import Region

_EARTH_KM = 6371.0


def from_connections(connections: Array, passengers: float) -> Array:
    """A daily total of passengers, shared out by the number of trains or ferries."""
    if not connections.sum():
        raise InputError("there are no connections to share the passengers among")
    return passengers * connections / connections.sum()


def from_flights(weekly_flights: Array, seats: Array | float) -> Array:
    return weekly_flights * seats / 7


def from_coordinates(
    regions: Sequence[Region],
    law: Literal["gravity", "radiation"],
    travelling: float,
    distance_power: float,
    nearest: int,
    mode: str,
) -> FluxColumns:
    """The share `travelling` of each region's people, spread over its `nearest` regions.

    Gravity weighs a destination by its population over distance to `distance_power`. Radiation
    (Simini et al., Nature 484, 2012) weighs it against the people who live nearer.
    """
    from scipy.spatial import KDTree

    if missing := [region.id for region in regions if region.lat is None or region.lon is None]:
        raise InputError(f"the {law} model needs lat and lon, which {listing(missing)} lack")
    if len(regions) == 1:
        return FluxColumns.joined([])
    regions = sorted(regions, key=lambda region: region.id)  # Ties in distance then fall alike.
    lat, lon = np.radians(np.array([[region.lat, region.lon] for region in regions], float)).T
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    chords, near = KDTree(points).query(points, min(nearest + 1, len(regions)))
    distance = np.maximum(2 * _EARTH_KM * np.arcsin(np.minimum(chords / 2, 1)), 1)
    population = np.array([region.population for region in regions])
    there = population[near] * (near != np.arange(len(regions))[:, None])
    if law == "gravity":
        weights = there / distance**distance_power
    else:
        within = np.maximum(population[:, None] + np.cumsum(there, axis=1) - there, 1)
        weights = there / (within * (within + there))
    shares = travelling * weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    origin, rank = np.nonzero(shares)
    ids = labels([region.id for region in regions])
    return FluxColumns.undated(
        ids[origin], ids[near[origin, rank]], mode, shares[origin, rank], True
    )
