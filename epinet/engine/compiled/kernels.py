"""The parts of a compiled step that serve every model.

They work on `count` neighbouring members, from the member `first`. Those members' people start at
the column `at` of the state's rows, and their work arrays are (regions, members).

The kernels of a force of infection take one group of `LANES` members. A group's work arrays are
(regions, `LANES`), so the many sums over links find them in the processor's nearest cache. The
forces themselves go to a work array of all members, from the column `place`.
"""

from typing import Any

import numpy as np

from epinet.arrays import Array, Indices
from epinet.engine.compiled.compiling import inlined, kernel
from epinet.engine.compiled.lanes import LANES, filled, load, store
from epinet.engine.dynamics import NOBODY


@kernel()
def take(source: Array, first: int, count: int, taken: Array) -> None:
    """Some members of some rows. Where they have too few members, the last one is repeated."""
    last = source.shape[1] - 1
    for i in range(len(taken)):
        for m in range(0, count, LANES):
            if first + m + LANES - 1 <= last:
                store(taken, (i, m), load(source, (i, first + m)))
            else:
                store(taken, (i, m), filled(source[i, last]))
                for own in range(m, last - first):
                    taken[i, own] = source[i, first + own]


@kernel()
def put_back(taken: Array, first: int, count: int, source: Array) -> None:
    """Undo `take`."""
    for i in range(len(taken)):
        for m in range(count):
            source[i, np.uintp(first + m)] = taken[i, m]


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
    travelling: Array,
    away: Array,
    residents: Array,
    visitors: Array,
    at_home: Array,
    prevalence: Array,
) -> None:
    """As `Exposure`: the prevalence among those of each stratum who are present in each region.

    `residents` and `visitors` have the mixing and then the infectious people of each stratum in
    turn. If the model needs them, `at_home` has those who do not travel. It is left with all those
    who are present.
    """
    for i in range(len(away)):
        for a in range(len(travelling)):
            staying = _staying(travelling[a], load(away, (i,)))
            present = staying * load(residents, (i, 2 * a)) + NOBODY
            present += travelling[a] * load(visitors, (i, 2 * a))
            ill = staying * load(residents, (i, 2 * a + 1))
            ill += travelling[a] * load(visitors, (i, 2 * a + 1))
            if at_home.shape[1]:
                present += load(at_home, (a, 0, i))
                ill += load(at_home, (a, 1, i))
                store(at_home, (a, 0, i), present)
                store(at_home, (a, 1, i), ill)
            store(prevalence, (i, a), ill / present)


@kernel()
def meet_alike(gains: Array, first: int, transmission: Array, risk: Array) -> None:
    """`meet` without strata, in place on the prevalence. `gains` has one layer, or none."""
    for i in range(len(risk)):
        each = load(risk, (i, 0)) * load(transmission, (i, 0))
        if len(gains):
            gain = load(gains, (0, 0, i, first))
            each = each * gain * gain
        store(risk, (i, 0), each)


@kernel()
def meet_others(
    present: Array, others: Array, transmission: Array, risk: Array, place: int, on_others: Array
) -> None:
    """What is not people adds to each stratum's risk, and feels all the infectious present."""
    for i in range(len(others)):
        everybody, ill = filled(0.0), load(others, (i,))
        for a in range(len(present)):
            everybody += load(present, (a, 0, i))
            ill += load(present, (a, 1, i))
        per_head = load(others, (i,)) / everybody
        for a in range(len(present)):
            store(risk, (i, a), load(risk, (i, a)) + load(transmission, (i, a)) * per_head)
        store(on_others, (i, place), load(transmission, (i, 0)) * ill / everybody)


@kernel()
def meet(
    matrices: Array,
    gains: Array,
    gained: Indices,
    first: int,
    prevalence: Array,
    transmission: Array,
    weighted: Array,
    risk: Array,
) -> None:
    """`Contacts.met` times the transmission. Layer n has `gained[n]` rows of `gains[n]`, or none.

    `weighted` is room for a value of each stratum.
    """
    strata = risk.shape[1]
    for i in range(len(risk)):
        for n in range(len(matrices)):
            for b in range(strata):
                each = load(prevalence, (i, b))
                if gained[n]:
                    each = each * load(gains, (n, min(b, gained[n] - 1), i, first))
                store(weighted, (b,), each)
            for pair in range(0, strata, 2):
                of_first, of_second = _two_products(matrices[n], pair, weighted)
                for a in range(pair, min(pair + 2, strata)):
                    met = of_first if a == pair else of_second
                    if gained[n]:
                        met = met * load(gains, (n, min(a, gained[n] - 1), i, first))
                    met = met * load(transmission, (i, a))
                    store(risk, (i, a), met + load(risk, (i, a)) if n else met)


@inlined
def _two_products(matrix: Array, row: int, values: Array) -> tuple[Any, Any]:
    """The values times a row of the matrix, and times the next, if there is one.

    A single sum would leave the processor waiting for each addition before the next.
    """
    next_row = min(row + 1, len(matrix) - 1)
    of_first = of_second = filled(0.0)
    for b in range(len(matrix)):
        of_first += matrix[row, b] * load(values, (b,))
        of_second += matrix[next_row, b] * load(values, (b,))
    return of_first, of_second


@kernel()
def returns(
    travelling: Array, away: Array, risk: Array, abroad: Array, place: int, force: Array
) -> None:
    """The force of infection on residents, from the risk in their region and that `abroad`."""
    for i in range(len(away)):
        for a in range(len(travelling)):
            locally = _staying(travelling[a], load(away, (i,))) * load(risk, (i, a))
            store(force, (a, i, place), travelling[a] * load(abroad, (i, a)) + locally)


@kernel()
def stays(risk: Array, place: int, force: Array) -> None:
    """The force of infection on those who do not travel."""
    for i in range(len(risk)):
        for a in range(len(force)):
            store(force, (a, i, place), load(risk, (i, a)))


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
