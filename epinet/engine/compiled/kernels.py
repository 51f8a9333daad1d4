"""Compiled loops that serve every model. Members are the innermost axis, so they vectorise."""

from typing import Any

import numpy as np
from numba.typed import List

from epinet.config.arrays import Array, Indices
from epinet.engine.compiled.compiling import kernel
from epinet.engine.compiled.lanes import LANES, filled, load, store
from epinet.engine.dynamics import NOBODY


@kernel()
def arrivals(
    neighbours: Indices,
    starts: Indices,
    outward: Array,
    inward: Array,
    factor: Array,
    mixing: Array,
    infectious: Array,
    staying: Array,
    prevalence: Array,
) -> None:
    """The share of each region that stays, and the prevalence among those present there.

    Region i has `neighbours[starts[i]:starts[i + 1]]`. `outward` and `inward` are the shares to
    and from each of them. The other arrays are (regions, members), in whole `LANES` of members.
    """
    for m in range(0, factor.shape[1], LANES):
        for i in range(len(starts) - 1):
            own = load(factor, (i, m))
            away, present, visitors = filled(0.0), filled(NOBODY), filled(0.0)
            for link in range(starts[i], starts[i + 1]):
                there = (neighbours[link], m)
                allowed = min(own, load(factor, there))
                arriving = allowed * inward[link]
                away += allowed * outward[link]
                present += arriving * load(mixing, there)
                visitors += arriving * load(infectious, there)
            home = max(1.0 - away, away - 1.0)  # As in `Exposure`.
            present += home * load(mixing, (i, m))
            store(staying, (i, m), home)
            store(prevalence, (i, m), (visitors + home * load(infectious, (i, m))) / present)


@kernel()
def multiply(risk: Array, transmission: Array) -> None:
    """Without strata: turns the prevalence in `risk` into the risk of a day in each region."""
    for i in range(risk.shape[0]):
        for m in range(0, risk.shape[1], LANES):
            store(risk, (i, m), load(risk, (i, m)) * load(transmission, (i, m)))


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
    factor: Array,
    staying: Array,
    risk: Array,
    force: Array,
) -> None:
    """The force of infection on residents, from the risk wherever they spend the day."""
    for m in range(0, factor.shape[1], LANES):
        for i in range(len(starts) - 1):
            own = load(factor, (i, m))
            total = load(staying, (i, m)) * load(risk, (i, m))
            for link in range(starts[i], starts[i + 1]):
                there = (neighbours[link], m)
                total += min(own, load(factor, there)) * outward[link] * load(risk, there)
            store(force, (i, m), total)


@kernel()
def take(source: Array, first: int, count: int, tile: Array) -> None:
    for i in range(len(tile)):
        for m in range(count):
            tile[i, m] = source[i, np.uintp(first + m)]


@kernel()
def force_by_link(
    origin: Indices,
    destination: Indices,
    shares: Array,
    mixing: Array,
    infectious: Array,
    transmission: Array,
    staying: Array,
    present: Array,
    risk: Array,
    force: Array,
) -> None:
    """`arrivals`, `multiply` and `returns`, for when each member has shares of its own."""
    staying[:], present[:], risk[:] = 1.0, NOBODY, 0.0
    for link in range(len(origin)):
        i, j = np.uintp(origin[link]), np.uintp(destination[link])
        for m in range(shares.shape[1]):
            staying[i, m] -= shares[link, m]
            present[j, m] += shares[link, m] * mixing[i, m]
            risk[j, m] += shares[link, m] * infectious[i, m]
    for region in range(len(risk)):
        for m in range(shares.shape[1]):
            home = abs(staying[region, m])
            prevalence = (risk[region, m] + home * infectious[region, m]) / (
                present[region, m] + home * mixing[region, m]
            )
            risk[region, m] = transmission[region, m] * prevalence
            force[region, m] = home * risk[region, m]
    for link in range(len(origin)):
        i, j = np.uintp(origin[link]), np.uintp(destination[link])
        for m in range(shares.shape[1]):
            force[i, m] += shares[link, m] * risk[j, m]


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


# numba's own methods on a typed list would be compiled anew in every process; these are cached.
@kernel()
def listed(first: Any) -> Any:
    return List([first])


@kernel()
def append(items: Any, item: Any) -> None:
    items.append(item)


@kernel()
def binomial(random: Any, people: float, share: float, remaining: float) -> float:
    """One of the conditional draws that use a stream just as NumPy's `multinomial` does.

    `people` have not yet been given an outcome, and `remaining` is their chance of all the others.
    """
    if people >= 1 and share > 0:
        return float(random.binomial(int(people), min(share / remaining, 1.0)))
    return 0.0
