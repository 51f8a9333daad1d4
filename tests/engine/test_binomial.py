"""The sampler against SciPy's distributions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from epinet.engine.binomial import POISSON_TRIALS, binomial, hashed, stirling_error

KEYS = hashed(np.array([7], np.uint64), np.arange(200_000, dtype=np.uint64))


def chance_of_a_worse_fit(draws, distribution):
    """Pearson's test, over up to 200 bins that each expect at least 20 draws."""
    edges = np.unique(distribution.ppf([1e-4, *np.linspace(0.005, 0.995, 198), 1 - 2e-4]))
    edges = edges[distribution.sf(edges) > 1e-4]
    expected = np.diff([0, *distribution.cdf(edges), 1]) * len(draws)
    found = np.bincount(np.searchsorted(edges, draws), minlength=len(expected))
    return stats.chisquare(found, expected).pvalue


@pytest.mark.parametrize(
    ("trials", "chance"),
    [
        (1, 0.3),
        (5, 0.9),
        (19, 0.5),
        (20, 0.5),
        (999, 0.01),
        (1000, 0.01),
        (60, 0.7),
        (1e7, 1e-8),
        (1e4, 0.02),
        (1e10, 0.3),
    ],
)
def test_draws_are_binomial(trials, chance):
    assert (
        chance_of_a_worse_fit(binomial(KEYS, trials, chance), stats.binom(int(trials), chance))
        > 1e-3
    )


@pytest.mark.parametrize("mean", [0.01, 3, 10, 250, 1e9])
def test_inflows_are_poisson(mean):
    draws = binomial(KEYS, POISSON_TRIALS, mean / POISSON_TRIALS)
    assert chance_of_a_worse_fit(draws, stats.poisson(mean)) > 1e-3


def test_the_test_notices_a_mean_that_is_off_by_a_hundredth():
    assert chance_of_a_worse_fit(binomial(KEYS, 1000, 0.0101), stats.binom(1000, 0.01)) < 1e-9


def test_the_hash_gives_splitmix64s_published_outputs():
    outputs = hashed(np.array([1234567], np.uint64), np.arange(1, 4, dtype=np.uint64))
    assert outputs.tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_stirlings_error():
    x = np.arange(1.0, 40)
    exact = special.gammaln(x) - ((x - 0.5) * np.log(x) - x + 0.5 * np.log(2 * np.pi))
    np.testing.assert_allclose(stirling_error(x), exact, atol=3e-9, rtol=0)


@pytest.fixture(scope="module")
def compiled_binomials():
    numba = pytest.importorskip("numba")
    from epinet.engine.compiled.draws import binomials

    with pytest.raises(TypeError, match="only compiled code can call binomials"):
        binomials()
    return numba.njit(lambda *arguments: binomials(*arguments))


@given(st.integers(0, 10**12) | st.integers(0, 100), st.floats(0, 1))
def test_compiled_draws_are_the_same_and_within_bounds(compiled_binomials, trials, chance):
    from epinet.engine.compiled.draws import ROOM_FOR_DRAWS

    count, width = 201, 224
    chances = chance * np.linspace(1, 0, width) ** 4  # Both methods are needed side by side.
    draws = binomial(KEYS[:count], float(trials), chances[:count])
    urn = np.array([np.full(width, float(trials)), np.ones(width)])
    room, lists = np.zeros((ROOM_FOR_DRAWS, width)), np.zeros((2, width), np.uintp)
    compiled_binomials(KEYS[:width], np.uint64(0), count, urn, chances, room, lists)
    assert chances[:count].tolist() == draws.tolist()
    assert urn[0, :count].tolist() == (trials - draws).tolist()
    assert ((draws >= 0) & (draws <= trials)).all()
