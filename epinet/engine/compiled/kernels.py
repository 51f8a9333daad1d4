"""Compiled loops that serve every model. Members are the innermost axis, so they vectorise."""

from typing import Any

import numpy as np

from epinet.config.arrays import Array, Indices
from epinet.engine.compiled.compiling import inlined, kernel
from epinet.engine.compiled.lanes import LANES, filled, load, store
from epinet.engine.dynamics import NOBODY


@inlined
def link_share(shares: Array, link: int, m: int) -> Any:
    """`shares` has one column for all members, or a column for each."""
    return filled(shares[link, 0]) if shares.shape[1] == 1 else load(shares, (link, m))


@kernel()
def departures(
    neighbours: Indices, starts: Indices, outward: Array, first: int, factor: Array, away: Array
) -> None:
    """`Travel.away`.

    Region i has `neighbours[starts[i]:starts[i + 1]]`. `outward` and `inward` are the shares to
    and from each of them. The other arrays are (regions, members), in whole `LANES` of members.
    """
    for m in range(0, factor.shape[1], LANES):
        for i in range(len(starts) - 1):
            own, total = load(factor, (i, m)), filled(0.0)
            for link in range(starts[i], starts[i + 1]):
                allowed = min(own, load(factor, (neighbours[link], m)))
                total += allowed * link_share(outward, link, first + m)
            store(away, (i, m), total)


@kernel()
def arrivals(
    neighbours: Indices,
    starts: Indices,
    inward: Array,
    first: int,
    factor: Array,
    travelling: float,
    away: Array,
    mixing: Array,
    infectious: Array,
    at_home: Array,
    prevalence: Array,
) -> None:
    """As `Exposure`: the prevalence among those of one stratum who are present in each region.

    If the model needs them, `at_home` has the mixing and the infectious people who do not travel.
    It is left with all those who are present.
    """
    for m in range(0, factor.shape[1], LANES):
        for i in range(len(starts) - 1):
            own = load(factor, (i, m))
            present, ill = filled(0.0), filled(0.0)
            for link in range(starts[i], starts[i + 1]):
                there = (neighbours[link], m)
                arriving = min(own, load(factor, there)) * link_share(inward, link, first + m)
                present += arriving * load(mixing, there)
                ill += arriving * load(infectious, there)
            staying = 1.0 - travelling * load(away, (i, m))
            staying = max(staying, 0.0 - staying)
            present = travelling * present + staying * load(mixing, (i, m)) + NOBODY
            ill = travelling * ill + staying * load(infectious, (i, m))
            if len(at_home):
                present += load(at_home, (0, i, m))
                ill += load(at_home, (1, i, m))
                store(at_home, (0, i, m), present)
                store(at_home, (1, i, m), ill)
            store(prevalence, (i, m), ill / present)


@kernel()
def meet_alike(gains: Array, first: int, transmission: Array, risk: Array) -> None:
    """`meet` without strata, in place on the prevalence. `gains` has one layer, or none."""
    for i in range(risk.shape[0]):
        for m in range(0, risk.shape[1], LANES):
            each = load(risk, (i, m)) * load(transmission, (i, m))
            if len(gains):
                gain = load(gains, (0, 0, i, first + m))
                each = each * gain * gain
            store(risk, (i, m), each)


@kernel()
def meet_others(
    present: Array, others: Array, transmission: Array, risk: Array, on_others: Array
) -> None:
    """What is not people adds to each stratum's risk, and feels all the infectious present."""
    for i in range(others.shape[0]):
        for m in range(0, others.shape[1], LANES):
            everybody, ill = filled(0.0), load(others, (i, m))
            for a in range(len(risk)):
                everybody += load(present, (a, 0, i, m))
                ill += load(present, (a, 1, i, m))
            per_head = load(others, (i, m)) / everybody
            for a in range(len(risk)):
                added = load(transmission, (a, i, m)) * per_head
                store(risk, (a, i, m), load(risk, (a, i, m)) + added)
            store(on_others, (i, m), load(transmission, (0, i, m)) * ill / everybody)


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

    `weighted` is room for (strata, `LANES`) numbers.
    """
    strata = len(risk)
    for i in range(risk.shape[1]):
        for m in range(0, risk.shape[2], LANES):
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
def add_up(cells: Array, first: int, count: int, regions: Array) -> None:
    """The sum over strata of some members' cells."""
    for i in range(len(regions)):
        for m in range(count):
            regions[i, np.uintp(first + m)] = cells[i, np.uintp(first + m)]
        for cell in range(i + len(regions), len(cells), len(regions)):
            for m in range(count):
                regions[i, np.uintp(first + m)] += cells[np.uintp(cell), np.uintp(first + m)]


@kernel()
def returns(
    neighbours: Indices,
    starts: Indices,
    outward: Array,
    first: int,
    factor: Array,
    travelling: float,
    away: Array,
    risk: Array,
    force: Array,
) -> None:
    """The force of infection on residents, from the risk wherever they spend the day."""
    for m in range(0, factor.shape[1], LANES):
        for i in range(len(starts) - 1):
            own, total = load(factor, (i, m)), filled(0.0)
            for link in range(starts[i], starts[i + 1]):
                there = (neighbours[link], m)
                leaving = min(own, load(factor, there)) * link_share(outward, link, first + m)
                total += leaving * load(risk, there)
            staying = 1.0 - travelling * load(away, (i, m))
            staying = max(staying, 0.0 - staying)
            store(force, (i, m), travelling * total + staying * load(risk, (i, m)))


@kernel()
def migrate(
    neighbours: Indices,
    starts: Indices,
    inward: Array,
    first: int,
    factor: Array,
    away: Array,
    leaving: Array,
    arrived: Array,
) -> None:
    """`migrated`. `leaving`, which is overwritten, and `arrived` have a row for each cell."""
    regions = len(away)
    for m in range(0, factor.shape[1], LANES):
        for cell in range(len(leaving)):
            total = max(load(away, (cell % regions, m)), NOBODY)
            store(leaving, (cell, m), load(leaving, (cell, m)) / total)
        for cell in range(len(leaving)):
            i = cell % regions
            own, total = load(factor, (i, m)), filled(0.0)
            for link in range(starts[i], starts[i + 1]):
                j = np.intp(neighbours[link])
                share = min(own, load(factor, (j, m))) * link_share(inward, link, first + m)
                total += share * load(leaving, (cell - i + j, m))
            store(arrived, (cell, m), total)


@kernel()
def receive(arrived: Array, weight: float, first: int, count: int, cells: Array) -> None:
    for cell in range(len(arrived)):
        for m in range(count):
            cells[cell, np.uintp(first + m)] += weight * arrived[cell, m]


@kernel()
def clip_at_zero(first: int, count: int, cells: Array) -> None:
    for cell in range(len(cells)):
        for m in range(count):
            cells[cell, np.uintp(first + m)] = max(cells[cell, np.uintp(first + m)], 0.0)


@kernel()
def pooled_load(
    first: int, count: int, beds: Array, pools: Any, patients: Array, loads: Array
) -> None:
    """`Hospitals.load`. `pools` has their regions as a CSR matrix, each region's pool, and room."""
    starts, regions, pool, pooled = pools
    for p in range(len(pooled)):
        for m in range(count):
            pooled[p, m] = 0.0
        for member in range(starts[p], starts[p + 1]):
            for m in range(count):
                pooled[p, m] += patients[regions[member], np.uintp(first + m)]
    for i in range(len(loads)):
        for m in range(count):
            loads[i, np.uintp(first + m)] = pooled[pool[i], m] / beds[pool[i]]


@kernel()
def take(source: Array, first: int, count: int, tile: Array) -> None:
    for i in range(len(tile)):
        for m in range(count):
            tile[i, m] = source[i, np.uintp(first + m)]


@kernel("reassoc", "nsz")
def moments(series: Array, weights: Array, mean: Array, squares: Array, totals: Array) -> None:
    count, regions, members = series.shape
    for v in range(count):
        totals[v, :] = 0.0
        for i in range(regions):
            first, weight, summed, squared = series[v, i, 0], weights[v, i], 0.0, 0.0
            for m in range(members):
                deviation = series[v, i, m] - first
                summed += deviation
                squared += deviation * deviation
                totals[v, m] += weight * series[v, i, m]
            mean[v, i], squares[v, i] = (
                first + summed / members,
                squared - summed * summed / members,
            )
        first, summed, squared = totals[v, 0], 0.0, 0.0
        for m in range(members):
            deviation = totals[v, m] - first
            summed += deviation
            squared += deviation * deviation
        mean[v, -1], squares[v, -1] = first + summed / members, squared - summed * summed / members


@kernel()
def sampled(state: Array, members: Indices, regions: Indices, weights: Array, kept: Array) -> None:
    """As `Backend.sampled`. `regions` are in rising order."""
    for v in range(len(weights)):
        kept[v, len(regions), :] = 0.0
        column = 0
        for i in range(state.shape[1]):
            is_kept = column < len(regions) and regions[column] == i
            for m in range(len(members)):
                value = state[v, i, np.uintp(members[m])]
                kept[v, len(regions), m] += weights[v, i] * value
                if is_kept:
                    kept[v, column, m] = value
            column += is_kept
