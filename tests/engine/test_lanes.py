"""The functions of lanes, against NumPy's."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

numba = pytest.importorskip("numba")

from epinet.engine.compiled import elementary  # noqa: E402, F401
from epinet.engine.compiled.lanes import LANES, load, store  # noqa: E402


@functools.cache
def compiled(function):
    @numba.njit
    def apply(values):
        for m in range(0, len(values), LANES):
            store(values, (m,), function(load(values, (m,))))

    return apply


@numba.njit
def raise_to(bases, exponents):
    store(bases, (0,), np.power(load(bases, (0,)), load(exponents, (0,))))


def assert_as_numpy(function, values):
    with np.errstate(all="ignore"):
        expected = function(values)
    compiled(function)(values)
    np.testing.assert_allclose(values, expected, rtol=1e-15)


@pytest.mark.parametrize(
    ("function", "of_uniform"),
    [
        (np.exp, lambda u: 1398 * u - 699),
        (np.exp, lambda u: 2 * u - 1),
        (np.log, lambda u: 10 ** (590 * u - 295)),
        (np.log, lambda u: 1 + (u - 0.5) ** 9),
        (np.log, lambda u: 3 * u),
        (np.log1p, lambda u: (2 * u - 1) ** 21),
        (np.log1p, lambda u: 1e6 * u),
    ],
)
def test_the_series_are_right_to_the_last_digits(function, of_uniform):
    assert_as_numpy(function, of_uniform(np.random.default_rng(0).random(5000 * LANES)))


@given(st.floats(), st.floats())
def test_a_power_is_right_for_any_base_and_exponent(base, exponent):
    bases = np.array([*np.linspace(0.001, 10, LANES - 1), base])
    exponents = np.array([*np.linspace(1, 0, LANES - 1), exponent])
    with np.errstate(all="ignore"):
        expected = bases**exponents
    raise_to(bases, exponents)
    np.testing.assert_allclose(bases, expected, rtol=1e-14)


@given(st.sampled_from([np.exp, np.log]), st.floats())
def test_any_number_may_stand_among_usual_ones(function, number):
    assert_as_numpy(function, np.array([*np.linspace(0.5, 2, LANES - 1), number]))
