"""The parts of a compiled step that serve every model.

They work on one tile: `count` neighbouring members, from the member `first`. Work arrays hold just
that tile, as (regions, members) in whole `LANES` of members, so they stay in the processor's cache.
The tile's people start at the column `at` of the state's rows.
"""

from typing import Any

import numpy as np

from epinet.config.arrays import Array, Indices
from epinet.engine.compiled.compiling import inlined, kernel
from epinet.engine.compiled.lanes import LANES, filled, load, store
from epinet.engine.dynamics import NOBODY


@kernel()
def take(source: Array, first: int, count: int, tile: Array) -> None:
    """A tile of some rows. Where they have too few members, the last one is repeated."""
    last = source.shape[1] - 1
    for i in range(len(tile)):
        for m in range(0, count, LANES):
            if first + m + LANES - 1 <= last:
                store(tile, (i, m), load(source, (i, first + m)))
            else:
                store(tile, (i, m), filled(source[i, last]))
                for own in range(m, last - first):
                    tile[i, own] = source[i, first + own]


@kernel()
def put_back(tile: Array, first: int, count: int, source: Array) -> None:
    """Undo `take`."""
    for i in range(len(tile)):
        for m in range(count):
            source[i, np.uintp(first + m)] = tile[i, m]


@inlined
def link_share(shares: Array, link: int, first: int) -> Any:
    """`shares` has one column for all members, or a column for each."""
    return filled(shares[link, 0]) if shares.shape[1] == 1 else load(shares, (link, first))


@kernel()
def departures(
    starts: Indices,
    ends: Indices,
    shares: Array,
    first: int,
    count: int,
    factor: Array,
    away: Array,
) -> None:
    """`Travel.away`. The links from region i lead to `ends[starts[i]:starts[i + 1]]`."""
    for m in range(0, count, LANES):
        for i in range(len(away)):
            own, total = load(factor, (i, m)), filled(0.0)
            for link in range(starts[i], starts[i + 1]):
                total += min(own, load(factor, (ends[link], m))) * link_share(
                    shares, link, first + m
                )
            store(away, (i, m), total)


@inlined
def _staying(travelling: float, away: Any) -> Any:
    return np.abs(1.0 - travelling * away)


@kernel()
def arrivals(
    starts: Indices,
    ends: Indices,
    shares: Array,
    first: int,
    count: int,
    factor: Array,
    travelling: float,
    away: Array,
    mixing: Array,
    infectious: Array,
    at_home: Array,
    prevalence: Array,
) -> None:
    """As `Exposure`: the prevalence among those of one stratum who are present in each region.

    The links are those that lead into each region. If the model needs them, `at_home` has the
    mixing and the infectious people who do not travel. It is left with all those who are present.
    """
    for m in range(0, count, LANES):
        for i in range(len(away)):
            own = load(factor, (i, m))
            present, ill = filled(0.0), filled(0.0)
            for link in range(starts[i], starts[i + 1]):
                j = ends[link]
                arriving = min(own, load(factor, (j, m))) * link_share(shares, link, first + m)
                present += arriving * load(mixing, (j, m))
                ill += arriving * load(infectious, (j, m))
            staying = _staying(travelling, load(away, (i, m)))
            present = travelling * present + staying * load(mixing, (i, m)) + NOBODY
            ill = travelling * ill + staying * load(infectious, (i, m))
            if len(at_home):
                present += load(at_home, (0, i, m))
                ill += load(at_home, (1, i, m))
                store(at_home, (0, i, m), present)
                store(at_home, (1, i, m), ill)
            store(prevalence, (i, m), ill / present)


@kernel()
def meet_alike(gains: Array, first: int, count: int, transmission: Array, risk: Array) -> None:
    """`meet` without strata, in place on the prevalence. `gains` has one layer, or none."""
    for i in range(len(risk)):
        for m in range(0, count, LANES):
            each = load(risk, (i, m)) * load(transmission, (i, m))
            if len(gains):
                gain = load(gains, (0, 0, i, first + m))
                each = each * gain * gain
            store(risk, (i, m), each)


@kernel()
def meet_others(
    count: int, present: Array, others: Array, transmission: Array, risk: Array, on_others: Array
) -> None:
    """What is not people adds to each stratum's risk, and feels all the infectious present."""
    for i in range(len(others)):
        for m in range(0, count, LANES):
            everybody, ill = filled(0.0), load(others, (i, m))
            for a in range(len(risk)):
                everybody += load(present, (a, 0, i, m))
                ill += load(present, (a, 1, i, m))
            per_head = load(others, (i, m)) / everybody
            for a in range(len(risk)):
                store(
                    risk,
                    (a, i, m),
                    load(risk, (a, i, m)) + load(transmission, (a, i, m)) * per_head,
                )
            store(on_others, (i, m), load(transmission, (0, i, m)) * ill / everybody)


@kernel()
def meet(
    matrices: Array,
    gains: Array,
    gained: Indices,
    first: int,
    count: int,
    prevalence: Array,
    transmission: Array,
    weighted: Array,
    risk: Array,
) -> None:
    """`Contacts.met` times the transmission. Layer n has `gained[n]` rows of `gains[n]`, or none.

    `weighted` is room for (strata, `LANES`) numbers.
    """
    strata = len(risk)
    for i in range(risk.shape[1]):
        for m in range(0, count, LANES):
            for n in range(len(matrices)):
                for b in range(strata):
                    each = load(prevalence, (b, i, m))
                    if gained[n]:
                        each = each * load(gains, (n, min(b, gained[n] - 1), i, first + m))
                    store(weighted, (b, 0), each)
                for a in range(strata):
                    met = filled(0.0)
                    for b in range(strata):
                        met += matrices[n, a, b] * load(weighted, (b, 0))
                    if gained[n]:
                        met = met * load(gains, (n, min(a, gained[n] - 1), i, first + m))
                    met = met * load(transmission, (a, i, m))
                    store(risk, (a, i, m), met + load(risk, (a, i, m)) if n else met)


@kernel()
def returns(
    starts: Indices,
    ends: Indices,
    shares: Array,
    first: int,
    count: int,
    factor: Array,
    travelling: float,
    away: Array,
    risk: Array,
    force: Array,
) -> None:
    """The force of infection on residents, from the risk wherever they spend the day."""
    for m in range(0, count, LANES):
        for i in range(len(away)):
            own, total = load(factor, (i, m)), filled(0.0)
            for link in range(starts[i], starts[i + 1]):
                j = ends[link]
                total += (
                    min(own, load(factor, (j, m)))
                    * link_share(shares, link, first + m)
                    * load(risk, (j, m))
                )
            store(
                force,
                (i, m),
                travelling * total + _staying(travelling, load(away, (i, m))) * load(risk, (i, m)),
            )


@kernel()
def add_up(
    state: Array, regions: int, strata: int, source: int, target: int, i: int, at: int, count: int
) -> None:
    """The sum over one region's strata, which are in the rows from `source` on."""
    for m in range(at, at + count, LANES):
        total = filled(0.0)
        for a in range(strata):
            total += load(state, ((source + a) * regions + i, m))
        store(state, (target * regions + i, m), total)


@kernel()
def migrate(
    starts: Indices,
    ends: Indices,
    shares: Array,
    first: int,
    count: int,
    factor: Array,
    away: Array,
    leaving: Array,
    arrived: Array,
) -> None:
    """`migrated`, by the links into each region. `leaving` is overwritten."""
    regions = len(away)
    for m in range(0, count, LANES):
        for cell in range(len(leaving)):
            store(
                leaving,
                (cell, m),
                load(leaving, (cell, m)) / max(load(away, (cell % regions, m)), NOBODY),
            )
        for cell in range(len(leaving)):
            i = cell % regions
            own, total = load(factor, (i, m)), filled(0.0)
            for link in range(starts[i], starts[i + 1]):
                j = np.intp(ends[link])
                share = min(own, load(factor, (j, m))) * link_share(shares, link, first + m)
                total += share * load(leaving, (cell - i + j, m))
            store(arrived, (cell, m), total)


@kernel()
def receive(arrived: Array, weight: float, at: int, count: int, cells: Array) -> None:
    for cell in range(len(arrived)):
        for m in range(0, count, LANES):
            store(
                cells,
                (cell, at + m),
                load(cells, (cell, at + m)) + weight * load(arrived, (cell, m)),
            )


@kernel()
def clip_at_zero(at: int, count: int, cells: Array) -> None:
    for cell in range(len(cells)):
        for m in range(0, count, LANES):
            store(cells, (cell, at + m), max(load(cells, (cell, at + m)), 0.0))


@kernel()
def pooled_load(
    at: int,
    count: int,
    beds: Array,
    pools: Any,
    is_peak: bool,
    patients: Array,
    loads: Array,
    peaks: Array,
) -> None:
    """`Hospitals.load`. `pools` has their regions as a CSR matrix, each region's pool, and room."""
    starts, regions, pool, pooled = pools
    for m in range(0, count, LANES):
        for p in range(len(pooled)):
            total = filled(0.0)
            for member in range(starts[p], starts[p + 1]):
                total += load(patients, (regions[member], at + m))
            store(pooled, (p, m), total / beds[p])
        for i in range(len(loads)):
            store(loads, (i, at + m), load(pooled, (pool[i], m)))
            if is_peak:
                store(peaks, (i, at + m), max(load(pooled, (pool[i], m)), load(peaks, (i, at + m))))
