"""The random draws of a compiled step. They are those of `engine/binomial.py`, in lanes.

Members are first listed by the method that they need, so that no lane waits for the other method.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from epinet.arrays import Array, Indices
from epinet.engine.binomial import (
    LARGE_MEAN,
    MOST_BY_INVERSION,
    hashed,
    hat,
    is_accepted,
    proposal,
    stirling_error,
    uniform,
)
from epinet.engine.compiled import elementary  # noqa: F401  It gives lanes their logarithms.
from epinet.engine.compiled.compiling import inlined, kernel
from epinet.engine.compiled.kernels import link_share
from epinet.engine.compiled.lanes import (
    LANES,
    REGISTER,
    as_bits,
    either,
    filled,
    load,
    load_register,
    store,
)
from epinet.engine.relocation import conditional_chance

for _shared in (hashed, uniform, hat, proposal, is_accepted, stirling_error, conditional_chance):
    register_jitable(error_model="numpy", forceinline=True)(_shared)

# The rows of `room`. The first two are by member, and the others by place in a list of members.
_ROWS = _OWN_CHANCE, _DRAWN, _TRIALS, _CHANCE, _U, _V, _COUNT = range(7)
ROOM_FOR_DRAWS = len(_ROWS)
# The rows of `urn`: the people who have taken none of the outcomes so far, and the chance of that.
LEFT, REMAINING = 0, 1


@kernel()
def binomials(
    keys: Any, key: Any, count: int, urn: Array, outcome: Array, room: Array, lists: Indices
) -> None:
    """Draw the next outcome of a multinomial, and take it out of the `urn`.

    `outcome` has each member's share for it, and is left with their people. Member m draws by the
    key `keys[m] + key`. `lists` is room for two lists of members.
    """
    for m in range(0, count, LANES):
        share, remaining = load(outcome, (m,)), load(urn, (REMAINING, m))
        chance = conditional_chance(share, remaining)
        store(urn, (REMAINING, m), remaining - share)
        store(outcome, (m,), chance)
        store(room, (_OWN_CHANCE, m), either(chance > 0.5, 1 - chance, chance))
        store(room, (_DRAWN, m), filled(0.0))
    small = large = 0
    for m in range(count):
        mean = urn[LEFT, m] * room[_OWN_CHANCE, m]
        lists[0, np.uintp(small)] = lists[1, np.uintp(large)] = m
        small += (mean > 0) & (mean < LARGE_MEAN)
        large += mean >= LARGE_MEAN
    _by_inversion(keys, key, urn[LEFT], lists[0, :small], room)
    _by_rejection(keys, key, urn[LEFT], lists[1, :large], room)
    for m in range(0, count, LANES):
        left, drawn = load(urn, (LEFT, m)), load(room, (_DRAWN, m))
        drawn = either(load(outcome, (m,)) > 0.5, left - drawn, drawn)
        store(outcome, (m,), drawn)
        store(urn, (LEFT, m), left - drawn)


@inlined
def _gather(trials: Array, members: Any, place: int, room: Array) -> Any:
    """Put a listed member's trials and chance in a place. Beyond the list, the last is repeated."""
    m = members[np.uintp(min(place, len(members) - 1))]
    room[_TRIALS, place], room[_CHANCE, place] = trials[m], room[_OWN_CHANCE, m]
    return m


@inlined
def _by_inversion(keys: Any, key: Any, all_trials: Array, members: Any, room: Array) -> None:
    for place in range(-(-len(members) // LANES) * LANES):
        room[_U, place] = uniform(keys[_gather(all_trials, members, place, room)] + key, 1)
    for place in range(0, len(members), LANES):
        trials, chance = load(room, (_TRIALS, place)), load(room, (_CHANCE, place))
        left, counts = load(room, (_U, place)), filled(0.0)
        mass, odds = np.exp(trials * np.log1p(0.0 - chance)), chance / (1 - chance)
        for k in range(MOST_BY_INVERSION):
            if not as_bits(left > mass):
                break
            counts += either(left > mass, 1.0, 0.0)
            left -= mass
            mass *= max(trials - k, 0.0) * odds * (1 / (k + 1))
        store(room, (_COUNT, place), min(counts, trials))
    for place in range(len(members)):
        room[_DRAWN, members[place]] = room[_COUNT, place]


@inlined
def _by_rejection(keys: Any, key: Any, all_trials: Array, members: Any, room: Array) -> None:
    attempt = 0
    while len(members) and attempt < 1000:  # Each succeeds with a chance of over 0.7.
        for place in range(-(-len(members) // REGISTER) * REGISTER):
            own = keys[_gather(all_trials, members, place, room)] + key
            room[_U, place] = uniform(own, 2 * attempt + 1)
            room[_V, place] = uniform(own, 2 * attempt + 2)
        for place in range(0, len(members), REGISTER):
            trials = load_register(room, (_TRIALS, place))
            chance = load_register(room, (_CHANCE, place))
            u, v = load_register(room, (_U, place)), load_register(room, (_V, place))
            count, is_kept = proposal(trials, chance, u, v)
            if as_bits(~is_kept):
                possible = min(max(count, 0.0), trials)
                is_kept = is_kept | (
                    (possible == count) & is_accepted(trials, chance, u, v, possible)
                )
            store(room, (_COUNT, place), either(is_kept, count, -1.0))
        rejected = 0
        for place in range(len(members)):
            m = members[np.uintp(rejected)] = members[place]
            room[_DRAWN, m] = room[_COUNT, place]
            rejected += room[_COUNT, place] < 0
        members, attempt = members[:rejected], attempt + 1


@kernel()
def step_keys(member_keys: Any, steps_before: int, first: int, count: int, keys: Any) -> None:
    for m in range(count):
        keys[m] = hashed(member_keys[first + m], np.uint64(steps_before))


@kernel()
def migrate_at_random(
    starts: Indices,
    ends: Indices,
    shares: Array,
    first: int,
    count: int,
    factor: Array,
    away: Array,
    leaving: Array,
    arrived: Array,
    keys: Any,
    cell_keys: Any,
    flow_key: Any,
    ranks: Indices,
    link_keys: Any,
    urn: Array,
    moved: Array,
    room: Array,
    lists: Indices,
) -> None:
    """`migrated_at_random`, by the links out of each region, in the order of their ends' ranks."""
    arrived[:] = 0.0
    for cell in range(len(leaving)):
        i = cell % len(away)
        for m in range(count):
            urn[LEFT, m], urn[REMAINING, m] = leaving[cell, m], away[i, m]
        for link in range(starts[i], starts[i + 1]):
            j, is_anybody_left = np.intp(ends[link]), False
            for m in range(count):
                is_anybody_left |= urn[LEFT, m] > 0
                link_keys[m] = hashed(keys[m] + cell_keys[cell] + flow_key, np.uint64(ranks[j]))
            if not is_anybody_left:
                break
            for m in range(0, count, LANES):
                allowed = min(load(factor, (i, m)), load(factor, (j, m)))
                store(moved, (m,), allowed * link_share(shares, link, first + m))
            binomials(link_keys, np.uint64(0), count, urn, moved, room, lists)
            for m in range(count):
                arrived[cell - i + j, m] += moved[m]
        for m in range(count):
            arrived[cell, m] += urn[LEFT, m]
